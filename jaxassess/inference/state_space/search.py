"""The search for the mode of a state-space model's marginal likelihood."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.inference.minimise import Approximation, Search, SearchPlan, minimise
from jaxassess.inference.programs import Program
from jaxassess.inference.state_space import curvature, marginal
from jaxassess.inference.state_space.curvature import GivenScalars, given_scalars
from jaxassess.inference.state_space.marginal import StateMode
from jaxassess.linear_algebra.tridiagonal import Factor
from jaxassess.model.parameters.table import VARIANCE
from jaxassess.model.problem import Problem
from jaxassess.model.setup import Setup
from jaxassess.population.pytree import leaf, returned
from jaxassess.tables.table import Floats

_TOLERANCE = 1e-5
_MOST_RESETS, _SAME_SELECTIVITY = 12, 1e-4


@returned
class StateSpread(NamedTuple):
    """How uncertain the states are."""

    factor: Factor  # of their precision, given the scalars
    response: Float[Array, "year state scalar"]  # how their mode moves with each scalar


class _Memory(NamedTuple):
    free: StateMode
    pinned: StateMode | None  # where a profile holds something that depends on the states
    response: Array


def _pins_states(problem: Problem) -> bool:
    return problem.pin is not None and any(n.startswith("final_") for n in problem.pin.derived)


def state_search(
    problem: Problem, x: Array, plan: SearchPlan, is_variance: Array, exact_hessian: Array
) -> tuple[Search, StateSpread]:
    """The mode of L, with its Hessian in the estimated scalars. Pure, like `joint_search`.

    A profile adds to L what holding its quantity costs f, as with the dense approximation.
    """
    (head, states), count = curvature.split(problem, x), len(problem.layout.names)
    free = replace(problem, pin=None) if _pins_states(problem) else problem

    def given(theta: Array, problem: Problem = free) -> GivenScalars:
        return given_scalars(problem, jnp.concatenate([theta, head[count:]]))

    def slopes(theta: Array, at: Array, problem: Problem = free) -> tuple[Array, Array]:
        return jax.grad(lambda *both: curvature.density(given(both[0], problem), both[1]), (0, 1))(
            theta, at
        )

    def evaluate(theta: Array, warm: _Memory) -> tuple[Array, Array, _Memory]:
        # The scalars_given is most of the code, so it is worked out and differentiated just once.
        parts, to_scalars = jax.vjp(lambda theta: given(theta)[1:], theta)
        inner = marginal.inner_mode(GivenScalars(free, *parts), warm.free)
        value, in_parts, inner = marginal.marginal(lambda at: GivenScalars(free, *at), parts, inner)
        (gradient,) = to_scalars(in_parts)
        if warm.pinned is None:
            return value, gradient, warm._replace(free=inner)
        held = marginal.inner_mode(given(theta, problem), warm.pinned)
        gradient += slopes(theta, held.states, problem)[0] - slopes(theta, inner.states)[0]
        return value + held.value - inner.value, gradient, warm._replace(free=inner, pinned=held)

    def information(theta: Array, now: _Memory) -> tuple[Array, _Memory]:
        """Near L's Hessian, for the price of one evaluation.

        For most scalars that is f's, less what the states can take up. For variances it is the
        average information of Gilmour, Thompson and Cullis (1995), in which they take up half.
        """
        inner = now.pinned or now.free
        own, cross = jax.jacfwd(lambda theta: slopes(theta, inner.states, problem))(theta)
        response = -marginal.solve(problem, inner.factor, cross)
        taken_up = -jnp.tensordot(cross, response, ((0, 1), (0, 1)))
        alike = is_variance[:, None] == is_variance
        rough = alike * (own - jnp.where(is_variance, 0.5, 1.0) * taken_up)
        return rough, now._replace(response=response)

    cold = marginal.cold_start(problem, states)
    memory = _Memory(cold, cold if free is not problem else None, jnp.zeros((*states.shape, count)))
    if count:
        approximation = Approximation(information, exact_hessian)
        found, memory = minimise(evaluate, head[:count], plan, memory, approximation)
    else:
        value, gradient, memory = evaluate(x[:0], memory)
        found = Search(x[:0], value, gradient, jnp.zeros((0, 0)), jnp.ones((), int))
    inner = memory.pinned or memory.free
    whole = jnp.concatenate([found.x, head[count:], inner.states.ravel()])
    return found._replace(x=whole), StateSpread(inner.factor, memory.response)


STATE_SEARCH = Program(state_search, "the search", many_kernels=True)


def plan(setup: Setup, moving: np.ndarray) -> SearchPlan:
    free = moving[: len(setup.scalars)]
    return SearchPlan(
        leaf(np.argsort(~free, kind="stable"), int), leaf([free.sum()], int), leaf(_TOLERANCE)
    )


def arguments(
    setup: Setup, x: Floats, moving: np.ndarray, exact_hessian: bool
) -> tuple[object, ...]:
    is_variance = leaf(setup.phases[: len(setup.scalars)] == VARIANCE, bool)
    return setup.problem, x, plan(setup, moving), is_variance, leaf(exact_hessian, bool)


def spread_at(setup: Setup, x: Floats) -> StateSpread:
    """With the scalars where they are."""
    return STATE_SEARCH(*arguments(setup, x, np.zeros(len(x), bool), False))[1]


def _fitted_selectivity(setup: Setup, x: Floats) -> Floats:
    """The logs of what the held scalars stand for: each group's mean in the leading years."""
    problem, found = setup.problem, []
    assert problem.states is not None
    states = x[problem.layout.scalar_count :].reshape(setup.axes.rows, -1)
    for walk in problem.walks:
        f = np.exp(states[:, problem.states.columns(walk)])
        averaged = itertools.compress(walk.group_of_age, walk.mean_ages)
        level = f[:, [at for at in averaged if at is not None]].sum(axis=1) / sum(walk.mean_ages)
        found.append(np.log(np.asarray(problem.leading.years) @ (f / level[:, None])))
    return np.concatenate(found)


def search(setup: Setup, start: Floats) -> tuple[Search, StateSpread, bool]:
    """Also whether the selectivity that MSY and Fmsy refer to came to agree with the states'."""
    held, x, evaluations = setup.held, start, 0
    for _ in range(_MOST_RESETS if held.any() else 0):
        found, spread = STATE_SEARCH(*arguments(setup, x, setup.active, False))
        evaluations += int(found.evaluations)
        if not np.isfinite(found.value):
            return found, spread, True
        x = np.array(found.x)
        x[held] = _fitted_selectivity(setup, x)
        if np.max(np.abs(x - found.x)) < _SAME_SELECTIVITY:
            break
    found, spread = STATE_SEARCH(*arguments(setup, x, setup.active, True))
    x = np.asarray(found.x)
    agrees = not held.any() or not np.abs(_fitted_selectivity(setup, x) - x[held]).max() > 0.01
    return found._replace(evaluations=found.evaluations + evaluations), spread, agrees
