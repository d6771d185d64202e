import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.inference.laplace import dense
from jaxassess.inference.laplace import marginal as laplace
from tests import stocks
from tests.oracle import Stock
from tests.stocks import FLAT, TWO_WAY, YEARS, values
from tests.unoptimised import one_off

QUIET = {"progress": False}


def test_exact_on_a_linear_gaussian_case():
    random = np.random.default_rng(0)
    design, y = random.normal(size=(12, 5)), random.normal(size=12)

    def joint(theta, u):
        density = jax.scipy.stats.norm.logpdf
        return (
            -density(y, theta[0] + design @ u, jnp.exp(theta[1])).sum()
            - density(u, 0, jnp.exp(theta[2])).sum()
        )

    def exact(theta):
        covariance = np.exp(2 * theta[1]) * np.eye(12) + np.exp(2 * theta[2]) * design @ design.T
        return -stats.multivariate_normal(np.full(12, theta[0]), covariance).logpdf(y)

    theta = np.array([0.3, -0.2, 0.4])

    class Linear(dense.Dense):
        def density(self, u):
            return joint(self.head, u)

    def marginal(theta):
        own = Linear(None, theta)
        inner = laplace.inner_mode(own, laplace.start_at(own, jnp.zeros(5)))
        return laplace.marginal(lambda at: Linear(None, at), theta, inner)[:2]

    value, gradient = jax.jit(marginal)(theta)
    assert value == pytest.approx(exact(theta), abs=1e-9)
    assert_allclose(
        gradient,
        [(exact(theta + h) - exact(theta - h)) / 2e-6 for h in 1e-6 * np.eye(3)],
        atol=1e-6,
    )


@pytest.fixture(scope="module")
def drifting():
    """A random walk in catchability is linear and Gaussian in the log index."""
    random = np.random.default_rng(3)
    exact = stocks.settings(Stock(), Stock().run(TWO_WAY))["surveys"]["autumn"]["index"]
    gaps = np.append(0, np.cumsum(random.normal(0, 0.2, YEARS - 1))) + random.normal(0, 0.15, YEARS)
    survey = {
        "index": exact * np.exp(gaps),
        "catchability": FLAT,
        "catchability_deviations": {"process": "random-walk", "sd": FLAT},
    }
    changes = {f"surveys.autumn.{key}": value for key, value in survey.items()}
    return gaps, stocks.true_model().replace(
        changes | {"fleets.trawl.ages": None, "fit.method": "laplace"}
    )


def walk_likelihood(gaps, log_q, log_sd):
    steps = np.arange(len(gaps))
    covariance = 0.15**2 * np.eye(len(gaps)) + np.exp(2 * log_sd) * np.minimum.outer(steps, steps)
    return -stats.multivariate_normal(np.full(len(gaps), log_q), covariance).logpdf(gaps)


def test_a_model_that_is_linear_gaussian_gives_the_exact_fit_aic_and_peels(drifting):
    gaps, model = drifting
    fit = ja.fit(model)
    best = optimize.minimize(
        lambda p: walk_likelihood(gaps, *p),
        [0, -1],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12},
    )
    assert (
        fit.converged
        and fit.objective == pytest.approx(best.fun, abs=1e-7)
        and fit.aic == pytest.approx(2 * best.fun + 4)
    )
    assert_allclose(
        values(fit, "surveys.autumn.catchability", "surveys.autumn.catchability_deviations.sd"),
        np.exp(best.x) * [1e-3, 1],
        rtol=1e-4,
    )
    peel = optimize.minimize(lambda p: walk_likelihood(gaps[:-2], *p), best.x)
    assert ja.retrospective(fit, peels=2, **QUIET).table["objective"][1] == pytest.approx(
        peel.fun, abs=1e-6
    )


@pytest.fixture(scope="module")
def marginal_hake():
    return ja.fit(ja.load("pacific_hake").replace({"fit.method": "laplace"}))


@pytest.mark.slow
def test_hake_matches_tmb(marginal_hake):
    """The figures are from benchmarks/tmb/hake.cpp, with the deviations as random effects."""
    names = ("msy", "fmsy", "natural_mortality", "steepness", "ssb0", "recruitment.sd")
    assert marginal_hake.converged
    # TMB also integrates the spare direction of the deviations, a unit normal with no constant.
    assert marginal_hake.objective == pytest.approx(803.452330 + 0.5 * np.log(2 * np.pi), abs=1e-4)
    assert_allclose(
        values(marginal_hake, *names),
        [0.280831, 0.327583, 0.276817, 0.518194, 4.40043, 0.976893],
        rtol=1e-3,
    )
    assert_allclose(
        [marginal_hake.estimates[n].se for n in names],
        [0.059220, 0.082975, 0.022512, 0.078763, 0.75577, 0.092829],
        rtol=0.01,
    )


@pytest.mark.slow
def test_profiles_and_self_tests_work_on_a_marginal_fit(marginal_hake):
    value, se = marginal_hake.estimates["natural_mortality"]
    table = ja.profile(
        marginal_hake, "natural_mortality", values=[value - se, value + se], **QUIET
    ).table
    assert table["converged"].all() and table["total"].mean() == pytest.approx(0.5, abs=0.02)
    value, se = marginal_hake.estimates["final_depletion"]
    table = ja.profile(
        marginal_hake, "final_depletion", values=[value - se, value, value + se], **QUIET
    ).table
    assert table["total"][1] == pytest.approx(0, abs=1e-6)
    assert table["total"][[0, 2]].mean() == pytest.approx(0.5, abs=0.1)
    assert_allclose(table[list(marginal_hake.components)].sum(axis=1), table["total"], atol=1e-9)
    assert ja.self_test(marginal_hake, replicates=4, **QUIET).summary["converged"] == 4


@pytest.mark.slow
@one_off
def test_influence_on_a_marginal_fit_agrees_with_refits(marginal_hake):
    found = (
        ja.influence(marginal_hake)
        .tables["influence_weights"]
        .set_index("data")
        .loc["fleets.fishery.ages"]
    )
    refits = ja.compare(
        [
            marginal_hake.model.replace({"fleets.fishery.ages.likelihood_weight": k})
            for k in (0.99, 1 / 0.99)
        ],
        **QUIET,
    ).table[found.index]
    assert_allclose(found, np.log(refits.iloc[1] / refits.iloc[0]) / (-2 * np.log(0.99)), rtol=0.02)
