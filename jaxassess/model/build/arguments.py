"""The parameters of a curve, from their settings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxassess.model.arguments import Argument, Change, Trend
from jaxassess.model.build import processes
from jaxassess.model.build.axes import Axes
from jaxassess.model.build.parameter_table import DETAIL, VARIANCE, ParameterTable
from jaxassess.population.pytree import leaf
from jaxassess.settings import varying
from jaxassess.settings.curves import Curve
from jaxassess.settings.growth import Growth


def _change(
    table: ParameterTable, name: str, given: varying.Relative, guess: float, active: bool
) -> Change:
    (how,) = given.model_fields_set - {"years"}
    start = {"value": guess, "plus": 0.0, "times": 1.0}[how]
    name = name if how == "value" else f"{name}.{how}"
    scalar = table.scalar(name, getattr(given, how), start, DETAIL, active)
    return Change(scalar=scalar, how=how)  # type: ignore[arg-type]


def _trend(
    axes: Axes, table: ParameterTable, name: str, given: varying.Trend, guess: float, active: bool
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


def _argument(
    axes: Axes,
    table: ParameterTable,
    name: str,
    given: varying.Parameter,
    guess: float,
    phase: int,
    active: bool,
) -> Argument:
    if not isinstance(given, varying.Varying):
        return Argument(scalar=table.scalar(name, given, guess, phase, active))
    in_blocks = [axes.in_block(block.years) for block in given.blocks]
    replaced = sum(
        own for own, b in zip(in_blocks, given.blocks, strict=True) if b.value is not None
    )
    scalar = table.scalar(name, given.value, guess, phase, active and not np.all(replaced))
    blocks = [
        replace(
            _change(table, f"{name}.block{number}", block, guess, active and bool(own.any())),
            years=leaf(own[:, None]),
        )
        for number, (block, own) in enumerate(zip(given.blocks, in_blocks, strict=True), start=1)
    ]
    process = trend = offsets = None
    if given.deviations:
        process = processes.deviations(
            axes, table, f"{name}.deviations", given.deviations, active, is_log_factor=False
        )
    if given.trend:
        trend = _trend(axes, table, name, given.trend, guess, active)
    if given.offsets:
        offsets = leaf(axes.schedule(given.offsets, "offset", has_later=False).by_year)
    return Argument(
        scalar=scalar,
        trend=trend,
        blocks=tuple(blocks),
        offsets=offsets,
        process=process,
        process_multiplies=given.is_positive,
    )


def for_each_sex(
    axes: Axes,
    table: ParameterTable,
    name: str,
    spec: Curve | Growth,
    guess: Callable[[str], float],
    phase: int,
    active: bool = True,
) -> list[dict[str, Argument]]:
    """The females', and the males' if any differs."""
    female = {
        key: _argument(axes, table, f"{name}.{key}", value, guess(key), phase, active)
        for key, value in spec.parameters().items()
    }
    male = dict(female)
    for key, value in spec.male.items():
        if isinstance(value, varying.Relative):
            change = _change(table, f"{name}.male.{key}", value, 0.0, active)
            male[key] = replace(female[key], for_males=change)
        else:
            male[key] = _argument(
                axes, table, f"{name}.male.{key}", value, guess(key), phase, active
            )
    return [female, male] if spec.male else [female]
