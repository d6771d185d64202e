"""Plots by year and age."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm

from jaxassess.diagnostics.residuals import bin_name, cells
from jaxassess.inference.fit_result import Fit, fit_of
from jaxassess.inference.posterior import Posterior
from jaxassess.model.assessment import settings_of
from jaxassess.plots.style import BLUE, INK, finish, pick, plain, words

PANELS_ACROSS = 6
_PANEL_WIDTH, _PANEL_HEIGHT = 0.86, 0.72  # of the room that each has


def ages_by_year(ax: Axes, result: Fit | Posterior, name: str | None = None) -> Axes:
    """A panel a year of observed (bars) and fitted (line) shares, for any data at age or length.

    Any sexes are added together, as are the lengths at which ages were sampled.
    """
    table = cells(fit_of(result))
    table = table[table.filter(["age", "length"]).notna().any(axis=1)]
    key = pick(name, list(table["data"].unique()), "data at age")
    across = bin_name(table := table[table["data"] == key])
    table = table.groupby(["year", across])[["observed", "predicted"]].sum().reset_index()
    bins = np.unique(table[across])
    count = len(bins)
    bars, lines, width = [], [], _PANEL_WIDTH / count
    for position, (year, own) in enumerate(table.groupby("year")):
        left, bottom = position % PANELS_ACROSS, -(position // PANELS_ACROSS)
        shares = own[["observed", "predicted"]].to_numpy()
        shares = shares / np.maximum(shares.sum(axis=0), 1e-300)
        seen, fitted = bottom + _PANEL_HEIGHT * (shares / max(shares.max(), 1e-300)).T
        edges = left + np.searchsorted(bins, own[across]) * width
        bars += [
            [(x, bottom), (x, top), (x + 0.9 * width, top), (x + 0.9 * width, bottom)]
            for x, top in zip(edges, seen, strict=True)
        ]
        lines.append(np.column_stack([edges + 0.45 * width, fitted]))
        ax.text(left + _PANEL_WIDTH, bottom + 0.74, str(year), ha="right", fontsize=7.5, color=INK)
    ax.add_collection(PolyCollection(bars, facecolors="#c9c9c9", linewidths=0))
    ax.add_collection(LineCollection(lines, colors=BLUE, linewidths=0.9))
    ax.set(xlim=(0, PANELS_ACROSS), ylim=(0.95 - math.ceil(len(lines) / PANELS_ACROSS), 1))
    ax.set_title(plain(f"{words(key)}, {across}s {bins[0]:g} to {bins[-1]:g}"), fontsize="medium")
    ax.set_axis_off()
    return ax


def at_age(ax: Axes, result: Fit | Posterior, name: str = "numbers") -> Axes:
    """The mode's `numbers` or `f` by year and age, as colours."""
    fit, name = fit_of(result), pick(name, ["numbers", "f"], "quantity at age")
    table = fit.numbers_at_age if name == "numbers" else fit.f_at_age
    top = float(table.to_numpy().max()) or 1.0
    least = max(float(table.to_numpy().min()), 1e-4 * top)
    scale = LogNorm(min(least, top / 2), top, clip=True) if name == "numbers" else None
    mesh = ax.pcolormesh(table.index, table.columns, table.T, norm=scale, rasterized=True)
    unit = settings_of(fit.model).units.numbers
    title = "F" if name == "f" else plain("Numbers" + f" ({unit})" * bool(unit))
    assert ax.figure is not None
    ax.figure.colorbar(mesh, ax=ax, label=title)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return finish(ax, "Year", "Age", from_zero=False)
