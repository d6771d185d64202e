"""One year's schedules at age, and what a fishing rate does to a fish under them."""

from dataclasses import replace
from typing import Literal, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.population.exponential import exp
from jaxassess.population.pytree import T, pytree, static

Harvest = Literal["continuous", "discrete", "mid-year", "lagged"]

F_LIMIT = 6.0  # the largest instantaneous fishing rate of a fleet
_HARVEST_LIMIT = 0.999
TINY = 1e-60  # keeps 0 / 0 and log(0) out of a collapsed stock; its cube is still a float


class Landings(NamedTuple):
    """The part of the catch that is not discarded, for each fish caught."""

    numbers: Float[Array, "*year fleet age"]
    weight: Float[Array, "*year fleet age"]


@pytree
class LifeHistory:
    """Schedules at age, from `life_history`. Each may also have a leading axis of years.

    With two sexes, the axis of ages holds the females' and then the males'.
    """

    natural_mortality: Float[Array, "*year age"]
    weight: Float[Array, "*year age"]
    fecundity: Float[Array, "*year age"]
    selectivity: Float[Array, "*year fleet age"]
    catch_weight: Float[Array, "*year fleet age"]
    shares: Float[Array, "*year fleet"]
    # Fractions of the year's natural and fishing mortality that come before spawning.
    before_spawning: tuple[Array, Array] | None = None
    landings: Landings | None = None  # None if the catch is not split
    sex_shares: Float[Array, "*year sex"] | None = None  # of recruits; None for one sex
    harvest: Harvest = static(default="continuous")
    plus_group: bool = static(default=True)

    @property
    def sexes(self) -> int:
        return 1 if self.sex_shares is None else self.sex_shares.shape[-1]

    @property
    def age_rank(self) -> np.ndarray:
        """[age]: 0 for the youngest of each sex, and so on up."""
        return np.tile(np.arange(self.weight.shape[-1] // self.sexes), self.sexes)


def recruit_places(life: LifeHistory) -> Float[Array, "*year age"]:
    """Where one recruit enters the stock."""
    youngest = cast(Array, life.age_rank == 0)
    if life.sex_shares is None:
        return youngest
    return youngest * jnp.repeat(life.sex_shares, len(youngest) // life.sexes, axis=-1)


def pulse_limit(life: LifeHistory) -> Array | float:
    """The largest share of an age that a harvest can take; in the lagged model, of survivors."""
    if life.harvest == "lagged":
        return _HARVEST_LIMIT * jnp.exp(-life.natural_mortality[0])
    return _HARVEST_LIMIT


def rate_limit(life: LifeHistory) -> Array | float:
    """The largest total F at which reference points are sought."""
    if life.harvest == "continuous":
        return F_LIMIT
    return pulse_limit(life) / jnp.maximum(jnp.max(life.selectivity), 1.0)


def fishing_at_age(life: LifeHistory, f: Float[Array, "*year fleet"]) -> Float[Array, "*year age"]:
    return jnp.sum(f[..., None] * life.selectivity, axis=-2)


def survival(life: LifeHistory, fishing: Array) -> Array:
    """The share of fish that live through the year."""
    if life.harvest == "continuous":
        return exp(-(life.natural_mortality + fishing))
    if life.harvest != "lagged":
        return jnp.exp(-life.natural_mortality) * (1 - fishing)
    return jnp.exp(-life.natural_mortality) - fishing


def exposure(life: LifeHistory, fishing: Array) -> Array:
    """Catch per fish and unit of fishing at age: (1 - exp(-Z)) / Z, or those alive at a pulse."""
    if life.harvest == "continuous":
        return (1 - survival(life, fishing)) / (life.natural_mortality + fishing)
    if life.harvest == "mid-year":
        return jnp.exp(-life.natural_mortality / 2) * jnp.ones_like(fishing)
    return jnp.ones_like(fishing)


def survival_until(life: LifeHistory, fishing: Array, natural: Array, fished: Array) -> Array:
    """The share alive after these fractions of the year's natural and fishing mortality."""
    if life.harvest == "continuous":
        return jnp.exp(-natural * life.natural_mortality - fished * fishing)
    if life.harvest == "mid-year":  # for this it is spread over the year, as in Stock Synthesis
        return jnp.exp(-natural * life.natural_mortality) * (1 - fishing) ** fished
    # A discrete harvest opens the year; the lagged model's closes it.
    taken = (fished > 0) * fishing if life.harvest == "discrete" else 0.0
    return jnp.exp(-natural * life.natural_mortality) * (1 - taken)


def spawning_biomass(life: LifeHistory, numbers: Array, fishing: Array) -> Array:
    if life.before_spawning is not None:
        numbers = numbers * survival_until(life, fishing, *life.before_spawning)
    return jnp.sum(numbers * life.fecundity, axis=-1)


def catch_rate(life: LifeHistory, numbers: Array, f: Array) -> Float[Array, "*year fleet"]:
    """The weight that each fleet takes from `numbers`, for each unit of its own F."""
    exposed = numbers * exposure(life, fishing_at_age(life, f))
    return jnp.sum(exposed[..., None, :] * life.selectivity * life.catch_weight, axis=-1)


def catch_weight(life: LifeHistory, numbers: Array, f: Array) -> Float[Array, "*year"]:
    """The weight that all fleets take at these rates."""
    return jnp.sum(f * catch_rate(life, numbers, f), axis=-1)


def landed(life: LifeHistory) -> LifeHistory:
    """The same, with a catch that counts only what is landed."""
    return life if life.landings is None else replace(life, catch_weight=life.landings.weight)


def average(life: T, weights: Float[Array, " year"]) -> T:
    """One year's schedules: the mean over years with these weights."""

    def mean(schedule: Array) -> Array:
        if len(schedule) == 1:
            return schedule[0]
        return jnp.sum(schedule * weights.reshape(-1, *[1] * (schedule.ndim - 1)), axis=0)

    return jax.tree.map(mean, life)
