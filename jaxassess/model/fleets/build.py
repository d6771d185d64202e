"""Fleets and surveys, from their settings."""

from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from jaxassess.model.data.base import DataSet
from jaxassess.model.data.build_samples import build_samples
from jaxassess.model.data.build_series import build_index, catch_at_age, catch_with_error
from jaxassess.model.data.observed import Observations
from jaxassess.model.data.settings import unnumbered
from jaxassess.model.fleets import catch_shares
from jaxassess.model.fleets.observers import (
    SHORTFALL_SD,
    UNKNOWN_F_SD,
    Catches,
    Discarding,
    Fleet,
    Survey,
)
from jaxassess.model.fleets.settings import FleetSettings, ObserverSettings, SurveySettings
from jaxassess.model.parameters import starts
from jaxassess.model.parameters.table import STRUCTURE, Effect, ParameterTable
from jaxassess.model.schedules.build import Estimation, schedule
from jaxassess.model.schedules.epochs import by_epoch
from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.schedules.settings import Follows
from jaxassess.model.settings import Assessment
from jaxassess.model.states.build_walks import walking_selectivity
from jaxassess.model.structure import moments
from jaxassess.model.structure.build import area_number
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf
from jaxassess.tables.table import Floats


def _sampled_under(axes: Axes, key: str, data: Observations, by_length: bool) -> Floats | None:
    """[1 or year, age or length]: roughly what it caught, if it has samples."""
    settings = axes.settings
    if not by_length and f"{key}.ages" in data.ages:
        return data.ages[f"{key}.ages"].values
    growth, kind = settings.biology.growth, "lengths" if by_length else "ages"
    at = np.array(growth.bins if by_length and growth else settings.age_range)
    for name, sample in dict(settings.observers())[key].other_samples.items():
        if unnumbered(name) in (kind, f"landed_{kind}"):
            bins = sample.file.ages or sample.file.lengths or ()
            totals = np.nansum(data.samples[f"{key}.{name}"].values.reshape(-1, len(bins)), axis=0)
            places = np.searchsorted(at, bins).clip(max=len(at) - 1)
            return np.bincount(places, totals, len(at)).astype(float)[None]
    return None


def _has_data(axes: Axes, key: str, data: Observations) -> bool:
    """Whether anything in this view bears on what a fleet or a survey selects."""
    observer = dict(axes.settings.observers())[key]
    if isinstance(observer, FleetSettings):
        catch = axes.observations(data.series[f"{key}.catch"].values)[axes.years <= axes.last_year]
        return not axes.peeled or not np.all(catch == 0)
    weights = {name: sample.likelihood_weight for name, sample in observer.samples.items()}
    weights |= {} if observer.index is None else {"index": observer.likelihood_weight}
    return any(
        weight > 0 and not np.isnan(axes.observations(data.values[f"{key}.{name}"])).all()
        for name, weight in weights.items()
    )


def _add_schedule(
    axes: Axes,
    table: ParameterTable,
    place: str,
    spec: Any,
    how: Estimation,
    deviations: Any = None,
) -> None:
    built = schedule(axes, table, place, spec, how, deviations)
    table.schedules[place] = by_epoch(axes, built) if how.by_length else built


def _selectivity(
    axes: Axes, table: ParameterTable, key: str, name: str, data: Observations
) -> Schedule | None:
    """Its `selectivity` or its `length_selectivity`, which may be another's."""
    settings = axes.settings
    key, owner = settings.owner_of(key, name)
    place, spec, by_length = f"{key}.{name}", getattr(owner, name), name != "selectivity"
    if spec is None and by_length:
        return None
    if place not in table.schedules:
        users = [k for k, _ in settings.observers() if settings.owner_of(k, name)[0] == key]
        active = any(_has_data(axes, user, data) for user in users)
        how = Estimation(STRUCTURE, active, _sampled_under(axes, key, data, by_length), by_length)
        deviations = None if by_length else owner.selectivity_deviations
        _add_schedule(axes, table, place, 1.0 if spec is None else spec, how, deviations)
    return table.schedules[place]


def _selectivities(
    axes: Axes, table: ParameterTable, key: str, data: Observations
) -> dict[str, Any]:
    names = ("selectivity", "length_selectivity")
    found = {name: _selectivity(axes, table, key, name, data) for name in names}
    own, growth = dict(axes.settings.observers())[key], axes.settings.biology.growth
    windows = (
        (own.selected_ages, axes.ages),
        (own.selected_lengths, growth.midpoints if growth else None),
    )
    for name, (span, at) in zip(names, windows, strict=True):
        if span is not None and at is not None:
            whole = found[name] or schedule(
                axes, table, f"{key}.{name}", 1.0, Estimation(by_length=True)
            )
            inside = (at >= span[0]) & (at <= span[1])
            found[name] = replace(whole, window=leaf(np.array([inside, own.unselected * ~inside])))
    return found | {"walking": walking_selectivity(axes.settings, key)}


def _place(settings: Assessment, observer: FleetSettings | SurveySettings) -> dict[str, Any]:
    moment = moments.of_observer(settings, observer)
    time = moment.growth_time if settings.biology.growth or settings.has_structure else 0.0
    return {
        "season": moment.season,
        "area": area_number(settings, observer.area),
        "growth_time": time,
    }


def optional_schedule(
    axes: Axes,
    table: ParameterTable,
    key: str,
    observer: ObserverSettings,
    name: str = "weight",
    by_length: bool = False,
) -> Schedule | None:
    if isinstance(getattr(observer, name), Follows):
        key, observer = axes.settings.owner_of(key, name)
    if (spec := getattr(observer, name)) is None:
        return None
    if (place := f"{key}.{name}") not in table.schedules:
        _add_schedule(axes, table, place, spec, Estimation(by_length=by_length))
    return table.schedules[place]


def discarding(
    axes: Axes, table: ParameterTable, key: str, spec: FleetSettings
) -> Discarding | None:
    by_length = spec.retention is not None
    name = "retention" if by_length else "landed_fraction"
    if (fraction := optional_schedule(axes, table, key, spec, name, by_length)) is None:
        return None
    return Discarding(
        landed_fraction=fraction,
        landed_weight=optional_schedule(axes, table, key, spec, "landed_weight"),
        discard_weight=optional_schedule(axes, table, key, spec, "discard_weight"),
        mortality=optional_schedule(axes, table, key, spec, "discard_mortality", by_length),
        by_length=by_length,
    )


def _needs_f_after_the_data(settings: Assessment) -> bool:
    biology = settings.biology
    late = biology.spawning_time > 0 or biology.fishing_before_spawning is not None
    for survey in settings.surveys.values():
        tables = [survey.index, *(each.file for each in survey.samples.values())]
        after = any(table and settings.years[1] + 1 in (table.years or ()) for table in tables)
        late |= after and bool(
            survey.timing
            or survey.year_round
            or survey.season
            or any(each.timing or each.season for each in survey.samples.values())
        )
    return late


def future_shares(axes: Axes, catch: Floats) -> Array:
    """[1, fleet], from the catches that are real."""
    return leaf(
        catch_shares.future_shares(axes.settings, catch[axes.years <= axes.real_last_year])[None]
    )


def _known_f(axes: Axes, fleet: FleetSettings) -> Floats:
    """[year]; NaN where it is not."""
    if fleet.known_f is None:
        return np.full(axes.rows, np.nan)
    rates = fleet.known_f.on_years(range(axes.years[0], axes.years[-1] + 1))[:, 0]
    return np.where(axes.years <= axes.last_year, rates, np.nan)


def recorded_units(settings: Assessment) -> dict[str, Any]:
    """The fields of `Catches` that say what the fleets' tables hold."""
    found = {
        "counted": [fleet.counts_fish for fleet in settings.fleets.values()],
        "landed": [fleet.catch_of == "landings" for fleet in settings.fleets.values()],
    }
    return {name: leaf([flags]) if any(flags) else None for name, flags in found.items()}


def build_catches(axes: Axes, catch: Floats) -> Catches:
    """`catch` is [year, fleet] on these axes."""
    fleets, in_data = axes.settings.fleets.values(), (axes.years <= axes.last_year)[:, None]
    with_error = np.array([fleet.catch_has_error for fleet in fleets])
    rates = np.column_stack([_known_f(axes, fleet) for fleet in fleets])
    is_free = np.isnan(rates)
    unobserved = np.isnan(catch) & in_data & is_free
    sds = np.array([fleet.unknown_f_sd or UNKNOWN_F_SD for fleet in fleets])
    any_unknown = any(fleet.unknown_catch_years for fleet in fleets)
    estimated = unobserved | (with_error & (catch > 0) & is_free)
    after_data = np.broadcast_to(~in_data, catch.shape)
    largest = np.array([[fleet.largest_f or 0.0 for fleet in fleets]])
    shortfall_sds = [[fleet.shortfall_sd or SHORTFALL_SD for fleet in fleets]]
    return Catches(
        largest_f=leaf(largest) if largest.any() else None,
        shortfall_sd=leaf(shortfall_sds) if largest.any() else None,
        known=None if with_error.all() else leaf(np.nan_to_num(catch) * ~with_error * is_free),
        known_f=None
        if is_free.all() and not any(f.known_f for f in fleets)
        else leaf(np.nan_to_num(rates)),
        estimated=leaf(estimated) if any_unknown or with_error.any() else None,
        unobserved=leaf(unobserved / sds) if any_unknown else None,
        repeated=leaf(1.0 * after_data) if _needs_f_after_the_data(axes.settings) else None,
        shares=future_shares(axes, catch),
        **recorded_units(axes.settings),
    )


def build_fleet(
    axes: Axes, table: ParameterTable, name: str, data: Observations, found: Catches, landed: Floats
) -> tuple[Fleet, list[DataSet | None]]:
    """`landed` is every fleet's catch, roughly by weight, from which F is guessed."""
    key, spec = f"fleets.{name}", axes.settings.fleets[name]
    column = list(axes.settings.fleets).index(name)
    catch: DataSet | None = None
    rows = sorted({year - axes.settings.years[0] for year in spec.unknown_catch_years})
    if spec.catch_has_error and not spec.catch_is_by_age:
        rows = list(range(axes.rows - 1))
        catch = catch_with_error(axes, table, key, spec, data.series[f"{key}.catch"])
    estimated = np.zeros(axes.rows, bool)
    if found.estimated is not None:
        estimated = np.asarray(found.estimated[:, column]) > 0
    built = Fleet(
        **_selectivities(axes, table, key, data),
        **_place(axes.settings, spec),
        weight=optional_schedule(axes, table, key, spec),
        discarding=discarding(axes, table, key, spec),
        key=key,
        f_rows=() if axes.settings.has_states else tuple(rows),
        catch_is_by_age=spec.catch_is_by_age,
    )
    if spec.catch_is_by_age:
        catch = catch_at_age(axes, table, key, spec, data)
    samples = [*build_samples(axes, table, key, spec, data)]
    if axes.settings.has_states:
        return built, [catch, *samples]
    log_f = starts.log_f(landed[:, column], np.nansum(landed, axis=1)) * estimated
    table.blocks[f"{key}.log_f"] = [
        Effect(
            f"{key}.log_f[{axes.settings.years[0] + row}]", log_f[row], STRUCTURE, estimated[row]
        )
        for row in rows
    ]
    return built, [catch, *samples]


def build_survey(
    axes: Axes, table: ParameterTable, name: str, data: Observations
) -> tuple[Survey, list[DataSet | None]]:
    key, spec = f"surveys.{name}", axes.settings.surveys[name]
    own: list[DataSet | None] = [
        build_index(axes, table, key, spec, data),
        *build_samples(axes, table, key, spec, data),
    ]
    settings, discards = axes.settings, None
    owner, fleet = settings.owner_of(key, "selectivity")
    follows = (
        [k for k, _ in settings.observers()].index(owner) if owner.startswith("fleets.") else None
    )
    if isinstance(spec.selectivity, Follows) and (spec.landed_only or spec.units == "f"):
        fleet, follows = (
            settings.fleets[spec.selectivity.name],
            [*settings.fleets].index(spec.selectivity.name),
        )
        discards = (
            discarding(axes, table, spec.selectivity.key, fleet) if spec.landed_only else None
        )
    # A fleet's selectivity among the stock's schedules is all of it, and of the fish that it kills.
    is_the_same = (
        settings.biology.growth is None and getattr(fleet, "discard_mortality", None) is None
    )
    is_the_same &= not (settings.has_structure or spec.selected_ages or fleet.selected_ages)
    curves: dict[str, Any] = {"selectivity": None}
    if follows is None or not is_the_same:
        curves = _selectivities(axes, table, key, data)
    through = moments.of_observer(settings, spec).through
    timed = spec.timing is not None and (through != 0 or spec.is_of_spawners)
    built = Survey(
        **curves,
        discarding=discards,
        year_round=spec.year_round,
        **_place(settings, spec),
        weight=optional_schedule(axes, table, key, spec),
        timing=leaf(through or 0.0) if timed else None,
        key=key,
        units=spec.units,
        follows=follows,
    )
    return built, own
