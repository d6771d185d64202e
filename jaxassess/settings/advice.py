"""The `[advice]` section."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypedDict

from pydantic import Field, model_validator

from jaxassess.settings.base import NonNegative, Proportion, Section, Span, Whole

Target = Literal["msy", "depletion", "spr", "f0.1", "fmax"]


class Advice(Section):
    horizon: Annotated[Whole, Field(ge=1, le=200)] = 3
    catches: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=1000)] | None = None
    f: Annotated[tuple[NonNegative, ...], Field(max_length=100)] = ()
    target: Target | None = None  # MSY if there is a credible one, and else the `spr` proxy
    spr: Proportion = 0.4
    depletion: Proportion = 0.4
    overfished: Proportion = 0.25
    rule: Literal["catch", "f"] = "catch"
    rule_limit: Annotated[NonNegative, Field(lt=1)] = 0.1
    rule_threshold: Proportion = 0.4
    risk_levels: tuple[Proportion, ...] = tuple(step / 20 for step in range(1, 20))
    biology_years: Span | None = None
    reference_years: Span | None = None
    exploitable_age: Annotated[Whole, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _ordered(self) -> "Advice":
        if self.rule_limit >= self.rule_threshold:
            raise ValueError("rule_limit must be below rule_threshold")
        return self


class AdviceKeywords(TypedDict, total=False):
    """The same settings as keywords, for type checkers, but for the levels and the options."""

    horizon: int | None
    target: Target | None
    overfished: float | None
    rule: Literal["catch", "f"] | None
    rule_limit: float | None
    rule_threshold: float | None
    risk_levels: Sequence[float] | None
    biology_years: Sequence[int] | int | None
    reference_years: Sequence[int] | int | None
    exploitable_age: int | None


class WithLevels(AdviceKeywords, total=False):
    spr: float | None
    depletion: float | None


class WithOptions(AdviceKeywords, total=False):
    catches: Sequence[float] | None
    f: Sequence[float] | None


class AllKeywords(WithLevels, WithOptions, total=False):
    pass
