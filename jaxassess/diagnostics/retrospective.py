"""Retrospective peels, and the hindcast skill of their forecasts."""

import dataclasses
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from jaxassess.diagnostics.result import Diagnostics, failures, refit_row, require_count
from jaxassess.inference import evaluate, mode
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.verdict import Mode
from jaxassess.model.assessment import Model
from jaxassess.model.build import build, conditioned_on_catch
from jaxassess.model.layout import Built
from jaxassess.model.problem import Problem
from jaxassess.progress import tracked

_SERIES = ("ssb", "f", "recruits")
_PEELED: WeakKeyDictionary[Fit, list[tuple[Built, Mode]]] = WeakKeyDictionary()


def most_peels(model: Model) -> int:
    return len(model.years) - 2


def _peels(fit: Fit, count: int, progress: bool) -> list[tuple[Built, Mode]]:
    require_count("peels", count, 1, most_peels(fit.model))

    def refit(peel: int) -> tuple[Built, Mode]:
        built = build(fit._built.settings, fit._built.last_year - peel)
        return built, mode.find_mode(built, near=fit.x * built.active if fit.converged else None)

    done = _PEELED.setdefault(fit, [])
    if len(done) < count:
        done += tracked("Peels", refit, range(len(done) + 1, count + 1), progress)
    return done[:count]


def mohns_rho(peels: Sequence[float], reference: Sequence[float]) -> float:
    """The mean relative difference; years whose reference is zero have none."""
    pairs = [(peel, full) for peel, full in zip(peels, reference, strict=True) if full > 0]
    return float(np.mean([peel / full - 1 for peel, full in pairs])) if pairs else np.nan


def retrospective(model: Model | Fit, *, peels: int = 5, progress: bool = True) -> Diagnostics:
    """Refit with the last 1 to `peels` years removed.

    `summary["mohns_rho"]` has `ssb`, `f` and `recruits`, in each peel's last year of catch, over
    the peels that converged. Tables: `peels` and `peel_series`.
    """
    fit = as_fit(model)
    full = fit.timeseries.set_index("year")[list(_SERIES)]
    rows, series = [], [full.iloc[:-1].reset_index().assign(peel=0, converged=fit.converged)]
    for peel, (built, found_mode) in enumerate(_peels(fit, peels, progress), start=1):
        row, found, _ = refit_row(built, found_mode)
        values = {name: evaluate.series(built, found, name)[0, :-1] for name in _SERIES}
        series.append(
            pd.DataFrame(
                {"year": built.years[:-1], **values, "peel": peel, "converged": row["converged"]}
            )
        )
        rows.append(
            {
                "peel": peel,
                "last_year": built.last_year,
                **{n: v[-1] for n, v in values.items()},
                **row,
            }
        )
    table = pd.DataFrame(rows)
    good = table[table["converged"]]
    rho = {
        name: mohns_rho(list(good[name]), list(full[name][good["last_year"]])) for name in _SERIES
    }
    summary = {
        "mohns_rho": rho,
        "peels": {"run": peels, "converged": len(good)},
        "warnings": failures(table, "peels"),
    }
    return Diagnostics(
        summary, {"peels": table, "peel_series": pd.concat(series, ignore_index=True)}
    )


def _a_year_on(peel: Built, whole: Built) -> Problem:
    """The peel, with the catch of its following year."""
    catches, all_catch = peel.problem.catches, conditioned_on_catch(whole).catches.known
    following: Any = np.roll(peel.problem.last_year, 1)[:, None]
    known = following * all_catch + (0.0 if catches.known is None else catches.known)
    repeated = None if catches.repeated is None else catches.repeated * (1 - following)
    return dataclasses.replace(
        peel.problem, catches=dataclasses.replace(catches, known=known, repeated=repeated)
    )


def hindcast(model: Model | Fit, *, peels: int = 5, progress: bool = True) -> Diagnostics:
    """Predict each index one year past each peel, knowing only that year's catch.

    `summary["mase"]` is by survey: below 1, the model beats repeating the last observation.
    Table: `hindcast`.
    """
    fit = as_fit(model)
    whole, rows = fit._built, []
    for built, found_mode in _peels(fit, peels, progress):
        details = evaluate.evaluate(_a_year_on(built, whole), found_mode.x[None])[1]
        row = built.last_year + 1 - whole.years[0]
        for survey in whole.problem.surveys:
            if (index := survey.index) is None:
                continue
            seen, observed = np.asarray(index.data.mask) > 0, np.exp(index.data.log_observed)
            period = np.asarray(index.periods)[np.argmax(index.periods[:, row, 0]), :row, 0] > 0
            predicted = np.exp(details.lognormals[f"surveys.{survey.name}.index"][0][row])
            for column in np.flatnonzero(seen[row]):
                # With no earlier value under the same q there is nothing to predict from.
                for before in np.flatnonzero(seen[:row, column] & period)[-1:]:
                    age = whole.settings.ages[0] + column if index.ages is None else np.nan
                    values = (observed[row, column], predicted[column], observed[before, column])
                    rows.append((survey.name, whole.years[row], age, *values, found_mode.converged))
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
