"""The fishing rates that take given catches.

Each fleet's rate solves F = cap(C / A(F)), where A is the mean vulnerable biomass over the year.
Below the cap's knee this is the Baranov equation. Written so, it is nearly linear in F, which
lets a few Newton steps converge, and it has a root even when the stock cannot give the catch.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.population.exponential import exp
from jaxassess.population.life import (
    F_LIMIT,
    TINY,
    ByCell,
    ByFleetAndCell,
    Life,
    fishing_at_age,
    in_every_cell,
    pulse_limit,
    total,
)
from jaxassess.population.roots import solve_linear

_SETTLED = 1e-7  # the error left after a step this small is its square
_FLOOR = 1e-15  # on the biomass, as a share of the catch
_CONTINUOUS_KNEE = 4.0
STATED_KNEE = 0.95  # as a share of the largest F that is given for a fleet
_PULSE_KNEE = 0.9  # as a share of the limit


def _cap(rate: Array, knee: Array | float, limit: Array | float) -> tuple[Array, Array]:
    """`rate` up to `knee`, then bending smoothly towards `limit`; and the slope of that."""
    excess = jnp.maximum(rate - knee, 0.0) / (limit - knee)
    damping = jax.lax.rsqrt(1 + excess**2)
    return jnp.where(rate > knee, knee + (limit - knee) * excess * damping, rate), damping**3


def _ratio(catch: Array, biomass: Array) -> Array:
    return catch / (biomass + _FLOOR * catch + TINY)


class _Linearised(NamedTuple):
    """cap(C / A(F)) and its slopes, at some F."""

    target: Float[Array, " fleet"]
    jacobian: Float[Array, "fleet fleet"]  # of F minus the target
    per_catch: Float[Array, " fleet"]  # the target's rise with C
    per_biomass: Float[Array, " fleet"]  # its fall with A
    exposed: ByCell  # the mean share alive over the year
    thinning: ByFleetAndCell  # the fall of A with each cell's mortality


def _knee_and_limit(largest: Array | None) -> tuple[Array | float, Array | float]:
    if largest is None:
        return _CONTINUOUS_KNEE, F_LIMIT
    return (
        jnp.where(largest > 0, STATED_KNEE * largest, _CONTINUOUS_KNEE),
        jnp.where(largest > 0, largest, F_LIMIT),
    )


def _linearise(
    f: Array,
    catch: Array,
    vulnerable: Array,
    selectivity: Array,
    mortality: Array,
    largest: Array | None,
) -> _Linearised:
    # In the shapes that the season has, so that XLA works out their common survival once.
    z = mortality + jnp.sum(in_every_cell(f) * selectivity, axis=0)
    alive, lifetime = exp(-z), 1 / z  # divisions are slow, so there are only two
    exposed = (1 - alive) * lifetime
    inverse = 1 / (total(vulnerable * exposed) + _FLOOR * catch + TINY)
    rate = catch * inverse
    capped, slope = _cap(rate, *_knee_and_limit(largest))
    thinning = vulnerable * ((exposed - alive) * lifetime)
    per_biomass = slope * rate * inverse
    coupling = per_biomass[:, None] * total(thinning[:, None] * selectivity)
    per_catch = slope * inverse - _FLOOR * per_biomass
    return _Linearised(
        capped, jnp.eye(len(f)) - coupling, per_catch, per_biomass, exposed, thinning
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _baranov(
    steps: int,
    catch: Array,
    vulnerable: Array,
    selectivity: Array,
    mortality: Array,
    largest: Array | None,
) -> Array:
    limit = _knee_and_limit(largest)[1]

    def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        f, _, taken = state
        at = _linearise(f, catch, vulnerable, selectivity, mortality, largest)
        step = solve_linear(at.jacobian, f - at.target)
        return jnp.clip(f - step, 0.0, limit), jnp.max(jnp.abs(step)), taken + 1

    # Pope's mid-year approximation; the fraction stands in for -log(1 - U).
    harvested = jnp.minimum(_ratio(catch, total(vulnerable / (1 + mortality / 2))), 1.0)
    # An accelerator wants a fixed count. A CPU gains by skipping steps that would change nothing.
    return jax.lax.platform_dependent(
        (harvested / (1 - harvested / 2), jnp.ones(()), jnp.zeros((), int)),
        default=lambda start: jax.lax.fori_loop(0, steps, lambda _, state: newton(state), start),
        cpu=partial(jax.lax.while_loop, lambda now: (now[1] > _SETTLED) & (now[2] < steps), newton),
    )[0]


@_baranov.defjvp
def _baranov_jvp(
    steps: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    """The implicit function theorem. It calls the solver again, so it holds to every order.

    The slopes are written out, because JAX's own would keep twice as many arrays for each year.
    """
    f = _baranov(steps, *primals)
    at, (catch, vulnerable, selectivity, mortality, _) = _linearise(f, *primals), tangents
    z = mortality + jnp.sum(in_every_cell(f) * selectivity, axis=0)
    biomass = total(vulnerable * at.exposed - at.thinning * z)
    return f, solve_linear(at.jacobian, at.per_catch * catch - at.per_biomass * biomass)


def fishing_rates(
    life: Life,
    vulnerable: ByFleetAndCell,
    catch: Float[Array, " fleet"],
    steps: int,
    other_fishing: ByCell | None = None,
    largest: Float[Array, " fleet"] | None = None,
) -> Float[Array, " fleet"]:
    """The rate at which each fleet takes `catch` from its `vulnerable` stock.

    `other_fishing` is that of fleets whose rate is already known; their `catch` must be zero.
    `largest` is each fleet's own limit on a continuous rate, or 0 for the usual one.
    """
    if life.harvest == "continuous":
        mortality = life.natural_mortality
        if other_fishing is not None:
            mortality = mortality + other_fishing
        return _baranov(steps, catch, vulnerable, life.selectivity, mortality, largest)
    if life.harvest == "mid-year":
        vulnerable = vulnerable * jnp.exp(-life.natural_mortality / 2)
    rates = _ratio(catch, total(vulnerable))
    taken = 0.0 if other_fishing is None else jnp.max(other_fishing)
    room = jnp.maximum(pulse_limit(life) - taken, 1e-6)
    heaviest = jnp.max(fishing_at_age(life, rates))
    knee = _PULSE_KNEE * room
    bent = jnp.maximum(heaviest, knee)
    return rates * _cap(bent, knee, room)[0] / bent


def possible_rates(life: Life, f: Float[Array, " fleet"]) -> Float[Array, " fleet"]:
    """`f`, scaled down if a pulse at that rate would take more fish than there are."""
    if life.harvest == "continuous":
        return f
    limit = pulse_limit(life)
    if life.structure is None:
        return f * limit / jnp.maximum(jnp.max(fishing_at_age(life, f)), limit)
    together = np.equal.outer(life.structure.fleet_seasons, life.structure.fleet_seasons)
    heaviest = jax.vmap(lambda own: jnp.max(fishing_at_age(life, f * own)))(together)
    return f * limit / jnp.maximum(heaviest, limit)
