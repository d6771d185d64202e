"""Stock Synthesis's selectivity patterns, as the nearest curves that we have."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.draft import Draft, lognormal, penalty_on_log
from jaxassess.importers.ss3_biology import over_lengths
from jaxassess.importers.ss3_control import Selectivity
from jaxassess.tables.table import Floats

_LOG_19 = math.log(19)
_MIRRORS = (5, 15)


def _logistic(values: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(values / 2)


def _initial_values(curve: Selectivity, at: Floats, by_age: bool) -> Floats | None:
    """The curve at its initial values, over ages or lengths; None for a pattern we cannot draw."""
    p, pattern = np.array([parameter.value for parameter in curve.parameters]), curve.pattern
    if pattern == 0 or (pattern == 11 and not by_age):
        return np.ones_like(at)
    if pattern == 10:
        return (at > 0).astype(float)
    if pattern == 11:
        return ((at >= math.floor(p[0])) & (at <= p[1])).astype(float)
    if pattern in (1, 12):
        return _logistic(_LOG_19 * (at - p[0]) / (p[1] or 1e-6))
    if pattern in (2, 20, 24):  # the double normal, without its end-point options
        top = p[0] + (0.99 * at.max() - p[0]) * _logistic(p[1])
        rise, fall = np.exp(-np.clip(p[2:4], -30, 30))
        floor = _logistic(p[5]) if p[5] > -999 else 0.0
        falling = floor + (1 - floor) * np.exp(-(np.maximum(at - top, 0) ** 2) * fall)
        return np.exp(-(np.minimum(at - p[0], 0) ** 2) * rise) * falling
    if pattern in (14, 17) and by_age:
        p = np.pad(p[: len(at)], (0, max(len(at) - len(p), 0)))
        if pattern == 14:
            return _logistic(p)
        logs = np.cumsum(np.where(p <= -999, 0.0, p))
        return np.exp(logs - logs.max()) * (p > -999)
    return None


def _estimated(
    draft: Draft, curve: Selectivity, initial: Floats, by_age: bool, who: str
) -> dict[str, Any]:
    if by_age and curve.pattern in (14, 17):
        last = max(age for age, p in enumerate(curve.parameters[: len(initial)]) if p.phase > 0)
        full = int(initial[: last + 1].argmax())
        values = [
            float(value > 0)
            if value == 0 or age == full
            else penalty_on_log(max(value, 1e-4), 2.0, start=round(max(float(value), 1e-4), 4))
            for age, value in enumerate(initial[: last + 1] / initial[full])
        ]
        draft.note(f"{who}: selectivity is free by age, with weak priors about its initial values.")
        return {"form": "by-age", "last_age": last, "values": values}
    peak = int(initial.argmax())
    half = float(
        np.interp(
            0.5 * initial[peak], np.maximum.accumulate(initial[: peak + 1]), np.arange(peak + 1)
        )
    )
    if not (by_age and curve.pattern == 12):
        draft.note(
            f"{who}: selectivity pattern {curve.pattern} was replaced by a curve over age, "
            "estimated with weak priors."
        )
    if initial[-1] > 0.9 * initial[peak]:
        return {
            "form": "logistic",
            "a50": {"prior": "normal", "mean": round(half, 2), "sd": len(initial) / 2},
            "sd": lognormal(1.0, 1.5),
        }
    centre = {"prior": "normal", "mean": peak, "sd": len(initial) / 4}
    return {
        "form": "double-normal",
        "peak": centre,
        "sd_left": lognormal(max(peak - half, 1), 1.0),
        "sd_right": lognormal(len(initial) / 3, 1.0),
    }


def _variation(
    draft: Draft, control: SimpleNamespace, curve: Selectivity, setting: Any, who: str
) -> dict[str, Any]:
    """Blocks, or else deviations by age and year, for a curve whose parameters vary with time."""
    blocked = {int(p.block) for p in curve.parameters if 0 < p.block <= len(control.blocks)}
    deviating = [(age, p) for age, p in enumerate(curve.parameters) if p.deviations]
    if blocked:
        spans = [
            span
            for span in control.blocks[min(blocked) - 1]
            if set(range(span[0], span[1] + 1)) & set(draft.years)
        ]
        rest = [[y, y] for y in draft.years if not any(first <= y <= last for first, last in spans)]
        blocks = [{"years": years, **setting} for years in ([rest] if rest else []) + spans]
        draft.note(f"{who}: every selectivity parameter is free in each time block.")
        return {"selectivity": {"form": "blocks", "blocks": blocks}}
    if not deviating:
        return {"selectivity": setting}
    first = max(min(int(p.first_year) for _, p in deviating), draft.years[0])
    last = min(max(int(p.last_year) for _, p in deviating), draft.years[-1])
    # A short line holds the sd of deviations where a line of autocorrelation follows it.
    pairs = zip(control.selectivity_variation, control.selectivity_variation[1:], strict=False)
    sd = next(
        (line[2] for line, following in pairs if line[2] > 0 and following[:2] == [-0.99, 0.99]),
        0.5,
    )
    deviations: dict[str, Any] = {"sd": sd, "years": [first, last]}
    if setting["form"] == "by-age":
        deviations["age_range"] = [
            max(deviating[0][0] - 1, 0),
            min(deviating[-1][0], draft.ages[-1]),
        ]
    else:
        deviations["on"] = "a50" if "a50" in setting else "peak"
    draft.note(
        f"{who}: deviations in selectivity parameters became independent deviations of the curve, "
        f"with sd {sd:g}."
    )
    return {
        "selectivity": setting,
        **({"selectivity_deviations": deviations} if first <= last else {}),
    }


def settings(
    draft: Draft,
    control: SimpleNamespace,
    fleet: int,
    lengths: Floats,
    aged: bool,
    names: dict[int, str],
    who: str,
) -> dict[str, Any]:
    """`fleet` counts from 0; `names` are those of the fishing fleets."""
    curves = [control.size_selectivity[fleet], control.age_selectivity[fleet]]
    for kind, table in enumerate((control.size_selectivity, control.age_selectivity)):
        if curves[kind].pattern in _MIRRORS:
            other = curves[kind].special - 1
            if other in names and fleet not in names:
                return {"selectivity": {"form": "fleet", "name": names[other]}}
            draft.note(f"{who}: has its own copy of the selectivity that it mirrors.")
            curves[kind] = table[other] if 0 <= other < len(table) else curves[kind]
    by_size = _initial_values(curves[0], lengths, False)
    by_age = _initial_values(curves[1], np.array(draft.ages, float), True)
    if (by_size is None or by_age is None) and not aged:
        pattern = curves[by_size is not None].pattern
        raise InputError(
            f"{draft.source}: {who} has selectivity pattern {pattern} and no ages, which cannot "
            "be represented"
        )
    fallback = _logistic(np.array(draft.ages) - len(draft.ages) / 5)
    initial = fallback if by_size is None or by_age is None else over_lengths(by_size) * by_age
    free = [any(p.phase > 0 for p in curve.parameters) for curve in curves]
    if aged and initial.any() and (any(free) or initial is fallback):
        curve = curves[free[1]]
        return _variation(
            draft, control, curve, _estimated(draft, curve, initial, free[1], who), who
        )
    if (
        any(free)
        or curves[0].pattern
        or any(p.varies for curve in curves for p in curve.parameters)
    ):
        draft.note(f"{who}: selectivity is fixed at age, at its initial values.")
    return {"selectivity": draft.schedule(initial.round(8)[None])}
