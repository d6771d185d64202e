"""What the data sets of users' own NumPyro distributions share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model.own.tracing import WrongResult
from jaxassess.settings.own import is_distribution
from jaxassess.tables.table import Floats

_MOMENT_DRAWS, _QUANTILE_DRAWS = 400, 1000


def checked(distribution: Any) -> Any:
    if not is_distribution(distribution):
        raise WrongResult(
            f"must give a NumPyro distribution, but gave a {type(distribution).__name__}"
        )
    return distribution


def sample(distribution: Any, key_data: Array) -> Array:
    """NumPyro cannot draw a multinomial whose size is traced, so JAX does."""
    from numpyro import distributions

    key, other = jax.random.split(jax.random.wrap_key_data(key_data))
    if isinstance(distribution, distributions.DirichletMultinomial):
        chances = jax.random.dirichlet(other, distribution.concentration)
    elif isinstance(distribution, distributions.MultinomialProbs | distributions.MultinomialLogits):
        chances = distribution.probs
    else:
        return jnp.asarray(distribution.sample(key), float)
    size = jnp.maximum(jnp.round(distribution.total_count), 1.0)
    return jax.random.multinomial(key, size, chances) * distribution.total_count / size


def moments(distribution: Any) -> tuple[Array, Array]:
    """The mean and the variance; from draws, where it does not give them."""
    try:
        return jnp.asarray(distribution.mean, float), jnp.asarray(distribution.variance, float)
    except NotImplementedError:
        keys = jax.random.key_data(jax.random.split(jax.random.key(0), _MOMENT_DRAWS))
        drawn = jax.vmap(lambda key: sample(distribution, key))(keys)
        return drawn.mean(axis=0), drawn.var(axis=0)


def key_rows(key: Array, rows: int) -> Array:
    return jax.random.key_data(jax.random.split(key, rows))


def quantile_residuals(
    draw: Callable[[Array], Array], observed: Floats, random: np.random.Generator
) -> Floats:
    """Each value's rank among simulated ones, with ties broken at random, on a normal scale."""
    from scipy import stats

    keys = jax.random.split(jax.random.key(random.integers(2**31)), _QUANTILE_DRAWS)
    drawn = np.asarray(jax.jit(lambda keys: jax.lax.map(draw, keys))(keys))
    tied = np.isclose(drawn, observed, rtol=1e-9, atol=0)
    below = np.sum((drawn < observed) & ~tied, axis=0)
    rank = below + random.random(observed.shape) * (tied.sum(axis=0) + 1)
    return stats.norm.ppf(rank / (_QUANTILE_DRAWS + 1))
