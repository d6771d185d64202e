"""Progress bars, and work spread over the processor's cores."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
Advance = Callable[[int], None]
_LOG_SECONDS = 15


@contextmanager
def bar(label: str, total: int, show: bool = True) -> Iterator[Advance]:
    """A bar on standard error; in a log or a notebook, a line now and then."""
    if not show:
        yield lambda _: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True)) as progress:
            task = progress.add_task(escape(label), total=total)
            yield lambda steps: progress.advance(task, steps)
    else:
        done, shown = 0, time.monotonic()

        def advance(steps: int) -> None:
            nonlocal done, shown
            done += steps
            if done >= total or time.monotonic() - shown > _LOG_SECONDS:
                shown = time.monotonic()
                print(f"{label}: {done}/{total}", file=sys.stderr, flush=True)

        yield advance


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tracked(label: str, work: Callable[[T], R], items: Iterable[T], show: bool) -> list[R]:
    """`in_threads`, under a bar."""
    listed = list(items)
    with bar(label, len(listed), show) as advance:
        return in_threads(work, listed, advance)


def in_threads(
    work: Callable[[T], R], items: Iterable[T], advance: Advance | None = None
) -> list[R]:
    """Compiled JAX programs release the interpreter lock, so threads use every core."""
    pool = ThreadPoolExecutor(cores())
    try:
        results = []
        for result in pool.map(work, items):
            results.append(result)
            if advance is not None:
                advance(1)
        return results
    finally:
        pool.shutdown(cancel_futures=True)
