"""Empty years, added so that models a year or two apart have the same shapes.

They have no catch and no data, and their deviations are spare, so they change no result.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxassess.model.data.base import DataSet
from jaxassess.model.data.rows import Rows
from jaxassess.model.data.sampled import Sampled
from jaxassess.model.fleets.observers import Catches, Fleet
from jaxassess.model.problem import Problem
from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.time.process import INITIAL, Process
from jaxassess.population.pytree import leaf

PERIOD = 5  # the count of years is rounded up to a multiple of this
_YEAR_AXIS = {"years": 0, "by_year": 0, "table": 0, "blocks": 1}  # by the name of a field


def _zeros_to(rows: int, values: Any) -> Any:
    if values is None:
        return None
    longer = np.zeros((rows, *values.shape[1:]), values.dtype)
    longer[: len(values)] = values
    return longer


def _held_to(rows: int, values: Any, axis: int = 0) -> Any:
    """The last row goes on."""
    return (
        None if values is None else np.take(np.asarray(values), np.arange(rows), axis, mode="clip")
    )


def _schedules(tree: Any, rows: int) -> Any:
    def is_by_epoch(node: Any) -> bool:
        return isinstance(node, Schedule) and node.epochs is not None

    def longer(path: Any, node: Any) -> Any:
        if is_by_epoch(node):
            return replace(node, epochs=_held_to(rows, node.epochs))
        axis = _YEAR_AXIS.get(getattr(path[-1], "name", ""))
        return node if axis is None or node.shape[axis] == 1 else _held_to(rows, node, axis)

    return jax.tree_util.tree_map_with_path(longer, tree, is_leaf=is_by_epoch)


def _process(process: Process, rows: int) -> Process:
    """One that ends near the last year may move on with it, and so has a row for every year."""
    if process.name == INITIAL:
        return process
    count = len(process.active)
    if process.first_row + count > rows - 2 * PERIOD:
        count = max(rows - process.first_row, count)
    return replace(
        process,
        length=rows,
        active=_zeros_to(count, process.active),
        summed=_zeros_to(count, process.summed),
        ramp=_zeros_to(count, process.ramp),
        relative_sd=_held_to(rows, process.relative_sd),
    )


def _catches(catches: Catches, rows: int) -> Catches:
    names = ("known", "estimated", "unobserved", "known_f")
    empty = {name: _zeros_to(rows, getattr(catches, name)) for name in names}
    return replace(catches, repeated=_held_to(rows, catches.repeated), **empty)


def _room_for(held: Rows, rows: int) -> int:
    """Enough samples for any last year in the period, if they go on at their recent rate."""
    by_year = np.bincount(np.asarray(held.places) // held.samples, minlength=rows)
    before, within = by_year[: rows - PERIOD], by_year[rows - PERIOD :]
    room = (PERIOD - 1) * before[-2 * PERIOD :].max(initial=0)
    while room < within.sum():
        room = max(2 * room, PERIOD - 1)
    return int(before.sum() + room)


def _pools(pools: Any, rows: int) -> Any:
    """No year that is added is pooled with another."""
    if pools is None:
        return None
    own, longer = pools.shape[1], np.zeros((len(pools), rows, rows))
    longer[0] = np.eye(rows)
    longer[:, :own, :own] = pools
    return longer


def _data(data: DataSet, rows: int) -> DataSet:
    return replace(_with_more_rows(data, rows), pools=_pools(data.pools, rows))


def _with_more_rows(data: DataSet, rows: int) -> DataSet:
    own = len(data.mask)
    if not isinstance(data, Sampled):
        longer = data.taken(leaf(np.arange(rows).clip(max=own - 1), int))
        return replace(longer, mask=_zeros_to(rows, data.mask))
    held, count = data.rows, rows * data.rows.samples
    if held.places is not None and held.row_at is not None:
        row_at = _zeros_to(count, held.row_at + 1) - 1
        count = _room_for(held, rows)
        held = replace(held, places=_zeros_to(count, held.places), row_at=row_at)
    picks = np.arange(count)
    longer = data.taken(leaf(picks.clip(max=own - 1), int)).emptied(leaf(picks[:, None] < own))
    return replace(longer, rows=held)


def with_more_years(problem: Problem) -> Problem:
    """Each block of its vector begins with the entries that it had."""
    own = len(problem.last_year)
    rows = -(-own // PERIOD) * PERIOD

    def fleet(each: Fleet) -> Fleet:
        has_every_f = len(each.f_rows) == own - 1
        return replace(each, f_rows=tuple(range(rows - 1))) if has_every_f else each

    by_year = (problem.biology, problem.fleets, problem.surveys, problem.covariates)
    biology, fleets, surveys, covariates = _schedules(by_year, rows)
    fleets = tuple(map(fleet, fleets))
    processes = tuple(_process(each, rows) for each in problem.processes)
    sizes = {each.name: each.active.size * each.columns for each in processes}
    sizes |= {f"{each.key}.log_f": len(each.f_rows) for each in fleets}
    blocks = tuple((name, sizes[name]) for name, _ in problem.layout.blocks)
    return replace(
        problem,
        last_year=_zeros_to(rows, problem.last_year),
        layout=replace(problem.layout, blocks=blocks),
        leading=replace(problem.leading, years=_zeros_to(rows, problem.leading.years)),
        catches=_catches(problem.catches, rows),
        biology=biology,
        fleets=fleets,
        surveys=surveys,
        covariates=covariates,
        regime=_schedules(problem.regime, rows),
        space=_schedules(problem.space, rows),
        recruitment_changes=_schedules(problem.recruitment_changes, rows),
        processes=processes,
        data=tuple(_data(each, rows) for each in problem.data),
    )
