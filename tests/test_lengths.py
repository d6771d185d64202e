"""Two sexes, growth, lengths and discards."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxassess as ja
from jaxassess.model.assessment import settings_of
from tests import length_oracle as oracle
from tests import stocks
from tests.conftest import ROOT
from tests.oracle import Stock
from tests.unoptimised import one_off

YEARS, SEXES, INITIAL_F, TIMING = range(2001, 2011), ["female", "male"], 0.1, 0.25
F = np.linspace(0.1, 0.6, len(YEARS))
BLOCK = {"value": 30, "blocks": [{"years": [2004, 2006], "plus": 5}]}
HISTORY = oracle.run(F, [35 if 2004 <= year <= 2006 else 30 for year in YEARS], INITIAL_F)
CAUGHT = np.array([year.caught for year in HISTORY])  # [year, sex, age, length]
SEEN = np.array([year.seen(TIMING) for year in HISTORY])


def table(columns, **levels):
    rows = pd.MultiIndex.from_product([YEARS, *levels.values()], names=["year", *levels])
    return pd.DataFrame(1.0, rows, [f"{each:g}" for each in columns]).reset_index()


def logistic(l50, sd):
    return {"form": "logistic", "l50": l50, "sd": sd}


def sized_model():
    counted, ones = {"sample_size": 50}, np.ones(len(YEARS))
    growth = {"bins": oracle.EDGES.tolist(), "linf": 60, "k": 0.35, "t0": -0.4, "cv": 0.12}
    return ja.Model(
        years=[YEARS[0], YEARS[-1]],
        ages=[1, 6],
        sexes=2,
        biology={
            "natural_mortality": {"female": 0.25, "male": 0.35},
            "female_share": 0.45,
            "growth": growth | {"male": {"linf": {"times": 0.8}}},
            "weight_at_length": {"form": "power", "a": 1e-5, "b": 3},
            "maturity_at_length": logistic(35, 3),
        },
        recruitment={"sd": 0},
        leading={"r0": oracle.R0, "kappa": oracle.KAPPA},
        initial={"f": {"prior": "uniform", "lower": 0, "upper": 2 * INITIAL_F, "start": INITIAL_F}},
        fleets={
            "trawl": {
                "catch": np.sum(CAUGHT * oracle.KEPT * oracle.WEIGHT, axis=(1, 2, 3)),
                "catch_of": "landings",
                "equilibrium_catch": 1,
                "length_selectivity": logistic(BLOCK, 3),
                "retention": logistic(32, 2),
                "discard_mortality": oracle.DISCARD_MORTALITY,
                "discards": {"file": ones, "cv": 0.2},
                "landed_lengths": {"file": table(oracle.EDGES, sex=SEXES), **counted},
                "discard_lengths": {"file": table(oracle.EDGES[2:6]), **counted},
                "ages": {"file": table(oracle.AGES, sex=SEXES), **counted},
                "landed_mean_weight": {"file": ones, "cv": 0.1},
            }
        },
        surveys={
            "spring": {
                "index": ones,
                "sd": 0.2,
                "catchability": 0.5,
                "timing": TIMING,
                "length_selectivity": logistic(20, 4),
                "ages_at_length": {
                    "file": table(oracle.AGES, sex=SEXES, length=[26, 38]),
                    **counted,
                },
                "size_at_age": {"file": table(oracle.AGES, sex=SEXES), **counted},
                "mean_length": {"file": ones, "cv": 0.1},
            }
        },
    )


@pytest.fixture(scope="module")
def sized():
    model = sized_model()
    return stocks.fit_at(model, np.zeros(1))


def shares(values, axes):
    return values / values.sum(axis=axes, keepdims=True)


def test_the_history_and_msy_are_the_numpy_stocks(sized):
    series, (msy, fmsy) = sized.timeseries[:-1], oracle.msy()
    assert_allclose(series["ssb"], [year.ssb for year in HISTORY], rtol=1e-8)
    assert_allclose(series["f"], F, rtol=1e-8)
    dead = np.sum(CAUGHT * oracle.DEAD * oracle.WEIGHT, axis=(1, 2, 3))
    assert_allclose(series["catch"], dead, rtol=1e-8)
    assert stocks.values(sized, "msy", "fmsy") == pytest.approx([msy, fmsy], rel=1e-6)


def test_every_kind_of_sample_is_the_numpy_stocks(sized):
    landed, discarded = CAUGHT * oracle.KEPT, CAUGHT * (1 - oracle.KEPT)
    everything = (1, 2, 3)
    at_length = np.stack([SEEN[..., 3:5].sum(axis=3), SEEN[..., 5:7].sum(axis=3)], axis=2)
    expected = {
        "fleets.trawl.discards": np.sum(discarded * oracle.WEIGHT, axis=everything),
        "fleets.trawl.landed_lengths": shares(landed.sum(axis=2), (1, 2)),
        "fleets.trawl.discard_lengths": shares(
            np.add.reduceat(discarded.sum(axis=(1, 2)), [0, 3, 4, 5], axis=1), 1
        ),
        "fleets.trawl.ages": shares(CAUGHT.sum(axis=3), (1, 2)),
        "fleets.trawl.landed_mean_weight": (shares(landed, everything) * oracle.WEIGHT).sum(
            everything
        ),
        "fleets.trawl.equilibrium_catch": np.sum(
            oracle.settled(INITIAL_F).caught * oracle.KEPT * oracle.WEIGHT
        ),
        "surveys.spring.index": 0.5 * np.sum(SEEN * oracle.WEIGHT, axis=everything),
        "surveys.spring.ages_at_length": shares(at_length, 3),
        "surveys.spring.size_at_age": shares(SEEN, 3) @ oracle.LENGTHS,
        "surveys.spring.mean_length": (shares(SEEN, everything) * oracle.LENGTHS).sum(everything),
    }
    found = ja.residuals(sized).tables["residuals"].groupby("data")["predicted"]
    assert set(found.groups) == set(expected)
    for name, values in expected.items():
        assert_allclose(found.get_group(name), np.ravel(values), rtol=1e-7, atol=1e-9, err_msg=name)


def test_the_likelihoods_are_scipys(sized):
    mean = shares(SEEN, 3) @ oracle.LENGTHS
    sd = np.sqrt((shares(SEEN, 3) @ oracle.LENGTHS**2 - mean**2) / 50)
    assert sized.components["surveys.spring.size_at_age"] == pytest.approx(
        -stats.norm.logpdf(1.0, mean, sd).sum()
    )
    discards = np.sum(CAUGHT * (1 - oracle.KEPT) * oracle.WEIGHT, axis=(1, 2, 3))
    assert sized.components["fleets.trawl.discards"] == pytest.approx(
        -stats.norm.logpdf(0.0, np.log(discards), np.sqrt(np.log1p(0.2**2))).sum()
    )


def test_a_cv_can_be_changed_after_the_table_is_read(sized):
    wider = stocks.fit_at(sized.model.replace({"fleets.trawl.discards.cv": 0.5}), sized.x)
    found = ja.residuals(wider).tables["residuals"].query("data == 'fleets.trawl.discards'")
    assert_allclose(found["residual"], -np.log(found["predicted"]) / np.sqrt(np.log1p(0.5**2)))


def test_a_fit_warns_where_discards_change_the_fleets_shares():
    """The second fleet lands half of what it kills."""
    stock = Stock(a50s=(3.0, 1.5))
    history = stock.run(np.column_stack([stocks.TWO_WAY, stocks.TWO_WAY]) / 2)
    given = stocks.settings(stock, history)
    given["fleets"]["line"] |= {
        "catch": history.catch[:-1, 1] / 2,
        "catch_of": "landings",
        "landed_fraction": 0.5,
    }
    dead = shares(history.catch[-6:-1].sum(axis=0), 0)
    model = ja.Model(**given)
    assert f"trawl {dead[0]:.3f}, line {dead[1]:.3f}" in " ".join(ja.fit(model).warnings)
    stated = {"fleets.trawl.share": dead[0], "fleets.line.share": dead[1]}
    assert ja.fit(model.replace(stated)).warnings == ()


@pytest.mark.slow
@one_off
def test_two_identical_sexes_give_the_one_sex_answer(noisy):
    both = ja.fit(noisy.model.replace({"sexes": 2}))
    assert both.objective == pytest.approx(noisy.objective, abs=1e-7)
    for name in ("msy", "fmsy", "natural_mortality", "steepness", "r0", "final_depletion"):
        assert both.estimates[name] == pytest.approx(noisy.estimates[name], rel=1e-4), name
    assert_allclose(2 * both.timeseries["ssb"], noisy.timeseries["ssb"], rtol=1e-5)  # females
    assert_allclose(both.numbers_at_age, noisy.numbers_at_age, rtol=1e-5)


def test_a_trend_and_a_mid_year_harvest_are_their_formulas():
    stock, years = Stock(), stocks.FIRST + np.arange(stocks.YEARS)
    a50 = {"value": 2, "trend": {"end": 4, "middle": 2000, "width": 5}}
    changes = {"harvest": "mid-year", "fleets.trawl.selectivity.a50": a50}
    fit = stocks.fit_at(stocks.true_model().replace(changes), np.zeros(0))
    passed = stats.norm.cdf(years, 2000, 5)
    middle = 2 + 2 * (passed - passed[0]) / (passed[-1] - passed[0])
    selected = 1 / (1 + np.exp((middle[:, None] - stock.ages) / 0.6))
    numbers, rate = fit.numbers_at_age.to_numpy(), fit.timeseries["f"].to_numpy()[:-1, None]
    halfway = numbers[:-1] * np.exp(-0.1)
    catch = stock.run(stocks.TWO_WAY).catch[:-1, 0]
    assert_allclose((halfway * selected * rate) @ stock.weight, catch, rtol=1e-7)
    left = halfway * (1 - selected * rate) * np.exp(-0.1)
    assert_allclose(numbers[1:, 1:-1], left[:, :-2], rtol=1e-7)


def test_the_ramp_is_methot_and_taylors_penalty(noisy):
    """Theirs is on the log of recruits over the curve, plus b sd² / 2, where b follows the ramp."""
    ramp = {"years": [1990, 2000, 2010, 2020], "most": 0.8}
    share = np.interp(np.arange(1991, 2021), ramp["years"], [0, 0.8, 0.8, 0])
    ramped = stocks.fit_at(noisy.model.replace({"recruitment.bias_correction": ramp}), noisy.x)
    series, (kappa, r0) = ramped.timeseries, stocks.values(ramped, "kappa", "r0")
    depletion = series["depletion"].to_numpy()[:-1]
    curve = r0 * kappa * depletion / (1 + (kappa - 1) * depletion)
    above = np.log(series["recruits"].to_numpy()[1:] / curve)
    whole, ours = (-stats.norm.logpdf(above + b * 0.3**2 / 2, 0, 0.3).sum() for b in (1, share))
    ours -= np.sum(1 - share) * np.log(0.3)  # and only that share of log sd counts
    assert ramped.objective - noisy.objective == pytest.approx(ours - whole)


@pytest.fixture(scope="module")
def example():
    return ja.fit(ja.load("lengths"))


@pytest.mark.slow
def test_lengths_with_no_ages_recover_growth_selectivity_and_msy(example):
    found = ja.self_test(example, replicates=120, progress=False)
    assert found.summary["converged"] >= 114
    errors = found.tables["performance"].set_index("quantity")
    wanted = [name for name in errors.index if "growth" in name or "l50" in name]
    assert len(wanted) == 7
    for name in (*wanted, "msy"):
        assert abs(errors.loc[name, "median_relative_error"]) < 0.05, name
        assert errors.loc[name, "median_absolute_relative_error"] < 0.15, name
        assert errors.loc[name, "coverage"] >= 0.8, name


@pytest.mark.slow
@one_off
def test_influence_foretells_a_refit_with_more_discards(example):
    table = ja.influence(example).tables["influence_observations"]
    elasticity = table.loc[table["data"] == "fleets.trawl.discards", "msy"].sum()
    given = settings_of(example.model).fleets["trawl"].discards.file
    more = pd.Series(1.01 * given.values[:, 0], pd.Index(given.years, name="year"))
    refit = ja.fit(example.model.replace({"fleets.trawl.discards.file": more}))
    change = np.log(refit.estimates["msy"].value / example.estimates["msy"].value)
    assert change / np.log(1.01) == pytest.approx(elasticity, rel=0.05)


@pytest.mark.slow
@one_off
def test_lengths_are_refitted_in_the_closed_loop(example):
    rule = {"form": "constant-f", "f": "fmsy"}
    quiet = {"uncertainty": False, "process_error": False, "observation_error": False}
    settings = quiet | {"years": 3, "procedures": {"full": {"rule": rule}}}
    found = ja.mse(example, settings, progress=False)
    assert found.summary["full"]["failed_fits"] == 0
    assert_allclose(found.tables["runs"]["f"], example.estimates["fmsy"].value, rtol=0.1)


@pytest.mark.slow
def test_results_with_lengths_are_saved_and_reported(example, tmp_path):
    parts = (example, ja.retrospective(example, peels=2, progress=False))
    ja.save_results(tmp_path, *parts, report=ja.report_html(*parts))
    again = ja.load_results(tmp_path).fit
    assert stocks.fit_at(again.model, again.x).objective == pytest.approx(example.objective)
    page = (tmp_path / "report.html").read_text()
    for words in ("Growth", "landed lengths", "discards"):
        assert words in page


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sexes": 1}, "sexes = 2"),
        ({"biology.growth.t0": None}, "give one of t0 and young_length"),
        ({"biology.growth.bins": [100, 200]}, "Are they in the same units"),
        ({"fleets.trawl.retention": None}, "needs `retention` or `landed_fraction`"),
        ({"initial.f": 0.0}, "equilibrium_catch: needs `initial.f`"),
        ({"fleets.trawl.discards.cv": None}, "has no sd or cv"),
    ],
)
def test_unsound_settings_are_refused_by_name(changes, message):
    with pytest.raises(ja.InputError, match=message):
        sized_model().replace(changes)


@pytest.mark.parametrize(("older", "ssb0"), [(None, 6615), (14, 6118)])
def test_a_plus_group_that_still_grows_has_the_mean_length_of_all_its_ages(older, ssb0):
    model = ja.load(ROOT / "tests/cases/lengths/plus_group_truncated")
    fit = ja.fit(model.replace({"biology.growth.plus_group_ages": older}))
    assert fit.estimates["ssb0"].value == pytest.approx(ssb0, abs=0.5)
