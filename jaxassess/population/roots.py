"""A bracketed scalar root, and a fixed point of a few numbers, with implicit derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_FIRST_TRIAL = 0.1
_GROWTH = 2.0
_MOST_STEPS = 80
_SETTLED = 1e-14
_MOST_WRITTEN_OUT = 8  # rows of an elimination; more take long to compile


class _Bracket(NamedTuple):
    low: Array
    low_value: Array
    high: Array
    high_value: Array
    has_root: Array  # whether a sign change has been seen
    trial: Array
    moved_low: Array
    steps: Array
    done: Array


def _search(function: Callable[[Array], Array], limit: Array) -> tuple[Array, Array]:
    """Walk up to the first sign change, then close in by the Anderson-Björck secant rule."""

    def step(old: _Bracket) -> _Bracket:
        value = function(old.trial)
        positive = value > 0
        shrink = 1 - value / jnp.where(positive, old.low_value, old.high_value)
        again = (positive == old.moved_low) & old.has_root
        shrink = jnp.where(again, jnp.where(shrink > 0, shrink, 0.5), 1.0)
        low = jnp.where(positive, old.trial, old.low)
        high = jnp.where(positive, old.high, old.trial)
        # XLA may work `value` out anew for each use, and at the root their signs can then differ.
        low_value = jnp.where(positive, jnp.abs(value), old.low_value * shrink)
        high_value = jnp.where(positive, old.high_value * shrink, -jnp.abs(value))
        has_root = old.has_root | ~positive
        secant = low + (high - low) * low_value / (low_value - high_value)
        inside = jnp.where(jnp.isfinite(secant), secant, (low + high) / 2)
        trial = jnp.where(has_root, inside, jnp.minimum(old.trial * _GROWTH, limit))
        done = jnp.abs(trial - old.trial) <= 1e-11 * trial
        return _Bracket(
            low, low_value, high, high_value, has_root, trial, positive, old.steps + 1, done
        )

    zero, one, no = jnp.zeros(()), jnp.ones(()), jnp.zeros((), bool)
    first = jnp.minimum(_FIRST_TRIAL, limit)
    start = _Bracket(zero, one, limit, one, no, first, no, jnp.zeros((), int), no)
    end = jax.lax.while_loop(lambda b: ~b.done & (b.steps < _MOST_STEPS), step, start)
    return end.trial, jnp.where(end.has_root, 1.0, 0.0)


def first_root(function: Callable[[Array], Array], limit: Array | float) -> Array:
    """The least x in (0, limit] where `function`, positive at 0, reaches zero; else `limit`."""
    limit = jnp.asarray(limit, float)

    def divide(linear: Callable[[Array], Array], right: Array) -> Array:
        slope = linear(jnp.ones(()))
        return right / jnp.where(slope == 0, 1.0, slope)

    bound = jax.lax.stop_gradient(limit)
    root, found = jax.lax.custom_root(
        function, bound, lambda given, top: _search(given, top), divide, has_aux=True
    )
    return jnp.where(found > 0, root, limit)


def _inverse(matrix: Array) -> Array:
    """As each column is cleared, the matching column of the inverse takes its place."""
    at = jnp.arange(len(matrix))

    def clear(row: Array, work: Array) -> Array:
        pivot = jnp.maximum(work[row, row], 1e-3)
        scaled = jnp.where(at == row, 1.0, work[row]) / pivot
        others = jnp.where(at == row, 0.0, work) - work[:, row, None] * scaled
        return jnp.where(at[:, None] == row, scaled, others)

    return jax.lax.fori_loop(0, len(matrix), clear, matrix)


def solve_linear(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan without pivots: there are few fleets, and a LAPACK call would split the scan."""
    size = len(right)
    if size == 1:
        return right / jnp.maximum(matrix[0], 1e-3)
    if size > _MOST_WRITTEN_OUT:
        return jnp.sum(_inverse(matrix) * right, axis=1)
    for row in range(size):
        pivot = jnp.maximum(matrix[row, row], 1e-3)
        factor = jnp.where(jnp.arange(size) == row, pivot - 1, matrix[:, row]) / pivot
        matrix, right = matrix - factor[:, None] * matrix[row], right - factor * right[row]
    return right


def fixed_point(improved: Callable[[Array], Array], start: Array, most: int) -> Array:
    """Where `improved` leaves a few positive numbers as they are. It must draw them together."""

    def settle(gap: Callable[[Array], Array], first: Array) -> Array:
        def one_pass(old: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            change = gap(old[0])
            return old[0] - change, jnp.any(jnp.abs(change) > _SETTLED * old[0]), old[2] + 1

        begun = (first, jnp.ones((), bool), jnp.zeros((), int))
        return jax.lax.while_loop(lambda now: now[1] & (now[2] < most), one_pass, begun)[0]

    def divide(linear: Callable[[Array], Array], right: Array) -> Array:
        return solve_linear(jax.vmap(linear, out_axes=1)(jnp.eye(len(right))), right)

    return jax.lax.custom_root(lambda x: x - improved(x), start, settle, divide)
