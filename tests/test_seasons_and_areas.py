"""Seasons, areas and movement, in the fit and in all that follows from it."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.advice.ices import long_run, points
from jaxassess.advice.ices.stock_recruit import Curves
from jaxassess.importers.ss3.verify import run
from jaxassess.model.assessment import definition_of, setup_of
from jaxassess.settings.advice import LongRun
from tests.test_mse import AT_FMSY, NO_NOISE
from tests.unoptimised import one_off

YEARS = np.arange(2001, 2021)
CATCH = np.interp(YEARS, [2001, 2010, 2020], [200, 1400, 600])
SELECTIVITY = {"form": "logistic", "a50": 2.5, "sd": 0.6}
MOVES = [
    {"source": "1", "to": "2", "odds": 0.4, "first_age": 1, "season": 1},
    {"source": "2", "to": "1", "odds": 0.1},
]


def stock(fleets, leading=None, **more):
    biology = {
        "natural_mortality": 0.2,
        "weight": {"form": "von-bertalanffy", "linf": 1, "k": 0.3, "t0": -0.7, "a": 3},
        "maturity": {"form": "logistic", "a50": 3, "sd": 0.5},
    }
    given = {"years": [2001, 2020], "ages": [0, 9], "recruitment": {"sd": 0}, "biology": biology}
    own = {name: {"selectivity": SELECTIVITY} | each for name, each in fleets.items()}
    return ja.Model(**given | more, fleets=own, leading=leading or {"msy": 1000, "fmsy": 0.2})


@pytest.fixture(scope="module")
def example():
    return ja.fit(ja.load("seasons_and_areas"))


def test_identical_areas_give_the_pooled_answer():
    pooled = run(setup_of(stock({"all": {"catch": CATCH}})))
    halves = {area: {"catch": CATCH / 2, "area": area} for area in "12"}
    moves = [{"source": a, "to": b, "odds": 0.3} for a, b in ("12", "21")]
    for model in (
        stock(halves, areas=2, movement=moves),
        stock({"all": {"catch": CATCH}}, areas=2),
    ):
        assert_allclose(run(setup_of(model)).ssb, pooled.ssb, rtol=1e-9)


def test_the_seasons_are_those_of_a_plain_loop():
    rates = np.array([0.1, 0.25]) * CATCH[:, None] / 1000
    fleets = {
        area: {"catch": CATCH, "known_f": rates[:, at], "area": area, "season": 2 - at}
        for at, area in enumerate("12")
    }
    recruitment = {"sd": 0, "form": "mean", "areas": {"1": 3, "2": 1}}
    model = stock(
        fleets, {"r0": 100}, seasons=[4, 8], areas=2, movement=MOVES, recruitment=recruitment
    )
    ages, numbers, found = np.arange(10), np.zeros((2, 10)), []
    selected = 1 / (1 + np.exp((2.5 - ages) / 0.6))
    for f in [*np.zeros((300, 2)), *rates]:
        numbers[:, 0] = 75, 25
        found.append(numbers.copy())
        numbers = numbers * np.exp(-0.2 / 3 - np.outer([0, f[1]], selected))
        numbers += np.outer([-1, 1], numbers[0] * (ages >= 1) * 0.4 / 1.4)
        numbers = numbers * np.exp(-0.4 / 3 - np.outer([f[0], 0], selected))
        numbers += np.outer([1, -1], numbers[1] * 0.1 / 1.1)
        numbers = np.column_stack([np.zeros(2), numbers[:, :-2], numbers[:, -2:].sum(axis=1)])
    assert_allclose(run(setup_of(model)).numbers[:-1, :, 0], found[300:], rtol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seasons": 13}, "seasons: 13 is past the limit of 12"),
        ({"areas": 10**6}, "areas: 1,000,000 is past the limit of 12"),
        ({"fleets.trawl.season": 3}, "fleets.trawl.season: there is no season 3; the model has 2"),
        ({"fleets.trawl.season": None}, "fleets.trawl.season: is required"),
        ({"fleets.trawl.area": "ofshore"}, "fleets.trawl.area: there is no area 'ofshore'"),
        ({"fleets.trawl.ages.season": 5}, "ages.season: there is no season 5"),
        ({"surveys.inshore.area": "north"}, "surveys.inshore.area: there is no area 'north'"),
        ({"surveys.inshore.pooled": [[1990, 2003]]}, "pooled.1: 1990 to 2003 is not within"),
        ({"surveys.inshore.catchability": {"same_as": "q"}}, "'q' is not a stated parameter"),
    ],
)
def test_what_does_not_exist_is_refused_by_name(changes, message):
    with pytest.raises(ja.InputError, match=message):
        ja.load("seasons_and_areas").replace(changes)


@pytest.mark.slow
@one_off
def test_a_long_run_at_fmsy_settles_on_msy_and_no_other_rate_gives_more():
    fleets = {"1": {"catch": CATCH / 4, "season": 2}, "2": {"catch": CATCH / 2, "season": 1}}
    fleets = {area: each | {"area": area} for area, each in fleets.items()}
    model = stock(fleets, seasons=[4, 8], areas=2, movement=MOVES)
    long = stock(
        {area: each | {"catch": np.full(300, each["catch"][-1])} for area, each in fleets.items()},
        **{key: definition_of(model).given[key] for key in ("seasons", "areas", "movement")},
        years=[2001, 2300],
    )
    runs = [ja.simulate(long, jax.random.key(0), f=np.full(300, f)) for f in (0.2, 0.18, 0.22)]
    catches = np.array([[each[f"fleets.{area}.catch"][299, 0] for area in "12"] for each in runs])
    assert_allclose(catches[0], [1000 / 3, 2000 / 3], rtol=1e-6)
    assert np.all(catches[1:].sum(axis=1) < 1000)


@pytest.mark.slow
def test_simulation_recovers_movement_and_msy(example):
    keys = jax.random.split(jax.random.key(2), 12)
    data = jax.vmap(lambda key: ja.simulate(example, key, f="fitted"))(keys)
    table = ja.fit_many(example.model, data)
    assert table["converged"].all()
    for name, tolerance in (("movement1.odds", 0.04), ("msy", 0.1)):
        assert table[name].median() == pytest.approx(example.estimates[name].value, rel=tolerance)


@pytest.mark.slow
@one_off
def test_a_peel_is_the_fit_of_cut_tables(example):
    given, changes = definition_of(example.model).given, {"years": [2001, 2023]}
    for part, names in (("fleets", ("catch", "ages")), ("surveys", ("index",))):
        for key, own in given[part].items():
            for name in names:
                table = own[name]["file"] if name == "ages" else own[name]
                cut = replace(table, years=table.years[:-2], values=table.values[:-2], lines=None)
                changes[f"{part}.{key}.{name}" + ".file" * (name == "ages")] = cut
    peeled = ja.retrospective(example, peels=2, progress=False).tables["peel_series"]
    cut = ja.fit(example.model.replace(changes))
    assert_allclose(peeled.query("peel == 2")["ssb"], cut.timeseries["ssb"][:-1], rtol=1e-5)


@pytest.mark.slow
@one_off
def test_the_advice_has_its_msy(example):
    series = example.timeseries
    assert_allclose(series["ssb_in_inshore"] + series["ssb_in_offshore"], series["ssb"])
    msy, points = example.estimates["msy"].value, ja.reference_points(example).isel(draw=0)
    assert float(points["catch"].sel(point="msy")) == pytest.approx(msy, rel=1e-6)
    assert len(ja.advise(example).decision_table)


@pytest.mark.slow
@one_off
@pytest.mark.parametrize(("estimator", "tolerance"), [("perfect", 5e-3), ("assessment", 0.1)])
def test_the_closed_loop_settles_on_its_msy(example, estimator, tolerance):
    procedures = {"it": {"estimator": estimator, "rule": AT_FMSY}}
    found = ja.mse(example, NO_NOISE | {"years": 50, "procedures": procedures}, progress=False)
    msy = example.estimates["msy"].value
    assert found.summary["it"]["final_catch"] == pytest.approx(msy, rel=tolerance)
    assert not found.summary["it"].get("failed_fits")


@pytest.mark.slow
@one_off
def test_the_long_simulation_of_ices_has_its_seasons_and_movement():
    fleets = {"1": {"catch": CATCH / 4, "season": 2}, "2": {"catch": CATCH / 2, "season": 1}}
    fleets = {area: each | {"area": area} for area, each in fleets.items()}
    given = {"seasons": [4, 8], "areas": 2, "movement": MOVES}
    model = stock(fleets, {"r0": 5000}, recruitment={"sd": 0, "form": "mean"}, **given)
    fit = ja.fit(model.replace({"biology.spawning_time": 0.6}))
    long_stock = points._long_run_stock(fit, LongRun(), np.full(3, 5000.0))
    flat = Curves(*(np.array([each]) for each in (1, 5000.0, 1e-9, 0.0, 0.0)))
    years = long_run.draw_years(long_stock, flat, long_run.AdviceError(), 1)
    f = fit.timeseries["f"].iloc[-2]  # at which the fleets' split of F is found
    found = long_run.scan_f(long_stock, flat, years, np.array([f]), blim=0.0).iloc[0]
    settled = ja.project(fit, f=[f], horizon=200, noise=False).isel(year=-1)
    assert found["ssb"] == pytest.approx(settled["ssb"].item(), rel=1e-6)
    assert found["catch"] == pytest.approx(settled["catch"].item(), rel=1e-6)
