"""Age compositions: from fish at age to the bins that were counted, and what likelihoods share.

Each likelihood is a subclass in `likelihoods/`, in the module that has its name.
"""

from importlib import import_module
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.data.base import Cells, DataSet, Lumping, Prediction, View
from jaxassess.model.data.settings import Ages
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static
from jaxassess.tables.table import Floats


@pytree
class Pooling:
    """Ages with too few fish join the next older age that is kept; trailing ages join the last."""

    passes_on: Float[Array, "year age"]
    trailing: Float[Array, "year age"]
    last: Float[Array, "year age"]

    def apply(self, numbers: Float[Array, "year age"]) -> Float[Array, "year age"]:
        def gather(carried: Array, column: tuple[Array, Array]) -> tuple[Array, Array]:
            total = carried + column[0]
            return total * column[1], total

        pooled = jax.lax.scan(gather, jnp.zeros(len(numbers)), (numbers.T, self.passes_on.T))[1].T
        return pooled + self.last * jnp.sum(numbers * self.trailing, axis=1, keepdims=True)


class Prepared(NamedTuple):
    """[year, age] data as a likelihood wants them."""

    observed: Floats
    mask: np.ndarray
    pooling: Pooling | None = None
    constant: Floats | float = 0.0  # [year]: the part of the density that is of the data alone


@pytree
class Composition(DataSet):
    """A likelihood gives `by_year` and `draw`, and overrides what else it does differently."""

    is_composition: ClassVar[bool] = True
    yearly_fields: ClassVar[tuple[str, ...]] = (
        *DataSet.yearly_fields,
        *("sample_size", "constant", "ageing_error", "pooling"),
    )
    takes_francis_weight: ClassVar[bool] = False
    # The setting that is at its conditional estimate unless it is given.
    conditional_setting: ClassVar[str | None] = None

    sample_size: Float[Array, "year 1"]
    constant: Float[Array, " year"]
    ageing_error: Float[Array, "#year true read"] | None = None
    lumping: Lumping | None = None
    pooling: Pooling | None = None
    parameter: str | None = static(default=None)  # the name of the likelihood's own scalar

    @staticmethod
    def prepare(ages: Ages, shares: Floats, sizes: Floats, whole: Floats) -> Prepared:
        """`shares` are NaN where missing. A peel has fewer of them than the `whole` table."""
        return Prepared(np.nan_to_num(shares), ~np.isnan(shares))

    def by_year(self, prediction: Prediction) -> Float[Array, " year"]:
        """The negative log density, without `constant` or the weight; 0 with no sample."""
        raise NotImplementedError

    def quantile_residuals(
        self, cells: Cells, prediction: Prediction, row: int, random: np.random.Generator
    ) -> Floats:
        """One year's, for the ages in its mask: each given the younger ones."""
        return np.full(int(np.sum(self.mask[row])), np.nan)

    def effective_size(self, prediction: Prediction) -> Float[Array, "year 1"]:
        """That of a multinomial sample with the same variance."""
        return self.weighted_size

    @property
    def weighted_size(self) -> Float[Array, "year 1"]:
        return self.sample_size * self.precision

    @property
    def bins(self) -> Float[Array, "year 1"]:
        return self.mask.sum(axis=1, keepdims=True).clip(1.0)

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        numbers = view.numbers
        if self.ageing_error is not None:
            numbers = jnp.matmul(numbers[:, None, :], self.ageing_error)[:, 0]
        if self.lumping is not None:
            numbers = self.lumping.apply(numbers)
        if self.pooling is not None:
            numbers = self.pooling.apply(numbers)
        spread = None if self.parameter is None else scalars[self.parameter]
        return Prediction(jnp.where(self.mask > 0, numbers + TINY, 1.0), spread)

    def proportions(self, prediction: Prediction) -> Float[Array, "year age"]:
        """Expected proportions, with a half as filler where the mask is 0. NumPy stays NumPy."""
        total = (self.mask * prediction.centre).sum(axis=1, keepdims=True)
        return self.mask * prediction.centre / (total + (total == 0)) + (1 - self.mask) / 2

    def pointwise(self, prediction: Prediction) -> Array:
        return self.weight * (self.by_year(prediction) + self.constant)[:, None]

    def expected(self, prediction: Prediction) -> Array:
        return self.mask * self.proportions(prediction)

    def distance(self, prediction: Prediction, values: Array) -> Array:
        """Freeman and Tukey's, which small expected counts do not dominate."""
        gaps = jnp.sqrt(values) - jnp.sqrt(self.proportions(prediction))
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
        # More fish of one age leave smaller shares for the others.
        slope = slope - (slope * self.observed).sum(axis=-1, keepdims=True)
        return slope * self.observed, slope * (self.observed - self.proportions(prediction))


def likelihood_named(name: str) -> type[Composition]:
    module = import_module(f"jaxassess.model.data.likelihoods.{name.replace('-', '_')}")
    return getattr(module, name.title().replace("-", ""))
