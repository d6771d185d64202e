"""From a checked design and its fits to the arrays that the loop takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxassess.advice.assumptions import IntermediateYears
from jaxassess.advice.basis import Basis, basis_for, with_defaults
from jaxassess.advice.draws import draws_of
from jaxassess.advice.policy import Policy, policy_for
from jaxassess.closed_loop import loop
from jaxassess.closed_loop.design import Design, data_tables, sampled_years
from jaxassess.closed_loop.extended import extended
from jaxassess.closed_loop.perception import Proxy, rule_numbers
from jaxassess.closed_loop.refit import Assessment, Estimator, Memory
from jaxassess.closed_loop.truth import Scenario, World
from jaxassess.errors import InputError
from jaxassess.inference import credible_msy, mode
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.inference.state_space import search
from jaxassess.model.build.parameter_table import DETAIL, VARIANCE
from jaxassess.model.build.setup import Setup, build
from jaxassess.population.pytree import leaf
from jaxassess.settings.advice_checks import changed_advice
from jaxassess.settings.mse import Change, Procedure
from jaxassess.tables.table import Floats

_TOLERANCE = 5e-5  # on the largest gradient of a refit
_NO_LIMIT = 1e12
_VECTORS_AT_ONCE = 1000


class Source(NamedTuple):
    """The true stock, and the vectors that runs take their parameters from."""

    result: Fit | Posterior
    world: World  # with no scenario
    design: Design

    @property
    def fit(self) -> Fit:
        return self.result if isinstance(self.result, Fit) else self.result.fit

    def vectors(self, runs: int, seed: int) -> Floats:
        """[run, parameter]. A run's does not depend on how many there are."""
        if not self.design.settings.uncertainty:
            return np.broadcast_to(self.fit.x, (runs, len(self.fit.x)))
        pool = draws_of(self.result, _VECTORS_AT_ONCE, seed).x
        order = np.random.default_rng(seed).permutation(len(pool))
        return pool[order[np.arange(runs) % len(pool)]]


def _proxy(basis: Basis, setup: Setup) -> Proxy:
    least = credible_msy.least_credible_inverse_kappa(setup.settings)
    return Proxy(leaf(basis.settings.target is None, bool), leaf(least))


def _own_target(basis: Basis) -> Basis:
    """The loop changes to the proxy by itself, in any year that calls for it."""
    return basis._replace(target=basis.settings.target or "msy")


def scenario_of(change: Change, design: Design) -> Scenario:
    start = 0 if change.start is None else change.start - design.years[0]
    return Scenario(
        **{name: leaf(value) for name, value in (dict(change) | {"start": start}).items()}
    )


def source_for(result: Fit | Posterior, design: Design) -> tuple[Source, list[str]]:
    """And any warnings about it."""
    fit, given, basis = (
        result if isinstance(result, Fit) else result.fit,
        design.settings,
        basis_for(result),
    )
    draws = draws_of(result, _VECTORS_AT_ONCE * given.uncertainty, 0)
    policy = policy_for(fit._setup, _own_target(basis), fit)._replace(intermediate=None)
    if given.uncertainty and draws.anchor is not None:
        policy = policy._replace(anchor=leaf(draws.anchor))
    longer = extended(fit.model, given.years, design.sampling)._setup()
    rows = np.arange(given.years) + len(fit.model.years)
    world = World(
        problem=fit._setup.problem.without_pin(),
        policy=policy,
        proxy=_proxy(basis, fit._setup),
        future_data=tuple(data.in_years(leaf(rows, int)) for data in longer.problem.data),
        scenario=scenario_of(Change(), design),
        process_error=leaf(given.process_error, bool),
        observation_error=leaf(given.observation_error, bool),
        catch_sd=leaf(given.catch_sd),
        most_f=leaf(given.most_f),
    )
    warnings = []
    if given.uncertainty and not draws.are_random:
        warnings.append("The fit gives no draws, so every run starts from its mode.")
    if basis.doubt is not None:
        warnings.append(
            f"The true stock has no credible MSY, because {basis.doubt}. The Kobe quadrants are "
            "against its proxy."
        )
    return Source(result, world, design), warnings


def _first_vector(fit: Fit, whole: Setup) -> Floats:
    """The fit's, by name. New states are as the last year's, and other new parameters zero."""
    known = dict(zip(fit._setup.names, fit.x, strict=True))
    x = np.array([known.get(name, 0.0) for name in whole.names])
    if (states := whole.problem.states) is not None:
        later = np.array([name not in known for name in whole.names])
        x[later] = np.resize(fit.x[-states.width :], later.sum())
    return x


def _forerunners(setup: Setup, is_new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each new effect, the nearest earlier one of its block that is not new."""
    names, found = setup.names, np.arange(len(is_new))
    keeps = np.ones(len(is_new))
    for position in np.flatnonzero(is_new & (found >= len(setup.scalars))):
        stem = names[position].partition("[")[0]
        if names[position - 1].partition("[")[0] == stem and setup.active[position - 1]:
            found[position], keeps[position] = found[position - 1], stem.endswith(".log_f")
    return found, keeps


def _policy(peel: Setup, fit: Fit, basis: Basis, between: int) -> Policy:
    stated = changed_advice(fit.model._settings, fit.model._given, {"fishing_noise": False})
    policy = policy_for(peel, _own_target(basis._replace(settings=with_defaults(peel, stated))))
    none = leaf(np.zeros(between))
    years = IntermediateYears(catch=none, f=none, is_mean=leaf(none, bool), repeats=none)
    return policy._replace(intermediate=years if between else None)


def _assessments(
    fit: Fit, whole: Setup, given: Procedure, is_due: np.ndarray, first_year: int
) -> Assessment:
    basis, found, was_active = (
        basis_for(fit),
        list[Assessment](),
        np.isin(whole.names, np.array(fit._setup.names)[fit._setup.active]),
    )
    for year in np.maximum.accumulate(np.where(is_due, np.arange(len(is_due)), np.argmax(is_due))):
        peel = whole.rebuilt(last_year=first_year + int(year) - 1 - given.years_between)
        if peel.problem.states is None:
            last = DETAIL if given.hold_variances else VARIANCE
            plan = mode.plan(peel, last, last)
        else:
            moving = peel.active & ~(given.hold_variances & (peel.phases == VARIANCE))
            plan = search.plan(peel, moving)
        is_new = peel.active & ~was_active & (peel.problem.states is None)
        forerunners, keeps = _forerunners(peel, is_new)
        problem = replace(peel.problem, pin=None)
        policy = _policy(peel, fit, basis, given.years_between)
        plan = plan._replace(tolerance=leaf(_TOLERANCE))
        found.append(Assessment(problem, policy, plan, leaf(forerunners, int), leaf(keeps)))
        was_active = peel.active if is_due[len(found) - 1] else was_active
    return jax.tree.map(lambda *leaves: np.stack(leaves), *found)


def _first_memory(fit: Fit, whole: Setup) -> Memory:
    x = leaf(_first_vector(fit, whole))
    if whole.problem.states is not None:
        return Memory(x, None, leaf(False, bool))
    at = {name: position for position, name in enumerate(fit._setup.names)}
    kept = np.array([name in at for name in whole.names], bool)
    sources, hessian = [at[name] for name in whole.names if name in at], np.eye(len(x))
    hessian[np.ix_(kept, kept)] = np.nan_to_num(fit._hessian)[np.ix_(sources, sources)]
    return Memory(x, leaf(hessian), leaf(False, bool))


def estimator_for(fit: Fit, design: Design, given: Procedure, is_due: np.ndarray) -> Estimator:
    settings = extended(fit.model, design.settings.years, design.sampling)._settings
    whole = build(settings if settings.has_states else settings.fitted_jointly())
    real, first = data_tables(fit.model._settings), design.years[0]
    floors = {
        f"{key}.{name}": getattr(each, "floor", None)
        for key, observer in settings.observers()
        for name, each in observer.samples.items()
    }
    years = whole.axes.years
    return Estimator(
        by_year=_assessments(fit, whole, given, is_due, first),
        first=_first_memory(fit, whole),
        proxy=_proxy(basis_for(fit), whole),
        is_simulated={
            name: leaf((years >= first) & ~np.isin(years, sampled_years(*each)), bool)
            for name, each in real.items()
        },
        floors={name: leaf(floors.get(name) or -np.inf) for name in real},
        is_variance=leaf(whole.phases[: len(whole.scalars)] == VARIANCE, bool),
        trusts_last=leaf(given.fallback == "last-estimates", bool),
    )


def _past_index(fit: Fit, name: str | None) -> Floats | None:
    if name is None:
        return None
    values = fit._setup.data.series[name].values
    return np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))


def procedure_for(
    source: Source, name: str, given: Procedure, fits: Mapping[str, Fit]
) -> loop.Procedure:
    """`fits` has the first fit of each procedure that refits, by its name."""
    design, years = source.design, np.arange(source.design.settings.years)
    since = years - len(given.first_catches)
    is_due, estimator = (since >= 0) & (since % given.interval == 0), None
    if given.refits:
        if not fits[name].converged:
            raise InputError(
                f"mse.procedures.{name}.estimator: its fit to the real data has not converged, so "
                f"the loop has nowhere to start. {fits[name].warnings[0]}"
            )
        estimator = estimator_for(fits[name], design, given, is_due)
    uses_index = given.rule.form == "index" or callable(given.rule.form)
    index, error = design.index_of(given) if uses_index else None, given.shortcut
    past_index = _past_index(source.fit, index)
    limits = (
        0.0 if given.most_fall is None else 1 - given.most_fall,
        _NO_LIMIT if given.most_rise is None else 1 + given.most_rise,
        given.limits_above or 0.0,
    )
    return loop.Procedure(
        rule=rule_numbers(given.rule),
        estimator=estimator,
        shortcut=leaf([error.sd, error.correlation, error.bias])
        if given.estimator == "shortcut"
        else None,
        fixed_catch=leaf(np.append(given.first_catches, np.full(int(np.sum(since >= 0)), np.nan))),
        is_due=leaf(is_due, bool),
        limits=leaf(limits),
        past_catches=leaf(source.fit._columns["catch"][-2 - given.years_between : -1]),
        past_index=None if past_index is None else leaf(past_index),
        index=index,
        index_leads=past_index is not None and bool(past_index[-1] > 0),
        sees_the_stock=given.estimator != "index",
        years_between=given.years_between,
    )
