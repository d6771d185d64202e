"""Catches and indices as data sets, from their settings and tables."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from jaxassess.model.data import observed
from jaxassess.model.data.base import DataSet
from jaxassess.model.data.build_errors import (
    Columns,
    any_estimated,
    error_fields,
    factors,
    listed_gaps,
    lumping_of,
)
from jaxassess.model.data.build_pools import timing_fields
from jaxassess.model.data.catch_at_age import CatchAtAge
from jaxassess.model.data.lognormal import Index, Lognormal, NormalIndex
from jaxassess.model.data.summed import Summed
from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.parameters.table import DETAIL, STRUCTURE, VARIANCE, ParameterTable
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_parameters import build_parameter, covariate_changes
from jaxassess.model.time.build_processes import add_deviations
from jaxassess.model.time.parameter import Deviation
from jaxassess.model.time.settings import Varying
from jaxassess.population.pytree import leaf
from jaxassess.settings import at_age

Names = tuple[tuple[str | None, ...], ...]  # [period][column]


def _lognormal_fields(axes: Axes, series: observed.Series, is_log: bool = True) -> dict[str, Any]:
    values = axes.observations(series.values, by_age=series.values.shape[1] > 1)
    has_sd = not np.isnan(series.sd).all()
    return {
        "observed": leaf(
            np.log(np.where(values > 0, values, 1.0)) if is_log else np.nan_to_num(values)
        ),
        "mask": leaf(values > 0 if is_log else ~np.isnan(values)),
        "table_sd": leaf(axes.padded_beside(series.sd, np.zeros_like(values))) if has_sd else None,
    }


def catch_with_error(
    axes: Axes, table: ParameterTable, key: str, fleet: FleetSettings, series: observed.Series
) -> Lognormal:
    sd = next(iter(at_age.scalars_of(fleet.catch_sd)), None)
    return Lognormal(
        **_lognormal_fields(axes, series),
        add=leaf(fleet.catch_add) if fleet.catch_add else None,
        weight=leaf(fleet.likelihood_weight),
        name=f"{key}.catch",
        spread_is_estimated=any_estimated(sd),
        sd=None if sd is None else table.scalar(f"{key}.catch_sd", sd, 0.1, VARIANCE),
    )


def catch_at_age(
    axes: Axes,
    table: ParameterTable,
    key: str,
    fleet: FleetSettings,
    data: observed.Observations,
) -> CatchAtAge:
    series = data.series[f"{key}.catch"]
    fields = _lognormal_fields(axes, series)
    columns = Columns(axes, table, fleet.catch, fields["mask"])
    if fleet.catch_sd is not None:
        fields["sd_by_age"] = columns.names(f"{key}.catch_sd", fleet.catch_sd, 0.4, VARIANCE)
    fields |= error_fields(axes, columns, key, fleet, fleet.catch, series.values)
    name = f"{key}.catch_multiplier"
    return CatchAtAge(
        **fields,
        weight=leaf(fleet.likelihood_weight),
        name=f"{key}.catch",
        spread_is_estimated=any_estimated(fleet.catch_sd),
        multipliers=factors(axes, columns, name, fleet.catch_multipliers, STRUCTURE),
    )


def summed_catch(
    axes: Axes, name: str, data: observed.Observations, catches: Mapping[str, DataSet]
) -> Summed:
    """`catches` has the fleets' own, by name."""
    settings, spec = axes.settings, axes.settings.summed_catches[name]
    whole, fleets = data.extra[f"summed_catches.{name}.data"], spec.fleets or [*settings.fleets]
    parts = [cast(CatchAtAge, catches[f"fleets.{fleet}.catch"]) for fleet in fleets]
    return Summed(
        **_lognormal_fields(axes, observed.Series(whole, whole * np.nan)),
        gaps=listed_gaps(axes, spec.data, whole) if settings.fit.estimate_gaps else None,
        weight=leaf(spec.likelihood_weight),
        name=f"summed_catches.{name}.data",
        spread_is_estimated=any(each.spread_is_estimated for each in parts),
        fleets=tuple([*settings.fleets].index(fleet) for fleet in fleets),
        fleet_sds=tuple(each.sd_by_age or () for each in parts),
        fleet_correlations=tuple(each.correlation for each in parts),
    )


def _catchability_names(axes: Axes, key: str, survey: SurveySettings) -> list[str]:
    if not survey.catchability_breaks:
        return [f"{key}.catchability"]
    years = (axes.settings.years[0], *survey.catchability_breaks)
    return [f"{key}.catchability.{year}" for year in years]


def _conditional_names(axes: Axes, by_period: list[str], seen: np.ndarray, by_age: bool) -> Names:
    """A name for each q that the whole table informs. `seen` is [period, column]."""
    if not by_age:
        return tuple((name,) for name in by_period)
    return tuple(
        tuple(
            f"{name}.age{age}" if flag else None for age, flag in zip(axes.ages, row, strict=True)
        )
        for name, row in zip(by_period, seen, strict=True)
    )


def _stated_catchability(
    columns: Columns, by_period: list[str], survey: SurveySettings, periods: np.ndarray
) -> Names:
    stated = survey.catchability or ()
    by_age = any(at_age.length(each) for each in stated)
    rows = []
    for name, value, years in zip(by_period, stated, periods, strict=True):
        names = columns.names(name, value, 1.0, STRUCTURE, years)
        rows.append(names if by_age else (next(filter(None, names)),))
    return tuple(rows)


def _catchability(
    axes: Axes, columns: Columns, key: str, survey: SurveySettings, whole: np.ndarray
) -> dict[str, Any]:
    """The fields of an `Index` that are about q. `whole` marks the data before any peel."""
    table, by_period = columns.table, _catchability_names(axes, key, survey)
    period = np.searchsorted(survey.catchability_breaks, axes.years, side="right")
    periods = period == np.arange(len(by_period))[:, None]
    names: Names | None = None
    # Only lognormal errors have a conditional estimate of q.
    if survey.catchability is None and (survey.errors == "normal" or survey.degrees_of_freedom):
        seen = periods @ columns.mask > 0
        names = tuple(
            (table.in_place_of_conditional(name, bool(own.any())),)
            for name, own in zip(by_period, seen, strict=True)
        )
        by_age, conditional = False, cast(Names, ())
    elif isinstance(survey.catchability, Varying):
        names, by_age, conditional = ((None,),), False, ()
    elif survey.catchability is not None:
        names = _stated_catchability(columns, by_period, survey, periods)
        by_age, conditional = len(names[0]) > 1, ()
        if axes.settings.has_states:
            conditional = tuple(
                tuple(name if name and table.start_from_the_data(name) else None for name in row)
                for row in names
            )
    else:
        by_age = len(columns.ages) > 1 and "selectivity" not in survey.model_fields_set
        conditional = _conditional_names(axes, by_period, periods @ whole > 0, by_age)
        # Laplace's method needs q to be the same whatever the random effects are.
        if axes.settings.integrates_out and survey.likelihood_weight > 0:
            names = conditional
            for row, seen in zip(conditional, periods @ columns.mask > 0, strict=True):
                for name, flag in zip(row, seen if by_age else [seen.any()], strict=True):
                    if name is not None:
                        table.in_place_of_conditional(name, bool(flag))
    return {
        "periods": leaf(periods[:, :, None]),
        "catchability": names,
        "catchability_by_age": by_age,
        "conditional_names": conditional,
    }


def build_index(
    axes: Axes,
    table: ParameterTable,
    key: str,
    survey: SurveySettings,
    data: observed.Observations,
) -> Index | None:
    if survey.index is None:
        return None
    settings, series = axes.settings, data.series[f"{key}.index"]
    fields, is_by_age = (
        _lognormal_fields(axes, series, survey.errors == "lognormal"),
        survey.index.ages is not None,
    )
    columns = Columns(axes, table, survey.index, fields["mask"] * survey.likelihood_weight)
    active = bool(columns.mask.any())

    def variance(setting: str, guess: float) -> str | None:
        if (value := getattr(survey, setting)) is None or at_age.length(value):
            return None
        return table.scalar(f"{key}.{setting}", value, guess, VARIANCE, active)

    spreads = [survey.sd, survey.precision, survey.extra_sd, survey.added_sd]
    usual_sd = 0.5 if settings.has_states else 0.3
    sd, inverse_variance = variance("sd", usual_sd), variance("precision", 10.0)
    if survey.sd is not None and at_age.length(survey.sd):
        fields["sd_by_age"] = columns.names(f"{key}.sd", survey.sd, usual_sd, VARIANCE)
    elif sd is None and inverse_variance is None and settings.variance is not None:
        sd = "variance.observation_sd"
        if np.isnan(series.sd[series.values > 0]).any():
            spreads += [value for _, value in settings.variance]
    extra_sd = variance("extra_sd", 0.1)
    whole = axes.padded_beside(series.values, np.zeros_like(fields["mask"]))
    fields |= _catchability(axes, columns, key, survey, whole)
    fields |= error_fields(axes, columns, key, survey, survey.index, series.values)
    if (power := survey.catchability_power) is not None:
        fields["power"] = columns.names(f"{key}.catchability_power", power, 1.0, STRUCTURE)
    changes = covariate_changes(axes, f"{key}.catchability", multiplies=False)
    if (spec := survey.catchability_deviations) is not None:
        name = f"{key}.catchability_deviations"
        process = add_deviations(axes, table, name, spec, active)
        changes = (Deviation(name=process, multiplies=False), *changes)
    low, high = survey.age_range or settings.ages
    if isinstance(q := survey.catchability, Varying):
        fields["changing_catchability"] = build_parameter(
            axes, table, f"{key}.catchability", q, 1.0, STRUCTURE, active
        )
    if survey.offset is not None:
        fields["offset"] = build_parameter(
            axes, table, f"{key}.offset", survey.offset, 0.0, DETAIL, active
        )
    return (Index if survey.errors == "lognormal" else NormalIndex)(
        **fields,
        **timing_fields(axes, survey),
        freedom=leaf(freedom) if (freedom := survey.degrees_of_freedom) else None,
        weight=leaf(survey.likelihood_weight),
        name=f"{key}.index",
        spread_is_estimated=any_estimated(*spreads),
        sd=sd,
        inverse_variance=inverse_variance,
        extra_sd=extra_sd,
        changes=changes,
        added_sd=variance("added_sd", 0.1),
        ages=None if is_by_age else leaf((axes.ages >= low) & (axes.ages <= high)),
        lumping=lumping_of(axes, survey.index, survey.plus_group, False) if is_by_age else None,
    )
