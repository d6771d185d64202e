"""Data sets, from their settings and tables."""

from typing import Any

import numpy as np
from jax import Array

from jaxassess.model.build import extras, processes
from jaxassess.model.build.axes import Axes
from jaxassess.model.build.parameter_table import STRUCTURE, VARIANCE, ParameterTable
from jaxassess.model.data.base import Lumping
from jaxassess.model.data.compositions import Composition, likelihood_named
from jaxassess.model.data.lognormal import Index, Lognormal
from jaxassess.population.pytree import leaf
from jaxassess.settings import observed
from jaxassess.settings import observers as given
from jaxassess.settings.priors import Prior, Scalar
from jaxassess.tables.table import Table

Names = tuple[tuple[str | None, ...], ...]  # [period][column]


def _lumping(
    axes: Axes, table: Table, plus_group: bool | None, minus_group: bool
) -> Lumping | None:
    ages = axes.settings.ages[0] + np.arange(axes.columns)
    first, last = (table.ages or (0,))[0], (table.ages or (0,))[-1]
    plus = last == axes.settings.ages[1] or (table.plus if plus_group is None else plus_group)
    sources = leaf([minus_group & (ages < first), plus & (ages > last)])
    targets = leaf([ages == first, ages == last])
    return Lumping(sources=sources, targets=targets) if sources.any() or axes.padded else None


def _ageing_error(axes: Axes, ages: given.Ages) -> Array | None:
    if (error := ages.ageing_error) is None:
        return None
    matrices = error.values / error.values.sum(axis=2, keepdims=True)
    if error.years is None:
        return leaf(matrices)
    return leaf(matrices[np.minimum(np.searchsorted(error.years, axes.years), len(matrices) - 1)])


def composition(
    axes: Axes,
    table: ParameterTable,
    key: str,
    observer: given.Fleet | given.Survey,
    data: observed.Observations,
) -> Composition | None:
    if (ages := observer.ages) is None:
        return None
    name, likelihood = f"{key}.ages", ages.likelihood
    kind = likelihood_named(likelihood if isinstance(likelihood, str) else "own")
    whole, sizes = data.ages[name]
    if ages.ageing_error is None and not ages.minus_group:
        whole = np.where(observed.unselected(axes.settings, observer) > 0, np.nan, whole)
    shares = axes.observations(whole, by_age=True)
    sizes = axes.padded_beside(sizes, np.fmax.reduce(shares, axis=1))
    prepared = kind.prepare(ages, shares, sizes, whole)
    used = bool(prepared.mask.any()) and ages.likelihood_weight > 0
    parameter, conditional = None, None
    for setting, value in ages.scalars.items():
        parameter = table.scalar(f"{name}.{setting}", value, 1.0, VARIANCE, used)
    if parameter is None and kind.conditional_setting is not None:
        conditional = f"{name}.{kind.conditional_setting}"
        if axes.settings.integrates_out and ages.likelihood_weight > 0:
            parameter = table.in_place_of_conditional(conditional, used)
    own = {}
    if not isinstance(likelihood, str):
        own = extras.own_likelihood_fields(table, name, ages, likelihood, whole, used)
    spreads = (*ages.scalars.values(), *ages.parameters.values())
    return kind(
        **own,
        observed=leaf(prepared.observed),
        mask=leaf(prepared.mask),
        weight=leaf(ages.likelihood_weight),
        name=name,
        spread_is_estimated=conditional is not None or _any_estimated(*spreads),
        conditional_names=((conditional,),) if conditional else (),
        sample_size=leaf(sizes[:, None]),
        constant=leaf(prepared.constant * np.ones(axes.rows)),
        ageing_error=_ageing_error(axes, ages),
        lumping=_lumping(axes, ages.file, ages.plus_group, ages.minus_group),
        pooling=prepared.pooling,
        parameter=parameter,
    )


def _any_estimated(*values: Scalar | None) -> bool:
    return any(isinstance(value, Prior) for value in values)


def _lognormal_fields(axes: Axes, series: observed.Series) -> dict[str, Any]:
    values = axes.observations(series.values, by_age=series.values.shape[1] > 1)
    has_sd = not np.isnan(series.sd).all()
    return {
        "observed": leaf(np.log(np.where(values > 0, values, 1.0))),
        "mask": leaf(values > 0),
        "table_sd": leaf(axes.padded_beside(series.sd, np.zeros_like(values))) if has_sd else None,
    }


def catch_with_error(
    axes: Axes, table: ParameterTable, key: str, fleet: given.Fleet, series: observed.Series
) -> Lognormal:
    sd = fleet.catch_sd
    return Lognormal(
        **_lognormal_fields(axes, series),
        weight=leaf(1.0),
        name=f"{key}.catch",
        spread_is_estimated=_any_estimated(sd),
        sd=None if sd is None else table.scalar(f"{key}.catch_sd", sd, 0.1, VARIANCE),
    )


def _catchability_names(axes: Axes, key: str, survey: given.Survey) -> list[str]:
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


def index(
    axes: Axes, table: ParameterTable, key: str, survey: given.Survey, data: observed.Observations
) -> Index | None:
    if survey.index is None:
        return None
    settings, series = axes.settings, data.series[f"{key}.index"]
    fields, at_age = _lognormal_fields(axes, series), survey.index.ages is not None
    period = np.searchsorted(survey.catchability_breaks, axes.years, side="right")
    periods = period == np.arange(len(survey.catchability_breaks) + 1)[:, None]
    seen = (periods @ fields["mask"] > 0) & (survey.likelihood_weight > 0)  # [period, column]

    def variance(setting: str, guess: float) -> str | None:
        if (value := getattr(survey, setting)) is None:
            return None
        return table.scalar(f"{key}.{setting}", value, guess, VARIANCE, bool(seen.any()))

    spreads = [survey.sd, survey.precision, survey.extra_sd]
    sd, inverse_variance = variance("sd", 0.3), variance("precision", 10.0)
    if sd is None and inverse_variance is None and settings.variance is not None:
        sd = "variance.observation_sd"
        if np.isnan(series.sd[series.values > 0]).any():
            spreads += [value for _, value in settings.variance]
    extra_sd = variance("extra_sd", 0.1)

    by_period = _catchability_names(axes, key, survey)
    by_age = at_age and "selectivity" not in survey.model_fields_set and not survey.catchability
    catchability: Names | None = None
    conditional: Names = ()
    if survey.catchability is not None:
        catchability = tuple(
            (table.scalar(name, value, 1.0, STRUCTURE, bool(row.any())),)
            for name, value, row in zip(by_period, survey.catchability, seen, strict=True)
        )
    else:
        whole = periods @ axes.padded_beside(series.values, np.zeros_like(fields["mask"])) > 0
        conditional = _conditional_names(axes, by_period, whole, by_age)
        # Laplace's method needs q to be the same whatever the random effects are.
        if settings.integrates_out and survey.likelihood_weight > 0:
            catchability = conditional
            for names, row in zip(conditional, seen, strict=True):
                for name, flag in zip(names, row if by_age else [row.any()], strict=True):
                    if name is not None:
                        table.in_place_of_conditional(name, bool(flag))
    process = None
    if (spec := survey.catchability_deviations) is not None:
        name = f"{key}.catchability_deviations"
        process = processes.deviations(axes, table, name, spec, bool(seen.any()))
    low, high = survey.age_range or settings.ages
    return Index(
        **fields,
        weight=leaf(survey.likelihood_weight),
        name=f"{key}.index",
        spread_is_estimated=_any_estimated(*spreads),
        conditional_names=conditional,
        sd=sd,
        inverse_variance=inverse_variance,
        extra_sd=extra_sd,
        periods=leaf(periods[:, :, None]),
        ages=None if at_age else leaf((axes.ages >= low) & (axes.ages <= high)),
        lumping=_lumping(axes, survey.index, survey.plus_group, False) if at_age else None,
        catchability=catchability,
        catchability_by_age=by_age,
        process=process,
    )
