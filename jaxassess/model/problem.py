"""An assessment as one pytree. Structure is static; data, masks and priors are traced.

A peel, a simulated data set or another prior is then the same compiled program with other
numbers. The year axis holds the years of the data and the one after. Scalars are referred to by
name.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from jaxtyping import Array, Float

from jaxassess.model.covariates import Covariate
from jaxassess.model.data.base import DataSet
from jaxassess.model.growth import Growth
from jaxassess.model.own import Traced
from jaxassess.model.priors import Priors
from jaxassess.model.processes import Process, Scalars
from jaxassess.model.schedules import Schedule
from jaxassess.model.states import States, Walk
from jaxassess.population.dynamics import Removals
from jaxassess.population.life import Harvest
from jaxassess.population.pytree import pytree, static
from jaxassess.population.recruitment import FORMS, Form, OwnForm


@pytree
class Layout:
    """What the vector holds: estimated scalars, held ones, then blocks of random effects."""

    lower: Float[Array, " estimated"]
    upper: Float[Array, " estimated"]
    prior: Priors
    active: Float[Array, " estimated"]  # 0 where a peel leaves no data for it
    flat_in_log: Float[Array, " estimated"]  # 1 where the posterior takes no Jacobian for it
    fixed: Float[Array, " fixed"]
    names: tuple[str, ...] = static()
    fixed_names: tuple[str, ...] = static()
    held_names: tuple[str, ...] = static()  # logs that are set between searches, and not by them
    blocks: tuple[tuple[str, int], ...] = static()  # the name and size of each

    @property
    def scalar_count(self) -> int:
        return len(self.names) + len(self.held_names)

    def span(self, block: str) -> slice:
        """Where a process's innovations, or a fleet's log F, lie in the vector."""
        position = [name for name, _ in self.blocks].index(block)
        start = self.scalar_count + sum(size for _, size in self.blocks[:position])
        return slice(start, start + self.blocks[position][1])


@pytree
class Biology:
    natural_mortality: Schedule
    weight: Schedule | None  # None if it is by length
    fecundity: tuple[Schedule, ...]  # factors
    before_spawning: tuple[Schedule, Schedule] | None
    mortality_is_survival: bool = static(default=False)
    growth: Growth | None = None
    weight_at_length: Schedule | None = None
    fecundity_at_length: tuple[Schedule, ...] = ()  # factors
    spawning_time: float = static(default=0.0)  # at which spawners' lengths are taken
    lorenzen_age: Array | None = None


@pytree
class Leading:
    years: Float[Array, " year"]  # weights of the years that they refer to
    form: str = static()  # of the stock-recruit curve; "own" for the next two
    own_curve: Traced | None = static(default=None)
    own_arguments: tuple[tuple[str, str], ...] = static(default=())
    scale: str = static()
    productivity: str = static()
    prior_space: tuple[str, str] | None = static(default=None)

    def relation(self, scalars: Scalars) -> Form:
        if self.own_curve is None:
            return FORMS[self.form]
        arguments = {keyword: scalars[name] for keyword, name in self.own_arguments}
        return OwnForm(function=self.own_curve, arguments=arguments)


@pytree
class Initial:
    catch: Float[Array, " fleet"]  # the initial F is split in proportion to its weight
    counted: Float[Array, " fleet"] | None  # 1 where that catch is in numbers
    fished: Float[Array, " fleet"]  # 1 where the first year has a log F
    given: Float[Array, " age"] | None  # known log deviations of its year classes
    f: Literal["none", "scalar", "first-year", "by-fleet"] = static()
    is_sustained: bool = static()  # whether its recruits are those of its F, or else R0


@pytree
class Discarding:
    landed_fraction: Schedule
    landed_weight: Schedule | None
    discard_weight: Schedule | None
    mortality: Schedule | None
    by_length: bool = static()  # of the fraction and the mortality


@pytree
class Fleet:
    selectivity: Schedule
    weight: Schedule | None
    discarding: Discarding | None
    length_selectivity: Schedule | None = None
    growth_time: float = static(default=0.0)  # the fraction of the year at which lengths are taken
    key: str = static()  # "fleets.NAME"
    f_rows: tuple[int, ...] = static()  # the years in which it has a log F in the vector


@pytree
class Catches:
    """[year, fleet] arrays that say how F is found. One that no fleet needs is None."""

    known: Array | None
    estimated: Array | None  # 1 where F is a parameter
    unobserved: Array | None  # 1 where, besides, no catch informs it
    repeated: Array | None  # 1 after the data, where F stays as it was
    counted: Float[Array, "1 fleet"] | None
    shares: Float[Array, "1 fleet"]
    landed: Float[Array, "1 fleet"] | None = None

    def removals(self, f: Array | None) -> Removals:
        return Removals(
            catch=self.known, f=f, repeat_f=self.repeated, counted=self.counted, landed=self.landed
        )


@pytree
class Survey:
    selectivity: Schedule | None  # None if it follows a fleet's
    weight: Schedule | None
    timing: Array | None  # None at the start of the year, or at spawning for an index of SSB
    key: str = static()  # "surveys.NAME"
    units: str = static()
    follows: int | None = static(default=None)
    year_round: bool = static(default=False)
    discarding: Discarding | None = None  # its fleet's, if it sees only what that lands
    length_selectivity: Schedule | None = None
    growth_time: float = static(default=0.0)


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
    given_recruitment: Float[Array, " year"] | None  # known log deviations
    fbar: Float[Array, " age"] | None  # the weights of the ages in mean F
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
    def has_curve(self) -> bool:
        return self.states is None or not self.states.recruits_walk

    @property
    def walks(self) -> tuple[Walk, ...]:
        return () if self.states is None else self.states.walks

    def process(self, name: str) -> Process | None:
        return next((process for process in self.processes if process.name == name), None)

    def is_estimated(self, scalar: str) -> bool:
        """Whether it is a parameter, or follows from one."""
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

    def without_pin(self) -> "Problem":
        return replace(self, pin=None)
