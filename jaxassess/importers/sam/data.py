"""A stock's data as SAM has them, whether they came from files or from R. NaN is missing."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from jaxassess.tables.table import Floats


@dataclass
class Observer:
    """One of SAM's fleets. Its tables run from the first year to the one after the catch."""

    name: str
    kind: Literal["catch", "survey", "sum"]
    ages: range | None  # None for a total index
    values: Floats
    listed: range  # the years that it has rows for, even empty ones
    timing: float = 0.0
    weights: Floats | None = None
    correlations: dict[int, Floats] = field(default_factory=dict)  # known ones, by year
    summed: tuple[int, ...] = ()  # the positions of the catch fleets that it is the sum of
    catch_weights: Floats | None = None  # over all the stock's ages
    discarding: dict[str, Any] = field(default_factory=dict)  # settings

    @property
    def years_seen(self) -> int:
        return int(np.sum(np.any(self.values > 0, axis=1)))


@dataclass
class SamData:
    observers: list[Observer]  # in the order of the configuration's rows
    biology: dict[str, Floats]  # [year, age], by the key of each setting

    @property
    def catches(self) -> list[Observer]:
        return [each for each in self.observers if each.kind == "catch"]
