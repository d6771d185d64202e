"""The `[recruitment]`, `[leading]`, `[initial]` and `[variance]` sections."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from jaxassess.errors import suggest
from jaxassess.model.schedules.settings import schedule
from jaxassess.model.structure.settings import AreaName, SettlementSettings
from jaxassess.model.time.process_settings import ProcessSettings
from jaxassess.model.time.settings import AnyParameter, NonNegativeParameter
from jaxassess.settings.base import Flag, NonNegative, Section, Whole, describe, number
from jaxassess.settings.own import OwnCode, is_own, own_code
from jaxassess.settings.priors import (
    NON_NEGATIVE,
    POSITIVE,
    AnyScalar,
    Domain,
    PositiveScalar,
    Scalar,
    ShareScalar,
    scalar,
    scalar_in,
)
from jaxassess.settings.sources import is_table, table_of
from jaxassess.settings.years import YearRange, last_year_in, offset_from_last
from jaxassess.tables.table import Floats, Table

SCALES, PRODUCTIVITIES = ("msy", "r0", "ssb0"), ("fmsy", "steepness", "kappa")
BREAKPOINT = "breakpoint"  # the SSB at which a hockey stick bends, in place of a productivity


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
    if value not in (
        known := ("beverton-holt", "flat-topped", "ricker", "hockey-stick", "mean", "random-walk")
    ):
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


class RecruitmentSettings(ProcessSettings):
    form: Annotated[str | OwnCode, PlainValidator(_recruitment_form)] = "beverton-holt"
    parameters: dict[str, AnyScalar] = Field(default_factory=dict)
    sd: Annotated[Scalar | Table, PlainValidator(_recruitment_sd)] | None = None
    bias_correction: Annotated[bool | Ramp, PlainValidator(_bias_correction)] = True
    given: Annotated[Table, table_of("offset")] | None = None
    regime: AnyParameter | None = None
    added_ssb: NonNegative = 0.0
    areas: dict[AreaName, NonNegativeParameter] = Field(default_factory=dict)
    settlements: tuple[SettlementSettings, ...] = ()

    @property
    def form_name(self) -> str:
        return self.form if isinstance(self.form, str) else self.form.label

    @model_validator(mode="after")
    def _parameters_are_of_an_own_curve(self) -> "RecruitmentSettings":
        if self.parameters and isinstance(self.form, str):
            raise ValueError("`parameters` are for a curve of your own")
        if isinstance(self.bias_correction, Ramp) and self.process == "random-walk":
            raise ValueError("a random walk has no bias correction to ramp")
        if self.given is not None and (self.given.years is None or self.given.ages is not None):
            raise ValueError("given: expected one value a year")
        return self


class LeadingSettings(Section):
    msy: PositiveScalar | None = None
    r0: PositiveScalar | None = None
    ssb0: PositiveScalar | None = None
    fmsy: PositiveScalar | None = None
    steepness: Annotated[Scalar, scalar_in(Domain(0.2))] | None = None
    kappa: Annotated[Scalar, scalar_in(Domain(1.0))] | None = None
    breakpoint: PositiveScalar | None = None
    years: YearRange | None = None
    with_deviations: Flag = False  # those years are taken as fitted
    prior_space: (
        tuple[Literal["msy", "r0", "ssb0"], Literal["fmsy", "steepness", "kappa"]] | None
    ) = None

    def given(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


def _initial_f(value: Any) -> Scalar | str:
    return value if value == "first-year" else scalar(value, NON_NEGATIVE)


class InitialSettings(Section):
    f: Annotated[Scalar | str, PlainValidator(_initial_f)] = 0.0
    sd: PositiveScalar | None = None
    oldest: Whole | None = None
    movement_lag: Literal[0, 1] = 0
    regime: AnyScalar | None = None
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
