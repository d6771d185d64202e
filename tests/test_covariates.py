import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from tests import stocks
from tests.oracle import Stock
from tests.stocks import FIRST, FLAT, TWO_WAY, YEARS
from tests.unoptimised import one_off

WARMTH = np.random.default_rng(5).normal(0, 1, YEARS + 3).round(2)
TARGETS = {
    "young": "recruitment",
    "deaths": "natural_mortality",
    "q": "surveys.autumn.catchability",
}
EFFECTS = {"young": 0.3, "deaths": -0.15, "q": 0.2}


def series(first=FIRST, last=FIRST + YEARS - 1):
    years = pd.Index(range(first, last + 1), name="year")
    return pd.Series(WARMTH[: len(years)], years, name="warmth")


def covariates(effects, **more):
    return {
        f"covariates.{name}": {
            "series": series(),
            "on": on,
            "effect": effects[name],
            "future": "mean",
        }
        | more
        for name, on in TARGETS.items()
    }


@one_off
def test_each_effect_follows_the_oracle_into_the_future(tmp_path):
    given = covariates(
        EFFECTS, series=series(FIRST - 1, FIRST + YEARS), lag=1, centre=0.1, future=0.6
    )
    ja.save(stocks.true_model().replace(given), tmp_path)
    x = np.append(WARMTH[: YEARS + 2], [0.6] * 3) - 0.1
    stock, f = Stock(), np.append(TWO_WAY, [0.2] * 4)

    def by_year(year):
        return stock.but(m=0.2 * np.exp(-0.15 * x[year]))

    data = ja.simulate(ja.load(tmp_path), 1, f=TWO_WAY, observation_error=False)
    fit = ja.fit(ja.model_with(ja.load(tmp_path), data))
    # The stock starts in equilibrium under its first year's M.
    start = by_year(0)
    start.recruits = stock.recruits
    history = start.run(f, np.exp(0.3 * x), by_year=by_year)
    assert_allclose(fit.timeseries["ssb"], history.ssb[: YEARS + 1], rtol=1e-7)
    ahead = ja.project(fit, f=[0.2], horizon=4)["ssb"].values.ravel()
    assert_allclose(ahead, history.ssb[YEARS : YEARS + 4], rtol=1e-7)
    seen = [n * by_year(y).alive([f[y]], 0.5) for y, n in enumerate(history.numbers[:YEARS])]
    available = seen / (1 + np.exp((1.5 - stock.ages) / 0.5)) @ stock.weight
    log_q = np.log(data["surveys.autumn.index"][:-1, 0] / available)
    assert_allclose(log_q - log_q[0], 0.2 * (x[:YEARS] - x[0]), atol=1e-7)
    lasting = by_year(-1)
    lasting.recruits = lambda ssb: np.exp(0.3 * 0.5) * stock.recruits(ssb)
    msy = ja.reference_points(fit).isel(draw=0).sel(point="msy")
    assert_allclose([msy["catch"], msy["f"]], lasting.msy(), rtol=1e-5)
    assert any("is taken as 0.6 from 2022 on" in note for note in fit.notes)


@pytest.mark.slow
@one_off
def test_simulation_recovers_the_effects():
    truth = stocks.true_model().replace(covariates(EFFECTS) | {"recruitment.sd": 0.3})
    estimator = stocks.noisy_model(1).replace(covariates(dict.fromkeys(EFFECTS, FLAT)))
    scenario = ja.Scenario(truth, estimator, f=TWO_WAY)
    fits = ja.study(lambda _: scenario, [{}], replicates=200, progress=False)
    assert fits["converged"].all()
    for name, effect in EFFECTS.items():
        found = fits[f"covariates.{name}.effect"]
        assert found.mean() == pytest.approx(effect, abs=0.01 + 3 * found.sem()), name
        lower, upper = (fits[f"covariates.{name}.effect_{end}"] for end in ("lower", "upper"))
        assert 0.9 < np.mean((lower < effect) & (effect < upper)) < 0.99, name


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"future": None}, "covariates.young.future: is required"),
        ({"future": "average"}, 'expected "mean", "last" or a number'),
        ({"on": "recruits"}, "did you mean 'recruitment'"),
        ({"lag": 2}, "year 1988-1989: the covariate is missing"),
        ({"series": series().drop(2000)}, "year 2000: the covariate is missing"),
        ({"series": np.ones(YEARS)}, "never changes"),
    ],
)
def test_a_bad_covariate_is_named(changes, words):
    given = covariates(dict.fromkeys(EFFECTS, FLAT))["covariates.young"] | changes
    with pytest.raises(ja.InputError, match=words):
        stocks.true_model().replace({"covariates.young": given})
