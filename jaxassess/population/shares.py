"""How a total F is split among fleets: so that each takes its share of the catch, by weight.

This is the one rule for equilibria, advice, projections and simulations.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.population.life import TINY, ByCell, Life
from jaxassess.population.roots import fixed_point
from jaxassess.population.season import season_at

_MOST_PASSES = 40
_MOST_PASSES_WITH_AREAS = 400  # a fleet with an area to itself has more effect on its own catch


def split_for_shares(life: Life, rate_at: Callable[[Array], Array]) -> Float[Array, " fleet"]:
    """Each fleet's F for a total of 1. `rate_at(split)` is its catch for each unit of its F."""
    shares, reach = life.shares, life.reach
    if len(shares) == 1:
        return jnp.asarray(1 / reach)

    def improved(split: Array) -> Array:
        wanted = shares / (rate_at(split) + TINY)
        return wanted / life.total_f(wanted)

    if (reach == 1).all():
        return fixed_point(improved, shares, _MOST_PASSES)
    return fixed_point(improved, shares / life.total_f(shares), _MOST_PASSES_WITH_AREAS)


def fleet_rates(
    life: Life,
    numbers: ByCell,
    total_f: Array,
    counts_as: Float[Array, " fleet"] | None = None,
) -> Float[Array, " fleet"]:
    """The rates that add to `total_f` and give the fleets their shares of this year's catch.

    `counts_as` weights each fleet's rate in that total, as for a mean F over some ages.
    """

    def rates(split: Array) -> Array:
        return total_f * (split if counts_as is None else split / (split @ counts_as + TINY))

    def catch_rate(split: Array) -> Array:
        return season_at(life, numbers, rates(split)).catch_rate

    return rates(split_for_shares(life, catch_rate))
