"""Schedules, from their settings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxassess.model.own.build import own_schedule
from jaxassess.model.parameters.table import DETAIL, ParameterTable
from jaxassess.model.schedules.curve_settings import Curve, OwnCurve, Weighted
from jaxassess.model.schedules.guesses import curve_guess
from jaxassess.model.schedules.schedule import Schedule, Shape
from jaxassess.model.schedules.settings import Blocks, ByAge, BySex, Scaled, ScheduleSettings, Times
from jaxassess.model.states.build_fields import field_schedule
from jaxassess.model.states.settings import FieldSettings
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_parameters import for_each_sex
from jaxassess.model.time.build_processes import add_deviations
from jaxassess.model.time.parameter import Deviation, Parameter
from jaxassess.model.time.process_settings import DeviationSettings, SelectivityDeviations
from jaxassess.population.pytree import leaf
from jaxassess.settings.priors import Prior, Scalar
from jaxassess.tables.table import Floats, Table

_POSITIONS = ("a50", "a50_down", "peak")  # a deviation adds to these, and multiplies the others


class Estimation(NamedTuple):
    """How a schedule's parameters are fitted."""

    phase: int = DETAIL
    active: bool = True
    proportions: Floats | None = None  # [year, age or length] sampled under it, to guess its start
    by_length: bool = False
    positions: Floats | None = None  # for its curves, in place of the ages


def _leaf(values: Floats | None) -> Array | None:
    return None if values is None else leaf(values)


def _positions(axes: Axes, how: Estimation) -> Floats:
    growth = axes.settings.biology.growth
    if how.positions is not None:
        return how.positions
    return growth.midpoints if how.by_length and growth is not None else 1.0 * axes.ages


def _curve_shapes(
    axes: Axes, table: ParameterTable, name: str, spec: Curve, how: Estimation
) -> list[Shape]:
    """The females', and the males' if it differs."""
    at = _positions(axes, how)
    known = at if how.by_length else np.array(axes.settings.age_range, float)

    def guess(key: str) -> float:
        if isinstance(spec, Weighted):
            return 0.2 * (spec.link_name == "plain")
        return curve_guess(key.replace("l50", "a50"), known, how.proportions)

    by_sex = for_each_sex(axes, table, name, spec, guess, how.phase, how.active)
    fields: dict[str, Any] = {"form": spec.form}
    if isinstance(spec, OwnCurve):
        names = tuple((key, each.scalar) for key, each in by_sex[0].items())
        fields["form"] = own_schedule(table, name, spec.form, at, names)
    if isinstance(spec, Weighted):
        nonzero = leaf(~spec.is_zero(at)[None])
        fields = {"form": spec.link_name, "weights": leaf(spec.weights(at)), "table": nonzero}

    def keyword(key: str) -> str:
        return key if isinstance(spec, OwnCurve) else key.replace("l50", "a50")

    return [
        Shape(**fields, keywords=tuple(map(keyword, own)), arguments=tuple(own.values()))
        for own in by_sex
    ]


def _shapes(
    axes: Axes,
    table: ParameterTable,
    name: str,
    role: str,
    spec: ScheduleSettings,
    how: Estimation,
) -> list[Shape]:
    def constant(key: str, value: Scalar, start: float) -> Shape:
        own = Parameter(scalar=table.scalar(key, value, start, how.phase, how.active))
        return Shape(form="constant", keywords=("value",), arguments=(own,))

    level = 0.2 if role == "natural_mortality" else 0.7
    if isinstance(spec, Table | Scaled):
        rows = axes.schedule(spec if isinstance(spec, Table) else spec.pattern, role)
        shape = Shape() if isinstance(spec, Table) else constant(f"{name}.scale", spec.scale, 1.0)
        return [
            replace(
                shape,
                table=leaf(rows.by_year),
                later=_leaf(rows.later),
                assumed=_leaf(rows.assumed),
            )
        ]
    if isinstance(spec, Curve):
        return _curve_shapes(axes, table, name, spec, how)
    if isinstance(spec, ByAge):
        first = 1 if how.by_length else axes.settings.ages[0]
        picks = np.minimum(np.arange(len(_positions(axes, how))), len(spec.values) - 1)
        if not any(isinstance(value, Prior) for value in spec.values):
            return [Shape(table=leaf(np.array(spec.values)[None, picks]))]
        names = [
            table.scalar(f"{name}.{first + i}", value, level, how.phase, how.active)
            for i, value in enumerate(spec.values)
        ]
        return [Shape(scalars_at_age=tuple(names[i] for i in picks))]
    assert isinstance(spec, float | Prior)
    return [constant(name, spec, level)]


def _block_of_year(axes: Axes, spec: Blocks) -> np.ndarray:
    """Blocks that move with the data may come to overlap, or to part. No year is left out."""
    owner = np.full(axes.rows, -1)
    for position in np.argsort([min(spans)[0] for spans in spec.years], kind="stable"):
        owner[axes.in_block(spec.years[position])] = position
    latest = np.maximum.accumulate(
        np.where(owner >= 0, np.arange(axes.rows), np.argmax(owner >= 0))
    )
    return owner[latest]


def _by_sex(
    axes: Axes,
    table: ParameterTable,
    name: str,
    role: str,
    spec: ScheduleSettings,
    how: Estimation,
) -> list[Schedule]:
    """With no deviations. There is one if the sexes share it."""
    if isinstance(spec, FieldSettings):
        return [field_schedule(axes, table, name, spec)]
    if not isinstance(spec, Blocks):
        return [Schedule(shapes=(shape,)) for shape in _shapes(axes, table, name, role, spec, how)]
    owner = _block_of_year(axes, spec)
    blocks = leaf((owner == np.arange(len(spec.schedules))[:, None])[:, :, None])
    shapes = []
    for i, part in enumerate(spec.schedules):
        own = how._replace(active=how.active and i in owner)
        shapes += _shapes(axes, table, f"{name}.block{i + 1}", role, part, own)
    return [Schedule(shapes=tuple(shapes), blocks=blocks)]


def _with_deviations_in(argument: str, process: str, shape: Shape) -> Shape:
    change = Deviation(name=process, multiplies=argument not in _POSITIONS)
    arguments = (
        each.then(change) if key == argument else each
        for key, each in zip(shape.keywords, shape.arguments, strict=True)
    )
    return replace(shape, arguments=tuple(arguments))


def _deviating(
    axes: Axes, table: ParameterTable, name: str, given: DeviationSettings, active: bool
) -> Callable[[Schedule], Schedule]:
    """Adds the process, and returns what gives it to a schedule."""
    on = given.on if isinstance(given, SelectivityDeviations) else None
    spread = ages = None
    if isinstance(given, SelectivityDeviations) and on == "ages":
        low, high = given.age_range or axes.settings.ages
        ages = range(low, high + 1)
        nearest = np.clip(axes.ages, low, high) if given.other_ages == "nearest" else axes.ages
        spread = leaf(np.array(ages)[:, None] == nearest)
    process = add_deviations(axes, table, f"{name}_deviations", given, active, ages)

    def varied(own: Schedule) -> Schedule:
        if on is None or on == "ages":
            return replace(own, changes=(Deviation(name=process, multiplies=True, spread=spread),))
        return replace(own, shapes=tuple(_with_deviations_in(on, process, s) for s in own.shapes))

    return varied


def schedule(
    axes: Axes,
    table: ParameterTable,
    name: str,
    spec: ScheduleSettings,
    how: Estimation | None = None,
    deviations: DeviationSettings | None = None,
) -> Schedule:
    """The sexes share any `deviations`."""
    how, role, factor_for = how or Estimation(), name.rpartition(".")[2], None
    if isinstance(spec, BySex):
        by_sex = []
        for position, sex in enumerate(("female", "male")):
            if isinstance(own := getattr(spec, sex), Times):
                own, sex, factor_for = own.times, f"{sex}.times", position
            by_sex += _by_sex(axes, table, f"{name}.{sex}", role, own, how)
    else:
        by_sex = _by_sex(axes, table, name, role, spec, how)
    if deviations is not None:
        varied = _deviating(axes, table, name, deviations, how.active)
        by_sex = [s if i == factor_for else varied(s) for i, s in enumerate(by_sex)]
    return replace(
        by_sex[0],
        sexes=axes.settings.sexes,
        settlements=len(axes.settings.settling_times),
        male=by_sex[1] if len(by_sex) > 1 else None,
        factor_for=factor_for,
        peak_at_one=isinstance(spec, BySex) and spec.peak_at_one,
    )
