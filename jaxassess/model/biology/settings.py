"""The `[biology]` section."""

from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from jaxassess.model.growth.settings import GrowthSection
from jaxassess.model.schedules.settings import (
    Amount,
    AmountAtLength,
    Fecundity,
    FractionAtLength,
    Maturity,
    Mortality,
    SignedAmount,
    Weight,
    schedule,
)
from jaxassess.model.time.process_settings import DeviationSettings
from jaxassess.model.time.settings import ShareParameter
from jaxassess.settings.base import NonNegative, Section, YearFraction
from jaxassess.settings.priors import NON_NEGATIVE, UNIT, ShareScalar


def _before_spawning(value: Any, info: ValidationInfo) -> Any:
    """A share of one season's mortality, which may be less than all that comes before spawning."""
    context = info.context or {}
    return schedule(
        value, "fraction", UNIT if len(context["seasons"]) == 1 else NON_NEGATIVE, context
    )


_BeforeSpawning = Annotated[Any, PlainValidator(_before_spawning)]


class BiologySettings(Section):
    natural_mortality: Mortality = None
    natural_mortality_deviations: DeviationSettings | None = None
    weight: Weight = None
    spawning_weight: Weight = None
    maturity: Maturity = None
    fecundity: Fecundity = None
    spawning_time: YearFraction = 0.0
    natural_before_spawning: _BeforeSpawning = None
    fishing_before_spawning: _BeforeSpawning = None
    survival: ShareScalar | None = None
    female_share: ShareParameter | None = None
    growth: GrowthSection | None = None
    weight_at_length: AmountAtLength = None
    maturity_at_length: FractionAtLength = None
    eggs_at_length: AmountAtLength = None
    ageing_bias: SignedAmount = None
    ageing_sd: Amount = None
    lorenzen_age: NonNegative | None = None
