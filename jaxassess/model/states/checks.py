"""Checks of state-space settings, and of the settings that are by age."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxassess.errors import suggest, year_spans
from jaxassess.model.data import observed
from jaxassess.model.fleets.settings import UNSTRUCTURED, FleetSettings, SurveySettings
from jaxassess.model.settings import Assessment
from jaxassess.model.states import refusals
from jaxassess.model.states.settings import (
    AS_RECRUITMENT,
    FieldSettings,
    Fishing,
    Multiplier,
    SummedCatch,
)
from jaxassess.settings import at_age
from jaxassess.settings.at_age import UNUSED, Grouped
from jaxassess.settings.base import require, walk, within
from jaxassess.tables.table import Table

_ERROR_KEYS = ("correlation", "variance_power", "observation_weights")
_LISTS_OF_ERRORS = ("known_correlations", "sd_multipliers")


def _covers(given: Any, key: str, ages: range, what: str = "ages", spare: bool = False) -> None:
    """`spare` lets an age be in no group."""
    count = at_age.length(given)
    require(
        count in (None, len(ages)),
        key,
        f"expected {len(ages)} entries, for {what} {year_spans(ages)}; found {count}",
    )
    unused = isinstance(given, Grouped) and not given.covers_every_age
    require(spare or not unused, f"{key}.groups", "every age needs a group here; count from 1")


def _multipliers(settings: Assessment, key: str, given: Sequence[Any], ages: range) -> None:
    """Or known correlations, which have `years` too."""
    taken: set[int] = set()
    for number, each in enumerate(given, start=1):
        place, years = f"{key}.{number}", range(each.years[0], each.years[1] + 1)
        is_of_catch = key.startswith("fleets.")
        allowed = settings.year_range if is_of_catch else observed.all_years(settings)
        within(each.years, allowed, f"{place}.years")
        what = "multiplier" if isinstance(each, Multiplier) else "matrix"
        require(taken.isdisjoint(years), f"{place}.years", f"overlap those of another {what}")
        taken |= set(years)
        if isinstance(each, Multiplier):
            _covers(each.factor, f"{place}.factor", ages, spare=True)
        else:
            cause = f"expected a row for each of the ages {year_spans(ages)}"
            require(len(each.matrix) == len(ages) > 1, f"{place}.matrix", cause)


def _catch_at_age(settings: Assessment, key: str, fleet: FleetSettings) -> None:
    for name in ("ages", "unknown_catch_years", "units", "catch_add"):
        cause = "does not go with a catch at age, which is in numbers and may have gaps"
        agrees = name == "units" and fleet.units == "numbers"
        require(name not in fleet.model_fields_set or agrees, f"{key}.{name}", cause)
    short = fleet.catch.plus and observed.own_ages(fleet.catch)[-1] < settings.ages[1]
    require(not short, f"{key}.catch", "cannot pool ages before the model's last age")
    ages, groups = settings.age_range, fleet.walk_of_age(settings.age_range)
    seen = np.sum(~np.isnan(observed.catch(settings, key, fleet).values), axis=0) > 0
    for age, group, caught in zip(ages, groups, seen, strict=True):
        require(
            group != UNUSED or not caught,
            f"{key}.fishing.groups",
            f"age {age} has a catch but no group; give it one, or empty its column",
        )
        require(
            group == UNUSED or seen[[each == group for each in groups]].any(),
            f"{key}.fishing.groups",
            f"age {age} has no catch, so nothing sets its F; join it to a group that has, or to "
            "group 0 for no fishing",
        )
    own = observed.own_ages(fleet.catch)
    _multipliers(settings, f"{key}.catch_multipliers", fleet.catch_multipliers, own)


def _walking_fleet(settings: Assessment, key: str, fleet: FleetSettings, fishing: Fishing) -> None:
    ages, groups = settings.age_range, fleet.walk_of_age(settings.age_range)
    _covers(Grouped(value=None, groups=groups), f"{key}.fishing.groups", ages, spare=True)
    _covers(fishing.sd, f"{key}.fishing.sd", ages, spare=True)
    for at, group in enumerate(groups):
        unset = isinstance(fishing.sd, Grouped) and fishing.sd.at(at) is None
        require(group == UNUSED or not unset, f"{key}.fishing.sd", f"age {ages[at]} needs a group")
    walks = len(set(groups) - {UNUSED})
    require(walks, f"{key}.fishing.groups", "leave no age that is fished")
    for name in ("correlation", "separable"):
        cause = "needs at least two groups of ages"
        require(walks > 1 or getattr(fishing, name) is None, f"{key}.fishing.{name}", cause)
    if fishing.structure == "equal" and isinstance(fishing.correlation, float):
        least = -1 / (walks - 1)
        cause = f"must be above {least:.3g} to hold between all of {walks} groups"
        require(fishing.correlation > least, f"{key}.fishing.correlation", cause)
    if fishing.separable is not None and (drift := fishing.separable.drift) is not None:
        cause = f"expected {walks - 1} entries, one for each group but the last"
        require(len(drift) == walks - 1, f"{key}.fishing.separable.drift", cause)
    cause = "is not used, since the walk bridges a year with no known catch"
    require(fleet.unknown_f_sd is None, f"{key}.unknown_f_sd", cause)
    if fleet.catch_is_by_age:
        _catch_at_age(settings, key, fleet)


def _summed_catch(settings: Assessment, key: str, given: SummedCatch) -> None:
    names, fished = given.fleets or [*settings.fleets], np.zeros(len(settings.age_range), bool)
    require(len(set(names)) == len(names), f"{key}.fleets", "names a fleet twice")
    for name in names:
        cause = f"there is no fleet '{name}'; {suggest(name, settings.fleets)}"
        require(name in settings.fleets, f"{key}.fleets", cause)
        fleet = settings.fleets[name]
        cause = f"takes its errors from its fleets, so '{name}' needs a catch at age and `catch_sd`"
        require(fleet.catch_is_by_age and fleet.catch_sd is not None, key, cause)
        fished |= np.array(fleet.walk_of_age(settings.age_range), object) != UNUSED
    if given.data.ages is not None:
        seen = (observed.extra(settings, key, given.data) > 0).any(axis=0)
        ages = year_spans(settings.ages[0] + np.flatnonzero(seen & ~fished))
        require(not ages, key, f"has a catch at age {ages}, which none of its fleets fishes")


def _fields(settings: Assessment) -> None:
    known = dict(settings.fields())
    for key, node in walk(settings):
        if isinstance(node, FieldSettings):
            cause = 'form = "process" is for a whole weight, maturity or M, or a fleet\'s weight'
            require(key in known, key, cause)
            require(settings.has_states, key, 'form = "process" is for a state-space model')
            _covers(node.mean, f"{key}.mean", settings.age_range)
            _covers(node.data_sd, f"{key}.data_sd", settings.age_range)
    is_twice = (
        "biology.natural_mortality" in known and settings.biology.natural_mortality_deviations
    )
    require(not is_twice, "biology.natural_mortality_deviations", "M is a process already")


def _states(settings: Assessment) -> None:
    require(settings.survival, "survival", "is required where a fleet has `fishing`")
    assert settings.survival is not None
    refusals.check(settings)
    _covers(settings.survival.sd, "survival.sd", settings.age_range[1:])
    for name, fleet in settings.fleets.items():
        if fleet.fishing is not None:
            _walking_fleet(settings, f"fleets.{name}", fleet, fleet.fishing)


def _errors(
    settings: Assessment, key: str, observer: FleetSettings | SurveySettings, table: Table | None
) -> None:
    """The settings of a catch's or an index's errors."""
    sd_key = "catch_sd" if isinstance(observer, FleetSettings) else "sd"
    sd = getattr(observer, sd_key)
    used = [name for name in _ERROR_KEYS if getattr(observer, name) is not None]
    used += [name for name in _LISTS_OF_ERRORS if getattr(observer, name)]
    used += [sd_key] * bool(at_age.length(sd))
    if isinstance(observer, FleetSettings):
        for name in [*used, *["catch_multipliers"] * bool(observer.catch_multipliers)]:
            cause = "is for a fleet with `fishing` and a catch at age"
            require(observer.catch_is_by_age, f"{key}.{name}", cause)
    if table is None or (isinstance(observer, FleetSettings) and not observer.catch_is_by_age):
        return
    ages = observed.own_ages(table)
    by_age = {sd_key: sd, "variance_power": observer.variance_power}
    if isinstance(observer, SurveySettings):
        by_age["catchability_power"] = observer.catchability_power
        for number, each in enumerate(observer.catchability or (), start=1):
            by_age[f"catchability.{number}" if number > 1 else "catchability"] = each
        given = observer.catchability is not None or settings.has_states
        for name in [*used, *["catchability_power"] * (observer.catchability_power is not None)]:
            require(
                given, f"{key}.{name}", "needs `catchability` to be given; a flat prior will do"
            )
    for name, value in by_age.items():
        listed = at_age.length(value) is not None
        require(table.ages or not listed, f"{key}.{name}", "is by age, but the index is not")
        _covers(value, f"{key}.{name}", ages, "its table's ages", spare=name.endswith("power"))
    if observer.correlation is not None:
        require(len(ages) > 1, f"{key}.correlation", "needs a table of two ages or more")
        if observer.correlation != UNSTRUCTURED:
            _covers(observer.correlation, f"{key}.correlation", ages[1:], "the steps up to ages")
    for name in _LISTS_OF_ERRORS:
        _multipliers(settings, f"{key}.{name}", getattr(observer, name), ages)
    if observer.observation_weights is not None:
        observed.weights(settings, key, observer.observation_weights, table)


def _shared_groups(settings: Assessment) -> None:
    first: dict[str, tuple[str, Any]] = {}
    for key, node in walk(settings):
        named = [g for g in node.groups if isinstance(g, str)] if isinstance(node, Grouped) else []
        for group in named:
            if group == AS_RECRUITMENT:
                require(key == "survival.sd", key, f"the group '{group}' is kept for survival.sd")
                continue
            place, prior = first.setdefault(group, (key, node.value))
            cause = (
                f"shares the group '{group}' with {place}, so it needs the same prior and bounds"
            )
            require(prior == node.value, key, cause)


def check(settings: Assessment) -> None:
    within(settings.fbar_ages, settings.age_range, "fbar_ages")
    if settings.has_states:
        _states(settings)
    else:
        hint = "is for a state-space model, which has `[survival]`"
        require(not settings.fit.estimate_gaps, "fit.estimate_gaps", hint)
        require(
            settings.recruitment.form != "random-walk",
            "recruitment.form",
            f'"random-walk" {hint}; here write form = "mean" and process = "random-walk"',
        )
    for name, fleet in settings.fleets.items():
        require(fleet.has_selectivity or fleet.fishing, f"fleets.{name}.selectivity", "is required")
    for name, summed in settings.summed_catches.items():
        _summed_catch(settings, f"summed_catches.{name}", summed)
    _fields(settings)
    for key, observer in settings.observers():
        table = observer.catch if isinstance(observer, FleetSettings) else observer.index
        _errors(settings, key, observer, table)
        if isinstance(observer, SurveySettings) and observer.is_of_the_fishery:
            _fishery_index(settings, key, observer)
    _shared_groups(settings)


def _fishery_index(settings: Assessment, key: str, survey: SurveySettings) -> None:
    units = f'units = "{survey.units}"'
    for name in survey.model_fields_set & {
        "timing",
        "ages",
        "selectivity",
        "selectivity_deviations",
    }:
        names_the_fleet = name == "selectivity" and survey.units == "f"
        require(names_the_fleet, f"{key}.{name}", f"is not used with {units}")
    require(survey.index and not survey.index.ages, f"{key}.index", f"must be a total with {units}")
    require(survey.units != "fbar" or settings.fbar_ages, "fbar_ages", f"is required by {key}")
    assert survey.index is not None
    after = observed.index(settings, key, survey, survey.index).values[-1, 0] > 0
    cause = f"with {units} cannot run past the catch, since F is not known there"
    require(settings.has_states or not after, f"{key}.index", cause)
