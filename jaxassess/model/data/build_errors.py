"""The errors of a catch or an index, from their settings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.model.data import observed
from jaxassess.model.data.base import Lumping
from jaxassess.model.data.errors import Correlation, Factors
from jaxassess.model.fleets.settings import ObserverSettings
from jaxassess.model.parameters import groups
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.parameters.table import VARIANCE, ParameterTable
from jaxassess.model.states.settings import Multiplier
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf
from jaxassess.settings import at_age
from jaxassess.settings.priors import Prior
from jaxassess.tables.table import Floats, Table

_UNSTRUCTURED_PRIOR = Prior(prior="flat", lower=-10.0, upper=10.0)


class Columns:
    """Makes a table's settings by age into a name for each column of its data set."""

    def __init__(self, axes: Axes, table: ParameterTable, source: Table, mask: np.ndarray) -> None:
        self.table, self.own, self.mask = table, observed.own_ages(source), np.asarray(mask) > 0
        self.ages = range(1)
        if source.ages is not None:
            self.ages = range(axes.settings.ages[0], axes.settings.ages[0] + axes.columns)

    def informed(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.mask[rows].sum(axis=0)[[age - self.ages[0] for age in self.own]] > 0

    def names(
        self,
        key: str,
        given: at_age.AtAge,
        guess: float,
        phase: int,
        rows: np.ndarray | slice = slice(None),
    ) -> Names:
        own = groups.scalars(self.table, key, given, self.own, guess, phase, self.informed(rows))
        return groups.on_all_ages(own, self.own, self.ages)


def factors(
    axes: Axes, columns: Columns, name: str, given: Sequence[Multiplier], phase: int
) -> Factors | None:
    spans, names = [], list[str | None]()
    for each in given:
        spans.append(rows := axes.within(axes.moved(each.years)))
        names += columns.names(f"{name}.{each.years[0]}", each.factor, 1.0, phase, rows)
    return Factors(years=leaf(np.transpose(spans)), names=tuple(names)) if spans else None


def _known_whitening(axes: Axes, columns: Columns, observer: ObserverSettings, seen: Any) -> Floats:
    """[year, age, age]; zero in a year that has no known correlations."""
    found, own = np.zeros((*seen.shape, seen.shape[1])), np.isin(columns.ages, columns.own)
    for each in observer.known_correlations:
        matrix = np.eye(len(own))
        matrix[np.ix_(own, own)] = each.matrix
        for row in np.flatnonzero(axes.within(axes.running(each.years))):
            kept = np.where(np.outer(seen[row], seen[row]), matrix, np.eye(len(own)))
            found[row] = np.tril(np.linalg.inv(np.linalg.cholesky(kept)))
    return found


def listed_gaps(axes: Axes, source: Table, whole: Floats) -> Any:
    """[year, column]: the empty cells of a table's own years and ages."""
    seen = axes.observations(whole, by_age=whole.shape[1] > 1) > 0
    listed = np.isin(axes.years, source.years or ()) | seen.any(axis=1)
    listed &= axes.years <= axes.last_year_of(whole)
    own = np.isin(axes.ages, source.ages) if source.ages else True
    return leaf(listed[:, None] & own & ~seen)


def _patterns(mask: np.ndarray, whole: np.ndarray) -> dict[str, Any]:
    """The patterns of gaps in the `whole` table, so that a peel has the same shapes."""
    patterns = np.unique(np.vstack([whole, np.zeros_like(whole[:1])]), axis=0)
    of_year = np.argmax((mask[:, None, :] == patterns).all(axis=2), axis=1)
    return {"patterns": leaf(patterns), "pattern_of_year": leaf(of_year, int)}


def _correlation(
    columns: Columns, key: str, given: at_age.AtAge | str, mask: np.ndarray, whole: np.ndarray
) -> Correlation:
    table, own, seen = columns.table, columns.own, columns.informed()
    if not isinstance(given, str):
        steps = groups.scalars(table, key, given, own[1:], 0.3, VARIANCE, bool(seen.any()))
        on_ages = groups.on_all_ages(steps, own[1:], columns.ages[1:])
        return Correlation(**_patterns(mask, whole), steps=on_ages)

    def entry(row: int, column: int) -> str | None:
        if not (row in own and column in own and column < row):
            return None
        active = bool(seen[row - own[0]] and seen[column - own[0]])
        return table.scalar(f"{key}.age{row}_{column}", _UNSTRUCTURED_PRIOR, 0.0, VARIANCE, active)

    names = tuple(entry(row, column) for row in columns.ages for column in columns.ages)
    return Correlation(**_patterns(mask, whole), unstructured=names)


def error_fields(
    axes: Axes, columns: Columns, key: str, observer: ObserverSettings, source: Table, whole: Floats
) -> dict[str, Any]:
    """The fields of a `Lognormal`, but for its sds. `whole` is the data before any peel."""
    found: dict[str, Any] = {}
    seen = axes.observations(whole, by_age=whole.shape[1] > 1) > 0
    if observer.variance_power is not None:
        name = f"{key}.variance_power"
        found["variance_power"] = columns.names(name, observer.variance_power, 2.0, VARIANCE)
        if axes.settings.fit.estimate_gaps:
            found["gaps"] = listed_gaps(axes, source, whole)
    every = axes.padded_beside(whole, np.zeros(seen.shape)) > 0
    if observer.correlation is not None:
        name = f"{key}.correlation"
        found["correlation"] = _correlation(columns, name, observer.correlation, seen, every)
    if observer.known_correlations:
        usual = found.get("correlation") or Correlation(**_patterns(seen, every))
        known = _known_whitening(axes, columns, observer, seen)
        found["correlation"] = replace(usual, known=leaf(known))
    name = f"{key}.sd_multiplier"
    found["sd_factors"] = factors(axes, columns, name, observer.sd_multipliers, VARIANCE)
    if observer.observation_weights is not None:
        weights = observed.weights(axes.settings, key, observer.observation_weights, source)
        placed = axes.padded_beside(weights * np.ones(whole.shape[1]), np.zeros(seen.shape))
        found["relative_sd"] = leaf(np.where(placed > 0, placed, 1.0) ** -0.5)
    return found


def lumping_of(
    axes: Axes, table: Table, plus_group: bool | None, minus_group: bool
) -> Lumping | None:
    ages = axes.settings.ages[0] + np.arange(axes.columns)
    first, last = (table.ages or (0,))[0], (table.ages or (0,))[-1]
    plus = last == axes.settings.ages[1] or (table.plus if plus_group is None else plus_group)
    sources = leaf([minus_group & (ages < first), plus & (ages > last)])
    targets = leaf([ages == first, ages == last])
    return Lumping(sources=sources, targets=targets) if sources.any() or axes.padded else None


def any_estimated(*values: at_age.AtAge | None) -> bool:
    return any(isinstance(each, Prior) for value in values for each in at_age.scalars_of(value))
