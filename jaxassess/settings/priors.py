"""Scalars: a number is fixed, a table with `prior` is estimated."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, model_validator

from jaxassess.errors import suggest
from jaxassess.settings.base import Number, Positive, Section, describe, number
from jaxassess.settings.own import OwnCode, is_distribution, is_own, own_code

Family = Literal[
    "flat", "uniform", "normal", "lognormal", "beta", "scaled-beta", "gamma", "inverse-gamma"
]

_KEYS: dict[str, tuple[tuple[str, ...], ...]] = {
    "flat": ((),),
    "uniform": ((),),
    "normal": (("mean", "sd"),),
    "lognormal": (("median", "sd"), ("p10", "p90")),
    "beta": (("a", "b"),),
    "scaled-beta": (("a", "b", "least", "most"),),
    "gamma": (("shape", "rate"),),
    "inverse-gamma": (("shape", "scale"),),
}
_Z90 = NormalDist().inv_cdf(0.9)


@dataclass(frozen=True)
class Domain:
    """The values that a setting can take. The ends are open unless listed in `closed`."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: tuple[float, ...] = ()

    def check(self, value: float) -> float:
        if self.lower < value < self.upper or value in self.closed:
            return value
        low = "at least" if self.lower in self.closed else "above"
        high = "at most" if self.upper in self.closed else "below"
        top = f" and {high} {self.upper:g}" if math.isfinite(self.upper) else ""
        raise ValueError(f"must be {low} {self.lower:g}{top}, found {value:g}")


class Prior(Section):
    """An estimated scalar. After validation `lower` and `upper` are always set, maybe infinite."""

    prior: Family
    mean: Number | None = None
    median: Positive | None = None
    sd: Positive | None = None
    p10: Positive | None = None
    p90: Positive | None = None
    a: Positive | None = None
    b: Positive | None = None
    least: Number | None = None
    most: Number | None = None
    shape: Positive | None = None
    rate: Positive | None = None
    scale: Positive | None = None
    lower: Number = -math.inf
    upper: Number = math.inf
    start: Number | None = None

    @model_validator(mode="before")
    @classmethod
    def _family_name(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or not isinstance(name := given.get("prior"), str):
            return given
        family = name.lower().replace("_", "-").replace(" ", "-")
        if family not in _KEYS:
            raise ValueError(f"unknown prior '{name}'; {suggest(name, _KEYS)}")
        return {**given, "prior": family}

    @model_validator(mode="after")
    def _complete(self) -> "Prior":
        given = self.model_fields_set - {"prior", "lower", "upper", "start"}
        if not any(given == set(keys) for keys in _KEYS[self.prior]):
            wanted = ", or ".join(" and ".join(keys) for keys in _KEYS[self.prior]) or "only bounds"
            found = ", ".join(sorted(given)) or "none of them"
            raise ValueError(f"a {self.prior} prior takes {wanted}; found {found}")
        if self.prior == "uniform" and not math.isfinite(self.upper - self.lower):
            raise ValueError("a uniform prior needs lower and upper")
        if self.support[0] >= self.support[1]:
            raise ValueError(f"least ({self.least:g}) must be below most ({self.most:g})")
        if self.p10 is not None and self.p90 is not None and self.p10 >= self.p90:
            raise ValueError(f"p10 ({self.p10:g}) must be below p90 ({self.p90:g})")
        return self

    def children(self) -> Iterable[tuple[str, Any]]:
        return ()

    @property
    def numbers(self) -> tuple[float, float]:
        """The family's two parameters; for the lognormal, the mean and sd of the logarithm."""
        if self.p10 is not None and self.p90 is not None:
            return math.log(self.p10 * self.p90) / 2, math.log(self.p90 / self.p10) / (2 * _Z90)
        if self.prior in ("flat", "uniform"):
            return self.lower, self.upper
        first, second = (getattr(self, key) for key in _KEYS[self.prior][0][:2])
        return (math.log(first) if self.prior == "lognormal" else first), second

    @property
    def typical(self) -> float | None:
        """A central value, if the prior has one."""
        first, second = self.numbers
        match self.prior:
            case "normal":
                return first
            case "lognormal":
                return math.exp(first)
            case "beta" | "scaled-beta":
                least, most = self.support
                return least + (most - least) * first / (first + second)
            case "gamma":
                return first / second
            case "inverse-gamma":
                return second / first
        return None

    @property
    def support(self) -> tuple[float, float]:
        if self.least is not None and self.most is not None:
            return self.least, self.most
        unbounded = self.prior in ("flat", "uniform", "normal")
        return -math.inf if unbounded else 0.0, 1.0 if self.prior == "beta" else math.inf

    def within(self, domain: Domain) -> "Prior":
        """This prior, cut to its own support and to `domain`."""
        lower = max(self.lower, domain.lower, self.support[0])
        upper = min(self.upper, domain.upper, self.support[1])
        if lower >= upper:
            raise ValueError(f"no value is possible: lower is {lower:g} and upper is {upper:g}")
        if self.start is not None and not lower <= self.start <= upper:
            raise ValueError(f"start {self.start:g} is outside its bounds, {lower:g} to {upper:g}")
        return self.model_copy(update={"lower": lower, "upper": upper})

    def describe(self) -> str:
        keys = next(keys for keys in _KEYS[self.prior] if set(keys) <= self.model_fields_set)
        numbers = ", ".join(f"{key} {getattr(self, key):g}" for key in keys)
        bounded = math.isfinite(self.upper) or self.lower not in (0, -math.inf)
        bounds = f" from {self.lower:g} to {self.upper:g}" if bounded else ""
        return f"{self.prior}{f' ({numbers})' if numbers else ''}{bounds}"


def _distribution(value: Any) -> OwnCode:
    own = own_code(value)
    if own.code is not None and not is_distribution(own.code):
        raise ValueError(f"expected a name or a NumPyro distribution, found '{own.label}'")
    if own.code is not None and (own.code.shape() != () or own.code.support.is_discrete):
        raise ValueError(f"'{own.label}' must be a continuous distribution of one number")
    return own


class OwnPrior(Prior):
    """A NumPyro distribution."""

    prior: Annotated[OwnCode, PlainValidator(_distribution)]  # type: ignore[assignment]

    @model_validator(mode="after")
    def _complete(self) -> "OwnPrior":
        if others := self.model_fields_set - {"prior", "lower", "upper", "start"}:
            raise ValueError(f"a distribution takes only bounds and a start; found {min(others)}")
        return self

    @property
    def numbers(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def support(self) -> tuple[float, float]:
        support = getattr(self.prior.code, "support", None)
        lower, upper = (getattr(support, f"{end}_bound", None) for end in ("lower", "upper"))
        return -math.inf if lower is None else float(lower), math.inf if upper is None else float(
            upper
        )

    @property
    def typical(self) -> float | None:
        law = self.prior.code
        for centre in (lambda: law.icdf(0.5), lambda: law.mean):
            with suppress(NotImplementedError, ImportError, AttributeError):
                if math.isfinite(value := float(centre())):
                    return value
        return None

    def describe(self) -> str:
        return f"{self.prior.label}, from Python"


class Tie(Prior):
    """Another parameter's value, perhaps `times` or `plus` a scalar of its own."""

    prior: Family = "flat"
    same_as: str
    times: Annotated[Any, PlainValidator(lambda value: scalar(value, NON_NEGATIVE))] = None
    plus: Annotated[Any, PlainValidator(lambda value: scalar(value, Domain()))] = None

    @model_validator(mode="after")
    def _complete(self) -> "Tie":
        if len(others := self.model_fields_set - {"same_as"}) > 1 or others - {"times", "plus"}:
            raise ValueError("`same_as` takes `times` or `plus`, and nothing else")
        return self

    def children(self) -> Iterable[tuple[str, Any]]:
        return [(how, getattr(self, how)) for how in self.model_fields_set - {"same_as"}]

    def describe(self) -> str:
        return f"follows {self.same_as}"


def prior(value: Any) -> Prior:
    given = {"prior": value} if is_distribution(value) else value
    own = isinstance(given, Mapping) and is_own(given.get("prior"))
    return (OwnPrior if own else Prior).model_validate(given)


def scalar(value: Any, domain: Domain) -> float | Prior:
    if isinstance(value, Mapping) and "same_as" in value:
        return Tie.model_validate(value)
    if isinstance(value, Mapping) or is_distribution(value):
        return prior(value).within(domain)
    if isinstance(value, str | list):
        raise ValueError(f"expected a number or a table with `prior`, found {describe(value)}")
    return domain.check(number(value))


def scalar_in(domain: Domain) -> PlainValidator:
    return PlainValidator(lambda value: scalar(value, domain))


POSITIVE = Domain(0.0)
NON_NEGATIVE = Domain(0.0, closed=(0.0,))
UNIT = Domain(0.0, 1.0, closed=(0.0, 1.0))

Scalar = float | Prior
AnyScalar = Annotated[Scalar, scalar_in(Domain())]
PositiveScalar = Annotated[Scalar, scalar_in(POSITIVE)]
NonNegativeScalar = Annotated[Scalar, scalar_in(NON_NEGATIVE)]
ShareScalar = Annotated[Scalar, scalar_in(Domain(0.0, 1.0))]
CorrelationScalar = Annotated[Scalar, scalar_in(Domain(-1.0, 1.0))]
