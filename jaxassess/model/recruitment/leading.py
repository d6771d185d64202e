"""The stock-recruit curve that the two leading parameters give."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.own.tracing import Traced
from jaxassess.model.time.process import Scalars
from jaxassess.population import equilibrium
from jaxassess.population.life import Life
from jaxassess.population.pytree import pytree, static
from jaxassess.population.recruitment import FORMS, Form, OwnForm, StockRecruit


class Production(NamedTuple):
    """A curve as its shape and its size, so that what is fixed stays exactly so."""

    life: Life  # the schedules that it refers to
    unit_curve: StockRecruit  # for an MSY of 1 if Fmsy leads, or else for an R0 of 1
    scale: Array
    fmsy: Array | None  # None until something has needed it
    unit_msy: Array | None

    @property
    def curve(self) -> StockRecruit:
        unit = self.unit_curve
        return replace(unit, r0=unit.r0 * self.scale, ssb0=unit.ssb0 * self.scale)


class MaximumYield(NamedTuple):
    msy: Array
    fmsy: Array
    ssb_msy: Array


def production(
    life: Life, form: Form, scale: tuple[str, Array], productivity: tuple[str, Array]
) -> Production:
    """`scale` is msy, r0 or ssb0, and `productivity` fmsy, steepness, kappa or breakpoint."""
    one, (name, value) = jnp.ones(()), productivity
    fmsy = unit_msy = None
    if name == "fmsy":
        unit, fmsy, unit_msy = equilibrium.curve_from_msy(life, form, one, value), value, one
    else:
        ssb0 = equilibrium.unfished(life).ssb
        if name == "breakpoint":
            inverse = value / (scale[1] * (ssb0 if scale[0] == "r0" else 1.0))
        else:
            inverse = 1 / value if name == "kappa" else form.inverse_kappa_at(value)
        unit = StockRecruit(r0=one, ssb0=ssb0, inverse_kappa=inverse, relation=form)
    if scale[0] != "msy":
        return Production(life, unit, scale[1] / getattr(unit, scale[0]), fmsy, unit_msy)
    if unit_msy is None:
        fmsy = equilibrium.solve_fmsy(life, unit)
        unit_msy = equilibrium.equilibrium(life, unit, fmsy).catch
    return Production(life, unit, scale[1] / unit_msy, fmsy, unit_msy)


def maximum_yield(given: Production) -> MaximumYield:
    life, unit = given.life, given.unit_curve
    fmsy = equilibrium.solve_fmsy(life, unit) if given.fmsy is None else given.fmsy
    settled = equilibrium.equilibrium(life, unit, fmsy)
    unit_msy = settled.catch if given.unit_msy is None else given.unit_msy
    return MaximumYield(given.scale * unit_msy, fmsy, given.scale * settled.ssb)


@pytree
class Leading:
    years: Float[Array, " year"]  # weights of the years that they refer to
    added_ssb: Array | None = None
    form: str = static()  # of the stock-recruit curve; "own" for the next two
    own_curve: Traced | None = static(default=None)
    own_arguments: tuple[tuple[str, str], ...] = static(default=())
    scale: str = static()
    productivity: str = static()
    with_deviations: bool = static(default=False)
    prior_space: tuple[str, str] | None = static(default=None)

    def relation(self, scalars: Scalars) -> Form:
        if self.own_curve is None:
            return FORMS[self.form]
        arguments = {keyword: scalars[name] for keyword, name in self.own_arguments}
        return OwnForm(function=self.own_curve, arguments=arguments)
