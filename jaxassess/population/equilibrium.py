"""Per-recruit sums, equilibrium yield, and the passage between (MSY, Fmsy) and (R0, kappa)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.population.exponential import exp
from jaxassess.population.life import (
    TINY,
    ByCell,
    Life,
    fishing_at_age,
    rate_limit,
    survival,
)
from jaxassess.population.recruitment import AtSomeF, Form, StockRecruit
from jaxassess.population.roots import first_root, solve_linear
from jaxassess.population.season import Record, Season, season_at
from jaxassess.population.shares import split_for_shares

REFERENCE_KINDS = ("msy", "depletion", "spr", "slope")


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
    numbers: ByCell  # by age alone, from the public functions


def _built_up(life: Life, alive: ByCell, log_alive: ByCell) -> ByCell:
    """The numbers that one recruit a year gives, if these shares live through each age."""
    younger = np.tri(alive.shape[-1], k=-1)
    numbers = exp(jnp.sum(younger * log_alive[..., None, :], axis=-1))
    if life.plus_group:
        numbers = numbers / (1 - life.is_oldest * alive)
    return numbers if life.recruit_shares is None else numbers * life.recruit_shares[..., None]


def _built_up_with_movement(life: Life, f: Float[Array, " fleet"]) -> ByCell:
    """A scan over the ages, and then the plus group that is left as it is by a year."""
    assert life.recruit_shares is not None
    areas = len(life.recruit_shares)
    one_fish = np.eye(areas)[:, :, None, None] * np.ones(life.fecundity.shape)
    reached = jax.vmap(lambda each: season_at(life, each, f).survivors, out_axes=1)(one_fish)
    by_age = reached.transpose(3, 2, 0, 1)  # [age, sex, area, source]

    def older(numbers: Array, shares: Array) -> tuple[Array, Array]:
        return jnp.sum(shares * numbers[:, None], axis=2), numbers

    oldest, younger = jax.lax.scan(older, life.recruit_shares.T, by_age[:-1])
    if life.plus_group:
        oldest = jax.vmap(solve_linear)(jnp.eye(areas) - by_age[-1], oldest)
    return jnp.concatenate([younger, oldest[None]]).transpose(2, 1, 0)


def per_recruit(life: Life, f: Float[Array, " fleet"]) -> Record:
    """A year of the stock that one recruit a year builds up under these rates."""
    if life.movement is not None:
        return season_at(life, _built_up_with_movement(life, f), f)
    if life.structure is not None:
        alive = season_at(life, jnp.ones_like(life.fecundity), f).survivors
        return season_at(life, _built_up(life, alive, jnp.log(jnp.maximum(alive, TINY))), f)
    fishing = fishing_at_age(life, f)
    alive = survival(life, fishing)
    log_alive = (
        -life.natural_mortality - fishing if life.harvest == "continuous" else jnp.log(alive)
    )
    return Season(life, _built_up(life, alive, log_alive), f, fishing)


def unfished(life: Life) -> Record:
    return per_recruit(life, jnp.zeros_like(life.shares))


def effort_shares(life: Life, f: Array) -> Float[Array, " fleet"]:
    """The split of total F that gives each fleet its share of the equilibrium catch."""
    return split_for_shares(life, lambda split: per_recruit(life, f * split).catch_rate)


class _Margin(NamedTuple):
    """Per-recruit spawning biomass and yield at some F, and their elasticities in F."""

    ssb: Array
    catch: Array
    spawning: Array
    yielding: Array

    def against(self, unfished: Array) -> AtSomeF:
        return AtSomeF(self.ssb / unfished, self.spawning, self.yielding)


def _margin(life: Life, f: Array) -> _Margin:
    split = effort_shares(life, f)  # held fixed in the derivative (Martell 2010, B.1.1)

    def sums(rate: Array) -> tuple[Array, Array]:
        each = per_recruit(life, rate * split)
        return each.ssb, jnp.sum(split * each.catch_rate)

    (ssb, catch_rate), (ssb_change, rate_change) = jax.jvp(sums, (f,), (f,))
    return _Margin(ssb, f * catch_rate, ssb_change / ssb, 1 + rate_change / catch_rate)


def curve_from_msy(life: Life, form: Form, msy: Array, fmsy: Array) -> StockRecruit:
    """The closed form. Past the feasible edge 1/kappa is negative; callers see to that."""
    margin, virgin = _margin(life, fmsy), unfished(life).ssb
    at = margin.against(virgin)
    inverse_kappa = form.compensation_needed(at)
    r0 = msy / margin.catch / form.sustained(inverse_kappa, at.spr)
    return StockRecruit(r0=r0, ssb0=r0 * virgin, inverse_kappa=inverse_kappa, relation=form)


def largest_fmsy(life: Life, form: Form) -> Array:
    """Where kappa becomes infinite (Fmax, for Beverton-Holt), or the limit on F if nowhere."""
    virgin = unfished(life).ssb
    return first_root(lambda f: form.headroom(_margin(life, f).against(virgin)), rate_limit(life))


def _yield_slope(margin: _Margin, curve: StockRecruit) -> Array:
    return curve.relation.yield_slope(curve.inverse_kappa, margin.against(curve.ssb0 / curve.r0))


def solve_fmsy(life: Life, curve: StockRecruit) -> Array:
    """The first peak of equilibrium yield, or the limit on F if yield never stops rising."""
    return first_root(lambda f: _yield_slope(_margin(life, f), curve), rate_limit(life))


def sustained_recruits(curve: StockRecruit, ssb_per_recruit: Array) -> Array:
    """Recruits that replace themselves; negative where the stock cannot."""
    spr = ssb_per_recruit * curve.r0 / curve.ssb0
    return curve.r0 * curve.relation.sustained(curve.inverse_kappa, spr)


def unfished_ssb(life: Life, curve: StockRecruit) -> Array:
    """Where the stock settles with no fishing under these schedules."""
    ssb = unfished(life).ssb
    return sustained_recruits(curve, ssb) * ssb


def equilibrium(life: Life, curve: StockRecruit, f: Array) -> Equilibrium:
    rates = f * effort_shares(life, f)
    each = per_recruit(life, rates)
    ssb = each.ssb
    recruits = jnp.maximum(sustained_recruits(curve, ssb), 0.0)
    fleet_catch = recruits * rates * each.catch_rate
    return Equilibrium(
        f=f,
        catch=jnp.sum(fleet_catch),
        ssb=recruits * ssb,
        biomass=recruits * each.biomass,
        recruits=recruits,
        depletion=recruits * ssb / curve.ssb0,
        spr=ssb / unfished(life).ssb,
        fleet_catch=fleet_catch,
        numbers=recruits * each.numbers,
    )


def reference_f(life: Life, curve: StockRecruit, kind: Array, level: Array) -> Array:
    """The F of reference point `REFERENCE_KINDS[kind]`, or the limit on F if none reaches it.

    `level` is the depletion, the SPR, or the slope of yield per recruit as a share of that at
    F = 0: 0.1 for F0.1 and 0 for Fmax.
    """
    virgin = unfished(life)
    virgin_slope = jnp.sum(effort_shares(life, jnp.zeros(())) * virgin.catch_rate)
    virgin_per_recruit = virgin.ssb
    virgin_ssb = sustained_recruits(curve, virgin_per_recruit) * virgin_per_recruit

    def distance(f: Array) -> Array:
        margin = _margin(life, f)
        criteria = {
            "msy": _yield_slope(margin, curve),
            "depletion": sustained_recruits(curve, margin.ssb) * margin.ssb / virgin_ssb - level,
            "spr": margin.ssb / virgin_per_recruit - level,
            "slope": margin.yielding * margin.catch / f / virgin_slope - level,
        }
        return jnp.stack([criteria[name] for name in REFERENCE_KINDS])[kind]

    return first_root(distance, rate_limit(life))
