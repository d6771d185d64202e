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
from jaxassess.population.pytree import returned


@returned
class Slopes(NamedTuple):
    """Derivatives in the states of the same year."""

    outlook: Float[Array, "year age state"]
    centres: dict[str, Float[Array, "state year column"]]  # of each lognormal data set
    other_data: Float[Array, "year state state"] | None  # the Hessian of the rest


def lognormal_data(problem: Problem) -> list[Lognormal]:
    return [data for data in problem.data if isinstance(data, Lognormal)]


def slopes_at(scalars_given: GivenScalars, states: StatesByYear) -> Slopes:
    problem = scalars_given.problem
    others = [data for data in problem.data if not isinstance(data, Lognormal)]

    def other_density(states: StatesByYear) -> Array:
        found = scalars_given.observed(states).predictions
        return jnp.sum(jnp.stack([d.negative_log_likelihood(found[d.name]) for d in others]))

    def values(states: StatesByYear) -> Slopes:
        observed = scalars_given.observed(states)
        return Slopes(
            objective.outlook_of(problem, observed),
            {d.name: observed.predictions[d.name].centre for d in lognormal_data(problem)},
            jax.grad(other_density)(states) if others else None,
        )

    return jax.vmap(
        lambda along: jax.jvp(values, (states,), (along,))[1],
        out_axes=Slopes(2, 0, 2),  # type: ignore[arg-type]
    )(curvature.in_every_year(states))


def design(data: Lognormal, prediction: Prediction, slopes: Slopes) -> Array:
    """[state, year, column]: how the states move its whitened predictions."""
    return data.mask * data.whitened(prediction, slopes.centres[data.name])
