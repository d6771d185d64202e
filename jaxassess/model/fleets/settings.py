"""The `[fleets.*]` and `[surveys.*]` sections."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from jaxassess.model.data.settings import (
    KINDS,
    Ages,
    AgeSample,
    AgesAtLength,
    DiscardSample,
    EquilibriumCatch,
    LengthSample,
    MeanSample,
    Pools,
    Sample,
    SizeSample,
    part_and_kind,
    unnumbered,
)
from jaxassess.model.schedules.settings import (
    LandedFraction,
    LengthSelectivity,
    Retention,
    ScheduleSettings,
    Selectivity,
    SurveySelectivity,
    Weight,
    schedule,
)
from jaxassess.model.states.settings import KNOWN_CATCH_SD, Fishing, Multiplier
from jaxassess.model.structure.settings import AreaName, SeasonNumber
from jaxassess.model.time.process_settings import DeviationSettings, SelectivityDeviations
from jaxassess.model.time.settings import AnyParameter, Varying, parameter
from jaxassess.settings.at_age import AtAge, PositiveAtAge, at_age
from jaxassess.settings.base import (
    Flag,
    NonNegative,
    Number,
    Positive,
    Section,
    Span,
    SurveyTime,
    Whole,
    explained,
    number,
)
from jaxassess.settings.priors import (
    POSITIVE,
    UNIT,
    Domain,
    NonNegativeScalar,
    PositiveScalar,
)
from jaxassess.settings.sources import read_table, table_of
from jaxassess.settings.years import YearRange
from jaxassess.tables.table import Floats, Table

UNSTRUCTURED = "unstructured"
OF_THE_FISHERY = ("catch", "fishable", "fbar", "f", "realised-f")
OF_RECRUITMENT = ("recruits", "deviation", "exp-deviation", "ssb-exp-deviation")  # as units
DISCARD_KEYS = ("landed_fraction", "landed_weight", "discard_weight")


def _catchability(value: Any, info: ValidationInfo) -> tuple[AtAge, ...] | Varying:
    """One for each period, or one that changes with time."""
    if isinstance(value, Mapping) and "value" in value:
        found = parameter(value, POSITIVE, info.context)
        assert isinstance(found, Varying)
        return found
    return tuple(at_age(q, POSITIVE) for q in (value if isinstance(value, list) else [value]))


def _discard_mortality(value: Any, info: ValidationInfo) -> ScheduleSettings:
    """By length beside `retention`, and else by age."""
    context = info.context or {}
    bins = len(context["lengths"]) * (info.data.get("retention") is not None)
    return schedule(value, "fraction", UNIT, context | {"over_lengths": bins, "may_follow": True})


def _correlation(value: Any) -> AtAge | str:
    if isinstance(value, str) and value != UNSTRUCTURED:
        raise ValueError(f"expected a number, a prior or \"{UNSTRUCTURED}\", found '{value}'")
    return value if isinstance(value, str) else at_age(value, Domain(-1.0, 1.0))


def _correlation_matrix(value: Any) -> Floats:
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    is_square = isinstance(rows, list) and all(
        isinstance(row, list) and len(row) == len(rows) for row in rows
    )
    if not is_square or not rows:
        raise ValueError("expected a list of rows, each with as many numbers as there are rows")
    matrix = np.array([[number(each) for each in row] for row in rows])
    is_sound = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1.0)
    if not is_sound or np.linalg.eigvalsh(matrix)[0] < 1e-12:
        raise ValueError("must be symmetric and positive definite, with ones on its diagonal")
    return matrix


class KnownCorrelation(Section):
    years: YearRange
    matrix: Annotated[Any, PlainValidator(_correlation_matrix)]  # over its table's ages


def _catch_sd(value: Any, info: ValidationInfo) -> AtAge | None:
    if value is not None:
        return at_age(value, POSITIVE)
    catch, has_states = info.data.get("catch"), (info.context or {}).get("has_states")
    is_known = catch is not None and catch.ages is None and "sd" not in catch.extras
    return KNOWN_CATCH_SD if is_known and has_states else None


def _index(value: Any, info: ValidationInfo) -> Table:
    if info.data.get("errors") != "normal":
        return read_table(value, "index", info.context)
    table = read_table(value, "measurement", info.context, key="index")
    if "sd" in table.extras or "cv" not in table.extras:
        return table
    return replace(table, extras={"sd": table.extras["cv"] * abs(table.values)})


def _reader(section: type[Section], key: str) -> TypeAdapter[Any]:
    annotation: Any = section.model_fields[key].annotation
    return TypeAdapter(annotation, config=ConfigDict(arbitrary_types_allowed=True))


class ObserverSettings(Section):
    """What fleets and surveys share. The last five are of the catch's or the index's errors."""

    model_config = ConfigDict(extra="allow")  # for more samples of one kind, as `lengths_2`

    season: SeasonNumber | None = None
    area: AreaName | None = None
    selected_ages: Span | None = None
    selected_lengths: tuple[Number, Number] | None = None
    unselected: NonNegative = 0.0  # the selectivity outside those
    selectivity_deviations: SelectivityDeviations | None = None
    weight: Weight = None
    length_selectivity: LengthSelectivity = None
    ages: AgeSample | None = None
    lengths: LengthSample | None = None
    weights: LengthSample | None = None
    ages_at_length: AgesAtLength | None = None
    size_at_age: SizeSample | None = None
    mean_length: MeanSample | None = None
    mean_weight: MeanSample | None = None
    correlation: Annotated[AtAge | str, PlainValidator(_correlation)] | None = None
    variance_power: PositiveAtAge | None = None
    observation_weights: Annotated[Table, table_of("weight")] | None = None
    known_correlations: tuple[KnownCorrelation, ...] = ()
    sd_multipliers: tuple[Multiplier, ...] = ()

    likelihood_weight: NonNegative = 1.0

    @classmethod
    def _is_numbered(cls, key: Any) -> bool:
        is_new = isinstance(key, str) and key not in cls.model_fields
        return (
            is_new
            and unnumbered(key) in cls.model_fields
            and part_and_kind(key)[1] in (*KINDS, "amount")
        )

    @classmethod
    def unknown_key(cls, given: Mapping[str, Any]) -> str | None:
        return super().unknown_key({k: v for k, v in given.items() if not cls._is_numbered(k)})

    @model_validator(mode="before")
    @classmethod
    def _numbered_samples(cls, given: Any, info: ValidationInfo) -> Any:
        found = {}
        for key in filter(cls._is_numbered, given if isinstance(given, Mapping) else ()):
            context = (info.context or {}) | {"key": unnumbered(key)}
            try:
                found[key] = _reader(cls, unnumbered(key)).validate_python(
                    given[key], context=context
                )
            except ValidationError as failure:
                raise ValueError(f"{key}: {explained(failure.errors()[0])}") from None
        return {**given, **found} if found else given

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
    catch_sd: Annotated[Any, PlainValidator(_catch_sd)] = Field(None, validate_default=True)
    catch_add: NonNegative = 0.0
    unknown_catch_years: tuple[Whole, ...] = ()
    unknown_f_sd: Positive | None = None
    known_f: Annotated[Table, table_of("f")] | None = None
    largest_f: Positive | None = None
    shortfall_sd: Positive | None = None
    share: NonNegative | None = None
    selectivity: Selectivity = None
    fishing: Fishing | None = None
    catch_multipliers: tuple[Multiplier, ...] = ()
    landed_fraction: LandedFraction = None
    landed_weight: Weight = None
    discard_weight: Weight = None
    retention: Retention = None
    discard_mortality: Annotated[Any, PlainValidator(_discard_mortality)] = None
    catch_of: Literal["dead", "landings"] = "dead"
    initial_f: NonNegativeScalar | None = None
    equilibrium_catch: EquilibriumCatch | None = None
    discards: DiscardSample | None = None
    landed_ages: AgeSample | None = None
    landed_lengths: LengthSample | None = None
    landed_weights: LengthSample | None = None
    landed_ages_at_length: AgesAtLength | None = None
    landed_size_at_age: SizeSample | None = None
    landed_mean_length: MeanSample | None = None
    landed_mean_weight: MeanSample | None = None
    discard_ages: AgeSample | None = None
    discard_lengths: LengthSample | None = None
    discard_weights: LengthSample | None = None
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
        for name in {"catch_add", "likelihood_weight"} & self.model_fields_set:
            if not self.catch_has_error:
                raise ValueError(f"`{name}` is for a catch that has an sd")
        if self.shortfall_sd and (self.catch_has_error or not self.largest_f):
            raise ValueError("`shortfall_sd` is for a known catch, and needs `largest_f`")
        if self.unknown_f_sd and not self.unknown_catch_years:
            raise ValueError("`unknown_f_sd` needs `unknown_catch_years`")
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
        return self.units == "numbers" or self.catch_is_by_age

    @property
    def catch_is_by_age(self) -> bool:
        return self.fishing is not None and self.catch.ages is not None

    @property
    def has_selectivity(self) -> bool:
        return self.selectivity is not None or self.length_selectivity is not None

    def walk_of_age(self, ages: range) -> tuple[int | str, ...]:
        """Beside a selectivity all ages share one. Else each has its own, but the last two."""
        if self.fishing is not None and self.fishing.groups:
            return self.fishing.groups
        most = 1 if self.has_selectivity else len(ages) - 1
        return tuple(min(number, most) for number in range(1, len(ages) + 1))


class SurveySettings(ObserverSettings):
    errors: Literal["lognormal", "normal"] = "lognormal"
    index: Annotated[Table, PlainValidator(_index)] | None = None
    units: Literal[
        "biomass",
        "numbers",
        "ssb",
        "catch",
        "fishable",
        "fbar",
        "f",
        "realised-f",
        "depletion",
        "recruits",
        "deviation",
        "exp-deviation",
        "ssb-exp-deviation",
    ] = "biomass"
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
    catchability: Annotated[Any, PlainValidator(_catchability)] = None
    catchability_power: PositiveAtAge | None = None
    catchability_breaks: tuple[Whole, ...] = ()
    catchability_deviations: DeviationSettings | None = None
    exclude_years: tuple[Whole, ...] = ()
    offset: AnyParameter | None = None
    degrees_of_freedom: Positive | None = None
    pooled: Pools = ()

    @property
    def is_of_spawners(self) -> bool:
        return self.units in ("ssb", "depletion", "ssb-exp-deviation")

    @property
    def is_of_the_fishery(self) -> bool:
        return self.units in OF_THE_FISHERY

    @model_validator(mode="after")
    def _consistent(self) -> "SurveySettings":
        if self.index is None and not self.samples:
            raise ValueError("a survey needs `index`, `ages` or other samples")
        if self.year_round and (
            self.timing is not None or self.units not in ("biomass", "numbers")
        ):
            raise ValueError("`year_round` is for biomass or numbers, in place of `timing`")
        if self.units in OF_RECRUITMENT and (
            self.timing is not None or self.age_range or self.season or self.area
        ):
            raise ValueError(f"an index of {self.units} has no timing, season, area or age_range")
        if self.units == "deviation" and self.errors != "normal":
            raise ValueError('a deviation can be negative, so set errors = "normal"')
        if isinstance(self.catchability, Varying) and self.catchability_breaks:
            raise ValueError("a catchability that changes with time takes blocks, not breaks")
        is_plain = self.errors == "lognormal" and not (self.degrees_of_freedom or self.pooled)
        is_plain = is_plain and self.offset is None and not isinstance(self.catchability, Varying)
        if self.index and self.index.ages and not (is_plain and self.units not in OF_RECRUITMENT):
            raise ValueError("an index at age is lognormal, with no offset, pooling or changing q")
        if self.sd is not None and self.precision is not None:
            raise ValueError("give `sd` or `precision`, not both")
        if list(self.catchability_breaks) != sorted(set(self.catchability_breaks)):
            raise ValueError("catchability_breaks must be increasing years")
        return self
