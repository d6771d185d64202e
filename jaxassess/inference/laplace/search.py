"""The search for the mode of the marginal likelihood.

A profile adds to L what holding its quantity costs f, and leaves H as it is without the pin. That
is 0 at the mode, and bends as the standard errors do.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.inference.laplace import dense
from jaxassess.inference.laplace.marginal import InnerMode, inner_mode, marginal, start_at
from jaxassess.inference.minimise import Approximation, Search, SearchPlan, minimise
from jaxassess.inference.programs import Program
from jaxassess.inference.state_space import curvature
from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.model.parameters.table import VARIANCE
from jaxassess.model.problem import Problem
from jaxassess.model.setup import Setup
from jaxassess.population.pytree import leaf, returned, row_of
from jaxassess.tables.table import Floats

_TOLERANCE = 1e-5


@returned
class EffectSpread(NamedTuple):
    """How uncertain the random effects are."""

    factor: Any  # of their precision, given the scalars
    response: Float[Array, "*effect scalar"]  # how their mode moves with each scalar


class _Memory(NamedTuple):
    modes: InnerMode  # [1 or 2]: with no pin on the effects, and with one
    response: Array


def split(problem: Problem, x: Array) -> tuple[Array, Array]:
    """The scalars, with any that are held; and the random effects, as the `Joint` takes them."""
    count = problem.layout.scalar_count
    return (x[:count], x[count:]) if problem.states is None else curvature.split(problem, x)


def joint_of(problem: Problem, head: Array) -> Any:
    """A `Joint`. Its first field is the problem, and the rest follow from the scalars."""
    if problem.states is None:
        return dense.Dense(problem, head)
    return curvature.given_scalars(problem, head)


def _pins_effects(problem: Problem) -> Array | None:
    """None if its pin never could."""
    if (pin := problem.pin) is None:
        return None
    if problem.states is not None and not any(name.startswith("final_") for name in pin.derived):
        return None
    return jnp.any(pin.choice[len(problem.layout.names) :] > 0)


def marginal_search(
    problem: Problem, x: Array, plan: SearchPlan, is_variance: Array, exact_hessian: Array
) -> tuple[Search, EffectSpread]:
    """The mode of L. Pure, like `joint_search`.

    Its Hessian is of the estimated scalars; and of the effects too, unless they are states.
    """
    (head, effects), count = split(problem, x), len(problem.layout.names)
    twice = _pins_effects(problem)
    last = 0 if twice is None else 1 * twice

    def problem_for(which: Array | int) -> Problem:
        if twice is None or (pin := problem.pin) is None:
            return problem
        stiffness = jnp.where(twice & (which == 0), 0.0, pin.stiffness)
        return replace(problem, pin=replace(pin, stiffness=stiffness))

    def joint_at(theta: Array) -> Any:
        return joint_of(problem, jnp.concatenate([theta, head[count:]]))

    first = joint_at(head[:count])

    def evaluate(theta: Array, warm: _Memory) -> tuple[Array, Array, _Memory]:
        # What follows from the scalars is most of the code, so it is differentiated just once.
        parts, to_scalars = jax.vjp(lambda theta: joint_at(theta)[1:], theta)

        def given(parts: Any, which: Array | int = 0) -> Any:
            return type(first)(problem_for(which), *parts)

        def solve(which: Array | int, modes: InnerMode) -> InnerMode:
            return _with_row(modes, which, inner_mode(given(parts, which), row_of(modes, which)))

        def slope(which: Array) -> Any:
            return jax.grad(lambda at: given(at, which).density(modes.u[which]))(parts)

        modes = (
            solve(0, warm.modes)
            if twice is None
            else jax.lax.fori_loop(0, 1 + last, solve, warm.modes)
        )
        value, gradient, free = marginal(given, parts, row_of(modes, 0))
        if twice is not None:
            value += jnp.where(twice, modes.value[1] - modes.value[0], 0.0)
            both = jax.lax.map(slope, jnp.array([0, last]))
            gradient = jax.tree.map(lambda own, each: own + each[1] - each[0], gradient, both)
        return value, to_scalars(gradient)[0], warm._replace(modes=_with_row(modes, 0, free))

    def information(theta: Array, now: _Memory) -> tuple[Array, _Memory]:
        """Near L's Hessian, for the price of one evaluation.

        For most scalars that is f's, less what the effects can take up. For variances it is the
        average information of Gilmour, Thompson and Cullis (1995), in which they take up half.
        """
        inner = row_of(now.modes, last)
        slopes = jax.grad(lambda theta, u: joint_at(theta).density(u), (0, 1))
        own, cross = jax.jacfwd(slopes)(theta, inner.u)
        response = -first.solve(inner.factor, cross)
        taken_up = -cross.reshape(-1, count).T @ response.reshape(-1, count)
        alike = is_variance[:, None] == is_variance
        rough = alike * (own - jnp.where(is_variance, 0.5, 1.0) * taken_up)
        return rough, now._replace(response=response)

    cold = start_at(first, effects)
    modes = jax.tree.map(lambda each: jnp.stack([each] * (1 + (twice is not None))), cold)
    memory = _Memory(modes, jnp.zeros((*effects.shape, count)))
    if count:
        approximation = Approximation(information, exact_hessian)
        found, memory = minimise(evaluate, head[:count], plan, memory, approximation)
    else:
        value, gradient, memory = evaluate(x[:0], memory)
        found = Search(x[:0], value, gradient, jnp.zeros((0, 0)), jnp.ones((), int))
    inner = row_of(memory.modes, last)
    found = found._replace(x=jnp.concatenate([found.x, head[count:], inner.u.ravel()]))
    if problem.states is None:
        found = found._replace(
            value=found.value + dense.spare_directions(problem) * HALF_LOG_2PI,
            gradient=jnp.pad(found.gradient, (0, inner.u.size)),
            hessian=dense.whole_precision(found.hessian, inner.factor, memory.response),
        )
    return found, EffectSpread(inner.factor, memory.response)


def _with_row(modes: InnerMode, which: Array | int, new: InnerMode) -> InnerMode:
    return jax.tree.map(lambda rows, row: rows.at[which].set(row), modes, new)


MARGINAL_SEARCH = Program(marginal_search, "Laplace's method", many_kernels=True)


def plan(setup: Setup, moving: np.ndarray) -> SearchPlan:
    free = moving[: len(setup.scalars)]
    return SearchPlan(
        leaf(np.argsort(~free, kind="stable"), int), leaf([free.sum()], int), leaf(_TOLERANCE)
    )


def arguments(
    setup: Setup, x: Floats, moving: np.ndarray, exact_hessian: bool
) -> tuple[object, ...]:
    """For `MARGINAL_SEARCH`, which is to move only the `moving` scalars."""
    is_variance = leaf(setup.phases[: len(setup.scalars)] == VARIANCE, bool)
    return setup.problem, x, plan(setup, moving), is_variance, leaf(exact_hessian, bool)
