"""Jittered starts and the production-model check, which share the fit's program."""

import dataclasses

import numpy as np
import pandas as pd

from jaxassess.cores import tracked
from jaxassess.diagnostics.result import SAME_MODE, Diagnostics, failures, refit_row, require_count
from jaxassess.errors import InputError
from jaxassess.inference import evaluate, mode
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.model.assessment import Model
from jaxassess.model.parameters.table import STRUCTURE
from jaxassess.model.time.process import RECRUITMENT
from jaxassess.population.pytree import leaf
from jaxassess.progress import shows_progress


@shows_progress()
def jitter(
    model: Model | Fit, *, starts: int = 50, sd: float = 0.5, seed: int = 1, progress: bool = True
) -> Diagnostics:
    """Refit from random starts, never falling back on `fit`'s own.

    Each parameter moves from `fit`'s own start by a normal with this `sd`, on its log or logit
    scale. Table: `jitters`.
    """
    require_count("starts", starts, 1, 100_000)
    fit = as_fit(model)
    setup = solution_of(fit).setup
    noise = np.random.default_rng(seed).normal(0, sd, (starts, len(fit.x)))
    points = mode.ranked_starts(setup)[0] + noise * setup.active
    table = pd.DataFrame(
        tracked(
            "Jitters", lambda x: refit_row(setup, mode.from_start(setup, x))[0], points, progress
        )
    )
    gap = table["objective"] - fit.objective
    table.insert(0, "start", range(1, starts + 1))
    table.insert(2, "same_mode", table["converged"] & (gap.abs() < SAME_MODE))
    table.insert(4, "above_fit", gap)
    better = int((table["converged"] & (gap < -SAME_MODE)).sum())
    warnings = failures(table, "jittered starts")
    if better:
        warnings.append(
            f"{better} jittered starts found a better mode than the fit, which is therefore only "
            "local."
        )
    counts = {
        "run": starts,
        "converged": int(table["converged"].sum()),
        "same_mode": int(table["same_mode"].sum()),
        "better": better,
    }
    return Diagnostics({"jitter": counts, "warnings": warnings}, {"jitters": table})


def production_check(model: Model | Fit) -> Diagnostics:
    """Refit as an age-structured production model: no ages, and no recruitment deviations.

    Selectivity and variances stay at their estimates. If the catches alone explain the indices,
    the two histories agree. Tables: `production_fit` and `production_series`.
    """
    fit = as_fit(model)
    setup, problem = solution_of(fit).setup, solution_of(fit).problem
    if problem.states is not None:
        raise InputError(
            f"{fit.model.name}: the production-model check cannot be run on a state-space model, "
            "whose catch at age is what sets its F"
        )
    x = fit.x.copy()
    processes = [
        dataclasses.replace(p, active=0 * p.active, summed=None) if p.name == RECRUITMENT else p
        for p in problem.processes
    ]
    if problem.process(RECRUITMENT) is not None:
        x[problem.layout.span(RECRUITMENT)] = 0
    no_ages = {data.name: {"weight": leaf(0.0)} for data in problem.data if data.is_composition}
    held = ("selectivity", ".ages.", "growth.", ".retention", ".landed_", ".discard_")
    scalars = [
        p._replace(
            active=p.active and p.phase == STRUCTURE and not any(part in p.name for part in held)
        )
        for p in setup.scalars
    ]
    effects = [e._replace(active=e.active and e.phase == STRUCTURE) for e in setup.effects]
    free = np.array([p.active for p in scalars] + [e.active for e in effects], bool)
    simple = dataclasses.replace(
        setup,
        problem=dataclasses.replace(
            problem.with_data(no_ages), processes=tuple(processes), marginal=False
        ),
        scalars=tuple(scalars),
        effects=tuple(effects),
        starts=np.where(free, setup.starts, x),
    )
    row, found, _ = refit_row(simple, mode.find_mode(simple))
    series = pd.DataFrame(
        {
            "year": setup.years,
            "ssb": solution_of(fit).series["ssb"],
            "production_ssb": evaluate.series(simple, found, "ssb")[0],
        }
    )
    table = pd.DataFrame([row])
    difference = float((series["production_ssb"] / series["ssb"] - 1).abs().median())
    summary = {
        "production_check": {"converged": row["converged"], "ssb_difference": difference},
        "warnings": failures(table, "production models"),
    }
    return Diagnostics(summary, {"production_fit": table, "production_series": series})
