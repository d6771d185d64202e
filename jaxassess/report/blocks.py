"""The pieces that the page is made of."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

from jaxassess.display import number


class Card(NamedTuple):
    title: str
    value: str
    unit: str
    interval: str
    meaning: str


class Picture(NamedTuple):
    caption: str
    source: str


class Grid(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    flagged: list[bool]
    folded: bool = False  # shown only when the reader asks

    @property
    def columns_of_words(self) -> list[bool]:
        """Which hold phrases, and so read best from the left."""
        return [
            any(" " in row[column] and row[column][0].isalpha() for row in self.rows)
            for column in range(len(self.header))
        ]


class Section(NamedTuple):
    title: str
    blocks: list[Any]  # paragraphs as text, a `Grid`, or a list of pictures


def picture(
    caption: str, plot: Callable[..., Any], *arguments: Any, height: float = 3.2
) -> Picture:
    """As an image, which keeps users' text out of the page's markup."""
    with mpl.rc_context({"font.size": 9.5, "svg.hashsalt": "jaxassess"}), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|constrained_layout"
        )  # users' names can be anything
        figure = Figure(figsize=(4.8, height), layout="constrained")
        plot(figure.subplots(), *arguments)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return Picture(
        caption, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    )


def percent(value: float) -> str:
    return (
        "-"
        if value != value
        else f"{value:.0%}"
        if abs(value) >= 0.0995 or value == 0
        else f"{value:.1%}"
    )


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "FAILED"
    return number(value, 3) if isinstance(value, float) else str(value)


def grid(caption: str, frame: Any, columns: Mapping[Any, Any]) -> Grid:
    """`columns` maps a column to its heading, or to its heading and how to write its values."""
    specs = {
        name: (spec, _cell) if isinstance(spec, str) else spec
        for name, spec in columns.items()
        if name in frame and (frame.empty or frame[name].notna().any())
    }
    records = frame.to_dict("records")
    rows = [[write(row[name]) for name, (_, write) in specs.items()] for row in records]
    return Grid(
        caption,
        [heading for heading, _ in specs.values()],
        rows,
        [not row.get("converged", True) for row in records],
    )
