"""ICES's reference points: as agreed, or from the stock's history by stated rules."""

from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd

from jaxassess.advice.basis import last_years
from jaxassess.advice.ices import history, long_run
from jaxassess.advice.ices.long_run import AdviceError, LongRunStock
from jaxassess.advice.ices.stock_recruit import best_curves, resampled
from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.posterior import Posterior
from jaxassess.model.assessment import settings_of
from jaxassess.population.pytree import T, leaf, row_of
from jaxassess.settings.advice import AdviceSettings, LongRun
from jaxassess.tables.table import Floats

NAMES = {
    "blim": "Blim",
    "bpa": "Bpa",
    "btrigger": "MSY Btrigger",
    "fmsy": "Fmsy",
    "fmsy_lower": "Fmsy lower",
    "fmsy_upper": "Fmsy upper",
    "fpa": "Fpa",
    "flim": "Flim",
    "fmsy_uncapped": "Fmsy before the cap",
}
AGREED = "as given"
_Z90, _LEAST_SD = 1.645, 0.2
_FEWEST_PAIRS, _DRAWN_YEARS = 8, 5
_RECENT_YEARS, _REGIME = 10, 1.5
_GRID_POINTS, _MOST_F, _LEAST_SPR = 40, 2.0, 0.03
_BLIM_METHODS = {
    "breakpoint": "the bend of a hockey stick fitted to the stock and its recruits",
    "lowest": "the lowest SSB on record",
    "large-year-class": "the lowest SSB that gave a year class above the 95th percentile",
}
Found = dict[str, tuple[float, str]]  # each point's value, and how it was come by


@dataclass(frozen=True)
class IcesPoints:
    found: Found
    warnings: tuple[str, ...]
    long_run: pd.DataFrame | None

    def __getitem__(self, name: str) -> float:
        """NaN for one that is not known."""
        return self.found.get(name, (np.nan, ""))[0]

    def table(self) -> pd.DataFrame:
        rows = [(name, *self.found[name]) for name in NAMES if name in self.found]
        return pd.DataFrame(rows, columns=["point", "value", "method"])


def _pairs(fit: Fit, series: pd.DataFrame, given: LongRun) -> tuple[Floats, Floats]:
    """Each year class that joined in the years of the catch, or those stated, and its parents."""
    first, last = given.recruitment_years or settings_of(fit.model).years
    parents = series["ssb"].shift(solution_of(fit).problem.lag)
    used = series["year"].between(first, last) & (parents > 0) & (series["recruits"] > 0)
    if used.sum() < _FEWEST_PAIRS:
        raise InputError(
            f"advice: ICES's reference points need {_FEWEST_PAIRS} year classes with known "
            f"parents, and there are {used.sum()}. Give fmsy and blim"
        )
    return parents[used].to_numpy(), series["recruits"][used].to_numpy()


def _blim_by_rule(rule: str, series: pd.DataFrame, ssb: Floats, recruits: Floats) -> float:
    if rule == "lowest":
        return float(series["ssb"][:-1].min())
    if rule == "large-year-class":
        return float(ssb[recruits >= np.quantile(recruits, 0.95)].min())
    return float(best_curves(ssb, recruits, np.ones((1, len(ssb))), ["hockey-stick"]).bend[0])


def _biomass_points(
    fit: Fit, series: pd.DataFrame, given: AdviceSettings
) -> tuple[Found, list[str]]:
    sd = float(np.fmax(history.final_ssb_sd(series), _LEAST_SD))
    margin, warnings = float(np.exp(_Z90 * sd)), []
    stated = [each for each in (given.bpa, given.btrigger) if isinstance(each, float)]
    if isinstance(given.blim, float):
        blim = given.blim, AGREED
    elif given.blim is None and stated:
        blim = min(stated) / margin, f"the stated Bpa or MSY Btrigger over exp(1.645 × {sd:.2f})"
    else:
        rule, (ssb, recruits) = given.blim or "breakpoint", _pairs(fit, series, given.long_run)
        blim = _blim_by_rule(rule, series, ssb, recruits), _BLIM_METHODS[rule]
        at_top = " No SSB on record is above it, so the stock may never have been seen unimpaired."
        warnings.append(
            f"Blim was set by a rule: {blim[1]}. ICES sets it by judgement, so look at the stock "
            "and its recruits, and give advice.blim." + at_top * bool(blim[0] > 0.999 * ssb.max())
        )
        if stated and blim[0] > min(stated):
            raise InputError(f"advice.blim: the rule gives {blim[0]:.6g}, above {min(stated):g}")
    bpa = (given.bpa, AGREED) if given.bpa else (blim[0] * margin, f"Blim × exp(1.645 × {sd:.2f})")
    btrigger = (given.btrigger, AGREED) if isinstance(given.btrigger, float) else (bpa[0], "Bpa")
    return {"blim": blim, "bpa": bpa, "btrigger": btrigger}, warnings


def _long_run_stock(fit: Fit, given: LongRun, recruits: Floats) -> LongRunStock:
    found, setup = history.history_of(fit), solution_of(fit).setup

    def years_of(part: T, span: tuple[int, int] | None) -> T:
        first, last = np.subtract(span or last_years(setup, _DRAWN_YEARS), setup.years[0])
        return row_of(part, slice(first, last + 1))

    if (structure := setup.problem.structure) is not None:
        seasons = tuple(structure.seasons)
        structure = structure._replace(fleet_seasons=seasons, fleet_areas=(None,) * len(seasons))
    return LongRunStock(
        biology=years_of(found.biology, given.biology_years),
        fishery=years_of(found.fishery, given.selectivity_years),
        structure=structure,
        first_recruits=leaf(recruits.mean()),
        lag=setup.problem.lag,
        harvest=setup.problem.harvest,
        plus_group=setup.problem.plus_group,
        spawns_late=setup.problem.biology.before_spawning is not None,
    )


def _averaged(stock: LongRunStock) -> LongRunStock:
    """With the same shapes, so that nothing is compiled again."""
    biology, fishery = jax.tree.map(
        lambda each: np.broadcast_to(each.mean(axis=0), each.shape), (stock.biology, stock.fishery)
    )
    return replace(stock, biology=biology, fishery=fishery)


def _grid(stock: LongRunStock) -> Floats:
    """Finer at low F, and on to one that leaves few spawners for each recruit."""
    mean = _averaged(stock)
    fishing = mean.fishery.selectivity
    fishing = fishing if stock.structure is None else fishing.sum(axis=1)
    of_females = (np.asarray(each[0, :, 0]) for each in (*mean.biology[:2], fishing))
    mortality, fecundity, selectivity = (each.mean(axis=0) for each in of_females)
    f = np.linspace(0, _MOST_F if stock.harvest == "continuous" else 1 / selectivity.max(), 200)
    alive = np.exp(-mortality - f[:, None] * selectivity)
    numbers = np.cumprod(alive, axis=1) / alive
    numbers[:, -1] /= 1 - alive[:, -1] * stock.plus_group
    spawners = numbers @ fecundity
    top = np.fmin(long_run.crossing(f, -spawners / spawners[0], -_LEAST_SPR), f[-1])
    return top * np.linspace(0, 1, _GRID_POINTS) ** 1.5


def _simulated(
    fit: Fit, series: pd.DataFrame, given: AdviceSettings, known: Found, seed: int
) -> tuple[Found, pd.DataFrame]:
    options, (ssb, recruits) = given.long_run, _pairs(fit, series, given.long_run)
    blim, btrigger = known["blim"][0], known["btrigger"][0]
    stock, counts = _long_run_stock(fit, options, recruits), resampled(len(ssb), options.runs, seed)
    curves, grid = best_curves(ssb, recruits, counts, options.curves), _grid(stock)
    error = AdviceError(options.f_error, options.f_error_correlation, options.ssb_error)
    years, found = long_run.draw_years(stock, curves, error, seed), Found()
    constant = long_run.scan_f(stock, curves, years, grid, blim)
    peak = long_run.f_of_greatest_landings(constant)
    if given.btrigger == "percentile" and np.isfinite(peak):
        exact = long_run.draw_years(stock, curves, AdviceError(), seed)
        low = long_run.scan_f(stock, curves, exact, np.array([peak]), blim)["ssb_05"].item()
        if low > btrigger:
            btrigger, found["btrigger"] = low, (low, "the 5th percentile of SSB at Fmsy")
    with_rule = long_run.scan_f(stock, curves, years, grid, blim, btrigger)
    fpa = long_run.f_at_risk(with_rule, 0.05) if given.fpa is None else given.fpa
    found["fpa"] = fpa, "Fp.05: under the advice rule, SSB is below Blim 5% of the time"
    if given.flim is None:
        sticks = best_curves(ssb, recruits, counts, ["hockey-stick"], blim)
        plain = long_run.draw_years(stock, sticks, AdviceError(), seed)
        flim = long_run.f_at_risk(long_run.scan_f(_averaged(stock), sticks, plain, grid, blim), 0.5)
        found["flim"] = flim, "SSB is below Blim half the time"
    if np.isnan(peak) and np.isnan(fpa):
        raise InputError(
            f"advice.fmsy: is needed, because the long simulation finds none: up to F = "
            f"{grid[-1]:.2f} landings still rise, and SSB is seldom below Blim"
        )
    best, capped = "the greatest median landings in the long run", "capped at Fpa"
    found["fmsy"] = (peak, best) if peak <= np.fmin(fpa, np.inf) else (fpa, capped)
    found["fmsy_uncapped"] = (peak if found["fmsy"][1] == capped else np.nan), best
    near, ends = "95% of the median landings at Fmsy", long_run.f_range(constant, found["fmsy"][0])
    for name, value in zip(("fmsy_lower", "fmsy_upper"), ends, strict=True):
        found[name] = (value, near) if value <= np.fmin(fpa, np.inf) else (fpa, capped)
    return found, constant.assign(below_blim_with_rule=with_rule["below_blim"])


def _about_recent_recruits(fit: Fit, series: pd.DataFrame, given: LongRun) -> list[str]:
    """The simulation takes all its year classes as one regime."""
    ssb, recruits = _pairs(fit, series, given)
    curve = row_of(best_curves(ssb, recruits, np.ones((1, len(ssb))), given.curves), 0)
    expected = curve.median_recruits(ssb[-_RECENT_YEARS:])
    share = float(np.exp(np.mean(np.log(recruits[-_RECENT_YEARS:] / expected))))
    text = (
        f"The last {_RECENT_YEARS} year classes were {share:.0%} of what the long simulation "
        "expects from their parents. If that will last, set advice.long_run.recruitment_years."
    )
    return [] if 1 / _REGIME < share < _REGIME else [text]


def ices_points(result: Fit | Posterior, given: AdviceSettings, seed: int) -> IcesPoints:
    fit, series = fit_of(result), history.estimates(result)
    (found, warnings), table = _biomass_points(fit, series, given), None
    if given.fmsy is None:
        simulated, table = _simulated(fit, series, given, found, seed)
        found |= simulated
        warnings += _about_recent_recruits(fit, series, given.long_run)
    lower, upper = given.fmsy_range or (None, None)
    stated = {"fmsy": given.fmsy, "fmsy_lower": lower, "fmsy_upper": upper}
    stated |= {"fpa": given.fpa, "flim": given.flim}
    found |= {name: (value, AGREED) for name, value in stated.items() if value is not None}
    if found["fmsy"][0] == 0:
        warnings.append(
            "Even with no fishing, SSB is below Blim more than 5% of the time in the long run, so "
            "Fpa and Fmsy are zero. Look again at Blim."
        )
    if found["fmsy"][0] > found.get("fpa", (np.inf,))[0]:
        warnings.append("The stated Fmsy is above Fpa, which ICES would cap it at.")
    known = {name: (float(v), how) for name, (v, how) in found.items() if np.isfinite(v)}
    for low, high in (("fpa", "flim"), ("fmsy", "flim"), ("bpa", "btrigger")):
        if {low, high} <= known.keys() and known[low][0] > known[high][0] * (1 + 1e-9):
            warnings.append(f"{NAMES[low]} is above {NAMES[high]}, which it should not be.")
    return IcesPoints(known, tuple(warnings), table)
