"""What a state-space model has by year: its log numbers, and then the states of each chain.

The numbers are the recruits, and then each sex's older ages.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.parameters import by_age
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.states.chains import Chain, Law, ProcessChain
from jaxassess.model.states.fields import Field
from jaxassess.model.states.walks import Walk
from jaxassess.model.time.process import Process, Scalars
from jaxassess.population.life import ByCell
from jaxassess.population.pytree import pytree, static

BLOCK = "states"  # their name in the parameter vector


class Noise(NamedTuple):
    """How far each year's states stray from what the years before lead one to expect."""

    sd: Float[Array, " number"]  # of log numbers, given the year before
    shift: Float[Array, "year number"]  # of their mean
    memory: Array | None  # the share of a recruitment deviation that the next one keeps
    laws: tuple[Law, ...]  # of the chains


class FirstYear(NamedTuple):
    """Its numbers stray from an equilibrium by what each year class has been through."""

    sd: str | None  # of the older year classes as recruits; None for that of recruitment
    varying_ages: int  # how many ages have that, from the youngest


@pytree
class States:
    recent: Float[Array, " year"]  # weights of the years whose recruits stand for the future
    chains: tuple[Chain, ...]  # each fleet's F comes first
    sexes: int = static()
    numbers_sd: Names = static()  # by age
    corrected: tuple[bool, ...] = static()  # by age: whether noise leaves the mean as it is
    recruits_walk: bool = static()
    recruitment_correlation: str | None = static()
    first_year: FirstYear | None = static()  # None if its numbers are free

    @property
    def age_of_number(self) -> np.ndarray:
        """As a position among the ages."""
        return np.append(0, np.tile(np.arange(1, len(self.numbers_sd)), self.sexes))

    @property
    def numbers(self) -> int:
        """How many of a year's states are log numbers."""
        return len(self.age_of_number)

    @property
    def width(self) -> int:
        """How many states a year has."""
        return self.numbers + sum(len(chain.ages) for chain in self.chains)

    @property
    def walks(self) -> tuple[Walk, ...]:
        """One for each fleet."""
        return tuple(chain for chain in self.chains if isinstance(chain, Walk))

    @property
    def fields(self) -> tuple[Field, ...]:
        return tuple(chain for chain in self.chains if isinstance(chain, Field))

    @property
    def processes(self) -> tuple[Process, ...]:
        return tuple(chain.process for chain in self.chains if isinstance(chain, ProcessChain))

    def columns(self) -> Iterator[tuple[Chain, slice]]:
        """Each chain, and where its states are."""
        start = self.numbers
        for chain in self.chains:
            yield chain, slice(start, start := start + len(chain.ages))

    def older_cells(self, by_number: Float[Array, "*year number"]) -> ByCell:
        """With zero for the first age."""
        older = by_number[..., 1:].reshape(*by_number.shape[:-1], 1, self.sexes, -1)
        return jnp.pad(older, [(0, 0)] * (older.ndim - 1) + [(1, 0)])

    def by_number(self, recruits: Array, cells: ByCell) -> Float[Array, "*year number"]:
        older = cells[..., 1:].reshape(*cells.shape[:-3], -1)
        return jnp.concatenate([recruits[..., None], older], axis=-1)

    def sd_by_age(self, scalars: Scalars) -> Float[Array, " age"]:
        return by_age.values(scalars, self.numbers_sd)

    def noise(self, scalars: Scalars, recruitment_effect: Float[Array, "year 1"]) -> Noise:
        ages, memory = self.age_of_number, None
        sd = by_age.values(scalars, [self.numbers_sd[age] for age in ages])
        shift = (ages == 0) * recruitment_effect - np.array(self.corrected)[ages] * sd**2 / 2
        if self.recruitment_correlation is not None:
            memory = scalars[self.recruitment_correlation]
            sd = sd * jnp.where(ages == 0, jnp.sqrt(1 - memory**2), 1.0)
        laws = tuple(chain.law(scalars, len(self.recent)) for chain in self.chains)
        return Noise(sd, shift, memory, laws)
