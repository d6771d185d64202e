"""The Baranov solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.population import history
from jaxassess.population.catch import fishing_rates
from tests.oracle import Stock


def life_of(stock):
    shares = np.ones(len(stock.a50s))
    return ja.life_history(
        weight=stock.weight,
        maturity=1,
        selectivity=stock.selectivity,
        natural_mortality=stock.m,
        shares=shares,
        harvest=stock.harvest,
    )


@jax.jit
def solve(life, numbers, catch):
    vulnerable = history.in_cells(life, numbers * life.selectivity * life.weight)
    return fishing_rates(history.life_of(life), vulnerable, catch, 6 if len(catch) == 1 else 8)


@pytest.mark.parametrize("fleets", [1, 3])
@given(seed=st.integers(0, 10**6), total=st.floats(0, 3.9), m=st.floats(0.03, 1.2))
def test_recovers_the_rates_behind_a_catch(fleets, seed, total, m):
    random = np.random.default_rng(seed)
    stock = Stock(m=m, a50s=tuple(random.uniform(1, 6, fleets)))
    numbers, f = random.lognormal(5, 1.5, 8), total * random.dirichlet(np.ones(fleets))
    assert_allclose(
        solve(life_of(stock), numbers, stock.caught(numbers, f) @ stock.weight),
        f,
        rtol=1e-8,
        atol=1e-12,
    )


@pytest.mark.parametrize("f", [(0.0, 0.0), (0.0, 0.4), (1.2, 0.8)])
def test_two_orders_of_derivative_match_differences(f):
    stock, numbers = Stock(a50s=(2.0, 4.0)), np.linspace(90, 20, 8)
    catch, life = stock.caught(numbers, f) @ stock.weight, life_of(stock)
    check_grads(
        lambda logs, scale: solve(life, numbers * jnp.exp(logs), catch * scale),
        (np.zeros(8), np.ones(2)),
        order=2,
        modes=["rev"],
    )


@pytest.mark.parametrize("harvest", ["continuous", "discrete"])
def test_an_impossible_catch_caps_f_smoothly(harvest):
    stock, numbers = Stock(harvest=harvest), np.linspace(90, 20, 8)
    catches = (numbers @ stock.weight) * np.geomspace(0.3, 1e6, 2000)
    f, slope = jax.vmap(jax.value_and_grad(lambda c: solve(life_of(stock), numbers, c[None])[0]))(
        catches
    )
    assert np.all(np.diff(f) >= -1e-9) and np.isfinite(slope).all()
    assert 0.99 < f[-1] / {"continuous": 6, "discrete": 1}[harvest] <= 1.001


def held_back(largest_f, **more):
    """The last catch needs an F of about 1."""
    fleet = {"catch": [100.0, 100.0, 2500.0], "selectivity": 1.0, "largest_f": largest_f} | more
    return ja.Model(
        years=[2001, 2003],
        ages=[1, 5],
        biology={"natural_mortality": 0.2, "weight": 1.0, "maturity": 1.0},
        recruitment={"sd": 0, "form": "mean"},
        leading={"r0": 800.0},
        fleets={"trawl": fleet},
    )


def test_a_stated_largest_f_holds_a_fleet_back_and_a_small_shortfall_is_only_a_caution():
    free, held, short = (ja.fit(held_back(each)) for each in (3.0, 1.0, 0.5))
    assert free.timeseries["catch"].iloc[2] == pytest.approx(2500) and free.converged
    f, fish = held.timeseries[["f", "biomass"]].iloc[2]
    assert 0.95 < f < 1.0 < free.timeseries["f"].iloc[2]
    taken = fish * f / (f + 0.2) * -np.expm1(-f - 0.2)
    assert held.timeseries["catch"].iloc[2] == pytest.approx(taken)
    assert held.converged and "At its `largest_f`, trawl is off by" in " ".join(held.warnings)
    assert not short.converged and "Catch not taken: trawl" in " ".join(short.warnings)
    wider = ja.fit(held_back(1.0, shortfall_sd=0.1))
    squared = np.log(2500 / taken) ** 2 / 0.1**2
    assert wider.components["penalties"] == pytest.approx(5 * np.log1p(squared / 10))
