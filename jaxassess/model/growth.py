"""Length at age for each sex, from the parameters."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.arguments import Argument
from jaxassess.model.processes import Deviations, Scalars
from jaxassess.model.schedules import Schedule
from jaxassess.population import growth
from jaxassess.population.pytree import pytree, static

Key = Float[Array, "sex age length"]


@pytree
class Growth:
    edges: Float[Array, " length"]  # lower
    midpoints: Float[Array, " length"]
    anchors: Float[Array, " 2"]  # the young age and the old
    by_sex: tuple[dict[str, Argument], ...]
    sd_added: Array
    plus_group_z: Array | None
    plus_group: Literal["plain", "older"] = static()
    spread_by: Literal["length", "age"] = static()

    def _parameters(self, scalars: Scalars) -> list[dict[str, Array]]:
        return [{k: each.at(scalars, {}) for k, each in own.items()} for own in self.by_sex]

    def _curve(self, given: dict[str, Array]) -> growth.Curve:
        young, old = self.anchors
        start, length = (
            (given["t0"], jnp.zeros(())) if "t0" in given else (young, given["young_length"])
        )
        linf = given.get("linf")
        if linf is None:
            linf = growth.linf_through(length, given["old_length"], given["k"], old - start)
        return growth.Curve(start, length, linf, given["k"], self.edges[0] * ("t0" not in given))

    def _sd(self, given: dict[str, Array], ages: Array, mean: Array, oldest: Array) -> Array:
        """The spread runs in a line from the young age's to the old one's."""
        if "cv" in given:
            return given["cv"] * mean + self.sd_added
        kind, curve = "cv" if "cv_young" in given else "sd", self._curve(given)
        young, old = self.anchors[0], jnp.minimum(self.anchors[1], oldest)
        share = (ages - young) / (old - young)
        if self.spread_by == "length":
            share = (mean - curve.at(young)) / (
                given.get("old_length", curve.linf) - curve.at(young)
            )
        share = jnp.where(ages < young, 0.0, jnp.where(ages >= old, 1.0, share))
        spread = given[f"{kind}_young"] + (given[f"{kind}_old"] - given[f"{kind}_young"]) * share
        return jnp.abs(spread) * (mean if kind == "cv" else 1.0) + self.sd_added

    def lengths(self, scalars: Scalars, ages: Array, time: float) -> Float[Array, "2 sex age"]:
        """The mean and the sd, at a fraction of the year."""
        found = []
        for given in self._parameters(scalars):
            curve, plus = self._curve(given), None
            if self.plus_group == "older":
                plus = growth.plus_group_length(curve, ages[-1], len(ages) - 1, self.plus_group_z)
            mean = growth.mean_lengths(curve, ages, time, plus)
            found.append(jnp.stack([mean, self._sd(given, ages + time, mean, ages[-1])]))
        return jnp.stack(found, axis=1)

    def key(self, scalars: Scalars, ages: Array, time: float) -> Key:
        mean, sd = self.lengths(scalars, ages, time)
        return growth.age_length_key(mean, sd, self.edges)

    def lorenzen(self, scalars: Scalars, ages: Array, reference: Array) -> Float[Array, " age"]:
        """M at each age over that at the reference age, by mid-year length."""
        middle, found = self.lengths(scalars, ages, 0.5)[0], []
        for given, lengths in zip(self._parameters(scalars), middle, strict=True):
            curve = self._curve(given)
            found.append(
                growth.lorenzen(curve, lengths) / growth.lorenzen(curve, curve.at(reference + 0.5))
            )
        return jnp.concatenate(found)

    def by_length(
        self, schedule: Schedule, scalars: Scalars, deviations: Deviations
    ) -> Float[Array, "#year sex length"]:
        values = schedule.at(scalars, self.midpoints, deviations)
        return values.reshape(len(values), len(self.by_sex), -1)


def over_lengths(key: Key, values: Float[Array, "#year sex length"]) -> Float[Array, "#year age"]:
    """The mean for each age of each sex."""
    return jnp.einsum("sal,ysl->ysa", key, values).reshape(len(values), -1)
