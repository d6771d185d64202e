"""Derived quantities, by the names that results give them."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxassess.model.data.observe import ObservedStock
from jaxassess.model.life import gears_of, life_by_year
from jaxassess.model.problem import Problem
from jaxassess.model.recruitment.leading import MaximumYield, maximum_yield
from jaxassess.model.stock import Stock
from jaxassess.population.life import average

HEADLINE = ("msy", "fmsy", "natural_mortality", "kappa", "steepness", "r0", "ssb0", "ssb_msy")
STATUS = ("final_ssb", "final_depletion", "final_ssb_over_ssb_msy", "final_f", "final_f_over_fmsy")
SERIES = ("ssb", "depletion", "recruits", "biomass", "f", "catch")
_NEED_A_CURVE = ("msy", "fmsy", "kappa", "steepness", "ssb_msy")


def series_names(problem: Problem) -> tuple[str, ...]:
    return (*SERIES, *["fbar"] * (problem.fbar is not None), *problem.area_series)


def quantities(problem: Problem, observed: ObservedStock, names: Sequence[str]) -> dict[str, Array]:
    """Any of `HEADLINE`, `final_depletion`, `final_ssb` and a survey's `catchability`."""
    production = observed.stock.production
    curve = production.curve
    at_msy = maximum_yield(production) if set(names) & set(MaximumYield._fields) else None

    def one(name: str) -> Array:
        if name in _NEED_A_CURVE and not problem.has_curve:
            return jnp.array(jnp.nan)
        if name in MaximumYield._fields:
            return getattr(at_msy, name)
        if name == "natural_mortality":
            return jnp.mean(production.life.natural_mortality)
        if name == "breakpoint":
            return curve.ssb0 * curve.inverse_kappa
        if name == "final_ssb":
            return jnp.sum(problem.last_year[:-1] * observed.path.years.ssb[1:])
        if name == "final_depletion":
            return one("final_ssb") / curve.ssb0
        if name.endswith(".catchability"):
            index = name.removesuffix("catchability") + "index"
            return problem.data_sets[index].latest_catchability(observed.predictions[index])
        return getattr(curve, name)

    return {name: one(name) for name in names}


def at_own_selectivity(problem: Problem, stock: Stock, held: dict[str, Array]) -> dict[str, Array]:
    """What rests on MSY, with the states' selectivity in place of the one that is held for them.

    The two agree at the mode, but only these vary as that selectivity does. `held` is `derived`.
    """
    walked = {walk.name: stock.deviations[walk.name] for walk in problem.walks}
    gears = gears_of(problem, problem.fleets, stock.scalars, walked)
    life = average(life_by_year(problem, stock.scalars, walked, gears), problem.leading.years)
    own = maximum_yield(stock.production._replace(life=life, fmsy=None, unit_msy=None))
    found = own._asdict()
    for name in {"msy", "fmsy"} & set(problem.layout.fixed_names):
        found[name] = held[name]
    found["final_ssb_over_ssb_msy"] = held["final_ssb"] / found["ssb_msy"]
    return found | {"final_f_over_fmsy": held["final_f"] / found["fmsy"]}


def derived(problem: Problem, observed: ObservedStock) -> dict[str, Array]:
    """`HEADLINE` and `STATUS`, and the sds that are not parameters themselves."""
    found = quantities(problem, observed, (*HEADLINE, "final_depletion", "final_ssb"))
    found["final_ssb_over_ssb_msy"] = found["final_ssb"] / found["ssb_msy"]
    found["final_f"] = observed.stock.life.total_f(problem.last_year @ observed.path.years.f)
    found["final_f_over_fmsy"] = found["final_f"] / found["fmsy"]
    scalars = observed.stock.scalars
    if "variance.observation_sd" in scalars:
        found |= {name: scalars[name] for name in ("variance.observation_sd", "recruitment.sd")}
    for data in problem.data:
        found |= data.reported(scalars, observed.predictions[data.name])
    return found
