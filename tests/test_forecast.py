"""The forecast's assumptions, and US practice, against the NumPy stock."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxassess as ja
from tests import stocks
from tests.oracle import Stock
from tests.stocks import FIRST, TWO_WAY, YEARS

STOCK, F, NEXT = Stock(), TWO_WAY * 1.3, FIRST + YEARS
FMSY = STOCK.msy()[1]


@pytest.fixture(scope="module")
def known():
    return ja.fit(stocks.true_model(f=F, fbar_ages=[2, 5]))


@pytest.mark.slow
def test_intermediate_years_follow_the_oracle(known):
    history = STOCK.run([*F, F[-1], 0.3, 0.1, 0.2, FMSY])
    years = [
        {"f": "last"},
        {"catch": history.catch[YEARS + 1, 0]},
        {"f": 0.1},
        {"fbar": 0.2 * STOCK.selectivity[0, 1:5].mean()},
    ]
    advice = ja.advise(known, intermediate=years)
    between = advice.tables["intermediate"].set_index("quantity")["mode"]
    assert_allclose(between["f"], history.f[YEARS:-2, 0], rtol=1e-7)
    assert_allclose(between["ssb"], history.ssb[YEARS:-2], rtol=1e-7)
    assert advice.summary["year"] == NEXT + 4
    assert advice.summary["abc"]["mode"] == pytest.approx(history.catch[-2, 0], rel=1e-6)
    assert advice.summary["depletion"]["mode"] == pytest.approx(history.ssb[YEARS] / STOCK.ssb0)
    assert advice.risk_table["f_above_fmsy"][0] == pytest.approx(history.catch[-2, 0], rel=1e-6)
    assert advice.decision_table["year"].min() == NEXT + 4
    assert "Fishing in 2021</td>" in ja.report_html(known, advice)


@pytest.mark.slow
def test_an_intermediate_catch_that_the_stock_cannot_give_is_refused_and_none_is_fine(known):
    with pytest.raises(
        ja.InputError, match="intermediate.1: the stock cannot give a catch of 5,000"
    ):
        ja.advise(known, intermediate={"catch": 5000})
    heavy = ja.advise(known, intermediate={"catch": STOCK.run([*F, 2.0]).catch[-2, 0]})
    assert "Fishing in 2020" in heavy.warnings[-1]
    closed = ja.advise(known, intermediate={"catch": 0}).summary["abc"]["mode"]
    assert closed == pytest.approx(STOCK.run([*F, 0, FMSY]).catch[-2, 0], rel=1e-6)


def test_future_recruits_are_those_of_the_stated_years(noisy):
    past = noisy.timeseries.set_index("year")["recruits"].loc[2000:2004].to_numpy()
    many, options = stocks.repeated(noisy, 1000), {"f": [3.0], "recruitment_years": [2000, 2004]}
    for how, level in (("mean", past.mean()), ("geometric-mean", stats.gmean(past))):
        assert_allclose(ja.project(many, future_recruitment=how, **options)["recruits"], level)
    drawn = ja.project(many, future_recruitment="resampled", **options)["recruits"].values.ravel()
    counts = np.isclose(drawn[:, None], past).sum(axis=0)
    assert counts.sum() == len(drawn)
    assert stats.chisquare(counts).pvalue > 0.001


def test_future_weights_and_selectivity_come_from_their_own_years():
    growth, ages = np.linspace(1, 1.5, YEARS)[:, None], STOCK.ages
    blocks = [
        {"years": [FIRST, 2009], "form": "logistic", "a50": 2.0, "sd": 0.6},
        {"years": [2010, NEXT - 1], "form": "logistic", "a50": 3.0, "sd": 0.6},
    ]
    changes = {"fleets.trawl.selectivity": {"form": "blocks", "blocks": blocks}}
    fit = ja.fit(stocks.true_model().replace(changes | {"biology.weight": growth * STOCK.weight}))
    run = ja.project(fit, f=[0.3], biology_years=[2017, 2019], selectivity_years=2000)
    then = Stock(ages=ages, a50s=(2.0,), weight=growth[-3:].mean() * STOCK.weight)
    expected = then.caught(fit.numbers_at_age.iloc[-1].to_numpy(), [0.3]) @ then.weight
    assert run["catch"][0, 0, 0].item() == pytest.approx(expected[0])


@pytest.mark.slow
def test_landings_and_discards_follow_the_oracle(known):
    fraction, heavier = np.linspace(0.2, 1, 8), np.linspace(1.5, 1, 8)
    changes = {"landed_fraction": fraction, "landed_weight": heavier * STOCK.weight}
    fit = ja.fit(known.model.replace({f"fleets.trawl.{k}": v for k, v in changes.items()}))
    advice, landed = ja.advise(fit), fraction * heavier * STOCK.weight
    landed = np.minimum(landed, STOCK.weight)
    points = advice.reference_points.set_index(["point", "quantity"])["mode"]["msy"]
    at_msy = STOCK.caught(STOCK.settled([FMSY]), [FMSY])[0]
    assert points["landings"] == pytest.approx(at_msy @ landed, rel=1e-6)
    assert points["discards"] == pytest.approx(at_msy @ (STOCK.weight - landed), rel=1e-6)
    history = STOCK.run([*F, 0.3])
    assert ja.project(fit, f=[0.3])["landings"][0, 0, 0] == pytest.approx(
        history.caught[-2, 0] @ landed
    )
    status = advice.tables["status"].set_index("quantity")["mode"]
    assert_allclose(status["landings"][:-1], history.caught[:YEARS, 0] @ landed)
    parts = advice.summary["landings"]["mode"] + advice.summary["discards"]["mode"]
    assert parts == pytest.approx(advice.summary["optimum_yield"]["mode"])
    halved = ja.advise(fit, framework="us", buffer=0.5, draws=0).summary
    acl = halved["optimum_yield"]["mode"]
    f = optimize.brentq(lambda f: STOCK.run([*F, f]).catch[-2].sum() - acl, 0, 1)
    assert halved["landings"]["mode"] == pytest.approx(STOCK.run([*F, f]).caught[-2, 0] @ landed)


@pytest.mark.slow
def test_a_fits_draws_have_the_spread_of_the_delta_method(noisy):
    ssb = np.log(ja.project(noisy, f=[0.2], draws=4000)["ssb"][:, 0, 0])
    value, se = noisy.estimates["final_ssb"]
    assert float(ssb.median()) == pytest.approx(np.log(value), abs=0.03)
    assert float(ssb.std()) == pytest.approx(se / value, rel=0.1)
    advice = ja.advise(noisy)
    halfway = advice.risk_table.set_index("risk")["f_above_fmsy"][0.5]
    assert halfway == pytest.approx(advice.summary["abc"]["mode"], rel=0.03)


@pytest.mark.slow
def test_a_fits_risks_are_near_the_posteriors(noisy):
    posterior = ja.sample(noisy, progress=False)
    ours, theirs = (ja.advise(each).risk_table["f_above_fmsy"] for each in (noisy, posterior))
    assert_allclose(ours, theirs, rtol=0.1)


def test_a_rough_normal_approximation_is_named():
    vague = stocks.noisy_model(1).replace(
        {"surveys.autumn.sd": 2, "fleets.trawl.ages.sample_size": 0.1}
    )
    assert "rough for a fit this uncertain" in ja.advise(ja.fit(vague)).warnings[-1]


@pytest.mark.slow
def test_p_star_is_the_chance_that_the_abc_is_above_the_overfishing_limit(hake_posterior):
    advice = ja.advise(hake_posterior, framework="us", p_star=0.3)
    abc, fmsy = advice.summary["abc"]["median"], hake_posterior.draws["fmsy"].values.ravel()
    taken = ja.project(hake_posterior, catches=[abc])["f"][:, 0, 0]
    assert np.mean(taken.values > fmsy) == pytest.approx(0.3, abs=0.002)
    assert advice.summary["ofl"] == pytest.approx(ja.advise(hake_posterior).summary["abc"])
    assert "OFL, 2010" in ja.report_html(hake_posterior, advice).partition("<section")[0]


def test_a_stated_spread_gives_the_pacific_councils_buffer(known):
    # Its category 1 stocks: sigma 0.5 and a P* of 0.45 take 6.1% off.
    summary = ja.advise(known, framework="us", p_star=0.45, ofl_sd=0.5).summary
    assert summary["abc_over_ofl"] == pytest.approx(0.939, abs=5e-4)
    plain = ja.advise(known).summary
    for name in ("abc", "optimum_yield"):
        assert summary[name]["mode"] == pytest.approx(summary["abc_over_ofl"] * plain[name]["mode"])


def test_the_rebuilding_table_follows_the_oracle(known):
    goal = 0.45 * STOCK.ssb0

    def ssb(f):
        return STOCK.run([*F, *[f] * 49]).ssb[YEARS:]

    advice = ja.advise(known, rebuild_by=NEXT + 12, rebuild_to=0.45)
    expected = optimize.brentq(lambda f: ssb(f)[12] - goal, 0, 1)
    assert advice.summary["rebuilding"]["f_rebuild"] == pytest.approx(expected, abs=0.002)
    for row in advice.tables["rebuilding"].itertuples():
        rebuilt = ssb(row.f) >= goal
        assert row.chance == rebuilt[12]
        assert_allclose(row.year, NEXT + np.argmax(rebuilt) if rebuilt.any() else np.nan)
    too_soon = ja.advise(known, rebuild_by=NEXT + 1, rebuild_to=0.45)
    assert "No F rebuilds the stock by 2021" in too_soon.warnings[-1]


@pytest.mark.slow
def test_the_f_that_rebuilds_has_the_stated_chance(noisy):
    many = stocks.repeated(noisy, 1000)
    found = ja.advise(many, rebuild_by=NEXT + 15, rebuild_chance=0.8).summary["rebuilding"]
    ssb = ja.project(many, f=[found["f_rebuild"]], horizon=16, seed=2)["ssb"][:, 0, -1]
    assert float((ssb >= found["goal"]).mean()) == pytest.approx(0.8, abs=0.05)


def test_the_adjustment_for_mohns_rho(known, noisy):
    plain = ja.advise(known).summary
    adjusted = ja.advise(known, rho_adjustment={"ssb": 0.25, "f": -0.2}).summary
    for name, factor in {"abc": 0.8, "depletion": 0.8, "f_over_fmsy": 1.25, "msy": 1}.items():
        assert adjusted[name]["mode"] == pytest.approx(factor * plain[name]["mode"]), name
    rho = ja.retrospective(noisy, peels=7, progress=False).summary["mohns_rho"]
    used = ja.advise(noisy, rho_adjustment=True).summary["rho_adjustment"]
    assert used == pytest.approx({"ssb": rho["ssb"], "f": rho["f"]})


@pytest.mark.slow
def test_compared_runs_use_the_same_assumptions(known):
    given = {"framework": "us", "ofl_sd": 0.5, "intermediate": [{"catch": 40}]}
    fit = ja.fit(known.model.replace({"advice": given}))
    table = ja.compare([fit], progress=False).table
    assert table["abc"][0] == pytest.approx(ja.advise(fit).summary["abc"]["mode"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fmsy": 0.3}, 'advice.fmsy: is for framework = "ices"'),
        ({"p_star": 0.4}, 'advice.p_star: is for framework = "us"'),
        ({"framework": "us", "p_star": 0.6}, "p_star: must be less than or equal to 0.5"),
        ({"framework": "us", "draws": 0}, "Give ofl_sd"),
        ({"framework": "ices", "target": "spr"}, "advice.target: is not used by"),
        ({"framework": "ices", "blim": 500, "btrigger": 400}, "must not be above btrigger"),
        ({"framework": "ices", "blim": "lowst"}, "did you mean 'lowest'"),
        ({"intermediate": {"catch": 1, "f": 0.1}}, "exactly one of catch, f and fbar"),
        ({"recruitment_years": [2000, 2005]}, "is not used with future_recruitment"),
        ({"fishing_noise": True}, "is for a state-space model"),
        ({"rebuild_by": 2010}, "advice.rebuild_by: 2010"),
    ],
)
def test_settings_that_do_not_go_together_are_named(known, settings, message):
    with pytest.raises(ja.InputError, match=message):
        ja.advise(known, **settings)


def test_a_landed_fraction_cannot_be_estimated(known):
    with pytest.raises(ja.InputError, match="`landed_fraction` cannot be estimated"):
        known.model.replace({"fleets.trawl.landed_fraction": stocks.FLAT})
