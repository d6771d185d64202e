"""The report's sections on diagnostics and the self-test."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxassess import plots
from jaxassess.display import TableSet
from jaxassess.plots.style import words
from jaxassess.report.blocks import Chapter, grid, percent, picture

_STATUS = {
    "converged": "Converged",
    "msy": "MSY",
    "fmsy": "Fmsy",
    "natural_mortality": "M",
    "steepness": "Steepness",
    "final_depletion": ("Depletion", percent),
}
_DATA = {"data": ("Data", words)}
_ELASTICITIES = {
    name: (heading, "{:+.2f}".format)
    for name, heading in (("abc", "ABC"), ("msy", "MSY"), ("final_depletion", "Depletion"))
}


def _label(value: str | float) -> str:
    return value if isinstance(value, str) else "" if pd.isna(value) else f"{value:g}"


def _influence(found: TableSet) -> Chapter:
    tables = found.tables
    point: dict[str, Any] = {
        **_DATA,
        "year": "Year",
    }
    for name in ("sex", "length", "age"):
        if name in tables["influence_top"]:
            point[name] = (name.capitalize(), _label)
    return Chapter(
        "Influence",
        [
            "A point's pull is the share of next year's ABC that is due to its distance from the "
            "fit, to first order. "
            "The other figures are elasticities: the per cent change for a 1% rise.",
            [
                picture(
                    "The ten data points that move next year's catch most.", plots.influence, found
                )
            ],
            grid(
                "The same points.",
                tables["influence_top"],
                {
                    **point,
                    "observed": "Observed",
                    "predicted": "Fitted",
                    "abc": _ELASTICITIES["abc"],
                    "abc_pull": ("Pull", "{:+.1%}".format),
                },
            ),
            grid(
                "Each prior's location. The last column is how much of that parameter comes from "
                "its prior.",
                tables["influence_priors"].head(20),
                {
                    "prior": ("Prior", words),
                    **_ELASTICITIES,
                    "own_share": ("From its prior", percent),
                },
            ),
            grid(
                "Each data set's weight.", tables["influence_weights"], {**_DATA, **_ELASTICITIES}
            ),
        ],
    )


def _retrospective(found: TableSet) -> Chapter:
    pictures, blocks = list[Any](), list[Any]()
    if "peels" in found.tables:
        pictures += [
            picture("Each line leaves out this many years.", plots.peels, found, name)
            for name in ("ssb", "fbar" if "fbar" in found.summary["mohns_rho"] else "f", "recruits")
        ]
        columns = {"last_year": "Last year", **_STATUS}
        blocks += [
            "Mohn's rho is the mean relative revision; well away from zero, it shows a bias.",
            pictures,
            grid("Estimates by peel.", found.tables["peels"], columns),
        ]
    if len(found.tables.get("hindcast", ())):
        pictures.append(
            picture("Hindcasts; below the line the model has skill.", plots.hindcasts, found)
        )
        mase = pd.DataFrame(found.summary["mase"].items(), columns=["survey", "mase"])
        caption = "Hindcast skill. Under 1, the model beats repeating the last value."
        blocks = [
            *(blocks or [pictures]),
            grid(caption, mase, {"survey": "Survey", "mase": "MASE"}),
        ]
    return Chapter("Retrospective", blocks)


def _stability(found: TableSet) -> Chapter:
    tables, blocks, pictures = found.tables, list[Any](), []
    if "jitters" in tables:
        counts = found.summary["jitter"]
        blocks.append(
            f"Of {counts['run']} jittered starts, {counts['converged']} converged and "
            f"{counts['same_mode']} reached the fit's mode."
        )
        pictures.append(picture("Jittered starts.", plots.jitters, found))
    for quantity in tables["profiles"]["quantity"].unique() if "profiles" in tables else ():
        pictures.append(
            picture(
                "Profile. Parts that lean opposite ways are in conflict.",
                plots.profile,
                found,
                quantity,
            )
        )
    if "production_series" in tables:
        pictures.append(
            picture(
                "The production-model check: no ages, no recruitment deviations.",
                plots.production,
                found,
            )
        )
    return Chapter("Jitters and profiles", [*blocks, pictures])


def _residuals(found: TableSet) -> Chapter:
    tests = found.tables["residual_tests"]
    pictures = [picture("Residuals; one step ahead for ages.", plots.residual_quantiles, found)]
    if (processes := found.tables.get("process_residuals")) is not None:
        pictures = [picture("One-step-ahead residuals.", plots.residual_quantiles, found)]
        for name in tests["data"][tests["rms"].notna()]:
            of_process = name in set(processes["data"])
            caption = "Process residuals." if of_process else "One-step-ahead residuals."
            if of_process or name.endswith((".catch", ".index")):
                pictures.append(picture(caption, plots.state_residuals, found, name))
    if "predictive" in found.tables:
        tests = tests.merge(found.tables["predictive"], on="data", how="left")
    if len(found.tables.get("predictive_intervals", ())):
        pictures.append(picture("Posterior predictive check.", plots.predictive, found))
    chances = {
        name: (heading, "{:.3f}".format)
        for name, heading in (
            ("runs_p", "Runs p"),
            ("normality_p", "Normality p"),
            ("p_value", "Predictive p"),
        )
    }
    columns = {
        **_DATA,
        "count": "Count",
        "rms": "RMS",
        **chances,
        "francis_weight": "Francis weight",
    }
    return Chapter(
        "Residuals",
        [
            pictures,
            grid(
                "Tests. A small p-value shows a pattern that the model does not explain.",
                tests,
                columns,
            ),
        ],
    )


def _predictive_check(found: TableSet) -> Chapter:
    """When there are no residuals to show it with."""
    columns = {**_DATA, "p_value": ("Predictive p", "{:.3f}".format)}
    caption = "A small p-value shows a pattern that the model does not explain."
    blocks: list[Any] = [grid(caption, found.tables["predictive"], columns)]
    if len(found.tables.get("predictive_intervals", ())):
        blocks.insert(0, [picture("Posterior predictive check.", plots.predictive, found)])
    return Chapter("Predictive check", blocks)


def _likelihoods(found: TableSet) -> list[Any]:
    if (table := found.tables.get("comparison_likelihoods")) is None:
        return []
    by_part = table.set_index("run").T.reset_index(names="part")
    by_part.columns = ["part", *range(len(table))]
    columns: dict[Any, Any] = {"part": ("Part", words)}
    for at, run in enumerate(table["run"]):
        columns[at] = (run, lambda value: "-" if pd.isna(value) else f"{value:,.2f}")
    caption = "Each run's negative log likelihoods. Compare them only where the data are the same."
    return [grid(caption, by_part, columns)]


def _bridge(found: TableSet) -> Chapter:
    years, table = found.summary["bridge"], found.tables["bridge"]
    change = ("Change", lambda value: "-" if pd.isna(value) else f"{value:+.1%}")
    columns = {
        "step": "After changing",
        "converged": "Converged",
        "ssb": f"SSB, {years['status_year']}",
        "ssb_change": change,
        "depletion": (f"Depletion, {years['status_year']}", percent),
        "advice_depletion": (f"Depletion, {years['advice_year']}", percent),
        "abc": f"ABC, {years['advice_year']}",
        "optimum_yield": f"Advised catch, {years['advice_year']}",
        "optimum_yield_change": change,
    }
    shown = picture("After each step.", plots.bridge, found, height=3.2 + 0.09 * len(table))
    caption = "From the old assessment to the new. Each row keeps the changes above it."
    return Chapter("Bridge", [[shown], grid(caption, table, columns)])


def diagnostic_sections(found: TableSet) -> Iterator[Chapter]:
    tables = found.tables
    if "bridge" in tables:
        yield _bridge(found)
    if len(tables.get("influence_top", ())):
        yield _influence(found)
    if "peels" in tables or len(tables.get("hindcast", ())):
        yield _retrospective(found)
    if "comparison" in tables:
        columns = {
            "run": "Run",
            **_STATUS,
            "final_ssb": "Final SSB",
            "ofl": "Catch at the target F",
            "abc": "ABC",
            "abc_change": ("Change", "{:+.0%}".format),
        }
        height = 3.2 + 0.09 * len(tables["comparison"])
        yield Chapter(
            "Sensitivity",
            [
                [picture("Each run.", plots.comparison, found, height=height)],
                grid("Each run at its mode.", tables["comparison"], columns),
                *_likelihoods(found),
            ],
        )
    if {"jitters", "profiles", "production_series"} & set(tables):
        yield _stability(found)
    if len(tables.get("residuals", ())):
        yield _residuals(found)
    elif "predictive" in tables:
        yield _predictive_check(found)


def self_test_section(found: TableSet) -> Chapter:
    text = (
        f"{found.summary['replicates']} data sets were simulated from the fit and refitted; "
        f"{found.summary['converged']} converged."
    )
    if not found.summary["converged"]:
        return Chapter("Self-test", [text])
    pictures = [
        picture("Errors: median, 50% and 90%.", plots.self_test_errors, found),
        picture("Coverage of the 95% intervals; grey is chance.", plots.self_test_coverage, found),
    ]
    columns = {
        "quantity": ("Quantity", words),
        "median_relative_error": ("Median error", percent),
        "median_absolute_relative_error": ("Median absolute error", percent),
        "coverage": ("Coverage", percent),
    }
    return Chapter(
        "Self-test",
        [
            text,
            pictures,
            grid("Over the fits that converged.", found.tables["performance"], columns),
        ],
    )
