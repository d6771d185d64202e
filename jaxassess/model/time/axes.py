"""The years and ages on which a problem is laid out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxassess.model.time.timeline import TableRows, Timeline
from jaxassess.tables.table import Floats, Table


@dataclass(frozen=True, kw_only=True)
class Axes(Timeline):
    """A timeline, with ages. Both may be padded, so that models of several sizes compile as one.

    Padded ages copy the plus group and are lumped with it in every observation, which changes no
    result.
    """

    columns: int
    padded: bool
    # By data set, the [year, column] cells that hold data. Every view has rows for these.
    sampled: Mapping[str, np.ndarray]

    @property
    def ages(self) -> np.ndarray:
        return np.minimum(self.settings.ages[0] + np.arange(self.columns), self.settings.ages[1])

    def observations(self, values: Floats, by_age: bool = False) -> Floats:
        """A table through the year after the catch, on these axes; NaN where they have none."""
        extra = [(0, self.rows - len(values))] + [(0, 0)] * (values.ndim - 1)
        if by_age:
            extra[1] = (0, self.columns - values.shape[1])
        padded = np.pad(values, extra, constant_values=np.nan)
        padded[self.years > self.last_year_of(values)] = np.nan
        return padded

    def padded_beside(self, values: Floats, like: Floats) -> Floats:
        """What goes with some `observations`, such as their sds; 0 where there are none."""
        extra = [(0, whole - own) for whole, own in zip(like.shape, values.shape, strict=True)]
        return np.where(np.isnan(like), 0.0, np.nan_to_num(np.pad(values, extra)))

    def schedule(self, table: Table, role: str, has_later: bool = True) -> TableRows:
        """`table_rows`, on these ages."""
        ages = slice(None) if table.ages is None else self.ages - table.ages[0]
        by_year, *others = self.table_rows(table, role, has_later)
        return TableRows(by_year[:, ages], *(None if r is None else r[:, ages] for r in others))
