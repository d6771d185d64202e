"""The year step that fitting, projection and simulation share, and its scan over years."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.population.catch import fishing_rates, possible_rates
from jaxassess.population.life import LifeHistory, fishing_at_age, spawning_biomass, survival
from jaxassess.population.recruitment import StockRecruit, recruits

_SAME_YEAR_PASSES = 4


class Stock(NamedTuple):
    """What one year hands to the next."""

    survivors: Float[Array, " age"]  # without the new recruits
    spawners: Float[Array, " lag"]  # past spawning biomass, oldest first; empty for age-0 recruits
    f: Float[Array, " fleet"]


class Removals(NamedTuple):
    """How each fleet fishes: by catch or by rate. A part that no fleet uses is None."""

    catch: Float[Array, "*year fleet"] | None = None
    f: Float[Array, "*year fleet"] | None = None
    repeat_f: Float[Array, "*year fleet"] | None = None  # 1 to fish as in the year before
    counted: Float[Array, "*year fleet"] | None = None  # 1 where the catch is in numbers


class Year(NamedTuple):
    numbers: Float[Array, "*year age"]  # at the start of the year
    f: Float[Array, "*year fleet"]
    recruits: Array
    ssb: Array


def landed_weight(life: LifeHistory, counted: Array | None) -> Float[Array, "*year fleet age"]:
    """What one fish adds to a fleet's recorded catch."""
    if counted is None:
        return life.catch_weight
    return jnp.where(counted[..., None] > 0, 1.0, life.catch_weight)


def _fish(life: LifeHistory, stock: Stock, numbers: Array, removals: Removals, steps: int) -> Array:
    given = jnp.zeros_like(stock.f) if removals.f is None else possible_rates(life, removals.f)
    if removals.repeat_f is not None:
        given = given + removals.repeat_f * stock.f
    if removals.catch is None:
        return given
    by_catch_alone = removals.f is None and removals.repeat_f is None
    other = 0.0 if by_catch_alone else fishing_at_age(life, given)
    vulnerable = numbers * life.selectivity * landed_weight(life, removals.counted)
    return given + fishing_rates(life, vulnerable, removals.catch, other, steps)


def grow_older(life: LifeHistory, alive: Array) -> Array:
    older = jnp.concatenate([jnp.zeros(1), alive[:-1]])
    if life.plus_group:
        return older + (np.arange(len(alive)) == len(alive) - 1) * alive
    return older


def year_step(
    curve: StockRecruit,
    stock: Stock,
    life: LifeHistory,
    recruitment_factor: Array,
    removals: Removals,
    steps: int,
) -> tuple[Stock, Year]:
    """Recruit, fish, spawn and age the stock by one year."""
    youngest = np.arange(len(stock.survivors)) == 0

    def year_given(parents: Array) -> Year:
        young = recruits(curve, parents) * recruitment_factor
        numbers = stock.survivors + youngest * young
        f = _fish(life, stock, numbers, removals, steps)
        return Year(numbers, f, young, spawning_biomass(life, numbers, fishing_at_age(life, f)))

    if len(stock.spawners):
        year = year_given(stock.spawners[0])
        spawners = jnp.concatenate([stock.spawners[1:], year.ssb[None]])
    else:
        # Age-0 recruits come from this year's spawning. If that follows some fishing, F and the
        # recruits depend on each other, but so weakly that a few passes settle both.
        f = _fish(life, stock, stock.survivors, removals._replace(catch=None), steps)
        year = year_given(spawning_biomass(life, stock.survivors, fishing_at_age(life, f)))
        if life.before_spawning is not None and removals.catch is not None:
            year = jax.lax.fori_loop(0, _SAME_YEAR_PASSES, lambda _, y: year_given(y.ssb), year)
        spawners = stock.spawners
    alive = year.numbers * survival(life, fishing_at_age(life, year.f))
    return Stock(grow_older(life, alive), spawners, year.f), year


def run_years(
    curve: StockRecruit,
    stock: Stock,
    life: LifeHistory,
    recruitment_factors: Float[Array, " year"],
    removals: Removals,
    steps: int,
) -> Year:
    """Scan `year_step`. A schedule whose year axis has length 1 holds in every year."""
    leaves, layout = jax.tree.flatten((life, removals))
    steady = [leaf[0] if len(leaf) == 1 else None for leaf in leaves]
    yearly = [None if len(leaf) == 1 else leaf for leaf in leaves]

    def step(stock: Stock, inputs: tuple[Array, list[Array | None]]) -> tuple[Stock, Year]:
        factor, rows = inputs
        merged = [held if row is None else row for held, row in zip(steady, rows, strict=True)]
        life_now, removals_now = jax.tree.unflatten(layout, merged)
        return year_step(curve, stock, life_now, factor, removals_now, steps)

    return jax.lax.scan(step, stock, (recruitment_factors, yearly))[1]
