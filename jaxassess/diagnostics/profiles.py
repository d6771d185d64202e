"""Likelihood profiles. Every point shares the fit's compiled program."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.cores import in_threads
from jaxassess.diagnostics.result import SAME_MODE, Diagnostics, failures, refit_row, require_count
from jaxassess.errors import InputError, suggest
from jaxassess.inference import evaluate, mode
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.verdict import Mode
from jaxassess.model.assessment import Model
from jaxassess.model.checks import DERIVED
from jaxassess.model.outputs import Details
from jaxassess.model.parameters.table import VARIANCE
from jaxassess.model.problem import Pin
from jaxassess.model.setup import Setup
from jaxassess.population.pytree import leaf
from jaxassess.progress import bar, shows_progress
from jaxassess.tables.table import Floats

_PIN_WIDTH = 0.003  # of the penalty that holds a profiled quantity, as a share of its value
_Point = tuple[dict[str, Any], Details, float, float, Mode]  # with the value reached and the total


def _pinned(setup: Setup, quantity: str, target: float, width: float) -> Setup:
    assert setup.problem.pin is not None
    names, derived = [p.name for p in setup.scalars], setup.problem.pin.derived
    if quantity not in (*names, *derived):
        derived = (quantity,)  # too costly to carry in every fit, so this one compiles again
    choice = leaf(np.arange(len(names) + len(derived)) == [*names, *derived].index(quantity))
    pin = Pin(choice=choice, target=leaf(target), stiffness=leaf(1 / width), derived=derived)
    return dataclasses.replace(setup, problem=dataclasses.replace(setup.problem, pin=pin))


def _fixed_at(setup: Setup, name: str, value: float) -> Setup:
    layout = setup.problem.layout
    fixed = np.where(np.equal(layout.fixed_names, name), value, layout.fixed)
    problem = dataclasses.replace(
        setup.problem, layout=dataclasses.replace(layout, fixed=leaf(fixed))
    )
    return dataclasses.replace(setup, problem=problem)


def _fixed_values(setup: Setup) -> dict[str, float]:
    """Those that the model was given as numbers."""
    layout = setup.problem.layout
    found = dict(zip(layout.fixed_names, np.asarray(layout.fixed).tolist(), strict=True))
    idle = () if setup.settings.has_curve else DERIVED
    is_flat = setup.settings.recruitment.form == "mean"
    unused = {*idle, *["steepness"] * is_flat} - {"natural_mortality"}
    return {name: value for name, value in found.items() if name not in unused}


def _default_grid(fit: Fit, quantity: str, points: int) -> Floats:
    """About three standard errors each way, inside the quantity's bounds."""
    fixed = _fixed_values(solution_of(fit).setup)
    value, se = (fixed[quantity], 0.0) if quantity in fixed else fit.estimates[quantity]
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

    A parameter may be one that the model fixes. By default there are `points` values, within about
    three standard errors, or half of a fixed value. `total` and the components
    are differences from the mode. Table: `profiles`.
    """
    fit = as_fit(model)
    setup = solution_of(fit).setup
    derived = DERIVED if setup.settings.has_curve else ("natural_mortality",)
    known = [*dict.fromkeys([*(p.name for p in setup.scalars), *derived, "final_ssb"])]
    known += [name for name in fit.estimates if name.endswith(".catchability")]
    known += [*(fixed := _fixed_values(setup))]
    if quantity not in known:
        raise InputError(f"{quantity}: cannot be profiled; {suggest(quantity, known)}")
    if quantity not in (*fixed, *setup.names) and fit.estimates[quantity].se == 0:
        raise InputError(
            f"{quantity}: follows from parameters that are fixed; profile one of those"
        )
    is_ricker = setup.problem.leading.form != "beverton-holt"
    require_count("points", points, 2, 1000)
    grid = np.sort(
        np.array(_default_grid(fit, quantity, points) if values is None else values, float)
    )
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all():
        raise InputError("values: expected a list of finite numbers")
    centre = fixed[quantity] if quantity in fixed else fit.estimates[quantity].value

    def as_fixed(value: float, start: Floats) -> _Point:
        own = _fixed_at(setup, quantity, value)
        found_mode = mode.search(own, start, VARIANCE)
        row, _, details = refit_row(own, found_mode)
        if quantity == "steepness" and not (0.2 < value <= 1 or (value > 1 and is_ricker)):
            row |= {"converged": False, "reason": "No stock has this value."}
        return row, details, value, found_mode.objective, found_mode

    def as_pinned(value: float, start: Floats) -> _Point:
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
        return row, details, reached, total, found_mode

    def hold(value: float, start: Floats) -> tuple[dict[str, Any], Mode]:
        held = as_fixed if quantity in fixed else as_pinned
        row, details, reached, total, found_mode = held(value, start)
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
    if quantity not in fixed and (table["total"][table["converged"]] < -SAME_MODE).any():
        warnings.append(f"The {quantity} profile found a better mode than the fit.")
    return Diagnostics({"warnings": warnings}, {"profiles": table})
