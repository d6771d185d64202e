"""The robust normal: Σ ½ ln ξ - ln(exp(-n (o - p)² / 2ξ) + 0.01), ξ = p (1 - p) + 0.1 / bins."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxassess.model.data.base import Prediction
from jaxassess.model.data.compositions import Composition, Prepared
from jaxassess.model.data.likelihoods.multinomial import Multinomial
from jaxassess.model.data.settings import Ages
from jaxassess.population.pytree import pytree
from jaxassess.tables.table import Floats


@pytree
class RobustNormal(Multinomial):
    """It is no distribution. It stands in for the multinomial, whose draws and residuals it has."""

    takes_francis_weight: ClassVar[bool] = False

    @staticmethod
    def prepare(ages: Ages, shares: Floats, sizes: Floats, whole: Floats) -> Prepared:
        return Composition.prepare(ages, shares, sizes, whole)

    def by_sample(self, prediction: Prediction) -> Array:
        expected = self.proportions(prediction)
        spread = expected * (1 - expected) + 0.1 / self.bins
        kernel = jnp.exp(-self.sample_size * (self.observed - expected) ** 2 / (2 * spread))
        return jnp.sum(self.mask * (0.5 * jnp.log(spread) - jnp.log(kernel + 0.01)), axis=1)
