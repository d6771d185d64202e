"""Your card beside your CPU: python -m benchmarks.accelerator

It needs neither R nor any data. Each job is compiled before it is timed, and gives one figure of
its result, which the two should share.
"""

import json
import sys
import time
from collections.abc import Callable

import jax

import jaxassess as ja
from benchmarks import pages, processes, timings


def _jobs() -> dict[str, Callable[[], float]]:
    model = ja.load("pacific_hake")
    fit, data, quiet = ja.fit(model), timings.replicate_data(model, 256), {"progress": False}
    loop = {"years": 10, "runs": 128, "procedures": {"it": {"rule": "forty-ten"}}}

    def chains(count: int, draws: int) -> float:
        return (
            ja.sample(fit, chains=count, draws=draws, warmup=200, **quiet).estimates["msy"].median
        )

    def mean_catch() -> float:
        return ja.mse(fit, loop, **quiet).summary["it"]["mean_catch"]

    return {
        "one fit: MSY": lambda: ja.fit(model).estimates["msy"].value,
        "256 fits: median MSY": lambda: ja.fit_many(model, data, **quiet)["msy"].median(),
        "4 chains of 1,000 draws: median MSY": lambda: chains(4, 1000),
        "40 chains of 100 draws: median MSY": lambda: chains(40, 100),
        "128 closed loops of 10 years: mean catch": mean_catch,
    }


def measure() -> dict[str, tuple[float, float]]:
    """By job: its seconds, and its figure."""
    found = {}
    for label, job in _jobs().items():
        job()
        started = time.perf_counter()
        figure = float(job())
        found[label] = (time.perf_counter() - started, figure)
    return found


def table() -> str:
    here = on_cpu = measure()
    if jax.default_backend() == "cpu":
        print("JAX sees no accelerator, so both columns are the CPU's.", file=sys.stderr)
    else:
        command = (sys.executable, "-m", "benchmarks.accelerator", "--json")
        on_cpu = json.loads(processes.output(*command, JAX_PLATFORMS="cpu"))
    card = f"{jax.local_device_count()} × {jax.local_devices()[0].device_kind}"
    rows = [
        [label, on_cpu[label][0], seconds, on_cpu[label][0] / seconds]
        + [f"{value:.6g}" for value in (on_cpu[label][1], figure)]
        for label, (seconds, figure) in here.items()
    ]
    header = ["", "CPU (s)", f"{card} (s)", "times as fast", "CPU's result", "its result"]
    return pages.table(header, rows)


if __name__ == "__main__":
    print(json.dumps(measure()) if sys.argv[1:] == ["--json"] else table())
