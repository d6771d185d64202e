import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.inference.fit_result import solution_of
from jaxassess.inference.programs import Program
from tests import stocks
from tests.oracle import Stock
from tests.stocks import FLAT, TWO_WAY, YEARS, values
from tests.unoptimised import one_off

NAMES = ("msy", "fmsy", "natural_mortality", "r0", "kappa")
HISTORIES = {
    "two-way trip": TWO_WAY,
    "fished down": np.linspace(0.05, 1.5, YEARS),
    "twenty years unfished": np.append(np.zeros(20), np.linspace(0.3, 1.0, 10)),
    "closed in the last year": np.append(TWO_WAY[:-1], 0),
}


def assert_recovers(model, stock, f):
    fit = ja.fit(model)
    assert fit.converged, fit.warnings
    # The fished-down stock's curvature is 1e9, so the last digit of x moves its gradient by 1e-6.
    rounding = np.max(np.abs(solution_of(fit).hessian) @ np.spacing(np.abs(fit.x)))
    assert fit.max_gradient < 1e-6 + rounding
    assert_allclose(values(fit, *NAMES), [*stock.msy(), 0.2, stock.r0, stock.kappa], rtol=1e-3)
    assert_allclose(fit.timeseries["ssb"], stock.run(f).ssb, rtol=1e-3)
    return fit


@pytest.mark.parametrize("r0", [0.005, 1000.0, 5e7])
@pytest.mark.parametrize("history", HISTORIES)
def test_recovers_noise_free_truth_with_no_starts_in_any_units(history, r0):
    stock, f = Stock(r0=r0), HISTORIES[history]
    fit = assert_recovers(stocks.noise_free_model(stock, f), stock, f)
    assert history != "fished down" or fit.estimates["final_depletion"].value < 0.03


def test_years_with_no_index_or_ages():
    given = stocks.settings(Stock(), Stock().run(TWO_WAY))
    given["surveys"]["autumn"]["index"][[0, 1, 2, 9, 29]] = np.nan
    given["fleets"]["trawl"]["ages"]["file"][10:20] = np.nan
    assert_recovers(ja.Model(**given).replace(stocks.ESTIMATED), Stock(), TWO_WAY)


@one_off
def test_knife_edge_selectivity_with_observed_zeros():
    stock = Stock(selectivity=1.0 * (np.arange(1, 9)[None] >= 3))
    model = stocks.noise_free_model(stock).replace(
        {"fleets.trawl.selectivity": {"form": "knife-edge", "age": 3}}
    )
    assert_recovers(model, stock, TWO_WAY)


@one_off
def test_catch_with_error_unknown_years_free_selectivity_and_initial_numbers():
    stock = Stock()
    history = stock.run(TWO_WAY, initial_f=[0.03])
    given = stocks.settings(stock, history, initial={"f": "first-year", "sd": 0.5})
    given["fleets"]["trawl"] |= {"unknown_catch_years": [2002], "catch_sd": 0.01}
    given["fleets"]["trawl"]["catch"] = np.where(
        np.arange(YEARS) == 12, np.nan, history.catch[:-1, 0]
    )
    free = [FLAT] * 7 + [stock.selectivity[0, -1]]
    changes = {
        "leading": {"r0": FLAT, "steepness": FLAT},
        "fleets.trawl.selectivity": free,
    }
    changes |= {
        "fleets.trawl.ages.sample_size": 1e6,
        "surveys.autumn.catchability": FLAT,
    }
    fit = ja.fit(ja.Model(**given).replace(changes))
    assert fit.converged
    assert_allclose(
        values(fit, "msy", "fmsy", "surveys.autumn.catchability"), [*stock.msy(), 1e-3], rtol=1e-3
    )
    assert_allclose(fit.timeseries["catch"][:-1], history.catch[:-1, 0], rtol=1e-3)


def test_steepness_one_ends_on_the_edge_and_says_so():
    stock = Stock(kappa=np.inf)
    falling = np.append(
        np.linspace(1, 1.15, 15), np.linspace(1.15, 1, 16)
    )  # recruits rise as the stock falls
    for history, tolerance in ((stock.run(TWO_WAY), 1e-3), (stock.run(TWO_WAY, falling), 0.2)):
        fit = ja.fit(ja.Model(**stocks.settings(stock, history)).replace(stocks.ESTIMATED))
        assert fit.converged and any(
            "edge of the feasible region" in warning for warning in fit.warnings
        )
        assert_allclose(values(fit, "msy", "fmsy", "steepness"), [*stock.msy(), 1], rtol=tolerance)


def test_a_bound_is_named():
    fit = ja.fit(stocks.noise_free_model().replace({"fleets.trawl.selectivity.a50.upper": 2.8}))
    assert fit.converged and "selectivity.a50 is at its upper bound (2.8)" in fit.warnings[0]
    assert fit.estimates["fleets.trawl.selectivity.a50"].se == 0 < fit.estimates["msy"].se


@pytest.mark.slow
@one_off
def test_parameters_that_the_data_cannot_identify_are_named():
    model = stocks.noise_free_model().replace(
        {
            "surveys.autumn.selectivity": {"form": "scaled", "pattern": [1.0] * 8, "scale": FLAT},
            "surveys.autumn.catchability": FLAT,
        }
    )
    fit = ja.fit(model)
    assert not fit.converged and np.isnan(fit.estimates["msy"].se)
    assert (
        "cannot identify surveys.autumn.catchability, surveys.autumn.selectivity.scale"
        in fit.warnings[0]
    )


def test_the_spike_at_no_variance_is_never_a_fit(hake):
    fit = ja.fit(hake.model.replace({"fleets.fishery.ages.likelihood_weight": 0.2}))
    assert not fit.converged and "collapsed to zero" in fit.warnings[0]


@pytest.mark.slow
@one_off
def test_derivatives_match_differences_at_zero_catch_and_at_f_of_two():
    f = TWO_WAY.copy()
    f[[0, 1, 12, -1]], f[20] = 0, 2
    model = stocks.noise_free_model(f=f)
    fit, (objective, _) = ja.fit(model), ja.objective(model)
    assert fit.timeseries["f"][20] == pytest.approx(2, rel=1e-6)
    gradient, x, steps = jax.jit(jax.grad(objective)), fit.x + 1e-3, 1e-6 * np.eye(len(fit.x))
    assert_allclose(
        gradient(x), [(objective(x + h) - objective(x - h)) / 2e-6 for h in steps], rtol=1e-5
    )
    hessian = jax.jit(jax.hessian(objective))
    assert_allclose(
        hessian(x), [(gradient(x + h) - gradient(x - h)) / 2e-6 for h in steps], rtol=1e-5
    )

    covariance = np.linalg.inv(hessian(fit.x))
    assert (
        objective(fit.x)
        == pytest.approx(fit.objective)
        == pytest.approx(sum(fit.components.values()))
    )
    assert fit.estimates["msy"].se == pytest.approx(
        np.exp(fit.x[0]) * np.sqrt(covariance[0, 0]), rel=1e-4
    )
    expected = covariance[0, 2] / np.sqrt(covariance[0, 0] * covariance[2, 2])
    assert fit.correlations["msy"]["natural_mortality"] == pytest.approx(expected, abs=1e-4)


def test_other_data_and_priors_compile_nothing(noisy):
    from jaxassess.inference.programs import Program

    before = Program.compilations
    other = ja.fit(
        stocks.noisy_model(2).replace({"leading.msy": {"prior": "gamma", "shape": 2, "rate": 0.02}})
    )
    assert Program.compilations == before and other.converged and other.objective != noisy.objective


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    from jaxassess.inference import compiler

    known = {"xla_backend_optimization_level": 1}
    monkeypatch.setattr(compiler, "_CPU_OPTIONS", known | {"xla_cpu_no_such_option": True})
    assert compiler.options.__wrapped__() == known


def test_compiling_ahead_leaves_nothing_for_the_sampler_or_the_advice():
    from jaxassess.advice.advise import compile_advice
    from jaxassess.inference.sample import compile_sampler

    model = ja.load("pacific_hake")
    compile_sampler(model, 2)
    compile_advice(fit := ja.fit(model), {})
    before = Program.compilations
    ja.advise(ja.sample(fit, chains=2, draws=50, warmup=50, progress=False))
    assert Program.compilations == before


def test_programs_are_let_go_before_the_process_runs_out_of_mappings(monkeypatch):
    from jaxassess.inference import programs

    first, second = programs.Program(jnp.sin), programs.Program(jnp.cos)
    monkeypatch.setattr(programs, "_PROGRAMS", [first, second])
    monkeypatch.setattr(programs.jax, "clear_caches", lambda: None)  # the other tests' stay
    first(0.5)
    monkeypatch.setattr(programs, "_MOST_MAPPINGS", 0.0)
    second(0.5)
    assert not any(first.compiled.values())
    assert first(0.5) == pytest.approx(np.sin(0.5))
