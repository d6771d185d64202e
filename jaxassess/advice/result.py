"""The result of `advise`."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from jaxassess.advice.basis import f_name
from jaxassess.advice.ices import sheet
from jaxassess.advice.ices.points import NAMES
from jaxassess.display import TableSet, frame_rows, number
from jaxassess.errors import InputError
from jaxassess.settings.advice import Framework, TargetName

if TYPE_CHECKING:
    import pandas as pd


class Advice(TableSet):
    """Catch advice, in the units of the catch. `tables` holds every data frame by name."""

    @property
    def reference_points(self) -> pd.DataFrame:
        """A row for each point and quantity."""
        return self.tables["reference_points"]

    @property
    def decision_table(self) -> pd.DataFrame:
        """A row for each option and year, with percentiles over the draws."""
        return table_of_draws(self, "decision_table")

    @property
    def risk_table(self) -> pd.DataFrame:
        """The catch in the advice's year at each level of risk, for each criterion."""
        return table_of_draws(self, "risk_table")

    def _heading(self) -> list[str]:
        given = self.summary["settings"]
        against = "; status is against it, not MSY" * (facts_of(self).benchmark != "msy")
        target = f"{given['target']} ({f_name(given['target'], given)}){against}"
        lines = [f"Advice for {self.summary['year']}, with the target F at {target}"]
        if facts_of(self).framework == "ices":
            points = self.tables["ices_points"]
            shown = (f"{NAMES[p]} {number(v, 3)}" for p, v in points[["point", "value"]].to_numpy())
            lines = [f"ICES advice for {self.summary['year']}; {', '.join(shown)}"]
        return [
            *lines,
            *(f"Warning: {w}" for w in self.warnings),
            *(f"Note: {note}" for note in self.summary.get("notes", ())),
        ]

    def _rows(self) -> list[list[str]]:
        if facts_of(self).framework == "ices":
            return sheet.for_a_screen(self.tables["catch_scenarios"], self.summary)
        return frame_rows(self.tables["advice"].dropna(axis=1, how="all"))


class AdviceFacts(NamedTuple):
    """What an advice rests on, for those who present it. Earlier releases saved less of this."""

    framework: Framework
    status_year: int  # the year after the data
    benchmark: TargetName  # the reference point that status is measured against
    f_name: str  # what the benchmark's F is called
    ssb_name: str


def facts_of(advice: Advice) -> AdviceFacts:
    summary = advice.summary
    benchmark = summary.get("basis", {}).get("status_against", "msy")
    f = f_name(benchmark, summary["settings"])
    return AdviceFacts(
        framework=summary["settings"].get("framework", "forty-ten"),
        status_year=summary.get("status_year", summary["year"]),
        benchmark=benchmark,
        f_name=f,
        ssb_name="SSBmsy" if benchmark == "msy" else f"SSB at {f}",
    )


def has_credible_msy(advice: Advice) -> bool:
    is_doubted = advice.summary.get("basis", {}).get("no_credible_msy")
    return facts_of(advice).benchmark == "msy" or not is_doubted


def table_of_draws(advice: Advice, name: str) -> pd.DataFrame:
    """A table that the advice has only if it was made from draws."""
    if name not in advice.tables:
        raise InputError(
            f"this advice has no {name.replace('_', ' ')}. It needs a posterior, or a fit that "
            "can be drawn from; and ICES's risks are in the catch scenarios"
        )
    return advice.tables[name]


def extra_files(advice: Advice) -> dict[str, str]:
    """What a results folder holds beside the advice's tables."""
    is_ices = facts_of(advice).framework == "ices"
    return sheet.files(advice.summary, advice.tables) if is_ices else {}
