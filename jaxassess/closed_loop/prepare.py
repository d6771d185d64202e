"""From a checked design and its fits to the arrays that the loop takes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxassess.advice.assumptions import IntermediateYears
from jaxassess.advice.basis import Basis, basis_for, with_defaults
from jaxassess.advice.draws import Draws, draws_of
from jaxassess.advice.framework import AdvicePlan, plan_for
from jaxassess.advice.policy import Policy, policy_for
from jaxassess.advice.status import NEXT_CATCH
from jaxassess.closed_loop import loop
from jaxassess.closed_loop.decision import Proxy, rule_numbers
from jaxassess.closed_loop.design import Design
from jaxassess.closed_loop.refit import Estimator, Memory, YearsModel
from jaxassess.closed_loop.settings import ProcedureSettings, ScenarioSettings
from jaxassess.closed_loop.truth import OperatingModel, ScenarioEffects
from jaxassess.errors import InputError
from jaxassess.inference import credible_msy, mode
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.laplace import search
from jaxassess.inference.posterior import Posterior
from jaxassess.model.data.planned import rows_with_data
from jaxassess.model.parameters.table import DETAIL, VARIANCE
from jaxassess.model.setup import Setup, build
from jaxassess.model.time.future import Period, Periods
from jaxassess.population.pytree import leaf
from jaxassess.settings.advice import LAST_F, AdviceSettings
from jaxassess.settings.years import Years
from jaxassess.tables.table import Floats

_TOLERANCE = 5e-5  # on the largest gradient of a refit
_NO_LIMIT = 1e12
_VECTORS_AT_ONCE = 1000


class TrueStock(NamedTuple):
    """The true stock, and the vectors that runs take their parameters from."""

    result: Fit | Posterior
    operating: OperatingModel  # with no scenario
    design: Design
    future_tables: tuple[Years | None, Years | None]  # as for `Setup.with_future`

    @property
    def fit(self) -> Fit:
        return self.result if isinstance(self.result, Fit) else self.result.fit

    def vectors(self, runs: int, seed: int) -> Floats:
        """[run, parameter]. A run's does not depend on how many there are."""
        pool = _draws(self.result, self.design, seed).x
        order = np.random.default_rng(seed).permutation(len(pool))
        return pool[order[np.arange(runs) % len(pool)]]


def _draws(result: Fit | Posterior, design: Design, seed: int) -> Draws:
    if design.settings.uncertainty:
        return draws_of(result, _VECTORS_AT_ONCE, seed)
    return draws_of(fit_of(result), 0, seed)


def _proxy(basis: Basis, setup: Setup) -> Proxy:
    least = credible_msy.least_credible_inverse_kappa(setup.settings)
    return Proxy(leaf(basis.settings.target is None, bool), leaf(least))


def _own_target(basis: Basis) -> Basis:
    """The loop changes to the proxy by itself, in any year that calls for it."""
    return basis._replace(target=basis.settings.target or "msy")


def scenario_of(change: ScenarioSettings, design: Design) -> ScenarioEffects:
    start = 0 if change.start is None else change.start - design.years[0]
    return ScenarioEffects(
        **{name: leaf(value) for name, value in (dict(change) | {"start": start}).items()}
    )


def _true_policy(fit: Fit, basis: Basis) -> Policy:
    """The true stock has its own curve, noise and parameters, whatever a forecast assumes.

    Only what the model does not carry on by itself is taken from the advice's years: the rows of
    tables, and the selectivity of an F that walks.
    """
    setup, given, yes = solution_of(fit).setup, basis.settings, leaf(True, bool)
    policy = policy_for(setup, _own_target(basis), fit)
    next_year = Period(leaf(setup.axes.years == setup.years[-1]), leaf(False, bool), yes)
    walked = policy.future.fishery or policy.future.biology
    has_walks = setup.settings.has_walks and (given.selectivity_years or given.biology_years)
    future = Periods(next_year, walked._replace(is_assumed=yes) if has_walks else None)
    is_stated = given.reference_years or given.reference_selectivity_years
    reference = policy.reference if is_stated else future
    return policy._replace(future=future, reference=reference, recruits=None, intermediate=None)


def source_for(result: Fit | Posterior, design: Design) -> tuple[TrueStock, list[str]]:
    """And any warnings about it."""
    fit, given = fit_of(result), design.settings
    basis, draws = basis_for(result), _draws(result, design, 0)
    policy, advice = _true_policy(fit, basis), basis.settings
    if draws.anchor is not None:
        policy = policy._replace(anchor=leaf(draws.anchor))
    future_tables = advice.biology_years, advice.selectivity_years or advice.biology_years
    setup = solution_of(fit).setup.with_future(*future_tables)
    longer, rows = setup.carried_on(given.years, design.sampling), np.arange(given.years)
    rows += len(fit.model.years)
    operating = OperatingModel(
        problem=setup.problem.without_ramp(draws.source == "posterior").without_pin(),
        policy=policy,
        proxy=_proxy(basis, solution_of(fit).setup),
        future_data=tuple(data.in_years(leaf(rows, int)) for data in longer.problem.data),
        scenario=scenario_of(ScenarioSettings(), design),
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
    return TrueStock(result, operating, design, future_tables), warnings


def _first_vector(fit: Fit, whole: Setup) -> Floats:
    """The fit's, by name. New states are as the last year's, and other new parameters zero."""
    known = dict(zip(solution_of(fit).setup.names, fit.x, strict=True))
    x = np.array([known.get(name, 0.0) for name in whole.names])
    if (states := whole.problem.states) is not None:
        later = np.array([name not in known for name in whole.names])
        x[later] = np.resize(fit.x[-states.width :], later.sum())
    return x


def _start_from(setup: Setup, is_new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each new effect, the nearest earlier one of its block that is not new."""
    names, found = setup.names, np.arange(len(is_new))
    keeps = np.ones(len(is_new))
    for position in np.flatnonzero(is_new & (found >= len(setup.scalars))):
        stem = names[position].partition("[")[0]
        if names[position - 1].partition("[")[0] == stem and setup.active[position - 1]:
            found[position], keeps[position] = found[position - 1], stem.endswith(".log_f")
    return found, keeps


def _policy(view: Setup, plan: AdvicePlan, between: int) -> Policy:
    """The advice's own, as it would be made in that year.

    Its intermediate years take the catches that were set, unless it says that F stays as it was.
    """
    stated: AdviceSettings = view.settings.advice
    settings = with_defaults(view, stated.model_copy(update={"fishing_noise": False}))
    policy = policy_for(view, _own_target(plan.basis._replace(settings=settings)))
    repeats = [year.f == LAST_F for year in stated.intermediate or ()] + [False] * between
    none = leaf(np.zeros(between))
    years = IntermediateYears(none, none, leaf(none, bool), leaf(repeats[:between]))
    return policy._replace(
        intermediate=years if between else None,
        numbers_adjustment=plan.policy.numbers_adjustment,
        f_adjustment=plan.policy.f_adjustment,
    )


def _models(
    advised: AdvicePlan, whole: Setup, given: ProcedureSettings, is_due: np.ndarray
) -> YearsModel:
    """With a leading axis of the loop's years."""
    real, found = advised.setup, list[YearsModel]()
    was_active = np.isin(whole.names, np.array(real.names)[real.active])
    for year in np.maximum.accumulate(np.where(is_due, np.arange(len(is_due)), np.argmax(is_due))):
        peel = whole.rebuilt(last_year=real.last_year + int(year) - given.years_between)
        if peel.problem.states is None:
            last = DETAIL if given.hold_variances else VARIANCE
            plan = mode.plan(peel, last, last)
        else:
            moving = peel.active & ~(given.hold_variances & (peel.phases == VARIANCE))
            plan = search.plan(peel, moving)
        is_new = peel.active & ~was_active & (peel.problem.states is None)
        start_from, keeps = _start_from(peel, is_new)
        problem = replace(peel.problem, pin=None)
        policy = _policy(peel, advised, given.years_between)
        plan = plan._replace(tolerance=leaf(_TOLERANCE))
        found.append(YearsModel(problem, policy, plan, leaf(start_from, int), leaf(keeps)))
        was_active = peel.active if is_due[len(found) - 1] else was_active
    return jax.tree.map(lambda *leaves: np.stack(leaves), *found)


def _first_memory(fit: Fit, whole: Setup) -> Memory:
    x = leaf(_first_vector(fit, whole))
    if whole.problem.states is not None:
        return Memory(x, None, leaf(False, bool))
    at = {name: position for position, name in enumerate(solution_of(fit).setup.names)}
    kept = np.array([name in at for name in whole.names], bool)
    sources, hessian = [at[name] for name in whole.names if name in at], np.eye(len(x))
    hessian[np.ix_(kept, kept)] = np.nan_to_num(solution_of(fit).hessian)[np.ix_(sources, sources)]
    return Memory(x, leaf(hessian), leaf(False, bool))


def estimator_for(
    source: TrueStock, advised: AdvicePlan, given: ProcedureSettings, is_due: np.ndarray
) -> Estimator:
    fit, design, settings = advised.fit, source.design, advised.setup.settings
    real = build(settings if settings.has_states else settings.fitted_jointly())
    whole = real.with_future(*source.future_tables).carried_on(len(is_due), design.sampling)
    floors = {
        f"{key}.{name}": getattr(each, "floor", None)
        for key, observer in settings.observers()
        for name, each in observer.samples.items()
    }
    rows, tables = np.arange(whole.axes.rows), real.data.values
    is_new = rows >= len(fit.model.years)
    return Estimator(
        by_year=_models(advised, whole, given, is_due),
        first=_first_memory(fit, whole),
        proxy=_proxy(advised.basis, whole),
        is_simulated={
            name: leaf(is_new & ~np.isin(rows, rows_with_data(values)), bool)
            for name, values in tables.items()
        },
        floors={name: leaf(floors.get(name) or -np.inf) for name in tables},
        is_variance=leaf(whole.phases[: len(whole.scalars)] == VARIANCE, bool),
        trusts_last=leaf(given.fallback == "last-estimates", bool),
    )


def _first_catches(design: Design, name: str, advised: AdvicePlan) -> Floats:
    """The procedure's own; or those of the advice's intermediate years, at the mode."""
    agreed = design.agreed_years(name)
    if all(isinstance(year.catch, float) for year in agreed):
        return np.array(
            [year.catch for year in agreed] or design.settings.procedures[name].first_catches
        )
    coming = NEXT_CATCH(advised.setup.problem.without_pin(), advised.fit.x, advised.policy)
    assert coming.intermediate is not None
    return np.asarray(coming.intermediate["catch"])


def advice_plan(
    result: Fit | Posterior, procedures: Iterable[ProcedureSettings], seed: int
) -> AdvicePlan:
    """The real advice, with as much worked out as these procedures need."""
    needs_target = any(each.rule.aims_at == "target" for each in procedures)
    return plan_for(result, basis_for(result), seed, needs_target=needs_target)


def procedure_for(
    source: TrueStock, name: str, given: ProcedureSettings, advised: AdvicePlan
) -> loop.Procedure:
    """`advised` is the advice of the assessment that it refits, or else of the true stock."""
    design, first_catches = source.design, _first_catches(source.design, name, advised)
    since = np.arange(design.settings.years) - len(first_catches)
    is_due, estimator = (since >= 0) & (since % given.interval == 0), None
    if given.refits:
        if not advised.fit.converged:
            raise InputError(
                f"mse.procedures.{name}.estimator: its fit to the real data has not converged, so "
                f"the loop has nowhere to start. {advised.fit.warnings[0]}"
            )
        estimator = estimator_for(source, advised, given, is_due)
    index, error = design.index_of(given) if given.uses_an_index else None, given.shortcut
    tables = solution_of(source.fit).setup.data.values
    ices_fmsy = np.nan if advised.ices is None else advised.ices["fmsy"]
    limits = (
        0.0 if given.most_fall is None else 1 - given.most_fall,
        _NO_LIMIT if given.most_rise is None else 1 + given.most_rise,
        given.limits_above or 0.0,
    )
    return loop.Procedure(
        rule=rule_numbers(given.rule, advised.policy, ices_fmsy),
        estimator=estimator,
        shortcut=leaf([error.sd, error.correlation, error.bias])
        if given.estimator == "shortcut"
        else None,
        fixed_catch=leaf(np.append(first_catches, np.full(int(np.sum(since >= 0)), np.nan))),
        is_due=leaf(is_due, bool),
        limits=leaf(limits),
        past_catches=leaf(solution_of(source.fit).series["catch"][-2 - given.years_between : -1]),
        past_index=None if index is None else leaf(tables[index]),
        index=index,
        leading_data=tuple(key for key, rows in tables.items() if not np.isnan(rows[-1]).all()),
        sees_the_stock=given.estimator != "index",
        years_between=given.years_between,
        shortcut_lag=given.years_between if given.estimator == "shortcut" else 0,
    )
