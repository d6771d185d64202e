"""Von Bertalanffy growth with a spread of lengths, and the age-length key."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Float

_LINEAR_Z = 0.2
_LEAST_SHARE = 1e-3  # of the longest fish; no mean length is less


class GrowthCurve(NamedTuple):
    """Below `young_age`, length runs in a line from `hatching_length` at age 0."""

    young_age: Array
    young_length: Array
    linf: Array
    k: Array
    hatching_length: Array

    def at(self, ages: Array) -> Array:
        curved = self.linf + (self.young_length - self.linf) * jnp.exp(
            -self.k * (ages - self.young_age)
        )
        rise = (self.young_length - self.hatching_length) / jnp.maximum(self.young_age, 1e-9)
        length = jnp.where(ages < self.young_age, self.hatching_length + rise * ages, curved)
        return jnp.maximum(length, _LEAST_SHARE * self.linf)


def linf_through(young_length: Array, old_length: Array, k: Array, years_apart: Array) -> Array:
    return young_length - (old_length - young_length) / jnp.expm1(-k * years_apart)


def plus_group_length(curve: GrowthCurve, age: Array, span: int, z: Array | None) -> Array:
    """The mean over `span` older ages, which thin out at the rate `z`.

    With no `z` it is Stock Synthesis 3.24's: they thin at 0.2, and reach `linf` in a line.
    """
    if z is not None:
        older = np.arange(2 * span + 1)
        shares = jax.nn.softmax(-z * older)
        return jnp.sum(curve.at(age + older) * shares, axis=-1, keepdims=True)
    older = np.arange(span + 1)
    share = np.average(older / span, weights=np.exp(-_LINEAR_Z * older))
    return curve.at(age) + (curve.linf - curve.at(age)) * share


def mean_lengths(
    curve: GrowthCurve, ages: Array, time: np.ndarray, plus_length: Array | None
) -> Array:
    """[age], at a fraction of the year. The plus group begins the year at `plus_length`."""
    lengths = curve.at(ages + time)
    if plus_length is None:
        return lengths
    oldest = curve.linf + (plus_length - curve.linf) * jnp.exp(-curve.k * time)
    return jnp.where(np.arange(len(ages)) == len(ages) - 1, oldest, lengths)


def age_length_key(
    mean: Float[Array, "*sex age"], sd: Float[Array, "*sex age"], edges: Float[Array, " length"]
) -> Float[Array, "*sex age length"]:
    """The share of each age in each bin, by its lower edge. The first and last bins are open."""
    below = erfc((mean.reshape(-1, 1) - edges[1:]) * (np.sqrt(0.5) / sd.reshape(-1, 1))) / 2
    # Differences, as a product: the slope of `jnp.diff` is padding, which XLA compiles badly.
    unit = np.eye(len(edges))
    return (below @ (unit[:-1] - unit[1:]) + unit[-1]).reshape(*mean.shape, -1)


def lorenzen(curve: GrowthCurve, lengths: Array) -> Array:
    """Mortality that is inversely proportional to length, over a year's growth from there."""
    return jnp.log1p(curve.linf * jnp.expm1(curve.k) / lengths)
