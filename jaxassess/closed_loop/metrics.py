"""How each procedure did, with Monte Carlo errors from resampling the runs."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from jaxassess.closed_loop.loop import ESTIMATED
from jaxassess.tables.table import Floats

Runs = Mapping[str, Floats]  # each is [run, year]
_RESAMPLES = 200
_CLOSED = 0.01  # of the mean catch on record
_SHOWN = ("catch", "ssb", "depletion", "f", "fbar", "recruits", "f_over_fmsy", "ssb_over_ssb_msy")
FEW_WITHOUT_MSY = 0.05  # of years; past that, Kobe shares of the rest would mislead
_PERCENTILES = (5, 25, 50, 75, 95)


def _means(runs: Runs, usual_catch: float) -> dict[str, Floats]:
    """[run, year] values whose mean is a metric."""
    large, light = runs["ssb_over_ssb_msy"] >= 1 - 1e-9, runs["f_over_fmsy"] <= 1 + 1e-9
    has_msy = ~np.isnan(runs["ssb_over_ssb_msy"])
    counted = has_msy / has_msy.mean() if has_msy.mean() >= 1 - FEW_WITHOUT_MSY else np.nan
    found: dict[str, Any] = {
        "mean_catch": runs["catch"],
        "mean_depletion": runs["depletion"],
        "risk1": runs["below"],
        "risk2": runs["below"].max(axis=1, keepdims=True),
        "kobe_green": counted * (large & light),
        "kobe_yellow": counted * (~large & light),
        "kobe_orange": counted * (large & ~light),
        "kobe_red": counted * (~large & ~light),
        "closures": runs["advised_catch"] < _CLOSED * usual_catch,
        "catch_not_taken": runs["shortfall"] > 0,
    }
    return found | ({"mean_landings": runs["landings"]} if "landings" in runs else {})


def _weighted_median(values: Floats) -> Callable[[Floats], Floats]:
    """The median of [run, year] values under each [resample, run] set of counts, without NaN."""
    known = np.flatnonzero(~np.isnan(values.ravel()))
    order = known[np.argsort(values.ravel()[known])]
    ranked, run = values.ravel()[order], order // values.shape[1]

    def median(counts: Floats) -> float:
        below = np.cumsum(counts[run])
        if not len(below) or not below[-1]:
            return np.nan
        return ranked[
            [np.searchsorted(below, below[-1] / 2, side) for side in ("left", "right")]
        ].mean()  # type: ignore[call-overload]

    return lambda counts: np.array([median(each) for each in counts])


def _metrics(runs: Runs, usual_catch: float, counts: Floats) -> Iterator[tuple[str, Floats]]:
    """Each for every row of `counts`, which says how often each run is drawn."""
    weights = counts / counts.sum(axis=1, keepdims=True)
    for name, values in _means(runs, usual_catch).items():
        yield name, weights @ np.mean(values, axis=1)
    yield "risk3", np.max(weights @ runs["below"], axis=1)
    totals = runs["catch"].sum(axis=1)
    variation = np.abs(runs["change"]).sum(axis=1) / np.where(totals > 0, totals, np.inf)
    yield "catch_variation", weights @ variation
    medians = {"median_catch": runs["catch"], "median_ssb": runs["ssb"]}
    for name in ESTIMATED:
        true = np.where(runs[name] > 0, runs[name], np.nan)
        medians[f"{name}_bias"] = runs[f"estimated_{name}"] / true - 1
        medians.setdefault("ssb_error", np.abs(medians["ssb_bias"]))
    for name, values in medians.items():
        yield name, _weighted_median(values)(counts)


def performance(runs: Runs, periods: Mapping[str, range], past_catches: Floats) -> pd.DataFrame:
    """A row for each period and metric. `runs` also has `below`: whether SSB is under the limit."""
    count, first = len(runs["catch"]), next(iter(periods.values()))[0]
    drawn = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    counts, rows = np.vstack([np.ones(count), drawn]), []
    runs = {**runs, "change": np.diff(runs["catch"], axis=1, prepend=past_catches[-1])}
    for period, years in periods.items():
        own = {
            name: each[:, years[0] - first : years[-1] - first + 1] for name, each in runs.items()
        }
        for metric, values in _metrics(own, float(past_catches.mean()), counts):
            known = values[1:][~np.isnan(values[1:])]
            error = known.std() if count > 1 and len(known) else np.nan
            rows.append((period, years[0], years[-1], metric, values[0], error))
    return pd.DataFrame(rows, columns=["period", "first", "last", "metric", "value", "error"])


def trajectories(runs: Runs, years: range) -> pd.DataFrame:
    """Percentiles over the runs, by quantity and year."""
    parts = []
    for name in (name for name in _SHOWN if name in runs):
        levels = np.percentile(runs[name], _PERCENTILES, axis=0)
        columns: dict[str, Any] = {
            f"p{p:02d}": v for p, v in zip(_PERCENTILES, levels, strict=True)
        }
        parts.append(pd.DataFrame({"quantity": name, "year": years, **columns}))
    return pd.concat(parts, ignore_index=True)


class ProcedureFigures(TypedDict):
    """How one procedure did over all the years. Final figures are medians."""

    mean_catch: float
    risk1: float
    risk2: float
    risk3: float
    final_catch: float
    final_ssb: float
    failed_fits: int
    fits: int
    scenarios: NotRequired[dict[str, "ProcedureFigures"]]  # beside the base one's


def headline(runs: Runs, table: pd.DataFrame, fits: int) -> ProcedureFigures:
    whole = table[table["period"] == "all"].set_index("metric")["value"]
    return ProcedureFigures(
        mean_catch=float(whole["mean_catch"]),
        risk1=float(whole["risk1"]),
        risk2=float(whole["risk2"]),
        risk3=float(whole["risk3"]),
        final_catch=float(np.median(runs["catch"][:, -1])),
        final_ssb=float(np.median(runs["ssb"][:, -1])),
        failed_fits=int(runs["failed"].sum()),
        fits=fits * len(runs["failed"]),
    )
