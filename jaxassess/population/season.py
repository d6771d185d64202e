"""The record of a season or a year. Catches, surveys and spawning are all read from it."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.population.life import (
    ByCell,
    ByFleet,
    ByFleetAndCell,
    Life,
    fishing_at_age,
    for_every_fleet,
    in_every_cell,
    survival,
    total,
)


class Season(NamedTuple):
    """One season, or the same season of many years. It is the whole year of most stocks."""

    life: Life
    numbers: ByCell  # at its start
    f: ByFleet
    fishing: ByCell  # of all the fleets

    def part(self, season: int) -> "Season":
        return self

    @property
    def exposed(self) -> ByCell:
        """The catch for each unit of fishing: the mean number alive, or those alive at a pulse."""
        life = self.life
        if life.harvest == "continuous":
            lifetime = (life.natural_mortality + self.fishing) ** -1  # its slope needs no division
            return self.numbers * ((1 - survival(life, self.fishing)) * lifetime)
        if life.harvest == "mid-year":
            return self.numbers * jnp.exp(-life.natural_mortality / 2)
        return self.numbers

    def alive_after(self, natural: Array, fished: Array) -> ByCell:
        """The fish that are left after these fractions of the natural and fishing mortality."""
        life, fishing = self.life, self.fishing
        if life.harvest == "continuous":
            return self.numbers * jnp.exp(-natural * life.natural_mortality - fished * fishing)
        unfished = self.numbers * jnp.exp(-natural * life.natural_mortality)
        if life.harvest == "mid-year":  # for this it is spread out, as in Stock Synthesis
            return unfished * (1 - fishing) ** fished
        if life.harvest == "discrete":  # which opens the year, where the lagged model's closes it
            return unfished * (1 - (fished > 0) * fishing)
        return unfished

    @property
    def survivors(self) -> ByCell:
        """The fish that are left at its end, still at their old ages."""
        return self.numbers * survival(self.life, self.fishing)

    @property
    def spawners(self) -> ByCell:
        before = self.life.before_spawning
        return self.numbers if before is None else self.alive_after(*before)

    @property
    def ssb(self) -> Array:
        return total(self.spawners * self.life.fecundity)

    @property
    def biomass(self) -> Array:
        """The weight of the stock at its start."""
        return total(self.numbers * self.life.weight)

    @property
    def caught_per_f(self) -> ByFleetAndCell:
        """The fish that each fleet kills, for each unit of its own F."""
        return for_every_fleet(self.exposed) * self.life.selectivity

    @property
    def caught(self) -> ByFleetAndCell:
        return in_every_cell(self.f) * self.caught_per_f

    @property
    def catch_rate(self) -> ByFleet:
        """The weight that each fleet kills, for each unit of its own F."""
        return total(self.caught_per_f * self.life.catch_weight)

    def catch_in(self, units: ByFleetAndCell) -> ByFleet:
        """Each fleet's catch, where one dead fish counts for this much."""
        return self.f * total(self.caught_per_f * units)

    @property
    def catch(self) -> Array:
        """The weight that all the fleets kill."""
        return jnp.sum(self.f * self.catch_rate, axis=-1)


class Seasons(NamedTuple):
    """A year that has a `Structure`. What it shares with a `Season` is for the whole year."""

    life: Life
    numbers: ByCell  # at its start, with the recruits that have yet to settle
    f: ByFleet
    parts: tuple[Season, ...]  # each with its own fleets, and the fish that have settled
    survivors: ByCell  # when they have moved

    def part(self, season: int) -> Season:
        return self.parts[season]

    @property
    def fishing(self) -> ByCell:
        return reduce(jnp.add, (each.fishing for each in self.parts))

    @property
    def ssb(self) -> Array:
        assert self.life.structure is not None
        return self.parts[self.life.structure.spawning_season].ssb

    @property
    def biomass(self) -> Array:
        return self.parts[0].biomass

    @property
    def caught_per_f(self) -> ByFleetAndCell:
        assert self.life.structure is not None
        by_season = jnp.concatenate([each.caught_per_f for each in self.parts], axis=-4)
        return by_season[..., self.life.structure.fleet_order, :, :, :]

    @property
    def caught(self) -> ByFleetAndCell:
        return in_every_cell(self.f) * self.caught_per_f

    @property
    def catch_rate(self) -> ByFleet:
        return total(self.caught_per_f * self.life.catch_weight)

    def catch_in(self, units: ByFleetAndCell) -> ByFleet:
        return self.f * total(self.caught_per_f * units)

    @property
    def catch(self) -> Array:
        return jnp.sum(self.f * self.catch_rate, axis=-1)


Record = Season | Seasons


def _life_in(life: Life, season: int) -> Life:
    """The schedules of one season, as if it were a year."""
    assert life.structure is not None
    fleets, share = life.structure.fleets_in(season), life.structure.season_lengths[season]
    if life.mortality_shares is not None:
        share = life.mortality_shares[..., season, :, :, :]  # type: ignore[assignment]
    of_fleets = {name: getattr(life, name) for name in ("selectivity", "catch_weight", "landings")}
    return replace(
        life,
        natural_mortality=life.natural_mortality * share,
        shares=life.shares[..., fleets],
        **jax.tree.map(lambda each: each[..., fleets, :, :, :], of_fleets),
        mortality_shares=None,
        movement=None,
        relative_f=None,
        structure=None,
    )


def with_life(record: Record, life: Life) -> Record:
    if isinstance(record, Season):
        return record._replace(life=life)
    parts = (own._replace(life=_life_in(life, at)) for at, own in enumerate(record.parts))
    return record._replace(life=life, parts=tuple(parts))


def _moved(life: Life, season: int, numbers: ByCell) -> ByCell:
    if life.movement is None:
        return numbers
    shares = life.movement[..., season, :, :, None, :]
    return jnp.sum(numbers[..., :, None, :, :] * shares, axis=-4)


def through_seasons(
    life: Life, numbers: ByCell, rates: Callable[[int, Life, ByCell], ByFleet]
) -> Seasons:
    """`rates` gives the F of a season's fleets, from its number, its schedules and its fish."""
    structure, now, parts = life.structure, numbers, []
    assert structure is not None
    for season in structure.seasons:
        own, settled = _life_in(life, season), structure.has_settled(season, numbers.shape[-1])
        present = now if settled.all() else now * settled
        f = rates(season, own, present)
        parts.append(Season(own, present, f, fishing_at_age(own, f)))
        left = _moved(life, season, parts[-1].survivors)
        now = left if settled.all() else left + now * ~settled
    f = jnp.concatenate([each.f for each in parts], axis=-1)[..., structure.fleet_order]
    return Seasons(life, numbers, f, tuple(parts), now)


def season_at(life: Life, numbers: ByCell, f: ByFleet) -> Record:
    """The year in which these fish meet these fishing rates."""
    if (structure := life.structure) is None:
        return Season(life, numbers, f, fishing_at_age(life, f))
    return through_seasons(life, numbers, lambda season, *_: f[..., structure.fleets_in(season)])
