"""The `[covariates.*]` and `[extra_data.*]` sections."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from jaxassess.errors import InputError, year_spans
from jaxassess.model.time.process_settings import Linked
from jaxassess.settings.base import Number, Section, Whole, describe, number
from jaxassess.settings.priors import AnyScalar
from jaxassess.settings.sources import table_of
from jaxassess.tables.table import Floats, Table

_MOST_LATER_YEARS = 200  # the longest horizon


def _future(value: Any) -> float | str:
    if isinstance(value, str) and value not in ("mean", "last"):
        raise ValueError(f'expected "mean", "last" or a number, found {describe(value)}')
    return value if isinstance(value, str) else number(value)


class CovariateSeries(Section):
    """A yearly series x, which acts by effect × (x - centre)."""

    series: Annotated[Table, table_of("covariate")]
    effect: AnyScalar
    future: Annotated[float | str, PlainValidator(_future)]
    lag: Annotated[Whole, Field(ge=0, le=100)] = 0
    centre: Number | None = None

    def given(self, years: range) -> Floats:
        """The value that acts in each of `years`, and in as many later years as there are rows."""
        table = self.series
        if table.years is None or table.ages is not None:
            raise InputError(f"{table.source}: a covariate is one value a year")
        known = np.array(table.years)[~np.isnan(table.values[:, 0])]
        first, last = years[0] - self.lag, known.max(initial=years[-1] - self.lag)
        wanted = range(first, min(last, years[-1] + _MOST_LATER_YEARS) + 1)
        values = table.on_years(wanted)[:, 0]
        if np.isnan(values).any():
            missing = year_spans(first + np.flatnonzero(np.isnan(values)))
            raise InputError(f"{table.source}, year {missing}: the covariate is missing")
        return values

    def centred(self, years: range, peeled: int = 0) -> Floats:
        """`given`, and then the value that lasts; all less the centre."""
        values = self.given(years)
        values = values[: len(values) - peeled]
        mean = values[: len(years) - peeled].mean()
        lasting = {"mean": mean, "last": values[-1]}.get(str(self.future), self.future)
        return np.append(values, lasting) - (mean if self.centre is None else self.centre)


class CovariateSettings(CovariateSeries):
    """One that multiplies what it is `on` by the exponential of that."""

    on: str


class ParameterCovariate(CovariateSeries, Linked):
    pass
