"""The years of a model, past and future, and what each setting means in them.

A model can be seen as it stands in any year. Ending the data earlier gives a peel, and ending them
later gives a closed loop's assessment. Every such view has the same shapes, so they differ only in
masks and share one compiled program.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from jaxassess.model.schedules import gaps
from jaxassess.model.settings import Assessment
from jaxassess.settings.years import FromLast, Years
from jaxassess.tables.table import Floats, Table

_OF_THE_FISHERY = ("selectivity", "landed_fraction", "discard_mortality")


class TableRows(NamedTuple):
    """A table of a schedule, as one view has it. Each is [year, age or 1]."""

    by_year: Floats  # through the year after the data; one row if it never changes
    later: Floats | None = None  # any rows beyond that
    assumed: Floats | None = None  # the one row that stands for every future year


@dataclass(frozen=True)
class Timeline:
    settings: Assessment
    last_year: int  # of catch, in this view
    rows: int  # enough for the longest view, and the year after it
    years_added: int = 0  # to the real ones, in the longest view
    # The years whose mean stands for the future in tables; by default their own rows go on.
    future_biology: Years | None = None
    future_fishery: Years | None = None

    @property
    def years(self) -> np.ndarray:
        return self.settings.years[0] + np.arange(self.rows)

    @property
    def real_last_year(self) -> int:
        return self.settings.years[1]

    @property
    def shift(self) -> int:
        """The years of data that this view has gained; negative in a peel."""
        return self.last_year - self.real_last_year

    @property
    def peeled(self) -> int:
        """How many real years this view lacks."""
        return max(-self.shift, 0)

    @property
    def longest(self) -> Self:
        return replace(self, last_year=self.real_last_year + self.years_added)

    def moved(self, span: Years) -> Years:
        """With the ends that were given from "last" where this view has them."""
        first, last = (end + self.shift if isinstance(end, FromLast) else end for end in span)
        return first, last

    def running(self, span: Years) -> Years:
        """As `moved`; but a range that reaches the last year always ends with the data."""
        first, last = span
        return self.moved((first, FromLast(last) if last >= self.real_last_year else last))

    def within(self, span: Years) -> np.ndarray:
        return (self.years >= span[0]) & (self.years <= span[1])

    def in_block(self, spans: tuple[Years, ...]) -> np.ndarray:
        """[year]. The last year's block goes on, and one that starts after the data never does."""
        held, inside = np.minimum(self.years, self.last_year), np.zeros(self.rows, bool)
        for span in spans:
            first, last = self.running(span)
            inside |= (held >= first) & (held <= last) & (span[0] <= self.real_last_year)
        return inside

    def mean_over(self, span: Years, latest: int | None = None) -> Floats:
        """[year]: equal weights on a span. It moves back if it would end after `latest`."""
        first, last = self.moved(span)
        back = max(last - (self.last_year if latest is None else latest), 0)
        inside = self.within((first - back, max(last - back, self.years[0])))
        return inside / inside.sum()

    def last_year_of(self, values: Floats) -> int:
        """The last that a data set keeps. One that runs past the catch does so in every view."""
        return self.last_year + (not np.isnan(values[-1]).all())

    def table_rows(self, table: Table, role: str, has_later: bool = True) -> TableRows:
        """`role` is the last part of its key. Unless it `has_later`, next year's row lasts."""
        if table.years is None:
            return TableRows(table.values)
        values = gaps.completed(table, role, self.settings.year_range).values
        real = len(self.settings.year_range)
        values = values if has_later else values[: real + 1]
        if np.all(values == values[0]):
            return TableRows(values[:1])
        assumed = self._assumed_row(values, role) if has_later else None
        values = np.pad(values, [(0, max(self.shift, 0)), (0, 0)], "edge")
        if assumed is not None and self.shift > 0:
            values[real:] = assumed
        values, after = values[: len(values) - self.peeled], real + self.shift
        by_year = values[np.minimum(np.arange(self.rows), min(after, len(values) - 1))]
        return TableRows(by_year, values[after + 1 :] if len(values) > after + 1 else None, assumed)

    def _assumed_row(self, values: Floats, role: str) -> Floats | None:
        span = self.future_fishery if role in _OF_THE_FISHERY else self.future_biology
        if span is None:
            return None
        rows = np.arange(span[0], span[1] + 1) - self.settings.years[0]
        return values[rows.clip(0, len(values) - 1)].mean(axis=0, keepdims=True)
