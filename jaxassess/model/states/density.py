"""The density of the states: each year's, given those before.

A year looks ahead with its `outlook`: the log of the recruits that its spawners should give, and
of the survivors that it leaves at each later age. Residuals are linear in outlooks and states, so
all that is not linear stays within one year, and the Hessian is banded.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.parameters.priors import HALF_LOG_2PI
from jaxassess.model.problem import Problem
from jaxassess.model.states.chains import year_before
from jaxassess.model.states.layout import Noise
from jaxassess.model.stock import Stock, Trajectory, equilibrium_before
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


def outlook(problem: Problem, curve: StockRecruit, path: Trajectory) -> Float[Array, "year number"]:
    assert problem.states is not None
    years = path.years
    young = years.recruits if problem.states.recruits_walk else recruits(curve, years.ssb)
    return jnp.log(problem.states.by_number(young, dynamics.a_year_older(path.season)) + TINY)


def number_deviations(problem: Problem, noise: Noise, states: Array, ahead: Array) -> Array:
    """[year, number]: from what was expected. In the first year only the recruits' has a use."""
    lag = min(recruitment_lag(problem), len(ahead))
    young = jnp.concatenate([jnp.repeat(ahead[:1, 0], lag), ahead[: len(ahead) - lag, 0]])
    expected = jnp.concatenate([young[:, None], year_before(ahead[:, 1:])], axis=1)
    return states[:, : ahead.shape[1]] - expected - noise.shift


def residuals(
    problem: Problem, noise: Noise, states: Float[Array, "year state"], ahead: Array
) -> Float[Array, "year state"]:
    """Independent unit normals. The first year's numbers, and states that are free, have 0."""
    assert problem.states is not None
    moved = number_deviations(problem, noise, states, ahead)
    if noise.memory is not None:
        moved = moved - noise.memory * (np.arange(len(noise.sd)) == 0) * year_before(moved)
    pairs = zip(problem.states.columns(), noise.laws, strict=True)
    of_chains = (law.residuals(states[:, columns]) for (_, columns), law in pairs)
    return jnp.hstack([(np.arange(len(states)) > 0)[:, None] * moved / noise.sd, *of_chains])


def components(problem: Problem, noise: Noise, found: Array) -> dict[str, Array]:
    """Negative log densities, from `residuals`."""
    assert problem.states is not None
    each = 0.5 * jnp.sum(found[1:, : len(noise.sd)] ** 2, axis=0)
    each += (len(found) - 1) * (jnp.log(noise.sd) + HALF_LOG_2PI)
    parts = {"recruitment": each[0], "survival": jnp.sum(each[1:])}
    for (chain, columns), law in zip(problem.states.columns(), noise.laws, strict=True):
        parts[chain.component] = law.negative_log_density(found[:, columns])
    return parts


def first_year_law(problem: Problem, stock: Stock) -> tuple[Array, Array]:
    """The mean of its log numbers, and the whitening of their noise.

    The sexes of a year class share its recruitment, and each has had its own noise in survival.
    """
    layout, scalars = problem.states, stock.scalars
    assert layout is not None
    assert layout.first_year is not None
    assert stock.noise is not None
    variances, ages = layout.sd_by_age(scalars) ** 2, layout.age_of_number
    is_older, corrected = np.arange(len(variances)) > 0, np.array(layout.corrected)
    at_birth = variances[0] * np.ones(len(variances))
    if (sd := layout.first_year.sd) is not None:
        varies = np.arange(len(variances)) < layout.first_year.varying_ages
        at_birth = jnp.where(is_older, varies * scalars[sd] ** 2, at_birth)
    shift = -0.5 * jnp.cumsum(is_older * corrected * variances)
    shift -= 0.5 * (corrected[0] and sd is None) * at_birth
    shift = jnp.where(is_older, shift, stock.noise.shift[0, 0])
    covariance = np.equal.outer(ages, ages) * at_birth[ages]
    covariance += jnp.diag(jnp.cumsum(is_older * variances)[ages])
    settled = layout.by_number(*equilibrium_before(problem, stock))
    return jnp.log(settled + TINY) + shift[ages], triangular.whitening(covariance)


def first_year_components(problem: Problem, stock: Stock) -> dict[str, Array]:
    """Empty if there are no states, or the first year's numbers are free."""
    if problem.states is None or problem.states.first_year is None:
        return {}
    assert stock.states is not None
    mean, whitening = first_year_law(problem, stock)
    found = whitening @ (stock.states[0, : len(mean)] - mean)
    return {"initial": jnp.sum(0.5 * found**2 - jnp.log(jnp.diag(whitening)) + HALF_LOG_2PI)}
