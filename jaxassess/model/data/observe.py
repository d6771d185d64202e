"""What each fleet and survey sees of a stock, and so what each data set should hold."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model.data.base import Prediction, StockYear, View
from jaxassess.model.data.extra import Extra
from jaxassess.model.data.sampled import Sampled
from jaxassess.model.fleets.gear import Encounter, Gear
from jaxassess.model.fleets.observers import Fleet, Survey
from jaxassess.model.life import gear_of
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
from jaxassess.population.life import TINY, LifeHistory, exposure, survival_until


class ObservedStock(NamedTuple):
    """A stock, its trajectory, and a prediction for each data set by name."""

    stock: Stock
    path: Trajectory
    predictions: dict[str, Prediction]


def _by_age(problem: Problem, stock: Stock, observer: Fleet | Survey) -> Array:
    """Selectivity, less any part of it that is by length."""
    if observer.selectivity is None:
        assert isinstance(observer, Survey)
        return stock.life.selectivity[:, observer.follows]
    return observer.selectivity.at(stock.scalars, problem.ages, stock.deviations)


def _gear(problem: Problem, stock: Stock, observer: Fleet | Survey) -> Gear:
    return gear_of(problem, observer, stock.scalars, stock.deviations)


def _part(survey: Survey) -> str:
    return "all" if survey.discarding is None else "landed"


def selectivities(problem: Problem, stock: Stock) -> dict[str, Array]:
    """[year or 1, age], by the key of each fleet and survey. A fleet's is of the fish it kills."""
    by_fleet = stock.life.selectivity
    found = {fleet.key: by_fleet[:, column] for column, fleet in enumerate(problem.fleets)}
    for survey in problem.surveys:
        by_age, rest = (
            _by_age(problem, stock, survey),
            _gear(problem, stock, survey).numbers(_part(survey)),
        )
        found[survey.key] = by_age if isinstance(rest, float) else by_age * rest
    return found


def _fishery_view(problem: Problem, stock: Stock, path: Trajectory, survey: Survey) -> View:
    """For an index of the catch, of fishable biomass or of F."""
    life, numbers, fishing = stock.life, path.years.numbers, path.fishing
    if survey.units == "f":
        return View(
            numbers, path.years.f[:, survey.follows, None] * (np.arange(numbers.shape[1]) == 0)
        )
    if survey.units == "fbar":
        assert problem.fbar is not None
        return View(numbers, fishing * problem.fbar)
    weight_rate = jnp.sum(path.years.f[..., None] * life.selectivity * life.catch_weight, axis=1)
    if survey.units == "catch":
        return View(numbers, numbers * exposure(life, fishing) * weight_rate)
    half = jnp.array(0.5)
    mid_year = numbers * survival_until(life, fishing, half, half)
    return View(numbers, mid_year * weight_rate / (fishing.sum(axis=1, keepdims=True) + TINY))


def _alive(life: LifeHistory, path: Trajectory, survey: Survey) -> Array:
    """[year, age]: the fish that are there when the survey is."""
    numbers = path.years.numbers
    if survey.year_round:
        return numbers * exposure(life, path.fishing)
    if survey.timing is not None:
        return numbers * survival_until(life, path.fishing, survey.timing, survey.timing)
    if survey.units in ("ssb", "depletion") and life.before_spawning is not None:
        return numbers * survival_until(life, path.fishing, *life.before_spawning)
    return numbers


def _survey_view(
    problem: Problem, stock: Stock, path: Trajectory, survey: Survey, selectivity: Array
) -> View:
    if survey.units in ("catch", "fishable", "fbar", "f"):
        return _fishery_view(problem, stock, path, survey)
    life, gear = stock.life, _gear(problem, stock, survey)
    alive = _alive(life, path, survey)
    numbers, met = alive * selectivity, Encounter(alive * _by_age(problem, stock, survey), gear)
    if survey.units == "numbers":
        return View(numbers, numbers, met=met)
    if survey.units != "biomass":
        scale = stock.production.curve.ssb0 if survey.units == "depletion" else 1.0
        return View(numbers, numbers * life.fecundity / scale, met=met)
    if problem.biology.growth is None and survey.weight is None and survey.discarding is None:
        return View(numbers, numbers * life.weight, met=met)
    return View(numbers, met.fish * gear.weights(_part(survey)), met=met)


def _fleet_view(problem: Problem, stock: Stock, path: Trajectory, column: int) -> View:
    fleet, met = problem.fleets[column], None
    if any(isinstance(data, Sampled) and data.observer == fleet.key for data in problem.data):
        exposed = path.years.numbers * exposure(stock.life, path.fishing)
        met = Encounter(
            exposed * _by_age(problem, stock, fleet),
            _gear(problem, stock, fleet),
            path.years.f[:, column, None],
            equilibrium_catch(problem, stock)[None, column, None],
        )
    return View(path.catch_per_f[:, column], path.recorded_catch[:, column, None], met=met)


def _pooled(problem: Problem, view: View) -> View:
    """With the sexes together."""

    def together(values: Array) -> Array:
        by_sex = values.shape[1] == problem.sexes * len(problem.ages)
        return values.reshape(len(values), problem.sexes, -1).sum(axis=1) if by_sex else values

    if problem.sexes == 1:
        return view
    return view._replace(numbers=together(view.numbers), amount=together(view.amount))


def _stock_years(problem: Problem, stock: Stock, path: Trajectory) -> StockYear:
    life, years = stock.life, path.years
    by_age = {
        "ages": jnp.tile(problem.ages, problem.sexes),
        "natural_mortality": life.natural_mortality,
        "weight": life.weight,
    }
    by_year = series(problem, stock, path)
    if not problem.has_curve:  # the unfished stock would be taken from other years' states
        by_year["depletion"] = jnp.full(len(years.f), jnp.nan)
    return StockYear(
        year=problem.first_year + jnp.arange(len(years.f)),
        numbers=years.numbers,
        fishing=path.fishing,
        catch_at_age=years.f[..., None] * path.catch_per_f,
        **{name: jnp.broadcast_to(each, years.numbers.shape) for name, each in by_age.items()},
        **{name: each for name, each in by_year.items() if name in StockYear._fields},
    )


def views(problem: Problem, stock: Stock, path: Trajectory) -> dict[str, View]:
    curves = selectivities(problem, stock)
    found = {
        fleet.key: _fleet_view(problem, stock, path, column)
        for column, fleet in enumerate(problem.fleets)
    }
    for walk in problem.walks:
        exposed = path.years.numbers * exposure(stock.life, path.fishing)
        found[walk.key] = View(exposed, exposed * stock.deviations[walk.name])
    for data in problem.data:
        if isinstance(data, Extra):
            numbers = path.years.numbers
            found[data.observer] = View(numbers, numbers, _stock_years(problem, stock, path))
    for survey in problem.surveys:
        found[survey.key] = _survey_view(problem, stock, path, survey, curves[survey.key])
    return {key: _pooled(problem, view) for key, view in found.items()}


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
