import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxassess as ja
from jaxassess.population.roots import fixed_point
from tests.oracle import Stock, logistic

AGES = np.arange(1, 9)
COMBINATIONS = [(h, r) for h in ("continuous", "discrete") for r in ("beverton-holt", "ricker")]
from_msy = jax.jit(ja.from_msy, static_argnums=3)
at_msy, largest_fmsy = jax.jit(ja.at_msy), jax.jit(ja.largest_fmsy, static_argnums=1)


def check_life(harvest="continuous", **changes):
    schedules = {
        "weight": (1 - np.exp(-0.25 * (AGES + 0.25))) ** 3,
        "maturity": logistic(AGES, 3, 0.5),
        "selectivity": logistic(AGES, 3.5, 0.6),
        "natural_mortality": 0.15,
    }
    return ja.life_history(**schedules | changes, harvest=harvest)


def life_of(stock):
    return ja.life_history(
        weight=stock.weight,
        maturity=stock.maturity,
        selectivity=stock.selectivity[0],
        natural_mortality=stock.m,
        harvest=stock.harvest,
    )


@pytest.mark.parametrize(
    ("combination", "expected"),
    list(
        zip(
            COMBINATIONS,
            [
                (5.374469, 903.7410, 2332.991),
                (3.889048, 709.9133, 1832.629),
                (5.919374, 804.6244, 2077.124),
                (4.131843, 622.4451, 1606.831),
            ],
            strict=True,
        )
    ),
)
def test_check_values_found_by_maximising_the_yield_curve(combination, expected):
    curve = from_msy(check_life(combination[0]), 100.0, 0.15, combination[1])
    assert_allclose([curve.kappa, curve.r0, curve.ssb0], expected, rtol=1e-6)


def test_fmax_is_the_edge():
    life = check_life()
    assert largest_fmsy(life, "beverton-holt") == pytest.approx(0.406501, abs=1e-6)
    assert from_msy(life, 100.0, 0.4064, "beverton-holt").kappa > 1e4
    assert np.isnan(from_msy(life, 100.0, 0.41, "beverton-holt").r0)
    assert at_msy(life, ja.from_biology(life, r0=1, steepness=1)).f == pytest.approx(
        0.406501, abs=1e-6
    )
    assert np.isinf(largest_fmsy(check_life(natural_mortality=0.8), "beverton-holt"))


@pytest.mark.parametrize(("harvest", "form"), COMBINATIONS)
@given(
    m=st.floats(0.03, 0.3),
    a50=st.floats(1.5, 6),
    share=st.floats(0.05, 0.9),
    log_msy=st.floats(-3, 8),
)
def test_yield_peaks_at_the_leading_pair_with_heavy_plus_groups(
    harvest, form, m, a50, share, log_msy
):
    stock, msy = Stock(m=m, a50s=(a50,), form=form, harvest=harvest), 10**log_msy
    life = life_of(stock)
    fmsy = share * min(float(largest_fmsy(life, form)), 0.6)
    curve = from_msy(life, msy, fmsy, form)
    assume(curve.kappa < 200)
    stock = stock.but(r0=float(curve.r0), kappa=float(curve.kappa))
    assert stock.ssb0 == pytest.approx(float(curve.ssb0), rel=1e-9)
    assert stock.equilibrium_yield(fmsy) == pytest.approx(msy, rel=1e-8)
    assert all(stock.equilibrium_yield(fmsy * factor) < msy for factor in (0.5, 0.999, 1.001, 1.5))
    back = at_msy(life, curve)
    assert_allclose([back.catch, back.f], [msy, fmsy], rtol=1e-8)


def test_derivatives_of_the_numerical_direction_match_differences():
    life = check_life()

    def solve(kappa):
        found = ja.at_msy(life, ja.from_biology(life, r0=900.0, kappa=kappa))
        return found.f + found.catch / 1000

    each = jax.jit(jax.vmap(jax.value_and_grad(solve)))
    kappa = np.array([1.5, 5.0, 40.0])
    assert_allclose(
        each(kappa)[1], (each(kappa + 1e-5)[0] - each(kappa - 1e-5)[0]) / 2e-5, rtol=1e-6
    )


def test_two_fleets_settle_on_msy_in_their_shares():
    stock = Stock(a50s=(2.0, 4.5))
    life = ja.life_history(
        weight=stock.weight,
        maturity=stock.maturity,
        selectivity=stock.selectivity,
        natural_mortality=0.2,
        shares=[0.3, 0.7],
    )
    curve = from_msy(life, 100.0, 0.2, "beverton-holt")
    stock = stock.but(r0=float(curve.r0), kappa=float(curve.kappa))

    def long_run(first, total=0.2):
        return stock.run(np.tile([total * first, total * (1 - first)], (400, 1))).catch[-1]

    split = brentq(
        lambda first: long_run(first)[0] / long_run(first).sum() - 0.3, 0.05, 0.6, xtol=1e-10
    )
    assert_allclose(long_run(split), [30, 70], rtol=1e-6)
    assert max(long_run(split, 0.198).sum(), long_run(split, 0.202).sum()) < 100
    assert_allclose(at_msy(life, curve).fleet_catch, [30, 70], rtol=1e-8)


def test_identical_fleets_are_one_fleet():
    twice = check_life(selectivity=np.tile(logistic(AGES, 3.5, 0.6), (2, 1)), shares=[0.3, 0.7])
    curve = from_msy(twice, 100.0, 0.15, "beverton-holt")
    assert_allclose([curve.kappa, curve.r0], [5.374469, 903.7410], rtol=1e-6)


def test_productivity_curve_rises_to_the_largest_fmsy():
    stock = Stock(harvest="discrete")
    curve = jax.jit(ja.productivity_curve)(life_of(stock))
    assert np.all(np.diff(curve.kappa) > 0)
    assert stock.but(kappa=float(curve.kappa[90])).msy()[1] == pytest.approx(
        float(curve.fmsy[90]), rel=1e-5
    )
    assert stock.but(kappa=np.inf).msy()[1] == pytest.approx(float(curve.largest_fmsy), rel=1e-5)


def test_schedules_of_different_lengths_are_refused():
    with pytest.raises(ja.InputError, match="maturity: expected 8 ages"):
        check_life(maturity=[0, 1])


def test_a_fixed_point_and_its_slopes_are_those_of_many_passes():
    def improved(x, rates):
        wanted = np.array([0.2, 0.3, 0.5]) * (1 + rates * x) / (1 + x[::-1])
        return wanted / wanted.sum()

    def settled(rates):
        return fixed_point(lambda x: improved(x, rates), np.full(3, 1 / 3), 40)

    def by_passes(rates):
        return jax.lax.fori_loop(0, 200, lambda _, x: improved(x, rates), np.full(3, 1 / 3))

    rates = np.array([0.3, 0.1, 0.6])
    for order in (lambda f: f, jax.jacrev, jax.hessian):
        assert_allclose(*(jax.jit(order(f))(rates) for f in (settled, by_passes)), rtol=1e-10)
