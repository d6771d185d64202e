"""Parameters and what changes them, from their settings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxassess.model.growth.settings import GrowthSettings
from jaxassess.model.parameters.table import DETAIL, VARIANCE, ParameterTable
from jaxassess.model.schedules.curve_settings import Curve
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_processes import add_deviations
from jaxassess.model.time.covariate_settings import CovariateSeries
from jaxassess.model.time.covariates import Covariate, effect_name
from jaxassess.model.time.parameter import (
    Change,
    Combined,
    Deviation,
    Exponential,
    Offsets,
    Parameter,
    Step,
    Trend,
)
from jaxassess.model.time.process_settings import Linked
from jaxassess.model.time.settings import ParameterSettings, Relative, TrendSettings, Varying
from jaxassess.population.pytree import leaf


def _step(table: ParameterTable, name: str, given: Relative, guess: float, active: bool) -> Step:
    (how,) = given.model_fields_set - {"years"}
    start = {"value": guess, "plus": 0.0, "times": 1.0}[how]
    name = name if how == "value" else f"{name}.{how}"
    scalar = table.scalar(name, getattr(given, how), start, DETAIL, active)
    return Step(scalar=scalar, how=how)  # type: ignore[arg-type]


def _trend(
    axes: Axes, table: ParameterTable, name: str, given: TrendSettings, guess: float, active: bool
) -> Trend:
    # It is cut back with the data, but is not stretched over new ones.
    real = replace(axes, last_year=min(axes.last_year, axes.real_last_year))
    first, last = real.moved(given.years) if given.years else (axes.years[0], real.last_year)
    last = max(last, first + 1)
    guesses = {"end": guess, "middle": (first + last) / 2, "width": (last - first) / 5}
    # When it happened has many local optima, so that is let go last, once the rest fits.
    phases = {"end": DETAIL, "middle": VARIANCE, "width": DETAIL}
    names = {
        key: table.scalar(f"{name}.trend.{key}", getattr(given, key), start, phases[key], active)
        for key, start in guesses.items()
    }
    years = np.clip(np.minimum(axes.years, real.last_year), first, last)
    return Trend(years=leaf(years[:, None]), span=leaf([first, last]), **names)


def build_parameter(
    axes: Axes,
    table: ParameterTable,
    name: str,
    given: ParameterSettings,
    guess: float,
    phase: int,
    active: bool = True,
) -> Parameter:
    if not isinstance(given, Varying):
        return Parameter(scalar=table.scalar(name, given, guess, phase, active))
    guess = float(np.log(guess)) if given.log and guess > 0 else guess
    in_blocks = [axes.in_block(block.years) for block in given.blocks]
    replaced = sum(
        own for own, b in zip(in_blocks, given.blocks, strict=True) if b.value is not None
    )
    scalar = table.scalar(
        name + ".log" * given.log, given.value, guess, phase, active and not np.all(replaced)
    )
    changes: list[Change] = []
    for number, (block, own) in enumerate(zip(given.blocks, in_blocks, strict=True), start=1):
        step = _step(table, f"{name}.block{number}", block, guess, active and bool(own.any()))
        changes.append(replace(step, years=leaf(own[:, None])))
    process = None
    if given.deviations:
        process = add_deviations(
            axes, table, f"{name}.deviations", given.deviations, active, is_log_factor=False
        )
    if given.trend:
        changes.append(_trend(axes, table, name, given.trend, guess, active))
    if given.offsets:
        # They are a parameter's, and go on as it does, whatever is assumed of tables.
        as_given = replace(axes, future_biology=None, future_fishery=None)
        rows = as_given.schedule(given.offsets, "offset")
        later = None if rows.later is None else leaf(rows.later)
        changes.append(Offsets(by_year=leaf(rows.by_year), later=later))
    for number, covariate in enumerate(given.covariates, start=1):
        key = f"{name}.covariate{number}"
        add_covariate(axes, table, key, key, covariate)
        changes.append(_linked(effect_name(key), covariate, given.is_positive))
    if process is not None and given.deviations:
        changes.append(_linked(process, given.deviations, given.is_positive))
    return Parameter(scalar=scalar, changes=(*changes, *[Exponential()] * given.log))


def _linked(name: str, given: Linked, is_positive: bool) -> Deviation:
    multiplies = is_positive if given.link is None else given.link == "times"
    between = None if given.between is None else leaf(given.between)
    return Deviation(name=name, multiplies=multiplies, between=between)


def _offset(axes: Axes, table: ParameterTable, name: str, given: Relative, active: bool) -> Change:
    (how,) = given.model_fields_set
    if not isinstance(own := getattr(given, how), Varying):
        return _step(table, name, given, 0.0, active)
    other = build_parameter(
        axes, table, f"{name}.{how}", own, float(how == "times"), DETAIL, active
    )
    return Combined(other=other, multiplies=how == "times")


def for_each_sex(
    axes: Axes,
    table: ParameterTable,
    name: str,
    spec: Curve | GrowthSettings,
    guess: Callable[[str], float],
    phase: int,
    active: bool = True,
) -> list[dict[str, Parameter]]:
    """The females', and the males' if any differs."""
    female = {
        key: build_parameter(axes, table, f"{name}.{key}", value, guess(key), phase, active)
        for key, value in spec.parameters().items()
    }
    male, sex = dict(female), getattr(spec, "changed_sex", "male")
    for key, value in spec.male.items():
        place = f"{name}.{sex}.{key}"
        if isinstance(value, Relative):
            male[key] = female[key].then(_offset(axes, table, place, value, active))
        else:
            male[key] = build_parameter(axes, table, place, value, guess(key), phase, active)
    return [female, male][:: 1 if sex == "male" else -1] if spec.male else [female]


def add_covariate(
    axes: Axes, table: ParameterTable, key: str, on: str, spec: CovariateSeries
) -> None:
    values = spec.centred(axes.settings.year_range, axes.peeled)
    real_after = len(axes.settings.year_range) - axes.peeled
    ahead = np.arange(real_after, len(values)) + max(axes.shift, 0)
    covariate = Covariate(
        by_year=leaf(values[np.minimum(np.arange(axes.rows), len(values) - 1)]),
        ahead=leaf(values[np.minimum(ahead, len(values) - 1)]),
        on=on,
        effect=table.scalar(f"{key}.effect", spec.effect, 0.0, DETAIL),
    )
    table.covariates.append(covariate)


def covariate_changes(axes: Axes, on: str, multiplies: bool) -> tuple[Change, ...]:
    """The effect of any covariates that are `on` this."""
    if not any(each.on == on for each in axes.settings.covariates.values()):
        return ()
    return (Deviation(name=effect_name(on), multiplies=multiplies),)
