"""The `[fleets.*]` and `[surveys.*]` sections."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from jaxassess.errors import suggest
from jaxassess.settings.at_age import AtAge, PositiveAtAge, at_age
from jaxassess.settings.base import (
    Flag,
    NonNegative,
    Positive,
    Proportion,
    Section,
    Span,
    Whole,
    YearFraction,
    walk,
)
from jaxassess.settings.own import OwnCode, is_own, own_code, takes
from jaxassess.settings.priors import (
    POSITIVE,
    AnyScalar,
    Domain,
    NonNegativeScalar,
    PositiveScalar,
    Prior,
    Scalar,
)
from jaxassess.settings.schedules import (
    Deviations,
    Fraction,
    Selectivity,
    SelectivityDeviations,
    SurveySelectivity,
    Weight,
)
from jaxassess.settings.sources import AgeingErrorTable, Source, read_table, table_of
from jaxassess.settings.states import Fishing, Multiplier
from jaxassess.tables.table import Table

UNSTRUCTURED = "unstructured"
DISCARD_KEYS = ("landed_fraction", "landed_weight", "discard_weight")


class _Keys(NamedTuple):
    optional: tuple[str, ...]
    required: tuple[str, ...] = ()


# The keys of `Ages` that each likelihood uses. The likelihoods are in model/data/likelihoods.
LIKELIHOODS = {
    "multinomial": _Keys(("sample_size",)),
    "multivariate-logistic": _Keys(("sd", "pool_below", "floor")),
    "robust-normal": _Keys(("sample_size",)),
    "dirichlet-multinomial": _Keys(("sample_size",), required=("theta",)),
}


def _likelihood(value: Any) -> str | OwnCode:
    if is_own(value):
        return own_code(value)
    if not isinstance(value, str) or value not in LIKELIHOODS:
        raise ValueError(f"'{value}' is unknown; {suggest(str(value), LIKELIHOODS)}")
    return value


class Ages(Section):
    """Age compositions and their likelihood."""

    file: Table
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
    exclude_years: tuple[Whole, ...] = ()
    likelihood_weight: NonNegative = 1.0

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


def _ages(value: Any, info: ValidationInfo) -> Ages:
    given = dict(value) if isinstance(value, Mapping) else {"file": value}
    if "file" in given:
        source = {key: given.pop(key) for key in Source.model_fields if key in given}
        given["file"] = read_table(source, "ages", info.context)
    if isinstance(name := given.get("likelihood"), str):
        given["likelihood"] = name.lower().replace("_", "-").replace(" ", "-")
    return Ages.model_validate(given, context=info.context)


def _catchability(value: Any) -> tuple[AtAge, ...]:
    """One for each period."""
    return tuple(at_age(q, POSITIVE) for q in (value if isinstance(value, list) else [value]))


def _correlation(value: Any) -> AtAge | str:
    if isinstance(value, str) and value != UNSTRUCTURED:
        raise ValueError(f"expected a number, a prior or \"{UNSTRUCTURED}\", found '{value}'")
    return value if isinstance(value, str) else at_age(value, Domain(-1.0, 1.0))


class Observer(Section):
    """What fleets and surveys share. The last three are of the catch's or the index's errors."""

    selectivity_deviations: SelectivityDeviations | None = None
    weight: Weight = None
    ages: Annotated[Ages, PlainValidator(_ages)] | None = None
    correlation: Annotated[AtAge | str, PlainValidator(_correlation)] | None = None
    variance_power: PositiveAtAge | None = None
    observation_weights: Annotated[Table, table_of("weight")] | None = None


class Fleet(Observer):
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

    @model_validator(mode="after")
    def _discards_are_known(self) -> "Fleet":
        for name in DISCARD_KEYS:
            if any(isinstance(node, Prior) for _, node in walk(getattr(self, name))):
                raise ValueError(f"`{name}` cannot be estimated, since no data bear on it")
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


class Survey(Observer):
    index: Annotated[Table, table_of("index")] | None = None
    units: Literal["biomass", "numbers", "ssb", "catch", "fishable", "fbar"] = "biomass"
    timing: YearFraction | None = None
    sd: PositiveAtAge | None = None
    precision: PositiveScalar | None = None
    extra_sd: NonNegativeScalar | None = None
    selectivity: SurveySelectivity = 1.0
    age_range: Span | None = None
    plus_group: Flag | None = None
    catchability: Annotated[tuple[AtAge, ...], PlainValidator(_catchability)] | None = None
    catchability_power: PositiveAtAge | None = None
    catchability_breaks: tuple[Whole, ...] = ()
    catchability_deviations: Deviations | None = None
    exclude_years: tuple[Whole, ...] = ()
    likelihood_weight: NonNegative = 1.0

    @property
    def is_of_the_fishery(self) -> bool:
        return self.units in ("catch", "fishable", "fbar")

    @model_validator(mode="after")
    def _consistent(self) -> "Survey":
        if self.index is None and self.ages is None:
            raise ValueError("a survey needs `index`, `ages` or both")
        if self.sd is not None and self.precision is not None:
            raise ValueError("give `sd` or `precision`, not both")
        if list(self.catchability_breaks) != sorted(set(self.catchability_breaks)):
            raise ValueError("catchability_breaks must be increasing years")
        return self
