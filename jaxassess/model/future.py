"""A stock after its data: the biology that lasts, and the conditions of each coming year.

Reference points and projections both come from here, so that a long projection settles where the
reference points say. Noise is centred: a projection without it is the mean of those with it.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model import covariates
from jaxassess.model.covariates import ON_MORTALITY, ON_RECRUITMENT
from jaxassess.model.life import life_by_year
from jaxassess.model.problem import Problem
from jaxassess.model.processes import INITIAL, RECRUITMENT, Continuation
from jaxassess.model.schedules import with_later_rows
from jaxassess.model.stock import Stock, Trajectory, log_recruitment
from jaxassess.population import dynamics
from jaxassess.population.dynamics import Conditions, Removals, State
from jaxassess.population.life import LifeHistory, average
from jaxassess.population.recruitment import StockRecruit


class Period(NamedTuple):
    """The years whose mean schedules stand for the future."""

    weights: Float[Array, " year"]
    stated: Array  # false for the default, the year after the data


def next_row(problem: Problem) -> Array:
    """That of the year after the data."""
    return jnp.argmax(problem.last_year) + 1


def next_state(problem: Problem, path: Trajectory) -> State:
    return dynamics.state_entering(path.initial, path.years, next_row(problem))


def _lasting(problem: Problem, stock: Stock) -> dict[str, Array]:
    """Where each random walk stands in the year after the data, and each covariate's future.

    Other deviations fade.
    """
    walks = {
        process.name: stock.deviations[process.name][next_row(problem)]
        for process in problem.processes
        if process.kind == "random-walk"
    }
    return walks | covariates.lasting_effects(problem.covariates, stock.scalars)


def lasting_life(problem: Problem, stock: Stock, period: Period) -> LifeHistory:
    """The schedules that reference points refer to.

    Stated years are taken as they were fitted. By default one year's luck is left out.
    """
    lasting = _lasting(problem, stock)
    deviations = {
        name: jnp.where(period.stated, fitted, lasting.get(name, 0.0))
        for name, fitted in stock.deviations.items()
    }
    return average(life_by_year(problem, stock.scalars, deviations), period.weights)


def lasting_curve(problem: Problem, stock: Stock) -> StockRecruit:
    """The curve that reference points refer to: the fit's, times what lasts in recruitment."""
    curve, lasting = stock.production.curve, _lasting(problem, stock)
    levels = [lasting[name][0] for name in (RECRUITMENT, ON_RECRUITMENT) if name in lasting]
    return replace(curve, r0=curve.r0 * jnp.exp(sum(levels))) if levels else curve


def _recruitment(problem: Problem, stock: Stock, ahead: Continuation, noise: Array) -> Array:
    scalars, row = stock.scalars, next_row(problem)
    deviation = stock.deviations[RECRUITMENT][row]
    correction = deviation - log_recruitment(problem, scalars, stock.deviations)[row]
    log_mean = ahead.memory * deviation - ahead.memory**2 * correction
    if not problem.bias_correction:  # the curve is then the median, and noise raises the mean
        log_mean = log_mean + ahead.variance / 2
    return jnp.exp(log_mean + noise * (ahead.noise - ahead.variance / 2))[:, 0]


def coming_years(
    problem: Problem, stock: Stock, period: Period, years: int, key: Array, noise: Array | float
) -> Conditions:
    """[year] conditions from the year after the data, with no removals yet. `noise` is 1 or 0."""
    row, noise = next_row(problem), jnp.asarray(noise, float)
    recruitment, deviations = jnp.ones(years), {}
    for number, process in enumerate(problem.processes):
        if process.name == INITIAL:
            continue
        ahead = process.continuation(stock.scalars, row, years, jax.random.fold_in(key, number))
        if process.name == RECRUITMENT:
            recruitment = _recruitment(problem, stock, ahead, noise)
            continue
        fitted = stock.deviations[process.name]
        centred = ahead.noise - process.is_log_factor * ahead.variance / 2
        carried_on = (ahead.memory * fitted[row])[:, None]
        deviations[process.name] = (
            jnp.where(period.stated, fitted, carried_on) + noise * centred[:, None]
        )
    effects = covariates.effects_ahead(problem.covariates, stock.scalars, years)
    if ON_RECRUITMENT in effects:
        recruitment = recruitment * jnp.exp(effects[ON_RECRUITMENT][:, 0])
    if ON_MORTALITY in effects:
        fitted = stock.deviations[ON_MORTALITY]
        deviations[ON_MORTALITY] = jnp.where(period.stated, fitted, effects[ON_MORTALITY][:, None])

    def life_in(years_on: Array, deviations: dict[str, Array]) -> LifeHistory:
        then = with_later_rows(problem, jnp.where(period.stated, 0, years_on))
        return average(life_by_year(then, stock.scalars, deviations), period.weights)

    return Conditions(jax.vmap(life_in)(jnp.arange(years), deviations), recruitment, Removals())
