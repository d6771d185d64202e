"""Schedules by year, and by age or length, as functions of the parameters."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxassess.model.own.tracing import Traced
from jaxassess.model.parameters import by_age
from jaxassess.model.schedules.curves import CURVES, LINKS
from jaxassess.model.time.parameter import Change, Offsets, Parameter, changed
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import pytree, static


def _own_curve(curve: Traced, ages: Array, arguments: dict[str, Array]) -> Array:
    """The user's function sees one year at a time."""
    axes = {key: 0 if value.ndim else None for key, value in arguments.items()}
    if 0 not in axes.values():
        return curve(ages, arguments)[None]
    by_year = {key: value[:, 0] if value.ndim else value for key, value in arguments.items()}
    return jax.vmap(curve, (None, axes))(ages, by_year)


@pytree
class Shape:
    """A curve, a table, their product, or a scalar for each age."""

    table: Float[Array, "#year #age"] | None = None
    later: Float[Array, "later #age"] | None = None  # its rows past the year after the data
    assumed: Float[Array, "1 #age"] | None = None  # in a closed loop, the row of every new year
    form: str | Traced | None = static(default=None)
    arguments: tuple[Parameter, ...] = ()
    keywords: tuple[str, ...] = static(default=())  # of the arguments
    # With these, `form` names a link function of the arguments' weighted sum.
    weights: Float[Array, "argument age"] | None = None
    scalars_at_age: tuple[str | None, ...] | None = static(default=None)  # None for zero

    @property
    def is_plain_curve(self) -> bool:
        return isinstance(self.form, str) and self.form != "constant" and self.weights is None

    def arguments_at(self, scalars: Scalars, deviations: Deviations) -> dict[str, Array]:
        values = (each.at(scalars, deviations) for each in self.arguments)
        return dict(zip(self.keywords, values, strict=True))

    def times_table(self, curve: Array) -> Array:
        return curve if self.table is None else curve * self.table

    def at(self, scalars: Scalars, ages: Array, deviations: Deviations) -> Array:
        """[year or 1, age]"""
        if self.form is not None:
            arguments = self.arguments_at(scalars, deviations)
            if isinstance(self.form, Traced):
                return _own_curve(self.form, ages, arguments)
            if self.weights is None:
                return self.times_table(CURVES[self.form](ages[None], **arguments))
            columns = jnp.broadcast_arrays(*map(jnp.atleast_2d, arguments.values()))
            return self.times_table(LINKS[self.form](jnp.hstack(columns) @ self.weights))
        if self.scalars_at_age is not None:
            return by_age.values(scalars, self.scalars_at_age, 0.0)[None]
        assert self.table is not None
        return self.table * jnp.ones_like(ages)


def _alike_at(
    shapes: Sequence[Shape], scalars: Scalars, ages: Array, deviations: Deviations
) -> list[Array]:
    """Curves of one form, as the rows of one array. Each would take as long to compile as all."""
    given = [shape.arguments_at(scalars, deviations) for shape in shapes]
    counts = [max(value.size for value in own.values()) for own in given]

    def column(keyword: str) -> Array:
        pairs = zip(given, counts, strict=True)
        return jnp.concatenate([jnp.broadcast_to(own[keyword], (rows, 1)) for own, rows in pairs])

    curves = CURVES[str(shapes[0].form)](ages[None], **{key: column(key) for key in given[0]})
    parts = jnp.split(curves, np.cumsum(counts)[:-1])
    return [shape.times_table(part) for shape, part in zip(shapes, parts, strict=True)]


def _shapes_at(
    shapes: Sequence[Shape], scalars: Scalars, ages: Array, deviations: Deviations
) -> list[Array]:
    groups, found = defaultdict(list), {}
    for at, shape in enumerate(shapes):
        groups[(shape.form, *sorted(shape.keywords)) if shape.is_plain_curve else at].append(at)
    for places in groups.values():
        alike = [shapes[at] for at in places]
        if len(alike) == 1:
            found[places[0]] = alike[0].at(scalars, ages, deviations)
        else:
            found |= zip(places, _alike_at(alike, scalars, ages, deviations), strict=True)
    return [found[at] for at in range(len(shapes))]


def for_each_year(epochs: Int[Array, " year"] | None, by_epoch: Array) -> Array:
    """What never changes keeps its one row."""
    if epochs is None or len(by_epoch) == 1:
        return by_epoch
    return by_epoch.at[epochs].get(mode="promise_in_bounds", wrap_negative_indices=False)


@pytree
class Schedule:
    shapes: tuple[Shape, ...]
    blocks: Float[Array, "block year 1"] | None = None
    changes: tuple[Change, ...] = ()  # of the whole schedule
    sexes: int = static(default=1)
    settlements: int = static(default=1)  # each sex has a place for each
    window: Float[Array, "2 age"] | None = None  # 1 where it holds, and its value elsewhere
    male: "Schedule | None" = None  # where it is not the females'
    factor_for: int | None = static(default=None)  # the sex whose is a factor on the other's
    peak_at_one: bool = static(default=False)
    epochs: Int[Array, " year"] | None = None  # if its blocks have a row for each of these

    @property
    def all_shapes(self) -> tuple[Shape, ...]:
        return self.shapes if self.male is None else self.shapes + self.male.shapes

    def at(self, scalars: Scalars, ages: Array, deviations: Deviations) -> Array:
        """[year or 1, sex, age]; or by length, if those are given for the ages."""
        return for_each_year(self.epochs, schedules_at([self], scalars, ages, deviations)[0])

    def joined(self, curves: Iterator[Array], scalars: Scalars, deviations: Deviations) -> Array:
        """`curves` gives the values of `all_shapes`, in turn."""
        female = self.of_one_sex(curves, scalars, deviations)
        found = female[:, None]
        if self.sexes > 1:
            male = (
                female if self.male is None else self.male.of_one_sex(curves, scalars, deviations)
            )
            both = [female, male]
            if self.factor_for is not None:
                both[self.factor_for] = female * male
            found = jnp.stack(jnp.broadcast_arrays(*both), axis=1)
        found = found if self.window is None else found * self.window[0] + self.window[1]
        found = found / found.max(axis=(1, 2), keepdims=True) if self.peak_at_one else found
        return found if self.settlements == 1 else found.repeat(self.settlements, axis=1)

    def of_one_sex(
        self, curves: Iterator[Array], scalars: Scalars, deviations: Deviations
    ) -> Array:
        parts = [next(curves) for _ in self.shapes]
        result = parts[0]
        if self.blocks is not None:
            result = sum((self.blocks[i] * part for i, part in enumerate(parts)), jnp.zeros(()))
        return changed(result, self.changes, scalars, deviations)


def schedules_at(
    schedules: Sequence[Schedule], scalars: Scalars, ages: Array, deviations: Deviations
) -> list[Array]:
    """Each as [epoch, year or 1; sex; age]. Their curves are worked out together."""
    shapes = [shape for schedule in schedules for shape in schedule.all_shapes]
    curves = iter(_shapes_at(shapes, scalars, ages, deviations))
    return [schedule.joined(curves, scalars, deviations) for schedule in schedules]


def parts_of(tree: Any, kind: Any) -> list[Any]:
    """Those of this class, or union of classes."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def with_future_rows(tree: Any, years_on: Array | int, is_assumed: Array) -> Any:
    """`tree`, with its tables as they are so many years past the year after the data.

    Where it `is_assumed`, a table that has one row for all the future takes that row.
    """

    def moved(table: Array, later: Array | None) -> Array:
        if later is None:
            return table
        row = jnp.asarray(later)[jnp.clip(years_on, 1, len(later)) - 1]
        return jnp.where(years_on > 0, row, table)

    def move(node: Any) -> Any:
        if isinstance(node, Offsets):
            return replace(node, by_year=moved(node.by_year, node.later))
        if not isinstance(node, Shape):
            return node
        table = None if node.table is None else moved(node.table, node.later)
        if table is not None and node.assumed is not None:
            table = jnp.where(is_assumed, node.assumed, table)
        arguments = with_future_rows(node.arguments, years_on, is_assumed)
        return replace(node, table=table, arguments=arguments)

    return jax.tree.map(move, tree, is_leaf=lambda node: isinstance(node, Shape | Offsets))


def _has_leaf_named(tree: Any, *names: str) -> bool:
    paths = (path for path, _ in jax.tree_util.tree_leaves_with_path(tree))
    return any(getattr(path[-1], "name", None) in names for path in paths)


def has_later_rows(tree: Any) -> bool:
    return _has_leaf_named(tree, "later")


def has_future_rows(tree: Any) -> bool:
    """Whether `with_future_rows` could change it."""
    return _has_leaf_named(tree, "later", "assumed")
