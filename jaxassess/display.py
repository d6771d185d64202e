"""How results print, in a terminal and in a notebook."""

from __future__ import annotations

import html
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def number(value: Any, digits: int = 4) -> str:
    """A few significant digits, written out in full at everyday sizes."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def plain_number(value: float) -> str:
    """One that a user gave, with no zeros added."""
    return f"{value:,.10g}"


def with_separators(text: str) -> str:
    """Any number of five figures or more in it, as a reader expects: 1,044,380."""
    pattern = r"(?<![\w.,])(\d{5,}(?:\.\d+)?|\d(?:\.\d+)?e\+\d\d)(?![\w,])"
    return re.sub(pattern, lambda found: plain_number(float(found[1])), text)


def frame_rows(frame: pd.DataFrame) -> list[list[str]]:
    def cell(value: Any) -> str:
        return number(value, 3) if isinstance(value, float) else str(value)

    return [
        list(map(str, frame.columns)),
        *([*map(cell, row)] for row in frame.itertuples(index=False)),
    ]


def flattened(figures: dict[str, Any], prefix: str = "") -> list[str]:
    """Nested figures as `key.key: value` lines."""
    lines = []
    for key, value in figures.items():
        if isinstance(value, dict):
            lines += flattened(value, f"{prefix}{key}.")
        else:
            lines.append(
                f"{prefix}{key}: "
                f"{number(value, 3) if isinstance(value, float) or value is None else value}"
            )
    return lines


def text_table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(w) if i else cell.ljust(w)
            for i, (cell, w) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


class Printable(ABC):
    """A few lines, then a table whose first row is its header."""

    @abstractmethod
    def _heading(self) -> list[str]: ...

    @abstractmethod
    def _rows(self) -> list[list[str]]: ...

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), *text_table(self._rows())])

    def _repr_html_(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return (
                "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            )

        header, *body = self._rows()
        heading = "<br>".join(map(html.escape, self._heading()))
        table = row(header, "th") + "".join(row(cells, "td") for cells in body)
        return f"<p>{heading}</p><table>{table}</table>"


@dataclass(frozen=True, eq=False, repr=False)
class TableSet(Printable):
    """Named data frames, and a few headline figures that JSON can hold."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.summary.get("warnings", ()))


def cell_words(row: Mapping[str, Any]) -> list[str]:
    """Which sex, length and age a row of residuals is of, as far as its data set says."""
    sex = [row["sex"]] if isinstance(row.get("sex"), str) else []
    given = {name: row.get(name, math.nan) for name in ("length", "age")}
    return sex + [f"{name} {value:g}" for name, value in given.items() if not math.isnan(value)]
