"""The `[biology]` section."""

from jaxassess.model.growth.settings import GrowthSection
from jaxassess.model.schedules.settings import (
    AmountAtLength,
    Fecundity,
    Fraction,
    FractionAtLength,
    Maturity,
    Mortality,
    Weight,
)
from jaxassess.model.time.process_settings import DeviationSettings
from jaxassess.settings.base import NonNegative, Section, YearFraction
from jaxassess.settings.priors import ShareScalar


class BiologySettings(Section):
    natural_mortality: Mortality = None
    natural_mortality_deviations: DeviationSettings | None = None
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
