"""What the advice aims at, and what status is measured against: MSY, or a proxy for it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxassess.errors import InputError
from jaxassess.inference import credible_msy
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.settings import checks
from jaxassess.settings.advice import Advice, Target
from jaxassess.settings.base import validate


class Basis(NamedTuple):
    settings: Advice
    target: Target
    benchmark: Target  # stands for MSY in status and risks
    doubt: str | None  # why there is no credible MSY


def msy_doubt(result: Fit | Posterior) -> str | None:
    """Why there is no credible MSY, at the mode or at the posterior's medians."""
    fit = result if isinstance(result, Fit) else result.fit
    doubted = [result] if result is fit or not fit.converged else [result, fit]
    for each in doubted:
        steepness, kappa, fmsy = (
            each.estimates[name][0] for name in ("steepness", "kappa", "fmsy")
        )
        limit = float(fit._details.rate_limit)
        if reason := credible_msy.doubt(fit.model._settings, steepness, kappa, fmsy, limit):
            return reason
    return None


def basis_for(result: Fit | Posterior, changes: Mapping[str, Any] | None = None) -> Basis:
    """From the model's `[advice]` section, with `changes` made and checked."""
    if not isinstance(result, Fit | Posterior):
        raise InputError(f"expected a fit or a posterior, found a {type(result).__name__}")
    given = {**result.model._given.get("advice", {}), **(changes or {})}
    settings = validate(Advice, {k: v for k, v in given.items() if v is not None}, "advice", {})
    checks.check_advice(result.model._settings, settings)
    if (doubt := msy_doubt(result)) is None:
        return Basis(settings, settings.target or "msy", "msy", None)
    target = settings.target or "spr"
    return Basis(settings, target, "msy" if target == "fmax" else target, doubt)


def f_name(point: str, settings: Mapping[str, Any]) -> str:
    """What people call a reference point's F, such as F40%."""
    names = {
        "spr": f"F{100 * settings['spr']:g}%",
        "depletion": f"FB{100 * settings['depletion']:g}%",
    }
    return names.get(point, point.capitalize() if point.startswith("f") else f"F{point}")
