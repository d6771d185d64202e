"""An account of every value in another program's files.

A parser can get numbers only from a `Source`, which enters each in the ledger. Taking one from its
`Record` marks it as used. At the end, any that is neither used nor idle is listed as dropped.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.reader import Reader

END = -9999  # of a table, in Stock Synthesis
_MOST_SHOWN = 10


class Bears(Enum):
    """What a value that is dropped would have changed."""

    HISTORY = auto()  # the population's, or the likelihood that it is fitted by: a warning
    OTHER = auto()  # the search, the forecast or the reports: a note
    NOTHING = auto()  # it is a guess, a placeholder or a label


class Field(NamedTuple):
    name: str
    what: str
    bears: Bears = Bears.HISTORY
    idle: float | Callable[[Any], Any] | None = None  # the value that does nothing, or a test
    width: int | None = None  # None for a single number


@dataclass
class _Entry:
    field: Field
    path: Path
    line: int
    value: Any
    is_used: bool = False

    @property
    def is_dropped(self) -> bool:
        idle = self.field.idle
        if self.is_used or self.field.bears is Bears.NOTHING or not np.size(self.value):
            return False
        return idle is None or not np.all(
            idle(self.value) if callable(idle) else self.value == idle
        )


class Record:
    """Values by name. If it has a `leader` that is not used, the rest go unmentioned with it."""

    def __init__(self, label: str = "", leader: str | None = None) -> None:
        self.label, self._leader = label, leader
        self._entries: dict[str, _Entry] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._entries:
            raise AttributeError(name)
        self._entries[name].is_used = True
        return self._entries[name].value

    def get(self, name: str, default: Any = None) -> Any:
        return getattr(self, name) if name in self._entries else default

    def peek(self, name: str, default: Any = None) -> Any:
        """To decide whether it can be used, which this does not count as."""
        return self._entries[name].value if name in self._entries else default

    def overwrite(self, name: str, value: float) -> None:
        self._entries[name].value = value

    def has_no_effect(self, *names: str) -> None:
        """Given the other settings, these do nothing in the source either. By default, all."""
        for name in names or self._entries:
            self.get(name)

    def dropped(self) -> Iterator[tuple[str, _Entry]]:
        led = self._leader is not None and not self._entries[self._leader].is_used
        for name, entry in self._entries.items():
            if entry.is_dropped and (name == self._leader or not led or self._leader_is_idle):
                yield entry.field.what.format(self.label), entry

    @property
    def _leader_is_idle(self) -> bool:
        return self._leader is not None and not self._entries[self._leader].is_dropped


def _shown(entries: Sequence[_Entry]) -> str:
    values = [each for entry in entries for each in np.ravel(entry.value).tolist()]
    words = [each if isinstance(each, str) else f"{each:g}" for each in values[:_MOST_SHOWN]]
    return " ".join(words)[:120] + f" and {len(values) - len(words):,} more" * (
        len(values) > len(words)
    )


@dataclass
class Ledger:
    records: list[Record] = field(default_factory=list)
    sources: list["Source"] = field(default_factory=list)

    def record(self, label: str = "", leader: str | None = None) -> Record:
        self.records.append(Record(label, leader))
        return self.records[-1]

    def account(self) -> tuple[list[str], list[str]]:
        """What was dropped: warnings about the population's history, and notes about the rest."""
        for source in self.sources:
            source.rest("the rest of the file")
        alike: dict[tuple[Path, str, Bears], list[_Entry]] = {}
        for record in self.records:
            for what, entry in record.dropped():
                alike.setdefault((entry.path, what, entry.field.bears), []).append(entry)
        warnings, others = [], dict[Path, list[str]]()
        for (path, what, bears), entries in alike.items():
            place = f"line {entries[0].line}: {_shown(entries)}"
            if bears is Bears.HISTORY:
                warnings.append(f"The import dropped {what} ({path.name}, {place}).")
            else:
                others.setdefault(path, []).append(f"{what} ({place})")
        return warnings, [f"Dropped from {p.name}: {'; '.join(own)}." for p, own in others.items()]


class Source:
    """One file, read by position. As a `stream`, as ADMB reads, its lines mean nothing."""

    def __init__(self, ledger: Ledger, path: Path, titles: int = 0, stream: bool = False) -> None:
        self.ledger, self.path, self._read = ledger, path, Reader(path, titles)
        self.is_stream = stream
        ledger.sources.append(self)

    @property
    def line(self) -> int:
        return self._read.line

    @property
    def text(self) -> list[str]:
        """Every line, for the titles and names that are in comments."""
        return self._read.text

    def error(self, cause: str) -> InputError:
        return self._read.error(cause)

    def require(self, holds: object, cause: str) -> None:
        self._read.require(holds, cause)

    def checked(self, value: float, what: str, least: int, most: int) -> int:
        return self._read.checked(value, what, least, most)

    def width(self) -> int:
        """How many words are left on the line that comes next."""
        return len(self._read.peek())

    def next_word(self) -> str:
        return next(iter(self._read.peek()), "")

    def count(self, what: str, least: int = 0, most: int = 99_999) -> int:
        """A number that says what is to be read next, and so is used by being read."""
        return self._read.whole(what, least, most)

    def name(self, what: str) -> list[str]:
        """The rest of the line, as words; of a stream, the next word."""
        return self._read.words(what, 1 if self.is_stream else None)

    def enter(self, record: Record, given: Field, value: Any, line: int | None = None) -> None:
        record._entries[given.name] = _Entry(given, self.path, line or self.line, value)  # noqa: SLF001

    def take(self, record: Record, *fields: Field) -> Record:
        """Their numbers, over however many lines."""
        for each in fields:
            found = self._read.numbers(
                1 if each.width is None else each.width, each.what.format(record.label)
            )
            self.enter(record, each, float(found[0]) if each.width is None else found)
        return record

    def option(self, record: Record, given: Field, least: int, most: int) -> int:
        """A whole number. What is returned is only for the parser to go by."""
        self.enter(record, given, value := self._read.whole(given.what, least, most))
        return value

    def matrix(
        self,
        record: Record,
        given: Field,
        rows: int,
        least: float = -math.inf,
        most: float = math.inf,
    ) -> None:
        """Of the field's width; with none, a vector."""
        found = self._read.matrix(
            rows, given.width or 1, given.what.format(record.label), least, most
        )
        self.enter(record, given, found if given.width else found[:, 0])

    def row(self, record: Record, what: str, *fields: Field, missing: bool = False) -> Record:
        """One whole line."""
        if self.is_stream:
            return self.take(record, *fields)
        widths = [1 if each.width is None else each.width for each in fields]
        parts = np.split(self._read.row(sum(widths), what, missing), np.cumsum(widths)[:-1])
        for each, found in zip(fields, parts, strict=True):
            self.enter(record, each, float(found[0]) if each.width is None else found)
        return record

    def next_number(self, what: str) -> float:
        return self._read.to_number(self.next_word() or self._read.words(what)[0], what)

    def pass_row(self, what: str, width: int) -> None:
        self._read.numbers(width, what) if self.is_stream else self._read.words(what)

    def is_at_end(self, what: str, width: int) -> bool:
        """Whether the row that ends a table comes next. If so, it is passed."""
        if found := self.next_number(what) == END:
            self.pass_row(what, width)
        return found

    def require_end_of_line(self, what: str) -> None:
        cause = f"expected the line to end after {what}; is a value before it missing?"
        self.require(self.is_stream or not self._read.is_within_a_line, cause)

    def rest_of_line(self, what: str, bears: Bears = Bears.OTHER) -> None:
        if self._read.is_within_a_line and not self.is_stream:
            self.enter(self.ledger.record(), Field("rest", what, bears), self._read.words(what))

    def skip_until(self, what: str, stop: Callable[[list[str]], bool], bears: Bears) -> None:
        """Whole lines, through the first that `stop` knows, as one value."""
        words, line = list[str](), None
        while not stop(found := self._read.words(f"the end of {what}")):
            words, line = words + found[: 10 * _MOST_SHOWN - len(words)], line or self.line
        self.enter(self.ledger.record(), Field("skipped", what, bears), words, line)

    def rest(self, what: str, bears: Bears = Bears.OTHER) -> None:
        words, line = list[str](), None
        while self.width():
            words += self._read.words(what)
            line = line or self.line
        self.enter(self.ledger.record(), Field("rest", what, bears), words, line)
