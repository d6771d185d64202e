"""Process errors, from their settings."""

import numpy as np
from jax import Array

from jaxassess.model.build.axes import Axes
from jaxassess.model.build.parameter_table import DETAIL, VARIANCE, Effect, ParameterTable
from jaxassess.model.processes import INITIAL, RECRUITMENT, Process
from jaxassess.population.pytree import leaf
from jaxassess.settings import deviations as given
from jaxassess.settings.assessment import Ramp
from jaxassess.tables.table import Floats, Table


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
    first, last = spec.years or (first, int(axes.years[-1]))
    years = np.arange(first, (axes.years[-1] if axes.padded else last) + 1)
    # Deviations that were set to stop with the data do so in a peel too.
    end = min(axes.last_year + (last > axes.settings.years[1]), last)
    used = active & (years <= end)
    span = spec.sum_to_zero if isinstance(spec.sum_to_zero, tuple) else (first, np.inf)
    ramp = getattr(spec, "bias_correction", None)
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
        ramp=leaf(ramp.by_year(years, axes.peeled)) if isinstance(ramp, Ramp) else None,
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
        by_year = axes.schedule(spec.sd, "sd")[0][:, 0] * np.ones(axes.rows)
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
    return leaf(later * (axes.years <= axes.last_year)), leaf(np.append(0.0, earlier[::-1]))
