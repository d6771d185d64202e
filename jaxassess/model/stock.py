"""The stock that a set of parameters describes, and its trajectory through the years."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.fleets.gear import Gear
from jaxassess.model.life import gears_of, leading_life, life_by_year
from jaxassess.model.parameters.vector import Parameters
from jaxassess.model.problem import Problem
from jaxassess.model.recruitment.leading import Production, production
from jaxassess.model.states.layout import Noise
from jaxassess.model.time import covariates
from jaxassess.model.time.parameter import changed
from jaxassess.model.time.process import INITIAL, RECRUITMENT, Deviations, Scalars
from jaxassess.population import dynamics, equilibrium
from jaxassess.population.dynamics import Conditions, Removals, State, Year
from jaxassess.population.life import (
    CELLS,
    TINY,
    ByCell,
    ByFleetAndCell,
    Life,
    in_every_cell,
    recruit_places,
    total,
)
from jaxassess.population.pytree import row_of
from jaxassess.population.recruitment import recruits
from jaxassess.population.season import Record, Season, season_at


class Stock(NamedTuple):
    """Biology, fishing and recruitment by year. To ask "what if", replace a field."""

    scalars: dict[str, Array]
    deviations: dict[str, Array]  # [year, column]: each process, and the effects of covariates
    production: Production
    life: Life
    gears: dict[str, Gear]  # by the key of each fleet and survey
    recruitment: Float[Array, " year"]  # a factor on the stock-recruit curve
    removals: Removals
    first_f: Float[Array, " fleet"] | None  # that of the first year, if it is given or estimated
    earlier: Float[Array, " age"] | None = (
        None  # log recruitment deviations of the first year's ages
    )
    noise: Noise | None = None  # this and the rest are for a state-space model
    states: Float[Array, "year state"] | None = None


class Trajectory(NamedTuple):
    initial: State
    initial_deficit: Array  # above 0 as the initial F nears what the stock could stand; 1 at it
    years: Year
    season: Record  # of every year
    caught_per_f: ByFleetAndCell  # the season's, worked out once for all its readers
    recorded_catch: Float[Array, "year fleet"]  # in each fleet's own units


def log_recruitment(problem: Problem, scalars: Scalars, deviations: Deviations) -> Array:
    """[year]: the deviation; less half its variance, if the curve is to be the mean."""
    if (process := problem.process(RECRUITMENT)) is None:
        return jnp.zeros_like(problem.last_year)
    variance = scalars[process.sd] ** 2 * process.stationary_share(scalars)
    return (deviations[RECRUITMENT] - (variance / 2 if problem.bias_correction else 0.0))[:, 0]


def _earlier_recruitment(problem: Problem, parameters: Parameters) -> Array | None:
    """[age]: as `log_recruitment`, for the year classes that are older in the first year."""
    if (process := problem.process(RECRUITMENT)) is None or not (count := process.earlier_rows):
        return None
    scalars, innovations = parameters.scalars, parameters.innovations[RECRUITMENT]
    correction = problem.bias_correction * scalars[process.sd] ** 2 / 2
    correction *= process.on_all_rows(process.active)[:count]
    logs = process.whole_path(scalars, innovations)[:count, 0] - correction
    return jnp.pad(logs[::-1], (1, len(problem.ages) - 1 - count))


def before_states(problem: Problem, parameters: Parameters, numbers: Array | None = None) -> Stock:
    """All that does not depend on the states. In a model that has none, the whole stock.

    `numbers` are for growth that needs them.
    """
    scalars, leading, estimated = parameters.scalars, problem.leading, problem.catches.estimated
    if problem.biology.growth is not None:
        scalars = problem.biology.growth.with_keys(scalars, problem.ages)
    for data in problem.data:
        scalars = scalars | data.constants(scalars)
    deviations = {
        process.name: process.deviations(scalars, parameters.innovations[process.name])
        for process in problem.processes
    }
    deviations |= covariates.effects_by_year(problem.covariates, scalars)
    recruitment = log_recruitment(problem, scalars, deviations)[:, None]
    recruitment = changed(recruitment, problem.recruitment_changes, scalars, deviations)
    if problem.regime is not None:
        recruitment = recruitment + problem.regime.at(scalars, deviations)
    plain, growth = scalars, problem.biology.growth
    if growth is not None:
        scalars = growth.with_keys(scalars, problem.ages, deviations, numbers)
    gears = gears_of(problem, problem.observers, scalars, deviations)
    life = life_by_year(problem, scalars, deviations, gears)
    curve = production(
        leading_life(
            problem,
            plain,
            None if growth and growth.needs_numbers and not leading.with_deviations else life,
        ),
        leading.relation(scalars),
        (leading.scale, scalars[leading.scale]),
        (leading.productivity, scalars[leading.productivity]),
    )
    layout, f, first_f = problem.states, None, None
    if estimated is not None and parameters.log_f is not None:
        f = estimated * jnp.exp(parameters.log_f)
        first_f = problem.initial.fished * jnp.exp(parameters.log_f[0])
    return Stock(
        scalars=scalars,
        deviations=deviations,
        production=curve._replace(
            unit_curve=replace(curve.unit_curve, added_ssb=leading.added_ssb)
        ),
        life=life,
        gears=gears,
        recruitment=jnp.exp(recruitment[:, 0]),
        removals=problem.catches.removals(f),
        first_f=first_f,
        earlier=_earlier_recruitment(problem, parameters),
        noise=None if layout is None else layout.noise(scalars, recruitment),
    )


def with_states(problem: Problem, stock: Stock, states: Float[Array, "year state"]) -> Stock:
    """The stock with these numbers, F and deviations."""
    assert problem.states is not None
    layout, production, scalars = problem.states, stock.production, stock.scalars
    deviations = stock.deviations | {
        chain.name: chain.deviations(scalars, states[:, columns])
        for chain, columns in layout.columns()
    }
    if layout.recruits_walk:  # the curve is then flat, at the mean of recent recruits
        production = production._replace(scale=jnp.sum(layout.recent * jnp.exp(states[:, 0])))
    f = _f_of_states(problem, deviations)
    gears = gears_of(problem, problem.observers, scalars, deviations)
    return stock._replace(
        deviations=deviations,
        production=production,
        life=life_by_year(problem, scalars, deviations, gears),
        gears=gears,
        removals=Removals(f=f),
        first_f=f[0],
        states=states,
    )


def _f_of_states(problem: Problem, deviations: Deviations) -> Float[Array, "year fleet"]:
    levels = [walk.groups.level(deviations[walk.name]) for walk in problem.walks]
    return jnp.stack(levels, axis=1) * problem.open_fleets


def stock_from(problem: Problem, parameters: Parameters) -> Stock:
    stock, growth = before_states(problem, parameters), problem.biology.growth
    if (
        growth is not None and growth.needs_numbers
    ):  # which that changes too little for a third pass
        numbers = jnp.sum(trajectory(problem, stock).years.numbers, axis=1)
        stock = before_states(problem, parameters, numbers)
    return stock if parameters.states is None else with_states(problem, stock, parameters.states)


def fished_at(stock: Stock, f: Float[Array, "year fleet"] | Float[Array, " year"]) -> Stock:
    """The stock under rates by fleet, or under a total F, in place of its catches."""
    removals = stock.removals._replace(catch=None, f=None)
    if f.ndim == 2:
        return stock._replace(removals=removals._replace(f=f), first_f=f[0])
    first_f = f[0] * equilibrium.effort_shares(row_of(stock.life, 0), f[0])
    return stock._replace(removals=removals._replace(total_f=f), first_f=first_f)


def _initial_f(problem: Problem, stock: Stock, life: Life) -> Float[Array, " fleet"]:
    initial = problem.initial
    if initial.f == "none":
        return jnp.zeros_like(initial.catch)
    if initial.f == "first-year":
        assert stock.first_f is not None
        return stock.first_f
    if initial.f == "by-fleet":
        return jnp.stack([stock.scalars[f"{fleet.key}.initial_f"] for fleet in problem.fleets])
    catch = initial.catch
    if initial.counted is not None:
        selected = life.selectivity * equilibrium.unfished(life).numbers
        weight = total(selected * life.catch_weight) / (total(selected) + TINY)
        catch = catch * jnp.where(initial.counted > 0, weight, 1.0)
    return stock.scalars["initial.f"] * catch / life.total_f(catch)


def _before_the_data(problem: Problem, stock: Stock) -> tuple[Life, Array, Array, Array]:
    """The equilibrium's schedules, F by fleet, recruits and deficit."""
    life, curve = row_of(stock.life, 0), stock.production.curve
    if (space := problem.space) is not None and space.initial_lag:
        moves = space.movement(stock.scalars, problem.ages, stock.deviations, space.initial_lag)
        life = replace(life, movement=row_of(moves, 0))
    f = _initial_f(problem, stock, life)
    young, deficit = curve.r0, jnp.zeros(())
    if problem.initial.is_sustained:
        young, deficit = dynamics.initial_recruits(curve, life, f)
    if (regime := problem.initial.regime) is not None:
        young = young * jnp.exp(stock.scalars[regime])
    return life, f, young, deficit


def equilibrium_catch(problem: Problem, stock: Stock) -> Float[Array, " fleet"]:
    """In each fleet's own units."""
    life, f, young, _ = _before_the_data(problem, stock)
    weight = dynamics.recorded_weight(life, row_of(problem.catches.removals(None), 0))
    return young * equilibrium.per_recruit(life, f).catch_in(weight)


def equilibrium_before(problem: Problem, stock: Stock) -> tuple[Array, ByCell]:
    """Its recruits and its numbers."""
    life, f, young, _ = _before_the_data(problem, stock)
    return young, young * equilibrium.per_recruit(life, f).numbers


def initial_state(problem: Problem, stock: Stock) -> tuple[State, Array]:
    """The state that enters the first year, and its deficit."""
    life, f, year_classes, deficit = _before_the_data(problem, stock)
    estimated = stock.deviations[INITIAL][:, 0] if INITIAL in stock.deviations else None
    for logs in (estimated, stock.earlier, problem.initial.given):
        if logs is not None:
            year_classes = year_classes * jnp.exp(logs)
    return dynamics.initial_state(life, f, year_classes, problem.lag), deficit


def _is_one_scanned_season(problem: Problem) -> bool:
    return problem.states is None and problem.space is None


def _has_steady_fleets(by_fleet: ByFleetAndCell) -> bool:
    """A sum over them is then a product of matrices, whose slope is far cheaper."""
    return len(by_fleet) == 1 and by_fleet.shape[1] > 1


def _season(problem: Problem, stock: Stock, numbers: Array, f: Array) -> Record:
    if _is_one_scanned_season(problem) and _has_steady_fleets(stock.life.selectivity):
        return Season(stock.life, numbers, f, jnp.tensordot(f, stock.life.selectivity[0], 1))
    return season_at(stock.life, numbers, f)


def _years_of_states(problem: Problem, stock: Stock) -> tuple[State, Year]:
    assert problem.states is not None
    assert stock.states is not None
    by_number, f = (
        jnp.exp(stock.states[:, : problem.states.numbers]),
        _f_of_states(problem, stock.deviations),
    )
    older, young = problem.states.older_cells(by_number), by_number[:, 0]
    numbers = older + recruit_places(stock.life) * in_every_cell(young)
    ssb = _season(problem, stock, numbers, f).ssb
    return State(older[0], jnp.full(problem.lag, ssb[0]), f[0]), Year(numbers, f, young, ssb)


def trajectory(problem: Problem, stock: Stock) -> Trajectory:
    """The stock's history: scanned through the years, or else read from the states."""
    deficit = jnp.zeros(())
    if stock.states is not None:
        initial, years = _years_of_states(problem, stock)
        if problem.initial.f != "none":
            deficit = _before_the_data(problem, stock)[3]
    else:
        initial, deficit = initial_state(problem, stock)
        conditions = Conditions(stock.life, stock.recruitment, stock.removals)
        curve = stock.production.curve
        years = dynamics.run_years(curve, initial, conditions, problem.baranov_steps)
    return _with_record(problem, stock, initial, deficit, years)


def unfished_history(problem: Problem, stock: Stock, path: Trajectory) -> Year:
    """The same years with the same luck, had there never been any fishing.

    Where the first year's numbers are states, it starts from those.
    """
    curve, initial, recruitment, survival = stock.production.curve, path.initial, None, None
    if stock.states is None:
        virgin = replace(problem, initial=replace(problem.initial, f="none"))
        initial, recruitment = initial_state(virgin, stock)[0], stock.recruitment
    else:
        past = jnp.concatenate([initial.spawners, path.years.ssb])[: len(path.years.ssb)]
        recruitment = path.years.recruits / recruits(curve, past)
        expected = dynamics.a_year_older(path.season)[:-1]
        luck = path.years.numbers[1:] / jnp.where(expected > 0, expected, jnp.inf)
        survival = jnp.concatenate([jnp.ones_like(luck[:1]), luck])
    conditions = Conditions(stock.life, recruitment, Removals(), survival)
    return dynamics.run_years(curve, initial, conditions, problem.baranov_steps)


def one_year_path(problem: Problem, stock: Stock, year: Year) -> Trajectory:
    """The history of a stock with one row of years. Nothing reads its initial state."""
    years = jax.tree.map(lambda each: each[None], year)
    return _with_record(problem, stock, State(year.numbers, year.ssb, year.f), year.ssb, years)


def _with_record(
    problem: Problem, stock: Stock, initial: State, deficit: Array, years: Year
) -> Trajectory:
    season = _season(problem, stock, years.numbers, years.f)
    caught = season.caught_per_f
    units = dynamics.recorded_weight(stock.life, problem.catches.removals(None))
    per_fish = stock.life.selectivity * units
    if _is_one_scanned_season(problem) and _has_steady_fleets(per_fish):
        rates = jnp.tensordot(season.part(0).exposed, per_fish[0], (CELLS, CELLS))
    else:
        rates = total(caught * units)
    return Trajectory(initial, deficit, years, season, caught, years.f * rates)


def log_shortfall(stock: Stock, path: Trajectory) -> Float[Array, "year fleet"]:
    """The log of catch asked over catch taken; 0 where no catch was asked."""
    if (asked := stock.removals.catch) is None:
        return jnp.zeros_like(path.years.f)
    taken = jnp.where(asked > 0, path.recorded_catch / jnp.where(asked > 0, asked, 1.0), 1.0)
    return -jnp.log(taken + TINY)


def worst_shortfall(problem: Problem, stock: Stock, path: Trajectory) -> Array:
    """The largest `log_shortfall` that counts against a stock."""
    return jnp.max(jnp.abs(problem.catches.unexcused(log_shortfall(stock, path), path.years.f)))


def series(problem: Problem, stock: Stock, path: Trajectory) -> dict[str, Array]:
    """What results report by year."""
    years, season = path.years, path.season
    found = {
        "ssb": years.ssb,
        "depletion": years.ssb / stock.production.curve.ssb0,
        "recruits": years.recruits,
        "biomass": season.biomass,
        "f": stock.life.total_f(years.f),
        "catch": season.catch,
    }
    if problem.area_series and problem.structure is not None:
        spawning = season.part(problem.structure.spawning_season)
        by_area = jnp.sum(spawning.spawners * spawning.life.fecundity, axis=(2, 3))
        found |= dict(zip(problem.area_series, jnp.unstack(by_area, axis=1), strict=True))
    return found | ({} if problem.fbar is None else {"fbar": total(season.fishing * problem.fbar)})
