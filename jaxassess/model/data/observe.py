"""What each fleet and survey sees of a stock, and so what each data set should hold."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.model.data.base import Prediction, StockYear, View
from jaxassess.model.data.extra import Extra
from jaxassess.model.fleets.gear import ByAge, Encounter, Gear
from jaxassess.model.fleets.observers import Fleet, Survey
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
from jaxassess.population.life import TINY, ByCell, in_every_cell, total
from jaxassess.population.season import Season


class ObservedStock(NamedTuple):
    """A stock, its trajectory, and a prediction for each data set by name."""

    stock: Stock
    path: Trajectory
    predictions: dict[str, Prediction]


def _by_age(stock: Stock, observer: Fleet | Survey) -> ByAge:
    """Selectivity, less any part of it that is by length."""
    if (own := stock.gears[observer.key].selectivity) is not None:
        return own
    assert isinstance(observer, Survey)
    return stock.life.selectivity[:, observer.follows, observer.area]


def _part(survey: Survey) -> str:
    return "all" if survey.discarding is None else "landed"


def _selected(by_age: ByAge, gear: Gear, survey: Survey) -> ByAge:
    rest = gear.numbers(_part(survey))
    return by_age if isinstance(rest, float) else by_age * rest


def selectivities(problem: Problem, stock: Stock) -> dict[str, ByAge]:
    """By the key of each fleet and survey. A fleet's is that of the fish that it kills."""
    by_fleet = stock.life.selectivity
    found = {fleet.key: by_fleet[:, at, fleet.area] for at, fleet in enumerate(problem.fleets)}
    for survey in problem.surveys:
        by_age, gear = _by_age(stock, survey), stock.gears[survey.key]
        found[survey.key] = _selected(by_age, gear, survey)
    return found


def _pooled(values: ByAge) -> Array:
    """[year, age], with the sexes together."""
    return jnp.sum(values, axis=1)


def _of_the_fishery(problem: Problem, season: Season, survey: Survey) -> ByCell:
    """What an index of the catch, of fishable biomass or of F adds up."""
    life = season.life
    if survey.units == "f":
        return in_every_cell(season.f[:, survey.follows]) * life.is_youngest
    if survey.units == "fbar":
        assert problem.fbar is not None
        return season.fishing * problem.fbar
    weight_rate = jnp.sum(in_every_cell(season.f) * life.selectivity * life.catch_weight, axis=1)
    if survey.units == "catch":
        return season.exposed * weight_rate
    half = jnp.array(0.5)
    all_fishing = in_every_cell(total(season.fishing))
    return season.alive_after(half, half) * weight_rate / (all_fishing + TINY)


def _alive(season: Season, survey: Survey) -> ByCell:
    """The fish that are there when the survey is."""
    if survey.year_round:
        return season.exposed
    if survey.timing is not None:
        return season.alive_after(survey.timing, survey.timing)
    return season.spawners if survey.units in ("ssb", "depletion") else season.numbers


def _survey_view(problem: Problem, stock: Stock, season: Season, survey: Survey) -> View:
    life, area = season.life, survey.area
    if survey.units in ("catch", "fishable", "fbar", "f"):
        amount = _of_the_fishery(problem, season, survey)
        return View(_pooled(season.numbers[:, area]), _pooled(amount[:, area]))
    alive, gear = _alive(season, survey)[:, area], stock.gears[survey.key]
    by_age = _by_age(stock, survey)
    numbers, met = alive * _selected(by_age, gear, survey), Encounter(alive * by_age, gear)
    if survey.units == "numbers":
        amount = numbers
    elif survey.units != "biomass":
        scale = stock.production.curve.ssb0 if survey.units == "depletion" else 1.0
        amount = numbers * life.fecundity[:, area] / scale
    elif problem.biology.growth is None and survey.weight is None and survey.discarding is None:
        amount = numbers * life.weight[:, area]
    else:
        amount = met.fish * gear.weights(_part(survey))
    return View(_pooled(numbers), _pooled(amount), met=met)


def _fleet_view(problem: Problem, stock: Stock, path: Trajectory, column: int) -> View:
    fleet, season, met = problem.fleets[column], path.season, None
    own = [data for data in problem.data if data.observer == fleet.key]
    if any(data.needs_the_gear for data in own):
        has_equilibrium = any(data.name.endswith(".equilibrium_catch") for data in own)
        met = Encounter(
            season.exposed[:, fleet.area] * _by_age(stock, fleet),
            stock.gears[fleet.key],
            season.f[:, column, None],
            equilibrium_catch(problem, stock)[None, column, None] if has_equilibrium else None,
        )
    caught = _pooled(path.caught_per_f[:, column, fleet.area])
    return View(caught, path.recorded_catch[:, column, None], met=met)


def _stock_years(problem: Problem, stock: Stock, path: Trajectory) -> StockYear:
    season, years = path.season, len(path.years.f)
    by_cell = {
        "ages": problem.ages,
        "numbers": season.numbers,
        "fishing": season.fishing,
        "natural_mortality": season.life.natural_mortality,
        "weight": season.life.weight,
    }
    by_year = series(problem, stock, path)
    if not problem.has_curve:  # the unfished stock would be taken from other years' states
        by_year["depletion"] = jnp.full(years, jnp.nan)
    return StockYear(
        year=problem.first_year + jnp.arange(years),
        catch_at_age=season.caught.reshape(*season.f.shape, -1),
        **{
            name: jnp.broadcast_to(each, season.numbers.shape).reshape(years, -1)
            for name, each in by_cell.items()
        },
        **{name: each for name, each in by_year.items() if name in StockYear._fields},
    )


def views(problem: Problem, stock: Stock, path: Trajectory) -> dict[str, View]:
    """What each fleet, survey and extra data set reads from the season's record."""
    season, found = path.season, {}
    for column, fleet in enumerate(() if problem.walks else problem.fleets):
        found[fleet.key] = _fleet_view(problem, stock, path, column)
    for walk in problem.walks:
        exposed = season.exposed[:, 0, 0]
        found[walk.key] = View(exposed, exposed * stock.deviations[walk.name])
    for data in problem.data:
        if isinstance(data, Extra):
            years = _stock_years(problem, stock, path)
            found[data.observer] = View(years.numbers, years.numbers, years)
    for survey in problem.surveys:
        found[survey.key] = _survey_view(problem, stock, season, survey)
    return found


def observe(problem: Problem, stock: Stock) -> ObservedStock:
    path = trajectory(problem, stock)
    seen = views(problem, stock, path)
    predictions = {
        data.name: data.predict(seen[data.observer], stock.scalars, stock.deviations)
        for data in problem.data
    }
    return ObservedStock(stock, path, predictions)


def observed_from(problem: Problem, parameters: Parameters) -> ObservedStock:
    return observe(problem, stock_from(problem, parameters))


def observed_at(problem: Problem, x: Array) -> ObservedStock:
    return observed_from(problem, unpack(problem, x)[0])
