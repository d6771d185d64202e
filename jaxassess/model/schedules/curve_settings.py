"""Curves over age or length, and their parameters."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from jaxassess.model.time.settings import (
    AnyParameter,
    NonNegativeParameter,
    ParameterSettings,
    PositiveParameter,
    male_changes,
    parameter,
)
from jaxassess.settings.base import Flag, NonNegative, Number, Section, Whole
from jaxassess.settings.own import OwnCode, own_code
from jaxassess.settings.priors import Domain, Scalar, scalar
from jaxassess.tables.table import Floats

SAME = "same"  # in a list by age, the parameter of the age before


class Curve(Section):
    form: str
    male: dict[str, Any] = Field(default_factory=dict)
    changed_sex: Literal["male", "female"] = "male"  # whose changes those are

    def parameters(self) -> dict[str, ParameterSettings]:
        return {k: v for k, v in self if k not in Curve.model_fields and v is not None}

    def children(self) -> Iterable[tuple[str, Any]]:
        return {"form": self.form, **self.parameters(), self.changed_sex: self.male}.items()


class Constant(Curve):
    """The same at every age, but changing with time."""

    value: Any


class _Rising(Curve):
    sd: PositiveParameter
    height: NonNegativeParameter | None = None
    height_logit: AnyParameter | None = None

    def parameters(self) -> dict[str, ParameterSettings]:
        return dict(sorted(super().parameters().items(), key=lambda item: "50" not in item[0]))


class Logistic(_Rising):
    a50: AnyParameter


class LengthLogistic(_Rising):
    l50: AnyParameter


class FallingLogistic(Curve):
    a50: AnyParameter
    sd: PositiveParameter
    floor: NonNegativeParameter


class LengthFallingLogistic(Curve):
    l50: AnyParameter
    sd: PositiveParameter
    floor: NonNegativeParameter


class DoubleLogistic(Curve):
    a50: AnyParameter
    sd: PositiveParameter
    a50_down: AnyParameter
    sd_down: PositiveParameter
    height_logit: AnyParameter | None = None


class LengthDoubleLogistic(Curve):
    l50: AnyParameter
    sd: PositiveParameter
    l50_down: AnyParameter
    sd_down: PositiveParameter
    height_logit: AnyParameter | None = None


class PeakedLogistic(Curve):
    rise: AnyParameter
    rise_slope: AnyParameter
    fall: AnyParameter
    fall_slope: AnyParameter
    floor: NonNegative | None = None


class DoubleNormal(Curve):
    peak: AnyParameter
    sd_left: PositiveParameter
    sd_right: PositiveParameter


class DoubleNormal6(Curve):
    peak: AnyParameter
    top_logit: AnyParameter
    log_rise: AnyParameter
    log_fall: AnyParameter
    first_logit: AnyParameter | None = None
    last_logit: AnyParameter | None = None
    end_logit: AnyParameter | None = None
    first_at: Number | None = None
    last_at: Number | None = None
    height: NonNegativeParameter | None = None


class Power(Curve):
    a: PositiveParameter
    b: AnyParameter


class VonBertalanffy(Curve):
    linf: PositiveParameter
    k: PositiveParameter
    t0: AnyParameter = 0.0
    a: PositiveParameter = 1.0
    b: PositiveParameter = 3.0


class Weighted(Curve):
    """A link function of a weighted sum of its parameters."""

    link: ClassVar[str] = "log-from-peak"

    @property
    def link_name(self) -> str:
        return self.link

    def weights(self, at: Floats) -> Floats:
        """[parameter, age or length]"""
        raise NotImplementedError

    def is_zero(self, at: Floats) -> np.ndarray:
        return np.zeros(len(at), bool)


def _or_same(value: Any, info: ValidationInfo) -> ParameterSettings | str:
    return (
        SAME
        if isinstance(value, str) and value == SAME
        else parameter(value, Domain(), info.context)
    )


class _ListedByAge(Weighted):
    first_age: Whole
    values: Annotated[tuple[Annotated[Any, PlainValidator(_or_same)], ...], Field(min_length=1)]
    older: Literal["same", "zero"] = "same"
    skipped: ClassVar[int] = 0  # ages from `first_age` that have no value

    @model_validator(mode="after")
    def _within_the_ages(self, info: ValidationInfo) -> "_ListedByAge":
        ages = (info.context or {})["ages"]
        if self.values[0] == SAME:
            raise ValueError(f'values: the first cannot be "{SAME}"')
        if self.first_age not in ages or self._ages[-1] not in ages:
            raise ValueError(f"runs from age {self.first_age} to {self._ages[-1]}, past the ages")
        return self

    @property
    def _ages(self) -> np.ndarray:
        return self.first_age + self.skipped + np.arange(len(self.values))

    @property
    def _owners(self) -> Floats:
        """[parameter, listed age]"""
        owner = np.cumsum([each != SAME for each in self.values]) - 1
        return 1.0 * (owner == np.arange(owner[-1] + 1)[:, None])

    def parameters(self) -> dict[str, ParameterSettings]:
        return {f"age{a}": v for a, v in zip(self._ages, self.values, strict=True) if v != SAME}

    def is_zero(self, at: Floats) -> np.ndarray:
        return (at < self.first_age) | ((at > self._ages[-1]) & (self.older == "zero"))


class Steps(_ListedByAge):
    """The change in its logarithm at each age after the first."""

    skipped: ClassVar[int] = 1

    def weights(self, at: Floats) -> Floats:
        return self._owners @ (at >= self._ages[:, None])


class Logits(_ListedByAge):
    link: ClassVar[str] = "logit-from-peak"

    def weights(self, at: Floats) -> Floats:
        return self._owners @ (np.clip(at, self._ages[0], self._ages[-1]) == self._ages[:, None])


class _Knotted(Weighted):
    knots: Annotated[tuple[Number, ...], Field(min_length=2)]
    values: tuple[AnyParameter, ...]

    @model_validator(mode="after")
    def _a_value_for_each(self) -> "_Knotted":
        if len(self.values) != len(self.knots) or np.any(np.diff(self.knots) <= 0):
            raise ValueError("expected knots that increase, and a value for each")
        return self

    def parameters(self) -> dict[str, ParameterSettings]:
        return {f"value{number}": each for number, each in enumerate(self.values, start=1)}


class BrokenLine(_Knotted):
    log: Flag = False

    @property
    def link_name(self) -> str:
        return "log" if self.log else "plain"

    def weights(self, at: Floats) -> Floats:
        return np.array([np.interp(at, self.knots, unit) for unit in np.eye(len(self.knots))])


def _slope(value: Any, info: ValidationInfo) -> ParameterSettings | None:
    """None for an end that has no curvature, and so no stated slope."""
    is_free = isinstance(value, str) and value == "natural"
    return None if is_free else parameter(value, Domain(), info.context)


_Slope = Annotated[Any, PlainValidator(_slope)]


class Spline(_Knotted):
    """A cubic spline in the logarithm. It is level from the first point past its last knot."""

    slopes: tuple[_Slope, _Slope] = (0.0, 0.0)
    zero_before: Flag = False

    def parameters(self) -> dict[str, ParameterSettings]:
        slopes = zip(("first_slope", "last_slope"), self.slopes, strict=True)
        return super().parameters() | {name: each for name, each in slopes if each is not None}

    def weights(self, at: Floats) -> Floats:
        from scipy.interpolate import CubicSpline

        units, past = np.eye(len(self.knots) + 2), at[at > self.knots[-1]]
        low = self.knots[0] if self.zero_before else -np.inf
        is_stated = [each is not None for each in self.slopes]
        ends = tuple(
            (1, unit) if stated else (2, 0 * unit)
            for unit, stated in zip(units[-2:], is_stated, strict=True)
        )
        spline = CubicSpline(self.knots, units[:-2], bc_type=ends)
        return spline(np.clip(at, low, past.min(initial=np.inf))).T[
            [True] * len(self.knots) + is_stated
        ]

    def is_zero(self, at: Floats) -> np.ndarray:
        return (at < self.knots[0]) & self.zero_before


class OwnCurve(Curve):
    """A user's `function(ages, **arguments)`."""

    form: OwnCode  # type: ignore[assignment]
    arguments: dict[str, Any]

    def parameters(self) -> dict[str, ParameterSettings]:
        return self.arguments


def own_curve(given: Mapping[str, Any]) -> OwnCurve:
    arguments: dict[str, Scalar] = {}
    for name, value in given.items():
        try:
            arguments |= {} if name == "form" else {name: scalar(value, Domain())}
        except ValueError as error:
            if type(error) is ValueError:
                raise ValueError(f"{name}: {error}") from None
            raise
    return OwnCurve.model_construct(form=own_code(given["form"]), arguments=arguments)


_EITHER: dict[str, type[Curve]] = {
    "double-normal": DoubleNormal,
    "double-normal-6": DoubleNormal6,
    "peaked-logistic": PeakedLogistic,
    "power": Power,
    "spline": Spline,
    "broken-line": BrokenLine,
}
BY_AGE: dict[str, type[Curve]] = _EITHER | {
    "logistic": Logistic,
    "falling-logistic": FallingLogistic,
    "double-logistic": DoubleLogistic,
    "von-bertalanffy": VonBertalanffy,
    "steps": Steps,
    "logits": Logits,
}
BY_LENGTH: dict[str, type[Curve]] = _EITHER | {
    "logistic": LengthLogistic,
    "falling-logistic": LengthFallingLogistic,
    "double-logistic": LengthDoubleLogistic,
}


def curve(kind: type[Curve], given: Mapping[str, Any], context: Any) -> Curve:
    def read(values: Mapping[str, Any]) -> Curve:
        return kind.model_validate(values, context=context)

    sex = "male" if "male" in given else "female"
    rest = {key: value for key, value in given.items() if key != sex}
    if "changed_sex" in rest:
        raise ValueError("unknown key 'changed_sex'")
    female = read(rest)
    if sex not in given:
        return female
    if context["sexes"] < 2:
        raise ValueError(f"`{sex}` needs sexes = 2")
    if issubclass(kind, Weighted):
        raise ValueError("give this form whole for each sex, as { female = ..., male = ... }")
    changes = male_changes(given[sex], female.parameters(), rest, read, context)
    return female.model_copy(update={"male": changes, "changed_sex": sex})
