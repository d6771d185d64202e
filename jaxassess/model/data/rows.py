"""Which of a table's samples are held, so that no work is done on empty ones.

A table has the same places in every year: one, or one for each sex and range of lengths. Place
number `year * samples + sample` is that sample of that year.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxassess.population.pytree import leaf, pytree, static

_NEARLY_FULL = 0.6  # past this share of places, picking rows costs more than it saves


@pytree
class Rows:
    """With no `places`, every place has a row, in order."""

    samples: int = static(default=1)  # in a year
    places: Int[Array, " row"] | None = None
    row_at: Int[Array, " place"] | None = None  # -1 where there is none

    def for_each(self, by_year: Array) -> Array:
        """[row, ...], from values by year. Those that never change keep their one row."""
        if len(by_year) == 1 or (self.places is None and self.samples == 1):
            return by_year
        if self.places is None:
            return by_year.repeat(self.samples, axis=0)
        return by_year[self.places // self.samples]

    def picked(self, by_place: Any) -> Any:
        """[row, ...], from values for every place."""
        return by_place if self.places is None else by_place[self.places]

    def spread_out(self, by_row: Any) -> Any:
        """[place, column], with zeros where there is no row. NumPy stays NumPy."""
        if self.row_at is None:
            return by_row
        on_host = isinstance(by_row, np.ndarray) and isinstance(self.row_at, np.ndarray)
        where = np.where if on_host else jnp.where
        return where(self.row_at[:, None] >= 0, by_row[self.row_at], 0.0)


def rows_for(is_held: np.ndarray) -> Rows:
    """`is_held` is [year, sample]."""
    if is_held.mean() > _NEARLY_FULL:
        return Rows(samples=is_held.shape[1])
    held = is_held.ravel()
    row_at = np.where(held, np.cumsum(held) - 1, -1)
    return Rows(
        samples=is_held.shape[1], places=leaf(np.flatnonzero(held), int), row_at=leaf(row_at, int)
    )
