"""What a fleet or a survey does to the fish of each age, beyond selecting by age.

It may select by length too. Of the fish that it catches some are landed, and of the rest some die.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxassess.model.growth.lengths import Key, over_lengths
from jaxassess.model.schedules.schedule import for_each_year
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


class Lengths(NamedTuple):
    """What a gear does by length, and what that comes to for each age. The dicts are by part."""

    key: Key
    midpoints: Float[Array, "1 length"]
    curves: dict[str, ByLength]  # its "selectivity" and "retention", if it has them
    chances: dict[str, ByLength]  # that a fish is in that part of the catch
    numbers: dict[str, ByAge]  # empty if lengths make no difference
    weights: dict[str, ByAge]  # empty if weight is not by length
    weight: ByLength | None

    def part_for(self, part: str) -> str:
        return part if part in self.chances else "all"


def lengths_for(
    key: Key,
    midpoints: Float[Array, " length"],
    selected: ByLength | None,
    kept: ByLength | None,
    dies: ByLength | None,
    weight: ByLength | None,
    epochs: Int[Array, " year"] | None,
) -> Lengths:
    """With `epochs`, the curves have a row for each of those and not for each year."""
    parts = (
        ["all"] if kept is None else ["all", "landed", "discarded", *["dead"] * (dies is not None)]
    )
    through = jnp.ones_like(key[:1, :, 0]) if selected is None else selected
    chances = {part: through * _share(part, kept, dies) for part in parts}
    counted = {} if selected is None and kept is None else chances
    weighed = {} if weight is None else {part: each * weight for part, each in chances.items()}
    sums: list[Array] = []
    if columns := [*counted.values(), *weighed.values()]:  # in one product, which compiles sooner
        together = over_lengths(key, jnp.stack(jnp.broadcast_arrays(*columns), 2))
        sums = [for_each_year(epochs, each) for each in jnp.unstack(together, axis=1)]
    curves = {"selectivity": selected, "retention": kept}
    return Lengths(
        key=key,
        midpoints=midpoints[None],
        curves={name: for_each_year(epochs, c) for name, c in curves.items() if c is not None},
        chances={part: for_each_year(epochs, each) for part, each in chances.items()},
        numbers=dict(zip(counted, sums, strict=False)),
        weights=dict(zip(weighed, sums[len(counted) :], strict=True)),
        weight=weight,
    )


class Gear(NamedTuple):
    """A part that is None is not in use. Each has a leading axis of years, or of length 1."""

    selectivity: ByAge | None  # less any part that is by length; None if it is a fleet's own
    weight: ByAge | None  # None if it is by length, or is that of the landings and the discards
    lengths: Lengths | None = None
    kept: ByAge | None = None
    dies: ByAge | None = None
    landed_weight: ByAge | None = None
    discard_weight: ByAge | None = None
    misreading: Float[Array, "#year true read"] | None = None  # of ages, where it has parameters
    edge_weights: Float[Array, "#year sex point"] | None = None  # at the bins' edges and middles

    @property
    def key(self) -> Key:
        assert self.lengths is not None
        return self.lengths.key

    def at_length(self, part: str) -> ByLength:
        """The chance that a fish is in this part of the catch, but for what goes by age."""
        assert self.lengths is not None
        return self.lengths.chances[self.lengths.part_for(part)]

    def at_age(self, part: str) -> ByAge | float:
        """The rest of that chance."""
        return _share(part, self.kept, self.dies)

    def _over_lengths(self, part: str) -> ByAge | float:
        if self.lengths is None or not self.lengths.numbers:
            return 1.0
        return self.lengths.numbers[self.lengths.part_for(part)]

    def numbers(self, part: str) -> ByAge | float:
        """For each fish that selectivity by age lets through."""
        return self._over_lengths(part) * self.at_age(part)

    def _weight_by_length(self, part: str) -> ByAge:
        if self.weight is not None:
            return self.weight * self._over_lengths(part)
        if self.lengths is not None and self.lengths.weights:
            return self.lengths.weights[self.lengths.part_for(part)]
        assert not (self.kept is None or self.landed_weight is None)
        assert self.discard_weight is not None
        mixed = self.kept * self.landed_weight + (1 - self.kept) * self.discard_weight
        return mixed * self._over_lengths(part)

    def at_another_time(self, key: Key) -> "Gear":
        """When the fish have these lengths."""
        assert self.lengths is not None
        own = self.lengths
        numbers = {part: over_lengths(key, own.chances[part]) for part in own.numbers}
        weights = {
            part: over_lengths(key, own.chances[part] * own.weight)
            for part in own.weights
            if own.weight is not None
        }
        return self._replace(lengths=own._replace(key=key, numbers=numbers, weights=weights))

    def with_fish_of(self, other: "Gear", years: Float[Array, " year"]) -> "Gear":
        """This gear, among fish whose weights are `other`'s mean over those years."""
        names = ("weight", "landed_weight", "discard_weight")
        means = average({name: getattr(other, name) for name in names}, years)
        gear = self._replace(**jax.tree.map(lambda each: each[None], means))
        if self.lengths is None or other.lengths is None or other.lengths.weight is None:
            return gear
        weight, chances = average(other.lengths.weight, years)[None], self.lengths.chances
        key, lengths = average(other.key, years)[None], self.lengths
        weights = {part: over_lengths(key, each * weight) for part, each in chances.items()}
        if len(self.key) > 1:
            numbers = {part: over_lengths(key, chances[part]) for part in lengths.numbers}
            lengths = lengths._replace(numbers=numbers)
        return gear._replace(lengths=lengths._replace(weight=weight, weights=weights))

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
    caught: ByAge | None = None  # where that is more than the `fish` that samples see

    def ages(self, part: str, power: int = 0) -> ByAge:
        """The numbers; or with a `power`, the sum of their lengths to that power."""
        gear = self.gear
        if not power:
            return self.fish * gear.numbers(part)
        assert gear.lengths is not None
        sums = over_lengths(gear.key, gear.at_length(part) * gear.lengths.midpoints[0] ** power)
        return self.fish * (sums * gear.at_age(part))

    def total(self, part: str, weighed: bool) -> Float[Array, "year 1"]:
        each = self.gear.weights(part) if weighed else self.gear.numbers(part)
        return jnp.sum(self.fish * each, axis=(1, 2))[:, None]
