"""Checks of state-space settings, and of the settings that are by age."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.model.data import observed
from jaxassess.model.fleets.settings import UNSTRUCTURED, FleetSettings, SurveySettings
from jaxassess.model.settings import Assessment
from jaxassess.model.states.settings import AS_RECRUITMENT
from jaxassess.settings import at_age
from jaxassess.settings.at_age import UNUSED, Grouped
from jaxassess.settings.base import require, walk, within
from jaxassess.tables.table import Table

_NOT_WITH_STATES = "cannot be part of a state-space model"
_ERROR_KEYS = ("correlation", "variance_power", "observation_weights")
_OF_THE_CURVE = {"msy", "r0", "ssb0", "fmsy", "steepness", "kappa", "ssb_msy", "final_depletion"}


def _covers(given: Any, key: str, ages: range, what: str = "ages", spare: bool = False) -> None:
    """`spare` lets an age be in no group."""
    count = at_age.length(given)
    require(
        count in (None, len(ages)),
        key,
        f"expected {len(ages)} entries, for {what} {year_spans(ages)}; found {count}",
    )
    unused = isinstance(given, Grouped) and UNUSED in given.groups
    require(spare or not unused, f"{key}.groups", "every age needs a group here; count from 1")


def _refused(settings: Assessment) -> Iterator[tuple[str, object, str]]:
    """Each setting that states cannot go with, whether it is given, and why."""
    ties = "its deviations would tie all years together"
    yield "dynamics", settings.dynamics == "lagged", "it needs ages"
    yield "harvest", settings.harvest != "continuous", "its F is instantaneous"
    yield "initial", settings.initial.model_fields_set, "the first year's states are free"
    yield "variance", settings.variance, "give each sd its own prior"
    joint = "method" in settings.fit.model_fields_set and settings.fit.method == "joint"
    yield "fit.method", joint, "states are always integrated out"
    yield "fit.baranov_steps", settings.fit.baranov_steps, "F is not solved from the catch"
    biology, recruitment = settings.biology, settings.recruitment
    yield "biology.natural_mortality_deviations", biology.natural_mortality_deviations, ties
    for name in ("correlation", "years", "sum_to_zero"):
        yield f"recruitment.{name}", getattr(recruitment, name), ties
    walks = recruitment.process != "independent"
    yield "recruitment.process", walks, 'for a walk, write form = "random-walk"'
    yield "recruitment.sd as a table", isinstance(recruitment.sd, Table), "give one for all years"
    yield "recruitment.sd = 0", recruitment.sd == 0, "recruits are a random state"
    for key, observer in settings.observers():
        for name in ("selectivity_deviations", "catchability_deviations"):
            yield f"{key}.{name}", getattr(observer, name, None), ties


def _without_a_curve(settings: Assessment) -> None:
    cause = 'means nothing with form = "random-walk", which has no stock-recruit curve'
    for name in settings.leading.model_fields_set:
        require(False, f"leading.{name}", cause)
    for name in _OF_THE_CURVE & set(settings.priors):
        require(False, f"priors.{name}", cause)
    for name, covariate in settings.covariates.items():
        require(covariate.on != "recruitment", f"covariates.{name}.on", f"recruitment {cause}")


def _walking_fleet(settings: Assessment, key: str, fleet: FleetSettings) -> None:
    require(
        fleet.fishing is not None,
        key,
        "needs `fishing` in place of `selectivity`, as every fleet of a state-space model does",
    )
    assert fleet.fishing is not None
    for name in ("selectivity", "ages", "unknown_catch_years", "units"):
        cause = "does not go with `fishing`, whose catch is numbers at age and may have gaps"
        agrees = name == "units" and fleet.units == "numbers"
        require(name not in fleet.model_fields_set or agrees, f"{key}.{name}", cause)
    short = fleet.catch.plus and observed.own_ages(fleet.catch)[-1] < settings.ages[1]
    require(not short, f"{key}.catch", "cannot pool ages before the model's last age")
    ages, groups = settings.age_range, fleet.fishing.groups_of(settings.age_range)
    _covers(Grouped(value=None, groups=groups), f"{key}.fishing.groups", ages, spare=True)
    _covers(fleet.fishing.sd, f"{key}.fishing.sd", ages, spare=True)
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
        sd = fleet.fishing.sd
        unset = isinstance(sd, Grouped) and sd.groups[age - ages[0]] == UNUSED
        require(group == UNUSED or not unset, f"{key}.fishing.sd", f"age {age} needs a group")
    walks = len(set(groups) - {UNUSED})
    require(
        walks > 1 or fleet.fishing.correlation is None,
        f"{key}.fishing.correlation",
        "needs at least two groups of ages",
    )
    if fleet.fishing.structure == "equal" and isinstance(fleet.fishing.correlation, float):
        least = -1 / (walks - 1)
        cause = f"must be above {least:.3g} to hold between all of {walks} groups"
        require(fleet.fishing.correlation > least, f"{key}.fishing.correlation", cause)
    taken: set[int] = set()
    for number, each in enumerate(fleet.catch_multipliers, start=1):
        place, years = f"{key}.catch_multipliers.{number}", range(each.years[0], each.years[1] + 1)
        within(each.years, settings.year_range, f"{place}.years")
        require(taken.isdisjoint(years), f"{place}.years", "overlap those of another multiplier")
        _covers(each.factor, f"{place}.factor", observed.own_ages(fleet.catch), spare=True)
        taken |= set(years)


def _states(settings: Assessment) -> None:
    require(settings.survival, "survival", "is required where a fleet has `fishing`")
    assert settings.survival is not None
    for key, given, cause in _refused(settings):
        require(not given, key, f"{_NOT_WITH_STATES}: {cause}")
    _covers(settings.survival.sd, "survival.sd", settings.age_range[1:])
    if settings.recruitment.form == "random-walk":
        _without_a_curve(settings)
    for name, fleet in settings.fleets.items():
        _walking_fleet(settings, f"fleets.{name}", fleet)


def _errors(
    settings: Assessment, key: str, observer: FleetSettings | SurveySettings, table: Table | None
) -> None:
    """The settings of a catch's or an index's errors."""
    sd_key = "catch_sd" if isinstance(observer, FleetSettings) else "sd"
    sd = getattr(observer, sd_key)
    used = [name for name in _ERROR_KEYS if getattr(observer, name) is not None]
    used += [sd_key] * bool(at_age.length(sd))
    if isinstance(observer, FleetSettings):
        for name in [*used, *["catch_multipliers"] * bool(observer.catch_multipliers)]:
            require(observer.fishing, f"{key}.{name}", "is for a fleet with `fishing`")
    if table is None or (isinstance(observer, FleetSettings) and observer.fishing is None):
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
        hint = "is for a state-space model, whose fleets have `fishing`"
        require(settings.survival is None, "survival", hint)
        require(not settings.fit.estimate_gaps, "fit.estimate_gaps", hint)
        require(
            settings.recruitment.form != "random-walk",
            "recruitment.form",
            f'"random-walk" {hint}; here write form = "mean" and process = "random-walk"',
        )
        for name, fleet in settings.fleets.items():
            selects = fleet.selectivity is not None or fleet.length_selectivity is not None
            require(selects, f"fleets.{name}.selectivity", "is required")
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
