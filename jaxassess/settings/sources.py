"""Where a table comes from: a file and how to read it, or a data frame or array from Python."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from jaxassess.settings.base import Section, describe
from jaxassess.tables import columns, fish, grid, layouts, samples
from jaxassess.tables.table import SIGNED_ROLES, AgeingError, Table


class Source(Section):
    file: Any
    sheet: str | None = None
    column: str | None = None
    sd_column: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    where: dict[str, str | int] | None = None  # only the rows that have these in these columns


def is_table(value: Any) -> bool:
    if isinstance(value, Mapping):
        return "file" in value
    return isinstance(value, str | Path | Table | np.ndarray) or hasattr(value, "iloc")


def _array_table(array: Any, role: str, context: Mapping[str, Any]) -> Table:
    """Arrays have no labels, so they must span the model's years, or its years and ages."""
    years, ages = tuple(context["years"]), tuple(context["ages"])
    if array.shape not in ((len(years),), (len(years), len(ages))) or array.dtype.kind not in "fiu":
        raise ValueError(
            f"an array needs a row of numbers for each of the {len(years)} years and, if it is by "
            f"age, a column for each of the {len(ages)} ages; found shape {array.shape}"
        )
    values = np.array(array, float).reshape(len(years), -1)
    table = Table(f"the {role} array", values, years, ages if array.ndim == 2 else None)
    table.refuse(
        ((values < 0) & (role not in SIGNED_ROLES)) | np.isinf(values),
        f"{role} cannot be {{}}; NaN marks a missing value",
    )
    return table


def _grid(source: Source, role: str, context: Mapping[str, Any]) -> grid.Grid:
    found = _whole_grid(source, role, context)
    for name, value in (source.where or {}).items():
        found = columns.rows_where(found, name, str(value))
    return found


def _whole_grid(source: Source, role: str, context: Mapping[str, Any]) -> grid.Grid:
    if isinstance(source.file, str | Path):
        name = str(source.file).replace("\\", "/")  # as written on Windows
        return grid.from_file(context["folder"] / name, source.sheet, source.encoding)
    if hasattr(source.file, "iloc"):
        return grid.from_frame(source.file, f"the {role} data frame")
    raise ValueError(f"expected the name of a table file, found {describe(source.file)}")


def _source(value: Any) -> Source:
    return Source.model_validate(value if isinstance(value, Mapping) else {"file": value})


def _stock(context: Mapping[str, Any]) -> fish.StockBins:
    lower = tuple(context.get("lengths", ()))
    edges = (*lower, 2 * lower[-1] - lower[-2]) if len(lower) > 1 else ()
    return fish.StockBins(context.get("ages", range(0)), edges, context.get("sexes", 1))


def read_table(
    value: Any, role: str, context: Any, sample: str | None = None, key: str | None = None
) -> Table:
    """A `sample`, of "ages", "lengths" or "ages at length", may also be by sex."""
    source = _source(value)
    if isinstance(source.file, Table):
        return source.file
    if isinstance(source.file, np.ndarray):
        if sample not in (None, "ages"):
            raise ValueError(f"{sample} need their labels, so give a data frame or a file")
        return _array_table(source.file, role, context)
    choice = columns.Choice(role, source.column, source.sd_column, source.decimal, key=key)
    found = _grid(source, role, context)
    if sample is None:
        table = layouts.interpret(found, choice)
    else:
        choice = replace(choice, across="length" if sample == "lengths" else "age")
        table = samples.interpret(found, choice, sample == "ages at length", _stock(context))
    if source.sd_column is not None and not columns.can_have_an_sd(role):
        warning = f"{table.source}: `sd_column` is not used, since this table cannot have an sd."
        return replace(table, warnings=(*table.warnings, warning))
    return table


def _read_ageing_error(value: Any, info: ValidationInfo) -> AgeingError:
    source = _source(value)
    if isinstance(source.file, AgeingError):
        return source.file
    found = _grid(source, "ageing error", info.context or {})
    matrix = layouts.interpret_ageing_error(found, source.decimal)
    if source.column is not None or source.sd_column is not None:
        warning = f"{matrix.source}: ageing error does not use `column` or `sd_column`."
        return replace(matrix, warnings=(warning,))
    return matrix


def table_of(role: str) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> Table:
        return read_table(value, role, info.context)

    return PlainValidator(read)


AgeingErrorTable = Annotated[AgeingError, PlainValidator(_read_ageing_error)]
