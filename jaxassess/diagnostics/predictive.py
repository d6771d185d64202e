"""Posterior predictive checks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxassess.advice.standing import draw_keys
from jaxassess.diagnostics.result import Diagnostics
from jaxassess.errors import InputError
from jaxassess.inference import evaluate
from jaxassess.inference.posterior import Posterior
from jaxassess.inference.programs import Program
from jaxassess.model.objective import Run
from jaxassess.model.problem import Problem

_MOST_DRAWS = 1000


def _replicate(problem: Problem, x: Array, key: Array) -> dict[str, Any]:
    """For each data set: whether a replicate lies further from the fit than the data do."""
    run, found = Run(problem, x), {}
    keys = iter(jax.random.split(key, len(problem.data_sets)))
    for name, (data, fit) in run.lognormals.items():
        new = data.draw(next(keys), fit)
        ours, theirs = (
            jnp.sum(data.mask * ((v - fit.log_predicted) / fit.sd) ** 2)
            for v in (new, data.log_observed)
        )
        found[name] = {"further": ours > theirs, "values": new}
    for name, (ages, expected) in run.compositions.items():
        p, pair = (
            ages.proportions(expected),
            jnp.stack([ages.draw(next(keys), expected), ages.observed]),
        )
        if ages.likelihood == "multivariate-logistic":
            pair = jnp.exp(pair)
        # Freeman and Tukey's distance, which small expected counts do not dominate.
        distance = jnp.sum(
            ages.mask * jnp.maximum(ages.sample_size, 1) * (jnp.sqrt(pair) - jnp.sqrt(p)) ** 2,
            axis=(1, 2),
        )
        found[name] = {"further": distance[0] > distance[1]}
    return found


def _replicates(problem: Problem, rows: tuple[Array, Array], count: Array) -> Any:
    return evaluate.map_first(
        lambda row: (_replicate(problem, row[0], jax.random.wrap_key_data(row[1])), None),
        rows,
        count,
    )


_REPLICATES = Program(_replicates)


def predictive_check(posterior: Posterior, *, seed: int = 1) -> Diagnostics:
    """Draw new data from up to 1000 posterior draws, and set the real data beside them.

    `p_value` is the share of replicates that fit worse than the data; near 0 or 1 is a misfit.
    Tables: `predictive` and `predictive_intervals` (95%, for indices and catch with error).
    """
    if not isinstance(posterior, Posterior):
        raise InputError(
            f"a predictive check needs a posterior, found a {type(posterior).__name__}"
        )
    built, x = posterior.fit._built, posterior._x
    x = x[:: -(-len(x) // _MOST_DRAWS)]
    problem = evaluate.without_pin(built.problem)
    found = evaluate.in_chunks(_REPLICATES, (problem,), (x, draw_keys(seed, len(x))))[0]
    rows, intervals = [], []
    for name, data in problem.data_sets.items():
        inside = np.nan
        if "values" in found[name]:
            at = np.nonzero(data.mask)
            observed = np.exp(np.asarray(vars(data)["log_observed"])[at])
            lower, upper = np.exp(
                np.quantile(found[name]["values"][:, *at], [0.025, 0.975], axis=0)
            )
            inside = float(np.mean((lower <= observed) & (observed <= upper)))
            age = posterior.model.ages[0] + at[1] if data.mask.shape[1] > 1 else np.nan
            intervals += pd.DataFrame(
                {
                    "data": name,
                    "year": built.years[0] + at[0],
                    "age": age,
                    "observed": observed,
                    "lower": lower,
                    "upper": upper,
                }
            ).to_dict("records")
        rows.append(
            {"data": name, "p_value": float(found[name]["further"].mean()), "share_inside": inside}
        )
    tables = {
        "predictive": pd.DataFrame(rows, columns=["data", "p_value", "share_inside"]),
        "predictive_intervals": pd.DataFrame(
            intervals, columns=["data", "year", "age", "observed", "lower", "upper"]
        ),
    }
    return Diagnostics({}, tables)
