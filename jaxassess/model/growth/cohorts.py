"""Growth that changes with time. Each year class grows on from the length that it has reached."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.growth.curve import GrowthCurve

ByAge = Float[Array, "sex age"]


class GrowthYear(NamedTuple):
    """What a year brings. The curve's `young_length` is that of each age's own year class."""

    curve: GrowthCurve
    factor: ByAge  # on the growth of each year class
    settling_in: Array  # how far past the young age a fish begins a year and is still on its curve
    newcomers: Float[Array, "sex 1"]  # the share of next year's plus group that is new to it


def of_year_classes(by_year: Float[Array, "year sex 1"], ages: int, earlier: Array) -> Array:
    """[year, sex, age]: the value of the year in which each age was the first."""
    born = np.arange(len(by_year))[:, None] - np.arange(ages)
    found = by_year[born.clip(0), :, 0].swapaxes(1, 2)
    return jnp.where(born[:, None] >= 0, found, earlier)


def _later(now: GrowthYear, lengths: ByAge, ages: ByAge, time: np.ndarray) -> Array:
    """[*time, sex, age]. A fish that is above the year's greatest length does not shrink."""
    curve, age = now.curve, jnp.maximum(ages + time, 0.0)
    room = curve.linf - lengths
    can_grow = jax.nn.sigmoid(200 * room / (1 + jnp.abs(room)))
    grown = lengths + (curve.grown(lengths, time) - lengths) * can_grow * now.factor
    young = curve.at(age)
    past = curve.young_length + (young - curve.young_length) * now.factor
    is_on_its_own = (
        (ages > curve.young_age + now.settling_in) & (np.arange(ages.shape[-1]) > 0) & (ages > 0)
    )
    return jnp.where(is_on_its_own, grown, jnp.where(age > curve.young_age, past, young))


def lengths_by_year(
    years: GrowthYear, first: ByAge, ages: ByAge, times: np.ndarray
) -> Float[Array, "year time sex age"]:
    """`ages` are true ones as the year begins, and `first` the lengths as the first year does."""

    def one_year(lengths: ByAge, now: GrowthYear) -> tuple[ByAge, Array]:
        ended = _later(now, lengths, ages, np.ones(()))
        mixed = now.newcomers * ended[:, -2:-1] + (1 - now.newcomers) * ended[:, -1:]
        oldest = jnp.where(now.newcomers > 0, mixed, lengths[:, -1:])
        following = jnp.hstack([lengths[:, :1], ended[:, :-2], oldest])
        return following, _later(now, lengths, ages, times[:, None, None])

    return jax.lax.scan(one_year, first, years)[1]
