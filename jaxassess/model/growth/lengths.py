"""Length at age for each sex, from the parameters."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from jaxassess.model.growth import curve as growth
from jaxassess.model.growth.curve import (
    GrowthCurve,
    age_length_key,
    linf_through,
    mean_lengths,
    plus_group_length,
)
from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.time.parameter import Parameter
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import pytree, static

Key = Float[Array, "sex age length"]


def _key_name(time: float) -> str:
    return f"growth.key.{float(time)}"


@pytree
class Growth:
    edges: Float[Array, " length"]  # lower
    midpoints: Float[Array, " length"]
    anchors: Float[Array, " 2"]  # the young age and the old
    by_sex: tuple[dict[str, Parameter], ...]
    sd_added: Array
    plus_group_z: Array | None
    plus_group: Literal["plain", "older"] = static()
    spread_by: Literal["length", "age"] = static()
    times: tuple[float, ...] = static()  # the fractions of the year at which lengths are needed

    def _parameters(self, scalars: Scalars) -> dict[str, Float[Array, "sex 1"]]:
        return {
            name: jnp.stack([own[name].at(scalars, {}) for own in self.by_sex])[:, None]
            for name in self.by_sex[0]
        }

    def _curve(self, given: dict[str, Array]) -> GrowthCurve:
        young, old = self.anchors
        start, length = (
            (given["t0"], jnp.zeros(())) if "t0" in given else (young, given["young_length"])
        )
        linf = given.get("linf")
        if linf is None:
            linf = linf_through(length, given["old_length"], given["k"], old - start)
        return GrowthCurve(start, length, linf, given["k"], self.edges[0] * ("t0" not in given))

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

    def lengths(
        self, scalars: Scalars, ages: Array, time: ArrayLike
    ) -> tuple[Float[Array, "*time sex age"], Float[Array, "*time sex age"]]:
        """The mean and the sd, at a fraction of the year."""
        given, plus, time = self._parameters(scalars), None, np.asarray(time)[..., None, None]
        curve = self._curve(given)
        if self.plus_group == "older":
            plus = plus_group_length(curve, ages[-1], len(ages) - 1, self.plus_group_z)
        mean = mean_lengths(curve, ages, time, plus)
        return mean, self._sd(given, ages + time, mean, ages[-1])

    def with_keys(self, scalars: Scalars, ages: Array) -> dict[str, Array]:
        """`scalars`, with every age-length key, so that they are worked out once."""
        names = [_key_name(time) for time in self.times]
        if names[0] in scalars:
            return dict(scalars)
        # The edges are in order already. But a sort keeps XLA from making one kernel of a loop over
        # the whole model, in which products of matrices would be several times slower.
        edges, (means, sds) = jnp.sort(self.edges), self.lengths(scalars, ages, self.times)
        pairs = zip(names, jnp.unstack(means), jnp.unstack(sds), strict=True)
        return {**scalars, **{name: age_length_key(mean, sd, edges) for name, mean, sd in pairs}}

    def key(self, scalars: Scalars, ages: Array, time: float) -> Key:
        return self.with_keys(scalars, ages)[_key_name(time)]

    def lorenzen(self, scalars: Scalars, ages: Array, reference: Array) -> Float[Array, "sex age"]:
        """M at each age over that at the reference age, by mid-year length."""
        curve, middle = self._curve(self._parameters(scalars)), self.lengths(scalars, ages, 0.5)[0]
        at_reference = growth.lorenzen(curve, curve.at(reference + 0.5))
        return growth.lorenzen(curve, middle) / at_reference

    def by_length(
        self, schedule: Schedule, scalars: Scalars, deviations: Deviations
    ) -> Float[Array, "#year sex length"]:
        return schedule.at(scalars, self.midpoints, deviations)


def over_lengths(
    key: Key, values: Float[Array, "#year sex length"]
) -> Float[Array, "#year sex age"]:
    """The mean for each age of each sex."""
    return jnp.einsum("sal,ysl->ysa", key, values)
