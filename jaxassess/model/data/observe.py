"""What each fleet and survey sees of a stock, and so what each data set should hold."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.model.data.base import Prediction, StockYear, View
from jaxassess.model.data.extra import Extra
from jaxassess.model.data.summed import Summed
from jaxassess.model.fleets.gear import ByAge, Encounter, Gear
from jaxassess.model.fleets.observers import Fleet, Survey
from jaxassess.model.fleets.settings import OF_RECRUITMENT, OF_THE_FISHERY
from jaxassess.model.parameters.vector import Parameters, unpack
from jaxassess.model.problem import Problem
from jaxassess.model.stock import (
    Stock,
    Trajectory,
    equilibrium_catch,
    series,
    stock_from,
    trajectory,
)
from jaxassess.model.structure.moments import Moment
from jaxassess.model.time.parameter import Offsets
from jaxassess.model.time.process import RECRUITMENT
from jaxassess.population.dynamics import recorded_weight
from jaxassess.population.life import TINY, ByCell, in_every_cell, total
from jaxassess.population.season import Record, Season


class ObservedStock(NamedTuple):
    """A stock, its trajectory, and a prediction for each data set by name."""

    stock: Stock
    path: Trajectory
    predictions: dict[str, Prediction]


def in_area(by_cell: ByCell, area: int | None) -> ByAge:
    """With no `area`, the sum over them all."""
    return by_cell.sum(axis=-3) if area is None else by_cell[..., area, :, :]


def _by_age(stock: Stock, observer: Fleet | Survey) -> ByAge:
    """Selectivity, less any part of it that is by length."""
    if (own := stock.gears[observer.key].selectivity) is not None:
        return own
    assert isinstance(observer, Survey)
    return stock.life.selectivity[:, observer.follows, 0]


def _part(survey: Survey) -> str:
    return "all" if survey.discarding is None else "landed"


def _selected(by_age: ByAge, gear: Gear, survey: Survey) -> ByAge:
    rest = gear.numbers(_part(survey))
    return by_age if isinstance(rest, float) else by_age * rest


def selectivities(problem: Problem, stock: Stock) -> dict[str, ByAge]:
    """By the key of each fleet and survey. A fleet's is that of the fish that it kills."""
    by_fleet = stock.life.selectivity
    found = {fleet.key: by_fleet[:, at, fleet.area or 0] for at, fleet in enumerate(problem.fleets)}
    for survey in problem.surveys:
        by_age, gear = _by_age(stock, survey), stock.gears[survey.key]
        found[survey.key] = _selected(by_age, gear, survey)
    return {key: problem.by_sex(each, mean=True) for key, each in found.items()}


def _pooled(values: ByAge) -> Array:
    """[year, age], with the sexes together."""
    return jnp.sum(values, axis=1)


def _of_the_fishery(problem: Problem, season: Record, survey: Survey) -> ByAge:
    """What an index of the catch, of fishable biomass or of F adds up."""
    life = season.life
    if survey.units == "f":
        return season.f[:, survey.follows, None, None] * life.is_youngest
    if survey.units == "fbar":
        assert problem.fbar is not None
        areas = 1 if survey.area is None else season.numbers.shape[1]
        return in_area(season.fishing * problem.fbar, survey.area) * areas
    if survey.units == "realised-f":
        unfished, left = (
            jnp.sum(in_area(each, survey.area), axis=1, keepdims=True) + TINY
            for each in (season.numbers * jnp.exp(-life.natural_mortality), season.survivors)
        )
        return jnp.maximum(jnp.log(unfished / left), 0.0)
    if survey.units == "catch":
        return in_area(jnp.sum(season.caught * life.catch_weight, axis=1), survey.area)
    weight_rate = jnp.sum(in_every_cell(season.f) * life.selectivity * life.catch_weight, axis=1)
    half, all_fishing = jnp.array(0.5), in_every_cell(total(season.fishing))
    return (season.part(0).alive_after(half, half) * weight_rate / (all_fishing + TINY))[:, 0]


def _deviation(problem: Problem, stock: Stock) -> Array:
    """[year]: of log recruitment. Under a ramp, it is from the curve as the ramp corrects that."""
    process, found = problem.process(RECRUITMENT), stock.deviations[RECRUITMENT]
    assert process is not None
    if len(found) == process.length:  # and not one year of a closed loop
        if process.ramp is not None:
            held_back = process.on_all_rows(jnp.asarray(process.uncorrected(stock.scalars)))
            found = found - held_back[process.earlier_rows :]
        known = (each.by_year for each in problem.recruitment_changes if isinstance(each, Offsets))
        found = sum(known, found)
    return found[:, 0]


def _of_recruitment(problem: Problem, stock: Stock, path: Trajectory, units: str) -> Array:
    if units == "recruits":
        return path.years.recruits
    found = _deviation(problem, stock)
    if units == "deviation":
        return found
    return jnp.exp(found) * (path.years.ssb if units == "ssb-exp-deviation" else 1.0)


def _visible(problem: Problem, fish: ByAge, time: float) -> ByAge:
    """Less the recruits that have yet to settle."""
    if problem.space is None or (settled := problem.space.has_settled(time, fish.shape[-1])).all():
        return fish
    return fish * settled


def _alive(season: Season, survey: Survey) -> ByCell:
    """The fish that are there when the survey is."""
    if survey.year_round:
        return season.exposed
    if survey.timing is not None:
        return season.alive_after(survey.timing, survey.timing)
    return season.spawners if survey.units in ("ssb", "depletion") else season.numbers


def _survey_view(
    problem: Problem, stock: Stock, path: Trajectory, survey: Survey, gear: Gear
) -> View:
    season, life = path.season, path.season.life
    if survey.units in OF_THE_FISHERY:
        amount = _of_the_fishery(problem, season, survey)
        return View(_pooled(in_area(season.numbers, survey.area)), _pooled(amount))
    if survey.units in OF_RECRUITMENT:
        amount = _of_recruitment(problem, stock, path, survey.units)[:, None] * life.is_youngest
        return View(amount, amount)
    alive = in_area(_alive(season.part(survey.season), survey), survey.area)
    alive, by_age = _visible(problem, alive, survey.growth_time), _by_age(stock, survey)
    numbers, met = alive * _selected(by_age, gear, survey), Encounter(alive * by_age, gear)
    if survey.units == "numbers":
        amount = numbers
    elif survey.units != "biomass":
        scale = stock.production.curve.ssb0 if survey.units == "depletion" else 1.0
        amount = numbers * life.fecundity[:, 0] / scale
    elif problem.biology.growth is None and survey.weight is None and survey.discarding is None:
        amount = numbers * life.weight[:, 0]
    else:
        amount = met.fish * gear.weights(_part(survey))
    return View(_pooled(numbers), _pooled(amount), met=met)


def _fleet_view(problem: Problem, stock: Stock, path: Trajectory, column: int) -> View:
    fleet, season, met = problem.fleets[column], path.season, None
    own = [data for data in problem.data if data.observer == fleet.key]
    if any(data.needs_the_gear for data in own):
        has_equilibrium = any(data.name.endswith(".equilibrium_catch") for data in own)
        fish = in_area(season.part(fleet.season).exposed, fleet.area) * _by_age(stock, fleet)
        seen = _visible(problem, fish, fleet.growth_time)
        met = Encounter(
            seen,
            stock.gears[fleet.key],
            season.f[:, column, None],
            equilibrium_catch(problem, stock)[None, column, None] if has_equilibrium else None,
            None if seen is fish else fish,
        )
    caught = _visible(problem, in_area(path.caught_per_f[:, column], fleet.area), fleet.growth_time)
    if fleet.catch_is_by_age:
        units = recorded_weight(stock.life, problem.catches.removals(None))
        return View(_pooled(caught), _catch_by_age(path, column, units), met=met)
    return View(_pooled(caught), path.recorded_catch[:, column, None], met=met)


def _catch_by_age(path: Trajectory, column: int, units: Array) -> Array:
    """[year, age], where one dead fish counts for these `units`."""
    by_cell = (path.caught_per_f * units)[:, column]
    return path.years.f[:, column, None] * jnp.sum(by_cell, axis=(1, 2))


def _summed_view(problem: Problem, stock: Stock, path: Trajectory, data: Summed) -> View:
    how = problem.catches.removals(None)
    how = how if data.is_by_age else how._replace(counted=None)
    parts = (_catch_by_age(path, at, recorded_weight(stock.life, how)) for at in data.fleets)
    others = tuple(View(each, each) for each in parts)
    return others[0]._replace(others=others)


def _view_at(problem: Problem, stock: Stock, path: Trajectory, key: str, moment: Moment) -> View:
    """What a fleet or a survey would meet at another time than its own."""
    own, gear = next(each for each in problem.observers if each.key == key), stock.gears[key]
    if (growth := problem.biology.growth) is not None and moment.growth_time != own.growth_time:
        gear = gear.at_another_time(growth.key(stock.scalars, problem.ages, moment.growth_time))
    if isinstance(own, Fleet):
        own = Survey(
            selectivity=None, weight=None, timing=None, key=key, units="numbers", area=own.area
        )
    then = replace(
        own,
        season=moment.season,
        year_round=moment.through is None,
        timing=None if moment.through is None else jnp.asarray(moment.through),
        growth_time=moment.growth_time,
    )
    return _survey_view(problem, stock, path, then, gear)


def _stock_years(problem: Problem, stock: Stock, path: Trajectory) -> StockYear:
    season, years = path.season, len(path.years.f)
    by_cell = {
        "ages": problem.ages,
        "numbers": season.numbers,
        "fishing": season.fishing,
        "natural_mortality": season.life.natural_mortality,
        "weight": season.life.weight,
    }

    def whole_stock(name: str, values: Array) -> Array:
        """Numbers add up over areas and settlements. The rest are means."""
        values, is_mean = jnp.broadcast_to(values, season.numbers.shape), name != "numbers"
        return problem.by_sex(values.mean(axis=1) if is_mean else values.sum(axis=1), is_mean)

    by_year = series(problem, stock, path)
    if not problem.has_curve:  # the unfished stock would be taken from other years' states
        by_year["depletion"] = jnp.full(years, jnp.nan)
    return StockYear(
        year=problem.first_year + jnp.arange(years),
        catch_at_age=problem.by_sex(season.caught.sum(axis=2)).reshape(*season.f.shape, -1),
        **{name: whole_stock(name, each).reshape(years, -1) for name, each in by_cell.items()},
        **{name: each for name, each in by_year.items() if name in StockYear._fields},
    )


def views(problem: Problem, stock: Stock, path: Trajectory) -> dict[str, View]:
    """What each fleet, survey and other data set reads from the season's record."""
    found = {}
    for column, fleet in enumerate(problem.fleets):
        found[fleet.key] = _fleet_view(problem, stock, path, column)
    for field in problem.fields:
        values = field.values(stock.scalars, stock.deviations)
        found[field.key] = View(values, values)
    for data in problem.data:
        if isinstance(data, Summed):
            found[data.observer] = _summed_view(problem, stock, path, data)
        if isinstance(data, Extra):
            years = _stock_years(problem, stock, path)
            found[data.observer] = View(years.numbers, years.numbers, years)
    for survey in problem.surveys:
        found[survey.key] = _survey_view(problem, stock, path, survey, stock.gears[survey.key])
    at_moments = {
        (key, moment): _view_at(problem, stock, path, key, moment)
        for key, moment in dict.fromkeys(
            (d.observer, m) for d in problem.data for m in d.moments if m
        )
    }
    for data in (data for data in problem.data if data.moments):
        first, *others = (
            at_moments[data.observer, m] if m else found[data.observer] for m in data.moments
        )
        found[data.name] = first._replace(others=tuple(others))
    return found


def observe(problem: Problem, stock: Stock) -> ObservedStock:
    path = trajectory(problem, stock)
    seen = views(problem, stock, path)
    predictions = {
        data.name: data.predict(seen[data.viewpoint], stock.scalars, stock.deviations)
        for data in problem.data
    }
    return ObservedStock(stock, path, predictions)


def observed_from(problem: Problem, parameters: Parameters) -> ObservedStock:
    return observe(problem, stock_from(problem, parameters))


def observed_at(problem: Problem, x: Array) -> ObservedStock:
    return observed_from(problem, unpack(problem, x)[0])
