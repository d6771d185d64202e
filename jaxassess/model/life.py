"""The schedules of mortality, growth, fecundity and selectivity that the parameters give."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.model.fleets.gear import Gear
from jaxassess.model.fleets.observers import Fleet, Survey
from jaxassess.model.growth.lengths import over_lengths
from jaxassess.model.problem import Problem
from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.time.covariates import ON_MORTALITY
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import Landings, LifeHistory, average


def walking_selectivity(problem: Problem, deviations: Deviations) -> Array:
    """[year, fleet, age], where F at age is a state."""
    return jnp.stack([walk.selectivity(deviations[walk.name]) for walk in problem.walks], axis=-2)


def gear_of(
    problem: Problem, observer: Fleet | Survey, scalars: Scalars, deviations: Deviations
) -> Gear:
    biology, growth = problem.biology, problem.biology.growth

    def by_age(schedule: Schedule | None) -> Array | None:
        return None if schedule is None else schedule.at(scalars, problem.ages, deviations)

    def by_length(schedule: Schedule | None) -> Array | None:
        if schedule is None or growth is None:
            return None
        return growth.by_length(schedule, scalars, deviations)

    gear = Gear(by_age(observer.weight or biology.weight))
    if growth is not None:
        gear = gear._replace(
            key=growth.key(scalars, problem.ages, observer.growth_time)[None],
            midpoints=growth.midpoints[None],
            selected=by_length(observer.length_selectivity),
            weight_at_length=by_length(biology.weight_at_length),
        )
    if (given := observer.discarding) is None:
        return gear
    if given.by_length:
        kept, dies = by_length(given.landed_fraction), by_length(given.mortality)
        return gear._replace(kept_at_length=kept, dies_at_length=dies)
    gear = gear._replace(
        kept=by_age(given.landed_fraction),
        dies=by_age(given.mortality),
        landed_weight=by_age(given.landed_weight),
        discard_weight=by_age(given.discard_weight),
    )
    if observer.weight is None and given.discard_weight is not None:
        return gear._replace(weight=None, weight_at_length=None)  # its two parts make it
    return gear


def _mortality(problem: Problem, scalars: Scalars, deviations: Deviations) -> Array:
    biology = problem.biology
    mortality = biology.natural_mortality.at(scalars, problem.ages, deviations)
    if biology.growth is not None and biology.lorenzen_age is not None:
        mortality = mortality * biology.growth.lorenzen(scalars, problem.ages, biology.lorenzen_age)
    if ON_MORTALITY in deviations:
        mortality = mortality * jnp.exp(deviations[ON_MORTALITY])
    return -jnp.log(mortality) if biology.mortality_is_survival else mortality


def _weight(problem: Problem, scalars: Scalars, deviations: Deviations) -> Array:
    """At the start of the year."""
    biology = problem.biology
    if biology.weight is not None:
        return biology.weight.at(scalars, problem.ages, deviations)
    assert biology.growth is not None
    assert biology.weight_at_length is not None
    weights = biology.growth.by_length(biology.weight_at_length, scalars, deviations)
    return over_lengths(biology.growth.key(scalars, problem.ages, 0.0), weights)


def _fecundity(problem: Problem, scalars: Scalars, deviations: Deviations) -> Array:
    biology = problem.biology
    fecundity = problem.ages[None] > 0  # a fish cannot be its own parent
    if problem.sexes > 1:
        fecundity = jnp.hstack([fecundity, jnp.zeros_like(fecundity)])  # only females count
    for factor in biology.fecundity:
        fecundity = fecundity * factor.at(scalars, problem.ages, deviations)
    if (growth := biology.growth) is None or not biology.fecundity_at_length:
        return fecundity
    factors = (growth.by_length(each, scalars, deviations) for each in biology.fecundity_at_length)
    key = growth.key(scalars, problem.ages, biology.spawning_time)
    return fecundity * over_lengths(key, reduce(jnp.multiply, factors))


class Fishery(NamedTuple):
    """The parts of a `LifeHistory` that the fleets set. They are of the fish that die."""

    selectivity: Array
    catch_weight: Array
    landings: Landings | None


def fishery_by_year(
    problem: Problem, scalars: Scalars, deviations: Deviations, gears: Sequence[Gear]
) -> Fishery:
    def by_fleet(schedules: Iterable[Array]) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*schedules), axis=1)

    def killed(fleet: Fleet, gear: Gear) -> Array:
        by_age, count = (
            fleet.selectivity.at(scalars, problem.ages, deviations),
            gear.numbers("dead"),
        )
        return by_age if isinstance(count, float) else by_age * count

    if any(walk.name in deviations for walk in problem.walks):
        selectivity = walking_selectivity(problem, deviations)
    else:
        selectivity = by_fleet(map(killed, problem.fleets, gears))
    caught, split = [gear.per_fish("dead", gear.weights("dead")) for gear in gears], None
    if any(fleet.discarding for fleet in problem.fleets):
        ones = jnp.ones_like(caught[0][:1])
        split = Landings(
            by_fleet(gear.per_fish("dead", ones * gear.numbers("landed")) for gear in gears),
            by_fleet(gear.per_fish("dead", gear.weights("landed")) for gear in gears),
        )
    return Fishery(selectivity, by_fleet(caught), split)


def life_by_year(problem: Problem, scalars: Scalars, deviations: Deviations) -> LifeHistory:
    """Each schedule has a leading axis of years, or of length 1 if it never changes."""
    before, shares = problem.biology.before_spawning, None
    gears = [gear_of(problem, fleet, scalars, deviations) for fleet in problem.fleets]

    def at(schedule: Schedule) -> Array:
        return schedule.at(scalars, problem.ages, deviations)

    if problem.sexes > 1:
        shares = jnp.stack([scalars["female_share"], 1 - scalars["female_share"]])[None]
    return LifeHistory(
        natural_mortality=_mortality(problem, scalars, deviations),
        weight=_weight(problem, scalars, deviations),
        fecundity=_fecundity(problem, scalars, deviations),
        **fishery_by_year(problem, scalars, deviations, gears)._asdict(),
        shares=problem.catches.shares,
        sex_shares=shares,
        before_spawning=None if before is None else (at(before[0]), at(before[1])),
        harvest=problem.harvest,
        plus_group=problem.plus_group,
    )


def leading_life(problem: Problem, scalars: Scalars) -> LifeHistory:
    """What the leading parameters refer to: the mean of their years, without deviations."""
    return average(life_by_year(problem, scalars, {}), problem.leading.years)
