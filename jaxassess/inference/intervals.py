"""A fit's 95% intervals. Every table and plot takes them from here."""

import math

import numpy as np

from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats

Z95 = 1.959963984540054
Limits = tuple[float | Floats, float | Floats]
POSITIVE, SHARE = (0.0, math.inf), (0.0, 1.0)
_LEADING = ("msy", "fmsy", "r0", "ssb0")


def interval(
    value: Floats | float, se: Floats | float, limits: Limits = POSITIVE
) -> tuple[Floats, Floats]:
    """Symmetric in the logarithm, or in the value if that may be negative; cut at the `limits`."""
    with np.errstate(over="ignore", invalid="ignore"):
        spread = np.exp(Z95 * se / np.where(value > 0, value, 1.0))
        is_signed = (np.asarray(limits[0]) < 0) | (value < 0)
        lower = np.where(is_signed, value - Z95 * se, value / spread)
        upper = np.where(is_signed, value + Z95 * se, value * spread)
    # The value may itself be past a limit, by rounding or in a fit that failed.
    return np.maximum(lower, np.fmin(limits[0], value)), np.minimum(
        upper, np.fmax(limits[1], value)
    )


def limits_of(setup: Setup, name: str) -> tuple[float, float]:
    """The range of one of a fit's `estimates`: by its nature, and by its prior's bounds."""
    steepest = math.inf if setup.problem.leading.form == "ricker" else 1.0
    by_nature = {"steepness": (0.2, steepest), "kappa": (1.0, math.inf)}
    stated = next((p.prior for p in setup.scalars if p.name == name), None)
    if stated is None:
        return by_nature.get(name, POSITIVE)
    low, high = by_nature.get(name, (-math.inf, math.inf))
    return max(low, stated.lower), min(high, stated.upper)


def of_estimate(fit: Fit, name: str) -> tuple[float, float]:
    lower, upper = interval(*fit.estimates[name], limits_of(solution_of(fit).setup, name))
    return float(lower), float(upper)


def with_leading_bounds(fit: Fit, value: Floats, limits: tuple[float, float]) -> Limits:
    """A figure that is a leading parameter by another name, as a target F may be, has its range."""
    low, high = (np.full(np.shape(value), each) for each in limits)
    for name in _LEADING:
        is_it = np.isclose(value, fit.estimates[name].value, rtol=1e-7, atol=0)
        own = limits_of(solution_of(fit).setup, name)
        low, high = np.where(is_it, own[0], low), np.where(is_it, own[1], high)
    return low, high
