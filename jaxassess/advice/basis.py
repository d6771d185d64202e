"""What the advice aims at, and what status is measured against: MSY, or a proxy for it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxassess.errors import InputError
from jaxassess.inference import credible_msy
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.posterior import Posterior
from jaxassess.model.advice_checks import TIER_3_LIMIT, changed_advice
from jaxassess.model.assessment import definition_of, settings_of
from jaxassess.model.schedules.schedule import has_later_rows
from jaxassess.model.setup import Setup
from jaxassess.settings.advice import LAST_F, AdviceSettings, Intermediate, TargetName

_RECRUITMENT_YEARS, _ICES_BIOLOGY_YEARS = 10, 3


class Basis(NamedTuple):
    settings: AdviceSettings
    target: TargetName
    benchmark: TargetName  # stands for MSY in status and risks
    doubt: str | None  # why there is no credible MSY

    @property
    def stated_target(self) -> str:
        """As results name it. ICES's Fmsy and a stated F are none of the equilibrium points."""
        if self.settings.framework == "ices":
            return "ices"
        return self.target if self.settings.target_f is None else "stated"


def msy_doubt(result: Fit | Posterior) -> str | None:
    """Why there is no credible MSY, at the mode or at the posterior's medians."""
    fit = fit_of(result)
    doubted = [result] if result is fit or not fit.converged else [result, fit]
    for each in doubted:
        steepness, kappa, fmsy = (
            each.estimates[name][0] for name in ("steepness", "kappa", "fmsy")
        )
        limit = float(solution_of(fit).details.rate_limit)
        if reason := credible_msy.doubt(settings_of(fit.model), steepness, kappa, fmsy, limit):
            return reason
    return None


def last_years(setup: Setup, count: int, last: int | None = None) -> tuple[int, int]:
    last = setup.last_year if last is None else last
    return max(last - count + 1, setup.years[0]), last


def _as_mean_f(setup: Setup, years: Sequence[Intermediate] | None) -> Any:
    """Under ICES, every F is a mean over `fbar_ages`."""
    if not years or setup.settings.fbar_ages is None:
        return years
    return tuple(Intermediate(fbar=each.f) if isinstance(each.f, float) else each for each in years)


def with_defaults(setup: Setup, given: AdviceSettings) -> AdviceSettings:
    """The settings, with the defaults that depend on the framework or on the data."""
    found: dict[str, Any] = {}
    if given.future_recruitment != "curve":
        found["recruitment_years"] = last_years(setup, _RECRUITMENT_YEARS, setup.last_seen_year)
    if given.council == "north-pacific":
        limit = given.spr if "spr" in given.model_fields_set else TIER_3_LIMIT
        given = given.model_copy(update={"target": "spr", "spr": limit})
    if given.framework == "ices":
        given = given.model_copy(update={"intermediate": _as_mean_f(setup, given.intermediate)})
        found["intermediate"] = (Intermediate(f=LAST_F),)
        if not has_later_rows((setup.problem.biology, setup.problem.fleets)):
            found["biology_years"] = last_years(setup, _ICES_BIOLOGY_YEARS)
    return given.model_copy(update={k: v for k, v in found.items() if getattr(given, k) is None})


def basis_for(result: Fit | Posterior, changes: Mapping[str, Any] | None = None) -> Basis:
    """From the model's `[advice]` section, with `changes` made and checked."""
    if not isinstance(result, Fit | Posterior):
        raise InputError(f"expected a fit or a posterior, found a {type(result).__name__}")
    setup = solution_of(result).setup
    settings = with_defaults(
        setup, changed_advice(setup.settings, definition_of(result.model).given, changes)
    )
    if (doubt := msy_doubt(result)) is None:
        target = settings.target or "msy"
        # In US practice, the rate that defines the overfishing limit is the one to stay under.
        return Basis(settings, target, target if settings.framework == "us" else "msy", None)
    target = settings.target or "spr"
    return Basis(settings, target, "msy" if target == "fmax" else target, doubt)


def f_name(point: str, settings: Mapping[str, Any]) -> str:
    """What people call a reference point's F, such as F40%."""
    names = {
        "ices": "ICES's Fmsy",
        "stated": "the stated F",
        "spr": f"F{100 * settings['spr']:g}%",
        "depletion": f"FB{100 * settings['depletion']:g}%",
    }
    return names.get(point, point.capitalize() if point.startswith("f") else f"F{point}")
