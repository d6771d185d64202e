"""The stock before the first year of data."""

from typing import Literal

from jaxtyping import Array, Float

from jaxassess.population.pytree import pytree, static


@pytree
class Initial:
    catch: Float[Array, " fleet"]  # the initial F is split in proportion to its weight
    counted: Float[Array, " fleet"] | None  # 1 where that catch is in numbers
    fished: Float[Array, " fleet"]  # 1 where the first year has a log F
    given: Float[Array, " age"] | None  # known log deviations of its year classes
    regime: str | None = static(default=None)  # a scalar: the log of a factor on its recruits
    f: Literal["none", "scalar", "first-year", "by-fleet"] = static()
    is_sustained: bool = static()  # whether its recruits are those of its F, or else R0
