"""New states for a state-space stock, from unit normals of [year, state]."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.linear_algebra import triangular
from jaxassess.model.problem import Problem
from jaxassess.model.states import density
from jaxassess.model.states.walks import Walk, YearlyF
from jaxassess.model.stock import Stock, trajectory, with_states
from jaxassess.model.time.process import recur
from jaxassess.population import dynamics
from jaxassess.population.dynamics import Conditions
from jaxassess.population.life import TINY
from jaxassess.population.recruitment import recruits

Normals = Float[Array, "year state"]


def standard_noise(problem: Problem, stock: Stock) -> Normals:
    """The unit normals that gave its states."""
    assert problem.states is not None
    assert stock.noise is not None
    assert stock.states is not None
    ahead = density.outlook(problem, stock.production.curve, trajectory(problem, stock))
    found = density.residuals(problem, stock.noise, stock.states, ahead)
    if problem.states.first_year is None:
        return found
    mean, whitening = density.first_year_law(problem, stock)
    return found.at[0, : len(mean)].set(whitening @ (stock.states[0, : len(mean)] - mean))


def new_noise(stock: Stock, key: Array) -> Normals:
    assert stock.states is not None
    first = jax.random.normal(jax.random.fold_in(key, 1), stock.states[:1].shape)
    return jnp.concatenate([first, jax.random.normal(key, stock.states[1:].shape)])


def with_chains(problem: Problem, stock: Stock, normals: Normals, new_walks: Array) -> Stock:
    """The numbers are not yet changed. Nor is an F that has only its catch to go by."""
    assert problem.states is not None
    assert stock.noise is not None
    assert stock.states is not None
    columns = [stock.states[:, : problem.states.numbers]]
    for (chain, at), law in zip(problem.states.columns(), stock.noise.laws, strict=True):
        old = stock.states[:, at]
        new = old if isinstance(chain, YearlyF) else law.path(normals[:, at], old)
        columns.append(jnp.where(new_walks, new, old) if isinstance(chain, Walk) else new)
    return with_states(problem, stock, jnp.hstack(columns))


def at_reference_selectivity(problem: Problem, stock: Stock) -> Stock:
    """With the differences in F between groups of ages that MSY and Fmsy refer to."""
    assert problem.states is not None
    assert stock.states is not None
    states = stock.states
    for fleet, (walk, at) in zip(problem.fleets, problem.states.columns(), strict=False):
        assert isinstance(walk, Walk)
        for change in (each for each in fleet.walking if each.name == walk.name):
            by_age = change.applied(jnp.ones(()), stock.scalars, {})
            states = states.at[:, at].set(jnp.log(by_age[np.array(walk.groups.first_ages)]))
    return with_states(problem, stock, states)


def under_its_catches(problem: Problem, stock: Stock) -> Stock:
    """A fleet whose catch the problem takes as known gives that up, in place of its F."""
    if (known := problem.catches.known) is None:
        return stock
    assert stock.removals.f is not None
    is_known = problem.as_the_last_year_after(known) > 0
    repeats = is_known & ~problem.is_in_the_data[:, None]
    removals = problem.catches.removals(jnp.where(is_known, 0.0, stock.removals.f))
    return stock._replace(removals=removals._replace(repeat_f=1.0 * repeats))


def _with_first_year(problem: Problem, stock: Stock, normals: Array) -> Stock:
    assert problem.states is not None
    assert stock.states is not None
    if problem.states.first_year is None:
        return stock
    mean, whitening = density.first_year_law(problem, stock)
    first = mean + triangular.correlated(whitening, normals[: len(mean)])
    return stock._replace(states=jnp.asarray(stock.states).at[0, : len(mean)].set(first))


def run_on(problem: Problem, stock: Stock, normals: Normals) -> Stock:
    """With this noise in its numbers, under its `removals`."""
    stock = _with_first_year(problem, stock, normals[0])
    noise, layout, curve = stock.noise, problem.states, stock.production.curve
    assert noise is not None
    assert layout is not None
    assert stock.states is not None
    first, moves = trajectory(problem, stock), normals[:, : layout.numbers] * noise.sd
    start = jnp.log(first.years.recruits[0] / recruits(curve, first.years.ssb[0]))
    if layout.recruits_walk:
        young = jnp.cumsum((moves + noise.shift)[:, 0].at[0].set(start))
    else:
        young = moves[:, 0].at[0].set(start - noise.shift[0, 0])
        young = noise.shift[:, 0] + (young if noise.memory is None else recur(young, noise.memory))
    survival = jnp.exp(layout.older_cells((moves + noise.shift).at[0].set(0.0)))
    conditions = Conditions(stock.life, jnp.exp(young), stock.removals, survival)
    years = dynamics.run_years(curve, first.initial, conditions, problem.baranov_steps)
    numbers = jnp.log(layout.by_number(years.recruits, years.numbers) + TINY)
    states = jnp.asarray(stock.states).at[:, : layout.numbers].set(numbers)
    is_open = problem.open_fleets > 0
    for fleet, (walk, at) in zip(range(len(problem.fleets)), layout.columns(), strict=False):
        assert isinstance(walk, Walk)
        change = (years.f[:, fleet] + TINY) / walk.groups.level(stock.deviations[walk.name])
        states = states.at[:, at].add(jnp.where(is_open[:, fleet], jnp.log(change), 0.0)[:, None])
    return with_states(problem, stock, states)


def drawn(problem: Problem, stock: Stock, key: Array) -> Stock:
    """With every state that has a law drawn anew."""
    normals = new_noise(stock, key)
    return run_on(problem, with_chains(problem, stock, normals, jnp.ones((), bool)), normals)
