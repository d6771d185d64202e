"""Length at age for each sex, from the parameters."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.growth import cohorts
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
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static

Key = Float[Array, "#year sex age length"]
Given = dict[str, Float[Array, "*year sex 1"]]
LENGTHS = "growth.lengths"  # among the scalars: [2, #year, sex, age], the mean and sd at New Year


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
    plus_group_ages: Array | None = None
    delays: Float[Array, "sex 1"] | None = None  # from New Year at the first age to settling
    by_year: Float[Array, " year"] | None = None  # where growth changes: 1 once it has begun to
    plus_group: Literal["plain", "older"] = static()
    plus_group_follows: bool = static(default=True)
    spread_by: Literal["length", "age"] = static()
    is_lognormal: bool = static(default=False)
    last_step: float = static(default=0.0)  # the length of the year's last, if growth is in steps
    times: tuple[float, ...] = static()  # the fractions of the year at which lengths are needed

    @property
    def needs_numbers(self) -> bool:
        """Whether the plus group's length depends on how many fish join it."""
        return self.by_year is not None and self.plus_group_follows

    def _parameters(self, scalars: Scalars, deviations: Deviations) -> Given:
        shape = () if self.by_year is None else (len(self.by_year), 1)

        def by_sex(name: str) -> Array:
            own = [
                jnp.broadcast_to(each[name].at(scalars, deviations), shape) for each in self.by_sex
            ]
            return jnp.stack(own, axis=1) if shape else jnp.stack(own)[:, None]

        return {name: by_sex(name) for name in self.by_sex[0]}

    def _at_first(self, given: Given) -> Given:
        return given if self.by_year is None else {name: each[0] for name, each in given.items()}

    def _curve(self, given: Given) -> GrowthCurve:
        (young, old), power = self.anchors, given.get("richards")
        start, length = (
            (given["t0"], jnp.zeros(())) if "t0" in given else (young, given["young_length"])
        )
        linf = given.get("linf")
        if linf is None:
            linf = linf_through(length, given["old_length"], given["k"], old - start, power)
        return GrowthCurve(
            start, length, linf, given["k"], self.edges[0] * ("t0" not in given), power
        )

    def _true_ages(self, ages: Array) -> Array:
        return ages if self.delays is None else ages - self.delays

    def _spread(self, given: Given, ages: Array, mean: Array, oldest: Array) -> Array:
        """The cv or the sd, which runs in a line from the young age's to the old one's."""
        if "cv" in given:
            return given["cv"]
        kind, curve = "cv" if "cv_young" in given else "sd", self._curve(given)
        young, old = self.anchors[0], jnp.minimum(self.anchors[1], oldest)
        share = (ages - young) / (old - young)
        if self.spread_by == "length":
            least = given["young_length"] if "young_length" in given else curve.at(young)
            share = (mean - least) / (given.get("old_length", curve.linf) - least)
        share = jnp.where(ages < young, 0.0, jnp.where(ages >= old, 1.0, share))
        return jnp.abs(
            given[f"{kind}_young"] + (given[f"{kind}_old"] - given[f"{kind}_young"]) * share
        )

    def _steady_lengths(self, given: Given, ages: Array, times: np.ndarray) -> Array:
        """[time, sex, age], had growth always been so."""
        curve, plus, true = self._curve(given), None, self._true_ages(ages)
        if self.plus_group == "older" and self.plus_group_z is None:
            plus = growth.linear_plus_group_length(curve, true[..., -1:], len(ages) - 1)
        elif self.plus_group == "older" and self.plus_group_z is not None:
            plus = plus_group_length(curve, true[..., -1:], self.plus_group_z, self.plus_group_ages)
        return mean_lengths(curve, true, times[:, None, None], plus)

    def _by_year_class(self, given: Given, ages: Array, numbers: Array | None) -> Array:
        """[year, time, sex, age]. Without `numbers`, the plus group keeps its first length."""
        assert self.by_year is not None
        first = self._steady_lengths(self._at_first(given), ages, np.zeros(1))[0]
        ones = jnp.ones_like(given["k"])
        curve = jax.tree.map(lambda each: each * ones, self._curve(given))
        young = cohorts.of_year_classes(curve.young_length, len(ages), curve.young_length[0])
        factor = cohorts.of_year_classes(given.get("cohort_factor", ones), len(ages), ones[0])
        newcomers = 0 * ones
        if numbers is not None:
            younger, oldest = numbers[..., -2:-1] + TINY, numbers[..., -1:] + TINY
            newcomers = self.by_year[:, None, None] * younger / (younger + oldest)
        years = cohorts.GrowthYear(
            curve._replace(young_length=young), factor, (self.last_step + 1e-9) * ones, newcomers
        )
        true = jnp.broadcast_to(self._true_ages(ages), first.shape)
        return cohorts.lengths_by_year(years, first, true, np.array(self.times))

    def _keys(
        self, scalars: Scalars, ages: Array, deviations: Deviations, numbers: Array | None
    ) -> Given:
        given, times = self._parameters(scalars, deviations), np.array(self.times)
        first = self._at_first(given)
        means = self._steady_lengths(first, ages, times)
        true = jnp.maximum(self._true_ages(ages) + times[:, None, None], 0.0)
        spread = self._spread(first, true, means, ages[-1])
        means = means[None] if self.by_year is None else self._by_year_class(given, ages, numbers)
        sds = spread * (jnp.ones_like(means) if "sd_young" in given else means) + self.sd_added
        # The edges are in order already. But a sort keeps XLA from making one kernel of a loop over
        # the whole model, in which products of matrices would be several times slower.
        edges, centres, found = jnp.sort(self.edges), means, {}
        if self.is_lognormal:
            edges, centres = jnp.log(edges + TINY), jnp.log(means) - sds**2 / 2
        for at, time in enumerate(self.times):
            found[_key_name(time)] = age_length_key(centres[:, at], sds[:, at], edges)
        sds = means * jnp.sqrt(jnp.expm1(sds**2)) if self.is_lognormal else sds
        return found | {LENGTHS: jnp.stack([means[:, 0], sds[:, 0]])}

    def with_keys(
        self,
        scalars: Scalars,
        ages: Array,
        deviations: Deviations | None = None,
        numbers: Float[Array, "year sex age"] | None = None,
    ) -> dict[str, Array]:
        """`scalars`, with every age-length key, so that they are worked out once.

        Keys that are there already are kept, unless they change with `deviations` that are given.
        """
        if LENGTHS in scalars and (deviations is None or self.by_year is None):
            return dict(scalars)
        return {**scalars, **self._keys(scalars, ages, deviations or {}, numbers)}

    def key(self, scalars: Scalars, ages: Array, time: float) -> Key:
        return self.with_keys(scalars, ages)[_key_name(time)]

    def lorenzen(
        self,
        scalars: Scalars,
        deviations: Deviations,
        ages: Array,
        reference: Array,
        times: np.ndarray,
    ) -> Float[Array, "time sex age"]:
        """M at each age over that at the reference age, by the first year's lengths."""
        given = self._at_first(self._parameters(scalars, deviations))
        curve, lengths = self._curve(given), self._steady_lengths(given, ages, times)
        at_reference = curve.at(jnp.maximum(self._true_ages(reference) + times[0], 0.0))
        return growth.lorenzen(curve, lengths) / growth.lorenzen(curve, at_reference)

    def by_length(
        self, schedule: Schedule, scalars: Scalars, deviations: Deviations
    ) -> Float[Array, "#year sex length"]:
        return schedule.at(scalars, self.midpoints, deviations)


def over_lengths(
    key: Key, values: Float[Array, "#year sex *case length"]
) -> Float[Array, "#year *case sex age"]:
    """The mean for each age of each sex."""
    if len(key) == 1:
        return jnp.einsum("sal,ys...l->y...sa", key[0], values)
    values = jnp.broadcast_to(values, (len(key), *values.shape[1:]))
    return jnp.einsum("ysal,ys...l->y...sa", key, values)
