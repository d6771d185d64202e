"""Likelihoods, priors and process errors against SciPy and direct sums."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxassess as ja
from jaxassess.inference import evaluate
from jaxassess.model.assessment import setup_of
from jaxassess.model.parameters import priors
from jaxassess.settings.priors import Prior
from tests import stocks
from tests.oracle import Stock

STOCK = Stock()
HISTORY = STOCK.run(stocks.TWO_WAY)
EXPECTED = HISTORY.caught[:-1, 0] / HISTORY.caught[:-1, 0].sum(axis=1, keepdims=True)
COUNTS = np.random.default_rng(0).multinomial(40, EXPECTED)
SHARES = COUNTS / 40


def logistic_density(groups, sd=None):
    gaps = [np.log(o / p) - np.log(o / p).mean() for o, p in groups]
    freedom, squares = sum(len(gap) - 1 for gap in gaps), sum(gap @ gap for gap in gaps)
    variance = squares / freedom if sd is None else sd**2
    return 0.5 * (freedom * np.log(2 * np.pi * variance) + squares / variance)


def pooled(threshold):
    for observed, expected in zip(SHARES, EXPECTED, strict=True):
        kept = np.flatnonzero(observed > threshold)
        owner = np.minimum(np.searchsorted(kept, np.arange(8)), len(kept) - 1)
        yield np.bincount(owner, observed), np.bincount(owner, expected)


def robust():
    spread = EXPECTED * (1 - EXPECTED) + 0.1 / 8
    return np.sum(
        0.5 * np.log(spread) - np.log(np.exp(-40 * (SHARES - EXPECTED) ** 2 / (2 * spread)) + 0.01)
    )


LOGISTIC = {"likelihood": "multivariate-logistic"}
CASES = {
    "multinomial": (
        {"sample_size": 40},
        lambda: -stats.multinomial.logpmf(COUNTS, 40, EXPECTED).sum(),
    ),
    "dirichlet": (
        {"likelihood": "dirichlet-multinomial", "sample_size": 40, "theta": 0.7},
        lambda: -stats.dirichlet_multinomial.logpmf(COUNTS, 0.7 * 40 * EXPECTED, 40).sum(),
    ),
    "robust": ({"likelihood": "robust-normal", "sample_size": 40}, robust),
    "zeros pooled": (LOGISTIC, lambda: logistic_density(pooled(0))),
    "small pooled": (LOGISTIC | {"pool_below": 0.06}, lambda: logistic_density(pooled(0.06))),
    "floor": (
        LOGISTIC | {"floor": 1e-3, "sd": 0.5},
        lambda: logistic_density(zip(np.maximum(SHARES, 1e-3), EXPECTED, strict=True), 0.5),
    ),
}


def with_ages(name):
    return stocks.true_model().replace({"fleets.trawl.ages": {"file": COUNTS, **CASES[name][0]}})


@pytest.mark.parametrize("name", CASES)
def test_compositions(name):
    assert (COUNTS == 0).any()
    assert ja.fit(with_ages(name)).components["fleets.trawl.ages"] == pytest.approx(
        CASES[name][1](), rel=1e-8
    )


@pytest.mark.parametrize(
    ("name", "effective"), [("multinomial", 40), ("dirichlet", (1 + 0.7 * 40) / 1.7)]
)
@pytest.mark.slow
def test_random_compositions_have_the_stated_mean_and_variance(name, effective):
    model = with_ages(name)
    drawn = jax.vmap(lambda key: ja.simulate(model, key))(
        jax.random.split(jax.random.key(0), 1500)
    )["fleets.trawl.ages"][:, :-1]
    assert_allclose(drawn.mean(axis=0), EXPECTED, atol=0.012)
    assert np.median(drawn.var(axis=0) * effective / (EXPECTED * (1 - EXPECTED))) == pytest.approx(
        1, abs=0.03
    )


def test_index_with_sds_by_year_gaps_and_an_extra_sd():
    import pandas as pd

    random = np.random.default_rng(1)
    exact = stocks.settings(STOCK, HISTORY)["surveys"]["autumn"]["index"]
    table = pd.DataFrame(
        {
            "year": 1990 + np.arange(30),
            "index": exact * random.lognormal(0, 0.3, 30),
            "sd": random.uniform(0.1, 0.4, 30),
        }
    )
    table.loc[3, "sd"], table.loc[[5, 6], "index"] = np.nan, np.nan
    fit = ja.fit(
        stocks.true_model().replace({"surveys.autumn.index": table, "surveys.autumn.extra_sd": 0.1})
    )
    kept = table["index"].notna()
    gaps, sd = np.log(table["index"] / exact)[kept], np.hypot(table["sd"].fillna(0.15), 0.1)[kept]
    expected = -stats.norm.logpdf(gaps, np.average(gaps, weights=sd**-2), sd).sum()
    assert fit.components["surveys.autumn.index"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({"prior": "uniform", "lower": -1, "upper": 3}, stats.uniform(-1, 4)),
        ({"prior": "normal", "mean": 0.2, "sd": 0.3}, stats.norm(0.2, 0.3)),
        ({"prior": "lognormal", "median": 0.4, "sd": 0.3}, stats.lognorm(0.3, scale=0.4)),
        ({"prior": "beta", "a": 3, "b": 12}, stats.beta(3, 12)),
        ({"prior": "gamma", "shape": 7.5, "rate": 5.78}, stats.gamma(7.5, scale=1 / 5.78)),
        ({"prior": "inverse-gamma", "shape": 10, "scale": 13}, stats.invgamma(10, scale=13)),
    ],
)
def test_prior_densities(given, law):
    prior, points = Prior(**given), np.array([0.05, 0.3, 0.9])
    assert_allclose(
        priors.log_density(priors.coefficients([prior] * 3), points), law.logpdf(points), rtol=1e-12
    )
    assert_allclose(priors.frozen(prior).cdf(points), law.cdf(points))


def test_lognormal_by_percentiles():
    assert_allclose(
        priors.frozen(Prior(prior="lognormal", p10=0.138, p90=0.46)).ppf([0.1, 0.9]), [0.138, 0.46]
    )


def test_bounds_and_their_jacobians():
    lower, upper = np.array([-np.inf, 1, -np.inf, 2]), np.array([np.inf, np.inf, 4, 7])
    x = np.array([0.3, -1.2, 0.5, 2.0])
    values, log_slopes = priors.constrain(x, lower, upper)
    slopes = (
        priors.constrain(x + 1e-6, lower, upper)[0] - priors.constrain(x - 1e-6, lower, upper)[0]
    ) / 2e-6
    assert_allclose(np.exp(log_slopes), np.abs(slopes), rtol=1e-7)
    assert_allclose(list(map(priors.unconstrain, values, lower, upper)), x)
    value, log_slope, _ = map(float, priors.squeeze(0.2, 1.1))
    assert np.exp(log_slope) == pytest.approx(
        (float(priors.squeeze(0.2 + 1e-6, 1.1)[0]) - value) / 1e-6, rel=1e-5
    )
    assert priors.unsqueeze(value, 1.1) == pytest.approx(0.2)


def test_process_errors_have_their_densities_and_move_what_they_name():
    ar1 = {"process": "ar1", "correlation": 0.6}
    model = stocks.true_model().replace(
        {
            "variance": {"observation_share": 0.2, "total_variance": 0.45},
            "recruitment": ar1,
            "surveys.autumn.sd": None,
            "biology.natural_mortality_deviations": {"process": "random-walk", "sd": 0.05},
            "fleets.trawl.selectivity_deviations": ar1
            | {"sd": 0.2, "age_correlation": 0.5, "age_range": [2, 4]},
            "surveys.autumn.selectivity_deviations": {"on": "a50", "sd": 0.3, "sum_to_zero": True},
            "surveys.autumn.catchability_deviations": {"sd": 0.1},
            "surveys.autumn.catchability": 1e-3,
        }
    )
    x = np.random.default_rng(2).normal(0, 0.03, (1, len(model.parameter_names)))
    found, details = evaluate.evaluate(setup_of(model).problem, x)
    recruits, mortality, fleet, a50, q = (
        found.deviations[f"{name}_deviations"][0]
        for name in (
            "recruitment",
            "natural_mortality",
            "fleets.trawl.selectivity",
            "surveys.autumn.selectivity",
            "surveys.autumn.catchability",
        )
    )

    def correlated(size, correlation):
        return correlation ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))

    expected = {
        "recruitment": stats.multivariate_normal(cov=0.36 * correlated(30, 0.6)).logpdf(
            recruits[1:, 0]
        ),
        "natural_mortality": stats.norm(0, 0.05).logpdf(np.diff(mortality[:, 0])).sum(),
        "fleets.trawl.selectivity": stats.multivariate_normal(
            cov=0.04 * np.kron(correlated(31, 0.6), correlated(3, 0.5))
        ).logpdf(fleet.ravel()),
    }
    for name, density in expected.items():
        assert details.components[f"{name}_deviations"] == pytest.approx(-density, rel=1e-9)
    assert a50.sum() == pytest.approx(0, abs=1e-12) and found.derived["variance.observation_sd"][
        0
    ] == pytest.approx(0.3)

    def by_year(year):
        return STOCK.but(
            m=0.2 * np.exp(mortality[year, 0]),
            selectivity=STOCK.selectivity * np.exp(fleet[year, [0, 0, 1, 2, 2, 2, 2, 2]]),
        )

    factors = np.exp(recruits[:, 0] - 0.18 * (np.arange(31) > 0))
    history = STOCK.run(details.fleet_f[:-1], factors, by_year=by_year)
    assert_allclose(details.numbers[:, 0], history.numbers, rtol=1e-8)
    seen = [
        n * by_year(y).alive(f, 0.5) / (1 + np.exp((1.5 + a50[y] - STOCK.ages) / 0.5))
        for y, (n, f) in enumerate(zip(history.numbers, history.f, strict=True))
    ]
    assert_allclose(
        details.predictions["surveys.autumn.index"].centre[:-1, 0],
        (np.log(1e-3 * (seen @ STOCK.weight)) + q[:, 0])[:-1],
        atol=1e-8,
    )
