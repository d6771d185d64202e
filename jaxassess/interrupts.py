"""Ctrl-C that always stops a command, and never while files are being moved into place.

Python's own way, raising `KeyboardInterrupt`, waits for compiled code to return, and is lost if it
lands in a garbage collector's callback, of which JAX has one. So a thread watches for the signal.
"""

import os
import shutil
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

INTERRUPTED = 130

_may_stop = threading.Lock()
half_written: set[str] = set()  # folders to remove on the way out


def stop() -> NoReturn:
    _may_stop.acquire()
    for folder in [*half_written]:
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError, ValueError):
        os.write(2, b"\njaxassess: interrupted. Results already saved are whole.\n")
    with suppress(OSError, ValueError, RuntimeError):
        sys.stdout.flush()
    os._exit(INTERRUPTED)  # other threads may still be compiling


def _watch(signals: socket.socket) -> None:
    with signals:
        while numbers := signals.recv(64):
            if signal.SIGINT in numbers:
                stop()


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """Ctrl-C ends the process with status 130, unless it was ignored or is someone else's."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    heard, told = socket.socketpair()
    told.setblocking(False)
    watcher = threading.Thread(target=_watch, args=(heard,), daemon=True)
    watcher.start()
    previous = signal.set_wakeup_fd(told.fileno())
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(previous)
        told.close()
        watcher.join()


@contextmanager
def held_back() -> Iterator[None]:
    """Ctrl-C waits until the block ends."""
    is_main = threading.current_thread() is threading.main_thread()
    would_raise = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    caught: list[int] = []
    if would_raise:
        signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        with _may_stop:
            yield
    finally:
        if would_raise:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if caught:
        raise KeyboardInterrupt
