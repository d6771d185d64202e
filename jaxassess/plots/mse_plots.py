"""Plots of a management strategy evaluation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from jaxassess.closed_loop.result import Evaluation
from jaxassess.closed_loop.settings import BASE
from jaxassess.plots import style
from jaxassess.plots.style import INK, finish, label, pick, plain

METRICS = {
    "mean_catch": "Mean catch",
    "catch_variation": "Change in catch from year to year",
    "mean_depletion": "Mean depletion",
    "risk3": "Highest yearly risk",
}
_MARKERS = "osD^vP*X"
_QUADRANTS = {
    "kobe_green": ("large, light F", style.GREEN),
    "kobe_yellow": ("small, light F", style.YELLOW),
    "kobe_orange": ("large, heavy F", style.ORANGE),
    "kobe_red": ("small, heavy F", style.RED),
}


def _rows(found: Evaluation, table: str, **wanted: str) -> Any:
    rows = found.tables[table]
    for column, value in wanted.items():
        rows = rows[rows[column] == pick(value, list(rows[column].unique()), column)]
    return rows


def _title(found: Evaluation, name: str) -> str:
    unit = found.summary["settings"]["units"] * name.endswith(("catch", "ssb"))
    return plain(METRICS.get(name, label(name)) + f" ({unit})" * bool(unit))


def trade_off(
    ax: Axes,
    found: Evaluation,
    x: str = "risk3",
    y: str = "mean_catch",
    period: str = "all",
    scenario: str = BASE,
) -> Axes:
    """Two metrics for each procedure, with bars of two Monte Carlo errors."""
    both = (_rows(found, "performance", period=period, scenario=scenario, metric=m) for m in (x, y))
    for at, (across, up) in enumerate(zip(*(each.itertuples() for each in both), strict=True)):
        look = {"marker": _MARKERS[at % len(_MARKERS)], "color": style.line(at)["color"]}
        errors = np.nan_to_num([2 * up.error, 2 * across.error])
        ax.errorbar(across.value, up.value, *errors, linewidth=0.8, color=look["color"])
        ax.plot(
            across.value,
            up.value,
            linestyle="",
            label=plain(across.procedure),
            clip_on=False,
            **look,
        )
    ax.set_xlim(left=0)
    ax.set_ylim(top=1.1 * ax.get_ylim()[1])
    finish(ax, _title(found, x), _title(found, y), legend=True)
    if x.startswith(("risk", "kobe", "catch_", "closures")):
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def trajectories(ax: Axes, found: Evaluation, name: str = "ssb", scenario: str = BASE) -> Axes:
    """Each procedure's median by year, and its 90% interval."""
    rows = _rows(found, "trajectories", scenario=scenario, quantity=name)
    for at, (procedure, own) in enumerate(rows.groupby("procedure", sort=False)):
        look = style.line(at)
        ax.fill_between(
            own["year"], own["p05"], own["p95"], color=look["color"], alpha=0.1, linewidth=0
        )
        ax.plot(own["year"], own["p50"], label=plain(procedure), **look)
    if name == (given := found.summary["settings"])["risk_of"]:
        ax.axhline(given["risk_under"], color=INK, linewidth=0.8, label="limit")
    return finish(ax, "Year", _title(found, name), legend=True)


def kobe_shares(ax: Axes, found: Evaluation, period: str = "all", scenario: str = BASE) -> Axes:
    """The share of runs and years in each quadrant of the Kobe plot, for each procedure."""
    _rows(found, "performance", period=period, scenario=scenario)
    table, left = found.choices(period, scenario), 0.0
    for metric, (name, colour) in _QUADRANTS.items():
        ax.barh(range(len(table)), table[metric], left=left, color=colour, label=name)
        left = left + table[metric].to_numpy()
    ax.set_yticks(range(len(table)), map(plain, table.index))
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    finish(ax, "Share of years, against MSY or its proxy", "", from_zero=False)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax
