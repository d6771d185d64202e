"""The multinomial: -Σ n o ln p, with its constant."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model.data import counts
from jaxassess.model.data.base import Cells, Prediction
from jaxassess.model.data.compositions import Composition, Prepared
from jaxassess.model.data.settings import Ages
from jaxassess.population.pytree import pytree
from jaxassess.tables.table import Floats


@pytree
class Multinomial(Composition):
    takes_francis_weight: ClassVar[bool] = True

    @staticmethod
    def prepare(ages: Ages, shares: Floats, sizes: Floats, whole: Floats) -> Prepared:
        return counts.with_multinomial_constant(shares, sizes)

    def by_sample(self, prediction: Prediction) -> Array:
        seen = self.sample_size * self.mask * self.observed
        return -jnp.sum(seen * jnp.log(self.proportions(prediction)), axis=1)

    def draw_shares(self, prediction: Prediction, key: Array) -> Array:
        return counts.draw_counts(self, self.proportions(prediction), key)

    def quantile_residuals(
        self, cells: Cells, prediction: Prediction, row: int, random: np.random.Generator
    ) -> Floats:
        from scipy import stats

        def binomial(left: Floats, own: Floats, older: Floats) -> tuple[Any, tuple[Floats, ...]]:
            return stats.binom, (left, own / (own + older))

        kept, size = np.asarray(self.mask[row]) > 0, float(self.weighted_size[row, 0])
        return counts.count_quantiles(
            cells.observed[row, kept], cells.predicted[row, kept], size, binomial, random
        )
