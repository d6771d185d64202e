"""Users' own priors, schedules and stock-recruit curves: how each is called, and checked."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model.own.tracing import Traced, require_finite, require_shape
from jaxassess.model.parameters.table import DETAIL, ParameterTable
from jaxassess.model.settings import Assessment
from jaxassess.settings.own import OwnCode
from jaxassess.settings.priors import OwnPrior, Prior, Scalar

Arguments = tuple[tuple[str, str], ...]  # each keyword, with the name of its scalar
_AT_START = "at the start values"


def _log_prob(distribution: Any, value: Array) -> Array:
    return jnp.asarray(distribution.log_prob(value), float)


def _by_age(function: Any, ages: Array, arguments: dict[str, Array]) -> Array:
    values = jnp.asarray(function(ages, **arguments), float)
    require_shape(values.shape, ages.shape, "one value for each age")
    return values


def _recruits(function: Any, depletion: Array, kappa: Array, arguments: dict[str, Array]) -> Array:
    share = jnp.asarray(function(depletion, kappa, **arguments), float)
    require_shape(share.shape, (), "one number")
    return share


def own_parameters(
    table: ParameterTable, key: str, given: Mapping[str, Scalar], active: bool = True
) -> Arguments:
    return tuple(
        (name, table.scalar(f"{key}.{name}", value, 1.0, DETAIL, active))
        for name, value in given.items()
    )


def own_priors(
    table: ParameterTable, stated: Mapping[str, Prior]
) -> tuple[tuple[int, Traced], ...]:
    """Each of the user's own among `stated`, with its position."""
    found = []
    for position, (name, prior) in enumerate(stated.items()):
        if isinstance(prior, OwnPrior):
            traced, is_new = table.traced(
                f"the prior of {name}", prior.prior, _log_prob, np.ones(())
            )
            if is_new and name in table.starts:
                require_finite(
                    traced, f"at the start value, {table.starts[name]:g}", table.starts[name]
                )
            found.append((position, traced))
    return tuple(found)


def own_schedule(
    table: ParameterTable, key: str, own: OwnCode, ages: np.ndarray, arguments: Arguments
) -> Traced:
    examples = (1.0 * ages, table.start_values(arguments))
    traced, is_new = table.traced(key, own, _by_age, *examples)
    if is_new and (values := require_finite(traced, _AT_START, *examples)) is not None:
        if (
            np.any(values < 0)
            or not values.any()
            or (key == "natural_mortality" and not values.all())
        ):
            raise traced.error(
                f"gives {values.min():g} at age {ages[values.argmin()]:g} {_AT_START}"
            )
        if key.endswith(("maturity", "_before_spawning")) and values.max() > 1:
            raise traced.error(f"gives {values.max():g} {_AT_START}, but cannot be above 1")
    return traced


def own_stock_recruit(
    table: ParameterTable, settings: Assessment, own: OwnCode
) -> tuple[Traced, Arguments]:
    arguments = own_parameters(table, "recruitment", settings.recruitment.parameters)
    starts = table.start_values(arguments)
    traced, is_new = table.traced(
        "recruitment.form", own, _recruits, np.ones(()), np.ones(()), starts
    )
    if not is_new or own.code is None:
        return traced, arguments
    grid = np.meshgrid([1.0, 1e-12, 1e-3, 0.2, 3.0], [1.2, 10.0, 1e3, 1e9], indexing="ij")
    where = "for some depletion from 0 to 3 and kappa from 1.2 to 1e9"
    shares = require_finite(traced, where, *map(np.ravel, grid), starts, mapped=2)
    assert shares is not None
    shares = shares.reshape(grid[0].shape)
    if np.abs(shares[0] - 1).max() > 1e-6:
        raise traced.error(
            f"must give recruits over R0, so 1 at depletion 1, but gave {shares[0, 1]:g}"
        )
    if (
        np.any(shares < 0)
        or not np.all(np.diff(shares[3]) > -1e-9)
        or shares[3, 0] >= shares[3, -1]
    ):
        raise traced.error("must not be negative, and must rise with kappa at depletion 0.2")
    steepness = settings.leading.steepness
    if isinstance(steepness, float) and steepness > shares[3, -1] + 1e-6:
        raise traced.error(
            f"cannot reach steepness {steepness:g}; its greatest is {shares[3, -1]:.3g}"
        )
    return traced, arguments
