"""A first guess at numbers and F at age, from the catch alone."""

import numpy as np

from jaxassess.model.data.observed import Observations
from jaxassess.model.parameters import starts
from jaxassess.model.time.axes import Axes
from jaxassess.tables.table import Floats, Table

_LAST_F, _USUAL_MORTALITY = 0.3, 0.2
_LEAST_F, _MOST_F = 1e-4, 2.0


def filled(catch: Floats) -> Floats:
    """Gaps are bridged between years on the log scale. An age that is never caught has none."""
    rows, found = np.arange(len(catch)), np.zeros_like(catch)
    for column, values in enumerate(catch.T):
        if (seen := values > 0).any():
            found[:, column] = np.exp(np.interp(rows, rows[seen], np.log(values[seen])))
    return found


def _mortality(axes: Axes) -> Floats:
    given = axes.settings.biology.natural_mortality
    typical = given if isinstance(given, float) else _USUAL_MORTALITY
    mortality = axes.schedule(given, "mortality").by_year if isinstance(given, Table) else typical
    return np.broadcast_to(mortality, (axes.rows, axes.columns))


def _by_cohort_analysis(axes: Axes, catch: Floats) -> Floats:
    """Pope's numbers at age."""
    mortality = _mortality(axes)
    total = mortality + _LAST_F
    at_last_f = np.maximum(catch, 1e-6 * catch.max()) * total / (_LAST_F * -np.expm1(-total))
    # Young fish are not fully fished, so in the last year an age has at least as many as the next.
    numbers = at_last_f.copy()
    numbers[-1, :-1] = np.maximum.accumulate(at_last_f[-1, -2::-1])[::-1]
    for row in range(len(catch) - 2, -1, -1):
        older, lost = numbers[row + 1, 1:].copy(), np.exp(mortality[row, :-1] / 2)
        if axes.settings.plus_group:  # only some of it was the age before
            older[-1] *= at_last_f[row, -2] / at_last_f[row, -2:].sum()
        numbers[row, :-1] = older * lost**2 + catch[row, :-1] * lost
    return numbers


def first_guess(
    axes: Axes, data: Observations, landed: Floats, weight: float
) -> tuple[Floats, list[Floats]]:
    """[year, age] log numbers, and each fleet's log F.

    `landed` is [year, fleet], roughly by weight. `weight` is that of a typical fish.
    """
    mortality, totals = _mortality(axes), np.nansum(landed, axis=1)
    by_age = {
        column: filled(data.series[f"fleets.{name}.catch"].values)
        for column, (name, fleet) in enumerate(axes.settings.fleets.items())
        if fleet.catch_is_by_age
    }
    if by_age:
        numbers = _by_cohort_analysis(axes, np.sum([*by_age.values()], axis=0))
    else:
        alive = np.exp(-np.cumsum(mortality + _LAST_F / 3, axis=1))
        caught = (totals[totals > 0].mean() if totals.any() else 1.0) / weight
        numbers = alive / alive.sum(axis=1, keepdims=True) * caught / (_LAST_F / 3)

    def log_f(column: int) -> Floats:
        if column not in by_age:
            return starts.log_f(landed[:, column], totals)[:, None] * np.ones(axes.columns)
        harvested = np.minimum(by_age[column] * np.exp(mortality / 2) / numbers, 0.9)
        return np.log(np.clip(-np.log1p(-harvested), _LEAST_F, _MOST_F))

    return np.log(numbers), [log_f(column) for column in range(landed.shape[1])]
