"""Each observation's log-likelihood in each draw, as ArviZ's `loo` and `compare` want it."""

from dataclasses import replace

import jax
import numpy as np
from jax import Array

from jaxassess.errors import InputError
from jaxassess.inference import evaluate
from jaxassess.inference.fit_result import solution_of
from jaxassess.inference.posterior import Posterior, groups_of, vectors_of
from jaxassess.inference.programs import Program
from jaxassess.model.data.observe import observed_at
from jaxassess.model.problem import Problem


def _pointwise(
    problem: Problem, rows: tuple[Array, Array], count: Array
) -> tuple[dict[str, Array], None]:
    def one(row: tuple[Array, Array]) -> tuple[dict[str, Array], None]:
        predictions, key = (
            observed_at(problem, row[0]).predictions,
            jax.random.wrap_key_data(row[1]),
        )
        found = {}
        for number, data in enumerate(problem.data):
            # Observations are independent given q, but not given its conditional estimate.
            drawn = data.with_conditional_drawn(
                predictions[data.name], jax.random.fold_in(key, number)
            )
            found[data.name] = -data.pointwise(drawn)
        return found, None

    return evaluate.map_first(one, rows, count)


_POINTWISE = Program(_pointwise, "the log-likelihoods")


def with_log_likelihood(posterior: Posterior) -> Posterior:
    """One variable holds every observation, labelled by its `data` set, `year` and `age`."""
    import xarray as xr

    setup, x, sampler = solution_of(posterior).setup, vectors_of(posterior), posterior.sampler
    used = [data for data in setup.problem.data if data.weight > 0]
    if not used:
        raise InputError(f"{posterior.model.name}: log_likelihood: no data set has a likelihood")
    rows = (x, evaluate.draw_keys(sampler["seed"], len(x)))
    found = evaluate.in_chunks(_POINTWISE, (setup.problem.without_ramp().without_pin(),), rows)[0]
    values, names, years, ages = [], [], [], []
    for data in used:
        row, column = np.nonzero(data.points)
        values.append(found[data.name][:, row, column])
        names += [data.name] * len(row)
        years.append(setup.years[0] + row)
        by_age = data.labels(setup.settings.ages[0])["age"]
        ages.append(by_age[column] * (1.0 if data.points.shape[1] > 1 else np.nan))
    labels = {
        "data": np.array(names, object),
        "year": np.concatenate(years),
        "age": np.concatenate(ages),
    }
    table = np.concatenate(values, axis=1).reshape(sampler["chains"], sampler["draws"], -1)
    axes = dict(zip(("chain", "draw", "observation"), map(np.arange, table.shape), strict=True))
    group = xr.Dataset(
        {"observations": (tuple(axes), table)},
        axes | {name: ("observation", each) for name, each in labels.items()},
    )
    groups = {name: each.to_dataset() for name, each in groups_of(posterior).children.items()}
    return replace(posterior, _tree=xr.DataTree.from_dict(groups | {"log_likelihood": group}))
