"""The result of `advise`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxassess.advice.basis import f_name
from jaxassess.display import TableSet, frame_rows
from jaxassess.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


class Advice(TableSet):
    """Catch advice, in the units of the catch. `tables` holds every data frame by name."""

    def _sampled(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise InputError(
                f"the {name.replace('_', ' ')} needs a posterior; advise from `sample`"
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
        """Next year's catch at each level of risk, for each criterion."""
        return self._sampled("risk_table")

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
        return [
            f"Advice for {self.summary['year']}, with the target F at "
            f"{given['target']} ({f_name(given['target'], given)}){against}",
            *(f"Warning: {w}" for w in self.warnings),
            *(f"Note: {note}" for note in self.summary.get("notes", ())),
        ]

    def _rows(self) -> list[list[str]]:
        return frame_rows(self.tables["advice"].dropna(axis=1, how="all"))
