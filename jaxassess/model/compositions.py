"""Likelihoods of age compositions, each with its random draw."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxassess.model.indices import Lumping
from jaxassess.model.priors import HALF_LOG_2PI
from jaxassess.model.processes import Ref, Values
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static

_LEAST_VARIANCE = 1e-10  # a perfect fit would otherwise have no finite optimum


@pytree
class Pooling:
    """Ages with too few fish join the next older age that is kept; trailing ages join the last."""

    passes_on: Float[Array, "year age"]
    trailing: Float[Array, "year age"]
    last: Float[Array, "year age"]

    def apply(self, numbers: Float[Array, "year age"]) -> Float[Array, "year age"]:
        def gather(carried: Array, column: tuple[Array, Array]) -> tuple[Array, Array]:
            total = carried + column[0]
            return total * column[1], total

        pooled = jax.lax.scan(gather, jnp.zeros(len(numbers)), (numbers.T, self.passes_on.T))[1].T
        return pooled + self.last * jnp.sum(numbers * self.trailing, axis=1, keepdims=True)


class CompositionFit(NamedTuple):
    amount: Float[Array, "year age"]  # expected fish in each bin, up to a factor by year
    parameter: Array | None  # theta, or the logistic's sd where it is given


@pytree
class Composition:
    observed: Float[Array, "year age"]  # proportions; their logarithms for the logistic
    mask: Float[Array, "year age"]
    sample_size: Float[Array, "year 1"]
    constant: Array  # the part of the negative log-likelihood that depends on the data alone
    weight: Array
    ageing_error: Float[Array, "#year true read"] | None = None
    lumping: Lumping | None = None
    pooling: Pooling | None = None
    likelihood: str = static()
    parameter: Ref | None = static(default=None)

    def predict(self, values: Values, numbers: Float[Array, "year age"]) -> CompositionFit:
        if self.ageing_error is not None:
            numbers = jnp.matmul(numbers[:, None, :], self.ageing_error)[:, 0]
        if self.lumping is not None:
            numbers = self.lumping.apply(numbers)
        if self.pooling is not None:
            numbers = self.pooling.apply(numbers)
        parameter = None if self.parameter is None else values.at(self.parameter)
        return CompositionFit(jnp.where(self.mask > 0, numbers + TINY, 1.0), parameter)

    def proportions(self, fit: CompositionFit) -> Float[Array, "year age"]:
        """Expected proportions; positive filler where the mask is 0."""
        total = jnp.sum(self.mask * fit.amount, axis=1, keepdims=True)
        return jnp.where(self.mask > 0, fit.amount / jnp.where(total > 0, total, 1.0), 0.5)

    @property
    def bins(self) -> Float[Array, "year 1"]:
        return jnp.maximum(jnp.sum(self.mask, axis=1, keepdims=True), 1.0)

    def negative_log_likelihood(self, fit: CompositionFit) -> Array:
        return self.weight * (LIKELIHOODS[self.likelihood].density(self, fit) + self.constant)

    def draw(self, key: Array, fit: CompositionFit) -> Float[Array, "year age"]:
        """A new `observed`."""
        return self.mask * LIKELIHOODS[self.likelihood].draw(self, fit, key)


def _multinomial(data: Composition, fit: CompositionFit) -> Array:
    """-Σ n o ln p"""
    return -jnp.sum(data.sample_size * data.mask * data.observed * jnp.log(data.proportions(fit)))


def _count(data: Composition, chances: Array, key: Array) -> Array:
    size = jnp.maximum(jnp.round(data.sample_size), 1.0)
    chances = data.mask * chances + TINY
    chances = chances / jnp.sum(chances, axis=1, keepdims=True)
    return jax.random.multinomial(key, size[:, 0], chances) / size


def _draw_multinomial(data: Composition, fit: CompositionFit, key: Array) -> Array:
    return _count(data, data.proportions(fit), key)


def _dirichlet_multinomial(data: Composition, fit: CompositionFit) -> Array:
    """Concentration θ n, so the effective sample size is (1 + θ n) / (1 + θ)."""
    assert fit.parameter is not None
    size = jnp.where(data.sample_size > 0, data.sample_size, 1.0)
    total = fit.parameter * size
    each = total * data.proportions(fit)
    by_age = data.mask * (gammaln(each) - gammaln(size * data.observed + each))
    by_year = (data.sample_size > 0) * (gammaln(size + total) - gammaln(total))
    return jnp.sum(by_age) + jnp.sum(by_year)


def _draw_dirichlet_multinomial(data: Composition, fit: CompositionFit, key: Array) -> Array:
    assert fit.parameter is not None
    first, second = jax.random.split(key)
    each = fit.parameter * jnp.maximum(data.sample_size, 1e-3) * data.proportions(fit)
    logs = jnp.where(data.mask > 0, jax.random.loggamma(first, each), -1e300)
    return _count(data, jax.nn.softmax(logs, axis=1), second)


def _robust_normal(data: Composition, fit: CompositionFit) -> Array:
    """Σ ½ ln ξ - ln(exp(-n (o - p)² / 2ξ) + 0.01), with ξ = p (1 - p) + 0.1 / bins"""
    expected = data.proportions(fit)
    spread = expected * (1 - expected) + 0.1 / data.bins
    kernel = jnp.exp(-data.sample_size * (data.observed - expected) ** 2 / (2 * spread))
    return jnp.sum(data.mask * (0.5 * jnp.log(spread) - jnp.log(kernel + 0.01)))


def logistic_residuals(data: Composition, fit: CompositionFit) -> Float[Array, "year age"]:
    gap = data.mask * (data.observed - jnp.log(fit.amount))
    return gap - data.mask * (jnp.sum(gap, axis=1, keepdims=True) / data.bins)


def logistic_variance(data: Composition, fit: CompositionFit) -> Array:
    if fit.parameter is not None:
        return fit.parameter**2
    freedom = jnp.maximum(jnp.sum(data.bins - 1), 1.0)
    return jnp.sum(logistic_residuals(data, fit) ** 2) / freedom + _LEAST_VARIANCE


def _logistic(data: Composition, fit: CompositionFit) -> Array:
    """(D / 2) ln(Σ η² / D) plus a constant, where the variance is at its conditional estimate."""
    freedom, variance = jnp.sum(data.bins - 1), logistic_variance(data, fit)
    scatter = freedom
    if fit.parameter is not None:
        scatter = jnp.sum(logistic_residuals(data, fit) ** 2) / variance
    return 0.5 * (freedom * jnp.log(variance) + scatter) + freedom * HALF_LOG_2PI


def _draw_logistic(data: Composition, fit: CompositionFit, key: Array) -> Array:
    noise = jnp.sqrt(logistic_variance(data, fit)) * jax.random.normal(key, data.mask.shape)
    return jax.nn.log_softmax(jnp.where(data.mask > 0, jnp.log(fit.amount) + noise, -1e300), axis=1)


class _Likelihood(NamedTuple):
    density: Callable[[Composition, CompositionFit], Array]
    draw: Callable[[Composition, CompositionFit, Array], Array]


LIKELIHOODS = {
    "multinomial": _Likelihood(_multinomial, _draw_multinomial),
    "dirichlet-multinomial": _Likelihood(_dirichlet_multinomial, _draw_dirichlet_multinomial),
    # The robust normal is no distribution; it stands in for the multinomial, which is drawn.
    "robust-normal": _Likelihood(_robust_normal, _draw_multinomial),
    "multivariate-logistic": _Likelihood(_logistic, _draw_logistic),
}
