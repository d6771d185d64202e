"""What a results folder holds, by its `summary.json`, and whether each file is as it was saved."""

from __future__ import annotations

import hashlib
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxassess.errors import InputError
from jaxassess.results.bundle import PARTS

FORMAT = 3
SUMMARY, REPORT, INPUTS = "summary.json", "report.html", "inputs/"
_FAILURES = (OSError, KeyError, TypeError, ValueError, EOFError, AttributeError, RecursionError)


def checksum(name: str, content: str | bytes) -> str:
    """Version control may change the line ends of text, which does no harm."""
    data = content.encode() if isinstance(content, str) else content
    if not name.endswith((".npz", ".nc")):
        data = data.replace(b"\r\n", b"\n")
    return hashlib.sha256(data).hexdigest()


def is_for_people(name: str) -> bool:
    """Nothing is ever worked out from such a file."""
    return not (name.startswith(INPUTS) or name.endswith((".npz", ".nc")))


def damage(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: {cause}. Nothing was changed. Put the file back, or run the command that made "
        "it again, into another folder"
    )


@contextmanager
def reading(path: Path) -> Iterator[Path]:
    """Whatever goes wrong in the block is the fault of this file."""
    try:
        yield path
    except InputError:
        raise
    except (*_FAILURES, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        raise damage(path, f"is missing or damaged ({error})") from None


@dataclass(frozen=True)
class Manifest:
    folder: Path
    summary: dict[str, Any]

    @classmethod
    def of(cls, folder: Path) -> Manifest:
        path = folder / SUMMARY
        try:
            summary = json.loads(path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(
                f"{path}: cannot be read ({error.strerror}); is this a results folder?"
            ) from None
        except (ValueError, RecursionError) as error:
            raise damage(path, f"is not valid JSON ({error})") from None
        found = summary.get("format") if isinstance(summary, dict) else None
        if found is not None and "ensemble" in summary:
            raise InputError(
                f"{folder}: holds an ensemble. To work on it again, give `jaxassess ensemble` the "
                f"folders in {folder / 'members'}, with their weights"
            )
        if found not in range(1, FORMAT + 1) or "files" not in summary:
            raise InputError(
                f"{path}: is not a summary of results in format 1 to {FORMAT} (its format is "
                f"{found!r})"
            )
        with reading(path):
            manifest = cls(folder, summary)
            listed = [name for files in manifest.checksums.values() for name in files.keys()]  # noqa: SIM118
            if not manifest.is_old and (sorted(listed) != sorted(summary["files"])):
                raise ValueError("its files and their checksums do not match")
            if "fit" not in manifest.parts or not all(map(str.strip, summary["files"])):
                raise ValueError("it lists no fit")
        return manifest

    @classmethod
    def if_any(cls, folder: Path) -> Manifest | None:
        """Refuses a folder whose files are not ours to replace."""
        if (folder / SUMMARY).exists():
            return cls.of(folder)
        for name in ("inputs", "saved", "timeseries.csv", REPORT, "posterior.nc"):
            path = folder / name
            if path.is_file() or (path.is_dir() and any(path.iterdir())):
                raise InputError(
                    f"{path}: is in the way, and there is no {folder / SUMMARY} to show that it "
                    "is from earlier results; choose another folder"
                )
        return None

    @property
    def is_old(self) -> bool:
        """Formats 1 and 2 have no checksums, and keep their tables as CSV alone."""
        return bool(self.summary["format"] < 3)

    @property
    def checksums(self) -> dict[str, dict[str, str]]:
        """By part, and then by file."""
        return {} if self.is_old else self.summary["checksums"]

    @property
    def parts(self) -> list[str]:
        return [name for name in PARTS if name in (self.summary if self.is_old else self.checksums)]

    @property
    def files(self) -> list[str]:
        """Those inside the folder; the summary may have been edited to name others."""
        root = self.folder.resolve()
        return [name for name in self.summary["files"] if root in (root / name).resolve().parents]

    @property
    def has_report(self) -> bool:
        return REPORT in self.summary["files"] and (self.folder / REPORT).exists()

    def _fault(self, name: str, expected: str) -> str | None:
        try:
            found = checksum(name, (self.folder / name).read_bytes())
        except OSError as error:
            return f"is missing or damaged ({error.strerror})"
        if found == expected:
            return None
        if name.startswith(INPUTS):
            return "was edited after the fit"
        return "is damaged: it is not as it was saved"

    def verify(self, part: str) -> None:
        """Raise for the first file that the part is read from and that has changed."""
        for name, expected in self.checksums.get(part, {}).items():
            if not is_for_people(name) and (fault := self._fault(name, expected)):
                raise damage(self.folder / name, fault)

    def changed_tables(self, part: str) -> list[str]:
        files = self.checksums.get(part, {}).items()
        return [name for name, own in files if is_for_people(name) and self._fault(name, own)]
