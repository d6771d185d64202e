"""The joint density as a function of the states, and its Hessian in them.

All that is not linear stays within a year, so one direction for each of a year's states, moved in
every year at once, gives every second derivative. Where recruits look back more than a year, that
many years make one block.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.inference.laplace.marginal import Curvature
from jaxassess.linear_algebra import tridiagonal
from jaxassess.linear_algebra.tridiagonal import Factor, Tridiagonal, Vectors
from jaxassess.model import objective
from jaxassess.model.data.observe import ObservedStock, observe
from jaxassess.model.parameters.vector import Parameters, Transform, scalars_from
from jaxassess.model.problem import Problem
from jaxassess.model.states.chains import year_before
from jaxassess.model.states.density import components, parent_rows, recruitment_lag, residuals
from jaxassess.model.states.layout import Noise
from jaxassess.model.stock import Stock, before_states, with_states

StatesByYear = Float[Array, "year state"]


class GivenScalars(NamedTuple):
    """A `Joint`: all that the states do not change, worked out once for many trials of them."""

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

    @property
    def slow_step(self) -> float:
        return 0.3

    def density(self, u: StatesByYear) -> Array:
        total, outlook = within_years(self, u)
        return total + between_years(self, u, outlook)

    def factor(self, u: StatesByYear) -> Factor:
        return tridiagonal.factorise_with_ridge(hessian(self, u))

    def unknown_factor(self, u: StatesByYear) -> Factor:
        blocks, size = to_blocks(self.problem, u).shape
        return Factor(*[jnp.full((blocks, size, size), jnp.nan)] * 2)

    def solve(self, factor: Factor, right: Array) -> Array:
        return to_years(self.problem, tridiagonal.solve(factor, to_blocks(self.problem, right)))

    def curvature(self, given: Callable[[Any], Any], outer: Any, u: StatesByYear) -> Curvature:
        """tr(H⁻¹ dH) needs H⁻¹ only where H is not zero, so this is linear in the years."""

        def both(outer: Any, states: StatesByYear) -> tuple[Array, Tridiagonal]:
            joint = given(outer)
            # Empty cells that are estimated add to half the log determinant.
            return -_gap_density(joint.problem, joint.observed(states)), hessian(joint, states)

        (of_gaps, matrix), pull_back = jax.vjp(both, outer, u)
        factor = tridiagonal.factorise(matrix)
        band = tridiagonal.inverse_band(factor)
        slopes = pull_back((jnp.ones(()), Tridiagonal(band.diagonal / 2, band.below)))
        return Curvature(factor.half_log_determinant + of_gaps, factor, slopes)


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


def years_in_a_block(problem: Problem) -> int:
    assert problem.states is not None
    reach = recruitment_lag(problem) + (problem.states.recruitment_correlation is not None)
    return int(np.clip(reach, 1, len(problem.last_year)))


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


def _outer(left: Array, right: Array) -> Array:
    return left[:, :, None] * right[:, None]


def _recruitment_slopes(problem: Problem, noise: Noise, of_outlook: Array) -> list[Array]:
    """[years back][year, state]: of each year's residual, in that earlier year's states."""
    (years, width), rows = of_outlook.shape, np.arange(len(of_outlook))
    parents = parent_rows(years, recruitment_lag(problem))
    found = [
        (back == 0) * np.eye(width)[0] - (rows - parents == back)[:, None] * of_outlook[parents]
        for back in range(years_in_a_block(problem) + 1)
    ]
    if noise.memory is not None:
        found[1:] = [now - noise.memory * year_before(last) for last, now in pairwise(found)]
    return [(rows > 0)[:, None] * each / noise.sd[0] for each in found]


def precision(
    problem: Problem,
    noise: Noise,
    outlook_slopes: Float[Array, "year number state"],
    local: Float[Array, "year state state"],
) -> Tridiagonal:
    """`local`, plus the precision that the states would have were the outlooks linear in them."""
    assert problem.states is not None
    years, numbers, width = outlook_slopes.shape
    rows, weight = np.arange(years)[:, None, None], (np.arange(numbers) > 0) * noise.sd**-2
    pull = outlook_slopes * weight[:, None]
    own = local + (rows > 0) * jnp.diag(jnp.pad(weight, (0, width - numbers)))
    own += (rows < years - 1) * jnp.sum(pull[..., None] * outlook_slopes[:, :, None], axis=1)
    bands = [own, -year_before(jnp.pad(pull, [(0, 0), (0, width - numbers), (0, 0)]))]
    bands += [jnp.zeros_like(own)] * (years_in_a_block(problem) - 1)
    for (_, columns), law in zip(problem.states.columns(), noise.laws, strict=True):
        edges = [(0, 0)] + [(columns.start, width - columns.stop)] * 2
        for back, block in enumerate(law.precision()):
            bands[back] += jnp.pad(block, edges)
    slopes = _recruitment_slopes(problem, noise, outlook_slopes[:, 0])
    for near, far in combinations_with_replacement(range(len(slopes)), 2):
        bands[far - near] += _outer(*(year_before(slopes[at], -near) for at in (near, far)))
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
