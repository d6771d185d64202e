"""The shape of a random model: what its data file and its control file must agree on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

FIRST, LAST = 2001, 2012
YEARS = range(FIRST, LAST + 1)
POPULATION_BINS = list(range(4, 84, 4))
FISHERY, BYCATCH, SURVEY = 1, 2, 3


class Dice:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def pick(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def rarely(self, usual: Any, *others: Any, chance: float = 0.25) -> Any:
        return self.pick(*others) if self.chance(chance) else usual

    def between(self, low: float, high: float) -> float:
        return float(f"{self.random.uniform(low, high):.4g}")

    def some(self, options: Any, count: int) -> list[Any]:
        return sorted(self.random.choice(list(options), count, replace=False).tolist())


def row(*values: Any) -> str:
    flat = (each for value in values for each in np.ravel(np.array(value, object)))
    return " ".join(each if isinstance(each, str) else f"{each:.8g}" for each in flat)


@dataclass
class Fleet:
    number: int
    kind: int
    area: int
    seasons: list[int]  # in which it fishes
    in_numbers: bool
    has_multiplier: bool
    has_initial_f: bool
    by_length: bool  # whether it selects so
    discards: int  # as an option of its selectivity
    index_units: int | None
    index_errors: int

    @property
    def fishes(self) -> bool:
        return self.kind != SURVEY


class Design:
    def __init__(self, seed: int) -> None:
        self.dice = dice = Dice(seed)
        self.months = dice.rarely([12], [6, 6], [3, 3, 3, 3], [4, 8], [5, 3, 4], chance=0.4)
        self.areas, self.oldest = dice.rarely(1, 2, 3, chance=0.3), dice.pick(8, 10, 12)
        self.sex_code = dice.pick(1, 2, 2, 2, -1)
        self.sexes, self.steps = max(self.sex_code, 1), dice.rarely(2, 4, 6)
        self.spawning_month = dice.rarely(1, 2.5, 7, 10, *[1 + self.months[0] % 12] * 2, chance=0.4)
        self.has_size_frequencies = dice.chance(0.3)
        self.is_empirical, self.f_method = dice.chance(0.15), dice.pick(1, 2, 3, 3, 4)
        self.deviation_kind = dice.pick(0, 1, 1, 1, 2, 2, 2, 3)
        self.length_bins = dice.pick(
            POPULATION_BINS, list(range(12, 72, 4)), list(range(16, 72, 8))
        )
        self.age_bins = dice.pick(
            range(self.oldest + 1), range(1, self.oldest - 1), [1, 2, 3, 5, 7]
        )
        self.has_ageing_parameters, self.dirichlets = dice.chance(0.2), dice.rarely(0, 1, 2)
        self.settling_times = self._settling_times()
        count = dice.pick(1, 2, 2, 3)
        self.fleets = [self._fleet(n, n <= count) for n in range(1, count + dice.pick(1, 2, 3) + 1)]

    def _settling_times(self) -> list[tuple[float, int]]:
        """Each month and age."""
        dice, spawning = self.dice, self.spawning_month
        options = [(spawning, 0), (1, 0), (1, 1), (min(spawning + 3, 12), 0), (11, 0)]
        season = self.season_of(spawning)
        if spawning > 1 + sum(self.months[: season - 1]):  # they then refuse some
            options = [
                (m, a) for m, a in options if a or m < spawning or self.season_of(m) > season
            ]
        if self.is_empirical or dice.chance(0.4):
            return options[:1]
        picked = dice.some(range(len(options)), min(dice.rarely(1, 2, 3), len(options)))
        return [*dict(options[n] for n in picked).items()]

    def _fleet(self, number: int, fishes: bool) -> Fleet:
        dice, seasons = self.dice, range(1, len(self.months) + 1)
        is_bycatch = fishes and number > 1 and self.f_method in (2, 4) and dice.chance(0.2)
        of_stock = (30, 33, 34, *(31, 32, 36) * (self.deviation_kind in (1, 2)))
        units = (
            dice.pick(None, None, 2, *(0, 1) * (not is_bycatch))
            if fishes
            else dice.rarely(dice.pick(0, 1), *of_stock, chance=0.3)
        )
        errors = -1 if units == 36 else dice.rarely(0, 1, 5, *[-1] * (units in (31, 34)))
        return Fleet(
            number,
            BYCATCH if is_bycatch else FISHERY if fishes else SURVEY,
            dice.pick(*range(1, self.areas + 1)),
            dice.some(seasons, dice.pick(*seasons[:2])) if fishes else [],
            dice.chance(0.2),
            fishes and dice.chance(0.1),
            fishes and not is_bycatch and dice.chance(0.25),
            dice.chance(0.15 if self.is_empirical else 0.6),
            3 if is_bycatch else dice.rarely(0, 1, 2, 2, 4, chance=0.35) * fishes,
            units,
            errors,
        )

    def season_of(self, month: float) -> int:
        return 1 + int(np.searchsorted(np.cumsum(self.months), month - 1, "right"))

    def month_in(self, season: int) -> float:
        # When it writes its report, it gives all settlements the last one's spread of length at
        # New Year. So the answers that it reports there are not those that it fits.
        avoids_new_year = season == 1 and len(self.settling_times) > 1
        through = self.dice.pick(0.5, 0.7, *[0] * (not avoids_new_year))
        return sum(self.months[: season - 1]) + 1 + through * self.months[season - 1]
