"""What a fleet or a survey has sampled: ages, lengths, mean sizes and discards."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from jaxassess.errors import suggest
from jaxassess.model.structure.settings import SeasonNumber
from jaxassess.settings.base import (
    Flag,
    NonNegative,
    Positive,
    Proportion,
    Section,
    Whole,
    YearFraction,
)
from jaxassess.settings.own import OwnCode, is_own, own_code, takes
from jaxassess.settings.priors import AnyScalar, PositiveScalar, Scalar
from jaxassess.settings.sources import AgeingErrorTable, Source, read_table
from jaxassess.tables.table import Floats, Table
from jaxassess.tables.units import LOG_SD_HAS_NO_UNITS

KINDS = (
    "ages",
    "lengths",
    "weights",
    "ages_at_length",
    "size_at_age",
    "mean_length",
    "mean_weight",
)
PARTS = {"landed_": "landed", "discard_": "discarded"}  # of a fleet's catch, by the key's start


def unnumbered(key: str) -> str:
    """`lengths` for `lengths_2`, which is a second data set of that kind."""
    return re.sub(r"_[1-9]\d?$", "", key)


def part_and_kind(key: str) -> tuple[str, str]:
    """("discarded", "lengths") for `discard_lengths`. With no such start, it is of all fish."""
    if (key := unnumbered(key)) == "discards":
        return "discarded", "amount"
    start = next((start for start in PARTS if key.startswith(start)), "")
    return PARTS.get(start, "all"), key.removeprefix(start)


class _Keys(NamedTuple):
    optional: tuple[str, ...]
    required: tuple[str, ...] = ()


# The keys of `Ages` that each likelihood uses. The likelihoods are in model/data/likelihoods.
LIKELIHOODS = {
    "multinomial": _Keys(("sample_size", "add")),
    "multivariate-logistic": _Keys(("sd", "pool_below", "floor")),
    "robust-normal": _Keys(("sample_size", "add")),
    "dirichlet-multinomial": _Keys(("sample_size", "add"), required=("theta",)),
}


def _likelihood(value: Any) -> str | OwnCode:
    if is_own(value):
        return own_code(value)
    if not isinstance(value, str) or value not in LIKELIHOODS:
        raise ValueError(f"'{value}' is unknown; {suggest(str(value), LIKELIHOODS)}")
    return value


class Timed(Section):
    """At a time of year or all through a season; by default, when its fleet or survey is."""

    timing: YearFraction | None = None
    season: SeasonNumber | None = None

    @model_validator(mode="after")
    def _one_time(self) -> "Timed":
        if self.timing is not None and self.season is not None:
            raise ValueError("give `timing`, or a `season` that it lasts all through; not both")
        return self


class PoolPart(Timed):
    year: Whole
    weight: NonNegative = 1.0


class Pool(Section):
    """One observation that was gathered over several years or seasons. Its row is the last's."""

    parts: Annotated[tuple[PoolPart, ...], Field(min_length=1)]
    of_shares: Flag = False  # a part counts by its weight alone, however many fish there were

    @property
    def year(self) -> int:
        return max(part.year for part in self.parts)


def _pool(value: Any, info: ValidationInfo) -> Pool:
    if isinstance(value, list | tuple):
        if (
            len(value) != 2
            or not all(type(y) is int for y in value)
            or not 0 < value[1] - value[0] < 1000
        ):
            raise ValueError("expected [first, last] years, or { parts = [...] }")
        value = {"parts": [{"year": year} for year in range(value[0], value[1] + 1)]}
    found = Pool.model_validate(value, context=info.context)
    if not any(part.weight for part in found.parts):
        raise ValueError("every part has a weight of 0")
    return found


Pools = tuple[Annotated[Pool, PlainValidator(_pool)], ...]


class Sample(Timed):
    file: Table
    pooled: Pools = ()
    exclude_years: tuple[Whole, ...] = ()
    likelihood_weight: NonNegative = 1.0


class Ages(Sample):
    """Compositions, of ages or of lengths, and their likelihood."""

    likelihood: Annotated[str | OwnCode, PlainValidator(_likelihood)] = "multinomial"
    parameters: dict[str, AnyScalar] = Field(default_factory=dict)
    sample_size: Positive | None = None
    theta: PositiveScalar | None = None
    sd: PositiveScalar | None = None
    pool_below: Annotated[NonNegative, Field(lt=0.5)] = 0.0
    floor: Proportion | None = None
    plus_group: Flag | None = None
    minus_group: Flag = False
    ageing_error: AgeingErrorTable | None = None
    misread: Flag = False
    in_biomass: Flag = False
    wide_bins: Flag = False
    add: Annotated[NonNegative, Field(lt=1)] = 0.0
    tails: Annotated[NonNegative, Field(lt=0.5)] | None = None
    sexes: Literal["together", "apart"] = "together"
    unsexed_bins: Annotated[Whole, Field(ge=0)] = 0

    @property
    def is_plain(self) -> bool:
        """Whether each year has one sample, with a bin for each age."""
        special = self.wide_bins or self.add or self.tails is not None or self.misread
        special = special or bool(self.pooled or self.season) or self.timing is not None
        return not (special or self.file.sexes or self.file.lengths)

    @property
    def sexes_go_together(self) -> bool:
        if self.file.lengths and self.file.ages:  # only by choice, and in one range of lengths
            return (
                self.sexes == "together"
                and "sexes" in self.model_fields_set
                and len(self.file.lengths) == 1
            )
        return self.sexes == "together"

    @property
    def _keys(self) -> _Keys:
        if isinstance(self.likelihood, str):
            return LIKELIHOODS[self.likelihood]
        code = self.likelihood.code
        sized = takes(code, "sample_size") if code is not None else self.sample_size is not None
        return _Keys(("parameters", "sample_size") if sized else ("parameters",))

    @property
    def likelihood_name(self) -> str:
        return self.likelihood if isinstance(self.likelihood, str) else self.likelihood.label

    @property
    def needs_sample_size(self) -> bool:
        return "sample_size" in self._keys.optional

    @property
    def scalars(self) -> dict[str, Scalar]:
        """The likelihood's own parameter, if it has one and it is given."""
        given = {"theta": self.theta, "sd": self.sd}
        return {name: value for name, value in given.items() if value is not None}

    @model_validator(mode="after")
    def _keys_suit_the_likelihood(self) -> "Ages":
        own = self._keys
        for keys in (*LIKELIHOODS.values(), _Keys(("parameters",))):
            for key in {*keys.optional, *keys.required} & self.model_fields_set:
                if key not in (*own.optional, *own.required):
                    raise ValueError(f"the {self.likelihood_name} likelihood does not use `{key}`")
        for key in own.required:
            if getattr(self, key) is None:
                raise ValueError(f"the {self.likelihood_name} likelihood needs `{key}`")
        if self.floor is not None and "pool_below" in self.model_fields_set:
            raise ValueError("give `floor` or `pool_below`, not both")
        return self


class SizeAtAge(Sample):
    """The mean length of the fish that were read as each age."""

    sample_size: Positive | None = None
    ageing_error: AgeingErrorTable | None = None
    misread: Flag = False
    plus_group: Flag | None = None
    minus_group: Flag = False
    wide_bins: Flag = False


class Measurements(Sample):
    """One number a year, with an sd or a cv."""

    errors: Literal["normal", "lognormal"] = "normal"
    degrees_of_freedom: Positive | None = None
    cv: Positive | None = None

    @property
    def sd(self) -> Floats:
        """The table's; or else from its cv, or from the setting."""
        table, unstated = self.file, np.full(self.file.values.shape, np.nan)
        cv, sd = (table.extras.get(name, unstated) for name in ("cv", "sd"))
        cv = np.where(np.isnan(cv), self.cv or np.nan, cv)
        from_cv = cv * np.abs(table.values) if self.errors == "normal" else np.sqrt(np.log1p(cv**2))
        return np.where(np.isnan(sd), from_cv, sd)

    @model_validator(mode="after")
    def _sound(self) -> "Measurements":
        table, seen = self.file, ~np.isnan(self.file.values)
        if self.degrees_of_freedom is not None and self.errors != "normal":
            raise ValueError("degrees_of_freedom is for normal errors")
        if table.ages or table.sexes:
            raise ValueError(f"{table.source}: expected one value a year")
        table.refuse(seen & np.isnan(self.sd), "has no sd or cv; add a column, or set `cv`")
        table.refuse(seen & (self.sd <= 0), "its sd must be above 0; with a cv, so must the value")
        if self.errors == "lognormal":
            cause = '{} has no logarithm; leave it out, or set errors = "normal"'
            table.refuse(table.values <= 0, cause)
            if table.sd_has_units:
                raise ValueError(
                    f'{table.source}: its sd {LOG_SD_HAS_NO_UNITS}; or set errors = "normal"'
                )
        return self


class Discards(Measurements):
    errors: Literal["normal", "lognormal"] = "lognormal"
    units: Literal["biomass", "numbers", "fraction"] | None = None  # by default, the catch's

    @model_validator(mode="after")
    def _a_fraction_is_one(self) -> "Discards":
        if any(
            each.season or each.timing is not None
            for each in (self, *(p for pool in self.pooled for p in pool.parts))
        ):
            raise ValueError("discards are of their fleet's whole season, and have no other time")
        if self.units == "fraction":
            cause = "a fraction cannot be {}; if it is a percentage, put (%) in its header"
            self.file.refuse(self.file.values > 1, cause)
        elif self.file.in_percent:
            raise ValueError(f'{self.file.source}: is in percent, so set units = "fraction"')
        return self


class _EquilibriumCatch(Section):
    value: Positive
    sd: Positive = 0.05
    add: NonNegative = 0.0
    likelihood_weight: NonNegative = 1.0


class _Softened(Measurements):
    add: NonNegative


def _equilibrium_catch(value: Any, info: ValidationInfo) -> Measurements:
    """As a table with only the first year."""
    given = _EquilibriumCatch.model_validate(
        value if isinstance(value, Mapping) else {"value": value}
    )
    first, extras = (info.context or {})["years"][0], {"sd": np.array([[given.sd]])}
    table = Table("equilibrium_catch", np.array([[given.value]]), (first,), extras=extras)
    return _Softened(
        file=table, errors="lognormal", add=given.add, likelihood_weight=given.likelihood_weight
    )


def _sized_by_count(ages: Sample) -> Sample:
    """Fish are aged at random within a length, so their number is that length's sample size."""
    assert isinstance(ages, Ages)
    table = ages.file
    if not (table.of_fish and ages.needs_sample_size) or ages.sample_size or table.extras:
        return ages
    counts = table.values.reshape(len(table.values), -1, len(table.ages or ()))
    sizes = np.broadcast_to(counts.sum(axis=2, keepdims=True), counts.shape)
    extras = {"sample_size": sizes.reshape(table.values.shape)}
    return ages.model_copy(update={"file": replace(table, extras=extras)})


def _sample_of(section: type[Sample], role: str, shape: str) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> Sample:
        given = dict(value) if isinstance(value, Mapping) else {"file": value}
        if "file" in given:
            source = {key: given.pop(key) for key in Source.model_fields if key in given}
            key = info.field_name or (info.context or {}).get("key")
            given["file"] = read_table(source, role, info.context, shape, key)
        if isinstance(name := given.get("likelihood"), str):
            given["likelihood"] = name.lower().replace("_", "-").replace(" ", "-")
        if shape == "lengths" and (
            unused := {"ageing_error", "wide_bins", "misread"} & given.keys()
        ):
            raise ValueError(f"lengths do not use `{min(unused)}`")
        if given.get("misread") and "ageing_error" in given:
            raise ValueError("give `ageing_error` or `misread`, not both")
        found = section.model_validate(given, context=info.context)
        return _sized_by_count(found) if shape == "ages at length" else found

    return PlainValidator(read)


AgeSample = Annotated[Ages, _sample_of(Ages, "ages", "ages")]
LengthSample = Annotated[Ages, _sample_of(Ages, "count", "lengths")]
AgesAtLength = Annotated[Ages, _sample_of(Ages, "count", "ages at length")]
SizeSample = Annotated[SizeAtAge, _sample_of(SizeAtAge, "size", "ages")]
MeanSample = Annotated[Measurements, _sample_of(Measurements, "measurement", "ages")]
DiscardSample = Annotated[Discards, _sample_of(Discards, "measurement", "ages")]
EquilibriumCatch = Annotated[Measurements, PlainValidator(_equilibrium_catch)]
