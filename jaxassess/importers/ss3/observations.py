"""Catch and indices from a Stock Synthesis model."""

from typing import Any

import numpy as np

from jaxassess.importers.draft import Draft
from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3 import weighting
from jaxassess.importers.ss3.control import Catchability, Control
from jaxassess.importers.ss3.data import ListedFleet
from jaxassess.importers.ss3.parameter import FROM_LOG, SAME, Parameter, Scale
from jaxassess.tables.table import Floats

_INDEX_UNITS = {0: "numbers", 1: "biomass", 2: "f", 30: "ssb", 33: "numbers", 34: "depletion"}
RECRUITS = 33
_EXPLICIT = 1000  # added to a month, it holds even for a fleet that fishes all year
_NORMAL_ERRORS, _POWER_LINK = -1, 3


def timing_of(draft: Draft, fleet: ListedFleet, rows: list[Record]) -> float | None:
    """None for all through the year."""
    if any(row.month < 0 for row in rows):
        draft.note(f"{fleet.name}: data for several years together are taken as one year's.")
    all_year = fleet.options.kind == 1 and fleet.options.timing < 0
    months = [
        min(max(abs(row.month) % _EXPLICIT, 1), 13)
        for row in rows
        if not all_year or abs(row.month) > _EXPLICIT
    ]
    if 2 * len(months) <= len(rows):
        if months:
            draft.note(
                f"{fleet.name}: the months of some data were dropped; all are of the whole year."
            )
        return None
    if len(set(months)) > 1 or len(months) < len(rows):
        listed = ", ".join(f"{month:g}" for month in sorted(set(months)))
        draft.note(f"{fleet.name}: its months differ ({listed}), and their median stands for them.")
    return round(float(np.median(months) - 1) / 12, 6)


def _q_setting(line: Parameter, scale: Scale) -> Any:
    """None if it is free, and so can be at its conditional estimate."""
    if line.is_estimated and line.prior(scale) is None:
        line.line.has_no_effect("value", "phase")
        return None
    return line.setting(scale, least=1e-100)


def _periods(draft: Draft, q: Parameter, scale: Scale, years: list[int]) -> dict[str, Any]:
    """A q for each run of years in one block."""
    if not (q.block_lines and q.line.peek("block") > 0 and q.line.peek("block_form") == 2):
        return {"catchability": _q_setting(q, scale)}
    q.line.has_no_effect("block")  # beyond this
    breaks, lines = [], list[Parameter]()
    for year in years:
        inside = [
            line
            for (a, b), line in zip(q.block_years, q.block_lines, strict=True)
            if a <= year <= b
        ]
        if not lines or (inside or [q])[-1] is not lines[-1]:
            breaks.append(year)
            lines.append((inside or [q])[-1])
    for line in (line for line in (q, *q.block_lines) if not any(line is each for each in lines)):
        line.line.has_no_effect("value", "phase", "prior_type")
    if len(set(map(id, lines))) < len(lines):
        draft.note(f"{q.line.label} is estimated anew each time that it returns to a block.")
    found = [_q_setting(line, scale) for line in lines]
    stated = [{"prior": "flat"} if each is None else each for each in found]
    return {
        "catchability": stated if any(found) else None,
        "catchability_breaks": breaks[1:] or None,
    }


def _catchability(
    draft: Draft, given: Catchability, is_normal: bool, years: list[int]
) -> dict[str, Any]:
    options, q = given.options, given.q
    found: dict[str, Any] = {}
    if given.extra_sd is not None and not given.extra_sd.is_idle_at(0.0) and not is_normal:
        found["added_sd"] = given.extra_sd.setting(least=0.0)
    if options.floats:
        q.has_no_effect()
    else:
        options.has_no_effect("bias")
        if q.is_estimated:
            q.note_lost_bounds(draft, "a catchability" if is_normal else "a log catchability")
        found |= _periods(draft, q, SAME if is_normal else FROM_LOG, years)
        if q.deviation_lines and not (
            q.past_deviations is not None and q.past_deviations.any() and q.last_phase < 0
        ):
            found["catchability_deviations"] = q.deviations(draft, FROM_LOG).get("deviations")
    if options.peek("link") == _POWER_LINK and options.link:
        found["catchability_power"] = given.link[0].setting(Scale(shift=1.0), least=1e-6)
        found["catchability"] = found.get("catchability") or [{"prior": "flat"}] * (
            1 + len(found.get("catchability_breaks") or ())
        )
    return found


def index_settings(
    draft: Draft, control: Control, fleet: ListedFleet, fishes: bool
) -> dict[str, Any]:
    """With no timing or selectivity. Empty if it has no index that we can use."""
    rules, given = fleet.rules["index"], control.catchability.get(fleet.number)
    units, is_normal = rules.units, rules.errors == _NORMAL_ERRORS
    values, sd = np.full((2, len(draft.years)), np.nan)
    added = weighting.adjustment(control, fleet, "index")
    known = units in _INDEX_UNITS and (fishes or _INDEX_UNITS[units] != "f")
    for row in fleet.rows.get("index", ()):
        at = int(row.year) - draft.years[0]
        if not known:
            row.label += f", of units {units:g}"
        elif row.peek("values") > 0 and np.isnan(values[at]) and row.peek("error") + added > 0:
            values[at], sd[at] = (
                row.values,
                (row.error + added) / (row.values if is_normal else 1.0),
            )
    weight = weighting.weight(control, fleet, "index")
    if np.isnan(values).all():
        for each in (given.options, given.q, *given.link, given.extra_sd) if given else ():
            if each is not None:
                each.has_no_effect()
        return {}
    if rules.errors != 0:
        draft.note(
            f"{fleet.name}: its index, of error type {rules.errors:g}, is taken as lognormal."
        )
    table = draft.table(values, sd=sd)
    found: dict[str, Any] = {
        "index": table,
        "units": _INDEX_UNITS[units],
        "likelihood_weight": weight,
    }
    found |= {"age_range": [0, 0], "timing": 0.0} if units == RECRUITS else {}
    years = list(table.years or ())
    return found | ({} if given is None else _catchability(draft, given, is_normal, years))


def catch_by_year(draft: Draft, control: Control, fleet: ListedFleet) -> Floats:
    """It is taken as known, which leaves its standard errors idle."""
    catch = np.zeros(len(draft.years))
    for row in fleet.rows.get("catch", ()):
        catch[int(row.year) - draft.years[0]] += row.values
        if control.options.f_method in (1, 3):
            row.has_no_effect("error")
    weighting.weight(control, fleet, "catch")
    return catch
