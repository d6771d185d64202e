"""The years and ages on which a problem is laid out."""

from dataclasses import dataclass

import numpy as np

from jaxassess.settings import gaps
from jaxassess.settings.assessment import Assessment
from jaxassess.tables.table import Floats, Table


@dataclass(frozen=True)
class Axes:
    """Shapes stay those of the whole model in a peel, and may be padded beyond it.

    A peel is the assessment as it would have been some years ago: a table that runs past the
    catch runs as far past the peel's. Padded ages copy the plus group and are lumped with it in
    every observation, which changes no result.
    """

    settings: Assessment
    last_year: int
    rows: int
    columns: int
    padded: bool

    @property
    def years(self) -> np.ndarray:
        return self.settings.years[0] + np.arange(self.rows)

    @property
    def ages(self) -> np.ndarray:
        return np.minimum(self.settings.ages[0] + np.arange(self.columns), self.settings.ages[1])

    @property
    def peeled(self) -> int:
        """How many years have been taken off."""
        return self.settings.years[1] - self.last_year

    def last_year_of(self, values: Floats) -> int:
        """The last that a table keeps. It runs through the year after the catch."""
        return self.last_year + (not np.isnan(values[-1]).all())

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

    def year_weights(self, span: tuple[int, int]) -> Floats:
        """Equal weights on a span, which moves back if a peel ends before it does."""
        back = max(span[1] - self.last_year, 0)
        inside = (self.years >= span[0] - back) & (self.years <= span[1] - back)
        return inside / inside.sum()

    def schedule(self, table: Table, role: str) -> tuple[Floats, Floats | None]:
        """[year or 1, age or 1] through the year after the data, and any rows beyond that."""
        ages = slice(None) if table.ages is None else self.ages - table.ages[0]
        if table.years is None:
            return table.values[:, ages], None
        values = gaps.completed(table, role, self.settings.year_range).values[:, ages]
        if np.all(values == values[0]):
            return values[:1], None
        values = values[: len(values) - self.peeled]
        after = self.last_year + 1 - self.settings.years[0]
        rows = np.minimum(np.arange(self.rows), min(after, len(values) - 1))
        return values[rows], values[after + 1 :] if len(values) > after + 1 else None
