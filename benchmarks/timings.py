"""Our side of the speed benchmark, as a process that `benchmarks.speed` keeps open.

It compiles everything and prints its results as a line of JSON. Then it answers each job's name
with that job's seconds, so that the two sides can be timed in turn.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxassess as ja
from benchmarks import public_stocks, twin
from jaxassess.inference import compiler
from jaxassess.inference.mode import ranked_starts
from jaxassess.model.assessment import setup_of
from jaxassess.model.data.likelihoods import dirichlet_multinomial
from jaxassess.model.objective import negative_log_posterior
from jaxassess.population.pytree import row_of
from jaxassess.simulation.replicate import with_data

LANES, FIT_LANES, REPLICATES = 32, 8, 32
_FITS_TO_OPTIMISE = 150  # a small model's first fits are compiled the quick way
Timer = Callable[[], float]  # it does a job, and gives the seconds


def fastest(work: Callable[[], Any], rounds: int = 7) -> float:
    """Seconds, after one call to compile."""
    jax.block_until_ready(work())
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - started)
    return min(times)


def gradient_timer(model: ja.Model, x: Any, lanes: int = 1, steps: int = 200) -> Timer:
    """Inside a compiled loop, which is how the optimiser and the sampler call it."""

    def step(problem: Any, x: Any) -> Any:
        value, gradient = jax.value_and_grad(negative_log_posterior, 1)(problem, x)
        return x - 1e-14 * (gradient + value)

    one = step if lanes == 1 else jax.vmap(step, (None, 0))
    loop = jax.jit(lambda problem, x: jax.lax.fori_loop(0, steps, lambda _, x: one(problem, x), x))
    if lanes > 1:  # a batch waits for its slowest solve, so the lanes must differ
        x = x + 0.01 * np.random.default_rng(0).standard_normal((lanes, len(x)))
    arguments = jax.device_put((setup_of(model).problem.without_pin(), x))
    has_lengths = setup_of(model).problem.biology.growth is not None
    compiled = loop.lower(*arguments).compile(compiler.options(has_lengths))
    return lambda: fastest(lambda: compiled(*arguments), 15) / steps / lanes


def gradient_seconds(model: ja.Model, x: Any, lanes: int = 1, steps: int = 200) -> float:
    return gradient_timer(model, x, lanes, steps)()


def _estimates(fit: ja.Fit) -> dict[str, Any]:
    value, se = zip(*(fit.estimates[name] for name in twin.REPORTED), strict=True)
    series, upper = fit.timeseries["ssb"], fit.timeseries["ssb_upper"]
    return {
        "objective": fit.objective,
        "value": [*value, *series],
        "se": [*se, *(series * np.log(upper / series) / 1.959964)],
    }


def replicate_data(model: ja.Model, count: int) -> Any:
    """Ages less noisy than hake's own, with which most data sets have no joint mode."""
    source = ja.fit(model.replace({"fleets.fishery.ages.sd": 0.5}))
    keys = jax.random.split(jax.random.key(0), count)
    return jax.vmap(lambda key: ja.simulate(source, key, f="fitted"))(keys)


def _for_the_twin(model: ja.Model, data: Any) -> dict[str, Any]:
    setups = [with_data(setup_of(model), row_of(data, i)) for i in range(REPLICATES)]
    tables = [twin.observations(setup.problem) for setup in setups]
    starts = [twin.vector(model, ranked_starts(setup)[0]).tolist() for setup in setups]
    return {key: [each[key].tolist() for each in tables] for key in tables[0]} | {"starts": starts}


def _log_gamma_timers() -> dict[str, Timer]:
    """The gradient of Stock Synthesis's hake, with our ln Γ and with JAX's."""
    if (root := public_stocks.public_folder()) is None:
        return {}
    model = public_stocks.imported(root, public_stocks.Stock("ss3", "ss3/pacific_hake_2018"))
    start = setup_of(model).starts[0]
    with mock.patch.object(dirichlet_multinomial, "log_gamma", jax.scipy.special.gammaln):
        before = gradient_timer(model, start, steps=40)
    return {"gammaln": before, "log_gamma": gradient_timer(model, start, steps=40)}


def prepare() -> tuple[dict[str, Any], dict[str, Timer]]:
    model = ja.load("pacific_hake")
    fit, (objective, start) = ja.fit(model), ja.objective(model)
    point, both = fit.x + 0.01, jax.jit(jax.value_and_grad(objective))
    on_device, marginal = jax.device_put(point), model.replace({"fit.method": "laplace"})
    data = replicate_data(model, REPLICATES)
    for _ in range(_FITS_TO_OPTIMISE):
        ja.fit(model)

    def many(lanes: int) -> Any:
        return ja.fit_many(model, data, lanes=lanes, progress=False)["objective"].tolist()

    def effective_draw() -> float:
        sampler = ja.sample(fit, progress=False).sampler
        return sampler["seconds"] / sampler["min_ess"]

    results = {
        "jax": jax.__version__,
        "value": float(objective(point)),
        "slopes": np.asarray(both(point)[1]).tolist(),
        "twin": {
            "point": twin.vector(model, point).tolist(),
            "start": twin.vector(model, np.asarray(start)).tolist(),
        },
        "fit": _estimates(fit),
        "laplace": _estimates(ja.fit(marginal)),
        "replicates": {"objective": many(FIT_LANES), "given": _for_the_twin(model, data)},
    }
    return results, _log_gamma_timers() | {
        "gradient": gradient_timer(model, point),
        "from Python": lambda: fastest(lambda: [both(on_device) for _ in range(200)], 5) / 200,
        "batched": gradient_timer(model, point, LANES, 10),
        "fit": lambda: fastest(lambda: ja.fit(model).x, 5),
        "one lane": lambda: fastest(lambda: many(1), 1) / REPLICATES,
        "lanes": lambda: fastest(lambda: many(FIT_LANES), 1) / REPLICATES,
        "laplace": lambda: fastest(lambda: ja.fit(marginal).x, 1),
        "effective draw": effective_draw,
    }


if __name__ == "__main__":
    results, timers = prepare()
    print(json.dumps(results | {"jobs": list(timers)}), flush=True)
    for line in sys.stdin:
        print(timers[line.strip()](), flush=True)
