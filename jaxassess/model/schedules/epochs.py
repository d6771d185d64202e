"""Epochs: the runs of years in which no block of a curve by length begins or ends.

Such a curve is worked out, and summed over the lengths of each age, once for each epoch and not
for each year.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxassess.model.schedules.schedule import Schedule, Shape, parts_of
from jaxassess.model.schedules.settings import Blocks
from jaxassess.model.time.parameter import Deviation, Offsets, Step, Trend
from jaxassess.model.time.settings import Varying
from jaxassess.model.time.timeline import Timeline
from jaxassess.population.pytree import leaf
from jaxassess.settings.base import walk
from jaxassess.settings.years import FromLast, Years

_BY_LENGTH = ("length_selectivity", "retention", "discard_mortality")


def _spans(timeline: Timeline) -> list[Years]:
    found: list[Years] = []
    for _, observer in timeline.settings.observers():
        for name in _BY_LENGTH:
            for _, node in walk(getattr(observer, name, None)):
                if isinstance(node, Varying):
                    found += [span for block in node.blocks for span in block.years]
                elif isinstance(node, Blocks):
                    found += [span for spans in node.years for span in spans]
    return found


def _first_rows(timeline: Timeline) -> np.ndarray:
    """Every view of a model has as many, so some may be the same."""
    cuts = {}
    for span in _spans(timeline):
        first, last = timeline.running(span)
        runs_on = isinstance(span[1], FromLast) or span[1] >= timeline.real_last_year
        cuts[int(span[0]), isinstance(span[0], FromLast)] = first
        if not runs_on or span[1] < timeline.real_last_year:
            cuts[span[1] + 1, runs_on] = last + 1
    rows = np.array([*cuts.values()], int) - timeline.settings.years[0]
    return np.sort(np.append(0, rows.clip(0, timeline.rows - 1)))


def _changes_by_blocks_alone(schedule: Schedule) -> bool:
    tables = [shape.table for shape in parts_of(schedule, Shape) if shape.table is not None]
    has_blocks = any(step.years is not None for step in parts_of(schedule, Step))
    has_blocks |= any(
        own is not None and own.blocks is not None for own in (schedule, schedule.male)
    )
    return (
        has_blocks
        and all(len(table) == 1 for table in tables)
        and not parts_of(schedule, Deviation | Trend | Offsets)
    )


def by_epoch(timeline: Timeline, schedule: Schedule) -> Schedule:
    """The same schedule, with a row for each epoch if it changes by blocks alone."""
    if not _changes_by_blocks_alone(schedule):
        return schedule
    rows = _first_rows(timeline)
    of_year = np.searchsorted(rows, np.arange(timeline.rows), "right") - 1

    def first_of_each(by_year: Any, axis: int) -> Any:
        found = by_year.take(rows, axis)
        assert np.array_equal(found.take(of_year, axis), by_year), "a block changes in an epoch"
        return found

    def cut(node: Any) -> Any:
        is_block = isinstance(node, Step) and node.years is not None
        return replace(node, years=first_of_each(node.years, 0)) if is_block else node

    def with_cut_blocks(own: Schedule) -> Schedule:
        return own if own.blocks is None else replace(own, blocks=first_of_each(own.blocks, 1))

    found = with_cut_blocks(jax.tree.map(cut, schedule, is_leaf=lambda n: isinstance(n, Step)))
    return replace(
        found,
        male=None if found.male is None else with_cut_blocks(found.male),
        epochs=leaf(of_year, int),
    )
