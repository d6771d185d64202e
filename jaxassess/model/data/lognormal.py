"""Lognormal observations: catch that is observed with error, and survey indices."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.data.base import (
    Cells,
    Conditional,
    DataSet,
    Lumping,
    Prediction,
    View,
    exp,
    spread_of,
)
from jaxassess.model.priors import HALF_LOG_2PI
from jaxassess.model.processes import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static


@pytree
class Lognormal(DataSet):
    """`observed` holds logarithms. The density is theirs, so that it does not depend on units."""

    table_sd: Float[Array, "year column"] | None  # 0 where the table gives none
    # These three are the names of scalars.
    sd: str | None = static(default=None)
    inverse_variance: str | None = static(default=None)
    extra_sd: str | None = static(default=None)

    def _spread(self, scalars: Scalars) -> Array:
        sd = jnp.ones(()) if self.sd is None else scalars[self.sd]
        if self.inverse_variance is not None:
            sd = jax.lax.rsqrt(scalars[self.inverse_variance])
        if self.table_sd is not None:
            sd = jnp.where(self.table_sd > 0, self.table_sd, sd)
        return sd if self.extra_sd is None else jnp.sqrt(sd**2 + scalars[self.extra_sd] ** 2)

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        return Prediction(jnp.log(view.amount + TINY), self._spread(scalars))

    def _weighted_sd(self, prediction: Prediction) -> Array:
        return spread_of(prediction) / self.precision**0.5

    def pointwise(self, prediction: Prediction) -> Array:
        sd = spread_of(prediction)
        each = 0.5 * ((self.observed - prediction.centre) / sd) ** 2 + jnp.log(sd) + HALF_LOG_2PI
        return self.weight * self.mask * each

    def expected(self, prediction: Prediction) -> Array:
        return jnp.exp(prediction.centre)

    def draw(self, prediction: Prediction, key: Array) -> Array:
        noise = jax.random.normal(key, self.mask.shape)
        return jnp.exp(prediction.centre + self._weighted_sd(prediction) * noise)

    def values(self) -> Array:
        return exp(self.observed)

    def with_values(self, values: Array) -> Self:
        return super().with_values(jnp.log(jnp.where(self.mask > 0, values, 1.0)))

    def distance(self, prediction: Prediction, values: Array) -> Array:
        residual = (jnp.log(values) - prediction.centre) / self._weighted_sd(prediction)
        return jnp.sum(jnp.where(self.mask > 0, residual**2, 0.0))

    def cells(self, prediction: Prediction, random: np.random.Generator | None) -> Cells:
        sd = np.asarray(self._weighted_sd(prediction))
        residual = np.asarray(self.observed - prediction.centre) / sd
        return Cells(np.exp(self.observed), np.exp(prediction.centre), residual, sd=sd)

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        return slope, slope * (self.observed - prediction.centre)

    def reported(self, scalars: Scalars, prediction: Prediction) -> dict[str, Array]:
        if self.inverse_variance is None:
            return {}
        return {f"{self.observer}.sd": scalars[self.inverse_variance] ** -0.5}


@pytree
class Index(Lognormal):
    periods: Float[Array, "period year 1"]
    ages: Float[Array, " age"] | None  # those summed; None for an index at age
    lumping: Lumping | None = None
    # [period][column]: the names of scalars, or None for q at its conditional estimate.
    catchability: tuple[tuple[str | None, ...], ...] | None = static(default=None)
    catchability_by_age: bool = static(default=False)
    process: str | None = static(default=None)

    def _by_year(self, log_q: Float[Array, "period column"]) -> Float[Array, "year column"]:
        return jnp.sum(self.periods * log_q[:, None], axis=0)

    def _best_catchability(self, log_expected: Array, sd: Array) -> tuple[Array, Array]:
        """The mean residual of each period, weighted by precision; and the total of the weights."""
        weights = self.periods * self.mask / sd**2
        axes = (1,) if self.catchability_by_age else (1, 2)
        gaps = jnp.sum(weights * (self.observed - log_expected), axes, keepdims=True)[:, 0]
        total = jnp.sum(weights, axes, keepdims=True)[:, 0]
        total = jnp.where(total > 0, total, 1.0)
        return gaps / total, total

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        available = view.amount
        if self.ages is not None:
            available = jnp.sum(available * self.ages, axis=1, keepdims=True)
        elif self.lumping is not None:
            available = self.lumping.apply(available)
        log_available, sd = jnp.log(available + TINY), self._spread(scalars)
        for name in (self.process, f"{self.observer}.catchability_covariates"):
            if name is not None and name in deviations:
                log_available = log_available + deviations[name]
        if self.catchability is None:
            log_q = self._best_catchability(log_available, sd)[0]
        else:
            rows = [[scalars[name] if name else 1.0 for name in row] for row in self.catchability]
            log_q = jnp.log(jnp.array(rows))
        return Prediction(log_available + self._by_year(log_q), sd, log_q)

    def conditional(self, prediction: Prediction) -> Conditional | None:
        if not self.conditional_names or prediction.log_catchability is None:
            return None
        gap, total = self._best_catchability(prediction.centre, spread_of(prediction))
        log_sd = jax.lax.rsqrt(total * (self.weight + (self.weight == 0)))
        return Conditional(prediction.log_catchability + gap, log_sd)

    def log_integral(self, prediction: Prediction) -> Array | float:
        """Under a flat prior on log q."""
        if self.catchability is not None:
            return 0.0
        total = self._best_catchability(prediction.centre, spread_of(prediction))[1]
        return -0.5 * (self.weight > 0) * jnp.sum(jnp.log(total))

    def _with_catchability(self, prediction: Prediction, log_q: Array) -> Prediction:
        assert prediction.log_catchability is not None
        centre = prediction.centre + self._by_year(log_q - prediction.log_catchability)
        return Prediction(centre, prediction.spread, log_q)

    def with_conditional_of(self, prediction: Prediction, source: Prediction) -> Prediction:
        if self.catchability is not None or source.log_catchability is None:
            return prediction
        return self._with_catchability(prediction, source.log_catchability)

    def with_conditional_drawn(self, prediction: Prediction, key: Array) -> Prediction:
        if self.catchability is not None or (best := self.conditional(prediction)) is None:
            return prediction
        noise = best.log_sd * jax.random.normal(key, best.log_sd.shape)
        return self._with_catchability(prediction, best.log_value + noise)
