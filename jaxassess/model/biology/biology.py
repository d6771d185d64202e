"""The schedules of mortality, weight and fecundity that the parameters give."""

from jaxtyping import Array

from jaxassess.model.growth.lengths import Growth
from jaxassess.model.schedules.schedule import Schedule
from jaxassess.population.pytree import pytree, static


@pytree
class Biology:
    natural_mortality: Schedule
    weight: Schedule | None  # None if it is by length
    fecundity: tuple[Schedule, ...]  # factors
    before_spawning: tuple[Schedule, Schedule] | None
    mortality_is_survival: bool = static(default=False)
    growth: Growth | None = None
    weight_at_length: Schedule | None = None
    fecundity_at_length: tuple[Schedule, ...] = ()  # factors
    spawning_time: float = static(default=0.0)  # at which spawners' lengths are taken
    lorenzen_age: Array | None = None
