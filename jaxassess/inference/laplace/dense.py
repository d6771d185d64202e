"""The joint density with a dense Hessian, for deviations and F that tie all years together."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.inference.laplace.marginal import Curvature, Given
from jaxassess.linear_algebra import lapack
from jaxassess.model.objective import negative_log_posterior
from jaxassess.model.problem import Problem

_LANES = 64  # directions differentiated at once, which bounds memory


def _over_directions(function: Callable[[Array], Any], directions: Array) -> Any:
    """`vmap` in equal batches. Padding directions are zero, and are cut from the result."""
    count = len(directions)
    batches = -(-count // _LANES)
    lanes = -(-count // batches)
    padded = jnp.pad(directions, ((0, batches * lanes - count), (0, 0)))
    results = jax.lax.map(jax.vmap(function), padded.reshape(batches, lanes, -1))
    return jax.tree.map(
        lambda part: part.reshape(batches * lanes, *part.shape[2:])[:count], results
    )


class Dense(NamedTuple):
    """A `Joint` whose factor is the inverse of H's Cholesky factor."""

    problem: Problem
    head: Array  # the part of the vector that holds the scalars

    @property
    def slow_step(self) -> float:
        return 0.7  # a Hessian costs as much as a step for each effect

    def density(self, u: Array) -> Array:
        return negative_log_posterior(
            self.problem, jnp.concatenate([self.head, u]), theta=self.head
        )

    def _hessian(self, u: Array) -> Array:
        slope = jax.grad(self.density)
        return _over_directions(lambda along: jax.jvp(slope, (u,), (along,))[1], jnp.eye(len(u)))

    def factor(self, u: Array) -> Array:
        hessian = self._hessian(u)
        scale = jnp.diag(jnp.maximum(jnp.abs(jnp.diag(hessian)), 1.0))

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return lapack.cholesky(hessian + carry[1] * scale), jnp.maximum(10 * carry[1], 1e-3)

        def failed(carry: tuple[Array, Array]) -> Array:
            return ~jnp.isfinite(carry[0][-1, -1]) & (carry[1] < 1e4)

        first = self.unknown_factor(u), jnp.zeros(())
        return lapack.inverse_of_lower(jax.lax.while_loop(failed, attempt, first)[0])

    def unknown_factor(self, u: Array) -> Array:
        return jnp.full((len(u), len(u)), jnp.nan)

    def solve(self, factor: Array, right: Array) -> Array:
        return factor.T @ (factor @ right)

    def curvature(self, given: Given, outer: Any, u: Array) -> Curvature:
        def bend(outer: Any, u: Array, along: Array) -> Array:
            def slope(u: Array) -> Array:
                return jax.jvp(given(outer).density, (u,), (along,))[1]

            return jax.jvp(slope, (u,), (along,))[1]

        # With H⁻¹ = Σ v vᵀ held fixed, tr(H⁻¹ H) is a sum of second derivatives along each v.
        factor = lapack.inverse_of_lower(lapack.cholesky(self._hessian(u)))
        traces = _over_directions(lambda along: jax.grad(bend, (0, 1))(outer, u, along), factor)
        slopes = jax.tree.map(lambda part: 0.5 * jnp.sum(part, axis=0), traces)
        return Curvature(-jnp.sum(jnp.log(jnp.diag(factor))), factor, slopes)


def spare_directions(problem: Problem) -> Array:
    """How many entries of u the model does not use. Each has a unit normal with no constant."""
    spare = sum((p.active.size * p.columns - p.freedom for p in problem.processes), jnp.zeros(()))
    if problem.catches.estimated is not None:
        spare += sum(len(f.f_rows) for f in problem.fleets) - jnp.sum(problem.catches.estimated)
    return spare


def whole_precision(of_scalars: Array, factor: Array, response: Array) -> Array:
    """Of the scalars and the effects together, which carries both uncertainties."""
    root = lapack.inverse_of_lower(factor).T
    moved = root @ jnp.hstack([-response, jnp.eye(len(root))])
    return moved.T @ moved + jnp.pad(of_scalars, (0, len(root)))
