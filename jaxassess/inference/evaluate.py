"""The outputs of many parameter vectors, from one compiled program."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess import progress
from jaxassess.inference.programs import Program
from jaxassess.model.build_observers import catchability_names
from jaxassess.model.layout import Built
from jaxassess.model.outputs import HEADLINE, STATUS, Details, Outputs, everything
from jaxassess.model.problem import Problem
from jaxassess.tables.table import Floats

A = TypeVar("A")
B = TypeVar("B")
CHUNK = 64


def map_first(function: Callable[..., tuple[A, B]], rows: Any, count: Array) -> tuple[A, B]:
    """Map over `count` rows. Of each pair of results, stack the first and keep the last second."""
    one = jax.jit(function)  # so that finding its shapes does not trace it a second time

    def row_of(position: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[position], rows)

    shapes, last_shapes = jax.eval_shape(one, row_of(0))
    start = (
        jax.tree.map(lambda s: jnp.zeros((CHUNK, *s.shape), s.dtype), shapes),
        jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), last_shapes),
    )

    def fill(position: Array, carry: tuple[A, B]) -> tuple[A, B]:
        found, last = one(row_of(position))
        return jax.tree.map(lambda all_, new: all_.at[position].set(new), carry[0], found), last

    return jax.lax.fori_loop(0, count, fill, start)


def in_chunks(program: Callable[..., Any], shared: tuple[Any, ...], rows: Any) -> tuple[Any, Any]:
    """Call `program(*shared, chunk, count)`, built on `map_first`, over any number of rows.

    One compiled shape serves them all, and working memory does not grow with their number.
    """
    total, stacked = len(jax.tree.leaves(rows)[0]), None

    def call(first: int) -> Any:
        picks = np.minimum(np.arange(first, first + CHUNK), total - 1)
        return program(
            *shared, jax.tree.map(lambda leaf: leaf[picks], rows), min(CHUNK, total - first)
        )

    def keep(first: int, found: Any) -> None:
        for whole, part in zip(jax.tree.leaves(stacked), jax.tree.leaves(found), strict=True):
            whole[first : first + CHUNK] = part[: total - first]

    *others, final = range(0, total, CHUNK)
    found, last = call(final)
    stacked = jax.tree.map(lambda leaf: np.empty((total, *leaf.shape[1:]), leaf.dtype), found)
    keep(final, found)
    if len(others) > 2:
        shared = jax.device_put(shared)
        progress.in_threads(lambda first: keep(first, call(first)[0]), others)
    else:
        for first in others:
            keep(first, call(first)[0])
    return stacked, last


def outputs_of(problem: Problem, points: Array, count: Array) -> tuple[Outputs, Details]:
    return map_first(lambda x: everything(problem, x), points, count)


OUTPUTS = Program(outputs_of)


def without_pin(problem: Problem) -> Problem:
    return dataclasses.replace(problem, pin=None)


def evaluate(problem: Problem, points: Floats) -> tuple[Any, Any]:
    """`Outputs` with a leading axis of points, and the `Details` of the last point."""
    return in_chunks(OUTPUTS, (without_pin(problem),), points)


def scalars(built: Built, found: Any) -> dict[str, Floats]:
    """Every scalar that results report, by name and in the order they are shown."""
    named = {name: found.derived[name] for name in (*HEADLINE, *STATUS)}
    named |= {p.name: found.parameters[:, i] for i, p in enumerate(built.scalars) if p.active}
    named |= found.derived
    for survey in built.problem.surveys:
        if survey.index is None or (values := found.catchability.get(survey.name)) is None:
            continue
        settings, index = built.settings, survey.index
        names = catchability_names(
            f"surveys.{survey.name}", settings.surveys[survey.name], built.years[0]
        )
        seen = np.sum(index.periods * index.data.mask, axis=1) > 0
        for period, name in enumerate(names):
            if index.catchability_by_age:
                for column in np.flatnonzero(seen[period]):
                    named[f"{name}.age{settings.ages[0] + column}"] = values[:, period, column]
            elif seen[period].any():
                named[name] = values[:, period, 0]
    return named


def series(built: Built, found: Any, name: str) -> Floats:
    """[point, year]. F and catch are not known for the year after the data."""
    values = np.array(found.series[name][:, : len(built.years)])
    if name in ("f", "catch"):
        values[:, -1] = np.nan
    return values
