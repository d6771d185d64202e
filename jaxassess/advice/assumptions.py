"""What a forecast can assume in place of the model's own future. Pure JAX."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.problem import Problem
from jaxassess.model.stock import Stock
from jaxassess.model.time.future import next_row
from jaxassess.model.time.process import yearly_normals
from jaxassess.population.life import Life, with_cells
from jaxassess.population.recruitment import FORMS, StockRecruit

# Streams of random numbers, apart from those of the years and the processes.
_RESAMPLING, _WALKING = 1_000_001, 1_000_002


class IntermediateYears(NamedTuple):
    """[year]: what is fished between the data and the advice. The parts add up."""

    catch: Array
    f: Array
    is_mean: Array  # whether that F is a mean over `fbar_ages`
    repeats: Array  # 1 to fish as in the year before


class FutureRecruits(NamedTuple):
    """Recruits like those of some past years, whatever the spawning stock."""

    weights: Float[Array, " year"]
    geometric: Array
    resampled: Array
    keeps_first: Array  # whether data speak to the year after the catch


def flat_curve(ssb0: Array) -> StockRecruit:
    """One recruit from any stock, so that a year's factor on it is its recruits."""
    one = jnp.ones(())
    return StockRecruit(r0=one, ssb0=ssb0, inverse_kappa=0 * one, relation=FORMS["beverton-holt"])


def assumed_recruits(
    assumed: FutureRecruits, past: Float[Array, " year"], years: int, key: Array, noise: Array
) -> Float[Array, " ahead"]:
    """Without noise, resampling gives its mean."""
    weights = assumed.weights
    geometric = jnp.exp(weights @ jnp.log(jnp.where(weights > 0, past, 1.0)))
    level = jnp.where(assumed.geometric, geometric, weights @ past)
    normals = yearly_normals(jax.random.fold_in(key, _RESAMPLING), years, 1)
    picks = jnp.sum(jnp.cumsum(weights)[:-1] < jax.scipy.special.ndtr(normals), axis=1)
    return jnp.where(assumed.resampled & (noise > 0), past[picks], level)


def walking_on(
    problem: Problem, stock: Stock, life: Life, key: Array, noise: Array
) -> tuple[Life, Float[Array, " ahead"]]:
    """F at age takes its random walk on: the selectivity, and the total F that it comes to."""
    assert stock.removals.f is not None
    years = len(life.selectivity)
    covariance = block_diag(*(walk.covariance(stock.scalars) for walk in problem.walks))
    normals = yearly_normals(jax.random.fold_in(key, _WALKING), years, len(covariance))
    steps = noise * triangular.correlated(triangular.whitening(covariance), normals.at[0].set(0.0))
    moved, by_fleet, total = jnp.cumsum(steps, axis=0), [], jnp.zeros(years)
    for fleet, walk in enumerate(problem.walks):
        own, moved = moved[:, : len(walk.sd)], moved[:, len(walk.sd) :]
        at_age = life.selectivity[:, fleet, 0, 0] * walk.f_at_age(own)
        by_fleet.append(walk.selectivity(at_age))
        total += stock.removals.f[next_row(problem), fleet] * walk.level(at_age)
    return replace(life, selectivity=with_cells(jnp.stack(by_fleet, axis=1))), total
