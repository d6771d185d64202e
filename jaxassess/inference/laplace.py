"""The marginal likelihood, with deviations and estimated F integrated out by Laplace's method.

    L(θ) = f(θ, û) + ½ log det H - (k / 2) log 2π,    û = argmin f(θ, ·),  H = ∂²f/∂u² at û

Its gradient is exact: û moves as -H⁻¹ ∂²f/∂u∂θ, and d log det H = tr(H⁻¹ dH).

A profile adds to L what holding its quantity costs f, and leaves H as it is without the pin. That
is 0 at the mode, and bends as the standard errors do.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.minimise import Search, SearchPlan, minimise
from jaxassess.inference.programs import Program
from jaxassess.linear_algebra import lapack
from jaxassess.model.objective import negative_log_posterior
from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.model.parameters.table import VARIANCE
from jaxassess.model.problem import Problem
from jaxassess.model.setup import Setup
from jaxassess.population.pytree import leaf, row_of, select
from jaxassess.tables.table import Floats

Joint = Callable[[Array, Array], Array]  # of θ and u

_LANES = 64  # directions differentiated at once, which bounds memory
_MOST_HESSIANS, _MOST_CHORD_STEPS = 25, 30
_SETTLED = 1e-9  # the Newton decrement, in standard deviations
_TOLERANCE = 1e-5
_VARIANCE_CURVATURE = 20.0  # a first guess, for a log sd


class Inner(NamedTuple):
    """An inner mode, which also starts the next one."""

    theta: Array
    u: Array
    value: Array  # infinite if no minimum was found
    slope: Array  # ∂f/∂θ
    cholesky: Array  # of H
    cross: Array  # ∂²f/∂u∂θ


def joint_density(problem: Problem, theta: Array, u: Array) -> Array:
    return negative_log_posterior(problem, jnp.concatenate([theta, u]), theta=theta)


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


def _factorise(hessian: Array) -> tuple[Array, Array]:
    """A Cholesky factor, of H plus a ridge if H is not positive definite; and whether it is."""
    scale = jnp.diag(jnp.maximum(jnp.abs(jnp.diag(hessian)), 1.0))

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return lapack.cholesky(hessian + carry[1] * scale), jnp.maximum(10 * carry[1], 1e-3)

    def failed(carry: tuple[Array, Array]) -> Array:
        return ~jnp.isfinite(carry[0][-1, -1]) & (carry[1] < 1e4)

    factor, next_ridge = jax.lax.while_loop(failed, attempt, (hessian * jnp.nan, jnp.zeros(())))
    return factor, next_ridge <= 1e-3


class _Chord(NamedTuple):
    u: Array
    value: Array
    slope: Array
    newton: Array
    length: Array
    decrement: Array


def _chord_steps(joint: Joint, start: Inner) -> _Chord:
    """Newton steps on u that all use one Hessian."""
    root = lapack.inverse_of_lower(start.cholesky)

    def step(carry: tuple[_Chord, Array]) -> tuple[_Chord, Array]:
        old = carry[0]
        u = old.u - old.length * old.newton
        value, (slope, gradient) = jax.value_and_grad(joint, (0, 1))(start.theta, u)
        whitened = root @ gradient
        newton, decrement = whitened @ root, jnp.linalg.norm(whitened)
        level = (value <= old.value + 1e-12 * jnp.abs(old.value)) & (decrement < old.decrement)
        keep = ((value < old.value - 1e-10) | level) & jnp.isfinite(decrement)
        kept = _Chord(
            u, value, slope, newton, jnp.minimum(1.0, 2 / jnp.max(jnp.abs(newton))), decrement
        )
        refused = old._replace(length=old.length / 3)
        return select(keep, kept, refused), carry[1] + 1

    def unfinished(carry: tuple[_Chord, Array]) -> Array:
        return (carry[0].decrement > _SETTLED) & (carry[1] < _MOST_CHORD_STEPS + len(start.u) // 2)

    infinite = jnp.array(jnp.inf)
    first = _Chord(start.u, infinite, start.slope, jnp.zeros_like(start.u), jnp.ones(()), infinite)
    return jax.lax.while_loop(unfinished, step, (first, jnp.zeros((), int)))[0]


def inner_mode(joint: Joint, theta: Array, warm: Inner) -> Inner:
    """Newton's method on u, reusing each Hessian while it serves."""

    def refresh(carry: tuple[Inner, Array, Array]) -> tuple[Inner, Array, Array]:
        end = _chord_steps(joint, carry[0])
        cross, hessian = _over_directions(
            lambda along: jax.jvp(lambda u: jax.grad(joint, (0, 1))(theta, u), (end.u,), (along,))[
                1
            ],
            jnp.eye(len(end.u)),
        )
        cholesky, convex = _factorise(hessian)
        settled = convex & (end.decrement <= 100 * _SETTLED)
        return Inner(theta, end.u, end.value, end.slope, cholesky, cross), settled, carry[2] + 1

    def unsettled(carry: tuple[Inner, Array, Array]) -> Array:
        return ~carry[1] & (carry[2] < _MOST_HESSIANS) & jnp.isfinite(carry[0].value)

    drift = lapack.cholesky_solve(warm.cholesky, warm.cross @ (theta - warm.theta))
    guess = warm._replace(theta=theta, u=warm.u - jnp.clip(drift, -1.0, 1.0), value=jnp.zeros(()))
    inner, settled, _ = jax.lax.while_loop(
        unsettled, refresh, (guess, jnp.zeros((), bool), jnp.zeros((), int))
    )
    return inner._replace(value=jnp.where(settled, inner.value, jnp.inf))


def log_determinant_slopes(
    joint: Callable[[Any, Array], Array], outer: Any, inner: Inner
) -> tuple[Any, Array]:
    """∂(½ log det H) / ∂outer at a fixed u, and H⁻¹ times its derivative in u."""

    def bend(outer: Any, u: Array, along: Array) -> Array:
        def slope(u: Array) -> Array:
            return jax.jvp(lambda u: joint(outer, u), (u,), (along,))[1]

        return jax.jvp(slope, (u,), (along,))[1]

    # With H⁻¹ = Σ v vᵀ held fixed, tr(H⁻¹ H) is a sum of second derivatives along each v.
    directions = lapack.inverse_of_lower(inner.cholesky)
    traces = _over_directions(
        lambda along: jax.grad(bend, (0, 1))(outer, inner.u, along), directions
    )
    direct, through_u = jax.tree.map(lambda part: 0.5 * jnp.sum(part, axis=0), traces)
    return direct, (directions @ through_u) @ directions


def marginal(joint: Joint, inner: Inner) -> tuple[Array, Array]:
    """L and its gradient, at an inner mode."""
    value = inner.value + jnp.sum(jnp.log(jnp.diag(inner.cholesky))) - len(inner.u) * HALF_LOG_2PI
    direct, response = log_determinant_slopes(joint, inner.theta, inner)
    return value, inner.slope + direct - response @ inner.cross


def _pin_may_hold_effects(problem: Problem) -> Array:
    if (pin := problem.pin) is None:
        return jnp.zeros((), bool)
    return jnp.any(pin.choice[len(problem.layout.names) :] > 0)


def _marginal_with_pin(problem: Problem, theta: Array, warm: Inner) -> tuple[Array, Array, Inner]:
    """L plus the pin's cost. `warm` is two inner modes: without a pin on u, and with it."""
    twice = _pin_may_hold_effects(problem)

    def joint_for(which: Array | int) -> Joint:
        if (pin := problem.pin) is not None:
            pin = replace(pin, stiffness=jnp.where(twice & (which == 0), 0.0, pin.stiffness))
        return partial(joint_density, replace(problem, pin=pin))

    def solve(which: Array, both: Inner) -> Inner:  # in a loop, so that it is compiled once
        found = inner_mode(joint_for(which), theta, row_of(both, which))
        return jax.tree.map(lambda pair, new: pair.at[which].set(new), both, found)

    both = jax.lax.fori_loop(0, 1 + twice, solve, warm)
    free, held = row_of(both, 0), row_of(both, 1 * twice)
    value, gradient = marginal(joint_for(0), free)
    return (
        value + jnp.where(twice, held.value - free.value, 0.0),
        gradient + held.slope - free.slope,
        both,
    )


def cold_start(x: Array, outer: int) -> Inner:
    size = len(x) - outer
    return Inner(
        x[:outer],
        x[outer:],
        jnp.zeros(()),
        jnp.zeros(outer),
        10 * jnp.eye(size),
        jnp.zeros((size, outer)),
    )


def spare_directions(problem: Problem) -> Array:
    """How many entries of u the model does not use. Each has a unit normal with no constant."""
    spare = sum((p.active.size * p.columns - p.freedom for p in problem.processes), jnp.zeros(()))
    if problem.catches.estimated is not None:
        spare += sum(len(f.f_rows) for f in problem.fleets) - jnp.sum(problem.catches.estimated)
    return spare


def marginal_search(problem: Problem, x: Array, plan: SearchPlan, rough_hessian: Array) -> Search:
    """The mode of L. Its Hessian is the precision of (θ, u), which carries both uncertainties."""
    outer, evaluate = len(problem.layout.names), partial(_marginal_with_pin, problem)
    cold = jax.tree.map(lambda part: jnp.stack([part, part]), cold_start(x, outer))
    if outer:
        found, both = minimise(evaluate, x[:outer], plan, cold, rough_hessian)
    else:
        value, gradient, both = evaluate(x[:0], cold)
        found = Search(x[:0], value, gradient, rough_hessian, jnp.ones((), int))
    inner = row_of(both, 1 * _pin_may_hold_effects(problem))
    explained = inner.cross.T @ lapack.cholesky_solve(inner.cholesky, inner.cross)
    precision = jnp.block(
        [
            [found.hessian + explained, inner.cross.T],
            [inner.cross, inner.cholesky @ inner.cholesky.T],
        ]
    )
    value = found.value + spare_directions(problem) * HALF_LOG_2PI
    gradient = jnp.pad(found.gradient, (0, len(x) - outer))
    return Search(
        jnp.concatenate([inner.theta, inner.u]), value, gradient, precision, found.evaluations
    )


MARGINAL_SEARCH = Program(marginal_search, "Laplace's method")


def search(setup: Setup, x: Floats, joint_hessian: Floats) -> Callable[[], Search]:
    """The search from a joint mode at which the variances were held, compiled and ready to call."""
    outer = len(setup.scalars)
    active, held = setup.active[:outer], setup.phases[:outer] == VARIANCE
    whole = np.nan_to_num(joint_hessian) + 1e-6 * np.eye(len(x))
    cross = whole[outer:, :outer]
    rough = whole[:outer, :outer] - cross.T @ np.linalg.solve(whole[outer:, outer:], cross)
    rough = np.where(held[:, None] | held, _VARIANCE_CURVATURE * np.eye(outer), rough)
    order = leaf(np.argsort(~active, kind="stable"), int)
    plan = SearchPlan(order, leaf([active.sum()], int), leaf(_TOLERANCE))
    return MARGINAL_SEARCH.prepare(setup.problem, x, plan, rough)
