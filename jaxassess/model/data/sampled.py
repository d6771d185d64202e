"""What all samples share: a row for each one that was taken, and a table that they came from."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.data.base import DataSet, Prediction
from jaxassess.model.data.rows import Rows
from jaxassess.population.pytree import pytree, static


@pytree
class Sampled(DataSet):
    """Its table's columns are each sex, within that each length, and within that each age."""

    rows: Rows
    part: str = static(default="all")  # of the catch, as for `Gear`
    kind: str = static(default="ages")  # as in `settings.KINDS`
    sexes: tuple[str, ...] | None = static(default=None)
    lengths: tuple[float, ...] | None = static(default=None)
    ages: tuple[int, ...] | None = static(default=None)

    def labels(self, first_age: int) -> dict[str, np.ndarray]:
        axes = {"sex": self.sexes, "length": self.lengths, "age": self.ages or (np.nan,)}
        given = {name: np.array(axis) for name, axis in axes.items() if axis is not None}
        grids = np.meshgrid(*given.values(), indexing="ij")
        found = {name: grid.ravel() for name, grid in zip(given, grids, strict=True)}
        if self.rows.samples > 1:
            found["sample"] = np.repeat(np.arange(self.rows.samples), self.mask.shape[1])
        return found

    def to_table(self, by_row: Any) -> Any:
        return self.rows.spread_out(by_row).reshape(-1, self.rows.samples * by_row.shape[1])

    def from_table(self, by_year: Any) -> Any:
        return self.rows.picked(by_year.reshape(len(by_year) * self.rows.samples, -1))

    def emptied(self, is_held: Array) -> Self:
        """The same, with no sample in the rows that are not held."""
        return replace(self, mask=self.mask * is_held)

    def in_years(self, years: Array) -> Self:
        samples, row_at = self.rows.samples, self.rows.row_at
        places = (years[:, None] * samples + np.arange(samples)).ravel()
        if row_at is None:
            return self.taken(places)
        found = self.taken(row_at[places]).emptied(row_at[places][:, None] >= 0)
        return replace(found, rows=Rows(samples=samples))

    def terms(self, prediction: Prediction) -> Float[Array, "#row #column"]:
        """The negative log-likelihood of each row or cell, with the weight."""
        raise NotImplementedError

    def negative_log_likelihood(self, prediction: Prediction) -> Array:
        return self.terms(prediction).sum()

    def pointwise(self, prediction: Prediction) -> Array:
        by_year = self.to_table(self.terms(prediction))
        return by_year.sum(axis=1, keepdims=True) if self.ages_go_together else by_year

    def draw_rows(self, prediction: Prediction, key: Array) -> Float[Array, "row column"]:
        raise NotImplementedError

    def draw(self, prediction: Prediction, key: Array) -> Array:
        """A sample's random numbers depend on its place, and not on which others were taken."""
        if (row_at := self.rows.row_at) is None:
            return self.draw_rows(prediction, key)
        whole = self.in_years(np.arange(len(row_at) // self.rows.samples))  # type: ignore[arg-type]
        return self.rows.picked(whole.draw_rows(prediction.by_row(lambda each: each[row_at]), key))
