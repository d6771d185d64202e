"""Whole processes, timed and weighed."""

import os
import subprocess
import tempfile
import time
from typing import NamedTuple

from benchmarks.pages import DOCS


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost(python: str, *arguments: str, one_core: bool = False, **environment: str) -> Cost:
    def pin() -> None:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    settings = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [python, *arguments],
            cwd=DOCS.parent,
            env=settings | environment,
            stdout=log,
            stderr=log,
            preexec_fn=pin if one_core else None,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            raise SystemExit(log.read())
    return Cost(time.perf_counter() - started, usage.ru_maxrss / 1024)
