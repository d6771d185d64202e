"""What a fleet or a survey does to the fish of each age, beyond selecting by age.

It may select by length too. Of the fish that it catches some are landed, and of the rest some die.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.growth.lengths import over_lengths
from jaxassess.population.life import TINY, average

ByAge = Float[Array, "#year sex age"]
ByLength = Float[Array, "#year sex length"]


def _share(part: str, kept: Array | None, dies: Array | None) -> Array | float:
    """The share of the fish caught that are "all", "landed", "discarded" or "dead"."""
    if kept is None or part == "all" or (part == "dead" and dies is None):
        return 1.0
    if part == "dead" and dies is not None:
        return kept + (1 - kept) * dies
    return kept if part == "landed" else 1 - kept


class Gear(NamedTuple):
    """A part that is None is not in use. Each has a leading axis of years, or of length 1."""

    weight: ByAge | None  # None if it is by length, or is that of the landings and the discards
    key: Float[Array, "1 sex age length"] | None = None
    midpoints: Float[Array, "1 length"] | None = None
    selected: ByLength | None = None
    weight_at_length: ByLength | None = None
    kept_at_length: ByLength | None = None
    dies_at_length: ByLength | None = None
    kept: ByAge | None = None
    dies: ByAge | None = None
    landed_weight: ByAge | None = None
    discard_weight: ByAge | None = None

    def at_length(self, part: str) -> ByLength:
        """The chance that a fish is in this part of the catch, but for what goes by age."""
        assert self.key is not None
        selected = jnp.ones_like(self.key[:, :, 0]) if self.selected is None else self.selected
        return selected * _share(part, self.kept_at_length, self.dies_at_length)

    def at_age(self, part: str) -> ByAge | float:
        """The rest of that chance."""
        return _share(part, self.kept, self.dies)

    def _over_lengths(self, part: str, values: ByLength | None = None) -> ByAge | float:
        if self.key is None or all(x is None for x in (self.selected, self.kept_at_length, values)):
            return 1.0
        return over_lengths(self.key[0], self.at_length(part) * (1.0 if values is None else values))

    def numbers(self, part: str) -> ByAge | float:
        """For each fish that selectivity by age lets through."""
        return self._over_lengths(part) * self.at_age(part)

    def _weight_by_length(self, part: str) -> ByAge:
        if self.weight is not None:
            return self.weight * self._over_lengths(part)
        if self.weight_at_length is None:
            assert not (self.kept is None or self.landed_weight is None)
            assert self.discard_weight is not None
            mixed = self.kept * self.landed_weight + (1 - self.kept) * self.discard_weight
            return mixed * self._over_lengths(part)
        return jnp.asarray(self._over_lengths(part, self.weight_at_length))

    def with_fish_of(self, other: "Gear", years: Float[Array, " year"]) -> "Gear":
        """This gear, among fish whose weights are `other`'s mean over those years."""
        names = ("weight", "weight_at_length", "landed_weight", "discard_weight")
        means = average({name: getattr(other, name) for name in names}, years)
        return self._replace(**jax.tree.map(lambda each: each[None], means))

    def weights(self, part: str) -> ByAge:
        """As `numbers`. Discards are the rest of the catch, so the two always add up."""
        caught = self._weight_by_length(part)
        if self.kept is None or part == "all":
            return caught
        number = self._over_lengths("all")
        landed = self.kept * (caught if self.landed_weight is None else number * self.landed_weight)
        if self.discard_weight is not None:
            landed = (
                caught * landed / (landed + (1 - self.kept) * number * self.discard_weight + TINY)
            )
        landed = jnp.where(self.kept < 1, jnp.minimum(landed, caught), caught)
        if part == "dead":
            return caught if self.dies is None else landed + (caught - landed) * self.dies
        return landed if part == "landed" else caught - landed

    def per_fish(self, part: str, values: ByAge | float) -> ByAge:
        """`values`, for each fish that is in this part of the catch."""
        count = self.numbers(part)
        return jnp.asarray(values) if isinstance(count, float) else values / (count + TINY)


class Encounter(NamedTuple):
    """The fish that a fleet or a survey meets, for samples by sex, length or part of the catch."""

    fish: ByAge  # as selected by age; for a fleet, for each unit of its F
    gear: Gear
    f: Float[Array, "#year 1"] | None = None
    equilibrium_catch: Float[Array, "1 1"] | None = None

    def ages(self, part: str, power: int = 0) -> ByAge:
        """The numbers; or with a `power`, the sum of their lengths to that power."""
        gear = self.gear
        if not power:
            return self.fish * gear.numbers(part)
        assert gear.key is not None
        assert gear.midpoints is not None
        sums = over_lengths(gear.key[0], gear.at_length(part) * gear.midpoints[0] ** power)
        return self.fish * (sums * gear.at_age(part))

    def total(self, part: str, weighed: bool) -> Float[Array, "year 1"]:
        each = self.gear.weights(part) if weighed else self.gear.numbers(part)
        return jnp.sum(self.fish * each, axis=(1, 2))[:, None]
