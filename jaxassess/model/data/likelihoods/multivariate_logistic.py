"""The multivariate logistic: normal in η = ln(o / p), centred within each year.

With D = Σ (bins - 1) and the variance at its conditional estimate, it is (D / 2) ln(Σ η² / D) and
a constant. `observed` holds the logarithms of the proportions.
"""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.data.base import Cells, Conditional, Prediction, View, exp, spread_of
from jaxassess.model.data.compositions import Composition, Pooling, Prepared
from jaxassess.model.data.settings import Ages
from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import leaf, pytree
from jaxassess.tables.table import Floats

_LEAST_VARIANCE = 1e-10  # a perfect fit would otherwise have no finite optimum


def _pool(shares: Floats, mask: np.ndarray, threshold: float) -> tuple[Floats, np.ndarray, Pooling]:
    kept = mask & ((shares > threshold) | (shares == shares.max(axis=1, keepdims=True)))
    kept_from_here = np.cumsum(kept[:, ::-1], axis=1)[:, ::-1]
    passes_on, trailing = mask & ~kept & (kept_from_here > 0), mask & (kept_from_here == 0)
    last = kept & (kept_from_here == 1)
    pooled = shares + last * np.sum(shares * trailing, axis=1, keepdims=True)
    for age in range(1, shares.shape[1]):
        pooled[:, age] += passes_on[:, age - 1] * pooled[:, age - 1]
    pooling = Pooling(passes_on=leaf(passes_on), trailing=leaf(trailing), last=leaf(last))
    return pooled * kept, kept, pooling


@pytree
class MultivariateLogistic(Composition):
    conditional_setting: ClassVar[str | None] = "sd"

    @staticmethod
    def prepare(ages: Ages, shares: Floats, sizes: Floats, whole: Floats) -> Prepared:
        mask, shares, pooling = ~np.isnan(shares), np.nan_to_num(shares), None
        if ages.floor is not None:
            shares = np.maximum(shares, ages.floor)
        elif np.any(whole <= ages.pool_below):  # so that a peel keeps the structure
            shares, mask, pooling = _pool(shares, mask, ages.pool_below)
        return Prepared(np.log(np.where(mask, shares, 1.0)), mask, pooling)

    def _gaps(self, log_amount: Array) -> Float[Array, "row age"]:
        gap = self.mask * (self.observed - log_amount)
        return gap - self.mask * (gap.sum(axis=1, keepdims=True) / self.bins)

    def _best_sd(self, prediction: Prediction) -> Array:
        squares = jnp.sum(self._gaps(jnp.log(prediction.centre)) ** 2)
        return jnp.sqrt(squares / jnp.maximum(jnp.sum(self.bins - 1), 1.0) + _LEAST_VARIANCE)

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        prediction = super().predict(view, scalars, deviations)
        if self.parameter is not None:
            return prediction
        return prediction._replace(spread=self._best_sd(prediction))

    def by_sample(self, prediction: Prediction) -> Array:
        squares = jnp.sum(
            (self._gaps(jnp.log(prediction.centre)) / spread_of(prediction)) ** 2, axis=1
        )
        return 0.5 * squares + (self.bins[:, 0] - 1) * (
            jnp.log(spread_of(prediction)) + HALF_LOG_2PI
        )

    def negative_log_likelihood(self, prediction: Prediction) -> Array:
        if self.parameter is not None:
            return super().negative_log_likelihood(prediction)
        freedom = jnp.sum(self.bins - 1)
        return self.weight * freedom * (jnp.log(spread_of(prediction)) + 0.5 + HALF_LOG_2PI)

    def draw_shares(self, prediction: Prediction, key: Array) -> Array:
        noise = (
            spread_of(prediction) / self.precision**0.5 * jax.random.normal(key, self.mask.shape)
        )
        logs = jnp.where(self.mask > 0, jnp.log(prediction.centre) + noise, -1e300)
        return self.mask * jax.nn.softmax(logs, axis=1)

    def values(self) -> Array:
        return self.mask * exp(self.observed)

    def with_values(self, values: Array) -> Self:
        return super().with_values(jnp.log(jnp.where(self.mask > 0, values, 1.0)))

    def _standardised(self, prediction: Prediction) -> Cells:
        gaps = np.asarray(self._gaps(leaf(np.log(prediction.centre))))
        residual = gaps * np.sqrt(self.precision) / np.asarray(prediction.spread)
        return Cells(np.exp(self.observed), np.asarray(self.proportions(prediction)), residual)

    def quantile_residuals(
        self, cells: Cells, prediction: Prediction, row: int, random: np.random.Generator
    ) -> Floats:
        """Each age's standardised log ratio against the mean of the younger ones'."""
        gaps = cells.residual[row, np.asarray(self.mask[row]) > 0]
        before = np.arange(1, len(gaps))
        steps = (gaps[1:] - np.cumsum(gaps)[:-1] / before) * np.sqrt(before / (before + 1))
        return np.append(np.nan, steps)

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        return slope, slope * self._gaps(leaf(np.log(prediction.centre)))

    def conditional(self, prediction: Prediction) -> Conditional | None:
        """Its sd is reported as if known, given the stock."""
        if not self.conditional_names:
            return None
        return Conditional(jnp.log(self._best_sd(prediction)).reshape(1, 1), jnp.zeros((1, 1)))

    def with_conditional_of(self, prediction: Prediction, source: Prediction) -> Prediction:
        return prediction._replace(spread=source.spread)

    def reported(self, scalars: Scalars, prediction: Prediction) -> dict[str, Array]:
        return {f"{self.name}.sd": spread_of(prediction)} if self.parameter is None else {}
