"""Covariates, extra data sets and users' own composition likelihoods, from their settings."""

from typing import Any

import jax
import numpy as np

from jaxassess.model.data import extra
from jaxassess.model.data.base import StockYear
from jaxassess.model.data.likelihoods import own
from jaxassess.model.data.observed import Observations
from jaxassess.model.data.settings import Ages
from jaxassess.model.own.build import own_parameters
from jaxassess.model.parameters.table import ParameterTable
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf
from jaxassess.settings.own import OwnCode
from jaxassess.tables.table import Floats


def _key_data() -> np.ndarray:
    shape = jax.eval_shape(lambda: jax.random.key_data(jax.random.key(0)))
    return np.zeros(shape.shape, shape.dtype)


def own_likelihood_fields(
    table: ParameterTable, name: str, ages: Ages, code: OwnCode, whole: Floats, used: bool
) -> dict[str, Any]:
    columns = tuple(np.flatnonzero(~np.isnan(whole).all(axis=0)).tolist())
    arguments = own_parameters(table, name, ages.parameters, used)
    even, size, place = np.full(len(columns), 1 / len(columns)), np.ones(()), f"{name}.likelihood"
    given = (even, table.start_values(arguments))
    return {
        "bin_columns": columns,
        "arguments": arguments,
        "own_log_density": table.traced(place, code, own.log_density, even, size, given)[0],
        "own_draw": table.traced(place, code, own.draw, _key_data(), size, given)[0],
        "own_size": table.traced(place, code, own.effective_size, size, given)[0],
    }


def _example_year(axes: Axes) -> dict[str, np.ndarray]:
    by_age = ("ages", "numbers", "fishing", "natural_mortality", "weight")
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(StockYear._fields, ())
    columns = axes.columns * axes.settings.sexes
    shapes |= dict.fromkeys(by_age, (columns,))
    shapes |= {"catch_at_age": (len(axes.settings.fleets), columns)}
    return {name: np.ones(shape) for name, shape in shapes.items()}


def build_extra_data(
    axes: Axes, table: ParameterTable, name: str, data: Observations
) -> extra.Extra:
    key, spec = f"extra_data.{name}", axes.settings.extra_data[name]
    whole = data.extra[f"{key}.data"]
    values = axes.observations(whole, by_age=whole.shape[1] > 1)
    seen = ~np.isnan(values)
    first_row, first_column = np.argwhere(~np.isnan(whole))[0]
    rows = np.where(seen.any(axis=1), np.arange(axes.rows), first_row)
    filler = np.nan_to_num(whole[first_row], nan=whole[first_row, first_column])
    active = bool(seen.any() and spec.likelihood_weight)
    arguments = own_parameters(table, key, spec.parameters, active)
    given = {"year": _example_year(axes), "parameters": table.start_values(arguments)}
    place, code = f"{key}.distribution", spec.distribution
    return extra.Extra(
        observed=leaf(np.where(seen, values, filler)),
        mask=leaf(seen),
        weight=leaf(spec.likelihood_weight),
        name=f"{key}.data",
        spread_is_estimated=True,
        rows=leaf(rows, int),
        arguments=arguments,
        own_log_density=table.traced(place, code, extra.log_density, filler, given)[0],
        own_draw=table.traced(place, code, extra.draw, _key_data(), filler, given)[0],
        own_moments=table.traced(place, code, extra.moments, filler, given)[0],
    )
