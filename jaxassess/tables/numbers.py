"""Numbers as they are typed: decimal commas, thousands separators and signs for missing."""

import math
import re
from collections.abc import Sequence

import numpy as np

from jaxassess.tables.grid import Grid, Row, Stored
from jaxassess.tables.table import Floats

_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    ".",
    "-",
    "--",
    "\u2013",
    "\u2014",
}
_SPACES = " \xa0\u202f\u2009'\u2019"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in ((".", ","), (",", "."))
}


def _clean(cell: str) -> str:
    return cell.lower().replace("\u2212", "-").removesuffix("%").strip()


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if isinstance(cell, Stored):
        return {".": float(cell), ",": float(cell)}
    text, scale = _clean(cell), 100 if cell.endswith("%") else 1
    if text in _MISSING:
        return {".": math.nan, ",": math.nan}
    return {
        mark: float(re.sub(rf"[^\de+{mark}-]", "", text).replace(",", ".")) / scale
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def is_missing(cell: str) -> bool:
    return _clean(cell) in _MISSING


def is_number(cell: str) -> bool:
    return not is_missing(cell) and bool(_readings(cell))


def _decimal_mark(grid: Grid, cells: list[tuple[Row, str, dict[str, float]]]) -> tuple[str, str]:
    """The table's decimal mark, and a note if convention had to settle it."""
    for _, _, readings in cells:
        if len(readings) == 1:
            return next(iter(readings)), ""
    for row, cell, readings in cells:
        if readings and readings["."] != readings[","] and not math.isnan(readings["."]):
            if "," in cell and grid.delimiter == ",":
                return (
                    ".",
                    f"{grid.source}: read '{cell}' as {readings['.']:g} (commas as thousands)",
                )
            if "," in cell or grid.delimiter == ";":
                raise grid.error(
                    row,
                    f"'{cell}' could be {readings['.']:g} or {readings[',']:g}, and no other "
                    'number settles it; set decimal = "." or decimal = "," beside `file`',
                )
    return ".", ""


def settled_mark(grid: Grid) -> str | None:
    """The decimal mark, if some number can be read with only one."""
    readings = (_readings(cell) for row in grid.rows for cell in row.cells)
    return next((next(iter(each)) for each in readings if len(each) == 1), None)


def parse(
    grid: Grid, columns: Sequence[int], decimal: str | None
) -> tuple[Floats, tuple[str, ...]]:
    """These columns as [row, column] numbers, NaN where missing, and notes for the user."""
    cells = [(row, row.cells[i], _readings(row.cells[i])) for row in grid.rows for i in columns]
    mark, note = (decimal, "") if decimal else _decimal_mark(grid, cells)
    for position, (row, cell, readings) in enumerate(cells):
        name = grid.header.cells[columns[position % len(columns)]]
        if mark not in readings:
            mixed = f" in a table whose decimal mark is '{mark}'" if readings else ""
            raise grid.error(row, f"'{cell}' under '{name}' is not a number{mixed}")
        if math.isinf(readings[mark]):
            raise grid.error(row, f"'{cell}' under '{name}' is not finite")
    values = np.array([readings[mark] for _, _, readings in cells])
    return values.reshape(len(grid.rows), len(columns)), (note,) if note else ()
