"""The Dirichlet-multinomial with concentration θ n: the effective size is (1 + θ n) / (1 + θ)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model.data import counts
from jaxassess.model.data.base import Cells, Prediction, spread_of
from jaxassess.model.data.compositions import Composition, Prepared
from jaxassess.model.data.log_gamma import log_gamma
from jaxassess.model.data.settings import Ages
from jaxassess.population.pytree import pytree
from jaxassess.tables.table import Floats


@pytree
class DirichletMultinomial(Composition):
    @staticmethod
    def prepare(ages: Ages, shares: Floats, sizes: Floats, whole: Floats) -> Prepared:
        return counts.with_multinomial_constant(shares, sizes)

    def by_sample(self, prediction: Prediction) -> Array:
        size = jnp.where(self.sample_size > 0, self.sample_size, 1.0)
        total = spread_of(prediction) * size
        each = total * self.proportions(prediction)
        by_age = self.mask * (log_gamma(each) - log_gamma(size * self.observed + each))
        whole = (self.sample_size > 0) * (log_gamma(size + total) - log_gamma(total))
        return jnp.sum(by_age, axis=1) + whole[:, 0]

    def draw_shares(self, prediction: Prediction, key: Array) -> Array:
        first, second = jax.random.split(key)
        total = spread_of(prediction) * jnp.maximum(self.weighted_size, 1e-3)
        gammas = jax.random.loggamma(first, total * self.proportions(prediction))
        chances = jax.nn.softmax(jnp.where(self.mask > 0, gammas, -1e300), axis=1)
        return counts.draw_counts(self, chances, second)

    def effective_size(self, prediction: Prediction) -> Array:
        return (1 + spread_of(prediction) * self.weighted_size) / (1 + spread_of(prediction))

    def quantile_residuals(
        self, cells: Cells, prediction: Prediction, row: int, random: np.random.Generator
    ) -> Floats:
        from scipy import stats

        kept, size = np.asarray(self.mask[row]) > 0, float(self.weighted_size[row, 0])
        total = float(spread_of(prediction)) * size

        def beta_binomial(left: Floats, own: Floats, older: Floats) -> tuple[Any, tuple[Any, ...]]:
            return stats.betabinom, (left.astype(int), total * own, total * older)

        return counts.count_quantiles(
            cells.observed[row, kept], cells.predicted[row, kept], size, beta_binomial, random
        )
