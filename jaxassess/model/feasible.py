"""Refuse an Fmsy that no stock with these schedules could have."""

import jax
from jax import Array

from jaxassess.errors import InputError
from jaxassess.model.layout import Built
from jaxassess.model.problem import Problem
from jaxassess.model.stock import StockModel
from jaxassess.settings.priors import Prior, Scalar


@jax.jit
def _edge(problem: Problem, x: Array) -> Array:
    return StockModel(problem, x).largest_fmsy


def check_fmsy(built: Built, fmsy: Scalar) -> None:
    least = fmsy.lower if isinstance(fmsy, Prior) else fmsy
    edge = float(_edge(built.problem, built.starts[0]))
    if not least < edge:
        shapers = ("natural_mortality", "survival", "weight", "fleets.")
        estimated = any(parameter.name.startswith(shapers) for parameter in built.scalars)
        raise InputError(
            f"leading.fmsy: {least:g} is past Fmax, {edge:.4g}, the largest Fmsy that this "
            f"mortality, growth and selectivity allow{' at their start values' * estimated}"
        )
