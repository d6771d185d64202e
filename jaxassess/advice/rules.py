"""Harvest rules: what they see, the 40:10 rule, and ICES's."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.population.dynamics import Year
from jaxassess.population.life import LifeHistory, catch_weight
from jaxassess.population.roots import first_root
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

    def catch(self, status: Status, buffer: Array) -> Array:
        """`buffer` is the share of the catch at the target F that the ABC is."""
        corners = (status.depletion, self.limit, self.threshold)
        on_f = buffer * status.catch_at(ramp(*corners) * status.target_f)
        return jnp.where(self.scales_f, on_f, status.abc * catch_factor(*corners))


class IcesRule(NamedTuple):
    fmsy: Array
    btrigger: Array
    blim: Array

    def rate(self, spawners: Callable[[Array], tuple[Array, Array]]) -> Array:
        """The advised mean F. `spawners(f)` is the SSB of the advice's year and of the next.

        Fmsy, lowered in step with SSB under MSY Btrigger. Under Blim it is also no more than
        brings the stock back to Blim in a year; and zero, if nothing does.
        """

        def room(f: Array) -> Array:
            return self.fmsy * jnp.minimum(1.0, spawners(f)[0] / self.btrigger) - f

        sliding = first_root(room, self.fmsy)
        is_low = spawners(sliding)[0] < self.blim
        recovers = spawners(jnp.zeros(()))[1] > self.blim

        def margin(f: Array) -> Array:
            return jnp.where(is_low & recovers, spawners(f)[1] / self.blim - 1, 1.0)

        return jnp.where(is_low & ~recovers, 0.0, first_root(margin, sliding))
