import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxassess as ja
from jaxassess.inference.mixing import ess_and_rhat
from jaxassess.inference.posterior import vectors_of
from tests import stocks
from tests.oracle import Stock


@pytest.fixture(scope="module")
def priors_only():
    """No data and no catch, so the posterior is the prior, funnel and all."""
    changes = {
        "surveys": None,
        "fleets.trawl.ages": None,
        "fleets.trawl.catch": np.zeros(stocks.YEARS),
        "leading": {
            "msy": {"prior": "lognormal", "median": 100, "sd": 0.5},
            "fmsy": {"prior": "lognormal", "median": 0.5, "sd": 0.5},
        },
        "recruitment.sd": {"prior": "lognormal", "median": 0.3, "sd": 0.8},
    }
    return stocks.true_model().replace(changes)


@pytest.mark.slow
def test_with_no_data_the_posterior_is_the_prior_cut_at_fmax(priors_only):
    posterior = ja.sample(priors_only, progress=False)
    assert posterior.converged and not posterior.fit.converged  # the joint mode is the spike
    fmax, law = Stock(kappa=np.inf).msy()[1], stats.lognorm(0.5, scale=0.5)
    laws = {
        "msy": stats.lognorm(0.5, scale=100).cdf,
        "recruitment.sd": stats.lognorm(0.8, scale=0.3).cdf,
        "fmsy": lambda f: law.cdf(f) / law.cdf(fmax),
    }
    implied = ja.implied_priors(priors_only)
    for name, cdf in laws.items():
        assert stats.kstest(posterior.draws[name].values.ravel()[::3], cdf).pvalue > 0.001
        assert stats.kstest(implied.draws[name], cdf).pvalue > 0.001
    assert implied.summary["infeasible"] == pytest.approx(law.sf(fmax), abs=0.025)
    scaled = (
        posterior.draws["recruitment_deviations"].sel(year=2005) / posterior.draws["recruitment.sd"]
    )
    assert stats.kstest(scaled.values.ravel()[::3], "norm").pvalue > 0.001
    assert (
        stats.ks_2samp(
            implied.draws["final_depletion"], posterior.draws["final_depletion"].values.ravel()[::3]
        ).pvalue
        > 0.001
    )


@pytest.fixture(scope="module")
def small():
    leading = {
        "msy": {"prior": "lognormal", "median": 100, "sd": 0.3},
        "fmsy": {"prior": "lognormal", "median": 0.2, "sd": 0.3},
    }
    return stocks.true_model(f=0.1 * stocks.TWO_WAY).replace(
        {"leading": leading, "fleets.trawl.ages.sample_size": 20}
    )


@pytest.mark.slow
def test_simulation_based_calibration(small):
    from benchmarks.simulation_checks import calibration_ranks

    ranks = calibration_ranks(small, 60)
    assert all(stats.kstest(column, "uniform").pvalue > 0.005 for column in ranks.T)


@pytest.mark.slow
def test_seeds_repeat_and_vectorised_chains_agree(small):
    options = {"draws": 100, "warmup": 100, "chains": 2, "progress": False}
    first, again, other = (ja.sample(small, seed=seed, **options) for seed in (1, 1, 2))
    assert first.draws.equals(again.draws) and not first.draws.equals(other.draws)
    assert not first.converged and "Too few effective draws" in " ".join(first.warnings)
    vectorised = ja.sample(small, seed=1, vectorise=True, **options)
    assert_allclose(vectorised.draws["msy"], first.draws["msy"], rtol=1e-4)


def test_implied_priors_leave_out_what_a_flat_scale_would_decide():
    model = ja.load("namibian_hake").replace({"biology.natural_mortality": 0.21})
    implied = ja.implied_priors(model, draws=20_000)
    assert "msy" in implied.summary["held"] and "steepness" in repr(implied)
    assert not {"msy", "ssb0", "final_depletion"} & set(implied.draws)
    # Umsy is uniform, weighted by the density of the kappa that it implies.
    curve = implied.draws.drop_duplicates("fmsy").sort_values("fmsy")
    mass = np.cumsum(stats.lognorm(1, scale=10).pdf(curve["kappa"]) * np.gradient(curve["fmsy"]))
    levels = [0.1, 0.5, 0.9]
    expected = np.interp(levels, mass / mass[-1], curve["steepness"])
    assert_allclose(implied.draws["steepness"].quantile(levels), expected, rtol=0.04)


def test_a_sampler_that_drew_again_says_so(small, monkeypatch):
    from jaxassess.inference.chains import Chains

    run, spoilt = Chains.run, []

    def diverging_once(self, draws, target, adapt, advance):
        found = run(self, draws, target, adapt, advance)
        if not adapt and not spoilt:
            spoilt.append(found)
            found.diverging[0, :3] = True
        return found

    monkeypatch.setattr(Chains, "run", diverging_once)
    posterior = ja.sample(small, progress=False)
    assert posterior.converged
    assert "3 draws diverged, so all were thrown away" in repr(posterior)


def test_a_rare_divergence_is_taken_again_from_the_draw_before_it(small, monkeypatch):
    from jaxassess.inference.chains import SHORTER, Chains

    take, blocks = Chains._block, []

    def diverging_once(self, starts, chains, target, adapt):
        state, block = take(self, starts, chains, target, adapt)
        if not adapt:
            block.diverging[-1, 20] |= not blocks
            blocks.append((jax.tree.map(np.array, starts), jax.tree.map(np.array, block)))
        return state, block

    monkeypatch.setattr(Chains, "_block", diverging_once)
    posterior = ja.sample(small, progress=False)
    (_, first), (restart, again), (onward, _) = blocks[:3]
    assert np.array_equal(restart.z[-1], first.z[-1, 19])
    assert_allclose(again.step_size, SHORTER * first.step_size[-1, 0])
    assert np.array_equal(onward.z[-1], again.z[0, 29])
    kept = vectors_of(posterior).reshape(4, -1, len(posterior.fit.x))[-1, :50]
    assert np.array_equal(kept, np.vstack([first.x[-1, :20], again.x[0, :30]]))
    assert posterior.converged
    assert (posterior.sampler["retaken"], posterior.sampler["retries"]) == (1, 0)
    assert "1 of the draws diverged at first" in repr(posterior)


@pytest.mark.parametrize("shape", [(4, 1000), (2, 11), (3, 251)])
def test_ess_and_rhat_are_arvizs(shape):
    import arviz
    from scipy.signal import lfilter

    noise = np.random.default_rng(1).standard_normal((*shape, 8))
    for column, correlation in enumerate((0.0, 0.5, 0.99, -0.8, 0.9, -0.3)):
        noise[..., column] = lfilter([1], [1, -correlation], noise[..., column])
    noise[..., 6] = noise[..., 6].round()  # ties
    noise[0, :, 7] *= 3  # one chain is wider
    for ours, measure in zip(ess_and_rhat(noise), (arviz.ess, arviz.rhat), strict=True):
        theirs = [float(measure(each)) for each in np.moveaxis(noise, 2, 0)]
        assert ours == pytest.approx(theirs, rel=1e-9)
