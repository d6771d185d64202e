"""The `[fleets.*]` and `[surveys.*]` sections."""

from typing import Annotated, Any, Literal

from pydantic import PlainValidator, ValidationInfo, model_validator

from jaxassess.model.data.settings import (
    Ages,
    AgeSample,
    AgesAtLength,
    DiscardSample,
    EquilibriumCatch,
    LengthSample,
    MeanSample,
    Sample,
    SizeSample,
    part_and_kind,
)
from jaxassess.model.schedules.settings import (
    Fraction,
    FractionAtLength,
    LengthSelectivity,
    ScheduleSettings,
    Selectivity,
    SurveySelectivity,
    Weight,
    schedule,
)
from jaxassess.model.states.settings import Fishing, Multiplier
from jaxassess.model.time.process_settings import DeviationSettings, SelectivityDeviations
from jaxassess.settings.at_age import AtAge, PositiveAtAge, at_age
from jaxassess.settings.base import (
    Flag,
    NonNegative,
    Section,
    Span,
    SurveyTime,
    Whole,
    walk,
)
from jaxassess.settings.priors import (
    POSITIVE,
    UNIT,
    Domain,
    NonNegativeScalar,
    PositiveScalar,
    Prior,
)
from jaxassess.settings.sources import table_of
from jaxassess.tables.table import Table

UNSTRUCTURED = "unstructured"
DISCARD_KEYS = ("landed_fraction", "landed_weight", "discard_weight")


def _catchability(value: Any) -> tuple[AtAge, ...]:
    """One for each period."""
    return tuple(at_age(q, POSITIVE) for q in (value if isinstance(value, list) else [value]))


def _discard_mortality(value: Any, info: ValidationInfo) -> ScheduleSettings:
    """By length beside `retention`, and else by age."""
    context = info.context or {}
    bins = len(context["lengths"]) * (info.data.get("retention") is not None)
    return schedule(value, "fraction", UNIT, context | {"over_lengths": bins})


def _correlation(value: Any) -> AtAge | str:
    if isinstance(value, str) and value != UNSTRUCTURED:
        raise ValueError(f"expected a number, a prior or \"{UNSTRUCTURED}\", found '{value}'")
    return value if isinstance(value, str) else at_age(value, Domain(-1.0, 1.0))


class ObserverSettings(Section):
    """What fleets and surveys share. The last three are of the catch's or the index's errors."""

    selectivity_deviations: SelectivityDeviations | None = None
    weight: Weight = None
    length_selectivity: LengthSelectivity = None
    ages: AgeSample | None = None
    lengths: LengthSample | None = None
    ages_at_length: AgesAtLength | None = None
    size_at_age: SizeSample | None = None
    mean_length: MeanSample | None = None
    mean_weight: MeanSample | None = None
    correlation: Annotated[AtAge | str, PlainValidator(_correlation)] | None = None
    variance_power: PositiveAtAge | None = None
    observation_weights: Annotated[Table, table_of("weight")] | None = None

    @property
    def plain_ages(self) -> Ages | None:
        """Its `ages`, if they need none of what `other_samples` can do."""
        some_live = getattr(self, "discard_mortality", None) is not None
        return self.ages if self.ages and self.ages.is_plain and not some_live else None

    @property
    def samples(self) -> dict[str, Sample]:
        return {key: each for key, each in self if isinstance(each, Sample)}

    @property
    def other_samples(self) -> dict[str, Sample]:
        return {key: each for key, each in self.samples.items() if each is not self.plain_ages}


class FleetSettings(ObserverSettings):
    catch: Annotated[Table, table_of("catch")]
    units: Literal["biomass", "numbers"] = "biomass"
    catch_sd: PositiveAtAge | None = None
    unknown_catch_years: tuple[Whole, ...] = ()
    share: NonNegative | None = None
    selectivity: Selectivity = None
    fishing: Fishing | None = None
    catch_multipliers: tuple[Multiplier, ...] = ()
    landed_fraction: Fraction = None
    landed_weight: Weight = None
    discard_weight: Weight = None
    retention: FractionAtLength = None
    discard_mortality: Annotated[Any, PlainValidator(_discard_mortality)] = None
    catch_of: Literal["dead", "landings"] = "dead"
    initial_f: NonNegativeScalar | None = None
    equilibrium_catch: EquilibriumCatch | None = None
    discards: DiscardSample | None = None
    landed_ages: AgeSample | None = None
    landed_lengths: LengthSample | None = None
    landed_ages_at_length: AgesAtLength | None = None
    landed_size_at_age: SizeSample | None = None
    landed_mean_length: MeanSample | None = None
    landed_mean_weight: MeanSample | None = None
    discard_ages: AgeSample | None = None
    discard_lengths: LengthSample | None = None
    discard_ages_at_length: AgesAtLength | None = None
    discard_size_at_age: SizeSample | None = None
    discard_mean_length: MeanSample | None = None
    discard_mean_weight: MeanSample | None = None

    @property
    def discards_some(self) -> bool:
        return self.retention is not None or self.landed_fraction is not None

    @model_validator(mode="after")
    def _discards_are_sound(self) -> "FleetSettings":
        of_parts = [key for key in self.samples if part_and_kind(key)[0] != "all"]
        for name in () if of_parts else (*DISCARD_KEYS, "retention"):
            if any(isinstance(node, Prior) for _, node in walk(getattr(self, name))):
                raise ValueError(f"`{name}` cannot be estimated, since no data bear on it")
        if self.retention is not None and self.landed_fraction is not None:
            raise ValueError("give `retention`, by length, or `landed_fraction`, by age; not both")
        of_parts += ["discard_mortality"] * (self.discard_mortality is not None)
        for name in [*of_parts, *["catch_of"] * (self.catch_of == "landings")]:
            if not self.discards_some:
                raise ValueError(f"`{name}` needs `retention` or `landed_fraction`")
        if self.landed_weight is not None and self.landed_fraction is None:
            raise ValueError("`landed_weight` needs `landed_fraction`")
        if self.discard_weight is not None and self.landed_weight is None:
            raise ValueError("`discard_weight` needs `landed_weight`")
        return self

    @property
    def catch_has_error(self) -> bool:
        return self.catch_sd is not None or "sd" in self.catch.extras

    @property
    def counts_fish(self) -> bool:
        return self.units == "numbers" or self.fishing is not None


class SurveySettings(ObserverSettings):
    index: Annotated[Table, table_of("index")] | None = None
    units: Literal["biomass", "numbers", "ssb", "catch", "fishable", "fbar", "f", "depletion"] = (
        "biomass"
    )
    timing: SurveyTime | None = None
    year_round: Flag = False
    landed_only: Flag = False
    sd: PositiveAtAge | None = None
    precision: PositiveScalar | None = None
    extra_sd: NonNegativeScalar | None = None
    added_sd: NonNegativeScalar | None = None
    selectivity: SurveySelectivity = 1.0
    age_range: Span | None = None
    plus_group: Flag | None = None
    catchability: Annotated[tuple[AtAge, ...], PlainValidator(_catchability)] | None = None
    catchability_power: PositiveAtAge | None = None
    catchability_breaks: tuple[Whole, ...] = ()
    catchability_deviations: DeviationSettings | None = None
    exclude_years: tuple[Whole, ...] = ()
    likelihood_weight: NonNegative = 1.0

    @property
    def is_of_the_fishery(self) -> bool:
        return self.units in ("catch", "fishable", "fbar", "f")

    @model_validator(mode="after")
    def _consistent(self) -> "SurveySettings":
        if self.index is None and not self.samples:
            raise ValueError("a survey needs `index`, `ages` or other samples")
        if self.year_round and (
            self.timing is not None or self.units not in ("biomass", "numbers")
        ):
            raise ValueError("`year_round` is for biomass or numbers, in place of `timing`")
        if self.sd is not None and self.precision is not None:
            raise ValueError("give `sd` or `precision`, not both")
        if list(self.catchability_breaks) != sorted(set(self.catchability_breaks)):
            raise ValueError("catchability_breaks must be increasing years")
        return self
