"""The one way for a number to change with time: a base value, and changes that act on it in turn.

A curve's parameter, a whole schedule, a catchability and recruitment all take the same changes.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import pytree, row_of, static

_EDGE = 1e-7  # keeps a logit finite at a bound


class Change:
    """Something that moves a value. A value is a number, or has a first axis of years."""

    def applied(self, value: Array, scalars: Scalars, deviations: Deviations) -> Array:
        raise NotImplementedError


@pytree
class Step(Change):
    """A scalar that replaces the value, adds to it or multiplies it: in a block, or for males."""

    years: Float[Array, "year 1"] | None = None  # 1 where it acts; None for always
    scalar: str = static()
    how: Literal["value", "plus", "times"] = static()

    def applied(self, value: Array, scalars: Scalars, deviations: Deviations) -> Array:
        own = scalars[self.scalar]
        changed = {"value": own, "plus": value + own, "times": value * own}[self.how]
        return changed if self.years is None else jnp.where(self.years > 0, changed, value)


@pytree
class Trend(Change):
    """From the value to `end`, in the shape of a normal distribution function."""

    years: Float[Array, "year 1"]  # held within the span
    span: Float[Array, " 2"]
    end: str = static()
    middle: str = static()
    width: str = static()

    def applied(self, value: Array, scalars: Scalars, deviations: Deviations) -> Array:
        def passed(years: Array) -> Array:
            return ndtr((years - scalars[self.middle]) / scalars[self.width])

        start, finish = passed(self.span)
        share = (passed(self.years) - start) / (finish - start + 1e-300)
        return value + (scalars[self.end] - value) * share


@pytree
class Offsets(Change):
    """Known amounts that are added."""

    by_year: Float[Array, "#year 1"]
    later: Float[Array, "later 1"] | None = None  # its rows past the year after the data

    def applied(self, value: Array, scalars: Scalars, deviations: Deviations) -> Array:
        return value + self.by_year


@pytree
class Deviation(Change):
    """A process, or the effect of covariates. It does nothing if it is not among the deviations."""

    name: str = static()
    multiplies: bool = static()  # by its exponential; or else it adds
    spread: Float[Array, "column age"] | None = None  # which ages each of its columns moves
    between: Float[Array, " 2"] | None = None  # it then adds to the logit between these

    def applied(self, value: Array, scalars: Scalars, deviations: Deviations) -> Array:
        if (own := deviations.get(self.name)) is None:
            return value
        own = own if self.spread is None else own @ self.spread
        if self.between is not None:
            low, high = self.between
            odds = (value - low + _EDGE) / (high - value + _EDGE)
            return low + (high - low) * jax.nn.sigmoid(jnp.log(odds) + own)
        return value * jnp.exp(own) if self.multiplies else value + own


@pytree
class Exponential(Change):
    """For a value that was stated, and changed so far, as its logarithm."""

    def applied(self, value: Array, scalars: Scalars, deviations: Deviations) -> Array:
        return jnp.exp(value)


@pytree
class Combined(Change):
    """Another parameter, which may itself change, that is added or multiplies."""

    other: "Parameter"
    multiplies: bool = static()

    def applied(self, value: Array, scalars: Scalars, deviations: Deviations) -> Array:
        own = self.other.at(scalars, deviations)
        return value * own if self.multiplies else value + own


def changed(
    value: Array, changes: Iterable[Change], scalars: Scalars, deviations: Deviations
) -> Array:
    for change in changes:
        value = change.applied(value, scalars, deviations)
    return value


@pytree
class Parameter:
    scalar: str = static()  # its base value
    changes: tuple[Change, ...] = ()

    def at(self, scalars: Scalars, deviations: Deviations) -> Array:
        """A number, or [year, 1]."""
        return changed(scalars[self.scalar], self.changes, scalars, deviations)

    def in_years(self, rows: Array) -> "Parameter":
        def cut(change: Change) -> Change:
            name = "by_year" if isinstance(change, Offsets) else "years"
            own = getattr(change, name, None)
            if own is None or len(own) == 1:
                return change
            return replace(change, **{name: row_of(own, rows)})  # type: ignore[type-var]

        return replace(self, changes=tuple(map(cut, self.changes)))

    def then(self, *changes: Change) -> "Parameter":
        return Parameter(scalar=self.scalar, changes=(*self.changes, *changes))
