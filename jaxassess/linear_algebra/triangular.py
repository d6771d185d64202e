"""Triangular factors of small covariance matrices."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.linear_algebra import lapack

Square = Float[Array, "size size"]


def _differentiable(inverse_cholesky: Callable[[Square], Square]) -> Callable[[Square], Square]:
    whole = jax.custom_jvp(inverse_cholesky)

    @whole.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        inverse = whole(*primals)
        lower_half = jnp.asarray(np.tri(len(inverse)) - np.eye(len(inverse)) / 2)
        return inverse, -(lower_half * (inverse @ tangents[0] @ inverse.T)) @ inverse

    return whole


@_differentiable
def whitening(covariance: Square) -> Square:
    """The lower triangular W that makes independent unit normals, each given those before it.

    It is the inverse of the Cholesky factor, and has NaN unless the matrix is positive definite.
    The call to LAPACK keeps a state-space search from being one huge kernel, which is no faster
    and takes three times as long to compile.
    """
    return lapack.inverse_of_lower(lapack.cholesky(covariance))


@_differentiable
def whitening_by_elimination(covariance: Square) -> Square:
    """The same in plain operations, for a loop that should stay one kernel."""
    at = np.arange(len(covariance))

    def clear(pivot: Array, work: Array) -> Array:
        """As each column is cleared, the matching column of the inverse takes its place."""
        row = work[pivot]
        multiples = jnp.where(at > pivot, work[:, pivot] / row[pivot], 0.0)
        return work - multiples[:, None] * (row + (at == pivot))

    work = jax.lax.fori_loop(0, len(covariance), clear, covariance)
    unit = jnp.where(at[:, None] > at, work, np.eye(len(covariance)))
    return unit * jax.lax.rsqrt(jnp.diag(work))[:, None]


def correlated(
    whiten: Float[Array, "*#case size size"], normals: Float[Array, "*case size"]
) -> Float[Array, "*case size"]:
    """The errors that `whiten` turns into these unit normals."""
    at, whiten, normals = np.arange(normals.shape[-1]), jnp.asarray(whiten), jnp.asarray(normals)

    def fill(index: Array, errors: Array) -> Array:
        row = whiten[..., index, :]
        found = (normals[..., index] - jnp.sum(row * errors, axis=-1)) / row[..., index]
        return jnp.where(at == index, found[..., None], errors)

    return jax.lax.fori_loop(0, len(at), fill, jnp.zeros_like(normals))
