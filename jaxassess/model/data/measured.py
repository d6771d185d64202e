"""Measurements: discards, mean sizes, mean size at age, and the catch before the first year."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm, t
from jaxtyping import Array, Float

from jaxassess.model.data.base import (
    Cells,
    DataSet,
    Prediction,
    View,
    exp,
    from_student,
    softened_gap,
    spread_of,
)
from jaxassess.model.data.binning import Binning
from jaxassess.model.data.sampled import Sampled
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static

_LEAST_SD = 1e-6


@pytree
class Measured(Sampled):
    """Normal or Student's t, about the value or about its logarithm."""

    row_fields: ClassVar[tuple[str, ...]] = (*DataSet.row_fields, "certainty", "binning")

    certainty: Float[Array, "row column"]  # the sd; for size at age, the count of fish
    freedom: Array | None = None
    add: Array | None = None  # as for `softened_gap`
    binning: Binning | None = None  # for size at age
    is_log: bool = static(default=False)
    units: str | None = static(default=None)  # of discards
    weighed: bool = static(default=True)

    @property
    def needs_the_gear(self) -> bool:
        return True

    def _size_at_age(self, view: View) -> Float[Array, "row 2 column"]:
        """The mean and the variance of the lengths in each bin."""
        assert self.binning is not None
        count, total, squares = (
            self.binning.in_bins(
                self.rows.for_each(view.encounter.ages(self.part, power)),
                view.encounter.gear,
                self.rows,
            )
            for power in range(3)
        )
        mean = total / (count + TINY)
        variance = jnp.maximum(squares / (count + TINY) - mean**2, _LEAST_SD**2)
        return jnp.stack([mean, variance], axis=1)

    def _expected(self, view: View) -> Float[Array, "#year 1"]:
        met = view.encounter
        if self.kind == "equilibrium_catch":
            assert met.equilibrium_catch is not None
            return met.equilibrium_catch
        if self.kind == "amount":
            assert met.f is not None
            f, met = met.f, met if met.caught is None else met._replace(fish=met.caught)
            amount = met.total(self.part, self.weighed)
            whole = met.total("all", self.weighed) + TINY
            return amount / whole if self.units == "fraction" else amount * f
        count = met.total(self.part, False) + TINY
        if self.kind == "mean_weight":
            return met.total(self.part, True) / count
        return met.ages(self.part, power=1).sum(axis=(1, 2))[:, None] / count

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        if self.kind == "size_at_age":
            mean, variance = jnp.unstack(self.pooled(view, self._size_at_age), axis=1)
            of_the_mean = jnp.where(self.mask > 0, variance / self.certainty, 1.0)
            return Prediction(mean, jnp.sqrt(of_the_mean))
        value = jnp.broadcast_to(self.pooled(view, self._expected), self.mask.shape)
        return Prediction(jnp.log(value + TINY) if self.is_log else value, self.certainty)

    def _negative_log_density(self, prediction: Prediction, values: Array) -> Array:
        sd = spread_of(prediction)
        gaps = (
            softened_gap(values, jnp.where(self.mask > 0, prediction.centre, values), self.add) / sd
        )
        density = norm.logpdf(gaps) if self.freedom is None else t.logpdf(gaps, self.freedom)
        return self.mask * (jnp.log(sd) - density)

    def terms(self, prediction: Prediction) -> Array:
        return self.weight * self._negative_log_density(prediction, self.observed)

    def _natural(self, values: Array) -> Array:
        return exp(values) if self.is_log else values

    def _working(self, values: Array) -> Array:
        return jnp.log(jnp.where(self.mask > 0, values, 1.0)) if self.is_log else values

    def expected(self, prediction: Prediction) -> Array:
        return self._natural(prediction.centre)

    def draw_rows(self, prediction: Prediction, key: Array) -> Array:
        if self.freedom is None:
            noise = jax.random.normal(key, self.mask.shape)
        else:
            noise = jax.random.t(key, self.freedom, self.mask.shape)
        return self._natural(
            prediction.centre + spread_of(prediction) / self.precision**0.5 * noise
        )

    def values(self) -> Array:
        return self._natural(self.observed)

    def with_values(self, values: Array) -> Self:
        return super().with_values(self._working(values))

    def distance(self, prediction: Prediction, values: Array) -> Array:
        return jnp.sum(self._negative_log_density(prediction, self._working(values)))

    def cells(self, prediction: Prediction, random: np.random.Generator | None) -> Cells:
        sd = np.asarray(spread_of(prediction) / self.precision**0.5)
        residual = np.asarray(self.observed - prediction.centre) / sd
        observed, expected = np.asarray(self.values()), np.asarray(self.expected(prediction))
        cells = Cells(observed, expected, residual, sd=sd)
        if random is None or self.freedom is None:
            return cells
        return cells._replace(quantile_residual=from_student(residual, self.freedom))

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        per_log = slope if self.is_log else slope * self.observed
        return per_log, slope * (self.observed - prediction.centre)
