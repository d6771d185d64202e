"""Residuals at the mode, their tests, and Francis's weights."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import comb

from jaxassess.diagnostics.result import Diagnostics
from jaxassess.errors import InputError
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit
from jaxassess.model.assessment import Model
from jaxassess.model.data.base import Cells, DataSet
from jaxassess.tables.table import Floats


def runs_test(values: Floats) -> float:
    """The exact chance of this few runs of one sign, were the order random (Wald and Wolfowitz)."""
    signs = values[values != 0] > 0
    plus, minus = int(signs.sum()), int((~signs).sum())
    if not plus or not minus:
        return np.nan
    runs = np.arange(2, 2 + np.sum(signs[1:] != signs[:-1]))
    short, long = runs // 2 - 1, (runs + 1) // 2 - 1
    ways = comb(plus - 1, short) * comb(minus - 1, long) + comb(plus - 1, long) * comb(
        minus - 1, short
    )
    return float(ways.sum() / comb(plus + minus, plus))


def _cells(fit: Fit, data: DataSet, random: np.random.Generator | None) -> pd.DataFrame:
    rows, ages = np.nonzero(data.mask)
    labels = {
        "data": data.name,
        "year": fit.model.years[0] + rows,
        "age": fit.model.ages[0] + ages if data.mask.shape[1] > 1 else np.nan,
    }
    found = data.cells(fit._details.predictions[data.name], random)._asdict()
    values = {
        name: np.broadcast_to(each, data.mask.shape)[rows, ages] for name, each in found.items()
    }
    return pd.DataFrame(labels | values)


def cells(fit: Fit, random: np.random.Generator | None = None) -> pd.DataFrame:
    """A row for each observation that has a likelihood; with `random`, its quantile residual."""
    parts = [_cells(fit, data, random) for data in fit._setup.problem.data]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return table.reindex(columns=["data", "year", "age", *Cells._fields])


def mean_ages(table: pd.DataFrame) -> pd.DataFrame:
    """By year, for one composition; the residual is standardised where there is a sample size."""
    ages = table["age"]
    moments = {
        "observed": table["observed"] * ages,
        "predicted": table["predicted"] * ages,
        "square": table["predicted"] * ages**2,
    }
    by_year = pd.DataFrame(moments).groupby(table["year"]).sum()
    variance = (by_year.pop("square") - by_year["predicted"] ** 2) / table.groupby("year")[
        "sample_size"
    ].first()
    return by_year.assign(
        residual=(by_year["observed"] - by_year["predicted"]) / np.sqrt(variance)
    ).reset_index()


def _francis_weight(data: DataSet, table: pd.DataFrame) -> float:
    """The `likelihood_weight` at which the residuals of mean age would have a variance of 1."""
    scatter = mean_ages(table)["residual"].var()
    return float(data.precision / scatter) if scatter > 0 else np.nan


def _tests(data: DataSet, table: pd.DataFrame) -> dict[str, Any]:
    row: dict[str, Any] = {
        "data": data.name,
        "count": len(table),
        "rms": float(np.sqrt(np.mean(table["residual"] ** 2))),
    }
    normal, in_order = table["residual"], table.groupby("year")["residual"].mean()
    if table["quantile_residual"].notna().any():
        normal = table["quantile_residual"].dropna()
    if data.is_composition:
        means = mean_ages(table)
        in_order = means["observed"] - means["predicted"]
        row["francis_weight"] = _francis_weight(data, table)
    row["normality_p"] = float(stats.kstest(normal, "norm").pvalue) if len(normal) else np.nan
    return row | {"runs_p": runs_test(in_order.to_numpy())}


def residuals(model: Model | Fit, *, seed: int = 1) -> Diagnostics:
    """Standardised and quantile residuals, with tests of their order and their normality.

    Tables: `residual_tests`, with Francis's weight for each set of ages, and `residuals`.
    `seed` drives the randomisation that quantile residuals of counts need.
    """
    fit = as_fit(model)
    table, data = cells(fit, np.random.default_rng(seed)), fit._setup.problem.data_sets
    rows = [_tests(data[str(name)], own) for name, own in table.groupby("data", sort=False)]
    tests = pd.DataFrame(
        rows, columns=["data", "count", "rms", "runs_p", "normality_p", "francis_weight"]
    )
    return Diagnostics({}, {"residual_tests": tests, "residuals": table})


def reweight(model: Model | Fit, *, rounds: int = 10) -> Fit:
    """The fit in which each multinomial has Francis's (2011) weight, refitting until they settle.

    The weights are each `ages.likelihood_weight` of the returned fit's `model`.
    """
    fit = as_fit(model)
    keys = [
        key
        for key, data in fit._setup.problem.data_sets.items()
        if getattr(data, "takes_francis_weight", False)
    ]
    if not keys:
        raise InputError(f"{fit.model.name}: has no multinomial ages to reweight")
    for _ in range(rounds):
        table, data = cells(fit), fit._setup.problem.data_sets
        found = {key: _francis_weight(data[key], table[table["data"] == key]) for key in keys}
        weights = {key: weight for key, weight in found.items() if weight > 0}
        if all(abs(float(data[key].weight) / weight - 1) < 0.01 for key, weight in weights.items()):
            break
        fit = as_fit(
            fit.model.replace(
                {f"{key}.likelihood_weight": weight for key, weight in weights.items()}
            )
        )
    return fit
