"""Plots of the stock and of the fit to the data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxassess.advice.basis import msy_doubt
from jaxassess.diagnostics.residuals import bin_name, cells, mean_ages
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.posterior import Posterior
from jaxassess.model.data.settings import unnumbered
from jaxassess.model.quantities import series_names
from jaxassess.plots import style
from jaxassess.plots.length_plots import curves_by_sex, size_at_age
from jaxassess.plots.style import BLUE, GREY, INK, ORANGE, band, finish, label, pick, plain, words
from jaxassess.simulation.stock_recruit import pairs

Result = Fit | Posterior


def data_overview(ax: Axes, result: Result) -> Axes:
    """Which years have which data. The area of a catch's circle follows the catch."""
    fit = fit_of(result)
    setup = solution_of(fit).setup
    rows = {data.name: 0.4 * np.max(data.table_mask, axis=1) for data in setup.problem.data}
    for name, series in setup.data.series.items():
        if name.endswith(".catch"):
            rows[name] = np.nansum(series.values, axis=1)
    for position, (key, sizes) in enumerate(sorted(rows.items())):
        area = 45 * sizes / (sizes.max() or 1 if key.endswith(".catch") else 1)
        colour = {"catch": INK, "index": BLUE, "ages": ORANGE, "lengths": style.RED}.get(
            unnumbered(key).replace("_", ".").rpartition(".")[2], style.GREEN
        )
        ax.scatter(
            solution_of(fit).setup.years, np.full(len(sizes), position), area, colour, linewidths=0
        )
    ax.set_yticks(range(len(rows)), [plain(words(key)) for key in sorted(rows)], fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return finish(ax, "Year", "", from_zero=False)


def _others_beside(ax: Axes, fit: Fit) -> None:
    """The SSB of each area, and of any previous assessment."""
    solution = solution_of(fit)
    for name in solution.problem.area_series:
        area = plain(name.removeprefix("ssb_in_"))
        ax.plot(
            solution.series["year"], solution.series[name], linewidth=1, label=f"in area {area}"
        )
    if (previous := solution.setup.settings.previous) is not None:
        ax.plot(
            previous.ssb.years or (),
            previous.ssb.values[:, 0],
            color=ORANGE,
            linestyle="--",
            label=plain(previous.name),
        )


def series(ax: Axes, result: Result, name: str = "ssb") -> Axes:
    """`ssb`, `biomass`, `depletion`, `recruits`, `f`, `fbar` or `catch`, with its 95% interval."""
    fit = fit_of(result)
    name = pick(name, series_names(solution_of(fit).problem), "series")
    columns = solution_of(fit).series
    if isinstance(result, Posterior):
        draws = result.draws[name].to_numpy().reshape(-1, len(columns["year"]))
        median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
        band(ax, columns["year"], median, lower, upper, "median, 95%")
        ax.plot(columns["year"], columns[name], color=INK, linestyle=":", linewidth=1, label="mode")
    else:
        band(
            ax,
            columns["year"],
            columns[name],
            columns[f"{name}_lower"],
            columns[f"{name}_upper"],
            "mode, 95%",
        )
    _others_beside(ax, fit) if name == "ssb" else None
    levels = {key: each[0] for key, each in result.estimates.items()}
    at_msy = {
        "ssb": levels["ssb_msy"],
        "depletion": levels["ssb_msy"] / levels["ssb0"],
        "f": levels["fmsy"],
        "catch": levels["msy"],
    }
    if name in at_msy and msy_doubt(result) is None:
        ax.axhline(at_msy[name], color=style.RED, linestyle="--", linewidth=1, label="at MSY")
    return finish(ax, "Year", label(name, result), legend=True)


def _cells(result: Result, name: str | None, ages: bool) -> tuple[str, Any]:
    """With `ages`, of a composition: of ages or of lengths."""
    table, data = cells(fit_of(result)), solution_of(result).problem.data_sets
    known = [key for key in table["data"].unique() if data[key].is_composition == ages]
    key = pick(
        name,
        sorted(known, key=lambda key: key.endswith(".catch")),
        "set of ages" if ages else "index",
    )
    return key, table[table["data"] == key]


def index_fit(ax: Axes, result: Result, name: str | None = None) -> Axes:
    """An index, or a catch with error, and the mode's prediction. One at age is shown by age."""
    key, table = _cells(result, name, ages=False)
    data = solution_of(result).problem.data_sets[key]
    if "size_at_age" in key.rpartition(".")[2]:
        return size_at_age(ax, table, key)
    if table["age"].notna().any():
        for position, (age, own) in enumerate(table.groupby("age")):
            ax.plot(
                own["year"], own["predicted"], linewidth=1, label=f"{age:g}", **style.line(position)
            )
            ax.plot(
                own["year"], own["observed"], ".", markersize=3, color=style.line(position)["color"]
            )
        ax.set_yscale("log" if (table["observed"] > 0).all() else "linear")
        return finish(ax, "Year", plain(f"{words(key)}, by age"), from_zero=False, legend=True)
    fit, first = fit_of(result), result.model.years[0]
    observed, reach = table["observed"], 1.96 * table["sd"]
    is_logged = getattr(data, "is_log", not key.startswith("extra_data."))
    if not is_logged:
        ends, years, predicted = (
            (observed - reach, observed + reach),
            table["year"],
            table["predicted"],
        )
    else:
        ends = (observed / np.exp(reach), observed * np.exp(reach))
        years = np.arange(table["year"].min(), table["year"].max() + 1)
        predicted = np.exp(solution_of(fit).details.predictions[key].centre[years - first, 0])
    ax.vlines(table["year"], *ends, color=GREY, linewidth=1)
    ax.plot(table["year"], observed, "o", color=INK, markersize=4, label="observed, 95%")
    ax.plot(years, predicted, color=BLUE, label="fitted")
    return finish(ax, "Year", plain(words(key)), from_zero=observed.min() >= 0, legend=True)


def age_fit(ax: Axes, result: Result, name: str | None = None, year: int | None = None) -> Axes:
    """Observed and fitted proportions at age or length, in one year or averaged over them all.

    Males are drawn below the axis.
    """
    key, table = _cells(result, name, ages=True)
    table, across = table if year is None else table[table["year"] == year], bin_name(table)
    count, steps = max(table["observed"].sum(), 1e-300), np.diff(np.unique(table[across]))
    is_male = table.get("sex", table["data"]) == "male"
    for sign, own in ((1, table[~is_male]), (-1, table[is_male])):
        shares = sign * own.groupby(across)[["observed", "predicted"]].sum() / count
        names = ("observed", "fitted") if sign > 0 else (None, None)
        width = 0.8 * steps.min(initial=1 if across == "age" else np.inf)
        ax.bar(shares.index, shares["observed"], width, color="#c9c9c9", label=names[0])
        ax.plot(shares.index, shares["predicted"], "o-", color=BLUE, markersize=3, label=names[1])
    title = f"{words(key)}, {year or 'mean'} share" + "\n(males below)" * bool(is_male.any())
    return finish(ax, across.capitalize(), plain(title), from_zero=not is_male.any(), legend=True)


def mean_age(ax: Axes, result: Result, name: str | None = None) -> Axes:
    """Observed and fitted mean age, or mean length, by year."""
    key, table = _cells(result, name, ages=True)
    means = mean_ages(table)
    ax.plot(means["year"], means["observed"], "o", color=INK, markersize=4, label="observed")
    ax.plot(means["year"], means["predicted"], color=BLUE, label="fitted")
    return finish(ax, "Year", plain(f"{words(key)}, mean"), from_zero=False, legend=True)


def residual_bubbles(ax: Axes, result: Result, name: str | None = None) -> Axes:
    """Standardised residuals by year and age, as areas: filled where more was seen than fitted."""
    data = solution_of(result).problem.data_sets
    is_other = unnumbered(name or "").endswith((".index", ".data", ".catch", "size_at_age"))
    has_ages = any(each.is_composition for each in data.values())
    key, table = _cells(result, name, ages=has_ages and not is_other)
    across = bin_name(table)
    if across == "age" and "length" in table and table["length"].notna().any():
        return _at_length(ax, table, key)
    # The sexes stand side by side within each year.
    shift = table.get("sex", table["data"]).map({"female": -0.2, "male": 0.2}).fillna(0.0)
    bubbles(ax, table.assign(year=table["year"] + shift, age=table[across]), key)
    sexes = "\n(females left, males right)" * bool(shift.any())
    ax.set_ylabel(plain(f"{across.capitalize()}, {words(key)}{sexes}"))
    return ax


def _at_length(ax: Axes, table: Any, key: str) -> Axes:
    """Each cell's residuals over all years and sexes, scaled to a variance of 1."""
    pooled = table.groupby(["length", "age"])["residual"].agg(
        lambda own: own.sum() / len(own) ** 0.5
    )
    bubbles(ax, pooled.reset_index().rename(columns={"length": "year"}), key)
    ax.set_xlabel("Length")
    return ax


def bubbles(ax: Axes, table: Any, key: str) -> Axes:
    """Of a table's `residual` by `year` and `age`."""
    largest = min(150, 9000 / max(table["year"].nunique(), table["age"].nunique(), 1) ** 1.2)
    area, above = largest * np.minimum(table["residual"].abs(), 4) / 4, table["residual"] > 0
    ax.scatter(
        table["year"][above],
        table["age"][above],
        area[above],
        BLUE,
        linewidths=0,
        alpha=0.8,
        label="above the fit",
    )
    ax.scatter(
        table["year"][~above],
        table["age"][~above],
        area[~above],
        "none",
        edgecolors=style.RED,
        linewidths=0.7,
        label="below",
    )
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return finish(ax, "Year", plain(f"Age, {words(key)}"), from_zero=False, legend=True)


def selectivity(ax: Axes, result: Result) -> Axes:
    """Each fleet's and survey's selectivity in the last year; earlier ones are faint."""
    fit = fit_of(result)
    for position, (key, curves) in enumerate(solution_of(fit).details.selectivity.items()):
        index = solution_of(fit).problem.data_sets.get(f"{key}.index")
        if index is not None and index.mask.shape[1] > 1 and np.all(curves == 1):
            continue  # its q at each age does that work
        by_sex = np.asarray(curves[: len(fit.model.years)])
        curves_by_sex(ax, fit.model.ages, by_sex, words(key), position)
    return finish(ax, "Age", "Selectivity", legend=True)


def stock_recruit(ax: Axes, result: Result) -> Axes:
    """Each year class against its parents at the mode, and the curve of mean recruitment."""
    fit = fit_of(result)
    points = pairs(
        solution_of(fit).setup, solution_of(fit).series["ssb"], solution_of(fit).series["recruits"]
    )
    ax.plot(*solution_of(fit).details.stock_recruit, color=BLUE, label="mean")
    ax.plot(
        points.ssb, points.recruits, "o", color=INK, markersize=3.5, alpha=0.7, label="year classes"
    )
    ax.set_xlim(left=0)
    return finish(ax, label("ssb", result), label("recruits", result), legend=True)
