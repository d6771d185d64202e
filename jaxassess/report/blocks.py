"""The pieces that the page is made of."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from jaxassess.display import number

_WIDTH, _MARGINS = 4.8, (0.66, 0.48, 0.1, 0.26)  # inches: left, bottom, right and top


class Card(NamedTuple):
    title: str
    value: str
    unit: str
    interval: str
    meaning: str


class Picture(NamedTuple):
    caption: str
    source: str


class GridTable(NamedTuple):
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


class Chapter(NamedTuple):
    title: str
    blocks: list[Any]  # paragraphs as text, a `Grid`, or a list of pictures


def _drawn(plot: Callable[..., Any], arguments: tuple[Any, ...], height: float) -> bytes:
    """In fixed margins, which grow if the labels need it. A layout engine takes twice as long."""
    figure = Figure(figsize=(_WIDTH, height), dpi=72)
    canvas, (left, bottom, right, top) = FigureCanvasSVG(figure), _MARGINS
    place = {"left": left / _WIDTH, "right": 1 - right / _WIDTH}
    place |= {"bottom": bottom / height, "top": 1 - top / height}
    axis = figure.subplots(gridspec_kw=place)
    plot(axis, *arguments)
    if not axis.axison:
        axis.set_position((0.01, 0.01, 0.98, place["top"] - 0.01))
    needed = figure.get_tightbbox(RendererSVG(_WIDTH * 72, height * 72, io.StringIO()))
    box, buffer = Bbox.union([needed.padded(0.03), figure.bbox_inches]), io.BytesIO()
    canvas.print_figure(
        buffer, format="svg", dpi=150, bbox_inches=box, metadata={"Date": None, "Creator": None}
    )
    return buffer.getvalue()


def picture(
    caption: str, plot: Callable[..., Any], *arguments: Any, height: float = 3.2
) -> Picture:
    """As an image, which keeps users' text out of the page's markup."""
    with mpl.rc_context({"font.size": 9.5, "svg.hashsalt": "jaxassess"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # users' names can be anything
        image = _drawn(plot, arguments, height)
    return Picture(caption, "data:image/svg+xml;base64," + base64.b64encode(image).decode())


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


def grid(caption: str, frame: Any, columns: Mapping[Any, Any]) -> GridTable:
    """`columns` maps a column to its heading, or to its heading and how to write its values."""
    specs = {
        name: (spec, _cell) if isinstance(spec, str) else spec
        for name, spec in columns.items()
        if name in frame and (frame.empty or frame[name].notna().any())
    }
    records = frame.to_dict("records")
    rows = [[write(row[name]) for name, (_, write) in specs.items()] for row in records]
    return GridTable(
        caption,
        [heading for heading, _ in specs.values()],
        rows,
        [not row.get("converged", True) for row in records],
    )
