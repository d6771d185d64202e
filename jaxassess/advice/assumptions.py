"""What a forecast can assume in place of the model's own future. Pure JAX."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.problem import Problem
from jaxassess.model.states.chains import Law
from jaxassess.model.states.walks import YearlyF
from jaxassess.model.stock import Stock
from jaxassess.model.time.future import Periods, next_row
from jaxassess.model.time.process import yearly_normals
from jaxassess.population.life import Life, RelativeF, with_cells
from jaxassess.population.recruitment import FORMS, StockRecruit

# Streams of random numbers, apart from those of the years and the processes.
_RESAMPLING, _WALKING = 1_000_001, 1_000_002


class ByFleetYears(NamedTuple):
    """Intermediate years that are stated for each fleet."""

    catch: Float[Array, "year fleet"]  # in its own units
    f: Float[Array, "year fleet"]
    counted: Float[Array, "year fleet"]
    landed: Float[Array, "year fleet"]
    is_stated: Array  # [year]


class Rates(NamedTuple):
    """An F for each fleet: as stated, or its mean over some years. The parts add up."""

    stated: Float[Array, " fleet"]
    years: Float[Array, " year"]

    def of(self, past: Float[Array, "year fleet"]) -> Float[Array, " fleet"]:
        return self.stated + self.years @ past


class Sharing(NamedTuple):
    """How the fleets share fishing, where it is not by their shares of the catch."""

    rates: Rates
    groups: Float[Array, "group fleet"] | None = None
    group_shares: Float[Array, " group"] | None = None

    def in_(self, life: Life, past: Float[Array, "year fleet"]) -> Life:
        """Where no fleet fished in those years, their shares stand in."""
        shares, years = life.shares.reshape(-1, past.shape[1])[0], life.shares.shape[:-1]
        own = RelativeF(self.rates.of(past) + 1e-30 * shares, self.groups, self.group_shares)
        by_year = jax.tree.map(lambda each: jnp.broadcast_to(each, years + each.shape), own)
        return replace(life, relative_f=by_year)


class IntermediateYears(NamedTuple):
    """[year]: what is fished between the data and the advice. The parts add up."""

    catch: Array
    f: Array
    is_mean: Array  # whether that F is a mean over `fbar_ages`
    repeats: Array  # 1 to fish as in the year before
    by_fleet: ByFleetYears | None = None


class FutureRecruits(NamedTuple):
    """Recruits like those of some past years, whatever the spawning stock."""

    weights: Float[Array, " year"]
    geometric: Array
    resampled: Array
    keeps_first: Array  # whether data speak to the year after the catch


def flat_curve(ssb0: Array, recruits: Array | float = 1.0) -> StockRecruit:
    """So many from any stock. With one, a year's factor on it is that year's recruits."""
    r0 = recruits * jnp.ones(())
    return StockRecruit(r0=r0, ssb0=ssb0, inverse_kappa=0 * r0, relation=FORMS["beverton-holt"])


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
    problem: Problem, stock: Stock, life: Life, periods: Periods, key: Array, noise: Array
) -> tuple[Life, Float[Array, " ahead"]]:
    """F at age takes its random walk on: the selectivity, and the total F that it comes to."""
    assert stock.removals.f is not None
    years = len(life.selectivity)
    row, fleets = next_row(problem), range(len(problem.walks))
    steps = [walk.step(stock.scalars) for walk in problem.walks]
    widths = np.cumsum([len(keep) for keep, _, _ in steps])
    normals = yearly_normals(jax.random.fold_in(key, _WALKING), years, int(widths[-1]))
    by_fleet, total, weights = [], jnp.zeros(years), (periods.fishery or periods.biology).weights
    for fleet, own in zip(fleets, jnp.split(normals.at[0].set(0.0), widths[:-1], 1), strict=True):
        walk, (keep, _, covariance) = problem.walks[fleet], steps[fleet]
        factor, level = jnp.ones((years, len(problem.ages))), jnp.ones(years)
        if not isinstance(walk, YearlyF):
            law = Law(
                keep[None],
                jnp.zeros((1, 1)),
                triangular.whitening(covariance)[None],
                jnp.ones((years, 1)),
            )
            factor = walk.groups.f_at_age(law.path(noise * own, own))
            usual = weights @ walk.groups.selectivity(stock.deviations[walk.name])
            level = walk.groups.level(factor * usual)
        by_fleet.append(life.selectivity[:, fleet] * with_cells(factor / level[:, None]))
        total += stock.removals.f[row, fleet] * level
    return replace(life, selectivity=jnp.stack(by_fleet, axis=1)), total
