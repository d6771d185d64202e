"""How a total F is split among fleets: by their shares of the catch's weight, or by relative F.

This is the one rule for equilibria, advice, projections and simulations.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.population.life import TINY, ByCell, Life, rate_limit
from jaxassess.population.roots import fixed_point
from jaxassess.population.season import season_at

_MOST_PASSES, _NEWTON_STEPS = 40, 6
_MOST_PASSES_WITH_AREAS = 400  # a fleet with an area to itself has more effect on its own catch


def split_for_shares(life: Life, rate_at: Callable[[Array], Array]) -> Float[Array, " fleet"]:
    """Each fleet's F for a total of 1. `rate_at(split)` is its catch for each unit of its F."""
    shares, reach = life.shares, life.reach
    if len(shares) == 1:
        return jnp.asarray(1 / reach)
    if life.relative_f is not None:
        return life.relative_f.rates / life.total_f(life.relative_f.rates)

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


def catches_at_relative_f(life: Life, numbers: ByCell, catch: Array) -> Float[Array, " fleet"]:
    """What each fleet takes of this total."""
    assert life.relative_f is not None
    rates, groups, group_shares = life.relative_f
    split = rates / life.total_f(rates)

    def per_f(f: Array) -> Array:
        return split * season_at(life, numbers, f * split).catch_rate

    def newton(_: int, f: Array) -> Array:
        """The catch is concave in F, so from zero this rises straight to the root."""
        taken, slope = jax.jvp(lambda f: f * jnp.sum(per_f(f)), (f,), (jnp.ones(()),))
        return jnp.clip(f + (catch - taken) / (jnp.abs(slope) + TINY), 0.0, rate_limit(life))

    shares = per_f(jax.lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.zeros(())))
    if groups is not None and group_shares is not None:
        factors = group_shares * jnp.sum(groups @ shares) / (groups @ shares + TINY)
        shares = shares * (factors @ groups + 1 - groups.sum(axis=0))
    return catch * shares / (jnp.sum(shares) + TINY)
