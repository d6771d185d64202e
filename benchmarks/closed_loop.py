"""Closed-loop timings for docs/performance.md: python -m benchmarks.closed_loop [PART ...]

`hake` needs R with TMB, and `cod` R with SAM and JAXASSESS_PUBLIC_DATA.
"""

import json
import sys
import time
from functools import partial

import numpy as np

import jaxassess as ja
from benchmarks import pages, processes, twin
from benchmarks.public_stocks import public_folder
from benchmarks.sam_stocks import configured
from jaxassess.closed_loop import design, loop, prepare, refit, runs
from jaxassess.cores import serial_blas
from jaxassess.inference.fit_result import solution_of

YEARS, ROUNDS = 20, 3
HAKE_RULE = {"rule": "forty-ten"}
COD_RULE = {"rule": {"form": "ices", "fmsy": 0.31, "btrigger": 150_000}, "management_lag": 1}
# In a process of its own, because XLA counts the cores when it starts.
_ROUNDS = """
import json, sys
from benchmarks.closed_loop import rounds
print(json.dumps(rounds(sys.argv[1])))
"""
_MEMORY = """
import jaxassess as ja
ja.mse(ja.load("pacific_hake"), {{"runs": {}, "procedures": {{"it": {{"rule": "forty-ten"}}}}}})
"""


def _whole(fit: ja.Fit, procedure: dict[str, object], count: int) -> list[object]:
    started = time.perf_counter()
    found = ja.mse(fit, {"years": YEARS, "runs": count, "procedures": {"it": procedure}})
    figures = found.summary["it"]
    return [count, time.perf_counter() - started, f"{figures['failed_fits'] / figures['fits']:.2%}"]


@serial_blas()
def _some_runs(fit: ja.Fit, procedure: dict[str, object], count: int):
    """The seconds for each year of the loop, and the runs."""
    planned = design.design_for(fit.model, {"years": YEARS, "procedures": {"it": procedure}})
    source = prepare.source_for(fit, planned)[0]
    given = planned.settings.procedures["it"]
    own = prepare.procedure_for(source, "it", given, prepare.advice_plan(fit, [given], 1))
    pairs = zip(source.vectors(count, 1), runs.keys_for(1, range(count)), strict=True)
    calls = [loop.RUN.prepare(source.operating, own, *pair) for pair in pairs]
    started = time.perf_counter()
    found = [call() for call in calls]
    return (time.perf_counter() - started) / (count * YEARS), found, own, planned


def _twin_data(fit: ja.Fit, own: loop.Procedure, planned: design.Design, record) -> list[dict]:
    """Each year's data for the twin, which has only the years that there are."""
    whole, found = twin.data_of(solution_of(fit).setup.carried_on(YEARS, planned.sampling)), []
    for year in range(YEARS):
        problem = refit.assessment_in(own.estimator, year, record).problem
        rows = len(fit.model.years) + year
        data = {key: np.asarray(each) for key, each in twin.observations(problem).items()}
        index, ages = (np.asarray(problem.data_sets[name].table_mask) for name in twin.DATA_SETS)
        years = np.flatnonzero(index)
        found.append(
            whole
            | data
            | {
                "landings": data["landings"][:rows],
                "weight": whole["weight"][: rows + 1],
                "index_year": years,
                "index_period": 1 * (fit.model.years[0] + years >= 1995),
                "age_year": np.flatnonzero(ages.any(axis=1)),
            }
        )
    return found


def _cod() -> ja.Model:
    if (root := public_folder()) is None:
        raise SystemExit("set JAXASSESS_PUBLIC_DATA to the folder of real stocks")
    return configured(root, "north_sea_cod")


def _beside_the_twin(fit: ja.Fit) -> tuple[float, float]:
    ours, found, own, planned = _some_runs(fit, HAKE_RULE, 4)
    first = {"data": twin.data(fit.model), "start": twin.vector(fit.model, fit.x)}
    years = (_twin_data(fit, own, planned, record) for _, record in found)
    return np.mean([twin.run("refits", years=each, **first)["seconds"] for each in years]), ours


def _beside_sam(fit: ja.Fit) -> tuple[float, float]:
    folder = public_folder() / "ices/north_sea_cod"
    printed = processes.output("Rscript", "benchmarks/time_sam.R", str(folder), "refits")
    return float(printed.rpartition("result")[2]), _some_runs(fit, COD_RULE, 3)[0]


# By label: the model, its procedure, one round of (their seconds, ours), and how many whole runs.
_CASES = {
    "hake, beside the TMB twin": (
        partial(ja.load, "pacific_hake"),
        HAKE_RULE,
        _beside_the_twin,
        1000,
    ),
    "North Sea cod, beside SAM": (_cod, COD_RULE, _beside_sam, 40),
}


def rounds(label: str) -> list[tuple[float, float]]:
    model, procedure, one_round, _ = _CASES[label]
    _some_runs(fit := ja.fit(model()), procedure, 1)
    return [one_round(fit) for _ in range(ROUNDS)]


def speed() -> str:
    rows = []
    for label, (model, procedure, _, count) in _CASES.items():
        whole = _whole(ja.fit(model()), procedure, count)
        printed = processes.output(sys.executable, "-c", _ROUNDS, label, one_core=True)
        theirs, ours = 1e3 * np.transpose(json.loads(printed))
        ratio = tuple(np.quantile(theirs / ours, [0.5, 0, 1]))
        rows.append([label, np.median(theirs), np.median(ours), ratio, *whole])
    header = ["", "their refit (ms)", "our year (ms)", "ratio", "runs", "whole (s)", "failed fits"]
    return pages.table(header, rows)


def memory() -> str:
    processes.peak_megabytes(_MEMORY.format(2))  # so that neither run compiles
    small, large = (processes.peak_megabytes(_MEMORY.format(count)) for count in (100, 1000))
    header = ["peak memory of the process, hake", "100 runs", "1,000 runs", "ratio"]
    return pages.table(header, [["MB", small, large, large / small]])


PARTS = {"speed": speed, "memory": memory}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        pages.publish("performance.md", {f"loop-{part}": PARTS[part]()})
