"""The past, a peel, the forecast and the closed loop are one model, for every combination."""

import copy
from dataclasses import replace
from unittest import mock

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.advice.basis import basis_for
from jaxassess.advice.forecast import forecast_at
from jaxassess.advice.framework import plan_for
from jaxassess.inference.evaluate import OUTPUTS, evaluate, in_chunks
from jaxassess.inference.fit_result import solution_of
from jaxassess.model import assessment, checks
from jaxassess.model.assessment import definition_of, read_model, settings_of, setup_of
from jaxassess.model.data.sample_tables import read_all
from jaxassess.population.dynamics import Removals
from jaxassess.population.pytree import row_of
from tests import stocks
from tests.combinations import COMBINATIONS
from tests.covering import chosen
from tests.dated_stocks import FIRST, LAST, LOOP_YEARS, dated, procedure
from tests.test_mse import NO_NOISE, one_run
from tests.unoptimised import one_off

pytestmark = [pytest.mark.slow, one_off, pytest.mark.parametrize("number", chosen(COMBINATIONS, 1))]


def point_in(setup):
    """Values by name, near the start, with no two deviations alike."""
    moves = np.random.default_rng(1).normal(0, 0.03, len(setup.names))
    return dict(zip(setup.names, setup.starts[0] + moves, strict=True))


def figures(setup, point):
    """Every term of the objective, the estimates and the series. Idle parameters stay at zero."""
    x = np.array([point.get(name, 0.0) for name in setup.names]) * (setup.active | setup.held)
    outputs, details = evaluate(setup.problem, x[None])
    series = {name: each[0, : len(setup.years) - 1] for name, each in outputs.series.items()}
    return details.components | row_of(outputs.derived, 0) | series


def assert_alike(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name, values in ours.items():
        assert_allclose(values, theirs[name], rtol=1e-7, atol=1e-9, err_msg=name)


def estimated(setup):
    return set(np.array(setup.names)[setup.active])


def test_a_peel_is_the_model_of_cut_files(number):
    stock = dated(number)
    data = stock.data(has_errors=True)
    peel = setup_of(stock.model(data, stock.years_on)).rebuilt(last_year=LAST)
    cut = setup_of(stock.model(data, 0))
    assert estimated(peel) == estimated(cut)
    assert_alike(figures(peel, point_in(cut)), figures(cut, point_in(cut)))


def test_padding_and_epochs_change_no_output(number):
    stock = dated(number)
    data = stock.data(has_errors=True)
    setup = setup_of(stock.model(data, 0))
    with mock.patch("jaxassess.model.fleets.build.by_epoch", lambda _, schedule: schedule):
        by_year = setup_of(stock.model(data, 0)).problem.without_pin()
    points = np.array([[*point_in(setup).values()]])
    own = in_chunks(OUTPUTS, (by_year,), points)
    theirs = dict(jax.tree.leaves_with_path(evaluate(setup.problem, points)))
    ours = dict(jax.tree.leaves_with_path(own))
    assert ours.keys() == theirs.keys()
    for path, values in ours.items():
        name = jax.tree_util.keystr(path)
        assert_allclose(theirs[path], values, rtol=1e-8, atol=1e-12, err_msg=name, strict=True)


def spelled_otherwise(given):
    """The fleets and surveys in reverse, years for "last", and a table for a list."""

    def dated_ranges(node):
        if isinstance(node, dict):
            return {key: dated_ranges(each) for key, each in node.items()}
        if isinstance(node, list):
            return [dated_ranges(each) for each in node]
        is_relative = isinstance(node, str) and node.startswith("last")
        return LAST + int(node[4:] or 0) if is_relative else node

    found = dated_ranges(given) | {"advice": given["advice"]}
    found["biology"]["maturity"] = np.tile(given["biology"]["maturity"], (LAST - FIRST + 1, 1))
    return found | {key: dict(reversed(found[key].items())) for key in ("fleets", "surveys")}


def test_order_and_spelling_change_neither_the_model_nor_its_peels(number):
    stock = dated(number)
    data = stock.data(has_errors=True)
    usual = setup_of(stock.model(data, 0))
    other = setup_of(stock.model(data, 0, **spelled_otherwise(stock.keywords(0))))
    for last_year in (LAST, LAST - 3):
        ours, theirs = (each.rebuilt(last_year=last_year) for each in (usual, other))
        assert estimated(ours) == estimated(theirs)
        assert_alike(figures(ours, point_in(usual)), figures(theirs, point_in(usual)))


@jax.jit
def start_of_the_forecast(problem, x, policy):
    forecast = forecast_at(problem, x, policy._replace(intermediate=None))
    belief = forecast.advice_year(2, jax.random.key(0), 0.0).belief
    year = belief.fished(Removals(f=forecast.path.years.f[-1]))[1]  # as in the fit's own last row
    return forecast.stock.life, belief.life, forecast.reference_life, year.numbers, belief.state.f


def fit_and_policy(number, **advice):
    stock = dated(number)
    model = stock.model(stock.data(has_errors=True), 0)
    fit = stocks.fit_at(model, np.array([*point_in(setup_of(model)).values()]))
    return fit, plan_for(fit, basis_for(fit, advice), needs_target=False).policy


def forecast_with(number, **advice):
    fit, policy = fit_and_policy(number, **advice)
    return start_of_the_forecast(solution_of(fit).problem.without_pin(), fit.x, policy)


def test_a_forecast_takes_all_of_a_periods_fishery_and_biology(number):
    early, late = FIRST + 3, LAST - 1
    for fishery, biology in ((early, late), (late, early)):
        past, *futures = forecast_with(number, selectivity_years=fishery, biology_years=biology)[:3]

        def of_year(year, past=past):
            return jax.tree.map(lambda each: each[min(year - FIRST, len(each) - 1)], past)

        fish, gear = of_year(biology), of_year(fishery)
        for life in futures:
            for name in ("natural_mortality", "weight", "fecundity"):
                assert_allclose(getattr(life, name), getattr(fish, name), err_msg=name)
            assert_allclose(life.selectivity, gear.selectivity)
            # The gear picks the fish, and the biology says what fish of that age weigh.
            heavier = fish.weight / gear.weight
            assert_allclose(life.catch_weight, gear.catch_weight * heavier)
            if life.landings is not None:
                assert_allclose(life.landings.numbers, gear.landings.numbers)
                assert_allclose(life.landings.weight, gear.landings.weight * heavier)


def test_the_adjustment_for_rho_is_applied_once(number):
    years = {"selectivity_years": LAST + 1, "biology_years": LAST + 1}
    (*_, numbers, f), (*_, adjusted, adjusted_f) = (
        forecast_with(number, rho_adjustment={"ssb": ssb, "f": f}, **years)
        for ssb, f in ((0.0, 0.0), (0.25, -0.2))
    )
    has = COMBINATIONS[number]
    assert_allclose(adjusted_f, f / 0.8)
    assert_allclose(adjusted[..., 1:], numbers[..., 1:] / 1.25)
    is_estimated = has["future recruitment"] == "curve" or has["survey ahead"]
    assert_allclose(adjusted[..., 0], numbers[..., 0] / (1.25 if is_estimated else 1))


def numbers_in(node, path=()):
    if isinstance(node, dict | list):
        for key, each in node.items() if isinstance(node, dict) else enumerate(node):
            yield from numbers_in(each, (*path, key))
    elif isinstance(node, float):
        yield path


def with_number_changed(given, path):
    changed = node = copy.copy(given)
    for step in path[:-1]:
        node[step] = copy.copy(node[step])
        node = node[step]
    node[path[-1]] = 0.9 * node[path[-1]] or 0.05
    return changed


def test_changing_any_number_of_the_model_changes_a_result_or_is_remarked_on(number, monkeypatch):
    fit, policy = fit_and_policy(number, selectivity_years=FIRST + 3, biology_years=LAST - 1)
    definition, setup = definition_of(fit.model), setup_of(fit.model)
    # Trying users' code and the edge on Fmsy again, for every change, would take most of the time.
    monkeypatch.setattr(assessment, "_check", lambda own: checks.check(own.settings))

    def results(problem):
        outputs = evaluate(problem, fit.x[None])[0]
        forecast = start_of_the_forecast(problem.without_pin(), fit.x, policy)
        leaves = jax.tree.leaves((outputs, forecast, [each.ahead for each in problem.covariates]))
        return np.concatenate([np.ravel(each) for each in leaves])

    usual, idle = results(setup.problem), []
    for path in numbers_in(definition.given | {"advice": {}}):
        try:
            other = read_model(with_number_changed(definition.given, path), "", definition.folder)
        except ja.InputError:
            continue
        axes = replace(setup.axes, settings=settings_of(other))
        problem = replace(setup, axes=axes).rebuilt(data=read_all(axes.settings)).problem
        if jax.tree.structure(problem) != jax.tree.structure(setup.problem):
            continue  # it is another model, and not worth compiling to prove it
        is_same = np.array_equal(results(problem), usual, equal_nan=True)
        if is_same and repr(other).count("Warning") == repr(fit.model).count("Warning"):
            idle.append(".".join(map(str, path)))
    assert not idle


def loop_settings(stock, **changes):
    procedures = {"it": procedure(stock.has)}
    return NO_NOISE | {"years": LOOP_YEARS, "procedures": procedures} | changes


def assert_the_estimator_sees_the_truth(stock, first_year):
    # What the advice assumes in place of the model's own future is not the truth.
    unassuming = stock.keywords(0)["advice"] | {"future_recruitment": "curve"}
    unassuming |= {"rho_adjustment": None}
    if stock.has["covariate"] == "natural_mortality":  # whose future is unlike any past year
        unassuming["biology_years"] = LAST + 1
    # A leading pair whose years moved on to other weights would describe another stock.
    leading = stock.keywords(0)["leading"] | {"years": LAST - 3}
    fit = ja.fit(stock.model(stock.data(has_errors=False), 0, advice=unassuming, leading=leading))
    assert fit.converged, fit.warnings
    runs = one_run(fit, loop_settings(stock))[0]
    assessed = ~np.isnan(runs["estimated_ssb"]) & (np.arange(LOOP_YEARS) >= first_year)
    assert assessed[stock.checked_year]
    assert not runs["failed"].any()
    assert_allclose(
        runs["estimated_natural_mortality"][assessed],
        runs["natural_mortality"][assessed],
        rtol=0.02,
    )
    if not (stock.has["late spawning"] or {"f": "last"} in stock.intermediate):
        assert_allclose(runs["estimated_ssb"][assessed], runs["ssb"][assessed], rtol=0.02)


def test_with_no_noise_the_estimator_sees_the_truth(number):
    stock = dated(number)
    if not (stock.has["weights by year"] and stock.has["lag"] != "as advised"):
        assert_the_estimator_sees_the_truth(stock, 0)
        return
    # Under a lag the first advice rests on a peel, for which a change in weight is noise too.
    assert_the_estimator_sees_the_truth(replace(stock, has_settled_weights=True), 0)
    assert_the_estimator_sees_the_truth(stock, stock.between)


def slow_advice(stock, model, catches):
    """`catches` are those that were set for the years from its data to that of the advice."""
    stated = [*stock.intermediate, *[{}] * len(catches)]
    between = [
        year if year == {"f": "last"} else {"catch": catch}
        for year, catch in zip(stated, catches, strict=False)
    ]
    rule = "ices" if stock.has["framework"] == "ices" else "catch"
    fit = ja.fit(model)
    assert fit.converged, fit.warnings
    return ja.project(fit, rules=[rule], intermediate=between, noise=False, horizon=1)["catch"]


def test_a_year_of_the_loop_is_a_slow_fit_and_advise(number):
    stock, real = dated(number), LAST - FIRST + 1
    data, year, on = stock.data(has_errors=True), stock.checked_year, stock.years_on
    fit = ja.fit(stock.model(data, 0))
    runs, gathered = one_run(fit, loop_settings(stock, observation_error=True, process_error=True))
    assert not runs["failed"].any()
    for name, new in gathered.items():
        first = real + (name == "surveys.autumn.index" and stock.has["survey ahead"])
        data[name] = np.concatenate([data[name][:first], new[first - real :]])
    given = stock.keywords(on)
    if stock.has["weights by year"]:  # the new years' rows are those that the advice assumed
        weight, span = given["biology"]["weight"], given["advice"].get("biology_years", [LAST] * 2)
        weight[real:] = weight[span[0] - FIRST : span[1] - FIRST + 1].mean(axis=0)
    shares = setup_of(fit.model).problem.catches.shares[0]
    for fleet, share in zip(given["fleets"].values(), shares, strict=True):
        fleet["share"] = share  # they stay as they were
    set_catches = runs["advised_catch"]
    wanted = slow_advice(stock, stock.model(data, on, **given), set_catches[on:year]).item()
    if stock.has["limits"]:
        wanted = np.clip(wanted, 0.9 * set_catches[year - 1], 1.1 * set_catches[year - 1])
    assert set_catches[year] == pytest.approx(wanted, rel=1e-3)


def test_a_councils_later_year_rests_on_the_catch_before_it(number):
    council = ("pacific", "north-pacific", "mid-atlantic")[number % 3]
    given = {"framework": "us", "council": council, "target": "spr", "draws": 0, "progress": False}
    given |= {"relative_f": "last"} if number % 2 else {}
    given |= {"buffer": 0.8} if council == "pacific" else {}
    fit = fit_and_policy(number)[0]
    before = [{"f": 0.1}]
    table = ja.advise(fit, intermediate=before, **given).tables["projection_table"]
    first, second = table[1:3].itertuples()
    assert 0 <= first.acl <= first.abc <= first.ofl
    twice = ja.ensemble({"one": fit, "other": fit})
    later = ja.advise(twice, intermediate=[*before, {"catch": first.acl}], **given).summary
    assert later["ofl"]["mode"] == pytest.approx(second.ofl, rel=1e-5)
    assert later["abc"]["mode"] == pytest.approx(second.abc, rel=1e-5)
