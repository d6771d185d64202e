"""The `[mse]` section: a management strategy evaluation."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, model_validator

from jaxassess.rules import read_rule
from jaxassess.rules.base import HarvestRule, OwnRule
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
)
from jaxassess.settings.years import YearRange

BASE = "base"  # the scenario that changes nothing
ESTIMATORS = ("assessment", "shortcut", "index", "perfect")
_TIMING = (
    *("data_lag", "management_lag", "interval", "first_catches"),
    *("most_rise", "most_fall", "limits_above"),
)
_KEPT_NAMES = ("warnings", "tables", "settings", "tuning")  # keys of the summary


class Shortcut(Section):
    """The error in the log of the stock's size, an AR(1)."""

    sd: Annotated[NonNegative, Field(le=3)] = 0.2
    correlation: Annotated[Number, Field(gt=-1, lt=1)] = 0.5
    bias: Annotated[Number, Field(ge=-3, le=3)] = 0.0


class ProcedureSettings(Section):
    estimator: Any = "assessment"  # one of `ESTIMATORS`, another assessment's name, or a `Model`
    rule: Annotated[HarvestRule, PlainValidator(read_rule)]
    hold_variances: Flag = False
    fallback: Literal["last-catch", "last-estimates"] = "last-catch"
    shortcut: Shortcut = Field(default_factory=Shortcut)
    survey: str | None = None
    data_lag: Annotated[Whole, Field(ge=1)] = 1
    management_lag: Annotated[Whole, Field(ge=0)] = 0
    interval: Annotated[Whole, Field(ge=1)] = 1
    first_catches: tuple[NonNegative, ...] = ()
    most_rise: NonNegative | None = None
    most_fall: Annotated[NonNegative, Field(le=1)] | None = None
    limits_above: NonNegative | None = None

    @property
    def refits(self) -> bool:
        return not isinstance(self.estimator, str) or self.estimator not in ESTIMATORS[1:]

    @property
    def uses_an_index(self) -> bool:
        return self.rule.needs_an_index or isinstance(self.rule, OwnRule)

    @property
    def has_a_lag(self) -> bool:
        return self.refits or self.estimator == "shortcut" or self.uses_an_index

    @property
    def has_limits(self) -> bool:
        return self.most_rise is not None or self.most_fall is not None

    @property
    def years_between(self) -> int:
        """The years between the last of the data and the one whose catch is being set."""
        return self.data_lag - 1 + self.management_lag

    @model_validator(mode="after")
    def _keys_suit_the_estimator(self) -> "ProcedureSettings":
        given = self.model_fields_set
        for key in sorted(given & {"hold_variances", "fallback"}) * (not self.refits):
            raise ValueError(f"`{key}` is for an estimator that is refitted")
        if "shortcut" in given and self.estimator != "shortcut":
            raise ValueError('`shortcut` is for estimator = "shortcut"')
        if self.estimator == "index" and (self.rule.needs_the_stock or self.limits_above):
            what = "`limits_above`" if self.limits_above else f'the rule "{self.rule.form}"'
            raise ValueError(f"an index gives no size of the stock, which {what} needs")
        return self


class ScenarioSettings(Section):
    """How the true stock differs, from `start` on. The first three are factors."""

    natural_mortality: Positive = 1.0
    productivity: Positive = 1.0
    recruitment: Positive = 1.0
    catchability_drift: Annotated[Number, Field(gt=-1, le=1)] = 0.0
    unreported_catch: NonNegative = 0.0
    start: Whole | None = None


def _range(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected [least, most], found {describe(value)}")
    if not number(value[0]) < number(value[1]):
        raise ValueError(f"expected [least, most], but {value[0]} is not below {value[1]}")
    return float(value[0]), float(value[1])


class Tuning(Section):
    procedure: str
    parameters: Annotated[
        dict[str, Annotated[tuple[float, float], PlainValidator(_range)]], Field(min_length=1)
    ]
    risk: Proportion | None = None
    risk_type: Literal[1, 3] = 3
    period: str | None = None
    utility_power: Annotated[NonNegative, Field(le=1)] = 1.0
    steps: Annotated[Whole, Field(ge=5, le=10_000)] = 40
    runs: Annotated[Whole, Field(ge=1, le=100_000)] | None = None


class Mse(Section):
    years: Annotated[Whole, Field(ge=2, le=200)] = 20
    runs: Annotated[Whole, Field(ge=1, le=100_000)] = 200
    procedures: Annotated[dict[str, ProcedureSettings], Field(min_length=1, max_length=100)]
    scenarios: Annotated[dict[str, ScenarioSettings], Field(max_length=100)] = Field(
        default_factory=dict
    )
    uncertainty: Flag = True
    process_error: Flag = True
    observation_error: Flag = True
    catch_sd: Annotated[NonNegative, Field(le=2)] = 0.0
    most_f: Annotated[Positive, Field(le=4)] = 2.0
    sampling: dict[str, Annotated[Whole, Field(ge=0)]] = Field(default_factory=dict)
    blim: Positive | None = None
    limit: Proportion = 0.2
    periods: dict[str, YearRange] = Field(default_factory=dict)
    tune: Tuning | None = None
    _shared: frozenset[str] = frozenset()

    @model_validator(mode="wrap")
    @classmethod
    def _with_shared_timing(cls, given: Any, validate: Callable[[Any], "Mse"]) -> "Mse":
        """Timing and limits that are given here hold for every procedure without its own."""
        if not isinstance(given, Mapping):
            return validate(given)
        shared = {key: given[key] for key in _TIMING if key in given}
        given = {key: value for key, value in given.items() if key not in shared}
        if isinstance(procedures := given.get("procedures"), Mapping):
            given["procedures"] = {
                name: {**shared, **own} if isinstance(own, Mapping) else own
                for name, own in procedures.items()
            }
        found = validate(given)
        found._shared = frozenset(shared)  # noqa: SLF001
        return found

    @property
    def shared(self) -> frozenset[str]:
        """The keys that were given for all the procedures."""
        return self._shared

    @model_validator(mode="after")
    def _names_are_free(self) -> "Mse":
        for name in sorted(self.procedures.keys() & set(_KEPT_NAMES)):
            raise ValueError(f"procedures.{name}: that name is kept for the summary's own use")
        if BASE in self.scenarios:
            raise ValueError(f"scenarios.{BASE}: that name is kept for the stock as it was fitted")
        if self.blim is not None and "limit" in self.model_fields_set:
            raise ValueError("give `blim` or `limit`, not both")
        return self
