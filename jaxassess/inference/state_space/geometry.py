"""Coordinates for sampling a state-space model, in which the posterior is near a unit normal.

Given the scalars, the linear model says where the states are and how widely they spread. The
sampler moves in what is left, so states follow a change in any variance and leave no funnel.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.programs import Program
from jaxassess.inference.state_space import curvature, linear
from jaxassess.inference.state_space.curvature import given_scalars, split, to_blocks, to_years
from jaxassess.inference.state_space.linear import Slopes
from jaxassess.linear_algebra import adjoints, tridiagonal
from jaxassess.model.problem import Problem
from jaxassess.population.pytree import leaf
from jaxassess.tables.table import Floats


class StateGeometry(NamedTuple):
    centre: Array
    shift: Array  # this and the next are for the estimated scalars alone
    whiten: Array
    slopes: Slopes


def position(problem: Problem, geometry: StateGeometry, z: Array) -> tuple[Array, Array]:
    """The parameter vector at `z`, and the part of the log Jacobian that varies."""
    (head, states), count = split(problem, geometry.centre), len(geometry.shift)
    head = head + jnp.pad(geometry.shift + geometry.whiten @ z[:count], (0, len(head) - count))
    scalars_given, slopes = given_scalars(problem, head), geometry.slopes
    predictions = scalars_given.observed(states).predictions
    designs = [
        jnp.sqrt(data.weight) * linear.design(data, predictions[data.name], slopes)
        for data in linear.lognormal_data(problem)
    ]
    local = adjoints.gram(jnp.concatenate(designs, axis=2).swapaxes(0, 1))
    if slopes.other_data is not None:
        local = local + slopes.other_data
    factor = adjoints.factorise(
        curvature.precision(problem, scalars_given.noise, slopes.outlook, local)
    )
    pull = to_blocks(problem, jax.grad(scalars_given.density)(states))
    normals = to_blocks(problem, z[count:].reshape(states.shape))
    move = tridiagonal.colour(factor, normals - tridiagonal.whiten(factor, pull))
    x = jnp.concatenate([head, (states + to_years(problem, move)).ravel()])
    return x, -factor.half_log_determinant


def _slopes(problem: Problem, x: Array) -> Slopes:
    head, states = split(problem, x)
    return linear.slopes_at(given_scalars(problem, head), states)


_SLOPES = Program(_slopes, "the sampler's coordinates")


def about(problem: Problem, x: Floats, whiten: Floats) -> StateGeometry:
    slopes = _SLOPES(problem, x)
    if slopes.other_data is not None:  # any curvature that is negative is left out
        values, vectors = np.linalg.eigh(slopes.other_data)
        positive = (vectors * np.maximum(values, 0.0)[:, None, :]) @ vectors.swapaxes(1, 2)
        slopes = slopes._replace(other_data=positive)
    return StateGeometry(leaf(x), leaf(np.zeros(len(whiten))), leaf(whiten), slopes)
