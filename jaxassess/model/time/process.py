"""Process errors: independent, AR(1) or random-walk deviations, by year and perhaps by age.

The parameters are always independent normal innovations, so that the sampler, the Laplace
approximation, simulation and projection need not know which process they drive.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.population.pytree import pytree, static

Scalars = Mapping[str, Array]  # by name, on their natural scale
Deviations = Mapping[str, Array]  # [year, column], by the name of their process
RECRUITMENT, INITIAL = "recruitment_deviations", "initial_deviations"


class Continuation(NamedTuple):
    """A process from some year on. The deviation is `memory` times that year's, plus `noise`."""

    memory: Float[Array, "ahead 1"]
    noise: Float[Array, "ahead column"]
    variance: Float[Array, "ahead 1"]  # of the noise


@pytree
class Process:
    active: Float[Array, " row"]  # 0 for innovations that a peel or padding leaves out
    relative_sd: Float[Array, " year"] | None = None  # where the sd changes by year
    summed: Float[Array, " row"] | None = None  # 1 for the active rows that sum to zero
    ramp: Float[Array, " row"] | None = None  # how much of the bias correction the mode takes
    name: str = static()
    kind: Literal["independent", "ar1", "random-walk"] = static()
    first_row: int = static()  # negative if it begins before the first year
    length: int = static()  # rows of the result
    columns: int = static()
    # These three are the names of scalars.
    sd: str = static()
    correlation: str | None = static(default=None)
    column_correlation: str | None = static(default=None)
    # What follows its last innovation. Known deviations are zero here, but only in the past.
    after: Literal["zero", "last", "known"] | None = static(default=None)
    is_log_factor: bool = static(default=True)  # false where it moves a curve's parameter

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of its innovations."""
        return self.active.shape[-1], self.columns

    @property
    def _rows_used(self) -> Array:
        return jnp.maximum(jnp.sum(self.active), 1.0)

    @property
    def freedom(self) -> Array:
        tied = 0.0 if self.summed is None else jnp.max(self.summed, initial=0.0)
        return (jnp.sum(self.active) - tied) * self.columns

    def _used(self, scalars: Scalars, innovations: Array) -> Float[Array, "row column"]:
        kept = innovations * self.active[:, None]
        return kept if self.summed is None else kept - self._in_the_sum(scalars, kept)

    def _in_the_sum(self, scalars: Scalars, values: Array) -> Float[Array, "row column"]:
        """The part of some innovations that changes the sum of the deviations."""
        assert self.summed is not None
        effects = self.summed
        if self.correlation is not None:
            keep, scale = self.memory(scalars)
            effects = recur(effects[::-1], keep, 1.0)[::-1] * self.active
            effects = effects * jnp.where(np.arange(len(effects)) == 0, 1.0, scale)
        total = jnp.sum(effects[:, None] * values, axis=0)
        return effects[:, None] * total / jnp.maximum(jnp.sum(effects**2), 1e-30)

    def innovations_for(self, scalars: Scalars, deviations: Array) -> Float[Array, "row column"]:
        """Those that give these deviations in its rows."""
        if self.kind != "independent":
            deviations = _undone(deviations, *self.memory(scalars))
        if self.column_correlation is not None:
            correlation = scalars[self.column_correlation]
            deviations = _undone(deviations.T, correlation, jnp.sqrt(1 - correlation**2)).T
        return deviations * self.active[:, None]

    def uncorrected(self, scalars: Scalars) -> Float[Array, "row 1"] | float:
        """The bias correction that the ramp holds back."""
        if self.ramp is None:
            return 0.0
        return (self.active * (1 - self.ramp))[:, None] * scalars[self.sd] ** 2 / 2

    def _ramp_shifts(self, scalars: Scalars) -> tuple[Array, Array | float]:
        """Where the mode pulls each innovation, and the part of that in a sum that is fixed.

        To correct by b σ² / 2 and shrink towards zero is to correct by all of σ² / 2 and shrink
        towards (1 - b) σ² / 2. Put so, the ramp changes the mode's penalty and not the model.
        """
        shift = self.innovations_for(scalars, jnp.asarray(self.uncorrected(scalars)))
        return shift, 0.0 if self.summed is None else self._in_the_sum(scalars, shift)

    def ramp_penalty(self, scalars: Scalars, innovations: Array) -> Array | float:
        if self.ramp is None:
            return 0.0
        sd, used = scalars[self.sd], self._used(scalars, innovations)
        shift, level = self._ramp_shifts(scalars)
        moved = jnp.sum((used + level - shift) ** 2 - used**2) / (2 * sd**2)
        return moved - jnp.sum(self.active * (1 - self.ramp)) * jnp.log(sd)

    @property
    def earlier_rows(self) -> int:
        """How many of its years come before the first."""
        return max(-self.first_row, 0)

    def on_all_rows(self, rows: Array) -> Array:
        """From any earlier years on."""
        after = self.length - self.first_row - len(rows)
        return jnp.pad(rows, [(max(self.first_row, 0), after)] + [(0, 0)] * (rows.ndim - 1))

    def memory(self, scalars: Scalars) -> tuple[Array | float, Array | float]:
        """Next deviation = the first of these times the last + the second times an innovation."""
        if self.correlation is not None:
            correlation = scalars[self.correlation]
            return correlation, jnp.sqrt(1 - correlation**2)
        return float(self.kind == "random-walk"), 1.0

    def _across_columns(self, scalars: Scalars, shocks: Array) -> Array:
        if self.column_correlation is None:
            return shocks
        correlation = scalars[self.column_correlation]
        return recur(shocks.T, correlation, jnp.sqrt(1 - correlation**2)).T

    def _through_years(self, rows: Array, keep: Array | float, scale: Array | float) -> Array:
        if self.kind == "independent" or self.first_row >= self.length:
            return rows
        first = max(self.first_row, 0)
        return jnp.pad(recur(rows[first:], keep, scale), [(first, 0), (0, 0)])

    def _ended(self, path: Array) -> Array:
        if self.after is None:
            return path
        rows = np.arange(len(path))
        last = jnp.max(self.on_all_rows(self.active) * rows).astype(int)
        return jnp.where(rows[:, None] > last, path[last] * (self.after == "last"), path)

    def whole_path(self, scalars: Scalars, innovations: Array) -> Float[Array, "row column"]:
        """The deviations, with any from before the first year."""
        used = self._used(scalars, innovations)
        used = used if self.ramp is None else used + self._ramp_shifts(scalars)[1]
        shocks = self.on_all_rows(self._across_columns(scalars, used))
        if self.relative_sd is not None:
            shocks = shocks * self.relative_sd[:, None]
        return self._ended(self._through_years(shocks, *self.memory(scalars)))

    def deviations(self, scalars: Scalars, innovations: Array) -> Float[Array, "year column"]:
        return self.whole_path(scalars, innovations)[self.earlier_rows :]

    def stationary_share(self, scalars: Scalars) -> Float[Array, "year 1"]:
        """Each year's variance over sd², which fades after the last innovation.

        A random walk has no level to return to, and so has none.
        """
        if self.kind == "random-walk":
            return jnp.zeros((self.length, 1))
        shares = self.on_all_rows(self.active)[:, None]
        if self.relative_sd is not None:
            shares = shares * self.relative_sd[:, None] ** 2
        keep, scale = self.memory(scalars)
        return self._ended(self._through_years(shares, keep**2, scale**2))[self.earlier_rows :]

    @property
    def lasts(self) -> bool:
        """Whether its last deviation is expected in all future years."""
        return self.after == "last" or (self.kind == "random-walk" and self.after is None)

    def negative_log_density(self, scalars: Scalars, innovations: Array) -> Array:
        """Directions that are left out get a unit normal, which touches nothing else."""
        sd, used = scalars[self.sd], self._used(scalars, innovations)
        spare = 0.5 * jnp.sum((innovations - used) ** 2)
        return 0.5 * jnp.sum(used**2) / sd**2 + self.freedom * (jnp.log(sd) + HALF_LOG_2PI) + spare

    def log_stretch(self, scalars: Scalars) -> Array | float:
        """log |d deviations / d innovations|: the joint mode is that of the deviations."""
        total: Array | float = 0.0
        if self.correlation is not None:
            steps = (self._rows_used - 1) * self.columns
            total += 0.5 * steps * jnp.log1p(-(scalars[self.correlation] ** 2))
        if self.column_correlation is not None:
            steps = jnp.sum(self.active) * (self.columns - 1)
            total += 0.5 * steps * jnp.log1p(-(scalars[self.column_correlation] ** 2))
        return total

    def draw(self, scalars: Scalars, key: Array) -> Float[Array, "row column"]:
        """New innovations."""
        normals = jax.random.normal(key, (self.shape[0] * self.columns,))
        return scalars[self.sd] * normals.reshape(self.shape)

    def continuation(self, scalars: Scalars, row: Array, years: int, key: Array) -> Continuation:
        """`years` years from `row`, which has new noise only if it had no innovation of its own."""
        if self.after in ("zero", "last"):
            none = jnp.zeros((years, 1))
            return Continuation(none + self.lasts, jnp.zeros((years, self.columns)), none)
        normals = yearly_normals(key, years, self.columns)
        sd, (keep, scale) = scalars[self.sd], self.memory(scalars)
        missing = jnp.maximum(1 - self.stationary_share(scalars)[row], 1e-12)
        first = (1 - self.on_all_rows(self.active)[self.earlier_rows + row]) * jnp.sqrt(missing)
        sizes = sd * jnp.where(np.arange(years)[:, None] == 0, first, 1.0)
        return Continuation(
            memory=recur(jnp.eye(years, 1), keep, 0.0),
            noise=recur(sizes * self._across_columns(scalars, normals), keep, scale),
            variance=recur(sizes**2, keep**2, scale**2),
        )


def yearly_normals(key: Array, years: int, columns: int) -> Float[Array, "year column"]:
    """A key for each year, so that a longer horizon leaves the earlier years as they were."""
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(years))
    return jax.vmap(lambda each: jax.random.normal(each, (columns,)))(keys)


def _undone(path: Array, keep: Array | float, scale: Array | float) -> Array:
    """The rows from which `recur` gives this."""
    return jnp.concatenate([path[:1], (path[1:] - keep * path[:-1]) / scale])


def recur(rows: Array, keep: Array | float, scale: Array | float = 1.0) -> Array:
    """The first row; then `keep` times the last result plus `scale` times the next row."""

    def step(last: Array, row: Array) -> tuple[Array, Array]:
        following = keep * last + scale * row
        return following, following

    return jnp.concatenate([rows[:1], jax.lax.scan(step, rows[0], rows[1:])[1]])
