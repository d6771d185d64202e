"""The optimiser's iteration.

    repeat:  MEASURE the Hessian, then DESCEND by L-BFGS in the coordinates that it whitens
    FINISH by measuring the Hessian once more, with care

Early rounds free only some of the parameters. Each descent opens with a Newton step, so the same
loop finds the basin and polishes the mode. All stages share one loop with one evaluation a turn:
the objective is then compiled once, and lanes stay in step under `vmap`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.inference import lbfgs
from jaxassess.inference.probes import Probes
from jaxassess.population.pytree import returned, select

# (x, memory) -> (value, gradient, memory). The memory warm-starts an inner solve, if there is one.
Evaluate = Callable[[Array, Any], tuple[Array, Array, Any]]

MEASURE, DESCEND, FINISH, DONE = range(4)
_MOST_ROUNDS = 30
_EARLY_TOLERANCE = 0.05
_STEPS_BEYOND_SIZE = 40  # a descent may take this many, and one for each free parameter


class Plan(NamedTuple):
    order: Array  # of the parameters, as they are let go
    counts: Array  # how many of them are free in each round; the last holds from then on
    tolerance: Array  # on the largest gradient


@returned
class Search(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    hessian: Array
    evaluations: Array


class _Point(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    memory: Any


class _Round(NamedTuple):
    size: Array
    free: Array  # 1 for each of those parameters
    frees_all: Array
    tolerance: Array

    def steepness(self, point: _Point) -> Array:
        return jnp.max(self.free * jnp.abs(point.gradient))


class _Progress(NamedTuple):
    stage: Array
    round: Array
    point: _Point
    hessian: Array
    evaluations: Array


class _Turn(NamedTuple):
    best: _Point
    descent: lbfgs.Descent
    hessian_rows: Array
    number: Array


def _round(plan: Plan, number: Array) -> _Round:
    size, count = len(plan.order), plan.counts[jnp.minimum(number, len(plan.counts) - 1)]
    rank = jnp.sum((plan.order == jnp.arange(size)[:, None]) * jnp.arange(size), axis=1)
    frees_all = count == plan.counts[-1]
    tolerance = jnp.where(frees_all, plan.tolerance, _EARLY_TOLERANCE)
    return _Round(count, 1.0 * (rank < count), frees_all, tolerance)


def _run_stage(evaluate: Evaluate, now: _Progress, round_: _Round, probes: Probes) -> _Turn:
    descending, size = now.stage == DESCEND, len(now.point.x)
    whiten = jax.lax.cond(
        descending,
        lambda: lbfgs.whitening(now.hessian, now.point.gradient, round_.free),
        lambda: now.hessian,  # unused
    )

    def take_turn(turn: _Turn) -> _Turn:
        best, descent, rows, number = turn
        x = best.x + jax.lax.cond(
            descending, lambda: lbfgs.next_move(descent, whiten), lambda: probes.move(number)
        )
        trial = _Point(x, *evaluate(x, best.memory))
        descent, keep = jax.lax.cond(
            descending,
            lambda: lbfgs.after_trial(descent, best.value, trial.value, trial.gradient, whiten),
            lambda: (descent, number == 0),
        )
        rows = probes.record(rows, number, trial.gradient - best.gradient)
        return _Turn(select(keep, trial, best), descent, rows, number + 1)

    def unfinished(turn: _Turn) -> Array:
        steep = round_.steepness(turn.best) > round_.tolerance
        in_budget = turn.number < round_.size + _STEPS_BEYOND_SIZE
        descend_on = steep & in_budget & ~turn.descent.has_stalled
        return jnp.where(descending, descend_on, turn.number < probes.total)

    descent = lbfgs.begin(now.point.gradient, whiten)
    first = _Turn(now.point, descent, jnp.zeros((size, size)), jnp.zeros((), int))
    return jax.lax.while_loop(unfinished, take_turn, first)


def _next_stage(now: _Progress, round_: _Round, end: _Point) -> Array:
    """After a descent, another round follows while it could still gain something."""
    before, after = round_.steepness(now.point), round_.steepness(end)
    improved = (now.point.value - end.value > 1e-9) | (after < 0.3 * before)
    worth_another = ~round_.frees_all | ((after > round_.tolerance) & improved)
    after_descent = jnp.where(worth_another & (now.round < _MOST_ROUNDS), MEASURE, FINISH)
    return jnp.where(now.stage == DESCEND, after_descent, now.stage + 1)


def minimise(
    evaluate: Evaluate, x: Array, plan: Plan, memory: Any = None, rough_hessian: Array | None = None
) -> tuple[Search, Any]:
    """A local minimum near `x`, and the memory there. Pure: it works under `jit` and `vmap`.

    `rough_hessian` is for costly objectives: it saves measuring the first, and the last is taken by
    forward rather than central differences.
    """
    size, costly = len(x), rough_hessian is not None

    def advance(now: _Progress) -> _Progress:
        round_ = _round(plan, now.round)
        hessian_is_given = costly & (now.stage == MEASURE) & (now.round == 0)
        probes = Probes(
            order=plan.order,
            parameters=jnp.where(hessian_is_given, 0, round_.size),
            sides=jnp.where((now.stage == FINISH) & (not costly), 2, 1),
            difference=1e-4 if costly else 1e-5,
        )
        end = _run_stage(evaluate, now, round_, probes)
        descended, measured = now.stage == DESCEND, (end.hessian_rows + end.hessian_rows.T) / 2
        return _Progress(
            stage=_next_stage(now, round_, end.best),
            round=now.round + descended,
            point=end.best,
            hessian=jnp.where(descended | hessian_is_given, now.hessian, measured),
            evaluations=now.evaluations + end.number,
        )

    zero, point = jnp.zeros((), int), _Point(x, jnp.zeros(()), jnp.zeros(size), memory)
    hessian = jnp.zeros((size, size)) if rough_hessian is None else rough_hessian
    start = _Progress(zero + MEASURE, zero, point, hessian, zero)
    end = jax.lax.while_loop(lambda now: now.stage != DONE, advance, start)
    return Search(*end.point[:3], end.hessian, end.evaluations), end.point.memory
