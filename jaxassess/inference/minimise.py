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


def _whitening(hessian: Array, gradient: Array, free: Array) -> Array:
    """W with W Wᵀ near the inverse Hessian, positive, and giving no step much above 1."""
    usable = (free[:, None] * free > 0) & jnp.isfinite(hessian)
    values, vectors = jnp.linalg.eigh(jnp.where(usable, hessian, jnp.diag(1 - free)))
    pull = jnp.abs(jnp.nan_to_num(free * gradient) @ vectors)
    return free[:, None] * vectors * jax.lax.rsqrt(jnp.maximum(jnp.abs(values), pull + 1e-9))


class _Descent(NamedTuple):
    """L-BFGS with backtracking, in z: a move of z moves x by `whiten` times it."""

    z: Array
    direction: Array
    slope: Array
    length: Array
    lbfgs: Any


def _lbfgs() -> Any:
    import optax  # slow to import, and not needed when the program comes from the cache

    return optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)


def _newton_step(point: Point, whiten: Array) -> _Descent:
    z, gradient = jnp.zeros_like(point.x), point.gradient @ whiten
    state = _lbfgs().init(z)._replace(updates=gradient, count=jnp.ones((), jnp.int32))
    length = jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(whiten @ gradient)))
    return _Descent(z, -gradient, -jnp.sum(gradient**2), length, state)


def _after_step(old: _Descent, best: Point, trial: Point, whiten: Array) -> tuple[_Descent, Array]:
    """The next step, and whether the trial is kept."""
    rise, promised = trial.value - best.value, old.length * old.slope
    z, gradient, state = old.z + old.length * old.direction, trial.gradient @ whiten, old.lbfgs
    # Near the mode the value is lost in rounding, and only the gradient can judge a step.
    level = rise <= 1e-12 * (1 + jnp.abs(best.value))
    flatter = jnp.sum(gradient**2) < jnp.sum(state.updates**2)
    keep = ((rise < 1e-4 * promised) | (level & flatter)) & jnp.all(jnp.isfinite(gradient))
    back = jnp.clip(jnp.nan_to_num(-promised / (2 * (rise - promised))), 0.1, 0.5)

    # A pair with negative curvature would spoil the memory, so it is made empty instead.
    convex = jnp.sum((z - state.params) * (gradient - state.updates)) > 0
    state = state._replace(
        params=jnp.where(convex, state.params, z),
        updates=jnp.where(convex, state.updates, gradient),
    )
    ascent, state = _lbfgs().update(gradient, state, z)
    reach = jnp.max(jnp.abs(whiten @ ascent))
    length = jnp.minimum(jnp.where(convex, 1.0, 2 * old.length), _LONGEST_STEP / reach)
    onward = _Descent(z, -ascent, -jnp.sum(gradient * ascent), length, state)
    return _choose(keep, onward, old._replace(length=old.length * back)), keep


class _Pass(NamedTuple):
    """One run of the inner loop: it either probes the Hessian or descends."""

    probing: Array
    central: Array
    limit: Array  # of evaluations
    free: Array
    tolerance: Array
    whiten: Array


def _run_pass(
    evaluate: Evaluate, task: _Pass, start: Point, order: Array, difference: float
) -> tuple[Point, Array, Array]:
    """The best point, differences of the gradient, and the number of evaluations.

    Probing and descending share the one call of `evaluate`, so that it is compiled only once.
    """
    size, sides = len(start.x), 1 + task.central

    def step(carry: tuple[Point, _Descent, Array, Array]) -> tuple[Point, _Descent, Array, Array]:
        best, descent, rows, count = carry
        # Probe 0 is the point itself; then each parameter in turn, up and perhaps down.
        which = order[jnp.maximum(count - 1, 0) // sides % size]
        sign = jnp.where(task.probing & (count > 0), 1.0 - 2 * ((count - 1) % sides), 0.0)
        x = best.x + jax.lax.cond(
            task.probing,
            lambda: sign * difference * (jnp.arange(size) == which),
            lambda: descent.length * (task.whiten @ descent.direction),
        )
        trial = Point(x, *evaluate(x, best.memory))
        descent, keep = jax.lax.cond(
            task.probing,
            lambda: (descent, count == 0),
            lambda: _after_step(descent, best, trial, task.whiten),
        )
        change = jnp.where(sign == 0, 0.0, sign * (trial.gradient - best.gradient))
        row = rows[which] + change / (difference * sides)
        rows = jax.lax.dynamic_update_index_in_dim(rows, row, which, 0)
        return _choose(keep, trial, best), descent, rows, count + 1

    def unfinished(carry: tuple[Point, _Descent, Array, Array]) -> Array:
        best, descent, _, count = carry
        steep = jnp.max(task.free * jnp.abs(best.gradient)) > task.tolerance
        return (count < task.limit) & (task.probing | (steep & (descent.length > 1e-7)))

    first = (start, _newton_step(start, task.whiten), jnp.zeros((size, size)), jnp.zeros((), int))
    best, _, rows, count = jax.lax.while_loop(unfinished, step, first)
    return best, (rows + rows.T) / 2, count


class _Progress(NamedTuple):
    point: Point
    hessian: Array
    passes: Array
    evaluations: Array
    settled: Array  # only the final Hessian is left to take
    done: Array


def minimise(
    evaluate: Evaluate, x: Array, plan: Plan, memory: Any = None, rough_hessian: Array | None = None
) -> tuple[Search, Any]:
    """A local minimum near `x`, and the memory there. Pure: it works under `jit` and `vmap`.

    `rough_hessian` is for costly objectives: it replaces the first round's probes, and the final
    Hessian is taken by forward rather than central differences.
    """
    size, last_phase, thrifty = len(x), len(plan.counts) - 1, rough_hessian is not None
    rank = jnp.sum((plan.order == jnp.arange(size)[:, None]) * jnp.arange(size), axis=1)

    def one_pass(old: _Progress) -> _Progress:
        round_, probing = old.passes // 2, old.passes % 2 == 0
        count = plan.counts[jnp.minimum(round_, last_phase)]
        free, final = 1.0 * (rank < count), count == plan.counts[-1]
        central, skipped = old.settled & (not thrifty), (old.passes == 0) & thrifty
        task = _Pass(
            probing=probing,
            central=central,
            limit=jnp.where(probing, 1 + ~skipped * count * (1 + central), 40 + count),
            free=free,
            tolerance=jnp.where(final, plan.tolerance, 0.05),
            whiten=jax.lax.cond(
                probing,
                lambda: old.hessian,  # unused
                lambda: _whitening(old.hessian, old.point.gradient, free),
            ),
        )
        end, probed, steps = _run_pass(
            evaluate, task, old.point, plan.order, 1e-4 if thrifty else 1e-5
        )
        before, after = (jnp.max(free * jnp.abs(point.gradient)) for point in (old.point, end))
        gained = old.point.value - end.value > 1e-9
        hopeful = (after > plan.tolerance) & (gained | (after < 0.3 * before))
        return _Progress(
            point=end,
            hessian=jnp.where(probing & ~skipped, probed, old.hessian),
            passes=old.passes + 1,
            evaluations=old.evaluations + steps,
            settled=~probing & ((final & ~hopeful) | (round_ >= _MOST_ROUNDS)),
            done=old.settled,
        )

    zero, no = jnp.zeros((), int), jnp.zeros((), bool)
    hessian = jnp.zeros((size, size)) if rough_hessian is None else rough_hessian
    start = _Progress(Point(x, jnp.zeros(()), jnp.zeros(size), memory), hessian, zero, zero, no, no)
    end = jax.lax.while_loop(lambda now: ~now.done, one_pass, start)
    return Search(*end.point[:3], end.hessian, end.evaluations), end.point.memory
