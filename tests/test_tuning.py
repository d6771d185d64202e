"""Tuning a rule, against known optima and a grid."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import jaxassess as ja
from tests import stocks
from tests.oracle import Stock
from tests.unoptimised import one_off

QUIET = {"progress": False}


def test_the_best_constant_f_is_fmsy():
    settings = {
        "years": 100,
        "runs": 1,
        "periods": {"settled": [2110, 2119]},
        "procedures": {"it": {"estimator": "perfect", "rule": "constant-f"}},
        "tune": {"procedure": "it", "parameters": {"f": [0.01, 0.8]}},
    }
    found, (msy, fmsy) = ja.mse(stocks.true_model(), settings, **QUIET).summary, Stock().msy()
    assert found["tuning"]["parameters"]["f"] == pytest.approx(fmsy, rel=0.01)
    assert found["it tuned"]["final_catch"] == pytest.approx(msy, rel=1e-4)


@pytest.mark.slow
@one_off
def test_the_best_escapement_is_reeds():
    # The stock is fished, spawns and dies, and G(S) = 1.5 S / (1 + 0.005 S).
    model = ja.Model(
        years=[1, 5],
        ages=[1, 2],
        plus_group=False,
        harvest="discrete",
        biology={
            "natural_mortality": 1e-6,
            "weight": [1, 1e-9],
            "maturity": [1, 0],
            "spawning_time": 0.5,
        },
        recruitment={"sd": 0.04, "years": [2, 2]},
        leading={"r0": 100, "kappa": 1.5},
        fleets={"all": {"catch": np.full(5, 10.0), "selectivity": [1, 0]}},
    )

    def escapement(status, left):
        return jnp.maximum(status.biomass - left, 0)

    rule = {"form": escapement, "parameters": {"left": 20}}
    settings = {
        "years": 30,
        "runs": 200,
        "procedures": {"it": {"estimator": "perfect", "rule": rule}},
        "tune": {"procedure": "it", "parameters": {"left": [10, 90]}},
    }
    found = ja.mse(model, settings, **QUIET)
    assert found.summary["tuning"]["parameters"]["left"] == pytest.approx(44.949, rel=0.01)
    assert found.choices("long")["mean_catch"]["it tuned"] == pytest.approx(10.102, rel=0.01)


@pytest.mark.slow
@one_off
def test_under_a_limit_on_risk_it_matches_a_grid_with_a_tenth_of_the_runs(noisy, monkeypatch):
    from jaxassess.closed_loop import tuning

    ranges, trials, tune = {"f": [0.05, 0.6], "threshold": [0.11, 0.9]}, [], tuning.tune
    monkeypatch.setattr(tuning, "tune", lambda *given: trials.append(given) or tune(*given))
    rule = {"form": "forty-ten", "scales": "f"}
    settings = {
        "years": 20,
        "runs": 1000,
        "limit": 0.27,
        "procedures": {"it": {"estimator": "shortcut", "rule": rule}},
        "tune": {"procedure": "it", "parameters": ranges, "risk": 0.05, "runs": 300},
    }
    found = ja.mse(noisy, settings, **QUIET)
    steps, (given, _, trial, *_) = found.tables["tuning"], trials[0]
    at = tuning.scorer(given, None, trial)
    grid = itertools.product(*(np.linspace(*ends, 20) for ends in ranges.values()))
    catch, risk = np.array([at(np.array(values))[1] for values in grid]).T
    chosen = steps[steps["chosen"]].iloc[0]
    assert len(steps) == len(catch) / 10
    assert catch.max() > catch[risk <= 0.05].max()  # so the limit matters
    assert chosen["risk"] <= 0.05
    assert chosen["mean_catch"] >= catch[risk <= 0.05].max()
    # Both sets of runs have their Monte Carlo error.
    error = np.sqrt(0.05 * 0.95 * (1 / 300 + 1 / 1000))
    assert found.summary["tuning"]["risk_on_fresh_runs"] <= 0.05 + 2 * error


@pytest.mark.slow
def test_a_shortcut_is_calibrated_from_the_full_loop_which_then_checks_the_answer(noisy):
    settings = {
        "years": 6,
        "runs": 200,
        "procedures": {"full": {"rule": "forty-ten"}},
        "tune": {"procedure": "full", "parameters": {"f": [0.05, 0.6]}, "risk": 0.1, "steps": 15},
    }
    found = ja.mse(noisy, settings, **QUIET)
    runs = found.tables["runs"].query("procedure == 'full'")
    errors = np.log(runs["estimated_ssb"] / runs["ssb"])
    assert found.summary["tuning"]["shortcut"]["sd"] == pytest.approx(errors.std(), rel=0.3)
    assert found.summary["full tuned"]["fits"] == 1200
    # The shortcut alone would allow an F whose risk in the full loop is over 0.2.
    error = np.sqrt(0.1 * 0.9 * 2 / 200)
    assert found.summary["tuning"]["risk_on_fresh_runs"] == pytest.approx(0.1, abs=2 * error)
