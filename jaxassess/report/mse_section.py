"""The report's section on a management strategy evaluation."""

from typing import Any

import pandas as pd

from jaxassess import plots
from jaxassess.closed_loop.result import Evaluation
from jaxassess.display import flattened, number
from jaxassess.report.blocks import Chapter, GridTable, grid, percent, picture

_COLUMNS = {
    "mean_catch": ("Mean catch", lambda value: number(value, 3)),
    "catch_variation": ("Yearly change", percent),
    "mean_depletion": ("Depletion", percent),
    "risk3": ("Risk", percent),
    "kobe_green": ("Kobe green", percent),
    "closures": ("Closed", percent),
    "ssb_bias": ("Bias in SSB", percent),
}


def _choices(rows: pd.DataFrame, caption: str, by: str) -> GridTable:
    """A row for each procedure and each of `by`. The catch and the risk have their errors."""
    records: dict[tuple[str, str], dict[str, Any]] = {}
    for row in rows[rows["metric"].isin(list(_COLUMNS))].to_dict("records"):
        write, key = _COLUMNS[row["metric"]][1], (row[by], row["procedure"])
        error = row["metric"] in ("mean_catch", "risk3") and row["error"] > 1e-9 * row["value"]
        spread = percent(row["error"]) if row["metric"] == "risk3" else number(row["error"], 2)
        text = write(row["value"]) + f" ± {spread}" * error
        records.setdefault(key, {by: key[0], "procedure": key[1]})[row["metric"]] = text
    table = pd.DataFrame(records.values())
    lead = {by: by.capitalize()} if table[by].nunique() > 1 else {}
    headings = {name: heading for name, (heading, _) in _COLUMNS.items()}
    return grid(caption, table, lead | {"procedure": "Procedure"} | headings)


def _settings(found: Evaluation) -> GridTable:
    given = found.summary["settings"]
    rows = [
        [name, f"{found.summary[name]['failed_fits']:,}", "; ".join(flattened(own))]
        for name, own in given["procedures"].items()
    ]
    rows += [
        [f"Scenario: {n}", "", "; ".join(flattened(own))] for n, own in given["scenarios"].items()
    ]
    return GridTable("What was tested.", ["", "Failed fits", "Settings"], rows, [False] * len(rows))


def _tuning(found: dict[str, Any]) -> str:
    values = ", ".join(
        f"{name} = {number(value, 3)}" for name, value in found["parameters"].items()
    )
    how = (
        "a shortcut with the full loop's errors" if "shortcut" in found else "other random numbers"
    )
    return (
        f"'{found['procedure']}' has {values}, found on {how}. Its risk in the period "
        f"'{found['period']}' was {percent(found['risk_in_tuning'])} there, and is "
        f"{percent(found['risk_on_fresh_runs'])} here."
    )


def mse_section(found: Evaluation) -> Chapter:
    given, table = found.summary["settings"], found.tables["performance"]
    level = given["risk_under"]
    limit = f"{percent(level)} of unfished" if given["risk_of"] == "depletion" else number(level, 3)
    text = (
        f"Each procedure managed the same {given['runs']:,} simulated stocks for {given['years']} "
        f"years. Risk is the highest yearly chance that spawning biomass is under {limit}; ICES "
        "accepts 5%. Kobe green is the share of years with a stock at or above its MSY size and F "
        "at or under Fmsy. ± is one Monte Carlo error."
    )
    base, whole = table[table["scenario"] == "base"], table["period"] == "all"
    terms = base[base["period"] != "all"]
    terms = terms.assign(years=terms["first"].astype(str) + "–" + terms["last"].astype(str))
    order = terms["years"].map({each: at for at, each in enumerate(terms["years"].unique())})
    blocks: list[Any] = [
        text,
        *([_tuning(found.summary["tuning"])] if "tuning" in found.summary else ()),
        _choices(table[whole], "The choices, over all years.", "scenario"),
        [
            picture("Catch against risk.", plots.trade_off, found),
            picture("Catch against its steadiness.", plots.trade_off, found, "catch_variation"),
            picture("Where the stock spends its years.", plots.kobe_shares, found),
            picture(
                "The stock: medians and 90% intervals.", plots.trajectories, found, given["risk_of"]
            ),
            picture("The catch.", plots.trajectories, found, "catch"),
            picture("The fishing rate.", plots.trajectories, found, "f"),
        ],
        _choices(
            terms.loc[order.sort_values(kind="stable").index],
            "By period, with the stock as it was fitted.",
            "years",
        ),
        _settings(found),
    ]
    return Chapter("Management procedures", blocks)
