"""Measured tables, written into their places in the docs."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxassess.display import number

DOCS = Path(__file__).parent.parent / "docs"


def text(value: Any) -> str:
    if isinstance(value, tuple):  # a median and its interval
        middle, *ends = map(text, value)
        return middle if "-" in ends else f"{middle} ({ends[0]}–{ends[1]})"
    return (
        value
        if isinstance(value, str)
        else str(value)
        if isinstance(value, int)
        else number(value, 3)
    )


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = [list(header), ["---"] * len(list(header)), *([*map(text, row)] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def publish(page: str, tables: dict[str, str]) -> None:
    """Each goes between `<!-- name -->` and the next `<!-- end -->`."""
    path = DOCS / page
    content = path.read_text()
    for name, body in tables.items():
        print(f"\n{name}\n{body}", flush=True)
        before, start, rest = content.partition(f"<!-- {name} -->\n")
        if not start:
            raise SystemExit(f"{path} has no place for '{name}'")
        content = f"{before}{start}\n{body}\n\n{rest[rest.index('<!-- end -->') :]}"
    path.write_text(content)
