"""Faults of time that were once made, each with its right value."""

import shutil

import numpy as np
import numpyro
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxassess as ja
from jaxassess.closed_loop.cautions import about_young_fish
from jaxassess.closed_loop.design import design_for
from jaxassess.model.assessment import settings_of, setup_of
from tests.conftest import ROOT
from tests.oracle import logistic
from tests.unoptimised import one_off

pytestmark = one_off
CASES = ROOT / "tests" / "cases" / "time"
FIRST, YEARS, AGES = 1990, 25, np.arange(1, 9)
WEIGHT = (1 - np.exp(-0.3 * (AGES + 0.5))) ** 3
MATURITY, SELECTIVITY = logistic(AGES, 2.5, 0.5), logistic(AGES, 3, 0.6)
QUIET = {"runs": 1, "uncertainty": False, "process_error": False, "observation_error": False}
ICES = {"framework": "ices", "fmsy": 0.1, "blim": 100.0, "btrigger": 150.0}
AT_TARGET = {"form": "constant-f", "f": "target"}


def history(last_weight=1.0, factors=(1.0,) * YEARS):
    """The numbers, catch at age and weights of a NumPy stock with M 0.2, R0 1000 and kappa 6."""
    weights = np.vstack([np.tile(WEIGHT, (YEARS - 1, 1)), last_weight * WEIGHT])
    now = 1000 * np.exp(-0.2 * (AGES - 1))
    now[-1] /= 1 - np.exp(-0.2)
    unfished, numbers, caught = now @ (WEIGHT * MATURITY), [], []
    rates = np.interp(np.arange(YEARS), [0, 14, YEARS - 1], [0.03, 0.5, 0.15])
    for f, weight, factor in zip(rates, weights, factors, strict=True):
        z = 0.2 + f * SELECTIVITY
        numbers.append(now)
        caught.append(now * f * SELECTIVITY / z * -np.expm1(-z))
        depletion, left = now @ (weight * MATURITY) / unfished, now * np.exp(-z)
        now = np.append(6000 * depletion / (1 + 5 * depletion) * factor, left[:-1])
        now[-1] += left[-1]
    return np.array(numbers), np.array(caught), weights


def model_of(numbers, caught, weights, **changes):
    """The right model for that stock, with data that have no error."""
    given = {
        "years": [FIRST, FIRST + YEARS - 1],
        "ages": [1, 8],
        "biology": {"natural_mortality": 0.2, "weight": weights, "maturity": MATURITY},
        "recruitment": {"sd": 0},
        "leading": {"r0": {"prior": "flat"}, "kappa": 6.0},
        "fleets": {"trawl": {"catch": (caught * weights).sum(1), "selectivity": SELECTIVITY}},
        "surveys": {"autumn": {"index": 1e-3 * (numbers * weights).sum(1), "sd": 0.1}},
    }
    return ja.Model(**given | changes)


def evaluated(fit, estimator, rule, settings=QUIET, years=10, **more):
    procedures = {"it": {"estimator": estimator, "rule": rule} | more}
    return ja.mse(fit, settings | {"years": years, "procedures": procedures}, progress=False)


def runs_of(*arguments, **more):
    return evaluated(*arguments, **more).tables["runs"]


def short_lived(**advice):
    return ja.fit(ja.load(CASES / "short_lived").replace({"advice": advice}))


@pytest.mark.slow
def test_the_estimator_is_given_the_weights_that_the_true_stock_has():
    fit = ja.fit(model_of(*history(0.75), advice=ICES))
    runs = runs_of(fit, "assessment", {"form": "constant-f", "f": 0.2})
    assert_allclose(runs["estimated_ssb"], runs["ssb"], rtol=1e-5)
    assert_allclose(runs["f"], 0.2, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("advice", "abc"),
    [
        ({}, 97.14),
        ({"rho_adjustment": {"ssb": 0.4, "f": -0.2}}, 69.38),
        (ICES | {"intermediate": []}, 47.55),
    ],
)
def test_the_loops_first_catch_at_the_target_is_the_advices(advice, abc):
    runs = runs_of(ja.fit(model_of(*history(0.999), advice=advice)), "assessment", AT_TARGET)
    assert runs["advised_catch"][0] == pytest.approx(abc, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("advice", "catch"),
    [
        ({"framework": "us", "ofl_sd": 1.0, "p_star": 0.3}, 182.5),
        ({"rho_adjustment": {"ssb": 0.5}}, 181.8),
        ({"intermediate": [{"catch": 120}]}, 120),
    ],
)
def test_the_loop_follows_the_buffer_the_adjustment_and_an_agreed_catch(advice, catch):
    runs = runs_of(short_lived(**advice), "assessment", "forty-ten")
    assert runs["advised_catch"][0] == pytest.approx(catch, abs=0.06)


@pytest.mark.slow
def test_the_years_without_deviations_move_on_with_the_data():
    factors = np.exp(np.random.default_rng(3).normal(-0.18, 0.6, YEARS))
    factors[-5:-1] = 2.5
    numbers, caught, weights = history(factors=factors)
    recruitment = {"sd": 0.6, "years": [FIRST + 1, FIRST + YEARS - 4]}
    model = model_of(numbers, caught, weights, recruitment=recruitment)
    fit = ja.fit(model.replace({"fleets.trawl.ages": {"file": caught, "sample_size": 50}}))
    first = runs_of(fit, "assessment", AT_TARGET).iloc[0]
    assert first["estimated_ssb"] == pytest.approx(786.7, abs=0.06)
    assert first["advised_catch"] == pytest.approx(128.8, abs=0.06)


@pytest.mark.slow
def test_the_true_stock_keeps_its_curve_whatever_the_forecast_assumes():
    fit = ja.fit(model_of(*history(0.999), advice={"future_recruitment": "resampled"}))
    last = runs_of(fit, "perfect", {"form": "constant-f", "f": 0.9}, years=40).iloc[-1]
    assert last["catch"] == pytest.approx(21.0, abs=0.06)
    assert last["depletion"] == pytest.approx(0.020, abs=6e-4)


@pytest.mark.slow
def test_the_true_stock_keeps_its_noise_whatever_the_forecast_assumes():
    fit, hard = short_lived(future_recruitment="geometric-mean"), {"form": "constant-f", "f": 1.2}
    found = evaluated(fit, "perfect", hard, {"runs": 100})
    assert found.summary["it"]["risk3"] == pytest.approx(0.66)


@pytest.mark.slow
def test_a_large_bias_is_printed_and_warned_of(hake):
    found = evaluated(hake, "shortcut", "forty-ten", {"runs": 40}, shortcut={"bias": -0.3})
    assert "ssb_bias" in repr(found)
    assert any("large bias" in each and "too low" in each for each in found.warnings)


@pytest.mark.slow
def test_an_empty_cell_of_an_index_is_no_fall_in_the_stock(tmp_path):
    folder = shutil.copytree(CASES / "state_space", tmp_path / "gap")
    index = pd.read_csv(folder / "index.csv", index_col="year")
    index.iloc[-2:, 0] = np.nan
    index.to_csv(folder / "index.csv")
    fit = ja.fit(ja.load(folder))
    runs = runs_of(fit, "index", "index", years=6, survey="summer")
    totals = index.iloc[-5:, 1:].sum(axis=1)
    trend = totals.iloc[-2:].mean() / totals.iloc[:3].mean()
    assert runs["advised_catch"][0] == pytest.approx(fit.timeseries["catch"].iloc[-2] * trend)


@pytest.mark.slow
def test_a_stock_that_cannot_replace_itself_is_not_kobe_green():
    settings = {"runs": 20, "scenarios": {"die-off": {"natural_mortality": 6}}}
    found = evaluated(short_lived(), "shortcut", "forty-ten", settings)
    assert found.choices(scenario="die-off").filter(like="kobe").isna().all(axis=None)
    assert any("die-off" in each and "no MSY" in each for each in found.warnings)
    assert "die-off" in repr(found)
    assert "die-off" in ja.report_html(short_lived(), found)


@pytest.mark.slow
@pytest.mark.parametrize("order", [("old", "new"), ("new", "old")])
def test_a_shared_selectivity_is_refitted_in_peels_in_either_order(order):
    numbers, caught, weights = history()
    seen = numbers * logistic(AGES, 3.5, 0.8)
    index, a50 = 1e-3 * (seen * weights).sum(1), {"prior": "uniform", "lower": 0, "upper": 5}
    recent = pd.Index(range(FIRST + YEARS - 2, FIRST + YEARS), name="year")
    surveys = {
        "old": {
            "index": index,
            "ages": {"file": seen, "sample_size": 100},
            "selectivity": {"form": "logistic", "a50": a50, "sd": 0.8},
        },
        "new": {
            "index": pd.Series(2 * index[-2:], recent, name="index"),
            "selectivity": {"form": "survey", "name": "old"},
        },
    }
    model = model_of(numbers, caught, weights, surveys={k: surveys[k] | {"sd": 0.1} for k in order})
    rho = ja.retrospective(model, peels=5, progress=False).summary["mohns_rho"]
    assert rho["ssb"] == pytest.approx(0, abs=1e-5)


@pytest.mark.slow
def test_a_ramp_changes_neither_simulations_nor_the_posteriors_model():
    ramp = {"years": [FIRST + 12, FIRST + 16, FIRST + 21, FIRST + 24], "most": 0.8}
    recruitment = {"form": "mean", "sd": 0.9, "sum_to_zero": True}
    plain = model_of(*history(), recruitment=recruitment, leading={"r0": 1000.0})
    models = plain, plain.replace({"recruitment.bias_correction": ramp})
    assert_allclose(*(ja.simulate(each, 1, f=0.1)["truth"]["recruits"] for each in models))
    drawn = (numpyro.handlers.seed(ja.numpyro_model(each), 0)() for each in models)
    assert_allclose(*(each["recruits"] for each in drawn))


@pytest.mark.slow
def test_an_earlier_gear_catches_fish_of_its_own_weights():
    fit, edges = ja.fit(ja.load(CASES / "selectivity_years_weights")), np.arange(4, 102, 2.0)
    mean = 80 * (1 - np.exp(-0.15 * (AGES + 1.0)))
    below = norm.cdf((edges[1:] - mean[:, None]) / (0.1 * mean[:, None]))
    key, selected = np.diff(below, prepend=0, append=1), logistic(edges + 1, 25, 3)
    z = 0.2 + 0.3 * key @ selected
    exposed = fit.numbers_at_age.to_numpy()[-1] * -np.expm1(-z) / z
    right = 0.3 * exposed @ key @ (selected * 1e-5 * (edges + 1) ** 3)
    assert right == pytest.approx(1037.7, abs=0.06)
    assert ja.project(fit, f=[0.3], noise=False)["catch"][0, 0, 0] == pytest.approx(right)


@pytest.mark.slow
def test_a_shortcut_with_a_lag_cannot_see_the_latest_recruits():
    fit, rule, exact = short_lived(), {"form": "constant-f", "f": 0.3}, {"sd": 0.0}
    noisy = QUIET | {"process_error": True}
    prompt = runs_of(fit, "shortcut", rule, noisy, shortcut=exact)
    late = runs_of(fit, "shortcut", rule, noisy, shortcut=exact, data_lag=3, management_lag=1)
    assert_allclose(prompt["estimated_ssb"], prompt["ssb"])
    assert np.log(late["estimated_ssb"] / late["ssb"]).std() > 0.1


def test_check_names_each_range_that_an_update_left_behind(cli):
    status, printed, _ = cli("check", CASES / "stale_years")
    assert status == 0
    assert "Warning: recruitment.years ends in 2011" in printed
    assert "Warning: fleets.boats.selectivity.a50.blocks.1.years ends in 2011" in printed


@pytest.mark.slow
def test_offsets_after_the_data_are_followed_in_the_forecast_and_the_loop():
    years = pd.Index(range(FIRST, FIRST + YEARS + 3), name="year")
    offsets = pd.Series(np.append(np.zeros(YEARS), [0.1, 0.2, 0.3]), years, name="offset")
    mortality = {"value": 0.2, "offsets": offsets}
    fit = ja.fit(model_of(*history()).replace({"biology.natural_mortality": mortality}))
    runs = runs_of(fit, "perfect", {"form": "constant-f", "f": 0.1}, years=5)
    assert_allclose(runs["natural_mortality"], [0.3, 0.4, 0.5, 0.5, 0.5])
    projected = ja.project(fit, f=[0.1], horizon=5, noise=False)
    assert_allclose(projected["ssb"][0, 0], runs["ssb"], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "is_warned_of"),
    [
        ({"blocks": [{"years": ["last-2", "last+2"], "times": 1.5}]}, True),
        ({"blocks": [{"years": [[2000, 2004], [2100, 2200]], "times": 1.5}]}, True),
        ({"trend": {"end": 0.3, "middle": 2010, "width": 4, "years": [2000, "last+5"]}}, True),
        ({"blocks": [{"years": [2000, "last"], "times": 1.5}]}, False),
        ({"blocks": [{"years": [2000, 2999], "times": 1.5}]}, False),
    ],
)
def test_a_range_that_asks_for_a_change_after_the_data_is_warned_of(change, is_warned_of):
    model = model_of(*history()).replace({"biology.natural_mortality": {"value": 0.2} | change})
    assert ("is not followed past 2014" in " ".join(repr(model).split())) == is_warned_of


def test_year_classes_that_are_certain_in_every_run_are_warned_of():
    def warnings(end):
        model = model_of(*history(), recruitment={"sd": 0.5, "years": [FIRST + 1, end]})
        settings = {"procedures": {"it": {"rule": "forty-ten"}}}
        return " ".join(about_young_fish(design_for(model, settings)))

    assert "no deviations after 2011" in warnings("last-3")
    assert not warnings("last")


def test_last_is_refused_by_name_where_there_is_no_range():
    with pytest.raises(ja.InputError, match=r'exclude_years.*"last" is for the ends of a range'):
        model_of(*history()).replace({"surveys.autumn.exclude_years": ["last"]})


def with_ranges_to(end):
    blocks = [{"years": [2006, end], "value": 5}]
    changes = {"recruitment.years": [2002, end], "fleets.boats.selectivity.a50.blocks": blocks}
    return ja.load(CASES / "stale_years").replace(changes)


@pytest.mark.slow
def test_ranges_that_end_at_last_give_the_advice_of_ranges_that_were_moved():
    model = with_ranges_to("last")
    assert "Warning" not in repr(model)
    abc = ja.project(ja.fit(model), rules=["catch"], noise=False)["abc"][0, 0, 0]
    assert abc == pytest.approx(218, abs=0.6)


def test_last_follows_the_data_and_is_saved_as_it_was_written(tmp_path):
    model = with_ranges_to("last-1").replace({"years": [2001, "last"]})
    assert "Warning" not in repr(model)
    ja.save(model, tmp_path / "stock")
    catch = next((tmp_path / "stock").glob("*catch*.csv"))
    catch.write_text(catch.read_text() + "2013,80\n")
    updated = ja.load(tmp_path / "stock")
    assert updated.years == range(2001, 2014)
    assert settings_of(updated).recruitment.years == (2002, 2012)
    assert setup_of(updated).names[-1] == "recruitment_deviations[2012]"


@pytest.mark.parametrize("end", ["latest", "last-1.5", "last-", "last-20"])
def test_a_bad_end_is_refused_by_its_place(end):
    with pytest.raises(ja.InputError, match=r"recruitment\.years"):
        with_ranges_to(end)
