"""A stand-in for an assessment: the true numbers, out by a factor that is AR(1) in its log."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.closed_loop.decision import StockEstimate
from jaxassess.closed_loop.truth import Truth
from jaxassess.model.time import future
from jaxassess.model.time.process import yearly_normals
from jaxassess.population import dynamics
from jaxassess.population.dynamics import Conditions, Removals, State
from jaxassess.population.pytree import row_of


def errors(shortcut: Float[Array, " 3"], key: Array, years: int) -> Float[Array, " year"]:
    sd, correlation, bias = shortcut
    normals = yearly_normals(key, years, 1)[:, 0]

    def step(last: Array, normal: Array) -> tuple[Array, Array]:
        return correlation * last + jnp.sqrt(1 - correlation**2) * normal, last

    return jnp.exp(bias + sd * jax.lax.scan(step, normals[0], jnp.roll(normals, -1))[1])


def of_this_year(truth: Truth, error: Array, state: State, year: Array) -> StockEstimate:
    """Every age is out by this factor, recruits too. The scenario is not suspected."""
    recruits = truth.known_exactly(state, year).belief.fished(Removals())[1].recruits
    belief = truth.belief.later(state._replace(survivors=state.survivors * error), year)
    expected, years = belief.fished(Removals())[1].recruits, belief.years
    factor = error * recruits / jnp.where(expected > 0, expected, 1.0)
    years = years._replace(recruitment=years.recruitment.at[0].multiply(factor))
    return StockEstimate(replace(belief, years=years), row_of(truth.benchmarks.rates, 0))


def _past_rows(truth: Truth, lag: int) -> Array:
    return future.next_row(truth.operating.problem) - lag + jnp.arange(lag)


def past_states(truth: Truth, lag: int) -> State:
    """[year], for the last `lag` of the data. Their survivors hold the recruits too."""
    life, path, rows = truth.forecast.stock.life, truth.forecast.path, _past_rows(truth, lag)
    states = jax.vmap(lambda row: dynamics.state_entering(life, path.initial, path.years, row))(
        rows
    )
    return states._replace(survivors=path.years.numbers[rows])


def expected_years(truth: Truth, lag: int, years: int) -> Conditions:
    """From `lag` years before the loop, with none of the noise that a forecast cannot know."""
    coming, rows = (
        truth.forecast.conditions(years + 1, jax.random.key(0), 0.0),
        _past_rows(truth, lag),
    )
    past = jax.tree.map(lambda each: jnp.ones((lag, *each.shape[1:])), coming)
    life = jax.tree.map(lambda each: each[rows.clip(max=len(each) - 1)], truth.forecast.stock.life)
    both = jax.tree.map(lambda *parts: jnp.concatenate(parts), past._replace(life=life), coming)
    return both._replace(life=truth.forecast.shared_out(both.life))


def of_an_earlier_year(
    truth: Truth, error: Array, then: State, expected: Conditions, catches: Array, year: Array
) -> StockEstimate:
    """The stock as it was `then`, carried on under the `catches` that have been set since."""
    belief, lag = replace(truth.belief, years=expected), len(catches)

    def fish(state: State, since: Array) -> tuple[State, None]:
        now = row_of(expected, year + since)
        survival = None if now.survival is None else jnp.where(since > 0, now.survival, 1.0)
        now = now._replace(recruitment=now.recruitment * (since > 0), survival=survival)
        return belief.step(state, now, Removals(catch=catches[since] * now.life.shares))[0], None

    state = jax.lax.scan(fish, then._replace(survivors=then.survivors * error), jnp.arange(lag))[0]
    return StockEstimate(belief.later(state, year + lag), row_of(truth.benchmarks.rates, 0))
