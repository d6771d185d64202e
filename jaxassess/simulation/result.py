"""The result of `self_test`."""

from jaxassess.display import TableSet, frame_rows


class SelfTest(TableSet):
    """Tables: `performance`, a row for each quantity, and `replicates`, a row for each fit."""

    def _heading(self) -> list[str]:
        counts = (
            f"Self-test: {self.summary['converged']} of {self.summary['replicates']} fits converged"
        )
        return [counts, *(f"Warning: {warning}" for warning in self.warnings)]

    def _rows(self) -> list[list[str]]:
        return frame_rows(self.tables["performance"])
