"""A table of numbers that remembers where each row came from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxassess.errors import InputError

Floats = NDArray[np.float64]
SIGNED_ROLES = ("covariate", "observation")  # whose values may be negative


@dataclass(frozen=True, eq=False)
class Table:
    """Values by year, by age or by both; NaN is missing. Years and ages are sorted."""

    source: str
    values: Floats  # [year or 1, age or 1]
    years: tuple[int, ...] | None = None
    ages: tuple[int, ...] | None = None
    plus: bool = False  # the last age was written like `15+`
    extras: dict[str, Floats] = field(default_factory=dict)  # `sd`, `sample_size`; as `values`
    lines: NDArray[Any] | None = None  # of each value
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.values, *self.extras.values()):
            array.setflags(write=False)

    def error(self, row: int, column: int, cause: str) -> InputError:
        place = [self.source]
        if self.lines is not None and self.lines[row, column]:
            place.append(f"line {self.lines[row, column]}")
        if self.years is not None:
            place.append(f"year {self.years[row]}")
        if self.ages is not None:
            place.append(f"age {self.ages[column]}")
        return InputError(f"{', '.join(place)}: {cause}")

    def refuse(self, bad: NDArray[np.bool_], cause: str, values: Floats | None = None) -> None:
        """Raise for the first cell that `bad` marks; `{}` in `cause` stands for its value."""
        for row, column in np.argwhere(bad)[:1]:
            value = (self.values if values is None else values)[row, column]
            raise self.error(row, column, cause.format(f"{value:g}"))

    def on_years(self, years: range, values: Floats | None = None) -> Floats:
        """The rows for `years`, with NaN where there is none."""
        values = self.values if values is None else values
        if self.years is None:
            return np.repeat(values, len(years), axis=0)
        rows = np.full((len(years), values.shape[1]), np.nan)
        for row, year in enumerate(self.years):
            if year in years:
                rows[year - years.start] = values[row]
        return rows


@dataclass(frozen=True, eq=False)
class AgeingError:
    """The chance of reading each age, given the true age: [year or 1, true age, read age]."""

    source: str
    values: Floats
    years: tuple[int, ...] | None
    true_ages: tuple[int, ...]
    read_ages: tuple[int, ...]
