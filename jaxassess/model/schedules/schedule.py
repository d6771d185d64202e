"""Schedules by year, and by age or length, as functions of the parameters."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.own.tracing import Traced
from jaxassess.model.schedules.curves import CURVES, LINKS
from jaxassess.model.time.parameter import Parameter
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import pytree, static

_AGES = ("a50", "a50_down", "peak")  # a deviation adds to these, and multiplies the others


def _own_curve(curve: Traced, ages: Array, arguments: dict[str, Array], yearly: set[str]) -> Array:
    """The user's function sees one year at a time."""
    if not yearly:
        return curve(ages, arguments)[None]
    by_year = {key: value[:, 0] if key in yearly else value for key, value in arguments.items()}
    axes = {key: 0 if key in yearly else None for key in arguments}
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

    def at(
        self, scalars: Scalars, ages: Array, deviations: Deviations, moved: dict[str, Array]
    ) -> Array:
        """`moved` holds the deviations of any of the curve's arguments."""
        if self.form is not None:
            values = (each.at(scalars, deviations) for each in self.arguments)
            arguments = dict(zip(self.keywords, values, strict=True))
            for key, by in moved.items():
                arguments[key] = (
                    arguments[key] + by if key in _AGES else arguments[key] * jnp.exp(by)
                )
            if isinstance(self.form, Traced):
                return _own_curve(self.form, ages, arguments, set(moved))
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
    spread: Float[Array, "column age"] | None = None  # which ages each deviation moves
    process: str | None = static(default=None)
    varied: str | None = static(default=None)  # the curve's argument, if deviations are in one
    sexes: int = static(default=1)
    male: "Schedule | None" = None  # where it is not the females'
    factor_for: int | None = static(default=None)  # the sex whose is a factor on the other's
    peak_at_one: bool = static(default=False)

    def at(self, scalars: Scalars, ages: Array, deviations: Deviations) -> Array:
        """[year or 1, age of each sex]. If its process is not among `deviations`, it has none."""
        female = self._of_one_sex(scalars, ages, deviations)
        if self.sexes == 1:
            return female
        both = [female, female if self.male is None else self.male.at(scalars, ages, deviations)]
        if self.factor_for is not None:
            both[self.factor_for] = both[0] * both[1]
        found = jnp.hstack(jnp.broadcast_arrays(*both))
        return found / found.max(axis=1, keepdims=True) if self.peak_at_one else found

    def _of_one_sex(self, scalars: Scalars, ages: Array, deviations: Deviations) -> Array:
        own = None if self.process is None else deviations.get(self.process)
        moved = {} if own is None or self.varied is None else {self.varied: own}
        parts = [shape.at(scalars, ages, deviations, moved) for shape in self.shapes]
        result = parts[0]
        if self.blocks is not None:
            result = sum((self.blocks[i] * part for i, part in enumerate(parts)), jnp.zeros(()))
        if own is None or moved:
            return result
        return result * jnp.exp(own if self.spread is None else own @ self.spread)


def with_future_rows(tree: Any, years_on: Array | int, is_assumed: Array) -> Any:
    """`tree`, with its tables as they are so many years past the year after the data.

    Where it `is_assumed`, a table that has one row for all the future takes that row.
    """

    def move(shape: Any) -> Any:
        if not isinstance(shape, Shape) or (table := shape.table) is None:
            return shape
        if shape.later is not None:
            row = jnp.asarray(shape.later)[jnp.clip(years_on, 1, len(shape.later)) - 1]
            table = jnp.where(years_on > 0, row, table)
        if shape.assumed is not None:
            table = jnp.where(is_assumed, shape.assumed, table)
        return replace(shape, table=table)

    return jax.tree.map(move, tree, is_leaf=lambda node: isinstance(node, Shape))


def has_later_rows(tree: Any) -> bool:
    shapes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Shape))
    return any(isinstance(shape, Shape) and shape.later is not None for shape in shapes)
