"""What every harvest rule has: its settings, and a function from evidence to a catch."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

from jaxtyping import Array, Float
from pydantic import Field

from jaxassess.rules.belief import Belief, Status, Target
from jaxassess.settings.base import NonNegative, Number, Section, number_or

INDEX_YEARS = 5  # the observations that a rule sees
Numbers = Mapping[str, Array]  # a rule's settings, traced, so that they can be tuned


class TrackRecord(NamedTuple):
    """What a closed loop knows without an assessment."""

    last_catch: Array  # the last that was set
    indices: Float[Array, " 5"]  # the survey's latest values, oldest first
    index_is_new: Array  # whether one has come in since the last advice


class Evidence(NamedTuple):
    belief: Belief
    target: Target
    status: Status  # of the belief, at the target
    record: TrackRecord | None = None  # only in a closed loop


class Limits(NamedTuple):
    """The catches that a US council sets."""

    ofl: Array  # the overfishing limit
    abc: Array
    acl: Array  # the advised catch


class HarvestRule(Section):
    """Its fields are its settings."""

    needs_the_stock: ClassVar[bool] = True
    needs_an_index: ClassVar[bool] = False
    is_slow_to_compile: ClassVar[bool] = False  # and so left out of loops that do not use it

    form: Any

    @classmethod
    def number_keys(cls) -> list[str]:
        """Every key that `numbers` can have."""
        return [key for key in cls.model_fields if key != "form"]

    def numbers(self) -> dict[str, float]:
        """The settings that `advised` takes."""
        return {key: value for key, value in self if isinstance(value, float)}

    @property
    def tunable(self) -> list[str]:
        """The settings that can be numbers."""
        words = {key for key, value in self if isinstance(value, str)} - {"f"}
        return [key for key in type(self).model_fields if key not in words]

    def with_values(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Its settings as they were stated, with these numbers changed."""
        return {key: getattr(self, key) for key in self.model_fields_set} | {**values}

    @property
    def aims_at(self) -> float | str | None:
        """An F, "fmsy" or "target"; None for a rule that has no use for one."""
        return None

    @staticmethod
    def advised(evidence: Evidence, given: Numbers) -> Array:
        """The catch."""
        raise NotImplementedError


class AtAnF(HarvestRule):
    """A rule whose `evidence.target` is its own `f` times `multiplier`."""

    f: Annotated[float | str, number_or("fmsy", "target", zero=True)] = "target"
    multiplier: NonNegative = 1.0

    @property
    def aims_at(self) -> float | str:
        return self.f


class CouncilRule(AtAnF):
    """One that sets all three `Limits`."""

    @staticmethod
    def limits(evidence: Evidence, given: Numbers) -> Limits:
        raise NotImplementedError

    @classmethod
    def advised(cls, evidence: Evidence, given: Numbers) -> Array:  # type: ignore[override]
        return cls.limits(evidence, given).acl


class OwnRule(HarvestRule):
    """`form` is a user's JAX function, which takes `parameters` as keywords."""

    needs_the_stock: ClassVar[bool] = False

    parameters: dict[str, Number] = Field(default_factory=dict)

    def numbers(self) -> dict[str, float]:
        return dict(self.parameters)

    @property
    def tunable(self) -> list[str]:
        return [*self.parameters]

    def with_values(self, values: Mapping[str, float]) -> dict[str, Any]:
        return {"form": self.form, "parameters": {**self.parameters, **values}}

    @property
    def aims_at(self) -> str:
        return "target"
