"""A state-space model made linear in its states, about their mode. It is then Gaussian."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.inference.state_space import curvature
from jaxassess.inference.state_space.curvature import GivenScalars, StatesByYear
from jaxassess.model import objective
from jaxassess.model.data.base import Prediction
from jaxassess.model.data.lognormal import Lognormal
from jaxassess.model.problem import Problem
from jaxassess.model.states.density import first_year_components
from jaxassess.population.pytree import returned


@returned
class Slopes(NamedTuple):
    """Derivatives in the states of the same year."""

    outlook: Float[Array, "year number state"]
    centres: dict[str, Float[Array, "state year column"]]  # of each lognormal data set
    other_data: Float[Array, "year state state"] | None  # the Hessian of the rest


def lognormal_data(problem: Problem) -> list[Lognormal]:
    return [data for data in problem.data if isinstance(data, Lognormal)]


def slopes_at(scalars_given: GivenScalars, states: StatesByYear) -> Slopes:
    problem = scalars_given.problem
    others = [data for data in problem.data if not isinstance(data, Lognormal)]
    assert problem.states is not None
    has_others = bool(others) or problem.states.first_year is not None

    def other_density(states: StatesByYear) -> Array:
        stock, _, found = scalars_given.observed(states)
        parts = [data.negative_log_likelihood(found[data.name]) for data in others]
        return jnp.sum(jnp.stack([*parts, *first_year_components(problem, stock).values()]))

    def values(states: StatesByYear) -> Slopes:
        observed = scalars_given.observed(states)
        return Slopes(
            objective.outlook_of(problem, observed),
            {d.name: observed.predictions[d.name].centre for d in lognormal_data(problem)},
            jax.grad(other_density)(states) if has_others else None,
        )

    return jax.vmap(
        lambda along: jax.jvp(values, (states,), (along,))[1],
        out_axes=Slopes(2, 0, 2),  # type: ignore[arg-type]
    )(curvature.in_every_year(states))


def design(data: Lognormal, prediction: Prediction, slopes: Slopes) -> Array:
    """[state, year, column]: how the states move its whitened predictions."""
    return data.mask * data.whitened(prediction, slopes.centres[data.name])
