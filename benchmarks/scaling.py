"""Write the tables on size and memory in docs/performance.md: python -m benchmarks.scaling"""

import jax
import numpy as np
import pandas as pd

import jaxassess as ja
from benchmarks import pages
from benchmarks.processes import peak_megabytes
from benchmarks.timings import gradient_seconds
from jaxassess.inference import compiler
from jaxassess.model.assessment import settings_of, setup_of
from jaxassess.model.objective import negative_log_posterior

_SIZES = ((40, 15, 1, 2), (150, 15, 1, 2), (150, 60, 1, 2), (150, 60, 6, 10))
_LARGE = "from benchmarks.scaling import *; assert ja.fit(stock(150, 60, 6, 10)).converged"
_STUDY = "import jaxassess as ja; ja.self_test(ja.load('pacific_hake_lrgs'), replicates={})"
_PROJECT = """
import dataclasses, numpy as np, jaxassess as ja
posterior = ja.sample(ja.load("pacific_hake"))
tree = posterior._tree["unconstrained_posterior"].to_dataset().isel(draw=np.arange({}) % 1000)
longer = dataclasses.replace(posterior, _tree={{"unconstrained_posterior": tree}})
ja.project(longer, catches=np.linspace(0, 0.75, 25))
"""


def stock(years: int, ages: int, fleets: int, surveys: int) -> ja.Model:
    """Simulated data, with MSY, Fmsy, selectivity and recruitment to estimate."""

    def observer(position: int) -> dict[str, object]:
        curve = {"form": "logistic", "a50": ages * (0.12 + 0.015 * position), "sd": ages / 30}
        return {"selectivity": curve, "ages": {"file": np.ones((years, ages)), "sample_size": 100}}

    truth = ja.Model(
        years=[1, years],
        ages=[1, ages],
        biology={
            "natural_mortality": 4 / ages,
            "weight": {"form": "von-bertalanffy", "linf": 1, "k": 4 / ages},
            "maturity": {"form": "logistic", "a50": ages / 5, "sd": ages / 30},
        },
        recruitment={"sd": 0.4},
        leading={"msy": 1000, "fmsy": {"prior": "flat", "start": 2.5 / ages}},
        fleets={f"fleet{i}": {"catch": np.ones(years), **observer(i)} for i in range(fleets)},
        surveys={
            f"survey{i}": {"index": np.ones(years), "sd": 0.2, "timing": 0.5, **observer(i)}
            for i in range(surveys)
        },
    )
    data = ja.simulate(
        truth, 1, f_over_fmsy=np.interp(np.arange(years), [0, years / 2, years], [0.2, 2, 0.7])
    )
    free = [
        f"{key}.selectivity.{name}"
        for key, _ in settings_of(truth).observers()
        for name in ("a50", "sd")
    ]
    return ja.model_with(truth, data).replace(
        dict.fromkeys([*free, "leading.msy", "leading.fmsy"], {"prior": "flat"})
    )


def length_stock(years: int) -> ja.Model:
    """Two sexes, with lengths and ages at length in every year, and growth to estimate."""
    bins, sexes = range(10, 70, 3), ["female", "male"]

    def table(columns: range, **levels: range) -> pd.DataFrame:
        rows = pd.MultiIndex.from_product([range(1, years + 1), sexes, *levels.values()])
        return pd.DataFrame(1.0, rows.set_names(["year", "sex", *levels]), [*map(str, columns)])

    def near(value: float) -> dict[str, object]:
        return {"prior": "lognormal", "median": value, "sd": 0.3}

    growth = {"bins": {"first": 10, "last": 70, "width": 3}, "t0": -0.5, "cv": 0.1}
    fleet = {
        "catch": np.full(years, 10.0),
        "length_selectivity": {"form": "logistic", "l50": near(30), "sd": near(4)},
        "lengths": {"file": table(bins).reset_index(), "sample_size": 100},
        "ages_at_length": {
            "file": table(range(1, 21), length=bins).reset_index(),
            "sample_size": 9,
        },
    }
    return ja.Model(
        years=[1, years],
        ages=[1, 20],
        sexes=2,
        biology={
            "natural_mortality": 0.2,
            "growth": growth | {"linf": near(55), "k": near(0.3)},
            "weight_at_length": {"form": "power", "a": 1e-5, "b": 3},
            "maturity_at_length": {"form": "logistic", "l50": 38, "sd": 3},
        },
        recruitment={"sd": 0.4},
        leading={"r0": near(1000), "steepness": 0.7},
        fleets={"trawl": fleet},
    )


def working_megabytes(model: ja.Model, x: jax.Array) -> float:
    """What XLA sets aside for one gradient, with its arguments."""
    lowered = jax.jit(jax.grad(negative_log_posterior, 1)).lower(setup_of(model).problem, x)
    use = lowered.compile(compiler.options()).memory_analysis()
    return (use.temp_size_in_bytes + use.argument_size_in_bytes) / 1e6


def _gradients() -> str:
    rows = []
    for years, ages, fleets, surveys in _SIZES:
        model, cells = stock(years, ages, fleets, surveys), years * ages * (fleets + surveys)
        seconds = gradient_seconds(model, ja.objective(model)[1], steps=10)
        rows.append([years, ages, fleets, surveys, 1e3 * seconds, 1e9 * seconds / cells])
    return pages.table(
        [
            "years",
            "ages",
            "fleets",
            "surveys",
            "gradient (ms)",
            "ns for each year × age × (fleet + survey)",
        ],
        rows,
    )


def _memory() -> str:
    rows = [
        [
            "fitting 150 years, 60 ages, 6 fleets and 10 surveys",
            peak_megabytes(_LARGE),
            "",
            "",
        ]
    ]
    for label, script, small in (
        ("a self-test: 3,000 replicates, then 30,000", _STUDY, 3000),
        ("projecting 25 options × 3 years: 4,000 draws, then 40,000", _PROJECT, 1000),
    ):
        peak_megabytes(script.format(10))  # so that neither run compiles
        first, second = (peak_megabytes(script.format(size)) for size in (small, 10 * small))
        rows.append([label, first, second, second / first])
    return pages.table(["peak memory of the process", "MB", "at ten times the size", "ratio"], rows)


if __name__ == "__main__":
    pages.publish("performance.md", {"sizes": _gradients()})
    pages.publish("performance.md", {"memory": _memory()})
