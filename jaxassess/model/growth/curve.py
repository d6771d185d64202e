"""Von Bertalanffy or Richards growth with a spread of lengths, and the age-length key."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Float

_LINEAR_Z = 0.2
_LEAST_SHARE = 1e-3  # of the longest fish; no mean length is less


def _raised(length: Array, power: Array | None) -> Array:
    return length if power is None else length**power


def _lowered(raised: Array, power: Array | None) -> Array:
    return raised if power is None else jnp.maximum(raised, 1e-12) ** (1 / power)


class GrowthCurve(NamedTuple):
    """Below `young_age`, length runs in a line from `hatching_length` at age 0.

    With Richards's `power`, it is length to that power that follows von Bertalanffy's curve.
    """

    young_age: Array
    young_length: Array
    linf: Array
    k: Array
    hatching_length: Array
    power: Array | None = None

    def grown(self, length: Array, years: Array | np.ndarray) -> Array:
        """What fish of this length reach in so long."""
        top, now = _raised(self.linf, self.power), _raised(length, self.power)
        return _lowered(top + (now - top) * jnp.exp(-self.k * years), self.power)

    def at(self, ages: Array) -> Array:
        curved = self.grown(self.young_length, jnp.maximum(ages - self.young_age, 0.0))
        rise = (self.young_length - self.hatching_length) / jnp.maximum(self.young_age, 1e-9)
        length = jnp.where(ages < self.young_age, self.hatching_length + rise * ages, curved)
        return jnp.maximum(length, _LEAST_SHARE * self.linf)


def linf_through(
    young_length: Array, old_length: Array, k: Array, years_apart: Array, power: Array | None
) -> Array:
    young, old = _raised(young_length, power), _raised(old_length, power)
    return _lowered(young - (old - young) / jnp.expm1(-k * years_apart), power)


def plus_group_length(curve: GrowthCurve, age: Array, z: Array, older_ages: Array | None) -> Array:
    """The mean over its first age and so many `older_ages`, or all, which thin out at the rate `z`.

    It follows von Bertalanffy even under Richards growth. So near `linf` the two are alike.
    """

    def total(rate: Array) -> Array:
        left_out = 0.0 if older_ages is None else jnp.exp(-rate * (older_ages + 1))
        return (left_out - 1) / jnp.expm1(-rate)

    return curve.linf - (curve.linf - curve.at(age)) * total(z + curve.k) / total(z)


def linear_plus_group_length(curve: GrowthCurve, age: Array, span: int) -> Array:
    """Stock Synthesis 3.24's: `span` older ages thin out at 0.2, and reach `linf` in a line."""
    older = np.arange(span + 1)
    share = np.average(older / span, weights=np.exp(-_LINEAR_Z * older))
    return curve.at(age) + (curve.linf - curve.at(age)) * share


def mean_lengths(
    curve: GrowthCurve, ages: Array, time: np.ndarray, plus_length: Array | None
) -> Array:
    """[age], at a fraction of the year. The plus group begins the year at `plus_length`."""
    lengths, count = curve.at(jnp.maximum(ages + time, 0.0)), ages.shape[-1]
    if plus_length is None:
        return lengths
    return jnp.where(np.arange(count) == count - 1, curve.grown(plus_length, time), lengths)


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
