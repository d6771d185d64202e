"""Factors of small covariance matrices, in plain operations.

A call to LAPACK would split a compiled loop into separate kernels, and under `vmap` it can hang:
see `inference.lapack`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Square = Float[Array, "size size"]


@jax.custom_jvp
def whitening(covariance: Square) -> Square:
    """The lower triangular W that makes independent unit normals, each given those before it.

    It is the inverse of the Cholesky factor, and has NaN unless the matrix is positive definite.
    """
    at = np.arange(len(covariance))

    def clear(pivot: Array, work: Array) -> Array:
        """As each column is cleared, the matching column of the inverse takes its place."""
        row = work[pivot]
        multiples = jnp.where(at > pivot, work[:, pivot] / row[pivot], 0.0)
        return work - multiples[:, None] * (row + (at == pivot))

    work = jax.lax.fori_loop(0, len(covariance), clear, covariance)
    unit = jnp.where(at[:, None] > at, work, np.eye(len(covariance)))
    return unit * jax.lax.rsqrt(jnp.diag(work))[:, None]


@whitening.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = whitening(*primals)
    lower_half = jnp.asarray(np.tri(len(inverse)) - np.eye(len(inverse)) / 2)
    return inverse, -(lower_half * (inverse @ tangents[0] @ inverse.T)) @ inverse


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
