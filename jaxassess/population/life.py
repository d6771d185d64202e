"""One year's schedules, and what a fishing rate does to a fish under them.

Fish are counted in cells of [area, sex, age]. A schedule that is the same in every area has an area
axis of length 1.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.population.exponential import exp
from jaxassess.population.pytree import T, pytree, static
from jaxassess.population.structure import Structure

Harvest = Literal["continuous", "discrete", "mid-year", "lagged"]
ByCell = Float[Array, "*year #area sex age"]
ByFleetAndCell = Float[Array, "*year fleet #area sex age"]
ByFleet = Float[Array, "*year fleet"]

CELLS = (-3, -2, -1)  # the axes of area, sex and age
F_LIMIT = 6.0  # the largest instantaneous fishing rate of a fleet
_HARVEST_LIMIT = 0.999
TINY = 1e-60  # keeps 0 / 0 and log(0) out of a collapsed stock; its cube is still a float


class Landings(NamedTuple):
    """The part of the catch that is not discarded, for each fish caught."""

    numbers: ByFleetAndCell
    weight: ByFleetAndCell


class RelativeF(NamedTuple):
    """Fleets that keep their rates in proportion, in place of their `shares` of the catch."""

    rates: ByFleet
    # A catch that is set at those rates may then be dealt out again, among groups of fleets.
    groups: Float[Array, "*year group fleet"] | None = None
    group_shares: Float[Array, "*year group"] | None = None


@pytree
class Life:
    """The biology of a stock and the gear of its fleets. Each may have a leading axis of years."""

    natural_mortality: ByCell
    weight: ByCell
    fecundity: ByCell
    selectivity: ByFleetAndCell  # zero in an area that the fleet does not fish
    catch_weight: ByFleetAndCell
    shares: ByFleet
    # Fractions of the spawning season's natural and fishing mortality that come before spawning.
    before_spawning: tuple[ByCell, ByCell] | None = None
    landings: Landings | None = None  # None if the catch is not split
    recruit_shares: Float[Array, "*year area sex"] | None = None  # None for one area and one sex
    # The part of the year's natural mortality that falls in each season; None for an even rate.
    mortality_shares: Float[Array, "*year season #area sex age"] | None = None
    # The share of an area's fish that are in each area when a season has ended.
    movement: Float[Array, "*year season source area age"] | None = None
    relative_f: RelativeF | None = None  # only after the data
    structure: Structure | None = static(default=None)  # None for one season, area and settlement
    harvest: Harvest = static(default="continuous")
    plus_group: bool = static(default=True)

    @property
    def is_youngest(self) -> np.ndarray:
        """[age]"""
        return np.arange(self.weight.shape[-1]) == 0

    @property
    def is_oldest(self) -> np.ndarray:
        """[age]"""
        return self.is_youngest[::-1]

    @property
    def reach(self) -> np.ndarray:
        """[fleet]: what a unit of its F adds to the total F, which is the mean over the areas."""
        if self.structure is None:
            return np.ones(self.selectivity.shape[-4])
        return self.structure.fished_areas.mean(axis=1)

    def total_f(self, f: ByFleet) -> Array:
        return jnp.sum(f if self.structure is None else f * self.reach, axis=-1)


def total(values: Array) -> Array:
    """The sum over areas, sexes and ages."""
    return jnp.sum(values, axis=CELLS)


def in_every_cell(values: Array) -> Array:
    """`values`, with axes for area, sex and age to broadcast over."""
    return values[..., None, None, None]


def for_every_fleet(values: ByCell) -> ByFleetAndCell:
    return values[..., None, :, :, :]


def with_cells(by_age: Array) -> ByCell:
    """Values by age alone, as those of a stock with one area and one sex."""
    return by_age[..., None, None, :]


def recruit_places(life: Life, late: bool = False) -> ByCell:
    """Where one recruit enters the stock: in the year that it is spawned, or if `late` the next."""
    shares = np.ones((1, 1)) if life.recruit_shares is None else life.recruit_shares
    if life.structure is not None:
        shares = shares * (life.structure.is_late == late)
    return shares[..., None] * life.is_youngest  # type: ignore[return-value]


def pulse_limit(life: Life) -> Array | float:
    """The largest share of an age that a harvest can take; in the lagged model, of survivors."""
    if life.harvest == "lagged":
        return _HARVEST_LIMIT * jnp.exp(-life.natural_mortality[0, 0, 0])
    return _HARVEST_LIMIT


def rate_limit(life: Life) -> Array | float:
    """The largest total F at which reference points are sought."""
    if life.harvest == "continuous":
        return F_LIMIT
    return pulse_limit(life) / jnp.maximum(jnp.max(life.selectivity), 1.0)


def fishing_at_age(life: Life, f: ByFleet) -> ByCell:
    return jnp.sum(in_every_cell(f) * life.selectivity, axis=-4)


def survival(life: Life, fishing: ByCell) -> ByCell:
    """The share of fish that live through the year."""
    if life.harvest == "continuous":
        return exp(-(life.natural_mortality + fishing))
    if life.harvest != "lagged":
        return jnp.exp(-life.natural_mortality) * (1 - fishing)
    return jnp.exp(-life.natural_mortality) - fishing


def average(life: T, weights: Float[Array, " year"]) -> T:
    """One year's schedules: the mean over years with these weights."""

    def mean(schedule: Array) -> Array:
        if len(schedule) == 1:
            return schedule[0]
        return jnp.sum(schedule * weights.reshape(-1, *[1] * (schedule.ndim - 1)), axis=0)

    return jax.tree.map(mean, life)
