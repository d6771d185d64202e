"""The marginal likelihood by Laplace's method, with its exact gradient.

    L(θ) = f(θ, û) + ½ log det H - (k / 2) log 2π,    û = argmin f(θ, ·),  H = ∂²f/∂u² at û

û moves as -H⁻¹ ∂²f/∂u∂θ, and d log det H = tr(H⁻¹ dH). How H is held is up to the `Joint`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.population.pytree import select

_SETTLED = 1e-8  # the Newton decrement, in standard deviations
_LONGEST_STEP = 3.0
_MOST_HESSIANS, _MOST_STEPS = 60, 40


class Curvature(NamedTuple):
    half_log_determinant: Array  # NaN unless H is positive
    factor: Any
    slopes: tuple[Any, Array]  # of the first: in what sets the scalars, and in u


class Joint(Protocol):
    """f, as a function of the random effects, for given scalars."""

    @property
    def slow_step(self) -> float:
        """A step that leaves more than this share of the decrement calls for a new Hessian."""

    def density(self, u: Array) -> Array: ...

    def factor(self, u: Array) -> Any:
        """Of H; far from the mode, of H with a ridge that makes it positive."""

    def unknown_factor(self, u: Array) -> Any:
        """Of NaNs."""

    def solve(self, factor: Any, right: Array) -> Array:
        """H⁻¹ times an array like u, perhaps with one more axis."""

    def curvature(self, given: "Given", outer: Any, u: Array) -> Curvature: ...


Given = Callable[[Any], Joint]  # of the scalars, or of anything else that f depends on


class InnerMode(NamedTuple):
    """A mode of the random effects, which also starts the search for the next."""

    u: Array
    factor: Any  # of the Hessian there, or near there
    value: Array  # infinite if no minimum was found
    gradient: Array  # the little that is left of it


def start_at(joint: Joint, u: Array, factor: Any = None) -> InnerMode:
    """With no `factor`, the first step fails, so that a Hessian is found."""
    return InnerMode(u, joint.unknown_factor(u) if factor is None else factor, jnp.zeros(()), 0 * u)


class _Chord(NamedTuple):
    mode: InnerMode
    newton: Array
    length: Array
    decrement: Array
    is_slow: Array
    steps: Array


def _chord_steps(joint: Joint, start: InnerMode, is_fresh: Array) -> _Chord:
    """Newton steps that all use one Hessian, for as long as that serves."""

    def step(old: _Chord) -> _Chord:
        u, before = old.mode.u - old.length * old.newton, old.mode.value
        value, gradient = jax.value_and_grad(joint.density)(u)
        newton = joint.solve(start.factor, gradient)
        decrement = jnp.sqrt(jnp.abs(jnp.sum(newton * gradient)))
        level = (value <= before + 1e-12 * jnp.abs(before)) & (decrement < old.decrement)
        keep = (old.steps == 0) | (((value < before - 1e-10) | level) & jnp.isfinite(decrement))
        length = jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(newton)))
        is_slow = ~(decrement <= joint.slow_step * old.decrement)
        mode = InnerMode(u, None, value, gradient)
        kept = _Chord(mode, newton, length, decrement, is_slow, old.steps)
        # A fresh Hessian's step is shortened until it gains; a stale one's is given up.
        refused = old._replace(length=old.length / 3, is_slow=~is_fresh | (old.steps > 20))
        return select(keep, kept, refused)._replace(steps=old.steps + 1)

    def unfinished(now: _Chord) -> Array:
        return ~(now.decrement <= _SETTLED) & ~now.is_slow & (now.steps < _MOST_STEPS)

    infinite, no, zero = jnp.array(jnp.inf), jnp.zeros((), bool), jnp.zeros((), int)
    mode = start._replace(factor=None, value=infinite)
    return jax.lax.while_loop(
        unfinished, step, _Chord(mode, 0 * start.u, jnp.ones(()), infinite, no, zero)
    )


def inner_mode(joint: Joint, warm: InnerMode) -> InnerMode:
    """Newton's method on the random effects, reusing each Hessian while it serves."""

    def refresh(carry: tuple[InnerMode, Array, Array]) -> tuple[InnerMode, Array, Array]:
        inner, _, number = carry
        factor = jax.lax.cond(number > 0, lambda: joint.factor(inner.u), lambda: inner.factor)
        end = _chord_steps(joint, inner._replace(factor=factor), number > 0)
        # With a fresh Hessian, what is left at this size is rounding.
        settled = end.decrement <= jnp.where(number > 0, 100 * _SETTLED, _SETTLED)
        return end.mode._replace(factor=factor), settled, number + 1

    def unsettled(carry: tuple[InnerMode, Array, Array]) -> Array:
        return ~carry[1] & (carry[2] < _MOST_HESSIANS) & jnp.isfinite(carry[0].value)

    start = (warm._replace(value=jnp.zeros(())), jnp.zeros((), bool), jnp.zeros((), int))
    inner, settled, _ = jax.lax.while_loop(unsettled, refresh, start)
    return inner._replace(value=jnp.where(settled, inner.value, jnp.inf))


def marginal(given: Given, outer: Any, inner: InnerMode) -> tuple[Array, Any, InnerMode]:
    """L, its gradient in `outer`, and the mode with its own factor."""

    def slope(u: Array) -> Any:
        return jax.grad(lambda at: given(at).density(u))(outer)

    joint = given(outer)
    half_log_determinant, factor, (direct, through_u) = joint.curvature(given, outer, inner.u)
    response = joint.solve(factor, through_u + inner.gradient)
    own, moved = jax.jvp(slope, (inner.u,), (response,))
    value = inner.value + half_log_determinant - inner.u.size * HALF_LOG_2PI
    return (
        jnp.where(jnp.isfinite(value), value, jnp.inf),
        jax.tree.map(lambda a, b, c: a + b - c, own, direct, moved),
        inner._replace(factor=factor),
    )
