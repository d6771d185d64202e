"""The 30,000 fits of Conn, Williams and Shertzer (2010). The study resumes from benchmarks/work."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxassess as ja
from benchmarks.conn_design import HISTORIES, design, scenario
from benchmarks.pages import DOCS, table
from benchmarks.twin import WORK
from jaxassess.plots.style import line
from jaxassess.simulation.calibration import AT_BOUND

_KINDS = ("steepness", "steepness_external")
_INPUTS = {
    "h": "true steepness",
    "m": "M",
    "years": "years",
    "aged": "fish aged",
    "sigma_r": "recruitment sd",
    "sigma_i": "index sd",
}


def _error(runs: pd.DataFrame, name: str, truth: str | None = None) -> float:
    return float((runs[name] / runs[truth or f"{name}_true"] - 1).abs().median())


def _row(label: str, runs: pd.DataFrame) -> list[object]:
    good = runs[runs["converged"]]
    at_bound = [f"{np.mean(good[kind] > AT_BOUND):.1%}" for kind in _KINDS]
    return [
        label,
        f"{len(good):,} of {len(runs):,}",
        *at_bound,
        *(_error(good, kind, "h") for kind in _KINDS),
        _error(good, "msy"),
        _error(good, "fmsy"),
    ]


_HEADER = [
    "",
    "converged",
    "internal at the bound",
    "external at the bound",
    "internal error",
    "external error",
    "MSY error",
    "Fmsy error",
]


def _picture(runs: pd.DataFrame) -> None:
    """The paper's Figs. 2 to 4, by binning rather than by its smoothers."""
    figure = Figure(figsize=(13, 7), layout="constrained")
    top, middle, bottom = figure.subplots(3, 6, sharey="row")
    runs = runs.assign(bound=runs["steepness_external"] > AT_BOUND)
    runs["squared"] = ((runs["steepness_external"] - runs["h"]) ** 2).mask(runs["bound"])
    for ax, (span, own) in zip(
        top, runs.groupby(pd.cut(runs["h"], 6, precision=2), observed=True), strict=True
    ):
        ax.hist(own["steepness_external"], np.linspace(0.2, 1, 33), color="grey")
        ax.set(title=f"true: {span.left}–{span.right}", xlabel="external estimate")
    for above, below, (name, label) in zip(middle, bottom, _INPUTS.items(), strict=True):
        for history, own in runs.groupby("history"):
            means = own.groupby(pd.qcut(own[name], 6), observed=True)[
                [name, "bound", "squared"]
            ].mean()
            above.plot(means[name], means["bound"], label=HISTORIES[history], **line(history - 1))
            below.plot(means[name], np.sqrt(means["squared"]), **line(history - 1))
        above.set_ylim(0, 0.8)
        below.set(xlabel=label, ylim=(0, 0.4))
    for ax, label in (
        (top[0], "fits"),
        (middle[0], "share at the bound"),
        (bottom[0], "RMS error below the bound"),
    ):
        ax.set_ylabel(label)
    figure.legend(*middle[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(DOCS / "conn.png", dpi=80)


def tables() -> dict[str, str]:
    runs = ja.study(scenario, design(), replicates=3, pad=True, folder=WORK / "conn")
    _picture(runs[runs["converged"]])
    rows = [["published", "", "56.5%", "36.9%", 0.227, 0.193, "", ""], _row("ours", runs)]
    below = [_error(runs[runs["converged"] & (runs[k] <= AT_BOUND)], k, "h") for k in _KINDS]
    rows.append(["ours, leaving out estimates at the bound", "", "", "", *below, "", ""])
    rows += [_row(f"ours, {HISTORIES[history]}", own) for history, own in runs.groupby("history")]
    return {"conn": table(_HEADER, rows)}


def gap() -> dict[str, str]:
    """The estimator's starting state, which the paper does not describe, on one size of stock."""
    points = design().query("24 < years <= 36 and m > 0.327")[:400]
    variants = {
        "as above": {},
        "first year's numbers estimated at each age": {"initial.sd": 0.5**0.5},
        "a bias correction in the estimator": {"recruitment.bias_correction": True},
    }
    rows = []
    for label, changes in variants.items():
        rows.append(_row(label, ja.study(partial(scenario, **changes), points, pad=True)))
    return {"conn-gap": table(_HEADER, rows)}
