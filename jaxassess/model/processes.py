"""Process errors: independent, AR(1) or random-walk deviations, by year and perhaps by age.

The parameters are always independent normal innovations, so that the sampler, the Laplace
approximation, simulation and projection need not know which process they drive.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.priors import HALF_LOG_2PI
from jaxassess.population.pytree import pytree, static


class Ref(NamedTuple):
    """Where a scalar is: in which of the three `Values`, and at what position."""

    group: int
    position: int


ESTIMATED, FIXED, SPLIT = range(3)


class Values(NamedTuple):
    estimated: Array
    fixed: Array
    split: Array | None  # the observation and process sd of one total variance

    def at(self, ref: Ref) -> Array:
        group = self[ref.group]
        assert group is not None
        return group[ref.position]


@pytree
class Process:
    active: Float[Array, " row"]  # 0 for innovations that a peel or padding leaves out
    relative_sd: Float[Array, " year"] | None = None  # where the sd changes by year
    name: str = static()
    kind: str = static()
    offset: int = static()  # of its innovations in the parameter vector
    first_row: int = static()
    length: int = static()  # rows of the result
    columns: int = static()
    sd: Ref = static()
    correlation: Ref | None = static(default=None)
    column_correlation: Ref | None = static(default=None)
    sum_to_zero: bool = static(default=False)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.active.shape[-1] * self.columns)

    def raw(self, x: Array) -> Float[Array, "row column"]:
        return x[self.span].reshape(-1, self.columns)

    def innovations(self, x: Array) -> Float[Array, "row column"]:
        kept = self.raw(x) * self.active[:, None]
        if self.sum_to_zero:
            return kept - self.active[:, None] * jnp.sum(kept, axis=0) / self._rows_used
        return kept

    @property
    def _rows_used(self) -> Array:
        return jnp.maximum(jnp.sum(self.active), 1.0)

    @property
    def freedom(self) -> Array:
        return jnp.maximum(jnp.sum(self.active) - self.sum_to_zero, 0.0) * self.columns

    def on_all_rows(self, rows: Array) -> Array:
        after = self.length - self.first_row - len(rows)
        return jnp.pad(rows, [(self.first_row, after)] + [(0, 0)] * (rows.ndim - 1))

    def memory(self, values: Values) -> tuple[Array | float, Array | float]:
        """Next deviation = the first of these times the last + the second times an innovation."""
        if self.correlation is not None:
            correlation = values.at(self.correlation)
            return correlation, jnp.sqrt(1 - correlation**2)
        return float(self.kind == "random-walk"), 1.0

    def across_columns(self, values: Values, shocks: Array) -> Array:
        if self.column_correlation is None:
            return shocks
        correlation = values.at(self.column_correlation)
        return recur(shocks[:, 0], shocks.T[1:], correlation, jnp.sqrt(1 - correlation**2)).T

    def deviations(self, values: Values, x: Array) -> Float[Array, "year column"]:
        shocks = self.on_all_rows(self.across_columns(values, self.innovations(x)))
        if self.relative_sd is not None:
            shocks = shocks * self.relative_sd[:, None]
        if self.kind == "independent":
            return shocks
        first = self.first_row
        path = recur(shocks[first], shocks[first + 1 :], *self.memory(values))
        return jnp.pad(path, [(first, 0), (0, 0)])

    def negative_log_density(self, values: Values, x: Array) -> Array:
        """Directions that are left out get a unit normal, which touches nothing else."""
        sd, used = values.at(self.sd), self.innovations(x)
        spare = 0.5 * jnp.sum((self.raw(x) - used) ** 2)
        return 0.5 * jnp.sum(used**2) / sd**2 + self.freedom * (jnp.log(sd) + HALF_LOG_2PI) + spare

    def log_stretch(self, values: Values) -> Array | float:
        """log |d deviations / d innovations|: the joint mode is that of the deviations."""
        total: Array | float = 0.0
        if self.correlation is not None:
            steps = (self._rows_used - 1) * self.columns
            total += 0.5 * steps * jnp.log1p(-(values.at(self.correlation) ** 2))
        if self.column_correlation is not None:
            steps = jnp.sum(self.active) * (self.columns - 1)
            total += 0.5 * steps * jnp.log1p(-(values.at(self.column_correlation) ** 2))
        return total


def recur(first: Array, shocks: Array, keep: Array | float, scale: Array | float) -> Array:
    def step(last: Array, shock: Array) -> tuple[Array, Array]:
        following = keep * last + scale * shock
        return following, following

    return jnp.concatenate([first[None], jax.lax.scan(step, first, shocks)[1]])
