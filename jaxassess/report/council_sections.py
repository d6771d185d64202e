"""Sections for a council: limits by year, the last ten years, and an ensemble's members."""

import math
from typing import Any

import pandas as pd

from jaxassess import plots
from jaxassess.advice.result import Advice, facts_of
from jaxassess.display import number
from jaxassess.report.advice_sections import bracketed_unit
from jaxassess.report.blocks import Chapter, GridTable, grid, percent, picture


def _amount(value: float) -> str:
    """Limits are set to the tonne, and small ones to four figures."""
    return f"{value:,.0f}" if 1000 <= value < 1e6 else number(value, 4)


def _projection_grid(advice: Advice) -> GridTable:
    unit = bracketed_unit(advice)
    columns = {
        "year": "Year",
        "ofl": (f"OFL{unit}", _amount),
        "buffer": ("Buffer", lambda share: "-" if math.isnan(share) else f"{share:.3f}"),
        "abc": (f"ABC{unit}", _amount),
        "acl": (f"ACL{unit}", _amount),
        "ssb": ("SSB", _amount),
        "depletion": ("Depletion", percent),
    }
    source = "The members' weighted mean" if "weights" in advice.summary else "At the best fit"
    caption = (
        f"{source}, with mean recruitment, and each year on the catches before it. A year with no "
        "ABC has a fixed catch, which is shown as its ACL."
    )
    return grid(caption, advice.tables["projection_table"], columns)


def _recent_grid(advice: Advice) -> GridTable:
    table, unit = advice.tables["executive_summary"].copy(), bracketed_unit(advice)
    for name, write in (("ssb", _amount), ("recruits", _amount), ("depletion", percent)):
        ends = zip(table[f"{name}_lower"], table[f"{name}_upper"], strict=True)
        table[f"{name}_range"] = [f"{write(a)} to {write(b)}" if b > a else None for a, b in ends]
    columns = {
        "year": "Year",
        "catch": (f"Dead catch{unit}", _amount),
        "ssb": ("SSB", _amount),
        "ssb_range": ("95%", _or_dash),
        "depletion": ("Depletion", percent),
        "depletion_range": ("95%", _or_dash),
        "recruits": ("Recruits", _amount),
        "recruits_range": ("95%", _or_dash),
        "spr": ("SPR", percent),
        "exploitation": ("Exploitation", percent),
        "f_over_fmsy": f"F / {facts_of(advice).f_name}",
    }
    caption = "The last ten years. Depletion and the last SSB are the advice's"
    if not advice.summary["settings"].get("intermediate"):
        caption += ", at the target F if the stock is fished before it spawns"
    return grid(f"{caption}.", table, columns)


def _or_dash(text: Any) -> str:
    return text if isinstance(text, str) else "-"


def limits_section(advice: Advice) -> list[Chapter]:
    """There is one only under US practice."""
    if "projection_table" not in advice.tables:
        return []
    blocks: list[Any] = [_projection_grid(advice)]
    if "executive_summary" in advice.tables:
        caption = "SSB, and what it would have been with the same recruitment luck and no fishing."
        numbers = advice.tables["forecast_numbers"]
        headings = {name: str(name).capitalize() for name in numbers}
        blocks += [
            _recent_grid(advice),
            [picture(caption, plots.dynamic_depletion, advice)],
            grid("Numbers at age in the forecast.", numbers, headings)._replace(folded=True),
        ]
    return [Chapter("Limits", blocks)]


def about_members(advice: Advice) -> str:
    weights = ", ".join(f"{name} {share:.0%}" for name, share in advice.summary["weights"].items())
    return f"The members' weights are {weights}."


def _states_grid(advice: Advice) -> GridTable:
    table, names = advice.tables["states_of_nature"], [*advice.summary["weights"]]
    wide = table[table["state"] == names[0]][["catches_of", "year", "catch"]].reset_index(drop=True)
    columns: dict[Any, Any] = {"catches_of": "Catches of", "year": "Year"}
    columns["catch"] = (f"Catch{bracketed_unit(advice)}", _amount)
    for at, name in enumerate(names):
        own = table[table["state"] == name].reset_index(drop=True)
        short = pd.Series([" *" * (each > 0) for each in own["shortfall"]])
        wide[f"ssb{at}"], wide[f"depletion{at}"] = own["ssb"], own["depletion"].map(percent) + short
        columns |= {f"ssb{at}": (f"{name}: SSB", _amount), f"depletion{at}": f"{name}: depletion"}
    caption = (
        "States of nature: each member, at its best fit, under the catches that the rule gives in "
        "each. A star marks a catch that the stock could not give."
    )
    return grid(caption, wide, columns)


def members_section(advice: Advice) -> Chapter:
    facts = facts_of(advice)
    columns = {
        "member": "Member",
        "weight": ("Weight", percent),
        "converged": "Converged",
        "depletion": ("Depletion", percent),
        "f_over_fmsy": f"F / {facts.f_name}",
        "ofl": "OFL",
        "abc": "ABC",
        "optimum_yield": f"Advised catch{bracketed_unit(advice)}",
    }
    members = grid(
        f"Each member's advice for {advice.summary['year']}.", advice.tables["members"], columns
    )
    return Chapter("Members", [members, _states_grid(advice)])
