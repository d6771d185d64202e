"""Growth, from its settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxassess.model.growth.lengths import Growth
from jaxassess.model.parameters.table import STRUCTURE, ParameterTable
from jaxassess.model.schedules.schedule import parts_of
from jaxassess.model.structure import moments
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_parameters import for_each_sex
from jaxassess.model.time.covariates import effect_name
from jaxassess.model.time.parameter import Deviation, Offsets, Step, Trend
from jaxassess.population.pytree import leaf


def _has_changed(axes: Axes, table: ParameterTable, by_sex: Any) -> Array | None:
    """[year]: 1 from the first year in which growth may differ from the first's."""
    first_rows = {each.name: each.first_row for each in table.processes}
    for each in table.covariates:
        first_rows[effect_name(each.on)] = 1 + int(np.argmax(np.append(each.by_year[1:], 1) != 0))
    starts = [1 for _ in parts_of(by_sex, Trend)]
    starts += [
        1 + int(np.argmax(np.append(each.by_year[1:], 1) != 0))
        for each in parts_of(by_sex, Offsets)
    ]
    starts += [max(first_rows.get(each.name, 1), 1) for each in parts_of(by_sex, Deviation)]
    for step in (each for each in parts_of(by_sex, Step) if each.years is not None):
        changes = np.flatnonzero(np.diff(np.ravel(step.years)))
        starts.append(changes[0] + 1 if len(changes) else axes.rows)
    if not (starts or "cohort_factor" in by_sex[0]):
        return None
    return leaf(np.arange(axes.rows) >= min(starts, default=1))


def build_growth(axes: Axes, table: ParameterTable) -> Growth | None:
    settings = axes.settings
    if (given := settings.biology.growth) is None:
        return None

    def guess(name: str) -> float:
        return growth_guess(name, given.bins, settings.age_range)

    by_sex = for_each_sex(axes, table, "growth", given, guess, STRUCTURE)
    by_sex, z = by_sex * (settings.sexes // len(by_sex)), given.plus_group_z
    delays = [timing + age - settings.ages[0] for timing, age in settings.settling_times]
    return Growth(
        edges=leaf(given.bins),
        midpoints=leaf(given.midpoints),
        anchors=leaf(given.ages or settings.ages),
        by_sex=tuple(own for own in by_sex for _ in delays),
        sd_added=leaf(given.sd_added),
        plus_group_z=leaf(z) if isinstance(z, float) else None,
        plus_group_ages=leaf(older) if (older := given.plus_group_ages) else None,
        delays=leaf(delays * settings.sexes)[:, None] if any(delays) else None,
        by_year=_has_changed(axes, table, by_sex),
        plus_group="older" if z is not None and settings.plus_group else "plain",
        plus_group_follows=given.plus_group_follows,
        times=tuple(sorted({0.0, *(each.growth_time for each in moments.every(settings))})),
        spread_by=given.spread_by,
        is_lognormal=given.lognormal,
        last_step=settings.seasons[-1] / given.steps if given.steps else 0.0,
    )


def growth_guess(name: str, edges: Sequence[float], ages: range) -> float:
    """The bins are taken to reach a little past the usual size of old fish."""
    longest = edges[0] + 0.75 * (edges[-1] - edges[0])
    guesses = {"linf": longest, "old_length": longest, "young_length": longest / 4, "t0": -0.5}
    guesses |= {"k": 3 / len(ages), "sd_young": longest / 40, "sd_old": longest / 10}
    return (guesses | {"richards": 1.0, "cohort_factor": 1.0}).get(name, 0.1)
