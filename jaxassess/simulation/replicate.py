"""Putting a simulated data set in the place of a model's own."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.errors import InputError, year_spans
from jaxassess.model.assessment import Model, settings_of, setup_of
from jaxassess.model.data.compositions import Composition
from jaxassess.model.data.observed import Observations, Proportions, SampleTable, Series, all_years
from jaxassess.model.data.settings import Measurements
from jaxassess.model.setup import Setup
from jaxassess.population.pytree import leaf
from jaxassess.simulation.simulate import DataSet
from jaxassess.tables.table import Floats, Table


def _values(data: DataSet, key: str, shape: tuple[int, ...]) -> Floats:
    if key not in data:
        raise InputError(f"{key}: the estimating model needs it, but the data set has none")
    values = np.asarray(data[key], float)
    if values.shape != shape:
        raise InputError(f"{key}: the estimating model needs shape {shape}, found {values.shape}")
    return values


def _like(setup: Setup, name: str, own: Floats, data: DataSet) -> Floats:
    rows, columns = own.shape
    shape = (setup.axes.rows, setup.axes.columns if columns > 1 else 1)
    return np.where(np.isnan(own), np.nan, _values(data, name, shape)[:rows, :columns])


def _series(setup: Setup, name: str, own: Series, data: DataSet) -> Series:
    values = _like(setup, name, own.values, data)
    if name.endswith(".catch"):
        if (lacking := ~np.isnan(own.values) & ~(values >= 0)).any():
            years = year_spans(setup.years[0] + np.flatnonzero(lacking.any(axis=1)))
            raise InputError(
                f"{name}: the estimating model needs {years}, but the data set has none"
            )
        sds = own.sd[own.sd > 0]
        if len(sds) and getattr(setup.problem.data_sets[name], "sd", None) is None:
            # A year in which the model had no catch may have no sd either.
            return Series(values, np.where(own.sd > 0, own.sd, np.median(sds)))
        return Series(values, own.sd)
    return Series(np.where(values > 0, values, np.nan), own.sd)


def _ages(setup: Setup, name: str, own: Proportions, data: DataSet) -> Proportions:
    values = _values(data, name, (setup.axes.rows, setup.axes.columns))
    binned = setup.problem.data_sets[name]
    if isinstance(binned, Composition) and binned.lumping is not None:
        values = np.asarray(binned.lumping.apply(leaf(values)))
    rows, columns = own.values.shape
    values = np.where(np.isnan(own.values), np.nan, values[:rows, :columns])
    totals = np.nansum(values, axis=1, keepdims=True)
    return Proportions(values / np.where(totals > 0, totals, np.nan), own.sample_size)


def _sample(setup: Setup, name: str, own: SampleTable, data: DataSet) -> SampleTable:
    values = _values(data, name, (setup.axes.rows, own.values.shape[1]))[: len(own.values)]
    values = np.where(np.isnan(own.values), np.nan, values)
    if (held := setup.problem.data_sets[name]).is_composition:
        samples = values.reshape(-1, held.mask.shape[1])
        totals = np.nansum(samples, axis=1, keepdims=True)
        values = (samples / np.where(totals > 0, totals, np.nan)).reshape(values.shape)
    return SampleTable(values, own.certainty)


def _observations(setup: Setup, data: DataSet) -> Observations:
    """Only what both have counts: years and ages that the model lacks are left out."""
    return Observations(
        {name: _series(setup, name, own, data) for name, own in setup.data.series.items()},
        {name: _ages(setup, name, own, data) for name, own in setup.data.ages.items()},
        {name: _like(setup, name, own, data) for name, own in setup.data.extra.items()},
        {name: _sample(setup, name, own, data) for name, own in setup.data.samples.items()},
    )


def with_data(setup: Setup, data: DataSet) -> Setup:
    return setup.rebuilt(data=_observations(setup, data))


def _refilled(own: Table, model: Model, values: Floats, sd: Floats | None = None) -> Table:
    """`own`, with these [year, age] values wherever it has a year and an age."""
    years = all_years(settings_of(model))
    rows = [i for i, year in enumerate(own.years or ()) if year in years]
    at = np.ix_(
        [year - years[0] for year in own.years or () if year in years],
        [age - model.ages[0] for age in own.ages] if own.ages else [0],
    )

    def placed(source: Floats) -> Floats:
        new = np.full(own.values.shape, np.nan)
        new[rows] = source[at]
        return new

    extras = own.extras | ({"sd": placed(sd)} if sd is not None and "sd" in own.extras else {})
    return Table("the simulated data", placed(values), own.years, own.ages, own.plus, extras)


def _resampled(own: Table, model: Model, values: Floats) -> Table:
    """As `_refilled`, for values that have the table's own columns."""
    rows = np.array(own.years) - model.years[0]
    inside = ((rows >= 0) & (rows < len(values)))[:, None]
    new = np.where(inside, values[rows.clip(0, len(values) - 1)], np.nan)
    return replace(own, source="the simulated data", values=new, lines=None, notes=())


def model_with(model: Model, data: DataSet) -> Model:
    """A copy of `model` that holds a data set from `simulate`, to fit, sample or save."""
    new, changes = _observations(setup_of(model), data), dict[str, Any]()
    for key, observer in settings_of(model).observers():
        for name in ("catch", "index"):
            if (own := getattr(observer, name, None)) is not None:
                changes[f"{key}.{name}"] = _refilled(own, model, *new.series[f"{key}.{name}"])
        if observer.plain_ages is not None:
            shares = new.ages[f"{key}.ages"].values
            changes[f"{key}.ages.file"] = _refilled(observer.plain_ages.file, model, shares)
        for name, given in observer.other_samples.items():
            table = _resampled(given.file, model, new.samples[f"{key}.{name}"].values)
            if isinstance(given, Measurements) and given.errors == "normal":
                table = replace(table, extras={"sd": given.sd})  # a cv is of the real value
            if name == "equilibrium_catch":
                stated = {
                    "sd": table.extras["sd"].item(),
                    "likelihood_weight": given.likelihood_weight,
                }
                changes[f"{key}.{name}"] = stated | {"value": table.values.item()}
            else:
                changes[f"{key}.{name}.file"] = table
    for key, each in settings_of(model).other_data():
        changes[f"{key}.data"] = _refilled(each.data, model, new.extra[f"{key}.data"])
    return model.replace(changes)
