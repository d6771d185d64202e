"""Derived quantities, by the names that results give them."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxassess.model.data.observe import ObservedStock
from jaxassess.model.problem import Problem
from jaxassess.model.recruitment.leading import MaximumYield, maximum_yield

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
        if name == "final_ssb":
            return jnp.sum(problem.last_year[:-1] * observed.path.years.ssb[1:])
        if name == "final_depletion":
            return one("final_ssb") / curve.ssb0
        if name.endswith(".catchability"):
            index = name.removesuffix("catchability") + "index"
            return problem.data_sets[index].latest_catchability(observed.predictions[index])
        return getattr(curve, name)

    return {name: one(name) for name in names}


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
