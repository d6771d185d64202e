"""The optimiser: optax's L-BFGS, restarted in coordinates whitened by the Hessian.

Each restart opens with a Newton step, so the same loop finds the basin and polishes the mode.
Every pass of the inner loop makes exactly one evaluation, whether the step is kept or not, so
lanes stay in step under `vmap`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.population.pytree import returned

# (x, memory) -> (value, gradient, memory). The memory warm-starts an inner solve, if there is one.
Evaluate = Callable[[Array, Any], tuple[Array, Array, Any]]

_LONGEST_STEP = 2.0  # in any one coordinate; they are logs and logits
_MEMORY = 12
_MOST_ROUNDS = 30


class Plan(NamedTuple):
    order: Array  # of the parameters, as they are let go
    counts: Array  # how many of them are free in each phase
    tolerance: Array  # on the largest gradient


class Point(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    memory: Any


@returned
class Search(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    hessian: Array
    evaluations: Array


def _choose(take: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(take, a, b), new, old)


def _curvature(
    evaluate: Evaluate, at: Point, order: Array, count: Array, central: Array, step: float
) -> tuple[Point, Array]:
    """`at` evaluated, and differences of the gradient along the first `count` of `order`."""
    size, sides = len(at.x), 1 + central

    def probe(k: Array, carry: tuple[Point, Array]) -> tuple[Point, Array]:
        base, rows = carry
        which = order[jnp.maximum(k, 0) // sides]
        sign = jnp.where(k < 0, 0.0, jnp.where(k % sides == 0, 1.0, -1.0))
        x = base.x + sign * step * (jnp.arange(size) == which)
        point = Point(x, *evaluate(x, base.memory))
        base = _choose(k < 0, point, base)
        row = rows[which] + sign * (point.gradient - base.gradient) / (step * sides)
        return base, jax.lax.dynamic_update_index_in_dim(rows, row, which, 0)

    base, rows = jax.lax.fori_loop(-1, count * sides, probe, (at, jnp.zeros((size, size))))
    return base, (rows + rows.T) / 2


def _whitening(hessian: Array, gradient: Array, free: Array) -> Array:
    """W with W Wᵀ near the inverse Hessian, positive, and giving no step much above 1."""
    usable = (free[:, None] * free > 0) & jnp.isfinite(hessian)
    values, vectors = jnp.linalg.eigh(jnp.where(usable, hessian, jnp.diag(1 - free)))
    pull = jnp.abs(jnp.nan_to_num(free * gradient) @ vectors)
    return free[:, None] * vectors * jax.lax.rsqrt(jnp.maximum(jnp.abs(values), pull + 1e-9))


class _Descent(NamedTuple):
    best: Point
    z: Array
    direction: Array
    slope: Array
    length: Array
    lbfgs: Any
    steps: Array


def _descend(
    evaluate: Evaluate, start: Point, whiten: Array, free: Array, tolerance: Array, budget: Array
) -> tuple[Point, Array]:
    import optax  # slow to import, and not needed when the program comes from the cache

    lbfgs = optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)

    def aim(point: Point, z: Array, state: Any, length: Array, steps: Array) -> _Descent:
        gradient = point.gradient @ whiten
        # A pair with negative curvature would spoil the memory, so it is made empty instead.
        convex = jnp.sum((z - state.params) * (gradient - state.updates)) > 0
        state = _choose(convex, state, state._replace(params=z, updates=gradient))
        ascent, state = lbfgs.update(gradient, state, z)
        reach = jnp.max(jnp.abs(whiten @ ascent))
        length = jnp.minimum(jnp.where(convex, 1.0, 2 * length), _LONGEST_STEP / reach)
        return _Descent(point, z, -ascent, -jnp.sum(gradient * ascent), length, state, steps)

    def step(old: _Descent) -> _Descent:
        move = old.length * old.direction
        x = old.best.x + whiten @ move
        trial = Point(x, *evaluate(x, old.best.memory))
        rise, promised = trial.value - old.best.value, old.length * old.slope
        # Near the mode the value is lost in rounding, and only the gradient can judge a step.
        level = rise <= 1e-12 * (1 + jnp.abs(old.best.value))
        flatter = jnp.sum((trial.gradient @ whiten) ** 2) < jnp.sum(
            (old.best.gradient @ whiten) ** 2
        )
        keep = ((rise < 1e-4 * promised) | (level & flatter)) & jnp.all(
            jnp.isfinite(trial.gradient)
        )
        back = jnp.clip(jnp.nan_to_num(-promised / (2 * (rise - promised))), 0.1, 0.5)
        shorter = old._replace(length=old.length * back, steps=old.steps + 1)
        return _choose(
            keep, aim(trial, old.z + move, old.lbfgs, old.length, old.steps + 1), shorter
        )

    def unfinished(now: _Descent) -> Array:
        steep = jnp.max(free * jnp.abs(now.best.gradient)) > tolerance
        return steep & (now.steps < budget) & (now.length > 1e-7)

    z, gradient = jnp.zeros_like(start.x), start.gradient @ whiten
    state = lbfgs.init(z)._replace(updates=gradient, count=jnp.ones((), jnp.int32))
    length = jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(whiten @ gradient)))
    first = _Descent(start, z, -gradient, -jnp.sum(gradient**2), length, state, jnp.zeros((), int))
    end = jax.lax.while_loop(unfinished, step, first)
    return end.best, end.steps


class _Round(NamedTuple):
    point: Point
    hessian: Array
    number: Array
    evaluations: Array
    settled: Array  # the next round only takes the final Hessian
    done: Array


def minimise(
    evaluate: Evaluate, x: Array, plan: Plan, memory: Any = None, difference: float = 1e-5
) -> tuple[Search, Any]:
    """A local minimum near `x`, and the memory there. Pure: it works under `jit` and `vmap`."""
    size, last_phase = len(x), len(plan.counts) - 1
    rank = jnp.sum((plan.order == jnp.arange(size)[:, None]) * jnp.arange(size), axis=1)

    def one_round(old: _Round) -> _Round:
        count = plan.counts[jnp.minimum(old.number, last_phase)]
        free, final = 1.0 * (rank < count), count == plan.counts[-1]
        start, hessian = _curvature(evaluate, old.point, plan.order, count, old.settled, difference)
        tolerance = jnp.where(final, plan.tolerance, 0.05)
        budget = jnp.where(old.settled, 0, 40 + count)
        whiten = _whitening(hessian, start.gradient, free)
        end, steps = _descend(evaluate, start, whiten, free, tolerance, budget)
        before, after = (jnp.max(free * jnp.abs(point.gradient)) for point in (start, end))
        gained = start.value - end.value > 1e-9
        hopeful = (after > tolerance) & (gained | (after < 0.3 * before))
        settled = (final & ~hopeful) | (old.number >= _MOST_ROUNDS)
        evaluations = old.evaluations + 1 + count * (1 + old.settled) + steps
        return _Round(end, hessian, old.number + 1, evaluations, settled, old.settled)

    zero, no = jnp.zeros((), int), jnp.zeros((), bool)
    point = Point(x, jnp.zeros(()), jnp.zeros(size), memory)
    start = _Round(point, jnp.zeros((size, size)), zero, zero, no, no)
    end = jax.lax.while_loop(lambda now: ~now.done, one_round, start)
    return Search(*end.point[:3], end.hessian, end.evaluations), end.point.memory
