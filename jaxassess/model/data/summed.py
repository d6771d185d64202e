"""What several fleets caught together. Its errors are those of their own catches at age, added up.

The covariance of the logs is by the delta method, as in SAM.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.linear_algebra import triangular
from jaxassess.model.data.base import Prediction, View, spread_of
from jaxassess.model.data.errors import Correlation
from jaxassess.model.data.lognormal import Lognormal
from jaxassess.model.parameters import by_age
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static


def _whitening(correlation: Array, kept: Array) -> Array:
    """Each year's, among the ages that it keeps."""
    among = jnp.where(kept[:, :, None] * kept[:, None] > 0, correlation, np.eye(kept.shape[1]))
    return jax.vmap(triangular.whitening_by_elimination)(among)


@pytree
class Summed(Lognormal):
    """Its view has each fleet's part by age, as `others`."""

    fleets: tuple[int, ...] = static()
    fleet_sds: tuple[Names, ...] = static()
    fleet_correlations: tuple[Correlation | None, ...]

    @property
    def is_by_age(self) -> bool:
        return self.mask.shape[1] > 1

    @property
    def ages_go_together(self) -> bool:
        return self.is_by_age and any(each is not None for each in self.fleet_correlations)

    def constants(self, scalars: Scalars) -> dict[str, Array]:
        covariances = []
        for names, errors in zip(self.fleet_sds, self.fleet_correlations, strict=True):
            sd = by_age.values(scalars, names, 0.0)
            is_used = errors is not None and self.is_by_age
            correlation = errors.matrix(scalars) if errors and is_used else np.eye(len(sd))
            covariances.append(sd[:, None] * correlation * sd)
        return {f"{self.name}.covariances": jnp.stack(covariances)}

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        parts = jnp.stack([each.amount for each in view.others], axis=1)
        total = jnp.sum(parts, axis=1 if self.is_by_age else (1, 2), keepdims=True) + TINY
        shares, by_fleet = parts / total, scalars[f"{self.name}.covariances"]
        used = self.mask if self.gaps is None else self.mask + self.gaps
        variance = jnp.sum(shares**2 * jnp.diagonal(by_fleet, axis1=1, axis2=2), axis=1)
        variance = variance if self.is_by_age else variance.sum(axis=1, keepdims=True)
        sd = jnp.sqrt(jnp.where(used > 0, variance + TINY, 1.0))
        found = Prediction(jnp.log(total[:, 0]), sd)
        if not self.ages_go_together:
            return found
        scaled = shares / sd[:, None]
        correlation = jnp.sum(scaled[..., None] * by_fleet * scaled[:, :, None], axis=1)
        with_gaps = None if self.gaps is None else _whitening(correlation, used)
        return found._replace(whitening=_whitening(correlation, self.mask), arguments=with_gaps)

    def gap_density(self, prediction: Prediction) -> Array | float:
        if self.gaps is None or prediction.whitening is None:
            return super().gap_density(prediction)
        seen, whole = (
            jnp.sum(jnp.log(jnp.diagonal(each, axis1=1, axis2=2)))
            for each in (prediction.whitening, prediction.arguments)
        )
        return self.weight * (jnp.sum(self.gaps * jnp.log(spread_of(prediction))) + seen - whole)
