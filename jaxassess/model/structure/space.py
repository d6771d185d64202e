"""Where and when recruits settle, and how fish move, as functions of the parameters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.time.parameter import Parameter
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import pytree, static
from jaxassess.population.structure import Structure


class Route(NamedTuple):
    season: int
    source: int
    to: int
    first_age: int | None


@pytree
class Space:
    area_shares: tuple[Parameter, ...]  # of recruits; relative, as the next are
    settlement_shares: tuple[Parameter, ...]
    destinations: Float[Array, "listed area settlement"]  # 1 where each of those settles
    odds: tuple[Schedule, ...]  # by route
    routes: tuple[Route, ...] = static()
    # For each settlement: its fraction of the year, and how far through its season that is.
    settling: tuple[tuple[float, float], ...] = static()
    area_names: tuple[str, ...] = static()
    initial_lag: int = static()
    structure: Structure = static()

    def recruit_shares(
        self, scalars: Scalars, deviations: Deviations
    ) -> Float[Array, "#year area settlement"]:
        def by_year(parameters: tuple[Parameter, ...]) -> Array:
            each = (jnp.atleast_2d(own.at(scalars, deviations)) for own in parameters)
            return jnp.hstack(jnp.broadcast_arrays(*each))

        listed = by_year(self.settlement_shares)[:, :, None, None] * self.destinations
        weights = by_year(self.area_shares)[:, :, None] * jnp.sum(listed, axis=1)
        return weights / jnp.sum(weights, axis=(1, 2), keepdims=True)

    def head_starts(self, mortality: Float[Array, "#year #season sex age"]) -> Array:
        """[#year, sex]: recruits join as their season begins, with any that die unsettled."""
        found, lengths = [], self.structure.season_lengths
        for at, (season, age, _) in enumerate(self.structure.settlements):
            wait = self.settling[at % len(self.settling)][1] * lengths[season]
            found.append(wait * mortality[:, min(season, mortality.shape[1] - 1), at, age])
        return jnp.exp(jnp.stack(found, axis=1))

    def has_settled(self, time: float, ages: int) -> np.ndarray:
        """[sex, age]: the fish that can be seen at this fraction of the year."""
        first = [
            each.age + (self.settling[at % len(self.settling)][0] > time + 1e-6)
            for at, each in enumerate(self.structure.settlements)
        ]
        return np.arange(ages) >= np.array(first)[:, None]

    def movement(
        self, scalars: Scalars, ages: Array, deviations: Deviations, lag: int = 0
    ) -> Float[Array, "#year season source area age"] | None:
        """With a `lag`, fish move at the end of the year as if they were that much younger."""
        if not self.routes:
            return None
        shape = (len(self.structure.season_lengths), self.structure.areas, self.structure.areas)
        places = np.zeros((len(self.routes), *shape, 1))
        for own, route in zip(places, self.routes, strict=True):
            own[route.season, route.source, route.to] = 1
        staying = np.eye(shape[1])[..., None] * (1 - places.sum(axis=0))

        def odds_of(route: Route, given: Schedule) -> Array:
            places = np.arange(len(ages)) - lag * (route.season == shape[0] - 1)
            at, found = ages[0] + places, given.at(scalars, ages, deviations)[:, 0]
            found = found[:, places.clip(0)]
            return found if route.first_age is None else found * (at >= route.first_age)

        each = jnp.broadcast_arrays(*map(odds_of, self.routes, self.odds))
        odds = staying + jnp.einsum("ryx,rsfa->ysfax", jnp.stack(each), places[..., 0])
        return odds / jnp.sum(odds, axis=3, keepdims=True)
