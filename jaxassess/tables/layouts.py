"""Turn a grid into a table: a series by year, or values by age in wide or long form."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.tables import bins, columns, headers, numbers, units
from jaxassess.tables.columns import Choice
from jaxassess.tables.grid import Grid
from jaxassess.tables.table import SIGNED_ROLES, AgeingError, Table

_Label = tuple[Any, bool]  # an age or a length, and whether it is a plus group


def _assemble(
    grid: Grid,
    choice: Choice,
    read: Sequence[int],
    extra: dict[str, int],
    years: Sequence[Sequence[int | None]],
    ages: Sequence[Sequence[_Label | None]],
) -> Table:
    """Place each value of the `read` columns by its year and age, both given as [row][column]."""
    parsed, notes = numbers.parse(grid, [*read, *extra.values()], choice.decimal)
    parsed, names, about_units = units.applied(grid, choice.role, read, extra, parsed)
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
    extras = {name: np.full(shape, np.nan) for name in names}
    year_at: dict[int | None, int] = {year: i for i, year in enumerate(all_years)}
    age_at = {age: i for i, age in enumerate(all_ages)}
    for r, row in enumerate(grid.rows):
        for c, (year, age) in enumerate(zip(years[r], ages[r], strict=True)):
            at = (year_at.get(year, 0), age_at[age[0]] if age else 0)
            if lines[at] >= 0:
                what = [f"year {year}"] * (year is not None)
                what += [f"{choice.across} {age[0]:g}"] if age and (len(read) == 1 or c) else []
                first = f" (first on line {lines[at]})" if lines[at] else ""
                raise grid.error(row, f"{', '.join(what) or 'a value'} is given twice{first}")
            values[at], lines[at] = parsed[r, c], row.line
            for position, name in enumerate(names):
                extras[name][at] = parsed[r, len(read) + position]
    table = Table(
        grid.source,
        values,
        tuple(all_years) or None,
        tuple(all_ages) or None,
        any(plus for _, plus in labels),
        extras,
        np.maximum(lines, 0),
        (*grid.notes, *notes),
        **about_units,
    )
    if choice.across == "length":
        table = replace(table, ages=None, lengths=table.ages)
    for name, array in {choice.role: values, **extras}.items():
        signed = name in SIGNED_ROLES
        marker = np.isin(-array, (999, 9999) if signed else (9, 99, 999, 9999))
        table.refuse(marker, "{} is not a value; leave a missing cell empty or write NA", array)
        table.refuse((array < 0) & (not signed), f"{name} is negative ({{}})", array)
    return units.with_sound_errors(table, choice.role)


def _labels_across(grid: Grid, across: str, free: Sequence[int]) -> dict[int, _Label]:
    """The columns that are headed by an age or a length."""
    names = grid.header.cells
    if across == "age":
        return {i: age for i in free if (age := headers.age(names[i])) is not None}
    found = columns.length_bins(grid, None, meeting=True)
    return {i: (each.low, each.plus) for i in free if (each := found.get(names[i])) is not None}


def _labels_down(grid: Grid, across: str, column: int) -> Sequence[_Label]:
    if across == "age":
        return columns.ages_in(grid, column)
    found = columns.length_bins(grid, column, meeting=True)
    return [
        (each.low, each.plus) for each in columns.labels_in(grid, column, found.get, "a length")
    ]


def _refuse_strays(grid: Grid, across: str, strays: Sequence[int], is_wide: bool) -> None:
    """Among columns of ages, another that holds data may be an age that we cannot read."""
    for name in (grid.header.cells[i] for i in strays):
        hint = bins.hint_on_ages(name) if across == "age" else ""
        if (hint and len(strays) > 1) or (is_wide and name in columns.holding_data(grid, strays)):
            a_label = "an age" if across == "age" else "a length"
            cause = f"'{name}' is not {a_label}{hint or '; remove or rename it'}"
            raise grid.error(grid.header, cause)


def _doubts_about_counts(grid: Grid, choice: Choice, column: int, table: Table) -> Iterator[str]:
    """Of a sample in long form."""
    if choice.role not in columns.COUNT_ROLES:
        return
    name = grid.header.cells[column]
    is_n = headers.key(name) == "sample_size"
    if choice.column is None and not (is_n or columns.is_called_a_count(grid, column)):
        yield (
            f"{grid.source}: took '{name}' for the counts of fish. If it is, name it with `column`."
        )
    widths = np.diff(table.lengths or ()).round(9)
    if len(widths) and np.ptp(widths) > 0 and not np.any(table.values == 0):
        low, high = (table.lengths or ())[np.argmax(widths) :][:2]
        yield (
            f"{grid.source}: took {low:g} to {high:g} as one length bin, though others are "
            "narrower. If lengths with no fish were left out, add their rows, with a count of 0."
        )


def interpret(grid: Grid, choice: Choice) -> Table:
    names = grid.header.cells
    labels = year_column, age_column = columns.find(grid, "year"), columns.find(grid, choice.across)
    extra = columns.extras(grid, choice, labels)
    free = columns.others(grid, (*labels, *extra.values()))
    years: Sequence[int | None] = [None] * len(grid.rows)
    if year_column is not None:
        years = columns.years_in(grid, year_column)

    ages: Sequence[_Label | None] = [None] * len(grid.rows)
    if age_column is not None:
        ages = _labels_down(grid, choice.across, age_column)
    elif choice.column is None:
        wide = _labels_across(grid, choice.across, free)
        _refuse_strays(grid, choice.across, [i for i in free if i not in wide], bool(wide))
        if wide:
            by_cell = [[year] * len(wide) for year in years], [list(wide.values())] * len(years)
            return _assemble(grid, choice, list(wide), extra, *by_cell)

    across = [headers.year(names[i]) for i in free]
    if year_column is None and free and None not in across and choice.column is None:
        by_row = [[age] * len(free) for age in ages]
        return _assemble(grid, choice, free, extra, [across] * len(ages), by_row)

    if choice.column is not None:
        column = columns.named(grid, choice.column, (*labels, *extra.values()))
    elif columns.counts_are_called_n(grid, choice, free):
        column = extra.pop("sample_size")
    else:
        column = columns.of_values(grid, choice, free)
    if choice.role in columns.COUNT_ROLES and age_column is None:
        cause = f"needs a column for each {choice.across}, or one headed '{choice.across}'"
        raise grid.error(grid.header, cause)
    table = _assemble(grid, choice, [column], extra, [[y] for y in years], [[a] for a in ages])
    unused = columns.holding_data(grid, [i for i in free if i != column])
    warnings = (*table.warnings, *_doubts_about_counts(grid, choice, column, table))
    return replace(table, unused=unused, picked=choice.column is not None, warnings=warnings)


def interpret_ageing_error(grid: Grid, decimal: str | None) -> AgeingError:
    """A row for each true age (and year, if it changes), a column for each age read."""
    year_column, age_column = columns.find(grid, "year"), columns.named(grid, "true_age")
    years = None if year_column is None else columns.years_in(grid, year_column)
    free = columns.others(grid, (year_column, age_column))
    wide, choice = _labels_across(grid, "age", free), Choice("ageing error", decimal=decimal)
    if not wide:
        raise grid.error(grid.header, "expected a column for each age that can be read")
    matrices = []
    for year in sorted(set(years)) if years else [None]:
        rows = [row for i, row in enumerate(grid.rows) if years is None or years[i] == year]
        part = replace(grid, rows=rows)
        true: list[list[int | None]] = [
            [age] * len(wide) for age, _ in columns.ages_in(part, age_column)
        ]
        matrix = _assemble(part, choice, list(wide), {}, true, [list(wide.values())] * len(rows))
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
        unused=columns.holding_data(grid, [i for i in free if i not in wide]),
    )
