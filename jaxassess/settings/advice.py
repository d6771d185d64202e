"""The `[advice]` section."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from jaxassess.settings.base import (
    Flag,
    NonNegative,
    Number,
    Positive,
    Proportion,
    Section,
    Whole,
    describe,
    number,
    number_or,
)
from jaxassess.settings.years import YearRange, Years, last_year_in, read_years

TargetName = Literal["msy", "depletion", "spr", "f0.1", "fmax"]
Framework = Literal["forty-ten", "us", "ices"]
Council = Literal["pacific", "north-pacific", "mid-atlantic"]
RuleForm = Literal["catch", "f", "catch-on-f", "none"]
FutureRecruitment = Literal["curve", "mean", "geometric-mean", "resampled"]
CurveName = Literal["ricker", "hockey-stick", "beverton-holt"]
Purpose = Literal["Advice", "Bench", "InitAdvice"]
BLIM_RULES = ("breakpoint", "lowest", "large-year-class")
BTRIGGER_RULES = ("bpa", "percentile")
LAST_F = "last"
Rho = Annotated[Number, Field(gt=-1)]


def _amounts(value: Mapping[Any, Any]) -> dict[str, float]:
    found = {str(key): number(each) for key, each in value.items()}
    if not found or min(found.values()) < 0:
        raise ValueError(f"expected at least one number, none negative, found {describe(value)}")
    return found


def _total_or_by_fleet(*words: str) -> PlainValidator:
    total: Any = number_or(*words, zero=True).func
    return PlainValidator(lambda v: _amounts(v) if isinstance(v, Mapping) else total(v))


def _relative_f(value: Any, info: ValidationInfo) -> Years | dict[str, float]:
    if not isinstance(value, Mapping):
        return read_years(value, last_year_in(info.context))
    if not any((found := _amounts(value)).values()):
        raise ValueError("some fleet's must be above 0")
    return found


def _target_f(value: Any, info: ValidationInfo) -> Years | float:
    if isinstance(value, list | tuple | str):
        return read_years(value, last_year_in(info.context))
    if not 0 <= number(value) <= 10:
        raise ValueError(f"expected an F from 0 to 10, or [first, last] years, found {value:g}")
    return float(value)


def _buffer(value: Any) -> float | dict[str, float]:
    found = _amounts(value if isinstance(value, Mapping) else {0: value})
    for year, share in found.items():
        if not (year.isdecimal() and 0 < share <= 1):
            raise ValueError("expected a number above 0 and at most 1, or one for each year")
    return found if isinstance(value, Mapping) else found["0"]


class Intermediate(Section):
    """What is fished in a year between the data and the advice."""

    catch: Annotated[Any, _total_or_by_fleet()] = None
    f: Annotated[Any, _total_or_by_fleet(LAST_F)] = None
    fbar: NonNegative | None = None
    landed: Flag = False
    year: Whole | None = None

    @property
    def by_fleet(self) -> dict[str, float]:
        """Its catch or F; empty if that is a total."""
        return next((each for each in (self.catch, self.f) if isinstance(each, dict)), {})

    @model_validator(mode="after")
    def _one_of_them(self) -> "Intermediate":
        if sum(value is not None for value in (self.catch, self.f, self.fbar)) != 1:
            raise ValueError("give exactly one of catch, f and fbar")
        if self.landed and not isinstance(self.catch, dict):
            raise ValueError("`landed` needs a catch for each fleet, as in { trawl = 100 }")
        return self


def _still_to_come(given: tuple[Intermediate, ...], info: ValidationInfo) -> Any:
    """One that names its year gives way when the data reach that year."""
    if not (info.context and "years" in info.context):
        return given
    last = last_year_in(info.context)
    kept = tuple(each for each in given if each.year is None or each.year > last)
    for year, each in enumerate(kept, start=last + 1):
        if each.year not in (None, year):
            raise ValueError(f"says nothing of {year}, which comes before {each.year}")
    return kept


class Allocation(Section):
    fleets: Annotated[tuple[str, ...], Field(min_length=1)]
    share: NonNegative


class RhoAdjustment(Section):
    """Mohn's rho, as stated; or if `ssb` is left out, from this many peels."""

    ssb: Rho | None = None
    f: Rho | None = None
    peels: Annotated[Whole, Field(ge=1)] = 7

    @model_validator(mode="after")
    def _stated_or_peeled(self) -> "RhoAdjustment":
        if self.ssb is None and self.f is not None:
            raise ValueError("`f` needs `ssb` too")
        if self.ssb is not None and "peels" in self.model_fields_set:
            raise ValueError("give `ssb` or `peels`, not both")
        return self


class LongRun(Section):
    """The simulation behind ICES's reference points."""

    curves: Annotated[tuple[CurveName, ...], Field(min_length=1)] = (
        "ricker",
        "hockey-stick",
        "beverton-holt",
    )
    recruitment_years: YearRange | None = None
    biology_years: YearRange | None = None
    selectivity_years: YearRange | None = None
    f_error: Annotated[NonNegative, Field(le=2)] = 0.212
    f_error_correlation: Annotated[NonNegative, Field(lt=1)] = 0.423
    ssb_error: Annotated[NonNegative, Field(le=2)] = 0.0
    runs: Annotated[Whole, Field(ge=20, le=20_000)] = 1000


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, Mapping) else value


def _switch(value: Any) -> Any:
    return {True: {}, False: None}[value] if isinstance(value, bool) else value


class AdviceSettings(Section):
    framework: Framework = "forty-ten"
    horizon: Annotated[Whole, Field(ge=1, le=200)] = 3
    catches: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=1000)] | None = None
    f: Annotated[tuple[NonNegative, ...], Field(max_length=100)] = ()
    target: TargetName | None = None  # MSY if there is a credible one, and else the `spr` proxy
    target_f: Annotated[Any, PlainValidator(_target_f)] = None
    spr: Proportion = 0.4
    depletion: Proportion = 0.4
    overfished: Proportion = 0.25
    rule: RuleForm = "catch"
    rule_limit: Annotated[NonNegative, Field(lt=1)] = 0.1
    rule_threshold: Proportion = 0.4
    risk_levels: tuple[Proportion, ...] = tuple(step / 20 for step in range(1, 20))
    reference_years: YearRange | None = None
    reference_selectivity_years: YearRange | None = None
    rescale_curve: Flag = False
    reference_relative_f: Annotated[Any, PlainValidator(_relative_f)] = None
    exploitable_age: Annotated[Whole, Field(ge=0)] | None = None

    # The forecast's assumptions.
    intermediate: (
        Annotated[
            tuple[Intermediate, ...],
            Field(max_length=10),
            BeforeValidator(_listed),
            AfterValidator(_still_to_come),
        ]
        | None
    ) = None
    relative_f: Annotated[Any, PlainValidator(_relative_f)] = None
    allocation: tuple[Allocation, ...] = ()
    biology_years: YearRange | None = None
    selectivity_years: YearRange | None = None
    future_recruitment: FutureRecruitment = "curve"
    recruitment_years: YearRange | None = None
    fishing_noise: Flag = False
    draws: Annotated[Whole, Field(ge=0, le=100_000)] = 1000
    rho_adjustment: Annotated[RhoAdjustment | None, BeforeValidator(_switch)] = None

    # US practice.
    council: Council = "pacific"
    p_star: Annotated[Proportion, Field(le=0.5)] = 0.4
    ofl_sd: NonNegative | None = None
    ofl_sd_growth: NonNegative = 0.075
    buffer: Annotated[Any, PlainValidator(_buffer)] = None
    buffer_on: Literal["catch", "f"] = "catch"
    abc_spr: Proportion = 0.4
    rebuild_by: Whole | None = None
    rebuild_chance: Proportion = 0.5
    rebuild_to: Proportion | None = None

    # ICES. Each F is a mean over `fbar_ages`.
    fmsy: Positive | None = None
    fmsy_range: tuple[Positive, Positive] | None = None
    fpa: Positive | None = None
    flim: Positive | None = None
    blim: Annotated[float | str, number_or(*BLIM_RULES)] | None = None
    bpa: Positive | None = None
    btrigger: Annotated[float | str, number_or(*BTRIGGER_RULES)] = "bpa"
    long_run: LongRun = Field(default_factory=LongRun)
    tac: NonNegative | None = None
    last_advice: NonNegative | None = None
    stock_code: str = ""
    contact: str = ""
    model_name: str = "SCA"
    purpose: Purpose = "Advice"
    retro_peels: Annotated[Whole, Field(ge=0, le=50)] = 5

    @model_validator(mode="after")
    def _ordered(self) -> "AdviceSettings":
        if self.rule_limit >= self.rule_threshold:
            raise ValueError("rule_limit must be below rule_threshold")
        return self


class AdviceKeywords(TypedDict, total=False):
    """The same settings as keywords, for type checkers, but for the levels and the options."""

    framework: Framework | None
    horizon: int | None
    target: TargetName | None
    overfished: float | None
    target_f: float | Sequence[int | str] | None
    rule: RuleForm | None
    rule_limit: float | None
    rule_threshold: float | None
    risk_levels: Sequence[float] | None
    reference_years: Sequence[int | str] | int | str | None
    reference_selectivity_years: Sequence[int | str] | int | str | None
    rescale_curve: bool | None
    reference_relative_f: Sequence[int | str] | Mapping[str, float] | int | str | None
    exploitable_age: int | None
    intermediate: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None
    relative_f: Sequence[int | str] | Mapping[str, float] | int | str | None
    allocation: Sequence[Mapping[str, Any]] | None
    biology_years: Sequence[int | str] | int | str | None
    selectivity_years: Sequence[int | str] | int | str | None
    future_recruitment: FutureRecruitment | None
    recruitment_years: Sequence[int | str] | int | str | None
    fishing_noise: bool | None
    draws: int | None
    rho_adjustment: Mapping[str, float] | bool | None
    council: Council | None
    p_star: float | None
    ofl_sd: float | None
    ofl_sd_growth: float | None
    buffer: float | Mapping[int, float] | Mapping[str, float] | None
    buffer_on: Literal["catch", "f"] | None
    abc_spr: float | None
    rebuild_by: int | None
    rebuild_chance: float | None
    rebuild_to: float | None
    fmsy: float | None
    fmsy_range: Sequence[float] | None
    fpa: float | None
    flim: float | None
    blim: float | str | None
    bpa: float | None
    btrigger: float | str | None
    long_run: Mapping[str, Any] | None
    tac: float | None
    last_advice: float | None
    stock_code: str | None
    contact: str | None
    model_name: str | None
    purpose: Purpose | None
    retro_peels: int | None


class WithLevels(AdviceKeywords, total=False):
    spr: float | None
    depletion: float | None


class WithOptions(AdviceKeywords, total=False):
    catches: Sequence[float] | None
    f: Sequence[float] | None


class AllKeywords(WithLevels, WithOptions, total=False):
    pass
