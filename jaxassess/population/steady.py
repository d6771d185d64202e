"""Equilibrium calculations for users. They are pure, and work under `jit`, `grad` and `vmap`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

import jaxassess.population.equilibrium as sums
from jaxassess.errors import InputError, suggest
from jaxassess.population.equilibrium import Equilibrium
from jaxassess.population.history import LifeHistory, life_of
from jaxassess.population.life import rate_limit
from jaxassess.population.recruitment import FORMS, Form, OwnForm, StockRecruit

Values = ArrayLike | Sequence[float] | Sequence[Sequence[float]] | Sequence[Array]
Recruitment = str | Callable[[Array, Array], Array]


def _one_of(value: str, key: str, known: tuple[str, ...]) -> Any:
    if value not in known:
        raise InputError(f"{key}: '{value}' is unknown; {suggest(value, known)}")
    return value


def _form(recruitment: Recruitment) -> Form:
    if callable(recruitment):
        return OwnForm(function=recruitment)
    return FORMS[_one_of(recruitment, "recruitment", tuple(FORMS))]


def life_history(
    *,
    weight: Values,
    maturity: Values,
    selectivity: Values,
    natural_mortality: Values,
    shares: Values | None = None,
    plus_group: bool = True,
    harvest: str = "continuous",
    spawning_time: ArrayLike | None = None,
) -> LifeHistory:
    """Schedules for the equilibrium functions.

    `weight` is [age]; `maturity` and `natural_mortality` (per year) are [age] or one number.
    `selectivity` is [age], or [fleet, age] with each fleet's `shares` of the catch.
    `spawning_time` is the fraction of the year before spawning.
    """
    weight = jnp.asarray(weight, float)
    before = None if spawning_time is None else jnp.full(weight.shape, spawning_time, float)
    if weight.ndim != 1:
        raise InputError(f"weight: expected one value for each age, found shape {weight.shape}")

    def by_age(name: str, value: Values, most_axes: int = 1) -> Array:
        array = jnp.asarray(value, float)
        if array.ndim > most_axes or (array.ndim and array.shape[-1] != len(weight)):
            raise InputError(f"{name}: expected {len(weight)} ages, found shape {array.shape}")
        return array * jnp.ones_like(weight)

    selectivity = jnp.atleast_2d(by_age("selectivity", selectivity, 2))
    shares = jnp.ones(1) if shares is None else jnp.asarray(shares, float)
    if shares.shape != selectivity.shape[:1]:
        raise InputError(f"shares: expected one for each of the {len(selectivity)} fleets")
    return LifeHistory(
        natural_mortality=by_age("natural_mortality", natural_mortality),
        weight=weight,
        fecundity=weight * by_age("maturity", maturity),
        selectivity=selectivity,
        catch_weight=jnp.broadcast_to(weight, selectivity.shape),
        shares=shares / jnp.sum(shares),
        before_spawning=None if before is None else (before, before),
        harvest=_one_of(harvest, "harvest", ("continuous", "discrete")),
        plus_group=plus_group,
    )


def from_msy(
    life: LifeHistory, msy: ArrayLike, fmsy: ArrayLike, recruitment: Recruitment = "beverton-holt"
) -> StockRecruit:
    """The stock-recruit curve whose yield peaks at (`fmsy`, `msy`), in closed form.

    It has `r0` (in `msy`'s units over weight's), `ssb0`, `kappa` and `steepness`. They are NaN
    if no stock could have this `fmsy`; see `largest_fmsy`. `recruitment` is "beverton-holt",
    "ricker", or a function of depletion and kappa that gives recruits over R0.
    """
    fmsy = jnp.asarray(fmsy, float)
    curve = sums.curve_from_msy(life_of(life), _form(recruitment), jnp.asarray(msy, float), fmsy)
    possible = (
        (curve.inverse_kappa > -1e-12) & (curve.inverse_kappa < 1) & (curve.r0 > 0) & (fmsy > 0)
    )
    return jax.tree.map(lambda value: jnp.where(possible, value, jnp.nan), curve)


def from_biology(
    life: LifeHistory,
    *,
    r0: ArrayLike | None = None,
    ssb0: ArrayLike | None = None,
    kappa: ArrayLike | None = None,
    steepness: ArrayLike | None = None,
    recruitment: Recruitment = "beverton-holt",
) -> StockRecruit:
    """The stock-recruit curve with one of `r0` and `ssb0`, and one of `kappa` and `steepness`."""
    if (r0 is None) == (ssb0 is None) or (kappa is None) == (steepness is None):
        raise InputError("give one of r0 and ssb0, and one of kappa and steepness")
    form, per_recruit = _form(recruitment), sums.unfished(life_of(life)).ssb
    recruits = jnp.asarray(ssb0, float) / per_recruit if r0 is None else jnp.asarray(r0, float)
    inverse = (
        form.inverse_kappa_at(jnp.asarray(steepness, float))
        if kappa is None
        else 1 / jnp.asarray(kappa, float)
    )
    inverse = jnp.where((inverse >= 0) & (inverse < 1), inverse, jnp.nan)
    return StockRecruit(
        r0=recruits, ssb0=recruits * per_recruit, inverse_kappa=inverse, relation=form
    )


def equilibrium(life: LifeHistory, curve: StockRecruit, f: ArrayLike) -> Equilibrium:
    """`catch`, `ssb`, `biomass`, `recruits`, `depletion`, `spr`, `fleet_catch` [fleet] and
    `numbers` [age] of a stock fished for ever at the total rate `f`, a scalar."""
    found = sums.equilibrium(life_of(life), curve, jnp.asarray(f, float))
    return found._replace(numbers=found.numbers.ravel())


def at_msy(life: LifeHistory, curve: StockRecruit) -> Equilibrium:
    """The equilibrium whose `catch` is MSY and whose `f` is Fmsy, solved numerically."""
    fmsy = sums.solve_fmsy(life_of(life), curve)
    return equilibrium(life, curve, jnp.where(jnp.isnan(curve.inverse_kappa), jnp.nan, fmsy))


def largest_fmsy(life: LifeHistory, recruitment: Recruitment = "beverton-holt") -> Array:
    """The Fmsy at which kappa becomes infinite: Fmax, for Beverton-Holt.

    If there is none below the limit on F, this is inf for continuous harvest and 1 for discrete.
    """
    edge = sums.largest_fmsy(life_of(life), _form(recruitment))
    return jnp.where(
        edge < rate_limit(life_of(life)), edge, jnp.inf if life.harvest == "continuous" else 1.0
    )


class ProductivityCurve(NamedTuple):
    fmsy: Array
    kappa: Array
    steepness: Array
    largest_fmsy: Array


def productivity_curve(
    life: LifeHistory, recruitment: Recruitment = "beverton-holt", points: int = 200
) -> ProductivityCurve:
    """The kappa and steepness that each possible Fmsy needs, from life history alone; [point]."""
    top = sums.largest_fmsy(life_of(life), _form(recruitment))
    fmsy = top * np.linspace(0, 1, points + 2)[1:-1]
    curves = jax.vmap(lambda f: from_msy(life, 1.0, f, recruitment))(fmsy)
    return ProductivityCurve(fmsy, curves.kappa, curves.steepness, largest_fmsy(life, recruitment))
