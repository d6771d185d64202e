"""What a state-space model has by year: log numbers at age, then each fleet's log F by group."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.parameters import by_age
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.time.process import Scalars
from jaxassess.population.pytree import pytree, static

BLOCK = "states"  # their name in the parameter vector


@pytree
class Walk:
    """A fleet's log F: a random walk for each group of ages."""

    key: str = static()  # "fleets.NAME"
    group_of_age: tuple[int | None, ...] = static()  # None for an age that it does not fish
    mean_ages: tuple[bool, ...] = static()  # those whose mean F is the fleet's F
    sd: Names = static()  # by group
    correlation: str | None = static()
    structure: Literal["ar1", "equal"] = static()

    @property
    def name(self) -> str:
        """The name of its F by year and age, among the deviations."""
        return f"{self.key}.f_at_age"

    @property
    def first_ages(self) -> list[int]:
        """The position of each group's first age."""
        return [self.group_of_age.index(group) for group in range(len(self.sd))]

    def f_at_age(self, log_f: Float[Array, "year group"]) -> Float[Array, "year age"]:
        f, none = jnp.exp(log_f), jnp.zeros(len(log_f))
        return jnp.stack([none if at is None else f[:, at] for at in self.group_of_age], axis=1)

    def level(self, f_at_age: Float[Array, "*year age"]) -> Float[Array, "*year"]:
        return jnp.sum(f_at_age * np.array(self.mean_ages), axis=-1) / sum(self.mean_ages)

    def selectivity(self, f_at_age: Float[Array, "*year age"]) -> Float[Array, "*year age"]:
        return f_at_age / self.level(f_at_age)[..., None]

    def covariance(self, scalars: Scalars) -> Float[Array, "group group"]:
        """The covariance of one year's step."""
        sd, unit = by_age.values(scalars, self.sd), np.eye(len(self.sd))
        if self.correlation is None:
            return sd**2 * unit
        between = scalars[self.correlation]
        if self.structure == "ar1":
            between = by_age.stepwise_correlation(jnp.full(len(sd) - 1, between))
        return sd[:, None] * jnp.where(unit > 0, 1.0, between) * sd


class Noise(NamedTuple):
    """How far each year's states stray from what the years before lead one to expect."""

    sd: Float[Array, " age"]  # of log numbers; the first is that of recruitment
    shift: Float[Array, "year age"]  # of their mean
    walk_whitening: Float[Array, "group group"]  # over the groups of all fleets


@pytree
class States:
    recent: Float[Array, " year"]  # weights of the years whose recruits stand for the future
    walks: tuple[Walk, ...]
    numbers_sd: Names = static()  # by age
    corrected: tuple[bool, ...] = static()  # by age: whether noise leaves the mean as it is
    recruits_walk: bool = static()

    @property
    def ages(self) -> int:
        return len(self.numbers_sd)

    @property
    def width(self) -> int:
        """How many states a year has."""
        return self.ages + sum(len(walk.sd) for walk in self.walks)

    def columns(self, walk: Walk) -> slice:
        before = self.walks[: [each.key for each in self.walks].index(walk.key)]
        start = self.ages + sum(len(each.sd) for each in before)
        return slice(start, start + len(walk.sd))

    def noise(self, scalars: Scalars, recruitment_effect: Float[Array, "year 1"]) -> Noise:
        sd = by_age.values(scalars, self.numbers_sd)
        shift = (np.arange(self.ages) == 0) * recruitment_effect
        return Noise(
            sd=sd,
            shift=shift - np.array(self.corrected) * sd**2 / 2,
            walk_whitening=block_diag(
                *(triangular.whitening(walk.covariance(scalars)) for walk in self.walks)
            ),
        )
