"""Tables of samples, which may be by sex and by length as well as by year and age."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.tables import bins, columns, fish, headers, layouts, numbers
from jaxassess.tables.columns import Choice
from jaxassess.tables.grid import MAX_CELLS, Grid, Row
from jaxassess.tables.table import SEXES, Table

Stratum = tuple[str | None, tuple[float, float] | None]  # a sex, and the edges of a length
_NO_END = -1.0


def _ranges(grid: Grid, choice: Choice, stock: fish.StockBins) -> tuple[list[Any], set[int | None]]:
    """The lengths of each row of ages at length; and the columns that said so."""
    if (start := columns.find(grid, "length")) is None:
        raise grid.error(grid.header, "ages at length need a 'length' column")
    labels = columns.length_bins(grid, start, meeting=False)
    lows = [each.low for each in columns.labels_in(grid, start, labels.get, "a length")]
    if (end := columns.find(grid, "length_end")) is not None:
        highs = numbers.parse(grid, [end], choice.decimal)[0][:, 0].tolist()
        for row, low, high in zip(grid.rows, lows, highs, strict=True):
            if not high > low:
                raise grid.error(row, f"length_end must be above the length, {low:g}")
    else:
        try:
            ends = bins.ends(labels, top=max(stock.edges, default=0.0)) or {}
        except bins.LabelError as error:
            raise grid.error(grid.header, str(error)) from None
        highs = [ends.get(cell, _NO_END) for cell in columns.cells_in(grid, start)]
    return list(zip(lows, highs, strict=True)), {start, end}


def _strata(
    grid: Grid, choice: Choice, at_length: bool, stock: fish.StockBins
) -> tuple[list[Stratum], set[Any]]:
    """Each row's; and the columns that said so."""
    sexes: list[Any] = [None] * len(grid.rows)
    lengths, taken = _ranges(grid, choice, stock) if at_length else (list(sexes), set())
    if (sex := columns.find(grid, "sex")) is not None:
        sexes = columns.labels_in(grid, sex, headers.sex, "female, male or unsexed")
    taken = {sex, *taken} - {None}
    if choice.column is not None:
        columns.named(grid, choice.column, taken)
    return list(zip(sexes, lengths, strict=True)), taken


def _joined(grid: Grid, parts: dict[Stratum, Table]) -> Table:
    """Side by side. A stratum that a year lacks is missing."""
    first = next(iter(parts.values()))
    if first.years is None:
        raise grid.error(grid.header, "needs a 'year' column")
    years = sorted({year for part in parts.values() for year in part.years or ()})
    across = sorted({each for part in parts.values() for each in part.ages or part.lengths or ()})
    sexes = [sex for sex in (*SEXES, None) if any(sex == own for own, _ in parts)]
    edges: list[Any] = sorted({own for _, own in parts}, key=lambda own: own or ())
    shape = (len(years), len(sexes), len(edges), len(across) or 1)
    if np.prod(shape) > MAX_CELLS:
        raise grid.error(grid.header, f"its years, lengths and ages are past {MAX_CELLS:,} cells")
    found = {name: np.full(shape, np.nan) for name in ("values", "lines", *first.extras)}
    for (sex, own), part in parts.items():
        places = [across.index(each) for each in part.ages or part.lengths or ()] or [0]
        at = np.ix_(np.searchsorted(years, part.years or ()), np.array(places))
        for name, values in {"values": part.values, "lines": part.lines, **part.extras}.items():
            found[name][:, sexes.index(sex), edges.index(own)][at] = values
    flat = {name: values.reshape(len(years), -1) for name, values in found.items()}

    def gathered(field: str) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(text for part in parts.values() for text in getattr(part, field))
        )

    starts, ends = (None, None) if edges == [None] else zip(*edges, strict=True)
    return Table(
        source=grid.source,
        values=flat.pop("values"),
        years=tuple(years),
        ages=first.ages and tuple(map(int, across)),
        plus=any(part.plus for part in parts.values()),
        lines=np.nan_to_num(flat.pop("lines")).astype(int),
        extras=flat,
        notes=gathered("notes"),
        warnings=gathered("warnings"),
        unused=gathered("unused"),
        picked=first.picked,
        in_percent=first.in_percent,
        sd_has_units=first.sd_has_units,
        sexes=None if sexes == [None] else tuple(map(str, sexes)),
        lengths=tuple(across) if first.lengths else starts,
        length_ends=None if ends is None or _NO_END in ends else ends,
    )


def interpret(grid: Grid, choice: Choice, at_length: bool, stock: fish.StockBins) -> Table:
    if not fish.has_a_row_for_each(grid, choice, at_length):
        return _by_stratum(grid, choice, at_length, stock)
    counted = fish.counted(grid, choice, at_length, stock)
    table = _by_stratum(counted.grid, choice, at_length, stock)
    return replace(table, warnings=counted.warnings, unused=counted.unused, of_fish=True)


def _by_stratum(grid: Grid, choice: Choice, at_length: bool, stock: fish.StockBins) -> Table:
    """Each sex, and with `at_length` each length, is read as a table of its own would be."""
    strata, taken = _strata(grid, choice, at_length, stock)
    if not taken:
        return layouts.interpret(grid, choice)

    def rest(row: Row) -> Row:
        return Row(row.line, [cell for i, cell in enumerate(row.cells) if i not in taken])

    rows: dict[Stratum, list[Row]] = {}
    for stratum, row in zip(strata, grid.rows, strict=True):
        rows.setdefault(stratum, []).append(rest(row))
    whole = replace(grid, header=rest(grid.header), rows=[rest(row) for row in grid.rows])
    choice = replace(choice, decimal=choice.decimal or numbers.settled_mark(whole))
    if choice.across == "length" and (down := columns.find(whole, "length")) is not None:
        columns.length_bins(whole, down, meeting=True)  # those of one sex must suit the other's
    parts = {key: layouts.interpret(replace(whole, rows=own), choice) for key, own in rows.items()}
    return _joined(grid, parts)
