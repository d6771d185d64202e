"""Observed proportions, such as of mature fish, with a beta distribution."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxassess.model.data.base import Cells, DataSet, Prediction, View, spread_of
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import pytree, static

_SQUEEZE = 1e-6  # as in SAM


def off_the_ends(shares: Any) -> Any:
    """A beta distribution has no room for 0 or 1."""
    return (1 - _SQUEEZE) * (shares - 0.5) + 0.5


@pytree
class Shares(DataSet):
    """`observed` has been moved off the ends. The spread is the sum of the beta's two shapes."""

    concentration: str = static()

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        return Prediction(view.amount, scalars[self.concentration])

    def _shapes(self, prediction: Prediction, factor: Array | float = 1.0) -> tuple[Array, Array]:
        mean, total = jnp.where(self.mask > 0, prediction.centre, 0.5), spread_of(prediction)
        return mean * total * factor, (1 - mean) * total * factor

    def _negative_log_density(self, prediction: Prediction, shares: Array) -> Array:
        a, b = self._shapes(prediction)
        kernel = (a - 1) * jnp.log(shares) + (b - 1) * jnp.log1p(-shares)
        return self.mask * (gammaln(a) + gammaln(b) - gammaln(spread_of(prediction)) - kernel)

    def pointwise(self, prediction: Prediction) -> Array:
        return self.weight * self._negative_log_density(prediction, self.observed)

    def expected(self, prediction: Prediction) -> Array:
        return prediction.centre

    def draw(self, prediction: Prediction, key: Array) -> Array:
        return jax.random.beta(key, *self._shapes(prediction, self.precision))

    def values(self) -> Array:
        return ((self.observed - 0.5) / (1 - _SQUEEZE) + 0.5).clip(0, 1)

    def with_values(self, values: Array) -> Self:
        return super().with_values(off_the_ends(values))

    def distance(self, prediction: Prediction, values: Array) -> Array:
        shares = off_the_ends(jnp.where(self.mask > 0, values, 0.5))
        return jnp.sum(self._negative_log_density(prediction, shares))

    def cells(self, prediction: Prediction, random: np.random.Generator | None) -> Cells:
        from scipy import stats

        law = stats.beta(*map(np.asarray, self._shapes(prediction, self.precision)))
        values, mean, sd = np.asarray(self.values()), np.asarray(prediction.centre), law.std()
        cells = Cells(values, mean, (values - mean) / sd, sd=sd)
        if random is None:
            return cells
        # A value at an end stands for all that lie beyond where it was moved to.
        below = law.cdf(self.observed)
        low = np.where(values < _SQUEEZE, 0.0, below)
        high = np.where(values > 1 - _SQUEEZE, 1.0, below)
        return cells._replace(quantile_residual=stats.norm.ppf(random.uniform(low, high)))

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        return slope * self.observed, slope * (self.observed - prediction.centre)
