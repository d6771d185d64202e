"""The assessment file as a whole, and the sections that describe the stock."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from jaxassess.errors import suggest
from jaxassess.settings.advice import Advice
from jaxassess.settings.base import (
    Flag,
    NonNegative,
    Section,
    Span,
    Whole,
    YearFraction,
    describe,
    number,
    walk,
)
from jaxassess.settings.deviations import Deviations, Process
from jaxassess.settings.extras import Covariate, ExtraData
from jaxassess.settings.growth import GrowthSection
from jaxassess.settings.observers import Fleet, Survey
from jaxassess.settings.own import OwnCode, is_own, own_code
from jaxassess.settings.priors import (
    NON_NEGATIVE,
    POSITIVE,
    AnyScalar,
    Domain,
    PositiveScalar,
    Prior,
    Scalar,
    ShareScalar,
    prior,
    scalar,
    scalar_in,
)
from jaxassess.settings.schedules import (
    AmountAtLength,
    Fecundity,
    Follows,
    Fraction,
    FractionAtLength,
    Maturity,
    Mortality,
    Weight,
    schedule,
)
from jaxassess.settings.sources import is_table, table_of
from jaxassess.settings.states import Survival
from jaxassess.settings.years import YearRange, last_year_in, offset_from_last
from jaxassess.tables.table import Floats, Table

FORMAT = 1
MAX_YEARS, MAX_AGES, MAX_FLEETS, MAX_SURVEYS, MAX_PARAMETERS = 1000, 300, 30, 60, 10_000
_RECENT_YEARS = 5
SCALES, PRODUCTIVITIES = ("msy", "r0", "ssb0"), ("fmsy", "steepness", "kappa")


class Extent(Section):
    """What must be known, and within limits, before any table is read."""

    years: Span
    ages: Span
    sexes: Annotated[Whole, Field(ge=1, le=2)] = 1
    fleets: Any = None
    surveys: Any = None

    @model_validator(mode="after")
    def _within_limits(self) -> "Extent":
        sizes = {
            "years": (self.years[1] - self.years[0] + 1, MAX_YEARS),
            "ages": (self.ages[1] + 1, MAX_AGES + 1),
            "fleets": (len(self.fleets) if isinstance(self.fleets, dict) else 0, MAX_FLEETS),
            "surveys": (len(self.surveys) if isinstance(self.surveys, dict) else 0, MAX_SURVEYS),
        }
        for key, (size, limit) in sizes.items():
            if size > limit:
                shift = key == "ages"
                raise ValueError(f"{key}: {size - shift:,} is past the limit of {limit - shift:,}")
        if self.ages[0] < 0:
            raise ValueError("ages: the first age cannot be negative")
        if self.years[0] == self.years[1]:
            raise ValueError("years: expected [first, last], with at least two years")
        return self

    @property
    def year_range(self) -> range:
        return range(self.years[0], self.years[1] + 1)

    @property
    def age_range(self) -> range:
        return range(self.ages[0], self.ages[1] + 1)


class Biology(Section):
    natural_mortality: Mortality = None
    natural_mortality_deviations: Deviations | None = None
    weight: Weight = None
    spawning_weight: Weight = None
    maturity: Maturity = None
    fecundity: Fecundity = None
    spawning_time: YearFraction = 0.0
    natural_before_spawning: Fraction = None
    fishing_before_spawning: Fraction = None
    survival: ShareScalar | None = None
    female_share: ShareScalar | None = None
    growth: GrowthSection | None = None
    weight_at_length: AmountAtLength = None
    maturity_at_length: FractionAtLength = None
    eggs_at_length: AmountAtLength = None
    lorenzen_age: NonNegative | None = None


def _recruitment_sd(value: Any, info: ValidationInfo) -> Any:
    if not is_table(value):
        return scalar(value, NON_NEGATIVE)
    table = schedule(value, "sd", POSITIVE, info.context)
    if getattr(table, "ages", None) is not None:
        raise ValueError("expected one sd a year, not one by age")
    return table


def _recruitment_form(value: Any) -> str | OwnCode:
    if is_own(value):
        return own_code(value)
    if value not in (known := ("beverton-holt", "ricker", "hockey-stick", "mean", "random-walk")):
        raise ValueError(f"'{value}' is unknown; {suggest(str(value), known)}")
    return value


def _ramp_year(value: Any, info: ValidationInfo) -> float:
    if isinstance(value, str):
        return last_year_in(info.context) + offset_from_last(value)
    return number(value)


_RampYear = Annotated[float, PlainValidator(_ramp_year)]


class Ramp(Section):
    """How much of the bias correction the mode takes (Methot and Taylor 2011)."""

    # None, `most`, `most` still, and none again.
    years: tuple[_RampYear, _RampYear, _RampYear, _RampYear]
    most: Annotated[NonNegative, Field(le=1)] = 1.0

    @model_validator(mode="after")
    def _in_order(self) -> "Ramp":
        if list(self.years) != sorted(self.years):
            raise ValueError("years: expected four, in order")
        return self

    def by_year(self, years: np.ndarray, shift: int = 0) -> Floats:
        """Its fall follows the end of the data, if that has moved by `shift` years."""
        start, full, falling, end = np.add(self.years, [0, 0, shift, shift])
        rise = np.clip((years - start) / max(full - start, 1e-9), 0, 1)
        fall = np.clip((years - falling) / max(end - falling, 1e-9), 0, 1)
        return self.most * np.minimum(rise, 1 - fall)


def _bias_correction(value: Any, info: ValidationInfo) -> bool | Ramp:
    if not isinstance(value, bool | Mapping):
        raise ValueError(f"expected true, false or a ramp, found {describe(value)}")
    return value if isinstance(value, bool) else Ramp.model_validate(value, context=info.context)


class Recruitment(Process):
    form: Annotated[str | OwnCode, PlainValidator(_recruitment_form)] = "beverton-holt"
    parameters: dict[str, AnyScalar] = Field(default_factory=dict)
    sd: Annotated[Scalar | Table, PlainValidator(_recruitment_sd)] | None = None
    bias_correction: Annotated[bool | Ramp, PlainValidator(_bias_correction)] = True
    given: Annotated[Table, table_of("offset")] | None = None

    @property
    def form_name(self) -> str:
        return self.form if isinstance(self.form, str) else self.form.label

    @model_validator(mode="after")
    def _parameters_are_of_an_own_curve(self) -> "Recruitment":
        if self.parameters and isinstance(self.form, str):
            raise ValueError("`parameters` are for a curve of your own")
        if isinstance(self.bias_correction, Ramp) and self.process != "independent":
            raise ValueError("a ramp of bias correction needs independent deviations")
        if self.given is not None and (self.given.years is None or self.given.ages is not None):
            raise ValueError("given: expected one value a year")
        return self


class Leading(Section):
    msy: PositiveScalar | None = None
    r0: PositiveScalar | None = None
    ssb0: PositiveScalar | None = None
    fmsy: PositiveScalar | None = None
    steepness: Annotated[Scalar, scalar_in(Domain(0.2))] | None = None
    kappa: Annotated[Scalar, scalar_in(Domain(1.0))] | None = None
    years: YearRange | None = None
    prior_space: (
        tuple[Literal["msy", "r0", "ssb0"], Literal["fmsy", "steepness", "kappa"]] | None
    ) = None

    def given(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


def _initial_f(value: Any) -> Scalar | str:
    return value if value == "first-year" else scalar(value, NON_NEGATIVE)


class Initial(Section):
    f: Annotated[Scalar | str, PlainValidator(_initial_f)] = 0.0
    sd: PositiveScalar | None = None
    oldest: Whole | None = None
    recruits: Literal["sustained", "unfished"] | None = None


class Variance(Section):
    """One total, split between the surveys and recruitment."""

    observation_share: ShareScalar
    total_variance: PositiveScalar | None = None
    inverse_total_sd: PositiveScalar | None = None

    @model_validator(mode="after")
    def _one_total(self) -> "Variance":
        if (self.total_variance is None) == (self.inverse_total_sd is None):
            raise ValueError("give one of total_variance and inverse_total_sd")
        return self


class Fitting(Section):
    method: Literal["joint", "laplace"] = "joint"
    baranov_steps: Annotated[Whole, Field(ge=1, le=50)] | None = None
    estimate_gaps: Flag = False


class Units(Section):
    """Labels only: no number is converted."""

    biomass: str = ""
    numbers: str = ""


class Assessment(Extent):
    format: Whole = FORMAT
    name: str = "Unnamed stock"
    warnings: tuple[str, ...] = ()
    plus_group: Flag = True
    fbar_ages: Span | None = None
    harvest: Literal["continuous", "discrete", "mid-year"] = "continuous"
    dynamics: Literal["age-structured", "lagged"] = "age-structured"
    units: Units = Field(default_factory=Units)
    biology: Biology
    recruitment: Recruitment = Field(default_factory=Recruitment)
    survival: Survival | None = None
    leading: Leading = Field(default_factory=Leading)
    initial: Initial = Field(default_factory=Initial)
    variance: Variance | None = None
    priors: dict[str, Annotated[Prior, PlainValidator(prior)]] = Field(default_factory=dict)
    fleets: Annotated[dict[str, Fleet], Field(min_length=1)]
    surveys: dict[str, Survey] = Field(default_factory=dict)
    covariates: dict[str, Covariate] = Field(default_factory=dict)
    extra_data: dict[str, ExtraData] = Field(default_factory=dict)
    fit: Fitting = Field(default_factory=Fitting)
    advice: Advice = Field(default_factory=Advice)

    def observers(self) -> Iterator[tuple[str, Fleet | Survey]]:
        """Each fleet, then each survey, with its key."""
        yield from ((f"fleets.{name}", fleet) for name, fleet in self.fleets.items())
        yield from ((f"surveys.{name}", survey) for name, survey in self.surveys.items())

    def owner_of(self, key: str, name: str) -> tuple[str, Fleet | Survey]:
        """The fleet or survey whose `selectivity` or `length_selectivity` this one's is."""
        observers = dict(self.observers())
        for _ in observers:
            own = getattr(observers[key], name)
            own = observers[key].selectivity if own is None else own
            if not isinstance(own, Follows):
                break
            key = own.key
        return key, observers[key]

    @property
    def has_states(self) -> bool:
        """Whether this is a state-space model."""
        return any(fleet.fishing is not None for fleet in self.fleets.values())

    @property
    def has_curve(self) -> bool:
        return self.recruitment.form != "random-walk"

    @property
    def leading_years(self) -> tuple[int, int]:
        """By default the first; or the last five, where selectivity is a random walk."""
        first, last = self.years
        usual = (max(first, last - _RECENT_YEARS + 1), last) if self.has_states else (first, first)
        return self.leading.years or usual

    @property
    def recruitment_varies(self) -> bool:
        sd = self.recruitment.sd
        return self.variance is not None if sd is None else sd != 0

    def fitted_jointly(self) -> "Assessment":
        """The same model, with any q that is not given back at its conditional estimate."""
        return self.model_copy(update={"fit": self.fit.model_copy(update={"method": "joint"})})

    @property
    def integrates_out(self) -> bool:
        """Whether Laplace's method is asked for, and has random effects to work on."""
        if self.has_states or self.fit.method != "laplace":
            return self.has_states
        effects = any(isinstance(node, Deviations) for _, node in walk(self))
        free_f = any(f.catch_has_error or f.unknown_catch_years for f in self.fleets.values())
        return self.recruitment_varies or effects or self.initial.sd is not None or free_f
