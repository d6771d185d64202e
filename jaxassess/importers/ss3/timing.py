"""When each row of a Stock Synthesis model's data was taken, and which rows are pooled."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3.data import (
    AGES,
    DISCARDS,
    EXPLICIT_MONTH,
    INDEX,
    LENGTHS,
    MEAN_SIZE,
    SIZE_AT_AGE,
    SIZES,
    Data,
    ListedFleet,
)

_IN_THEIR_ORDER = (INDEX, DISCARDS, MEAN_SIZE, LENGTHS, AGES, SIZE_AT_AGE, SIZES)
_WEIGHED_BY = {
    INDEX: "error",
    DISCARDS: "error",
    SIZE_AT_AGE: "spare",
}  # or else by the sample size


class When(NamedTuple):
    season: int  # from 0
    timing: float | None  # as a fraction of the year; None for all through the season

    def of_a_sample(self, usual: "When") -> dict[str, Any]:
        if self == usual:
            return {}
        return {"season": self.season + 1} if self.timing is None else {"timing": self.timing}

    def of_a_survey(self, data: Data) -> dict[str, Any]:
        if self.timing is not None:
            return {"timing": self.timing}
        return {"year_round": True, "season": self.season + 1 if len(data.seasons) > 1 else None}


class Part(NamedTuple):
    year: int
    when: When
    weight: float


class Observation(NamedTuple):
    """A row of data that is used."""

    row: Record
    when: When
    parts: tuple[Part, ...]  # only its own, unless it is pooled

    @property
    def year(self) -> int:
        return max(part.year for part in self.parts)


def season_of(data: Data, month: float) -> int:
    return int(np.searchsorted(data.season_starts, (max(month, 1) - 1) / 12 + 1e-6)) - 1


def months_lost_to_rounding(data: Data) -> list[float]:
    """Those of data on the first day of a season, which their arithmetic puts just before it."""
    months = data.seasons * 12
    starts = np.cumsum(months.round(9) / months.round(9).sum())[:-1]
    explicit = (
        abs(row.month) % EXPLICIT_MONTH
        for fleet in data.fleets
        for kind in _IN_THEIR_ORDER
        for row in fleet.listed.get(kind, ())
        if not (fleet.fishes and fleet.options.timing < 0) or abs(row.month) >= EXPLICIT_MONTH
    )
    return sorted(m for m in set(explicit) if any(0 < s - (m - 1) / 12 < 1e-9 for s in starts))


def _times(data: Data, fleet: ListedFleet) -> dict[Record, When]:
    """All the rows in one subseason have the time of the first."""
    steps, first, found = max(int(data.options.steps), 2), dict[tuple[float, ...], When](), {}
    for row in (row for kind in _IN_THEIR_ORDER for row in fleet.listed.get(kind, ())):
        month = max(abs(row.month) % EXPLICIT_MONTH, 1)
        own, step = When(season_of(data, month), round((month - 1) / 12, 9)), steps // 2
        if fleet.fishes and fleet.options.timing < 0 and abs(row.month) < EXPLICIT_MONTH:
            own = own._replace(timing=None)
        else:
            step = int(
                steps
                * ((month - 1) / 12 - data.season_starts[own.season])
                / data.seasons[own.season]
                + 1e-7
            )
        found[row] = first.setdefault((row.year, own.season, step), own)
    return found


def observations(
    data: Data, fleet: ListedFleet, kind: str, adjusted: Callable[[Record], float] | None = None
) -> list[Observation]:
    """A negative month opens a run of rows that are pooled, and the next one closes it.

    All but the one with the data have weights for their sample sizes, which may be `adjusted`.
    """
    times, found, run, is_open = _times(data, fleet), list[Observation](), list[Record](), False
    listed = fleet.listed.get(kind, [])
    for row in listed:
        run.append(row)
        is_open ^= row.month < 0 and kind != MEAN_SIZE
        if is_open and row is not listed[-1]:
            continue
        weigh = adjusted or (lambda each: each.get(_WEIGHED_BY.get(kind, "size"), 0.0))
        weights = [1.0 if each.fleet > 0 else weigh(each) for each in run]
        parts = tuple(Part(int(r.year), times[r], w) for r, w in zip(run, weights, strict=True))
        found += [Observation(each, times[each], parts) for each in run if each.fleet > 0]
        run = []
    return found


def commonest(given: Iterable[Observation]) -> When:
    return Counter(each.when for each in given).most_common(1)[0][0]


def pools(given: Iterable[Observation], usual: When, **more: Any) -> list[Any] | None:
    """The `pooled` setting. A row that was taken at an unusual time is a pool of one part."""
    found = {}
    for each in given:
        if len(each.parts) > 1 or each.when != usual:
            parts = [
                {
                    "year": p.year,
                    **p.when.of_a_sample(usual),
                    "weight": None if p.weight == 1 else p.weight,
                }
                for p in each.parts
            ]
            found[each.year] = {"parts": parts, **more}
    return [*found.values()] or None


def one_a_year(given: Iterable[Observation]) -> list[list[Observation]]:
    """In as few groups as there can be, each of one season."""
    found: dict[tuple[int, int], list[Observation]] = {}
    counts = Counter[tuple[int, int]]()
    for each in given:
        found.setdefault((each.when.season, counts[each.when.season, each.year]), []).append(each)
        counts[each.when.season, each.year] += 1
    return [found[key] for key in sorted(found)]
