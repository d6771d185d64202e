"""Write the speed tables of docs/performance.md: python -m benchmarks.speed [OTHER_PYTHON ...]"""

import json
import platform
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

import jaxassess as ja
from benchmarks import first_release, pages, processes, public_stocks, twin
from jaxassess.cores import cores
from jaxassess.inference.mixing import mixing
from jaxassess.model.assessment import setup_of

ROUNDS, COMMAND_ROUNDS, WANTED_ESS = 5, 3, 400

# The twin's tasks, and our jobs that are timed straight after each.
_IN_TURN = {
    "gradient": ("gradient", "batched", "from Python"),
    "fit": ("fit",),
    "replicates": ("lanes", "one lane"),
}
_ONCE = {"laplace": ("laplace",), "metropolis": ("effective draw",)}
# Each row: its label, its target, the other side's job and ours.
_ROWS = (
    ("`run pacific_hake`, empty cache", "first release, 2×", "then, empty", "now, empty"),
    ("the same, full cache", "first release, 2.5×", "then, full", "now, full"),
    ("hake gradient, in a compiled loop", "TMB, 12×", "TMB gradient", "gradient"),
    ("the same, each of 32 lanes", "TMB, 20×", "TMB gradient", "batched"),
    ("the same, a call at a time from Python", "TMB", "TMB gradient", "from Python"),
    ("compiled fit with standard errors", "TMB, 6×", "TMB fit", "fit"),
    ("`fit_many`, each fit, 8 lanes under `vmap`", "TMB, 12×", "TMB replicates", "lanes"),
    ("the same", "one lane, 1×", "one lane", "lanes"),
    ("`fit_many`, each fit, one lane", "TMB", "TMB replicates", "one lane"),
    ("a fit by Laplace's method", "TMB", "TMB laplace", "laplace"),
    ("an effective draw", "TMB's random walk", "TMB metropolis", "effective draw"),
    ("2018 hake gradient", "ours with JAX's ln Γ", "gammaln", "log_gamma"),
)


class _Ours:
    """`benchmarks.timings` under one interpreter, on one core."""

    def __init__(self, python: str) -> None:
        self.python, self.times = python, defaultdict(list)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = processes.on_one_core(python, "-m", "benchmarks.timings")
        self.process = subprocess.Popen(command, **pipes)
        self.results = json.loads(self.process.stdout.readline())

    def time(self, *jobs: str) -> None:
        for job in (job for job in jobs if job in self.results["jobs"]):
            print(job, file=self.process.stdin, flush=True)
            self.times[job].append(float(self.process.stdout.readline()))


def _beside_the_twin(sides: list[_Ours]) -> dict[str, Any]:
    """Also the twin's last results, by task."""
    model, ours, found = ja.load("pacific_hake"), sides[0].results, {}
    given = {"data": twin.data(model), "nuisance": twin.nuisance(ja.fit(model)), **ours["twin"]}
    given |= ours["replicates"]["given"] | {"steps": 200_000, "thin": 50}
    for task, jobs in [*_IN_TURN.items()] * ROUNDS + [*_ONCE.items()]:
        found[task] = twin.run(task, **given)
        seconds = found[task]["seconds"]
        if task == "metropolis":
            seconds /= mixing(setup_of(model), np.array([found[task]["draws"]])).min_ess
        for side in sides:
            side.times[f"TMB {task}"].append(seconds)
            side.time(*jobs)
    for side in sides:
        side.time(*["gammaln", "log_gamma"] * ROUNDS)
        side.process.communicate()
    return found


def _run(python: str, code: Path, model: str, work: str, label: str) -> float:
    command = ("-c", processes.COMMAND, str(code), "run", model, "--out", f"{work}/{label}")
    return processes.seconds(python, *command, JAXASSESS_CACHE_DIR=f"{work}/cache")


def _beside_the_first_release(sides: list[_Ours]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        releases = {"then": first_release.checkout(Path(folder)), "now": pages.DOCS.parent}
        for side in sides * COMMAND_ROUNDS:
            for name, code in releases.items():
                with tempfile.TemporaryDirectory() as work:
                    for cache in ("empty", "full"):
                        seconds = _run(side.python, code, "pacific_hake", work, cache)
                        side.times[f"{name}, {cache}"].append(seconds)


def _hake_2018(python: str, root: Path) -> str:
    """The whole command, less the share of its draws that went beyond the wanted ESS."""
    with tempfile.TemporaryDirectory() as work:
        ja.import_assessment("ss3", root / "ss3/pacific_hake_2018", f"{work}/in")
        whole = _run(python, pages.DOCS.parent, f"{work}/in", work, "out")
        found = json.loads(Path(work, "out/summary.json").read_text())["sampler"]
    sooner = whole - found["seconds"] * (1 - WANTED_ESS / found["min_ess"])
    again = ", drawn again after a divergence" if found["retries"] else ""
    return f"{_time(sooner)}; in all {_time(whole)}, for {found['min_ess']:,.0f}{again}"


def _time(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{pages.text(seconds * scale)} {unit}"


def _cell(theirs: list[float], ours: list[float]) -> str:
    ratios = np.divide(theirs, ours)
    spread = f" ({ratios.min():.3g}–{ratios.max():.3g})" if len(ratios) > 1 else ""
    times = " / ".join(_time(float(np.median(each))) for each in (theirs, ours))
    return f"**{np.median(ratios):.3g}×**{spread}; {times}"


def _speed(sides: list[_Ours]) -> str:
    rows = [
        [label, target, *(_cell(side.times[theirs], side.times[ours]) for side in sides)]
        for label, target, theirs, ours in _ROWS
        if sides[0].times[ours]
    ]
    if (root := public_stocks.public_folder()) is not None:
        label = f"`run` on 2018 hake, empty cache, to a least ESS of {WANTED_ESS}"
        rows.append([label, "", *(_hake_2018(side.python, root) for side in sides)])
    header = ["measure", "against, and our target", *(f"JAX {s.results['jax']}" for s in sides)]
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = names[0] if names else platform.machine()
    return f"{pages.table(header, rows)}\n\nMeasured on {cores()} cores of {processor}."


def _agreement(ours: dict[str, Any], tmb: dict[str, Any]) -> str:
    def largest(first: Any, second: Any) -> str:
        return f"{np.max(np.abs(np.divide(first, second) - 1)):.0e}"

    # Our Fmsy is mapped below Fmax, so only the deviations' slopes are the same derivative.
    rows = [
        [
            "at one point; gradient in the deviations",
            f"{abs(ours['value'] - tmb['gradient']['value']):.0e}",
            largest(ours["slopes"][7:], tmb["gradient"]["gradient"][7:]),
            "",
        ]
    ]
    for task, offset in (("fit", 0.0), ("laplace", 0.5 * np.log(2 * np.pi))):
        gap = abs(ours[task]["objective"] - offset - tmb[task]["objective"])
        rows.append(
            [
                f"{'joint' if task == 'fit' else 'Laplace'} mode",
                f"{gap:.0e}",
                *(largest(ours[task][part], tmb[task][part]) for part in ("value", "se")),
            ]
        )
    same = np.isclose(
        ours["replicates"]["objective"],
        np.array(tmb["replicates"]["objective"], float),
        rtol=0,
        atol=1e-3,
    )
    rows.append(
        [f"simulated data sets: the same objective in {same.sum()} of {len(same)}", "", "", ""]
    )
    return pages.table(
        [
            "",
            "difference in the objective",
            "largest relative difference in estimates",
            "in standard errors",
        ],
        rows,
    )


if __name__ == "__main__":
    sides = [_Ours(python) for python in (sys.executable, *sys.argv[1:])]
    tmb = _beside_the_twin(sides)
    pages.publish("performance.md", {"agreement": _agreement(sides[0].results, tmb)})
    _beside_the_first_release(sides)
    pages.publish("performance.md", {"speed": _speed(sides)})
