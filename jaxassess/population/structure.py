"""How a stock's year and its range are divided. All of it is static."""

from typing import NamedTuple

import numpy as np


class Settlement(NamedTuple):
    """When some of a year's recruits join the stock. Until then nothing happens to them."""

    season: int = 0
    age: int = 0  # as a position among the model's ages
    is_late: bool = False  # they have the first age in the year after they were spawned


class Structure(NamedTuple):
    """The axis of sexes has a place for each sex of each settlement, the females' first."""

    season_lengths: tuple[float, ...]  # in years
    areas: int
    fleet_seasons: tuple[int, ...]
    fleet_areas: tuple[int | None, ...]  # None for one that fishes them all
    spawning_season: int
    settlements: tuple[Settlement, ...]  # along the axis of sexes

    @property
    def seasons(self) -> range:
        return range(len(self.season_lengths))

    @property
    def fished_areas(self) -> np.ndarray:
        """[fleet, area]: 1 where it fishes."""
        every = np.arange(self.areas)
        return np.array([1.0 * (every == own) + (own is None) for own in self.fleet_areas])

    def fleets_in(self, season: int) -> np.ndarray:
        return np.flatnonzero(np.array(self.fleet_seasons) == season)

    @property
    def fleet_order(self) -> np.ndarray:
        """Where each fleet comes when they are listed season by season."""
        return np.argsort(np.argsort(self.fleet_seasons, kind="stable"))

    def has_settled(self, season: int, ages: int) -> np.ndarray:
        """[sex, age]: the fish that are in the stock by the end of a season."""
        first = [each.age + (each.season > season) for each in self.settlements]
        return np.arange(ages) >= np.array(first)[:, None]

    @property
    def is_late(self) -> np.ndarray:
        """[sex]"""
        return np.array([each.is_late for each in self.settlements])

    @property
    def settles_after_spawning(self) -> bool:
        """Whether a year's recruits all miss the season in which they were spawned."""
        season = self.spawning_season
        return all(each.age or each.is_late or each.season > season for each in self.settlements)
