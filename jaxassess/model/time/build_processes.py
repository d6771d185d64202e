"""Process errors, from their settings."""

from typing import Any

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.model.parameters.table import DETAIL, VARIANCE, Effect, ParameterTable
from jaxassess.model.recruitment.settings import Ramp
from jaxassess.model.states.chains import ProcessChain
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.process import RECRUITMENT, Process
from jaxassess.model.time.process_settings import DeviationSettings, ProcessSettings, goes_on
from jaxassess.population.pytree import leaf
from jaxassess.settings.base import require
from jaxassess.settings.years import FromLast, Years
from jaxassess.tables.table import Floats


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
        years = years + max(axes.moved(span)[0], min(axes.years[0], span[0])) - span[0]
    return years, years <= end_in(axes)


def _after(spec: ProcessSettings) -> Any:
    """An autocorrelated deviation does not linger in years whose own are given."""
    given, years = getattr(spec, "given", None), spec.years
    if spec.process == "ar1" and given is not None and years and years[1] + 1 in given.years:
        return "known"
    return getattr(spec, "after", None)


def add_process(
    axes: Axes,
    table: ParameterTable,
    name: str,
    key: str,
    spec: ProcessSettings,
    first: int,
    active: bool = True,
    ages: range | None = None,
    relative_sd: Floats | None = None,
    is_log_factor: bool = True,
) -> str:
    """Deviations from `first` through the year after the data, unless `spec` names years."""
    years, used = _years_of(axes, spec.years or (first, axes.real_last_year + 1), name)
    first, used = int(years[0]) if len(years) else first, used & active
    if axes.settings.has_states and goes_on(spec, axes.real_last_year):
        years = np.arange(first, axes.years[-1] + 1)  # its states are a forecast after the data
        used = np.full(len(years), active)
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
        after=_after(spec),
        is_log_factor=is_log_factor and getattr(spec, "on", "ages") == "ages",
    )
    starts = np.zeros(process.shape)
    if (given := spec.start) is not None:
        cause = f"expected a row a year, for {'ages ' + year_spans(ages) if ages else 'no ages'}"
        require(given.years and given.ages == (ages and tuple(ages)), f"{key}.start", cause)
        starts = np.nan_to_num(given.on_years(range(first, first + len(years))))
    if axes.settings.has_states:
        chain = ProcessChain(name=name, component=name, ages=tuple(ages or [None]), process=process)
        before = first - axes.settings.years[0]
        starts = np.pad(starts, [(before, axes.rows - before - len(starts)), (0, 0)])
        return table.chain(chain, starts, name, [label.removeprefix(", ") for label in labels])
    if given is not None:
        scalars: Any = {process.sd: 0.0} | table.starts
        starts = np.asarray(process.innovations_for(scalars, starts + process.uncorrected(scalars)))  # type: ignore[arg-type]
    innovations = [
        Effect(f"{name}[{year}{label}]", float(start), DETAIL, flag)
        for year, flag, row in zip(years.tolist(), used.tolist(), starts, strict=True)
        for label, start in zip(labels, row, strict=True)
    ]
    return table.process(process, innovations)


def add_deviations(
    axes: Axes,
    table: ParameterTable,
    name: str,
    spec: DeviationSettings,
    active: bool,
    ages: range | None = None,
    is_log_factor: bool = True,
) -> str:
    table.scalar(f"{name}.sd", spec.sd, 0.2, VARIANCE, active)
    first = axes.settings.years[0] + (spec.process == "random-walk")
    return add_process(axes, table, name, name, spec, first, active, ages, None, is_log_factor)
