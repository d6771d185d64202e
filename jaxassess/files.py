"""Writing a set of files so that a failure leaves the earlier ones whole."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from jaxassess.errors import InputError

LOCK_NAME = ".lock"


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
        yield
    finally:
        lock.release()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if caught:
        raise KeyboardInterrupt


def write_together(
    folder: Path, files: Mapping[str, str | bytes], remove: Iterable[str] = ()
) -> None:
    """Write every file in full beside its place, and only then move them all in."""
    with locked(folder):
        try:
            with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
                staged = {name: Path(staging, str(n)) for n, name in enumerate(files)}
                for name, content in files.items():
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    with staged[name].open("wb") as stream:
                        stream.write(content.encode() if isinstance(content, str) else content)
                        stream.flush()
                        os.fsync(stream.fileno())
                with _uninterrupted():
                    for name in set(remove) - set(files):
                        (folder / name).unlink(missing_ok=True)
                    for name, path in staged.items():
                        path.replace(folder / name)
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
