"""Stock Synthesis's patterns of selectivity and retention, as our curves."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.draft import Draft, lognormal
from jaxassess.importers.ss3.biology import LEAST, midpoints
from jaxassess.importers.ss3.control import Selectivity
from jaxassess.importers.ss3.parameter import Parameter, Scale
from jaxassess.model.schedules.curve_settings import SAME

MIRRORS = (5, 15)
_FROM_WIDTH = 1 / math.log(19)  # their width is from 50% to 95%
_CODE = -999  # at or below this, a parameter is a code and not a value


class Axis(NamedTuple):
    """Ages, or the population's length bins."""

    draft: Draft
    bins: tuple[float, ...] | None = None
    first_measured: float | None = None

    @property
    def points(self) -> np.ndarray:
        return np.array(self.draft.ages, float) if self.bins is None else midpoints(self.bins)

    @property
    def half(self) -> str:
        return "a50" if self.bins is None else "l50"


def _logistic(
    axis: Axis, middle: Parameter, width: Parameter, free: bool, unit: float
) -> dict[str, Any]:
    falls = width.guess < 0
    found = {
        axis.half: middle.varying(axis.draft, free=free),
        "sd": width.varying(axis.draft, Scale(-unit if falls else unit), free, LEAST),
    }
    return (
        {"form": "falling-logistic", **found, "floor": 0}
        if falls
        else {"form": "logistic", **found}
    )


def _window(axis: Axis, lines: list[Parameter]) -> list[float]:
    """Its ends are ages, or the numbers of bins. Stock Synthesis never estimates them."""
    low, high = (int(line.line.value) for line in lines)
    for line in lines:
        line.line.has_no_effect("phase", "prior_type")
    places = np.arange(len(axis.points)) + (axis.bins is not None)
    high = places[-1] if axis.bins is not None and high <= 0 else high
    return (1.0 * ((places >= low) & (places <= high))).tolist()


def _double_normal(axis: Axis, lines: list[Parameter], free: bool) -> dict[str, Any]:
    names = ("peak", "top_logit", "log_rise", "log_fall", "first_logit", "last_logit")
    found: dict[str, Any] = {"form": "double-normal-6"}
    for name, line in zip(names, lines, strict=True):
        if line.guess > _CODE or name not in names[-2:]:
            found[name] = line.varying(axis.draft, free=free)
        elif line.guess >= _CODE - 1:  # the limb is then left as it is
            line.has_no_effect()
    if (
        axis.bins is not None
        and (axis.first_measured or 0) > axis.bins[0]
        and lines[4].guess >= _CODE - 1
    ):
        first = int(np.searchsorted(axis.bins, axis.first_measured or 0))
        found["first_at"] = float(axis.points[min(first, len(axis.bins) - 1)])
    return found


def _listed(axis: Axis, given: Selectivity, free: bool) -> Any:
    """Patterns 14, of logits, and 17, of steps. If all are fixed, their values by age."""
    lines, is_steps = given.curve[: len(axis.points)], given.options.pattern == 17
    zeroed = (
        next((i for i, line in enumerate(lines) if line.guess != _CODE - 1), len(lines))
        if is_steps
        else 0
    )
    first = (
        next((i for i, line in enumerate(lines) if line.guess > _CODE), 0)
        if not is_steps
        else zeroed
    )
    values: list[Any] = []
    for age, line in enumerate(lines):
        if age < first + is_steps or line.guess <= _CODE:
            # The step up to the first age that is selected only sets the scale.
            line.has_no_effect()
            repeated = (
                lines[first].guess if 0 < first < len(lines) and lines[first].guess > _CODE else 0.0
            )
            values += [] if age < first + is_steps else [SAME if values else repeated]
        else:
            values.append(line.varying(axis.draft, free=free))
    older = "zero" if is_steps and given.options.special < 0 else "same"
    if any(isinstance(each, dict) for each in values):
        while is_steps and older == "same" and values[-1] == 0:
            values.pop()
        form = "steps" if is_steps else "logits"
        return {
            "form": form,
            "first_age": first,
            "values": values,
            "older": None if older == "same" else older,
        }
    numbers = [0.0] * is_steps
    for each in values:
        numbers.append(numbers[-1] if each == SAME else each)
    sums = np.cumsum(numbers) if is_steps else np.array(numbers or [0.0])
    own = (
        np.exp(sums - sums.max()) if is_steps else 0.5 + 0.5 * np.tanh((sums + 9 - sums.max()) / 2)
    )
    after = np.full(len(axis.points), own[-1] * (older == "same"))
    return np.concatenate([np.zeros(first), own, after])[: len(axis.points)].round(10).tolist()


def _spline(axis: Axis, given: Selectivity, free: bool) -> dict[str, Any] | None:
    (code, *slopes), count = given.curve[:3], int(given.options.special)
    knots, values = given.curve[3 : 3 + count], given.curve[3 + count :]
    if count < 2 or np.any(np.diff([knot.guess for knot in knots]) <= 0):
        return None
    if code.guess in (0, 10):  # the others ask for knots to be placed from the data
        code.has_no_effect()
    return {
        "form": "spline",
        "knots": [knot.value for knot in knots],
        "values": [each.varying(axis.draft, free=free) for each in values],
        "slopes": [
            each.varying(axis.draft, free=free) if abs(each.guess) < 1e3 else 0.0 for each in slopes
        ],
        "zero_before": code.guess >= 10 or None,
    }


def _stand_in(axis: Axis, given: Selectivity, free: bool) -> dict[str, Any]:
    """For a pattern that we lack."""
    pattern, points = given.options.pattern, axis.points
    if not free:
        raise InputError(
            f"{axis.draft.source}: {given.options.label} has pattern {pattern:g} and no data to "
            "estimate another from, which cannot be represented"
        )
    axis.draft.warn(
        f"{given.options.label}, pattern {pattern:g}, was replaced by a logistic with weak priors."
    )
    for line in given.curve:
        line.has_no_effect()  # beyond that
    span = float(np.ptp(points))
    middle = {"prior": "normal", "mean": round(points[0] + span / 5, 2), "sd": span / 2}
    return {"form": "logistic", axis.half: middle, "sd": lognormal(span / len(points), 1.5)}


def _one_sex(axis: Axis, given: Selectivity, free: bool) -> Any:
    pattern, lines, by_age = given.options.pattern, given.curve, axis.bins is None
    found: Any = None
    if pattern == 0:
        return 1.0
    if pattern == 10 and by_age:
        return [0.0] + [1.0] * (len(axis.points) - 1)
    if pattern == 11:
        return 1.0 if all(window := _window(axis, lines)) else window
    if pattern == (12 if by_age else 1):
        found = _logistic(axis, lines[0], lines[1], free, _FROM_WIDTH)
    elif pattern in ((20,) if by_age else (2, 24)):
        found = _double_normal(axis, lines, free)
    elif pattern in (14, 17) and by_age:
        found = _listed(axis, given, free)
    elif pattern == 27:
        found = _spline(axis, given, free)
    return _stand_in(axis, given, free) if found is None else found


def _male_changes(
    found: dict[str, Any], lines: list[Parameter], free: bool, half: str
) -> dict[str, Any]:
    *offsets, height = lines
    names = (
        (half, "sd")
        if found["form"] == "logistic"
        else ("peak", "log_rise", "log_fall", "last_logit")
    )
    changes = {} if height.is_idle_at(1.0) else {"height": height.setting(free=free, least=0.0)}
    for name, line in zip(names, offsets, strict=False):
        if name not in found:
            line.has_no_effect()
        elif not line.is_idle_at(0.0):
            changes[name] = {
                "plus": line.setting(Scale(_FROM_WIDTH if name == "sd" else 1.0), free)
            }
    return changes


def curve(axis: Axis, given: Selectivity, free: bool, sexes: int) -> Any:
    """Of a pattern that is no mirror. `free` says whether any data bear on it."""
    found, option, points = _one_sex(axis, given, free), given.options.peek("male"), axis.points
    if sexes == 1:
        given.options.has_no_effect("male")
        for line in given.male:
            line.has_no_effect()
    elif option in (1, 2) and points[0] < given.male[0].guess < points[-1]:
        knots = [float(points[0]), given.male[0].value, float(points[-1])]
        values = [line.varying(axis.draft, free=free) for line in given.male[1:]]
        factor = {"times": {"form": "broken-line", "knots": knots, "values": values, "log": True}}
        pair = (found, factor) if given.options.male == 1 else (factor, found)
        return {"female": pair[0], "male": pair[1], "peak_at_one": True}
    elif option == 3 and given.options.pattern in (1, 2, 20, 24) and "floor" not in found:
        given.options.has_no_effect("male")  # beyond this
        return found | {"male": _male_changes(found, given.male, free, axis.half) or None}
    return found


def mirrors_whole(axis: Axis, given: Selectivity) -> None:
    """Pattern 5 mirrors a range of bins. Only the whole range is used up here."""
    low, high = (line.guess for line in given.curve) if given.curve else (0, 0)
    if low <= 1 and not 0 < high < len(axis.points):
        for line in given.curve:
            line.has_no_effect()


def retention(axis: Axis, given: Selectivity, free: bool, sexes: int) -> dict[str, Any]:
    """A fleet's settings for what it discards."""
    option, draft = given.options.peek("discard"), axis.draft
    if option not in (1, 2, 4):
        return {}
    given.options.has_no_effect("discard")  # beyond its parameters

    def with_males(own: dict[str, Any], offset: Parameter) -> dict[str, Any]:
        if sexes == 1:
            offset.has_no_effect()
        if sexes == 1 or offset.is_idle_at(0.0):
            return own
        return own | {"male": {axis.half: {"plus": offset.setting(free=free)}}}

    middle, width, height, male = given.retention[:4]
    kept = _logistic(axis, middle, width, free, 1.0)
    if "floor" not in kept and not height.is_idle_at(999):
        kept["height_logit"] = height.varying(draft, free=free)
    found = {"landed_fraction" if axis.bins is None else "retention": with_males(kept, male)}
    if option > 1:
        middle, width, floor, male = given.retention[-4:]
        dies = _logistic(axis, middle, width, free, 1.0)
        if "floor" in dies:
            draft.warn(
                f"The discard mortality in {given.options.label} falls with size, where the "
                "source's rises."
            )
        dies |= {"form": "falling-logistic", "floor": floor.varying(draft, free=free, least=0.0)}
        found["discard_mortality"] = with_males(dies, male)
    return found | {"catch_of": "landings"}
