"""The delta method: standard errors from values a small step each way along some directions."""

from typing import NamedTuple

import numpy as np

from jaxassess.inference.laplace.search import EffectSpread
from jaxassess.inference.state_space import directions as state_directions
from jaxassess.model.setup import Setup
from jaxassess.model.states.settings import MEAN_RECRUITMENT_YEARS
from jaxassess.tables.table import Floats

_STEP = 1e-5


class Neighbours(NamedTuple):
    points: Floats  # for central differences, and then the mode itself
    steps: Floats  # along each direction, in standard deviations

    def loadings(self, values: Floats) -> Floats:
        """[direction, ...] from values at the points. Their squares add up to the variance."""
        count = len(self.steps)
        if len(self.points) == 1:
            return np.full((1, *values.shape[1:]), np.nan if count else 0.0)
        values = np.where(np.isfinite(values), values, np.nan)  # an infinite kappa has no slope
        change = values[:count] - values[count:-1]
        return change / (2 * self.steps.reshape(-1, *[1] * (values.ndim - 1)))

    def errors(self, values: Floats) -> Floats:
        return np.linalg.norm(self.loadings(values), axis=0)


def neighbours(
    setup: Setup,
    x: Floats,
    factor: Floats | None,
    states: EffectSpread | None,
    first_year: int | None = None,
) -> Neighbours:
    """F Fᵀ, for F the `factor`, is the covariance of `x`; or with `states`, that of its scalars.

    A quantity may then draw on all years from `first_year`, and on those that stand for the future.
    """
    if factor is None:
        return Neighbours(x[None], np.ones(1))
    if states is not None:
        recent = 0 if setup.settings.has_curve else MEAN_RECRUITMENT_YEARS - 1
        years = [setup.last_year - max(recent, setup.problem.lag), first_year or setup.last_year]
        years += [*setup.axes.years[setup.problem.leading.years > 0]] if setup.held.any() else []
        factor = state_directions.directions(setup, states, factor, min(years) - setup.years[0])
    steps = _STEP / np.max(np.abs(factor), axis=0, initial=0.0)
    moves = (factor * steps).T
    return Neighbours(np.concatenate([x + moves, x - moves, x[None]]), steps)
