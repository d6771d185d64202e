"""Real assessments, beside Stock Synthesis and an earlier release, in CPU time.

    python -m benchmarks.production [PART ...] [MODEL ...]

It needs `JAXASSESS_PUBLIC_DATA` and `JAXASSESS_SS3`. The two sides of a ratio run in turn, each in
a new process with an empty cache. Rows are printed as they come, since the whole takes hours.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks import first_release, pages, processes, stock_synthesis
from benchmarks.public_stocks import public_folder

RELEASE, TODAY = "b660b3e", pages.DOCS.parent
SMALL = ("pacific_hake", "simple")
REAL = ("black_or_2023", "petrale_2023", "yellowtail_2025", "lingcod_n_2021")
Rows = Iterator[dict[str, Any]]
# It uses only the public interface, so it runs on both. The seconds of a fit include its imports.
_FIT = """
import json, re, sys, time
sys.path.insert(0, sys.argv[1])
import jaxassess as ja

def timed(name, work):
    started = time.process_time()
    result = work()
    found[name] = time.process_time() - started
    return result

found, model = {}, ja.load(sys.argv[2])
fit = timed("fit", lambda: ja.fit(model))
found["MB"] = int(re.findall(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[0]) / 1024
found["converged"] = str(fit.converged)
if sys.argv[3:]:
    timed("peel", lambda: ja.retrospective(fit, peels=1, progress=False))
    timed("advise", lambda: ja.advise(fit))
print(json.dumps(found))
"""
_GRADIENT = """
import sys, jaxassess as ja
from benchmarks import timings
model = ja.load(sys.argv[1])
print(timings.gradient_seconds(model, ja.objective(model)[1], steps=5))
"""
_YEARS = """
import sys, jaxassess as ja
from benchmarks import scaling, timings
model = scaling.length_stock(int(sys.argv[1]))
x = ja.objective(model)[1]
print(timings.gradient_seconds(model, x, steps=5), scaling.working_megabytes(model, x))
"""


class Benchmark:
    def __init__(self, scratch: Path, models: list[str]) -> None:
        if (public := public_folder()) is None:
            raise SystemExit("set JAXASSESS_PUBLIC_DATA to the folder of real stocks")
        self.public, self.scratch, self.models = public, scratch, models
        self.release = first_release.checkout(self._new_folder(), RELEASE)

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def _chosen(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if name in self.models or not self.models]

    def _source(self, name: str) -> Path:
        return self.public / ("production/ss3" if name in REAL else "ss3") / name

    def _python(self, *arguments: object, one_core: bool = True) -> str:
        cache = {"JAXASSESS_CACHE_DIR": str(self._new_folder())}
        return processes.output(sys.executable, *map(str, arguments), one_core=one_core, **cache)

    def _model(self, package: Path, name: str) -> Path:
        """Each release imports it for itself."""
        folder, cod = self._new_folder() / name, self.public / "ices/north_sea_cod"
        command: tuple[object, ...] = {
            "pacific_hake": ("init", name),
            "north_sea_cod": ("import", "ices", cod, "--config", cod / "results/SAM_model.cfg"),
        }.get(name, ("import", "ss3", self._source(name)))
        self._python("-c", processes.COMMAND, package, *command, "--out", folder)
        return folder

    def _fit(self, package: Path, name: str, *more: str) -> dict[str, Any]:
        return json.loads(self._python("-c", _FIT, package, self._model(package, name), *more))

    def _run(self, package: Path, name: str) -> dict[str, Any]:
        """The whole command, on every core."""
        model, out = self._model(package, name), self._new_folder()
        started, wall = processes.cpu_seconds_of_children(), time.perf_counter()
        self._python("-c", processes.COMMAND, package, "run", model, "--out", out, one_core=False)
        sampler = json.loads((out / "summary.json").read_text())["sampler"]
        return {
            "CPU (s)": processes.cpu_seconds_of_children() - started,
            "wall (s)": time.perf_counter() - wall,
            "least ESS": sampler["min_ess"],
            "divergences": sampler["divergences"],
        }

    def first(self) -> Rows:
        for name in self._chosen((*SMALL, *REAL)):
            then, now = (self._fit(package, name) for package in (self.release, TODAY))
            yield {"model": name, **now, RELEASE: then["fit"], "ratio": then["fit"] / now["fit"]}

    def edits(self) -> Rows:
        for name in self._chosen(SMALL):
            found = json.loads(
                self._python("-m", "benchmarks.edits", name, self._model(TODAY, name))
            )
            first = found.pop("first")
            yield {"model": name, "first (s)": first} | {
                k: each / first for k, each in found.items()
            }

    def gradient(self) -> Rows:
        for name in self._chosen(REAL):
            theirs = 1e3 * stock_synthesis.gradient_seconds(self._source(name))
            ours = 1e3 * float(self._python("-c", _GRADIENT, self._model(TODAY, name)))
            yield {"model": name, "SS3 (ms)": theirs, "ours": ours, "ratio": theirs / ours}

    def real(self) -> Rows:
        """Stock Synthesis's search is its `-nohess` run, but for the reports that follow it."""
        for name in self._chosen(REAL):
            theirs = stock_synthesis.whole_run(self._source(name))
            ours = self._fit(TODAY, name, "and more")
            named = {f"SS3's {part}": seconds for part, seconds in theirs._asdict().items()}
            yield {"model": name, **ours, **named, "search / peel": theirs.search / ours["peel"]}

    def run(self) -> Rows:
        for name in self._chosen(("pacific_hake", "north_sea_cod")):
            then, now = (self._run(package, name) for package in (self.release, TODAY))
            ratio = then["CPU (s)"] / now["CPU (s)"]
            yield {"model": name, **now, RELEASE: then["CPU (s)"], "ratio": ratio}

    def posterior(self) -> Rows:
        for name in self._chosen(("petrale_2023",)):
            yield {"model": name, "cores": len(os.sched_getaffinity(0)), **self._run(TODAY, name)}

    def years(self) -> Rows:
        few, many = ([*map(float, self._python("-c", _YEARS, n).split())] for n in (40, 400))
        for at, measure in enumerate(("gradient (s)", "working memory (MB)")):
            yield {"of": measure, "40 years": few[at], "400": many[at], "ratio": many[at] / few[at]}


PARTS: dict[str, Callable[[Benchmark], Rows]] = {
    name: getattr(Benchmark, name)
    for name in ("first", "edits", "gradient", "years", "run", "real", "posterior")
}

if __name__ == "__main__":
    if unknown := {*sys.argv[1:]} - {*PARTS, *SMALL, *REAL, "north_sea_cod"}:
        raise SystemExit(f"{', '.join(unknown)}: the parts are {', '.join(PARTS)}")
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(Path(scratch), [name for name in sys.argv[1:] if name not in PARTS])
        for part in [name for name in sys.argv[1:] if name in PARTS] or PARTS:
            print(f"\n{part}")
            for number, row in enumerate(PARTS[part](benchmark)):
                lines = pages.table(row, [row.values()]).splitlines()
                print(*lines[2 if number else 0 :], sep="\n", flush=True)
