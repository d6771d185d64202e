"""From the fish that a gear meets to the bins in which a sample counts them."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxassess.model.data.rows import Rows
from jaxassess.model.fleets.gear import Encounter, Gear
from jaxassess.population.pytree import pytree, row_of, static

_FEW_CHANGES = 8  # up to here, a product for each run of like rows beats one for each row
Mask = Float[Array, "row stratum bin"]


@pytree
class BinShares:
    """The share of each true age or length that is put in each bin, with any error in ageing."""

    matrices: Float[Array, "kind true bin"]
    kind: Int[Array, " row"] | None = None  # None if there is only one
    changes: tuple[int, ...] | None = static(default=None)  # the rows where it changes, if few

    def apply(self, fish: Float[Array, "row stratum true"]) -> Float[Array, "row stratum bin"]:
        if self.kind is None:
            return fish @ self.matrices[0]
        if self.changes is None:
            return fish @ self.matrices[self.kind]
        fish = jnp.broadcast_to(fish, (len(self.kind), *fish.shape[1:]))
        matrices = self.matrices[self.kind[np.array([0, *self.changes])]]
        runs = zip(jnp.split(fish, self.changes), matrices, strict=True)
        return jnp.concatenate([run @ matrix for run, matrix in runs])

    def with_kinds(self, kind: Int[Array, " row"]) -> "BinShares":
        changes = None
        if isinstance(kind, np.ndarray) and np.count_nonzero(np.diff(kind)) <= _FEW_CHANGES:
            changes = tuple((np.flatnonzero(np.diff(kind)) + 1).tolist())
        return replace(self, kind=kind, changes=changes)

    def taken(self, rows: Array) -> "BinShares":
        return self if self.kind is None else self.with_kinds(self.kind[rows])


class Ranges(NamedTuple):
    """The sexes and the population's length bins that each row of ages at length came from."""

    sexes: Int[Array, "row stratum part"]
    bins: Int[Array, "row stratum part"]
    parts: Float[Array, "row stratum part"]  # how much of each lies in the range; 0 for filler


@pytree
class Binning:
    """A sample has one stratum, or one for each sex that it lists."""

    sexes: Float[Array, "row stratum sex"]  # 1 for the stock's sexes that each stratum holds
    ranges: Ranges | None
    shares: BinShares
    is_misread: bool = static(default=False)  # by the stock's own ageing error
    weight_edges: Float[Array, " edge"] | None = None  # of bins of weight, in place of `shares`
    in_biomass: bool = static(default=False)

    def _by_stratum(self, fish: Float[Array, "#row sex true"]) -> Array:
        return jnp.sum(self.sexes[..., None] * fish[:, None], axis=2)

    def _read(self, listed: Float[Array, "row stratum true"], gear: Gear, rows: Rows) -> Array:
        if self.is_misread:
            assert gear.misreading is not None
            listed = listed @ rows.for_each(gear.misreading)
        return self.shares.apply(listed).reshape(len(listed), -1)

    def in_bins(
        self, fish: Float[Array, "#row sex true"], gear: Gear, rows: Rows
    ) -> Float[Array, "row column"]:
        return self._read(self._by_stratum(fish), gear, rows)

    def _by_weight(self, by_length: Array, weights: Float[Array, "#row sex point"]) -> Array:
        """Within a bin of length, weights are spread evenly between those at its edges."""
        assert self.weight_edges is not None
        low, middle, high = (
            each[..., None]
            for each in (weights[..., :-1:2], weights[..., 1::2], weights[..., 2::2])
        )
        start, end = (
            jnp.clip(each, low, high) for each in (self.weight_edges[:-1], self.weight_edges[1:])
        )
        shares = (end - start) / (high - low)
        if self.in_biomass:
            shares = shares * jnp.where((start > low) | (end < high), (start + end) / 2, middle)
        listed = self._by_stratum(jnp.sum(by_length[..., None] * shares, axis=2))
        return listed.reshape(len(listed), -1)

    def counted(self, met: Encounter, part: str, kind: str, rows: Rows) -> Array:
        """[row, column]: the fish in each bin of a composition."""
        gear = met.gear
        if kind == "ages":
            return self.in_bins(rows.for_each(met.ages(part)), gear, rows)
        fish, chance, key = met.fish * gear.at_age(part), gear.at_length(part), gear.key
        if self.ranges is None:
            if len(key) == 1:
                by_length = jnp.einsum("rsa,sal->rsl", rows.for_each(fish), key[0])
            else:
                by_length = rows.for_each(jnp.einsum("ysa,ysal->ysl", fish, key))
            by_length = by_length * rows.for_each(chance)
            if self.weight_edges is None:
                return self.in_bins(by_length, gear, rows)
            assert gear.edge_weights is not None
            return self._by_weight(by_length, rows.for_each(gear.edge_weights))
        sexes, bins, parts = self.ranges

        def years(by_year: Array) -> Array:
            return rows.for_each(jnp.arange(len(by_year)))[:, None, None]

        inside = (chance[years(chance), sexes, bins] * parts)[..., None]
        by_bin = jnp.swapaxes(key, 2, 3)
        at_length = by_bin[0][sexes, bins] if len(key) == 1 else by_bin[years(key), sexes, bins]
        return self._read(
            jnp.sum(inside * at_length * fish[years(fish), sexes], axis=2), gear, rows
        )

    def taken(self, rows: Array) -> "Binning":
        sexes, ranges = row_of((self.sexes, self.ranges), rows)
        return replace(self, sexes=sexes, ranges=ranges, shares=self.shares.taken(rows))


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
