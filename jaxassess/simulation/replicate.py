"""Putting a simulated data set in the place of a model's own."""

import dataclasses
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.model import starts
from jaxassess.model.assessment import Model
from jaxassess.model.build_observers import composition_arrays
from jaxassess.model.indices import Lognormal
from jaxassess.model.layout import Built
from jaxassess.settings import observed
from jaxassess.simulation.simulate import DataSet
from jaxassess.tables.table import Floats, Table


def _values(data: DataSet, key: str, shape: tuple[int, ...]) -> Floats:
    if key not in data:
        raise InputError(f"{key}: the estimating model needs it, but the data set has none")
    values = np.asarray(data[key], float)
    if values.shape != shape:
        raise InputError(f"{key}: the estimating model needs shape {shape}, found {values.shape}")
    return values


def _restarted(built: Built, catch: Floats) -> Floats:
    """The candidate starts, moved to suit this catch rather than the model's own."""
    candidates, problem = built.starts.copy(), built.problem
    total = np.nansum(catch, axis=1)
    for column, fleet in enumerate(problem.fleets):
        if fleet.f_years and problem.catches.estimated is not None:
            log_f = starts.log_f(catch[:, column], total) * problem.catches.estimated[:, column]
            candidates[:, fleet.f_offset : fleet.f_offset + len(fleet.f_years)] = log_f[
                list(fleet.f_years)
            ]
    own = np.nansum(
        [
            fleet.catch.values.sum(where=fleet.catch.values > 0)
            for fleet in built.settings.fleets.values()
        ]
    )
    for column, parameter in enumerate(built.scalars):
        unbounded = (parameter.prior.lower, parameter.prior.upper, parameter.prior.start) == (
            0,
            np.inf,
            None,
        )
        if parameter.name in ("msy", "r0", "ssb0") and unbounded and own > 0 and total.sum() > 0:
            candidates[:, column] += np.log(total.sum() / own)
    return candidates


def with_data(built: Built, data: DataSet) -> Built:
    """Only what both have counts: the model's own masks still leave years and ages out."""
    problem, changes = built.problem, {}
    catch = np.hstack(
        [
            _values(data, f"fleets.{f.name}.catch", (len(problem.last_year), 1))
            for f in problem.fleets
        ]
    )
    observers = dict(built.settings.observers())
    for key, own in problem.data_sets.items():
        values = _values(data, key, own.mask.shape)
        if isinstance(own, Lognormal):
            seen = (own.mask > 0) & (values > 0)
            changes[key] = {"log_observed": np.log(np.where(seen, values, 1.0)), "mask": 1.0 * seen}
            continue
        span = own.mask + (
            0 if own.pooling is None else own.pooling.passes_on + own.pooling.trailing
        )
        if own.lumping is not None:
            values = values + (values @ own.lumping.sources.T) @ own.lumping.targets
        values = np.where(span > 0, values, np.nan)
        totals = np.nansum(values, axis=1, keepdims=True)
        ages = observers[key.removesuffix(".ages")].ages
        assert ages is not None
        shares = values / np.where(totals > 0, totals, np.nan)
        changes[key] = composition_arrays(
            ages, shares, np.asarray(own.sample_size)[:, 0], own.pooling is not None
        )
    catches = problem.catches
    if catches.known is not None:
        solved = np.array([fleet.catch is None for fleet in problem.fleets]) * (
            1 if catches.unobserved is None else 1 - catches.unobserved
        )
        catches = dataclasses.replace(catches, known=np.nan_to_num(catch) * solved)
    problem = dataclasses.replace(problem.with_data(changes), catches=catches)
    return dataclasses.replace(built, problem=problem, starts=_restarted(built, catch))


def model_with(model: Model, data: DataSet) -> Model:
    """A copy of `model` that holds a data set from `simulate`, to fit, sample or save."""
    years, changes = observed.all_years(model._settings), {}
    for key, observer in model._settings.observers():
        tables: dict[str, Any] = {
            name: getattr(observer, name, None) for name in ("catch", "index")
        }
        tables["ages"] = observer.ages.file if observer.ages else None
        for name, own in tables.items():
            if own is None:
                continue
            values = _values(
                data, f"{key}.{name}", (len(years), len(model.ages) if own.ages else 1)
            )
            rows = [i for i, year in enumerate(own.years) if year in years]
            columns = [age - model.ages[0] for age in own.ages] if own.ages else [0]
            new = np.full(own.values.shape, np.nan)
            new[rows] = values[np.ix_([own.years[i] - years[0] for i in rows], columns)]
            table = Table("the simulated data", new, own.years, own.ages, own.plus, own.extras)
            changes[f"{key}.{name}" + ".file" * (name == "ages")] = table
    return model.replace(changes)
