"""Numbers read by position from a text file, with errors that name the line."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.tables.table import Floats
from jaxassess.tables.text import read_lines

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.ASCII | re.IGNORECASE)


class Line(NamedTuple):
    number: int
    words: list[str]


class Reader:
    """Skips empty lines and what follows `#`. A row must end where a line ends."""

    def __init__(self, path: Path, titles: int = 0) -> None:
        self.path, self.text = path, read_lines(path)
        lines = enumerate(self.text[titles:], start=titles + 1)
        split = (
            Line(number, text.partition("#")[0].replace(",", " ").split()) for number, text in lines
        )
        self._lines = [line for line in split if line.words]
        self._at, self._word, self.line = 0, 0, 1

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def require(self, holds: object, cause: str) -> None:
        if not holds:
            raise self.error(cause)

    def peek(self) -> list[str]:
        """The rest of the line that comes next; empty at the end of the file."""
        return self._lines[self._at].words[self._word :] if self._at < len(self._lines) else []

    def words(self, what: str, most: int | None = None) -> list[str]:
        """The rest of the line, or `most` of its words."""
        if not (words := self.peek()):
            self.line = len(self.text)
            raise self.error(f"the file ends before {what}")
        self.line = self._lines[self._at].number
        if most is not None and most < len(words):
            self._word += most
            return words[:most]
        self._at, self._word = self._at + 1, 0
        return words

    def to_number(self, word: str, what: str, missing: bool = False) -> float:
        if missing and word.upper() in ("NA", "NAN"):
            return math.nan
        value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.inf
        self.require(abs(value) < 1e100, f"expected a number for {what}, found '{word[:30]}'")
        return value

    def numbers(self, count: int, what: str) -> Floats:
        """The next `count` numbers, over however many lines."""
        found: list[float] = []
        while len(found) < count:
            found += [self.to_number(word, what) for word in self.words(what, count - len(found))]
        return np.array(found)

    def number(self, what: str) -> float:
        return float(self.numbers(1, what)[0])

    def whole(self, what: str, least: int = -99_999, most: int = 99_999) -> int:
        return self.checked(self.number(what), what, least, most)

    def checked(self, value: float, what: str, least: int, most: int) -> int:
        fits = least <= value <= most and value == int(value)
        self.require(fits, f"{what} must be a whole number from {least} to {most}, found {value:g}")
        return int(value)

    def row(self, count: int | None, what: str, missing: bool = False) -> Floats:
        """One line, which must hold `count` numbers."""
        words = self.words(what)
        self.require(
            count in (None, len(words)), f"expected {count} numbers for {what}, found {len(words)}"
        )
        return np.array([self.to_number(word, what, missing) for word in words])

    def matrix(
        self, rows: int, columns: int, what: str, least: float = -math.inf, most: float = math.inf
    ) -> Floats:
        """Rows may wrap over several lines, and one line may hold a whole column."""
        found = np.empty((rows, columns))
        for row in found:
            row[:] = self.numbers(columns, what)
            self.require(
                columns == 1 or not self._word, f"a row of {what} should have {columns} numbers"
            )
            for value in row[(row < least) | (row > most)]:
                raise self.error(f"{what} cannot be {value:g}")
        return found

    @property
    def is_within_a_line(self) -> bool:
        return self._word > 0
