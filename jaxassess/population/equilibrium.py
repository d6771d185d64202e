"""Per-recruit sums, equilibrium yield, and the passage between (MSY, Fmsy) and (R0, kappa)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.population.exponential import exp
from jaxassess.population.life import (
    LifeHistory,
    exposure,
    fishing_at_age,
    rate_limit,
    spawning_biomass,
    survival,
)
from jaxassess.population.recruitment import AtSomeF, Form, StockRecruit
from jaxassess.population.roots import first_root
from jaxassess.population.shares import split_for_shares

REFERENCE_KINDS = ("msy", "depletion", "spr", "slope")


class PerRecruit(NamedTuple):
    numbers: Float[Array, " age"]
    ssb: Array
    catch_rate: Float[Array, " fleet"]  # catch per unit of the fleet's own F


class Equilibrium(NamedTuple):
    """A stock fished for ever at `f`. `catch` and the biomasses are in the units of the catch."""

    f: Array
    catch: Array
    ssb: Array
    biomass: Array
    recruits: Array
    depletion: Array
    spr: Array
    fleet_catch: Float[Array, " fleet"]
    numbers: Float[Array, " age"]


def per_recruit(life: LifeHistory, f: Float[Array, " fleet"]) -> PerRecruit:
    fishing = fishing_at_age(life, f)
    alive = survival(life, fishing)
    log_alive = (
        -life.natural_mortality - fishing if life.harvest == "continuous" else jnp.log(alive)
    )
    rank = life.age_rank
    by_sex = log_alive.reshape(life.sexes, 1, -1) if life.sexes > 1 else log_alive
    numbers = exp(jnp.sum(np.tri(rank[-1] + 1, k=-1) * by_sex, axis=-1)).ravel()
    if life.plus_group:
        numbers = numbers / (1 - (rank == rank[-1]) * alive)
    if life.sex_shares is not None:
        numbers = numbers * jnp.repeat(life.sex_shares, rank[-1] + 1)
    caught = life.selectivity * life.catch_weight * (numbers * exposure(life, fishing))
    return PerRecruit(numbers, spawning_biomass(life, numbers, fishing), jnp.sum(caught, axis=1))


def unfished(life: LifeHistory) -> PerRecruit:
    return per_recruit(life, jnp.zeros_like(life.shares))


def effort_shares(life: LifeHistory, f: Array) -> Float[Array, " fleet"]:
    """The split of total F that gives each fleet its share of the equilibrium catch."""
    return split_for_shares(life.shares, lambda split: per_recruit(life, f * split).catch_rate)


class _Margin(NamedTuple):
    """Per-recruit spawning biomass and yield at some F, and their elasticities in F."""

    ssb: Array
    catch: Array
    spawning: Array
    yielding: Array

    def against(self, unfished_ssb: Array) -> AtSomeF:
        return AtSomeF(self.ssb / unfished_ssb, self.spawning, self.yielding)


def _margin(life: LifeHistory, f: Array) -> _Margin:
    split = effort_shares(life, f)  # held fixed in the derivative (Martell 2010, B.1.1)

    def sums(rate: Array) -> tuple[Array, Array]:
        each = per_recruit(life, rate * split)
        return each.ssb, jnp.sum(split * each.catch_rate)

    (ssb, catch_rate), (ssb_change, rate_change) = jax.jvp(sums, (f,), (f,))
    return _Margin(ssb, f * catch_rate, ssb_change / ssb, 1 + rate_change / catch_rate)


def curve_from_msy(life: LifeHistory, form: Form, msy: Array, fmsy: Array) -> StockRecruit:
    """The closed form. Past the feasible edge 1/kappa is negative; callers see to that."""
    margin, virgin = _margin(life, fmsy), unfished(life).ssb
    at = margin.against(virgin)
    inverse_kappa = form.compensation_needed(at)
    r0 = msy / margin.catch / form.sustained(inverse_kappa, at.spr)
    return StockRecruit(r0=r0, ssb0=r0 * virgin, inverse_kappa=inverse_kappa, relation=form)


def largest_fmsy(life: LifeHistory, form: Form) -> Array:
    """Where kappa becomes infinite (Fmax, for Beverton-Holt), or the limit on F if nowhere."""
    virgin = unfished(life).ssb
    return first_root(lambda f: form.headroom(_margin(life, f).against(virgin)), rate_limit(life))


def _yield_slope(margin: _Margin, curve: StockRecruit) -> Array:
    return curve.relation.yield_slope(curve.inverse_kappa, margin.against(curve.ssb0 / curve.r0))


def solve_fmsy(life: LifeHistory, curve: StockRecruit) -> Array:
    """The first peak of equilibrium yield, or the limit on F if yield never stops rising."""
    return first_root(lambda f: _yield_slope(_margin(life, f), curve), rate_limit(life))


def sustained_recruits(curve: StockRecruit, ssb_per_recruit: Array) -> Array:
    """Recruits that replace themselves; negative where the stock cannot."""
    spr = ssb_per_recruit * curve.r0 / curve.ssb0
    return curve.r0 * curve.relation.sustained(curve.inverse_kappa, spr)


def equilibrium(life: LifeHistory, curve: StockRecruit, f: Array) -> Equilibrium:
    rates = f * effort_shares(life, f)
    each = per_recruit(life, rates)
    recruits = jnp.maximum(sustained_recruits(curve, each.ssb), 0.0)
    fleet_catch = recruits * rates * each.catch_rate
    return Equilibrium(
        f=f,
        catch=jnp.sum(fleet_catch),
        ssb=recruits * each.ssb,
        biomass=recruits * jnp.sum(each.numbers * life.weight),
        recruits=recruits,
        depletion=recruits * each.ssb / curve.ssb0,
        spr=each.ssb / unfished(life).ssb,
        fleet_catch=fleet_catch,
        numbers=recruits * each.numbers,
    )


def reference_f(life: LifeHistory, curve: StockRecruit, kind: Array, level: Array) -> Array:
    """The F of reference point `REFERENCE_KINDS[kind]`, or the limit on F if none reaches it.

    `level` is the depletion, the SPR, or the slope of yield per recruit as a share of that at
    F = 0: 0.1 for F0.1 and 0 for Fmax.
    """
    virgin = unfished(life)
    virgin_slope = jnp.sum(effort_shares(life, jnp.zeros(())) * virgin.catch_rate)
    virgin_ssb = sustained_recruits(curve, virgin.ssb) * virgin.ssb

    def distance(f: Array) -> Array:
        margin = _margin(life, f)
        criteria = {
            "msy": _yield_slope(margin, curve),
            "depletion": sustained_recruits(curve, margin.ssb) * margin.ssb / virgin_ssb - level,
            "spr": margin.ssb / virgin.ssb - level,
            "slope": margin.yielding * margin.catch / f / virgin_slope - level,
        }
        return jnp.stack([criteria[name] for name in REFERENCE_KINDS])[kind]

    return first_root(distance, rate_limit(life))
