"""The biology and the gears, put together as the year step takes them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.model.fleets.gear import Gear
from jaxassess.model.fleets.observers import Fleet, Survey
from jaxassess.model.problem import Problem
from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import ByCell, ByFleetAndCell, Landings, Life, average, with_cells


def walking_selectivity(problem: Problem, deviations: Deviations) -> ByFleetAndCell:
    """The fleets' selectivity, where F at age is a state."""
    by_fleet = [walk.selectivity(deviations[walk.name]) for walk in problem.walks]
    return with_cells(jnp.stack(by_fleet, axis=-2))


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


def _in_one_area(by_sex_and_age: Array) -> ByCell:
    return by_sex_and_age[..., None, :, :]


class Fishery(NamedTuple):
    """The parts of a `Life` that the fleets set. They are of the fish that die."""

    selectivity: Array
    catch_weight: Array
    landings: Landings | None


def fishery_by_year(
    problem: Problem, scalars: Scalars, deviations: Deviations, gears: Sequence[Gear]
) -> Fishery:
    def by_fleet(schedules: Iterable[Array]) -> Array:
        return _in_one_area(jnp.stack(jnp.broadcast_arrays(*schedules), axis=1))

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


def life_by_year(problem: Problem, scalars: Scalars, deviations: Deviations) -> Life:
    """Each schedule has a leading axis of years, or of length 1 if it never changes."""
    biology, shares = problem.biology, problem.biology.sex_shares(scalars, deviations)
    gears = [gear_of(problem, fleet, scalars, deviations) for fleet in problem.fleets]

    def at(schedule: Schedule) -> Array:
        return _in_one_area(schedule.at(scalars, problem.ages, deviations))

    before = biology.before_spawning
    return Life(
        natural_mortality=_in_one_area(biology.mortality(scalars, deviations)),
        weight=_in_one_area(biology.stock_weight(scalars, deviations)),
        fecundity=_in_one_area(biology.spawning_output(scalars, deviations)),
        **fishery_by_year(problem, scalars, deviations, gears)._asdict(),
        shares=problem.catches.shares,
        recruit_shares=None if shares is None else shares[:, None],
        before_spawning=None if before is None else (at(before[0]), at(before[1])),
        harvest=problem.harvest,
        plus_group=problem.plus_group,
    )


def leading_life(problem: Problem, scalars: Scalars) -> Life:
    """What the leading parameters refer to: the mean of their years, without deviations."""
    return average(life_by_year(problem, scalars, {}), problem.leading.years)
