"""Turn a grid into a table: a series by year, or values by age in wide or long form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.tables import headers, numbers
from jaxassess.tables.grid import Grid
from jaxassess.tables.table import SIGNED_ROLES, AgeingError, Table

_T = TypeVar("_T")


@dataclass(frozen=True)
class Choice:
    """What the user said about a table, and what its values are called if they said nothing."""

    role: str
    column: str | None = None
    sd_column: str | None = None
    decimal: str | None = None
    across: str = "age"  # or "length"

    def read_label(self, cell: str) -> tuple[Any, bool] | None:
        return headers.age(cell) if self.across == "age" else headers.length(cell)


def find_column(grid: Grid, name: str) -> int | None:
    keys = [headers.key(cell) for cell in grid.header.cells]
    wanted = headers.key(name)
    found = [i for i, key in enumerate(keys) if key == wanted]
    found = found or [i for i, key in enumerate(keys) if headers.without_units(key) == wanted]
    if len(found) > 1:  # beside the word itself, its translations are names of something else
        found = [i for i in found if not headers.is_translation(grid.header.cells[i])] or found
    if len(found) > 1:
        raise grid.error(grid.header, f"two columns are called '{name}'")
    return found[0] if found else None


def _named_column(grid: Grid, name: str) -> int:
    if (found := find_column(grid, name)) is None:
        raise grid.error(grid.header, f"no column '{name}'; {suggest(name, grid.header.cells)}")
    return found


def labels_in(grid: Grid, column: int, parse: Callable[[str], _T | None], kind: str) -> list[_T]:
    labels = []
    for row in grid.rows:
        if (label := parse(row.cells[column])) is None:
            raise grid.error(row, f"'{row.cells[column]}' is not {kind}")
        labels.append(label)
    return labels


def _years(grid: Grid, column: int) -> list[int]:
    return labels_in(grid, column, headers.year, "a year")


def _ages(grid: Grid, column: int) -> list[tuple[int, bool]]:
    return labels_in(grid, column, headers.age, "an age")


def _extra_columns(grid: Grid, choice: Choice) -> dict[str, int]:
    if choice.sd_column is not None:
        return {"sd": _named_column(grid, choice.sd_column)}
    names = {"index": ("sd", "cv"), "catch": ("sd", "cv"), "ages": ("sample_size",)}
    names |= {"count": ("sample_size",), "size": ("sample_size",), "measurement": ("sd", "cv")}
    for name in names.get(choice.role, ()):
        if (found := find_column(grid, name)) is not None:
            return {name: found}
    return {}


def _value_column(grid: Grid, choice: Choice, free: list[int]) -> int:
    if choice.column is not None:
        return _named_column(grid, choice.column)
    if (found := find_column(grid, choice.role)) in free:  # the role "ages" is also a label's name
        return found
    if len(free) != 1:
        names = ", ".join(f"'{grid.header.cells[i]}'" for i in free) or "no other column"
        raise grid.error(
            grid.header, f"cannot tell which column holds the {choice.role} ({names}); set `column`"
        )
    return free[0]


def _assemble(
    grid: Grid,
    choice: Choice,
    columns: Sequence[int],
    years: Sequence[Sequence[int | None]],
    ages: Sequence[Sequence[tuple[int, bool] | None]],
) -> Table:
    """Place each value by its year and age, both given as [row][column]."""
    extra = _extra_columns(grid, choice)
    parsed, notes = numbers.parse(grid, [*columns, *extra.values()], choice.decimal)
    notes = (*grid.notes, *notes)
    all_years = sorted({year for row in years for year in row if year is not None})
    labels = {age for row in ages for age in row if age is not None}
    all_ages = sorted({age for age, _ in labels})
    if early := [age for age, plus in labels if plus and age != all_ages[-1]]:
        raise grid.error(
            grid.header,
            f"{choice.across} {early[0]:g}+ is a plus group but is not the last {choice.across}",
        )
    if len(all_years) * len(all_ages) > 1_000_000:
        raise grid.error(grid.header, "years times ages is past the limit of 1,000,000")
    shape = (len(all_years) or 1, len(all_ages) or 1)
    values, lines = np.full(shape, np.nan), np.full(shape, -1)
    extras = {name: np.full(shape, np.nan) for name in extra}
    year_at: dict[int | None, int] = {year: i for i, year in enumerate(all_years)}
    age_at = {age: i for i, age in enumerate(all_ages)}
    for r, row in enumerate(grid.rows):
        for c, (year, age) in enumerate(zip(years[r], ages[r], strict=True)):
            at = (year_at.get(year, 0), age_at[age[0]] if age else 0)
            if lines[at] >= 0:
                what = [f"year {year}"] * (year is not None)
                what += [f"{choice.across} {age[0]:g}"] if age and (len(columns) == 1 or c) else []
                first = f" (first on line {lines[at]})" if lines[at] else ""
                raise grid.error(row, f"{', '.join(what)} is given twice{first}")
            values[at], lines[at] = parsed[r, c], row.line
            for position, name in enumerate(extra):
                extras[name][at] = parsed[r, len(columns) + position]
    table = Table(
        grid.source,
        values,
        tuple(all_years) or None,
        tuple(all_ages) or None,
        any(plus for _, plus in labels),
        extras,
        np.maximum(lines, 0),
        notes,
    )
    if choice.across == "length":
        table = replace(table, ages=None, lengths=table.ages)
    for name, array in {choice.role: values, **extras}.items():
        signed = name in SIGNED_ROLES
        marker = np.isin(-array, (999, 9999) if signed else (9, 99, 999, 9999))
        table.refuse(marker, "{} is not a value; leave a missing cell empty or write NA", array)
        table.refuse((array < 0) & (not signed), f"{name} is negative ({{}})", array)
    if "cv" in extras and choice.role != "measurement":
        note = f"{grid.source}: took the log sd from the cv column, as sqrt(ln(1 + cv^2))"
        sd = np.sqrt(np.log1p(extras["cv"] ** 2))
        return replace(table, extras={"sd": sd}, notes=(*notes, note))
    return table


def _age_columns(grid: Grid, choice: Choice) -> dict[int, tuple[int, bool]]:
    found = {i: choice.read_label(cell) for i, cell in enumerate(grid.header.cells)}
    return {i: age for i, age in found.items() if age is not None}


def interpret(grid: Grid, choice: Choice) -> Table:
    year_column, age_column = find_column(grid, "year"), find_column(grid, choice.across)
    a_label = "an age" if choice.across == "age" else "a length"
    taken = {year_column, age_column, *_extra_columns(grid, choice).values()}
    names = grid.header.cells
    # R and pandas write row numbers under an empty header.
    free = [i for i, name in enumerate(names) if i not in taken and (name or i > 0)]
    years: Sequence[int | None] = [None] * len(grid.rows)
    if year_column is not None:
        years = _years(grid, year_column)

    wide = _age_columns(grid, choice)
    if age_column is None and wide and choice.column is None:
        if unknown := [names[i] for i in free if i not in wide]:
            raise grid.error(grid.header, f"'{unknown[0]}' is not {a_label}; remove or rename it")
        by_cell = [[year] * len(wide) for year in years]
        return _assemble(grid, choice, list(wide), by_cell, [list(wide.values())] * len(years))

    ages: Sequence[tuple[int, bool] | None] = [None] * len(grid.rows)
    if age_column is not None:
        ages = labels_in(grid, age_column, choice.read_label, a_label)
    across = [headers.year(names[i]) for i in free]
    if year_column is None and free and None not in across and choice.column is None:
        return _assemble(grid, choice, free, [across] * len(ages), [[a] * len(free) for a in ages])

    column = _value_column(grid, choice, free)
    table = _assemble(grid, choice, [column], [[year] for year in years], [[age] for age in ages])
    if choice.column is None and (unused := [names[i] for i in free if i != column]):
        return replace(
            table, notes=(*table.notes, f"{grid.source}: did not use {', '.join(unused)}")
        )
    return table


def interpret_ageing_error(grid: Grid, decimal: str | None) -> AgeingError:
    """A row for each true age (and year, if it changes), a column for each age read."""
    year_column, age_column = find_column(grid, "year"), _named_column(grid, "true_age")
    years = None if year_column is None else _years(grid, year_column)
    wide, choice = _age_columns(grid, Choice("")), Choice("ageing error", decimal=decimal)
    if not wide:
        raise grid.error(grid.header, "expected a column for each age that can be read")
    matrices = []
    for year in sorted(set(years)) if years else [None]:
        rows = [row for i, row in enumerate(grid.rows) if years is None or years[i] == year]
        part = replace(grid, rows=rows)
        true: list[list[int | None]] = [[age] * len(wide) for age, _ in _ages(part, age_column)]
        matrix = _assemble(part, choice, list(wide), true, [list(wide.values())] * len(rows))
        totals = matrix.values.sum(axis=1)
        for bad in np.flatnonzero(~(np.abs(totals - 1) < 0.02)):
            row = next(
                r for r, t in zip(rows, true, strict=True) if t[0] == (matrix.years or ())[bad]
            )
            raise grid.error(row, f"the chances of each reading add to {totals[bad]:g}, not 1")
        matrices.append(matrix)
    if len({matrix.years for matrix in matrices}) > 1:
        raise InputError(f"{grid.source}: the years do not all have the same true ages")
    return AgeingError(
        grid.source,
        np.stack([matrix.values for matrix in matrices]),
        tuple(sorted(set(years))) if years else None,
        matrices[0].years or (),
        matrices[0].ages or (),
    )
