"""Writing a set of files so that a failure leaves the earlier ones whole."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from jaxassess import interrupts
from jaxassess.errors import InputError

LOCK_NAME, _STAGING = ".lock", ".writing-"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder` against other runs. The thread that holds it may ask again."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.resolve() / LOCK_NAME, timeout=0, is_singleton=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder}: another run is writing here; wait, or choose another folder"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to: {error.strerror}") from None
    try:
        if lock.lock_counter == 1:  # no other run is here, so these are a killed one's
            for leftover in folder.glob(f"{_STAGING}*"):
                shutil.rmtree(leftover, ignore_errors=True)
        yield
    finally:
        lock.release()


@contextmanager
def _staging(folder: Path) -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix=_STAGING, dir=folder) as staging:
        interrupts.half_written.add(staging)
        try:
            yield staging
        finally:
            interrupts.half_written.discard(staging)


def _move_in(folder: Path, staged: Mapping[str, Path], stale: set[str]) -> None:
    for name in staged:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name, path in staged.items():
        path.replace(folder / name)
    for name in stale:
        with suppress(OSError):  # the new files are in, so a stale one that stays does no harm
            (folder / name).unlink(missing_ok=True)
            if (folder / name).parent != folder:
                (folder / name).parent.rmdir()


def write_together(
    folder: Path, files: Mapping[str, str | bytes], remove: Iterable[str] = ()
) -> None:
    """Write every file in full beside its place, and only then move them all in."""
    with locked(folder):
        try:
            with _staging(folder) as staging:
                staged = {name: Path(staging, str(n)) for n, name in enumerate(files)}
                for name, content in files.items():
                    if (folder / name).is_dir():
                        raise InputError(f"{folder / name}: is a folder, where a file must go")
                    with staged[name].open("wb") as stream:
                        stream.write(content.encode() if isinstance(content, str) else content)
                        stream.flush()
                        os.fsync(stream.fileno())
                with interrupts.held_back():
                    _move_in(folder, staged, set(remove) - set(files))
        except OSError as error:
            raise InputError(
                f"{folder}: could not write ({error.strerror}); earlier files are as they were"
            ) from None


def write_new(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """As `write_together`, for files that users go on to edit: none is ever replaced."""
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]}: already exists; choose another folder")
    write_together(folder, files)
    (folder / LOCK_NAME).unlink(missing_ok=True)
