"""CSV that reads back exactly, and in which text stays text."""

import csv
import io
import math
import numbers
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.tables.table import AgeingError, Table

_MARKED = ("=", "+", "-", "@", "\t", "\r", "'")
_TEXT_COLUMNS = (
    *("data", "survey", "run", "option", "quantity", "prior", "reason"),
    *("basis", "note", "method", "assumption", "setting", "scenario", "procedure", "period"),
)


class Verbatim(str):
    """Text of our own, such as a rounded "+9.5", that a spreadsheet may read as it likes."""


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return "" if math.isnan(value) else repr(float(value))
    text = str(value)
    # A spreadsheet would run it as a formula; the apostrophe is their mark for text.
    return f"'{text}" if text.startswith(_MARKED) and not isinstance(value, Verbatim) else text


def csv_text(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def frame_text(frame: Any) -> str:
    return csv_text(frame.columns, frame.itertuples(index=False))


def table_text(table: Table | AgeingError, role: str) -> str:
    """A table in its tidy form."""
    years: Sequence[list[int]] = [[year] for year in table.years] if table.years else [[]]
    key = ["year"] if table.years else []
    if isinstance(table, AgeingError):
        matrix_rows = (
            [*year, age, *row]
            for year, matrix in zip(years, table.values, strict=True)
            for age, row in zip(table.true_ages, matrix, strict=True)
        )
        return csv_text([*key, "true_age", *table.read_ages], matrix_rows)
    ages = [str(age) for age in table.ages or ()]
    if table.plus:
        ages[-1] += "+"
    if ages and table.years and "sd" not in table.extras:
        extras = [np.fmax.reduce(values, axis=1) for values in table.extras.values()]
        rows = np.column_stack([*extras, table.values])
        wide = ([*year, *row] for year, row in zip(years, rows, strict=True))
        return csv_text(["year", *table.extras, *ages], wide)
    cells = np.stack([table.values, *table.extras.values()], axis=-1)
    long_rows = (
        [*year, *age, *cells[r, c]]
        for r, year in enumerate(years)
        for c, age in enumerate([[age] for age in ages] or [[]])
    )
    return csv_text([*key, *["age"] * bool(ages), role, *table.extras], long_rows)


def read_frame(path: Path) -> Any:
    """A data frame from `frame_text`."""
    import pandas as pd

    def unmarked(value: Any) -> Any:
        marked = isinstance(value, str) and value.startswith("'") and value[1:].startswith(_MARKED)
        return value[1:] if marked else value

    try:
        text = dict.fromkeys(_TEXT_COLUMNS, str)
        frame = pd.read_csv(
            path, keep_default_na=False, na_values=[""], dtype=text, float_precision="round_trip"
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error})") from None
    for name in set(_TEXT_COLUMNS) & set(frame):
        frame[name] = frame[name].fillna("").map(unmarked)
    return frame.rename(columns=unmarked)
