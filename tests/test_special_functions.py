"""The functions that are written out for speed, against NumPy and SciPy."""

import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal, assert_array_max_ulp
from scipy import special

from jaxassess.model.data.log_gamma import log_gamma
from jaxassess.population.exponential import exp


def slope(function):
    return jax.vmap(jax.grad(function))


def test_exp_is_right_to_the_last_places():
    random = np.random.default_rng(0)
    x = np.concatenate([random.uniform(-700, 700, 50_000), random.normal(0, 1, 50_000), [0.0]])
    assert_array_max_ulp(np.asarray(exp(x)), np.exp(x), 3)
    assert_array_max_ulp(np.asarray(slope(jax.grad(exp))(x)), np.exp(x), 3)


def test_exp_at_the_ends_and_in_single_precision():
    x = np.array([-np.inf, -1e300, -746.0, 0.0, 710.0, 1e300, np.inf, np.nan])
    assert_array_equal(exp(x), [0, 0, 0, 1, np.inf, np.inf, np.inf, np.nan])
    assert exp(np.float32(1)).dtype == np.float32
    assert_allclose(exp(np.float32(1)), np.e, rtol=1e-6)


def test_log_gamma_and_its_derivatives():
    x = np.concatenate([np.logspace(-70, 70, 2000), np.linspace(0.01, 30, 2000)])
    assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-14, atol=2e-14)
    assert_allclose(slope(log_gamma)(x), special.digamma(x), rtol=1e-13, atol=2e-14)
    assert_allclose(slope(jax.grad(log_gamma))(x), special.polygamma(1, x), rtol=1e-12)
