"""Intervals of the advice's figures: from a posterior's draws, or by the delta method."""

from collections.abc import Callable
from typing import Any, TypedDict

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxassess.advice.draws import Draws, draws_of
from jaxassess.inference import intervals
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.posterior import Posterior
from jaxassess.population.pytree import T
from jaxassess.settings.advice import AdviceSettings
from jaxassess.tables.table import Floats


class Interval(TypedDict):
    """A figure at the mode, and its 95% bounds. Only draws give a median."""

    mode: ArrayLike
    median: ArrayLike
    lower: ArrayLike
    upper: ArrayLike


class Spread:
    """The points at which to work, the mode last; and intervals from values at them."""

    def __init__(
        self, result: Fit | Posterior, given: AdviceSettings, most: int | None = None
    ) -> None:
        self.fit = result.fit if isinstance(result, Posterior) else result
        self.sampled, self.near = isinstance(result, Posterior), None
        mode = draws_of(self.fit, 0, 0)
        if isinstance(result, Posterior):
            draws = draws_of(result, 0, 0)
            self._parts = [draws if most is None else draws.thinned(most), mode]
        else:
            spans = (given.biology_years, given.reference_years)
            starts = [s[0] for s in (*spans, given.selectivity_years, given.recruitment_years) if s]
            self.near = solution_of(result).neighbours(min(starts, default=None))
            self._parts = [mode._replace(x=self.near.points)]

    def at_each(self, work: Callable[[Draws], T]) -> T:
        """What `work` gives, along a first axis of points."""
        return jax.tree.map(lambda *parts: np.concatenate(parts), *map(work, self._parts))

    def of(self, values: Floats, is_share: bool = False) -> Interval:
        """`mode`, `median`, and 95% bounds: from the draws, or else by the delta method."""
        median = lower = upper = values[-1] * np.nan
        if self.sampled:
            median, lower, upper = np.quantile(values[:-1], [0.5, 0.025, 0.975], axis=0)
        elif self.near is not None:
            own = intervals.SHARE if is_share else intervals.POSITIVE
            limits = intervals.with_leading_bounds(self.fit, values[-1], own)
            lower, upper = intervals.interval(values[-1], self.near.errors(values), limits)
        return {"mode": values[-1], "median": median, "lower": lower, "upper": upper}

    def table(self, axis: dict[str, Any], values: dict[str, Floats]) -> pd.DataFrame:
        # Good recruitment can take a year's stock past the unfished one, but not an equilibrium.
        shares = ("spr",) if "year" in axis else ("spr", "depletion")
        parts = [
            pd.DataFrame({**axis, "quantity": name, **self.of(each, name in shares)})
            for name, each in values.items()
        ]
        return pd.concat(parts, ignore_index=True)
