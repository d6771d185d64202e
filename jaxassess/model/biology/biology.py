"""The schedules of mortality, weight and fecundity that the parameters give."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.growth.curve import age_length_key
from jaxassess.model.growth.lengths import Growth, over_lengths
from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.time.parameter import Change, Parameter, changed
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import pytree, static

BySexAndAge = Float[Array, "#year sex age"]


@pytree
class Biology:
    ages: Float[Array, " age"]
    natural_mortality: Schedule
    weight: Schedule | None  # None if it is by length
    fecundity: tuple[Schedule, ...]  # factors
    before_spawning: tuple[Schedule, Schedule] | None
    mortality_changes: tuple[Change, ...] = ()  # of both sexes, at every age
    mortality_is_survival: bool = static(default=False)
    female_share: Parameter | None = None  # of recruits; None for one sex
    growth: Growth | None = None
    weight_at_length: Schedule | None = None
    fecundity_at_length: tuple[Schedule, ...] = ()  # factors
    spawning_time: float = static(default=0.0)  # at which spawners' lengths are taken
    lorenzen_age: Array | None = None
    season_middles: tuple[float, ...] = static(default=(0.5,))
    # Where M is a curve over ages that differ by season or by settlement.
    true_ages: Float[Array, "season settlement age"] | None = None
    ageing: tuple[Schedule, Schedule] | None = None  # its bias and its sd

    def mortality(
        self, scalars: Scalars, deviations: Deviations
    ) -> Float[Array, "#year #season sex age"]:
        """The rate a year, in each season."""
        if self.true_ages is None:
            found = self.natural_mortality.at(scalars, self.ages, deviations)[:, None]
        else:
            found = self.natural_mortality.at(scalars, self.true_ages.ravel(), deviations)
            found = found.reshape(*found.shape[:2], *self.true_ages.shape).swapaxes(1, 2)
            found = found.reshape(*found.shape[:2], -1, len(self.ages))
        if self.growth is not None and self.lorenzen_age is not None:
            middles = np.array(self.season_middles)
            found = found * self.growth.lorenzen(
                scalars, deviations, self.ages, self.lorenzen_age, middles
            )
        if self.mortality_changes:
            factor = changed(jnp.ones((1, 1)), self.mortality_changes, scalars, deviations)
            found = found * factor[:, None, None]
        return -jnp.log(found) if self.mortality_is_survival else found

    def misreading(
        self, scalars: Scalars, deviations: Deviations
    ) -> Float[Array, "#year true read"] | None:
        """The age that is read is normal about the middle of the true one, plus its bias."""
        if self.ageing is None:
            return None
        bias, sd = (each.at(scalars, self.ages, deviations)[:, 0] for each in self.ageing)
        mean, sd = jnp.broadcast_arrays(self.ages + 0.5 + bias, sd + 1e-9)
        return age_length_key(mean, sd, self.ages)

    def stock_weight(self, scalars: Scalars, deviations: Deviations) -> BySexAndAge:
        """The weight of a fish at the start of the year."""
        if self.weight is not None:
            return self.weight.at(scalars, self.ages, deviations)
        assert self.growth is not None
        assert self.weight_at_length is not None
        weights = self.growth.by_length(self.weight_at_length, scalars, deviations)
        return over_lengths(self.growth.key(scalars, self.ages, 0.0), weights)

    def spawning_output(self, scalars: Scalars, deviations: Deviations) -> BySexAndAge:
        """What one fish adds to SSB. Males add nothing, and no fish is its own parent."""
        any_factor = (*self.fecundity, *self.fecundity_at_length)[0]
        is_female = np.arange(any_factor.sexes).repeat(any_factor.settlements)[:, None] == 0
        found = (self.ages[None, None] > 0) & is_female
        for factor in self.fecundity:
            found = found * factor.at(scalars, self.ages, deviations)
        if (growth := self.growth) is None or not self.fecundity_at_length:
            return found
        factors = (growth.by_length(each, scalars, deviations) for each in self.fecundity_at_length)
        key = growth.key(scalars, self.ages, self.spawning_time)
        return found * over_lengths(key, reduce(jnp.multiply, factors))

    def sex_shares(
        self, scalars: Scalars, deviations: Deviations
    ) -> Float[Array, "#year sex"] | None:
        """How recruits are split between the sexes."""
        if self.female_share is None:
            return None
        share = jnp.atleast_2d(self.female_share.at(scalars, deviations))
        return jnp.hstack([share, 1 - share])
