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
from jaxassess.model.compositions import Composition
from jaxassess.model.indices import Lognormal
from jaxassess.tables.table import Floats

_COLUMNS = ["data", "year", "age", "observed", "predicted", "residual"]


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


def _cells(fit: Fit, key: str, mask: Any, **columns: Any) -> pd.DataFrame:
    rows, ages = np.nonzero(mask)
    labels = {
        "data": key,
        "year": fit.model.years[0] + rows,
        "age": fit.model.ages[0] + ages if mask.shape[1] > 1 else np.nan,
    }
    return pd.DataFrame(
        labels
        | {
            name: np.broadcast_to(values, mask.shape)[rows, ages]
            for name, values in columns.items()
        }
    )


def lognormal_cells(fit: Fit, key: str, data: Lognormal) -> pd.DataFrame:
    log_predicted, sd = fit._details.lognormals[key]
    residual = (data.log_observed - log_predicted) / sd
    return _cells(
        fit,
        key,
        data.mask,
        observed=np.exp(data.log_observed),
        predicted=np.exp(log_predicted),
        residual=residual,
        sd=sd,
    )


def _count_quantiles(
    observed: Floats, expected: Floats, size: float, theta: float | None, random: Any
) -> Floats:
    """Each age given the younger ones is binomial, or beta-binomial; the last is then known."""
    total = max(round(size), 1)
    running = np.round(np.cumsum(observed) / observed.sum() * total)
    counts = np.diff(running, prepend=0)[:-1]
    left, rest = total - (running[:-1] - counts), np.cumsum(expected[::-1])[::-1]
    law: Any = stats.binom, (left, np.minimum(expected[:-1] / rest[:-1], 1.0))
    if theta is not None:
        law = (
            stats.betabinom,
            (left.astype(int), theta * size * expected[:-1], theta * size * rest[1:]),
        )
    below, at = law[0].cdf(counts - 1, *law[1]), law[0].pmf(counts, *law[1])
    quantiles = stats.norm.ppf(np.clip(below + random.random(len(counts)) * at, 1e-15, 1 - 1e-15))
    return np.append(np.where(left > 0, quantiles, np.nan), np.nan)


def _logistic_quantiles(gaps: Floats) -> Floats:
    """Each age's standardised log ratio against the mean of the younger ones'."""
    before = np.arange(1, len(gaps))
    return np.append(
        np.nan, (gaps[1:] - np.cumsum(gaps)[:-1] / before) * np.sqrt(before / (before + 1))
    )


def composition_cells(fit: Fit, key: str, data: Composition, random: Any = None) -> pd.DataFrame:
    """With `random`, also the one-step-ahead quantile residuals."""
    mask, expected = np.asarray(data.mask) > 0, fit._details.proportions[key]
    parameter = fit._details.composition_parameters.get(key)
    observed, size = np.asarray(data.observed), np.asarray(data.sample_size)
    logistic = data.likelihood == "multivariate-logistic"
    effective: Any = np.nan
    if logistic:
        gaps = mask * (observed - np.log(expected)) / parameter
        residual = gaps - gaps.sum(axis=1, keepdims=True) / np.maximum(
            mask.sum(axis=1, keepdims=True), 1
        )
        observed = np.exp(observed)
    else:
        effective = size if parameter is None else (1 + parameter * size) / (1 + parameter)
        residual = (observed - expected) * np.sqrt(effective / (expected * (1 - expected) + 1e-300))
    quantile = np.full(mask.shape, np.nan)
    for row in np.flatnonzero(mask.sum(axis=1) > 1) if random is not None else ():
        own = mask[row]
        if logistic:
            quantile[row, own] = _logistic_quantiles(residual[row, own])
        else:
            quantile[row, own] = _count_quantiles(
                observed[row, own], expected[row, own], size[row, 0], parameter, random
            )
    return _cells(
        fit,
        key,
        mask,
        observed=observed,
        predicted=expected,
        residual=residual,
        quantile_residual=quantile,
        sample_size=effective,
    )


def cells(fit: Fit, random: Any = None) -> pd.DataFrame:
    """A row for each observation that has a likelihood."""
    parts = [
        lognormal_cells(fit, key, data)
        if isinstance(data, Lognormal)
        else composition_cells(fit, key, data, random)
        for key, data in fit._built.problem.data_sets.items()
    ]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return table.reindex(columns=[*_COLUMNS, "sd", "quantile_residual", "sample_size"])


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


def _tests(key: str, table: pd.DataFrame) -> dict[str, Any]:
    row: dict[str, Any] = {
        "data": key,
        "count": len(table),
        "rms": float(np.sqrt(np.mean(table["residual"] ** 2))),
    }
    normal, in_order = table["residual"], table.groupby("year")["residual"].mean()
    if key.endswith(".ages"):
        means = mean_ages(table)
        normal, in_order = (
            table["quantile_residual"].dropna(),
            means["observed"] - means["predicted"],
        )
        scatter = means["residual"].var()
        row["francis_weight"] = 1 / scatter if scatter > 0 else np.nan
    row["normality_p"] = float(stats.kstest(normal, "norm").pvalue) if len(normal) else np.nan
    return row | {"runs_p": runs_test(in_order.to_numpy())}


def residuals(model: Model | Fit, *, seed: int = 1) -> Diagnostics:
    """Standardised and quantile residuals, with tests of their order and their normality.

    Tables: `residual_tests`, with Francis's weight for each set of ages, and `residuals`.
    `seed` drives the randomisation that quantile residuals of counts need.
    """
    table = cells(as_fit(model), np.random.default_rng(seed))
    rows = [_tests(str(key), own) for key, own in table.groupby("data", sort=False)]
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
        for key, data in fit._built.problem.data_sets.items()
        if getattr(data, "likelihood", "") == "multinomial"
    ]
    if not keys:
        raise InputError(f"{fit.model.name}: has no multinomial ages to reweight")
    for _ in range(rounds):
        table, data = cells(fit), fit._built.problem.data_sets
        scatter = {key: mean_ages(table[table["data"] == key])["residual"].var() for key in keys}
        weights = {key: float(1 / value) for key, value in scatter.items() if value > 0}
        if all(abs(float(data[key].weight) / weight - 1) < 0.01 for key, weight in weights.items()):
            break
        fit = as_fit(
            fit.model.replace(
                {f"{key}.likelihood_weight": weight for key, weight in weights.items()}
            )
        )
    return fit
