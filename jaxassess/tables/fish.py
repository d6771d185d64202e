"""Samples with one row for each fish, counted into the model's bins."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxassess.tables import columns, headers, numbers
from jaxassess.tables.columns import Choice
from jaxassess.tables.grid import Grid, Row, Stored
from jaxassess.tables.table import Floats

_OF_ONE_FISH = re.compile(r"(\w+_)?(weight|wt|mass|maturity|stage|girth)")
_ENOUGH_TO_SEE_CLASSES = 8  # distinct lengths; fewer may share a spacing by chance
_MANY_OUTSIDE = 0.02


@dataclass(frozen=True)
class StockBins:
    """The ages, the edges of the length bins and the number of sexes that the model has."""

    ages: range = range(0)
    edges: tuple[float, ...] = ()
    sexes: int = 1


class Counted(NamedTuple):
    grid: Grid  # in wide form
    warnings: tuple[str, ...]
    unused: tuple[str, ...]


def _label_columns(grid: Grid, choice: Choice, at_length: bool) -> dict[str, int | None]:
    names = ("year", "sex", *["length"] * at_length, choice.across)
    return {name: columns.find(grid, name) for name in names}


def has_a_row_for_each(grid: Grid, choice: Choice, at_length: bool) -> bool:
    """Whether the rows are labelled, and nothing counts them."""
    labels = _label_columns(grid, choice, at_length)
    needed = [at for name, at in labels.items() if name != "sex"]
    if choice.role not in columns.COUNT_ROLES or choice.column is not None or None in needed:
        return False
    extra = columns.extras(grid, choice, needed)
    free = columns.others(grid, (*labels.values(), *extra.values()))
    found = columns.could_be_values(grid, choice, free)
    if columns.counts_are_called_n(grid, choice, free) or any(
        columns.is_called_a_count(grid, i) for i in found
    ):
        return False
    rows = {tuple(row.cells[at] for at in labels.values() if at is not None) for row in grid.rows}
    if len(rows) < len(grid.rows):
        return True
    names = [grid.header.cells[i] for i in found]
    if not all(_OF_ONE_FISH.fullmatch(headers.without_units(headers.key(n))) for n in names):
        return False
    years, rest = {row[0] for row in rows}, {row[1:] for row in rows}
    if len(years) > 1 and len(rows) == len(years) * len(rest):
        return False  # each bin once in each year: a table of bins, with or without its counts
    if found:
        raise grid.error(
            grid.header,
            f"cannot tell whether '{names[0]}' holds the counts. If it does, set column = "
            f'"{names[0]}"; if each row is one fish, remove that column',
        )
    return True


def _edges_for(lengths: Floats, own: Floats) -> Floats:
    """The model's `own`; but lengths that were recorded in classes are not split among them."""
    distinct = np.unique(np.round(lengths * 1000).astype(int))
    step = np.gcd.reduce(np.diff(distinct)) / 1000 if len(distinct) > 1 else 0.0
    if len(distinct) < _ENOUGH_TO_SEE_CLASSES or step < np.diff(own).min() / 5:
        return own
    in_steps = (own - distinct[0] / 1000) / step
    if np.allclose(in_steps, np.round(in_steps)):
        return own
    classes = np.round(np.arange(np.floor(in_steps[0]), np.ceil(in_steps[-1]) + 1) * step, 9)
    return np.round(classes + distinct[0] / 1000, 9).clip(0)


def _binned_lengths(
    grid: Grid, column: int, choice: Choice, stock: StockBins
) -> tuple[list[int], Floats, list[str]]:
    """Each fish's bin, the bins' edges, and warnings."""
    if len(stock.edges) < 3:
        raise grid.error(
            grid.header, "to count its fish, lengths need [biology.growth] and its bins"
        )
    lengths, own = numbers.parse(grid, [column], choice.decimal)[0][:, 0], np.array(stock.edges)
    for bad in np.flatnonzero(lengths <= 0)[:1]:
        cause = f"{lengths[bad]:g} is not a length; leave a missing cell empty or write NA"
        raise grid.error(grid.rows[bad], cause)
    outside = np.mean((lengths < own[0]) | (lengths > own[-1]))
    cause = (
        f"its lengths run from {lengths.min():g} to {lengths.max():g}, and {outside:.0%} are "
        f"outside biology.growth.bins, {own[0]:g} to {own[-1]:g}"
    )
    if outside > 0.5:
        raise grid.error(grid.header, f"{cause}. Are they in the same units?")
    warnings = [f"{grid.source}: {cause}. They count in the end bins."] * int(
        outside > _MANY_OUTSIDE
    )
    edges = _edges_for(lengths, own)
    found = np.searchsorted(edges[1:-1], lengths + 1e-9, side="right")
    return found.tolist(), edges, warnings


def _sizes(grid: Grid, choice: Choice, samples: list[Any]) -> dict[Any, str] | None:
    """Each sample's, if a column repeats it for every fish."""
    if (column := columns.find(grid, "sample_size")) is None:
        return None
    found: dict[Any, str] = {}
    sizes = numbers.parse(grid, [column], choice.decimal)[0][:, 0]
    for row, sample, size in zip(grid.rows, samples, sizes, strict=True):
        if found.setdefault(sample, _stored(size)) != _stored(size):
            cause = "each row is one fish, but sample_size differs within one sample"
            raise grid.error(row, f"{cause}; if it counts the fish, head it 'count'")
    return found


def _stored(number: float) -> str:
    return "" if np.isnan(number) else Stored(f"{number:.10g}")


def _usable(grid: Grid, labels: dict[str, Any], stock: StockBins) -> tuple[Grid, list[str]]:
    """Without the fish that were not measured, or are younger than the model's; and warnings."""
    measures = [labels[name] for name in ("length", "age") if name in labels]
    rows = [r for r in grid.rows if not any(numbers.is_missing(r.cells[i]) for i in measures)]
    notes, warnings = [f"{grid.source}: counted each row as one fish"], []
    if blank := len(grid.rows) - len(rows):
        what = " or ".join(name for name in ("length", "age") if name in labels)
        notes.append(f"{grid.source}: left out {blank:,} fish with no {what}")
    if "age" in labels:
        ages = columns.ages_in(replace(grid, rows=rows), labels["age"])
        rows = [row for row, (age, _) in zip(rows, ages, strict=True) if age >= stock.ages.start]
        if young := len(ages) - len(rows):
            warnings.append(
                f"{grid.source}: left out {young:,} fish younger than the assessment's first age."
            )
    if not rows:
        raise grid.error(grid.header, "holds no fish that can be used")
    return replace(grid, rows=rows, notes=(*grid.notes, *notes)), warnings


def _binned_ages(grid: Grid, column: int, stock: StockBins) -> tuple[list[int], list[str]]:
    """Each fish's bin, and the bins' labels. The oldest are pooled."""
    if not stock.ages:
        raise grid.error(grid.header, "to count its fish, the assessment's ages are needed")
    ages = columns.ages_in(grid, column)
    last = min([stock.ages[-1], *(age for age, plus in ages if plus)])
    labels = [*map(str, range(stock.ages.start, last)), f"{last}+"]
    return [min(age, last) - stock.ages.start for age, _ in ages], labels


def counted(grid: Grid, choice: Choice, at_length: bool, stock: StockBins) -> Counted:
    found = _label_columns(grid, choice, at_length)
    labels = {name: at for name, at in found.items() if at is not None}
    if stock.sexes == 1:
        labels.pop("sex", None)
    read = (*labels.values(), columns.find(grid, "sample_size"))
    unused = columns.holding_data(grid, columns.others(grid, read))
    grid, warnings = _usable(grid, labels, stock)

    strata: dict[str, list[Any]] = {"year": columns.years_in(grid, labels["year"])}
    if "length" in labels:
        places, edges, doubts = _binned_lengths(grid, labels["length"], choice, stock)
        heads, warnings = [_stored(edge) for edge in edges[:-1]], warnings + doubts
        if at_length:
            strata["length"] = [_stored(edges[place]) for place in places]
            strata["length_end"] = [_stored(edges[place + 1]) for place in places]
    if "age" in labels:
        places, heads = _binned_ages(grid, labels["age"], stock)
    if "sex" in labels:
        strata["sex"] = columns.labels_in(grid, labels["sex"], _sex, "female, male or unsexed")

    keys = list(zip(*strata.values(), strict=True))
    # Females and males are one sample, unless each length is a sample.
    sample_of = (lambda key: key) if at_length else (lambda key: (key[0], "unsexed" in key))
    sizes = _sizes(grid, choice, [sample_of(key) for key in keys])
    counts = Counter(zip(keys, places, strict=True))
    lines = {key: row.line for key, row in reversed(list(zip(keys, grid.rows, strict=True)))}
    for key, line in list(lines.items()):
        if not at_length and key[-1] in ("female", "male"):  # to see none of one sex is data
            lines = {(key[0], "female"): line, (key[0], "male"): line} | lines
    rows = [
        Row(
            line,
            [
                *(each if isinstance(each, str) else str(each) for each in key),
                *([] if sizes is None else [sizes[sample_of(key)]]),
                *(Stored(counts[key, place]) for place in range(len(heads))),
            ],
        )
        for key, line in lines.items()
    ]
    header = Row(grid.header.line, [*strata, *["sample_size"] * (sizes is not None), *heads])
    return Counted(replace(grid, header=header, rows=rows), tuple(warnings), unused)


def _sex(cell: str) -> str | None:
    return "unsexed" if numbers.is_missing(cell) else headers.sex(cell)
