"""R's saved objects, `.RData` and `.rds`, by the format in the manual R Internals.

Only data are kept. Functions, calls and byte code are read past, and nothing is ever run.
"""

import bz2
import gzip
import lzma
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxassess.errors import InputError

MOST_BYTES = 256 * 2**20  # once it is unpacked
MOST_OBJECTS = 1_500_000
DEEPEST = 200
_PACKED = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MISSING_INTEGER = -(2**31)

# The kinds of object, by R's own numbers.
_SYMBOL, _PAIRS, _FUNCTION, _ENVIRONMENT, _PROMISE, _CALL, _SPECIAL, _BUILT_IN, _TEXT = range(1, 10)
_LOGICAL, _INTEGER, _REAL, _COMPLEX, _STRINGS, _DOTS = 10, 13, 14, 15, 16, 17
_LIST, _EXPRESSIONS, _BYTE_CODE, _POINTER, _WEAK, _RAW, _S4 = range(19, 26)
_COMPACT, _PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 238, 239, 240
_REPEATED, _FIRST_OF_REPEATS, _NULL, _REFERENCE = 243, 244, 254, 255
_CONSTANTS = {241, 242, 250, 251, 252, 253, _NULL}  # such as the global environment
_NAMED = {247, 248, 249}  # such as a package
_LINKED = {_PAIRS, _FUNCTION, _PROMISE, _CALL, _DOTS}
_CODE_PAIRS = {_PAIRS, _CALL, _PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_IS_LATIN = 4 << 12


@dataclass(eq=False)
class RObject:
    """Numbers are floats, with NaN for NA. A list, a pair list and an environment hold `items`."""

    numbers: np.ndarray | None = None
    strings: list[str | None] | None = None
    items: list["RObject"] = field(default_factory=list)
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    @property
    def names(self) -> list[str | None]:
        return self.texts_of("names")

    def texts_of(self, attribute: str) -> list[str | None]:
        return self.attributes.get(attribute, NOTHING).strings or []

    def named(self) -> Iterator[tuple[str, "RObject"]]:
        return ((name, each) for name, each in zip(self.names, self.items, strict=False) if name)

    def __getitem__(self, name: str) -> "RObject":
        """`NOTHING` if it has no such item."""
        return next((each for own, each in self.named() if own == name), NOTHING)

    @property
    def array(self) -> np.ndarray:
        """Its numbers, in their shape."""
        values = np.zeros(0) if self.numbers is None else self.numbers
        shape = self.attributes.get("dim", NOTHING).numbers
        if shape is None or len(shape) > 8 or not np.all((shape >= 0) & (shape < 2**31)):
            return values
        fits = np.prod(shape) == values.size and np.prod(shape.clip(1)) < 2**31
        return values.reshape(shape.astype(int), order="F") if fits else values


NOTHING = RObject()


def _with_names(pairs: list[tuple[str | None, RObject]]) -> RObject:
    names = RObject(strings=[name for name, _ in pairs])
    return RObject(items=[each for _, each in pairs], attributes={"names": names})


class _Stream:
    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self.path, self.file = path, file
        self.size = self.objects = self.depth = 0
        self.seen: list[RObject] = []  # those that a later reference can name

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def damaged(self, cause: str) -> InputError:
        return self.error(f"is damaged, or was not saved by R: at byte {self.size:,}, {cause}")

    def make_room(self, count: int) -> None:
        if count < 0:
            raise self.damaged("a length is negative")
        if self.size + count > MOST_BYTES:
            raise self.error(
                f"is damaged, or unpacks to over {MOST_BYTES >> 20} MB. Save the fit alone, with "
                "saveRDS"
            )
        self.size += count

    def take(self, count: int) -> bytes:
        self.make_room(count)
        if len(found := self.file.read(count)) < count:
            raise self.damaged("it ends too soon")
        return found

    def integer(self) -> int:
        return int(struct.unpack(">i", self.take(4))[0])

    def length(self) -> int:
        count = self.integer()
        return (self.integer() << 32) + (self.integer() & 0xFFFFFFFF) if count == -1 else count

    def count_of_objects(self) -> int:
        if not 0 <= (count := self.length()) <= MOST_OBJECTS:
            raise self._too_many() if count > 0 else self.damaged("a length is negative")
        return count

    def _too_many(self) -> InputError:
        return self.error(
            f"is damaged, or holds over {MOST_OBJECTS:,} objects. Save the fit alone, with saveRDS"
        )

    def _enter(self) -> None:
        self.objects, self.depth = self.objects + 1, self.depth + 1
        if self.objects > MOST_OBJECTS:
            raise self._too_many()
        if self.depth > DEEPEST:
            raise self.error(f"is damaged, or nests its objects over {DEEPEST} deep")

    def item(self, flags: int | None = None) -> RObject:
        self._enter()
        flags = self.integer() if flags is None else flags
        if (kind := flags & 0xFF) in _LINKED:
            found = self._linked(flags)
        elif kind in _CONSTANTS:
            found = NOTHING
        elif kind == _REFERENCE:
            if not 0 < (number := flags >> 8 or self.integer()) <= len(self.seen):
                raise self.damaged("an object refers to one that is not there")
            found = self.seen[number - 1]
        elif kind in (_SYMBOL, _ENVIRONMENT, *_NAMED):
            found = self._remembered(kind)
        elif kind == _COMPACT:
            found = self._expanded(self.item(), self.item())
            found.attributes = dict(self.item().named())
        else:
            found = self._plain(kind, flags)
            if flags & _HAS_ATTRIBUTES:
                found.attributes = dict(self.item().named())
        self.depth -= 1
        return found

    def _linked(self, flags: int) -> RObject:
        """A chain of cells. It is walked, so that its length adds nothing to the depth."""
        first, pairs = flags & 0xFF, []
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item().strings if flags & _HAS_TAG else None
            pairs.append((tag[0] if tag else None, self.item()))
            flags = self.integer()
        if (rest := self.item(flags)) is not NOTHING:
            pairs.append((None, rest))
        if first == _PROMISE:  # its value, if R had worked that out
            return pairs[0][1]
        return _with_names(pairs) if first == _PAIRS else NOTHING

    def _remembered(self, kind: int) -> RObject:
        self.seen.append(found := RObject())
        if kind == _SYMBOL:
            found.strings = self.item().strings
        elif kind == _ENVIRONMENT:
            self.integer()
            _, frame, table, _ = (self.item() for _ in range(4))
            whole = _with_names([pair for each in (frame, *table.items) for pair in each.named()])
            found.items, found.attributes = whole.items, whole.attributes
        else:
            self.integer()
            for _ in range(self.count_of_objects()):
                self.item()
        return found

    def _plain(self, kind: int, flags: int) -> RObject:
        found = RObject()
        if kind == _TEXT:
            count, encoding = self.integer(), "latin-1" if flags & _IS_LATIN else "utf-8"
            found.strings = [None if count == -1 else self.take(count).decode(encoding, "replace")]
        elif kind in (_LOGICAL, _INTEGER):
            whole = np.frombuffer(self.take(4 * self.length()), ">i4")
            self.make_room(4 * len(whole))  # they are kept as floats
            found.numbers = np.where(whole == _MISSING_INTEGER, np.nan, whole)
        elif kind == _REAL:
            values = np.frombuffer(self.take(8 * self.length()), ">f8")
            found.numbers = np.where(np.isnan(values), np.nan, values)  # R's NA would signal
        elif kind in (_COMPLEX, _RAW, _SPECIAL, _BUILT_IN):
            self.take(self.length() * (16 if kind == _COMPLEX else 1))
        elif kind == _STRINGS:
            texts = [self.item().strings for _ in range(self.count_of_objects())]
            found.strings = [each[0] if each else None for each in texts]
        elif kind in (_LIST, _EXPRESSIONS):
            found.items = [self.item() for _ in range(self.count_of_objects())]
        elif kind in (_POINTER, _WEAK):
            self.seen.append(found)
            for _ in range(2 * (kind == _POINTER)):
                self.item()
        elif kind == _BYTE_CODE:
            self.integer()
            self._pass_byte_code()
        elif kind != _S4:
            raise self.damaged(f"there is an object of no known kind ({kind})")
        return found

    def _expanded(self, about: RObject, state: RObject) -> RObject:
        """R writes some vectors in short, as it does `1:10`."""
        name = (about.items[0].strings or [""])[0] if about.items else ""
        if name in ("compact_intseq", "compact_realseq") and state.array.size == 3:
            count, first, step = np.nan_to_num(state.array.ravel(), nan=-1).clip(-1e15, 1e15)
            self.make_room(8 * int(count))
            return RObject(numbers=first + step * np.arange(int(count)))
        inner = state.items[0] if state.items else NOTHING
        if name == "deferred_string" and inner.numbers is not None:
            self.objects += len(inner.numbers)
            if self.objects > MOST_OBJECTS:
                raise self._too_many()
            return RObject(strings=[None if np.isnan(n) else f"{n:.15g}" for n in inner.numbers])
        if name and name.startswith("wrap_"):
            return RObject(inner.numbers, inner.strings, inner.items)
        return RObject()

    def _pass_byte_code(self) -> None:
        self._enter()
        self.item()
        for _ in range(self.count_of_objects()):
            if (kind := self.integer()) == _BYTE_CODE:
                self._pass_byte_code()
            else:
                self._pass_constant(kind)
        self.depth -= 1

    def _pass_constant(self, kind: int) -> None:
        """One that byte code uses. Its calls are written in a way of their own."""
        self._enter()
        while kind in _CODE_PAIRS or kind == _FIRST_OF_REPEATS:
            if kind == _FIRST_OF_REPEATS:
                _, kind = self.integer(), self.integer()
            if kind in (_PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                self.item()
            self.item()
            self._pass_constant(self.integer())
            kind = self.integer()
        if kind == _REPEATED:
            self.integer()
        else:
            self.item()
        self.depth -= 1

    def whole(self) -> dict[str, RObject]:
        head = self.take(2)
        is_workspace = head == b"RD"
        if is_workspace:
            head = self.take(5)[3:]
        if head in (b"A\n", b"B\n"):
            raise self.error("is not in R's usual binary form; save it again without ascii = TRUE")
        if head != b"X\n":
            raise self.error("is not a file that R's save or saveRDS wrote")
        version, _, _ = (self.integer() for _ in range(3))
        if version not in (2, 3):
            raise self.damaged(f"its format is number {version}, and not 2 or 3")
        self.take(self.integer() if version == 3 else 0)
        found = self.item()
        self.file.read(1)  # at the end of a packed file, its checksum is tested
        return dict(found.named()) if is_workspace else {self.path.stem: found}


def read(path: Path) -> dict[str, RObject]:
    """The objects of a workspace by name; or the one in an `.rds`, by the name of its file."""
    try:
        with path.open("rb") as file:
            start = file.read(6)
        if start.startswith(b"\x28\xb5\x2f\xfd"):
            raise InputError(f'{path}: is packed by zstd; save it again with compress = "gzip"')
        opened: Any = next((how for sign, how in _PACKED.items() if start.startswith(sign)), open)
        with opened(path, "rb") as file:
            return _Stream(path, file).whole()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: cannot be unpacked, and may be damaged: {error}") from None
