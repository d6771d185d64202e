"""Start values from the data, so that users need give none."""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxassess.model.parameters.table import Effect, EstimatedScalar
from jaxassess.model.recruitment.settings import PRODUCTIVITIES, SCALES
from jaxassess.tables.table import Floats

_SCALE_FACTORS = {
    "msy": np.geomspace(0.25, 60, 14),
    "ssb0": np.geomspace(2, 2000, 14),
    "r0": np.geomspace(0.3, 10_000, 14),
}
_PRODUCTIVITY_TRIALS = {"fmsy": (0.08, 0.4), "steepness": (0.45, 0.9), "kappa": (3.0, 30.0)}


def log_f(catch: Floats, total: Floats) -> Floats:
    """An F near 0.2 in all, following the catch."""
    typical = np.mean(total[total > 0]) if np.any(total > 0) else 1.0
    share = np.where(catch > 0, catch, typical) / np.maximum(total, 1e-300).clip(typical * 1e-6)
    return np.log(0.2 * np.minimum(share, 1) * np.clip(total / typical, 1e-3, 2) ** 0.75)


def candidates(
    scalars: Sequence[EstimatedScalar], effects: Sequence[Effect], catch: float, weight: float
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
