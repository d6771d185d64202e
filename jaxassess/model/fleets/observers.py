"""Fleets, their catches, and surveys, as arrays."""

from jaxtyping import Array, Float

from jaxassess.model.schedules.schedule import Schedule
from jaxassess.population.dynamics import Removals
from jaxassess.population.pytree import pytree, static


@pytree
class Discarding:
    landed_fraction: Schedule
    landed_weight: Schedule | None
    discard_weight: Schedule | None
    mortality: Schedule | None
    by_length: bool = static()  # of the fraction and the mortality


@pytree
class Fleet:
    selectivity: Schedule
    weight: Schedule | None
    discarding: Discarding | None
    length_selectivity: Schedule | None = None
    area: int = static(default=0)
    growth_time: float = static(default=0.0)  # the fraction of the year at which lengths are taken
    key: str = static()  # "fleets.NAME"
    f_rows: tuple[int, ...] = static()  # the years in which it has a log F in the vector


@pytree
class Catches:
    """[year, fleet] arrays that say how F is found. One that no fleet needs is None."""

    known: Array | None
    estimated: Array | None  # 1 where F is a parameter
    unobserved: Array | None  # 1 where, besides, no catch informs it
    repeated: Array | None  # 1 after the data, where F stays as it was
    counted: Float[Array, "1 fleet"] | None
    shares: Float[Array, "1 fleet"]
    landed: Float[Array, "1 fleet"] | None = None

    def removals(self, f: Array | None) -> Removals:
        return Removals(
            catch=self.known, f=f, repeat_f=self.repeated, counted=self.counted, landed=self.landed
        )


@pytree
class Survey:
    selectivity: Schedule | None  # None if it follows a fleet's
    weight: Schedule | None
    timing: Array | None  # None at the start of the year, or at spawning for an index of SSB
    key: str = static()  # "surveys.NAME"
    units: str = static()
    follows: int | None = static(default=None)
    year_round: bool = static(default=False)
    discarding: Discarding | None = None  # its fleet's, if it sees only what that lands
    length_selectivity: Schedule | None = None
    area: int = static(default=0)
    growth_time: float = static(default=0.0)
