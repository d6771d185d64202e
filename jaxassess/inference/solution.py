"""A mode, as the rest of the library works with it. Users see it through `Fit`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxassess.inference import evaluate
from jaxassess.inference.laplace.search import EffectSpread
from jaxassess.inference.spread import Neighbours, neighbours
from jaxassess.inference.state_space import directions
from jaxassess.inference.state_space.search import spread_at
from jaxassess.inference.verdict import covariance_factor
from jaxassess.model.outputs import Details
from jaxassess.model.problem import Problem
from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    setup: Setup
    x: Floats
    hessian: Floats
    at_bound: np.ndarray
    covariance: Floats  # of the fit's `estimates`
    series: dict[str, Floats]  # the columns of its `timeseries`
    saved_details: Details | None = None  # for results whose own code is absent
    known_states: EffectSpread | None = None

    @property
    def problem(self) -> Problem:
        return self.setup.problem

    @property
    def past_catches(self) -> Floats:
        """[year of the data]: the weight that all the fleets killed."""
        return self.series["catch"][:-1]

    @cached_property
    def details(self) -> Details:
        return self.saved_details or evaluate.evaluate(self.problem, self.x[None])[1]

    @cached_property
    def factor(self) -> Floats | None:
        """F Fᵀ is the covariance of `x`; or where there are states, that of its scalars."""
        free = (self.setup.active & ~self.at_bound)[: len(self.hessian)]
        return covariance_factor(self.hessian, free)[0]

    @cached_property
    def states(self) -> EffectSpread | None:
        if self.problem.states is None:
            return None
        return self.known_states or spread_at(self.setup, self.x)

    def state_deviations(
        self, factor: Floats | None, count: int, random: np.random.Generator
    ) -> Floats:
        """[draw, parameter]: moves of the states, and with a `factor`, of the scalars too."""
        assert self.states is not None
        return directions.deviations(self.setup, self.states, factor, count, random)

    def neighbours(self, first_year: int | None = None) -> Neighbours:
        """The points about the mode from which the delta method works."""
        return neighbours(self.setup, self.x, self.factor, self.states, first_year)
