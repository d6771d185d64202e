"""A stock through time, for users who write a model of their own."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxassess.errors import InputError
from jaxassess.population import dynamics
from jaxassess.population.catch import fishing_rates
from jaxassess.population.dynamics import Conditions, Removals, State
from jaxassess.population.equilibrium import effort_shares
from jaxassess.population.history import LifeHistory, in_cells, life_of
from jaxassess.population.recruitment import StockRecruit

_SOLVER_STEPS = 8


class Year(NamedTuple):
    """What happened in a year. From `run`, each field has a leading axis of years."""

    numbers: Array  # [age], at its start
    recruits: Array
    ssb: Array
    biomass: Array  # at its start
    f: Array  # [fleet]
    catch: Array  # [fleet], by weight: less than was asked if the stock could not give it
    catch_at_age: Array  # [fleet, age], in numbers


def _by_fleet(life: LifeHistory, name: str, value: ArrayLike) -> Array:
    array, fleets = jnp.asarray(value, float), life.shares.shape[-1]
    if array.shape not in ((), (fleets,)):
        raise InputError(
            f"{name}: expected a total, or one for each of {fleets} fleets; found {array.shape}"
        )
    return array


def _catch(life: LifeHistory, catch: ArrayLike) -> Array:
    asked = _by_fleet(life, "catch", catch)
    return asked if asked.ndim else asked * life.shares


def _by_age(state: State) -> State:
    return state._replace(survivors=state.survivors.ravel())


def solve_f(life: LifeHistory, numbers: ArrayLike, catch: ArrayLike) -> Array:
    """[fleet]: the rates that take `catch`, by weight, from `numbers` at age.

    `catch` is by fleet, or a total that they share. Its derivatives are exact, to every order. If
    the stock cannot give the catch, the rate bends smoothly towards a limit.
    """
    vulnerable = in_cells(life, jnp.asarray(numbers, float) * life.selectivity * life.catch_weight)
    return fishing_rates(life_of(life), vulnerable, _catch(life, catch), _SOLVER_STEPS)


def initial_state(
    life: LifeHistory, curve: StockRecruit, f: ArrayLike = 0.0, *, recruit_age: int = 1
) -> State:
    """A stock in equilibrium at `f`, a total or by fleet. Its first age is `recruit_age`."""
    rates, schedules = _by_fleet(life, "f", f), life_of(life)
    rates = rates if rates.ndim else rates * effort_shares(schedules, rates)
    young = dynamics.initial_recruits(curve, schedules, rates)[0]
    return _by_age(dynamics.initial_state(schedules, rates, young, recruit_age))


def step(
    life: LifeHistory,
    curve: StockRecruit,
    state: State,
    *,
    catch: ArrayLike | None = None,
    f: ArrayLike | None = None,
    recruitment: ArrayLike = 1.0,
) -> tuple[State, Year]:
    """One year: recruit, fish, spawn and age. Returns the next state, and what happened.

    Give `catch` or `f`, each by fleet or as a total that is split to give the fleets their shares.
    `recruitment` multiplies what the curve gives.
    """
    if catch is not None and f is None:
        removals = Removals(catch=_catch(life, catch))
    elif f is not None and catch is None:
        rates = _by_fleet(life, "f", f)
        removals = Removals(f=rates) if rates.ndim else Removals(total_f=rates)
    else:
        raise InputError("give one of catch and f")
    now = Conditions(life_of(life), jnp.asarray(recruitment, float), removals)
    state = state._replace(survivors=in_cells(life, state.survivors))
    following, year = dynamics.transition(curve, state, now, _SOLVER_STEPS)
    season = year.season(now.life)
    return _by_age(following), Year(
        numbers=year.numbers.ravel(),
        recruits=year.recruits,
        ssb=year.ssb,
        biomass=season.biomass,
        f=year.f,
        catch=year.f * season.catch_rate,
        catch_at_age=season.caught.reshape(len(year.f), -1),
    )


def run(
    life: LifeHistory,
    curve: StockRecruit,
    state: State,
    *,
    catch: ArrayLike | None = None,
    f: ArrayLike | None = None,
    recruitment: ArrayLike | None = None,
) -> tuple[State, Year]:
    """Scan `step` over the years. Returns the last state, and what happened in each year.

    `catch` or `f` is [year] or [year, fleet], and `recruitment` is [year]. For biology that
    changes, give a `life` with a leading axis of years, as `vmap` of `life_history` makes.
    """
    given = {"catch": catch, "f": f, "recruitment": recruitment}
    yearly = {name: jnp.asarray(each, float) for name, each in given.items() if each is not None}
    changing = life if life.weight.ndim == 2 else None
    lengths = {name: each.shape[:1] for name, each in yearly.items()}
    lengths |= {} if changing is None else {"life": changing.weight.shape[:1]}
    if len(set(lengths.values())) != 1 or () in lengths.values():
        raise InputError(f"expected a catch or an f, with a row for each year; found {lengths}")

    def advance(now: State, row: tuple[LifeHistory | None, dict[str, Array]]) -> tuple[State, Year]:
        return step(life if row[0] is None else row[0], curve, now, **row[1])

    return jax.lax.scan(advance, state, (changing, yearly))
