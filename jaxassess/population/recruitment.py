"""Stock-recruit curves, held by 1/kappa so that steepness 1 is an ordinary value.

In each, d is SSB / SSB0 and recruits are a share of R0. `spawning` and `yielding` are the
elasticities d ln / d ln F of spawning biomass per recruit and of yield per recruit.
"""

from collections.abc import Callable
from dataclasses import field
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.population.pytree import pytree, static
from jaxassess.population.roots import first_root

_LARGEST_KAPPA = 1e9  # for a curve that is given kappa itself
_LEAST_DEPLETION = 1e-8


class AtSomeF(NamedTuple):
    spr: Array
    spawning: Array
    yielding: Array


class Form:
    """The shape of a curve. Only `recruits` must be given; the rest can be solved from it."""

    name: ClassVar[str]

    def recruits(self, inverse_kappa: Array, depletion: Array) -> Array:
        raise NotImplementedError

    def steepness(self, inverse_kappa: Array) -> Array:
        return self.recruits(inverse_kappa, jnp.asarray(0.2))

    def inverse_kappa_at(self, steepness: Array) -> Array:
        return first_root(lambda inverse: self.steepness(inverse) - steepness, 1.0)

    def _settled(self, inverse_kappa: Array, spr: Array) -> tuple[Array, Array]:
        """The largest depletion that replaces itself, and whether there is one."""
        limit = 1 / _LEAST_DEPLETION
        inverse = first_root(lambda u: 1 - spr * u * self.recruits(inverse_kappa, 1 / u), limit)
        return 1 / inverse, inverse < limit

    def sustained(self, inverse_kappa: Array, spr: Array) -> Array:
        """Equilibrium recruits at a spawning potential ratio; not positive past collapse."""
        depletion, lives = self._settled(inverse_kappa, spr)
        return jnp.where(lives, depletion / spr, jnp.minimum(1 - inverse_kappa / spr, 0.0))

    def yield_slope(self, inverse_kappa: Array, at: AtSomeF) -> Array:
        """d yield / dF times a positive factor, chosen to keep it finite past collapse."""
        depletion, lives = self._settled(inverse_kappa, at.spr)
        young, change = jax.jvp(
            lambda d: self.recruits(inverse_kappa, d), (depletion,), (depletion,)
        )
        elasticity = jnp.where(lives, change / jnp.where(lives, young, 1.0), 1.0)
        return (1 - elasticity) * at.yielding + elasticity * at.spawning

    def headroom(self, at: AtSomeF) -> Array:
        """Positive while a finite kappa can make this F the Fmsy."""
        return self.yield_slope(jnp.asarray(1 / _LARGEST_KAPPA), at)

    def compensation_needed(self, at: AtSomeF) -> Array:
        """The 1/kappa that makes equilibrium yield level at this F; negative if none does."""
        room = self.headroom(at)
        root = first_root(
            lambda inverse: jnp.where(room > 0, self.yield_slope(inverse, at), 1.0), 1.0
        )
        return jnp.where(room > 0, root, room)


@pytree
class BevertonHolt(Form):
    """κ d / (1 + (κ - 1) d)"""

    name: ClassVar[str] = "beverton-holt"

    def recruits(self, inverse_kappa: Array, depletion: Array) -> Array:
        return depletion / (inverse_kappa + (1 - inverse_kappa) * depletion)

    def steepness(self, inverse_kappa: Array) -> Array:
        return 1 / (1 + 4 * jnp.maximum(inverse_kappa, 0.0))

    def inverse_kappa_at(self, steepness: Array) -> Array:
        return (1 / steepness - 1) / 4

    def sustained(self, inverse_kappa: Array, spr: Array) -> Array:
        return (1 - inverse_kappa / spr) / (1 - inverse_kappa)

    def yield_slope(self, inverse_kappa: Array, at: AtSomeF) -> Array:
        surplus = jnp.maximum(1 - inverse_kappa / at.spr, 0.0)
        return surplus * at.yielding + (1 - surplus) * at.spawning

    def headroom(self, at: AtSomeF) -> Array:
        return at.yielding

    def compensation_needed(self, at: AtSomeF) -> Array:
        return at.spr * at.yielding / (at.yielding - at.spawning)


@pytree
class FlatTopped(BevertonHolt):
    """Beverton-Holt, but never above R0."""

    name: ClassVar[str] = "flat-topped"

    def recruits(self, inverse_kappa: Array, depletion: Array) -> Array:
        return BevertonHolt.recruits(self, inverse_kappa, jnp.minimum(depletion, 1.0))

    def sustained(self, inverse_kappa: Array, spr: Array) -> Array:
        return jnp.minimum(BevertonHolt.sustained(self, inverse_kappa, spr), 1.0)


@pytree
class Ricker(Form):
    """d κ^(1 - d)"""

    name: ClassVar[str] = "ricker"

    def recruits(self, inverse_kappa: Array, depletion: Array) -> Array:
        return depletion * jnp.exp((depletion - 1) * jnp.log(inverse_kappa))

    def steepness(self, inverse_kappa: Array) -> Array:
        return 0.2 * inverse_kappa**-0.8

    def inverse_kappa_at(self, steepness: Array) -> Array:
        return (5 * steepness) ** -1.25

    def sustained(self, inverse_kappa: Array, spr: Array) -> Array:
        return (1 - jnp.log(spr) / jnp.log(inverse_kappa)) / spr

    def yield_slope(self, inverse_kappa: Array, at: AtSomeF) -> Array:
        return jnp.log(at.spr / inverse_kappa) * (at.yielding - at.spawning) + at.spawning

    def headroom(self, at: AtSomeF) -> Array:
        return at.yielding - at.spawning

    def compensation_needed(self, at: AtSomeF) -> Array:
        return at.spr * jnp.exp(at.spawning / (at.yielding - at.spawning))


@pytree
class HockeyStick(Form):
    """min(κ d, 1), with its corner rounded: κ d / (1 + (κ^p - 1) d^p)^(1/p), for a large p.

    The curve is 1.4% low at the corner, and 0.02% low a tenth away from it. A true corner would
    leave the likelihood without a gradient.
    """

    name: ClassVar[str] = "hockey-stick"
    corner: ClassVar[int] = 50  # p

    def recruits(self, inverse_kappa: Array, depletion: Array) -> Array:
        rising = self.corner * jnp.log(jnp.maximum(inverse_kappa, 1 / _LARGEST_KAPPA) / depletion)
        level = jnp.log1p(-(inverse_kappa**self.corner))
        return jnp.exp(-jnp.logaddexp(rising, level) / self.corner)

    def _elasticity(self, inverse_kappa: Array, spr: Array) -> Array:
        """The elasticity of recruits in spawners, in equilibrium; 1 past collapse."""
        return jnp.clip(inverse_kappa / spr, 0.0, 1.0) ** self.corner

    def sustained(self, inverse_kappa: Array, spr: Array) -> Array:
        share = (1 - self._elasticity(inverse_kappa, spr)) / (1 - inverse_kappa**self.corner)
        alive = jnp.where(share > 0, share, 1.0) ** (1 / self.corner)
        return jnp.where(share > 0, alive, 1 - inverse_kappa / spr)

    def yield_slope(self, inverse_kappa: Array, at: AtSomeF) -> Array:
        elasticity = self._elasticity(inverse_kappa, at.spr)
        return (1 - elasticity) * at.yielding + elasticity * at.spawning

    def headroom(self, at: AtSomeF) -> Array:
        return at.yielding

    def compensation_needed(self, at: AtSomeF) -> Array:
        elasticity = at.yielding / (at.yielding - at.spawning)
        return at.spr * jnp.sign(elasticity) * jnp.abs(elasticity) ** (1 / self.corner)


@pytree
class SharpHockeyStick(HockeyStick):
    """min(κ d, 1) itself, for a breakpoint that is stated. Only its equilibria are rounded."""

    name: ClassVar[str] = "sharp hockey-stick"
    corner: ClassVar[int] = 5000

    def recruits(self, inverse_kappa: Array, depletion: Array) -> Array:
        return jnp.minimum(depletion / inverse_kappa, 1.0)


@pytree
class OwnForm(Form):
    """A user's `function(depletion, kappa, **arguments)`."""

    name: ClassVar[str] = "own"

    arguments: dict[str, Array] = field(default_factory=dict)
    function: Callable[..., Array] = static()

    def recruits(self, inverse_kappa: Array, depletion: Array) -> Array:
        kappa = 1 / jnp.maximum(inverse_kappa, 1 / _LARGEST_KAPPA)
        return self.function(depletion, kappa, **self.arguments)


FORMS: dict[str, Form] = {
    form.name: form
    for form in (BevertonHolt(), FlatTopped(), Ricker(), HockeyStick(), SharpHockeyStick())
}


@pytree
class StockRecruit:
    """Unfished recruits `r0` and spawning biomass `ssb0`, with `kappa` and `steepness`."""

    r0: Array
    ssb0: Array
    inverse_kappa: Array
    relation: Form
    added_ssb: Array | None = None  # from outside the stock; equilibria leave it out

    @property
    def form(self) -> str:
        return self.relation.name

    @property
    def kappa(self) -> Array:
        return 1 / jnp.maximum(self.inverse_kappa, 0.0)  # rounding can overstep the edge

    @property
    def steepness(self) -> Array:
        return self.relation.steepness(self.inverse_kappa)


def recruits(curve: StockRecruit, ssb: Array) -> Array:
    ssb = ssb if curve.added_ssb is None else ssb + curve.added_ssb
    return curve.r0 * curve.relation.recruits(curve.inverse_kappa, ssb / curve.ssb0 + 1e-30)
