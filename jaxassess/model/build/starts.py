"""Start values from the data, so that users need give none."""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxassess.model.build.parameter_table import Effect, Parameter
from jaxassess.settings.assessment import PRODUCTIVITIES, SCALES
from jaxassess.tables.table import Floats

_SCALE_FACTORS = {
    "msy": np.geomspace(0.25, 60, 14),
    "ssb0": np.geomspace(2, 2000, 14),
    "r0": np.geomspace(0.3, 10_000, 14),
}
_PRODUCTIVITY_TRIALS = {"fmsy": (0.08, 0.4), "steepness": (0.45, 0.9), "kappa": (3.0, 30.0)}


def curve_guess(name: str, ages: Floats, proportions: Floats | None) -> float:
    """A start for a curve's parameter; selectivity rises where the sampled ages or lengths do."""
    step = (ages[-1] - ages[0]) / max(len(ages) - 1, 1) or 1.0
    span = step * len(ages)
    rise = ages[0] + span / 4
    if proportions is not None and np.nansum(proportions) > 0:
        cumulative = np.cumsum(np.nansum(proportions, axis=0))
        rise = ages[int(np.searchsorted(cumulative, 0.25 * cumulative[-1]))]
    width = max(0.7 * step, rise / 6)
    guesses = {
        "a50": rise,
        "peak": rise + step,
        "a50_down": ages[-1],
        "t0": -0.5,
        "k": 0.2,
        "b": 3.0,
    }
    guesses |= {"sd": width, "sd_left": 2 * width, "sd_down": 2 * width, "sd_right": span / 2}
    guesses |= {"log_rise": np.log(8 * width**2), "log_fall": np.log(span**2 / 2), "floor": 0.5}
    guesses |= {"value": 0.2}
    guesses |= {"top_logit": -1.0, "first_logit": -4.0, "last_logit": 0.0, "height_logit": 2.0}
    return float(guesses.get(name, 1.0))


def growth_guess(name: str, edges: Sequence[float], ages: range) -> float:
    """The bins are taken to reach a little past the usual size of old fish."""
    longest = edges[0] + 0.75 * (edges[-1] - edges[0])
    guesses = {"linf": longest, "old_length": longest, "young_length": longest / 4, "t0": -0.5}
    guesses |= {"k": 3 / len(ages), "sd_young": longest / 40, "sd_old": longest / 10}
    return guesses.get(name, 0.1)


def log_f(catch: Floats, total: Floats) -> Floats:
    """An F near 0.2 in all, following the catch."""
    typical = np.mean(total[total > 0]) if np.any(total > 0) else 1.0
    share = np.where(catch > 0, catch, typical) / np.maximum(total, 1e-300).clip(typical * 1e-6)
    return np.log(0.2 * np.minimum(share, 1) * np.clip(total / typical, 1e-3, 2) ** 0.75)


def candidates(
    scalars: Sequence[Parameter], effects: Sequence[Effect], catch: float, weight: float
) -> Floats:
    """[candidate, parameter]: a grid over the stock's size and productivity, in the data's units.

    The first candidate is the plain start. A parameter with a `start` of its own keeps it.
    """
    plain = np.array([p.to_vector(p.start) for p in scalars] + [e.start for e in effects], float)
    axes = []
    for names, count in ((SCALES, 15), (PRODUCTIVITIES, 3)):
        trials = [(-1, 0.0)] * count
        for position, parameter in enumerate(scalars):
            if parameter.name in names and parameter.prior.start is None:
                unit = catch / weight if parameter.name == "r0" else catch
                grid = (
                    _PRODUCTIVITY_TRIALS.get(parameter.name)
                    or unit * _SCALE_FACTORS[parameter.name]
                )
                trials = [(position, parameter.to_vector(v)) for v in (parameter.start, *grid)]
        axes.append(trials)
    rows = np.tile(plain, (len(axes[0]) * len(axes[1]), 1))
    for row, changes in zip(rows, itertools.product(*axes), strict=True):
        for position, value in changes:
            if position >= 0:
                row[position] = value
    return rows
