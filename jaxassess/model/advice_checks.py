"""Checks of `[advice]` against the rest of the assessment, and against its own framework."""

from collections.abc import Mapping
from typing import Any

from jaxassess.model.settings import Assessment
from jaxassess.settings.advice import AdviceSettings
from jaxassess.settings.base import require, validate, within

LONGEST_REBUILDING = 100
_ONLY_FOR = {
    "us": ("p_star", "ofl_sd"),
    "ices": (
        *("fmsy", "fmsy_range", "fpa", "flim", "blim", "bpa", "btrigger", "long_run"),
        *("tac", "last_advice", "stock_code", "contact", "model_name", "purpose", "retro_peels"),
    ),
}
_NOT_FOR_ICES = ("target", "rule", "rule_limit", "rule_threshold", "risk_levels")


def _of_other_frameworks(framework: str) -> set[str]:
    """The keys that this framework has no use for."""
    keys = {key for name, own in _ONLY_FOR.items() if name != framework for key in own}
    return keys | set(_NOT_FOR_ICES if framework == "ices" else ())


def _ices(advice: AdviceSettings) -> None:
    if advice.fmsy is not None:
        cause = "is not used, since fmsy is given and so nothing is simulated"
        require("long_run" not in advice.model_fields_set, "advice.long_run", cause)
        cause = '"percentile" needs the long simulation; give a number, or leave fmsy out'
        require(advice.btrigger != "percentile", "advice.btrigger", cause)
    if advice.fmsy_range is not None:
        low, high = advice.fmsy_range
        inside = advice.fmsy is not None and low <= advice.fmsy <= high
        require(inside, "advice.fmsy_range", "needs an fmsy that lies within it")
    for name in ("bpa", "btrigger"):
        if isinstance(advice.blim, float) and isinstance(above := getattr(advice, name), float):
            require(advice.blim <= above, "advice.blim", f"must not be above {name}, {above:g}")


def _forecast(settings: Assessment, advice: AdviceSettings) -> None:
    for number, year in enumerate(advice.intermediate or (), start=1):
        needs = year.fbar is None or settings.fbar_ages
        require(needs, f"advice.intermediate.{number}.fbar", "needs fbar_ages")
    require(
        advice.recruitment_years is None or advice.future_recruitment != "curve",
        "advice.recruitment_years",
        'is not used with future_recruitment = "curve"',
    )
    require(
        settings.has_walks or not advice.fishing_noise,
        "advice.fishing_noise",
        "is for a state-space model whose F is a random walk",
    )
    if advice.rebuild_by is not None:
        usual = [None] * (advice.framework == "ices")
        first = (
            settings.years[1]
            + 2
            + len(usual if advice.intermediate is None else advice.intermediate)
        )
        within(
            (advice.rebuild_by,) * 2, range(first, first + LONGEST_REBUILDING), "advice.rebuild_by"
        )
        stated = advice.framework != "ices" or advice.rebuild_to is None
        require(stated, "advice.rebuild_to", "is not used by ICES, which rebuilds to MSY Btrigger")
    for name in advice.model_fields_set & {"rebuild_chance", "rebuild_to"}:
        asked = advice.rebuild_by is not None or advice.framework == "us"
        require(asked, f"advice.{name}", "needs rebuild_by")


def check(settings: Assessment, advice: AdviceSettings) -> None:
    for key in sorted(advice.model_fields_set & _of_other_frameworks(advice.framework)):
        owner = next((name for name, own in _ONLY_FOR.items() if key in own), None)
        cause = f'is for framework = "{owner}"' if owner else 'is not used by framework = "ices"'
        require(False, f"advice.{key}", cause)
    require(
        settings.has_curve or advice.target != "msy",
        "advice.target",
        'there is no MSY where recruitment is a random walk; choose a proxy, such as "spr"',
    )
    with_next = range(settings.years[0], settings.years[1] + 2)
    for name in ("biology_years", "selectivity_years", "recruitment_years"):
        within(getattr(advice, name), with_next, f"advice.{name}")
        within(getattr(advice.long_run, name), with_next, f"advice.long_run.{name}")
    within(advice.reference_years, with_next, "advice.reference_years")
    if advice.exploitable_age is not None:
        within((advice.exploitable_age,) * 2, settings.age_range, "advice.exploitable_age")
    _forecast(settings, advice)
    _ices(advice)


def changed_advice(
    settings: Assessment, given: Mapping[str, Any], changes: Mapping[str, Any] | None
) -> AdviceSettings:
    """The `given` file's section, with `changes` made and checked.

    Changing the framework sets aside the file's keys that belong to another.
    """
    saved, changes = given.get("advice", {}), changes or {}
    if "framework" in changes:
        idle = _of_other_frameworks(changes["framework"])
        saved = {key: value for key, value in saved.items() if key not in idle}
    merged = {key: value for key, value in {**saved, **changes}.items() if value is not None}
    advice = validate(AdviceSettings, merged, "advice", {"years": settings.year_range})
    check(settings, advice)
    return advice
