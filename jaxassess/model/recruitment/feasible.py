"""Refuse an Fmsy that no stock with these schedules could have."""

import jax
from jax import Array

from jaxassess.errors import InputError
from jaxassess.model.parameters.vector import bounded_scalars, fmsy_edge
from jaxassess.model.problem import Problem
from jaxassess.model.setup import Setup
from jaxassess.settings.priors import Prior, Scalar


@jax.jit
def _edge(problem: Problem, x: Array) -> Array:
    return fmsy_edge(problem, bounded_scalars(problem, x))


def check_fmsy(setup: Setup, fmsy: Scalar) -> None:
    least = fmsy.lower if isinstance(fmsy, Prior) else fmsy
    edge = float(_edge(setup.problem, setup.starts[0]))
    if not least < edge:
        shapers = ("natural_mortality", "survival", "weight", "fleets.")
        estimated = any(parameter.name.startswith(shapers) for parameter in setup.scalars)
        raise InputError(
            f"leading.fmsy: {least:g} is past Fmax, {edge:.4g}, the largest Fmsy that this "
            f"mortality, growth and selectivity allow{' at their start values' * estimated}"
        )
