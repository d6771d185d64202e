"""Models with nothing to estimate, against the oracle."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from tests import stocks
from tests.oracle import Stock, logistic
from tests.stocks import FIRST, TWO_WAY, YEARS
from tests.unoptimised import one_off

YEAR_INDEX = pd.Index(range(FIRST, FIRST + YEARS), name="year")

pytestmark = one_off


def assert_follows(model, history):
    fit = ja.fit(model)
    assert fit.converged, fit.warnings
    assert_allclose(fit.numbers_at_age, history.numbers, rtol=1e-8)
    assert_allclose(fit.timeseries["ssb"], history.ssb, rtol=1e-8)
    assert_allclose(fit.timeseries["f"][:-1], history.f[:-1].sum(axis=1), rtol=1e-8, atol=1e-14)
    return fit


def assert_fits_exactly(fit):
    table = ja.residuals(fit).tables["residuals"]
    assert len(table)
    assert_allclose(table["observed"], table["predicted"], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(
    "stock",
    [
        Stock(),
        Stock(kappa=np.inf),
        Stock(form="ricker", harvest="discrete", plus_group=False, spawning_time=0.3),
        Stock(ages=np.arange(0, 8), spawning_time=0.6, a50s=(1.0,), m=np.linspace(0.8, 0.2, 8)),
        Stock(ages=np.arange(3, 11), a50s=(4.0, 6.5)),
    ],
    ids=["plain", "steepness 1", "discrete ricker", "age 0, late spawning", "age 3, two fleets"],
)
def test_histories_and_predictions(stock):
    f = TWO_WAY[:, None] * np.linspace(0.7, 0.4, len(stock.a50s))
    f[:20], f[-1] = 0, 0
    f[5:9] = 0.3 * (len(stock.a50s) > 1)
    fit = assert_follows(stocks.true_model(stock, f), stock.run(f))
    assert_fits_exactly(fit)
    if len(stock.a50s) == 1 and stock.ages[0]:
        assert_allclose(stocks.values(fit, "msy", "fmsy"), stock.msy(), rtol=1e-6)


def test_schedules_by_year_blocks_a_fished_start_and_every_kind_of_index():
    stock, trend = Stock(spawning_time=0.25), np.linspace(1, 0.7, YEARS)
    late = np.exp(-0.5 * ((stock.ages - 4) / np.where(stock.ages < 4, 1.0, 3.0)) ** 2)[None]

    def by_year(year):
        year = min(year, YEARS - 1)
        return stock.but(
            weight=stock.weight * trend[year],
            m=stock.m / trend[year],
            selectivity=late if year >= 12 else None,
        )

    history = stock.run(TWO_WAY, initial_f=[0.1], by_year=by_year)
    seen = np.array(
        [
            n * by_year(y).alive(f, 0.4)
            for y, (n, f) in enumerate(zip(history.numbers, history.f, strict=True))
        ]
    )[:-1]
    misread = 0.8 * np.eye(8) + 0.1 * (np.eye(8, k=1) + np.eye(8, k=-1))
    misread /= misread.sum(axis=1, keepdims=True)
    read = seen @ misread

    def short(values, first, last, lump):
        kept = values[:, first - 1 : last].copy()
        kept[:, -1] += lump * values[:, last:].sum(axis=1)
        return pd.DataFrame(kept, YEAR_INDEX, [*range(first, last), f"{last}{'+' * lump}"])

    common = {"timing": 0.4, "sd": 0.2}
    blocks = [
        {"years": [FIRST, FIRST + 11], "form": "logistic", "a50": 3.0, "sd": 0.6},
        {
            "years": [FIRST + 12, FIRST + YEARS],
            "form": "double-normal",
            "peak": 4,
            "sd_left": 1,
            "sd_right": 3,
        },
    ]
    model = stocks.true_model(stock).replace(
        {
            "biology.weight": np.outer(trend, stock.weight),
            "biology.natural_mortality": np.outer(1 / trend, stock.m),
            "initial.f": 0.1,
            "fleets.trawl": {
                "catch": history.caught[:-1, 0].sum(axis=1),
                "units": "numbers",
                "selectivity": {"form": "blocks", "blocks": blocks},
            },
            "surveys": {
                "eggs": {
                    "index": 3 * history.ssb[:-1],
                    "units": "ssb",
                    "sd": 0.2,
                    "catchability": 3,
                },
                "age two": {
                    "index": seen[:, 1] * np.where(np.arange(YEARS) < 10, 1, 5),
                    "units": "numbers",
                    "age_range": [2, 2],
                    "catchability_breaks": [FIRST + 10],
                    **common,
                },
                "at age": {
                    "index": short(seen, 2, 5, True) * [1, 2, 3, 4],
                    "units": "numbers",
                    **common,
                },
                "own weights": {"index": seen @ np.arange(8), "weight": list(range(8)), **common},
                "misread": {
                    "timing": 0.4,
                    "ages": {
                        "file": short(read, 2, 6, False),
                        "plus_group": False,
                        "sample_size": 50,
                        "ageing_error": pd.DataFrame(
                            misread, pd.Index(stock.ages, name="true_age"), stock.ages
                        ),
                    },
                },
            },
        }
    )
    fit = assert_follows(model, history)
    assert_fits_exactly(fit)
    assert_allclose(fit.timeseries["catch"][:-1], history.catch[:-1, 0], rtol=1e-8)
    assert_allclose(
        stocks.values(fit, "surveys.age two.catchability.2000", "surveys.at age.catchability.age5"),
        [5, 4],
    )


def test_growth_curve_dome_and_mean_recruitment():
    ages = np.arange(1, 9)
    dome = logistic(ages, 2, 0.5) * (1 - logistic(ages, 6, 1.0))
    stock = Stock(
        kappa=np.inf,
        weight=1e-5 * (60 * (1 - np.exp(-0.2 * (ages + 0.5)))) ** 3.1,
        selectivity=dome[None],
    )
    changes = {
        "biology.weight": {
            "form": "von-bertalanffy",
            "linf": 60,
            "k": 0.2,
            "t0": -0.5,
            "a": 1e-5,
            "b": 3.1,
        },
        "biology.natural_mortality": {"form": "scaled", "pattern": [2.0] * 8, "scale": 0.1},
        "fleets.trawl.selectivity": {
            "form": "double-logistic",
            "a50": 2,
            "sd": 0.5,
            "a50_down": 6,
            "sd_down": 1,
        },
        "recruitment.form": "mean",
        "leading": {"ssb0": stock.ssb0},
    }
    assert_follows(stocks.true_model(stock).replace(changes), stock.run(TWO_WAY))


def test_the_lagged_model_follows_its_published_equations():
    fit = ja.fit(ja.load("pacific_hake_lrgs"))
    b0, kappa, survival = stocks.values(fit, "ssb0", "kappa", "survival")
    biomass = [b0]
    for t, catch in enumerate(fit.timeseries["catch"][:-1]):
        parents = biomass[max(t - 3, 0)]
        biomass.append(
            survival * biomass[t]
            + kappa * (1 - survival) * parents / (1 + (kappa - 1) / b0 * parents)
            - catch
        )
    assert_allclose(fit.timeseries["ssb"], biomass, rtol=1e-9)
    assert fit.converged and biomass[-1] / b0 == pytest.approx(0.39, abs=0.01)


def test_a_catch_that_the_stock_cannot_give_is_reported():
    fit = ja.fit(stocks.true_model().replace({"leading.r0": 300}))
    assert not fit.converged and "Catch not taken: trawl" in fit.warnings[0]
    assert np.isfinite(fit.timeseries["ssb"]).all() and fit.components["penalties"] > 10


def test_two_areas_that_share_recruits_are_two_stocks_with_one_parent():
    from jaxassess.population import dynamics, equilibrium
    from jaxassess.population.history import life_of

    stock, rates, shares = Stock(), np.array([0.1, 0.5]), np.array([0.3, 0.7])
    one = ja.life_history(
        weight=stock.weight,
        maturity=stock.maturity,
        selectivity=logistic(stock.ages, 3, 0.6),
        natural_mortality=0.2,
    )
    flat = ja.from_biology(one, r0=1000.0, steepness=1.0)
    apart = [ja.equilibrium(one, flat, f) for f in rates]
    life = life_of(one)
    life = dataclasses.replace(
        life,
        selectivity=life.selectivity * np.eye(2)[:, :, None, None],
        catch_weight=np.repeat(life.catch_weight, 2, axis=0),
        shares=np.ones(2) / 2,
        recruit_shares=shares[:, None],
    )
    catch = shares * [each.catch for each in apart]
    assert_allclose(1000 * rates * equilibrium.per_recruit(life, rates).catch_rate, catch)
    state = dynamics.initial_state(life, rates, 1000.0, 1)
    now = dynamics.Conditions(life, 1.0, dynamics.Removals(catch=catch))
    after, year = dynamics.transition(flat, state, now, 8)
    assert_allclose(year.f, rates)
    assert_allclose(year.ssb, shares @ [each.ssb for each in apart])
    assert_allclose(after.survivors, state.survivors)
