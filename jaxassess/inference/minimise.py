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
import numpy as np
from jax import Array

from jaxassess.inference import lbfgs
from jaxassess.inference.probes import Probes
from jaxassess.population.pytree import leaf, returned, select

# (x, memory) -> (value, gradient, memory). The memory warm-starts an inner solve, if there is one.
Evaluate = Callable[[Array, Any], tuple[Array, Array, Any]]

MEASURE, DESCEND, FINISH, DONE = range(4)
_MOST_ROUNDS = 30
_EARLY_TOLERANCE = 0.05
_STEPS_BEYOND_SIZE = 40  # a descent may take this many, and one for each free parameter
_APPROXIMATE_ROUNDS, _APPROXIMATE_STEPS = 4, (3, 4, 30, 30)


class SearchPlan(NamedTuple):
    order: Array  # of the parameters, as they are let go
    counts: Array  # how many of them are free in each round; the last holds from then on
    tolerance: Array  # on the largest gradient


class Approximation(NamedTuple):
    """A cheap stand-in for the Hessian. The first rounds use it, and are then short."""

    at: Callable[[Array, Any], tuple[Array, Any]]  # (x, memory) -> (Hessian, memory)
    finish_exactly: Array  # or else the last Hessian is a stand-in too


@returned
class Search(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    hessian: Array
    evaluations: Array


@returned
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


@returned
class Progress(NamedTuple):
    stage: Array
    round: Array
    point: _Point
    hessian: Array
    evaluations: Array

    @property
    def search(self) -> Search:
        return Search(*self.point[:3], self.hessian, self.evaluations)


class _Turn(NamedTuple):
    best: _Point
    descent: lbfgs.Descent
    hessian_rows: Array
    number: Array


def _round(plan: SearchPlan, number: Array) -> _Round:
    size, count = len(plan.order), plan.counts[jnp.minimum(number, len(plan.counts) - 1)]
    rank = jnp.sum((plan.order == jnp.arange(size)[:, None]) * jnp.arange(size), axis=1)
    frees_all = count == plan.counts[-1]
    tolerance = jnp.where(frees_all, plan.tolerance, _EARLY_TOLERANCE)
    return _Round(count, 1.0 * (rank < count), frees_all, tolerance)


def _run_stage(
    evaluate: Evaluate, now: Progress, round_: _Round, probes: Probes, most_steps: Array
) -> _Turn:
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
        descend_on = steep & (turn.number < most_steps) & ~turn.descent.has_stalled
        return jnp.where(descending, descend_on, turn.number < probes.total)

    descent = lbfgs.begin(now.point.gradient, whiten)
    skipped = 1 * (~descending & ~probes.from_scratch)
    first = _Turn(now.point, descent, jnp.zeros((size, size)), skipped)
    end = jax.lax.while_loop(unfinished, take_turn, first)
    return end._replace(number=end.number - skipped)


def _next_stage(now: Progress, round_: _Round, end: _Point) -> Array:
    """After a descent, another round follows while it could still gain something."""
    before, after = round_.steepness(now.point), round_.steepness(end)
    improved = (now.point.value - end.value > 1e-9) | (after < 0.3 * before)
    worth_another = ~round_.frees_all | ((after > round_.tolerance) & improved)
    after_descent = jnp.where(worth_another & (now.round < _MOST_ROUNDS), MEASURE, FINISH)
    return jnp.where(now.stage == DESCEND, after_descent, now.stage + 1)


def starting_at(x: Array, memory: Any = None, hessian: Array | None = None) -> Progress:
    zero, size = leaf(0, int), len(x)
    point = _Point(x, leaf(0.0), leaf(np.zeros(size)), memory)
    hessian = leaf(np.zeros((size, size))) if hessian is None else hessian
    return Progress(leaf(MEASURE, int), zero, point, hessian, zero)


def minimise(
    evaluate: Evaluate,
    x: Array,
    plan: SearchPlan,
    memory: Any = None,
    rough: Array | Approximation | None = None,
    measure_at_end: Array | None = None,
) -> tuple[Search, Any]:
    """A local minimum near `x`, and the memory there. Pure: it works under `jit` and `vmap`.

    `rough` is for costly objectives: the first Hessian, or a way to guess any. The Hessians that
    are then measured are by forward rather than central differences. With `measure_at_end` false,
    the Hessian that is returned is the last that was used.
    """
    first = starting_at(x, memory, None if isinstance(rough, Approximation) else rough)
    end = carried_on(evaluate, first, plan, rough=rough, measure_at_end=measure_at_end)
    return end.search, end.point.memory


def carried_on(
    evaluate: Evaluate,
    start: Progress,
    plan: SearchPlan,
    pause_at: Array | float = np.inf,
    rough: Array | Approximation | None = None,
    measure_at_end: Array | None = None,
) -> Progress:
    """To the end of the search, or of the stage that takes it to `pause_at` evaluations."""
    costly = rough is not None
    guess = rough if isinstance(rough, Approximation) else None

    def advance(now: Progress) -> Progress:
        round_, descends = _round(plan, now.round), now.stage == DESCEND
        most_steps = round_.size + _STEPS_BEYOND_SIZE
        is_rough = costly & (now.stage == MEASURE) & (now.round == 0)
        if measure_at_end is not None:
            is_rough |= (now.stage == FINISH) & ~measure_at_end
        if guess is not None:
            early = now.round < _APPROXIMATE_ROUNDS
            is_rough = jnp.where(now.stage == FINISH, ~guess.finish_exactly, early)
            most_steps = jnp.where(early, jnp.array(_APPROXIMATE_STEPS)[now.round], most_steps)
        probes = Probes(
            order=plan.order,
            parameters=jnp.where(is_rough, 0, round_.size),
            sides=jnp.where((now.stage == FINISH) & (not costly), 2, 1),
            difference=1e-4 if costly else 1e-5,
            from_scratch=(now.evaluations == 0) | (not costly),
        )
        end = _run_stage(evaluate, now, round_, probes, most_steps)
        point, hessian = end.best, now.hessian
        if guess is not None:
            hessian, kept = jax.lax.cond(
                descends, lambda: (hessian, point.memory), lambda: guess.at(point.x, point.memory)
            )
            point = point._replace(memory=kept)
        measured = (end.hessian_rows + end.hessian_rows.T) / 2
        return Progress(
            stage=_next_stage(now, round_, point),
            round=now.round + descends,
            point=point,
            hessian=jnp.where(descends | is_rough, hessian, measured),
            evaluations=now.evaluations + end.number,
        )

    def goes_on(now: Progress) -> Array:
        return (now.stage != DONE) & (now.evaluations < pause_at)

    return jax.lax.while_loop(goes_on, advance, start)
