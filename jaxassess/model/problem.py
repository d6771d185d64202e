"""An assessment as one pytree. Structure is static; data, masks and priors are traced.

A peel, a simulated data set or another prior is then the same compiled program with other
numbers. The year axis holds the years of the data and the one after.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxtyping import Array, Float

from jaxassess.model.compositions import Composition
from jaxassess.model.indices import Index, Lognormal
from jaxassess.model.processes import Process, Ref
from jaxassess.model.schedules import Schedule
from jaxassess.population.life import Harvest
from jaxassess.population.pytree import pytree, static
from jaxassess.population.recruitment import Form


@pytree
class Scalars:
    """The estimated scalars open the parameter vector."""

    lower: Float[Array, " estimated"]
    upper: Float[Array, " estimated"]
    prior: Float[Array, "term estimated"]
    active: Float[Array, " estimated"]  # 0 where a peel leaves no data for it
    fixed: Float[Array, " fixed"]
    # (the observation share, the total, whether that is a variance rather than 1 / sd)
    split: tuple[Ref, Ref, bool] | None = static(default=None)


@pytree
class Biology:
    natural_mortality: Schedule
    weight: Schedule
    fecundity: tuple[Schedule, ...]  # factors
    before_spawning: tuple[Schedule, Schedule] | None
    mortality_is_survival: bool = static(default=False)


@pytree
class Leading:
    years: Float[Array, " year"]  # weights of the years that they refer to
    form: Form = static()
    scale: tuple[str, Ref] = static()
    productivity: tuple[str, Ref] = static()
    prior_space: tuple[str, str] | None = static(default=None)


@pytree
class Initial:
    split: Float[Array, " fleet"]
    f: Ref | None = static()
    first_year_f: bool = static(default=False)
    process: int | None = static(default=None)


@pytree
class Fleet:
    selectivity: Schedule
    weight: Schedule | None
    ages: Composition | None
    catch: Lognormal | None  # if observed with error
    name: str = static()
    f_offset: int = static()  # of its estimated log F in the parameter vector
    f_years: tuple[int, ...] = static()


@pytree
class Catches:
    """[year, fleet] arrays that say how F is found. One that no fleet needs is None."""

    known: Array | None
    estimated: Array | None  # 1 where F is a parameter
    unobserved: Array | None  # 1 where, besides, no catch informs it
    repeated: Array | None  # 1 after the data, where F stays as it was
    counted: Float[Array, "1 fleet"] | None
    shares: Float[Array, "1 fleet"]


@pytree
class Survey:
    selectivity: Schedule | None
    weight: Schedule | None
    timing: Array | None  # None at the start of the year, or at spawning for an index of SSB
    index: Index | None
    ages: Composition | None
    name: str = static()
    units: str = static()
    follows: int | None = static(default=None)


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
    last_year: Float[Array, " year"]  # one-hot
    scalars: Scalars
    biology: Biology
    leading: Leading
    initial: Initial
    catches: Catches
    fleets: tuple[Fleet, ...]
    surveys: tuple[Survey, ...]
    processes: tuple[Process, ...]
    derived_priors: Float[Array, "term derived"]
    pin: Pin | None
    derived_prior_names: tuple[str, ...] = static()
    recruitment_process: int | None = static()
    bias_correction: bool = static()
    harvest: Harvest = static()
    plus_group: bool = static()
    lag: int = static()
    baranov_steps: int = static()
    marginal: bool = static()  # whether `fit` integrates the deviations out

    @property
    def data_sets(self) -> dict[str, Lognormal | Composition]:
        """Everything that has a likelihood, by the name of its component."""
        found: dict[str, Lognormal | Composition | None] = {}
        for fleet in self.fleets:
            found |= {
                f"fleets.{fleet.name}.catch": fleet.catch,
                f"fleets.{fleet.name}.ages": fleet.ages,
            }
        for survey in self.surveys:
            index = survey.index.data if survey.index else None
            found |= {
                f"surveys.{survey.name}.index": index,
                f"surveys.{survey.name}.ages": survey.ages,
            }
        return {key: data for key, data in found.items() if data is not None}

    def with_data(self, changes: Mapping[str, Mapping[str, Any]]) -> "Problem":
        """A copy with these fields of these data sets changed."""

        def changed(data: Any, key: str) -> Any:
            return replace(data, **changes[key]) if key in changes else data

        fleets = tuple(
            replace(
                f,
                catch=changed(f.catch, f"fleets.{f.name}.catch"),
                ages=changed(f.ages, f"fleets.{f.name}.ages"),
            )
            for f in self.fleets
        )
        surveys = tuple(
            replace(
                s,
                index=s.index
                and replace(s.index, data=changed(s.index.data, f"surveys.{s.name}.index")),
                ages=changed(s.ages, f"surveys.{s.name}.ages"),
            )
            for s in self.surveys
        )
        return replace(self, fleets=fleets, surveys=surveys)
