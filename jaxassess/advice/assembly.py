"""The catch advice of one fit or posterior, with its tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxassess.advice import cautions, decisions, described, risk, status
from jaxassess.advice.basis import basis_for
from jaxassess.advice.council_tables import council_tables
from jaxassess.advice.draws import Draws, draws_of
from jaxassess.advice.framework import AdvicePlan, plan_for
from jaxassess.advice.ices.advice import ices_advice
from jaxassess.advice.policy import TARGETS
from jaxassess.advice.projection import project_on
from jaxassess.advice.rebuilding import rebuilding
from jaxassess.advice.result import Advice
from jaxassess.advice.spread import Spread
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.posterior import Posterior, vectors_of
from jaxassess.model.assessment import settings_of
from jaxassess.population.pytree import present
from jaxassess.settings.advice import AdviceSettings
from jaxassess.tables.table import Floats

_CURVE_DRAWS = 500
OF_INTERMEDIATE_YEARS = (
    "ssb",
    "depletion",
    "recruits",
    "f",
    "fbar",
    "catch",
    "landings",
    "discards",
)


def points_of(fit: Fit, found: status.StockStatus) -> dict[str, Floats]:
    """[draw, point]. The first point is MSY, which a stock with no stock-recruit curve lacks."""
    points = {name: np.array(values) for name, values in present(found.points).items()}
    for values in () if settings_of(fit.model).has_curve else points.values():
        values[:, 0] = np.nan
    return points


def headline(
    found: status.StockStatus, points: dict[str, Floats], plan: AdvicePlan
) -> dict[str, Floats]:
    """[point] figures. `msy` and `fmsy` are never the proxy's or ICES's; the two ratios can be."""
    by_year, coming, benchmark = found.by_year, found.next_year, plan.basis.benchmark
    figures = {
        "abc": coming.abc,
        "optimum_yield": coming.optimum_yield,
        "target_f": coming.target_f,
        "msy": points["catch"][:, 0],
        "fmsy": points["f"][:, 0],
        "depletion": by_year.depletion[:, -1],
        "ssb_over_ssb_msy": by_year.ssb_over_ssb_msy[:, -1],
        "f_over_fmsy": by_year.f_over_fmsy[:, -2],
    }
    if benchmark != "msy":
        at = TARGETS.index(benchmark)
        figures |= {"proxy_yield": points["catch"][:, at], "proxy_ssb": points["ssb"][:, at]}
    if "fbar" in coming.at_target:
        figures["fbar"] = coming.at_target["fbar"]
    if plan.settings.framework == "us":
        figures["ofl"] = coming.ofl
    if (share := coming.landed_share) is not None:
        figures["landings"] = share * coming.optimum_yield
        figures["discards"] = np.maximum(1 - share, 0.0) * coming.optimum_yield
    return {name: np.asarray(values) for name, values in figures.items()}


def status_by_year(found: status.StockStatus) -> dict[str, Floats]:
    by_year = {name: np.array(values) for name, values in present(found.by_year).items()}
    for name in by_year.keys() - {"ssb_over_ssb_msy", "depletion"}:
        by_year[name][:, -1] = np.nan  # the last year has not been fished yet
    return by_year


def _intermediate(
    plan: AdvicePlan, spread: Spread, found: status.StockStatus, drawn: status.StockStatus | None
) -> pd.DataFrame | None:
    """The mode, and the median and interval of the draws if there are any."""
    if (at_points := found.next_year.intermediate) is None:
        return None
    years = np.arange(plan.setup.years[-1], plan.year)
    names = [name for name in OF_INTERMEDIATE_YEARS if name in at_points]
    table = spread.table({"year": years}, {name: np.asarray(at_points[name]) for name in names})
    if drawn is not None and drawn.next_year.intermediate is not None:
        values = np.hstack([drawn.next_year.intermediate[name] for name in names])
        figures = np.quantile(values, [0.5, 0.025, 0.975], axis=0).T
        # What the fit itself estimates keeps the interval that it has everywhere else.
        series = plan.solution.series
        fitted = [series[name][-1] if name in series else np.nan for name in table["quantity"]]
        is_fitted = (table["year"] == years[0]) & np.isclose(table["mode"], fitted, 1e-9, 0)
        is_fitted &= table["quantity"].isin(["ssb", "depletion"]) & (not spread.sampled)
        figures[is_fitted, 1:] = table.loc[is_fitted, ["lower", "upper"]]
        table[["median", "lower", "upper"]] = figures
    return table


def risks(
    given: AdviceSettings, drawn: status.StockStatus
) -> tuple[dict[str, float], dict[str, Any]]:
    """The chances of today's status, and the tables of risk."""
    by_year = drawn.by_year
    ssb, f = by_year.ssb_over_ssb_msy[:, -1], by_year.f_over_fmsy[:, -2]
    events = {
        "ssb_below_ssb_msy": ssb < 1,
        "f_above_fmsy": f > 1,
        "overfished": by_year.depletion[:, -1] < given.overfished,
    }
    tables = risk.risk_tables(np.asarray(drawn.critical), given.risk_levels)
    tables["status_draws"] = pd.DataFrame({"ssb_over_ssb_msy": ssb, "f_over_fmsy": f})
    return {name: float(event.mean()) for name, event in events.items()}, tables


def _of_the_draws(
    plan: AdvicePlan, draws: Draws, found: status.StockStatus, seed: int
) -> status.StockStatus | None:
    """`found` already holds a posterior's, and then the mode."""
    if draws.source == "posterior":
        return jax.tree.map(lambda each: each[:-1], found)
    if draws.source == "mode":
        return None
    return status.stock_statuses(draws, plan.policy, seed)


def _equilibrium_tables(
    result: Fit | Posterior, plan: AdvicePlan, spread: Spread, found: status.StockStatus
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Reference points, status and the curves against F; and any warnings about them."""
    setup, points = plan.setup, points_of(plan.fit, found)
    thinned = Spread(result, plan.settings, _CURVE_DRAWS) if spread.sampled else spread
    top = 3.5 * float(found.points.f[-1, plan.policy.benchmark])
    curves = thinned.at_each(lambda points: status.yield_curves(points, plan.policy, top))
    reference = spread.table({"point": [*TARGETS, "unfished"]}, points)
    reached = found.reached[:-1] if spread.sampled else found.reached[-1:]
    tables = {
        "reference_points": reference.assign(
            share_reached=np.tile(reached.mean(axis=0), len(points))
        ),
        "status": spread.table({"year": list(setup.years)}, status_by_year(found)),
        "equilibrium": thinned.table(
            {"f": curves.f[-1]}, {q: each for q, each in present(curves).items() if q != "f"}
        ),
    }
    return tables, cautions.warnings(plan, found, curves, spread.sampled)


def _framework_figures(plan: AdvicePlan, abc: float, ofl: float) -> dict[str, Any]:
    basis = plan.basis
    figures: dict[str, Any] = {
        "basis": {
            "status_against": basis.benchmark,
            "is_proxy": basis.benchmark != "msy",
            "no_credible_msy": basis.doubt or "",
        },
        "settings": plan.settings.model_dump() | {"target": basis.stated_target},
    }
    if plan.settings.framework == "us":
        figures["abc_over_ofl"] = abc / ofl if ofl > 0 else float(plan.policy.buffer[0])
    return figures | ({} if plan.rho is None else {"rho_adjustment": plan.rho})


class Work(NamedTuple):
    """What is worked out for each draw, from which the advice is put together."""

    result: Fit | Posterior
    plan: AdvicePlan
    draws: Draws
    spread: Spread
    found: status.StockStatus  # at the spread's points
    drawn: status.StockStatus | None
    seed: int

    def project(self, at_mode: bool, catches: Any, rules: Any) -> xr.Dataset | None:
        """As `decisions.Projector`."""
        given, draws = self.plan.settings, draws_of(self.plan.fit, 0, 0) if at_mode else self.draws
        if not (at_mode or draws.are_random):
            return None
        options = catches, given.f, rules
        return project_on(self.plan, draws, given.horizon, *options, not at_mode, self.seed)


def work_on(result: Fit | Posterior, settings: Mapping[str, Any], seed: int) -> Work:
    basis = basis_for(result, settings)
    given = basis.settings
    decisions.check_size(
        given, len(vectors_of(result)) if isinstance(result, Posterior) else given.draws
    )
    draws = draws_of(result, given.draws, seed)
    plan, spread = plan_for(result, basis, seed, draws), Spread(result, given)
    found = spread.at_each(lambda points: status.stock_statuses(points, plan.policy, seed))
    return Work(result, plan, draws, spread, found, _of_the_draws(plan, draws, found, seed), seed)


def advice_from(work: Work) -> Advice:
    result, plan, draws, spread, found, drawn, seed = work
    fit, setup, given = plan.fit, plan.setup, plan.settings
    of_forecast = [*draws.warnings, *cautions.about_intermediate_years(plan, drawn or found)]
    of_forecast += cautions.about_the_draws(drawn)
    tables, warnings = _equilibrium_tables(result, plan, spread, found)
    figures = {
        name: {key: np.asarray(value, float).item() for key, value in spread.of(values).items()}
        for name, values in headline(found, points_of(fit, found), plan).items()
    }
    middle, advised = "median" if spread.sampled else "mode", None
    summary = {"year": plan.year, "status_year": setup.years[-1], "seed": seed}
    more: dict[str, Any] = {}
    notes = cautions.notes(plan)
    tables["assumptions"] = described.assumptions(plan, draws)
    if (between := _intermediate(plan, spread, found, drawn)) is not None:
        tables["intermediate"] = between
    if plan.ices is not None:
        ices = ices_advice(result, plan, draws, between, seed)
        figures["optimum_yield"] |= ices.catch(0)
        figures["abc"] |= ices.catch(1)
        more["ices"], advised = ices.summary, ices.summary["advice"]["catch"]
        tables, warnings = tables | ices.tables, [*ices.warnings, *warnings]
        notes += ices.notes
    elif drawn is not None:
        more["probabilities"], of_risk = risks(given, drawn)
        tables |= of_risk
        if given.framework == "us" and given.intermediate and not spread.sampled:
            advised = figures["optimum_yield"]["mode"]  # the buffer is a share of the mode's limit
    last_catch = solution_of(fit).series["catch"][-2]
    catches = given.catches or decisions.default_catches(figures["abc"][middle], last_catch)
    tables |= decisions.projections(given, plan.rule_name, work.project, catches, advised)
    is_low = figures["ssb_over_ssb_msy"][middle] < 1 or given.rebuild_to is not None
    if given.rebuild_by is not None or (given.framework == "us" and is_low):
        target_f = plan.ices["fmsy"] if plan.ices else figures["target_f"][middle]
        more["rebuilding"], tables["rebuilding"] = rebuilding(plan, draws, target_f, seed)
        warnings += cautions.about_rebuilding(more["rebuilding"])
    if given.framework == "us":
        next_ssb = spread.of(np.asarray(found.by_year.depletion[:, -1] * found.points.ssb[:, -1]))
        tables |= council_tables(plan, tables["status"], result, next_ssb)
    more |= _framework_figures(
        plan, figures["abc"]["mode"], figures.get("ofl", figures["abc"])["mode"]
    )
    more |= {"warnings": [*warnings, *of_forecast], "notes": notes}
    first = {"advice": pd.DataFrame(figures).T.reset_index(names="quantity")}
    units = {"units": setup.settings.units.biomass, "ssb_units": setup.settings.ssb_units}
    return Advice(summary | units | figures | more, first | tables)
