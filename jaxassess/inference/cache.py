"""The folder of traced and compiled programs.

Each entry is written whole or not at all, and behind a checksum. One that is damaged is never run:
it counts as absent, and is written again. Past a limit on their size, those used longest ago go.
"""

import hashlib
import os
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import platformdirs

from jaxassess.errors import InputError

_PARTIAL, _ENTRIES = ".partial", ("*.traced", "compiled/*.compiled")
_LIMIT_VARIABLE, _USUAL_LIMIT_MB = "JAXASSESS_CACHE_MB", 1000.0
_ABANDONED_SECONDS = 600  # writing an entry takes well under one


def _limit_bytes() -> float:
    given = os.environ.get(_LIMIT_VARIABLE) or _USUAL_LIMIT_MB
    with suppress(ValueError):
        if float(given) >= 0:
            return 1e6 * float(given)
    raise InputError(f"{_LIMIT_VARIABLE}: expected a number of megabytes, found {given!r}")


def trim(root: Path) -> None:
    """Delete the entries that were used longest ago, until the rest are within the limit."""
    entries, room = [], _limit_bytes()
    for path in (path for pattern in _ENTRIES for path in root.glob(pattern)):
        with suppress(OSError):  # another process may be trimming too
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            with suppress(OSError):
                path.unlink()


def store(path: Path, payload: bytes) -> None:
    partial = path.with_name(f"{os.getpid()}.{threading.get_ident()}{_PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(hashlib.sha256(payload).digest() + payload)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        warnings.warn(f"could not add to the cache {path.parent}: {error.strerror}", stacklevel=1)


def fetch(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)  # many systems keep no time of last reading
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


class _Compiled:
    """In place of JAX's store, which writes in place and never replaces a damaged entry."""

    def __init__(self, path: Path) -> None:
        self._path = path  # JAX reads it by this name

    def get(self, key: str) -> bytes | None:
        return fetch(self._path / f"{key}.compiled")

    def put(self, key: str, value: bytes) -> None:
        store(self._path / f"{key}.compiled", value)


def _keep_compiled_programs_in(ours: Path) -> None:
    from jax.experimental.compilation_cache import compilation_cache

    # JAX has no public way to choose the store. Without this hook, its own is used.
    with suppress(ImportError, AttributeError):
        from jax._src import compilation_cache as internals

        theirs = internals.get_file_cache

        def file_cache(path: str) -> Any:
            return (_Compiled(ours), path) if path == str(ours) else theirs(path)

        internals.get_file_cache = file_cache
    jax.config.update("jax_compilation_cache_dir", str(ours))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    compilation_cache.reset_cache()  # JAX may already have settled on having no cache


def _clear_leftovers(root: Path) -> None:
    for partial in root.rglob(f"*{_PARTIAL}"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                partial.unlink()


@cache
def folder() -> Path | None:
    """None if the user turned the cache off, or it cannot be written to."""
    setting = os.environ.get("JAXASSESS_CACHE_DIR")
    if setting == "":
        return None
    root = Path(setting) if setting else platformdirs.user_cache_path("jaxassess")
    try:
        root.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.TemporaryFile(dir=root):
            pass
    except OSError as error:
        print(
            f"jaxassess: cannot write to the cache folder {root} ({error.strerror}), so every "
            "run compiles again; set JAXASSESS_CACHE_DIR to another folder",
            file=sys.stderr,
        )
        return None
    _clear_leftovers(root)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        _keep_compiled_programs_in(root / "compiled")
    return root
