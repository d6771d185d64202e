"""The ordinary combinations of features, with random survival added so that states solve them."""

from functools import cache

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.inference.fit_result import solution_of
from jaxassess.model.objective import negative_log_posterior
from tests import combinations, stocks
from tests.combinations import COMBINATIONS, FIRST, Span, fleet_count
from tests.covering import chosen
from tests.oracle import Stock
from tests.stocks import FLAT
from tests.test_combinations import (
    assert_ices_advice_is_what_a_projection_gives,
    assert_the_closed_loop_is_a_projection,
    targets,
)
from tests.unoptimised import one_off

pytestmark = [pytest.mark.slow, one_off]
each_combination = pytest.mark.parametrize("number", chosen(COMBINATIONS, 1))
YEARS, SURVIVAL_SD = 20, 0.1
NOT_BY_STATES = {
    "harvest": "continuous",
    "areas": 1,
    "settlements": 1,
    "pooled": False,
    "largest f": False,
}


def settings(number, years=YEARS, noise=1.0):
    has = COMBINATIONS[number] | NOT_BY_STATES
    if has["recruitment"] not in ("independent", "ar1"):
        has["recruitment"] = "ar1"
    given = combinations.settings(has, number, noise, Span(last=FIRST + years - 1))
    for survey in given["surveys"].values():  # states have no closed form for it
        survey["catchability"] = 0.5
    if number % 2:  # F walks, and otherwise is free in each year
        given["fleets"]["inshore"]["fishing"] = {"sd": 0.3}
    return given | {"survival": {"sd": noise * SURVIVAL_SD}}


@cache
def fitted(number):
    model, count = ja.Model(**settings(number)), fleet_count(COMBINATIONS[number])
    f = np.random.default_rng(number).uniform(0.1, 0.3, (YEARS, count)) / count
    size = "msy" if COMBINATIONS[number]["leading"] == "msy" else "r0"
    estimated = {
        f"leading.{size}": FLAT | {"start": settings(number)["leading"][size]},
        "survival.sd": {"prior": "lognormal", "median": SURVIVAL_SD, "sd": 0.5},
    }
    data = ja.simulate(model, number, f=f)
    return ja.fit(ja.model_with(model, data).replace(estimated)), data["truth"]


@each_combination
def test_the_fit_converges_near_the_truth(number):
    fit, truth = fitted(number)
    assert fit.converged, fit.warnings
    series = fit.timeseries
    sd = np.log(series["ssb_upper"] / series["ssb"]) / 1.96
    assert (np.abs(np.log(series["ssb"] / np.asarray(truth["ssb"]))) / sd).max() < 4.5


@each_combination
def test_the_banded_laplace_is_the_dense_one(number):
    fit = fitted(number)[0]
    problem = solution_of(fit).problem.without_pin()
    count = problem.layout.scalar_count
    joint = jax.jit(jax.value_and_grad(negative_log_posterior, 1))
    steps = 1e-6 * np.eye(len(fit.x))[count:]
    whole = np.array([joint(problem, fit.x + h)[1] - joint(problem, fit.x - h)[1] for h in steps])
    value, gradient = joint(problem, fit.x)
    assert np.abs(gradient[count:]).max() < 1e-3
    laplace = value + np.linalg.slogdet(whole[:, count:] / 2e-6 / (2 * np.pi))[1] / 2
    assert fit.objective == pytest.approx(float(laplace), abs=1e-4)


@each_combination
def test_without_noise_the_states_follow_the_ordinary_model(number):
    given = settings(number, noise=1e-8)
    given.pop("initial")
    ordinary = {key: value for key, value in settings(number, noise=1e-8).items() if key in given}
    del ordinary["survival"]
    ordinary["fleets"]["inshore"].pop("fishing", None)
    f = np.random.default_rng(0).uniform(0.05, 0.2, (YEARS, len(given["fleets"])))
    f[0] = 1e-9  # with states, the first year's spawners stand for those before it
    ours, theirs = (
        ja.simulate(ja.Model(**each), 1, f=f, observation_error=False) for each in (given, ordinary)
    )
    for name in ("ssb", "recruits", "catch", "msy", "fmsy"):
        assert_allclose(ours["truth"][name], theirs["truth"][name], rtol=1e-5, err_msg=name)
    for name in set(theirs) - {"truth", "extra_data.tags.data"}:
        assert_allclose(ours[name], theirs[name], rtol=1e-5, atol=1e-9, err_msg=name)


@each_combination
def test_a_long_projection_at_fmsy_settles_on_msy(number):
    fit = fitted(number)[0]
    msy = targets(fit)
    end = ja.project(fit, f=[float(msy["f"])], horizon=200, noise=False).isel(year=-1)
    for name in ("catch", "ssb", "depletion", "spr"):
        assert end[name].item() == pytest.approx(float(msy[name]), rel=1e-3), name


@each_combination
def test_the_advice_and_the_closed_loop_are_projections(number):
    fit = fitted(number)[0]
    assert_ices_advice_is_what_a_projection_gives(fit)
    assert_the_closed_loop_is_a_projection(ja.fit(fit.model.replace({"advice": None})))


@each_combination
def test_peels_and_residuals_reach_the_report(number, tmp_path):
    fit = fitted(number)[0]
    found = ja.retrospective(fit, peels=1, progress=False)
    assert found.tables["peels"]["converged"].all()
    residuals = ja.residuals(fit)
    assert residuals.tables["process_residuals"]["residual"].std() == pytest.approx(1, abs=0.25)
    ja.save_results(tmp_path, fit, found, residuals)
    assert ja.load_results(tmp_path).fit.objective == fit.objective
    assert "survival" in ja.report_html(fit, found, residuals).lower()


def test_total_catch_and_ages_recover_the_sd_of_survival():
    given = stocks.settings(stock := Stock(), stock.run(stocks.TWO_WAY), survival={"sd": 0.2})
    given["recruitment"]["sd"] = 0.4
    given["surveys"]["autumn"] |= {"ages": given["fleets"]["trawl"]["ages"], "catchability": 1e-3}
    model, found = ja.Model(**given), []
    estimated = {"survival.sd": FLAT, "recruitment.sd": FLAT, "leading.r0": FLAT}
    for seed in range(20):
        data = ja.simulate(model, seed, f=stocks.TWO_WAY / 2)
        fit = ja.fit(ja.model_with(model, data).replace(estimated))
        assert fit.converged, fit.warnings
        found.append(fit.estimates["survival.sd"])
    values, errors = np.transpose(found)
    assert values.mean() == pytest.approx(0.2, abs=3 * values.std() / np.sqrt(20))
    assert errors.mean() == pytest.approx(values.std(), rel=0.4)
    assert errors.mean() < 0.05
