"""Stock Synthesis's priors, which are penalties on its own scale, as ours."""

import math
from typing import Any

from jaxassess.importers.ss3.lines import Line
from jaxassess.importers.ss3.scale import Scale, rounded
from jaxassess.importers.ss3.translation import Translation

_SYMMETRIC_BETA, _BETA, _LOGNORMAL, _CORRECTED_LOGNORMAL, _GAMMA, NORMAL = range(1, 7)
_MARGIN = 1e-4  # by which their betas reach past the bounds
_LARGEST_LOG = 600.0
_SOFT_SHAPE = 1.001  # of the beta that keeps a parameter of selectivity just off its bounds
_FLAT_WITHIN = 0.1  # sds of its centre, where a normal penalty is under 0.005


def _shapes(line: Line) -> tuple[float, float]:
    """Of a beta."""
    (low, high), centre, sd = line.bounds, line.record.prior, line.record.prior_sd
    if line.record.peek("prior_type") == _SYMMETRIC_BETA:
        return 1 + sd, 1 + sd
    share, size = (centre - low) / (high - low), (centre - low) * (high - centre) / sd**2 - 1
    return size * share, size * (1 - share)


def _log_centre(line: Line) -> float:
    given = line.record
    return given.prior - (given.peek("prior_type") == _CORRECTED_LOGNORMAL) * given.prior_sd**2 / 2


def penalty(line: Line) -> float:
    """What its prior adds to their objective, at its value."""
    kind, centre, sd = (line.record.peek(name) for name in ("prior_type", "prior", "prior_sd"))
    (low, high), value = line.bounds, line.guess
    try:
        if kind == NORMAL:
            return 0.5 * ((value - centre) / sd) ** 2
        if kind in (_LOGNORMAL, _CORRECTED_LOGNORMAL):
            return 0.5 * ((math.log(value) - _log_centre(line)) / sd) ** 2
        if kind == _GAMMA:
            shape, rate = (centre / sd) ** 2, centre / sd**2
            return (
                math.lgamma(shape) + math.log(value) + rate * value - shape * math.log(rate * value)
            )
        if kind in (_SYMMETRIC_BETA, _BETA):
            (a, b), middle = _shapes(line), centre if kind == _BETA else (low + high) / 2
            ends = ((a, value - low, middle - low), (b, high - value, high - middle))
            return sum(
                (1 - n) * math.log((own + _MARGIN) / (usual + _MARGIN)) for n, own, usual in ends
            )
    except (ValueError, ZeroDivisionError):
        return math.nan
    return 0.0


def _on_the_log(mode: float, sd: float) -> dict[str, Any] | None:
    """The lognormal whose density is a normal penalty on the logarithm. `mode` is a log."""
    if abs(mode + sd**2) > _LARGEST_LOG:
        return None
    return {"prior": "lognormal", "median": rounded(math.exp(mode + sd**2)), "sd": rounded(sd)}


def _family(line: Line, scale: Scale, weight: float) -> dict[str, Any] | None:
    kind, centre, sd = (line.record.peek(name) for name in ("prior_type", "prior", "prior_sd"))
    (low, high), factor, wider = line.bounds, scale.factor, sd / math.sqrt(weight)
    if kind == NORMAL and scale.log:
        return _on_the_log(centre + math.log(factor), wider)
    if kind == NORMAL:
        return {"prior": "normal", "mean": scale(centre), "sd": rounded(wider * abs(factor))}
    if scale.log:
        return None
    is_plain = factor > 0 and not scale.shift
    if kind in (_LOGNORMAL, _CORRECTED_LOGNORMAL) and is_plain:
        return _on_the_log(_log_centre(line) + math.log(factor), wider)
    if kind == _GAMMA and is_plain and centre > 0 and weight == 1:
        return {"prior": "gamma", "shape": (centre / sd) ** 2, "rate": centre / sd**2 / factor}
    if kind in (_SYMMETRIC_BETA, _BETA) and low < high and min(shapes := _shapes(line)) >= 1:
        a, b = (rounded(1 + weight * (each - 1)) for each in shapes[:: 1 if factor > 0 else -1])
        least, most = sorted((scale(low - _MARGIN), scale(high + _MARGIN)))
        return {"prior": "scaled-beta", "a": a, "b": b, "least": least, "most": most}
    return None


def has_prior(own: Translation, line: Line) -> bool:
    return line.record.peek("prior_type") > 0 and own.weight("priors") > 0


def _is_as_good_as_flat(line: Line) -> bool:
    reach = max(abs(bound - line.record.prior) for bound in line.bounds)
    return line.record.peek("prior_type") == NORMAL and reach < _FLAT_WITHIN * line.record.prior_sd


def prior(own: Translation, line: Line, scale: Scale) -> dict[str, Any] | None:
    """With no bounds. Its density, as a function of their parameter, is their penalty."""
    weight = own.weight("priors")
    found = (
        _family(line, scale, weight) if has_prior(own, line) and line.record.prior_sd > 0 else None
    )
    if (
        found is None
        and own.has_soft_bounds
        and line in own.control.parameters["selparm"]
        and not scale.log
    ):
        least, most = sorted((scale(line.bounds[0] - _MARGIN), scale(line.bounds[1] + _MARGIN)))
        if not has_prior(own, line) or _is_as_good_as_flat(line):
            line.record.has_no_effect("prior_type")
        return {
            "prior": "scaled-beta",
            "a": _SOFT_SHAPE,
            "b": _SOFT_SHAPE,
            "least": least,
            "most": most,
        }
    if found is not None and line not in own.with_our_priors:
        own.with_our_priors.add(line)
        if found["prior"] == "gamma":  # the one whose constant they keep
            own.add_constant("Parm_priors", -math.log(scale.factor))
    if found is not None or not has_prior(own, line) or _is_as_good_as_flat(line):
        line.record.has_no_effect("prior_type")  # beyond this
    return found
