"""One step at a time of optax's L-BFGS with backtracking, in coordinates whitened by a Hessian.

It never evaluates anything: `next_move` says where to try, and `after_trial` takes the answer.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.linear_algebra import lapack
from jaxassess.population.pytree import select

_LONGEST_MOVE = 2.0  # in any one coordinate; they are logs and logits
_SHORTEST_LENGTH = 1e-7
_MEMORY = 12
_NOISE = 1e-7  # in a value that comes from an inner solve


class Descent(NamedTuple):
    """A move of z moves the parameters by the whitening matrix times it."""

    z: Array
    direction: Array
    slope: Array
    length: Array
    history: Any  # optax's state

    @property
    def has_stalled(self) -> Array:
        return ~(self.length > _SHORTEST_LENGTH)


def _optax() -> Any:
    import optax  # slow to import, and not needed when the program comes from the cache

    return optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)


def whitening(hessian: Array, gradient: Array, free: Array) -> Array:
    """W with W Wᵀ near the inverse Hessian, positive, and giving no step much above 1."""
    usable = (free[:, None] * free > 0) & jnp.isfinite(hessian)
    values, vectors = lapack.eigh(jnp.where(usable, hessian, jnp.diag(1 - free)))
    pull = jnp.abs(jnp.nan_to_num(free * gradient) @ vectors)
    return free[:, None] * vectors * jax.lax.rsqrt(jnp.maximum(jnp.abs(values), pull + 1e-9))


def begin(gradient: Array, whiten: Array) -> Descent:
    """The first step is Newton's."""
    z, whitened = jnp.zeros_like(gradient), gradient @ whiten
    history = _optax().init(z)._replace(updates=whitened, count=jnp.ones((), jnp.int32))
    length = jnp.minimum(1.0, _LONGEST_MOVE / jnp.max(jnp.abs(whiten @ whitened)))
    return Descent(z, -whitened, -jnp.sum(whitened**2), length, history)


def next_move(descent: Descent, whiten: Array) -> Array:
    return descent.length * (whiten @ descent.direction)


def _is_better(descent: Descent, value: Array, rise: Array, whitened: Array) -> Array:
    fell_enough = rise < 1e-4 * descent.length * descent.slope
    # Near the mode the value is lost in rounding, and only the gradient can judge a step.
    level = rise <= _NOISE + 1e-12 * jnp.abs(value)
    flatter = jnp.sum(whitened**2) < jnp.sum(descent.history.updates**2)
    return (fell_enough | (level & flatter)) & jnp.all(jnp.isfinite(whitened))


def _onward(descent: Descent, whitened: Array, whiten: Array) -> Descent:
    z, history = descent.z + descent.length * descent.direction, descent.history
    # A pair with negative curvature would spoil the history, so it is made empty instead.
    convex = jnp.sum((z - history.params) * (whitened - history.updates)) > 0
    history = history._replace(
        params=jnp.where(convex, history.params, z),
        updates=jnp.where(convex, history.updates, whitened),
    )
    ascent, history = _optax().update(whitened, history, z)
    longest = _LONGEST_MOVE / jnp.max(jnp.abs(whiten @ ascent))
    length = jnp.minimum(jnp.where(convex, 1.0, 2 * descent.length), longest)
    return Descent(z, -ascent, -jnp.sum(whitened * ascent), length, history)


def _backtrack(descent: Descent, rise: Array) -> Descent:
    """To the lowest point of the parabola through what is known."""
    promised = descent.length * descent.slope
    share = jnp.clip(jnp.nan_to_num(-promised / (2 * (rise - promised))), 0.1, 0.5)
    return descent._replace(length=descent.length * share)


def after_trial(
    descent: Descent, value: Array, trial_value: Array, trial_gradient: Array, whiten: Array
) -> tuple[Descent, Array]:
    """The descent from here, and whether the trial takes the place of the point at `value`."""
    rise, whitened = trial_value - value, trial_gradient @ whiten
    keep = _is_better(descent, value, rise, whitened)
    return select(keep, _onward(descent, whitened, whiten), _backtrack(descent, rise)), keep
