"""What the plots share: colours that colour-blind readers can tell apart, and safe labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxassess.errors import InputError, suggest
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.model.assessment import settings_of

# Okabe and Ito's palette. Line styles repeat the distinction, for print.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
INK, GREY = "#222222", "#8a8a8a"
_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK)
_DASHES = ("-", "--", "-.", ":")

NAMES = {
    "msy": "MSY",
    "fmsy": "Fmsy",
    "natural_mortality": "Natural mortality",
    "r0": "Unfished recruits",
    "ssb0": "Unfished spawning biomass",
    "ssb_msy": "Spawning biomass at MSY",
    "ssb": "Spawning biomass",
    "final_ssb": "Final spawning biomass",
    "f": "Fishing rate, F",
    "fbar": "Mean F",
    "final_f": "Final F",
    "final_f_over_fmsy": "Final F / Fmsy",
    "final_ssb_over_ssb_msy": "Final SSB / SSBmsy",
    "spr": "SPR",
    "abc": "ABC",
}


def line(position: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def plain(text: str) -> str:
    """Users' text, safe from Matplotlib's maths and from its rule for hiding legend entries."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def words(name: str) -> str:
    """A setting's key or a quantity's name, as a label."""
    section, _, rest = name.partition(".")
    if section in ("fleets", "surveys", "summed_catches", "covariates", "extra_data"):
        owner, _, last = rest.rpartition(".")
        return f"{owner} {last.replace('_', ' ')}".replace(".", " ") if owner else rest
    return NAMES.get(name, name.replace("_", " ").replace(".", " ").capitalize())


def label(name: str, result: Fit | Posterior | None = None) -> str:
    unit = ""
    if result is not None:
        settings = settings_of(result.model)
        units = dict.fromkeys(("msy", "biomass", "catch", "abc"), settings.units.biomass)
        units |= dict.fromkeys(("ssb0", "ssb_msy", "ssb", "final_ssb"), settings.ssb_units)
        units |= dict.fromkeys(("r0", "recruits"), settings.units.numbers)
        unit = units.get(name, "")
    return plain(words(name) + (f" ({unit})" if unit else ""))


def pick(name: str | None, known: Sequence[str], what: str) -> str:
    """`name`, which may leave out the section and the ending; by default the first."""
    if not known:
        raise InputError(f"there is no {what} to plot")
    matches = [key for key in known if name in (None, key) or f".{name}." in f".{key}."]
    if not matches:
        raise InputError(f"there is no {what} '{name}'; {suggest(str(name), known)}")
    return str(name) if name in known else matches[0]


def _short(value: float, _: Any) -> str:
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if size <= abs(value) < 1e15:
            return f"{value / size:,.6g}{letter}"
    return f"{round(value, 12):,.10g}" if abs(value) < 1e10 else f"{value:.3g}"


def finish(ax: Axes, x: str, y: str, *, from_zero: bool = True, legend: bool = False) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if x in ("Year", "Age"):
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    elif ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(5))
        ax.xaxis.set_major_formatter(FuncFormatter(_short))
    if from_zero:
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_formatter(FuncFormatter(_short))
    if legend and (count := len(ax.get_legend_handles_labels()[0])):
        longest = max(map(len, ax.get_legend_handles_labels()[1]))
        columns = int(np.clip(62 // (longest + 6), 1, count))
        ax.legend(
            frameon=False,
            fontsize="small",
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            borderaxespad=0.1,
            columnspacing=1.2,
        )
    return ax


def band(
    ax: Axes,
    x: Any,
    middle: Any,
    lower: Any,
    upper: Any,
    name: str | None = None,
    colour: str = BLUE,
) -> None:
    """A line with its interval. An interval that dwarfs the line is cut off at the top."""
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, middle, color=colour, label=name)
    highest = np.nanmax(middle, initial=0)
    if np.nanmax(upper, initial=0) > 4 * highest > 0:
        ax.set_ylim(top=4 * highest)
