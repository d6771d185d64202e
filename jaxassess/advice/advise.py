"""`advise`: the catch advice, with its tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypedDict, Unpack

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jaxassess.advice import cautions, decisions, described, risk, status
from jaxassess.advice.basis import basis_for
from jaxassess.advice.council_tables import council_tables
from jaxassess.advice.draws import Draws, draws_of
from jaxassess.advice.framework import AdvicePlan, plan_for
from jaxassess.advice.ices.advice import ices_advice
from jaxassess.advice.policy import TARGETS, criteria, policy_for
from jaxassess.advice.rebuilding import rebuilding
from jaxassess.advice.result import Advice
from jaxassess.errors import InputError
from jaxassess.inference import intervals
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.posterior import Posterior, vectors_of
from jaxassess.model.assessment import settings_of
from jaxassess.population.pytree import T, leaf, present
from jaxassess.progress import shows_progress
from jaxassess.settings.advice import AdviceSettings, AllKeywords, WithOptions
from jaxassess.tables.table import Floats

_CURVE_DRAWS = 500
_OF_INTERMEDIATE_YEARS = (
    "ssb",
    "depletion",
    "recruits",
    "f",
    "fbar",
    "catch",
    "landings",
    "discards",
)


class Interval(TypedDict):
    """A figure at the mode, and its 95% bounds. Only draws give a median."""

    mode: ArrayLike
    median: ArrayLike
    lower: ArrayLike
    upper: ArrayLike


class _Spread:
    """The points at which to work, the mode last; and intervals from values at them."""

    def __init__(
        self, result: Fit | Posterior, given: AdviceSettings, most: int | None = None
    ) -> None:
        self.fit = result.fit if isinstance(result, Posterior) else result
        self.sampled, self.near = isinstance(result, Posterior), None
        mode = draws_of(self.fit, 0, 0)
        if isinstance(result, Posterior):
            draws = draws_of(result, 0, 0)
            self._parts = [draws if most is None else draws.thinned(most), mode]
        else:
            spans = (given.biology_years, given.reference_years)
            starts = [s[0] for s in (*spans, given.selectivity_years, given.recruitment_years) if s]
            self.near = solution_of(result).neighbours(min(starts, default=None))
            self._parts = [mode._replace(x=self.near.points)]

    def at_each(self, work: Callable[[Draws], T]) -> T:
        """What `work` gives, along a first axis of points."""
        return jax.tree.map(lambda *parts: np.concatenate(parts), *map(work, self._parts))

    def of(self, values: Floats, is_share: bool = False) -> Interval:
        """`mode`, `median`, and 95% bounds: from the draws, or else by the delta method."""
        median = lower = upper = values[-1] * np.nan
        if self.sampled:
            median, lower, upper = np.quantile(values[:-1], [0.5, 0.025, 0.975], axis=0)
        elif self.near is not None:
            own = intervals.SHARE if is_share else intervals.POSITIVE
            limits = intervals.with_leading_bounds(self.fit, values[-1], own)
            lower, upper = intervals.interval(values[-1], self.near.errors(values), limits)
        return {"mode": values[-1], "median": median, "lower": lower, "upper": upper}

    def table(self, axis: dict[str, Any], values: dict[str, Floats]) -> pd.DataFrame:
        # Good recruitment can take a year's stock past the unfished one, but not an equilibrium.
        shares = ("spr",) if "year" in axis else ("spr", "depletion")
        parts = [
            pd.DataFrame({**axis, "quantity": name, **self.of(each, name in shares)})
            for name, each in values.items()
        ]
        return pd.concat(parts, ignore_index=True)


def _points(fit: Fit, found: status.StockStatus) -> dict[str, Floats]:
    """[draw, point]. The first point is MSY, which a stock with no stock-recruit curve lacks."""
    points = {name: np.array(values) for name, values in present(found.points).items()}
    for values in () if settings_of(fit.model).has_curve else points.values():
        values[:, 0] = np.nan
    return points


def reference_points(
    result: Fit | Posterior,
    *,
    depletion: float | Sequence[float] | None = None,
    spr: float | Sequence[float] | None = None,
    **settings: Unpack[WithOptions],
) -> xr.Dataset:
    """MSY, each `depletion` and `spr`, F0.1, Fmax and the unfished stock, for every draw.

    Returns [draw, point] `f`, `catch`, `ssb`, `depletion`, `spr`, `exploitation`, `biomass` and
    `recruits`; a fit has one draw, its mode. Where `reached` is false no F gives the point, and
    the values are those at the limit on F. Other keywords change `[advice]` settings.
    """
    basis = basis_for(result, settings)
    fit, draws = fit_of(result), draws_of(result, 0, 0)
    levels = [
        (kind, float(level))
        for kind, wanted in (("depletion", depletion), ("spr", spr))
        for level in np.atleast_1d(getattr(basis.settings, kind) if wanted is None else wanted)
    ]
    for kind, level in levels:
        if not 0 < level < 1:
            raise InputError(f"{kind}: must be between 0 and 1, found {level:g}")
    points = criteria([("msy", 0.0), *levels, ("slope", 0.1), ("slope", 0.0)])
    first = leaf(0, int)
    policy = policy_for(solution_of(fit).setup, basis)._replace(
        points=points, target=first, benchmark=first
    )
    found = status.stock_statuses(draws._replace(source="mode"), policy, 0)
    names = ["msy", *(f"{kind} {level:g}" for kind, level in levels), "f0.1", "fmax", "unfished"]
    variables = {
        name: (("draw", "point"), values)
        for name, values in (_points(fit, found) | {"reached": found.reached}).items()
    }
    return xr.Dataset(variables, {"draw": np.arange(len(draws.x)), "point": names})


def _headline(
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
    if "landings" in coming.at_target and plan.ices is None:
        # The advised catch is split as that at the target F is.
        at_target = {name: np.asarray(each) for name, each in coming.at_target.items()}
        share = at_target["landings"] / np.where(at_target["catch"] > 0, at_target["catch"], 1.0)
        figures["landings"] = share * coming.optimum_yield
        figures["discards"] = np.maximum(1 - share, 0.0) * coming.optimum_yield
    return {name: np.asarray(values) for name, values in figures.items()}


def _status_by_year(found: status.StockStatus) -> dict[str, Floats]:
    by_year = {name: np.array(values) for name, values in present(found.by_year).items()}
    for name in by_year.keys() - {"ssb_over_ssb_msy", "depletion"}:
        by_year[name][:, -1] = np.nan  # the last year has not been fished yet
    return by_year


def _intermediate(
    plan: AdvicePlan, spread: _Spread, found: status.StockStatus, drawn: status.StockStatus | None
) -> pd.DataFrame | None:
    """The mode, and the median and interval of the draws if there are any."""
    if (at_points := found.next_year.intermediate) is None:
        return None
    years = np.arange(plan.setup.years[-1], plan.year)
    names = [name for name in _OF_INTERMEDIATE_YEARS if name in at_points]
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


def _risks(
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
    result: Fit | Posterior, plan: AdvicePlan, spread: _Spread, found: status.StockStatus
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Reference points, status and the curves against F; and any warnings about them."""
    setup, points = plan.setup, _points(plan.fit, found)
    thinned = _Spread(result, plan.settings, _CURVE_DRAWS) if spread.sampled else spread
    top = 3.5 * float(found.points.f[-1, plan.policy.benchmark])
    curves = thinned.at_each(lambda points: status.yield_curves(points, plan.policy, top))
    reference = spread.table({"point": [*TARGETS, "unfished"]}, points)
    reached = found.reached[:-1] if spread.sampled else found.reached[-1:]
    tables = {
        "reference_points": reference.assign(
            share_reached=np.tile(reached.mean(axis=0), len(points))
        ),
        "status": spread.table({"year": list(setup.years)}, _status_by_year(found)),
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


def compile_advice(fit: Fit, settings: dict[str, Any]) -> None:
    """By advising from the mode; unless that would take long simulations or peels."""
    given = basis_for(fit, settings).settings
    if given.framework != "ices" and given.rho_adjustment is None:
        needs_draws = given.framework == "us" and given.council == "pacific"
        spread = {"ofl_sd": given.ofl_sd or 0.5} if needs_draws and given.buffer is None else {}
        at_the_mode: dict[str, Any] = settings | spread | {"draws": 0}
        advise(fit, **at_the_mode)


@shows_progress("Advising")
def advise(
    result: Fit | Posterior,
    *,
    seed: int = 1,
    progress: bool = True,
    **settings: Unpack[AllKeywords],
) -> Advice:
    """Catch advice for the year after the data and any intermediate years.

    Keywords change `[advice]` settings, such as `framework`. A fit gives its figures at the mode
    with delta-method intervals, and its risks from draws of its normal approximation. Where there
    is no credible MSY and no `target` is stated, the advice and the status use the proxy F40%, and
    a warning says so.
    """
    basis = basis_for(result, settings)
    given = basis.settings
    decisions.check_size(
        given, len(vectors_of(result)) if isinstance(result, Posterior) else given.draws
    )
    draws = draws_of(result, given.draws, seed)
    plan, spread = plan_for(result, basis, seed, draws), _Spread(result, given)
    fit, setup = plan.fit, plan.setup
    found = spread.at_each(lambda points: status.stock_statuses(points, plan.policy, seed))
    drawn = _of_the_draws(plan, draws, found, seed)
    of_forecast = [*draws.warnings, *cautions.about_intermediate_years(plan, drawn or found)]
    of_forecast += cautions.about_the_draws(drawn)
    tables, warnings = _equilibrium_tables(result, plan, spread, found)
    figures = {
        name: {key: np.asarray(value, float).item() for key, value in spread.of(values).items()}
        for name, values in _headline(found, _points(fit, found), plan).items()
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
        more["probabilities"], of_risk = _risks(given, drawn)
        tables |= of_risk
        if given.framework == "us" and given.intermediate and not spread.sampled:
            advised = figures["optimum_yield"]["mode"]  # the buffer is a share of the mode's limit
    last_catch = solution_of(fit).series["catch"][-2]
    catches = given.catches or decisions.default_catches(figures["abc"][middle], last_catch)
    tables |= decisions.projections(plan, draws, catches, advised, seed)
    is_low = figures["ssb_over_ssb_msy"][middle] < 1 or given.rebuild_to is not None
    if given.rebuild_by is not None or (given.framework == "us" and is_low):
        target_f = plan.ices["fmsy"] if plan.ices else figures["target_f"][middle]
        more["rebuilding"], tables["rebuilding"] = rebuilding(plan, draws, target_f, seed)
        warnings += cautions.about_rebuilding(more["rebuilding"])
    if given.framework == "us":
        tables |= council_tables(plan, tables["status"], result)
    more |= _framework_figures(
        plan, figures["abc"]["mode"], figures.get("ofl", figures["abc"])["mode"]
    )
    more |= {"warnings": [*warnings, *of_forecast], "notes": notes}
    first = {"advice": pd.DataFrame(figures).T.reset_index(names="quantity")}
    return Advice(
        summary | {"units": setup.settings.units.biomass} | figures | more, first | tables
    )
