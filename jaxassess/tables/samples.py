"""Tables of samples, which may be by sex and by length as well as by year and age."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.tables import headers, layouts, numbers
from jaxassess.tables.grid import MAX_CELLS, Grid, Row
from jaxassess.tables.table import SEXES, Table

Stratum = tuple[str | None, tuple[float, float] | None]  # a sex, and the edges of a length
_NO_END = -1.0


def _strata(grid: Grid, choice: layouts.Choice, at_length: bool) -> tuple[list[Stratum], set[Any]]:
    """Each row's; and the columns that said so."""
    sexes: list[Any] = [None] * len(grid.rows)
    lengths, start, end = list(sexes), None, None
    if (sex := layouts.find_column(grid, "sex")) is not None:
        sexes = layouts.labels_in(grid, sex, headers.sex, "female, male or unsexed")
    if at_length:
        if (start := layouts.find_column(grid, "length")) is None:
            raise grid.error(grid.header, "ages at length need a 'length' column")
        ends = np.full(len(grid.rows), _NO_END)
        if (end := layouts.find_column(grid, "length_end")) is not None:
            ends = numbers.parse(grid, [end], choice.decimal)[0][:, 0]
        starts = layouts.labels_in(grid, start, headers.length, "a length")
        lengths = [(low, float(high)) for (low, _), high in zip(starts, ends, strict=True)]
        for row, (low, high) in zip(grid.rows, lengths, strict=True):
            if end is not None and not high > low:
                raise grid.error(row, f"length_end must be above the length, {low:g}")
    return list(zip(sexes, lengths, strict=True)), {sex, start, end} - {None}


def _joined(grid: Grid, parts: dict[Stratum, Table]) -> Table:
    """Side by side. A stratum that a year lacks is missing."""
    first = next(iter(parts.values()))
    if first.years is None:
        raise grid.error(grid.header, "needs a 'year' column")
    years = sorted({year for part in parts.values() for year in part.years or ()})
    bins = sorted({each for part in parts.values() for each in part.ages or part.lengths or ()})
    sexes = [sex for sex in (*SEXES, None) if any(sex == own for own, _ in parts)]
    edges: list[Any] = sorted({own for _, own in parts}, key=lambda own: own or ())
    shape = (len(years), len(sexes), len(edges), len(bins) or 1)
    if np.prod(shape) > MAX_CELLS:
        raise grid.error(grid.header, f"its years, lengths and ages are past {MAX_CELLS:,} cells")
    found = {name: np.full(shape, np.nan) for name in ("values", "lines", *first.extras)}
    for (sex, own), part in parts.items():
        columns = [bins.index(each) for each in part.ages or part.lengths or ()] or [0]
        at = np.ix_(np.searchsorted(years, part.years or ()), np.array(columns))
        for name, values in {"values": part.values, "lines": part.lines, **part.extras}.items():
            found[name][:, sexes.index(sex), edges.index(own)][at] = values
    flat = {name: values.reshape(len(years), -1) for name, values in found.items()}
    starts, ends = (None, None) if edges == [None] else zip(*edges, strict=True)
    return Table(
        source=grid.source,
        values=flat.pop("values"),
        years=tuple(years),
        ages=first.ages and tuple(map(int, bins)),
        plus=any(part.plus for part in parts.values()),
        lines=np.nan_to_num(flat.pop("lines")).astype(int),
        extras=flat,
        notes=tuple(dict.fromkeys(note for part in parts.values() for note in part.notes)),
        sexes=None if sexes == [None] else tuple(map(str, sexes)),
        lengths=tuple(bins) if first.lengths else starts,
        length_ends=None if ends is None or _NO_END in ends else ends,
    )


def interpret(grid: Grid, choice: layouts.Choice, at_length: bool = False) -> Table:
    """Each sex, and with `at_length` each length, is read as a table of its own would be."""
    strata, taken = _strata(grid, choice, at_length)
    if not taken:
        return layouts.interpret(grid, choice)

    def rest(row: Row) -> Row:
        return Row(row.line, [cell for i, cell in enumerate(row.cells) if i not in taken])

    rows: dict[Stratum, list[Row]] = {}
    for stratum, row in zip(strata, grid.rows, strict=True):
        rows.setdefault(stratum, []).append(rest(row))
    whole = replace(grid, header=rest(grid.header), rows=[rest(row) for row in grid.rows])
    choice = replace(choice, decimal=choice.decimal or numbers.settled_mark(whole))
    parts = {key: layouts.interpret(replace(whole, rows=own), choice) for key, own in rows.items()}
    return _joined(grid, parts)
