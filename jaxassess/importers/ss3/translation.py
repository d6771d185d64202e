"""A Stock Synthesis model as it is being translated, and how much each of its data sets counts."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from jaxassess.importers.draft import Draft
from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3.control import Control
from jaxassess.importers.ss3.data import (
    AGES,
    DISCARDS,
    INDEX,
    LENGTHS,
    MEAN_SIZE,
    SIZE_AT_AGE,
    SIZES,
    Data,
    ListedFleet,
)
from jaxassess.importers.ss3.lines import Line
from jaxassess.tables.table import Floats

# To fit; fixed at the source's estimates; or as for a fit, but starting exactly at those.
Purpose = Literal["fit", "fixed", "check"]
LEAST = 1e-9  # of what must be positive
POPE = 1  # as the method for F
# Their numbers in the lists of variance adjustments and of lambdas.
_ADJUSTED = {INDEX: 1, DISCARDS: 2, MEAN_SIZE: 3, LENGTHS: 4, AGES: 5, SIZE_AT_AGE: 6, SIZES: 7}
_WEIGHTED = _ADJUSTED | {SIZES: 6, SIZE_AT_AGE: 7, "catch": 8, "equilibrium catch": 9}
_WEIGHTED |= {"recruitment": 10, "priors": 11, "deviations": 12, "ballpark": 17, "regime": 18}
_LAST_BY_FLEET = 9


class Place(NamedTuple):
    """Where one of their rows of data is among ours."""

    data_set: str
    year: int
    lengths: tuple[float, float] | None = None


class HybridCatch(NamedTuple):
    """What their hybrid method finds a fleet's F from. Each is by year."""

    catch: Floats  # as reported; 0 where F is a parameter
    multiplier: Floats
    error: Floats  # the sd by which a miss is penalised, with its lambda


@dataclass
class Translation:
    draft: Draft
    data: Data
    control: Control
    purpose: Purpose
    version: float  # what follows 3.30
    last_phase: float
    has_forecast: bool
    has_soft_bounds: bool
    has_all_priors: bool  # whether those of fixed parameters count
    bins: tuple[float, ...] | None  # the population's; None if growth cannot be represented
    names: dict[Line, str] = field(default_factory=dict)  # ours, of those that others may share
    fleet_names: dict[tuple[int, int], str] = field(default_factory=dict)  # by number and season
    # The rest is for comparing the two programs.
    components: dict[str, str] = field(default_factory=dict)  # their name for each data set
    constants: dict[str, float] = field(default_factory=dict)  # that theirs have, and ours lack
    with_our_priors: set[Line] = field(default_factory=set)
    with_our_deviations: dict[Line, int] = field(default_factory=dict)  # and how many
    as_multinomials: set[str] = field(default_factory=set)  # whose constant is that one's
    shifted_q: set[str] = field(default_factory=set)  # indices whose q floats to its mean
    catches: dict[str, HybridCatch] = field(default_factory=dict)  # by the key of our fleet
    selectivity_factors: dict[str, Floats] = field(default_factory=dict)  # still to be applied
    catch_missed: float = 0.0  # the largest share, by their hybrid F
    places: dict[Record, Place] = field(default_factory=dict)

    @property
    def years(self) -> range:
        return self.data.years

    @property
    def is_continuous(self) -> bool:
        return self.control.options.f_method != POPE

    def add_constant(self, component: str, value: float) -> None:
        self.constants[component] = self.constants.get(component, 0.0) + value

    def adjustment(self, fleet: ListedFleet, kind: str) -> float:
        """What is added to the errors of the first three kinds, or multiplies the others' sizes."""
        wanted = (_ADJUSTED[kind], fleet.number)
        given = [row.value for row in self.control.adjustments if (row.kind, row.fleet) == wanted]
        return given[-1] if given else float(_ADJUSTED[kind] > _ADJUSTED[MEAN_SIZE])

    def weight(self, kind: str, fleet: ListedFleet | None = None, method: int = 0) -> float:
        """The lambda of the last phase."""
        found, last = 1.0, min(self.control.options.lambda_phases, self.last_phase)
        for row in self.control.lambdas:
            is_its = row.kind > _LAST_BY_FLEET or (fleet is not None and row.fleet == fleet.number)
            is_its &= row.kind == _WEIGHTED[kind] and method in (0, row.method)
            found = max(row.value, 0.0) if is_its and row.phase <= max(last, 1) else found
        return found

    def stated_weight(self, kind: str, fleet: ListedFleet, method: int = 0) -> float | None:
        return None if (found := self.weight(kind, fleet, method)) == 1 else found
