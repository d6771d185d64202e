"""Each fleet's F in a state-space model, from its settings."""

from typing import Any

import numpy as np

from jaxassess.model.fleets.observers import UNKNOWN_F_SD
from jaxassess.model.fleets.settings import FleetSettings
from jaxassess.model.parameters import groups
from jaxassess.model.parameters.table import STRUCTURE, VARIANCE, ParameterTable
from jaxassess.model.settings import Assessment
from jaxassess.model.states.walks import (
    AgeGroups,
    RandomWalk,
    Separable,
    Walk,
    WalkingSelectivity,
    YearlyF,
)
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf
from jaxassess.settings.at_age import UNUSED
from jaxassess.settings.priors import Prior
from jaxassess.tables.table import Floats

# Of log F: where a catch is to decide it, and from year to year where it is to stay as it was.
_VAGUE_SD, _STEADY_SD = 10.0, 0.01


def age_groups(settings: Assessment, fleet: FleetSettings) -> AgeGroups:
    """A fleet's F is its mean over `fbar_ages`; or if it fishes none of them, over its own."""
    labels = fleet.walk_of_age(settings.age_range)
    order = [label for label in dict.fromkeys(labels) if label != UNUSED]
    fished = np.array([label != UNUSED for label in labels])
    ages, (low, high) = np.array(settings.age_range), settings.fbar_ages or settings.ages
    inside = (ages >= low) & (ages <= high)
    return AgeGroups(
        tuple(None if label == UNUSED else order.index(label) for label in labels),
        tuple((inside if (inside & fished).any() else fished).tolist()),
    )


def _labels(own: AgeGroups, ages: range) -> list[str]:
    members = np.equal.outer(range(len(own.first_ages)), np.array(own.of_age, float))
    return [groups.label(np.array(ages)[inside].tolist()) for inside in members]


def _reference_names(settings: Assessment, key: str, own: AgeGroups) -> list[str]:
    return [f"{key}.reference_selectivity.{label}" for label in _labels(own, settings.age_range)]


def _shapes_selectivity(fleet: FleetSettings, own: AgeGroups) -> bool:
    return fleet.fishing is not None and (set(own.of_age) != {0} or not fleet.has_selectivity)


def walking_selectivity(settings: Assessment, key: str) -> tuple[WalkingSelectivity, ...]:
    """What acts on the selectivity of a fleet or a survey: its own walks, and any it follows."""
    found, observers = [], dict(settings.observers())
    for each in settings.followed_by(key, "selectivity"):
        fleet = observers[each]
        if not isinstance(fleet, FleetSettings):
            continue
        if _shapes_selectivity(fleet, own := age_groups(settings, fleet)):
            names = _reference_names(settings, each, own)
            reference = tuple(None if group is None else names[group] for group in own.of_age)
            change = WalkingSelectivity(
                name=f"{each}.f_at_age",
                multiplies=True,
                groups=own,
                reference=reference if settings.has_curve else None,
            )
            found.append(change)
    return tuple(found)


def _yearly(axes: Axes, fleet: FleetSettings) -> dict[str, Any]:
    repeats = axes.years > axes.last_year
    is_unknown = np.isin(axes.years, fleet.unknown_catch_years)
    sd = np.where(is_unknown, fleet.unknown_f_sd or UNKNOWN_F_SD, _VAGUE_SD)
    return {"sd": leaf(np.where(repeats, _STEADY_SD, sd)), "repeats": leaf(repeats)}


def _separable(
    table: ParameterTable, key: str, fleet: FleetSettings, labels: list[str]
) -> dict[str, Any]:
    assert fleet.fishing is not None
    given, place, count = fleet.fishing.separable, f"{key}.fishing.separable", len(labels) - 1
    assert given is not None
    assert isinstance(fleet.fishing.sd, float | Prior)
    drifts = zip(labels, given.drift or [Prior(prior="flat")] * count, strict=False)

    def own(name: str, guess: float, phase: int) -> str:
        return table.scalar(f"{place}.{name}", getattr(given, name), guess, phase)

    sd = table.scalar(f"{key}.fishing.sd", fleet.fishing.sd, 0.3, VARIANCE)
    return {
        "sd": (*[sd] * count, own("level_sd", 0.3, VARIANCE)),
        "persistence": (
            *[own("persistence", 0.75, STRUCTURE)] * count,
            own("level_persistence", 0.75, STRUCTURE),
        ),
        "drift": (
            *(table.scalar(f"{place}.drift.{n}", drift, 0.0, STRUCTURE) for n, drift in drifts),
            own("level_drift", -0.3, STRUCTURE),
        ),
    }


def _walk(axes: Axes, table: ParameterTable, key: str, fleet: FleetSettings) -> Walk:
    ages, fishing = axes.settings.age_range, fleet.fishing
    own = age_groups(axes.settings, fleet)
    common: dict[str, Any] = {"name": f"{key}.f_at_age", "component": f"{key}.fishing"}
    common |= {"groups": own, "ages": tuple(ages[first] for first in own.first_ages)}
    if fishing is None:
        return YearlyF(**common, **_yearly(axes, fleet))
    if fishing.separable is not None:
        return Separable(**common, **_separable(table, key, fleet, _labels(own, ages)))
    # A group's sd is that of its first age.
    used = np.isin(np.arange(len(ages)), own.first_ages)
    sd = groups.scalars(table, f"{key}.fishing.sd", fishing.sd, ages, 0.3, VARIANCE, used)
    correlation = None
    if fishing.correlation is not None:
        correlation = table.scalar(f"{key}.fishing.correlation", fishing.correlation, 0.6, VARIANCE)
    by_group = tuple(sd[first] for first in own.first_ages)
    return RandomWalk(**common, sd=by_group, correlation=correlation, structure=fishing.structure)


def add_walk(
    axes: Axes, table: ParameterTable, key: str, fleet: FleetSettings, log_f: Floats
) -> None:
    """`log_f` is a guess by year and age.

    The selectivity that MSY and Fmsy refer to would tie every year to the leading ones, were it
    taken from the states. So it is held during a search, and set to the states' between searches.
    """
    settings, walk = axes.settings, _walk(axes, table, key, fleet)
    own = walk.groups
    inside = np.equal.outer(range(len(walk.ages)), np.array(own.of_age, float))
    starts = log_f @ (inside / inside.sum(axis=1, keepdims=True)).T
    table.chain(walk, starts, f"{key}.log_f", _labels(own, settings.age_range))
    if settings.has_curve and _shapes_selectivity(fleet, own):
        mean = np.exp(axes.mean_over(settings.leading_years) @ starts)
        level = np.mean((mean @ inside)[list(own.mean_ages)])
        for name, value in zip(_reference_names(settings, key, own), mean, strict=True):
            table.hold(name, value / level)
