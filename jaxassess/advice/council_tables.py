"""The tables that a US council asks for: limits by year, numbers at age, and the last ten years."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxassess.advice.forecast import Forecast, Outcome, forecast_at
from jaxassess.advice.framework import AdvicePlan
from jaxassess.advice.policy import Policy
from jaxassess.advice.spread import Interval
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.inference.programs import Program
from jaxassess.model.problem import Problem
from jaxassess.model.stock import unfished_history
from jaxassess.population import equilibrium
from jaxassess.population.dynamics import Removals, State, Year
from jaxassess.population.pytree import leaf, returned
from jaxassess.rules.base import Evidence
from jaxassess.rules.belief import Belief

_RECENT_YEARS = 10
_COLUMNS = ["year", "ofl", "buffer", "abc", "acl", "ssb", "depletion", "biomass", "recruits", "f"]


@returned
class _Found(NamedTuple):
    by_year: Outcome  # from the year after the data
    unfished_ssb: Array  # [year of the data]


def _projected(forecast: Forecast, years_on: Array) -> Outcome:
    point_f = forecast.reference_f(forecast.policy.target)

    def limits_in(belief: Belief, ahead: Array | int) -> Outcome:
        target = forecast.target(point_f, ahead)
        evidence = Evidence(belief, target, belief.status(target, jnp.asarray(ahead))[0])
        return forecast.limits(evidence)._asdict()

    def of_the_stock(belief: Belief, year: Year) -> Outcome:
        life, season = belief.life, year.season(belief.life)
        return {
            "numbers": forecast.problem.by_sex(year.numbers.sum(axis=0)),
            "by_fleet": season.f * season.catch_rate,
            "spr": equilibrium.per_recruit(life, year.f).ssb / equilibrium.unfished(life).ssb,
        }

    def noted(belief: Belief, year: Year) -> Outcome:
        return limits_in(belief, 0) | of_the_stock(belief, year)

    start = forecast.advice_year(len(years_on) + 1, jax.random.key(0), 0.0, noted)

    def advance(state: State, ahead: Array) -> tuple[State, Outcome]:
        belief = start.belief.later(state, ahead)
        limits = limits_in(belief, ahead)
        following, year = belief.fished(Removals(catch=limits["acl"] * belief.life.shares))
        found = forecast.outcome(belief.life, year, limits["acl"])
        return following, found | limits | of_the_stock(belief, year)

    later = jax.lax.scan(advance, start.belief.state, years_on)[1]
    if (fixed := start.intermediate) is None:
        return later
    fixed |= {"acl": fixed["catch"], "abc": jnp.nan * fixed["abc"]}
    return {name: jnp.concatenate([fixed[name], each]) for name, each in later.items()}


def _at_the_mode(problem: Problem, x: Array, policy: Policy, years_on: Array) -> _Found:
    forecast = forecast_at(problem, x, policy)
    unfished = unfished_history(problem, forecast.stock, forecast.path)
    return _Found(_projected(forecast, years_on), unfished.ssb)


_AT_THE_MODE = Program(_at_the_mode, "the projection table", work=lambda *_: 0.0)


def _projection_table(plan: AdvicePlan, found: Outcome) -> pd.DataFrame:
    table = pd.DataFrame({name: np.asarray(each) for name, each in found.items() if each.ndim == 1})
    table["year"] = plan.setup.years[-1] + np.arange(len(table))
    table["buffer"] = table["abc"] / table["ofl"].where(table["ofl"] > 0)
    if plan.settings.buffer_on == "f":
        ahead = (table["year"] - plan.year).clip(0, len(plan.policy.buffer) - 1)
        table["buffer"] = np.where(table["abc"].isna(), np.nan, np.array(plan.policy.buffer)[ahead])
    more = [name for name in ("spr", "fbar", "landings", "discards", "shortfall") if name in table]
    return _with_catches(plan, table[_COLUMNS + more], np.asarray(found["by_fleet"]))


def _with_catches(plan: AdvicePlan, table: pd.DataFrame, by_fleet: np.ndarray) -> pd.DataFrame:
    names = [f"catch_{name}" for name in plan.setup.settings.fleets]
    return table.assign(**dict(zip(names, by_fleet.T, strict=True))) if names[1:] else table


def _numbers(plan: AdvicePlan, numbers: np.ndarray) -> pd.DataFrame:
    levels = {"year": plan.setup.years[-1] + np.arange(len(numbers))}
    levels |= {"sex": np.array(["female", "male"])} if numbers.shape[1] > 1 else {}
    rows = pd.MultiIndex.from_product(levels.values(), names=levels)
    ages = [str(age) for age in plan.setup.axes.ages]
    return pd.DataFrame(numbers.reshape(len(rows), -1), rows, ages).reset_index()


def _executive_summary(
    plan: AdvicePlan, status: pd.DataFrame, result: Fit | Posterior, dynamic: pd.DataFrame
) -> pd.DataFrame:
    """Each figure is the one that the rest of the report has."""
    table = pd.DataFrame({"year": plan.setup.years})
    for name in ("catch", "biomass", "ssb", "recruits"):
        names = [name, f"{name}_lower", f"{name}_upper"]
        if isinstance(result, Posterior):
            ends = result.draws[name].quantile([0.5, 0.025, 0.975], ("chain", "draw"))
            table[names] = ends.to_numpy().T
        else:
            table[names] = result.timeseries[names].to_numpy()
    table.loc[table.index[-1], "catch"] = np.nan
    for name in ("depletion", "spr", "exploitation", "f_over_fmsy"):
        own = status[status["quantity"] == name].reset_index()
        table[name] = own["median"].fillna(own["mode"])
        table[[f"{name}_lower", f"{name}_upper"]] = own[["lower", "upper"]]
    table["dynamic_depletion"] = dynamic["dynamic_depletion"]
    table = table.drop(columns=["catch_lower", "catch_upper"])
    return table.tail(_RECENT_YEARS + 1).reset_index(drop=True)


def _ending_at(summary: pd.DataFrame, ssb: Interval, fitted: float) -> pd.DataFrame:
    """The last SSB is the status's, where the forecast's fishing, biology or rho has moved it."""
    if not np.isclose(ssb["mode"], fitted, rtol=1e-6, atol=0):
        middle = ssb["mode"] if np.isnan(ssb["median"]) else ssb["median"]
        names = ["ssb", "ssb_lower", "ssb_upper", "dynamic_depletion"]
        figures = np.array([middle, ssb["lower"], ssb["upper"], np.nan], float)
        summary.loc[summary.index[-1], names] = figures
    return summary


def council_tables(
    plan: AdvicePlan, status: pd.DataFrame, result: Fit | Posterior, next_ssb: Interval
) -> dict[str, pd.DataFrame]:
    problem, policy = plan.setup.problem.without_pin(), plan.policy._replace(anchor=None)
    years_on = leaf(np.arange(plan.settings.horizon), int)
    found = _AT_THE_MODE(problem.without_data(), plan.fit.x, policy, years_on)
    dynamic = plan.fit.timeseries[["year", "ssb"]].assign(unfished_ssb=found.unfished_ssb)
    dynamic["dynamic_depletion"] = dynamic["ssb"] / dynamic["unfished_ssb"]
    recent = _executive_summary(plan, status, result, dynamic)
    return {
        "projection_table": _projection_table(plan, found.by_year),
        "forecast_numbers": _numbers(plan, np.asarray(found.by_year["numbers"])),
        "dynamic_depletion": dynamic,
        "executive_summary": _ending_at(recent, next_ssb, dynamic["ssb"].iloc[-1]),
    }
