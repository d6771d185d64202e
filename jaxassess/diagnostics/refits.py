"""Jittered starts, likelihood profiles and the production-model check: one program serves all."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.cores import in_threads, tracked
from jaxassess.diagnostics.result import Diagnostics, failures, refit_row, require_count
from jaxassess.errors import InputError, suggest
from jaxassess.inference import evaluate, mode
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.verdict import Mode
from jaxassess.model.assessment import Model
from jaxassess.model.checks import DERIVED
from jaxassess.model.parameters.table import STRUCTURE, VARIANCE
from jaxassess.model.problem import Pin
from jaxassess.model.setup import Setup
from jaxassess.model.time.process import RECRUITMENT
from jaxassess.population.pytree import leaf
from jaxassess.progress import bar, shows_progress
from jaxassess.tables.table import Floats

_SAME_MODE = 1e-3
_PIN_WIDTH = 0.003  # of the penalty that holds a profiled quantity, as a share of its value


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
    table.insert(2, "same_mode", table["converged"] & (gap.abs() < _SAME_MODE))
    table.insert(4, "above_fit", gap)
    better = int((table["converged"] & (gap < -_SAME_MODE)).sum())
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


def _pinned(setup: Setup, quantity: str, target: float, width: float) -> Setup:
    assert setup.problem.pin is not None
    names, derived = [p.name for p in setup.scalars], setup.problem.pin.derived
    if quantity not in (*names, *derived):
        derived = (quantity,)  # too costly to carry in every fit, so this one compiles again
    choice = leaf(np.arange(len(names) + len(derived)) == [*names, *derived].index(quantity))
    pin = Pin(choice=choice, target=leaf(target), stiffness=leaf(1 / width), derived=derived)
    return dataclasses.replace(setup, problem=dataclasses.replace(setup.problem, pin=pin))


def _default_grid(fit: Fit, quantity: str, points: int) -> Floats:
    """About three standard errors each way, inside the quantity's bounds."""
    value, se = fit.estimates[quantity]
    prior = next((p.prior for p in solution_of(fit).setup.scalars if p.name == quantity), None)
    lower, upper = (0.0, np.inf) if prior is None else (prior.lower, prior.upper)
    if quantity == "steepness":
        lower, upper = (
            max(lower, 0.2),
            min(upper, 1.0 if solution_of(fit).problem.leading.form == "beverton-holt" else np.inf),
        )
    lower = max(lower, 1.0) if quantity == "kappa" else lower
    if not np.isfinite(value):
        raise InputError(f"{quantity}: is infinite at the mode; give values, or profile steepness")
    reach = 3 * se if se > 1e-3 * abs(value) else 0.5 * (abs(value) or 1.0)
    if lower >= 0 and value > 0:
        spread = min(reach / value, 1.5)
        ends = np.array([value * np.exp(-spread), value * np.exp(spread)])
    else:
        ends = np.array([value - reach, value + reach])
    margin = 0.02 * (min(ends[1], upper) - max(ends[0], lower))
    return np.linspace(max(ends[0], lower + margin), min(ends[1], upper - margin), points)


@shows_progress()
def profile(
    model: Model | Fit,
    quantity: str,
    *,
    values: Sequence[float] | None = None,
    points: int = 20,
    progress: bool = True,
) -> Diagnostics:
    """The objective by component, with a parameter or derived quantity held at each of `values`.

    By default, `points` values within about three standard errors. `total` and the components
    are differences from the mode. Table: `profiles`.
    """
    fit = as_fit(model)
    setup = solution_of(fit).setup
    derived = DERIVED if setup.settings.has_curve else ("natural_mortality",)
    known = [*dict.fromkeys([*(p.name for p in setup.scalars), *derived, "final_ssb"])]
    known += [name for name in fit.estimates if name.endswith(".catchability")]
    if quantity not in known:
        raise InputError(f"{quantity}: cannot be profiled; {suggest(quantity, known)}")
    if fit.estimates[quantity].se == 0 and quantity not in setup.names:
        raise InputError(f"{quantity}: is fixed in this model; give it a prior to profile it")
    require_count("points", points, 2, 1000)
    grid = np.sort(
        np.array(_default_grid(fit, quantity, points) if values is None else values, float)
    )
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all():
        raise InputError("values: expected a list of finite numbers")
    centre = fit.estimates[quantity].value

    def hold(value: float, start: Floats) -> tuple[dict[str, Any], Mode]:
        target, width = value, _PIN_WIDTH * (abs(value) or 1.0)
        for _ in range(4):
            # The penalty gives a little, so its target is moved until the quantity is on the value.
            pinned = _pinned(setup, quantity, target, width)
            found_mode = mode.search(pinned, start, VARIANCE)
            row, found, details = refit_row(setup, found_mode)
            reached = float(evaluate.scalars(setup, found)[quantity][0])
            total = found_mode.objective - 0.5 * ((reached - target) / width) ** 2
            if not abs(reached - value) > 0.01 * width:
                break
            target, start = target + value - reached, found_mode.x
        else:
            row |= {
                "converged": False,
                "reason": f"No stock has this value; the nearest is {reached:.4g}.",
            }
        parts = {
            name: float(part) - fit.components[name] for name, part in details.components.items()
        }
        if "laplace" in fit.components:
            parts["laplace"] = total - fit.objective - sum(parts.values())
        row |= {"objective": total}
        return {
            "quantity": quantity,
            "value": reached if row["converged"] else value,
            "total": total - fit.objective,
            **parts,
            **row,
        }, found_mode

    with bar(f"Profile of {quantity}", len(grid), progress) as advance:

        def walk(side: Floats) -> list[dict[str, Any]]:
            rows, start = [], setup.off_bounds(fit.x, solution_of(fit).at_bound)
            for value in side:
                row, found_mode = hold(value, start)
                start = (
                    np.where(found_mode.at_bound, start, found_mode.x)
                    if row["converged"]
                    else start
                )
                rows.append(row)
                advance(1)
            return rows

        below, above = in_threads(walk, [grid[grid < centre][::-1], grid[grid >= centre]])
    table = pd.DataFrame(below[::-1] + above)
    warnings = failures(table, f"points of the {quantity} profile")
    if (table["total"][table["converged"]] < -_SAME_MODE).any():
        warnings.append(f"The {quantity} profile found a better mode than the fit.")
    return Diagnostics({"warnings": warnings}, {"profiles": table})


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
