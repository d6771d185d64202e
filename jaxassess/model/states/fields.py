"""Weight, maturity or M by year and age as a Gaussian Markov random field, as in SAM.

On the log or logit scale, the distances from each age's mean have the precision

    (I + year_link Y + cohort_link C + oldest_link O) / sd²

Y is the Laplacian of the graph that joins each age to itself a year later, and C of that which
joins it to the next age. O is Y for the oldest age alone.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.parameters import by_age
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.states.chains import ByYear, Chain, Law, times, year_before
from jaxassess.model.time.parameter import Deviation
from jaxassess.model.time.process import Deviations, Scalars, yearly_normals
from jaxassess.population.pytree import pytree, static

YEARS_PAST_THE_DATA = 10  # that the field has, so that its edge is far from them


def _linked(values: Array, is_share: bool) -> Array:
    return jax.scipy.special.logit(values) if is_share else jnp.log(values)


@pytree
class FieldDeviation(Deviation):
    """It adds to the log, if it `multiplies`, or else to the logit."""

    def applied(self, value: Array, scalars: Scalars, deviations: Deviations) -> Array:
        if self.multiplies or self.name not in deviations:
            return super().applied(value, scalars, deviations)
        return jax.nn.sigmoid(_linked(value, True) + deviations[self.name])


class FieldAhead(NamedTuple):
    """[year, age], from the year after the data."""

    expected: Array
    noise: Array
    variance: Array


@pytree
class Field(Chain):
    is_joined: Float[Array, " row"]  # 1 where a row of the field is linked to the one before
    key: str = static()  # of its settings
    is_share: bool = static()
    mean: Names = static()  # by age, on the natural scale
    sd: str = static()
    links: Names = static()  # year, cohort and oldest

    @property
    def change(self) -> FieldDeviation:
        return FieldDeviation(name=self.name, multiplies=not self.is_share)

    def deviations(self, scalars: Scalars, states: ByYear) -> ByYear:
        return states - _linked(by_age.values(scalars, self.mean), self.is_share)

    def values(self, scalars: Scalars, deviations: Deviations) -> ByYear:
        return self.change.applied(by_age.values(scalars, self.mean), scalars, deviations)

    def law(self, scalars: Scalars, years: int) -> Law:
        """Each year given the one before, by integrating the later ones out from the last."""
        unit, (year, cohort, oldest) = np.eye(len(self.ages)), by_age.values(scalars, self.links, 0)
        coupling = (year + oldest * unit[-1]) * unit + cohort * np.eye(len(unit), k=-1)
        joined = self.is_joined[:, None]
        own = 1 + joined * coupling.sum(axis=1) + year_before(joined, -1) * coupling.sum(axis=0)

        def step(taken: Array, now: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            # With the ages reversed, the factor that comes out is a lower triangle.
            precision, pull = jnp.flip(now[0] * unit - taken), now[1] * coupling
            inverse = triangular.whitening_by_elimination(precision)
            half = jnp.flip(inverse) @ pull
            return half.T @ half, (jnp.flip(inverse).T @ half, jnp.flip(inverse @ precision))

        keep, whitening = jax.lax.scan(step, 0 * coupling, (own, joined), reverse=True)[1]
        mean = _linked(by_age.values(scalars, self.mean), self.is_share)
        whitening = jnp.tril(whitening[:years]) / scalars[self.sd]
        return Law(keep[:years], mean - times(keep[:years], mean), whitening, jnp.ones((years, 1)))

    def ahead(self, law: Law, row: Array, now: Array, years: int, key: Array) -> FieldAhead:
        """From the deviations of the year after the data, as that year follows the one before."""
        keep, unit = law.keep[row], np.eye(len(self.ages))
        root = triangular.correlated(law.whitening[row], jnp.asarray(unit)).T

        def step(last: Any, normals: Array) -> tuple[Any, FieldAhead]:
            expected, noise, covariance = last
            following = (
                keep @ expected,
                keep @ noise + root @ normals,
                keep @ covariance @ keep.T + root @ root.T,
            )
            return following, FieldAhead(expected, noise, jnp.diag(covariance))

        normals = yearly_normals(key, years, len(unit))
        return jax.lax.scan(step, (now, 0 * now, 0 * keep), normals)[1]
