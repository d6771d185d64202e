"""What the data sets share that are by sex, by length or of a part of the catch."""

import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.data.base import DataSet, View
from jaxassess.model.fleets.gear import Encounter
from jaxassess.population.pytree import pytree, static


def met_in(view: View) -> Encounter:
    assert view.met is not None
    return view.met


@pytree
class Sampled(DataSet):
    """Its columns are those of its table: each sex, within that each length, then each age."""

    part: str = static()  # of the catch, as for `Gear`
    kind: str = static()  # as in `settings.samples.KINDS`
    sexes: tuple[str, ...] | None = static(default=None)
    lengths: tuple[float, ...] | None = static(default=None)
    ages: tuple[int, ...] | None = static(default=None)

    def labels(self, first_age: int) -> dict[str, np.ndarray]:
        axes = {"sex": self.sexes, "length": self.lengths, "age": self.ages or (np.nan,)}
        given = {name: np.array(axis) for name, axis in axes.items() if axis is not None}
        grids = np.meshgrid(*given.values(), indexing="ij")
        return {name: grid.ravel() for name, grid in zip(given, grids, strict=True)}


@pytree
class Reading:
    """From the stock's sexes, and its ages or lengths, to those of a table."""

    sexes: Float[Array, "listed sex"]
    bins: Float[Array, "#year true read"]  # with any error in reading ages

    def apply(self, fish: Float[Array, "year sex *range true"]) -> Float[Array, "year column"]:
        years, sexes, true = len(fish), self.sexes.shape[1], fish.shape[-1]
        listed = (self.sexes @ fish.reshape(years, sexes, -1)).reshape(years, -1, true)
        read = listed @ self.bins
        return read.reshape(len(read), -1)

    def in_years(self, rows: Array) -> "Reading":
        return self if len(self.bins) == 1 else Reading(sexes=self.sexes, bins=self.bins[rows])
