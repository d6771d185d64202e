"""Stock Synthesis's parameter lines, and the short lines that make them change with time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from jaxassess.importers.ledger import Bears, Field, Record, Source
from jaxassess.tables.table import Floats

_NOTHING = Bears.NOTHING
_SHORT = (
    Field("lower", "a bound", _NOTHING),
    Field("upper", "a bound", _NOTHING),
    Field("value", "{}"),
    Field("prior", "a prior's mean", _NOTHING),
    Field("prior_sd", "a prior's sd", _NOTHING),
    Field("prior_type", "the prior on {}", idle=0),
    Field("phase", "the estimation of {}", idle=lambda phase: phase <= 0),
)
_CHANGES = (
    Field("environment", "the environment's effect on {}", idle=0),
    Field("deviations", "the deviations of {}", idle=0),
    Field("deviation_years", "their years", _NOTHING, width=2),
    Field("deviation_phase", "their phase", _NOTHING),
    Field("block", "the blocks or trend of {}", idle=0),
    Field("block_form", "the form of blocks", _NOTHING),
)
_TO_BE_MADE = -12345  # as a lower bound, it asks for the usual line
_USUAL_WIDTH = (1, 20, 3, 3, 3, 6, 4)
_USUAL_DEVIATIONS = [(0.0001, 2, 0.5, 0.5, 0.5, 6, -5), (-0.99, 0.99, 0, 0, 0.5, 6, -6)]
_USUAL_EFFECTS: dict[int, list[tuple[float, ...]]] = {
    1: [(-10, 10, 1, 1, 0.5, 6, 4)],
    2: [(-10, 10, 1, 1, 0.5, 6, 4)],
    3: [(-1.8, 1.8, 1, 1, 0.5, 6, 4)],
    4: [(-0.9, 0.9, 0, 0, 0.5, 6, 4)] * 2,
}


@dataclass(eq=False)
class Line:
    """Its phase counts as used only where it is estimated here too; and so with its prior."""

    record: Record
    last_phase: float = math.inf
    estimate: float | None = None  # from a past fit, as are the standardised deviations
    past_deviations: Floats | None = None
    block_years: list[list[int]] = field(default_factory=list)
    block_lines: list["Line"] = field(default_factory=list)  # or the three of a trend
    environment_lines: list["Line"] = field(default_factory=list)
    deviation_lines: list["Line"] = field(default_factory=list)

    @property
    def label(self) -> str:
        return self.record.label

    @property
    def value(self) -> float:
        """For one that is fixed here."""
        if not self.is_estimated:
            self.record.has_no_effect("phase", "prior_type")
        return self.record.value

    @property
    def guess(self) -> float:
        return self.record.peek("value")

    @property
    def bounds(self) -> tuple[float, float]:
        return self.record.lower, self.record.upper

    @property
    def is_estimated(self) -> bool:
        return self.bounds[0] < self.bounds[1] and 0 < self.record.peek("phase") <= self.last_phase

    @property
    def short_lines(self) -> list["Line"]:
        return [*self.block_lines, *self.environment_lines, *self.deviation_lines]

    @property
    def is_constant(self) -> bool:
        return not (self.is_estimated or self.short_lines)

    def has_no_effect(self) -> None:
        for each in (self, *self.short_lines):
            each.record.has_no_effect()

    def is_idle_at(self, value: float) -> bool:
        """Whether it is always that. If so it is used up."""
        return self.is_constant and self.guess == value == self.value

    def fix(self) -> None:
        """As Stock Synthesis does to some, whatever their phase."""
        self.record.overwrite("phase", -1.0)


def named(lines: Iterable[Line], label: str) -> list[Line]:
    found = list(lines)
    for number, each in enumerate(found, start=1):
        each.record.label = label if len(found) == 1 else f"parameter {number} of {label}"
        for short in each.short_lines:
            short.record.label = f"a change with time in {each.label}"
    return found


def _usual_block(base: Line) -> tuple[float, ...]:
    (low, high), value, form = base.bounds, base.guess, base.record.block_form
    if form == 2:
        return tuple(base.record.peek(each.name) for each in _SHORT)
    if form == 0 and min(low, value) > 0:
        low, high = math.log(low / value), math.log(high / value)
    else:
        low, high = low - value, high - value
    return low, high, 0, 0, (high - low) / 4, 6, 4


def _usual_trend(base: Line, years: range) -> list[tuple[float, ...]]:
    kind, (low, high), middle = base.record.peek("block"), base.bounds, (years[0] + years[-1]) / 2
    if kind == -1:
        return [*[(-4, 4, 0, 0, 0.5, 6, 4)] * 2, _USUAL_WIDTH]
    if kind == -2:
        own = tuple(base.record.peek(each.name) for each in _SHORT)
        return [own, (years[0], years[-1], middle, middle, 0.5, 6, 4), _USUAL_WIDTH]
    share = (base.guess - low) / ((high - low) or 1.0)
    return [*((0.0001, 0.999, each, each, 0.5, 6, 4) for each in (share, 0.5)), _USUAL_WIDTH]


@dataclass
class LineReader:
    read: Source
    last_phase: float
    years: range
    blocks: list[list[list[int]]] = field(default_factory=list)  # the years of each pattern's

    def _line(self, what: str, fields: tuple[Field, ...]) -> Line:
        record = self.read.row(self.read.ledger.record(what, "value"), what, *fields)
        record.overwrite("prior_type", float(int(record.peek("prior_type"))))
        return Line(record, self.last_phase)

    def short(self, count: int, what: str) -> list[Line]:
        return [self._line(what, _SHORT) for _ in range(count)]

    def long(self, count: int, what: str) -> list[Line]:
        self.read.rest_of_line("what follows an option")
        return [self._line(what, _SHORT + _CHANGES) for _ in range(count)]

    def _given_or_made(self, usual: tuple[float, ...], making: float, what: str) -> Line:
        line = self._line(what, _SHORT) if making else Line(self.read.ledger.record(what, "value"))
        if not making or (making == 2 and line.record.lower == _TO_BE_MADE):
            for each, value in zip(_SHORT, usual, strict=True):
                self.read.enter(line.record, each, float(value))
        line.last_phase = self.last_phase
        return line

    def changes(self, lines: Iterable[Line], making: float, what: str) -> list[Line]:
        """Gives each its short lines, and returns them all. With a `making` of 0, none are read."""
        found, what = [], f"a change with time in {what}"
        for line in lines:
            given = line.record
            block = self.read.checked(given.peek("block"), "a block pattern", -3, len(self.blocks))
            line.block_years = self.blocks[block - 1] if block > 0 else []
            usual = [_usual_block(line) for _ in line.block_years]
            line.block_lines, line.environment_lines, line.deviation_lines = (
                [self._given_or_made(each, making, what) for each in part]
                for part in (
                    _usual_trend(line, self.years) if block < 0 else usual,
                    _USUAL_EFFECTS.get(abs(given.peek("environment")) // 100, []),
                    _USUAL_DEVIATIONS * (given.peek("deviations") > 0),
                )
            )
            found += line.short_lines
        return found
