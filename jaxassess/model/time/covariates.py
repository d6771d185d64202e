"""Yearly series with an effect on the logarithm of recruitment, M or a catchability.

Their effects join the deviations, under the name of what they act on and "_covariates".
"""

from collections.abc import Callable, Iterable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.time.process import Scalars
from jaxassess.population.pytree import pytree, static


def effect_name(on: str) -> str:
    return f"{on}_covariates"


ON_RECRUITMENT = effect_name("recruitment")


@pytree
class Covariate:
    by_year: Float[Array, " year"]  # less its centre
    ahead: Float[Array, " ahead"]  # the same from the year after the data; the last value lasts
    on: str = static()
    effect: str = static()  # the name of a scalar


def _effects(
    covariates: Iterable[Covariate], scalars: Scalars, values: Callable[[Covariate], Array]
) -> dict[str, Array]:
    totals: dict[str, Array] = {}
    for each in covariates:
        name = effect_name(each.on)
        totals[name] = totals.get(name, 0.0) + scalars[each.effect] * values(each)[..., None]
    return totals


def effects_by_year(covariates: Iterable[Covariate], scalars: Scalars) -> dict[str, Array]:
    """[year, 1]"""
    return _effects(covariates, scalars, lambda each: each.by_year)


def effects_ahead(
    covariates: Iterable[Covariate], scalars: Scalars, years: int
) -> dict[str, Array]:
    """[year, 1], from the year after the data."""
    steps = jnp.arange(years)
    return _effects(covariates, scalars, lambda each: jnp.take(each.ahead, steps, mode="clip"))


def lasting_effects(covariates: Iterable[Covariate], scalars: Scalars) -> dict[str, Array]:
    """[1]: under the stated assumption for the future."""
    return _effects(covariates, scalars, lambda each: each.ahead[-1])
