"""The schedules that users hold. They are by age alone, where the model's have more axes."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.population.life import ByCell, Harvest, Landings, Life
from jaxassess.population.pytree import pytree, static


@pytree
class LifeHistory:
    """Schedules at age, from `life_history`. Each may also have a leading axis of years.

    With two sexes, the axis of ages holds the females' and then the males'.
    """

    natural_mortality: Float[Array, "*year age"]
    weight: Float[Array, "*year age"]
    fecundity: Float[Array, "*year age"]
    selectivity: Float[Array, "*year fleet age"]
    catch_weight: Float[Array, "*year fleet age"]
    shares: Float[Array, "*year fleet"]
    # Fractions of the year's natural and fishing mortality that come before spawning.
    before_spawning: tuple[Array, Array] | None = None
    landings: Landings | None = None  # None if the catch is not split
    sex_shares: Float[Array, "*year sex"] | None = None  # of recruits; None for one sex
    harvest: Harvest = static(default="continuous")
    plus_group: bool = static(default=True)

    @property
    def sexes(self) -> int:
        return 1 if self.sex_shares is None else self.sex_shares.shape[-1]

    @property
    def age_rank(self) -> np.ndarray:
        """[age]: 0 for the youngest of each sex, and so on up."""
        return np.tile(np.arange(self.weight.shape[-1] // self.sexes), self.sexes)


def in_cells(given: LifeHistory, by_age: Array) -> ByCell:
    values = jnp.asarray(by_age, float) * np.ones(given.weight.shape[-1])
    return values.reshape(*values.shape[:-1], 1, given.sexes, -1)


def life_of(given: LifeHistory) -> Life:
    names = ("natural_mortality", "weight", "fecundity", "selectivity", "catch_weight")
    schedules = {name: getattr(given, name) for name in (*names, "before_spawning", "landings")}
    return Life(
        **jax.tree.map(lambda each: in_cells(given, each), schedules),
        shares=given.shares,
        recruit_shares=None if given.sex_shares is None else given.sex_shares[..., None, :],
        harvest=given.harvest,
        plus_group=given.plus_group,
    )
