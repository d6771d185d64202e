"""The result of `fit`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from jaxassess.display import Printable, number
from jaxassess.inference.derived import value_and_error
from jaxassess.inference.solution import Solution
from jaxassess.model.assessment import Model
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
    _solution: Solution

    @property
    def timeseries(self) -> pd.DataFrame:
        """A row a year, through the year after the data, with 95% intervals."""
        import pandas as pd

        return pd.DataFrame(self._solution.series)

    @property
    def correlations(self) -> pd.DataFrame:
        """Between the `estimates` that have a standard error."""
        import pandas as pd

        errors = np.sqrt(np.diag(self._solution.covariance))
        kept = np.flatnonzero(errors > 0)
        names = [name for i, name in enumerate(self.estimates) if i in kept]
        matrix = self._solution.covariance[np.ix_(kept, kept)] / np.outer(
            errors[kept], errors[kept]
        )
        return pd.DataFrame(matrix, names, names)

    @property
    def numbers_at_age(self) -> pd.DataFrame:
        """[year, age] at the start of each year, in catch units over weight units; sexes pooled."""
        import pandas as pd

        years, ages = self._solution.setup.years, self.model.ages
        numbers = np.sum(self._solution.details.numbers, axis=1)[: len(years), : len(ages)]
        return pd.DataFrame(numbers, pd.Index(years, name="year"), pd.Index(ages, name="age"))

    @property
    def f_at_age(self) -> pd.DataFrame:
        """[year, age]: the fishing rate of all fleets together, in the years of the catch.

        With two sexes it is their mean.
        """
        import pandas as pd

        details, years, ages = self._solution.details, self.model.years, self.model.ages
        by_fleet = [
            details.fleet_f[:, column, None, None] * details.selectivity[fleet.key]
            for column, fleet in enumerate(self._solution.setup.problem.fleets)
        ]
        total = np.sum(by_fleet, axis=0).mean(axis=1)[: len(years), : len(ages)]
        return pd.DataFrame(total, pd.Index(years, name="year"), pd.Index(ages, name="age"))

    def derive(self, function: Callable[[Mapping[str, Any]], Any]) -> Estimate:
        """The `value` and `se` of a smooth function of the outputs, by the delta method.

        It takes them by name: the `estimates`, and the series of `timeseries` as arrays.
        It returns a number or an array, and can be written in NumPy or JAX.
        """
        value, se = value_and_error(self._solution, function)
        return Estimate(*(each if each.ndim else float(each) for each in (value, se)))  # type: ignore[arg-type]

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


class _HasFit(Protocol):
    @property
    def fit(self) -> Fit: ...


def fit_of(result: Fit | _HasFit) -> Fit:
    """The fit itself, or that of a posterior."""
    return result if isinstance(result, Fit) else result.fit


def solution_of(result: Fit | _HasFit) -> Solution:
    """The library's one way to what a fit keeps from its users."""
    return fit_of(result)._solution  # noqa: SLF001
