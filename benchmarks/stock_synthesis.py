"""Runs of an installed Stock Synthesis, which `JAXASSESS_SS3` names. Use its optimised build."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks import processes

_FEW, _MORE = 3, 23  # evaluations


class Run(NamedTuple):
    seconds: float  # of CPU time
    printed: str


def _program() -> str:
    if not (program := os.environ.get("JAXASSESS_SS3")):
        raise SystemExit("set JAXASSESS_SS3 to the Stock Synthesis program")
    return program


def outputs(files: dict[str, str], *options: str) -> dict[str, str]:
    """The text files that are in its folder after a run on these, whether or not that failed."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        subprocess.run([_program(), *options], cwd=folder, capture_output=True, check=False)
        paths = (path for path in Path(folder).iterdir() if path.suffix in (".ss", ".sso", ".par"))
        return {path.name: path.read_text(errors="replace") for path in paths}


def fit_in(folder: Path) -> None:
    """From its control file, with no Hessian."""
    lines = (starter := folder / "starter.ss").read_text(errors="replace").splitlines()
    lines[[at for at, line in enumerate(lines) if line.partition("#")[0].strip()][2]] = "0"
    starter.write_text("\n".join([*lines, ""]))
    processes.output(_program(), "-nohess", one_core=True, folder=folder)


def run(model: Path, *options: str) -> Run:
    """On a copy of its folder, from the start that its starter file names."""
    with tempfile.TemporaryDirectory() as folder:
        for path in model.iterdir():
            shutil.copyfile(path, Path(folder, path.name))
        started = processes.cpu_seconds_of_children()
        printed = processes.output(_program(), *options, one_core=True, folder=Path(folder))
        return Run(processes.cpu_seconds_of_children() - started, printed)


def gradient_seconds(model: Path) -> float:
    """What each further evaluation adds, with every parameter free."""
    few, more = (run(model, "-nohess", "-phase", "99", "-maxfn", str(n)) for n in (_FEW, _MORE))
    counts = [int(re.findall(r"Iterations: (\d+)", each.printed)[-1]) for each in (few, more)]
    return (more.seconds - few.seconds) / (counts[1] - counts[0])


class Stages(NamedTuple):
    """CPU seconds. The whole run goes on to reference points, a forecast and their errors."""

    search: float
    hessian: float
    whole: float


def whole_run(model: Path) -> Stages:
    """Its own clock is the wall's, so the stages are scaled to the CPU time of the whole."""
    started, units = time.perf_counter(), {"d": 86400, "h": 3600, "m": 60, "s": 1}
    seconds, printed = run(model)
    share = seconds / (time.perf_counter() - started)

    def stage(label: str) -> float:
        times = re.findall(r"([\d.]+) ([dhms])\b", "\n".join(re.findall(f"{label}.*", printed)))
        return share * sum(float(count) * units[unit] for count, unit in times)

    return Stages(stage("Optimization completed after"), stage("Calculating Hessian"), seconds)
