"""A rule that needs no assessment: the catch follows a survey's trend."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from pydantic import model_validator

from jaxassess.population.life import TINY
from jaxassess.rules.base import Evidence, HarvestRule, Numbers
from jaxassess.settings.base import NonNegative, Positive

_RECENT = 2  # indices, which are compared with the three before them


class IndexTrend(HarvestRule):
    needs_the_stock: ClassVar[bool] = False
    needs_an_index: ClassVar[bool] = True

    gain: NonNegative = 1.0
    goal: Positive | None = None
    pull: NonNegative = 0.0

    @model_validator(mode="after")
    def _a_goal_has_a_pull(self) -> "IndexTrend":
        if (self.goal is None) != (self.pull == 0):
            raise ValueError("give `goal` and `pull` together")
        return self

    @staticmethod
    def advised(evidence: Evidence, given: Numbers) -> Array:
        assert evidence.record is not None
        last_catch, indices, is_new = evidence.record
        recent, before = indices[-_RECENT:].mean(), indices[:-_RECENT].mean()
        trend = ((recent + TINY) / (before + TINY)) ** given["gain"]
        change = trend * (recent / given["goal"] + TINY) ** given["pull"]
        return last_catch * jnp.where(is_new, change, 1.0)  # the last catch has had the old ones
