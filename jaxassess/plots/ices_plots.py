"""Plots of ICES advice."""

from typing import Any

from matplotlib.axes import Axes

from jaxassess.advice.ices.points import NAMES
from jaxassess.advice.result import Advice
from jaxassess.errors import InputError
from jaxassess.plots import style
from jaxassess.plots.style import BLUE, ORANGE, band, finish, pick, plain

_LINES = {"ssb": ("btrigger", "bpa", "blim"), "fbar": ("fmsy", "fpa", "flim")}


def _table(advice: Advice, name: str) -> Any:
    if name not in advice.tables:
        raise InputError(f"this advice has no table '{name}'; it needs framework = \"ices\"")
    return advice.tables[name]


def _label(advice: Advice, name: str) -> str:
    ices, unit = advice.summary["ices"], advice.summary["units"]
    title, detail = {
        "recruits": (f"Recruitment at age {ices['recruit_age']}", ices["number_units"]),
        "fbar": ("F", f"ages {ices['fbar_ages']}" * bool(ices["fbar_ages"])),
        "ssb": ("SSB", unit),
        "catch": ("Catch", unit),
        "landings": ("Landings", unit),
    }[name]
    return plain(title + f" ({detail})" * bool(detail))


def _mark(draw_line: Any, advice: Advice, name: str) -> None:
    """Points that coincide share a line."""
    ices, labels = advice.summary["ices"], dict[float, list[str]]()
    for point in (point for point in _LINES.get(name, ()) if point in ices):
        labels.setdefault(ices[point], []).append(NAMES[point])
    for position, (value, names) in enumerate(labels.items(), start=1):
        draw_line(value, linewidth=1.1, label=" = ".join(names), **style.line(position))


def standard_graph(ax: Axes, advice: Advice, name: str = "ssb") -> Axes:
    """One of ICES's four: `catch`, `recruits`, `fbar` or `ssb`, with its reference points."""
    table = _table(advice, "stock_summary")
    name, years = pick(name, ["catch", "recruits", "fbar", "ssb"], "standard graph"), table["year"]
    if name == "catch":
        is_split = table["discards"].max() > 0
        ax.bar(years, table["landings"], color=BLUE, label="landings" if is_split else None)
        if any(guessed := table.get("catch_is_estimated", ())):
            looks: dict[str, Any] = {
                "fill": False,
                "hatch": "////",
                "edgecolor": "white",
                "zorder": 3,
            }
            ax.bar(years[guessed], table["catch"][guessed], linewidth=0, **looks)
        if is_split:
            ax.bar(
                years, table["discards"], bottom=table["landings"], color=ORANGE, label="discards"
            )
    elif name == "recruits":
        ax.bar(years, table[name], color=style.SKY)
        ax.vlines(years, table[f"{name}_lower"], table[f"{name}_upper"], style.INK, linewidth=0.6)
        ax.set_ylim(top=min(ax.get_ylim()[1], 2 * table[name].max()))
    else:
        band(ax, years, table[name], table[f"{name}_lower"], table[f"{name}_upper"])
    _mark(ax.axhline, advice, name)
    return finish(ax, "Year", _label(advice, name), legend=True)


def long_run(ax: Axes, advice: Advice, name: str = "landings") -> Axes:
    """The long simulation against F: `landings`, `catch` or `ssb` with 90% bands, or the `risk`."""
    table = _table(advice, "long_run")
    name = pick(name, ["landings", "catch", "ssb", "risk"], "quantity")
    if name == "risk":
        ax.plot(table["fbar"], table["below_blim"], color=style.INK, label="constant F")
        ax.plot(table["fbar"], table["below_blim_with_rule"], color=BLUE, label="advice rule")
        ax.axhline(0.05, color=style.GREY, linewidth=0.8)
    else:
        band(ax, table["fbar"], table[name], table[f"{name}_05"], table[f"{name}_95"])
    _mark(ax.axvline, advice, "fbar")
    ax.set_xlim(left=0)
    title = "Chance that SSB is below Blim" if name == "risk" else _label(advice, name)
    return finish(ax, _label(advice, "fbar"), title, legend=True)
