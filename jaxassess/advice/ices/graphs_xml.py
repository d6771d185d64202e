"""The Standard Graphs XML, with the fields and codes that icesSAG checks for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from jaxassess import __version__
from jaxassess.errors import year_spans
from jaxassess.model.settings import Units
from jaxassess.settings.advice import AdviceSettings

if TYPE_CHECKING:
    import pandas as pd

FILE_NAME = "standard_graphs.xml"
_HEAD = (
    "<?xml version='1.0' encoding='utf-8' standalone='no'?>\n"
    "<?xml-stylesheet type='text/xsl' href='StandrdGraphsStyle.xsl'?>\n"
)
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
# Each code, and what people write for it. The first is ICES's custom, which no words stand for.
_BIOMASS_CODES = {"t": r"|t|mt|(metric )?tonnes?|metric tons?", "kg": r"kgs?|kilo(gram(me)?)?s?"}
_NUMBER_CODES = {
    "NE3": r"|ne3|thousands?( of fish)?|'?1?,?000s?",
    "NE6": r"ne6|millions?( of fish)?",
    "NE9": r"ne9|billions?( of fish)?",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _code(words: str, codes: Mapping[str, str]) -> str:
    """Empty if ICES has none that we know of."""
    return next((c for c, each in codes.items() if re.fullmatch(each, words.strip().lower())), "")


def _add(parent: ElementTree.Element, fields: Mapping[str, Any]) -> None:
    """Empty ones are left out."""
    for name, value in fields.items():
        if isinstance(value, float):
            written = np.format_float_positional(value, 8, fractional=False, trim="-")
            value = written if math.isfinite(value) else ""
        if text := _NOT_IN_XML.sub("", str(value)):
            builder = ElementTree.TreeBuilder()
            builder.start(name, {})
            builder.data(text)
            parent.append(builder.end(name))


def _header(summary: Mapping[str, Any]) -> dict[str, Any]:
    ices, given = summary["ices"], summary["settings"]
    weight = _code(summary["units"], _BIOMASS_CODES)
    return {
        "StockCode": given["stock_code"],
        "AssessmentYear": summary["year"] - 1,
        "ContactPerson": given["contact"],
        "StockCategory": 1,
        "Purpose": given.get("purpose", "Advice"),
        "ModelType": "AL" if ices.get("has_lengths") else "A",
        "ModelName": given.get("model_name", "SCA"),
        **{field: ices[name] for field, name in _POINTS.items() if name in ices},
        "Fage": ices["fbar_ages"],
        "RecruitmentAge": ices["recruit_age"],
        "CatchesLandingsUnits": weight,
        "RecruitmentDescription": "Recruitment",
        "RecruitmentUnits": _code(ices["number_units"], _NUMBER_CODES),
        "FishingPressureDescription": "F",
        "StockSizeDescription": "SSB",
        "StockSizeUnits": weight,
        "ConfidenceIntervalDefinition": "95%",
        "NameSystemProducedFile": f"jaxassess {__version__}",
    }


def _retrospective(bias: Mapping[str, Any]) -> dict[str, Any]:
    flag = "Y" if bias["is_a_year_on"] else "N"
    fbar, ssb, recruits = (
        round(float(np.nan_to_num(bias[name] or 0.0)), 4) + 0.0
        for name in ("fbar", "ssb", "recruits")
    )
    return {
        "TerminalYear": bias["last_catch_year"],
        "RetroAssessment": bias["peels"],
        "Fbarrho": fbar,
        "SSBrhoYear": flag,
        "SSBrho": ssb,
        "RecruitmentrhoYear": flag,
        "Recruitmentrho": recruits,
    }


def text(summary: Mapping[str, Any], table: pd.DataFrame) -> str:
    root = ElementTree.Element("Assessment", _SCHEMA)
    _add(root, _header(summary))
    columns = {"Year": "year"}
    for field, name in _ESTIMATES.items():
        columns |= {f"Low_{field}": f"{name}_lower", field: name, f"High_{field}": f"{name}_upper"}
    columns["Catches"] = "catch"
    if table["discards"].max() > 0:
        columns |= {"Landings": "landings", "Discards": "discards"}
    for row in table.to_dict("records"):
        if row.get("catch_is_estimated"):
            row |= dict.fromkeys(("catch", "landings", "discards"), np.nan)
        _add(ElementTree.SubElement(root, "Fish_Data"), {f: row[n] for f, n in columns.items()})
    if bias := summary["ices"].get("retro_bias"):
        _add(ElementTree.SubElement(root, "Assessment_retro-bias"), _retrospective(bias))
    ElementTree.indent(root)
    return f"{_HEAD}{ElementTree.tostring(root, 'unicode')}\n"


def notes(
    given: AdviceSettings, units: Units, table: pd.DataFrame, bias: Mapping[str, Any] | None
) -> Iterator[str]:
    """What the file still needs, and what it assumed."""
    lacking = [f"advice.{name}" for name in ("stock_code", "contact") if not getattr(given, name)]
    assumed = [] if given.model_name != "SCA" else ["the model's name is SCA (advice.model_name)"]
    for name, codes in (("biomass", _BIOMASS_CODES), ("numbers", _NUMBER_CODES)):
        if not (words := getattr(units, name)):
            assumed.append(f"units.{name} is {next(iter(codes))}")
        elif not _code(words, codes):
            lacking.append(f"units.{name} as one of ICES's codes, {', '.join(codes)}")
    if bias is None:
        lacking.append(
            "the retrospective record, which needs peels (advice.retro_peels) that converge"
        )
    if lacking:
        yield f"{FILE_NAME} lacks what only you can give: {'; '.join(lacking)}."
    if assumed:
        yield f"{FILE_NAME} assumes that {'; '.join(assumed)}. Check these before you upload it."
    if (estimated := table["year"][table["catch_is_estimated"]]).size:
        yield (
            f"The catch of {year_spans(estimated)} is the model's estimate, wholly or in part. It "
            f"is marked so in stock_summary.csv, and left out of {FILE_NAME}."
        )
