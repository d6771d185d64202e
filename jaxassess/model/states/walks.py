"""A fleet's log F as a chain, with a state for each group of ages."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.parameters import by_age
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.states.chains import ByYear, Chain, Law
from jaxassess.model.states.settings import NEAR_ONE
from jaxassess.model.time.parameter import Deviation
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import pytree, static

USUAL_F = 0.2


class AgeGroups(NamedTuple):
    """Which ages share an F."""

    of_age: tuple[int | None, ...]  # None for an age that is not fished
    mean_ages: tuple[bool, ...]  # those whose mean F is the fleet's F

    @property
    def first_ages(self) -> list[int]:
        """The position of each group's first age."""
        return [self.of_age.index(group) for group in range(len(set(self.of_age) - {None}))]

    def f_at_age(self, log_f: Float[Array, "year group"]) -> Float[Array, "year age"]:
        f, none = jnp.exp(log_f), jnp.zeros(len(log_f))
        return jnp.stack([none if at is None else f[:, at] for at in self.of_age], axis=1)

    def level(self, f_at_age: Float[Array, "*year age"]) -> Float[Array, "*year"]:
        return jnp.sum(f_at_age * np.array(self.mean_ages), axis=-1) / sum(self.mean_ages)

    def selectivity(self, f_at_age: Float[Array, "*year age"]) -> Float[Array, "*year age"]:
        return f_at_age / self.level(f_at_age)[..., None]


@pytree
class WalkingSelectivity(Deviation):
    """What the groups' differences in F do to a selectivity of [year, sex, age]."""

    groups: AgeGroups = static()
    reference: Names | None = static()  # the held scalars that stand in where there are no states

    def applied(self, value: Array, scalars: Scalars, deviations: Deviations) -> Array:
        if self.name in deviations:
            return value * self.groups.selectivity(deviations[self.name])[..., None, :]
        if self.reference is None:
            return value * np.array([group is not None for group in self.groups.of_age])
        return value * by_age.values(scalars, self.reference, 0.0)


@pytree
class Walk(Chain):
    """It gives F by year and age, before any selectivity of the fleet's own."""

    groups: AgeGroups = static()

    def deviations(self, scalars: Scalars, states: ByYear) -> ByYear:
        return self.groups.f_at_age(states)

    def step(self, scalars: Scalars) -> tuple[Array, Array, Array]:
        """What a year keeps of the last, what it adds, and the covariance of its noise."""
        raise NotImplementedError

    def law(self, scalars: Scalars, years: int) -> Law:
        keep, shift, covariance = self.step(scalars)
        later = jnp.asarray(np.arange(years)[:, None] > 0, float)
        return Law(keep[None], shift[None], triangular.whitening(covariance)[None], later)


@pytree
class RandomWalk(Walk):
    sd: Names = static()  # by group
    correlation: str | None = static()
    structure: Literal["ar1", "equal"] = static()

    def step(self, scalars: Scalars) -> tuple[Array, Array, Array]:
        sd, unit = by_age.values(scalars, self.sd), jnp.eye(len(self.sd))
        if self.correlation is None:
            return unit, jnp.zeros(1), sd**2 * unit
        between = scalars[self.correlation]
        if self.structure == "ar1":
            between = by_age.stepwise_correlation(jnp.full(len(sd) - 1, between))
        else:  # no matrix has equal correlations below this, though a draw may
            between = jnp.maximum(between, -NEAR_ONE / max(len(sd) - 1, 1))
        return unit, jnp.zeros(1), sd[:, None] * jnp.where(unit > 0, 1.0, between) * sd


@pytree
class Separable(Walk):
    """The groups' mean log F is AR(1), and so is each one's distance from it but the last's.

    This is the F of Aanes's XSAM (2016). Each tuple has those distances, and then the mean.
    """

    sd: Names = static()
    persistence: Names = static()
    drift: Names = static()

    def step(self, scalars: Scalars) -> tuple[Array, Array, Array]:
        count = len(self.sd)
        apart = np.vstack([np.eye(count)[:-1] - 1 / count, np.full(count, 1 / count)])
        together = np.linalg.inv(apart)
        sd, kept, drift = (
            by_age.values(scalars, names) for names in (self.sd, self.persistence, self.drift)
        )
        return (together * kept) @ apart, jnp.dot(together, drift), (together * sd**2) @ together.T

    def law(self, scalars: Scalars, years: int) -> Law:
        """The first year's mean and distances are flat."""
        return super().law(scalars, years)._replace(log_volume=np.log(len(self.sd)))


@pytree
class YearlyF(Walk):
    """Each year's F has only its catch to go by. After the data it stays as it was."""

    sd: Float[Array, " year"]
    repeats: Float[Array, " year"]

    def step(self, scalars: Scalars) -> tuple[Array, Array, Array]:
        return jnp.eye(1), jnp.zeros(1), jnp.zeros((1, 1))

    def law(self, scalars: Scalars, years: int) -> Law:
        shift, counts = (1 - self.repeats[:, None]) * np.log(USUAL_F), jnp.ones((years, 1))
        return Law(self.repeats[:, None, None], shift, 1 / self.sd[:, None, None], counts)
