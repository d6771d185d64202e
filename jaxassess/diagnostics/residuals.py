"""Residuals at the mode, their tests, and Francis's weights."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import comb

from jaxassess.diagnostics.one_step import state_residuals
from jaxassess.diagnostics.result import Diagnostics
from jaxassess.errors import InputError
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.model.assessment import Model
from jaxassess.model.data.base import Cells, DataSet
from jaxassess.tables.table import Floats

_STATES_ABSORB = (
    "In a state-space model the states take up part of each sample's error, so Francis's weights "
    "are too high. Estimate the weight instead, with a Dirichlet-multinomial."
)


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


def _cells(
    fit: Fit, data: DataSet, random: np.random.Generator | None, one_step: Floats | None
) -> pd.DataFrame:
    years, columns = np.nonzero(data.table_mask)
    labels = {"data": data.name, "year": fit.model.years[0] + years}
    labels |= {name: each[columns] for name, each in data.labels(fit.model.ages[0]).items()}
    found = data.cells(solution_of(fit).details.predictions[data.name], random)._asdict()
    if one_step is not None:
        found["quantile_residual"] = one_step
    values = {
        name: np.broadcast_to(each, data.mask.shape)[data.mask > 0] for name, each in found.items()
    }
    return pd.DataFrame(labels | values)


def label_columns(table: pd.DataFrame) -> list[str]:
    """Those that say what a row is of. Only some models have the last three."""
    return ["data", "year", "age", *(n for n in ("length", "sex", "sample") if n in table)]


def bin_name(table: pd.DataFrame) -> str:
    """What the columns of one data set are by."""
    return "length" if "length" in table and table["age"].isna().all() else "age"


def cells(
    fit: Fit, random: np.random.Generator | None = None, one_step: dict[str, Floats] | None = None
) -> pd.DataFrame:
    """A row for each observation that has a likelihood; with `random`, its quantile residual."""
    parts = [
        _cells(fit, data, random, (one_step or {}).get(data.name))
        for data in solution_of(fit).problem.data
    ]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return table.reindex(columns=[*label_columns(table), *Cells._fields])


def mean_ages(table: pd.DataFrame) -> pd.DataFrame:
    """By year, for one composition, or its mean lengths. A year's samples count by their sizes.

    The residual is standardised where there is a sample size.
    """
    ages = table[bin_name(table)]
    samples = [table[name].fillna(0) for name in ("year", "sample") if name in table]
    moments = {
        "observed": table["observed"] * ages,
        "predicted": table["predicted"] * ages,
        "variance": table["predicted"] * ages**2,
    }
    means = pd.DataFrame(moments).groupby(samples).sum()
    sizes = table["sample_size"].groupby(samples).first()
    shares = sizes.fillna(1.0) / sizes.fillna(1.0).groupby("year").transform("sum")
    means["variance"] = shares * (means["variance"] - means["predicted"] ** 2) / sizes
    by_year = means.mul(shares, axis=0).groupby("year").sum(min_count=1)
    gaps = by_year["observed"] - by_year["predicted"]
    sd = np.sqrt(by_year.pop("variance"))
    return by_year.assign(residual=gaps / sd).reset_index()


def _francis_weight(data: DataSet, table: pd.DataFrame) -> float:
    """The `likelihood_weight` at which the residuals of mean age would have a variance of 1."""
    scatter = mean_ages(table)["residual"].var()
    return float(data.precision / scatter) if scatter > 0 else np.nan


def _tests(name: str, data: DataSet | None, table: pd.DataFrame) -> dict[str, Any]:
    """`data` is None where only the independent residuals mean anything."""
    from scipy import stats  # slow to import, and the report's plots do without it

    independent = table.get("quantile_residual", table["residual"])
    if independent.isna().all() and data is None:  # a catch that a free F follows tests nothing
        return {"data": name, "count": len(table)}
    if independent.isna().all():
        independent = table["residual"]
    plain, normal = independent if data is None else table["residual"], independent.dropna()
    rms = float(np.sqrt((plain**2).mean()))
    row: dict[str, Any] = {"data": name, "count": len(table), "rms": rms}
    in_order = plain.groupby(table["year"]).mean().dropna()
    if data is not None and data.is_composition:
        means = mean_ages(table)
        in_order = means["observed"] - means["predicted"]
        row["francis_weight"] = _francis_weight(data, table)
    row["normality_p"] = float(stats.kstest(normal, "norm").pvalue) if len(normal) else np.nan
    return row | {"runs_p": runs_test(in_order.to_numpy())}


def residuals(model: Model | Fit, *, seed: int = 1) -> Diagnostics:
    """Standardised and quantile residuals, with tests of their order and their normality.

    Tables: `residual_tests`, with Francis's weight for each set of ages, and `residuals`.
    `seed` drives the randomisation that quantile residuals of counts need. For a state-space model
    the quantile residuals of catches and indices are one step ahead, and `process_residuals` has
    those of recruitment, survival and F.
    """
    fit, random = as_fit(model), np.random.default_rng(seed)
    one_step, processes = (
        ({}, None) if solution_of(fit).states is None else state_residuals(fit, random)
    )
    table, data = cells(fit, random, one_step), solution_of(fit).problem.data_sets
    tables = {"residuals": table} | ({} if processes is None else {"process_residuals": processes})
    rows = [
        _tests(str(name), None if name in one_step else data.get(str(name)), own)
        for each in tables.values()
        for name, own in each.groupby("data", sort=False)
    ]
    tests = pd.DataFrame(
        rows, columns=["data", "count", "rms", "runs_p", "normality_p", "francis_weight"]
    )
    is_doubtful = processes is not None and tests["francis_weight"].notna().any()
    summary = {"warnings": [_STATES_ABSORB]} if is_doubtful else {}
    return Diagnostics(summary, {"residual_tests": tests, **tables})


def reweight(model: Model | Fit, *, rounds: int = 10) -> Fit:
    """The fit in which each multinomial has Francis's (2011) weight, refitting until they settle.

    The weights are each `ages.likelihood_weight` of the returned fit's `model`.
    """
    fit = as_fit(model)
    keys = [
        key
        for key, data in solution_of(fit).problem.data_sets.items()
        if getattr(data, "takes_francis_weight", False)
    ]
    if not keys:
        raise InputError(f"{fit.model.name}: has no multinomial ages or lengths to reweight")
    if solution_of(fit).states is not None:
        warnings.warn(_STATES_ABSORB, stacklevel=2)
    for _ in range(rounds):
        table, data = cells(fit), solution_of(fit).problem.data_sets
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
