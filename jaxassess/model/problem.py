"""An assessment as one pytree. Structure is static; data, masks and priors are traced.

A peel, a simulated data set or another prior is then the same compiled program with other
numbers. The year axis holds the years of the data and the one after. Scalars are referred to by
name.
"""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.model.biology.biology import Biology
from jaxassess.model.data.base import DataSet
from jaxassess.model.fleets.observers import Catches, Fleet, Survey
from jaxassess.model.parameters.layout import Layout
from jaxassess.model.parameters.priors import Priors
from jaxassess.model.recruitment.initial import Initial
from jaxassess.model.recruitment.leading import Leading
from jaxassess.model.states.fields import Field
from jaxassess.model.states.layout import States
from jaxassess.model.states.walks import Walk
from jaxassess.model.structure.space import Space
from jaxassess.model.time.covariates import Covariate
from jaxassess.model.time.parameter import Change, Parameter
from jaxassess.model.time.process import Process
from jaxassess.population.life import Harvest
from jaxassess.population.pytree import pytree, static
from jaxassess.population.structure import Structure


@pytree
class Pin:
    """Holds one quantity at a value, for profiles. With no stiffness it does nothing."""

    choice: Array  # one-hot over the estimated scalars, then `derived`
    target: Array
    stiffness: Array
    derived: tuple[str, ...] = static()


@pytree
class Problem:
    ages: Float[Array, " age"]
    first_year: Array
    last_year: Float[Array, " year"]  # one-hot
    layout: Layout
    biology: Biology
    leading: Leading
    initial: Initial
    catches: Catches
    fleets: tuple[Fleet, ...]
    surveys: tuple[Survey, ...]
    data: tuple[DataSet, ...]  # everything that has a likelihood
    processes: tuple[Process, ...]
    states: States | None
    covariates: tuple[Covariate, ...]
    recruitment_changes: tuple[Change, ...]  # of its logarithm, beside its own process
    regime: Parameter | None  # a shift in that, which lasts
    space: Space | None  # None for one season, one area and one settlement
    fbar: Float[Array, "1 sex age"] | None  # the weights of the cells in mean F
    derived_priors: Priors
    pin: Pin | None
    derived_prior_names: tuple[str, ...] = static()
    bias_correction: bool = static()
    harvest: Harvest = static()
    plus_group: bool = static()
    sexes: int = static()
    lag: int = static()
    baranov_steps: int = static()
    marginal: bool = static()  # whether `fit` integrates random effects out

    @property
    def data_sets(self) -> dict[str, DataSet]:
        return {data.name: data for data in self.data}

    @property
    def observers(self) -> tuple[Fleet | Survey, ...]:
        return (*self.fleets, *self.surveys)

    @property
    def size(self) -> int:
        """A count of cells, which a gradient's cost is roughly in proportion to."""
        cells = len(self.last_year) * self.sexes * len(self.ages) * len(self.observers)
        return cells + sum(map(np.size, jax.tree.leaves(self.data)))

    @property
    def structure(self) -> Structure | None:
        return None if self.space is None else self.space.structure

    @property
    def area_series(self) -> tuple[str, ...]:
        """What results call the SSB of each area, if there are several."""
        names = () if self.space is None else self.space.area_names
        return tuple(f"ssb_in_{name}" for name in names) if len(names) > 1 else ()

    def by_sex(self, values: Array, mean: bool = False) -> Array:
        """The sum or the mean over the settlements of each sex, which is the last axis but one."""
        if values.shape[-2] == self.sexes:
            return values
        apart = values.reshape(*values.shape[:-2], self.sexes, -1, values.shape[-1])
        return apart.mean(axis=-2) if mean else apart.sum(axis=-2)

    @property
    def has_curve(self) -> bool:
        return self.states is None or not self.states.recruits_walk

    @property
    def walks(self) -> tuple[Walk, ...]:
        return () if self.states is None else self.states.walks

    @property
    def fields(self) -> tuple[Field, ...]:
        return () if self.states is None else self.states.fields

    @property
    def all_processes(self) -> tuple[Process, ...]:
        """With those whose deviations are states, and so have no innovations in the vector."""
        return self.processes if self.states is None else self.states.processes

    @property
    def is_in_the_data(self) -> Bool[Array, " year"]:
        return jnp.cumsum(self.last_year[::-1])[::-1] > 0

    def as_the_last_year_after(self, by_year: Float[Array, "year fleet"]) -> Array:
        return jnp.where(self.is_in_the_data[:, None], by_year, self.last_year @ by_year)

    @property
    def open_fleets(self) -> Float[Array, "#year fleet"]:
        """In a state-space model, 0 where a fleet does not fish, whatever its state."""
        if (estimated := self.catches.estimated) is None:
            return jnp.ones((1, len(self.fleets)))
        return self.as_the_last_year_after(estimated)

    def process(self, name: str) -> Process | None:
        return next((process for process in self.processes if process.name == name), None)

    def is_estimated(self, scalar: str) -> bool:
        """Whether it is a parameter, or follows from one."""
        for link in (link for link in self.layout.links if link.name == scalar):
            return self.is_estimated(link.source) or f"{scalar}.{link.how}" in self.layout.names
        if scalar in self.layout.names or scalar in self.layout.fixed_names:
            return scalar in self.layout.names
        return any(name.startswith("variance.") for name in self.layout.names)

    def with_data(self, changes: Mapping[str, Mapping[str, Array]]) -> "Problem":
        """A copy with these fields of these data sets changed."""
        changed = [replace(data, **changes.get(data.name, {})) for data in self.data]  # type: ignore[arg-type]
        return replace(self, data=tuple(changed))

    def without_ramp(self, when: Array | bool = True) -> "Problem":
        """For posteriors and new deviations. A ramp corrects the joint mode alone."""
        whole = [
            each if each.ramp is None else replace(each, ramp=each.ramp + when * (1 - each.ramp))
            for each in self.processes
        ]
        return replace(self, processes=tuple(whole))

    def without_data(self) -> "Problem":
        """The stock and its fleets alone, which are all that a forecast needs."""
        return replace(self, data=(), surveys=())

    def without_pin(self) -> "Problem":
        return replace(self, pin=None)
