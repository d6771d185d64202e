"""A table of numbers that remembers where each row came from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxassess.errors import InputError

Floats = NDArray[np.float64]
SEXES = ("female", "male", "unsexed")
SIGNED_ROLES = ("covariate", "observation", "measurement", "offset")  # whose values may be negative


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
    # With these, the columns are each sex, within that each length, and then each age.
    sexes: tuple[str, ...] | None = None
    lengths: tuple[float, ...] | None = None  # lower edges
    length_ends: tuple[float, ...] | None = None  # upper edges, if they were stated
    warnings: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()  # the headers of columns that hold data and were not read
    picked: bool = False  # the user named its column, so meant to leave the others
    of_fish: bool = False  # it was counted from a row for each fish
    in_percent: bool = False  # its values were given as percentages
    sd_has_units: bool = False

    def __post_init__(self) -> None:
        for array in (self.values, *self.extras.values()):
            array.setflags(write=False)

    @property
    def grid_shape(self) -> tuple[int, int, int]:
        """How many sexes, lengths and ages the columns have."""
        return len(self.sexes or "1"), len(self.lengths or "1"), len(self.ages or "1")

    def labels(self, column: int) -> dict[str, Any]:
        """Whichever of `sex`, `length` and `age` it has."""
        axes = {"sex": self.sexes, "length": self.lengths, "age": self.ages}
        places = zip(axes.items(), np.unravel_index(column, self.grid_shape), strict=True)
        return {name: axis[at] for (name, axis), at in places if axis is not None}

    def error(self, row: int, column: int, cause: str) -> InputError:
        place = [self.source]
        if self.lines is not None and self.lines[row, column]:
            place.append(f"line {self.lines[row, column]}")
        if self.years is not None:
            place.append(f"year {self.years[row]}")
        for name, label in self.labels(column).items():
            place.append(label if name == "sex" else f"{name} {label:g}")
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
    warnings: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
