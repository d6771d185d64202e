"""Curves over age or length. Each takes those, then its parameters in the order of its settings."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def constant(ages: Array, value: Array) -> Array:
    return value * jnp.ones_like(ages)


def logistic(
    ages: Array,
    a50: Array,
    sd: Array,
    height: Array | None = None,
    height_logit: Array | None = None,
) -> Array:
    """1 / (1 + exp((a50 - age) / sd)), not rescaled; times any height."""
    rising = jax.nn.sigmoid((ages - a50) / sd)
    rising = rising if height_logit is None else rising * jax.nn.sigmoid(height_logit)
    return rising if height is None else rising * height


def double_logistic(
    ages: Array,
    a50: Array,
    sd: Array,
    a50_down: Array,
    sd_down: Array,
    height_logit: Array | None = None,
) -> Array:
    """A rising logistic times a falling one, not rescaled."""
    return logistic(ages, a50, sd, height_logit=height_logit) * logistic(ages, a50_down, -sd_down)


def peaked_logistic(
    ages: Array,
    rise: Array,
    rise_slope: Array,
    fall: Array,
    fall_slope: Array,
    floor: Array | float = 0.0,
) -> Array:
    """A rising logistic times a falling one, by their middles and slopes, with a peak of 1."""
    curve = jax.nn.sigmoid(rise_slope * (ages - rise)) * jax.nn.sigmoid(fall_slope * (fall - ages))
    return (curve + floor) / (curve.max(axis=-1, keepdims=True) + floor)


def double_normal(ages: Array, peak: Array, sd_left: Array, sd_right: Array) -> Array:
    """exp(-((age - peak) / sd)² / 2), with another sd on each side of the peak."""
    sd = jnp.where(ages < peak, sd_left, sd_right)
    return jnp.exp(-0.5 * ((ages - peak) / sd) ** 2)


def von_bertalanffy(ages: Array, linf: Array, k: Array, t0: Array, a: Array, b: Array) -> Array:
    """Weight a L^b at length L = linf (1 - exp(-k (age - t0))); nothing before t0."""
    grown = ages > t0
    length = -linf * jnp.expm1(-k * jnp.where(grown, ages - t0, 1.0))
    return jnp.where(grown, a * length**b, 0.0)


def falling_logistic(ages: Array, a50: Array, sd: Array, floor: Array) -> Array:
    """From 1 down to `floor`, and halfway there at `a50`."""
    return 1 - (1 - floor) * logistic(ages, a50, sd)


def _switch(distance: Array) -> Array:
    return jax.nn.sigmoid(20 * distance / (1 + jnp.abs(distance)))


def double_normal_6(
    ages: Array,
    peak: Array,
    top_logit: Array,
    log_rise: Array,
    log_fall: Array,
    first_logit: Array | None = None,
    last_logit: Array | None = None,
    first_at: Array | None = None,
    height: Array | float = 1.0,
    end_logit: Array | None = None,
    last_at: Array | None = None,
) -> Array:
    """Stock Synthesis's: a normal limb, a level top and another limb (Methot and Wetzel 2013).

    The limbs' variances are exp(`log_rise`) / 2 and exp(`log_fall`) / 2. With the two last logits
    they are stretched to meet those values at the ends. Below `first_at` it falls as a square, and
    past `last_at` it is level. `end_logit` gives the last value itself, whatever the height.
    """
    each = ages.ravel()
    step, last = each[len(each) // 2] - each[len(each) // 2 - 1], each[-1]
    first = each[0]
    if first_at is not None:
        first = each[jnp.argmax(ages >= first_at, axis=-1, keepdims=True)]
    last = last if last_at is None else last_at
    end = peak + step + (0.99 * last - peak - step) * jax.nn.sigmoid(top_logit)
    at = jnp.maximum(ages, first)
    at = at if last_at is None else jnp.minimum(at, last)

    def limb(centre: Array, log_width: Array, edge: Array, logit: Array | None) -> Array:
        def drop(x: Array) -> Array:
            return -jnp.expm1(-((x - centre) ** 2) / jnp.exp(log_width))

        if logit is None:
            return 1 - drop(at)
        return 1 - (1 - jax.nn.sigmoid(logit)) * drop(at) / (drop(edge) + 1e-12)

    if first_logit is not None:  # the first value does not follow the height
        low = jax.nn.sigmoid(first_logit)
        rising = low + (height - low) * limb(peak, log_rise, first, jnp.array(-jnp.inf))
    else:
        rising = height * limb(peak, log_rise, first, None)
    fallen = limb(end, log_fall, last, last_logit) - 1
    if end_logit is not None:
        whole = limb(end, log_fall, last, jnp.array(-jnp.inf)) - 1
        fallen = whole * (1 - jax.nn.sigmoid(end_logit) / (height + 1e-30))
    falling = height * (1 + fallen * _switch(at - end))
    curve = rising + (falling - rising) * _switch(at - peak)
    return curve if first_at is None else curve * jnp.minimum(ages / first, 1.0) ** 2


def power(ages: Array, a: Array, b: Array) -> Array:
    """a x^b"""
    return a * ages**b


CURVES: dict[str, Callable[..., Array]] = {
    "constant": constant,
    "logistic": logistic,
    "double-logistic": double_logistic,
    "double-normal": double_normal,
    "falling-logistic": falling_logistic,
    "double-normal-6": double_normal_6,
    "peaked-logistic": peaked_logistic,
    "power": power,
    "von-bertalanffy": von_bertalanffy,
}

# What turns a weighted sum of a curve's parameters into its values.
LINKS: dict[str, Callable[[Array], Array]] = {
    "plain": lambda sums: sums,
    "log": jnp.exp,
    "log-from-peak": lambda sums: jnp.exp(sums - sums.max(axis=-1, keepdims=True)),
    "logit-from-peak": lambda sums: jax.nn.sigmoid(sums + 9 - sums.max(axis=-1, keepdims=True)),
}
