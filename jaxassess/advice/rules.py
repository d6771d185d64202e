"""Harvest rules: what they see, and the 40:10 rule."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.population.dynamics import Year
from jaxassess.population.life import LifeHistory, catch_weight
from jaxassess.population.shares import fleet_rates


class Status(NamedTuple):
    """What a harvest rule sees: scalars for one draw and year, in the units of the catch.

    Where fish spawn after some fishing, `ssb` and `depletion` are those at the target F.
    """

    years_ahead: Array  # 0 in the year after the data
    ssb: Array
    depletion: Array
    biomass: Array
    target_f: Array
    abc: Array
    catch_at: Callable[[Array], Array]  # the catch that a total F would take


Rule = Callable[[Status], Array]


def status_in(
    life: LifeHistory, at_target: Year, target_f: Array, unfished_ssb: Array, years_ahead: Array
) -> Status:
    """`at_target` is the year as it would be at the target F."""
    numbers = at_target.numbers

    def catch_at(f: Array) -> Array:
        return catch_weight(life, numbers, fleet_rates(life, numbers, jnp.asarray(f, float)))

    return Status(
        years_ahead=years_ahead,
        ssb=at_target.ssb,
        depletion=at_target.ssb / unfished_ssb,
        biomass=jnp.sum(numbers * life.weight),
        target_f=target_f,
        abc=catch_weight(life, numbers, at_target.f),
        catch_at=catch_at,
    )


def ramp(depletion: Array, limit: Array | float, threshold: Array | float) -> Array:
    """0 at `limit`, rising in a line to 1 at `threshold`: the 40:10 rule's factor on F."""
    return jnp.clip((depletion - limit) / (threshold - limit), 0.0, 1.0)


def catch_factor(depletion: Array, limit: Array | float, threshold: Array | float) -> Array:
    """The 40:10 rule's optimum yield over ABC."""
    return ramp(depletion, limit, threshold) * threshold / jnp.clip(depletion, 1e-12, threshold)


class FortyTen(NamedTuple):
    limit: Array
    threshold: Array
    scales_f: Array  # or else the catch

    def catch(self, status: Status) -> Array:
        corners = (status.depletion, self.limit, self.threshold)
        on_f = status.catch_at(ramp(*corners) * status.target_f)
        return jnp.where(self.scales_f, on_f, status.abc * catch_factor(*corners))
