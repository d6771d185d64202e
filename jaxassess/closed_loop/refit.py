"""The assessment in the loop. It is given the new data and the catches set, and no more."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxassess.advice.forecast import forecast_at
from jaxassess.advice.policy import Policy
from jaxassess.closed_loop.decision import Proxy, StockEstimate, reference_rates
from jaxassess.closed_loop.truth import Gathered
from jaxassess.inference.laplace.search import marginal_search
from jaxassess.inference.minimise import SearchPlan, minimise
from jaxassess.inference.verdict import GRADIENT_LIMIT, SHORTFALL_LIMIT, SPIKE_SD
from jaxassess.model.data.base import DataSet
from jaxassess.model.data.compositions import Composition
from jaxassess.model.data.lognormal import Lognormal
from jaxassess.model.objective import negative_log_posterior
from jaxassess.model.parameters.vector import unpack
from jaxassess.model.problem import Problem
from jaxassess.model.stock import stock_from, trajectory, worst_shortfall
from jaxassess.population.pytree import row_of, select

_STALE_AFTER = 30  # evaluations; a search that takes more calls for a new Hessian


class YearsModel(NamedTuple):
    """The model as it stands in one year, with marks in place of new data."""

    problem: Problem
    policy: Policy
    plan: SearchPlan
    # For each parameter that is new this year, the one of the year before; else itself.
    start_from: Int[Array, " parameter"]
    keeps_start: Float[Array, " parameter"]  # 0 for a new deviation, which starts at none


class Memory(NamedTuple):
    """What one refit leaves for the next."""

    x: Array
    hessian: Array | None  # a state-space search makes its own
    is_stale: Array


class Estimator(NamedTuple):
    by_year: YearsModel  # with a leading axis of the loop's years
    first: Memory
    proxy: Proxy
    is_simulated: dict[str, Array]  # [year], by data set
    floors: dict[str, Array]  # under which a proportion is raised
    is_variance: Array
    trusts_last: Array  # after a failure, whether the last estimates give advice


def _on_all_years(values: Array, rows: int) -> Array:
    """The loop's years are the last, but for the one after them."""
    return jnp.pad(values, [(rows - len(values) - 1, 1), (0, 0)], constant_values=jnp.nan)


def _with_new(data: DataSet, values: Array, is_new: Array, floor: Array) -> DataSet:
    is_new = data.from_table(jnp.broadcast_to(is_new, values.shape))
    values = data.from_table(values)
    usable = values > 0 if isinstance(data, Lognormal) else ~jnp.isnan(values)
    values = jnp.where(usable, jnp.maximum(values, floor), 1.0)
    if isinstance(data, Composition):
        values = values / jnp.maximum(jnp.sum(data.mask * values, axis=1, keepdims=True), 1e-300)
        values = jnp.maximum(values, floor)
    observed = data.with_values(values).observed
    usable &= jnp.isfinite(observed)  # a likelihood of logarithms cannot take a zero
    return replace(
        data,
        observed=jnp.where(is_new & usable, observed, data.observed),
        mask=jnp.where(is_new, data.mask * usable, data.mask),
    )


def _with_data(estimator: Estimator, problem: Problem, gathered: Gathered) -> Problem:
    """Only where this view has a mark do new data count, so no later year can."""
    rows, catches = len(problem.last_year), problem.catches
    values = {name: _on_all_years(each, rows) for name, each in gathered.items()}
    is_new = {name: each[:, None] for name, each in estimator.is_simulated.items()}
    data = [
        _with_new(each, values[each.name], is_new[each.name], estimator.floors[each.name])
        for each in problem.data
    ]
    names = {f"{fleet.key}.catch": fleet.catch_is_by_age for fleet in problem.fleets}
    caught = jnp.nan_to_num(jnp.hstack([values[name][:, :1] for name in names]))
    new = jnp.hstack([is_new[name] & (not is_by_age) for name, is_by_age in names.items()])
    if catches.known is not None:
        known = jnp.where(new & (catches.known > 0), caught, catches.known)
        catches = replace(catches, known=known)
    if catches.estimated is not None:
        catches = replace(catches, estimated=catches.estimated * ~(new & (caught == 0)))
    return replace(problem, data=tuple(data), catches=catches)


def assessment_in(estimator: Estimator, year: Array, gathered: Gathered) -> YearsModel:
    model = row_of(estimator.by_year, year)
    return model._replace(problem=_with_data(estimator, model.problem, gathered))


def _warm(now: YearsModel, memory: Memory) -> Memory:
    x = memory.x[now.start_from] * now.keeps_start
    if memory.hessian is None:
        return memory._replace(x=x)
    is_old = now.start_from == jnp.arange(len(x))
    alone = jnp.diag(jnp.diag(memory.hessian)[now.start_from])
    return Memory(x, jnp.where(is_old[:, None] & is_old, memory.hessian, alone), memory.is_stale)


def _is_sound(problem: Problem, x: Array) -> Array:
    """All catch is taken, and no estimated sd has collapsed."""
    stock = stock_from(problem, unpack(problem, x)[0])
    sound = worst_shortfall(problem, stock, trajectory(problem, stock)) <= SHORTFALL_LIMIT
    for process in (each for each in problem.processes if problem.is_estimated(each.sd)):
        sound &= stock.scalars[process.sd] > SPIKE_SD
    return sound


def refit(estimator: Estimator, now: YearsModel, memory: Memory) -> tuple[Memory, Array, Array]:
    """The new memory, whether the fit converged, and its evaluations. A failure leaves the last."""
    problem, start = now.problem, _warm(now, memory)
    if not len(now.plan.order):
        return start, _is_sound(problem, start.x), jnp.zeros((), int)
    if problem.states is not None:
        no = jnp.zeros((), bool)
        found = marginal_search(problem, start.x, now.plan, estimator.is_variance, no)[0]
        after = start._replace(x=found.x)
    else:
        both = jax.value_and_grad(lambda x: negative_log_posterior(problem, x))
        found = minimise(
            lambda x, _: (*both(x), None), start.x, now.plan, None, start.hessian, start.is_stale
        )[0]
        descent = found.evaluations - start.is_stale * now.plan.counts[-1]
        after = Memory(found.x, found.hessian, ~start.is_stale & (descent > _STALE_AFTER))
    is_free = jnp.arange(len(now.plan.order)) < now.plan.counts[-1]
    steepest = jnp.max(jnp.where(is_free, jnp.abs(found.gradient[now.plan.order]), 0.0))
    converged = (
        jnp.isfinite(found.value) & (steepest < GRADIENT_LIMIT) & _is_sound(problem, found.x)
    )
    return select(converged, after, start), converged, found.evaluations


def estimate(estimator: Estimator, now: YearsModel, x: Array, between: Array) -> StockEstimate:
    """`between` are the catches that were set for the years from its data to the one advised on."""
    policy = now.policy
    if (years := policy.intermediate) is not None:
        policy = policy._replace(intermediate=years._replace(catch=between * (1 - years.repeats)))
    forecast = forecast_at(now.problem, x, policy)
    belief = forecast.advice_year(2, jax.random.key(0), 0.0).belief
    return StockEstimate(belief, reference_rates(forecast, estimator.proxy))
