"""From last year's assessment to this year's, one change at a time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.advice.basis import basis_for
from jaxassess.advice.draws import draws_of
from jaxassess.advice.framework import AdvicePlan, plan_for
from jaxassess.advice.projection import project_on
from jaxassess.cores import tracked
from jaxassess.diagnostics.result import Diagnostics, failures
from jaxassess.errors import InputError
from jaxassess.inference.fit import as_fit, refit
from jaxassess.inference.fit_result import Fit
from jaxassess.model import differences
from jaxassess.model.assessment import Model
from jaxassess.progress import shows_progress

_BETTER = 0.1  # in the objective


def _about_the_optimum(last: Fit, from_the_old: Fit) -> list[str]:
    gain = last.objective - from_the_old.objective
    if not (from_the_old.converged and gain > _BETTER):
        return []
    return [
        f"From the old estimates, the new assessment reaches an objective that is lower by "
        f"{gain:.2f}. So its own fit is at a local optimum: give it better starts."
    ]


def _row(plan: AdvicePlan, status_year: int, year: int, years_ahead: int) -> dict[str, Any]:
    """One whose advice is for an earlier year follows its own rule until then."""
    fit, rules, history = plan.fit, [plan.rule_name], plan.fit.timeseries.set_index("year")
    run = project_on(plan, draws_of(fit, 0, 0), years_ahead, (), (), rules, False, 1)
    advised = run.isel(draw=0, option=0).reindex(year=[year]).squeeze()
    return {
        "converged": fit.converged,
        "objective": fit.objective,
        **history[["ssb", "depletion"]].reindex([status_year]).iloc[0],
        "advice_ssb": float(advised["ssb"]),
        "advice_depletion": float(advised["depletion"]),
        "abc": float(advised["abc"]),
        "optimum_yield": float(advised["catch"] + advised["shortfall"]),
        "reason": "" if fit.converged else " ".join(fit.warnings),
    }


@shows_progress()
def bridge(old: Model | Fit, new: Model | Fit, *, progress: bool = True) -> Diagnostics:
    """Refit after each change from `old` to `new`: the catch, each data set, and each setting.

    Every row has `ssb` and `depletion` in the year after the old data, and the stock and the advice
    in the year of the new advice. A `_change` is from the row before. Tables: `bridge` and
    `bridge_series`.
    """
    for name, each in (("old", old), ("new", new)):
        if not isinstance(each, Model | Fit):
            raise InputError(f"{name}: expected a model or a fit, found a {type(each).__name__}")
    before, after = (each.model if isinstance(each, Fit) else each for each in (old, new))
    if after.years[-1] < before.years[-1]:
        raise InputError(
            f"years: the new assessment ends in {after.years[-1]}, before the old one's "
            f"{before.years[-1]}. Give the old one first"
        )
    first, last, steps = as_fit(old), as_fit(new), differences.steps(before, after)
    fits = [first, *tracked("Bridging", partial(refit, first), [m for _, m in steps], progress)]
    warnings, labels = _about_the_optimum(last, fits[-1]), ["old", *(label for label, _ in steps)]
    plans = [plan_for(fit, basis_for(fit)) for fit in (*fits[:-1], last)]
    status_year, year = before.years[-1] + 1, max(plans[0].year, plans[-1].year)
    years_ahead = year - min(plan.year for plan in plans) + 1  # the same for all, to compile once
    table = pd.DataFrame(
        {"step": label, **_row(plan, status_year, year, years_ahead)}
        for label, plan in zip(labels, plans, strict=True)
    )
    for name in ("ssb", "depletion", "abc", "optimum_yield"):
        earlier = table[name].shift().replace(0, np.nan)
        table.insert([*table].index(name) + 1, f"{name}_change", table[name] / earlier - 1)
    series = (
        plan.fit.timeseries[["year", "ssb", "depletion"]].assign(
            converged=plan.fit.converged, run=label
        )
        for label, plan in zip(labels, plans, strict=True)
    )
    warnings += failures(table, "steps of the bridge")
    warnings += ["The two assessments are the same, so there is nothing to bridge."] * (not steps)
    summary = {"bridge": {"status_year": status_year, "advice_year": year}, "warnings": warnings}
    return Diagnostics(
        summary, {"bridge": table, "bridge_series": pd.concat(series, ignore_index=True)}
    )
