"""The F that Stock Synthesis's hybrid method finds, where that is not the F that takes the catch.

It makes a fixed number of passes, which at a high F leave the catch a little off. A stock that is
fished hard can then follow another path. So a model at their estimates is given their F.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.importers.draft import Draft
from jaxassess.importers.ss3.catches import ADDED
from jaxassess.importers.ss3.translation import Translation
from jaxassess.inference.programs import Program
from jaxassess.model.assessment import read_model, setup_of
from jaxassess.model.parameters.vector import with_exact_scalars
from jaxassess.model.problem import Problem
from jaxassess.model.stock import stock_from, trajectory
from jaxassess.population.dynamics import recorded_weight
from jaxassess.population.life import fishing_at_age, total
from jaxassess.population.pytree import leaf
from jaxassess.population.season import Season
from jaxassess.tables.table import Floats

_MISSED, _FAR_OFF, _SETTLED = 1e-4, 0.05, 1e-10  # as shares of a catch, and of an F
_GUARD = 1e-4  # which they add to each divisor


class _Asked(NamedTuple):
    """Each is [year, fleet]."""

    catch: Array  # as reported; 0 where F is not found from it
    multiplier: Array


def _held_below(rate: Array, knee: Array | float, limit: Array | float) -> Array:
    return limit + (rate - limit) * jax.nn.sigmoid(30 * (knee - rate))


def _in_a_season(
    season: Season, counts: Array, asked: _Asked, areas: Array, length: float, rules: Array
) -> Array:
    """`counts` is what a dead fish adds to a catch, `areas` [fleet, area] says where each fishes,
    and `rules` are the largest F a year and the number of passes."""
    life, (catch, multiplier), (largest, passes) = season.life, asked, rules
    fishable = season.numbers[:, None] * life.selectivity * counts

    def for_each_f(fishing: Array) -> Array:
        z = life.natural_mortality + fishing
        return multiplier * total(fishable * (-jnp.expm1(-z) / z)[:, None])

    def improved(_: int, f: Array) -> Array:
        fishing = fishing_at_age(life, f)
        taken = ((catch > 0) * f * for_each_f(fishing)) @ areas
        fishing = fishing * (catch @ areas / (taken + _GUARD))[:, :, None, None]
        rate = catch / (length * for_each_f(fishing) + _GUARD)
        return jnp.where(catch > 0, length * _held_below(rate, 0.95 * largest, largest), f)

    at_middle = total(fishable * jnp.exp(-life.natural_mortality / 2)[:, None])
    harvest = _held_below(catch / (at_middle + 0.1 * catch + (catch == 0)), 0.95, 0.95)
    first = jnp.where(catch > 0, -jnp.log1p(-harvest), season.f)
    return jax.lax.fori_loop(1, passes.astype(int), improved, first)


def _one_pass(
    problem: Problem, x: Array, natural: Array, asked: _Asked, rules: Array
) -> tuple[Array, Array]:
    """Their F for the fish that the problem's own F leaves; and the catch that its own takes."""
    stock = stock_from(problem, with_exact_scalars(problem, x, natural))
    path, structure = trajectory(problem, stock), problem.structure
    counts = recorded_weight(stock.life, problem.catches.removals(None))
    every, found = np.arange(len(problem.fleets)), jnp.zeros_like(path.years.f)
    areas = np.ones((len(every), 1)) if structure is None else structure.fished_areas
    for at, length in enumerate((1.0,) if structure is None else structure.season_lengths):
        if len(own := every if structure is None else structure.fleets_in(at)):
            theirs = _Asked(asked.catch[:, own], asked.multiplier[:, own])
            parts = path.season.part(at), counts[:, own], theirs, jnp.asarray(areas[own])
            found = found.at[:, own].set(_in_a_season(*parts, length, rules))
    return found, path.recorded_catch


_ONE_PASS = Program(_one_pass, "the source's F", work=lambda *_: 0.0)


def _rates_and_catches(own: Translation, asked: _Asked) -> tuple[Floats, Floats]:
    """Each pass puts at least one more season right."""
    setup = setup_of(read_model(own.draft.given(), str(own.draft.source), Path()))
    problem, catches, is_found = (
        setup.problem.without_data(),
        setup.problem.catches,
        asked.catch > 0,
    )
    x = np.array([*(0.0 for _ in setup.scalars), *(each.start for each in setup.effects)])
    natural, options = leaf([each.start for each in setup.scalars]), own.control.options
    rules = leaf([options.largest_f, options.tuning_steps])
    given = 0.0 if catches.known_f is None else catches.known_f
    estimated = None if catches.estimated is None else leaf(catches.estimated * ~is_found)
    rates = np.zeros(is_found.shape)
    for _ in range(len(rates) * len(own.data.seasons) + 1):
        known = replace(catches, known=None, estimated=estimated, known_f=leaf(given + rates))
        found, taken = _ONE_PASS(replace(problem, catches=known), x, natural, asked, rules)
        before, rates = rates, np.where(is_found, found, 0.0)
        if np.allclose(rates, before, rtol=_SETTLED, atol=0):
            break
    return rates, np.asarray(taken)


def take_their_rates(own: Translation) -> None:
    """In the years in which those miss a catch, and for fleets whose other F are parameters."""
    fleets, draft = own.draft.settings["fleets"], own.draft
    by_fleet = [own.catches[f"fleets.{name}"] for name in fleets]
    catch, multiplier, error = (np.column_stack(each) for each in zip(*by_fleet, strict=True))
    if not (own.is_continuous and catch.any()):
        return
    one_more = ((0, 1), (0, 0))
    asked = _Asked(leaf(np.pad(catch, one_more)), leaf(np.pad(multiplier, one_more, "edge")))
    rates, taken = (each[:-1] for each in _rates_and_catches(own, asked))
    share = np.divide(multiplier * taken, catch, out=np.ones_like(catch), where=catch > 0)
    is_off = (np.abs(share - 1) > _MISSED).any(axis=1)
    for at, fleet in enumerate(fleets.values()):
        has_error = "sd" in fleet["catch"].extras
        if not has_error:
            gaps = np.log((1 + ADDED) / (share[:, at] + ADDED)) / error[:, at]
            own.add_constant("Catch", float(np.sum(gaps**2)) / 2)
        if (is_given := (is_off | has_error) & (catch[:, at] > 0)).any():
            known = fleet.get("known_f")
            others = np.nan if known is None else known.on_years(own.years)[:, 0]
            fleet["known_f"] = draft.table(np.where(is_given, rates[:, at], others))
    own.catch_missed = float(np.abs(share - 1).max())


def remark_on_missed_catch(own: Translation, draft: Draft) -> None:
    if own.catch_missed > _MISSED:
        say = draft.warn if own.catch_missed > _FAR_OFF else draft.note
        say(
            f"At its estimates, the source misses a catch by {own.catch_missed:.2%}. Its F is used "
            "for the check and with --at-estimates; a fit here finds the F that takes the catch."
        )
