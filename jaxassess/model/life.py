"""The biology and the gears, put together as the year step takes them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model.fleets.gear import Gear, Lengths, lengths_for
from jaxassess.model.fleets.observers import Fleet, Survey
from jaxassess.model.problem import Problem
from jaxassess.model.schedules.schedule import Schedule, for_each_year, parts_of, schedules_at
from jaxassess.model.time.parameter import Deviation, changed
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import ByCell, Landings, Life, average


def _schedules_of(observer: Fleet | Survey, by_length: bool) -> dict[str, Schedule | None]:
    """Those that are by length, or those by age, under the names of `lengths_for` or `Gear`."""
    own: dict[str, Schedule | None] = {"selected": observer.length_selectivity}
    if not by_length:
        own = {"selectivity": observer.selectivity, "weight": observer.weight}
    if (given := observer.discarding) is None or given.by_length != by_length:
        return own
    own |= {"kept": given.landed_fraction, "dies": given.mortality}
    weights = {"landed_weight": given.landed_weight, "discard_weight": given.discard_weight}
    return own if by_length else own | weights


def _lengths(
    problem: Problem, observer: Fleet | Survey, scalars: Scalars, curves: dict[str, Array | None]
) -> Lengths:
    """`curves` are as `schedules_at` gives them. They stay by epoch unless one is by year."""
    growth, schedules = problem.biology.growth, _schedules_of(observer, True)
    assert growth is not None
    epochs = {name: each.epochs for name, each in schedules.items() if each is not None}
    shared = next((each for each in epochs.values() if each is not None), None)
    given = {name: each for name, each in curves.items() if each is not None}
    key = growth.key(scalars, problem.ages, observer.growth_time)
    if len(key) > 1 or any(len(v) > 1 and epochs.get(name) is None for name, v in given.items()):
        given, shared = {n: for_each_year(epochs.get(n), each) for n, each in given.items()}, None
    named = (given.get(name) for name in ("selected", "kept", "dies", "weight"))
    return lengths_for(key, growth.midpoints, *named, epochs=shared)  # type: ignore[misc, arg-type]


def _edge_weights(problem: Problem, scalars: Scalars, deviations: Deviations) -> Array:
    growth, weight = problem.biology.growth, problem.biology.weight_at_length
    assert growth is not None
    assert weight is not None
    edges = jnp.append(growth.edges, 2 * growth.midpoints[-1] - growth.edges[-1])
    points = jnp.append(jnp.column_stack([growth.edges, growth.midpoints]), edges[-1])
    return weight.at(scalars, points, deviations)


def gears_of(
    problem: Problem, observers: Sequence[Fleet | Survey], scalars: Scalars, deviations: Deviations
) -> dict[str, Gear]:
    """By the key of each fleet or survey."""
    biology, growth = problem.biology, problem.biology.growth

    def values(weight: Schedule | None, at: Array, by_length: bool) -> Any:
        """The stock's weight, and each observer's own schedules by name."""
        named = (weight, [_schedules_of(observer, by_length) for observer in observers])
        listed, shape = jax.tree.flatten(named, is_leaf=lambda node: isinstance(node, Schedule))
        return jax.tree.unflatten(shape, schedules_at(listed, scalars, at, deviations))

    weighers = {data.observer for data in problem.data if getattr(data, "kind", "") == "weights"}
    weight, by_age = values(biology.weight, problem.ages, False)
    if growth is not None:
        weight_at_length, by_length = values(biology.weight_at_length, growth.midpoints, True)
    gears, misreading = {}, biology.misreading(scalars, deviations)
    for at, observer in enumerate(observers):
        gear = Gear(**by_age[at], misreading=misreading)
        if gear.selectivity is not None:
            walked = changed(gear.selectivity, observer.walking, scalars, deviations)
            gear = gear._replace(selectivity=walked)
        takes_the_stocks = gear.weight is None and gear.discard_weight is None
        gear = gear._replace(weight=weight) if takes_the_stocks else gear
        if growth is not None:
            is_weighed = takes_the_stocks and weight is None
            curves = by_length[at] | {"weight": weight_at_length if is_weighed else None}
            gear = gear._replace(lengths=_lengths(problem, observer, scalars, curves))
            if observer.key in weighers:
                gear = gear._replace(edge_weights=_edge_weights(problem, scalars, deviations))
        gears[observer.key] = gear
    return gears


def _in_one_area(by_sex_and_age: Array) -> ByCell:
    return by_sex_and_age[..., None, :, :]


class Fishery(NamedTuple):
    """The parts of a `Life` that the fleets set. They are of the fish that die."""

    selectivity: Array
    catch_weight: Array
    landings: Landings | None


def fishery_by_year(problem: Problem, gears: Sequence[Gear]) -> Fishery:
    def by_fleet(schedules: Iterable[Array]) -> Array:
        return _in_one_area(jnp.stack(jnp.broadcast_arrays(*schedules), axis=1))

    def killed(gear: Gear) -> Array:
        assert gear.selectivity is not None
        count = gear.numbers("dead")
        return gear.selectivity if isinstance(count, float) else gear.selectivity * count

    selectivity = by_fleet(map(killed, gears))
    if (structure := problem.structure) is not None and structure.areas > 1:
        selectivity = selectivity * structure.fished_areas[:, :, None, None]
    caught, split = [gear.per_fish("dead", gear.weights("dead")) for gear in gears], None
    if any(fleet.discarding for fleet in problem.fleets):
        ones = jnp.ones_like(caught[0][:1])
        split = Landings(
            by_fleet(gear.per_fish("dead", ones * gear.numbers("landed")) for gear in gears),
            by_fleet(gear.per_fish("dead", gear.weights("landed")) for gear in gears),
        )
    return Fishery(selectivity, by_fleet(caught), split)


def life_by_year(
    problem: Problem, scalars: Scalars, deviations: Deviations, gears: Mapping[str, Gear]
) -> Life:
    """Each schedule has a leading axis of years, or of length 1 if it never changes."""
    biology, shares = problem.biology, problem.biology.sex_shares(scalars, deviations)
    fishery = fishery_by_year(problem, [gears[fleet.key] for fleet in problem.fleets])

    def at(schedule: Schedule) -> Array:
        return _in_one_area(schedule.at(scalars, problem.ages, deviations))

    before, mortality = biology.before_spawning, biology.mortality(scalars, deviations)
    life = Life(
        natural_mortality=_in_one_area(mortality[:, 0]),
        weight=_in_one_area(biology.stock_weight(scalars, deviations)),
        fecundity=_in_one_area(biology.spawning_output(scalars, deviations)),
        **fishery._asdict(),
        shares=problem.catches.shares,
        recruit_shares=None if shares is None else shares[:, None],
        before_spawning=None if before is None else (at(before[0]), at(before[1])),
        harvest=problem.harvest,
        plus_group=problem.plus_group,
    )
    if (space := problem.space) is None:
        return life
    places = space.recruit_shares(scalars, deviations)
    if shares is not None:
        places = places[:, :, None] * shares[:, None, :, None]
    places = places.reshape(*places.shape[:2], -1) * space.head_starts(mortality)[:, None]
    if mortality.shape[1] > 1:
        by_season = _in_one_area(
            mortality * np.array(space.structure.season_lengths)[:, None, None]
        )
        whole = jnp.sum(by_season, axis=1)
        life = replace(life, natural_mortality=whole, mortality_shares=by_season / whole[:, None])
    movement = space.movement(scalars, problem.ages, deviations)
    return replace(life, recruit_shares=places, movement=movement, structure=space.structure)


def life_deviates(problem: Problem) -> bool:
    """Whether a process or a covariate acts on the biology or on a fleet."""
    return bool(parts_of((problem.biology, problem.fleets, problem.space), Deviation))


def leading_life(problem: Problem, scalars: Scalars, fitted: Life | None = None) -> Life:
    """What the leading parameters refer to: the mean of their years, without deviations.

    `fitted` is the life by year with its deviations, which will do if it has none.
    """
    if fitted is None or (life_deviates(problem) and not problem.leading.with_deviations):
        fitted = life_by_year(problem, scalars, {}, gears_of(problem, problem.fleets, scalars, {}))
    return average(fitted, problem.leading.years)
