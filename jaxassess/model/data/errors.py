"""Lognormal errors that are correlated across ages."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxassess.linear_algebra import triangular
from jaxassess.model.parameters import by_age
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.time.process import Scalars
from jaxassess.population.pytree import pytree, static


@pytree
class Correlation:
    """A year with gaps takes the correlations among the ages that it has."""

    patterns: Float[Array, "pattern age"]  # 1 where there is a value
    pattern_of_year: Int[Array, " year"]
    steps: Names | None = static(default=None)  # between each age and the next
    unstructured: Names | None = static(default=None)  # a whole matrix, row by row

    def matrix(self, scalars: Scalars) -> Float[Array, "age age"]:
        if self.steps is not None:
            return by_age.stepwise_correlation(by_age.values(scalars, self.steps, 0.0))
        assert self.unstructured is not None
        ages = self.patterns.shape[1]
        below = by_age.values(scalars, self.unstructured, 0.0).reshape(ages, ages)
        return by_age.unstructured_correlation(below)

    def whitening(self, scalars: Scalars) -> Float[Array, "year age age"]:
        both = self.patterns[:, :, None] * self.patterns[:, None, :]
        kept = jnp.where(both > 0, self.matrix(scalars), np.eye(both.shape[1]))
        return jax.vmap(triangular.whitening)(kept)[self.pattern_of_year]
