"""Find the header and the data rows of a text file, a sheet or a data frame."""

import csv
import io
import math
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from jaxassess.errors import InputError, suggest
from jaxassess.tables import bins, headers
from jaxassess.tables.text import read_bytes, read_lines

_DELIMITERS = ("\t", ";", ",", "|", " ")
_LABELS = ("year", "age", "length")
MAX_ROWS, MAX_CELLS = 200_000, 5_000_000


class Stored(str):
    """A number that a sheet or a frame held as a number, so its decimal mark is not in doubt."""


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    source: str
    header: Row
    rows: list[Row]
    delimiter: str | None = None
    notes: tuple[str, ...] = ()

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.source}{f', line {row.line}' if row.line else ''}: {cause}")


def _split(line: str, delimiter: str) -> list[str]:
    if line.lstrip().startswith("#"):
        line = line.lstrip()
    else:
        line = re.sub(r"\s+#(?!N/A|DIV|VALUE|REF|NUM|NAME|NULL)[^\"]*$", "", line, flags=re.I)
    if delimiter == " ":
        line = re.sub(r"^#\s+", "#", line.replace("\t", " ").strip())
        if len(re.findall(r"(?i)\bage \d", line)) > 1:
            line = re.sub(r"(?i)\b(age) (\d)", r"\1\2", line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip(" \t\xa0\u200b\ufeff") for cell in cells]


def _is_comment(row: Row) -> bool:
    first = next(cell for cell in row.cells if cell)
    return first.startswith("#") and not first.upper().startswith("#N/A")


def _key_column(row: Row) -> int | None:
    keys = [headers.key(cell) for cell in row.cells]
    if sum(map(bool, keys)) < 2:
        return None
    return next((keys.index(name) for name in _LABELS if name in keys), None)


def _is_label(cell: str, header: str) -> bool:
    if headers.key(header) == "length":
        return bins.is_length(cell)
    return headers.year(cell) is not None or headers.age(cell) is not None


def _has_number(row: Row) -> bool:
    return any(re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?", cell) for cell in row.cells)


def _without_totals(source: str, rows: list[Row], column: int) -> tuple[list[Row], tuple[str, ...]]:
    """A row of totals says so under the year or the age, before that, or in the next cell."""
    kept, notes = [], []
    for row in rows:
        if any(map(headers.is_total, filter(_has_letters, row.cells[: column + 2]))):
            notes.append(
                f"{source}{f', line {row.line}' * bool(row.line)}: skipped a row of totals"
            )
        else:
            kept.append(row)
    return kept, tuple(notes[:3])


def _has_letters(cell: str) -> bool:
    return cell[:1].isalpha()


def _within_the_limit(source: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{source}: {rows:,} rows is past the limit of {MAX_ROWS:,}")


def _find_table(source: str, rows: list[Row], delimiter: str | None) -> Grid | None:
    """The first row that names `year` or `age` and stands right above a row that gives one."""
    rows = [row for row in rows if any(row.cells)]
    header, notes = None, tuple[str, ...]()
    for position, row in enumerate(rows):
        if _key_column(row) is not None and not (_is_comment(row) and header is not None):
            header = row
        elif header is not None and not _is_comment(row):
            column = _key_column(header) or 0
            cell = row.cells[column] if column < len(row.cells) else ""
            if _is_label(cell, header.cells[column]):
                body = [row for row in rows[position:] if not _is_comment(row)]
                body, later = _without_totals(source, body, column)
                notes += later
                while len(body) > 1 and not re.match(r"\W*\d", "".join(body[-1].cells)):
                    if _has_number(body[-1]) and delimiter != " ":
                        break
                    body.pop()  # a footnote
                return Grid(source, header, body, delimiter, notes)
            if headers.is_total(cell):
                notes += _without_totals(source, [row], column)[1]
                continue
            if _has_number(row) and len(row.cells) == len(header.cells) and delimiter != " ":
                cause = f"'{cell}' is not a year or an age{bins.hint_on_ages(cell)}"
                raise Grid(source, header, []).error(row, cause)
            if re.match(r"\W*\d", "".join(row.cells)):
                header = None
    return None


def _squared(grid: Grid) -> Grid:
    """Refuse rows that do not line up with the header, since their columns may have shifted."""
    names = list(grid.header.cells)
    while not names[-1]:
        names.pop()
    rows = []
    for row in grid.rows:
        if len(row.cells) < len(names) or any(row.cells[len(names) :]):
            hint = {
                ",": " (a comma inside a number needs quotes around the number)",
                " ": " (write NA for a missing value)",
            }.get(grid.delimiter or "", "")
            raise grid.error(row, f"{len(row.cells)} values under {len(names)} headers{hint}")
        rows.append(Row(row.line, row.cells[: len(names)]))
    used = [i for i, name in enumerate(names) if name or any(row.cells[i] for row in rows)]
    header, *rows = (
        Row(row.line, [row.cells[i] for i in used]) for row in [Row(grid.header.line, names), *rows]
    )
    return replace(grid, header=header, rows=rows)


def _no_header(source: str) -> InputError:
    return InputError(
        f"{source}, line 1: found no header row with a 'year' or 'age' column above rows of data"
    )


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(float(value)).removesuffix(".0"))
    return str(value).strip()


def _sheet_rows(path: Path, sheet: str | None) -> tuple[str, list[Row]]:
    import openpyxl

    data = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            names = values.sheetnames
            if sheet is None and len(names) > 1:
                raise InputError(f"{path}: has sheets {', '.join(names)}; name one with `sheet`")
            name = next((n for n in names if sheet is None or n.lower() == sheet.lower()), None)
            if name is None:
                raise InputError(f"{path}: has no sheet '{sheet}'; {suggest(sheet or '', names)}")
            source = f"{path} [{name}]"
            return source, _computed_rows(source, values[name], formulas[name])
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zip, XML or openpyxl, in many ways
        raise InputError(f"{path}: is not a readable xlsx workbook ({error})") from None


def _computed_rows(source: str, values: Any, formulas: Any) -> list[Row]:
    """Only the cells that hold something count, however far the formatting reaches."""
    values.reset_dimensions()  # some programs write a wrong size
    formulas.reset_dimensions()
    rows, width, scanned = list[Row](), 0, 0
    pairs = zip(values.iter_rows(values_only=True), formulas.iter_rows(), strict=True)
    for line, (computed, written) in enumerate(pairs, start=1):
        if not computed:
            continue
        if any(v is None and w.data_type == "f" for v, w in zip(computed, written, strict=True)):
            raise InputError(
                f"{source}, line {line}: a formula has no saved result; "
                "open the workbook in a spreadsheet and save it"
            )
        cells, scanned = [_cell(value) for value in computed], scanned + len(computed)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
            width = max(width, len(cells))
        _within_the_limit(source, len(rows))
        if max(width * len(rows), scanned) > MAX_CELLS:
            raise InputError(f"{source}, line {line}: past the limit of {MAX_CELLS:,} cells")
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def from_file(path: Path, sheet: str | None = None, encoding: str | None = None) -> Grid:
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: save it as xlsx or CSV; {path.suffix} files are not read")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        source, rows = _sheet_rows(path, sheet)
        grid = _find_table(source, rows, None)
        if grid is None:
            raise _no_header(source)
        return _squared(grid)
    if sheet is not None:
        raise InputError(f"{path}: is text, so it has no sheet '{sheet}'")
    lines = read_lines(path, encoding)
    if len(lines) > MAX_ROWS:  # a spreadsheet may have saved its empty rows too
        lines = "\n".join(lines).rstrip("\n \t,;|").split("\n")
        _within_the_limit(str(path), len(lines))
    for delimiter in _DELIMITERS:
        if delimiter == " " or any(delimiter in line for line in lines):
            rows = [Row(n, _split(line, delimiter)) for n, line in enumerate(lines, start=1)]
            if (grid := _find_table(str(path), rows, delimiter)) is not None:
                return _squared(grid)
    raise _no_header(str(path))


def _flat(frame: Any, source: str) -> Any:
    """With one row of headers, and every label in a column."""
    if frame.ndim == 1:  # `value_counts` may name its counts after the label that it counted
        name = frame.name
        frame = frame.to_frame("value" if name is None or name in frame.index.names else name)
    while frame.columns.nlevels > 1:  # as `pivot` and `unstack` leave it
        if len(frame.columns.unique(level=0)) > 1:
            raise InputError(f"{source}: has several rows of headers; `stack` all but the last")
        frame = frame.droplevel(0, axis=1)
    has = {headers.key(str(name)) for name in frame.columns}
    named = [n for n in frame.index.names if n is not None and headers.key(str(n)) not in has]
    if not named and not has & {"year", "age"}:
        if "length" in has and any(headers.year(str(name)) for name in frame.columns):
            return frame
        if len(frame) and (frame.index.nlevels > 1 or frame.index[0] == 0):
            raise InputError(f"{source}: needs a 'year' column, or years as its index")
        return frame.rename_axis("year").reset_index()
    return frame.reset_index(named) if named else frame


def from_frame(frame: Any, source: str) -> Grid:
    """A pandas frame or series. Without a `year` or `age` column, its index gives the years."""
    _within_the_limit(source, len(frame))
    frame = _flat(frame, source)
    header = Row(0, [str(name) for name in frame.columns])
    cells = frame.astype(object).where(frame.notna(), None).to_numpy()
    if not len(cells):
        raise InputError(f"{source}: has no rows")
    rows = [Row(0, [_cell(value) for value in row]) for row in cells]
    rows, notes = _without_totals(source, rows, _key_column(header) or 0)
    return Grid(source, header, rows, notes=notes)
