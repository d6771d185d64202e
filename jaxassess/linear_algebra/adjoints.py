"""Functions of blocks with their gradients written out, which are twice as quick as JAX's own.

They have no forward mode, so they are for the sampler alone.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.linear_algebra import tridiagonal
from jaxassess.linear_algebra.tridiagonal import Blocks, Factor, Tridiagonal, product


def _factorised(matrix: Tridiagonal) -> tuple[Factor, tuple[Blocks, Factor]]:
    factor = tridiagonal.factorise(matrix)
    return factor, (matrix.below, factor)


def _pulled_back(kept: tuple[Blocks, Factor], slopes: Factor) -> tuple[Tridiagonal]:
    """The steps of `factorise`, undone from the last block to the first."""
    couplings, factor = kept
    lower_half = jnp.asarray(np.tri(couplings.shape[-1]) - np.eye(couplings.shape[-1]) / 2)

    def step(owed: Array, now: tuple[Array, Factor, Array, Factor]) -> tuple[Array, Tridiagonal]:
        coupling, (inverse, below), previous, slope = now
        inner = lower_half * product(slope.inverse + owed, inverse.T)
        of_diagonal = -product(product(inverse.T, inner), inverse)
        of_below = slope.below - product(of_diagonal + of_diagonal.T, below)
        return product(of_below.T, coupling), Tridiagonal(of_diagonal, product(of_below, previous))

    previous = jnp.roll(factor.inverse, 1, axis=0).at[0].set(0.0)
    blocks = (couplings, factor, previous, slopes)
    return (jax.lax.scan(step, jnp.zeros_like(couplings[0]), blocks, reverse=True)[1],)


factorise = jax.custom_vjp(tridiagonal.factorise)
factorise.defvjp(_factorised, _pulled_back)


@jax.custom_vjp
def gram(rows: Float[Array, "block size column"]) -> Blocks:
    """Each block times its transpose."""
    return jax.lax.map(lambda each: product(each, each.T), rows)


gram.defvjp(
    lambda rows: (gram(rows), rows),
    lambda rows, slope: (jax.lax.map(lambda pair: product(*pair), (slope + slope.mT, rows)),),
)
