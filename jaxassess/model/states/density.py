"""The density of the states: each year's, given those before. The first year's are free.

A year looks ahead with its `outlook`: the log of the recruits that its spawners should give, and
of the survivors that it leaves at each later age. Residuals are linear in outlooks and states, so
all that is not linear stays within one year, and the Hessian is banded.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.model.problem import Problem
from jaxassess.model.states.layout import Noise
from jaxassess.model.stock import Trajectory
from jaxassess.population import dynamics
from jaxassess.population.life import TINY
from jaxassess.population.recruitment import StockRecruit, recruits


def recruitment_lag(problem: Problem) -> int:
    """How many years back a year's recruits look."""
    assert problem.states is not None
    return 1 if problem.states.recruits_walk else problem.lag


def parent_rows(years: int, lag: int) -> np.ndarray:
    """The first year stands for those before it."""
    return np.maximum(np.arange(years) - lag, 0)


def outlook(problem: Problem, curve: StockRecruit, path: Trajectory) -> Float[Array, "year age"]:
    assert problem.states is not None
    years = path.years
    young = years.recruits if problem.states.recruits_walk else recruits(curve, years.ssb)
    older = dynamics.a_year_older(path.season)[:, 0, 0]
    return jnp.log(jnp.concatenate([young[:, None], older[:, 1:]], axis=1) + TINY)


def expected_log_numbers(problem: Problem, ahead: Float[Array, "year age"]) -> Array:
    """[year after the first, age], before any shift."""
    lag = min(recruitment_lag(problem), len(ahead))
    young = jnp.concatenate([jnp.repeat(ahead[:1, 0], lag), ahead[: len(ahead) - lag, 0]])
    return jnp.concatenate([young[1:, None], ahead[:-1, 1:]], axis=1)


def residuals(
    problem: Problem, noise: Noise, states: Float[Array, "year state"], ahead: Array
) -> Float[Array, "later state"]:
    """Independent unit normals, for each year after the first."""
    ages = len(noise.sd)
    numbers = states[1:, :ages] - expected_log_numbers(problem, ahead) - noise.shift[1:]
    steps = jnp.diff(states[:, ages:], axis=0)
    whitened = jnp.sum(steps[:, None, :] * noise.walk_whitening, axis=2)
    return jnp.concatenate([numbers / noise.sd, whitened], axis=1)


def components(problem: Problem, noise: Noise, found: Array) -> dict[str, Array]:
    """Negative log densities, from `residuals`."""
    assert problem.states is not None
    log_sd = jnp.concatenate([jnp.log(noise.sd), -jnp.log(jnp.diag(noise.walk_whitening))])
    each = 0.5 * jnp.sum(found**2, axis=0) + len(found) * (log_sd + HALF_LOG_2PI)
    parts = {"recruitment": each[0], "survival": jnp.sum(each[1 : problem.states.ages])}
    for walk in problem.states.walks:
        parts[f"{walk.key}.fishing"] = jnp.sum(each[problem.states.columns(walk)])
    return parts
