"""A user's `function(expected, sample_size, **parameters)`: one year's NumPyro distribution.

A discrete distribution is of counts, the proportions times the sample size; any other is of the
proportions themselves.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.data import distributions
from jaxassess.model.data.base import Cells, Prediction, View, spread_of
from jaxassess.model.data.compositions import Composition
from jaxassess.model.own.tracing import Traced, WrongResult, require_finite, require_shape
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static
from jaxassess.settings.own import takes


def _law(
    function: Any, expected: Array, size: Array, named: dict[str, Array]
) -> tuple[Any, Array | float]:
    """The distribution, and what turns proportions into its values."""
    sized = takes(function, "sample_size")
    law = distributions.checked(
        function(expected, **named, **({"sample_size": size} if sized else {}))
    )
    require_shape(law.shape(), expected.shape, "a distribution over the ages")
    if law.support.is_discrete and not sized:
        raise WrongResult("gives a distribution of counts, so it must take `sample_size`")
    return law, size if law.support.is_discrete else 1.0


def log_density(
    function: Any, observed: Array, size: Array, given: tuple[Array, dict[str, Array]]
) -> Array:
    law, scale = _law(function, given[0], size, given[1])
    return jnp.sum(law.log_prob(observed * scale))


def draw(function: Any, key: Array, size: Array, given: tuple[Array, dict[str, Array]]) -> Array:
    drawn = jnp.maximum(distributions.sample(_law(function, given[0], size, given[1])[0], key), 0.0)
    return drawn / (jnp.sum(drawn) + TINY)


def effective_size(function: Any, size: Array, given: tuple[Array, dict[str, Array]]) -> Array:
    (law, scale), expected = _law(function, given[0], size, given[1]), given[0]
    return jnp.sum(expected * (1 - expected)) * scale**2 / jnp.sum(distributions.moments(law)[1])


@pytree
class Own(Composition):
    runs_own_code: ClassVar[bool] = True

    bin_columns: tuple[int, ...] = static()  # the ages that the user's function sees
    arguments: tuple[tuple[str, str], ...] = static()
    own_log_density: Traced = static()
    own_draw: Traced = static()
    own_size: Traced = static()

    @property
    def _sampled(self) -> Float[Array, " row"]:
        return self.mask.max(axis=1)

    def _in_bins(self, shares: Array) -> Float[Array, "row bin"]:
        """A year with no sample gets even shares, which no likelihood minds."""
        even = (1 - self._sampled[:, None]) / len(self.bin_columns)
        return (self.mask * shares)[:, np.array(self.bin_columns)] + even

    def _sizes(self, sizes: Array) -> Float[Array, " row"]:
        return jnp.where(sizes[:, 0] > 0, sizes[:, 0], len(self.bin_columns))

    def _given(self, prediction: Prediction) -> tuple[Array, dict[str, Array]]:
        by_year = jax.tree.map(lambda each: jnp.full(len(self.mask), each), prediction.arguments)
        return self._in_bins(self.proportions(prediction)) + TINY, by_year

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        named = {keyword: scalars[name] for keyword, name in self.arguments}
        prediction = super().predict(view, scalars, deviations)._replace(arguments=named)
        size = jax.vmap(self.own_size)(self._sizes(self.weighted_size), self._given(prediction))
        return prediction._replace(spread=size[:, None])

    def _density_arguments(self, prediction: Prediction) -> tuple[Any, ...]:
        return self._in_bins(self.observed), self._sizes(self.sample_size), self._given(prediction)

    def by_sample(self, prediction: Prediction) -> Array:
        return -self._sampled * jax.vmap(self.own_log_density)(*self._density_arguments(prediction))

    def check(self, prediction: Prediction) -> None:
        arguments = self._density_arguments(prediction)
        require_finite(
            self.own_log_density, "for these data at the start values", *arguments, mapped=3
        )

    def draw_shares(self, prediction: Prediction, key: Array) -> Array:
        keys, sizes = distributions.key_rows(key, len(self.mask)), self._sizes(self.weighted_size)
        drawn = jax.vmap(self.own_draw)(keys, sizes, self._given(prediction))
        return self.mask * jnp.zeros(self.mask.shape).at[:, np.array(self.bin_columns)].set(drawn)

    def effective_size(self, prediction: Prediction) -> Array:
        return spread_of(prediction)

    def cells(self, prediction: Prediction, random: np.random.Generator | None) -> Cells:
        """Its quantile residuals are by simulation, and each age's is on its own."""
        cells = self._standardised(prediction)
        if random is None:
            return cells
        found = distributions.quantile_residuals(
            lambda key: self.draw(prediction, key), cells.observed, random
        )
        return cells._replace(quantile_residual=found)
