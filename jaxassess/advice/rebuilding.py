"""The rebuilding table: the chance and the year of recovery at each constant F."""

from typing import Any, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from jaxassess.advice import status
from jaxassess.advice.draws import Draws
from jaxassess.advice.framework import AdvicePlan
from jaxassess.advice.policy import TARGETS
from jaxassess.advice.projection import project_on
from jaxassess.tables.table import Floats

_MOST_DRAWS, _OPTIONS, _ROUNDS = 1000, 6, 4
_USUAL_YEARS, _LEAST_HORIZON = 10, 50


class Rebuilding(TypedDict):
    by: int
    chance: float
    goal: float  # the SSB that counts as rebuilt
    f_rebuild: float  # NaN if no F rebuilds the stock in time
    earliest_year: float  # with no fishing; NaN if it is after the last that was tried
    last_year_tried: int


def _goals(plan: AdvicePlan, found: status.StockStatus) -> Floats:
    """[draw]: the SSB that counts as rebuilt."""
    ssb = np.asarray(found.points.ssb)
    if plan.ices is not None:
        return np.full(len(ssb), plan.ices["btrigger"])
    if plan.settings.rebuild_to is not None:
        return plan.settings.rebuild_to * ssb[:, -1]
    return ssb[:, TARGETS.index(plan.basis.benchmark)]


def rebuilding(
    plan: AdvicePlan, draws: Draws, target_f: float, seed: int
) -> tuple[Rebuilding, pd.DataFrame]:
    """A summary and a table. A year's chance is the share of draws then at or above the goal."""
    given, draws = plan.settings, draws.thinned(_MOST_DRAWS)
    by = given.rebuild_by or plan.year + _USUAL_YEARS
    horizon, noise = max(by - plan.year + 1, _LEAST_HORIZON), draws.are_random
    goals = _goals(plan, status.stock_statuses(draws, plan.policy, seed))

    def run(rates: Any) -> xr.Dataset:
        """Always as many options, so that they share one compilation."""
        options = dict(enumerate(np.resize(rates, _OPTIONS)))
        runs = project_on(plan, draws, horizon, (), options, (), noise, seed)
        runs["chance"] = (runs["ssb"] >= goals[:, None, None]).mean("draw")
        return runs.isel(option=slice(len(rates)))

    low, high = 0.0, min(4 * target_f, float(plan.solution.details.rate_limit))
    for _ in range(_ROUNDS):
        rates = np.linspace(low, high, _OPTIONS)
        fails = np.append(run(rates)["chance"].sel(year=by) < given.rebuild_chance, True)
        if (at := int(np.argmax(fails))) in (0, _OPTIONS):
            break
        low, high = rates[at - 1], rates[at]
    f_rebuild = {0: np.nan, _OPTIONS: high}.get(at, low)
    named = {"F = 0": 0.0} | {
        f"{s:.0%} of the target F": s * target_f for s in (0.25, 0.5, 0.75, 1)
    }
    named |= {f"F = {f:g}": f for f in given.f}
    if at:
        named[f"rebuilds by {by}" if at < _OPTIONS else "the highest F tried"] = f_rebuild
    labels, rows = sorted(named, key=named.__getitem__), list[dict[str, Any]]()
    for first in range(0, len(labels), _OPTIONS):
        runs = run([named[label] for label in labels[first : first + _OPTIONS]])
        for position, label in enumerate(labels[first : first + _OPTIONS]):
            own = runs.isel(option=position)
            years = own["year"][own["chance"] >= given.rebuild_chance].to_numpy()
            rows.append(
                {
                    "option": label,
                    "f": named[label],
                    "catch": float(own["catch"][:, 0].median()),
                    "chance": float(own["chance"].sel(year=by)),
                    "year": float(years[0]) if len(years) else np.nan,
                }
            )
    summary = Rebuilding(
        by=by,
        chance=given.rebuild_chance,
        goal=float(np.median(goals)),
        f_rebuild=f_rebuild,
        earliest_year=rows[0]["year"],
        last_year_tried=plan.year + horizon - 1,
    )
    return summary, pd.DataFrame(rows)
