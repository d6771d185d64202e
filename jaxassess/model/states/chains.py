"""Chains: states that are normal, about a linear function of last year's.

    u[t] = keep[t] u[t - 1] + shift[t] + noise

F, a parameter's deviations and the biology are all chains. So one piece of code gives their
density, their part of the Hessian and their draws.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.model.time.process import Process, Scalars
from jaxassess.population.pytree import pytree, static

ByYear = Float[Array, "year column"]
Matrices = Float[Array, "#year column column"]


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector. For such small ones this is quicker than `@`."""
    return jnp.sum(matrices * vectors[..., None, :], axis=-1)


def year_before(by_year: Array, years: int = 1) -> Array:
    """Zero before the first. A negative count looks ahead."""
    edges = [(max(years, 0), max(-years, 0))] + [(0, 0)] * (by_year.ndim - 1)
    start = max(-years, 0)
    return jnp.pad(by_year, edges)[start : start + len(by_year)]


class Law(NamedTuple):
    """A chain's distribution, given the scalars."""

    keep: Matrices
    shift: Float[Array, "#year #column"]
    whitening: Matrices  # of the noise; lower triangular
    counts: Float[Array, "year 1"]  # 0 in a year whose states are free
    log_volume: Array | float = 0.0  # of a unit of those that are free

    def residuals(self, states: ByYear) -> ByYear:
        """Independent unit normals; 0 where the states are free."""
        noise = states - times(self.keep, year_before(states)) - self.shift
        return self.counts * times(self.whitening, noise)

    def negative_log_density(self, residuals: ByYear) -> Array:
        log_sd = -jnp.log(jnp.diagonal(self.whitening, axis1=1, axis2=2))
        constants = jnp.sum(self.counts * (log_sd + HALF_LOG_2PI)) + self.log_volume
        return 0.5 * jnp.sum(residuals**2) + constants

    def precision(self) -> tuple[Matrices, Matrices]:
        """Each year's block, and what couples it to the year before."""
        later, counts = np.arange(len(self.counts))[:, None, None] > 0, self.counts[:, :, None]
        own = self.whitening.mT @ self.whitening
        across = own @ self.keep
        from_next = year_before(counts * (self.keep.mT @ across), -1)
        return counts * own + from_next, -(counts * later) * across

    def path(self, normals: ByYear, free: ByYear) -> ByYear:
        """The states that have these residuals, and the `free` values where they have none."""
        moves = triangular.correlated(self.whitening, normals) + self.shift
        keep = jnp.broadcast_to(self.keep, (len(moves), *self.keep.shape[1:]))

        def step(last: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
            keep, move, counts, given = now
            found = jnp.where(counts > 0, times(keep, last) + move, given)
            return found, found

        return jax.lax.scan(step, 0 * free[0], (keep, moves, self.counts, free))[1]


@pytree
class Chain:
    name: str = static()  # of what it gives, among the deviations
    component: str = static()  # of the objective
    ages: tuple[int | None, ...] = static()  # the first that each column is for, if it is by age

    def law(self, scalars: Scalars, years: int) -> Law:
        raise NotImplementedError

    def deviations(self, scalars: Scalars, states: ByYear) -> ByYear:
        """What the rest of the model reads."""
        raise NotImplementedError


@pytree
class ProcessChain(Chain):
    """A process's deviations. In a year that has none, the state is a spare unit normal."""

    process: Process

    def law(self, scalars: Scalars, years: int) -> Law:
        process, unit = self.process, np.eye(len(self.ages))
        is_on = process.on_all_rows(process.active)[:, None, None]
        goes_on, (keep, scale) = is_on * year_before(is_on), process.memory(scalars)
        sd = scalars[process.sd] * jnp.where(goes_on > 0, scale, 1.0)
        across = unit
        if process.column_correlation is not None:
            between, is_first = scalars[process.column_correlation], unit[0][:, None] > 0
            across = unit - between * np.eye(len(unit), k=-1)
            across = across * jnp.where(is_first, 1.0, jax.lax.rsqrt(1 - between**2))
        whitening = jnp.where(is_on > 0, across / sd, unit)
        return Law(goes_on * keep * unit, jnp.zeros((1, 1)), whitening, jnp.ones((years, 1)))

    def deviations(self, scalars: Scalars, states: ByYear) -> ByYear:
        return self.process.on_all_rows(self.process.active)[:, None] * states
