"""Advice where there is no credible MSY, and advice far from the stock's history."""

import numpy as np
import pytest
from scipy import optimize

import jaxassess as ja
from tests import stocks
from tests.oracle import Stock
from tests.stocks import TWO_WAY
from tests.unoptimised import one_off

STEEP = Stock(kappa=np.inf)
F40 = optimize.brentq(
    lambda f: STEEP.r0 * STEEP.ssb(STEEP.per_recruit([f]), [f]) / STEEP.ssb0 - 0.4, 0, 2
)

pytestmark = one_off


def modes(advice):
    return advice.tables["advice"].set_index("quantity")["mode"]


@pytest.fixture(scope="module")
def steep():
    return ja.fit(stocks.true_model(STEEP, 0.5 * TWO_WAY))


@pytest.mark.slow
def test_the_advice_and_the_status_follow_the_proxy(steep):
    advice, history = ja.advise(steep), STEEP.run(0.5 * TWO_WAY)
    found = modes(advice)
    assert "only Fmax" in steep.warnings[0]
    assert "steepness is fixed at 1" in advice.warnings[0]
    assert advice.summary["settings"]["target"] == "spr"
    assert found["target_f"] == pytest.approx(F40)
    assert found["abc"] == pytest.approx(
        np.sum(STEEP.caught(history.numbers[-1], [F40]) * STEEP.weight)
    )
    assert found["f_over_fmsy"] == pytest.approx(history.f[-1, 0] / F40)
    assert found["ssb_over_ssb_msy"] == pytest.approx(history.ssb[-1] / (0.4 * STEEP.ssb0))
    assert found["proxy_yield"] == pytest.approx(STEEP.equilibrium_yield(F40))
    assert found["fmsy"] == pytest.approx(STEEP.msy()[1], rel=1e-5)
    assert advice.tables["mode_projection"]["abc"][0] == pytest.approx(found["abc"])
    assert ja.compare([steep], progress=False).table["abc"][0] == pytest.approx(found["abc"])


def test_the_first_screen_says_why(steep):
    first_screen = ja.report_html(steep).partition("<section")[0]
    assert "no credible MSY, because steepness is fixed at 1" in first_screen
    assert "Fmsy proxy, F40%" in first_screen


def test_a_stated_target_is_obeyed_with_warnings(steep):
    advice = ja.advise(steep, target="msy")
    assert modes(advice)["target_f"] == pytest.approx(STEEP.msy()[1], rel=1e-5)
    assert "may be far too high" in advice.warnings[0]
    assert "F lies far outside the stock's history" in advice.warnings[1]
    assert "ABC lies far outside the stock's history" in advice.warnings[2]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"recruitment.form": "mean", "leading.steepness": None}, "recruitment is a mean"),
        ({"leading.steepness": 0.99}, "steepness is fixed at 0.99"),
        (stocks.ESTIMATED, "steepness is estimated at"),
        ({"leading.steepness": 0.9}, None),
    ],
)
@pytest.mark.slow
def test_what_makes_an_msy_not_credible(steep, changes, reason):
    basis = ja.advise(ja.fit(steep.model.replace(changes))).summary["basis"]
    assert basis["is_proxy"] == (reason is not None)
    assert basis["no_credible_msy"].startswith(reason or "")


def test_risks_are_counted_against_the_proxy(steep):
    posterior = stocks.repeated(steep, 10)
    advice = ja.advise(posterior)
    assert advice.risk_table["f_above_fmsy"].tolist() == pytest.approx([modes(advice)["abc"]] * 19)


def test_a_closure_is_far_outside_the_history_too():
    fit = ja.fit(stocks.true_model(f=np.linspace(0.1, 1.5, stocks.YEARS)))
    assert "advised catch lies far outside" in ja.advise(fit).warnings[0]


def test_sound_advice_has_no_warning(hake_posterior):
    assert ja.advise(hake_posterior).warnings == ()


def test_a_hockey_stick_is_the_oracles_but_for_its_corner_and_uses_the_proxy():
    stock = Stock(form="hockey-stick", kappa=3.0)
    history, fit = stock.run(TWO_WAY), ja.fit(stocks.true_model(stock))
    assert history.numbers[:, 0].min() < 0.7 * stock.r0
    assert fit.timeseries["ssb"].tolist() == pytest.approx(history.ssb, rel=0.02)
    assert fit.estimates["msy"].value == pytest.approx(stock.msy()[0], rel=0.02)
    assert ja.advise(fit).summary["basis"]["is_proxy"]
