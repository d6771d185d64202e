"""Fleets, their catches, and surveys, as arrays."""

from jaxtyping import Array, Float

from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.states.walks import WalkingSelectivity
from jaxassess.population.catch import STATED_KNEE
from jaxassess.population.dynamics import Removals
from jaxassess.population.life import F_LIMIT
from jaxassess.population.pytree import pytree, static

UNKNOWN_F_SD = 1.5  # of the prior on log F in a year with no known catch
SHORTFALL_SD = 0.05  # of the log of catch asked over catch taken
_ALLOWED_SDS = 3.0  # of that, for a fleet that is at the largest F that was stated for it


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
    season: int = static(default=0)
    area: int | None = static(default=0)  # None for all of several
    growth_time: float = static(default=0.0)  # the fraction of the year at which lengths are taken
    walking: tuple[WalkingSelectivity, ...] = ()  # what acts on its selectivity by age
    catch_is_by_age: bool = static(default=False)
    key: str = static()  # "fleets.NAME"
    f_rows: tuple[int, ...] = static()  # the years in which it has a log F in the vector


@pytree
class Catches:
    """[year, fleet] arrays that say how F is found. One that no fleet needs is None."""

    known: Array | None
    estimated: Array | None  # 1 where F is a parameter, or a state that is used
    unobserved: Array | None  # where no catch informs it, 1 over the sd of the prior on its log
    repeated: Array | None  # 1 after the data, where F stays as it was
    counted: Float[Array, "1 fleet"] | None
    shares: Float[Array, "1 fleet"]
    landed: Float[Array, "1 fleet"] | None = None
    known_f: Array | None = None
    largest_f: Float[Array, "1 fleet"] | None = None  # 0 where none is stated
    shortfall_sd: Float[Array, "1 fleet"] | None = None

    @property
    def f_limits(self) -> Array | float:
        """Of a continuous harvest."""
        stated = self.largest_f
        return F_LIMIT if stated is None else stated + F_LIMIT * (stated == 0)

    def unexcused(self, log_shortfall: Array, f: Array) -> Array:
        """The shortfalls, less the small ones that a fleet's stated largest F explains."""
        if self.largest_f is None:
            return log_shortfall
        sd = SHORTFALL_SD if self.shortfall_sd is None else self.shortfall_sd
        is_held_back = (self.largest_f > 0) & (f > STATED_KNEE * self.largest_f)
        return log_shortfall * ~(is_held_back & (log_shortfall < _ALLOWED_SDS * sd))

    def removals(self, f: Array | None) -> Removals:
        if self.known_f is not None:
            f = self.known_f if f is None else f + self.known_f
        return Removals(
            catch=self.known,
            f=f,
            repeat_f=self.repeated,
            counted=self.counted,
            landed=self.landed,
            largest_f=self.largest_f,
        )


@pytree
class Survey:
    selectivity: Schedule | None  # None if it follows a fleet's
    weight: Schedule | None
    timing: Array | None  # within its season; None at its start, or at spawning for an index of SSB
    key: str = static()  # "surveys.NAME"
    units: str = static()
    walking: tuple[WalkingSelectivity, ...] = ()
    follows: int | None = static(default=None)
    year_round: bool = static(default=False)
    discarding: Discarding | None = None  # its fleet's, if it sees only what that lands
    length_selectivity: Schedule | None = None
    season: int = static(default=0)
    area: int | None = static(default=0)
    growth_time: float = static(default=0.0)
