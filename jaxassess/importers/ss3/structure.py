"""Seasons, areas, settlements and movement from a Stock Synthesis model."""

import math
from typing import Any

import numpy as np

from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3.lines import Line
from jaxassess.importers.ss3.parameter import Setting, tied_to
from jaxassess.importers.ss3.scale import FROM_LOG, Scale
from jaxassess.importers.ss3.timing import season_of
from jaxassess.importers.ss3.translation import Translation

_BY_FACTORS = 2  # as the way in which recruits are shared; or else each settlement has its own
_ALIKE_WITHIN = 0.5  # years between settlements
_AS_THE_FIRST_MOVE, _AS_THE_YOUNG = -9999, -9998


def area_name(own: Translation, area: float) -> str | None:
    return str(int(area)) if own.data.areas > 1 and area > 0 else None


def _when(month: float, age: float) -> dict[str, Any]:
    return {"timing": round((month - 1) / 12, 9), "age": int(age) or None}


def _by_factors(own: Translation, setting: Setting) -> dict[str, Any]:
    lines, times, count = (
        own.control.other_biology["sharing of recruits"],
        own.control.settling_times,
        own.data.areas,
    )
    places = {(each.month, each.age, int(each.area)) for each in own.control.settlements}
    settled, listed = {area for *_, area in places}, list[dict[str, Any]]()
    shares = {
        str(area): setting.varying(lines[area])
        if area in settled and len(settled) > 1
        else float(area in settled)
        for area in range(1, count + 1)
    }
    for time, line in zip(times, lines[1 + count :], strict=True):
        share, areas = (
            setting.varying(line) if len(times) > 1 else None,
            sorted(a for *t, a in places if tuple(t) == time),
        )
        tied = tied_to(f"recruitment.settlement{len(listed) + 1}.share", share)
        for at, area in enumerate([0] if {*areas} >= settled else areas):
            listed.append(
                _when(*time) | {"area": area_name(own, area), "share": tied if at else share}
            )
    idle = [lines[0], *lines[1 + count :] * (len(times) == 1)]
    for line in idle + [
        lines[a] for a in range(1, count + 1) if a not in settled or len(settled) == 1
    ]:
        line.has_no_effect()
    return {"areas": shares if count > 1 else None, "settlements": listed}


def recruits(own: Translation) -> dict[str, Any]:
    """The settings of `[recruitment]` that say where and when they settle."""
    control, setting = own.control, Setting(own, FROM_LOG)
    lines, given = control.other_biology["sharing of recruits"], control.settlements
    if len(given) > 1 and lines and control.options.sharing == _BY_FACTORS:
        found = _by_factors(own, setting)
    elif len(given) > 1 and lines:
        pairs = zip(given, lines, strict=True)
        found = {
            "settlements": [
                _when(g.month, g.age)
                | {"area": area_name(own, g.area), "share": setting.varying(line)}
                for g, line in pairs
            ]
        }
    else:
        for line in lines:
            line.has_no_effect()
        area = area_name(own, given[0].area if given else 1)
        found = {"settlements": [_when(*control.settling_times[0]) | {"area": area}]}
    born = [age + month / 12 for month, age in control.settling_times]
    if np.ptp(born) > _ALIKE_WITHIN and not control.options.peek("empirical", 0):
        own.draft.warn(
            "Recruits settle over half a year apart. The source keeps each settlement's lengths "
            "apart; here their mix at an age does not change as fishing takes the larger."
        )
    is_usual = control.settling_times == [(1, 0)] and own.data.options.spawning_month[0] == 1
    if is_usual and len(listed := found["settlements"]) == 1 and listed[0]["area"] is None:
        del found["settlements"]
    return found


def _first_age(own: Translation, season: int) -> int:
    """The first that is old enough as the season's last subseason begins.

    They go by the last of the settlements that fall in the same season as the first.
    """
    times, data = own.control.settling_times, own.data
    *_, (month, age) = (t for t in times if season_of(data, t[0]) == season_of(data, times[0][0]))
    through = 1 - 1 / max(data.options.steps, 2)
    passed = data.season_starts[season] + data.seasons[season] * through - (month - 1) / 12 - age
    least = own.control.options.first_moving_age
    return max(math.ceil(least - passed - 1e-9), 0) if least > 0 else 0


def _move(own: Translation, given: Record, young: Line, old: Line, name: str) -> dict[str, Any]:
    season, count = int(given.season) - 1, len(own.data.seasons)
    length = own.data.seasons[season] if given.source != given.target else 1.0
    setting, is_last = Setting(own, Scale(shift=math.log(length))), season == count - 1
    values = [setting.varying(young)]
    if old.guess == _AS_THE_YOUNG:
        old.has_no_effect()
    values.append(
        tied_to(f"{name}.value1", values[0]) if old.guess == _AS_THE_YOUNG else setting.varying(old)
    )
    # When the year ends, their fish move at the age that they are about to have.
    knots = [given.young - is_last, max(given.old, given.young + 1e-6) - is_last]
    first, spawning = _first_age(own, season), own.data.options.spawning_month[0]
    if is_last and not first and given.young < 1 and old.guess not in (young.guess, _AS_THE_YOUNG):
        own.draft.warn("Before the first year, fish of age 0 move as those of age 1 do.")
    for month, age in own.control.settling_times:
        is_waiting = (
            age or month < spawning or season_of(own.data, month) > season_of(own.data, spawning)
        )
        if is_waiting and age >= first and season_of(own.data, month) == (season + 1) % count:
            own.draft.warn(
                "Recruits first move when they have settled. In the source, some move just before."
            )
    return {
        "source": area_name(own, given.source),
        "to": area_name(own, given.target),
        "season": season + 1 if count > 1 else None,
        "first_age": first - is_last if first and given.source != given.target else None,
        "odds": {"form": "broken-line", "knots": knots, "values": values, "log": True},
    }


def extent(own: Translation) -> dict[str, Any]:
    """The settings at the head of the file."""
    data, lines, moves = own.data, own.control.other_biology["movement"], list[dict[str, Any]]()
    for at, given in enumerate(own.control.moves):
        young, old = (
            lines[n] if lines[2 * at + n].guess == _AS_THE_FIRST_MOVE else lines[2 * at + n]
            for n in (0, 1)
        )
        for line in {*lines[2 * at : 2 * at + 2]} - {young, old}:
            line.has_no_effect()
            if not (young.is_constant and old.is_constant):
                own.draft.warn("Movements that share the first's parameters each have their own.")
        moves.append(_move(own, given, young, old, f"movement{at + 1}.odds"))
    is_even = len({*data.seasons.round(9)}) == 1
    seasons = len(data.seasons) if is_even else data.seasons.round(12).tolist()
    sizes = {"sexes": data.sexes, "seasons": seasons, "areas": data.areas}
    return {key: None if each == 1 else each for key, each in sizes.items()} | {
        "movement": moves or None
    }
