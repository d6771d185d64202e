"""The report's section on the advice: its assumptions, options, risks and reference points."""

import numpy as np

from jaxassess import plots
from jaxassess.advice.result import Advice, facts_of, has_credible_msy
from jaxassess.display import number, with_separators
from jaxassess.plots.advice_plots import criteria, unit_of
from jaxassess.report.blocks import Chapter, GridTable, grid, percent, picture
from jaxassess.report.headline import rule_name


def bracketed_unit(advice: Advice, name: str = "catch") -> str:
    return f" ({unit})" if (unit := unit_of(advice, name)) else ""


def _reference_grid(advice: Advice, unit: str) -> GridTable:
    table, given = advice.reference_points, advice.summary["settings"]
    names = {
        "msy": "MSY" if has_credible_msy(advice) else "Greatest yield (no credible MSY)",
        "depletion": f"Depletion {given['depletion']:.0%}",
        "spr": f"SPR {given['spr']:.0%}",
        "f0.1": "F0.1",
        "fmax": "Fmax",
        "unfished": "Unfished",
    }
    wide = table.assign(middle=table["median"].fillna(table["mode"])).pivot(
        index="point", columns="quantity", values="middle"
    )
    reached = table.groupby("point")["share_reached"].first()
    wide = wide.where(reached > 0.5, axis=0).loc[list(names)].assign(point=list(names.values()))
    wide = wide.iloc[int(np.isnan(advice.summary["msy"]["mode"])) :]
    columns = {
        "point": "Point",
        "f": "F",
        "fbar": "Mean F",
        "catch": f"Yield{unit}",
        "landings": "Landings",
        "discards": "Discards",
        "ssb": f"SSB{bracketed_unit(advice, 'ssb')}",
        "depletion": ("Depletion", percent),
        "spr": ("SPR", percent),
        "exploitation": ("Exploitation", percent),
    }
    return grid(
        "The model's equilibrium reference points. A dash means that no F gives the point.",
        wide,
        columns,
    )


def assumption_grids(advice: Advice) -> list[GridTable]:
    if "assumptions" not in advice.tables:  # the first release saved none
        return []
    columns = {"assumption": "Assumption", "setting": "As used"}
    grids = [grid("What the forecast assumes.", advice.tables["assumptions"], columns)]
    if (table := advice.tables.get("intermediate")) is not None:
        middle = table.assign(middle=table["median"].fillna(table["mode"]))
        wide = middle.pivot(index="year", columns="quantity", values="middle").reset_index()
        headings = {"year": "Year", "fbar" if "fbar" in wide else "f": "F", "ssb": "SSB"}
        headings |= {
            name: name.capitalize() for name in ("recruits", "catch", "landings", "discards")
        }
        grids.append(grid("Between the data and the advice.", wide, headings))
    return grids


def _risk_grid(advice: Advice, unit: str) -> GridTable:
    risk = advice.risk_table
    usual = risk["risk"].round(2).isin([0.05, 0.1, 0.25, 0.5, 0.75, 0.9])
    return grid(
        f"Risk table: the largest catch in {advice.summary['year']}{unit} that keeps each outcome "
        "to this chance. Zero means that it is likelier even with no fishing.",
        risk[usual] if len(risk) > 10 else risk,
        {"risk": ("Chance", percent), **criteria(advice)},
    )


def _options_grid(advice: Advice, unit: str) -> GridTable:
    lead = {"option": ("Option", with_separators), "year": "Year", "catch": f"Catch{unit}"}
    if "decision_table" not in advice.tables:
        columns = {
            "abc": "ABC",
            "depletion": ("Depletion", percent),
            "ssb": f"SSB{bracketed_unit(advice, 'ssb')}",
            "f": "F",
            "fbar": "Mean F",
            "share_short": ("Taken in full", lambda short: "no" if short else "yes"),
        }
        caption = "Projections from the best fit, with mean recruitment."
        return grid(caption, advice.tables["mode_projection"], lead | columns)
    spread = {
        f"depletion_{p}": (name, percent)
        for p, name in (("05", "Depletion: 5%"), ("50", "median"), ("95", "95%"))
    }
    medians = {
        "ssb_50": f"SSB{bracketed_unit(advice, 'ssb')}",
        "f_50": "F",
        "fbar_50": "Mean F",
        "landings_50": "Landings",
    }
    return grid(
        "Decision table. Each catch is held whatever the stock turns out to be; the rule's are its "
        "medians. The last column is the share of draws whose stock could not give the catch.",
        advice.decision_table,
        lead | spread | medians | {"share_short": ("Short", percent)},
    )


def _rebuilding_grid(advice: Advice, unit: str) -> GridTable:
    plan = advice.summary["rebuilding"]

    def year(value: float) -> str:
        return f"after {plan['last_year_tried']}" if np.isnan(value) else f"{value:.0f}"

    return grid(
        f"Rebuilding to a spawning biomass of {number(plan['goal'], 3)}"
        f"{bracketed_unit(advice, 'ssb')}, at each constant F.",
        advice.tables["rebuilding"],
        {
            "option": "Option",
            "f": "F",
            "catch": f"Catch in {advice.summary['year']}{unit}",
            "chance": (f"Chance in {plan['by']}", percent),
            "year": (f"Year with a {plan['chance']:.0%} chance", year),
        },
    )


def advice_section(advice: Advice) -> Chapter:
    year, is_ices = advice.summary["year"], facts_of(advice).framework == "ices"
    rule = "ICES" if is_ices else rule_name(advice.summary["settings"])
    unit = bracketed_unit(advice)
    pictures = [picture(f"Depletion under the {rule} harvest rule.", plots.projection_fan, advice)]
    if "equilibrium" in advice.tables:
        caption = "What the stock gives in equilibrium at each fishing rate."
        pictures.append(picture(caption, plots.yield_curve, advice))
    tables = [_options_grid(advice, unit), _reference_grid(advice, unit)]
    if "risk_table" in advice.tables:
        caption = f"The risks of each catch in {year}; SSB is that of {year + 1}."
        pictures.insert(0, picture(caption, plots.risk_curves, advice))
        tables.insert(0, _risk_grid(advice, unit))
    if "rebuilding" in advice.tables:
        tables.insert(-1, _rebuilding_grid(advice, unit))
    if is_ices:
        return Chapter("Projections", [pictures, *tables])
    return Chapter("Advice", [pictures, *assumption_grids(advice), *tables])
