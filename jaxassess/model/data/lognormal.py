"""Lognormal observations: catch that is observed with error, and survey indices."""

from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import t
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.data.base import (
    Cells,
    Conditional,
    DataSet,
    Lumping,
    Prediction,
    View,
    exp,
    from_student,
    softened_gap,
    spread_of,
)
from jaxassess.model.data.errors import Correlation, Factors
from jaxassess.model.parameters import by_age
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.model.time.parameter import Change, Parameter, changed
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static


@pytree
class Lognormal(DataSet):
    """`observed` holds logarithms. The density is theirs, so that it does not depend on units."""

    row_fields: ClassVar[tuple[str, ...]] = (
        "observed",
        "mask",
        "table_sd",
        "relative_sd",
        "gaps",
        "correlation",
        "sd_factors",
    )

    table_sd: Float[Array, "year column"] | None  # 0 where the table gives none
    # These four are the names of scalars.
    added_sd: str | None = static(default=None)
    sd: str | None = static(default=None)
    inverse_variance: str | None = static(default=None)
    extra_sd: str | None = static(default=None)
    sd_by_age: Names | None = static(default=None)
    # The variance of a value with mean m is sd² m^power, so that of its log is as in `_spread`.
    variance_power: Names | None = static(default=None)
    relative_sd: Float[Array, "year column"] | None = None  # from the weights of single values
    sd_factors: Factors | None = None
    correlation: Correlation | None = None
    gaps: Float[Array, "year column"] | None = None  # empty cells that are estimated
    freedom: Array | None = None  # for Student's t
    add: Array | None = None  # as for `softened_gap`

    @property
    def ages_go_together(self) -> bool:
        return self.correlation is not None

    def constants(self, scalars: Scalars) -> dict[str, Array]:
        found = {}
        if self.sd_by_age is not None:
            found["sd"] = by_age.values(scalars, self.sd_by_age)
        if self.variance_power is not None:
            found["variance_power"] = by_age.values(scalars, self.variance_power, 2.0)
        if self.sd_factors is not None:
            found["sd_factor"] = jnp.exp(self.sd_factors.logs(scalars))
        if self.correlation is not None:
            found["whitening"] = self.correlation.whitening(scalars)
        return {f"{self.name}.{key}": value for key, value in found.items()}

    def _spread(self, scalars: Scalars, centre: Array | None = None) -> Array:
        sd = scalars.get(self.sd or f"{self.name}.sd", jnp.ones(()))
        if self.variance_power is not None:
            assert centre is not None
            used = self.mask if self.gaps is None else self.mask + self.gaps
            excess = (scalars[f"{self.name}.variance_power"] - 2) * centre * used
            linked = jnp.sqrt(jax.nn.softplus(2 * jnp.log(sd) + excess))
            sd = jnp.where(np.array([name is not None for name in self.variance_power]), linked, sd)
        if self.inverse_variance is not None:
            sd = jax.lax.rsqrt(scalars[self.inverse_variance])
        if self.table_sd is not None:
            sd = jnp.where(self.table_sd > 0, self.table_sd, sd)
        if self.added_sd is not None:
            sd = sd + scalars[self.added_sd]
        if self.extra_sd is not None:
            sd = jnp.sqrt(sd**2 + scalars[self.extra_sd] ** 2)
        if self.sd_factors is not None:
            sd = sd * scalars[f"{self.name}.sd_factor"]
        return sd if self.relative_sd is None else sd * self.relative_sd

    def _about(self, centre: Array, scalars: Scalars) -> Prediction:
        whitening = scalars.get(f"{self.name}.whitening")
        return Prediction(centre, self._spread(scalars, centre), whitening=whitening)

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        return self._about(jnp.log(view.amount + TINY), scalars)

    def _weighted_sd(self, prediction: Prediction) -> Array:
        return spread_of(prediction) / self.precision**0.5

    def whitened(self, prediction: Prediction, gaps: Float[Array, "*any year column"]) -> Array:
        """Gaps in the logs as independent unit normals, each given the younger ages of its year."""
        scaled = gaps / spread_of(prediction)
        if prediction.whitening is None:
            return scaled
        return (prediction.whitening * scaled[..., None, :]).sum(axis=-1)

    def pointwise(self, prediction: Prediction) -> Array:
        centre = prediction.centre if self.add is None else prediction.centre * self.mask
        residual = self.whitened(prediction, softened_gap(self.observed, centre, self.add))
        each = 0.5 * residual**2 + jnp.log(spread_of(prediction)) + HALF_LOG_2PI
        if self.freedom is not None:
            each = jnp.log(spread_of(prediction)) - t.logpdf(residual, self.freedom)
        if prediction.whitening is None:
            return self.weight * self.mask * each
        each = each - jnp.log(jnp.diagonal(prediction.whitening, axis1=1, axis2=2))
        return self.weight * jnp.sum(self.mask * each, axis=1, keepdims=True)

    def gap_density(self, prediction: Prediction) -> Array | float:
        if self.gaps is None:
            return 0.0
        return self.weight * jnp.sum(self.gaps * jnp.log(spread_of(prediction)))

    def _natural(self, values: Array) -> Array:
        return exp(values)

    def _working(self, values: Array) -> Array:
        return jnp.log(jnp.where(self.mask > 0, values, 1.0))

    def expected(self, prediction: Prediction) -> Array:
        return self._natural(prediction.centre)

    def draw(self, prediction: Prediction, key: Array) -> Array:
        noise = jax.random.normal(key, self.mask.shape)
        if self.freedom is not None:
            noise = jax.random.t(key, self.freedom, self.mask.shape)
        if prediction.whitening is not None:
            noise = triangular.correlated(prediction.whitening, noise)
        return self._natural(prediction.centre + self._weighted_sd(prediction) * noise)

    def values(self) -> Array:
        return self._natural(self.observed)

    def with_values(self, values: Array) -> Self:
        return super().with_values(self._working(values))

    def distance(self, prediction: Prediction, values: Array) -> Array:
        gaps = jnp.where(self.mask > 0, self._working(values) - prediction.centre, 0.0)
        return self.precision * jnp.sum(self.whitened(prediction, gaps) ** 2)

    def cells(self, prediction: Prediction, random: np.random.Generator | None) -> Cells:
        sd, gaps = np.asarray(self._weighted_sd(prediction)), self.observed - prediction.centre
        cells = Cells(
            np.asarray(self.values()),
            np.asarray(self.expected(prediction)),
            np.asarray(gaps) / sd,
            sd=sd,
        )
        if random is not None and self.freedom is not None:
            return cells._replace(quantile_residual=from_student(cells.residual, self.freedom))
        if random is None or prediction.whitening is None:
            return cells
        independent = np.asarray(self.whitened(prediction, gaps) * self.precision**0.5)
        return cells._replace(quantile_residual=independent)

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        return slope, slope * (self.observed - prediction.centre)

    @property
    def reported_names(self) -> tuple[str, ...]:
        return () if self.inverse_variance is None else (f"{self.observer}.sd",)

    def reported(self, scalars: Scalars, prediction: Prediction) -> dict[str, Array]:
        return {name: scalars[str(self.inverse_variance)] ** -0.5 for name in self.reported_names}


@pytree
class Index(Lognormal):
    periods: Float[Array, "period year 1"]
    ages: Float[Array, " age"] | None  # those summed; None for an index at age
    lumping: Lumping | None = None
    # [period][column]: the names of scalars, or None for q at its conditional estimate.
    catchability: tuple[tuple[str | None, ...], ...] | None = static(default=None)
    catchability_by_age: bool = static(default=False)
    changes: tuple[Change, ...] = ()  # of log q
    power: Names | None = static(default=None)  # the index is q times what is there, to this power
    offset: Parameter | None = None  # added to what is there, before that
    changing_catchability: Parameter | None = None  # then `catchability` has no names

    def taken(self, rows: Array) -> Self:
        changing = {
            name: own.in_years(rows)
            for name in ("offset", "changing_catchability")
            if (own := getattr(self, name))
        }
        return replace(super().taken(rows), periods=self.periods[:, rows], **changing)

    def constants(self, scalars: Scalars) -> dict[str, Array]:
        found = super().constants(scalars)
        if self.power is not None:
            found[f"{self.name}.power"] = by_age.values(scalars, self.power)
        if self.catchability is not None:
            rows = [by_age.values(scalars, row) for row in self.catchability]
            found[f"{self.name}.log_q"] = jnp.log(jnp.stack(rows))
        return found

    def _by_year(self, log_q: Float[Array, "period column"]) -> Float[Array, "year column"]:
        return jnp.sum(self.periods * log_q[:, None], axis=0)

    def _best_catchability(self, log_expected: Array, sd: Array) -> tuple[Array, Array]:
        """The mean residual of each period, weighted by precision; and the total of the weights."""
        weights = self.periods * self.mask / sd**2
        axes = (1,) if self.catchability_by_age else (1, 2)
        gaps = jnp.sum(weights * (self.observed - log_expected), axes, keepdims=True)[:, 0]
        total = jnp.sum(weights, axes, keepdims=True)[:, 0]
        total = jnp.where(total > 0, total, 1.0)
        return gaps / total, total

    def _available(self, view: View, scalars: Scalars, deviations: Deviations) -> Array:
        available = view.amount
        if self.ages is not None:
            available = jnp.sum(available * self.ages, axis=1, keepdims=True)
        elif self.lumping is not None:
            available = self.lumping.apply(available)
        if self.offset is None:
            return available
        return available + self.offset.at(scalars, deviations)

    def _log_changes(self, scalars: Scalars, deviations: Deviations) -> tuple[Array, Array]:
        """Of a q that changes with time: each year's less the last observed year's, and that."""
        assert self.changing_catchability is not None
        logs = jnp.log(self.changing_catchability.at(scalars, deviations)) * jnp.ones_like(
            self.mask
        )
        latest = logs[jnp.argmax(self.mask[:, 0] * np.arange(len(logs)))][None]
        return logs - latest, latest

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        shifts, log_q = None, scalars.get(f"{self.name}.log_q")
        if self.changing_catchability is not None:
            shifts, log_q = self._log_changes(scalars, deviations)

        def logs(own: View) -> Array:
            available = self._available(own, scalars, deviations)
            found = jnp.log(
                (available if self.offset is None else jnp.maximum(available, 0.0)) + TINY
            )
            if self.power is not None:
                found = scalars[f"{self.name}.power"] * found
            found = changed(found, self.changes, scalars, deviations)
            return found if shifts is None else found + shifts

        log_available = self.pooled(view, logs)
        if log_q is None:
            log_q = self._best_catchability(log_available, self._spread(scalars))[0]
        centre = log_available + self._by_year(log_q)
        return self._about(centre, scalars)._replace(log_catchability=log_q)

    def conditional(self, prediction: Prediction) -> Conditional | None:
        if not self.conditional_names or prediction.log_catchability is None:
            return None
        gap, total = self._best_catchability(prediction.centre, spread_of(prediction))
        log_sd = jax.lax.rsqrt(total * (self.weight + (self.weight == 0)))
        return Conditional(prediction.log_catchability + gap, log_sd)

    def log_integral(self, prediction: Prediction) -> Array | float:
        """Under a flat prior on log q."""
        if self.catchability is not None:
            return 0.0
        total = self._best_catchability(prediction.centre, spread_of(prediction))[1]
        return -0.5 * (self.weight > 0) * jnp.sum(jnp.log(total))

    def _with_catchability(self, prediction: Prediction, log_q: Array) -> Prediction:
        assert prediction.log_catchability is not None
        centre = prediction.centre + self._by_year(log_q - prediction.log_catchability)
        return prediction._replace(centre=centre, log_catchability=log_q)

    def with_conditional_of(self, prediction: Prediction, source: Prediction) -> Prediction:
        if self.catchability is not None or source.log_catchability is None:
            return prediction
        return self._with_catchability(prediction, source.log_catchability)

    def with_conditional_drawn(self, prediction: Prediction, key: Array) -> Prediction:
        if self.catchability is not None or (best := self.conditional(prediction)) is None:
            return prediction
        noise = best.log_sd * jax.random.normal(key, best.log_sd.shape)
        return self._with_catchability(prediction, best.log_value + noise)


@pytree
class NormalIndex(Index):
    """Its errors are of the values themselves, which may be negative. Its q is a parameter."""

    def _natural(self, values: Array) -> Array:
        return values

    def _working(self, values: Array) -> Array:
        return values

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        shifts, log_q = jnp.zeros(()), scalars[f"{self.name}.log_q"]
        if self.changing_catchability is not None:
            shifts, log_q = self._log_changes(scalars, deviations)
        q = jnp.exp(changed(shifts + self._by_year(log_q), self.changes, scalars, deviations))

        def expected(own: View) -> Array:
            available = self._available(own, scalars, deviations)
            if self.power is None:
                return q * available
            return q * jnp.maximum(available, TINY) ** scalars[f"{self.name}.power"]

        return self._about(self.pooled(view, expected), scalars)._replace(log_catchability=log_q)

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        return slope * self.observed, slope * (self.observed - prediction.centre)
