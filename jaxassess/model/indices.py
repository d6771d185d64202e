"""Lognormal observations: survey indices, and catch observed with error."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.priors import HALF_LOG_2PI
from jaxassess.model.processes import Ref, Values
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static


@pytree
class Lumping:
    """Ages outside a table's range that its first or last age also holds."""

    sources: Float[Array, "2 age"]
    targets: Float[Array, "2 age"]

    def apply(self, numbers: Float[Array, "year age"]) -> Float[Array, "year age"]:
        totals = jnp.sum(numbers[:, None, :] * self.sources, axis=2, keepdims=True)
        return numbers + jnp.sum(totals * self.targets, axis=1)


class LognormalFit(NamedTuple):
    log_predicted: Float[Array, "year column"]
    sd: Float[Array, "year column"]
    log_catchability: Float[Array, "period column"] | None = None


@pytree
class Lognormal:
    log_observed: Float[Array, "year column"]
    mask: Float[Array, "year column"]
    table_sd: Float[Array, "year column"] | None  # 0 where the table gives none
    weight: Array
    sd: Ref | None = static()
    sd_is_precision: bool = static(default=False)
    extra_sd: Ref | None = static(default=None)

    def spread(self, values: Values) -> Array:
        sd = jnp.ones(()) if self.sd is None else values.at(self.sd)
        if self.sd_is_precision:
            sd = jax.lax.rsqrt(sd)
        if self.table_sd is not None:
            sd = jnp.where(self.table_sd > 0, self.table_sd, sd)
        if self.extra_sd is not None:
            sd = jnp.sqrt(sd**2 + values.at(self.extra_sd) ** 2)
        return sd

    def negative_log_likelihood(self, fit: LognormalFit) -> Array:
        """Of the logarithms, so that it does not depend on units."""
        residual = (self.log_observed - fit.log_predicted) / fit.sd
        each = 0.5 * residual**2 + jnp.log(fit.sd) + HALF_LOG_2PI
        return self.weight * jnp.sum(self.mask * each)

    def draw(self, key: Array, fit: LognormalFit) -> Array:
        noise = jax.random.normal(key, self.mask.shape)
        return self.mask * (fit.log_predicted + fit.sd * noise)


@pytree
class Index:
    data: Lognormal
    periods: Float[Array, "period year 1"]
    ages: Float[Array, " age"] | None  # those summed; None for an index at age
    lumping: Lumping | None = None
    catchability: tuple[Ref, ...] | None = static(default=None)
    catchability_by_age: bool = static(default=False)
    process: int | None = static(default=None)

    def predict(
        self, values: Values, available: Float[Array, "year age"], deviations: tuple[Array, ...]
    ) -> LognormalFit:
        if self.ages is not None:
            available = jnp.sum(available * self.ages, axis=1, keepdims=True)
        elif self.lumping is not None:
            available = self.lumping.apply(available)
        log_available = jnp.log(available + TINY)
        if self.process is not None:
            log_available = log_available + deviations[self.process]
        sd = self.data.spread(values)
        if self.catchability is None:
            # The conditional estimate: the mean residual, weighted by precision.
            weights = self.periods * self.data.mask / sd**2
            axes = (1,) if self.catchability_by_age else (1, 2)
            gaps = weights * (self.data.log_observed - log_available)
            total = jnp.sum(weights, axes, keepdims=True)
            log_q = jnp.sum(gaps, axes, keepdims=True) / jnp.where(total > 0, total, 1.0)
        else:
            log_q = jnp.log(jnp.stack([values.at(ref) for ref in self.catchability]))[:, None, None]
        return LognormalFit(log_available + jnp.sum(self.periods * log_q, axis=0), sd, log_q[:, 0])
