"""Work spread over the processor's cores."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from jaxassess import devices
from jaxassess.progress import Advance, bar, hide_this_thread

T = TypeVar("T")
R = TypeVar("R")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  JAX's LAPACK is SciPy's, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_blas_lock, _blas_users = threading.Lock(), list[Any]()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Our matrices are small, and BLAS's spinning threads would only take cores from the fits.

    Enter it before handing work to threads: threadpoolctl heeds only the first thread that asks.
    """
    with _blas_lock:
        _blas_users.append(
            _blas_users[0] if _blas_users else _blas().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _blas_lock:
            limiter = _blas_users.pop()
            if not _blas_users:
                limiter.restore_original_limits()


def tracked(label: str, work: Callable[[T], R], items: Iterable[T], show: bool) -> list[R]:
    """`on_devices`, under a bar."""
    listed = list(items)
    with bar(label, len(listed), show) as advance:
        return on_devices(work, listed, advance)


def workers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(core_count(), devices.count()))


def on_devices(
    work: Callable[[T], R], items: Iterable[T], advance: Advance | None = None
) -> list[R]:
    """`in_threads`, for like pieces of work, which are dealt out among the devices."""
    return in_threads(
        lambda pair: devices.run_on(pair[0], work, pair[1]), enumerate(items), advance
    )


@contextmanager
def meanwhile(job: Callable[[], object]) -> Iterator[None]:
    """Use a spare core for something that is only a head start, such as compiling.

    Its errors are dropped, since the work proper will meet them again and report them.
    """

    def attempt() -> None:
        hide_this_thread()
        with suppress(Exception):
            job()

    thread = threading.Thread(target=attempt)
    if core_count() > 1:
        thread.start()
    yield
    if core_count() > 1:
        thread.join()


@serial_blas()
def in_threads(
    work: Callable[[T], R], items: Iterable[T], advance: Advance | None = None
) -> list[R]:
    """Compiled JAX programs release the interpreter lock, so threads use every core."""
    pool = workers()
    try:
        results = []
        for result in pool.map(work, items):
            results.append(result)
            if advance is not None:
                advance(1)
        return results
    finally:
        pool.shutdown(cancel_futures=True)
