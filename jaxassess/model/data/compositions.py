"""Compositions of ages or lengths: their expected bins, and what their likelihoods share.

Each likelihood is a subclass in `likelihoods/`, in the module that has its name.
"""

from dataclasses import replace
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.data.base import Cells, DataSet, Lumping, Prediction, View
from jaxassess.model.data.binning import Binning, BinShares, Folding
from jaxassess.model.data.sampled import Sampled
from jaxassess.model.data.settings import Ages
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static
from jaxassess.tables.table import Floats


@pytree
class Pooling:
    """Ages with too few fish join the next older age that is kept; trailing ages join the last."""

    passes_on: Float[Array, "row age"]
    trailing: Float[Array, "row age"]
    last: Float[Array, "row age"]

    def apply(self, numbers: Float[Array, "row age"]) -> Float[Array, "row age"]:
        def gather(carried: Array, column: tuple[Array, Array]) -> tuple[Array, Array]:
            total = carried + column[0]
            return total * column[1], total

        pooled = jax.lax.scan(gather, jnp.zeros(len(numbers)), (numbers.T, self.passes_on.T))[1].T
        return pooled + self.last * jnp.sum(numbers * self.trailing, axis=1, keepdims=True)


class Prepared(NamedTuple):
    """[row, age] data as a likelihood wants them."""

    observed: Floats
    mask: np.ndarray
    pooling: Pooling | None = None
    constant: Floats | float = 0.0  # [row]: the part of the density that is of the data alone


def with_constant(shares: Any, mask: Any, add: Any) -> Any:
    """[row, bin] `shares` that add to 1, with `add` in every bin, and still adding to 1."""
    return mask * (shares + add) / (1 + add * mask.sum(axis=1, keepdims=True))


@pytree
class Composition(Sampled):
    """A likelihood gives `by_sample` and `draw_shares`, and overrides what else differs."""

    is_composition: ClassVar[bool] = True
    row_fields: ClassVar[tuple[str, ...]] = (
        *DataSet.row_fields,
        *("sample_size", "constant", "ageing_error", "binning", "folding", "pooling"),
    )
    takes_francis_weight: ClassVar[bool] = False
    # The setting that is at its conditional estimate unless it is given.
    conditional_setting: ClassVar[str | None] = None

    sample_size: Float[Array, "row 1"]
    constant: Float[Array, " row"]
    # With no `binning`, a year has one sample of all the fish, with a column for each age.
    ageing_error: BinShares | None = None
    lumping: Lumping | None = None
    binning: Binning | None = None
    folding: Folding | None = None
    add: Array | None = None  # a constant in every bin, of both the data and the prediction
    pooling: Pooling | None = None
    pools_shares: bool = static(default=False)
    parameter: str | None = static(default=None)  # the name of the likelihood's own scalar

    @staticmethod
    def prepare(ages: Ages, shares: Floats, sizes: Floats, whole: Floats) -> Prepared:
        """`shares` are NaN where missing. A peel has fewer of them than the `whole` table."""
        return Prepared(np.nan_to_num(shares), ~np.isnan(shares))

    def by_sample(self, prediction: Prediction) -> Float[Array, " row"]:
        """The negative log density, without `constant` or the weight; 0 with no sample."""
        raise NotImplementedError

    def draw_shares(self, prediction: Prediction, key: Array) -> Float[Array, "row bin"]:
        raise NotImplementedError

    def quantile_residuals(
        self, cells: Cells, prediction: Prediction, row: int, random: np.random.Generator
    ) -> Floats:
        """One sample's, for the ages in its mask: each given the younger ones."""
        return np.full(int(np.sum(self.mask[row])), np.nan)

    def effective_size(self, prediction: Prediction) -> Float[Array, "row 1"]:
        """The size of a multinomial sample with the same variance."""
        return self.weighted_size

    @property
    def weighted_size(self) -> Float[Array, "row 1"]:
        return self.sample_size * self.precision

    @property
    def bins(self) -> Float[Array, "row 1"]:
        return self.mask.sum(axis=1, keepdims=True).clip(1.0)

    @property
    def needs_the_gear(self) -> bool:
        return self.binning is not None

    def emptied(self, is_held: Array) -> Self:
        return replace(
            super().emptied(is_held),
            sample_size=self.sample_size * is_held,
            constant=self.constant * is_held[:, 0],
        )

    def _with_constant(self, values: Array) -> Array:
        if self.add is None:
            return values
        values = jnp.where(self.mask > 0, values, 0.0)
        shares = values / (values.sum(axis=1, keepdims=True) + TINY)
        return with_constant(shares, self.mask, self.add)

    def _without_constant(self, shares: Array) -> Array:
        if self.add is None:
            return shares
        plain = self.mask * (shares * (1 + self.add * self.bins) - self.add)
        return plain * (plain > 1e-15)

    def _counted(self, view: View) -> Float[Array, "row bin"]:
        assert self.binning is not None
        fish = self.binning.counted(view.encounter, self.part, self.kind, self.rows)
        return fish / (fish.sum(axis=1, keepdims=True) + TINY) if self.pools_shares else fish

    def _fish(self, view: View) -> Float[Array, "row bin"]:
        if self.binning is not None:
            fish = self.pooled(view, self._counted)
            return fish if self.folding is None else self.folding.apply(fish)
        fish = self.rows.for_each(view.numbers)
        if self.ageing_error is not None:
            fish = self.ageing_error.apply(fish[:, None])[:, 0]
        return fish if self.lumping is None else self.lumping.apply(fish)

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        numbers = self._fish(view)
        if self.add is not None:
            numbers = self._with_constant(numbers + TINY)
        if self.pooling is not None:
            numbers = self.pooling.apply(numbers)
        spread = None if self.parameter is None else scalars[self.parameter]
        return Prediction(jnp.where(self.mask > 0, numbers + TINY, 1.0), spread)

    def proportions(self, prediction: Prediction) -> Float[Array, "row age"]:
        """Expected proportions, with a half as filler where the mask is 0. NumPy stays NumPy."""
        total = (self.mask * prediction.centre).sum(axis=1, keepdims=True)
        return self.mask * prediction.centre / (total + (total == 0)) + (1 - self.mask) / 2

    def terms(self, prediction: Prediction) -> Array:
        return self.weight * (self.by_sample(prediction) + self.constant)[:, None]

    def expected(self, prediction: Prediction) -> Array:
        return self._without_constant(self.mask * self.proportions(prediction))

    def draw_rows(self, prediction: Prediction, key: Array) -> Array:
        if self.add is not None:  # real fish have no constant added to them
            prediction = prediction._replace(
                centre=self._without_constant(prediction.centre) + TINY
            )
        return self.draw_shares(prediction, key)

    def values(self) -> Array:
        return self._without_constant(self.observed)

    def with_values(self, values: Array) -> Self:
        return super().with_values(self._with_constant(values))

    def distance(self, prediction: Prediction, values: Array) -> Array:
        """Freeman and Tukey's, which small expected counts do not dominate."""
        gaps = jnp.sqrt(self._with_constant(values)) - jnp.sqrt(self.proportions(prediction))
        return jnp.sum(self.mask * jnp.maximum(self.sample_size, 1) * gaps**2)

    def _standardised(self, prediction: Prediction) -> Cells:
        observed, expected = np.asarray(self.observed), np.asarray(self.proportions(prediction))
        size = np.asarray(self.effective_size(prediction))
        residual = (observed - expected) * np.sqrt(size / (expected * (1 - expected) + 1e-300))
        return Cells(observed, expected, residual, sample_size=size)

    def cells(self, prediction: Prediction, random: np.random.Generator | None) -> Cells:
        cells, mask = self._standardised(prediction), np.asarray(self.mask) > 0
        if random is None:
            return cells
        quantiles = np.full(mask.shape, np.nan)
        for row in np.flatnonzero(mask.sum(axis=1) > 1).tolist():
            quantiles[row, mask[row]] = self.quantile_residuals(cells, prediction, row, random)
        return cells._replace(quantile_residual=quantiles)

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        def relative(shares: Array) -> Array:
            """More fish in one bin leave smaller shares for the others."""
            return slope - (slope * shares).sum(axis=-1, keepdims=True)

        plain, scale = self.values(), 1.0 if self.add is None else 1 + self.add * self.bins
        pull = relative(self.observed) * (self.observed - self.proportions(prediction))
        return relative(plain) * plain / scale, pull


def likelihood_named(name: str) -> type[Composition]:
    module = import_module(f"jaxassess.model.data.likelihoods.{name.replace('-', '_')}")
    return getattr(module, name.title().replace("-", ""))
