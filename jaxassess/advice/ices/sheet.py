"""What goes to ICES: the rounded scenario table, and the Standard Graphs XML."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxassess.advice.ices import graphs_xml
from jaxassess.tables.write import Verbatim, csv_text

if TYPE_CHECKING:
    import pandas as pd


def ices_round(value: float, signed: bool = False) -> str:
    """Three significant figures if the first is 1, or else two. Trailing zeros are kept."""
    if not math.isfinite(value) or abs(value) < 1e-7:
        return "" if not math.isfinite(value) else "0"
    first, _, power = f"{abs(value):.12e}".partition("e")
    decimals = 1 + first.startswith("1") - int(power)
    return f"{round(value, decimals):{'+' * signed}.{max(decimals, 0)}f}"


def amount(value: float, scale: float) -> str:
    """Tonnes are not rounded, but for their decimals; `scale` is a typical amount."""
    decimals = max(3 - math.floor(math.log10(scale)), 0) if scale > 0 else 0
    return f"{value:.{decimals}f}" if math.isfinite(value) else ""


def year_left(summary: Mapping[str, Any]) -> int:
    """The year of the SSB that the advice leaves: the next, or a late spawner's own."""
    return summary["ices"].get("year_left", summary["year"] + 1)


def rounded_scenarios(table: pd.DataFrame, summary: Mapping[str, Any]) -> list[list[str]]:
    """The header and then the rows, less any column that has nothing to say."""
    year, left = summary["year"], year_left(summary)
    scale, is_split = table["ssb"].max(), table["discards"].max() > 0

    def tonnes(value: float) -> str:
        return amount(value, scale)

    def change(value: float) -> str:
        return ices_round(value, signed=True)

    columns: dict[str, tuple[str, Any]] = {
        "basis": ("Basis", str),
        "catch": (f"Total catch ({year})", tonnes),
        "landings": ("Landings", tonnes),
        "discards": ("Discards", tonnes),
        "fbar": (f"F ({year})", ices_round),
        "fbar_landings": ("F landings", ices_round),
        "fbar_discards": ("F discards", ices_round),
        **({"ssb_before": (f"SSB ({year - 1})", tonnes)} if left == year else {}),
        "ssb": (f"SSB ({year})", tonnes),
        "ssb_after": (f"SSB ({year + 1})", tonnes),
        "ssb_change": ("% SSB change" + f" ({left} on {left - 1})" * (left == year), change),
        "tac_change": ("% TAC change", change),
        "advice_change": ("% advice change", change),
        "below_blim": ("% chance below Blim", lambda chance: ices_round(100 * chance)),
        "note": ("Note", str),
    }
    written = [
        [heading, *map(write, table[name])]
        for name, (heading, write) in columns.items()
        if is_split or not name.endswith(("landings", "discards"))
    ]
    return [list(row) for row in zip(*(each for each in written if any(each[1:])), strict=True)]


def for_a_screen(table: pd.DataFrame, summary: Mapping[str, Any]) -> list[list[str]]:
    """The same, with a mark in place of each note."""
    rows = rounded_scenarios(table.assign(note=""), summary)
    return [[basis, catch or "no F can", *rest] for basis, catch, *rest in rows]


def files(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    header, *rows = rounded_scenarios(tables["catch_scenarios"], summary)
    return {
        "catch_scenarios_rounded.csv": csv_text(header, ([*map(Verbatim, row)] for row in rows)),
        graphs_xml.FILE_NAME: graphs_xml.text(summary, tables["stock_summary"]),
    }
