"""Weights on single observations, from a table with the columns year, fleet, age and weight."""

from pathlib import Path

import numpy as np

from jaxassess.importers.draft import Draft
from jaxassess.importers.sam.data import Observer
from jaxassess.tables import columns, grid, numbers

FILE_NAME = "observation_weights.csv"


def add_weights(draft: Draft, observers: list[Observer], path: Path) -> None:
    """Fleets count from 1, as in SAM: the catches, and then the surveys in their file's order."""
    table = grid.from_file(path)
    places = [columns.named(table, name) for name in ("year", "fleet", "age", "weight")]
    cells = numbers.parse(table, places, None)[0]
    for row, (year, fleet, age, weight) in zip(table.rows, cells, strict=True):
        if np.isnan(weight):
            continue
        if fleet not in range(1, len(observers) + 1):
            raise table.error(row, f"the fleet must be from 1 to {len(observers)}, found {fleet:g}")
        own = observers[int(fleet) - 1]
        if year not in own.listed or (own.ages is not None and age not in own.ages):
            raise table.error(row, f"{own.name} has no value for year {year:g} and age {age:g}")
        if not weight > 0:
            raise table.error(row, f"a weight must be above 0, found {weight:g}")
        if own.weights is None:
            own.weights = np.full(own.values.shape, np.nan)
        cell = int(year) - draft.years[0], 0 if own.ages is None else int(age) - own.ages[0]
        if not np.isnan(own.weights[cell]):
            raise table.error(row, "repeats the year, fleet and age of an earlier row")
        own.weights[cell] = weight
    draft.note(f"The weights of single observations are from {path.name}.")
