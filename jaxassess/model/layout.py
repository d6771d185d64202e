"""The parameter vector: what is in it, in what order, and where each entry starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxassess.model import priors
from jaxassess.model.problem import Problem, Scalars
from jaxassess.model.processes import ESTIMATED, FIXED, Ref
from jaxassess.settings.assessment import Assessment
from jaxassess.settings.priors import Prior, Scalar
from jaxassess.tables.table import Floats

# The phase of the fit in which a parameter is let go. Variances come last, because the joint
# density has a spike where deviations and their sd are both zero.
STRUCTURE, DETAIL, VARIANCE = 1, 2, 3


class Parameter(NamedTuple):
    name: str
    prior: Prior
    neutral: float  # on its natural scale: the prior's centre, or a guess from the data
    phase: int
    active: bool

    @property
    def start(self) -> float:
        return self.neutral if self.prior.start is None else self.prior.start

    def to_vector(self, value: float) -> float:
        upper = np.inf if self.name == "fmsy" else self.prior.upper  # its edge bends it instead
        return priors.unconstrain(value, self.prior.lower, upper)


class Entry(NamedTuple):
    """A deviation or a log F."""

    name: str
    start: float
    phase: int
    active: bool


@dataclass
class Layout:
    """Collects parameters while a problem is built. Scalars come first in the vector."""

    scalars: list[Parameter] = field(default_factory=list)
    fixed: list[float] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)

    def scalar(
        self, name: str, given: Scalar, guess: float, phase: int, active: bool = True
    ) -> Ref:
        """`guess` is the start, unless the prior has a start or a centre of its own."""
        if not isinstance(given, Prior):
            self.fixed.append(given)
            return Ref(FIXED, len(self.fixed) - 1)
        neutral = guess if given.typical is None else given.typical
        if np.isfinite(given.upper - given.lower) and not given.lower < neutral < given.upper:
            neutral = (given.lower + given.upper) / 2
        self.scalars.append(Parameter(name, given, neutral, phase, active))
        return Ref(ESTIMATED, len(self.scalars) - 1)

    def block(self, entries: Sequence[Entry]) -> int:
        """Where the entries begin, counted from the end of the scalars."""
        self.entries.extend(entries)
        return len(self.entries) - len(entries)

    def scalar_arrays(self, split: tuple[Ref, Ref, bool] | None) -> Scalars:
        def column(values: Sequence[Any]) -> Any:
            return np.array(values, float)

        table: Any = priors.coefficients([p.prior for p in self.scalars])
        return Scalars(
            lower=column([p.prior.lower for p in self.scalars]),
            upper=column([p.prior.upper for p in self.scalars]),
            prior=table,
            active=column([p.active for p in self.scalars]),
            fixed=column(self.fixed),
            split=split,
        )


@dataclass(frozen=True, eq=False)
class Built:
    """A problem, with what the host needs to know about its parameter vector."""

    settings: Assessment
    problem: Problem
    scalars: tuple[Parameter, ...]
    entries: tuple[Entry, ...]
    starts: Floats  # [candidate, parameter]; the fit begins from the best
    last_year: int

    @property
    def _all(self) -> tuple[Parameter | Entry, ...]:
        return (*self.scalars, *self.entries)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self._all)

    @property
    def active(self) -> Any:
        return np.array([item.active for item in self._all], bool)

    @property
    def phases(self) -> Any:
        return np.array([item.phase for item in self._all], int)

    def off_bounds(self, x: Floats, at_bound: Any) -> Floats:
        """`x`, with the parameters that are at a bound put back to neutral values."""
        neutral = [p.to_vector(p.neutral) for p in self.scalars]
        return np.where(at_bound, np.concatenate([neutral, x[len(neutral) :]]), x)

    @property
    def years(self) -> range:
        """The years of results: those of the data, and the one after."""
        return range(self.settings.years[0], self.last_year + 2)
