"""What a unit in a header does to the numbers under it, and errors that seem to be in another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxassess.tables import headers
from jaxassess.tables.grid import Grid
from jaxassess.tables.table import Floats, Table

_FRACTIONS = (
    *("maturity", "fraction", "selectivity", "survey selectivity", "ageing error"),
    "measurement",  # of discards
)
_LOGNORMAL = ("index", "catch")
_IMPLAUSIBLE_ERROR = 3.0  # as a log sd, a 95% interval from 1/360 to 360 times the value


def applied(
    grid: Grid, role: str, read: Sequence[int], extra: dict[str, int], parsed: Floats
) -> tuple[Floats, list[str]]:
    """`parsed` with percentages as fractions, and what each `extra` column turns out to be."""
    parsed, names = parsed.copy(), list(extra)
    units = [headers.unit(grid.header.cells[i]) for i in (*read, *extra.values())]
    # A cell with its own % sign has been scaled already.
    signed = np.array(
        [[row.cells[i].endswith("%") for i in (*read, *extra.values())] for row in grid.rows]
    )
    in_percent = np.isin(units, list(headers.PERCENT)) & ~signed
    own = slice(len(read))
    # A fraction may be headed "%" too, so the numbers must bear it out.
    values_are_percent = role in _FRACTIONS and np.any((parsed > 1)[:, own] & in_percent[:, own])
    in_percent[:, own] &= values_are_percent
    for at, (name, column) in enumerate(extra.items(), start=len(read)):
        is_percent = units[at] in headers.PERCENT
        if name == "sd" and is_percent and units[0] not in headers.PERCENT and "cv" not in extra:
            names[at - len(read)] = name = "cv"
        elif name == "sd" and role in _LOGNORMAL and units[at] in headers.UNITS:
            raise grid.error(
                grid.header,
                f"'{grid.header.cells[column]}' has a unit, but the sd is of the logarithm, which "
                "has none; divide it by the value, and head it 'cv'",
            )
        in_percent[:, at] &= np.any(parsed[:, at] > 1) if name == "cv" else values_are_percent
    return np.where(in_percent, parsed / 100, parsed), names


def with_sound_errors(table: Table, role: str) -> Table:
    """A cv as a log sd, where errors are lognormal; and a warning if either is beyond belief."""
    for name, values in table.extras.items():
        given = values[~np.isnan(values)]
        is_relative = name == "cv" or (name == "sd" and role in _LOGNORMAL)
        if is_relative and len(given) and (usual := np.median(given)) > _IMPLAUSIBLE_ERROR:
            cure = {
                "cv": "If it is a percentage, head it 'cv (%)'.",
                "sd": "That is the sd of the logarithm. If it is in the values' own units, divide "
                "it by them and head it 'cv'.",
            }[name]
            warning = (
                f"{table.source}: its {name} is about {usual:.3g}, so the data count for almost "
                f"nothing. {cure}"
            )
            table = replace(table, warnings=(*table.warnings, warning))
    if "cv" in table.extras and role in _LOGNORMAL:
        note = f"{table.source}: took the log sd from the cv column, as sqrt(ln(1 + cv^2))"
        sd = np.sqrt(np.log1p(table.extras["cv"] ** 2))
        return replace(table, extras={"sd": sd}, notes=(*table.notes, note))
    return table
