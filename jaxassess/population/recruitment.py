"""Stock-recruit curves, held by 1/kappa so that steepness 1 is an ordinary value."""

from typing import Literal

import jax.numpy as jnp
from jax import Array

from jaxassess.population.pytree import pytree, static

Form = Literal["beverton-holt", "ricker"]


@pytree
class StockRecruit:
    """Unfished recruits `r0` and spawning biomass `ssb0`, with `kappa` and `steepness`."""

    r0: Array
    ssb0: Array
    inverse_kappa: Array
    form: Form = static(default="beverton-holt")

    @property
    def kappa(self) -> Array:
        return 1 / jnp.maximum(self.inverse_kappa, 0.0)  # rounding can overstep the edge

    @property
    def steepness(self) -> Array:
        if self.form == "ricker":
            return 0.2 * self.inverse_kappa**-0.8
        return 1 / (1 + 4 * jnp.maximum(self.inverse_kappa, 0.0))


def inverse_kappa_at(form: Form, steepness: Array) -> Array:
    return (5 * steepness) ** -1.25 if form == "ricker" else (1 / steepness - 1) / 4


def recruits(curve: StockRecruit, ssb: Array) -> Array:
    """Beverton-Holt: R0 κ d / (1 + (κ - 1) d). Ricker: R0 d κ^(1 - d). d is SSB / SSB0."""
    depletion = ssb / curve.ssb0 + 1e-30
    if curve.form == "ricker":
        return curve.r0 * depletion * jnp.exp((depletion - 1) * jnp.log(curve.inverse_kappa))
    return curve.r0 * depletion / (curve.inverse_kappa + (1 - curve.inverse_kappa) * depletion)


def relative_recruits(form: Form, inverse_kappa: Array, spr: Array) -> Array:
    """Equilibrium recruits over R0 at a spawning potential ratio; negative past collapse."""
    if form == "ricker":
        return (1 - jnp.log(spr) / jnp.log(inverse_kappa)) / spr
    return (1 - inverse_kappa / spr) / (1 - inverse_kappa)


def compensation_needed(form: Form, spr: Array, spawning: Array, yielding: Array) -> Array:
    """The 1/kappa that makes equilibrium yield level at some F.

    `spawning` and `yielding` are the elasticities d ln / d ln F there, of spawning biomass per
    recruit and of yield per recruit.
    """
    if form == "ricker":
        return spr * jnp.exp(spawning / (yielding - spawning))
    return spr * yielding / (yielding - spawning)


def headroom(form: Form, spawning: Array, yielding: Array) -> Array:
    """Positive while a finite kappa can make this F the Fmsy; same elasticities as above."""
    return yielding - spawning if form == "ricker" else yielding
