"""The report's first screen and first sections, for ICES advice."""

from jaxassess import plots
from jaxassess.advice.ices import sheet
from jaxassess.advice.ices.points import NAMES
from jaxassess.advice.result import Advice, facts_of
from jaxassess.display import number, with_separators
from jaxassess.report.advice_sections import assumption_grids
from jaxassess.report.blocks import Card, Chapter, GridTable, Picture, percent, picture

_GRAPHS = {
    "catch": "The catch.",
    "recruits": "Recruitment, with 95% intervals.",
    "fbar": "Fishing pressure, with its 95% interval.",
    "ssb": "Spawning stock biomass, with its 95% interval.",
}


def cards(advice: Advice) -> list[Card]:
    summary, row = advice.summary, advice.tables["catch_scenarios"].iloc[0]
    ices, year, unit = summary["ices"], summary["year"], summary["units"]
    ages = f"ages {ices['fbar_ages']}" if ices["fbar_ages"] else "a year"

    def interval(name: str) -> str:
        low, high = row[f"{name}_lower"], row[f"{name}_upper"]
        return f"95%: {number(low, 3)} to {number(high, 3)}" if high > low else ""

    change = sheet.ices_round(row["advice_change"], signed=True)
    return [
        Card(
            f"Advised catch, {year}",
            number(row["catch"], 3),
            unit,
            f"{change}% on the last advice" * bool(change),
            f"{row['basis']}.",
        ),
        Card(
            f"F, {year}",
            sheet.ices_round(row["fbar"]),
            ages,
            f"ICES's Fmsy is {sheet.ices_round(ices['fmsy'])}",
            "The fishing pressure that the catch implies.",
        ),
        Card(
            f"SSB, {year}",
            number(row["ssb"], 3),
            unit,
            interval("ssb"),
            f"MSY Btrigger is {number(ices['btrigger'], 3)}.",
        ),
        Card(
            f"SSB, {year + 1}",
            number(row["ssb_after"], 3),
            unit,
            interval("ssb_after"),
            f"After the advised catch. Blim is {number(ices['blim'], 3)}.",
        ),
    ]


def sentences(advice: Advice) -> list[str]:
    ices, year = advice.summary["ices"], facts_of(advice).status_year
    ssb = ices["ssb_over_btrigger"] * ices["btrigger"]
    size = "above MSY Btrigger" if ssb >= ices["btrigger"] else "below MSY Btrigger but above Blim"
    pressure = "at or below" if ices["fbar_over_fmsy"] <= 1 else "above"
    risk = advice.tables["catch_scenarios"]["below_blim"].iloc[0]
    return [
        f"Fishing pressure in {year - 1} was {pressure} Fmsy, and spawning stock size in {year} is "
        f"{'below Blim' if ssb < ices['blim'] else size}."
        + (
            f" With the advised catch, the chance that SSB is below Blim in "
            f"{sheet.year_left(advice.summary)} is {percent(risk)}."
        )
        * bool(risk >= 0)
    ]


def graphs(advice: Advice) -> list[Picture]:
    texts = dict(_GRAPHS)
    if any(advice.tables["stock_summary"].get("catch_is_estimated", ())):
        texts["catch"] += " Hatched bars are the model's estimates, where it was not all reported."
    return [picture(text, plots.standard_graph, advice, name) for name, text in texts.items()]


def sections(advice: Advice) -> list[Chapter]:
    unit = f", in {advice.summary['units']}" if advice.summary["units"] else ""
    table = advice.tables["catch_scenarios"]
    header, *rows = sheet.for_a_screen(table, advice.summary)
    notes = [f"{basis}. {note}" for basis, note in table[["basis", "note"]].to_numpy() if note]
    caption = f"Catch scenarios{unit}. The first is the advice."
    points = [
        [NAMES[name], sheet.ices_round(value) if name.startswith("f") else number(value, 4), method]
        for name, value, method in advice.tables["ices_points"].to_numpy()
    ]
    blocks: list[object] = [
        "ICES's Fmsy is the F with the greatest median landings when recruitment, biology and the "
        "advice itself vary, capped so that SSB is seldom below Blim. It is not the model's own "
        "Fmsy, the peak of equilibrium yield, which the later sections give.",
        GridTable("", ["Point", "Value", "How it was set"], points, [False] * len(points)),
    ]
    if "long_run" in advice.tables:
        texts = {
            "landings": "Long-run landings at each constant F: the median and 90% interval.",
            "ssb": "Long-run SSB at each constant F.",
            "risk": "The long-run risk; the grey line is 5%.",
        }
        blocks.append([picture(text, plots.long_run, advice, name) for name, text in texts.items()])
    rows = [[*map(with_separators, row)] for row in rows]
    scenarios = GridTable(caption, header, rows, [False] * len(rows))
    return [
        Chapter("Catch scenarios", [scenarios, *notes, *assumption_grids(advice)]),
        Chapter("ICES reference points", blocks),
    ]
