"""The result of every diagnostic, and the row that each refit gets in its table."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from jaxassess.display import TableSet, flattened, frame_rows
from jaxassess.errors import InputError
from jaxassess.inference import evaluate
from jaxassess.inference.verdict import Mode
from jaxassess.model.outputs import Details, Outputs
from jaxassess.model.setup import Setup

if TYPE_CHECKING:
    import pandas as pd

SHOWN = ("msy", "fmsy", "natural_mortality", "steepness", "ssb0", "final_depletion")
# Tables to which later diagnostics add rows, and the column that says what a row is about.
_ADD_UP_BY = {"profiles": "quantity", "comparison": "run", "comparison_series": "run"}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(TableSet):
    """`summary` holds the headline figures, `tables` the data frames by name."""

    _warned_about: dict[str, list[str]] = field(default_factory=dict)  # by warning, once joined

    @property
    def _topics(self) -> list[str]:
        """Each table; or each quantity or run, of a table that adds up."""
        return [
            topic
            for name, table in self.tables.items()
            for topic in (
                [f"{name}: {each}" for each in table[_ADD_UP_BY[name]].unique()]
                if name in _ADD_UP_BY
                else [name]
            )
        ]

    def _with(self, later: Diagnostics) -> Diagnostics:
        """Both together. Where they are about the same thing, the later stands."""
        import pandas as pd

        tables = self.tables | later.tables
        for name in _ADD_UP_BY.keys() & self.tables.keys() & later.tables.keys():
            old, new, by = self.tables[name], later.tables[name], _ADD_UP_BY[name]
            place = {each: at for at, each in enumerate(dict.fromkeys([*old[by], *new[by]]))}
            both = pd.concat([old[~old[by].isin(new[by])], new], ignore_index=True)
            tables[name] = both.iloc[both[by].map(place).argsort(kind="stable")]
            tables[name] = tables[name].reset_index(drop=True)
        if "comparison" in tables:
            abc = tables["comparison"]["abc"]
            tables["comparison"] = tables["comparison"].assign(abc_change=abc / abc.iloc[0] - 1)
        about = {w: on for w, on in self._about().items() if not {*on} <= {*later._topics}}
        about |= later._about()
        return Diagnostics(self.summary | later.summary | {"warnings": [*about]}, tables, about)

    def _about(self) -> dict[str, list[str]]:
        return {text: self._warned_about.get(text, self._topics) for text in self.warnings}

    def _is_changed_by(self, later: Diagnostics) -> bool:
        """Whether adding `later` would change any row that this has."""
        joined = self._with(later).tables
        return not all(
            {*own.columns} <= {*joined[name].columns}
            and joined[name][own.columns].head(len(own)).equals(own)
            for name, own in self.tables.items()
        )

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
