"""Several fits or posteriors of one stock, each with a weight."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from jaxassess.display import Printable, number
from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Fit, fit_of
from jaxassess.inference.posterior import Posterior
from jaxassess.model.assessment import settings_of


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Printable):
    """`members` maps each name to its fit or posterior, and `weights` to its share of 1."""

    members: dict[str, Fit | Posterior]
    weights: dict[str, float]

    @property
    def name(self) -> str:
        """The stock's, as the first member has it."""
        return next(iter(self.members.values())).model.name

    @property
    def converged(self) -> bool:
        return all(each.converged and fit_of(each).converged for each in self.members.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """The members' own."""
        return by_member({n: (*fit_of(m).warnings, *m.warnings) for n, m in self.members.items()})

    def _heading(self) -> list[str]:
        return [f"{self.name}: an ensemble", *(f"Warning: {each}" for each in self.warnings)]

    def _rows(self) -> list[list[str]]:
        rows = (
            [name, number(self.weights[name], 3), type(each).__name__.lower()]
            for name, each in self.members.items()
        )
        return [["member", "weight", "from"], *rows]


def by_member(texts: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Each once, and with the names of those that have it, unless all do."""
    found = []
    for text in dict.fromkeys(each for own in texts.values() for each in own):
        names = [name for name, own in texts.items() if text in own]
        found.append(text if len(names) == len(texts) else f"{', '.join(names)}: {text}")
    return tuple(found)


def owners(given: Ensemble, count: int) -> np.ndarray:
    """[draw]: which member each comes from. Any first few are shared out by weight too."""
    weights, taken = np.array([*given.weights.values()]), np.zeros(len(given.weights))
    found = np.zeros(count, int)
    for draw in range(count):
        found[draw] = np.argmax(weights * (draw + 1) - taken)
        taken[found[draw]] += 1
    return found


def _weights(names: list[str], given: Mapping[str, float] | Sequence[float] | None) -> list[float]:
    if given is None:
        return [1.0] * len(names)
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        if np.ndim(given) != 1 or len(given) != len(names):
            raise InputError(f"weights: expected one for each of {', '.join(names)}")
        given = dict(zip(names, given, strict=True))
    for name in sorted({*given} ^ {*names}, key=str):
        cause = "has no weight" if name in names else "is not a member"
        raise InputError(f"weights: '{name}' {cause}")
    for name, weight in given.items():
        if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= weight < math.inf:
            raise InputError(f"weights: that of '{name}' must be 0 or more, found {weight!r}")
    if not any(given.values()):
        raise InputError("weights: all are zero")
    return [float(given[name]) for name in names]


def ensemble(
    members: Mapping[str, Fit | Posterior],
    *,
    weights: Mapping[str, float] | Sequence[float] | None = None,
) -> Ensemble:
    """Fits or posteriors of one stock by name, for `advise`, `project`, `mse` and the report.

    Their data must end in the same year. `weights` are by name or in order, and are scaled to add
    to 1; by default they are equal. One of weight 0 is shown, and does not count.
    """
    if not isinstance(members, Mapping) or not members:
        raise InputError("ensemble: expected a dict of fits or posteriors, by name")
    for name, each in members.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"ensemble: a member's name must be text, found {name!r}")
        if not isinstance(each, Fit | Posterior):
            kind = type(each).__name__
            raise InputError(f"ensemble: '{name}' must be a fit or a posterior, found a {kind}")
    require_alike("the last year of data", {n: m.model.years[-1] for n, m in members.items()})
    units = {name: settings_of(each.model).units.biomass for name, each in members.items()}
    require_alike("units.biomass", {name: unit for name, unit in units.items() if unit})
    stated = np.array(_weights([*members], weights))
    return Ensemble({**members}, dict(zip(members, (stated / stated.sum()).tolist(), strict=True)))


def require_alike(what: str, values: Mapping[str, object]) -> None:
    if len({str(each) for each in values.values()}) > 1:
        listed = ", ".join(f"{each} in '{name}'" for name, each in values.items())
        raise InputError(f"ensemble: the members differ in {what}: {listed}")
