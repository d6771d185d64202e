"""The marginal likelihood, with deviations and estimated F integrated out by Laplace's method.

    L(θ) = f(θ, û) + ½ log det H - (k / 2) log 2π,    û = argmin f(θ, ·),  H = ∂²f/∂u² at û

Its gradient is exact: û moves as -H⁻¹ ∂²f/∂u∂θ, and d log det H = tr(H⁻¹ dH).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from jaxassess.inference.minimise import Plan, Search, minimise
from jaxassess.inference.programs import Program
from jaxassess.model.layout import Built
from jaxassess.model.objective import negative_log_posterior
from jaxassess.model.priors import HALF_LOG_2PI
from jaxassess.model.problem import Problem
from jaxassess.tables.table import Floats

Joint = Callable[[Array], Array]  # of the whole vector: θ, then u

_LANES = 64  # directions differentiated at once, which bounds memory
_MOST_HESSIANS, _MOST_CHORD_STEPS = 25, 30
_SETTLED = 1e-9  # the Newton decrement, in standard deviations
_TOLERANCE = 2e-6


class Inner(NamedTuple):
    """An inner mode, which also starts the next one."""

    x: Array
    cholesky: Array  # of H
    cross: Array  # ∂²f/∂u∂θ


def _over_directions(function: Callable[[Array], Any], directions: Array) -> Any:
    """`vmap` in equal batches. Padding directions are zero, and are cut from the result."""
    count = len(directions)
    batches = -(-count // _LANES)
    lanes = -(-count // batches)
    padded = jnp.pad(directions, ((0, batches * lanes - count), (0, 0)))
    results = jax.lax.map(jax.vmap(function), padded.reshape(batches, lanes, -1))
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], results)


def _factorise(hessian: Array) -> tuple[Array, Array]:
    """A Cholesky factor, of H plus a ridge if H is not positive definite; and whether it is."""
    scale = jnp.diag(jnp.maximum(jnp.abs(jnp.diag(hessian)), 1.0))

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.linalg.cholesky(hessian + carry[1] * scale), jnp.maximum(10 * carry[1], 1e-3)

    def failed(carry: tuple[Array, Array]) -> Array:
        return ~jnp.isfinite(carry[0][-1, -1]) & (carry[1] < 1e4)

    factor, next_ridge = jax.lax.while_loop(failed, attempt, (hessian * jnp.nan, jnp.zeros(())))
    return factor, next_ridge <= 1e-3


def inner_mode(joint: Joint, theta: Array, warm: Inner) -> tuple[Inner, Array]:
    """Newton's method on u, reusing each Hessian while it serves; and f there, or inf."""
    outer, size = len(theta), len(warm.x)

    def chord_steps(x: Array, cholesky: Array) -> tuple[Array, Array, Array]:
        def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            x, value, newton, length, decrement, count = carry
            trial = x.at[outer:].add(-length * newton)
            new_value, gradient = jax.value_and_grad(joint)(trial)
            new_newton = cho_solve((cholesky, True), gradient[outer:])
            new_decrement = jnp.sqrt(jnp.abs(new_newton @ gradient[outer:]))
            level = (new_value <= value + 1e-12 * jnp.abs(value)) & (new_decrement < decrement)
            keep = ((new_value < value - 1e-10) | level) & jnp.isfinite(new_decrement)
            kept = (
                trial,
                new_value,
                new_newton,
                jnp.minimum(1.0, 2 / jnp.max(jnp.abs(new_newton))),
                new_decrement,
            )
            refused = (x, value, newton, length / 3, decrement)
            return (*(jnp.where(keep, a, b) for a, b in zip(kept, refused, strict=True)), count + 1)

        infinite = jnp.array(jnp.inf)
        start = (x, infinite, jnp.zeros(size - outer), jnp.ones(()), infinite, jnp.zeros((), int))
        end = jax.lax.while_loop(
            lambda c: (c[4] > _SETTLED) & (c[5] < _MOST_CHORD_STEPS + size // 8), step, start
        )
        return end[0], end[1], end[4]

    def refresh(carry: tuple[Inner, Array, Array, Array]) -> tuple[Inner, Array, Array, Array]:
        x, value, decrement = chord_steps(carry[0].x, carry[0].cholesky)
        rows = _over_directions(
            lambda along: jax.jvp(jax.grad(joint), (x,), (along,))[1], jnp.eye(size)[outer:]
        )
        cholesky, convex = _factorise(rows[:, outer:])
        settled = convex & (decrement <= 100 * _SETTLED)
        return Inner(x, cholesky, rows[:, :outer]), value, settled, carry[3] + 1

    def unsettled(carry: tuple[Inner, Array, Array, Array]) -> Array:
        return ~carry[2] & (carry[3] < _MOST_HESSIANS) & jnp.isfinite(carry[1])

    drift = cho_solve((warm.cholesky, True), warm.cross @ (theta - warm.x[:outer]))
    guess = jnp.concatenate([theta, warm.x[outer:] - jnp.clip(drift, -1.0, 1.0)])
    start = (warm._replace(x=guess), jnp.zeros(()), jnp.zeros((), bool), jnp.zeros((), int))
    inner, value, settled, _ = jax.lax.while_loop(unsettled, refresh, start)
    return inner, jnp.where(settled, value, jnp.inf)


def log_determinant_gradient(
    joint: Callable[[Any, Array], Array], data: Any, inner: Inner
) -> tuple[Any, Array]:
    """d(½ log det H) / d(data, θ) as û follows, for a joint density `joint(data, x)`."""
    x, outer = inner.x, inner.cross.shape[1]
    unit = jnp.eye(len(x) - outer)
    directions = jnp.pad(solve_triangular(inner.cholesky, unit, lower=True), ((0, 0), (outer, 0)))

    def bend(data: Any, x: Array, along: Array) -> Array:
        def slope(x: Array) -> Array:
            return jax.jvp(lambda x: joint(data, x), (x,), (along,))[1]

        return jax.jvp(slope, (x,), (along,))[1]

    # With H⁻¹ = Σ v vᵀ held fixed, tr(H⁻¹ H) is a sum of second derivatives along each v.
    traces = _over_directions(lambda along: jax.grad(bend, (0, 1))(data, x, along), directions)
    data_trace, x_trace = jax.tree.map(lambda part: 0.5 * jnp.sum(part, axis=0), traces)
    response = cho_solve((inner.cholesky, True), x_trace[outer:])
    theta_gradient = x_trace[:outer] - response @ inner.cross
    if data is None:
        return None, theta_gradient
    along = jnp.pad(response, (outer, 0))
    moved = jax.jvp(lambda x: jax.grad(joint)(data, x), (x,), (along,))[1]
    return jax.tree.map(jnp.subtract, data_trace, moved), theta_gradient


def marginal(joint: Joint, theta: Array, warm: Inner) -> tuple[Array, Array, Inner]:
    """L and its gradient."""
    inner, value = inner_mode(joint, theta, warm)
    value += jnp.sum(jnp.log(jnp.diag(inner.cholesky))) - len(inner.cholesky) * HALF_LOG_2PI
    curvature = log_determinant_gradient(lambda _, x: joint(x), None, inner)[1]
    return value, jax.grad(joint)(inner.x)[: len(theta)] + curvature, inner


def cold_start(x: Array, outer: int) -> Inner:
    size = len(x) - outer
    return Inner(x, 10 * jnp.eye(size), jnp.zeros((size, outer)))


def spare_directions(problem: Problem) -> Array:
    """How many entries of u the model does not use. Each has a unit normal with no constant."""
    spare = sum((p.active.size * p.columns - p.freedom for p in problem.processes), jnp.zeros(()))
    if problem.catches.estimated is not None:
        spare += sum(len(f.f_years) for f in problem.fleets) - jnp.sum(problem.catches.estimated)
    return spare


def marginal_search(problem: Problem, x: Array, plan: Plan) -> Search:
    """The mode of L. Its Hessian is the precision of (θ, u), which carries both uncertainties."""
    outer = len(problem.scalars.lower)

    def evaluate(theta: Array, warm: Inner) -> tuple[Array, Array, Inner]:
        return marginal(lambda x: negative_log_posterior(problem, x), theta, warm)

    if outer:
        found, inner = minimise(evaluate, x[:outer], plan, cold_start(x, outer), difference=1e-4)
    else:
        value, gradient, inner = evaluate(x[:0], cold_start(x, 0))
        found = Search(x[:0], value, gradient, jnp.zeros((0, 0)), jnp.ones((), int))
    explained = inner.cross.T @ cho_solve((inner.cholesky, True), inner.cross)
    precision = jnp.block(
        [
            [found.hessian + explained, inner.cross.T],
            [inner.cross, inner.cholesky @ inner.cholesky.T],
        ]
    )
    value = found.value + spare_directions(problem) * HALF_LOG_2PI
    gradient = jnp.pad(found.gradient, (0, len(x) - outer))
    return Search(inner.x, value, gradient, precision, found.evaluations)


MARGINAL_SEARCH = Program(marginal_search)


def applies(problem: Problem) -> bool:
    return problem.marginal and bool(problem.processes or problem.catches.estimated is not None)


def search(built: Built, x: Floats) -> Search:
    active = built.active[: len(built.scalars)]
    plan: Any = (np.argsort(~active, kind="stable"), np.array([active.sum()]), np.array(_TOLERANCE))
    return MARGINAL_SEARCH(built.problem, x, Plan(*plan))
