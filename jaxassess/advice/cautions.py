"""What a reader must know before using the advice, in words."""

from collections.abc import Iterator

import numpy as np
from jax import Array

from jaxassess.advice.basis import Basis, f_name
from jaxassess.advice.described import intermediate_words
from jaxassess.advice.forecast import ReferencePoint
from jaxassess.advice.framework import AdvicePlan
from jaxassess.advice.policy import TARGETS
from jaxassess.advice.rebuilding import Rebuilding
from jaxassess.advice.status import StockStatus
from jaxassess.display import number
from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.model.assessment import settings_of

_FAR_ABOVE, _FAR_BELOW = 1.5, 0.5  # times the largest, and the smallest, on record
_FEW = 0.005


def _about_the_basis(basis: Basis) -> Iterator[str]:
    if basis.doubt is None or basis.settings.target_f is not None:
        return
    name = f_name(basis.target, basis.settings.model_dump())
    opening = f"This stock has no credible MSY, because {basis.doubt}."
    if basis.settings.target is None:
        yield (
            f"{opening} The advice and the status use the proxy {name} instead, which leaves "
            f"{basis.settings.spr:.0%} of unfished spawning per recruit. Set advice.target to "
            "choose another."
        )
    elif basis.benchmark == "msy":
        yield (
            f"{opening} The advice is at {name}, as advice.target asks, but that ignores the harm "
            "that fishing does to recruitment, and may be far too high. Leave advice.target out "
            "to use a proxy."
        )
    else:
        yield f"{opening} The advice and the status use the stated target, {name}, as its proxy."


def _about_the_rule(plan: AdvicePlan) -> Iterator[str]:
    source, given = plan.setup.settings.imported_from, plan.settings
    is_asked_for = given.model_fields_set & {"rule", "rule_limit", "rule_threshold", "council"}
    if source and not is_asked_for:
        yield (
            f"The advised catch follows the 40:10 rule, which the {source} files did not ask for. "
            'Choose advice.framework, or state advice.rule; "none" leaves the ABC as it is.'
        )


def _about_history(plan: AdvicePlan, found: StockStatus, sampled: bool) -> Iterator[str]:
    def middle(values: Array) -> float:
        """The median of the draws, or else the mode, which comes last."""
        return float(np.median(values[:-1]) if sampled else values[-1])

    catches, coming = plan.solution.past_catches, found.next_year
    name = "ABC" if plan.ices is None else "catch at Fmsy"
    f, past_f = middle(coming.peak_f), middle(found.past_peak_f)
    is_advised = middle(coming.optimum_yield) > 0.999 * middle(coming.ofl)
    f_is = "The advised F" if is_advised else "The target F" if plan.ices is None else "Fmsy"
    if f > _FAR_ABOVE * past_f:
        yield (
            f"{f_is} lies far outside the stock's history: it is {number(f, 3)} on the most "
            f"heavily fished age, against at most {number(past_f, 3)} so far."
        )
    if (abc := middle(coming.abc)) > _FAR_ABOVE * catches.max():
        yield (
            f"The {name} lies far outside the stock's history: it is {number(abc, 3)}, against "
            f"a largest catch of {number(catches.max(), 3)}."
        )
    if (advised := middle(coming.optimum_yield)) < _FAR_BELOW * catches.min():
        yield (
            f"The advised catch lies far outside the stock's history: it is {number(advised, 3)}, "
            f"against a smallest catch of {number(catches.min(), 3)}."
        )


def _about_recruitment(fit: Fit) -> Iterator[str]:
    share = fit.estimates["r0"].value / solution_of(fit).series["recruits"][:-1].mean()
    if not settings_of(fit.model).has_curve and not _FAR_BELOW < share < _FAR_ABOVE:
        yield (
            f"Recent recruitment is {share:.0%} of the long-run mean, and the unfished stock and "
            "the reference points are at the recent level. Against the long-run one the stock "
            f"would look {'worse' if share < 1 else 'better'}."
        )


def _about_the_points(basis: Basis, found: StockStatus, curves: ReferencePoint) -> Iterator[str]:
    points, target = found.points, TARGETS.index(basis.target)
    missed = ~found.reached[:, target]
    if missed[-1] or missed.mean() > 0.05:
        yield (
            f"No F reaches the target ({basis.target}) in {missed.mean():.0%} of cases, so the ABC "
            "there is the catch at the limit on F. Choose another advice.target."
        )
    elif basis.benchmark == basis.target != "msy" and points.f[-1, target] > points.f[-1, 0]:
        is_free = basis.settings.council != "north-pacific"
        yield (
            "The proxy's F is above even the F of greatest yield."
            + " Choose another advice.target." * is_free
        )
    if curves.catch[-1].max() > 1.001 * points.catch[-1, 0]:
        yield "The yield curve has a second, higher peak beyond Fmsy."
    if np.any(points.ssb[:, -1] <= 0):
        yield (
            "With the biology of the advice's reference years the stock may not replace itself "
            "even unfished."
        )


def warnings(
    plan: AdvicePlan, found: StockStatus, curves: ReferencePoint, sampled: bool
) -> list[str]:
    if plan.ices is not None:  # whose advice does not rest on the equilibrium points
        return list(_about_history(plan, found, sampled))
    return [
        *_about_the_rule(plan),
        *_about_the_basis(plan.basis),
        *_about_history(plan, found, sampled),
        *_about_recruitment(plan.fit),
        *_about_the_points(plan.basis, found, curves),
    ]


def about_intermediate_years(plan: AdvicePlan, found: StockStatus) -> Iterator[str]:
    """Raises if the stock most likely cannot give a catch that is stated for one."""
    if (years := found.next_year.intermediate) is None:
        return
    for row, given in enumerate(plan.settings.intermediate or ()):
        year, words = plan.setup.years[-1] + row, intermediate_words(given)
        if (short := float(np.mean(years["shortfall"][:, row] > 0))) >= 0.5:
            raise InputError(
                f"advice.intermediate.{row + 1}: the stock cannot give {words} in {year}. Even at "
                f"the limit on F it would give {number(np.median(years['catch'][:, row]), 3)}. "
                "Check the units, or give an F"
            )
        if short > _FEW:
            yield (
                f"In {short:.0%} of draws the stock cannot give {words} in {year}. They are fished "
                "at the limit on F, and kept."
            )
        f, past = np.median(years["peak_f"][:, row]), np.median(found.past_peak_f)
        if f > _FAR_ABOVE * past:
            yield (
                f"Fishing in {year} ({words}) lies far outside the stock's history: F is "
                f"{number(f, 3)} on the most heavily fished age, against at most {number(past, 3)}."
            )


def about_the_draws(drawn: StockStatus | None) -> list[str]:
    if drawn is None or not (failed := np.mean(~np.isfinite(drawn.next_year.abc))):
        return []
    return [f"In {failed:.1%} of draws the forecast is not a number, so the risks are unsound."]


def about_rebuilding(found: Rebuilding) -> list[str]:
    text = (
        f"No F rebuilds the stock by {found['by']} with a chance of {found['chance']:.0%}: not "
        "even closing the fishery would."
    )
    return [text] if np.isnan(found["f_rebuild"]) else []


def notes(plan: AdvicePlan) -> list[str]:
    settings, found = plan.setup.settings, []
    if plan.ices is not None and settings.fbar_ages is None:
        found.append("With no fbar_ages, each ICES F is the fleets' total F, not a mean over ages.")
    if plan.rule_name == "north-pacific":
        found.append(
            "Tier 3's depletion and reference points are at mean recruitment. MSY alone is on the "
            "stock-recruit curve, so a proxy's yield can be above it."
        )
    elif plan.ices is None and plan.settings.future_recruitment != "curve":
        found.append(
            "Reference points keep to the fitted recruitment, so long projections with other "
            "future recruitment do not settle on them."
        )
    if settings.survival is not None and not settings.survival.bias_correction:
        found.append(
            "With survival.bias_correction off, reference points are at median survival. Mean "
            "survival is higher, so long projections settle above them."
        )
    at_median = settings.has_curve and not settings.recruitment.bias_correction
    if settings.recruitment_varies and at_median:
        found.append(
            "With recruitment.bias_correction off, reference points are at median recruitment. "
            "Mean recruitment is higher, so long projections settle above them."
        )
    if settings.recruitment_varies and settings.recruitment.process == "random-walk":
        found.append(
            f"Recruitment is a random walk, so reference points are at its level in "
            f"{settings.years[1] + 1}."
        )
    return found
