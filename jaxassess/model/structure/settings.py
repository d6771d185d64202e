"""`seasons`, `areas`, `[[movement]]` and the settling of recruits."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from jaxassess.errors import suggest
from jaxassess.model.schedules.settings import Amount
from jaxassess.model.time.settings import NonNegativeParameter
from jaxassess.settings.base import NonNegative, Section, Whole, describe, number

MAX_SEASONS, MAX_AREAS, MAX_SETTLEMENTS = 12, 12, 12


def _count(value: Any, limit: int) -> int:
    if not isinstance(value, list | tuple) and type(value) is not int:
        raise ValueError(f"expected a count or a list, found {describe(value)}")
    count = value if isinstance(value, int) else len(value)
    if count < 1:
        raise ValueError("expected at least one")
    if count > limit:
        raise ValueError(f"{count:,} is past the limit of {limit}")
    return count


def _seasons(value: Any) -> tuple[float, ...]:
    count = _count(value, MAX_SEASONS)
    lengths = [1 / count] * count if isinstance(value, int) else [*map(number, value)]
    if min(lengths) <= 0 or not any(math.isclose(sum(lengths), n, rel_tol=0.005) for n in (1, 12)):
        raise ValueError("expected lengths above 0 that add to 1 year, or to 12 months")
    return tuple(each / sum(lengths) for each in lengths)


def _areas(value: Any) -> tuple[str, ...]:
    count = _count(value, MAX_AREAS)
    names = [str(n + 1) for n in range(count)] if isinstance(value, int) else value
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < count:
        raise ValueError(f"expected a different name for each, found {describe(value)}")
    return tuple(names)


def _season(value: Any, info: ValidationInfo) -> int:
    count = len((info.context or {})["seasons"])
    if type(value) is not int or not 1 <= value <= count:
        raise ValueError(f"there is no season {describe(value)}; the model has {count}")
    return value


def _area(value: Any, info: ValidationInfo) -> str:
    known = (info.context or {})["areas"]
    if str(value) not in known:
        raise ValueError(f"there is no area {describe(value)}; {suggest(str(value), known)}")
    return str(value)


SeasonLengths = Annotated[tuple[float, ...], PlainValidator(_seasons)]
AreaNames = Annotated[tuple[str, ...], PlainValidator(_areas)]
SeasonNumber = Annotated[int, PlainValidator(_season)]  # from 1
AreaName = Annotated[str, PlainValidator(_area)]


class SettlementSettings(Section):
    """Some of each year's recruits, and when they join the stock."""

    timing: Annotated[NonNegative, Field(lt=1)] = 0.0
    age: Whole | None = None  # by default, the first
    area: AreaName | None = None  # by default, all
    share: NonNegativeParameter = 1.0  # relative to the others'


class Move(Section):
    """Fish that leave one area for another when a season ends."""

    source: AreaName
    to: AreaName
    odds: Amount  # the fish that move, for each one that stays
    season: SeasonNumber | None = None  # by default, the last
    first_age: Whole | None = None

    @classmethod
    def unknown_key(cls, given: Mapping[str, Any]) -> str | None:
        return "write `source` for `from`" if "from" in given else super().unknown_key(given)

    @model_validator(mode="after")
    def _staying_is_possible(self) -> "Move":
        if self.source == self.to and self.odds == 0:
            raise ValueError("the odds of staying must be above 0")
        if self.source == self.to and self.first_age is not None:
            raise ValueError("`first_age` is for fish that leave")
        return self
