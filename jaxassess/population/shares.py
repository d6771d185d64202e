"""How a total F is split among fleets: so that each takes its share of the catch, by weight.

This is the one rule for equilibria, advice, projections and simulations.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.population.life import TINY, ByCell, Life
from jaxassess.population.roots import fixed_point
from jaxassess.population.season import season_at


def split_for_shares(
    shares: Float[Array, " fleet"], rate_at: Callable[[Array], Array]
) -> Float[Array, " fleet"]:
    """Each fleet's part of the total F. `rate_at(split)` is its catch for each unit of its F."""
    if len(shares) == 1:
        return jnp.ones(1)

    def improved(split: Array) -> Array:
        wanted = shares / (rate_at(split) + TINY)
        return wanted / jnp.sum(wanted)

    return fixed_point(improved, shares)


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

    return rates(split_for_shares(life.shares, catch_rate))
