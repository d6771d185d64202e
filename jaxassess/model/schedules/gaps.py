"""Gaps in a schedule by year: zeros that can only mean "not measured", and empty later rows."""

from typing import NamedTuple

import numpy as np

from jaxassess.tables.table import Floats, Table

WEIGHTS, SPAWNING = ("weight", "spawning_weight"), ("maturity", "fecundity")
_MOST_LATER_YEARS = 200  # the longest horizon


class Completed(NamedTuple):
    """[year, age] from the assessment's first year to the table's last."""

    values: Floats
    false_zeros: np.ndarray  # filled from the years on either side
    empty: np.ndarray  # after the data; filled from the year before


def _false_zeros(values: Floats, role: str) -> np.ndarray:
    """Zeros at an age that is above zero in other years.

    No fish weighs nothing. Young fish may well be immature in some years, so a zero in maturity is
    false only where younger fish spawn, or none at all.
    """
    positive = values > 0
    doubtful = (values == 0) & positive.any(axis=0)
    if role in SPAWNING:
        younger_spawn = np.cumsum(positive, axis=1) > 0
        return doubtful & (younger_spawn | (values == 0).all(axis=1, keepdims=True))
    return doubtful & (role in WEIGHTS)


def fill_false_zeros(values: Floats, role: str) -> tuple[Floats, np.ndarray]:
    """[year, age] `values`, with false zeros interpolated between years; and where they were."""
    filled, false = values.copy(), _false_zeros(values, role)
    for column in np.flatnonzero(false.any(axis=0)):
        sound = np.flatnonzero(values[:, column] > 0)
        rows = np.flatnonzero(false[:, column])
        filled[rows, column] = np.interp(rows, sound, values[sound, column])
    return filled, false


def completed(table: Table, role: str, years: range) -> Completed:
    """`table` has years. `role` is the last part of its key, such as "weight"."""
    given = np.array(table.years)[~np.isnan(table.values).all(axis=1)]
    last = min(given.max(), years[-1] + _MOST_LATER_YEARS)
    values, false = fill_false_zeros(table.on_years(range(years[0], last + 1)), role)
    empty = np.isnan(values)
    for row in range(len(years), len(values)):
        values[row] = np.where(empty[row], values[row - 1], values[row])
    return Completed(values, false, empty)
