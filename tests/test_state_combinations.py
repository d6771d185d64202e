"""What must hold for every combination of a state-space model's features."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxassess as ja
from jaxassess.inference import evaluate
from jaxassess.inference.fit_result import solution_of
from jaxassess.inference.laplace import search
from jaxassess.model.assessment import settings_of, setup_of
from jaxassess.model.objective import negative_log_posterior
from tests.covering import chosen
from tests.projection_oracle import assert_mean, checked_projections
from tests.state_stocks import COMBINATIONS, WEIGHT, StateStock, draw, fitted
from tests.test_combinations import (
    assert_ices_advice_is_what_a_projection_gives,
    assert_the_closed_loop_is_a_projection,
    briefly,
    times,
)
from tests.test_mse import NO_NOISE
from tests.test_time_combinations import assert_alike, figures
from tests.unoptimised import one_off

pytestmark = [
    pytest.mark.slow,
    one_off,
    pytest.mark.parametrize("number", chosen(COMBINATIONS, 0)),
]


def target(fit):
    return ja.reference_points(fit).isel(draw=0).sel(point="spr 0.4")


def test_the_density_is_scipys(number):
    drawn, fit = fitted(number)
    parts = evaluate.evaluate(solution_of(fit).problem, drawn.x[None])[1].components
    others = ("priors", "surveys.aged.ages", "extra_data.counts.data")
    ours = sum(value for name, value in parts.items() if name not in others)
    assert ours == pytest.approx(drawn.stock.negative_log_density(drawn.states, drawn.data))


def share_covered(drawn, fit):
    truth = [drawn.stock.ssb(drawn.states, year) for year in range(len(drawn.states))]
    series = fit.timeseries
    return np.mean((series["ssb_lower"] < truth) & (truth < series["ssb_upper"]))


def test_the_fit_converges_near_the_truth(number):
    drawn, fit = fitted(number)
    assert fit.converged, fit.warnings
    # A fit's years are mostly all covered or all missed, so coverage needs several data sets. A fit
    # that has no intervals covers nothing.
    others = [draw(COMBINATIONS[number], [number, seed]) for seed in range(1, 10)]
    shares = [share_covered(drawn, fit), *(share_covered(own, ja.fit(own.model)) for own in others)]
    assert np.mean(shares) > 0.7


def test_the_marginal_its_gradient_and_errors_are_those_of_the_whole_hessian(number):
    fit = fitted(number)[1]
    setup, count = solution_of(fit).setup, solution_of(fit).problem.layout.scalar_count
    problem, scalars = setup.problem.without_pin(), len(setup.scalars)
    joint = jax.jit(jax.value_and_grad(negative_log_posterior, 1))
    steps = 1e-5 * np.eye(len(fit.x))
    whole = np.array([joint(problem, fit.x + h)[1] - joint(problem, fit.x - h)[1] for h in steps])
    inner, cross = whole[count:, count:] / 2e-5, whole[count:, :scalars] / 2e-5
    value, gradient = joint(problem, fit.x)
    assert np.abs(gradient[count:]).max() < 1e-5
    laplace = value + np.linalg.slogdet(inner / (2 * np.pi))[1] / 2
    assert fit.objective == pytest.approx(float(laplace), abs=1e-5)

    def marginal(move):
        x = fit.x + np.pad(move, (0, len(fit.x) - scalars))
        return search.MARGINAL_SEARCH(*search.arguments(setup, x, np.zeros(len(x), bool), False))[0]

    away, along = np.random.default_rng(0).normal(0, 0.05, (2, scalars))
    change = marginal(away + 1e-3 * along).value - marginal(away - 1e-3 * along).value
    assert marginal(away).gradient @ along == pytest.approx(change / 2e-3, rel=1e-4)

    ends = evaluate.evaluate(problem, np.vstack([fit.x + steps, fit.x - steps]))[0].series
    for name in ("ssb", "depletion", "recruits"):
        slopes = np.subtract(*np.split(np.log(ends[name]), 2)) / 2e-5
        through_states = np.linalg.solve(inner, slopes[count:])
        total = solution_of(fit).factor.T @ (slopes[:scalars] - cross.T @ through_states)
        variance = np.sum(total**2, axis=0) + np.sum(slopes[count:] * through_states, axis=0)
        ours = np.log(fit.timeseries[f"{name}_upper"] / fit.timeseries[name]) / 1.959964
        assert_allclose(ours, np.sqrt(variance), rtol=1e-4, err_msg=name)


def test_the_unit_of_weight_changes_nothing_else(number):
    drawn, fit = fitted(number)
    given, changes = settings_of(fit.model), {}
    changes["biology.weight"] = times(given.biology.weight, 1e3)
    if drawn.stock.has["total"] != "fbar":
        changes["surveys.total.index"] = times(given.surveys["total"].index, 1e3)
    other = ja.fit(fit.model.replace(changes))
    assert other.objective == pytest.approx(fit.objective, abs=1e-6)
    for name, factor in {"ssb": 1e3, "catch": 1e3, "recruits": 1, "fbar": 1}.items():
        assert_allclose(other.timeseries[name], factor * fit.timeseries[name], rtol=1e-4)
        assert_allclose(target(other)[name], factor * target(fit)[name], rtol=1e-4)


def test_a_long_projection_settles_on_its_reference_point(number):
    fit = fitted(number)[1]
    point = target(fit)
    end = ja.project(fit, f=[float(point["f"])], horizon=150, noise=False).isel(year=-1)
    for name in ("catch", "ssb", "depletion", "spr", "fbar"):
        assert end[name].item() == pytest.approx(float(point[name]), rel=1e-4), name


def test_a_long_simulation_at_fmsy_settles_on_msy(number):
    drawn, fit = fitted(number)
    if not settings_of(fit.model).has_curve:
        with pytest.raises(ja.InputError, match="no Fmsy where recruitment is a random walk"):
            ja.simulate(fit, 1, f_over_fmsy=1)
        return
    quiet = {"recruitment.sd": 1e-8, "survival.sd": 1e-8, "leading.kappa": 30.0}
    model = draw(drawn.stock.has | {"covariate": False}, 0, years=120).model.replace(quiet)
    truth = jax.tree.map(np.asarray, ja.simulate(model, 1, f_over_fmsy=1)["truth"])
    assert truth["catch"][-2] == pytest.approx(truth["msy"], rel=2e-3)
    assert truth["ssb"][-2] == pytest.approx(truth["ssb_msy"], rel=2e-3)


def test_a_projection_starts_from_the_fit_and_the_abc_gives_the_target_f(number):
    fit = fitted(number)[1]
    options = {"noise": False, "target": "spr"}
    abc = briefly(fit, catches=[0], **options)["abc"][0, 0].item()
    taken = briefly(fit, catches=[abc], **options).isel(draw=0, year=0)
    assert taken["f"].item() == pytest.approx(float(target(fit)["f"]), rel=1e-6)
    has = COMBINATIONS[number]
    if has["first age"] or not has["late spawning"]:  # or else the recruits answer to this F
        assert taken["biomass"].item() == pytest.approx(fit.timeseries["biomass"].iloc[-1])


def test_ices_advice_taken_as_a_catch_gives_its_f(number):
    assert_ices_advice_is_what_a_projection_gives(fitted(number)[1])


def test_the_closed_loop_is_a_projection_with_every_data_set(number):
    fit = fitted(number)[1]
    caught = assert_the_closed_loop_is_a_projection(fit)
    weight = sum(np.nansum(v * WEIGHT, axis=1) for k, v in caught.items() if k.endswith(".catch"))
    assert_allclose(weight, briefly(fit, f=[0.2], noise=False)["catch"][0], rtol=1e-5)


def test_a_projection_without_noise_has_the_mean_conditions_of_those_with_it(number):
    (noisy, noisy_stock), (quiet, quiet_stock) = checked_projections(fitted(number)[1])
    assert noisy_stock["ssb"].std("draw")[-1] > 0.05 * quiet_stock["ssb"][0, -1]
    assert_mean(noisy.recruitment, quiet.recruitment[0], "recruitment")
    assert_mean(noisy.survival, quiet.survival[0], "survival")
    if COMBINATIONS[number]["fleets"] == 1:  # the stock is then near linear
        for name in ("recruits", "ssb", "biomass", "catch"):
            assert_mean(noisy_stock[name].values, quiet_stock[name].values[0], name)


def test_data_drawn_from_a_fit_have_standard_normal_residuals(number):
    fit, data, processes = fitted(number)[1], [], []
    for seed in range(6):
        found = ja.residuals(ja.model_with(fit.model, ja.simulate(fit, seed)), seed=seed).tables
        own = found["residuals"]
        data.append(own["quantile_residual"][own["data"].str.contains("catch|index")].dropna())
        processes.append(found["process_residuals"]["residual"])
    for values in map(np.concatenate, (data, processes)):
        assert stats.kstest(values, "norm").pvalue > 1e-3
        assert values.std() == pytest.approx(1, abs=0.06)
        assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.1


def test_a_peel_sees_the_data_of_cut_files_in_any_order(number):
    drawn, fit = fitted(number)
    tables = {name: each[:29].copy() for name, each in drawn.data.items()}
    for name in (name for name, each in drawn.data.items() if np.isnan(each[-1]).all()):
        tables[name][-1] = np.nan
    given = StateStock(COMBINATIONS[number], 28).settings(tables, drawn.states[:29])
    given |= {key: dict(reversed(given[key].items())) for key in ("fleets", "surveys")}
    data = {name: each for name, each in ja.simulate(fit, 1).items() if name != "truth"}
    peel = setup_of(ja.model_with(fit.model, data)).rebuilt(last_year=given["years"][1])
    cut = setup_of(ja.model_with(ja.Model(**given), {k: v[:29] for k, v in data.items()}))
    point = dict(zip(fit.model.parameter_names, fit.x, strict=True))
    ours, theirs = (figures(each, point) for each in (peel, cut))
    # The peel's later states have a density too, which integrates to 1.
    for name in ("recruitment", "survival", *(f"fleets.{n}.fishing" for n in drawn.stock.fleets)):
        del ours[name], theirs[name]
    assert_alike(ours, theirs)


def test_the_loops_first_refit_gives_the_advice(number):
    fit = fitted(number)[1]
    procedures = {"it": {"rule": "forty-ten"}}
    found = ja.mse(fit, NO_NOISE | {"years": 3, "procedures": procedures}, progress=False)
    advised = briefly(fit, rules=["catch"], noise=False)["catch"][0, 0].item()
    assert found.summary["it"]["failed_fits"] == 0
    assert found.tables["runs"]["advised_catch"][0] == pytest.approx(advised, rel=1e-3)
