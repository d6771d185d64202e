"""Which column of a table holds what. A label, or a row's number, is never taken for a value."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile
from typing import TypeVar

from jaxassess.errors import suggest
from jaxassess.tables import bins, headers, numbers
from jaxassess.tables.grid import Grid, Row

_T = TypeVar("_T")

COUNT_ROLES = ("ages", "count")
_EXTRAS = {
    **dict.fromkeys(("index", "catch", "measurement"), ("sd", "cv")),
    **dict.fromkeys((*COUNT_ROLES, "size"), ("sample_size",)),
}
_LABELS = re.compile(
    r"year|age|sex|length(_end)?|(\w+_)?id|(haul|tow|set|station|trip|fish|sample|specimen)_(no|nr)"
    r"|haul|tow|station|trip|specimen|date|day|month|quarter|season|cohort|year_?class|area|region"
    r"|stratum|gear|vessel|species|row|lat(itude)?|lon(gitude)?|depth(_m)?"
    r"|(length_)?(upper|lower|mid|midpoint)(_length)?|(\w+_)?(cv|sd|se)|(log|ln)_(index|catch|cpue)"
)
_COUNT_WORDS = re.compile(
    r"(?:^|_)(counts?|values?|n|no|num|numbers?|freq|frequency|prop|proportions?|p|shares?|pct"
    r"|percent(age)?|fish|catch|abundance|obs|observed|comp|composition|ages|lengths)(?:$|_)"
)
_NOT_THE_LOWER_EDGE = re.compile(r"mid|cent[re]|upper|max")
_REMARKS = re.compile(r"(note|comment|remark|source|reference|unit)s?|length_end")
_ROW_NUMBERS = re.compile(r"|x(_\d)?|unnamed:?_\d+|\.*_?1|level_0")


@dataclass(frozen=True)
class Choice:
    """What the user said about a table, and what its values are called if they said nothing."""

    role: str
    column: str | None = None
    sd_column: str | None = None
    decimal: str | None = None
    across: str = "age"  # or "length"
    key: str | None = None  # the setting that it was given for, which may head its values


def _matches(grid: Grid, name: str) -> list[int]:
    """From the closest way of matching that finds any."""
    cells = grid.header.cells
    keys, wanted = [headers.key(cell) for cell in cells], headers.key(name)
    found = [i for i, key in enumerate(keys) if key == wanted]
    found = found or [i for i, key in enumerate(keys) if headers.without_units(key) == wanted]
    if len(found) > 1:  # beside the word itself, its synonyms are names of something else
        spelt = headers.spelling(name)
        own = {i: headers.spelling(cells[i]) for i in found}
        found = (
            [i for i in found if own[i] == spelt]
            or [i for i in found if headers.without_units(own[i]) == spelt]
            or [i for i in found if not headers.is_translation(cells[i]) and own[i] != "n"]
            or found
        )
    return found


def find(grid: Grid, name: str) -> int | None:
    if len(found := _matches(grid, name)) > 1:
        raise grid.error(grid.header, f"two columns are called '{name}'")
    return found[0] if found else None


def named(grid: Grid, name: str, labels: Iterable[int | None] = ()) -> int:
    """The column that must be there, and must not be one of `labels`."""
    if (found := find(grid, name)) is None:
        raise grid.error(grid.header, f"no column '{name}'; {suggest(name, grid.header.cells)}")
    if found in labels:
        raise grid.error(grid.header, f"'{name}' labels the rows, so it cannot also hold values")
    return found


def cells_in(grid: Grid, column: int) -> list[str]:
    return [row.cells[column] for row in grid.rows]


def rows_where(grid: Grid, name: str, wanted: str) -> Grid:
    """The rows that have this in that column, and without the column."""
    at = named(grid, name)

    def plain(cell: str) -> str:
        return re.sub(r"^(\d+)\.0*$", r"\1", cell.strip().casefold())

    def without(row: Row) -> Row:
        return Row(row.line, row.cells[:at] + row.cells[at + 1 :])

    rows = [without(row) for row in grid.rows if plain(row.cells[at]) == plain(wanted)]
    if not rows:
        hint = suggest(wanted, sorted(set(cells_in(grid, at))))
        raise grid.error(grid.header, f"no row has '{wanted}' in the column '{name}'; {hint}")
    return replace(grid, header=without(grid.header), rows=rows)


def labels_in(grid: Grid, column: int, parse: Callable[[str], _T | None], kind: str) -> list[_T]:
    found: dict[str, _T] = {}
    for row in grid.rows:
        if (cell := row.cells[column]) not in found:
            if (label := parse(cell)) is None:
                hint = bins.hint_on_ages(cell) if kind in ("an age", "a year") else ""
                raise grid.error(row, f"'{cell}' is not {kind}{hint}")
            found[cell] = label
    return [found[cell] for cell in cells_in(grid, column)]


def years_in(grid: Grid, column: int) -> list[int]:
    return labels_in(grid, column, headers.year, "a year")


def ages_in(grid: Grid, column: int) -> list[tuple[int, bool]]:
    if (unit := headers.unit(name := grid.header.cells[column])) in headers.PARTS_OF_A_YEAR:
        raise grid.error(grid.header, f"'{name}' is in {unit}, but ages are in whole years")
    return labels_in(grid, column, headers.age, "an age")


def length_bins(grid: Grid, column: int | None, meeting: bool) -> dict[str, bins.Bin]:
    """Those named in a column, or with None in the header. `meeting` ones leave no gaps."""
    cells = grid.header.cells if column is None else cells_in(grid, column)
    if column is not None and _NOT_THE_LOWER_EDGE.match(headers.unit(grid.header.cells[column])):
        cause = f"'{grid.header.cells[column]}' must give each bin's lower edge, or its range"
        raise grid.error(grid.header, cause)
    try:
        found = bins.lengths(cells, in_header=column is None)
        if meeting:
            bins.check_they_meet(found)
    except bins.LabelError as error:
        raise grid.error(grid.header, str(error)) from None
    return found


def can_have_an_sd(role: str) -> bool:
    return "sd" in _EXTRAS.get(role, ())


def extras(grid: Grid, choice: Choice, labels: Sequence[int | None]) -> dict[str, int]:
    """The columns of the sd, the cv or the sample size."""
    names = _EXTRAS.get(choice.role, ())
    found = {name: at for name in names if (at := find(grid, name)) is not None}
    if choice.column is not None:
        found = {name: at for name, at in found.items() if at != named(grid, choice.column)}
    if choice.sd_column is not None and can_have_an_sd(choice.role):
        return {"sd": named(grid, choice.sd_column, labels)}
    if "sd" in found and choice.role != "measurement":
        found.pop("cv", None)
    return found


def _numbers_the_rows(grid: Grid, column: int) -> bool:
    """Whether it is what R or pandas writes before the data."""
    header, cells = grid.header.cells[column], cells_in(grid, column)
    if not (name := headers.spelling(header)) or name.startswith("unnamed"):
        return True
    if header.isdigit() or not all(re.fullmatch(r"[0-9]{1,7}", cell) for cell in cells):
        return False
    rows = [int(cell) for cell in cells]
    in_a_run = sorted(rows) == list(range(min(rows), min(rows) + len(rows)))
    if name == "index":  # also the name of a survey's values
        rest = {_word(grid, i) for i in range(len(grid.header.cells))}
        has_others = bool(rest - {"index", "year", "age", "sd", "cv"})
        return has_others and (in_a_run or rows == sorted(set(rows)))
    is_apart = len(set(rows)) == len(rows) and (in_a_run or len(grid.header.cells) > 2)
    return is_apart and bool(_ROW_NUMBERS.fullmatch(name))


def others(grid: Grid, taken: Iterable[int | None]) -> list[int]:
    """The columns that are not `taken`, and are not the rows' numbers."""
    every, skipped = range(len(grid.header.cells)), set(taken)
    return [i for i in dropwhile(partial(_numbers_the_rows, grid), every) if i not in skipped]


def _word(grid: Grid, column: int) -> str:
    return headers.without_units(headers.key(grid.header.cells[column]))


def could_be_values(grid: Grid, choice: Choice, free: Sequence[int]) -> list[int]:
    """Of the `free` columns; just one, if its header says that it holds them."""
    for name in filter(None, (choice.key, choice.role, "count" * (choice.role == "ages"))):
        spelt = [i for i in free if headers.spelling(grid.header.cells[i]) == name]
        if found := spelt or [i for i in free if i in _matches(grid, name)]:
            return found
    if found := [i for i in free if headers.spelling(grid.header.cells[i]) == "value"]:
        return found
    if choice.role not in ("covariate", "observation"):  # which may be of anything
        allowed = "length" if choice.role in ("size", "measurement") else None
        free = [
            i for i in free if _word(grid, i) == allowed or not _LABELS.fullmatch(_word(grid, i))
        ]
    free = [i for i in free if not _REMARKS.fullmatch(_word(grid, i))]
    with_numbers = [i for i in free if any(re.match(r"\W?\d", cell) for cell in cells_in(grid, i))]
    return with_numbers if with_numbers or choice.role in COUNT_ROLES else list(free)


def is_called_a_count(grid: Grid, column: int) -> bool:
    return bool(_COUNT_WORDS.search(_word(grid, column))) or not grid.header.cells[column]


def counts_are_called_n(grid: Grid, choice: Choice, free: Sequence[int]) -> bool:
    """`n` is the sample size only if it is the same all through a sample, beside other counts."""
    names = [headers.without_units(headers.spelling(cell)) for cell in grid.header.cells]
    if choice.role not in COUNT_ROLES or "n" not in names or names.index("n") in free:
        return False
    if not any(is_called_a_count(grid, i) for i in could_be_values(grid, choice, free)):
        return True
    strata = ("year", "sex", *["length"] * (choice.across == "age"))
    labels = [at for name in strata if (at := find(grid, name)) is not None]
    samples = [tuple(row.cells[at] for at in labels) for row in grid.rows]
    sizes = cells_in(grid, names.index("n"))
    given = {pair for pair in zip(samples, sizes, strict=True) if not numbers.is_missing(pair[1])}
    return len(given) > len({sample for sample, _ in given})


def of_values(grid: Grid, choice: Choice, free: Sequence[int]) -> int:
    found = could_be_values(grid, choice, free)
    if len(found) == 1:
        return found[0]
    what = "counts" if choice.role in COUNT_ROLES else choice.role
    names = ", ".join(f"'{grid.header.cells[i]}'" for i in found or free)
    if found:
        cause = f"cannot tell which column holds the {what} ({names}); set `column`"
    else:
        cause = f"no column holds the {what}" + f"; if {names} does, set `column`" * bool(names)
    raise grid.error(grid.header, cause)


def holding_data(grid: Grid, unread: Iterable[int]) -> tuple[str, ...]:
    """The headers of those that would be missed: not remarks, nor one word all the way down."""

    def matters(column: int) -> bool:
        cells = {cell for cell in cells_in(grid, column) if not numbers.is_missing(cell)}
        is_data = len(cells) > 1 or any(map(numbers.is_number, cells))
        return is_data and not _REMARKS.fullmatch(_word(grid, column))

    return tuple(grid.header.cells[i] or f"column {i + 1}" for i in unread if matters(i))
