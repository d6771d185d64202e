"""Deviations by year."""

from typing import Annotated, Any, Literal

from pydantic import PlainValidator, TypeAdapter, model_validator

from jaxassess.settings.base import Section, Span, describe
from jaxassess.settings.priors import CorrelationScalar, PositiveScalar


def _all_or_some_years(value: Any) -> bool | tuple[int, int]:
    if not isinstance(value, bool | list | tuple):
        raise ValueError(f"expected true, false or [first, last], found {describe(value)}")
    return value if isinstance(value, bool) else TypeAdapter(Span).validate_python(value)


class Process(Section):
    """How deviations follow one another from year to year."""

    process: Literal["independent", "ar1", "random-walk"] = "independent"
    correlation: CorrelationScalar | None = None
    years: Span | None = None
    sum_to_zero: Annotated[bool | tuple[int, int], PlainValidator(_all_or_some_years)] = False

    @model_validator(mode="after")
    def _consistent(self) -> "Process":
        if (self.process == "ar1") != (self.correlation is not None):
            raise ValueError('`correlation` and process = "ar1" go together')
        if self.sum_to_zero and self.process != "independent":
            raise ValueError("only independent deviations can sum to zero")
        return self


class Deviations(Process):
    sd: PositiveScalar


class SelectivityDeviations(Deviations):
    on: str = "ages"  # or the name of one of the curve's parameters
    age_range: Span | None = None
    age_correlation: CorrelationScalar | None = None
