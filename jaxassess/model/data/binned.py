"""Compositions by sex, by length, at length or in wide bins, under any of the likelihoods.

A year may hold several samples. The likelihood is a `Composition` with a row for each of them.
"""

from dataclasses import replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.data.base import Cells, Conditional, DataSet, Prediction, View
from jaxassess.model.data.compositions import Composition, Pooling
from jaxassess.model.data.sampled import Reading, Sampled, met_in
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static

Mask = Float[Array, "year stratum bin"]


@pytree
class Folding:
    """Males too small to sex join the females; then each sparse tail joins the bin inside it."""

    unsexed: Mask  # 1 at the females' bins that take males
    below: Mask
    first: Mask
    above: Mask
    last: Mask

    def apply(self, fish: Float[Array, "year column"]) -> Float[Array, "year column"]:
        """NumPy stays NumPy."""
        fish, strata = fish.reshape(self.first.shape), np.arange(self.first.shape[1])
        from_males = np.minimum(strata + 1, strata[-1])
        moved = self.unsexed * fish[:, from_males]
        fish = fish + moved - moved[:, strata - 1] * (strata > 0)[:, None]
        tails = ((self.below, self.first), (self.above, self.last))
        fish = fish + sum(to * (tail * fish).sum(axis=2, keepdims=True) for tail, to in tails)
        return fish.reshape(len(fish), -1)


def with_constant(shares: Any, mask: Any, add: Any) -> Any:
    """[sample, bin] `shares` that add to 1, with `add` in every bin, and still adding to 1."""
    return mask * (shares + add) / (1 + add * mask.sum(axis=1, keepdims=True))


@pytree
class Binned(Sampled):
    is_composition: ClassVar[bool] = True
    yearly_fields: ClassVar[tuple[str, ...]] = (
        *DataSet.yearly_fields,
        *("sample_size", "constant", "folding", "pooling"),
    )

    likelihood: Composition  # with no rows
    reading: Reading
    ranges: Float[Array, "range length"] | None  # for ages at length
    sample_size: Float[Array, "year sample"]
    constant: Float[Array, "year sample"]
    folding: Folding | None
    pooling: Pooling | None  # [year, column]
    add: Array | None
    width: int = static()  # of a sample

    @property
    def takes_francis_weight(self) -> bool:
        return self.likelihood.takes_francis_weight

    def labels(self, first_age: int) -> dict[str, np.ndarray]:
        samples = np.arange(self.mask.shape[1]) // self.width
        return super().labels(first_age) | ({"sample": samples} if samples[-1] else {})

    def in_years(self, rows: Array) -> Self:
        return replace(super().in_years(rows), reading=self.reading.in_years(rows))

    def _by_sample(self, values: Any) -> Any:
        return values.reshape(*values.shape[:-2], -1, self.width)

    def _by_year(self, values: Any) -> Any:
        return values.reshape(*values.shape[:-2], *self.mask.shape)

    @property
    def _samples(self) -> Composition:
        return replace(
            self.likelihood,
            observed=self._by_sample(self.observed),
            mask=self._by_sample(self.mask),
            weight=self.weight,
            sample_size=self.sample_size.reshape(-1, 1),
            constant=self.constant.ravel(),
            pooling=jax.tree.map(self._by_sample, self.pooling),
        )

    def _of_samples(self, prediction: Prediction) -> Prediction:
        return prediction._replace(centre=self._by_sample(prediction.centre))

    def _padded(self, values: Array) -> Float[Array, "sample bin"]:
        """Shares, with the constant."""
        mask = self._by_sample(self.mask)
        values = jnp.where(mask > 0, self._by_sample(values), 0.0)
        shares = values / (values.sum(axis=1, keepdims=True) + TINY)
        return shares if self.add is None else with_constant(shares, mask, self.add)

    def _unpadded(self, shares: Float[Array, "sample bin"]) -> Float[Array, "sample bin"]:
        if self.add is None:
            return shares
        mask = self._by_sample(self.mask)
        plain = mask * (shares * (1 + self.add * mask.sum(axis=1, keepdims=True)) - self.add)
        return plain * (plain > 1e-15)

    def _fish(self, view: View) -> Float[Array, "year column"]:
        met, sexes = met_in(view), self.reading.sexes.shape[1]
        if self.ranges is not None:
            return self.reading.apply(met.ages_at_length(self.part, sexes, self.ranges))
        sampled = met.lengths if self.kind == "lengths" else met.ages
        return self.reading.apply(sampled(self.part, sexes))

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        fish = self._fish(view)
        fish = fish if self.folding is None else self.folding.apply(fish)
        fish = self._by_sample(fish) if self.add is None else self._padded(fish + TINY)
        found = self._samples.predict(View(fish, fish), scalars, deviations)
        return found._replace(centre=self._by_year(found.centre))

    def pointwise(self, prediction: Prediction) -> Array:
        each = self._samples.pointwise(self._of_samples(prediction))
        return each.reshape(len(self.mask), -1).sum(axis=1, keepdims=True)

    def negative_log_likelihood(self, prediction: Prediction) -> Array:
        return self._samples.negative_log_likelihood(self._of_samples(prediction))

    def check(self, prediction: Prediction) -> None:
        self._samples.check(self._of_samples(prediction))

    def expected(self, prediction: Prediction) -> Array:
        return self._by_year(self._unpadded(self._samples.expected(self._of_samples(prediction))))

    def draw(self, prediction: Prediction, key: Array) -> Array:
        """Real fish have no constant added to them."""
        own = self._of_samples(prediction)
        if self.add is not None:
            own = own._replace(centre=self._unpadded(own.centre) + TINY)
        return self._by_year(self._samples.draw(own, key))

    def values(self) -> Array:
        return self._by_year(self._unpadded(self._samples.values()))

    def with_values(self, values: Array) -> Self:
        observed = self._samples.with_values(self._padded(values)).observed
        return replace(self, observed=self._by_year(observed))

    def distance(self, prediction: Prediction, values: Array) -> Array:
        return self._samples.distance(self._of_samples(prediction), self._padded(values))

    def cells(self, prediction: Prediction, random: np.random.Generator | None) -> Cells:
        samples = self._samples
        found = samples.cells(self._of_samples(prediction), random)
        return Cells(*(self._by_year(np.broadcast_to(each, samples.mask.shape)) for each in found))

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        per_log, pull = self._samples.sensitivity(
            self._of_samples(prediction), self._by_sample(slope)
        )
        if self.add is not None:  # more fish do not make more of the constant
            plain, slope = self._by_sample(self.values()), self._by_sample(slope)
            scale = 1 + self.add * self._samples.bins
            per_log = plain * (slope - (slope * plain).sum(axis=-1, keepdims=True)) / scale
        return self._by_year(per_log), self._by_year(pull)

    def conditional(self, prediction: Prediction) -> Conditional | None:
        return self._samples.conditional(self._of_samples(prediction))

    def with_conditional_of(self, prediction: Prediction, source: Prediction) -> Prediction:
        return self.likelihood.with_conditional_of(prediction, source)

    def reported(self, scalars: Scalars, prediction: Prediction) -> dict[str, Array]:
        return self.likelihood.reported(scalars, prediction)
