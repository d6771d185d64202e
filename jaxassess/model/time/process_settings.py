"""Deviations by year."""

from typing import Annotated, Any, Literal

from pydantic import PlainValidator, ValidationInfo, model_validator

from jaxassess.settings.base import Number, Section, Span, describe
from jaxassess.settings.priors import CorrelationScalar, PositiveScalar
from jaxassess.settings.sources import table_of
from jaxassess.settings.years import YearRange, Years, last_year_in, read_years
from jaxassess.tables.table import Table


def _all_or_some_years(value: Any, info: ValidationInfo) -> bool | Years:
    if not isinstance(value, bool | list | tuple):
        raise ValueError(f"expected true, false or [first, last], found {describe(value)}")
    return value if isinstance(value, bool) else read_years(value, last_year_in(info.context))


class ProcessSettings(Section):
    """How deviations follow one another from year to year."""

    process: Literal["independent", "ar1", "random-walk"] = "independent"
    correlation: CorrelationScalar | None = None
    years: YearRange | None = None
    sum_to_zero: Annotated[bool | Years, PlainValidator(_all_or_some_years)] = False
    start: Annotated[Table, table_of("offset")] | None = None  # where the search begins

    @model_validator(mode="after")
    def _consistent(self) -> "ProcessSettings":
        if (self.process == "ar1") != (self.correlation is not None):
            raise ValueError('`correlation` and process = "ar1" go together')
        if self.sum_to_zero and self.process == "random-walk":
            raise ValueError("a random walk cannot sum to zero")
        return self


def goes_on(spec: ProcessSettings, last_year: int) -> bool:
    """Whether it has deviations to the end of the data, and is not stopped there."""
    return (spec.years is None or spec.years[1] >= last_year) and not getattr(spec, "after", None)


class Linked(Section):
    """How an effect acts on a parameter. By default it multiplies one that must be positive."""

    link: Literal["plus", "times", "logit"] | None = None
    between: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _has_its_bounds(self) -> "Linked":
        if (self.link == "logit") != (self.between is not None):
            raise ValueError('`between` and link = "logit" go together')
        if self.between is not None and self.between[0] >= self.between[1]:
            raise ValueError("between: expected [lower, upper]")
        return self


class DeviationSettings(ProcessSettings):
    sd: PositiveScalar
    after: Literal["zero", "last"] | None = None  # its years; by default the process goes on


class ParameterDeviations(DeviationSettings, Linked):
    pass


class SelectivityDeviations(DeviationSettings):
    on: str = "ages"  # or the name of one of the curve's parameters
    age_range: Span | None = None
    other_ages: Literal["nearest", "zero"] = "nearest"
    age_correlation: CorrelationScalar | None = None
