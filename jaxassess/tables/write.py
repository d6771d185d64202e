"""CSV that reads back exactly, and in which text stays text."""

import csv
import io
import math
import numbers
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess._runtime import major_minor
from jaxassess.errors import InputError
from jaxassess.tables.table import AgeingError, Table

_MARKED = ("=", "+", "-", "@", "\t", "\r", "'")
_TEXT_COLUMNS = (
    *("data", "survey", "run", "option", "quantity", "prior", "reason"),
    *("basis", "note", "method", "assumption", "setting", "scenario", "procedure", "period"),
    "sex",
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


def _sample_text(table: Table, role: str) -> str:
    """Wide, with a row for each year and stratum; or long, if each cell has its own sample size."""
    bins = [f"{each:.10g}" for each in table.ages or table.lengths or ()]
    if table.plus:
        bins[-1] += "+"
    width, across = len(bins) or 1, "age" if table.ages else "length"
    cells = np.stack([table.values, *table.extras.values()], axis=-1)
    strata = cells.reshape(len(cells), -1, width, cells.shape[-1])
    extras = strata[..., 1:]
    is_wide = bool(bins) and not np.any(extras > np.fmin.reduce(extras, axis=2, keepdims=True))
    rows, key = [], dict[str, Any]()
    for row, stratum in np.argwhere(~np.isnan(strata[..., 0]).all(axis=2)):
        key = {"year": (table.years or ())[row], **table.labels(stratum * width)}
        key.pop(across, None)
        if table.length_ends is not None:
            key["length_end"] = table.length_ends[stratum % len(table.length_ends)]
        own = strata[row, stratum]
        if is_wide:
            rows.append([*key.values(), *np.fmax.reduce(own[:, 1:], axis=0), *own[:, 0]])
        else:
            rows += [[*key.values(), *bins[i : i + 1], *own[i]] for i in range(width)]
    rest = [*table.extras, *bins] if is_wide else [*[across] * bool(bins), role, *table.extras]
    return csv_text([*key, *rest], rows)


def _sizes_differ(table: Table) -> bool:
    sizes = table.extras.get("sample_size")
    return sizes is not None and bool(np.any(sizes > np.fmin.reduce(sizes, axis=1, keepdims=True)))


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
    if table.sexes or table.lengths or _sizes_differ(table):
        return _sample_text(table, role)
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

    options: dict[str, Any] = {"dtype": dict.fromkeys(_TEXT_COLUMNS, str)}
    # From 3.1 pandas always reads numbers exactly, and the argument is on its way out.
    if major_minor(pd.__version__) < (3, 1):
        options["float_precision"] = "round_trip"
    try:
        frame = pd.read_csv(path, keep_default_na=False, na_values=[""], **options)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error})") from None
    for name in set(_TEXT_COLUMNS) & set(frame):
        frame[name] = frame[name].fillna("").map(unmarked)
    return frame.rename(columns=unmarked)
