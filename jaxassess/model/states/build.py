"""The states of a state-space model, and its fleets, from their settings."""

import numpy as np

from jaxassess.model.data.base import DataSet
from jaxassess.model.data.build_series import catch_at_age
from jaxassess.model.data.observed import Observations
from jaxassess.model.fleets.build import discarding, future_shares, optional_schedule
from jaxassess.model.fleets.observers import Catches, Fleet
from jaxassess.model.parameters import groups
from jaxassess.model.parameters.table import DETAIL, VARIANCE, Effect, ParameterTable
from jaxassess.model.schedules.schedule import Schedule, Shape
from jaxassess.model.settings import Assessment
from jaxassess.model.states.cohorts import first_guess
from jaxassess.model.states.layout import BLOCK, States, Walk
from jaxassess.model.states.settings import MEAN_RECRUITMENT_YEARS, Fishing
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf
from jaxassess.settings.at_age import UNUSED
from jaxassess.tables.table import Floats, Table


def shares_alone(axes: Axes, catch: Floats) -> Catches:
    """No F is solved from a catch, so only the shares are needed."""
    shares = future_shares(axes, catch)
    return Catches(
        known=None, estimated=None, unobserved=None, repeated=None, counted=None, shares=shares
    )


def _group_of_age(fishing: Fishing, ages: range) -> tuple[int | None, ...]:
    labels = fishing.groups_of(ages)
    order = [label for label in dict.fromkeys(labels) if label != UNUSED]
    return tuple(None if label == UNUSED else order.index(label) for label in labels)


def _mean_ages(settings: Assessment, fished: np.ndarray) -> np.ndarray:
    """`fbar_ages`; but a fleet that fishes none of them is measured over its own."""
    ages, (low, high) = np.array(settings.age_range), settings.fbar_ages or settings.ages
    inside = (ages >= low) & (ages <= high)
    return inside if (inside & fished).any() else fished


def _walk(axes: Axes, table: ParameterTable, key: str, fishing: Fishing) -> Walk:
    ages = axes.settings.age_range
    group_of_age = _group_of_age(fishing, ages)
    firsts = [group_of_age.index(group) for group in range(len(set(group_of_age) - {None}))]
    # A group's sd is that of its first age.
    used = np.isin(np.arange(len(ages)), firsts)
    sd = groups.scalars(table, f"{key}.fishing.sd", fishing.sd, ages, 0.3, VARIANCE, used)
    correlation = None
    if fishing.correlation is not None:
        correlation = table.scalar(f"{key}.fishing.correlation", fishing.correlation, 0.6, VARIANCE)
    fished = np.array([group is not None for group in group_of_age])
    return Walk(
        key=key,
        group_of_age=group_of_age,
        mean_ages=tuple(_mean_ages(axes.settings, fished).tolist()),
        sd=tuple(sd[first] for first in firsts),
        correlation=correlation,
        structure=fishing.structure,
    )


def _by_group(walk: Walk, by_age: Floats) -> Floats:
    """[..., age] to [..., group], by the mean."""
    inside = np.array([[each == g for each in walk.group_of_age] for g in range(len(walk.sd))])
    return by_age @ (inside / inside.sum(axis=1, keepdims=True)).T


def _group_labels(walk: Walk, ages: range) -> list[str]:
    members = zip(ages, walk.group_of_age, strict=True)
    by_group: dict[int | None, list[int]] = {}
    for age, group in members:
        by_group.setdefault(group, []).append(age)
    return [groups.label(by_group[group]) for group in range(len(walk.sd))]


def _reference_selectivity(
    axes: Axes, table: ParameterTable, walk: Walk, log_f: Floats
) -> Schedule:
    """What MSY and Fmsy refer to. Taken from the states, it would tie every year to those few.

    So it is held during a search, and set to the states' between searches.
    """
    if not axes.settings.has_curve:
        return Schedule(shapes=(Shape(table=leaf([walk.mean_ages])),))
    mean = np.exp(axes.mean_over(axes.settings.leading_years) @ log_f)
    fished = [0.0 if group is None else mean[group] for group in walk.group_of_age]
    level = np.mean(np.array(fished)[list(walk.mean_ages)])
    names = [
        table.hold(f"{walk.key}.reference_selectivity.{label}", value / level)
        for label, value in zip(_group_labels(walk, axes.settings.age_range), mean, strict=True)
    ]
    by_age = tuple(None if group is None else names[group] for group in walk.group_of_age)
    return Schedule(shapes=(Shape(scalars_at_age=by_age),))


def build_states(
    axes: Axes, table: ParameterTable, data: Observations
) -> tuple[States, list[tuple[Fleet, list[DataSet | None]]]]:
    settings, ages = axes.settings, axes.settings.age_range
    recruitment, survival = settings.recruitment, settings.survival
    assert survival is not None
    assert recruitment.sd is not None and not isinstance(recruitment.sd, Table)
    numbers_sd = (
        table.scalar("recruitment.sd", recruitment.sd, 0.7, VARIANCE),
        *groups.scalars(table, "survival.sd", survival.sd, ages[1:], 0.3, VARIANCE),
    )
    log_numbers, log_f_by_fleet = first_guess(axes, data)
    starts, labels = [log_numbers], [("log_numbers", f"age{age}") for age in ages]
    walks, fleets = [], list[tuple[Fleet, list[DataSet | None]]]()
    for (name, spec), log_f in zip(settings.fleets.items(), log_f_by_fleet, strict=True):
        key = f"fleets.{name}"
        assert spec.fishing is not None
        walks.append(walk := _walk(axes, table, key, spec.fishing))
        starts.append(_by_group(walk, log_f))
        labels += [(f"{key}.log_f", label) for label in _group_labels(walk, ages)]
        fleet = Fleet(
            weight=optional_schedule(axes, table, key, spec),
            selectivity=_reference_selectivity(axes, table, walk, starts[-1]),
            discarding=discarding(axes, table, key, spec),
            key=key,
            f_rows=(),
        )
        fleets.append((fleet, [catch_at_age(axes, table, key, spec, data)]))
    table.blocks[BLOCK] = [
        Effect(f"{name}[{year}, {label}]", start, DETAIL, True)
        for year, row in zip(axes.years.tolist(), np.hstack(starts).tolist(), strict=True)
        for (name, label), start in zip(labels, row, strict=True)
    ]
    recent = (max(axes.last_year - MEAN_RECRUITMENT_YEARS + 1, settings.years[0]), axes.last_year)
    corrected = (
        bool(recruitment.bias_correction) and settings.has_curve
    )  # a walk has no mean to keep
    states = States(
        recent=leaf(axes.mean_over(recent)),
        walks=tuple(walks),
        numbers_sd=numbers_sd,
        corrected=(corrected, *[survival.bias_correction] * (len(ages) - 1)),
        recruits_walk=not settings.has_curve,
    )
    return states, fleets
