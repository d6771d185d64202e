"""A stock's initial state and its yearly transition, for fits, projections and simulations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.population.catch import fishing_rates, possible_rates
from jaxassess.population.equilibrium import per_recruit, sustained_recruits
from jaxassess.population.life import (
    LifeHistory,
    fishing_at_age,
    recruit_places,
    spawning_biomass,
    survival,
)
from jaxassess.population.recruitment import StockRecruit, recruits
from jaxassess.population.shares import fleet_rates

_SAME_YEAR_PASSES = 4
# Below this share of R0, initial recruits bend smoothly towards zero rather than go negative.
_LOW_INITIAL_RECRUITS = 0.01


class State(NamedTuple):
    """What one year hands to the next."""

    survivors: Float[Array, " age"]  # without the new recruits
    spawners: Float[Array, " lag"]  # past spawning biomass, oldest first; empty for age-0 recruits
    f: Float[Array, " fleet"]


class Removals(NamedTuple):
    """How the fleets fish. The parts add up, and one that is not used is None."""

    catch: Float[Array, "*year fleet"] | None = None
    f: Float[Array, "*year fleet"] | None = None
    total_f: Float[Array, "*year"] | None = None  # split so as to give the fleets their shares
    repeat_f: Float[Array, "*year fleet"] | None = None  # 1 to fish as in the year before
    counted: Float[Array, "*year fleet"] | None = None  # 1 where the catch is in numbers
    counts_as: Float[Array, "*year fleet"] | None = None  # each fleet's weight in `total_f`
    landed: Float[Array, "*year fleet"] | None = None  # 1 where the catch leaves out discards


class Conditions(NamedTuple):
    """All that a year brings from outside the stock."""

    life: LifeHistory
    recruitment: Float[Array, "*year"]  # a factor on the stock-recruit curve
    removals: Removals
    survival: Float[Array, "*year age"] | None = None  # a factor on the fish that enter the year


class Year(NamedTuple):
    """What happened in a year."""

    numbers: Float[Array, "*year age"]  # at its start
    f: Float[Array, "*year fleet"]
    recruits: Float[Array, "*year"]
    ssb: Float[Array, "*year"]


def recorded_weight(life: LifeHistory, removals: Removals) -> Float[Array, "*year fleet age"]:
    """What one fish that is killed adds to a fleet's recorded catch."""
    number, weight = jnp.ones(()), life.catch_weight
    if removals.landed is not None and life.landings is not None:
        number = jnp.where(removals.landed[..., None] > 0, life.landings.numbers, number)
        weight = jnp.where(removals.landed[..., None] > 0, life.landings.weight, weight)
    if removals.counted is None:
        return weight
    return jnp.where(removals.counted[..., None] > 0, number, weight)


def initial_recruits(curve: StockRecruit, life: LifeHistory, f: Array) -> tuple[Array, Array]:
    """The recruits that `f` sustains; and a deficit, which reaches 1 where it sustains none."""
    share = sustained_recruits(curve, per_recruit(life, f).ssb) / curve.r0
    deficit = jnp.maximum(1 - share / _LOW_INITIAL_RECRUITS, 0.0)
    reach = jnp.sqrt(1 + deficit**2)
    bent = _LOW_INITIAL_RECRUITS / (reach * (reach + deficit))
    return curve.r0 * jnp.where(deficit > 0, bent, share), deficit


def initial_state(
    life: LifeHistory, f: Float[Array, " fleet"], year_classes: Float[Array, "#age"], lag: int
) -> State:
    """A stock long fished at `f`, whose ages began as `year_classes` recruits."""
    each = per_recruit(life, f).numbers
    numbers = each * year_classes
    ssb = spawning_biomass(life, numbers, fishing_at_age(life, f))
    # With a single age, the plus group holds survivors as well as the one recruit.
    is_new = recruit_places(life) / jnp.where(life.age_rank == 0, each, 1.0)
    return State(numbers * (1 - is_new), jnp.full(lag, ssb), f)


def _given_rates(life: LifeHistory, state: State, numbers: Array, removals: Removals) -> Array:
    """The F that does not have to be solved from a catch."""
    f = jnp.zeros_like(state.f) if removals.f is None else removals.f
    if removals.total_f is not None:
        f = f + fleet_rates(life, numbers, removals.total_f, removals.counts_as)
    if removals.f is not None or removals.total_f is not None:
        f = possible_rates(life, f)
    return f if removals.repeat_f is None else f + removals.repeat_f * state.f


def _fish(life: LifeHistory, state: State, numbers: Array, removals: Removals, steps: int) -> Array:
    given = _given_rates(life, state, numbers, removals)
    if removals.catch is None:
        return given
    by_rate = (removals.f, removals.total_f, removals.repeat_f)
    vulnerable = numbers * life.selectivity * recorded_weight(life, removals)
    if all(part is None for part in by_rate):
        return fishing_rates(life, vulnerable, removals.catch, steps)
    other = fishing_at_age(life, given)
    return given + fishing_rates(life, vulnerable, removals.catch, steps, other)


def _recruit_fish_and_spawn(
    curve: StockRecruit, state: State, now: Conditions, parents: Array, steps: int
) -> Year:
    young = recruits(curve, parents) * now.recruitment
    numbers = state.survivors + recruit_places(now.life) * young
    f = _fish(now.life, state, numbers, now.removals, steps)
    return Year(numbers, f, young, spawning_biomass(now.life, numbers, fishing_at_age(now.life, f)))


def _parents(curve: StockRecruit, state: State, now: Conditions, steps: int) -> Array:
    """The spawning biomass that gave this year's recruits."""
    if len(state.spawners):
        return state.spawners[0]
    # Age-0 recruits come from this year's spawning. If that follows some fishing, F and the
    # recruits depend on each other, but so weakly that a few passes settle both.
    life, removals = now.life, now.removals
    f = _given_rates(life, state, state.survivors, removals)
    ssb = spawning_biomass(life, state.survivors, fishing_at_age(life, f))
    if life.before_spawning is None or (removals.catch is None and removals.total_f is None):
        return ssb
    return jax.lax.fori_loop(
        0,
        _SAME_YEAR_PASSES,
        lambda _, guess: _recruit_fish_and_spawn(curve, state, now, guess, steps).ssb,
        ssb,
    )


def survivors(life: LifeHistory, numbers: Array, fishing: Array) -> Float[Array, "*year age"]:
    """Next year's numbers, but for its recruits."""
    alive = numbers * survival(life, fishing)
    older = jnp.concatenate([jnp.zeros_like(alive[..., :1]), alive[..., :-1]], axis=-1)
    if life.sex_shares is not None:  # the oldest females do not become the youngest males
        older = older * (life.age_rank > 0)
    return older + (life.age_rank == 0)[::-1] * alive if life.plus_group else older


def grow_older(life: LifeHistory, state: State, year: Year) -> State:
    """The state that a year leaves."""
    older = survivors(life, year.numbers, fishing_at_age(life, year.f))
    return State(older, jnp.concatenate([state.spawners, year.ssb[None]])[1:], year.f)


def transition(
    curve: StockRecruit, state: State, now: Conditions, steps: int
) -> tuple[State, Year]:
    """Recruit, fish, spawn and age the stock by one year. `steps` are those of the catch solver."""
    if now.survival is not None:
        state = state._replace(survivors=state.survivors * now.survival)
    year = _recruit_fish_and_spawn(curve, state, now, _parents(curve, state, now, steps), steps)
    return grow_older(now.life, state, year), year


def run_years(curve: StockRecruit, state: State, conditions: Conditions, steps: int) -> Year:
    """Scan `transition`. A condition whose year axis has length 1 holds in every year."""
    leaves, structure = jax.tree.flatten(conditions)
    steady = [each[0] if len(each) == 1 else None for each in leaves]
    yearly = [None if len(each) == 1 else each for each in leaves]

    def step(state: State, rows: list[Array | None]) -> tuple[State, Year]:
        merged = [held if row is None else row for held, row in zip(steady, rows, strict=True)]
        return transition(curve, state, jax.tree.unflatten(structure, merged), steps)

    return jax.lax.scan(step, state, yearly, length=max(map(len, leaves)))[1]


def state_entering(life: LifeHistory, initial: State, history: Year, row: Array | int) -> State:
    """The state that was carried into a year of `history`, from which a projection goes on."""
    spawners = jnp.concatenate([initial.spawners, history.ssb])
    return State(
        (history.numbers - recruit_places(life) * history.recruits[:, None])[row],
        jax.lax.dynamic_slice_in_dim(spawners, row, len(initial.spawners)),
        jnp.concatenate([initial.f[None], history.f])[row],
    )
