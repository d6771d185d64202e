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

SAME_MODE = 1e-3  # in the objective
SHOWN = ("msy", "fmsy", "natural_mortality", "steepness", "ssb0", "final_depletion")
# Tables to which later diagnostics add rows, and the column that says what a row is about.
_ADD_UP_BY = {"profiles": "quantity", "comparison": "run", "comparison_series": "run"}
_ADD_UP_BY |= {"comparison_likelihoods": "run"}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(TableSet):
    """`summary` holds the headline figures, `tables` the data frames by name."""

    _warned_about: dict[str, list[str]] = field(default_factory=dict)  # by warning, once joined

    @property
    def table(self) -> pd.DataFrame:
        """The first and main table."""
        return next(iter(self.tables.values()))

    def _heading(self) -> list[str]:
        figures = {key: value for key, value in self.summary.items() if key != "warnings"}
        return [*flattened(figures), *(f"Warning: {warning}" for warning in self.warnings)]

    def _rows(self) -> list[list[str]]:
        return frame_rows(self.table.drop(columns="reason", errors="ignore").head(25))


def _topics(found: Diagnostics) -> list[str]:
    """Each table; or each quantity or run, of a table that adds up."""
    topics = []
    for name, table in found.tables.items():
        by = _ADD_UP_BY.get(name)
        topics += [name] if by is None else [f"{name}: {each}" for each in table[by].unique()]
    return topics


def warned_about(found: Diagnostics) -> dict[str, list[str]]:
    """The topics of each warning."""
    known = found._warned_about  # noqa: SLF001
    return {text: known.get(text, _topics(found)) for text in found.warnings}


def joined(earlier: Diagnostics, later: Diagnostics) -> Diagnostics:
    """Both together. Where they are about the same thing, the later stands."""
    import pandas as pd

    tables = earlier.tables | later.tables
    for name in _ADD_UP_BY.keys() & earlier.tables.keys() & later.tables.keys():
        old, new, by = earlier.tables[name], later.tables[name], _ADD_UP_BY[name]
        place = {each: at for at, each in enumerate(dict.fromkeys([*old[by], *new[by]]))}
        both = pd.concat([old[~old[by].isin(new[by])], new], ignore_index=True)
        in_order = both[by].map(place).argsort(kind="stable")
        tables[name] = both.iloc[in_order].reset_index(drop=True)
    if "comparison" in tables:
        abc = tables["comparison"]["abc"]
        tables["comparison"] = tables["comparison"].assign(abc_change=abc / abc.iloc[0] - 1)
    about = {w: on for w, on in warned_about(earlier).items() if not {*on} <= {*_topics(later)}}
    about |= warned_about(later)
    return Diagnostics(earlier.summary | later.summary | {"warnings": [*about]}, tables, about)


def is_changed_by(earlier: Diagnostics, later: Diagnostics) -> bool:
    """Whether adding `later` would change any row that `earlier` has."""
    both = joined(earlier, later).tables
    return not all(
        {*own.columns} <= {*both[name].columns}
        and both[name][own.columns].head(len(own)).equals(own)
        for name, own in earlier.tables.items()
    )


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
