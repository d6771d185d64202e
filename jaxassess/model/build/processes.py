"""Process errors, from their settings."""

import numpy as np

from jaxassess.model.build.axes import Axes
from jaxassess.model.build.parameter_table import DETAIL, VARIANCE, Effect, ParameterTable
from jaxassess.model.processes import INITIAL, RECRUITMENT, Process
from jaxassess.population.pytree import leaf
from jaxassess.settings import schedules as given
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
) -> str:
    """Deviations from `first` through the year after the data, unless `spec` names years."""
    first, last = spec.years or (first, int(axes.years[-1]))
    years = np.arange(first, (axes.years[-1] if axes.padded else last) + 1)
    # Deviations that were set to stop with the data do so in a peel too.
    end = min(axes.last_year + (last > axes.settings.years[1]), last)
    used = active & (years <= end)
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
        sum_to_zero=spec.sum_to_zero,
        is_log_factor=getattr(spec, "on", "ages") == "ages",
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
) -> str:
    table.scalar(f"{name}.sd", spec.sd, 0.2, VARIANCE, active)
    first = axes.settings.years[0] + (spec.process == "random-walk")
    return _by_year(axes, table, name, name, spec, first, active, ages)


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
    _by_year(axes, table, RECRUITMENT, "recruitment", spec, first, relative_sd=relative)


def initial_numbers(axes: Axes, table: ParameterTable) -> None:
    if (sd := axes.settings.initial.sd) is None:
        return
    process = Process(
        active=leaf(np.ones(axes.columns - 1)),
        name=INITIAL,
        kind="independent",
        first_row=1,
        length=axes.columns,
        columns=1,
        sd=table.scalar("initial.sd", sd, 1.0, VARIANCE),
    )
    table.process(
        process, [Effect(f"{INITIAL}[{age}]", 0.0, DETAIL, True) for age in axes.ages[1:]]
    )
