"""Deviations by year."""

from typing import Annotated, Any, Literal

from pydantic import PlainValidator, ValidationInfo, model_validator

from jaxassess.settings.base import Section, Span, describe
from jaxassess.settings.priors import CorrelationScalar, PositiveScalar
from jaxassess.settings.years import YearRange, Years, last_year_in, read_years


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

    @model_validator(mode="after")
    def _consistent(self) -> "ProcessSettings":
        if (self.process == "ar1") != (self.correlation is not None):
            raise ValueError('`correlation` and process = "ar1" go together')
        if self.sum_to_zero and self.process != "independent":
            raise ValueError("only independent deviations can sum to zero")
        return self


class DeviationSettings(ProcessSettings):
    sd: PositiveScalar


class SelectivityDeviations(DeviationSettings):
    on: str = "ages"  # or the name of one of the curve's parameters
    age_range: Span | None = None
    age_correlation: CorrelationScalar | None = None
