"""The result of `mse`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxassess.closed_loop.settings import BASE
from jaxassess.display import TableSet, flattened, frame_rows

if TYPE_CHECKING:
    import pandas as pd

_PRINTED = [
    "mean_catch",
    "catch_variation",
    "mean_depletion",
    "risk3",
    "kobe_green",
    "closures",
    "ssb_bias",
]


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
            f"Closed loop: {given['runs']} runs of {given['years']} years, over all those years",
            *flattened({"tuning": self.summary["tuning"]} if "tuning" in self.summary else {}),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    def _rows(self) -> list[list[str]]:
        import pandas as pd

        tables = []
        for scenario in self.tables["performance"]["scenario"].unique():
            table = self.choices(scenario=scenario)[_PRINTED]
            own = [self.summary[name] for name in table.index]
            own = own if scenario == BASE else [each["scenarios"][scenario] for each in own]
            table = table.assign(failed_fits=[each["failed_fits"] for each in own]).reset_index()
            table.insert(0, "scenario", scenario)
            tables.append(table)
        return frame_rows(pd.concat(tables))
