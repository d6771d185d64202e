"""Our priors and data sets as NumPyro distributions."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions
from numpyro.distributions import constraints, transforms

from jaxassess.model.data.base import DataSet, Prediction, View
from jaxassess.model.parameters.priors import SQUEEZE_POWER
from jaxassess.model.parameters.vector import Parameters
from jaxassess.model.problem import Problem
from jaxassess.model.states import paths as state_paths
from jaxassess.model.states.density import components, first_year_components
from jaxassess.model.states.paths import standard_noise
from jaxassess.model.stock import Stock, stock_from
from jaxassess.settings.priors import OwnPrior, Prior

# NumPyro starts within 2 of zero on the unbounded scale. That is then within 0.5 of our start.
_START_SCALE = 0.25
_MOST_TRIES = 10_000


def numpyro_prior(prior: Prior) -> Any:
    """The distribution before its bounds; None for a flat prior that has not two of them."""
    if isinstance(prior, OwnPrior):
        return prior.prior.code
    families = {
        "normal": distributions.Normal,
        "lognormal": distributions.LogNormal,
        "beta": distributions.Beta,
        "gamma": distributions.Gamma,
        "inverse-gamma": distributions.InverseGamma,
    }
    if prior.prior == "scaled-beta":
        least, most = prior.support
        stretch = transforms.AffineTransform(least, most - least, constraints.unit_interval)
        return distributions.TransformedDistribution(distributions.Beta(*prior.numbers), stretch)
    if prior.prior in families:
        return families[prior.prior](*prior.numbers)
    bounded = math.isfinite(prior.upper - prior.lower)
    return distributions.Uniform(prior.lower, prior.upper) if bounded else None


class Range(NamedTuple):
    """A parameter's bounds, either of which may be absent, and its start on our unbounded scale."""

    lower: Any
    upper: Any
    start: Any
    bends: bool = False  # towards the upper bound only when it is near, as an Fmsy does

    def transform(self) -> Any:
        lower, upper = self.lower, self.upper
        about_start = transforms.AffineTransform(self.start, _START_SCALE)
        if lower is None and upper is None:
            return about_start
        if lower is None or upper is None:
            anchor = (upper, -1.0) if lower is None else (lower, 1.0)
            steps = [transforms.ExpTransform(), transforms.AffineTransform(*anchor)]
        else:
            steps = [
                transforms.SigmoidTransform(),
                transforms.AffineTransform(lower, upper - lower),
            ]
        if self.bends:
            sharpen = transforms.AffineTransform(
                -SQUEEZE_POWER * jnp.log(upper - lower), SQUEEZE_POWER
            )
            steps = [sharpen, steps[0], transforms.PowerTransform(1 / SQUEEZE_POWER), steps[1]]
        return transforms.ComposeTransform([about_start, *steps])


class _Within(constraints.Constraint):
    def __init__(self, bounds: Range) -> None:
        self.bounds = bounds

    def __call__(self, x: Any) -> Any:
        lower, upper = self.bounds.lower, self.bounds.upper
        return (x > (-jnp.inf if lower is None else lower)) & (
            x < (jnp.inf if upper is None else upper)
        )

    def feasible_like(self, prototype: Any) -> Any:
        return self.bounds.transform()(jnp.zeros_like(prototype))

    def tree_flatten(self) -> Any:
        return self.bounds[:3], self.bounds.bends

    @classmethod
    def tree_unflatten(cls, bends: Any, leaves: Any) -> Any:
        return cls(Range(leaves[0], leaves[1], leaves[2], bends))


transforms.biject_to.register(_Within)(lambda within: within.bounds.transform())


class Bounded(distributions.Distribution):
    """A prior, cut to a range without being normalised again, as in `fit` and `sample`.

    With no `law` it is flat, and its draws are all the start value.
    """

    pytree_data_fields = ("law", "_support")

    def __init__(self, law: Any, bounds: Range) -> None:
        self.law, self._support = law, _Within(bounds)
        super().__init__(batch_shape=jnp.shape(bounds.start), validate_args=False)

    @property
    def support(self) -> Any:  # type: ignore[override]
        return self._support

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        return jnp.zeros_like(value) if self.law is None else self.law.log_prob(value)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        start = self.support.feasible_like(jnp.zeros(sample_shape + self.batch_shape))
        if self.law is None or isinstance(self.law, distributions.ImproperUniform):
            return start

        def try_again(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            value, found, tries = carry
            drawn = self.law.sample(jax.random.fold_in(key, tries), start.shape)
            take = ~found & self.support(drawn)
            return jnp.where(take, drawn, value), found | take, tries + 1

        first = (start, jnp.zeros(start.shape, bool), jnp.zeros((), int))
        return jax.lax.while_loop(lambda c: ~c[1].all() & (c[2] < _MOST_TRIES), try_again, first)[0]


def _draws(one: Callable[[Array], Array], key: Array, shape: tuple[int, ...], count: int) -> Array:
    return jax.vmap(one)(jax.random.split(key, count)).reshape(shape)


class StatesDistribution(distributions.Distribution):
    """A state-space model's [year, state]. Any that are free are drawn at their start."""

    def __init__(self, problem: Problem, parameters: Parameters, start: np.ndarray) -> None:
        self.problem, self.parameters = problem, parameters
        self.start = start.reshape(len(problem.last_year), -1)
        super().__init__((), self.start.shape, validate_args=False)

    @property
    def support(self) -> Any:  # type: ignore[override]
        return constraints.independent(_Within(Range(None, None, self.start)), 2)

    def _stock(self, states: Any) -> Stock:
        return stock_from(self.problem, self.parameters._replace(states=jnp.asarray(states)))

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        if jnp.ndim(value) > 2:
            return jax.vmap(self.log_prob)(value)
        stock = self._stock(value)
        assert stock.noise is not None
        found = standard_noise(self.problem, stock)
        parts = components(self.problem, stock.noise, found)
        return -sum((parts | first_year_components(self.problem, stock)).values())

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        def one(key: Array) -> Any:
            return state_paths.drawn(self.problem, self._stock(self.start), key).states

        return _draws(one, key, self.shape(sample_shape), math.prod(sample_shape))


class Observed(distributions.Distribution):
    """A data set's values as a vector, or for ages as [sampled year, age]."""

    support = constraints.real

    def __init__(self, data: DataSet, view: View, stock: Stock, prediction: Prediction) -> None:
        self.data, self.view, self.stock, self.prediction = data, view, stock, prediction
        rows, _ = self.points = np.nonzero(data.points)
        self.at = (rows,) if data.ages_go_together else self.points
        event = data.table_mask.shape[1:] if data.ages_go_together else ()
        self.support = constraints.independent(constraints.real, len(event))
        super().__init__(rows.shape, event, validate_args=False)

    @property
    def values(self) -> np.ndarray:
        return np.asarray(self.data.to_table(self.data.values()))[self.at]

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        if jnp.ndim(value) > len(self.shape()):
            return jax.vmap(self.log_prob)(value)
        table = jnp.zeros(self.data.table_mask.shape).at[self.at].set(value)
        data = self.data.with_values(self.data.from_table(table))
        prediction = data.predict(self.view, self.stock.scalars, self.stock.deviations)
        return -data.pointwise(prediction)[self.points]

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        def one(key: Array) -> Array:
            return self.data.to_table(self.data.draw(self.prediction, key))[self.at]

        return _draws(one, key, self.shape(sample_shape), math.prod(sample_shape))
