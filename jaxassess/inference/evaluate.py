"""The outputs of many parameter vectors, from one compiled program."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess import cores, devices
from jaxassess.inference.programs import Program
from jaxassess.model.outputs import Details, Outputs, everything
from jaxassess.model.padding.padded import own_details, own_outputs, padded
from jaxassess.model.problem import Problem
from jaxassess.model.quantities import HEADLINE, STATUS
from jaxassess.model.setup import Setup
from jaxassess.population.pytree import row_of
from jaxassess.progress import doing
from jaxassess.tables.table import Floats

A = TypeVar("A")
B = TypeVar("B")
CHUNK = 64
_GRADIENTS_A_POINT = 2.5  # what its outputs cost, with the searches for Fmsy


def map_first(function: Callable[..., tuple[A, B]], rows: Any, count: Array) -> tuple[A, B]:
    """Map over `count` rows. Of each pair of results, stack the first and keep the last second."""
    if devices.is_accelerator():
        stacked, lasts = jax.vmap(function)(rows)
        return stacked, row_of(lasts, count - 1)
    one = jax.jit(function)  # so that finding its shapes does not trace it a second time

    shapes, last_shapes = jax.eval_shape(one, row_of(rows, 0))
    start = (
        jax.tree.map(lambda s: jnp.zeros((CHUNK, *s.shape), s.dtype), shapes),
        jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), last_shapes),
    )

    def fill(position: Array, carry: tuple[A, B]) -> tuple[A, B]:
        found, last = one(row_of(rows, position))
        # `.at[].set` is a scatter, which XLA would compile as a loop for each array.
        put = partial(jax.lax.dynamic_update_index_in_dim, index=position, axis=0)
        return jax.tree.map(put, carry[0], found), last

    return jax.lax.fori_loop(0, count, fill, start)


def _chunk(rows: Any, first: int) -> tuple[Any, int]:
    total = len(jax.tree.leaves(rows)[0])
    picks = np.minimum(np.arange(first, first + CHUNK), total - 1)
    return jax.tree.map(lambda leaf: leaf[picks], rows), min(CHUNK, total - first)


def in_chunks(
    program: Callable[..., tuple[A, B]], shared: tuple[Any, ...], rows: Any
) -> tuple[A, B]:
    """Call `program(*shared, chunk, count)`, built on `map_first`, over any number of rows.

    One compiled shape serves them all, and working memory does not grow with their number.
    """
    total = len(jax.tree.leaves(rows)[0])

    def call(first: int) -> tuple[A, B]:
        return program(*shared, *_chunk(rows, first))

    def keep(first: int, found: A) -> None:
        for whole, part in zip(jax.tree.leaves(stacked), jax.tree.leaves(found), strict=True):
            whole[first : first + CHUNK] = part[: total - first]

    *others, final = range(0, total, CHUNK)
    if others and isinstance(program, Program):
        program.prepare(*shared, *_chunk(rows, 0), calls=total / CHUNK)
    found, last = call(final)
    stacked = jax.tree.map(lambda leaf: np.empty((total, *leaf.shape[1:]), leaf.dtype), found)
    keep(final, found)
    if len(others) > 2:
        shared = jax.device_put(shared)
        with doing(getattr(program, "label", "your rules")) as task:

            def advance(_: int) -> None:
                task.done += CHUNK
                task.note = f"{min(task.done + CHUNK, total):,} of {total:,} points"

            cores.in_threads(lambda first: keep(first, call(first)[0]), others, advance)
    else:
        for first in others:
            keep(first, call(first)[0])
    return stacked, last


def outputs_of(problem: Problem, points: Array, count: Array) -> tuple[Outputs, Details]:
    return map_first(lambda x: everything(problem, x), points, count)


def _work_of_outputs(problem: Problem, points: Array, count: int) -> float:
    return problem.size * _GRADIENTS_A_POINT * count


OUTPUTS = Program(outputs_of, "the outputs", work=_work_of_outputs)


def compile_outputs(setup: Setup) -> None:
    """For a fit's standard errors, which take two points for each parameter."""
    wider = padded(setup.problem)
    chunk = _chunk(wider.vector(setup.starts[:1]), 0)
    OUTPUTS.prepare(wider.problem.without_pin(), *chunk, calls=2 * len(setup.names))


def draw_keys(seed: int, count: int) -> np.ndarray:
    """A draw's random numbers depend on the seed and on its position, not on the other draws."""
    first = np.random.SeedSequence(seed).generate_state(1)[0]
    return np.column_stack([np.full(count, first), np.arange(count)]).astype(np.uint32)


def evaluate(problem: Problem, points: Floats) -> tuple[Outputs, Details]:
    """`Outputs` with a leading axis of points, and the `Details` of the last point."""
    wider = padded(problem)
    found, details = in_chunks(OUTPUTS, (wider.problem.without_pin(),), wider.vector(points))
    return own_outputs(problem, found), own_details(problem, details)


class ConditionalEstimate(NamedTuple):
    """[point]: a q or a variance, where it is best for each point's stock."""

    name: str
    log_value: Floats
    log_sd: Floats


def conditional_estimates(setup: Setup, found: Outputs) -> Iterator[ConditionalEstimate]:
    """Those that have data, whether or not a parameter stands in their place."""
    for data in setup.problem.data:
        for period, names in enumerate(data.conditional_names):
            rows = data.mask * (data.periods[period] if hasattr(data, "periods") else 1.0)
            seen = rows.any(axis=0) if len(names) > 1 else [rows.any()]
            log_value, log_sd = map(np.asarray, found.conditional[data.name])
            # A prior of its own makes q a derived quantity, with no more freedom.
            free = f"{data.observer}.catchability" not in setup.problem.derived_prior_names
            for column, name in enumerate(names):
                if name is not None and seen[column]:
                    at = np.s_[:, period, column]
                    yield ConditionalEstimate(name, log_value[at], free * log_sd[at])


def at_conditional_estimates(setup: Setup, points: Floats) -> Floats:
    """`points`, with each parameter that replaces a conditional estimate set to that."""
    if not setup.replace_conditionals.any():
        return points
    names, moved = setup.names, points.copy()
    for name, log_value, _ in conditional_estimates(setup, evaluate(setup.problem, points)[0]):
        if name in names:
            moved[:, names.index(name)] = np.nan_to_num(log_value, posinf=0.0, neginf=0.0)
    return moved


def conditional_sds(setup: Setup, found: Outputs) -> dict[str, Floats]:
    """[point]: the sd of the logarithm of each of `scalars` that is a conditional estimate."""
    estimates = conditional_estimates(setup, found)
    return {name: sd for name, _, sd in estimates if name not in setup.problem.layout.names}


def scalars(setup: Setup, found: Outputs) -> dict[str, Floats]:
    """Every scalar that results report, by name and in the order they are shown."""
    named = {name: found.derived[name] for name in (*HEADLINE, *STATUS)}
    named |= {p.name: found.parameters[:, i] for i, p in enumerate(setup.scalars) if p.active}
    reported = {name: np.asarray(values) for name, values in (named | found.derived).items()}
    for name, log_value, _ in conditional_estimates(setup, found):
        reported.setdefault(name, np.exp(log_value))
    return reported


def series(setup: Setup, found: Outputs, name: str) -> Floats:
    """[point, year]. The year after the catch has none, and has an F only if a survey saw it."""
    values = np.array(found.series[name][:, : len(setup.years)])
    f_is_seen = setup.problem.states is not None and setup.last_seen_year > setup.last_year
    if name == "catch" or (name in ("f", "fbar") and not f_is_seen):
        values[:, -1] = np.nan
    return values
