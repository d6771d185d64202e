"""What the likelihoods of counted fish share."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.data.compositions import Composition, Prepared
from jaxassess.population.life import TINY
from jaxassess.tables.table import Floats

_LOG_GAMMA = np.vectorize(math.lgamma, otypes=[float])


def with_multinomial_constant(shares: Floats, sizes: Floats) -> Prepared:
    mask, shares = ~np.isnan(shares), np.nan_to_num(shares)
    constant = _LOG_GAMMA(sizes[:, None] * shares + 1).sum(axis=1) - _LOG_GAMMA(sizes + 1)
    return Prepared(shares, mask, constant=constant)


def draw_counts(data: Composition, chances: Array, key: Array) -> Float[Array, "row age"]:
    """The proportions in a multinomial sample of the weighted size."""
    size = jnp.maximum(jnp.round(data.weighted_size), 1.0)
    chances = data.mask * chances + TINY
    chances = chances / jnp.sum(chances, axis=1, keepdims=True)
    return data.mask * jax.random.multinomial(key, size[:, 0], chances) / size


def count_quantiles(
    observed: Floats,
    expected: Floats,
    size: float,
    law: Callable[[Floats, Floats, Floats], tuple[Any, tuple[Floats, ...]]],
    random: np.random.Generator,
) -> Floats:
    """Randomised quantile residuals of each age given the younger ones; the last is then known.

    `law(fish left, this age's share, older ages' share)` gives a SciPy family and its arguments.
    """
    from scipy import stats

    total = max(round(size), 1)
    running = np.round(np.cumsum(observed) / observed.sum() * total)
    counts = np.diff(running, prepend=0)[:-1]
    left = total - (running[:-1] - counts)
    family, arguments = law(left, expected[:-1], np.cumsum(expected[::-1])[::-1][1:])
    below, at = family.cdf(counts - 1, *arguments), family.pmf(counts, *arguments)
    quantiles = stats.norm.ppf(np.clip(below + random.random(len(counts)) * at, 1e-15, 1 - 1e-15))
    return np.append(np.where(left > 0, quantiles, np.nan), np.nan)
