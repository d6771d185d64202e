"""What a unit in a header does to the numbers under it, and errors that seem to be in another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.tables import headers
from jaxassess.tables.grid import Grid
from jaxassess.tables.table import Floats, Table

_FRACTIONS = (
    *("maturity", "fraction", "selectivity", "survey selectivity", "ageing error"),
    "measurement",  # of discards
)
LOG_SD_HAS_NO_UNITS = (
    "has a unit, but the sd is of the logarithm, which has none; divide it by the value, and head "
    "it 'cv'"
)
_LOGNORMAL = ("index", "catch")
_IMPLAUSIBLE_ERROR = 3.0  # as a log sd, a 95% interval from 1/360 to 360 times the value


def applied(
    grid: Grid, role: str, read: Sequence[int], extra: dict[str, int], parsed: Floats
) -> tuple[Floats, list[str], dict[str, Any]]:
    """`parsed` with percentages as fractions, what each `extra` is, and fields for the table."""
    names, own, used = list(extra), slice(len(read)), [*read, *extra.values()]
    heads = [grid.header.cells[i] for i in used]
    is_headed = np.array([headers.unit(head) in headers.PERCENT for head in heads])
    is_signed = np.array([[row.cells[i].endswith("%") for i in used] for row in grid.rows])
    to_scale, warnings = is_headed & ~is_signed, []  # a cell with its own sign is scaled already
    if role == "natural_mortality" and to_scale.any():
        raise grid.error(grid.header, f"'{heads[0]}' must be a rate a year, and not a percentage")

    def bears_out(columns: slice) -> bool:
        """A fraction may be headed "%" too, so the numbers must show that they are percentages."""
        given = parsed[:, columns][to_scale[:, columns]]
        if len(given) and not np.any(given > 1) and np.any(given > 0):
            warnings.append(
                f"{grid.source}: '{heads[columns][0]}' has no value above 1, so was taken as "
                "fractions. If it holds percentages, write each with its % sign."
            )
        return bool(np.any(given > 1))

    values_are_percent = role in _FRACTIONS and bears_out(own)
    to_scale[:, own] &= values_are_percent
    sd_has_units = False
    for at, name in enumerate(extra, start=len(read)):
        if name == "sd" and is_headed[at] and not is_headed[0] and "cv" not in extra:
            names[at - len(read)] = name = "cv"
        elif name == "sd" and values_are_percent and not (is_headed[at] or is_signed[:, at].any()):
            warnings.append(
                f"{grid.source}: its values are percentages, but its sd was not taken as one."
            )
        sd_has_units |= name == "sd" and headers.is_in_units(heads[at])
        if sd_has_units and role in _LOGNORMAL:
            raise grid.error(grid.header, f"'{heads[at]}' {LOG_SD_HAS_NO_UNITS}")
        to_scale[:, at] &= bears_out(slice(at, at + 1)) if name == "cv" else values_are_percent
    in_percent = bool(is_headed[own].any() or is_signed[:, own].any())
    fields = {"warnings": tuple(warnings), "in_percent": in_percent, "sd_has_units": sd_has_units}
    return np.where(to_scale, parsed / 100, parsed), names, fields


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
