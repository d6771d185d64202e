"""Fitting many data sets: a lane each under `vmap`, and a chunk of lanes to each core."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxassess import devices
from jaxassess.cores import on_devices
from jaxassess.errors import InputError
from jaxassess.inference import intervals, mode, verdict
from jaxassess.inference.fit import summarise
from jaxassess.inference.fit_result import solution_of
from jaxassess.inference.minimise import Search, SearchPlan
from jaxassess.inference.programs import Program
from jaxassess.inference.verdict import Mode
from jaxassess.model.assessment import Model, settings_of, setup_of
from jaxassess.model.problem import Problem
from jaxassess.model.quantities import HEADLINE, STATUS
from jaxassess.model.setup import Setup
from jaxassess.progress import bar, shows_progress
from jaxassess.simulation import stock_recruit
from jaxassess.simulation.replicate import with_data
from jaxassess.simulation.simulate import DataSet

_ACCELERATOR_LANES = 256


def searches(problems: Problem, starts: Array, plans: SearchPlan) -> Search:
    return jax.vmap(mode.joint_search, (0, 0, 0, None))(problems, starts, plans, 0.0)


_SEARCHES = Program(searches, "the searches")


def lane_count(lanes: int | None) -> int:
    """On a CPU, what lanes gain on each gradient they lose in waiting for the slowest search."""
    if lanes is None:
        return _ACCELERATOR_LANES if devices.is_accelerator() else 1
    if not (isinstance(lanes, int) and lanes >= 1):
        raise InputError(f"lanes: expected a whole number of at least 1, found {lanes!r}")
    return lanes


def _in_lanes(problems: Sequence[Setup], lanes: int) -> list[Mode]:
    """The first try of each, at once. The last fills spare lanes, so that one shape compiles."""
    firsts = [(setup.problem, mode.ranked_starts(setup)[0], mode.plan(setup)) for setup in problems]
    firsts += firsts[-1:] * (lanes - len(firsts))
    found = _SEARCHES(*jax.tree.map(lambda *leaves: np.stack(leaves), *firsts))
    return [
        verdict.judge(setup, Search(*(part[lane] for part in found)))
        for lane, setup in enumerate(problems)
    ]


def find_modes(problems: Sequence[Setup], lanes: int) -> list[Mode]:
    found: dict[int, Mode] = {}
    alike: dict[Any, list[int]] = {}
    for position, setup in enumerate(problems if lanes > 1 else ()):
        if setup.names and not setup.problem.marginal:
            leaves, structure = jax.tree.flatten(setup.problem)
            alike.setdefault((structure, *map(np.shape, leaves)), []).append(position)
    for positions in alike.values():
        for first in range(0, len(positions), lanes):
            group = positions[first : first + lanes]
            tried = zip(group, _in_lanes([problems[i] for i in group], lanes), strict=True)
            # The rest need second tries, which would hold the other lanes up.
            found |= {i: each for i, each in tried if each.converged and not each.at_bound.any()}
    return [found.get(position) or mode.find_mode(setup) for position, setup in enumerate(problems)]


def result_row(
    model: Model, setup: Setup, found: Mode, truth: dict[str, Any], series: bool = False
) -> dict[str, Any]:
    fit = summarise(model, setup, found, input_remarks=False)
    collapsed = float(truth.get("shortfall", 0.0)) > verdict.SHORTFALL_LIMIT
    row: dict[str, Any] = {
        "converged": fit.converged,
        "at_bound": bool(found.at_bound.any()),
        "collapsed": collapsed,
    }
    row |= {"reason": " ".join(found.failures), "objective": fit.objective}
    own = [p.name for p in setup.scalars if p.active and not p.replaces_conditional]
    for name in dict.fromkeys([*HEADLINE, *STATUS, *own]):
        value = fit.estimates[name].value
        if np.isnan(value) and not setup.settings.has_curve:
            continue
        lower, upper = intervals.of_estimate(fit, name)
        row |= {name: value, f"{name}_lower": lower, f"{name}_upper": upper}
        row[f"{name}_true"] = float(truth.get(name, np.nan))
    history = solution_of(fit).series
    has_curve = setup.settings.has_curve and setup.problem.leading.form == "beverton-holt"
    if setup.settings.recruitment_varies and has_curve:
        with np.errstate(all="ignore"):  # a failed fit may hold anything
            data = stock_recruit.pairs(setup, history["ssb"], history["recruits"])
            row["steepness_external"] = stock_recruit.fit_curve(
                data, row["ssb0"] / row["r0"] if row["r0"] else np.nan
            )[0]
    return row | ({name: history[name] for name in ("ssb", "recruits", "f")} if series else {})


@shows_progress()
def fit_many(
    model: Model, data: DataSet, *, lanes: int | None = None, progress: bool = True
) -> pd.DataFrame:
    """Fit `model` to each of a stack of data sets, such as `vmap` of `simulate` gives.

    Every replicate gets a row, converged or not: its status, each quantity with its 95% interval
    and true value, and the `ssb`, `recruits` and `f` series. `lanes` is how many are fitted at once
    under `vmap`: by default 256 on an accelerator and 1, on each core, on a CPU.
    """
    data, width = jax.tree.map(np.asarray, data), lane_count(lanes)
    catch = data.get(f"fleets.{next(iter(settings_of(model).fleets))}.catch")
    if np.ndim(catch) != 3:
        raise InputError(
            "data: expected a stack of data sets, each array [replicate, year, 1 or age]"
        )

    own = setup_of(model)

    def chunk(first: int) -> list[dict[str, Any]]:
        sets = [
            jax.tree.map(lambda leaf, i=i: leaf[i], data)
            for i in range(first, min(first + width, len(catch)))
        ]
        problems = [with_data(own, each) for each in sets]
        found = zip(problems, find_modes(problems, width), sets, strict=True)
        rows = [
            result_row(model, setup, best, each.get("truth", {}), True)
            for setup, best, each in found
        ]
        advance(len(rows))
        return rows

    with bar("Fits", len(catch), progress) as advance:
        rows = [row for part in on_devices(chunk, range(0, len(catch), width)) for row in part]
    return pd.DataFrame(rows).rename_axis("replicate").reset_index()
