"""Our factors against SciPy's; and no batch reaches LAPACK, where it could hang."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import jaxassess as ja
from jaxassess.inference import mode
from jaxassess.inference.laplace import dense, marginal
from jaxassess.linear_algebra import adjoints, lapack, triangular, tridiagonal
from jaxassess.model.assessment import setup_of
from tests import state_stocks, stocks

ROOTS = np.random.default_rng(0).standard_normal((3, 6, 9))
COVARIANCES = ROOTS @ ROOTS.transpose(0, 2, 1)
FACTORS, NORMALS = np.linalg.cholesky(COVARIANCES), ROOTS[:, :, 0]
both_ways = pytest.mark.parametrize(
    "whitening", [triangular.whitening, triangular.whitening_by_elimination]
)


@both_ways
def test_whitening_is_the_inverse_of_the_cholesky_factor(whitening):
    assert_allclose(jax.vmap(whitening)(COVARIANCES), np.linalg.inv(FACTORS), atol=1e-13)
    assert np.isnan(whitening(np.array([[1.0, 2.0], [2.0, 1.0]]))).any()


@both_ways
def test_its_derivative_is_that_of_finite_differences(whitening):
    at, along = COVARIANCES[:2]
    up, down = (np.linalg.inv(np.linalg.cholesky(at + h * along)) for h in (1e-6, -1e-6))
    slope = jax.jvp(whitening, (at,), (along,))[1]
    assert_allclose(slope, (up - down) / 2e-6, atol=1e-6)


def test_correlated_errors_are_the_factor_times_the_normals():
    whiten = np.linalg.inv(FACTORS)
    assert_allclose(triangular.correlated(whiten, NORMALS), (FACTORS @ NORMALS[..., None])[..., 0])
    assert_allclose(triangular.correlated(whiten[0], NORMALS), NORMALS @ FACTORS[0].T)


def test_the_gradients_that_are_written_out_are_those_of_finite_differences():
    random = np.random.default_rng(1)
    couplings = 0.1 * random.standard_normal(COVARIANCES.shape) * (np.arange(3) > 0)[:, None, None]
    weights = random.standard_normal((2, *COVARIANCES.shape))

    @jax.jit
    def summed(rows, below):
        factor = adjoints.factorise(tridiagonal.Tridiagonal(adjoints.gram(rows), below))
        return (weights[0] * factor.inverse + weights[1] * factor.below).sum()

    slopes = jax.grad(summed, (0, 1))(ROOTS, couplings)
    for moved, slope in enumerate(slopes):
        along = random.standard_normal(slope.shape)
        up, down = [ROOTS, couplings], [ROOTS, couplings]
        up[moved], down[moved] = up[moved] + 1e-6 * along, down[moved] - 1e-6 * along
        assert_allclose(np.sum(slope * along), (summed(*up) - summed(*down)) / 2e-6, rtol=1e-6)


def lapack_shapes(function, x):
    """Of the first argument of each call, when two points go through `function` at once."""
    text = jax.jit(jax.vmap(function)).lower(np.stack([x, x])).as_text()
    return re.findall(r"custom_call @lapack.* : \(tensor<([\dx]+)xf64>", text)


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_lapack_under_vmap(backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)  # a GPU takes the whole batch
    (shape,) = lapack_shapes(lapack.cholesky, COVARIANCES[0])
    assert shape == ("6x6" if backend == "cpu" else "2x6x6")
    solved = [linalg.solve(*pair) for pair in zip(COVARIANCES, NORMALS, strict=True)]
    assert_allclose(jax.vmap(lapack.cholesky)(COVARIANCES), FACTORS)
    assert_allclose(jax.vmap(lapack.eigh)(COVARIANCES)[0], np.linalg.eigvalsh(COVARIANCES))
    assert_allclose(jax.vmap(lapack.inverse_of_lower)(FACTORS), np.linalg.inv(FACTORS), atol=1e-13)
    assert_allclose(jax.vmap(lapack.cholesky_solve)(FACTORS, NORMALS), solved)


@pytest.mark.slow
def test_searches_in_lanes_give_lapack_one_matrix_at_a_time():
    setup = setup_of(stocks.noisy_model(1).replace({"fit.method": "laplace"}))
    problem, plan = jax.device_put((setup.problem, mode.plan(setup)))
    outer = len(problem.layout.names)

    def both(x):
        joint = dense.Dense(problem, x[:outer])
        inner = marginal.inner_mode(joint, marginal.start_at(joint, x[outer:]))
        found = marginal.marginal(lambda head: dense.Dense(problem, head), x[:outer], inner)
        return mode.joint_search(problem, x, plan, 0.0), found

    shapes = lapack_shapes(both, setup.starts[0])
    assert len(shapes) >= 4
    assert {shape.count("x") for shape in shapes} == {1}


def test_correlated_errors_and_walks_give_lapack_one_matrix_at_a_time():
    has = {name: choices[0] for name, choices in state_stocks.FEATURES.items()}
    model = state_stocks.draw(has | {"walks": "ar1", "errors": "steps"}, 0, years=8).model
    objective, x = ja.objective(model)
    assert {shape.count("x") for shape in lapack_shapes(jax.grad(objective), x)} == {1}
