"""Measured tables, written into their places in the docs."""

import re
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
        pattern = rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        content, found = re.subn(
            pattern, lambda _, body=body: f"\n{body}\n\n", content, flags=re.DOTALL
        )
        if found != 1:
            raise SystemExit(f"{path} has no place for '{name}'")
    path.write_text(content)
