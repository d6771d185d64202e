"""From the fish that a gear meets to the bins in which a sample counts them."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxassess.model.data.rows import Rows
from jaxassess.model.fleets.gear import Encounter
from jaxassess.population.pytree import pytree, row_of

_FEW_KINDS = 8  # up to here, one product with all the matrices beats fetching one for each row
Mask = Float[Array, "row stratum bin"]


@pytree
class BinShares:
    """The share of each true age or length that is put in each bin, with any error in ageing."""

    matrices: Float[Array, "kind true bin"]
    kind: Int[Array, " row"] | None = None  # None if there is only one

    def apply(self, fish: Float[Array, "row stratum true"]) -> Float[Array, "row stratum bin"]:
        kinds, true, bins = self.matrices.shape
        if self.kind is None:
            return fish @ self.matrices[0]
        if kinds > _FEW_KINDS:
            return fish @ self.matrices[self.kind]
        chosen = (self.kind[:, None] == np.arange(kinds))[:, None, :, None] * fish[:, :, None]
        return chosen.reshape(*chosen.shape[:2], kinds * true) @ self.matrices.reshape(-1, bins)

    def taken(self, rows: Array) -> "BinShares":
        return self if self.kind is None else replace(self, kind=self.kind[rows])


@pytree
class Binning:
    """A sample has one stratum, or one for each sex that it lists."""

    sexes: Float[Array, "row stratum sex"]  # 1 for the stock's sexes that each stratum holds
    ranges: Float[Array, "row length"] | None  # for ages at length, the lengths that were aged
    shares: BinShares

    def in_bins(self, fish: Float[Array, "#row sex true"]) -> Float[Array, "row column"]:
        listed = jnp.sum(self.sexes[..., None] * fish[:, None], axis=2)
        return self.shares.apply(listed).reshape(len(listed), -1)

    def counted(self, met: Encounter, part: str, kind: str, rows: Rows) -> Array:
        """[row, column]: the fish in each bin of a composition."""
        gear = met.gear
        if kind == "ages":
            return self.in_bins(rows.for_each(met.ages(part)))
        assert gear.key is not None
        fish = rows.for_each(met.fish * gear.at_age(part))
        chance = rows.for_each(gear.at_length(part))
        if self.ranges is None:
            return self.in_bins(jnp.einsum("rsa,sal->rsl", fish, gear.key[0]) * chance)
        inside = chance * self.ranges[:, None]
        return self.in_bins(jnp.einsum("rsl,sal->rsa", inside, gear.key[0]) * fish)

    def taken(self, rows: Array) -> "Binning":
        ranges = None if self.ranges is None else self.ranges[rows]
        return Binning(sexes=self.sexes[rows], ranges=ranges, shares=self.shares.taken(rows))


@pytree
class Folding:
    """Males too small to sex join the females; then each sparse tail joins the bin inside it."""

    unsexed: Mask  # 1 at the females' bins that take males
    below: Mask
    first: Mask
    above: Mask
    last: Mask

    def apply(self, fish: Float[Array, "row column"]) -> Float[Array, "row column"]:
        """NumPy stays NumPy."""
        fish, strata = fish.reshape(self.first.shape), np.arange(self.first.shape[1])
        if len(strata) > 1:
            moved = self.unsexed * fish[:, np.minimum(strata + 1, strata[-1])]
            fish = fish + moved - moved[:, strata - 1] * (strata > 0)[:, None]
        tails = ((self.below, self.first), (self.above, self.last))
        fish = fish + sum(to * (tail * fish).sum(axis=2, keepdims=True) for tail, to in tails)
        return fish.reshape(len(fish), -1)

    def taken(self, rows: Array) -> "Folding":
        return row_of(self, rows)
