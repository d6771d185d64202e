"""The bundled assessments against what was published."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxassess as ja
from benchmarks import published
from tests.stocks import FLAT, values

LEADING = ("msy", "fmsy", "natural_mortality", "steepness")


def assert_healthy(posterior):
    assert posterior.converged and posterior.sampler["divergences"] == 0
    assert posterior.sampler["max_rhat"] < 1.01


def test_hake_mode(hake):
    assert hake.converged and not hake.warnings and hake.max_gradient < 1e-7
    assert_allclose(values(hake, *LEADING), [0.266, 0.331, 0.273, 0.538], rtol=0.05)
    assert np.sqrt(np.mean((hake.timeseries["ssb"] / published.HAKE_SSB - 1) ** 2)) < 0.10
    assert hake.estimates["fleets.fishery.ages.sd"].value ** 2 == pytest.approx(1.85, abs=0.01)


def test_hake_from_widely_jittered_starts(hake):
    assert ja.jitter(hake, starts=20, sd=1.0, progress=False).summary["jitter"]["same_mode"] >= 19


def test_hake_posterior(hake_posterior):
    assert_healthy(hake_posterior)
    assert_allclose(
        [hake_posterior.estimates[name].median for name in LEADING],
        [0.304, 0.349, 0.287, 0.516],
        rtol=0.07,
    )
    sampler = hake_posterior.sampler
    assert sampler["min_ess"] > 1000 and sampler["min_ess"] / sampler["gradients"] >= 0.02


def test_hake_posterior_opens_in_arviz_with_named_axes(hake_posterior):
    import arviz

    data = hake_posterior.to_arviz()
    assert (
        data["posterior"]["ssb"].dims == ("chain", "draw", "year")
        and data["posterior"]["year"][-1] == 2010
    )
    assert data["posterior"]["final_numbers"]["age"].values.tolist() == list(range(1, 16))
    assert float(arviz.ess(data, var_names=["msy"])["msy"]) == pytest.approx(
        hake_posterior.estimates["msy"].ess
    )


def test_hake_advice(hake_posterior):
    advice = ja.advise(hake_posterior)
    assert advice.summary["abc"]["mode"] == pytest.approx(0.249148, rel=0.2)
    depletion = advice.decision_table.set_index(["option", "year"])["depletion_50"]
    assert_allclose(
        [depletion["catch 0.15", 2011], depletion["catch 0.4", 2011]], [0.35, 0.29], atol=0.06
    )


@pytest.mark.slow
def test_hake_2008_run_a_is_inside_the_published_intervals():
    posterior = ja.sample(ja.load("pacific_hake_2008"), progress=False)
    assert_healthy(posterior)
    assert 0.217 < posterior.estimates["msy"].median < 0.736
    assert 0.129 < posterior.estimates["fmsy"].median < 0.415


def test_lagged_model_samples():
    assert_healthy(ja.sample(ja.load("pacific_hake_lrgs"), progress=False))


@pytest.mark.slow
def test_namibian_hake_is_the_same_under_both_parameterisations():
    model = ja.load("namibian_hake")
    first, second = (
        ja.sample(each, progress=False)
        for each in (model, model.replace(published.NAMIBIAN_BY_BIOLOGY))
    )
    for posterior in (first, second):
        assert_healthy(posterior)
    for name in ("msy", "fmsy"):
        assert first.fit.estimates[name].value == pytest.approx(
            second.fit.estimates[name].value, rel=1e-6
        )
        assert (
            stats.ks_2samp(*(p.draws[name].values.ravel()[::4] for p in (first, second))).pvalue
            > 0.001
        )


@pytest.mark.slow
def test_a_posterior_pressed_against_fmax():
    posterior = ja.sample(
        ja.load("namibian_hake").replace({"priors": None, "leading.fmsy": FLAT}), progress=False
    )
    assert any("edge of the feasible region" in warning for warning in posterior.fit.warnings)
    assert_allclose(values(posterior.fit, "msy", "fmsy"), [280, 0.32], rtol=0.02)
    assert_healthy(posterior)
    assert posterior.estimates["steepness"].upper > 0.97 and posterior.draws["kappa"].min() > 1
