"""Retrospective peels, and the hindcast skill of their forecasts."""

import dataclasses

import numpy as np
import pandas as pd

from jaxassess.diagnostics.result import Diagnostics, failures, refit_row, require_count
from jaxassess.inference import evaluate
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.peels import Peel, compared_years, most_peels, peeled, rho_by_series
from jaxassess.model.assessment import Model
from jaxassess.model.data.lognormal import Index
from jaxassess.model.problem import Problem
from jaxassess.model.setup import Setup
from jaxassess.population.pytree import leaf
from jaxassess.progress import shows_progress


def _peels(fit: Fit, count: int, progress: bool) -> list[Peel]:
    require_count("peels", count, 1, most_peels(fit.model))
    return peeled(fit, count, progress)


@shows_progress()
def retrospective(model: Model | Fit, *, peels: int = 5, progress: bool = True) -> Diagnostics:
    """Refit with the last 1 to `peels` years removed.

    `summary["mohns_rho"]` has `ssb`, `f`, `recruits` and any `fbar`, over the peels that converged.
    They are compared in each peel's last year of catch; or for a state-space model, as in SAM, in
    its last year of any data. Tables: `peels` and `peel_series`.
    """
    fit = as_fit(model)
    found = _peels(fit, peels, progress)
    shown = fit.timeseries[["year", *found[0].series]].head(
        len(compared_years(solution_of(fit).setup))
    )
    rows, series = [], [shown.assign(peel=0, converged=fit.converged)]
    for peel, (setup, found_mode, values) in enumerate(found, start=1):
        row, years = refit_row(setup, found_mode)[0], compared_years(setup)
        labels = {"peel": peel, "converged": row["converged"]}
        series.append(pd.DataFrame({"year": years, **values, **labels}))
        last = {name: each[-1] for name, each in values.items()}
        rows.append({"peel": peel, "last_year": years[-1], **last, **row})
    table = pd.DataFrame(rows)
    summary = {
        "mohns_rho": rho_by_series(fit, found),
        "peels": {"run": peels, "converged": int(table["converged"].sum())},
        "warnings": failures(table, "peels"),
    }
    return Diagnostics(
        summary, {"peels": table, "peel_series": pd.concat(series, ignore_index=True)}
    )


def _with_later_catches(peel: Setup, whole: Setup) -> Problem:
    """The peel, fished on under the catches that followed; where one is unknown, at the same F."""
    if peel.settings.has_states:  # its later states are already a forecast
        return peel.problem
    catches, later = peel.problem.catches, (peel.axes.years > peel.last_year)[:, None]
    catch = whole.data.catch(whole.settings)
    known = later * np.nan_to_num(catch) + (0.0 if catches.known is None else catches.known)
    repeated = later & np.isnan(catch)
    matters = catches.repeated is not None or repeated[:-1].any()
    changed = dataclasses.replace(
        catches, known=leaf(known), repeated=leaf(repeated) if matters else None
    )
    return dataclasses.replace(peel.problem, catches=changed)


@shows_progress()
def hindcast(model: Model | Fit, *, peels: int = 5, progress: bool = True) -> Diagnostics:
    """Predict each index one year past what each peel has of it, knowing only the catches.

    `summary["mase"]` is by survey: below 1, the model beats repeating the last observation. A
    state-space model does not know even the catches, and carries its F on.
    Table: `hindcast`.
    """
    fit = as_fit(model)
    whole, rows = solution_of(fit).setup, []
    for setup, found_mode, _ in _peels(fit, peels, progress):
        details = evaluate.evaluate(_with_later_catches(setup, whole), found_mode.x[None])[1]
        for index in (data for data in whole.problem.data if isinstance(data, Index)):
            seen, observed = np.asarray(index.mask) > 0, np.exp(index.observed)
            row = setup.last_year + 1 + int(seen[-1].any()) - whole.years[0]
            period = np.asarray(index.periods)[np.argmax(index.periods[:, row, 0]), :row, 0] > 0
            predicted = np.exp(details.predictions[index.name].centre[row])
            for column in np.flatnonzero(seen[row]):
                # With no earlier value under the same q there is nothing to predict from.
                for before in np.flatnonzero(seen[:row, column] & period)[-1:]:
                    age = whole.settings.ages[0] + column if index.ages is None else np.nan
                    values = (observed[row, column], predicted[column], observed[before, column])
                    survey = index.observer.removeprefix("surveys.")
                    rows.append((survey, whole.years[row], age, *values, found_mode.converged))
    table = pd.DataFrame(
        rows, columns=["survey", "year", "age", "observed", "predicted", "previous", "converged"]
    )
    mase = {}
    for name, own in table[table["converged"].astype(bool)].groupby("survey", sort=False):
        model_error, naive = (
            np.abs(np.log(own[by] / own["observed"])).mean() for by in ("predicted", "previous")
        )
        mase[name] = float(model_error / naive) if naive > 0 else np.nan
    return Diagnostics({"mase": mase}, {"hindcast": table})
