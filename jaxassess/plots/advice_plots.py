"""Plots of the advice."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxassess.advice.result import Advice, facts_of, has_credible_msy, table_of_draws
from jaxassess.errors import InputError
from jaxassess.plots import style
from jaxassess.plots.style import BLUE, INK, band, finish, label, pick, plain


def unit_of(advice: Advice, name: str) -> str:
    weight: str = advice.summary["units"]
    units = {"catch": weight, "biomass": weight, "ssb": advice.summary.get("ssb_units", weight)}
    return str(units.get(name, ""))


def criteria(advice: Advice) -> dict[str, str]:
    given = advice.summary["settings"]
    *_, f, ssb = facts_of(advice)
    return {
        "f_above_fmsy": f"F above {f}",
        "ssb_falls": "SSB falls",
        "ssb_below_ssb_msy": f"SSB below {ssb}",
        "ssb_below_target": f"SSB below {given['depletion']:.0%} (target)",
        "ssb_below_overfished": f"SSB below {given['overfished']:.0%} (overfished)",
    }


def _middle(table: Any) -> Any:
    return table["median"].fillna(table["mode"]).to_numpy()


def _table(advice: Advice, name: str) -> Any:
    if name not in advice.tables:
        raise InputError(f"this advice has no table '{name}' to plot")
    return advice.tables[name]


def _rows(advice: Advice, table: str, quantity: str) -> Any:
    rows = _table(advice, table)
    return rows[rows["quantity"] == pick(quantity, list(rows["quantity"].unique()), "quantity")]


def _in_units(name: str, advice: Advice) -> str:
    unit = unit_of(advice, name)
    return label(name) + plain(f" ({unit})" if unit else "")


def _without_flare(curve: Any, highest: float) -> Any:
    """A fit's upper bound is symmetric in the logarithm, so it flares as the stock nears collapse.

    Here it never passes the bound of the curve's peak, and never rises again once it has fallen.
    """
    upper = curve["upper"].to_numpy()
    upper = np.fmin(upper, np.fmax(upper[np.argmax(np.nan_to_num(_middle(curve)))], highest))
    has_fallen = np.append(False, np.cumsum(np.diff(upper) < 0) > 0)
    return np.where(has_fallen, np.fmin.accumulate(np.where(has_fallen, upper, np.inf)), upper)


def yield_curve(ax: Axes, advice: Advice, name: str = "catch") -> Axes:
    """Equilibrium `catch`, `ssb`, `depletion` or `spr` against F, with the reference points."""
    curve, points = _rows(advice, "equilibrium", name), _rows(advice, "reference_points", "f")
    highest = _rows(advice, "reference_points", name)["upper"].max()
    band(ax, curve["f"], _middle(curve), curve["lower"], _without_flare(curve, highest))
    given = advice.summary["settings"]
    names = {
        "msy": "Fmsy" if has_credible_msy(advice) else "greatest yield",
        "depletion": f"depletion {given['depletion']:.0%}",
        "spr": f"SPR {given['spr']:.0%}",
        "f0.1": "F0.1",
    }
    for position, (point, f) in enumerate(
        zip(points["point"], _middle(points), strict=True), start=1
    ):
        if point in names and f <= curve["f"].max():
            ax.axvline(f, linewidth=1, label=names[point], **style.line(position))
    ax.set_xlim(left=0)
    quantity = _in_units(name, advice)
    if not quantity.isupper():
        quantity = quantity[0].lower() + quantity[1:]
    return finish(ax, label("f"), f"Equilibrium {quantity}", legend=True)


def kobe(ax: Axes, advice: Advice) -> Axes:
    """The stock's path against MSY or its proxy, and the chance that it is now in each quarter."""
    ssb, f = (
        _middle(_rows(advice, "status", name)) for name in ("ssb_over_ssb_msy", "f_over_fmsy")
    )
    draws = advice.tables.get("status_draws")
    spread = (0, 0) if draws is None else draws.quantile(0.99)
    right, top = (
        1.08 * max(2, np.nanmax(path), wide) for path, wide in zip((ssb, f), spread, strict=True)
    )
    colours = {
        (False, True): style.RED,
        (True, False): style.GREEN,
        (False, False): style.YELLOW,
        (True, True): style.ORANGE,
    }
    for (large, heavy), colour in colours.items():
        ax.fill_between(
            (1, right) if large else (0, 1),
            float(heavy),
            top if heavy else 1,
            color=colour,
            alpha=0.18,
            linewidth=0,
        )
        if draws is not None:
            chance = np.mean(
                ((draws["ssb_over_ssb_msy"] >= 1) == large) & ((draws["f_over_fmsy"] > 1) == heavy)
            )
            place: Any = {"ha": "right" if large else "left", "va": "top" if heavy else "bottom"}
            ax.text(
                0.01 + 0.98 * large,
                0.01 + 0.98 * heavy,
                f"{chance:.0%}",
                transform=ax.transAxes,
                weight="bold",
                **place,
            )
    if draws is not None:
        ax.plot(
            draws["ssb_over_ssb_msy"],
            draws["f_over_fmsy"],
            ".",
            color=BLUE,
            markersize=1.5,
            alpha=0.25,
            rasterized=True,
        )
    year = facts_of(advice).status_year
    for at, own in enumerate(
        advice.tables["members"].itertuples() if "members" in advice.tables else ()
    ):
        colour = style.line(at + 1)["color"]
        ax.plot(own.ssb_over_ssb_msy, own.f_over_fmsy, "D", color=colour, label=plain(own.member))
    ax.plot(ssb[1:], f[:-1], ".-", color=INK, linewidth=0.7, markersize=3)
    ax.plot(ssb[1], f[0], "s", color="white", markeredgecolor=INK, label=f"{year - len(f) + 2}")
    ax.plot(
        ssb[-1],
        f[-2],
        "o",
        color="white",
        markeredgecolor=INK,
        markeredgewidth=2,
        markersize=8,
        label=f"{year}",
    )
    ax.axhline(1, color=INK, linewidth=0.6)
    ax.axvline(1, color=INK, linewidth=0.6)
    ax.set(xlim=(0, right), ylim=(0, top))
    *_, f_name, ssb_name = facts_of(advice)
    return finish(
        ax, f"Spawning biomass / {ssb_name}", f"F in the year before / {f_name}", legend=True
    )


def risk_curves(ax: Axes, advice: Advice) -> Axes:
    """The chance of each outcome against the catch in the year of the advice."""
    table = table_of_draws(advice, "risk_curves")
    for position, (column, name) in enumerate(criteria(advice).items()):
        ax.plot(table["catch"], table[column], label=name, **style.line(position))
    ax.set(ylim=(0, 1), xlim=(0, None))
    return finish(
        ax, f"{_in_units('catch', advice)} in {advice.summary['year']}", "Probability", legend=True
    )


def projection_fan(ax: Axes, advice: Advice, option: str | None = None) -> Axes:
    """Recent depletion, then its projection under one option: median, 50% and 90% intervals."""
    past = _rows(advice, "status", "depletion").tail(15)
    table = advice.tables.get("decision_table", advice.tables["mode_projection"])
    option = pick(option, list(table["option"].unique()), "option")
    own = table[table["option"] == option]
    band(ax, past["year"], _middle(past), past["lower"], past["upper"], "past, 95%", style.GREY)
    if "intermediate" in advice.tables:
        between = _rows(advice, "intermediate", "depletion")
        first = own.get("depletion_50", own.get("depletion")).iloc[0]
        years = [*between["year"], own["year"].iloc[0]]
        ax.plot(years, [*_middle(between), first], ":", color=INK, label="intermediate")
    if "depletion_50" in own:
        for low, high in (("05", "95"), ("25", "75")):
            ax.fill_between(
                own["year"],
                own[f"depletion_{low}"],
                own[f"depletion_{high}"],
                color=BLUE,
                alpha=0.25,
                linewidth=0,
            )
    ax.plot(
        own["year"], own.get("depletion_50", own.get("depletion")), color=BLUE, label=plain(option)
    )
    overfished = advice.summary["settings"]["overfished"]
    ax.axhline(overfished, color=style.RED, linestyle="--", linewidth=1, label=f"{overfished:.0%}")
    return finish(ax, "Year", "Depletion", legend=True)


def members(ax: Axes, advice: Advice) -> Axes:
    """Depletion in each member of an ensemble, over the ensemble's own."""
    own, whole = _rows(advice, "member_status", "depletion"), _rows(advice, "status", "depletion")
    band(ax, whole["year"], _middle(whole), whole["lower"], whole["upper"], "ensemble", INK)
    for at, (name, rows) in enumerate(own.groupby("member", sort=False), start=1):
        ax.plot(rows["year"], _middle(rows), linewidth=1, label=plain(name), **style.line(at))
    return finish(ax, "Year", "Depletion", legend=True)


def dynamic_depletion(ax: Axes, advice: Advice) -> Axes:
    """SSB beside that of the same stock with no fishing. The advice must be by US practice."""
    table = _table(advice, "dynamic_depletion")
    ax.plot(table["year"], table["ssb"], label="as fished", **style.line(0))
    ax.plot(table["year"], table["unfished_ssb"], label="with no fishing", **style.line(1))
    return finish(ax, "Year", label("ssb"), legend=True)
