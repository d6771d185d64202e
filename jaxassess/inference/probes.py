"""A Hessian from differences of the gradient, one probe at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Probes(NamedTuple):
    """Probe 0 is the point itself. Then each parameter is moved up and, if `sides` is 2, down."""

    order: Array  # of the parameters
    parameters: Array  # how many of them
    sides: Array
    difference: float
    from_scratch: Array  # or else the point is known, and probe 0 is left out

    @property
    def total(self) -> Array:
        return 1 + self.parameters * self.sides

    def _parameter_and_sign(self, number: Array) -> tuple[Array, Array]:
        turn, side = jnp.divmod(jnp.maximum(number - 1, 0), self.sides)
        return self.order[turn % len(self.order)], jnp.where(number > 0, 1.0 - 2 * side, 0.0)

    def move(self, number: Array) -> Array:
        parameter, sign = self._parameter_and_sign(number)
        return sign * self.difference * (jnp.arange(len(self.order)) == parameter)

    def record(self, rows: Array, number: Array, change: Array) -> Array:
        """`rows` of the Hessian so far, with this probe's `change` in the gradient."""
        parameter, sign = self._parameter_and_sign(number)
        slope = jnp.where(sign == 0, 0.0, sign * change) / (self.difference * self.sides)
        return jax.lax.dynamic_update_index_in_dim(rows, rows[parameter] + slope, parameter, 0)
