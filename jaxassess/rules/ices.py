"""ICES's advice rule. Each F is a mean over `fbar_ages`."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxassess.population.life import TINY
from jaxassess.population.roots import first_root
from jaxassess.rules.base import Evidence, HarvestRule, Numbers
from jaxassess.settings.base import NonNegative, Positive


def advised_f(given: Numbers, spawners: Callable[[Array], tuple[Array, Array]]) -> Array:
    """`spawners(f)` is the SSB of the advice's year and of the next.

    The F is Fmsy, lowered in step with SSB under MSY Btrigger. Under Blim it is also no more than
    brings the stock back to Blim in a year; and zero, if nothing does.
    """
    fmsy, btrigger, blim = given["fmsy"], given["btrigger"], given["blim"] + TINY

    def room(f: Array) -> Array:
        return fmsy * jnp.minimum(1.0, spawners(f)[0] / btrigger) - f

    sliding = first_root(room, fmsy)
    is_low = spawners(sliding)[0] < blim
    recovers = spawners(jnp.zeros(()))[1] > blim

    def margin(f: Array) -> Array:
        return jnp.where(is_low & recovers, spawners(f)[1] / blim - 1, 1.0)

    return jnp.where(is_low & ~recovers, 0.0, first_root(margin, sliding))


class Ices(HarvestRule):
    fmsy: NonNegative
    btrigger: Positive
    blim: NonNegative = 0.0

    @staticmethod
    def advised(evidence: Evidence, given: Numbers) -> Array:
        belief = evidence.belief

        def spawners(fbar: Array) -> tuple[Array, Array]:
            year, after = belief.two_years(belief.at_f(fbar, is_mean=True))
            return year.ssb, after

        removals = belief.at_f(advised_f(given, spawners), is_mean=True)
        return belief.catch_in(belief.fished(removals)[1])
