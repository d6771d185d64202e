"""What long jobs are doing, on standard error: a line that changes, or a log's now and then."""

import functools
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
Advance = Callable[[int], None]
_QUIET_SECONDS, _TERMINAL_SECONDS, _LOG_SECONDS = 3.0, 0.5, 15.0


@dataclass(eq=False)
class Task:
    label: str
    total: int | None = None
    done: int = 0
    note: str = ""

    def __str__(self) -> str:
        count = "" if self.total is None else f"{self.done}/{self.total}"
        return ": ".join(part for part in (self.label, count, self.note) if part)


class _Display:
    """The tasks in hand, of every thread. The first of them decides whether any is shown."""

    def __init__(self, is_shown: bool) -> None:
        self.tasks: list[Task] = []
        self.is_shown, self._started, self._width = is_shown, time.monotonic(), 0
        self._is_terminal, self._ended = (
            sys.stderr is not None and sys.stderr.isatty(),
            threading.Event(),
        )
        if is_shown:
            threading.Thread(target=self._keep_showing, daemon=True).start()

    def _keep_showing(self) -> None:
        wait = _QUIET_SECONDS
        while not self._ended.wait(wait):
            with _LOCK:
                if doing := "; ".join(dict.fromkeys(filter(None, map(str, self.tasks)))):
                    line = (
                        f"{doing[0].upper()}{doing[1:]} ({time.monotonic() - self._started:.0f} s)"
                    )
                    self.write(line, stays=False)
            wait = _TERMINAL_SECONDS if self._is_terminal else _LOG_SECONDS

    def write(self, line: str, stays: bool) -> None:
        end = "\n"
        if self._is_terminal:
            line = line[: shutil.get_terminal_size().columns - 1]
            line, self._width = line.ljust(self._width), 0 if stays else len(line)
            end = "\n" if stays else "\r"
        with suppress(OSError, ValueError):  # a closed stream must not stop the work
            print(line, end=end, file=sys.stderr, flush=True)

    def end(self) -> None:
        self._ended.set()
        if self._width:
            self.write("", stays=False)


_LOCK, _THREAD = threading.Lock(), threading.local()
_displays: list[_Display] = []  # one, or none


@contextmanager
def doing(label: str, show: bool = True, total: int | None = None) -> Iterator[Task]:
    """A task, which is shown once the work has taken a few seconds."""
    task = Task(label, total)
    if getattr(_THREAD, "is_unseen", False):
        yield task
        return
    with _LOCK:
        if not _displays:
            _displays.append(_Display(show))
        (display := _displays[0]).tasks.append(task)
    try:
        yield task
    finally:
        with _LOCK:
            display.tasks.remove(task)
            if show and display.is_shown and total is not None and task.done >= total:
                display.write(str(task), stays=True)
            if not display.tasks:
                _displays.pop().end()


@contextmanager
def bar(label: str, total: int, show: bool = True) -> Iterator[Advance]:
    """A task with a count. If it is shown, its last line stays."""
    with doing(label, show, total) as task:

        def advance(steps: int) -> None:
            with _LOCK:
                task.done += steps

        yield advance


def shows_progress(label: str = "") -> Callable[[Callable[P, R]], Callable[P, R]]:
    """For a public function. Any `progress` argument holds for all that it calls."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(function)
        def shown(*arguments: P.args, **keywords: P.kwargs) -> R:
            with doing(label, bool(keywords.get("progress", True))):
                return function(*arguments, **keywords)

        return shown

    return decorate


def hide_this_thread() -> None:
    _THREAD.is_unseen = True
