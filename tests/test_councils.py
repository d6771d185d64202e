"""The US councils' rules and tables, against the NumPy stock."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.stats import norm

import jaxassess as ja
from jaxassess.importers import convert
from jaxassess.model.assessment import settings_of
from tests import stocks
from tests.conftest import ROOT
from tests.oracle import Stock
from tests.stocks import FIRST, TWO_WAY, YEARS
from tests.test_mse import NO_NOISE
from tests.test_ss3_judged import written
from tests.unoptimised import one_off

pytestmark = one_off
CASES, NEXT = ROOT / "tests/cases/us", FIRST + YEARS
STOCK, TWO = Stock(), Stock(a50s=(2.0, 4.5))
LOW = np.append(TWO_WAY[:-8], [0.3] * 8)  # it ends under every rule's threshold
BY_FLEET = LOW[:, None] * np.linspace([0.8, 0.2], [0.3, 0.9], YEARS)
US = {"framework": "us", "target": "spr", "spr": 0.45, "horizon": 3, "draws": 0}


@pytest.fixture(scope="module")
def low():
    return ja.fit(stocks.true_model(STOCK, LOW))


@pytest.fixture(scope="module")
def two():
    return ja.fit(stocks.true_model(TWO, BY_FLEET))


def f_at(spr, stock=STOCK, split=(1.0,)):
    def share(f):
        rates = f * np.array(split)
        numbers = stock.settled(rates)
        return numbers @ (stock.weight * stock.maturity) / numbers[0] * stock.r0 / stock.ssb0

    return optimize.brentq(lambda f: share(f) - spr, 0.01, 0.4)


def year_at(past, f, stock=STOCK):
    """The catch by fleet and the SSB of the year after `past`."""
    history = stock.run([*past, f])
    return history.catch[-2], history.ssb[-2]


def f_for(catch, past):
    return optimize.brentq(lambda f: year_at(past, f)[0].sum() - catch, 0, 3)


@pytest.mark.parametrize(
    ("rule", "buffer_on"), [("catch", "catch"), ("catch-on-f", "f"), ("f", "catch"), ("none", "f")]
)
def test_each_year_of_the_projection_table_rests_on_the_catches_before_it(low, rule, buffer_on):
    given = {"p_star": 0.45, "ofl_sd": 0.5, "rule": rule, "buffer_on": buffer_on}
    advice = ja.advise(low, **US, **given, intermediate=[{"catch": 40}, {"catch": 45}])
    table, target, past = advice.tables["projection_table"], f_at(0.45), [*LOW]
    assert table["year"].tolist() == [*range(NEXT, NEXT + 5)]
    for ahead, row in enumerate(table.itertuples()):
        (ofl,), ssb = year_at(past, target)
        buffer = np.exp(0.5 * (1 + 0.075 * (ahead - 1)) * norm.ppf(0.45))

        def buffered(f, buffer=buffer):
            on_f = buffer_on == "f"
            return year_at(past, buffer * f)[0][0] if on_f else buffer * year_at(past, f)[0][0]

        line = min((ssb / STOCK.ssb0 - 0.1) / 0.3, 1)
        factor = line * max(0.4 / (ssb / STOCK.ssb0), 1)
        acl = {
            "catch": factor * buffered(target),
            "catch-on-f": buffered(factor * target),
            "f": buffered(line * target),
            "none": buffered(target),
        }[rule]
        expected = (
            (np.nan, np.nan, 40 + 5 * ahead) if ahead < 2 else (buffer, buffered(target), acl)
        )
        assert line < 1
        assert_allclose(
            [row.ofl, row.ssb, row.buffer, row.abc, row.acl], [ofl, ssb, *expected], 1e-6
        )
        past.append(f_for(row.acl, past))
    assert advice.summary["optimum_yield"]["mode"] == pytest.approx(table["acl"][2])
    numbers = advice.tables["forecast_numbers"].drop(columns="year")
    assert_allclose(numbers, STOCK.run(past).numbers[YEARS:-1], rtol=1e-6)
    dynamic = advice.tables["dynamic_depletion"]["dynamic_depletion"]
    assert_allclose(dynamic, STOCK.run(LOW).ssb / STOCK.ssb0, rtol=1e-6)


def tier_3():
    goal = 0.4 * STOCK.ssb0 / STOCK.r0 * STOCK.run(LOW).numbers[:-1, 0].mean()
    factor = (year_at(LOW, 0)[1] / goal - 0.05) / 0.95
    assert 0 < factor < 1
    return [year_at(LOW, factor * f_at(spr))[0][0] for spr in (0.35, 0.4)]


def mid_atlantic():
    (ofl,), ssb = year_at(LOW, f_at(0.45))
    size = ssb / (STOCK.settled([f_at(0.45)]) @ (STOCK.weight * STOCK.maturity))
    assert 0.1 < size < 1
    return ofl, ofl * np.exp(0.6 * norm.ppf(0.45 * (size - 0.1) / 0.9))


COUNCILS = {
    "north-pacific": ({"framework": "us", "draws": 0}, tier_3),
    "mid-atlantic": (US | {"ofl_sd": 0.6}, mid_atlantic),
}


@pytest.mark.parametrize("council", COUNCILS)
def test_a_councils_limits_are_the_numpy_stocks(low, council):
    given, limits = COUNCILS[council]
    advice = ja.advise(low, **given, council=council)
    found = [advice.summary[name]["mode"] for name in ("ofl", "abc", "optimum_yield")]
    assert_allclose(found, [*limits(), limits()[1]], rtol=1e-6)
    assert_allclose(advice.tables["projection_table"].loc[0, ["ofl", "abc", "acl"]], found)
    limit = f_at(0.35 if council == "north-pacific" else 0.45)
    assert advice.summary["f_over_fmsy"]["mode"] == pytest.approx(LOW[-1] / limit)


@pytest.mark.slow
@pytest.mark.parametrize("council", COUNCILS)
def test_the_closed_loop_follows_a_councils_rule(council):
    given, limits = COUNCILS[council]
    fit = ja.fit(stocks.true_model(STOCK, LOW, advice=given | {"council": council}))
    procedures = {"it": {"estimator": "perfect", "rule": council}}
    runs = ja.mse(fit, NO_NOISE | {"years": 3, "procedures": procedures}, progress=False)
    assert runs.tables["runs"]["catch"][0] == pytest.approx(limits()[1], rel=1e-6)
    table = ja.advise(fit).tables["projection_table"]
    assert_allclose(runs.tables["runs"]["catch"], table["acl"], rtol=1e-6)


RELATIVE = US | {
    "rule": "none",
    "buffer": 1.0,
    "relative_f": ["last-4", "last"],
    "intermediate": [{"year": NEXT, "catch": {"trawl": 10, "line": 30}}],
}


def test_fleets_share_by_relative_f_after_catches_that_are_fixed_for_each(two):
    split = BY_FLEET[-5:].mean(axis=0) / BY_FLEET[-5:].mean(axis=0).sum()
    target = f_at(0.45, TWO, split) * split
    first = optimize.fsolve(
        lambda f: year_at(BY_FLEET, f, TWO)[0] - [10, 30], [0.1, 0.1], xtol=1e-12
    )
    expected = TWO.run([*BY_FLEET, first, target, target, target]).catch[YEARS:-1]
    table = ja.advise(two, **RELATIVE).tables["projection_table"]
    assert_allclose(table[["catch_trawl", "catch_line"]], expected, rtol=1e-6)
    groups = [{"fleets": ["trawl"], "share": 3}, {"fleets": ["line"], "share": 1}]
    row = ja.advise(two, **RELATIVE, allocation=groups).tables["projection_table"].iloc[1]
    assert_allclose(row[["catch_trawl", "catch_line"]], expected[1].sum() * np.array([0.75, 0.25]))


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["perfect", "shortcut", "assessment"])
def test_a_closed_loop_shares_by_relative_f(two, estimator):
    given = RELATIVE | {"intermediate": [{"catch": 40}], "relative_f": {"trawl": 1, "line": 3}}
    fit = ja.fit(two.model.replace({"advice": given}))
    exact = {"shortcut": {"sd": 0}} if estimator == "shortcut" else {}
    procedures = {"it": {"estimator": estimator, "rule": "forty-ten"} | exact}
    runs = ja.mse(fit, NO_NOISE | {"years": 4, "procedures": procedures}, progress=False)
    table = ja.advise(fit).tables["projection_table"]
    assert_allclose(runs.tables["runs"][["catch", "ssb"]], table[["acl", "ssb"]], rtol=1e-5)


def test_a_fixed_catch_gives_way_when_the_data_reach_its_year():
    fixed = [{"year": NEXT - 1, "catch": 1}, {"year": NEXT, "catch": 2}]
    model = stocks.true_model(advice={"intermediate": fixed})
    assert [each.catch for each in settings_of(model).advice.intermediate] == [2]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"intermediate": [{"year": NEXT + 1, "catch": 1}]}, f"says nothing of {NEXT}"),
        ({"intermediate": [{"catch": {"trowl": 1}}]}, "intermediate.1: there is no fleet 'trowl'"),
        ({"relative_f": {"trawl": 0}}, "some fleet's must be above 0"),
        ({"relative_f": [1900, 1901]}, "relative_f: 1900 to 1901 is not within"),
        ({"allocation": [{"fleets": ["line"], "share": 1}]}, "allocation: needs relative_f"),
        ({"framework": "ices", "relative_f": "last"}, 'is not used by framework = "ices"'),
        ({"framework": "us", "buffer": 1.2}, "buffer: expected a number above 0 and at most 1"),
        ({"framework": "us", "buffer": 0.9, "p_star": 0.4}, "p_star: is not used beside"),
        ({"framework": "us", "council": "north-pacific", "spr": 0.4}, "must be under abc_spr"),
        ({"framework": "us", "council": "mid-atlantic", "p_star": 0.4}, "is not used by council"),
    ],
)
def test_settings_that_make_no_sense_are_refused_by_name(given, message):
    with pytest.raises(ja.InputError, match=message):
        stocks.true_model(TWO, BY_FLEET, advice=given)


def test_status_is_against_the_limits_rate_and_sigma_grows_with_age():
    advice = ja.advise(ja.fit(ja.load(CASES / "us_proxy_status")))
    assert advice.summary["f_over_fmsy"]["mode"] == pytest.approx(0.668, abs=1e-3)
    buffers = advice.tables["projection_table"].set_index("year")["buffer"]
    assert buffers.loc[2028:].round(3).tolist() == [0.935, 0.930, 0.926]


@pytest.mark.slow
def test_p_star_is_the_abcs_chance_after_intermediate_years():
    advice = ja.advise(ja.fit(ja.load(CASES / "p_star_after_intermediate")))
    abc, curves = advice.summary["abc"]["mode"], advice.tables["risk_curves"]
    assert abc == pytest.approx(290, rel=0.025)  # by a simulation in NumPy
    assert np.interp(abc, curves["catch"], curves["f_above_fmsy"]) == pytest.approx(0.45, abs=0.02)


def test_a_fixed_parameter_is_profiled_by_refits():
    model = ja.load(CASES / "profile_fixed")
    fit, values = ja.fit(model), [0.5, 0.7, 0.9]
    table = ja.profile(fit, "steepness", values=values, progress=False).table
    for value, row in zip(values, table.to_dict("records"), strict=True):
        other = ja.fit(model.replace({"leading.steepness": value}))
        assert row["total"] == pytest.approx(other.objective - fit.objective, abs=1e-5)
        for name, part in other.components.items():
            assert row[name] == pytest.approx(part - fit.components[name], abs=1e-4), name


def test_an_ss3_forecast_comes_over(tmp_path):
    labels = {"name": "Toy", "units": "t"}
    ja.import_assessment("ss3", CASES / "ss3_spr_target/ss", tmp_path / "toy", **labels)
    given = settings_of(model := ja.load(tmp_path / "toy"))
    advice = ja.advise(ja.fit(model), draws=0)
    assert (model.name, advice.summary["units"], given.advice.target) == ("Toy", "t", "spr")
    table = advice.tables["projection_table"]
    assert table["year"].tolist() == [2011, 2012, 2013]
    assert (table["acl"][0], table["buffer"][1]) == pytest.approx((80, 0.9))
    assert table["ofl"][0] == pytest.approx(524, rel=2e-3)
    assert not [each for each in advice.warnings if "40:10" in each]


def test_a_rule_that_an_import_did_not_ask_for_is_warned_of(low):
    fit = ja.fit(low.model.replace({"imported_from": "ASAP 3"}))
    assert "which the ASAP 3 files did not ask for" in ja.advise(fit, draws=0).warnings[0]
    assert not [w for w in ja.advise(fit, draws=0, rule="catch").warnings if "did not ask" in w]


def test_a_late_spawners_last_ssb_in_the_summary_is_that_of_its_depletion():
    stock = Stock(spawning_time=0.5)
    fit = ja.fit(stocks.true_model(stock, LOW))
    advice = ja.advise(fit, **US, buffer=1.0, intermediate=[{"f": 0.05}])
    last = advice.tables["executive_summary"].iloc[-1]
    ssb = year_at(LOW, 0.05, stock)[1]
    assert_allclose(last[["ssb", "depletion"]].astype(float), [ssb, ssb / stock.ssb0], rtol=1e-6)


def test_a_forecast_that_the_source_makes_in_another_way_is_warned_of(tmp_path):
    def warnings(name):
        folder = written(ROOT / f"tests/cases/{name}.json", tmp_path / name.replace("/", "_"))
        return " ".join(convert.read("ss3", folder, verify=False)[0].warnings)

    assert "a regime of recruitment and several areas into" in warnings("us/regime_and_areas")
    assert "forecast" not in warnings("judged/3033")
