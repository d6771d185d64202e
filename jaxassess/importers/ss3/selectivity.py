"""Stock Synthesis's patterns of selectivity and retention, as our curves."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.draft import lognormal
from jaxassess.importers.ss3.control import Selectivity
from jaxassess.importers.ss3.growth import midpoints
from jaxassess.importers.ss3.lines import Line
from jaxassess.importers.ss3.parameter import Setting
from jaxassess.importers.ss3.scale import SAME as UNSCALED
from jaxassess.importers.ss3.scale import Scale
from jaxassess.importers.ss3.translation import LEAST, Translation
from jaxassess.model.schedules.curve_settings import SAME

MIRRORS, ALL_DISCARDED = (5, 15), 3
_FROM_WIDTH = 1 / math.log(19)  # their width is from 50% to 95%
_CODE = -999  # at or below this, a parameter is a code and not a value
_FLOOR = 1e-6
_NATURAL = 0.99e30  # from here up, a slope asks for a spline with no curvature at its end
_SCALED_END = 18  # the version from which a sex's height scales the last value of pattern 24


class Axis(NamedTuple):
    """Ages, or the population's length bins."""

    own: Translation
    by_length: bool
    has_data: bool = True

    @property
    def points(self) -> np.ndarray:
        return (
            midpoints(self.own.bins or ())
            if self.by_length
            else np.array(self.own.data.ages, float)
        )

    @property
    def half(self) -> str:
        return "l50" if self.by_length else "a50"

    @property
    def curves(self) -> list[Selectivity]:
        return (
            self.own.control.size_selectivity
            if self.by_length
            else self.own.control.age_selectivity
        )

    def varying(self, line: Line, scale: Scale = UNSCALED, least: float = -math.inf) -> Any:
        return Setting(self.own, scale, least, self.has_data).varying(line)


def _logistic(axis: Axis, middle: Line, width: Line, unit: float) -> dict[str, Any]:
    falls = width.guess < 0
    found = {
        axis.half: axis.varying(middle),
        "sd": axis.varying(width, Scale(-unit if falls else unit), LEAST),
    }
    return (
        {"form": "falling-logistic", **found, "floor": 0}
        if falls
        else {"form": "logistic", **found}
    )


def _is_double_normal(axis: Axis, given: Selectivity) -> bool:
    return given.pattern in ((2, 24) if axis.by_length else (20,))


def _is_peaked(axis: Axis, given: Selectivity) -> bool:
    return given.pattern == (9 if axis.by_length else 19)


def _zeroed(lines: list[Line]) -> int:
    return next((at for at, line in enumerate(lines) if line.guess != _CODE - 1), len(lines))


def window(axis: Axis, given: Selectivity) -> tuple[int, int]:
    """The places of the first and the last age or bin that it selects."""
    pattern, lines, last = given.pattern, given.curve, len(axis.points) - 1
    first = given.youngest if not axis.by_length and pattern in (12, 14, 20, 27) else 0
    if pattern in (5, 11) and lines:
        low, high = (int(line.guess) - axis.by_length for line in lines)
        for line in lines:  # which Stock Synthesis never estimates
            line.record.has_no_effect("value", "phase", "prior_type")
        return max(low, 0), last if axis.by_length and high < 0 else min(high, last)
    if _is_double_normal(axis, given) and lines[4].guess < _CODE - 1:
        first = -1001 - int(lines[4].guess) + (not axis.by_length)
    elif _is_peaked(axis, given):
        first = max(int(lines[4].value) - axis.by_length, 0)
    elif not axis.by_length and pattern in (10, 17):
        first = _zeroed(lines) if lines else 1
    return min(first, last), last


def unselected(axis: Axis, given: Selectivity) -> float | None:
    """Its value below its window."""
    is_coded = _is_double_normal(axis, given) and given.curve[4].guess < _CODE - 1
    return _FLOOR if is_coded or _is_peaked(axis, given) else None


def _double_normal(axis: Axis, given: Selectivity) -> dict[str, Any]:
    names, lines = (
        ("peak", "top_logit", "log_rise", "log_fall", "first_logit", "last_logit"),
        given.curve,
    )
    found: dict[str, Any] = {"form": "double-normal-6"}
    for name, line in zip(names, lines, strict=True):
        if line.guess > _CODE or name not in names[-2:]:
            found[name] = axis.varying(line)
        else:
            line.has_no_effect()
    if lines[5].guess < _CODE - 1:
        place = min(-1000 - int(lines[5].guess) - axis.by_length, len(axis.points) - 1)
        found["last_at"] = float(axis.points[place])
    measured, bins = axis.own.data.options.peek("length_bins", ()), axis.own.bins or ()
    if axis.by_length and len(measured) and measured[0] > bins[0] and lines[4].guess >= _CODE - 1:
        found["first_at"] = float(
            axis.points[min(int(np.searchsorted(bins, measured[0])), len(bins) - 1)]
        )
    return found


def _peaked(axis: Axis, lines: list[Line]) -> dict[str, Any]:
    rise, rise_slope, fall, fall_slope, _, is_offset = lines
    if is_offset.value and not rise.is_constant:
        axis.own.draft.warn(f"{fall.label.capitalize()} does not follow the first as that changes.")
    found = {
        "form": "peaked-logistic",
        "rise": axis.varying(rise),
        "rise_slope": axis.varying(rise_slope),
    }
    shift = Scale(shift=is_offset.value * rise.guess)
    found["floor"] = _FLOOR if axis.by_length else None
    return found | {"fall": axis.varying(fall, shift), "fall_slope": axis.varying(fall_slope)}


def _fixed_values(axis: Axis, curve: dict[str, Any]) -> list[float]:
    is_steps, numbers = curve["form"] == "steps", [0.0] * (curve["form"] == "steps")
    for each in curve["values"]:
        numbers.append(numbers[-1] if each == SAME else each)
    sums = np.cumsum(numbers) if is_steps else np.array(numbers or [0.0])
    own = (
        np.exp(sums - sums.max()) if is_steps else 0.5 + 0.5 * np.tanh((sums + 9 - sums.max()) / 2)
    )
    after = np.full(len(axis.points), own[-1] * (curve["older"] is None))
    return (
        np.concatenate([np.zeros(curve["first_age"]), own, after])[: len(axis.points)]
        .round(10)
        .tolist()
    )


def _listed(axis: Axis, given: Selectivity) -> Any:
    """Patterns 14, of logits, and 17, of steps. If all are fixed, their values by age."""
    lines, is_steps = given.curve[: len(axis.points)], given.pattern == 17
    first = next((at for at, line in enumerate(lines) if line.guess > _CODE), 0)
    if is_steps:  # a step from an age that is not selected can still set the scale
        first = min(_zeroed(lines), len(lines) - 1)
        first -= bool(first) and not (lines[first].guess <= _CODE or lines[first].is_idle_at(0.0))
    values: list[Any] = []
    for age, line in enumerate(lines):
        if age >= first + is_steps and line.guess > _CODE:
            values.append(axis.varying(line))
            continue
        line.has_no_effect()
        values += [SAME if values else 0.0] * (age >= first + is_steps)
    older = "zero" if is_steps and given.options.special < 0 else None
    found = {
        "form": "steps" if is_steps else "logits",
        "first_age": first,
        "values": values,
        "older": older,
    }
    if not any(isinstance(each, dict) for each in values):
        return _fixed_values(axis, found)
    while is_steps and older is None and values[-1] == 0:
        values.pop()
    return found


def _slope(axis: Axis, line: Line) -> Any:
    if line.guess < _NATURAL:
        return axis.varying(line)
    line.has_no_effect()
    return "natural"


def _spline(axis: Axis, given: Selectivity) -> dict[str, Any] | None:
    (code, *slopes), count = given.curve[:3], int(given.options.special)
    knots, values = given.curve[3 : 3 + count], given.curve[3 + count :]
    if count < 2 or np.any(np.diff([knot.guess for knot in knots]) <= 0):
        return None
    if code.guess in (0, 10) or code.estimate is not None:  # the others place knots by the data
        code.has_no_effect()
    return {
        "form": "spline",
        "knots": [knot.value for knot in knots],
        "values": [*map(axis.varying, values)],
        "slopes": [_slope(axis, each) for each in slopes],
        "zero_before": code.guess >= 10 or None,
    }


def _stand_in(axis: Axis, given: Selectivity) -> dict[str, Any]:
    """For a pattern that we lack."""
    pattern, points, draft = given.pattern, axis.points, axis.own.draft
    if not axis.has_data:
        raise InputError(
            f"{draft.source}: {given.options.label} has pattern {pattern} and no data to "
            "estimate another from, which cannot be represented"
        )
    draft.warn(
        f"{given.options.label}, pattern {pattern}, was replaced by a logistic with weak priors."
    )
    for line in given.curve:
        line.has_no_effect()  # beyond that
    span = float(np.ptp(points))
    middle = {"prior": "normal", "mean": round(points[0] + span / 5, 2), "sd": span / 2}
    return {"form": "logistic", axis.half: middle, "sd": lognormal(span / len(points), 1.5)}


def _one_sex(axis: Axis, given: Selectivity) -> Any:
    pattern, lines, found = given.pattern, given.curve, None
    given.options.has_no_effect("pattern")  # beyond this
    if pattern in (0, 11) or (pattern == 10 and not axis.by_length):
        return 1.0
    if pattern == (1 if axis.by_length else 12):
        found = _logistic(axis, lines[0], lines[1], _FROM_WIDTH)
    elif _is_double_normal(axis, given):
        found = _double_normal(axis, given)
    elif _is_peaked(axis, given):
        found = _peaked(axis, lines)
    elif pattern in (14, 17) and not axis.by_length:
        found = _listed(axis, given)
    elif pattern == 27:
        found = _spline(axis, given)
    return _stand_in(axis, given) if found is None else found


def _with_offsets(
    axis: Axis, given: Selectivity, found: dict[str, Any], sex: str
) -> dict[str, Any]:
    *offsets, height = given.male
    changes = {} if height.is_idle_at(1.0) else {"height": axis.varying(height, least=0.0)}
    last = "last_logit"
    if changes and last in found and (given.pattern != 24 or axis.own.version < _SCALED_END):
        found[last := "end_logit"] = found.pop("last_logit")
    names = (
        (axis.half, "sd") if found["form"] == "logistic" else ("peak", "log_rise", "log_fall", last)
    )
    for name, line in zip(names, offsets, strict=True):
        if name not in found:
            line.has_no_effect()
        elif not line.is_idle_at(0.0):
            changes[name] = {
                "plus": axis.varying(line, Scale(_FROM_WIDTH if name == "sd" else 1.0))
            }
    return found | {sex: changes or None}


def _dog_leg(axis: Axis, lines: list[Line]) -> dict[str, Any]:
    """The factor on the other sex: three values of its log, at the ends and at a bend between."""
    first, bend, last = float(axis.points[0]), lines[0].value, float(axis.points[-1])
    used = dict(zip((first, bend, last), lines[1:], strict=True)) | {bend: lines[2]}
    for idle in {first} if bend < first else {last} if bend > last else ():
        del used[idle]
    for line in {*lines[1:]} - {*used.values()}:
        line.has_no_effect()
    values = [axis.varying(used[knot]) for knot in sorted(used)]
    return {"times": {"form": "broken-line", "knots": sorted(used), "values": values, "log": True}}


def curve(axis: Axis, given: Selectivity) -> Any:
    """Of a pattern that is no mirror."""
    found, option = _one_sex(axis, given), given.options.peek("male")
    if axis.own.data.sexes == 1:
        given.options.has_no_effect("male")
        for line in given.male:
            line.has_no_effect()
    elif option in (1, 2):
        pair = (found, _dog_leg(axis, given.male))[:: 1 if given.options.male == 1 else -1]
        return {"female": pair[0], "male": pair[1], "peak_at_one": True}
    elif option in (3, 4) and (
        _is_double_normal(axis, given) or (given.pattern == 1 and "floor" not in found)
    ):
        return _with_offsets(axis, given, found, "male" if given.options.male == 3 else "female")
    return found


def _with_males(axis: Axis, found: dict[str, Any], offsets: dict[str, Line]) -> dict[str, Any]:
    changes = {}
    for name, line in offsets.items():
        if axis.own.data.sexes == 1:
            line.has_no_effect()
        elif not line.is_idle_at(0.0):
            changes[name] = {"plus": axis.varying(line)}
    return found | {"male": changes or None}


def retention(axis: Axis, given: Selectivity) -> dict[str, Any]:
    """A fleet's settings for what it discards, if it does not mirror another's."""
    option, key = given.options.discard, "retention" if axis.by_length else "landed_fraction"
    if option == ALL_DISCARDED:
        return {key: 0.0}
    middle, width, height, male, *rest = given.retention
    kept, offsets = _logistic(axis, middle, width, 1.0), {axis.half: male}
    if "floor" not in kept and not height.is_idle_at(999):
        kept["height_logit"] = axis.varying(height)
    if option == 4 and "floor" not in kept and rest[1].guess > 0:
        kept |= {"form": "double-logistic", f"{axis.half}_down": axis.varying(rest[0])}
        kept["sd_down"], offsets[f"{axis.half}_down"] = axis.varying(rest[1], least=LEAST), rest[2]
    found = {key: _with_males(axis, kept, offsets)}
    if option > 1:
        middle, width, floor, male = rest[-4:]
        dies = _logistic(axis, middle, width, 1.0)
        if "floor" in dies:
            axis.own.draft.warn(
                f"The discard mortality in {given.options.label} falls with size, where the "
                "source's rises."
            )
        dies |= {"form": "falling-logistic", "floor": axis.varying(floor, least=0.0)}
        found["discard_mortality"] = _with_males(axis, dies, {axis.half: male})
    return found
