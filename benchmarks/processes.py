"""Whole processes, timed and weighed."""

import os
import re
import resource
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.pages import DOCS

# The command line of the package in the folder that is its first argument.
COMMAND = "import sys; sys.path.insert(0, sys.argv.pop(1)); from jaxassess.cli import main; main()"
# Each release keeps its bytecode and sets its own flags: today's would slow the first release.
_NOT_INHERITED = ("PYTHONDONTWRITEBYTECODE", "XLA_FLAGS")


def on_one_core(*command: str) -> list[str]:
    return ["taskset", "-c", str(min(os.sched_getaffinity(0))), *command]


def output(
    python: str,
    *arguments: str,
    one_core: bool = False,
    folder: Path = DOCS.parent,
    **environment: str,
) -> str:
    settings = {key: value for key, value in os.environ.items() if key not in _NOT_INHERITED}
    done = subprocess.run(
        on_one_core(python, *arguments) if one_core else [python, *arguments],
        cwd=folder,
        env=settings | environment,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    return done.stdout


def cpu_seconds_of_children() -> float:
    """Of those that have ended so far."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def seconds(python: str, *arguments: str, one_core: bool = False, **environment: str) -> float:
    started = time.perf_counter()
    output(python, *arguments, one_core=one_core, **environment)
    return time.perf_counter() - started


def peak_megabytes(script: str) -> float:
    """As the process itself reports it: `ru_maxrss` would count the parent it was forked from."""
    status = output(sys.executable, "-c", f"{script}\nprint(open('/proc/self/status').read())")
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) / 1024
