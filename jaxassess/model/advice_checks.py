"""Checks of `[advice]` against the rest of the assessment, and against its own framework."""

from collections.abc import Mapping
from typing import Any

from jaxassess.errors import suggest
from jaxassess.model.settings import Assessment
from jaxassess.settings.advice import AdviceSettings
from jaxassess.settings.base import require, validate, within

LONGEST_REBUILDING = 100
_ONLY_FOR = {
    "us": ("council", "p_star", "ofl_sd", "ofl_sd_growth", "buffer", "buffer_on", "abc_spr"),
    "ices": (
        *("fmsy", "fmsy_range", "fpa", "flim", "blim", "bpa", "btrigger", "long_run"),
        *("tac", "last_advice", "stock_code", "contact", "model_name", "purpose", "retro_peels"),
    ),
}
_OF_FORTY_TEN = ("rule", "rule_limit", "rule_threshold")
_OF_SHARING = ("relative_f", "reference_relative_f", "allocation")
_NOT_FOR_ICES = ("target", "target_f", "risk_levels", *_OF_FORTY_TEN, *_OF_SHARING)
_OF_THE_PACIFIC = (*_OF_FORTY_TEN, "p_star", "ofl_sd_growth", "buffer", "buffer_on")
_NOT_FOR_COUNCIL = {
    "pacific": ("abc_spr",),
    "north-pacific": (*_OF_THE_PACIFIC, "ofl_sd", "target_f"),
    "mid-atlantic": (*_OF_THE_PACIFIC, "abc_spr"),
}
TIER_3_LIMIT = 0.35  # the SPR of its overfishing limit
_OF_P_STAR = ("p_star", "ofl_sd", "ofl_sd_growth")
_REPLACES = {"buffer": _OF_P_STAR, "target": ("target_f",), "target_f": ("target",)}
_REPLACES |= dict.fromkeys(_OF_P_STAR, ("buffer",))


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


def _us(advice: AdviceSettings) -> None:
    stated = advice.model_fields_set
    for key in sorted(stated & {*_NOT_FOR_COUNCIL[advice.council]}):
        require(False, f"advice.{key}", f'is not used by council = "{advice.council}"')
    for key in sorted(stated & {*_OF_P_STAR}):
        require(advice.buffer is None, f"advice.{key}", "is not used beside a stated `buffer`")
    needs = "ofl_sd_growth" not in stated or advice.ofl_sd is not None
    require(needs, "advice.ofl_sd_growth", "needs ofl_sd")
    is_set = advice.buffer is not None or advice.ofl_sd is not None
    require(is_set or advice.buffer_on == "catch", "advice.buffer_on", "needs buffer or ofl_sd")
    if advice.council == "north-pacific":
        require(advice.target in (None, "spr"), "advice.target", 'must be "spr" in Tier 3')
        cause = (
            f"is the overfishing limit's in Tier 3, and must be under abc_spr, {advice.abc_spr:g}"
        )
        limit = advice.spr if "spr" in stated else TIER_3_LIMIT
        require(limit < advice.abc_spr, "advice.spr", cause)


def _fleets(settings: Assessment, advice: AdviceSettings) -> None:
    years = enumerate(advice.intermediate or (), start=1)
    named: dict[str, Any] = {f"intermediate.{at}": year.by_fleet for at, year in years}
    named["allocation"] = [name for group in advice.allocation for name in group.fleets]
    for key in ("relative_f", "reference_relative_f", "target_f"):
        if isinstance(given := getattr(advice, key), tuple):
            within(given, settings.year_range, f"advice.{key}")
        named[key] = given if isinstance(given, dict) else ()
    for key, names in named.items():
        for name in names:
            cause = f"there is no fleet '{name}'; {suggest(name, settings.fleets)}"
            require(name in settings.fleets, f"advice.{key}", cause)
    for key in ("relative_f", "reference_relative_f"):
        has_use = getattr(advice, key) is None or len(settings.fleets) > 1
        require(has_use, f"advice.{key}", "needs two fleets or more")
    is_once = len(named["allocation"]) == len({*named["allocation"]})
    require(is_once, "advice.allocation", "has a fleet in two groups")
    if advice.allocation:
        require(any(each.share for each in advice.allocation), "advice.allocation", "is all zero")
        cause = "needs relative_f; without that, give each fleet its `share`"
        require(advice.relative_f is not None, "advice.allocation", cause)
    require(
        advice.target is None or advice.target_f is None, "advice.target_f", "replaces `target`"
    )


def _forecast(settings: Assessment, advice: AdviceSettings) -> None:
    for number, year in enumerate(advice.intermediate or (), start=1):
        needs = year.fbar is None or settings.fbar_ages
        require(needs, f"advice.intermediate.{number}.fbar", "needs fbar_ages")
    require(
        advice.recruitment_years is None
        or advice.future_recruitment != "curve"
        or advice.council == "north-pacific",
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
    for name in ("reference_years", "reference_selectivity_years"):
        within(getattr(advice, name), with_next, f"advice.{name}")
    if advice.exploitable_age is not None:
        within((advice.exploitable_age,) * 2, settings.age_range, "advice.exploitable_age")
    _forecast(settings, advice)
    _fleets(settings, advice)
    _us(advice)
    _ices(advice)


def changed_advice(
    settings: Assessment, given: Mapping[str, Any], changes: Mapping[str, Any] | None
) -> AdviceSettings:
    """The `given` file's section, with `changes` made and checked.

    A change sets aside the file's keys that it replaces, such as those of another framework.
    """
    saved, changes = given.get("advice", {}), changes or {}
    idle = {key for name in changes if changes[name] is not None for key in _REPLACES.get(name, ())}
    if "framework" in changes:
        idle |= _of_other_frameworks(changes["framework"])
    idle |= {*_NOT_FOR_COUNCIL.get(str(changes.get("council")), ())}
    if changes.get("council") == "north-pacific" != saved.get("council"):
        idle |= {"target", "spr"}
    saved = {key: value for key, value in saved.items() if key not in idle}
    merged = {key: value for key, value in {**saved, **changes}.items() if value is not None}
    advice = validate(AdviceSettings, merged, "advice", {"years": settings.year_range})
    check(settings, advice)
    return advice
