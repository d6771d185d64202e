"""The result of `fit`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxassess.display import Printable, number
from jaxassess.inference import evaluate
from jaxassess.inference.spread import Neighbours, neighbours
from jaxassess.inference.state_space.search import StateSpread, spread_at
from jaxassess.inference.verdict import covariance_factor
from jaxassess.model.assessment import Model
from jaxassess.model.outputs import Details
from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats

if TYPE_CHECKING:
    import pandas as pd


class Estimate(NamedTuple):
    value: float
    se: float  # NaN where the Hessian is unusable


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Printable):
    """The mode of an assessment. Biomass and MSY are in the units of the catch; F is per year.

    `converged` is the verdict, and `warnings` gives its reasons and any cautions. `estimates`
    maps each parameter and derived quantity to its `value` and `se`. `components` splits
    `objective`. `x` is the mode as a vector over `model.parameter_names`.
    """

    model: Model
    converged: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    max_gradient: float
    objective: float
    components: dict[str, float]
    aic: float | None
    estimates: dict[str, Estimate]
    x: Floats
    _hessian: Floats
    _at_bound: np.ndarray
    _covariance: Floats  # of `estimates`
    _columns: dict[str, Floats]
    _setup: Setup
    _saved_details: Details | None = None  # for results whose own code is absent
    _known_states: StateSpread | None = None

    @property
    def timeseries(self) -> pd.DataFrame:
        """A row a year, through the year after the data, with 95% intervals."""
        import pandas as pd

        return pd.DataFrame(self._columns)

    @property
    def correlations(self) -> pd.DataFrame:
        """Between the `estimates` that have a standard error."""
        import pandas as pd

        errors = np.sqrt(np.diag(self._covariance))
        kept = np.flatnonzero(errors > 0)
        names = [name for i, name in enumerate(self.estimates) if i in kept]
        matrix = self._covariance[np.ix_(kept, kept)] / np.outer(errors[kept], errors[kept])
        return pd.DataFrame(matrix, names, names)

    @property
    def numbers_at_age(self) -> pd.DataFrame:
        """[year, age] at the start of each year, in catch units over weight units; sexes pooled."""
        import pandas as pd

        years, ages = self._setup.years, self.model.ages
        numbers = np.sum(self._details.numbers, axis=1)[: len(years), : len(ages)]
        return pd.DataFrame(numbers, pd.Index(years, name="year"), pd.Index(ages, name="age"))

    @property
    def f_at_age(self) -> pd.DataFrame:
        """[year, age]: the fishing rate of all fleets together, in the years of the catch.

        With two sexes it is their mean.
        """
        import pandas as pd

        details, years, ages = self._details, self.model.years, self.model.ages
        by_fleet = [
            details.fleet_f[:, column, None, None] * details.selectivity[fleet.key]
            for column, fleet in enumerate(self._setup.problem.fleets)
        ]
        total = np.sum(by_fleet, axis=0).mean(axis=1)[: len(years), : len(ages)]
        return pd.DataFrame(total, pd.Index(years, name="year"), pd.Index(ages, name="age"))

    @cached_property
    def _details(self) -> Details:
        return self._saved_details or evaluate.evaluate(self._setup.problem, self.x[None])[1]

    @cached_property
    def _factor(self) -> Floats | None:
        """F Fᵀ is the covariance of `x`; or where there are states, that of its scalars."""
        free = (self._setup.active & ~self._at_bound)[: len(self._hessian)]
        return covariance_factor(self._hessian, free)[0]

    @cached_property
    def _states(self) -> StateSpread | None:
        if self._setup.problem.states is None:
            return None
        return self._known_states or spread_at(self._setup, self.x)

    def _neighbours(self, first_year: int | None = None) -> Neighbours:
        return neighbours(self._setup, self.x, self._factor, self._states, first_year)

    def _heading(self) -> list[str]:
        verdict = "converged" if self.converged else "NOT CONVERGED"
        aic = "" if self.aic is None else f", AIC {self.aic:.2f}"
        return [
            f"{self.model.name}: the fit has {verdict}"
            if self.x.size
            else f"{self.model.name}: nothing to estimate",
            f"Objective {self.objective:.4f}, largest gradient {self.max_gradient:.1e}{aic}",
            *(f"Warning: {warning}" for warning in self.warnings),
            *(f"Note: {note}" for note in self.notes),
        ]

    def _rows(self) -> list[list[str]]:
        known = {name: each for name, each in self.estimates.items() if not np.isnan(each.value)}
        rows = [[name, number(each.value), number(each.se)] for name, each in known.items()]
        return [["", "estimate", "se"], *rows]
