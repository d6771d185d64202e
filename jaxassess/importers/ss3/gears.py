"""Each fleet's curves, which the first of our fleets or surveys to use them holds for the rest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxassess.importers.ss3 import selectivity, surfaces
from jaxassess.importers.ss3.data import (
    AGES,
    DISCARDS,
    INDEX,
    LENGTHS,
    MEAN_SIZE,
    SIZE_AT_AGE,
    SIZES,
    ListedFleet,
)
from jaxassess.importers.ss3.selectivity import Axis
from jaxassess.importers.ss3.translation import Translation

SAMPLES = (DISCARDS, MEAN_SIZE, LENGTHS, AGES, SIZE_AT_AGE, SIZES)
Reference = dict[str, str]  # as a setting that follows a fleet or a survey


def _mirrored(axis: Axis, number: int) -> list[int]:
    """It, and each fleet through which its curve is another's."""
    found = [number]
    while (given := axis.curves[found[-1] - 1]).pattern in selectivity.MIRRORS:
        if not 1 <= (other := int(given.options.special)) <= len(axis.curves) or other in found:
            break
        found.append(other)
    return found


def _retainer(axis: Axis, number: int) -> int:
    """The fleet whose retention this one's is; 0 if it has none."""
    for _ in axis.curves:
        option = int(axis.curves[number - 1].options.peek("discard"))
        if not -len(axis.curves) <= option < 0:
            return number if 1 <= option <= 4 else 0
        number = -option
    return 0


def _within_windows(axis: Axis, chain: list[int], found: dict[str, Any]) -> dict[str, Any]:
    """The settings of a curve, limited to what every fleet in a chain of mirrors selects."""
    name, end = next(iter(found)), len(axis.points) - 1
    windows = np.array([selectivity.window(axis, axis.curves[each - 1]) for each in chain])
    first, last = windows[:, 0].max(), max(windows[:, 1].min(), windows[:, 0].max())
    curve = found[name]
    own_first = curve.get("first_age", 0) if isinstance(curve, dict) else 0
    if first in (0, own_first) and last == end:
        return found
    if isinstance(curve, float | list) and len(found) == 1:
        places = np.arange(end + 1)
        return {name: (np.array(curve) * ((places >= first) & (places <= last))).tolist()}
    floor = selectivity.unselected(axis, axis.curves[chain[-1] - 1])
    if floor and (first, last) == (windows[-1, 0], end):
        found = found | {"unselected": floor}
    if not axis.by_length:
        return found | {"selected_ages": [int(first), int(last)]}
    low, high = axis.points[[first, last]].tolist()
    return found | {"selected_lengths": [low - 1e-6, high + 1e-6]}


@dataclass
class Gears:
    own: Translation
    # By the name of the setting, and the number of their fleet.
    held: dict[tuple[str, int], dict[str, Any]] = field(default_factory=dict)
    # Each holds whether it is by length, and the number of their fleet.
    used_curves: set[tuple[bool, int]] = field(default_factory=set)
    used_retentions: set[tuple[bool, int]] = field(default_factory=set)

    def _axis(self, by_length: bool, is_user: Any) -> Axis:
        users = (fleet for fleet in self.own.data.fleets if is_user(fleet.number))
        return Axis(
            self.own,
            by_length,
            any(kind in each.rows for each in users for kind in (*SAMPLES, INDEX)),
        )

    def _curve(self, by_length: bool, number: int, holder: Reference) -> dict[str, Any]:
        plain, name = (
            Axis(self.own, by_length),
            "length_selectivity" if by_length else "selectivity",
        )
        *mirrors, owner = chain = _mirrored(plain, number)
        self.used_curves |= {(by_length, each) for each in chain}
        for each in mirrors:
            plain.curves[each - 1].options.has_no_effect("pattern")  # beyond this
        found = self.held.get((name, owner))
        if found is None:
            axis = self._axis(by_length, lambda each: _mirrored(plain, each)[-1] == owner)
            found = {name: selectivity.curve(axis, plain.curves[owner - 1])}
            for surface in self.own.control.surfaces if not by_length else ():
                if (surface.options.peek("fleet"), surface.options.by_age) == (owner, 2):
                    key = "{form}s.{name}".format(**holder)
                    found = surfaces.settings(self.own, surface, found[name], key)
            is_plain = len(found) == 1 and isinstance(found[name], float | list)
            self.held[name, owner] = found if is_plain else {name: holder}
        return _within_windows(plain, chain, found)

    def curves(self, fleet: ListedFleet, holder: Reference, by_length: bool) -> dict[str, Any]:
        """Its selectivity by age, and also `by_length` if that is true."""
        found = dict(self._curve(False, fleet.number, holder))  # its mirrors share that
        found |= self._curve(True, fleet.number, holder) if by_length else {}
        follows = isinstance(found["selectivity"], dict) and "name" in found["selectivity"]
        if (
            found.get("length_selectivity", 1.0) == 1.0
        ):  # where it follows by age, it would by length too
            found["length_selectivity"] = (
                1.0 if follows and "growth" in self.own.draft.settings["biology"] else None
            )
        return found

    def retaining_axis(self, fleet: ListedFleet) -> Axis | None:
        """Their catch is split by length or by age, and never by both."""
        own, given = self.own, self.own.control.size_selectivity[fleet.number - 1]
        by_length = not own.control.options.empirical and bool(
            given.pattern or given.options.peek("discard")
        )
        axis = Axis(own, by_length)
        return axis if _retainer(axis, fleet.number) and (own.bins or not by_length) else None

    def retention(self, fleet: ListedFleet, holder: Reference) -> dict[str, Any]:
        if (plain := self.retaining_axis(fleet)) is None:
            return {}
        owner, name = _retainer(plain, fleet.number), f"retention {plain.half}"
        plain.curves[fleet.number - 1].options.has_no_effect("discard")  # beyond this
        self.used_retentions.add((plain.by_length, owner))
        if (name, owner) in self.held:
            return self.held[name, owner]
        users = [each for each in self.own.data.fleets if _retainer(plain, each.number) == owner]
        rows = (row for each in users for kind in SAMPLES for row in each.rows.get(kind, ()))
        has_data = any(row.peek("part", 1) for row in rows)
        found = selectivity.retention(plain._replace(has_data=has_data), plain.curves[owner - 1])
        self.held[name, owner] = {
            key: holder if isinstance(v, dict) else v for key, v in found.items()
        }
        return found

    def close(self, idle_by_age: set[int], idle_by_length: set[int]) -> None:
        """The curves of these fleets do nothing, unless others mirror them."""
        for by_length, idle in ((True, idle_by_length), (False, idle_by_age)):
            curves = Axis(self.own, by_length).curves
            for number in idle:
                given = curves[number - 1]
                if (by_length, number) not in self.used_curves:
                    given.options.has_no_effect("pattern", "male")
                    for line in (*given.curve, *given.male):
                        line.has_no_effect()
                if (by_length, number) not in self.used_retentions:
                    given.options.has_no_effect("discard")
                    for line in given.retention:
                        line.has_no_effect()
