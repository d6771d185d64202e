"""`[biology.growth]`: length at age, its spread, and the population's length bins."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from jaxassess.model.time.settings import (
    AnyParameter,
    ParameterSettings,
    PositiveParameter,
    base_value,
    male_changes,
)
from jaxassess.settings.base import (
    Flag,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
    number,
    number_or,
)
from jaxassess.settings.priors import AnyScalar, PositiveScalar

MAX_BINS = 500
_SPREADS = ({"cv"}, {"cv_young", "cv_old"}, {"sd_young", "sd_old"})
_PARAMETERS = ("linf", "old_length", "k", "t0", "young_length", *sorted(set().union(*_SPREADS)))
_PARAMETERS += ("richards", "cohort_factor")


class _EvenBins(Section):
    first: NonNegative
    last: Positive
    width: Positive


def length_bins(value: Any) -> tuple[float, ...]:
    """Their lower edges."""
    if isinstance(value, Mapping):
        even = _EvenBins.model_validate(value)
        count = int(min((even.last - even.first) / even.width + 1e-9, MAX_BINS)) + 1
        value = (even.first + even.width * np.arange(count)).tolist()
    edges = tuple(map(number, value)) if isinstance(value, list | tuple) else ()
    if not 2 <= len(edges) <= MAX_BINS or edges[0] < 0 or np.any(np.diff(edges) <= 0):
        raise ValueError(
            f"expected first, last and width, or a list of lower edges, for 2 to {MAX_BINS} bins "
            "that increase from 0 or more"
        )
    return edges


def upper_edges(edges: Iterable[float]) -> np.ndarray:
    """The last bin is as wide as its neighbour."""
    lower = np.array(edges, float)
    return np.append(lower[1:], 2 * lower[-1] - lower[-2])


class GrowthSettings(Section):
    bins: Annotated[tuple[float, ...], PlainValidator(length_bins)]
    k: PositiveParameter
    linf: PositiveParameter | None = None
    old_length: PositiveParameter | None = None
    t0: AnyScalar | None = None
    young_length: AnyParameter | None = None
    richards: AnyParameter | None = None
    cohort_factor: PositiveParameter | None = None
    ages: tuple[Number, Positive] | None = None  # of the young and the old
    cv: PositiveScalar | None = None
    cv_young: PositiveScalar | None = None
    cv_old: PositiveScalar | None = None
    sd_young: PositiveScalar | None = None
    sd_old: PositiveScalar | None = None
    spread_by: Literal["length", "age"] = "length"
    lognormal: Flag = False
    sd_added: NonNegative = 0.0
    plus_group_z: Annotated[float | str, number_or("linear")] | None = None
    plus_group_ages: Annotated[Whole, Field(ge=1)] | None = None
    plus_group_follows: Flag = True  # as growth changes
    steps: Annotated[Whole, Field(ge=1, le=366)] | None = None
    male: dict[str, Any] = Field(default_factory=dict)

    def parameters(self) -> dict[str, ParameterSettings]:
        return {name: value for name in _PARAMETERS if (value := getattr(self, name)) is not None}

    @property
    def midpoints(self) -> np.ndarray:
        return (np.array(self.bins) + upper_edges(self.bins)) / 2

    def time_of(self, timing: float) -> float:
        """The fraction of a season at which lengths are taken, for a time that far through it."""
        timing = max(timing, 0.0)
        if self.steps is None:
            return timing
        return min(int(timing * self.steps + 1e-6), self.steps - 1) / self.steps

    @model_validator(mode="after")
    def _complete(self) -> "GrowthSettings":
        given = self.parameters().keys()
        for pair in (("linf", "old_length"), ("t0", "young_length")):
            if len(given & pair) != 1:
                raise ValueError(f"give one of {' and '.join(pair)}")
        if {name for name in given if name.startswith(("cv", "sd"))} not in _SPREADS:
            raise ValueError("give cv; or cv_young and cv_old; or sd_young and sd_old")
        if self.richards is not None and (self.t0 is not None or base_value(self.richards) == 0):
            raise ValueError("`richards` needs `young_length`, and cannot be 0")
        if (
            self.richards is not None
            and isinstance(start := self.young_length, float)
            and start < 0
        ):
            raise ValueError("with `richards`, `young_length` cannot be negative")
        if (
            (self.ages is None or self.ages[0] >= 0)
            and isinstance(start := self.young_length, float)
            and start < 0
        ):
            raise ValueError("`young_length` can be negative only at a negative age")
        if self.plus_group_ages and not isinstance(self.plus_group_z, float):
            raise ValueError("`plus_group_ages` needs a number for `plus_group_z`")
        if self.lognormal and self.sd_young is None:
            raise ValueError("`lognormal` needs sd_young and sd_old, which are then of log length")
        if self.ages is not None and self.ages[0] >= self.ages[1]:
            raise ValueError("ages: expected [young, old]")
        return self


def _growth(value: Any, info: ValidationInfo) -> GrowthSettings:
    def read(given: Any) -> GrowthSettings:
        return GrowthSettings.model_validate(given, context=info.context)

    if not isinstance(value, Mapping) or "male" not in value:
        return read(value)
    if (info.context or {})["sexes"] < 2:
        raise ValueError("`male` needs sexes = 2")
    rest = {key: each for key, each in value.items() if key != "male"}
    female = read(rest)
    changes = male_changes(value["male"], female.parameters(), rest, read, info.context)
    return female.model_copy(update={"male": changes})


def stated_bins(given: Mapping[str, Any]) -> tuple[float, ...]:
    """From a file that is not yet checked. Unsound bins are reported with their section."""
    biology = given.get("biology")
    if not isinstance(biology, Mapping) or "growth" not in biology:
        return ()
    try:
        return length_bins(biology["growth"]["bins"])
    except (ValueError, KeyError, TypeError):
        return (0.0, 1.0)


GrowthSection = Annotated[GrowthSettings, PlainValidator(_growth)]
