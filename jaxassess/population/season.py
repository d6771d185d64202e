"""The record of a season's fishing. Catches, surveys and spawning are all read from it."""

from typing import NamedTuple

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
    """One season, or the same season of many years. A year is one season long."""

    life: Life
    numbers: ByCell  # at its start
    f: ByFleet
    fishing: ByCell  # of all the fleets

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


def season_at(life: Life, numbers: ByCell, f: ByFleet) -> Season:
    """The season in which these fish meet these fishing rates."""
    return Season(life, numbers, f, fishing_at_age(life, f))
