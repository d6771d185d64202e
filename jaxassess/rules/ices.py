"""ICES's advice rule. Each F is a mean over `fbar_ages`."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.population.life import TINY, Life, total
from jaxassess.population.roots import first_root
from jaxassess.rules.base import Evidence, HarvestRule, Numbers
from jaxassess.settings.base import NonNegative, Positive


def spawns_late(life: Life) -> Array:
    """Whether more than half of a year's F comes before spawning."""
    share = jnp.zeros(())
    if life.before_spawning is not None:
        share = total(life.before_spawning[1] * life.fecundity) / total(life.fecundity)
    if life.harvest == "discrete":  # which opens its season
        share = 1.0 * (share > 0)
    if (structure := life.structure) is not None:
        later = np.array(structure.fleet_seasons) - structure.spawning_season
        share = life.shares @ ((later < 0) + (later == 0) * share)
    return share > 0.5


def advised_f(given: Numbers, spawners: Callable[[Array], tuple[Array, Array]]) -> Array:
    """`spawners(f)` is the SSB of the advice's year, and the SSB that the advice leaves.

    The F is Fmsy, lowered in step with the first under MSY Btrigger. It is also no more than leaves
    Blim; and zero, if nothing does.
    """
    fmsy, btrigger, blim = given["fmsy"], given["btrigger"], given["blim"] + TINY

    def room(f: Array) -> Array:
        return fmsy * jnp.minimum(1.0, spawners(f)[0] / btrigger) - f

    sliding, recovers = first_root(room, fmsy), spawners(jnp.zeros(()))[1] > blim

    def margin(f: Array) -> Array:
        return jnp.where(recovers, spawners(f)[1] / blim - 1, 1.0)

    return jnp.where(recovers, first_root(margin, sliding), 0.0)


class Ices(HarvestRule):
    fmsy: NonNegative
    btrigger: Positive
    blim: NonNegative = 0.0

    @staticmethod
    def advised(evidence: Evidence, given: Numbers) -> Array:
        belief = evidence.belief

        def spawners(fbar: Array) -> tuple[Array, Array]:
            year, after = belief.two_years(belief.at_f(fbar, is_mean=True))
            return year.ssb, jnp.where(spawns_late(belief.life), year.ssb, after)

        removals = belief.at_f(advised_f(given, spawners), is_mean=True)
        return belief.catch_in(belief.fished(removals)[1])
