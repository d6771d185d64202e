"""The result of `advise`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxassess.advice.basis import f_name
from jaxassess.advice.ices import sheet
from jaxassess.advice.ices.points import NAMES
from jaxassess.display import TableSet, frame_rows, number
from jaxassess.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


class Advice(TableSet):
    """Catch advice, in the units of the catch. `tables` holds every data frame by name."""

    def _sampled(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise InputError(
                f"this advice has no {name.replace('_', ' ')}. It needs a posterior, or a fit that "
                "can be drawn from; and ICES's risks are in the catch scenarios"
            )
        return self.tables[name]

    @property
    def reference_points(self) -> pd.DataFrame:
        """A row for each point and quantity."""
        return self.tables["reference_points"]

    @property
    def decision_table(self) -> pd.DataFrame:
        """A row for each option and year, with percentiles over the draws."""
        return self._sampled("decision_table")

    @property
    def risk_table(self) -> pd.DataFrame:
        """The catch in the advice's year at each level of risk, for each criterion."""
        return self._sampled("risk_table")

    @property
    def _framework(self) -> str:
        return self.summary["settings"].get("framework", "forty-ten")

    @property
    def _status_year(self) -> int:
        """The year after the data."""
        return self.summary.get("status_year", self.summary["year"])

    def _files(self) -> dict[str, str]:
        """Those that a results folder holds beside the tables."""
        return sheet.files(self.summary, self.tables) if self._framework == "ices" else {}

    @property
    def _benchmark(self) -> str:
        """The reference point that status is measured against."""
        return self.summary.get("basis", {}).get("status_against", "msy")

    @property
    def _benchmark_names(self) -> tuple[str, str]:
        """What its F and its spawning biomass are called."""
        f = f_name(self._benchmark, self.summary["settings"])
        return f, "SSBmsy" if self._benchmark == "msy" else f"SSB at {f}"

    def _heading(self) -> list[str]:
        given = self.summary["settings"]
        against = "; status is against it, not MSY" * (self._benchmark != "msy")
        target = f"{given['target']} ({f_name(given['target'], given)}){against}"
        lines = [f"Advice for {self.summary['year']}, with the target F at {target}"]
        if self._framework == "ices":
            points = self.tables["ices_points"]
            shown = (f"{NAMES[p]} {number(v, 3)}" for p, v in points[["point", "value"]].to_numpy())
            lines = [f"ICES advice for {self.summary['year']}; {', '.join(shown)}"]
        return [
            *lines,
            *(f"Warning: {w}" for w in self.warnings),
            *(f"Note: {note}" for note in self.summary.get("notes", ())),
        ]

    def _rows(self) -> list[list[str]]:
        if self._framework == "ices":
            return sheet.for_a_screen(self.tables["catch_scenarios"], self.summary["year"])
        return frame_rows(self.tables["advice"].dropna(axis=1, how="all"))
