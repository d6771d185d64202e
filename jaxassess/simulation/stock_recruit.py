"""Steepness estimated outside the assessment, from its spawners and recruits (Conn et al. 2010)."""

from typing import Any, NamedTuple

import numpy as np

from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats

_GRID = np.linspace(-12, 12, 97)


class Pairs(NamedTuple):
    ssb: Floats
    recruits: Floats


def pairs(setup: Setup, ssb: Floats, recruits: Floats) -> Pairs:
    """Each year class within the years of the data, and its parents."""
    years, lag = len(setup.years) - 1, setup.problem.lag
    return Pairs(ssb[: max(years - lag, 0)], recruits[lag:years])


def fit_curve(data: Pairs, ssb_per_recruit: float) -> tuple[float, Floats]:
    """Beverton-Holt steepness by maximum likelihood, from 0.2 to 1, and the log residuals.

    With R = a S / (b + S) exp(ε - σ²/2), `a` and σ have closed forms given `b`.
    """
    if len(data.ssb) < 3:
        return np.nan, np.zeros(0)
    centre, grid = np.exp(np.mean(np.log(data.ssb))), _GRID

    def logs(log_half: Any) -> Floats:
        return np.log(data.recruits) + np.log1p(
            np.multiply.outer(centre * np.exp(log_half), 1 / data.ssb)
        )

    for _ in range(4):
        best = int(np.argmin(logs(grid).var(axis=1)))
        log_half, grid = (
            grid[best],
            np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 21),
        )
    found = logs(log_half)
    kappa = np.exp(found.mean() + found.var() / 2 - log_half) / centre * ssb_per_recruit
    return max(float(kappa / (4 + kappa)), 0.2), found - found.mean()
