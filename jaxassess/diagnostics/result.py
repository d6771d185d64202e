"""The result of every diagnostic, and the row that each refit gets in its table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxassess.display import TableSet, flattened, frame_rows
from jaxassess.errors import InputError
from jaxassess.inference import evaluate
from jaxassess.inference.verdict import Mode
from jaxassess.model.build.setup import Setup
from jaxassess.model.outputs import Details, Outputs

if TYPE_CHECKING:
    import pandas as pd

SHOWN = ("msy", "fmsy", "natural_mortality", "steepness", "ssb0", "final_depletion")


class Diagnostics(TableSet):
    """`summary` holds the headline figures, `tables` the data frames by name."""

    @property
    def table(self) -> pd.DataFrame:
        """The first and main table."""
        return next(iter(self.tables.values()))

    def _heading(self) -> list[str]:
        figures = {key: value for key, value in self.summary.items() if key != "warnings"}
        return [*flattened(figures), *(f"Warning: {warning}" for warning in self.warnings)]

    def _rows(self) -> list[list[str]]:
        return frame_rows(self.table.drop(columns="reason", errors="ignore").head(25))


def refit_row(setup: Setup, mode: Mode) -> tuple[dict[str, Any], Outputs, Details]:
    """A refit's status and estimates, whether or not it converged; its outputs and details."""
    found, details = evaluate.evaluate(setup.problem, mode.x[None])
    row = {"converged": mode.converged, "objective": mode.objective}
    row |= {name: float(found.derived[name][0]) for name in SHOWN}
    return row | {"reason": " ".join(mode.failures)}, found, details


def failures(table: pd.DataFrame, what: str) -> list[str]:
    failed = int((~table["converged"]).sum())
    return [f"{failed} of {len(table)} {what} did not converge."] if failed else []


def require_count(name: str, value: int, least: int, most: int) -> None:
    if not (isinstance(value, int) and least <= value <= most):
        raise InputError(f"{name}: expected a whole number from {least} to {most}, found {value!r}")
