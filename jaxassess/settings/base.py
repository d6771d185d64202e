"""What every section of the assessment file shares, and errors in the user's terms."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from jaxassess.errors import InputError, suggest, year_spans


class Section(pydantic.BaseModel):
    model_config = ConfigDict(
        frozen=True, arbitrary_types_allowed=True, allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def unknown_key(cls, given: Mapping[str, Any]) -> str | None:
        for key in given:
            if key not in cls.model_fields:
                return f"unknown key '{key}'; {suggest(str(key), cls.model_fields)}"
        return None

    def children(self) -> Iterable[tuple[str, Any]]:
        """The settings within it, by key."""
        return iter(self)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise ValueError(f"expected a table of settings, found {describe(given)}")
        if problem := cls.unknown_key(given):
            raise ValueError(problem)
        return given


S = TypeVar("S", bound=Section)


def walk(node: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every setting, with its dotted key."""
    yield key, node
    children: Any = ()
    if isinstance(node, Section):
        children = node.children()
    elif isinstance(node, Mapping):
        children = node.items()
    elif isinstance(node, tuple):
        children = enumerate(node, start=1)
    for name, child in children:
        yield from walk(child, ".".join(str(part) for part in (key, name) if part != ""))


def require(holds: object, key: str, cause: str) -> None:
    if not holds:
        raise InputError(f"{key}: {cause}")


def within(span: tuple[int, int] | None, allowed: range, key: str) -> None:
    if span is not None:
        inside = span[0] in allowed and span[1] in allowed
        given = span[0] if span[0] == span[1] else f"{span[0]} to {span[1]}"
        require(inside, key, f"{given} is not within {year_spans(allowed)}")


def describe(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 40 and "\n" not in text else f"a {type(value).__name__}"


def number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number, found {describe(value)}")
    if not abs(value) < 1e300 or math.isnan(value):
        raise ValueError(f"expected a finite number, found {describe(value)}")
    return float(value)


def number_or(*words: str, zero: bool = False) -> PlainValidator:
    """A positive number, or with `zero` one that is not negative; or else one of these words."""

    def read(value: Any) -> float | str:
        if isinstance(value, str):
            if value not in words:
                raise ValueError(f"expected a number, found '{value}'; {suggest(value, words)}")
            return value
        if number(value) < 0 or (value == 0 and not zero):
            raise ValueError(f"must be {'at least' if zero else 'above'} 0, found {value:g}")
        return float(value)

    return PlainValidator(read)


def _span(value: Any) -> Any:
    if isinstance(value, int):
        return (value, value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected [first, last], found {describe(value)}")
    return value


def _ordered(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError(f"expected [first, last], but {span[0]} comes after {span[1]}")
    return span


def _year_fraction(value: float) -> float:
    if not 0 <= value <= 1:
        month = f"; the middle of month {value:g} is {(value - 0.5) / 12:.2f}" * (1 < value <= 12)
        raise ValueError(f"must be a fraction of the year, from 0 to 1, found {value:g}{month}")
    return value


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Proportion = Annotated[Number, Field(gt=0, lt=1)]
Whole = Annotated[int, Field(strict=True, gt=-(10**12), lt=10**12)]
Flag = Annotated[bool, Field(strict=True)]
Span = Annotated[tuple[Whole, Whole], BeforeValidator(_span), AfterValidator(_ordered)]
YearFraction = Annotated[Number, AfterValidator(_year_fraction)]
# A survey may also be in the month before the year, as ASAP's month 0 is.
SurveyTime = Annotated[Number, AfterValidator(lambda t: t if -0.084 < t < 0 else _year_fraction(t))]


def explained(error: Any) -> str:
    place = ".".join(str(part) for part in error["loc"])
    if error["type"] == "missing":
        cause = "is required"
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "int_type" and str(error["input"]).startswith("last"):
        cause = 'must be a plain year; "last" is for the ends of a range'
    else:
        cause = f"{error['msg'].replace('Input should', 'must')}, found {describe(error['input'])}"
    return f"{place}: {cause}" if place else cause


def validate(section: type[S], given: Any, source: str, context: dict[str, Any]) -> S:
    try:
        return section.model_validate(given, context=context)
    except pydantic.ValidationError as failure:
        lines = [f"{source}: {explained(error)}" for error in failure.errors()]
        raise InputError("\n".join(lines[:10])) from None
