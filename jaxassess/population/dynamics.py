"""A stock's initial state and its yearly transition, for fits, projections and simulations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.population.catch import fishing_rates, possible_rates
from jaxassess.population.equilibrium import per_recruit, sustained_recruits
from jaxassess.population.life import (
    ByCell,
    ByFleetAndCell,
    Life,
    fishing_at_age,
    in_every_cell,
    recruit_places,
)
from jaxassess.population.recruitment import StockRecruit, recruits
from jaxassess.population.season import Record, season_at, through_seasons
from jaxassess.population.shares import catches_at_relative_f, fleet_rates

_SAME_YEAR_PASSES = 4
# Below this share of R0, initial recruits bend smoothly towards zero rather than go negative.
_LOW_INITIAL_RECRUITS = 0.01


class State(NamedTuple):
    """What one year hands to the next."""

    survivors: ByCell  # without the new recruits; by age alone, in the public functions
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
    largest_f: Float[Array, "*year fleet"] | None = None  # that may take `catch`; 0 for the usual
    is_by_fleet: Array | None = None  # whether `catch` keeps its split, even under a relative F


class Conditions(NamedTuple):
    """All that a year brings from outside the stock."""

    life: Life
    recruitment: Float[Array, "*year"]  # a factor on the stock-recruit curve
    removals: Removals
    survival: ByCell | None = None  # a factor on the fish that enter the year


class Year(NamedTuple):
    """What happened in a year."""

    numbers: ByCell  # at its start
    f: Float[Array, "*year fleet"]
    recruits: Float[Array, "*year"]
    ssb: Float[Array, "*year"]

    def season(self, life: Life) -> Record:
        """Its full record. Only these few fields are carried out of a scan, which is quicker."""
        return season_at(life, self.numbers, self.f)


def recorded_weight(life: Life, removals: Removals) -> ByFleetAndCell:
    """What one fish that is killed adds to a fleet's recorded catch."""
    number, weight = jnp.ones(()), life.catch_weight
    if removals.landed is not None and life.landings is not None:
        number = jnp.where(in_every_cell(removals.landed) > 0, life.landings.numbers, number)
        weight = jnp.where(in_every_cell(removals.landed) > 0, life.landings.weight, weight)
    if removals.counted is None:
        return weight
    return jnp.where(in_every_cell(removals.counted) > 0, number, weight)


def initial_recruits(curve: StockRecruit, life: Life, f: Array) -> tuple[Array, Array]:
    """The recruits that `f` sustains; and a deficit, which reaches 1 where it sustains none."""
    share = sustained_recruits(curve, per_recruit(life, f).ssb) / curve.r0
    deficit = jnp.maximum(1 - share / _LOW_INITIAL_RECRUITS, 0.0)
    reach = jnp.sqrt(1 + deficit**2)
    bent = _LOW_INITIAL_RECRUITS / (reach * (reach + deficit))
    return curve.r0 * jnp.where(deficit > 0, bent, share), deficit


def initial_state(
    life: Life, f: Float[Array, " fleet"], year_classes: Float[Array, "#age"], lag: int
) -> State:
    """A stock long fished at `f`, whose ages began as `year_classes` recruits."""
    each = per_recruit(life, f).numbers
    numbers = each * year_classes
    ssb = season_at(life, numbers, f).ssb
    # With a single age, the plus group holds survivors as well as the one recruit.
    is_new = recruit_places(life) / jnp.where(life.is_youngest & (each > 0), each, 1.0)
    return State(numbers * (1 - is_new), jnp.full(lag, ssb), f)


def _given_rates(life: Life, state: State, numbers: Array, removals: Removals) -> Array:
    """The F that does not have to be solved from a catch."""
    f = jnp.zeros_like(state.f) if removals.f is None else removals.f
    if removals.total_f is not None:
        f = f + fleet_rates(life, numbers, removals.total_f, removals.counts_as)
    if removals.f is not None or removals.total_f is not None:
        f = possible_rates(life, f)
    return f if removals.repeat_f is None else f + removals.repeat_f * state.f


def _rates(life: Life, given: Array, numbers: Array, removals: Removals, steps: int) -> Array:
    """Within one season."""
    if removals.catch is None or not len(given):
        return given
    by_rate = (removals.f, removals.total_f, removals.repeat_f)
    vulnerable = numbers * life.selectivity * recorded_weight(life, removals)
    other = None if all(part is None for part in by_rate) else fishing_at_age(life, given)
    found = fishing_rates(life, vulnerable, removals.catch, steps, other, removals.largest_f)
    return found if other is None else given + found


def run_season(life: Life, state: State, numbers: ByCell, removals: Removals, steps: int) -> Record:
    """The step within a year: find the rates that `removals` ask for, and fish at them."""
    given = _given_rates(life, state, numbers, removals)
    if life.relative_f is not None and removals.catch is not None:
        shared = catches_at_relative_f(life, numbers, jnp.sum(removals.catch))
        is_kept = removals.is_by_fleet is not None and removals.is_by_fleet
        removals = removals._replace(catch=jnp.where(is_kept, removals.catch, shared))
    if (structure := life.structure) is None:
        return season_at(life, numbers, _rates(life, given, numbers, removals, steps))

    def rates(season: int, own: Life, present: ByCell) -> Array:
        fleets = structure.fleets_in(season)
        asked = jax.tree.map(lambda each: each[fleets] if jnp.ndim(each) else each, removals)
        return _rates(own, given[fleets], present, asked, steps)

    return through_seasons(life, numbers, rates)


def _recruit_and_fish(
    curve: StockRecruit, state: State, now: Conditions, parents: Array, steps: int
) -> tuple[Array, Record]:
    young = recruits(curve, parents) * now.recruitment
    numbers = state.survivors + recruit_places(now.life) * young
    return young, run_season(now.life, state, numbers, now.removals, steps)


def _parents(curve: StockRecruit, state: State, now: Conditions, steps: int) -> Array:
    """The spawning biomass that gave this year's recruits."""
    if len(state.spawners):
        return state.spawners[0]
    # Age-0 recruits come from this year's spawning. If that follows some fishing, F and the
    # recruits depend on each other, but so weakly that a few passes settle both.
    life, removals, structure = now.life, now.removals, now.life.structure
    f = _given_rates(life, state, state.survivors, removals)
    ssb = season_at(life, state.survivors, f).ssb
    is_first = life.before_spawning is None and not (structure and structure.spawning_season)
    if is_first or (removals.catch is None and removals.total_f is None):
        return ssb
    if structure and structure.settles_after_spawning and removals.total_f is None:
        return run_season(life, state, state.survivors, removals, steps).ssb
    return jax.lax.fori_loop(
        0,
        _SAME_YEAR_PASSES,
        lambda _, guess: _recruit_and_fish(curve, state, now, guess, steps)[1].ssb,
        ssb,
    )


def a_year_older(season: Record) -> ByCell:
    """Next year's numbers, but for its recruits."""
    alive, life = season.survivors, season.life
    older = jnp.concatenate([jnp.zeros_like(alive[..., :1]), alive[..., :-1]], axis=-1)
    return older + life.is_oldest * alive if life.plus_group else older


def transition(
    curve: StockRecruit, state: State, now: Conditions, steps: int
) -> tuple[State, Year]:
    """Recruit, fish, spawn and age the stock by one year. `steps` are those of the catch solver."""
    if now.survival is not None:
        state = state._replace(survivors=state.survivors * now.survival)
    late = np.zeros(1, bool) if now.life.structure is None else now.life.structure.is_late
    if late.all():
        season = run_season(now.life, state, state.survivors, now.removals, steps)
        young = recruits(curve, season.ssb) * now.recruitment
    else:
        parents = _parents(curve, state, now, steps)
        young, season = _recruit_and_fish(curve, state, now, parents, steps)
    older = a_year_older(season)
    older = older + recruit_places(now.life, late=True) * young if late.any() else older
    year = Year(season.numbers, season.f, young, season.ssb)
    spawners = jnp.concatenate([state.spawners, year.ssb[None]])[1:]
    return State(older, spawners, year.f), year


def run_years(curve: StockRecruit, state: State, conditions: Conditions, steps: int) -> Year:
    """Scan `transition`. A condition whose year axis has length 1 holds in every year."""
    leaves, structure = jax.tree.flatten(conditions)
    steady = [each[0] if len(each) == 1 else None for each in leaves]
    yearly = [None if len(each) == 1 else each for each in leaves]

    def step(state: State, rows: list[Array | None]) -> tuple[State, Year]:
        merged = [held if row is None else row for held, row in zip(steady, rows, strict=True)]
        return transition(curve, state, jax.tree.unflatten(structure, merged), steps)

    return jax.lax.scan(step, state, yearly, length=max(map(len, leaves)))[1]


def state_entering(life: Life, initial: State, history: Year, row: Array | int) -> State:
    """The state that was carried into a year of `history`, from which a projection goes on."""
    spawners = jnp.concatenate([initial.spawners, history.ssb])
    return State(
        (history.numbers - recruit_places(life) * in_every_cell(history.recruits))[row],
        jax.lax.dynamic_slice_in_dim(spawners, row, len(initial.spawners)),
        jnp.concatenate([initial.f[None], history.f])[row],
    )
