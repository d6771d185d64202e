"""Vectors and correlation matrices by age, from named scalars."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.time.process import Scalars

Names = tuple[str | None, ...]  # a scalar for each age; None where a default stands


def values(scalars: Scalars, names: Sequence[str | None], default: float = 1.0) -> Array:
    distinct = list(dict.fromkeys(names))
    stacked = jnp.array([default if name is None else scalars[name] for name in distinct])
    picks = np.array([distinct.index(name) for name in names])
    return jnp.sum((picks[:, None] == np.arange(len(distinct))) * stacked, axis=1)


def stepwise_correlation(steps: Float[Array, " step"]) -> Float[Array, "age age"]:
    """Between two ages, the product of the correlations of the steps between them."""
    ages, rows = np.arange(len(steps) + 1), [jnp.ones(len(steps) + 1)]
    for age in ages[1:]:
        rows.append(jnp.where(ages < age, rows[-1] * steps[age - 1], 1.0))
    lower = jnp.stack(rows)
    return lower * lower.T


def unstructured_correlation(below: Float[Array, "age age"]) -> Float[Array, "age age"]:
    """L Lᵀ scaled to a unit diagonal, where L is `below` with ones on its diagonal."""
    factor = below + np.eye(len(below))
    factor = factor / jnp.linalg.norm(factor, axis=1, keepdims=True)
    return factor @ factor.T
