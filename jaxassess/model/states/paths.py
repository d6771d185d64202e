"""New states for a state-space stock, by running it on from its first year."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.problem import Problem
from jaxassess.model.states.density import outlook, residuals
from jaxassess.model.stock import Stock, trajectory, with_states
from jaxassess.population import dynamics
from jaxassess.population.dynamics import Conditions, Removals
from jaxassess.population.life import TINY, ByFleetAndCell, with_cells
from jaxassess.population.recruitment import recruits


def standard_noise(problem: Problem, stock: Stock) -> Float[Array, "later state"]:
    """The unit normals that gave its states."""
    assert stock.noise is not None
    assert stock.states is not None
    path, curve = trajectory(problem, stock), stock.production.curve
    ahead = outlook(problem, curve, path)
    return residuals(problem, stock.noise, stock.states, ahead)


def with_walks(problem: Problem, stock: Stock, normals: Float[Array, "later state"]) -> Stock:
    """F at age walks on from the first year's. The numbers are not yet changed."""
    assert stock.noise is not None
    assert stock.states is not None
    ages = len(problem.ages)
    steps = triangular.correlated(stock.noise.walk_whitening, normals[:, ages:])
    log_f = jnp.cumsum(jnp.concatenate([stock.states[:1, ages:], steps]), axis=0)
    return with_states(problem, stock, jnp.hstack([stock.states[:, :ages], log_f]))


def run_on(
    problem: Problem,
    stock: Stock,
    normals: Float[Array, "later state"],
    removals: Removals | None = None,
    selectivity: ByFleetAndCell | None = None,
) -> Stock:
    """With this noise in its numbers; and by default, its own F at age."""
    noise, layout, curve = stock.noise, problem.states, stock.production.curve
    assert noise is not None
    assert layout is not None
    first = trajectory(problem, stock)
    log_noise = jnp.pad(normals[:, : layout.ages] * noise.sd + noise.shift[1:], [(1, 0), (0, 0)])
    start = first.years.recruits[0] / recruits(curve, first.years.ssb[0])
    if layout.recruits_walk:
        young = start * jnp.exp(jnp.cumsum(log_noise[:, 0]))
    else:
        young = jnp.exp(log_noise[:, 0]).at[0].set(start)
    life = stock.life if selectivity is None else replace(stock.life, selectivity=selectivity)
    conditions = Conditions(life, young, removals or stock.removals, with_cells(jnp.exp(log_noise)))
    years = dynamics.run_years(curve, first.initial, conditions, problem.baranov_steps)
    columns = [years.numbers[:, 0, 0]]
    for fleet, walk in enumerate(layout.walks):
        by_age = life.selectivity[:, fleet, 0, 0]
        columns.append(years.f[:, fleet, None] * by_age[:, walk.first_ages])
    return with_states(problem, stock, jnp.log(jnp.hstack(columns) + TINY))


def drawn(problem: Problem, stock: Stock, key: Array) -> Stock:
    """With every state after the first year's drawn anew."""
    assert stock.states is not None
    normals = jax.random.normal(key, stock.states[1:].shape)
    return run_on(problem, with_walks(problem, stock, normals), normals)
