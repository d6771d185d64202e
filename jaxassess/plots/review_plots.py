"""Plots of diagnostics and simulations. A refit that failed is drawn as failed."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from jaxassess.diagnostics.result import SHOWN
from jaxassess.display import TableSet, cell_words
from jaxassess.errors import InputError
from jaxassess.plots import style
from jaxassess.plots.stock_plots import bubbles
from jaxassess.plots.style import BLUE, GREY, INK, RED, finish, label, pick, plain, words


def _table(result: TableSet, name: str) -> Any:
    if name not in result.tables:
        raise InputError(f"these results have no '{name}' table; run that diagnostic first")
    return result.tables[name]


def _runs(ax: Axes, table: Any, by: str, name: str, legend: str) -> None:
    for position, (run, own) in enumerate(table.groupby(by, sort=False)):
        look: Any = (
            style.line(position - 1) | {"linewidth": 1}
            if position
            else {"color": INK, "linewidth": 2}
        )
        failed = not own["converged"].iloc[0]
        text = plain(legend.format(run) + " (failed)" * failed)
        ax.plot(
            own["year"],
            own[name],
            label=text,
            marker="x" if failed else "o",
            markersize=4,
            markevery=[-1],
            **look,
        )


def peels(ax: Axes, diagnostics: TableSet, name: str = "ssb") -> Axes:
    """`ssb`, `f`, `fbar` or `recruits` in each retrospective peel, over the recent years."""
    table = _table(diagnostics, "peel_series")
    recent = table[table["year"] > table["year"].max() - max(20, 2 * table["peel"].max())]
    _runs(ax, recent, "peel", pick(name, list(diagnostics.summary["mohns_rho"]), "series"), "{}")
    return finish(
        ax,
        "Year",
        f"{label(name)}\nMohn's rho {diagnostics.summary['mohns_rho'][name]:.2f}",
        legend=True,
    )


def hindcasts(ax: Axes, diagnostics: TableSet) -> Axes:
    """Errors of each one-step forecast, the model's against repeating the last observation."""
    for position, (survey, own) in enumerate(
        _table(diagnostics, "hindcast").groupby("survey", sort=False)
    ):
        naive, model = (
            np.abs(np.log(own[by] / own["observed"])) for by in ("previous", "predicted")
        )
        good, colour = own["converged"], style.line(position)["color"]
        ax.plot(
            naive[good],
            model[good],
            "os^vD"[position % 5],
            color=colour,
            markersize=4,
            label=plain(str(survey)),
        )
        ax.plot(
            naive[~good],
            model[~good],
            "x",
            color=colour,
            label="failed peel" if (~good).any() else None,
        )
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1)
    return finish(
        ax, "Log error of repeating the last value", "Log error of the model", legend=True
    )


def jitters(ax: Axes, diagnostics: TableSet) -> Axes:
    """Where each jittered start ended, above the fit's objective."""
    table = _table(diagnostics, "jitters")
    for converged, marker, colour, name in (
        (True, "o", BLUE, "converged"),
        (False, "x", RED, "failed"),
    ):
        if len(own := table[table["converged"] == converged]):
            ax.plot(
                own["start"],
                own["above_fit"].fillna(1e6),
                marker,
                color=colour,
                markersize=4,
                label=name,
            )
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(min(-1, ax.get_ylim()[0]), max(1, ax.get_ylim()[1]))
    return finish(ax, "Start", "Objective above the fit's", from_zero=False, legend=True)


def profile(ax: Axes, diagnostics: TableSet, quantity: str | None = None) -> Axes:
    """A likelihood profile; each component is shown above its own least value."""
    table = _table(diagnostics, "profiles")
    quantity = pick(quantity, list(table["quantity"].unique()), "profile")
    own = table[table["quantity"] == quantity]
    good = own[own["converged"]]
    others = ["quantity", "value", "total", "converged", "objective", "reason", *SHOWN]
    parts = good.drop(columns=others)
    parts = parts - parts.min()
    ax.plot(good["value"], good["total"], color=INK, linewidth=2, label="total")
    for position, name in enumerate(parts.max().loc[lambda most: most > 0.01].nlargest(7).index):
        ax.plot(
            good["value"],
            parts[name],
            linewidth=1,
            label=plain(words(name)),
            **style.line(position),
        )
    if len(failed := own[~own["converged"]]):
        ax.plot(
            failed["value"], np.zeros(len(failed)), "x", color=RED, clip_on=False, label="failed"
        )
    ax.axhline(1.92, color=GREY, linewidth=0.6)
    return finish(ax, label(quantity), "Change in the objective", legend=True)


def comparison(ax: Axes, diagnostics: TableSet, name: str = "ssb") -> Axes:
    """`ssb` or `depletion` in each run of `compare` or `sensitivity`."""
    _runs(
        ax,
        _table(diagnostics, "comparison_series"),
        "run",
        pick(name, ("ssb", "depletion"), "series"),
        "{}",
    )
    return finish(ax, "Year", label(name), legend=True)


def bridge(ax: Axes, diagnostics: TableSet, name: str = "ssb") -> Axes:
    """`ssb` or `depletion` after each step of a `bridge`."""
    table = _table(diagnostics, "bridge_series")
    labels = table["run"].map(lambda text: text if len(text) < 36 else f"{text[:33]}...")
    _runs(ax, table.assign(run=labels), "run", pick(name, ("ssb", "depletion"), "series"), "{}")
    return finish(ax, "Year", label(name), legend=True)


def residual_quantiles(ax: Axes, diagnostics: TableSet) -> Axes:
    """Each data set's residuals against a normal's quantiles; one-step-ahead ones for ages."""
    for position, (key, own) in enumerate(
        _table(diagnostics, "residuals").groupby("data", sort=False)
    ):
        if "process_residuals" in diagnostics.tables and own["quantile_residual"].isna().all():
            continue  # a catch that a free F follows
        values = np.sort(
            own[
                "quantile_residual" if own["quantile_residual"].notna().any() else "residual"
            ].dropna()
        )
        normal = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
        ax.plot(
            normal,
            values,
            "os^vD"[position % 5],
            markersize=2.5,
            color=style.line(position)["color"],
            label=plain(words(key)),
        )
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1)
    return finish(ax, "Normal quantile", "Residual", from_zero=False, legend=True)


def state_residuals(ax: Axes, diagnostics: TableSet, name: str | None = None) -> Axes:
    """A state-space model's one-step-ahead residuals of a data set, or those of a process."""
    processes, data = _table(diagnostics, "process_residuals"), _table(diagnostics, "residuals")
    table = pd.concat([data.assign(residual=data["quantile_residual"]), processes])
    key = pick(name, list(table["data"].unique()), "data set or process")
    own = table[table["data"] == key].dropna(subset="residual")
    if own["age"].nunique() > 1:
        return bubbles(ax, own, key)
    ax.vlines(own["year"], 0, own["residual"], color=GREY, linewidth=1)
    ax.plot(own["year"], own["residual"], "o", color=BLUE, markersize=3)
    ax.axhline(0, color=INK, linewidth=0.6)
    return finish(ax, "Year", plain(f"Residual, {words(key)}"), from_zero=False)


def predictive(ax: Axes, diagnostics: TableSet, name: str | None = None) -> Axes:
    """An index within its 95% posterior predictive intervals; at age, its youngest age."""
    table = _table(diagnostics, "predictive_intervals")
    key = pick(
        name, sorted(table["data"].unique(), key=lambda key: key.endswith(".catch")), "index"
    )
    own = table[table["data"] == key]
    own = own[own["age"].isna() | (own["age"] == own["age"].min())]
    if "sex" in own:
        own = own[own["sex"].isna() | (own["sex"] == own["sex"].iloc[0])]
    ax.vlines(
        own["year"],
        own["lower"],
        own["upper"],
        color=BLUE,
        alpha=0.4,
        linewidth=4,
        label="predicted, 95%",
    )
    ax.plot(own["year"], own["observed"], "o", color=INK, markersize=4, label="observed")
    label = ", ".join([words(key), *cell_words(own.iloc[0].to_dict())])
    return finish(ax, "Year", plain(label), legend=True)


def production(ax: Axes, diagnostics: TableSet) -> Axes:
    """Spawning biomass in the fit and in its production model."""
    table, failed = (
        _table(diagnostics, "production_series"),
        not diagnostics.summary["production_check"]["converged"],
    )
    ax.plot(table["year"], table["ssb"], color=INK, label="the fit")
    ax.plot(
        table["year"],
        table["production_ssb"],
        color=BLUE,
        linestyle="--",
        label="production model" + " (failed)" * failed,
    )
    return finish(ax, "Year", label("ssb"), legend=True)


def influence(ax: Axes, diagnostics: TableSet) -> Axes:
    """The ten data points that move next year's catch most."""
    table = _table(diagnostics, "influence_top")
    names = [
        plain(", ".join([f"{words(row['data'])} {row['year']}", *cell_words(row)]))
        for row in table.to_dict("records")
    ]
    ax.barh(
        range(len(table)),
        100 * table["abc_pull"],
        color=[BLUE if pull > 0 else RED for pull in table["abc_pull"]],
    )
    ax.set_yticks(range(len(table)), names, fontsize="small")
    ax.invert_yaxis()
    ax.axvline(0, color=INK, linewidth=0.6)
    return finish(ax, "Pull on the ABC (%)", "", from_zero=False)


def _self_test_rows(result: TableSet) -> Any:
    table = _table(result, "performance")
    return table[table["coverage"].notna() & (table["quantity"] != "kappa")].head(16)


def self_test_errors(ax: Axes, result: TableSet) -> Axes:
    """Relative errors over the replicates that converged: median, 50% and 90% ranges."""
    table, names = _table(result, "replicates"), _self_test_rows(result)["quantity"]
    good = table[table["converged"]]
    for position, name in enumerate(names):
        errors = (
            (100 * (good[name] / good[f"{name}_true"] - 1))
            .quantile([0.05, 0.25, 0.5, 0.75, 0.95])
            .to_numpy()
        )
        ax.hlines([position] * 2, errors[:2], errors[:2:-1], color=BLUE, linewidth=[1, 5])
        ax.plot(errors[2], position, "|", color=INK, markersize=9)
    ax.set_yticks(range(len(names)), [label(name) for name in names], fontsize="x-small")
    ax.invert_yaxis()
    ax.axvline(0, color=GREY, linewidth=0.6)
    return finish(ax, "Error (%)", "", from_zero=False)


def self_test_coverage(ax: Axes, result: TableSet) -> Axes:
    """How often each 95% interval held the truth, with the range that chance allows."""
    from scipy import stats  # slow to import

    table, count = _self_test_rows(result), max(result.summary["converged"], 1)
    ax.axvspan(
        *(100 * np.array(stats.binom.interval(0.95, count, 0.95)) / count),
        color=GREY,
        alpha=0.25,
        linewidth=0,
    )
    ax.plot(100 * table["coverage"], range(len(table)), "o", color=BLUE, markersize=4)
    ax.set_yticks(
        range(len(table)), [label(name) for name in table["quantity"]], fontsize="x-small"
    )
    ax.invert_yaxis()
    return finish(ax, "Coverage (%)", "", from_zero=False)
