"""`advise`, `reference_points` and `project`: what users call."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxassess.advice import status
from jaxassess.advice.assembly import advice_from, points_of, work_on
from jaxassess.advice.basis import basis_for
from jaxassess.advice.draws import draws_of
from jaxassess.advice.ensemble import Ensemble
from jaxassess.advice.ensemble_advice import ensemble_advice, ensemble_projection
from jaxassess.advice.framework import needs_draws_for_p_star, plan_for
from jaxassess.advice.policy import criteria, policy_for
from jaxassess.advice.projection import Rule, project_on
from jaxassess.advice.result import Advice
from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.posterior import Posterior
from jaxassess.population.pytree import leaf
from jaxassess.progress import shows_progress
from jaxassess.settings.advice import AllKeywords, WithLevels, WithOptions


def reference_points(
    result: Fit | Posterior,
    *,
    depletion: float | Sequence[float] | None = None,
    spr: float | Sequence[float] | None = None,
    **settings: Unpack[WithOptions],
) -> xr.Dataset:
    """MSY, each `depletion` and `spr`, F0.1, Fmax and the unfished stock, for every draw.

    Returns [draw, point] `f`, `catch`, `ssb`, `depletion`, `spr`, `exploitation`, `biomass` and
    `recruits`; a fit has one draw, its mode. Where `reached` is false no F gives the point, and
    the values are those at the limit on F. Other keywords change `[advice]` settings.
    """
    basis = basis_for(result, settings)
    fit, draws = fit_of(result), draws_of(result, 0, 0)
    levels = [
        (kind, float(level))
        for kind, wanted in (("depletion", depletion), ("spr", spr))
        for level in np.atleast_1d(getattr(basis.settings, kind) if wanted is None else wanted)
    ]
    for kind, level in levels:
        if not 0 < level < 1:
            raise InputError(f"{kind}: must be between 0 and 1, found {level:g}")
    points = criteria([("msy", 0.0), *levels, ("slope", 0.1), ("slope", 0.0)])
    first = leaf(0, int)
    policy = policy_for(solution_of(fit).setup, basis)._replace(
        points=points, target=first, benchmark=first
    )
    found = status.stock_statuses(draws._replace(source="mode"), policy, 0)
    names = ["msy", *(f"{kind} {level:g}" for kind, level in levels), "f0.1", "fmax", "unfished"]
    variables = {
        name: (("draw", "point"), values)
        for name, values in (points_of(fit, found) | {"reached": found.reached}).items()
    }
    return xr.Dataset(variables, {"draw": np.arange(len(draws.x)), "point": names})


def compile_advice(fit: Fit, settings: dict[str, Any]) -> None:
    """By advising from the mode; unless that would take long simulations or peels."""
    given = basis_for(fit, settings).settings
    if given.framework != "ices" and given.rho_adjustment is None:
        spread = {"buffer": 1.0} if needs_draws_for_p_star(given) else {}
        at_the_mode: dict[str, Any] = settings | spread | {"draws": 0}
        advise(fit, **at_the_mode)


@shows_progress("Advising")
def advise(
    result: Fit | Posterior | Ensemble,
    *,
    seed: int = 1,
    progress: bool = True,
    **settings: Unpack[AllKeywords],
) -> Advice:
    """Catch advice for the year after the data and any intermediate years.

    Keywords change `[advice]` settings, such as `framework`. A fit gives its figures at the mode
    with delta-method intervals, and its risks from draws of its normal approximation. Where there
    is no credible MSY and no `target` is stated, the advice and the status use the proxy F40%, and
    a warning says so. An ensemble gives one advice, with a table of its members.
    """
    if isinstance(result, Ensemble):
        return ensemble_advice(result, settings, seed)
    return advice_from(work_on(result, settings, seed))


def project(
    result: Fit | Posterior | Ensemble,
    *,
    catches: Any = (),
    f: Any = (),
    rules: Mapping[str, Rule | str] | Sequence[str] = (),
    noise: bool = True,
    seed: int = 1,
    **settings: Unpack[WithLevels],
) -> xr.Dataset:
    """Project every draw, or the mode of a fit, under each option, from the year of the advice.

    `catches` and `f` are lists of options, or dicts by label; an option is a number or one for
    each year. Under the ICES framework an F is a mean over `fbar_ages`. `rules` lists forms
    of the 40:10 rule, such as "catch" and "f", or else "ices" or the council's name; or it maps
    labels to those, or to JAX functions that take a `Status` and return a catch. Every option
    meets the same random recruitment; `noise=False` uses the mean. Other keywords change `[advice]`
    settings: with `draws`, a fit gives that many from its normal approximation.

    Returns [draw, option, year] `ssb`, `depletion`, `recruits`, `biomass`, `f`, `catch`, `abc`,
    `spr`, and `shortfall`: the catch that was asked for and could not be taken. A model that has
    them adds `fbar`, `landings` and `discards`. An ensemble's draws come from its members by
    weight, and `member` says which; with no draws, it gives their modes' weighted mean.
    """
    if isinstance(result, Ensemble):
        return ensemble_projection(result, settings, (catches, f, rules), noise, seed)
    basis = basis_for(result, settings)
    draws = draws_of(result, settings.get("draws") or 0, seed)
    if settings.get("draws") and not draws.are_random:
        raise InputError("draws: this fit has no normal approximation that can be drawn from")
    for warning in draws.warnings:
        warnings.warn(warning, stacklevel=2)
    plan = plan_for(result, basis, seed, draws if draws.are_random else None)
    return project_on(plan, draws, basis.settings.horizon, catches, f, rules, noise, seed)
