"""Schedules, from their settings."""

from typing import NamedTuple

import numpy as np

from jaxassess.model.build import own_parts, processes, starts
from jaxassess.model.build.axes import Axes
from jaxassess.model.build.parameter_table import DETAIL, ParameterTable
from jaxassess.model.schedules import Schedule, Shape
from jaxassess.population.pytree import leaf
from jaxassess.settings import schedules as given
from jaxassess.settings.priors import Prior, Scalar
from jaxassess.tables.table import Floats, Table


class Estimation(NamedTuple):
    """How a schedule's parameters are fitted."""

    phase: int = DETAIL
    active: bool = True
    proportions: Floats | None = None  # ages sampled under it, from which its start is guessed


def _shape(
    axes: Axes, table: ParameterTable, name: str, role: str, spec: given.Schedule, how: Estimation
) -> Shape:
    def scalar(key: str, value: Scalar, start: float) -> str:
        return table.scalar(key, value, start, how.phase, how.active)

    level = 0.2 if name == "natural_mortality" else 0.7
    if isinstance(spec, Table | given.Scaled):
        values, later = axes.schedule(spec if isinstance(spec, Table) else spec.pattern, role)
        rows = {"table": leaf(values), "later": None if later is None else leaf(later)}
        if isinstance(spec, Table):
            return Shape(table=rows["table"], later=rows["later"])
        scale = (("value", scalar(f"{name}.scale", spec.scale, 1.0)),)
        return Shape(table=rows["table"], later=rows["later"], form="constant", arguments=scale)
    if isinstance(spec, given.Curve):
        ages = axes.settings.age_range
        arguments = tuple(
            (key, scalar(f"{name}.{key}", value, starts.curve_guess(key, ages, how.proportions)))
            for key, value in spec.parameters().items()
        )
        if isinstance(spec, given.OwnCurve):
            own = own_parts.schedule(table, name, spec.form, axes.ages, arguments)
            return Shape(form=own, arguments=arguments)
        return Shape(form=spec.form, arguments=arguments)
    if isinstance(spec, given.ByAge):
        first = axes.settings.ages[0]
        names = [
            scalar(f"{name}.{first + i}", value, level) if isinstance(value, Prior) else None
            for i, value in enumerate(spec.values)
        ]
        fixed = np.array([0.0 if isinstance(value, Prior) else value for value in spec.values])
        picks = np.minimum(axes.ages - first, len(fixed) - 1)
        return Shape(
            table=leaf(fixed[None, picks]), estimated_at_age=tuple(names[i] for i in picks)
        )
    assert isinstance(spec, float | Prior)
    return Shape(form="constant", arguments=(("value", scalar(name, spec, level)),))


def schedule(
    axes: Axes,
    table: ParameterTable,
    name: str,
    spec: given.Schedule,
    how: Estimation | None = None,
    deviations: given.Deviations | None = None,
) -> Schedule:
    how, role, blocks = how or Estimation(), name.rpartition(".")[2], None
    if isinstance(spec, given.Blocks):
        owner = np.array(spec.block_of_year)[np.minimum(axes.years, axes.last_year) - axes.years[0]]
        blocks = leaf((owner == np.arange(len(spec.schedules))[:, None])[:, :, None])
        shapes = tuple(
            _shape(
                axes,
                table,
                f"{name}.block{i + 1}",
                role,
                part,
                how._replace(active=how.active and i in owner),
            )
            for i, part in enumerate(spec.schedules)
        )
    else:
        shapes = (_shape(axes, table, name, role, spec, how),)
    if deviations is None:
        return Schedule(shapes=shapes, blocks=blocks)
    varied = spread = ages = None
    if isinstance(deviations, given.SelectivityDeviations) and deviations.on == "ages":
        low, high = deviations.age_range or axes.settings.ages
        ages = range(low, high + 1)
        spread = leaf(np.array(ages)[:, None] == np.clip(axes.ages, low, high))
    elif isinstance(deviations, given.SelectivityDeviations):
        varied = deviations.on
    process = processes.deviations(axes, table, f"{name}_deviations", deviations, how.active, ages)
    return Schedule(shapes=shapes, blocks=blocks, spread=spread, process=process, varied=varied)
