"""Curves over age. Each takes the ages, then its parameters in the order of its settings."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def constant(ages: Array, value: Array) -> Array:
    return value * jnp.ones_like(ages)


def logistic(ages: Array, a50: Array, sd: Array) -> Array:
    """1 / (1 + exp((a50 - age) / sd)), not rescaled."""
    return jax.nn.sigmoid((ages - a50) / sd)


def double_logistic(ages: Array, a50: Array, sd: Array, a50_down: Array, sd_down: Array) -> Array:
    """A rising logistic times a falling one, not rescaled."""
    return logistic(ages, a50, sd) * logistic(ages, a50_down, -sd_down)


def double_normal(ages: Array, peak: Array, sd_left: Array, sd_right: Array) -> Array:
    """exp(-((age - peak) / sd)² / 2), with another sd on each side of the peak."""
    sd = jnp.where(ages < peak, sd_left, sd_right)
    return jnp.exp(-0.5 * ((ages - peak) / sd) ** 2)


def von_bertalanffy(ages: Array, linf: Array, k: Array, t0: Array, a: Array, b: Array) -> Array:
    """Weight a L^b at length L = linf (1 - exp(-k (age - t0))); nothing before t0."""
    grown = ages > t0
    length = -linf * jnp.expm1(-k * jnp.where(grown, ages - t0, 1.0))
    return jnp.where(grown, a * length**b, 0.0)


CURVES: dict[str, Callable[..., Array]] = {
    "constant": constant,
    "logistic": logistic,
    "double-logistic": double_logistic,
    "double-normal": double_normal,
    "von-bertalanffy": von_bertalanffy,
}
