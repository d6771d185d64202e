"""All that a harvest rule needs to know of a stock, wherever that knowledge came from."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.population import dynamics
from jaxassess.population.dynamics import Conditions, Removals, State, Year
from jaxassess.population.life import ByCell, Life, total
from jaxassess.population.pytree import pytree, row_of, static
from jaxassess.population.recruitment import StockRecruit
from jaxassess.population.season import season_at
from jaxassess.population.shares import fleet_rates


class Status(NamedTuple):
    """What a harvest rule sees: scalars for one draw and year, in the units of the catch.

    Where fish spawn after some fishing, `ssb` and `depletion` are those at the target F.
    """

    years_ahead: Array  # 0 in the year after the data
    ssb: Array
    depletion: Array
    biomass: Array
    target_f: Array
    abc: Array
    catch_at: Callable[[Array], Array]  # the catch that a total F would take


class Target(NamedTuple):
    """The fishing rate that a rule aims at."""

    f: Array
    is_mean: Array  # whether `f` is a mean over `fbar_ages`, and not the fleets' total
    buffer: Array  # the ABC, as a share of the catch at that F
    buffers_f: Array | None = None  # unless it is None, the ABC is the catch at that share of the F

    def buffered(self, catch_at: Callable[[Array], Array], f: Array) -> Array:
        return self.buffer * catch_at(f) if self.buffers_f is None else catch_at(self.buffer * f)


class Reference(NamedTuple):
    """The stock that reference points refer to."""

    life: Life
    curve: StockRecruit
    mean_recruits: Array


def fbar_scale(fbar_weights: Array | None, life: Life) -> Float[Array, "*year fleet"]:
    """What a unit of each fleet's F adds to mean F; with no `fbar_ages`, to total F."""
    if fbar_weights is None:
        return life.reach * jnp.ones(life.selectivity.shape[:-3])
    return total(life.selectivity * fbar_weights)


@pytree
class Belief:
    """A stock as a year begins, and its future. Under `vmap` it is many draws of one."""

    state: State
    curve: StockRecruit
    years: Conditions  # that year, and at least the next
    unfished_ssb: Array
    reference: Reference
    fbar_weights: ByCell | None
    solver_steps: int = static()

    @property
    def life(self) -> Life:
        """This year's schedules."""
        return row_of(self.years.life, 0)

    def step(self, state: State, now: Conditions, removals: Removals) -> tuple[State, Year]:
        now = now._replace(removals=removals)
        return dynamics.transition(self.curve, state, now, self.solver_steps)

    def fished(self, removals: Removals) -> tuple[State, Year]:
        """The state that this year leaves, and what happens in it."""
        return self.step(self.state, row_of(self.years, 0), removals)

    def two_years(self, removals: Removals) -> tuple[Year, Array]:
        """This year, and next year's SSB if the same F goes on."""
        after, year = self.fished(removals)
        return year, self.step(after, row_of(self.years, 1), Removals(f=year.f))[1].ssb

    def later(self, state: State, years_on: Array) -> "Belief":
        """The belief some years on, when the stock has come to `state`."""
        return replace(self, state=state, years=row_of(self.years, years_on + jnp.arange(2)))

    def at_f(self, f: Array, is_mean: Array | bool) -> Removals:
        scale = fbar_scale(self.fbar_weights, self.life)
        return Removals(total_f=f, counts_as=jnp.where(is_mean, scale, self.life.reach))

    def catch_in(self, year: Year) -> Array:
        return year.season(self.life).catch

    def status(self, target: Target, years_ahead: Array) -> tuple[Status, Year]:
        """What a rule sees; and this year as it would be at the target F."""
        life, year = self.life, self.fished(self.at_f(target.f, target.is_mean))[1]

        def catch_at(f: Array) -> Array:
            rates = fleet_rates(life, year.numbers, jnp.asarray(f, float))
            return season_at(life, year.numbers, rates).catch

        season = year.season(life)
        f = jnp.where(target.is_mean, life.total_f(year.f), target.f)
        is_plain = target.buffers_f is None
        status = Status(
            years_ahead=years_ahead,
            ssb=year.ssb,
            depletion=year.ssb / self.unfished_ssb,
            biomass=season.biomass,
            target_f=f,
            abc=target.buffer * season.catch if is_plain else target.buffered(catch_at, f),
            catch_at=catch_at,
        )
        return status, year
