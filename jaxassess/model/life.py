"""The schedules of mortality, growth, fecundity and selectivity that the parameters give."""

import jax.numpy as jnp
from jax import Array

from jaxassess.model.covariates import ON_MORTALITY
from jaxassess.model.problem import Fleet, Problem
from jaxassess.model.processes import Deviations, Scalars
from jaxassess.model.schedules import Schedule
from jaxassess.population.life import TINY, Landings, LifeHistory, average


def walking_selectivity(problem: Problem, deviations: Deviations) -> Array:
    """[year, fleet, age], where F at age is a state."""
    return jnp.stack([walk.selectivity(deviations[walk.name]) for walk in problem.walks], axis=-2)


def life_by_year(problem: Problem, scalars: Scalars, deviations: Deviations) -> LifeHistory:
    """Each schedule has a leading axis of years, or of length 1 if it never changes."""
    biology = problem.biology

    def at(schedule: Schedule) -> Array:
        return schedule.at(scalars, problem.ages, deviations)

    def by_fleet(schedules: list[Array]) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*schedules), axis=1)

    def landings(fleet: Fleet, caught: Array) -> tuple[Array, Array]:
        """By number and by weight. Discards are the rest of `caught`, so the two always add up."""
        if (given := fleet.discarding) is None:
            return jnp.ones_like(caught), caught
        fraction = at(given.landed_fraction)
        kept = fraction * (at(given.landed_weight) if given.landed_weight else caught)
        if given.discard_weight is not None:
            kept = caught * kept / (kept + (1 - fraction) * at(given.discard_weight) + TINY)
        return fraction, jnp.where(fraction < 1, jnp.minimum(kept, caught), caught)

    mortality, weight = at(biology.natural_mortality), at(biology.weight)
    if ON_MORTALITY in deviations:
        mortality = mortality * jnp.exp(deviations[ON_MORTALITY])
    fecundity = problem.ages[None] > 0  # a fish cannot be its own parent
    for factor in biology.fecundity:
        fecundity = fecundity * at(factor)
    before = biology.before_spawning
    if any(walk.name in deviations for walk in problem.walks):
        selectivity = walking_selectivity(problem, deviations)
    else:
        selectivity = by_fleet([at(fleet.selectivity) for fleet in problem.fleets])
    caught, split = [at(f.weight) if f.weight else weight for f in problem.fleets], None
    if any(fleet.discarding for fleet in problem.fleets):
        parts = zip(*map(landings, problem.fleets, caught), strict=True)
        split = Landings(*(by_fleet(list(part)) for part in parts))
    return LifeHistory(
        natural_mortality=-jnp.log(mortality) if biology.mortality_is_survival else mortality,
        weight=weight,
        fecundity=fecundity,
        selectivity=selectivity,
        catch_weight=by_fleet(caught),
        landings=split,
        shares=problem.catches.shares,
        before_spawning=None if before is None else (at(before[0]), at(before[1])),
        harvest=problem.harvest,
        plus_group=problem.plus_group,
    )


def leading_life(problem: Problem, scalars: Scalars) -> LifeHistory:
    """What the leading parameters refer to: the mean of their years, without deviations."""
    return average(life_by_year(problem, scalars, {}), problem.leading.years)
