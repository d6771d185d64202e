"""Ranges of years. Either end may be `"last"`, the last year of catch, or `"last-3"` and so on."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from jaxassess.settings.base import describe

_RELATIVE = re.compile(r"last\s*(?:([-+\u2212])\s*(\d{1,4}(?:\.\d+)?))?")
Years = tuple[int, int]


class FromLast(int):
    """A year that was given relative to the last year of catch, and so moves when that does."""


def offset_from_last(text: str) -> float:
    """-3 for "last-3"."""
    if not (found := _RELATIVE.fullmatch(text.strip().lower())):
        raise ValueError(f'expected a year, "last" or such as "last-3", found {describe(text)}')
    return float(found[2] or 0) * (1 if found[1] == "+" else -1)


def _year(value: Any, last: int) -> int:
    if isinstance(value, str):
        if (offset := offset_from_last(value)) != int(offset):
            raise ValueError(f"expected a whole year, found {describe(value)}")
        return FromLast(last + int(offset))
    if not isinstance(value, int) or isinstance(value, bool) or abs(value) > 10**6:
        raise ValueError(f"expected a year, found {describe(value)}")
    return value


def read_years(value: Any, last: int) -> Years:
    """From [first, last], or one year."""
    ends = (value, value) if isinstance(value, int | str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError(f"expected [first, last], found {describe(value)}")
    first, final = (_year(end, last) for end in ends)
    if first > final:
        raise ValueError(f"expected [first, last], but {first} comes after {final}")
    return first, final


def last_year_in(context: Mapping[str, Any] | None) -> int:
    """A file of `[advice]` alone is checked before there is a model, so any late year will do."""
    return context["years"][-1] if context and "years" in context else 9999


def read_block_years(value: Any, last: int) -> tuple[Years, ...]:
    """From [first, last], or a list of those."""
    if not isinstance(value, list | tuple) or not value:
        raise ValueError("needs years = [first, last]")
    listed = value if isinstance(value[0], list | tuple) else [value]
    return tuple(read_years(each, last) for each in listed)


def relative_to(year: float, last: int) -> str:
    """As a file would give it."""
    return "last" if year == last else f"last{year - last:+.10g}"


def _one_range(value: Any, info: ValidationInfo) -> Years:
    return read_years(value, last_year_in(info.context))


def _ranges(value: Any, info: ValidationInfo) -> tuple[Years, ...]:
    return read_block_years(value, last_year_in(info.context))


YearRange = Annotated[Years, PlainValidator(_one_range)]
BlockYears = Annotated[tuple[Years, ...], PlainValidator(_ranges)]
