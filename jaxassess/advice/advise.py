"""`advise`: next year's catch, the decision table and the risk table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from jaxassess.advice import cautions, risk, status
from jaxassess.advice.basis import Basis, basis_for
from jaxassess.advice.policy import TARGETS, criteria, policy_for
from jaxassess.advice.projection import project_on
from jaxassess.advice.result import Advice
from jaxassess.errors import InputError
from jaxassess.inference.fit import log_interval
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.population.pytree import leaf, present
from jaxassess.settings.advice import Advice as Settings
from jaxassess.settings.advice import AllKeywords, WithOptions
from jaxassess.tables.table import Floats

_PERCENTILES = (5, 25, 50, 75, 95)
_CURVE_DRAWS = 500
_RULE_LABEL = "harvest rule"


class _Spread:
    """The points at which to work, the mode last; and intervals from values at them."""

    def __init__(self, result: Fit | Posterior, given: Settings, most: int | None = None) -> None:
        self.sampled, self.near = isinstance(result, Posterior), None
        if isinstance(result, Posterior):
            thin = 1 if most is None else max(len(result._x) // most, 1)
            self.points = np.vstack([result._x[::thin], result.fit.x])
        else:
            spans = [span for span in (given.biology_years, given.reference_years) if span]
            self.near = result._neighbours(min((span[0] for span in spans), default=None))
            self.points = self.near.points

    def of(self, values: Floats) -> dict[str, Any]:
        """`mode`, `median`, and 95% bounds: from the draws, or else by the delta method."""
        median = lower = upper = values[-1] * np.nan
        if self.sampled:
            median, lower, upper = np.quantile(values[:-1], [0.5, 0.025, 0.975], axis=0)
        elif self.near is not None:
            lower, upper = log_interval(values[-1], self.near.errors(values))
        return {"mode": values[-1], "median": median, "lower": lower, "upper": upper}

    def table(self, axis: dict[str, Any], values: dict[str, Floats]) -> pd.DataFrame:
        parts = [
            pd.DataFrame({**axis, "quantity": name, **self.of(each)})
            for name, each in values.items()
        ]
        return pd.concat(parts, ignore_index=True)


def _points(fit: Fit, found: status.StockStatus) -> dict[str, Floats]:
    """[draw, point]. The first point is MSY, which a stock with no stock-recruit curve lacks."""
    points = {name: np.array(values) for name, values in present(found.points).items()}
    for values in () if fit._setup.settings.has_curve else points.values():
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
    fit, x = (result, result.x[None]) if isinstance(result, Fit) else (result.fit, result._x)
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
    policy = policy_for(fit._setup, basis)._replace(points=points, target=first, benchmark=first)
    found = status.stock_statuses(fit._setup.problem, policy, x, 0)
    names = ["msy", *(f"{kind} {level:g}" for kind, level in levels), "f0.1", "fmax", "unfished"]
    variables = {
        name: (("draw", "point"), values)
        for name, values in (_points(fit, found) | {"reached": found.reached}).items()
    }
    return xr.Dataset(variables, {"draw": np.arange(len(x)), "point": names})


def _default_catches(abc: float, last: float) -> list[float]:
    scale = abc if abc > 0.05 * last else last
    rounded = (float(f"{share * scale:.2g}") for share in (0, 0.5, 0.75, 1, 1.25, 1.5))
    return sorted({*rounded, float(f"{last:.3g}")})


def _decision_table(
    runs: xr.Dataset, given: Settings, summarise: Callable[[Any], dict[str, Any]]
) -> pd.DataFrame:
    asked = runs["catch"] + runs["shortfall"]
    columns = {"catch": asked.median("draw"), "share_short": (runs["shortfall"] > 0).mean("draw")}
    runs = runs.assign(relative_spr=(1 - runs["spr"]) / (1 - given.spr))
    for name in ("ssb", "depletion", "f", "relative_spr", *["fbar"] * ("fbar" in runs)):
        columns |= {f"{name}{suffix}": values for suffix, values in summarise(runs[name]).items()}
    return xr.Dataset(columns).to_dataframe(["option", "year"]).reset_index()


def _percentiles(values: xr.DataArray) -> dict[str, Any]:
    return {
        f"_{p:02d}": values.quantile(p / 100, "draw").drop_vars("quantile") for p in _PERCENTILES
    }


def _projections(
    result: Fit | Posterior, basis: Basis, catches: Sequence[float], seed: int
) -> dict[str, pd.DataFrame]:
    """The rule's catches are set from its median and then held, as a manager would have to."""
    given = basis.settings
    fit = result if isinstance(result, Fit) else result.fit

    def run(start: Fit | Posterior, stream: Any) -> xr.Dataset:
        # Both passes have the same number of options, so that they share one compilation.
        options = {f"catch {catch:.6g}": catch for catch in catches}
        held = options if stream is None else {_RULE_LABEL: stream, **options}
        rules = {_RULE_LABEL: given.rule} if stream is None else {}
        noise = isinstance(start, Posterior)
        return project_on(basis, start, held, given.f, rules, noise, seed)

    at_mode = run(fit, None)
    at_mode = at_mode.roll(option=1, roll_coords=True)
    tables = {
        "mode_projection": _decision_table(
            at_mode, given, lambda values: {"": values.isel(draw=0, drop=True)}
        )
    }
    tables["mode_projection"].insert(2, "abc", at_mode["abc"].to_numpy().ravel())
    if isinstance(result, Posterior):
        stream = run(result, None)["catch"].sel(option=_RULE_LABEL).median("draw").to_numpy()
        tables["decision_table"] = _decision_table(run(result, stream), given, _percentiles)
    return tables


def _headline(
    found: status.StockStatus, points: dict[str, Floats], basis: Basis
) -> dict[str, Floats]:
    """[point] figures. `msy` and `fmsy` are never the proxy's; the two ratios can be."""
    by_year = found.by_year
    figures = {
        "abc": found.next_year.abc,
        "optimum_yield": found.next_year.optimum_yield,
        "target_f": points["f"][:, TARGETS.index(basis.target)],
        "msy": points["catch"][:, 0],
        "fmsy": points["f"][:, 0],
        "depletion": by_year.depletion[:, -1],
        "ssb_over_ssb_msy": by_year.ssb_over_ssb_msy[:, -1],
        "f_over_fmsy": by_year.f_over_fmsy[:, -2],
    }
    if basis.benchmark != "msy":
        at = TARGETS.index(basis.benchmark)
        figures |= {"proxy_yield": points["catch"][:, at], "proxy_ssb": points["ssb"][:, at]}
    if found.next_year.fbar is not None:
        figures["fbar"] = found.next_year.fbar
    return {name: np.asarray(values) for name, values in figures.items()}


def _status_by_year(found: status.StockStatus) -> dict[str, Floats]:
    by_year = {name: np.array(values) for name, values in found.by_year._asdict().items()}
    for name in ("spr", "exploitation", "f_over_fmsy"):  # the last year has not been fished yet
        by_year[name][:, -1] = np.nan
    return by_year


def advise(result: Fit | Posterior, *, seed: int = 1, **settings: Unpack[AllKeywords]) -> Advice:
    """Catch advice for the year after the data. Keywords change `[advice]` settings.

    A posterior gives everything. A fit gives the advice at the mode with delta-method intervals,
    and no decision or risk table. Where there is no credible MSY and no `target` is stated, the
    advice and the status use the proxy F40%, and a warning says so.
    """
    basis = basis_for(result, settings)
    given, fit = basis.settings, result if isinstance(result, Fit) else result.fit
    setup, spread = fit._setup, _Spread(result, given)
    thinned = _Spread(result, given, _CURVE_DRAWS) if spread.sampled else spread
    policy, years = policy_for(setup, basis), list(setup.years)
    found = status.stock_statuses(setup.problem, policy, spread.points, seed)
    top = 3.5 * float(found.points.f[-1, policy.benchmark])
    curves = status.yield_curves(setup.problem, policy, thinned.points, top)
    points = _points(fit, found)
    headline = _headline(found, points, basis)
    figures = {
        name: {k: float(v) for k, v in spread.of(values).items()}
        for name, values in headline.items()
    }
    reference = spread.table({"point": [*TARGETS, "unfished"]}, points)
    reached = found.reached[:-1] if spread.sampled else found.reached[-1:]
    tables = {
        "advice": pd.DataFrame(figures).T.reset_index(names="quantity"),
        "reference_points": reference.assign(
            share_reached=np.tile(reached.mean(axis=0), len(points))
        ),
        "status": spread.table({"year": years}, _status_by_year(found)),
        "equilibrium": thinned.table(
            {"f": curves.f[-1]}, {q: each for q, each in present(curves).items() if q != "f"}
        ),
    }
    abc = figures["abc"]["median" if spread.sampled else "mode"]
    catches = given.catches or _default_catches(abc, fit._columns["catch"][-2])
    tables |= _projections(result, basis, catches, seed)
    summary: dict[str, Any] = {
        "year": years[-1],
        "seed": seed,
        "units": setup.settings.units.biomass,
        **figures,
    }
    if spread.sampled:
        tables |= risk.risk_tables(np.asarray(found.critical[:-1]), given.risk_levels)
        ssb, f, depletion = (
            headline[name][:-1] for name in ("ssb_over_ssb_msy", "f_over_fmsy", "depletion")
        )
        tables["status_draws"] = pd.DataFrame({"ssb_over_ssb_msy": ssb, "f_over_fmsy": f})
        events = {
            "ssb_below_ssb_msy": ssb < 1,
            "f_above_fmsy": f > 1,
            "overfished": depletion < given.overfished,
        }
        summary["probabilities"] = {name: float(event.mean()) for name, event in events.items()}
    summary |= {
        "basis": {
            "status_against": basis.benchmark,
            "is_proxy": basis.benchmark != "msy",
            "no_credible_msy": basis.doubt or "",
        },
        "settings": given.model_dump() | {"target": basis.target},
        "warnings": cautions.warnings(fit, basis, found, curves, spread.sampled),
        "notes": cautions.notes(fit),
    }
    return Advice(summary, tables)
