"""Closed-loop timings for docs/performance.md: python -m benchmarks.closed_loop [PART ...]

`hake` needs R with TMB, and `cod` R with SAM and JAXASSESS_PUBLIC_DATA.
"""

import sys
import time

import numpy as np

import jaxassess as ja
from benchmarks import pages, processes, twin
from benchmarks.public_stocks import public_folder
from benchmarks.sam_stocks import configured
from jaxassess.closed_loop import design, loop, prepare, refit, runs
from jaxassess.closed_loop.extended import extended
from jaxassess.population.pytree import row_of
from jaxassess.progress import serial_blas

YEARS = 20
HAKE_RULE = {"rule": "forty-ten"}
COD_RULE = {"rule": {"form": "ices", "fmsy": 0.31, "btrigger": 150_000}, "management_lag": 1}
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
    """On one thread: the seconds for each year of the loop, and the runs."""
    planned = design.design_for(fit.model, {"years": YEARS, "procedures": {"it": procedure}})
    source = prepare.source_for(fit, planned)[0]
    own = prepare.procedure_for(source, "it", planned.settings.procedures["it"], {"it": fit})
    pairs = zip(source.vectors(count, 1), runs.keys_for(1, range(count)), strict=True)
    calls = [loop.RUN.prepare(source.world, own, *pair) for pair in pairs]
    started = time.perf_counter()
    found = [call() for call in calls]
    return (time.perf_counter() - started) / (count * YEARS), found, own, planned


def _twin_data(fit: ja.Fit, own: loop.Procedure, planned: design.Design, record) -> list[dict]:
    """Each year's data for the twin, which has only the years that there are."""
    whole, found = twin.data(extended(fit.model, YEARS, planned.sampling)), []
    for year in range(YEARS):
        problem = refit.with_record(
            own.estimator, row_of(own.estimator.by_year.problem, year), record
        )
        rows = len(fit.model.years) + year
        data = {key: np.asarray(each) for key, each in twin.observations(problem).items()}
        index, ages = (np.asarray(problem.data_sets[name].mask) for name in twin.DATA_SETS)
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


def hake() -> list[object]:
    fit = ja.fit(ja.load("pacific_hake"))
    _some_runs(fit, HAKE_RULE, 1)
    ours, found, own, planned = _some_runs(fit, HAKE_RULE, 10)
    theirs, first = [], {"data": twin.data(fit.model), "start": twin.vector(fit.model, fit.x)}
    for _, record in found:
        years = _twin_data(fit, own, planned, record)
        theirs.append(twin.run("refits", years=years, **first)["seconds"])
    tmb = float(np.mean(theirs))
    return [
        "hake, beside the TMB twin",
        1e3 * tmb,
        1e3 * ours,
        tmb / ours,
        *_whole(fit, HAKE_RULE, 1000),
    ]


def cod() -> list[object]:
    if (root := public_folder()) is None:
        raise SystemExit("set JAXASSESS_PUBLIC_DATA to the folder of real stocks")
    fit = ja.fit(configured(root, "north_sea_cod"))
    _some_runs(fit, COD_RULE, 1)
    ours = _some_runs(fit, COD_RULE, 5)[0]
    command = ("Rscript", "benchmarks/time_sam.R", str(root / "ices/north_sea_cod"), "refits")
    sam = float(processes.output(*command, one_core=True).rpartition("result")[2])
    return [
        "North Sea cod, beside SAM",
        1e3 * sam,
        1e3 * ours,
        sam / ours,
        *_whole(fit, COD_RULE, 40),
    ]


def speed() -> str:
    header = ["", "their refit (ms)", "our year (ms)", "ratio", "runs", "whole (s)", "failed fits"]
    return pages.table(header, [hake(), cod()])


def memory() -> str:
    processes.peak_megabytes(_MEMORY.format(2))  # so that neither run compiles
    small, large = (processes.peak_megabytes(_MEMORY.format(count)) for count in (100, 1000))
    header = ["peak memory of the process, hake", "100 runs", "1,000 runs", "ratio"]
    return pages.table(header, [["MB", small, large, large / small]])


PARTS = {"speed": speed, "memory": memory}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        pages.publish("performance.md", {f"loop-{part}": PARTS[part]()})
