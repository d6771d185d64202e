"""Residuals of a state-space model that are independent (Thygesen et al. 2017).

Fitted states have taken up part of each error, so plain residuals are too small and correlated.
Instead each observation is predicted from those before it, by a Kalman filter on the model made
linear about its mode. And the process's residuals are those of one draw of all the states.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, grad

from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.programs import Program
from jaxassess.inference.state_space import curvature, linear
from jaxassess.linear_algebra.tridiagonal import Tridiagonal
from jaxassess.model import objective
from jaxassess.model.problem import Problem
from jaxassess.model.states import density as state_density
from jaxassess.model.states.walks import YearlyF
from jaxassess.population.pytree import returned
from jaxassess.tables.table import Floats

_FIRST_YEAR_SD = 10.0  # the first year's states are free; this stands for that
_UNFORESEEN = 3.0  # a prediction whose log sd is above this rests on no earlier data


@returned
class _Gaussian(NamedTuple):
    """In the states' distances from their mode."""

    precision: Tridiagonal  # before any data
    pull: Array  # [block, size]: that precision times their mean
    designs: dict[str, Array]  # [state, year, column], for data whose errors are unit normals
    gaps: dict[str, Array]  # [year, column]
    process: Array  # the process's residuals at other states


def _gaussian(problem: Problem, x: Array, other: Array) -> _Gaussian:
    head, states = curvature.split(problem, x)
    scalars_given = curvature.given_scalars(problem, head)
    slopes, predictions = (
        linear.slopes_at(scalars_given, states),
        scalars_given.observed(states).predictions,
    )
    years, width = states.shape
    vague = (np.arange(years) == 0)[:, None, None] * np.eye(width) / _FIRST_YEAR_SD**2

    def outlook(at: Array) -> Array:
        return objective.outlook_of(problem, scalars_given.observed(at))

    prior_slope = grad(lambda at: curvature.between_years(scalars_given, at, outlook(at)))(states)
    designs, gaps = {}, {}
    for data in linear.lognormal_data(problem):
        prediction, scale = predictions[data.name], jnp.sqrt(data.precision)
        designs[data.name] = scale * linear.design(data, prediction, slopes)
        gaps[data.name] = scale * data.whitened(prediction, data.observed - prediction.centre)
    drawn = curvature.split(problem, other)[1]
    return _Gaussian(
        curvature.precision(problem, scalars_given.noise, slopes.outlook, jnp.asarray(vague)),
        curvature.to_blocks(problem, -prior_slope),
        designs,
        gaps,
        state_density.residuals(problem, scalars_given.noise, drawn, outlook(drawn)),
    )


_GAUSSIAN = Program(_gaussian, "the residuals")


def _without_later_blocks(model: _Gaussian) -> tuple[Floats, Floats]:
    """Each block's precision and pull, with the blocks after it integrated out."""
    precision, pull = np.array(model.precision.diagonal), np.array(model.pull)
    for block in range(len(pull) - 1, 0, -1):
        gain = np.linalg.solve(precision[block], model.precision.below[block]).T
        precision[block - 1] -= gain @ model.precision.below[block]
        pull[block - 1] -= gain @ pull[block]
    return precision, pull


def _filter(problem: Problem, model: _Gaussian, sds: dict[str, Floats]) -> dict[str, Floats]:
    """[year, column] residuals: by year, then data set, then age."""
    span, years = curvature.years_in_a_block(problem), len(problem.last_year)
    width = model.pull.shape[1] // span
    found = {name: np.full(gaps.shape, np.nan) for name, gaps in model.gaps.items()}
    ahead, ahead_pull = _without_later_blocks(model)
    # What the blocks before have to say.
    carried, carried_pull = np.zeros_like(ahead[0]), np.zeros_like(ahead_pull[0])
    for block, below in enumerate([*model.precision.below[1:], None]):
        covariance = np.linalg.inv(ahead[block] - carried)
        mean = covariance @ (ahead_pull[block] - carried_pull)
        precision = model.precision.diagonal[block] - carried
        pull = model.pull[block] - carried_pull
        for row in range(block * span, min((block + 1) * span, years)):
            for data in linear.lognormal_data(problem):
                for column in np.flatnonzero(data.mask[row]):
                    slope, gap = np.zeros(len(mean)), model.gaps[data.name][row, column]
                    slope.reshape(span, width)[row % span] = model.designs[data.name][
                        :, row, column
                    ]
                    shared = covariance @ slope
                    sd, error = np.sqrt(1 + slope @ shared), gap - slope @ mean
                    if sd * sds[data.name][row, column] < _UNFORESEEN:
                        found[data.name][row, column] = error / sd
                    if data.weight > 0:
                        mean = mean + shared * error / sd**2
                        covariance = covariance - np.outer(shared, shared) / sd**2
                        precision, pull = precision + np.outer(slope, slope), pull + slope * gap
        if below is not None:
            gain = np.linalg.solve(precision, np.asarray(below).T).T
            carried, carried_pull = gain @ below.T, gain @ pull
    return found


def _process_table(fit: Fit, residuals: Floats) -> pd.DataFrame:
    """A walk that several ages share is listed at the first of them."""
    setup, ages = solution_of(fit).setup, fit.model.ages
    layout, sexes = setup.problem.states, ("survival", "male_survival")[: setup.settings.sexes]
    assert layout is not None
    labels: list[tuple[str | None, int | None]] = [("recruitment", ages[0])]
    labels += [(name, age) for name in sexes for age in ages[1:]]
    for chain in layout.chains:  # an F that has only its catch to go by is no process
        labels += [(None if isinstance(chain, YearlyF) else chain.component, a) for a in chain.ages]
    years = range(setup.years[1], setup.last_year + 1)
    rows = [
        (name, year, age, residuals[row, column])
        for column, (name, age) in enumerate(labels)
        for row, year in enumerate(years, start=1)
        if name is not None
    ]
    return pd.DataFrame(rows, columns=["data", "year", "age", "residual"])


def state_residuals(
    fit: Fit, random: np.random.Generator
) -> tuple[dict[str, Floats], pd.DataFrame]:
    """One-step-ahead residuals of each lognormal data set, and a table of the process's."""
    problem = solution_of(fit).problem.without_pin()
    drawn = fit.x + solution_of(fit).state_deviations(None, 1, random)[0]
    model = _GAUSSIAN(problem, fit.x, drawn)
    sds = {
        data.name: np.broadcast_to(
            data.cells(solution_of(fit).details.predictions[data.name], None).sd, data.mask.shape
        )
        for data in linear.lognormal_data(problem)
    }
    return _filter(problem, model, sds), _process_table(fit, np.asarray(model.process))
