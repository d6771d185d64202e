"""Long work in chunks: saved as they finish, resumed after a kill, and able to use a cluster."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxassess import cores, devices
from jaxassess import progress as bars
from jaxassess.errors import InputError
from jaxassess.files import locked, write_together
from jaxassess.tables.write import frame_text, read_frame

_MANIFEST, _CHECKSUM = "study.json", ".sha256"


class Job(NamedTuple):
    run: Callable[[Any], pd.DataFrame]  # a piece of work; on a cluster, this is what is sent
    plan: Callable[[list[pd.DataFrame]], list[tuple[Any, int]]]  # what is left, with its sizes
    name: Callable[[pd.DataFrame], str]
    size: Callable[[pd.DataFrame], int]


class CannotResumeError(InputError):
    """A folder holds some other study, or one whose record is lost."""


def cannot_resume(folder: Path | None, what: str) -> InputError:
    return CannotResumeError(
        f"{folder}: holds a study with another {what}, which cannot be resumed with this one; "
        "choose another folder"
    )


def _saved_chunks(folder: Path, manifest: Mapping[str, Any]) -> list[pd.DataFrame]:
    path = folder / _MANIFEST
    if not path.exists():
        if any(folder.glob("chunk-*.csv")):
            raise CannotResumeError(
                f"{folder}: holds chunks but no {_MANIFEST}; choose another folder"
            )
        write_together(folder, {_MANIFEST: json.dumps(manifest, indent=1)})
    try:
        saved = dict(json.loads(path.read_text()))
    except (ValueError, TypeError) as error:
        raise CannotResumeError(f"{path}: is damaged ({error})") from None
    for key in (key for key, value in manifest.items() if saved.get(key) != value):
        raise cannot_resume(folder, key)
    return [read_frame(chunk) for chunk in sorted(folder.glob("chunk-*.csv")) if _is_whole(chunk)]


def _checksum(text: bytes) -> bytes:
    return hashlib.sha256(text).hexdigest().encode()


def _is_whole(chunk: Path) -> bool:
    """If not it is removed, and so run again."""
    record = chunk.with_suffix(_CHECKSUM)
    if not record.exists() or record.read_bytes() != _checksum(chunk.read_bytes()):
        chunk.unlink()
    return chunk.exists()


def _save(folder: Path, name: str, chunk: pd.DataFrame) -> None:
    text = frame_text(chunk).encode()
    write_together(folder, {f"chunk-{name}{_CHECKSUM}": _checksum(text), f"chunk-{name}.csv": text})


def _locally(job: Callable[[Any], pd.DataFrame], work: Sequence[Any]) -> Iterator[pd.DataFrame]:
    pool = cores.workers()
    try:
        futures = [pool.submit(devices.run_on, turn, job, each) for turn, each in enumerate(work)]
        yield from (future.result() for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(
    job: Callable[[Any], pd.DataFrame], work: Sequence[Any], client: Any
) -> Iterator[pd.DataFrame]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs dask.distributed: install jaxassess with its `dask` extra"
        ) from None
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(distributed.Client(client))
        futures = [client.submit(job, each, pure=False) for each in work]
        stack.callback(client.cancel, futures)
        yield from (result for _, result in distributed.as_completed(futures, with_results=True))


@cores.serial_blas()
def run(
    job: Job,
    manifest: Mapping[str, Any],
    folder: Path | None,
    client: Any,
    label: str,
    progress: bool,
) -> list[pd.DataFrame]:
    """Every chunk, in no order. `manifest` is what a `folder` must match to be resumed."""
    with ExitStack() as stack:
        chunks = []
        if folder is not None:
            stack.enter_context(locked(folder))
            chunks = _saved_chunks(folder, manifest)
        planned = job.plan(chunks)
        work = [piece for piece, _ in planned]
        advance = stack.enter_context(bars.bar(label, sum(size for _, size in planned), progress))
        found = _locally(job.run, work) if client is None else _on_cluster(job.run, work, client)
        for chunk in found:
            if folder is not None:
                _save(folder, job.name(chunk), chunk)
            chunks.append(chunk)
            advance(job.size(chunk))
    return chunks
