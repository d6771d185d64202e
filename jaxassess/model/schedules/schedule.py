"""Schedules by year, and by age or length, as functions of the parameters."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.own.tracing import Traced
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
    """A curve, a table, their product, or a table with some ages estimated."""

    table: Float[Array, "#year #age"] | None = None
    later: Float[Array, "later #age"] | None = None  # its rows past the year after the data
    assumed: Float[Array, "1 #age"] | None = None  # in a closed loop, the row of every new year
    form: str | Traced | None = static(default=None)
    arguments: tuple[Parameter, ...] = ()
    keywords: tuple[str, ...] = static(default=())  # of the arguments
    # With these, `form` names a link function of the arguments' weighted sum.
    weights: Float[Array, "argument age"] | None = None
    estimated_at_age: tuple[str | None, ...] | None = static(default=None)

    def at(self, scalars: Scalars, ages: Array, deviations: Deviations) -> Array:
        """[year or 1, age]"""
        if self.form is not None:
            values = (each.at(scalars, deviations) for each in self.arguments)
            arguments = dict(zip(self.keywords, values, strict=True))
            if isinstance(self.form, Traced):
                return _own_curve(self.form, ages, arguments)
            if self.weights is None:
                curve = CURVES[self.form](ages[None], **arguments)
            else:
                columns = jnp.broadcast_arrays(*map(jnp.atleast_2d, arguments.values()))
                curve = LINKS[self.form](jnp.hstack(columns) @ self.weights)
            return curve if self.table is None else curve * self.table
        assert self.table is not None
        if self.estimated_at_age is None:
            return self.table * jnp.ones_like(ages)
        return self.table + jnp.stack(
            [jnp.zeros(()) if name is None else scalars[name] for name in self.estimated_at_age]
        )


@pytree
class Schedule:
    shapes: tuple[Shape, ...]
    blocks: Float[Array, "block year 1"] | None = None
    changes: tuple[Change, ...] = ()  # of the whole schedule
    sexes: int = static(default=1)
    male: "Schedule | None" = None  # where it is not the females'
    factor_for: int | None = static(default=None)  # the sex whose is a factor on the other's
    peak_at_one: bool = static(default=False)

    def at(self, scalars: Scalars, ages: Array, deviations: Deviations) -> Array:
        """[year or 1, sex, age]; or by length, if those are given for the ages."""
        female = self.of_one_sex(scalars, ages, deviations)
        if self.sexes == 1:
            return female[:, None]
        male = female if self.male is None else self.male.of_one_sex(scalars, ages, deviations)
        both = [female, male]
        if self.factor_for is not None:
            both[self.factor_for] = female * male
        found = jnp.stack(jnp.broadcast_arrays(*both), axis=1)
        return found / found.max(axis=(1, 2), keepdims=True) if self.peak_at_one else found

    def of_one_sex(self, scalars: Scalars, ages: Array, deviations: Deviations) -> Array:
        parts = [shape.at(scalars, ages, deviations) for shape in self.shapes]
        result = parts[0]
        if self.blocks is not None:
            result = sum((self.blocks[i] * part for i, part in enumerate(parts)), jnp.zeros(()))
        return changed(result, self.changes, scalars, deviations)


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


def has_later_rows(tree: Any) -> bool:
    paths = (path for path, _ in jax.tree_util.tree_leaves_with_path(tree))
    return any(getattr(path[-1], "name", None) == "later" for path in paths)
