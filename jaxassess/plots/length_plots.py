"""Plots of growth, and of what goes by length or by sex."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.posterior import Posterior
from jaxassess.model.assessment import settings_of
from jaxassess.plots import style
from jaxassess.plots.style import band, finish, plain, words
from jaxassess.tables.table import SEXES, Floats

_COLOURS = dict(zip(SEXES, (style.RED, style.BLUE, style.INK), strict=True))


def curves_by_sex(ax: Axes, x: Any, curves: Floats, name: str, position: int) -> None:
    """[year, sex, x]. The last year's are drawn in full; the males' with dots if they differ."""
    look, differ = style.line(position), not np.allclose(curves[:, 0], curves[:, -1])
    for sex in range(1 + differ):
        ax.plot(
            x, np.unique(curves[:, sex], axis=0).T, color=look["color"], linewidth=0.5, alpha=0.25
        )
        label, marker = plain(name + f", {SEXES[sex]}" * differ), "." if sex else ""
        ax.plot(x, curves[-1, sex], label=label, marker=marker, markersize=4, **look)


def _by_length(fit: Fit) -> dict[str, Floats]:
    if not (found := solution_of(fit).details.by_length):
        raise InputError("there is no growth to plot; it needs [biology.growth]")
    return {name: np.asarray(each) for name, each in found.items()}


def growth(ax: Axes, result: Fit | Posterior) -> Axes:
    """The mode's mean length at the start of each age, and the range of 95% of the fish."""
    fit = fit_of(result)
    means, sds = _by_length(fit)["length"]
    for sex, mean, sd in zip(SEXES[:2] if len(means) > 1 else SEXES[2:], means, sds, strict=True):
        name = sex if len(means) > 1 else "mean, 95% of fish"
        band(ax, fit.model.ages, mean, mean - 1.96 * sd, mean + 1.96 * sd, name, _COLOURS[sex])
    return finish(ax, "Age", "Length", legend=True)


def length_selectivity(ax: Axes, result: Fit | Posterior) -> Axes:
    """Selectivity and retention by length in the last year; earlier ones are faint."""
    fit = fit_of(result)
    curves = {key: each for key, each in _by_length(fit).items() if key != "length"}
    given = settings_of(fit.model).biology.growth
    assert given is not None
    for position, (key, own) in enumerate(curves.items()):
        name = words(key.removesuffix(".selectivity"))
        curves_by_sex(ax, given.midpoints, own[: len(fit.model.years)], name, position)
    return finish(ax, "Length", "Share selected, or kept", legend=True)


def size_at_age(ax: Axes, table: Any, key: str) -> Axes:
    """From a table of residuals: each year's means, and the mean of the fitted ones."""
    for sex, own in table.assign(sex=table.get("sex")).fillna({"sex": SEXES[2]}).groupby("sex"):
        fitted, colour = own.groupby("age")["predicted"].mean(), _COLOURS[sex]
        ax.plot(own["age"], own["observed"], ".", color=colour, markersize=4, alpha=0.6)
        ax.plot(fitted.index, fitted, color=colour, label="fitted" if sex == SEXES[2] else sex)
    return finish(ax, "Age", plain(words(key)), legend=True)
