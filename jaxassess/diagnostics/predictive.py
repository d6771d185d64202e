"""Posterior predictive checks."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxassess.diagnostics.result import Diagnostics
from jaxassess.errors import InputError
from jaxassess.inference import evaluate
from jaxassess.inference.fit_result import solution_of
from jaxassess.inference.posterior import Posterior, vectors_of
from jaxassess.inference.programs import Program
from jaxassess.model.data.base import totals_first
from jaxassess.model.data.observe import observed_at
from jaxassess.model.problem import Problem
from jaxassess.population.pytree import returned

_MOST_DRAWS = 1000


@returned
class _Replicate(NamedTuple):
    further: Array  # whether it lies further from the fit than the data do
    values: Array | None  # not kept for ages


def _replicate(problem: Problem, x: Array, key: Array) -> dict[str, _Replicate]:
    predictions, found = observed_at(problem, x).predictions, {}
    keys = jax.random.split(key, len(problem.data))
    for data, own_key in zip(totals_first(problem.data), keys, strict=True):
        expected = data.with_conditional_drawn(
            predictions[data.name], jax.random.fold_in(own_key, 1)
        )
        new = data.draw(expected, own_key)
        further = data.distance(expected, new) > data.distance(expected, data.values())
        found[data.name] = _Replicate(further, None if data.is_composition else new)
    return found


def _replicates(
    problem: Problem, rows: tuple[Array, Array], count: Array
) -> tuple[dict[str, _Replicate], None]:
    return evaluate.map_first(
        lambda row: (_replicate(problem, row[0], jax.random.wrap_key_data(row[1])), None),
        rows,
        count,
    )


_REPLICATES = Program(_replicates, "the predictive checks")


def predictive_check(posterior: Posterior, *, seed: int = 1) -> Diagnostics:
    """Draw new data from up to 1000 posterior draws, and set the real data beside them.

    `p_value` is the share of replicates that fit worse than the data; near 0 or 1 is a misfit.
    Tables: `predictive` and `predictive_intervals` (95%, for indices and catch with error).
    """
    if not isinstance(posterior, Posterior):
        raise InputError(
            f"a predictive check needs a posterior, found a {type(posterior).__name__}"
        )
    setup, x = solution_of(posterior).setup, vectors_of(posterior)
    x = x[:: -(-len(x) // _MOST_DRAWS)]
    problem = setup.problem.without_ramp().without_pin()
    found = evaluate.in_chunks(_REPLICATES, (problem,), (x, evaluate.draw_keys(seed, len(x))))[0]
    rows, intervals = [], []
    for name, data in problem.data_sets.items():
        inside = np.nan
        if (values := found[name].values) is not None:
            at = np.nonzero(data.mask)
            observed = np.asarray(data.values())[at]
            lower, upper = np.quantile(values[:, *at], [0.025, 0.975], axis=0)
            inside = float(np.mean((lower <= observed) & (observed <= upper)))
            labels = data.labels(posterior.model.ages[0])
            years, columns = np.nonzero(data.table_mask)
            intervals += pd.DataFrame(
                {
                    "data": name,
                    "year": setup.years[0] + years,
                    **{label: each[columns] for label, each in labels.items()},
                    "observed": observed,
                    "lower": lower,
                    "upper": upper,
                }
            ).to_dict("records")
        rows.append(
            {"data": name, "p_value": float(found[name].further.mean()), "share_inside": inside}
        )
    sexed = ["sex"] * any("sex" in row for row in intervals)
    tables = {
        "predictive": pd.DataFrame(rows, columns=["data", "p_value", "share_inside"]),
        "predictive_intervals": pd.DataFrame(
            intervals, columns=["data", "year", "age", *sexed, "observed", "lower", "upper"]
        ),
    }
    return Diagnostics({}, tables)
