"""State-space timings for docs/performance.md: python -m benchmarks.state_space [PART ...]

`sam` needs R with the stockassessment package. All but `years` need JAXASSESS_PUBLIC_DATA.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxassess as ja
from benchmarks import first_release, pages, processes
from benchmarks.public_stocks import public_folder
from benchmarks.sam_stocks import OBJECTIVES
from jaxassess.inference.laplace import search
from jaxassess.model.assessment import setup_of

_OURS = """
import sys, time
from pathlib import Path
import jaxassess as ja
from benchmarks.sam_stocks import configured

model = configured(Path(sys.argv[1]), sys.argv[2])
for _ in range(2):  # the first time compiles
    started = time.perf_counter()
    fit = ja.fit(model)
    fitted = time.perf_counter()
    peels = ja.retrospective(fit, peels=5, progress=False).summary["peels"]
    ended = time.perf_counter()
assert fit.converged
print("result", fit.objective, fitted - started, ended - fitted, peels["converged"])
"""


def _root() -> Path:
    if (root := public_folder()) is None:
        raise SystemExit("set JAXASSESS_PUBLIC_DATA to the folder of real stocks")
    return root


def beside_sam() -> str:
    def result(*command: str) -> list[float]:
        text = processes.output(*command, one_core=True)
        return [float(word) for word in text.rpartition("result")[2].split()]

    rows = []
    for name in OBJECTIVES:
        commands = (
            ("Rscript", "benchmarks/time_sam.R", str(_root() / "ices" / name)),
            (sys.executable, "-c", _OURS, str(_root()), name),
        )
        theirs, ours = (result(*each) for each in commands)
        if abs(theirs[0] - ours[0]) > 1e-4:
            raise SystemExit(f"{name}: the two programs did not reach the same objective")
        cells: list[object] = [f"`{name}`"]
        for job in (1, 2):
            cells += [theirs[job], ours[job], f"**{theirs[job] / ours[job]:.1f}**"]
        notes = ["SAM's peels stopped with an error, at that time"] * (not theirs[3])
        cells.append("; ".join(notes + [f"{ours[3]:.0f} of ours converged"] * (ours[3] < 5)))
        print(cells, flush=True)
        rows.append(cells)
    header = ["stock", "fit: SAM (s)", "ours", "ratio", "five peels: SAM (s)", "ours", "ratio"]
    return pages.table([*header, ""], rows)


def first_commands() -> str:
    """Each release imports North Sea cod in its own way, and fits it with an empty cache."""
    cod, rows = _root() / "ices/north_sea_cod", []

    def first_fit(code: Path, *options: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            command, model = (sys.executable, "-c", processes.COMMAND, str(code)), f"{folder}/in"
            processes.output(*command, "import", "ices", str(cod), "--out", model, *options)
            empty = {"JAXASSESS_CACHE_DIR": f"{folder}/cache"}
            return processes.seconds(*command, "fit", model, "--out", f"{folder}/out", **empty)

    with tempfile.TemporaryDirectory() as folder:
        then = first_fit(first_release.checkout(Path(folder)))
    rows.append(["the first release", then, 1.0])
    config = ("--config", str(cod / "results/SAM_model.cfg"))
    for label, options in (("today, with SAM's configuration", config), ("today, with none", ())):
        now = first_fit(pages.DOCS.parent, *options)
        rows.append([label, now, now / then])
    return pages.table(["`jaxassess fit` on North Sea cod, empty cache", "seconds", "ratio"], rows)


def stock(years: int, ages: int = 10) -> ja.Model:
    """Simulated catch and survey at age, under a steady F."""

    def near(value: float) -> dict[str, object]:
        return {"prior": "flat", "start": value}

    falling = np.tile(100 * np.exp(-0.45 * np.arange(ages)), (years, 1))
    model = ja.Model(
        years=[1, years],
        ages=[1, ages],
        biology={"natural_mortality": 0.2, "weight": np.linspace(0.2, 2, ages), "maturity": 1},
        recruitment={"form": "mean", "sd": near(0.5)},
        leading={"r0": near(500)},
        survival={"sd": near(0.15)},
        fleets={
            "trawl": {
                "catch": falling,
                "catch_sd": near(0.2),
                "fishing": {"sd": near(0.1), "correlation": near(0.6)},
            }
        },
        surveys={"summer": {"index": falling, "units": "numbers", "sd": near(0.3)}},
    )
    return ja.model_with(model, ja.simulate(model, 1, f=0.25))


def by_years() -> str:
    """From the start values: the states' mode, the marginal likelihood and its gradient."""
    calls, megabytes = [], []
    for years in (40, 400):
        setup = setup_of(stock(years))
        held = np.zeros(len(setup.active), bool)
        arguments = search.arguments(setup, setup.starts[0], held, False)
        calls.append(search.MARGINAL_SEARCH.prepare(*arguments))
        used = [*search.MARGINAL_SEARCH.compiled.values()][-1].memory_analysis()
        megabytes.append((used.temp_size_in_bytes + used.output_size_in_bytes) / 1e6)

    def milliseconds(call) -> float:
        started = time.perf_counter()
        assert np.isfinite(call()[0].value)
        return 1e3 * (time.perf_counter() - started)

    times = np.min([[milliseconds(call) for call in calls] for _ in range(20)], axis=0)
    rows = [
        [label, *values, values[1] / values[0]]
        for label, values in (("time (ms)", times), ("working memory (MB)", megabytes))
    ]
    return pages.table(["one evaluation, 10 ages", "40 years", "400 years", "ratio"], rows)


def sampling() -> str:
    cod, rows = _root() / "ices/north_sea_cod", []
    command = (sys.executable, "-m", "jaxassess")
    config = ("--config", str(cod / "results/SAM_model.cfg"))
    for label, options in (("with no configuration", ()), ("with SAM's", config)):
        with tempfile.TemporaryDirectory() as folder:
            processes.output(
                *command, "import", "ices", str(cod), "--out", f"{folder}/in", *options
            )
            whole = processes.seconds(*command, "run", f"{folder}/in", "--out", f"{folder}/out")
            found = json.loads(Path(folder, "out/summary.json").read_text())["sampler"]
        least = found["min_ess"]
        rate = least / found["seconds"]
        rows.append([label, whole, found["retries"], found["divergences"], least, rate])
    columns = ["seconds", "retries", "divergences", "least ESS", "a second"]
    return pages.table(["`jaxassess run` on North Sea cod", *columns], rows)


PARTS = {"sam": beside_sam, "first": first_commands, "years": by_years, "sampling": sampling}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        pages.publish("performance.md", {f"states-{part}": PARTS[part]()})
