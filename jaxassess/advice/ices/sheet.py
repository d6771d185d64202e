"""What goes to ICES: the rounded scenario table, and the Standard Graphs XML."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from jaxassess import __version__
from jaxassess.tables.write import Verbatim, csv_text

if TYPE_CHECKING:
    import pandas as pd

_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "ICES_Standard_Graphs.xsd",
}
_POINTS = {"FMSY": "fmsy", "MSYBtrigger": "btrigger", "Blim": "blim", "Bpa": "bpa", "Fpa": "fpa"}
_ESTIMATES = {
    "Recruitment": "recruits",
    "TBiomass": "biomass",
    "StockSize": "ssb",
    "FishingPressure": "fbar",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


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


def rounded_scenarios(table: pd.DataFrame, year: int) -> list[list[str]]:
    """The header and then the rows, less any column that has nothing to say."""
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
        "ssb_after": (f"SSB ({year + 1})", tonnes),
        "ssb_change": ("% SSB change", change),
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


def for_a_screen(table: pd.DataFrame, year: int) -> list[list[str]]:
    """The same, with a mark in place of each note."""
    rows = rounded_scenarios(table.assign(note=""), year)
    return [[basis, catch or "no F can", *rest] for basis, catch, *rest in rows]


def _add(parent: ElementTree.Element, fields: Mapping[str, Any]) -> None:
    for name, value in fields.items():
        if isinstance(value, float):
            written = np.format_float_positional(value, 8, fractional=False, trim="-")
            value = written if math.isfinite(value) else ""
        field = ElementTree.TreeBuilder()
        field.start(name, {})
        field.data(_NOT_IN_XML.sub("", str(value)))
        parent.append(field.end(name))


def standard_graphs(summary: Mapping[str, Any], table: pd.DataFrame) -> str:
    ices, given = summary["ices"], summary["settings"]
    root = ElementTree.Element("Assessment", _SCHEMA)
    required = {
        "StockCode": given["stock_code"],
        "AssessmentYear": summary["status_year"],
        "ContactPerson": given["contact"],
        "StockCategory": 1,
        "Purpose": "Advice",
        "ModelType": "A",
        "ModelName": "jaxassess",
    }
    described = {
        "Fage": ices["fbar_ages"],
        "RecruitmentAge": str(ices["recruit_age"]),
        "CatchesLandingsUnits": summary["units"],
        "RecruitmentDescription": "Recruitment",
        "RecruitmentUnits": ices["number_units"],
        "FishingPressureDescription": "F",
        "StockSizeDescription": "SSB",
        "StockSizeUnits": summary["units"],
        "ConfidenceIntervalDefinition": "95%",
        "NameSystemProducedFile": f"jaxassess {__version__}",
    }
    points = {field: ices[name] for field, name in _POINTS.items() if name in ices}
    _add(root, required | points | {field: text for field, text in described.items() if text})
    columns = {"Year": "year"}
    for field, name in _ESTIMATES.items():
        columns |= {f"Low_{field}": f"{name}_lower", field: name, f"High_{field}": f"{name}_upper"}
    columns["Catches"] = "catch"
    if table["discards"].max() > 0:
        columns |= {"Landings": "landings", "Discards": "discards"}
    known = {field: name for field, name in columns.items() if table[name].notna().any()}
    for row in table.to_dict("records"):
        _add(ElementTree.SubElement(root, "Fish_Data"), {f: row[n] for f, n in known.items()})
    ElementTree.indent(root)
    body = ElementTree.tostring(root, "unicode", short_empty_elements=False)
    return f"<?xml version='1.0' encoding='utf-8' standalone='no'?>\n{body}\n"


def files(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    header, *rows = rounded_scenarios(tables["catch_scenarios"], summary["year"])
    return {
        "catch_scenarios_rounded.csv": csv_text(header, ([*map(Verbatim, row)] for row in rows)),
        "standard_graphs.xml": standard_graphs(summary, tables["stock_summary"]),
    }
