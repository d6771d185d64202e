"""Each fleet's curves, which the first of our fleets or surveys to use them holds for the rest."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxassess.importers.ss3 import selectivity
from jaxassess.importers.ss3.control import Surface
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
from jaxassess.importers.ss3.scale import rounded
from jaxassess.importers.ss3.selectivity import Axis
from jaxassess.importers.ss3.translation import Translation
from jaxassess.tables.table import Table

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


def _surface(own: Translation, given: Surface, curve: Any) -> dict[str, Any]:
    """Their deviations have an sd, and are then multiplied by it."""
    options, sd, weight = given.options, given.sds[0].guess, own.weight("deviations") or 1e-6
    years, ages = (
        range(int(options.get(f"first{n}")), int(options.get(f"last{n}")) + 1)
        for n in ("_year", "")
    )
    past = (
        np.zeros((len(years), len(ages)))
        if given.past_deviations is None
        else given.past_deviations
    )
    table = Table(
        str(own.draft.source), (sd * past).reshape(len(years), -1), tuple(years), tuple(ages)
    )
    is_estimated = 0 < options.phase <= own.control.last_phase
    if not is_estimated and past.any() and isinstance(curve, dict):
        own.draft.warn(
            f"The import dropped the deviations of a selectivity by age and year in {years[0]} to "
            f"{years[-1]}: those of a parametric curve can be estimated, but not fixed."
        )
        return {"selectivity": curve}
    options.has_no_effect("fleet")  # beyond this
    if len({line.value for line in given.sds}) > 1 or options.before or options.after == 3:
        own.draft.warn(f"The deviations of a selectivity have one sd, and are 0 before {years[0]}.")
    if isinstance(curve, dict) and curve.get("peak_at_one"):
        own.draft.warn(
            "A selectivity with an offset by sex has a peak of 1 after its deviations, and not "
            "before."
        )
    by_year, by_age = [line.value for line in given.correlations] or (0.0, 0.0)
    kinds = (INDEX, LENGTHS, AGES, SIZES)  # of any fleet, by which they count its years
    sampled = {
        int(row.year) for f in own.data.fleets for kind in kinds for row in f.listed.get(kind, ())
    }
    logs = len(ages) * (len(years) - 1) * math.log1p(-(by_year**2)) + len(years) * (
        len(ages) - 1
    ) * math.log1p(-(by_age**2))
    own.add_constant(
        "Parm_devs",
        weight
        * (len(sampled & {*years}) * len(ages) * math.log(sd * math.sqrt(2 * math.pi)) + logs / 2),
    )
    if not is_estimated:
        path = np.nan_to_num(table.on_years(range(own.years[0], own.years[-1] + 2)))
        path[years[-1] - own.years[0] + 1 :] = table.values[-1] * (options.after == 1)
        factors = np.exp(np.pad(path, [(0, 0), (ages[0], own.data.ages[-1] - ages[-1])]))
        return {"selectivity": own.draft.schedule(factors * curve) if past.any() else curve}
    found = {
        "sd": rounded(sd**2 / math.sqrt(weight)),
        "years": own.draft.span(years[0], min(years[-1], own.years[-1] + 1)),
        "after": "last" if options.after == 1 else "zero" if years[-1] < own.years[-1] else None,
        "age_range": [ages[0], ages[-1]],
        "other_ages": "zero",
        "age_correlation": by_age or None,
        "start": table if past.any() else None,
    }
    found |= {"process": "ar1", "correlation": by_year} if by_year else {}
    return {"selectivity": curve, "selectivity_deviations": found}


@dataclass
class Gears:
    own: Translation
    held: dict[tuple[str, int], dict[str, Any]] = field(
        default_factory=dict
    )  # by setting and fleet
    used: set[tuple[bool, int]] = field(default_factory=set)  # by length or not, and the fleet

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
        self.used |= {(by_length, each) for each in chain}
        for each in mirrors:
            plain.curves[each - 1].options.has_no_effect("pattern")  # beyond this
        found = self.held.get((name, owner))
        if found is None:
            axis = self._axis(by_length, lambda each: _mirrored(plain, each)[-1] == owner)
            found = {name: selectivity.curve(axis, plain.curves[owner - 1])}
            for surface in self.own.control.surfaces if not by_length else ():
                if (surface.options.peek("fleet"), surface.options.by_age) == (owner, 2):
                    found = _surface(self.own, surface, found[name])
            is_plain = len(found) == 1 and isinstance(found[name], float | list)
            self.held[name, owner] = found if is_plain else {name: holder}
        windows = np.array([selectivity.window(plain, plain.curves[each - 1]) for each in chain])
        first, last = windows[:, 0].max(), max(windows[:, 1].min(), windows[:, 0].max())
        if (first, last) == (0, len(plain.points) - 1):
            return found
        if isinstance(found[name], float | list) and len(found) == 1:
            places = np.arange(len(plain.points))
            return {name: (np.array(found[name]) * ((places >= first) & (places <= last))).tolist()}
        if (
            isinstance(found[name], dict)
            and found[name].get("first_age") == first
            and last == len(plain.points) - 1
        ):
            return found
        if (
            (floor := selectivity.unselected(plain, plain.curves[owner - 1]))
            and first == windows[-1, 0]
            and last == len(plain.points) - 1
        ):
            found = found | {"unselected": floor}
        if by_length:
            return found | {
                "selected_lengths": [
                    float(plain.points[first]) - 1e-6,
                    float(plain.points[last]) + 1e-6,
                ]
            }
        return found | {"selected_ages": [int(first), int(last)]}

    def curves(self, fleet: ListedFleet, holder: Reference, by_length: bool) -> dict[str, Any]:
        """Its selectivity by age, and also `by_length` if that is true."""
        found = self._curve(False, fleet.number, holder)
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
        self.used.add((plain.by_length, -owner))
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
                if (by_length, number) not in self.used:
                    given.options.has_no_effect("pattern", "male")
                    for line in (*given.curve, *given.male):
                        line.has_no_effect()
                if (by_length, -number) not in self.used:
                    given.options.has_no_effect("discard")
                    for line in given.retention:
                        line.has_no_effect()
