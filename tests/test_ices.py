"""ICES advice, against the NumPy stock."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxassess as ja
from jaxassess.advice.ices import stock_recruit
from jaxassess.advice.ices.sheet import ices_round
from tests import stocks
from tests.oracle import Stock
from tests.stocks import TWO_WAY, YEARS

# It spawns in May, so its SSB in a year depends on that year's F.
STOCK = Stock(spawning_time=0.4)
MEAN = STOCK.selectivity[0, 2:6].mean()
LANDED = np.linspace(0.3, 1, 8)
AGREED = {"framework": "ices", "fmsy": 0.15, "blim": 200, "btrigger": 300}


def model(f=TWO_WAY, stock=STOCK):
    given = stocks.true_model(stock, f, fbar_ages=[3, 6])
    return given.replace({"fleets.trawl.landed_fraction": LANDED})


@pytest.fixture(scope="module")
def known():
    return ja.fit(model())


def ahead(fbar, past=TWO_WAY):
    """The advice's year is the last but one."""
    return STOCK.run([*past, past[-1], fbar / MEAN])


def scenarios(fit, **changes):
    return ja.advise(fit, **(AGREED | changes)).tables["catch_scenarios"].set_index("basis")


@pytest.mark.slow
def test_each_row_is_the_oracles_at_its_f_and_meets_its_basis(known):
    ssb = ahead(0.0).ssb[-1]
    points = {"blim": 0.8 * ssb, "bpa": 0.9 * ssb, "btrigger": 0.95 * ssb}
    stated = {"fmsy_range": [0.1, 0.2], "fpa": 0.25, "flim": 0.4, "tac": 60, "last_advice": 50}
    table = scenarios(known, **points, **stated, catches=[25], f=[0.33])
    assert table["note"].eq("").all()
    for basis, row in table.iterrows():
        history = ahead(row["fbar"])
        landings = history.caught[-2, 0] @ (LANDED * STOCK.weight)
        expected = {
            "catch": history.catch[-2, 0],
            "landings": landings,
            "discards": history.catch[-2, 0] - landings,
            "fbar_landings": row["fbar"] / MEAN * (STOCK.selectivity[0] * LANDED)[2:6].mean(),
            "ssb": history.ssb[-2],
            "ssb_after": history.ssb[-1],
            "ssb_change": 100 * (history.ssb[-1] / history.ssb[-2] - 1),
            "tac_change": 100 * (history.catch[-2, 0] / 60 - 1),
            "advice_change": 100 * (history.catch[-2, 0] / 50 - 1),
        }
        assert dict(row[list(expected)]) == pytest.approx(expected, abs=1e-6), basis
    sliding, share = " × SSB(2021) / MSY Btrigger", table["ssb"] / points["btrigger"]
    bases = {
        f"MSY approach: Fmsy{sliding}": ("fbar", 0.15 * share.iloc[0]),
        "F = Fmsy": ("fbar", 0.15),
        "F = 0": ("catch", 0),
        "F = Fmsy lower": ("fbar", 0.1),
        f"F = Fmsy lower{sliding}": ("fbar", 0.1 * share[f"F = Fmsy lower{sliding}"]),
        "F = Fmsy upper": ("fbar", 0.2),
        f"F = Fmsy upper{sliding}": ("fbar", 0.2 * share[f"F = Fmsy upper{sliding}"]),
        "F = Fpa": ("fbar", 0.25),
        "F = Flim": ("fbar", 0.4),
        "F = F(2020)": ("fbar", TWO_WAY[-1] * MEAN),
        "SSB(2022) = Blim": ("ssb_after", points["blim"]),
        "SSB(2022) = Bpa": ("ssb_after", points["bpa"]),
        "SSB(2022) = MSY Btrigger": ("ssb_after", points["btrigger"]),
        "SSB(2022) = SSB(2021)": ("ssb_change", 0),
        "Catch = TAC(2020)": ("catch", 60),
        "Catch = 25": ("catch", 25),
        "F = 0.33": ("fbar", 0.33),
    }
    assert list(table.index) == list(bases)
    for basis, (column, level) in bases.items():
        assert table[column][basis] == pytest.approx(level, abs=1e-6), basis


def test_a_basis_that_no_f_can_reach_says_so(known):
    table = scenarios(known, btrigger=5000, bpa=5000, tac=1e5)
    assert "even with no catch" in table["note"]["SSB(2022) = Bpa = MSY Btrigger"]
    assert "at the limit on F, the catch would be" in table["note"]["Catch = TAC(2020)"]
    assert table[table["note"] != ""][["catch", "fbar", "ssb_after"]].isna().all(axis=None)


def test_the_rule_above_the_trigger_and_below_blim(known):
    closed = ahead(0.0).ssb
    assert scenarios(known)["fbar"]["MSY approach: Fmsy"] == pytest.approx(0.15)
    blim = 0.99 * closed[-1]
    advice = ja.advise(known, **(AGREED | {"blim": blim, "btrigger": blim}))
    row = advice.tables["catch_scenarios"].iloc[0]
    assert closed[-2] < blim
    assert row["basis"] == "MSY approach: SSB(2022) = Blim"
    assert row["fbar"] == pytest.approx(optimize.brentq(lambda f: ahead(f).ssb[-1] - blim, 0, 1))
    for name in ("mode", "median"):
        assert advice.summary["optimum_yield"][name] == pytest.approx(row["catch"])
    advice = ja.advise(known, **(AGREED | {"blim": 1.01 * closed[-1], "btrigger": 2 * closed[-1]}))
    assert advice.summary["ices"]["advice"]["catch"] == 0
    assert "below Blim in 2021, so no catch can be advised" in advice.warnings[0]
    assert "zero catch" in ja.report_html(known, advice).partition("<section")[0]


def test_a_closed_fishery_gets_sound_advice():
    f = np.append(TWO_WAY[:-5], [0] * 5)
    fit = ja.fit(model(f))
    table = scenarios(fit, tac=0, last_advice=0)
    assert table["catch"].iloc[0] == pytest.approx(ahead(0.15, f).catch[-2, 0])
    assert table["catch"][["F = F(2020)", "Catch = TAC(2020)"]].eq(0).all()
    assert table["advice_change"].isna().all()
    assert ja.advise(fit, framework="ices", long_run={"runs": 100}).summary["ices"]["fmsy"] > 0


def test_with_no_noise_the_long_simulation_gives_the_equilibrium_points():
    known = ja.fit(model(stock=(stock := Stock(spawning_time=0.7))))
    blim, exact = 0.15 * stock.ssb0, {"f_error": 0, "curves": ["beverton-holt"], "runs": 100}
    advice = ja.advise(known, framework="ices", blim=blim, btrigger=blim, long_run=exact)
    found = advice.summary["ices"]

    def landings(fbar):
        f = [fbar / MEAN]
        return stock.caught(stock.settled(f), f)[0] @ (LANDED * stock.weight)

    best = optimize.minimize_scalar(lambda f: -landings(f), bounds=(0.01, 0.6))
    assert found["fmsy"] == pytest.approx(best.x, rel=0.01)
    for name in ("fmsy_lower", "fmsy_upper"):
        assert landings(found[name]) == pytest.approx(-0.95 * best.fun, rel=0.003), name
    table = advice.tables["long_run"].head(15)  # nearer collapse, 200 years are too few to settle
    assert_allclose(table["landings"], [landings(f) for f in table["fbar"]], rtol=0.01)
    # The model's own Fmsy is by catch, and in total F.
    assert advice.summary["fmsy"]["mode"] == pytest.approx(stock.msy()[1], rel=1e-5)


@pytest.mark.slow
def test_fpa_leaves_the_stock_below_blim_a_twentieth_of_the_time(noisy):
    advice = ja.advise(noisy, framework="ices", long_run={"curves": ["beverton-holt"]}, blim=250)
    points, series = advice.summary["ices"], noisy.timeseries
    ssb, recruits = series["ssb"].to_numpy()[: YEARS - 1], series["recruits"].to_numpy()[1:YEARS]
    counts = stock_recruit.resampled(len(ssb), 1000, 5)
    _, height, bend, sd, rho = stock_recruit.best_curves(ssb, recruits, counts, ["beverton-holt"])
    a50, spread, m = stocks.values(
        noisy, *(f"fleets.trawl.selectivity.{n}" for n in ("a50", "sd")), "natural_mortality"
    )
    stock, random = Stock(), np.random.default_rng(0)
    selectivity = 1 / (1 + np.exp((a50 - stock.ages) / spread))
    numbers, deviation, error, below = np.full((1000, 8), 300.0), 0.0, 0.0, []
    for _ in range(150):
        spawners = numbers @ (stock.weight * stock.maturity)
        below.append(spawners < 250)
        error = 0.423 * error + 0.212 * random.normal(size=1000)
        f = points["fpa"] * np.minimum(1, spawners / points["btrigger"]) * np.exp(error)
        alive = numbers * np.exp(-m - f[:, None] * selectivity)
        deviation = rho * deviation + np.sqrt(1 - rho**2) * random.normal(size=1000)
        young = height * spawners / (bend + spawners) * np.exp(sd * deviation)
        numbers = np.column_stack([young, alive[:, :-2], alive[:, -2:].sum(axis=1)])
    assert np.mean(below[100:]) == pytest.approx(0.05, abs=0.015)
    assert points["bpa"] == pytest.approx(250 * np.exp(1.645 * 0.2), rel=0.1)
    assert points["fmsy"] <= points["fpa"]


@pytest.mark.parametrize("name", stock_recruit.CURVES)
def test_the_curves_are_those_of_greatest_likelihood(name):
    shape = {
        "ricker": lambda s, a, b: a * s * np.exp(-b * s),
        "hockey-stick": lambda s, a, b: a * np.minimum(s, 1 / b),
        "beverton-holt": lambda s, a, b: a * s / (1 + b * s),
    }[name]
    random = np.random.default_rng(3)
    ssb = random.uniform(20, 400, 60)
    recruits = shape(ssb, 4, 0.008) * np.exp(random.normal(0, 0.1, 60))
    best = optimize.least_squares(
        lambda p: np.log(recruits / shape(ssb, *np.exp(p))), np.log([4, 0.008])
    )
    found = stock_recruit.best_curves(ssb, recruits, np.ones((1, 60)), stock_recruit.CURVES)
    assert stock_recruit.CURVES[found.kind[0]] == name
    assert found.bend[0] == pytest.approx(np.exp(-best.x[1]), rel=0.02)
    assert found.sd[0] == pytest.approx(best.fun.std(), rel=1e-3)


def test_rounding_does_not_choose_among_bends_that_fit_alike():
    random = np.random.default_rng(0)
    ssb, recruits = np.geomspace(10, 100, 12), np.exp(random.normal(0, 0.3, 12))
    counts = stock_recruit.resampled(12, 200, 1)
    bends = [
        stock_recruit.best_curves(ssb, recruits * factor, counts, ["hockey-stick"]).bend
        for factor in 1 + random.normal(0, 1e-14, (2, 12))
    ]
    assert np.array_equal(*bends)


@pytest.mark.slow
def test_blim_by_each_rule(noisy):
    series = noisy.timeseries.iloc[:-1]
    parents, young = series["ssb"].to_numpy()[:-1], series["recruits"].to_numpy()[1:]
    expected = {
        "lowest": series["ssb"].min(),
        "large-year-class": parents[np.argsort(young)[-2:]].min(),
    }
    for rule, blim in expected.items():
        advice = ja.advise(noisy, framework="ices", fmsy=0.2, blim=rule)
        assert advice.summary["ices"]["blim"] == pytest.approx(blim)
        assert "Blim was set by a rule" in advice.warnings[0]


def test_the_medians_of_a_stochastic_forecast_meet_their_bases(noisy):
    given = AGREED | {"blim": 0.9 * noisy.estimates["final_ssb"].value, "btrigger": 2000}
    table = scenarios(noisy, **given, tac=70)
    rates = table["fbar"][["SSB(2022) = Blim", "Catch = TAC(2020)"]].tolist()
    runs = ja.project(noisy, f=rates, draws=1000, **given).median("draw")
    assert runs["ssb"][0, 1] == pytest.approx(given["blim"], rel=1e-6)
    assert runs["catch"][1, 0] == pytest.approx(70, rel=1e-6)
    assert table["below_blim"]["SSB(2022) = Blim"] == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.35776, "0.36"),
        (0.12665, "0.127"),
        (1.168, "1.17"),
        (0.3, "0.30"),
        (0.1, "0.100"),
        (0, "0"),
    ],
)
def test_ices_rounding(value, text):
    assert ices_round(value) == text


def test_the_files_for_ices_survive_saving_and_keep_users_text_as_text(known, tmp_path):
    code = "<b>cod & \x07=1</b>"
    ja.save_results(tmp_path, known, ja.advise(known, **AGREED, stock_code=code, last_advice=50))
    written = (tmp_path / "standard_graphs.xml").read_text()
    root, history = (
        ElementTree.parse(tmp_path / "standard_graphs.xml").getroot(),
        STOCK.run(TWO_WAY),
    )
    assert root.findtext("StockCode") == code.replace("\x07", "")
    assert (root.findtext("FMSY"), root.findtext("Fage")) == ("0.15", "3-6")
    years = pd.DataFrame(
        [{f.tag: float(f.text or "nan") for f in y} for y in root.iter("Fish_Data")]
    )
    assert_allclose(years["StockSize"], history.ssb, rtol=1e-6)
    assert_allclose(years["FishingPressure"], [*(TWO_WAY * MEAN), np.nan], rtol=1e-6)
    assert_allclose((years["Landings"] + years["Discards"])[:-1], history.catch[:-1, 0], rtol=1e-6)
    rounded = pd.read_csv(tmp_path / "catch_scenarios_rounded.csv", dtype=str)
    assert rounded["F (2021)"][0] == "0.150"
    assert rounded["% advice change"][2] == "-100"
    ja.save_results(tmp_path / "again", ja.load_results(tmp_path))
    assert (tmp_path / "again/standard_graphs.xml").read_text() == written
