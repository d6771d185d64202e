"""The LAPACK routines that we use, safe under `vmap`.

JAX 0.10 shares a batch of matrices among XLA's threads, and holds one of them while it waits.
As many batches at once as there are cores then wait for ever. So a CPU takes a matrix at a time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.scipy import linalg


def _unbatched(routine: Callable[..., Any], *arrays: Array) -> Any:
    return (sequential_vmap(routine) if jax.default_backend() == "cpu" else routine)(*arrays)


def cholesky(matrix: Array) -> Array:
    return _unbatched(jnp.linalg.cholesky, matrix)


def eigh(matrix: Array) -> tuple[Array, Array]:
    return _unbatched(lambda each: tuple(jnp.linalg.eigh(each)), matrix)


def inverse_of_lower(factor: Array) -> Array:
    return _unbatched(
        lambda each: linalg.solve_triangular(each, jnp.eye(len(each)), lower=True), factor
    )


def cholesky_solve(factor: Array, right: Array) -> Array:
    return _unbatched(lambda each, given: linalg.cho_solve((each, True), given), factor, right)
