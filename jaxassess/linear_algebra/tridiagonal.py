"""Symmetric block-tridiagonal matrices. Time and memory are linear in the number of blocks."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.population.pytree import returned

Blocks = Float[Array, "block size size"]
Vectors = Float[Array, "block size *case"]


@returned
class Tridiagonal(NamedTuple):
    diagonal: Blocks
    below: Blocks  # each block's coupling to the one before; the first is zero


@returned
class Factor(NamedTuple):
    """The Cholesky factor L, with its diagonal blocks inverted. NaN unless H is positive."""

    inverse: Blocks
    below: Blocks

    @property
    def half_log_determinant(self) -> Array:
        return -jnp.sum(jnp.log(jnp.diagonal(self.inverse, axis1=1, axis2=2)))


def _times(matrix: Array, other: Array) -> Array:
    return jnp.sum(matrix * other, axis=1) if other.ndim == 1 else matrix @ other


def product(left: Array, right: Array) -> Array:
    """XLA would fold a transpose into it, and then leave it unvectorised."""
    return jnp.matmul(*jax.lax.optimization_barrier((left, right)))


def factorise(matrix: Tridiagonal) -> Factor:
    def step(previous: tuple[Array, Array], blocks: Tridiagonal) -> tuple[Any, Factor]:
        pivot, inverse = previous
        below = product(blocks.below, inverse.T)
        # This is below belowᵀ, in a form that is blind to small errors in `ratio`. Those would
        # swamp the rest where a variance is near zero.
        ratio = product(below, inverse)
        taken = product(2 * blocks.below - product(ratio, pivot), ratio.T)
        pivot = blocks.diagonal - (taken + taken.T) / 2
        inverse = triangular.whitening_by_elimination(pivot)
        return (pivot, inverse), Factor(inverse, below)

    return jax.lax.scan(step, (jnp.zeros_like(matrix.below[0]),) * 2, matrix)[1]


def factorise_with_ridge(matrix: Tridiagonal) -> Factor:
    """A matrix that is not positive is first made so."""
    unit = jnp.eye(matrix.diagonal.shape[1])

    def attempt(carry: tuple[Factor, Array]) -> tuple[Factor, Array]:
        raised = matrix._replace(diagonal=matrix.diagonal + carry[1] * unit)
        return factorise(raised), jnp.maximum(4 * carry[1], 0.25)

    def failed(carry: tuple[Factor, Array]) -> Array:
        return ~jnp.isfinite(carry[0].half_log_determinant) & (carry[1] < 1e9)

    unknown = Factor(*[matrix.below * jnp.nan] * 2)
    return jax.lax.while_loop(failed, attempt, (unknown, jnp.zeros(())))[0]


def whiten(factor: Factor, right: Vectors) -> Vectors:
    """L⁻¹ times it."""

    def step(previous: Array, now: tuple[Factor, Array]) -> tuple[Array, Array]:
        found = _times(now[0].inverse, now[1] - _times(now[0].below, previous))
        return found, found

    return jax.lax.scan(step, jnp.zeros_like(right[0]), (factor, right))[1]


def colour(factor: Factor, right: Vectors) -> Vectors:
    """L⁻ᵀ times it, which gives unit normals the covariance H⁻¹."""

    def step(owed: Array, now: tuple[Factor, Array]) -> tuple[Array, Array]:
        found = _times(now[0].inverse.T, now[1] - owed)
        return _times(now[0].below.T, found), found

    return jax.lax.scan(step, jnp.zeros_like(right[0]), (factor, right), reverse=True)[1]


def solve(factor: Factor, right: Vectors) -> Vectors:
    return colour(factor, whiten(factor, right))


def inverse_band(factor: Factor) -> Tridiagonal:
    """The blocks of H⁻¹ where H has them (Takahashi's recursion)."""

    def step(later: tuple[Array, Array], now: Factor) -> tuple[tuple[Array, Array], Tridiagonal]:
        covariance, below = later
        gain = below @ now.inverse
        across = -covariance @ gain
        own = now.inverse.T @ now.inverse - gain.T @ across
        return (own, now.below), Tridiagonal(own, across)

    zero = jnp.zeros_like(factor.below[0])
    found = jax.lax.scan(step, (zero, zero), factor, reverse=True)[1]
    return found._replace(below=jnp.roll(found.below, 1, axis=0))
