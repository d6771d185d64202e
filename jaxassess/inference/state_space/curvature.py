"""The joint density as a function of the states, and its Hessian in them.

All that is not linear stays within a year, so one direction for each of a year's states, moved in
every year at once, gives every second derivative. Where recruits look back more than a year, that
many years make one block.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.linear_algebra.tridiagonal import Tridiagonal, Vectors
from jaxassess.model import objective
from jaxassess.model.data.observe import ObservedStock, observe
from jaxassess.model.parameters.vector import Parameters, Transform, scalars_from
from jaxassess.model.problem import Problem
from jaxassess.model.states.density import components, parent_rows, recruitment_lag, residuals
from jaxassess.model.states.layout import Noise
from jaxassess.model.stock import Stock, before_states, with_states

StatesByYear = Float[Array, "year state"]


class GivenScalars(NamedTuple):
    """All that the states do not change, worked out once for many trials of them."""

    problem: Problem
    parameters: Parameters
    transform: Transform
    stock: Stock

    @property
    def noise(self) -> Noise:
        assert self.stock.noise is not None
        return self.stock.noise

    def observed(self, states: StatesByYear) -> ObservedStock:
        return observe(self.problem, with_states(self.problem, self.stock, states))


def given_scalars(problem: Problem, head: Array) -> GivenScalars:
    """`head` is the part of the vector that holds the scalars."""
    scalars, transform = scalars_from(problem, head)
    parameters = Parameters(scalars, {}, None)
    return GivenScalars(problem, parameters, transform, before_states(problem, parameters))


def split(problem: Problem, x: Array) -> tuple[Array, StatesByYear]:
    count = problem.layout.scalar_count
    return x[:count], x[count:].reshape(len(problem.last_year), -1)


def _gap_density(problem: Problem, observed: ObservedStock) -> Array:
    parts = (data.gap_density(observed.predictions[data.name]) for data in problem.data)
    return jnp.asarray(sum(parts), float)


def gap_curvature(scalars_given: GivenScalars, states: StatesByYear) -> Array:
    """What the estimated gaps add to half the log determinant, less its constant."""
    return -_gap_density(scalars_given.problem, scalars_given.observed(states))


def within_years(scalars_given: GivenScalars, states: StatesByYear) -> tuple[Array, Array]:
    """The terms that join no two years, and each year's outlook."""
    problem, observed = scalars_given.problem, scalars_given.observed(states)
    parts = objective.components_but_states(
        problem, scalars_given.parameters, scalars_given.transform, observed
    )
    total = sum(parts.values(), objective.pin_penalty(problem, scalars_given.transform, observed))
    return total + _gap_density(problem, observed), objective.outlook_of(problem, observed)


def between_years(scalars_given: GivenScalars, states: StatesByYear, outlook: Array) -> Array:
    found = residuals(scalars_given.problem, scalars_given.noise, states, outlook)
    parts = components(scalars_given.problem, scalars_given.noise, found)
    return sum(parts.values(), jnp.zeros(()))


def density(scalars_given: GivenScalars, states: StatesByYear) -> Array:
    """The negative log posterior."""
    total, outlook = within_years(scalars_given, states)
    return total + between_years(scalars_given, states, outlook)


def years_in_a_block(problem: Problem) -> int:
    return int(np.clip(recruitment_lag(problem), 1, len(problem.last_year)))


def to_blocks(problem: Problem, by_year: Float[Array, "year state *case"]) -> Vectors:
    """The last block is filled up with zeros."""
    size = years_in_a_block(problem)
    padding = [(0, -len(by_year) % size)] + [(0, 0)] * (by_year.ndim - 1)
    padded = jnp.pad(by_year, padding) if isinstance(by_year, Array) else np.pad(by_year, padding)
    return padded.reshape(-1, size * by_year.shape[1], *by_year.shape[2:])  # type: ignore[return-value]


def to_years(problem: Problem, blocks: Vectors) -> Float[Array, "year state *case"]:
    width = blocks.shape[1] // years_in_a_block(problem)
    return blocks.reshape(-1, width, *blocks.shape[2:])[: len(problem.last_year)]


def _as_blocks(bands: list[Array]) -> Tridiagonal:
    """`bands[d][t]` couples year t to year t - d. Filler years get a unit normal."""
    size, (years, width, _) = len(bands) - 1, bands[0].shape
    filler = np.zeros((-years % size, width, width))
    padded = [
        jnp.concatenate([band, filler + (back == 0) * np.eye(width)]).reshape(
            -1, size, width, width
        )
        for back, band in enumerate(bands)
    ]

    def part(row: int, column: int) -> Array:
        if column > row:
            return part(column, row).mT
        return padded[row - column][:, row] if row - column <= size else 0 * padded[0][:, row]

    def whole(shift: int) -> Array:
        return jnp.block([[part(i, j - shift) for j in range(size)] for i in range(size)])

    return Tridiagonal(whole(0), whole(size))


def precision(
    problem: Problem,
    noise: Noise,
    outlook_slopes: Float[Array, "year age state"],
    local: Float[Array, "year state state"],
) -> Tridiagonal:
    """`local`, plus the precision that the states would have were the outlooks linear in them."""
    (years, ages, width), lag = outlook_slopes.shape, recruitment_lag(problem)
    rows, weight = np.arange(years), noise.sd**-2
    parents, later = parent_rows(years, lag), (rows > 0)[:, None, None]
    walks = jnp.pad(noise.walk_whitening.T @ noise.walk_whitening, [(ages, 0), (ages, 0)])
    # How many later years each outlook is used by.
    uses = np.repeat((rows < years - 1)[:, None], ages, axis=1).astype(float)
    uses[:, 0] = np.bincount(parents[1:], minlength=years)
    pull = outlook_slopes * weight[:, None]
    own = jnp.diag(jnp.pad(weight, (0, width - ages))) + walks
    diagonal = local + later * own + (rows < years - 1)[:, None, None] * walks
    diagonal += jnp.sum((pull * uses[:, :, None])[..., None] * outlook_slopes[:, :, None], axis=1)

    pull = jnp.pad(pull, [(0, 0), (0, width - ages), (0, 0)])
    is_recruit = (np.arange(width) == 0)[:, None]
    of_parents = -later.astype(float) * is_recruit * pull[parents]
    bands = [diagonal, -later.astype(float) * (jnp.roll(~is_recruit * pull, 1, axis=0) + walks)]
    bands += [jnp.zeros_like(diagonal)] * (years_in_a_block(problem) - 1)
    if lag == 0:
        bands[0] += of_parents + of_parents.mT
    for back in range(1, min(lag + 1, len(bands))):
        bands[back] += (rows - parents == back)[:, None, None] * of_parents
    return _as_blocks(bands)


def in_every_year(states: StatesByYear) -> Float[Array, "state year state"]:
    """The directions that each move one state in all years."""
    years, width = states.shape
    return jnp.broadcast_to(np.eye(width)[:, None, :], (width, years, width))


def hessian(scalars_given: GivenScalars, states: StatesByYear) -> Tridiagonal:
    strain = jax.grad(between_years, 2)(
        scalars_given, states, within_years(scalars_given, states)[1]
    )

    def slopes(states: StatesByYear) -> tuple[Array, Array]:
        (_, outlook), pull_back = jax.vjp(lambda at: within_years(scalars_given, at), states)
        return pull_back((jnp.ones(()), strain))[0], outlook

    local, outlook_slopes = jax.vmap(
        lambda along: jax.jvp(slopes, (states,), (along,))[1], out_axes=2
    )(in_every_year(states))
    return precision(scalars_given.problem, scalars_given.noise, outlook_slopes, local)
