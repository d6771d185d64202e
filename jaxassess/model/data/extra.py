"""An extra data set: a user's `function(year, **parameters)` gives each year's distribution."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxassess.model.data import distributions
from jaxassess.model.data.base import Cells, DataSet, Prediction, StockYear, View, spread_of
from jaxassess.model.own.tracing import Traced, require_finite, require_shape
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import leaf, pytree, row_of, static

Given = dict[str, dict[str, Array]]  # the fields of a `StockYear`, and the user's parameters


def _law(function: Any, like: Array, given: Given) -> Any:
    law = distributions.checked(function(StockYear(**given["year"]), **given["parameters"]))
    by_age = like.shape != (1,)
    what = "a distribution for each age" if by_age else "the distribution of one number"
    require_shape(law.batch_shape + law.event_shape, like.shape if by_age else (), what)
    require_shape(law.event_shape, (), "values that are independent, and so events")
    return law


def log_density(function: Any, observed: Array, given: Given) -> Array:
    return _law(function, observed, given).log_prob(observed)


def draw(function: Any, key: Array, like: Array, given: Given) -> Array:
    return distributions.sample(_law(function, like, given), key).reshape(like.shape)


def moments(function: Any, like: Array, given: Given) -> Array:
    mean, variance = distributions.moments(_law(function, like, given))
    return jnp.stack([jnp.broadcast_to(each, like.shape) for each in (mean, jnp.sqrt(variance))])


@pytree
class Extra(DataSet):
    """`observed` holds a real value in every cell, so that no filler upsets the user's code."""

    runs_own_code: ClassVar[bool] = True

    rows: Int[Array, " year"]  # each year's own, or else that of a year with data
    arguments: tuple[tuple[str, str], ...] = static()
    own_log_density: Traced = static()
    own_draw: Traced = static()
    own_moments: Traced = static()

    def taken(self, rows: Array) -> Self:
        return replace(super().taken(rows), rows=leaf(np.arange(len(rows)), int))

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        assert view.years is not None
        named = {
            keyword: jnp.full(len(self.rows), scalars[name]) for keyword, name in self.arguments
        }
        given = {"year": row_of(view.years, self.rows)._asdict(), "parameters": named}
        found = jax.vmap(self.own_moments)(self.observed, given)
        return Prediction(found[:, 0], found[:, 1], arguments=given)

    def _log_density(self, prediction: Prediction, values: Array) -> Array:
        values = jnp.where(self.mask > 0, values, self.observed)
        each = jax.vmap(self.own_log_density)(values, prediction.arguments)
        return jnp.where(self.mask > 0, each, 0.0)

    def pointwise(self, prediction: Prediction) -> Array:
        return -self.weight * self._log_density(prediction, self.observed)

    def check(self, prediction: Prediction) -> None:
        where = "for these data at the start values"
        require_finite(self.own_log_density, where, self.observed, prediction.arguments, mapped=2)

    def expected(self, prediction: Prediction) -> Array:
        return prediction.centre

    def draw(self, prediction: Prediction, key: Array) -> Array:
        keys = distributions.key_rows(key, len(self.rows))
        return jax.vmap(self.own_draw)(keys, self.observed, prediction.arguments)

    def distance(self, prediction: Prediction, values: Array) -> Array:
        return -jnp.sum(self._log_density(prediction, values))

    def cells(self, prediction: Prediction, random: np.random.Generator | None) -> Cells:
        observed, mean, sd = map(
            np.asarray, (self.observed, prediction.centre, spread_of(prediction))
        )
        cells = Cells(observed, mean, (observed - mean) / np.where(sd > 0, sd, np.nan), sd=sd)
        if random is None:
            return cells
        found = distributions.quantile_residuals(
            lambda key: self.draw(prediction, key), observed, random
        )
        return cells._replace(quantile_residual=found)

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        return slope * self.observed, slope * (self.observed - prediction.centre)
