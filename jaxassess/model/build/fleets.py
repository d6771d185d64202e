"""Fleets and surveys, from their settings."""

import numpy as np

from jaxassess.model.build import data_sets, starts
from jaxassess.model.build.axes import Axes
from jaxassess.model.build.parameter_table import STRUCTURE, Effect, ParameterTable
from jaxassess.model.build.schedules import Estimation, schedule
from jaxassess.model.data.base import DataSet
from jaxassess.model.problem import Catches, Discarding, Fleet, Survey
from jaxassess.model.schedules import Schedule
from jaxassess.population.pytree import leaf
from jaxassess.settings import catch_shares
from jaxassess.settings import observers as given
from jaxassess.settings.assessment import Assessment
from jaxassess.settings.observed import Observations
from jaxassess.settings.schedules import FollowsFleet
from jaxassess.tables.table import Floats


def _selectivity(
    axes: Axes,
    table: ParameterTable,
    key: str,
    observer: given.Fleet | given.Survey,
    data: Observations,
    active: bool,
) -> Schedule:
    ages = data.ages.get(f"{key}.ages")
    how = Estimation(STRUCTURE, active, None if ages is None else ages.values)
    deviations = observer.selectivity_deviations
    return schedule(axes, table, f"{key}.selectivity", observer.selectivity, how, deviations)


def optional_schedule(
    axes: Axes, table: ParameterTable, key: str, observer: given.Observer, name: str = "weight"
) -> Schedule | None:
    spec = getattr(observer, name)
    return None if spec is None else schedule(axes, table, f"{key}.{name}", spec)


def discarding(axes: Axes, table: ParameterTable, key: str, spec: given.Fleet) -> Discarding | None:
    fraction, kept, discarded = (
        optional_schedule(axes, table, key, spec, name) for name in given.DISCARD_KEYS
    )
    if fraction is None:
        return None
    return Discarding(landed_fraction=fraction, landed_weight=kept, discard_weight=discarded)


def _needs_f_after_the_data(settings: Assessment) -> bool:
    biology = settings.biology
    late = biology.spawning_time > 0 or biology.fishing_before_spawning is not None
    for survey in settings.surveys.values():
        tables = [survey.index, survey.ages.file if survey.ages else None]
        after = any(table and settings.years[1] + 1 in (table.years or ()) for table in tables)
        late |= after and bool(survey.timing)
    return late


def catches(axes: Axes, catch: Floats) -> Catches:
    """`catch` is [year, fleet] on these axes."""
    fleets, in_data = axes.settings.fleets.values(), (axes.years <= axes.last_year)[:, None]
    with_error = np.array([fleet.catch_has_error for fleet in fleets])
    counted = np.array([[fleet.units == "numbers" for fleet in fleets]])
    unobserved = np.isnan(catch) & in_data
    any_unknown = any(fleet.unknown_catch_years for fleet in fleets)
    estimated = unobserved | (with_error & (catch > 0))
    after_data = np.broadcast_to(~in_data, catch.shape)
    return Catches(
        known=None if with_error.all() else leaf(np.nan_to_num(catch) * ~with_error),
        estimated=leaf(estimated) if any_unknown or with_error.any() else None,
        unobserved=leaf(unobserved) if any_unknown else None,
        repeated=leaf(1.0 * after_data) if _needs_f_after_the_data(axes.settings) else None,
        counted=leaf(counted) if counted.any() else None,
        shares=leaf(catch_shares.future_shares(axes.settings, catch)[None]),
    )


def fleet(
    axes: Axes, table: ParameterTable, name: str, data: Observations, found: Catches, landed: Floats
) -> tuple[Fleet, list[DataSet | None]]:
    """`landed` is every fleet's catch, roughly by weight, from which F is guessed."""
    key, spec = f"fleets.{name}", axes.settings.fleets[name]
    column, catch = list(axes.settings.fleets).index(name), None
    rows = sorted({year - axes.settings.years[0] for year in spec.unknown_catch_years})
    if spec.catch_has_error:
        rows = list(range(axes.rows - 1))
        catch = data_sets.catch_with_error(axes, table, key, spec, data.series[f"{key}.catch"])
    estimated = np.zeros(axes.rows, bool)
    if found.estimated is not None:
        estimated = np.asarray(found.estimated[:, column]) > 0
    fished = bool(np.any(landed[:, column] > 0) or estimated.any())
    built = Fleet(
        selectivity=_selectivity(axes, table, key, spec, data, fished or not axes.peeled),
        weight=optional_schedule(axes, table, key, spec),
        discarding=discarding(axes, table, key, spec),
        key=key,
        f_rows=tuple(rows),
    )
    ages = data_sets.composition(axes, table, key, spec, data)
    log_f = starts.log_f(landed[:, column], np.nansum(landed, axis=1)) * estimated
    table.blocks[f"{key}.log_f"] = [
        Effect(
            f"{key}.log_f[{axes.settings.years[0] + row}]", log_f[row], STRUCTURE, estimated[row]
        )
        for row in rows
    ]
    return built, [catch, ages]


def survey(
    axes: Axes, table: ParameterTable, name: str, data: Observations
) -> tuple[Survey, list[DataSet | None]]:
    key, spec = f"surveys.{name}", axes.settings.surveys[name]
    own: list[DataSet | None] = [
        data_sets.index(axes, table, key, spec, data),
        data_sets.composition(axes, table, key, spec, data),
    ]
    active = any(each is not None and np.any(each.mask * each.weight) for each in own)
    selectivity = follows = None
    if isinstance(spec.selectivity, FollowsFleet):
        follows = list(axes.settings.fleets).index(spec.selectivity.name)
    else:
        selectivity = _selectivity(axes, table, key, spec, data, active)
    timed = spec.timing is not None and (spec.timing > 0 or spec.units == "ssb")
    built = Survey(
        selectivity=selectivity,
        weight=optional_schedule(axes, table, key, spec),
        timing=leaf(spec.timing or 0.0) if timed else None,
        key=key,
        units=spec.units,
        follows=follows,
    )
    return built, own
