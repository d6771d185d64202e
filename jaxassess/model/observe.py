"""What each fleet and survey sees of a stock, and so what each data set should hold."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.model.data.base import Prediction, StockYear, View
from jaxassess.model.data.extra import Extra
from jaxassess.model.parameters import Parameters, unpack
from jaxassess.model.problem import Problem, Survey
from jaxassess.model.stock import Stock, Trajectory, series, stock_from, trajectory
from jaxassess.population.life import TINY, exposure, survival_until


class ObservedStock(NamedTuple):
    """A stock, its trajectory, and a prediction for each data set by name."""

    stock: Stock
    path: Trajectory
    predictions: dict[str, Prediction]


def selectivities(problem: Problem, stock: Stock) -> dict[str, Array]:
    """[year or 1, age], by the key of each fleet and survey."""
    by_fleet = stock.life.selectivity
    found = {fleet.key: by_fleet[:, column] for column, fleet in enumerate(problem.fleets)}
    for survey in problem.surveys:
        if survey.selectivity is None:
            found[survey.key] = by_fleet[:, survey.follows]
        else:
            found[survey.key] = survey.selectivity.at(stock.scalars, problem.ages, stock.deviations)
    return found


def _fishery_view(problem: Problem, stock: Stock, path: Trajectory, survey: Survey) -> View:
    """For an index of the catch, of fishable biomass or of mean F."""
    life, numbers, fishing = stock.life, path.years.numbers, path.fishing
    if survey.units == "fbar":
        assert problem.fbar is not None
        return View(numbers, fishing * problem.fbar)
    weight_rate = jnp.sum(path.years.f[..., None] * life.selectivity * life.catch_weight, axis=1)
    if survey.units == "catch":
        return View(numbers, numbers * exposure(life, fishing) * weight_rate)
    half = jnp.array(0.5)
    mid_year = numbers * survival_until(life, fishing, half, half)
    return View(numbers, mid_year * weight_rate / (fishing.sum(axis=1, keepdims=True) + TINY))


def _survey_view(
    problem: Problem, stock: Stock, path: Trajectory, survey: Survey, selectivity: Array
) -> View:
    if survey.units in ("catch", "fishable", "fbar"):
        return _fishery_view(problem, stock, path, survey)
    life, numbers = stock.life, path.years.numbers * selectivity
    if survey.timing is not None:
        numbers = numbers * survival_until(life, path.fishing, survey.timing, survey.timing)
    elif survey.units == "ssb" and life.before_spawning is not None:
        numbers = numbers * survival_until(life, path.fishing, *life.before_spawning)
    if survey.units == "numbers":
        return View(numbers, numbers)
    weight = life.fecundity if survey.units == "ssb" else life.weight
    if survey.weight is not None:
        weight = survey.weight.at(stock.scalars, problem.ages, stock.deviations)
    return View(numbers, numbers * weight)


def _stock_years(problem: Problem, stock: Stock, path: Trajectory) -> StockYear:
    life, years = stock.life, path.years
    by_age = {
        "ages": problem.ages,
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
        fleet.key: View(path.catch_per_f[:, column], path.recorded_catch[:, column, None])
        for column, fleet in enumerate(problem.fleets)
    }
    for walk in problem.walks:
        exposed = path.years.numbers * exposure(stock.life, path.fishing)
        found[walk.key] = View(exposed, exposed * stock.deviations[walk.name])
    for data in problem.data:
        if isinstance(data, Extra):
            numbers = path.years.numbers
            found[data.observer] = View(numbers, numbers, _stock_years(problem, stock, path))
    return found | {
        survey.key: _survey_view(problem, stock, path, survey, curves[survey.key])
        for survey in problem.surveys
    }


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
