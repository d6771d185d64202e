"""A first guess at numbers and F at age, from the catch alone, by Pope's cohort analysis."""

import numpy as np

from jaxassess.model.data.observed import Observations
from jaxassess.model.time.axes import Axes
from jaxassess.tables.table import Floats, Table

_LAST_F, _USUAL_MORTALITY = 0.3, 0.2
_LEAST_F, _MOST_F = 1e-4, 2.0


def _filled(catch: Floats) -> Floats:
    """Gaps are bridged between years on the log scale. An age that is never caught has none."""
    rows, filled = np.arange(len(catch)), np.zeros_like(catch)
    for column, values in enumerate(catch.T):
        if (seen := values > 0).any():
            filled[:, column] = np.exp(np.interp(rows, rows[seen], np.log(values[seen])))
    return filled


def first_guess(axes: Axes, data: Observations) -> tuple[Floats, list[Floats]]:
    """[year, age] log numbers, and each fleet's log F."""
    settings = axes.settings
    by_fleet = [_filled(data.series[f"fleets.{name}.catch"].values) for name in settings.fleets]
    catch, given = np.sum(by_fleet, axis=0), settings.biology.natural_mortality
    typical = given if isinstance(given, float) else _USUAL_MORTALITY
    mortality = axes.schedule(given, "mortality").by_year if isinstance(given, Table) else typical
    mortality = np.broadcast_to(mortality, catch.shape)
    total = mortality + _LAST_F
    at_last_f = np.maximum(catch, 1e-6 * catch.max()) * total / (_LAST_F * -np.expm1(-total))
    # Young fish are not fully fished, so in the last year an age has at least as many as the next.
    numbers = at_last_f.copy()
    numbers[-1, :-1] = np.maximum.accumulate(at_last_f[-1, -2::-1])[::-1]
    for row in range(len(catch) - 2, -1, -1):
        older, lost = numbers[row + 1, 1:].copy(), np.exp(mortality[row, :-1] / 2)
        if settings.plus_group:  # only some of it was the age before
            older[-1] *= at_last_f[row, -2] / at_last_f[row, -2:].sum()
        numbers[row, :-1] = older * lost**2 + catch[row, :-1] * lost
    harvested = [each * np.exp(mortality / 2) / numbers for each in by_fleet]
    rates = [np.clip(-np.log1p(-np.minimum(each, 0.9)), _LEAST_F, _MOST_F) for each in harvested]
    return np.log(numbers), [np.log(each) for each in rates]
