"""A stock after its data: the biology that lasts, and the conditions of each coming year.

Reference points and projections both come from here, so that a long projection settles where the
reference points say. Noise is centred: the conditions without it are the mean of those with it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.fleets.gear import Gear
from jaxassess.model.life import fishery_by_year, gears_of, life_by_year, life_deviates
from jaxassess.model.problem import Problem
from jaxassess.model.schedules.schedule import has_future_rows, with_future_rows
from jaxassess.model.states.fields import Field
from jaxassess.model.stock import Stock, Trajectory, log_recruitment, trajectory
from jaxassess.model.time import covariates
from jaxassess.model.time.covariates import ON_RECRUITMENT
from jaxassess.model.time.process import (
    INITIAL,
    RECRUITMENT,
    Continuation,
    Process,
    recur,
    yearly_normals,
)
from jaxassess.population import dynamics
from jaxassess.population.dynamics import Conditions, Removals, State
from jaxassess.population.life import Life, average
from jaxassess.population.recruitment import StockRecruit, recruits

_BESIDE_STATES = 2_000_000


class Period(NamedTuple):
    """The years whose mean schedules stand for the future."""

    weights: Float[Array, " year"]
    stated: Array  # false for the default, the year after the data
    is_assumed: Array  # whether tables take the row that a closed loop has for all new years


class Periods(NamedTuple):
    biology: Period
    fishery: Period | None = None  # where the fleets' selection and discarding are of other years


def next_row(problem: Problem) -> Array:
    """The row of the year after the data."""
    return jnp.argmax(problem.last_year) + 1


def next_state(problem: Problem, stock: Stock, path: Trajectory) -> State:
    return dynamics.state_entering(stock.life, path.initial, path.years, next_row(problem))


def _lasting(problem: Problem, stock: Stock) -> dict[str, Array]:
    """Where each random walk stands in the year after the data, and each covariate's future.

    Other deviations fade.
    """
    walks = {
        process.name: stock.deviations[process.name][next_row(problem)]
        for process in problem.all_processes
        if process.lasts
    }
    walks |= {walk.name: stock.deviations[walk.name][next_row(problem)] for walk in problem.walks}
    return walks | covariates.lasting_effects(problem.covariates, stock.scalars)


def _mean_life(
    problem: Problem,
    stock: Stock,
    periods: Periods,
    deviations_in: Callable[[Period], dict[str, Array]],
    years_on: Array | int = 0,
) -> Life:
    def tables_in(period: Period) -> Problem:
        return with_future_rows(problem, jnp.where(period.stated, 0, years_on), period.is_assumed)

    def gears_in(period: Period) -> dict[str, Gear]:
        if is_as_fitted:
            return stock.gears
        then = tables_in(period)
        return gears_of(then, then.fleets, stock.scalars, deviations_in(period))

    is_as_fitted = not (life_deviates(problem) or has_future_rows(problem))
    (biology, fishery), by_year = periods, stock.life
    fish = gears_in(biology)
    if not is_as_fitted:
        by_year = life_by_year(tables_in(biology), stock.scalars, deviations_in(biology), fish)
    life = average(by_year, biology.weights)
    if fishery is None:
        return life
    own = gears_in(fishery)
    gears = [own[each.key].with_fish_of(fish[each.key], biology.weights) for each in problem.fleets]
    fishing = fishery_by_year(problem, gears)
    return replace(life, **average(fishing, fishery.weights)._asdict())


def lasting_life(problem: Problem, stock: Stock, periods: Periods) -> Life:
    """The schedules that reference points refer to.

    Stated years are taken as they were fitted. By default, deviations that fade are left out.
    """
    lasting = _lasting(problem, stock)

    def deviations_in(period: Period) -> dict[str, Array]:
        return {
            name: jnp.where(period.stated, fitted, lasting.get(name, 0.0))
            for name, fitted in stock.deviations.items()
        }

    return _mean_life(problem, stock, periods, deviations_in)


def _regime(problem: Problem, stock: Stock, deviations: dict[str, Array]) -> Array:
    """The shift in log recruitment of the year after the data, under these deviations."""
    assert problem.regime is not None
    by_year = jnp.ravel(problem.regime.at(stock.scalars, deviations))
    return by_year[jnp.minimum(next_row(problem), len(by_year) - 1)]


def lasting_curve(problem: Problem, stock: Stock) -> StockRecruit:
    """The curve that reference points refer to: the fit's, times what lasts in recruitment."""
    curve, lasting = stock.production.curve, _lasting(problem, stock)
    levels = [lasting[name][0] for name in (RECRUITMENT, ON_RECRUITMENT) if name in lasting]
    if problem.regime is not None:
        levels.append(_regime(problem, stock, {name: each[None] for name, each in lasting.items()}))
    return replace(curve, r0=curve.r0 * jnp.exp(sum(levels))) if levels else curve


def _recruitment(problem: Problem, stock: Stock, ahead: Continuation, noise: Array) -> Array:
    scalars, row = stock.scalars, next_row(problem)
    deviation = stock.deviations[RECRUITMENT][row]
    correction = deviation - log_recruitment(problem, scalars, stock.deviations)[row]
    log_mean = ahead.memory * deviation - ahead.memory**2 * correction
    if not problem.bias_correction:  # the curve is then the median, and noise raises the mean
        log_mean = log_mean + ahead.variance / 2
    return jnp.exp(log_mean + noise * (ahead.noise - ahead.variance / 2))[:, 0]


def _states_ahead(
    problem: Problem, stock: Stock, effect: Array, key: Array, noise: Array
) -> Float[Array, "year number"]:
    """Factors on the recruits, which `effect` is part of, and then on the older fish.

    The year after the data has states of its own, and the factors give them back.
    """
    layout, path, row = problem.states, trajectory(problem, stock), next_row(problem)
    assert layout is not None
    assert stock.noise is not None
    ages, noise_of = layout.age_of_number, stock.noise
    sd, corrected = noise_of.sd, np.array(layout.corrected)[ages]
    correction = corrected * layout.sd_by_age(stock.scalars)[ages] ** 2 / 2
    if layout.recruits_walk:  # they will be like the recent ones
        logs = jnp.log(path.years.recruits)
        variance = jnp.sum(layout.recent * (logs - jnp.sum(layout.recent * logs)) ** 2)
        sd, correction = sd.at[0].set(jnp.sqrt(variance)), correction.at[0].set(variance / 2)
    parents = path.years.ssb[jnp.maximum(row - problem.lag, 0)]
    first = path.years.recruits[row] / recruits(stock.production.curve, parents)
    moves, variance, kept = sd * yearly_normals(key, len(effect), len(sd)), sd**2, 0 * sd
    if noise_of.memory is not None:
        memory, later = noise_of.memory * (ages == 0), jnp.arange(len(effect))[:, None] > 0
        moves, variance = recur(later * moves, memory), recur(later * variance, memory**2)
        kept = recur(~later * (jnp.log(first) - noise_of.shift[row, 0]) * (ages == 0), memory)
    logs = kept - correction + variance / 2 + noise * (moves - variance / 2)
    return jnp.exp(logs).at[:, 0].multiply(effect).at[0].set(1.0).at[0, 0].set(first)


def _own_key(problem: Problem, key: Array, number: int) -> Array:
    """Where the numbers are states, their noise has the small numbers, one for each year."""
    return jax.random.fold_in(key, number + _BESIDE_STATES * (problem.states is not None))


def _continuations(
    problem: Problem, stock: Stock, years: int, key: Array
) -> Iterator[tuple[Process, Continuation]]:
    for number, process in enumerate(problem.all_processes):
        if process.name != INITIAL:
            own_key = _own_key(problem, key, number)
            yield process, process.continuation(stock.scalars, next_row(problem), years, own_key)


def _centred(process: Process, ahead: Continuation) -> Array:
    return ahead.noise - process.is_log_factor * ahead.variance / 2


def _fields_ahead(
    problem: Problem, stock: Stock, years: int, key: Array
) -> Iterator[tuple[str, Array, Array]]:
    """Each field's name, its expected deviations, and its centred noise."""
    if problem.states is None or stock.noise is None:
        return
    row, pairs = next_row(problem), zip(problem.states.chains, stock.noise.laws, strict=True)
    for number, (chain, law) in enumerate(pairs, start=len(problem.all_processes)):
        if isinstance(chain, Field):
            now, own_key = stock.deviations[chain.name][row], _own_key(problem, key, number)
            ahead = chain.ahead(law, row, now, years, own_key)
            yield (
                chain.name,
                ahead.expected,
                ahead.noise - (not chain.is_share) * ahead.variance / 2,
            )


def deviations_ahead(
    problem: Problem, stock: Stock, years: int, key: Array, noise: Array
) -> dict[str, Float[Array, "year column"]]:
    """From the year after the data, with the noise of `coming_years`. Surveys' are among them."""
    row = next_row(problem)
    found = {
        process.name: ahead.memory * stock.deviations[process.name][row]
        + noise * (ahead.noise if process.name == RECRUITMENT else _centred(process, ahead))
        for process, ahead in _continuations(problem, stock, years, key)
    }
    for name, expected, shock in _fields_ahead(problem, stock, years, key):
        found[name] = expected + noise * shock
    return found | covariates.effects_ahead(problem.covariates, stock.scalars, years)


def coming_years(
    problem: Problem, stock: Stock, periods: Periods, years: int, key: Array, noise: Array | float
) -> Conditions:
    """[year] conditions from the year after the data, with no removals yet. `noise` is 1 or 0."""
    row, noise = next_row(problem), jnp.asarray(noise, float)
    recruitment, expected, shocks = jnp.ones(years), {}, {}
    for process, ahead in _continuations(problem, stock, years, key):
        if process.name == RECRUITMENT:
            recruitment = _recruitment(problem, stock, ahead, noise)
        else:
            expected[process.name] = ahead.memory * stock.deviations[process.name][row]
            shocks[process.name] = noise * _centred(process, ahead)
    for name, mean, shock in _fields_ahead(problem, stock, years, key):
        expected[name], shocks[name] = mean, noise * shock
    expected |= covariates.effects_ahead(problem.covariates, stock.scalars, years)
    if ON_RECRUITMENT in expected:
        recruitment = recruitment * jnp.exp(expected[ON_RECRUITMENT][:, 0])
    if problem.regime is not None:
        moved = {name: (each + shocks.get(name, 0.0))[:, None] for name, each in expected.items()}
        shift = jax.vmap(partial(_regime, problem, stock), axis_size=years)(moved)
        recruitment = recruitment * jnp.exp(shift)
    held = {walk.name: stock.deviations[walk.name][row] for walk in problem.walks}

    def life_in(years_on: Array, expected: dict[str, Array], shocks: dict[str, Array]) -> Life:
        def deviations_in(period: Period) -> dict[str, Array]:
            return {
                name: jnp.where(period.stated, stock.deviations[name], own) + shocks.get(name, 0.0)
                for name, own in (expected | held).items()
            }

        return _mean_life(problem, stock, periods, deviations_in, years_on)

    life = jax.vmap(life_in)(jnp.arange(years), expected, shocks)
    if problem.states is None:
        return Conditions(life, recruitment, Removals())
    factors = _states_ahead(problem, stock, recruitment, key, noise)
    return Conditions(life, factors[:, 0], Removals(), problem.states.older_cells(factors))
