"""Data that are yet to be gathered. Their rows only mark where data will be, and their errors."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxassess.model.data.observed import Observations, Proportions, SampleTable, Series
from jaxassess.model.data.settings import part_and_kind
from jaxassess.tables.table import Floats

_LIKE_THE_LAST = 3  # new samples have the ages, the sds and the sizes of this many
_COMPOSITIONS = ("ages", "lengths", "weights", "ages_at_length")


def rows_with_data(values: Floats) -> np.ndarray:
    return np.flatnonzero(~np.isnan(values).all(axis=1))


def _mean(values: Floats) -> Floats:
    """Over rows; NaN for a column that has no value."""
    counts = np.sum(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def _even_shares(values: Floats) -> Floats:
    """The same share for each bin that has one, so that each sample still adds to about 1."""
    return np.where(np.isnan(values), np.nan, np.nanmean(values))


def with_planned(
    data: Observations, years_added: int, planned: Mapping[str, Iterable[int]], stratified: set[str]
) -> Observations:
    """`planned` has the rows in which each data set is sampled.

    The `stratified` are by sex or length, in which years can differ, so only their last counts.
    """

    def longer(name: str, values: Floats, *errors: Floats) -> list[Floats]:
        past = rows_with_data(values)
        new = [row for row in planned[name] if row not in past]
        if len(values) - 1 in past:  # it runs a year past the catch, as it then always will
            new.append(len(values) - 1 + years_added)
        if name.endswith(".catch"):  # the fishery may have been closed of late
            past = past[np.nansum(values[past], axis=1) > 0]
        is_extra = name.endswith(".data")  # whose own likelihood may need whole numbers
        recent = past[-(1 if name in stratified or is_extra else _LIKE_THE_LAST) :]
        mark = _mean(values[recent])
        if part_and_kind(name.rpartition(".")[2])[1] in _COMPOSITIONS:
            mark = _even_shares(mark)
        elif len(mark) == 1 and not is_extra:
            mark = np.where(mark > 0, mark, 1.0)
        found = []
        for old, row in zip(
            (values, *errors), (mark, *(_mean(e[recent]) for e in errors)), strict=True
        ):
            rows = np.concatenate([old, np.full((years_added, *old.shape[1:]), np.nan)])
            rows[new] = row
            found.append(rows)
        return found

    return Observations(
        series={name: Series(*longer(name, *each)) for name, each in data.series.items()},
        ages={name: Proportions(*longer(name, *each)) for name, each in data.ages.items()},
        extra={name: longer(name, each)[0] for name, each in data.extra.items()},
        samples={name: SampleTable(*longer(name, *each)) for name, each in data.samples.items()},
    )
