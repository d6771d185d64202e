"""The value of a curve's parameter, which may change with time or follow another."""

from typing import Literal

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import pytree, static


@pytree
class Change:
    """A scalar that replaces a value, adds to it or multiplies it."""

    years: Float[Array, "year 1"] | None = None  # 1 where it does; None for always
    scalar: str = static()
    how: Literal["value", "plus", "times"] = static()

    def applied(self, scalars: Scalars, value: Array) -> Array:
        own = scalars[self.scalar]
        changed = {"value": own, "plus": value + own, "times": value * own}[self.how]
        return changed if self.years is None else jnp.where(self.years > 0, changed, value)


@pytree
class Trend:
    years: Float[Array, "year 1"]  # held within the span
    span: Float[Array, " 2"]
    end: str = static()
    middle: str = static()
    width: str = static()

    def applied(self, scalars: Scalars, first: Array) -> Array:
        def passed(years: Array) -> Array:
            return ndtr((years - scalars[self.middle]) / scalars[self.width])

        start, finish = passed(self.span)
        share = (passed(self.years) - start) / (finish - start + 1e-300)
        return first + (scalars[self.end] - first) * share


@pytree
class Parameter:
    """The parts act in the order of these fields."""

    scalar: str = static()
    trend: Trend | None = None
    blocks: tuple[Change, ...] = ()
    offsets: Float[Array, "#year 1"] | None = None
    process: str | None = static(default=None)
    process_multiplies: bool = static(default=False)
    for_males: Change | None = None

    def at(self, scalars: Scalars, deviations: Deviations) -> Array:
        """A number, or [year, 1]."""
        value = scalars[self.scalar]
        if self.trend is not None:
            value = self.trend.applied(scalars, value)
        for block in self.blocks:
            value = block.applied(scalars, value)
        if self.offsets is not None:
            value = value + self.offsets
        if self.process is not None and (own := deviations.get(self.process)) is not None:
            value = value * jnp.exp(own) if self.process_multiplies else value + own
        return value if self.for_males is None else self.for_males.applied(scalars, value)
