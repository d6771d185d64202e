"""The result of `mse`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxassess.display import TableSet, flattened, frame_rows
from jaxassess.settings.mse import BASE

if TYPE_CHECKING:
    import pandas as pd

_PRINTED = ["mean_catch", "catch_variation", "mean_depletion", "risk3", "kobe_green", "closures"]


class Evaluation(TableSet):
    """A management strategy evaluation. `summary` has each procedure's figures, by its name.

    Tables: `performance`, `trajectories`, `runs`, and with tuning, `tuning`.
    """

    def choices(self, period: str = "all", scenario: str = BASE) -> pd.DataFrame:
        """[procedure, metric], for one period and scenario."""
        table = self.tables["performance"]
        own = table[(table["period"] == period) & (table["scenario"] == scenario)]
        wide = own.pivot(index="procedure", columns="metric", values="value")
        return wide.loc[own["procedure"].unique(), own["metric"].unique()]

    def _heading(self) -> list[str]:
        given = self.summary["settings"]
        return [
            f"Closed loop: {given['runs']} runs of {given['years']} years, all of them, with the "
            "stock as it was fitted",
            *flattened({"tuning": self.summary["tuning"]} if "tuning" in self.summary else {}),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    def _rows(self) -> list[list[str]]:
        table = self.choices()[_PRINTED]
        failed = [self.summary[name]["failed_fits"] for name in table.index]
        return frame_rows(table.assign(failed_fits=failed).reset_index())
