"""Laplace's approximation over the states, with its exact gradient.

    L(θ) = f(θ, û) + ½ log det H - (k / 2) log 2π,    û = argmin f(θ, ·),  H = ∂²f/∂u² at û

d log det H = tr(H⁻¹ dH) needs H⁻¹ only where H is not zero, so every step is linear in the years.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.state_space import curvature
from jaxassess.inference.state_space.curvature import (
    GivenScalars,
    StatesByYear,
    to_blocks,
    to_years,
)
from jaxassess.linear_algebra import tridiagonal
from jaxassess.linear_algebra.tridiagonal import Factor, Tridiagonal
from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.model.problem import Problem
from jaxassess.population.pytree import select

_SETTLED = 1e-8  # the Newton decrement, in standard deviations
_SLOW = 0.3  # a step that leaves more than this share of the decrement calls for a new Hessian
_LONGEST_STEP = 3.0
_MOST_HESSIANS, _MOST_STEPS = 60, 40


class StateMode(NamedTuple):
    """A mode of the states, which also starts the search for the next."""

    states: StatesByYear
    factor: Factor  # of the Hessian there, or near there
    value: Array  # infinite if no minimum was found


def solve(problem: Problem, factor: Factor, right: Array) -> Array:
    """H⁻¹ times a [year, state, ...] array."""
    return to_years(problem, tridiagonal.solve(factor, to_blocks(problem, right)))


def cold_start(problem: Problem, states: StatesByYear) -> StateMode:
    """Its factor makes the first step fail, so that a Hessian is found."""
    blocks, size = to_blocks(problem, states).shape
    unknown = jnp.full((blocks, size, size), jnp.nan)
    return StateMode(states, Factor(unknown, unknown), jnp.zeros(()))


def _factorise_with_ridge(hessian: Tridiagonal) -> Factor:
    """Far from the mode the Hessian may not be positive, and is then made so."""
    unit = np.eye(hessian.diagonal.shape[1])

    def attempt(carry: tuple[Factor, Array]) -> tuple[Factor, Array]:
        raised = hessian._replace(diagonal=hessian.diagonal + carry[1] * unit)
        return tridiagonal.factorise(raised), jnp.maximum(4 * carry[1], 0.25)

    def failed(carry: tuple[Factor, Array]) -> Array:
        return ~jnp.isfinite(carry[0].half_log_determinant) & (carry[1] < 1e9)

    unknown = Factor(*[hessian.below * jnp.nan] * 2)
    return jax.lax.while_loop(failed, attempt, (unknown, jnp.zeros(())))[0]


class _Chord(NamedTuple):
    states: StatesByYear
    value: Array
    newton: StatesByYear
    length: Array
    decrement: Array
    is_slow: Array
    steps: Array


def _chord_steps(scalars_given: GivenScalars, start: StateMode, is_fresh: Array) -> _Chord:
    """Newton steps that all use one Hessian, for as long as that serves."""

    def step(old: _Chord) -> _Chord:
        states = old.states - old.length * old.newton
        value, gradient = jax.value_and_grad(curvature.density, 1)(scalars_given, states)
        newton = solve(scalars_given.problem, start.factor, gradient)
        decrement = jnp.sqrt(jnp.abs(jnp.sum(newton * gradient)))
        level = (value <= old.value + 1e-12 * jnp.abs(old.value)) & (decrement < old.decrement)
        keep = (old.steps == 0) | (((value < old.value - 1e-10) | level) & jnp.isfinite(decrement))
        length = jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(newton)))
        is_slow = ~(decrement <= _SLOW * old.decrement)
        kept = _Chord(states, value, newton, length, decrement, is_slow, old.steps)
        # A fresh Hessian's step is shortened until it gains; a stale one's is given up.
        refused = old._replace(length=old.length / 3, is_slow=~is_fresh | (old.steps > 20))
        return select(keep, kept, refused)._replace(steps=old.steps + 1)

    def unfinished(now: _Chord) -> Array:
        return ~(now.decrement <= _SETTLED) & ~now.is_slow & (now.steps < _MOST_STEPS)

    infinite, no, zero = jnp.array(jnp.inf), jnp.zeros((), bool), jnp.zeros((), int)
    first = _Chord(start.states, infinite, 0 * start.states, jnp.ones(()), infinite, no, zero)
    return jax.lax.while_loop(unfinished, step, first)


def inner_mode(scalars_given: GivenScalars, warm: StateMode) -> StateMode:
    """Newton's method on the states, reusing each Hessian while it serves."""

    def refresh(carry: tuple[StateMode, Array, Array]) -> tuple[StateMode, Array, Array]:
        inner, _, number = carry
        factor = jax.lax.cond(
            number > 0,
            lambda: _factorise_with_ridge(curvature.hessian(scalars_given, inner.states)),
            lambda: inner.factor,
        )
        end = _chord_steps(scalars_given, inner._replace(factor=factor), number > 0)
        # With a fresh Hessian, what is left at this size is rounding.
        settled = end.decrement <= jnp.where(number > 0, 100 * _SETTLED, _SETTLED)
        return StateMode(end.states, factor, end.value), settled, number + 1

    def unsettled(carry: tuple[StateMode, Array, Array]) -> Array:
        return ~carry[1] & (carry[2] < _MOST_HESSIANS) & jnp.isfinite(carry[0].value)

    start = (warm._replace(value=jnp.zeros(())), jnp.zeros((), bool), jnp.zeros((), int))
    inner, settled, _ = jax.lax.while_loop(unsettled, refresh, start)
    return inner._replace(value=jnp.where(settled, inner.value, jnp.inf))


def marginal(
    given: Callable[[Any], GivenScalars], outer: Any, inner: StateMode
) -> tuple[Array, Any, StateMode]:
    """L, its gradient in `outer`, and the mode with its own factor. `given` sets the scalars."""

    def density(outer: Any, states: StatesByYear) -> Array:
        return curvature.density(given(outer), states)

    def both(outer: Any, states: StatesByYear) -> tuple[Array, Tridiagonal]:
        scalars_given = given(outer)
        total = curvature.density(scalars_given, states) + curvature.gap_curvature(
            scalars_given, states
        )
        return total, curvature.hessian(scalars_given, states)

    problem = given(outer).problem
    (total, hessian), pull_back = jax.vjp(both, outer, inner.states)
    factor = tridiagonal.factorise(hessian)
    band = tridiagonal.inverse_band(factor)
    direct, through_states = pull_back((jnp.ones(()), Tridiagonal(band.diagonal / 2, band.below)))
    # û moves as -H⁻¹ ∂²f/∂u∂θ.
    response = solve(problem, factor, through_states)
    moved = jax.jvp(lambda at: jax.grad(density)(outer, at), (inner.states,), (response,))[1]
    value = total + factor.half_log_determinant - inner.states.size * HALF_LOG_2PI
    gradient = jax.tree.map(jnp.subtract, direct, moved)
    return (
        jnp.where(jnp.isfinite(value + inner.value), value, jnp.inf),
        gradient,
        inner._replace(factor=factor),
    )
