"""Lognormal errors that are correlated across ages, and factors for some years and ages."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxassess.linear_algebra import triangular
from jaxassess.model.parameters import by_age
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.time.process import Scalars
from jaxassess.population.pytree import pytree, row_of, static


@pytree
class Factors:
    years: Float[Array, "year factor"]  # 1 where each acts
    names: Names = static()  # [factor, column], flattened

    def taken(self, rows: Array) -> Self:
        return replace(self, years=self.years[rows])

    def logs(self, scalars: Scalars) -> Float[Array, "year column"]:
        logs = jnp.log(by_age.values(scalars, self.names))
        return self.years @ logs.reshape(self.years.shape[1], -1)


@pytree
class Correlation:
    """A year with gaps takes the correlations among the ages that it has."""

    patterns: Float[Array, "pattern age"]  # 1 where there is a value
    pattern_of_year: Int[Array, " year"]
    steps: Names | None = static(default=None)  # between each age and the next
    unstructured: Names | None = static(default=None)  # a whole matrix, row by row
    known: Float[Array, "year age age"] | None = None  # a year's own whitening; else zero

    def taken(self, rows: Array) -> Self:
        return replace(
            self, pattern_of_year=self.pattern_of_year[rows], known=row_of(self.known, rows)
        )

    def matrix(self, scalars: Scalars) -> Float[Array, "age age"]:
        if self.steps is not None:
            return by_age.stepwise_correlation(by_age.values(scalars, self.steps, 0.0))
        ages = self.patterns.shape[1]
        if self.unstructured is None:
            return jnp.eye(ages)
        below = by_age.values(scalars, self.unstructured, 0.0).reshape(ages, ages)
        return by_age.unstructured_correlation(below)

    def whitening(self, scalars: Scalars) -> Float[Array, "year age age"]:
        both = self.patterns[:, :, None] * self.patterns[:, None, :]
        kept = jnp.where(both > 0, self.matrix(scalars), np.eye(both.shape[1]))
        found = jax.vmap(triangular.whitening)(kept)[self.pattern_of_year]
        if self.known is None:
            return found
        return jnp.where(self.known[:, :1, :1] > 0, self.known, found)
