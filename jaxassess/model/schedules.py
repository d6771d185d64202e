"""Schedules by year and age, as functions of the parameters."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.processes import Ref, Values
from jaxassess.population.curves import CURVES
from jaxassess.population.pytree import pytree, static


@pytree
class Shape:
    """A curve, a table, their product, or a table with some ages estimated."""

    table: Float[Array, "#year #age"] | None = None
    form: str | None = static(default=None)
    parameters: tuple[Ref, ...] = static(default=())
    estimated_at_age: tuple[int, ...] | None = static(default=None)  # a position, or -1

    def at(self, values: Values, ages: Array, shift: tuple[int, bool, Array] | None) -> Array:
        if self.form is None:
            assert self.table is not None
            if self.estimated_at_age is None:
                return self.table * jnp.ones_like(ages)
            picks = np.array(self.estimated_at_age)[:, None] == np.arange(len(values.estimated))
            return self.table + jnp.sum(jnp.where(picks, values.estimated, 0.0), axis=1)
        numbers = [values.at(ref) for ref in self.parameters]
        if shift is not None:
            which, additive, by = shift
            numbers[which] = numbers[which] + by if additive else numbers[which] * jnp.exp(by)
        curve = CURVES[self.form](ages[None], *numbers)
        return curve if self.table is None else curve * self.table


@pytree
class Schedule:
    shapes: tuple[Shape, ...]
    blocks: Float[Array, "block year 1"] | None = None
    spread: Float[Array, "column age"] | None = None  # which ages each deviation moves
    process: int | None = static(default=None)
    # For deviations on a curve's parameter: its position in each shape, and whether they add.
    varied: tuple[tuple[int, ...], bool] | None = static(default=None)

    def at(
        self, values: Values, ages: Array, deviations: tuple[Array, ...] | None
    ) -> Float[Array, "#year age"]:
        """With `deviations` None, the mean schedule."""
        own = None if deviations is None or self.process is None else deviations[self.process]
        parts = []
        for position, shape in enumerate(self.shapes):
            shift = None
            if own is not None and self.varied is not None:
                shift = (self.varied[0][position], self.varied[1], own)
            parts.append(shape.at(values, ages, shift))
        result = parts[0]
        if self.blocks is not None:
            result = sum((self.blocks[i] * part for i, part in enumerate(parts)), jnp.zeros(()))
        if own is None or self.varied is not None:
            return result
        return result * jnp.exp(own if self.spread is None else own @ self.spread)
