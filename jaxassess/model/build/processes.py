"""Process errors, from their settings."""

from typing import Any

import numpy as np
from jax import Array

from jaxassess.model.build.axes import Axes
from jaxassess.model.build.parameter_table import DETAIL, VARIANCE, Effect, ParameterTable
from jaxassess.model.processes import INITIAL, RECRUITMENT, Process
from jaxassess.population.pytree import leaf
from jaxassess.settings import deviations as given
from jaxassess.settings.assessment import Ramp
from jaxassess.settings.years import FromLast, Years
from jaxassess.tables.table import Floats, Table


def _years_of(axes: Axes, span: Years, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The years that have a deviation in any view, and which of them this view estimates."""

    def end_in(view: Axes) -> int:
        if span[1] >= view.real_last_year or isinstance(span[1], FromLast):
            return view.running(span)[1]
        # The last year classes are left out because they are too young, as they always will be.
        later = max(view.shift, 0) if name == RECRUITMENT else 0
        return min(span[1], view.last_year) + later

    years = np.arange(span[0], (axes.years[-1] if axes.padded else end_in(axes.longest)) + 1)
    if not axes.years_added:  # the views of a closed loop must all start in one year
        years = years + max(axes.moved(span)[0], axes.years[0]) - span[0]
    return years, years <= end_in(axes)


def _by_year(
    axes: Axes,
    table: ParameterTable,
    name: str,
    key: str,
    spec: given.Process,
    first: int,
    active: bool = True,
    ages: range | None = None,
    relative_sd: Floats | None = None,
    is_log_factor: bool = True,
) -> str:
    """Deviations from `first` through the year after the data, unless `spec` names years."""
    years, used = _years_of(axes, spec.years or (first, axes.real_last_year + 1), name)
    first, used = int(years[0]) if len(years) else first, used & active
    span = (
        axes.running(spec.sum_to_zero) if isinstance(spec.sum_to_zero, tuple) else (first, np.inf)
    )
    ramp: Any = getattr(spec, "bias_correction", None)
    has_ramp = isinstance(ramp, Ramp) and not axes.settings.integrates_out
    labels = [""] if ages is None else [f", {age}" for age in ages]

    def correlation(setting: str) -> str | None:
        value = getattr(spec, setting, None)
        return (
            None
            if value is None
            else table.scalar(f"{key}.{setting}", value, 0.3, VARIANCE, active)
        )

    process = Process(
        active=leaf(used),
        relative_sd=None if relative_sd is None else leaf(relative_sd),
        name=name,
        kind=spec.process,
        first_row=first - axes.settings.years[0],
        length=axes.rows,
        columns=len(labels),
        sd=f"{key}.sd",
        correlation=correlation("correlation"),
        column_correlation=correlation("age_correlation"),
        summed=leaf(used & (years >= span[0]) & (years <= span[1])) if spec.sum_to_zero else None,
        ramp=leaf(ramp.by_year(years, axes.shift)) if has_ramp else None,
        is_log_factor=is_log_factor and getattr(spec, "on", "ages") == "ages",
    )
    innovations = [
        Effect(f"{name}[{year}{label}]", 0.0, DETAIL, flag)
        for year, flag in zip(years.tolist(), used.tolist(), strict=True)
        for label in labels
    ]
    return table.process(process, innovations)


def deviations(
    axes: Axes,
    table: ParameterTable,
    name: str,
    spec: given.Deviations,
    active: bool,
    ages: range | None = None,
    is_log_factor: bool = True,
) -> str:
    table.scalar(f"{name}.sd", spec.sd, 0.2, VARIANCE, active)
    first = axes.settings.years[0] + (spec.process == "random-walk")
    return _by_year(axes, table, name, name, spec, first, active, ages, None, is_log_factor)


def recruitment(axes: Axes, table: ParameterTable) -> None:
    settings, spec, relative = axes.settings, axes.settings.recruitment, None
    if not settings.recruitment_varies:
        return
    if isinstance(spec.sd, Table):
        by_year = axes.schedule(spec.sd, "sd", has_later=False).by_year[:, 0] * np.ones(axes.rows)
        table.scalar("recruitment.sd", float(by_year[-1]), 0.0, VARIANCE)  # it holds in future
        relative = by_year / by_year[-1]
    elif spec.sd is not None:
        table.scalar("recruitment.sd", spec.sd, 0.6, VARIANCE)
    first = settings.years[0] + (settings.initial.sd is None)
    if spec.given is not None:  # then only stated years are estimated
        first = int(axes.years[-1]) + 1
    _by_year(axes, table, RECRUITMENT, "recruitment", spec, first, relative_sd=relative)


def initial_numbers(axes: Axes, table: ParameterTable) -> None:
    if (sd := axes.settings.initial.sd) is None:
        return
    ages = [age for age in axes.ages[1:] if age <= (axes.settings.initial.oldest or age)]
    process = Process(
        active=leaf(np.ones(len(ages))),
        name=INITIAL,
        kind="independent",
        first_row=1,
        length=axes.columns,
        columns=1,
        sd=table.scalar("initial.sd", sd, 1.0, VARIANCE),
    )
    table.process(process, [Effect(f"{INITIAL}[{age}]", 0.0, DETAIL, True) for age in ages])


def given_deviations(axes: Axes) -> tuple[Array | None, Array | None]:
    """The known ones: of recruits by year, and of the first year's older ages."""
    if (table := axes.settings.recruitment.given) is None:
        return None, None
    first = axes.settings.years[0]
    logs = np.nan_to_num(table.on_years(range(first - axes.columns + 1, first + axes.rows))[:, 0])
    earlier, later = logs[: axes.columns - 1], logs[axes.columns - 1 :]
    known = axes.years <= min(axes.last_year, axes.real_last_year)
    return leaf(later * known), leaf(np.append(0.0, earlier[::-1]))
