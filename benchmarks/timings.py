"""Our side of the speed benchmark, on one core: python -m benchmarks.timings OUT.json"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxassess as ja
from benchmarks import public_stocks, twin
from jaxassess.inference.mode import ranked_starts
from jaxassess.model.objective import negative_log_posterior
from jaxassess.simulation.replicate import with_data

LANES, REPLICATES = 32, 32


def fastest(work: Callable[[], Any], rounds: int = 7) -> float:
    """Seconds, after one call to compile."""
    jax.block_until_ready(work())
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - started)
    return min(times)


def gradient_seconds(model: ja.Model, x: Any, lanes: int = 1, steps: int = 200) -> float:
    """Inside a compiled loop, which is how the optimiser and the sampler call it."""

    def step(problem: Any, x: Any) -> Any:
        value, gradient = jax.value_and_grad(negative_log_posterior, 1)(problem, x)
        return x - 1e-14 * (gradient + value)

    one = step if lanes == 1 else jax.vmap(step, (None, 0))
    loop = jax.jit(lambda problem, x: jax.lax.fori_loop(0, steps, lambda _, x: one(problem, x), x))
    arguments = jax.device_put(
        (model._setup().problem.without_pin(), x if lanes == 1 else np.tile(x, (lanes, 1)))
    )
    return fastest(lambda: loop(*arguments), 15) / steps / lanes


def _estimates(fit: ja.Fit) -> dict[str, Any]:
    value, se = zip(*(fit.estimates[name] for name in twin.REPORTED), strict=True)
    series, upper = fit.timeseries["ssb"], fit.timeseries["ssb_upper"]
    return {
        "objective": fit.objective,
        "value": [*value, *series],
        "se": [*se, *(series * np.log(upper / series) / 1.959964)],
    }


def _replicates(model: ja.Model) -> dict[str, Any]:
    """Ages less noisy than hake's own, with which most data sets have no joint mode."""
    source = ja.fit(model.replace({"fleets.fishery.ages.sd": 0.5}))
    data = jax.vmap(lambda key: ja.simulate(source, key, f="fitted"))(
        jax.random.split(jax.random.key(0), REPLICATES)
    )
    problems = [
        with_data(model._setup(), jax.tree.map(lambda leaf, i=i: leaf[i], data))
        for i in range(REPLICATES)
    ]
    tables = [twin.observations(setup.problem) for setup in problems]
    return {
        "seconds": {
            lanes: fastest(
                lambda n=lanes: len(ja.fit_many(model, data, lanes=n, progress=False)), 2
            )
            / REPLICATES
            for lanes in (1, 8)
        },
        "objective": ja.fit_many(model, data, progress=False)["objective"].tolist(),
        "given": {key: [each[key].tolist() for each in tables] for key in tables[0]}
        | {"starts": [twin.vector(model, ranked_starts(setup)[0]).tolist() for setup in problems]},
    }


def _several_fleets() -> dict[str, Any] | None:
    if (root := public_stocks.public_folder()) is None:
        return None
    model = public_stocks.imported(root, public_stocks.Stock("asap", "asap3/summer_flounder"))
    fit = ja.fit(model)
    sampler = ja.sample(fit, chains=2, draws=250, warmup=250, progress=False).sampler
    return {
        "gradient": gradient_seconds(model, fit.x, steps=20),
        "fit": fastest(lambda: ja.fit(model).x, 1),
        "sampler": sampler,
    }


def measure() -> dict[str, Any]:
    model = ja.load("pacific_hake")
    fit, (objective, start) = ja.fit(model), ja.objective(model)
    point, both = fit.x + 0.01, jax.jit(jax.value_and_grad(objective))
    on_device, marginal = jax.device_put(point), model.replace({"fit.method": "laplace"})
    posterior = ja.sample(fit, progress=False)
    return {
        "jax": jax.__version__,
        "value": float(objective(point)),
        "slopes": np.asarray(both(point)[1]).tolist(),
        "twin": {
            "point": twin.vector(model, point).tolist(),
            "start": twin.vector(model, np.asarray(start)).tolist(),
        },
        "gradient": gradient_seconds(model, point),
        "from_python": fastest(lambda: [both(on_device) for _ in range(200)], 15) / 200,
        "batched": gradient_seconds(model, point, LANES, 10),
        "fit": _estimates(fit) | {"seconds": fastest(lambda: ja.fit(model).x, 15)},
        "laplace": _estimates(ja.fit(marginal))
        | {"seconds": fastest(lambda: ja.fit(marginal).x, 2)},
        "sampler": posterior.sampler,
        "projection": fastest(
            lambda: ja.project(posterior, catches=np.linspace(0, 0.75, 25)).sizes["draw"], 2
        ),
        "replicates": _replicates(model),
        "fleets": _several_fleets(),
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(measure()))
