"""Places where two features meet, each with its right result. `cases` holds their inputs."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxassess as ja
from tests import stocks
from tests.oracle import Stock
from tests.stocks import FLAT, TWO_WAY, YEARS
from tests.unoptimised import one_off

CASES = Path(__file__).parent / "cases"
QUIET = {"progress": False}

pytestmark = one_off


def case(name, **changes):
    return ja.load(CASES / name).replace(changes)


def at_mode(advice, *names):
    return [advice.summary[name]["mode"] for name in names]


@pytest.mark.slow
def test_the_abc_and_catch_options_split_the_catch_alike():
    fit = ja.fit(case("abc_fleet_shares"))
    abc, fmsy = at_mode(ja.advise(fit), "abc", "fmsy")
    assert abc == pytest.approx(282.0, abs=0.05)
    assert ja.project(fit, catches=[abc])["f"][0, 0, 0] == pytest.approx(fmsy, rel=1e-8)


def test_a_total_f_is_simulated_at_the_shares_in_every_year():
    model = case("abc_fleet_shares", **{"fleets.small.share": 0.3, "fleets.large.share": 0.7})
    data = ja.simulate(model, 1, f=np.linspace(0.1, 0.6, 20))
    assert_allclose(data["fleets.small.catch"][:-1] / data["fleets.large.catch"][:-1], 3 / 7)
    assert_allclose(data["truth"]["f"][:-1], np.linspace(0.1, 0.6, 20))


def test_an_unknown_catch_is_not_a_share_of_zero():
    fit = ja.fit(case("unknown_catch_share"))
    assert fit.estimates["msy"].value == pytest.approx(212.9, abs=0.05)
    assert any("small 50%, large 50%" in note for note in fit.notes)


def test_an_unknown_first_catch_still_has_its_part_of_the_initial_f():
    known = case("abc_fleet_shares")
    unknown = known.replace({"fleets.small.unknown_catch_years": [2001]})
    first = [ja.fit(model).numbers_at_age.iloc[0] for model in (known, unknown)]
    assert_allclose(*first)


def test_a_first_year_with_no_catch_starts_unfished():
    stock, f = Stock(), np.append(0, TWO_WAY[1:])
    changes = {"initial.f": "first-year", "fleets.trawl.catch_sd": 0.05}
    fit = ja.fit(stocks.true_model(f=f).replace(changes))
    assert fit.timeseries["ssb"][0] == pytest.approx(stock.ssb0)


def test_a_data_set_that_lacks_a_catch_is_refused():
    model = stocks.true_model()
    data = jax.tree.map(np.array, ja.simulate(model, 1))
    data["fleets.trawl.catch"][3] = np.nan
    with pytest.raises(ja.InputError, match="fleets.trawl.catch: .* needs 1993"):
        ja.fit_many(model, jax.tree.map(lambda each: each[None], data), **QUIET)


@pytest.mark.slow
def test_the_status_and_the_rule_see_one_depletion():
    advice = ja.advise(ja.fit(case("depletion_and_rule")))
    depletion, abc, advised = at_mode(advice, "depletion", "abc", "optimum_yield")
    assert depletion == pytest.approx(0.382, abs=5e-4)
    assert advised == pytest.approx(339.5, abs=0.05)
    assert advised == pytest.approx(abc * 0.4 / depletion * (depletion - 0.1) / 0.3)


@pytest.mark.slow
def test_stated_biology_years_hold_in_the_reference_point_and_the_projection():
    fit = ja.fit(case("projected_selectivity"))
    abc, f = at_mode(ja.advise(fit), "abc", "target_f")
    assert abc == pytest.approx(177.1, abs=0.05)
    assert_allclose(ja.project(fit, f=[f], noise=False)["spr"], 0.4)


@pytest.mark.slow
def test_next_years_random_mortality_is_not_taken_as_permanent():
    model = stocks.noisy_model(1).replace({"biology.natural_mortality_deviations": {"sd": 0.3}})
    x = ja.objective(model)[1]
    x = x.at[model.parameter_names.index("natural_mortality_deviations[2020]")].set(0.6)
    fit = stocks.fit_at(model, np.asarray(x))
    points = ja.reference_points(fit).isel(draw=0)
    assert points["ssb"].sel(point="unfished") == pytest.approx(fit.estimates["ssb0"].value)
    assert points["f"].sel(point="msy") == pytest.approx(fit.estimates["fmsy"].value)


@pytest.mark.slow
def test_recruitment_without_noise_is_the_mean_given_the_last_deviation():
    fit = ja.fit(case("mean_recruitment_ar1"))
    recruits = ja.project(fit, f=[0.2], horizon=5, noise=False)["recruits"]
    assert_allclose(recruits.values.ravel(), [381, 490, 586, 665, 730], atol=0.5)


@pytest.mark.parametrize("corrected", [True, False])
@pytest.mark.slow
def test_deviations_that_stop_early_fade_to_the_mean(corrected):
    changes = {"recruitment.years": [2002, 2018], "recruitment.bias_correction": corrected}
    model = case("mean_recruitment_ar1", **changes)
    x = np.where(np.array(model.parameter_names) == "r0", np.log(3000.0), 0.2)
    fit, sd, kept = stocks.fit_at(model, x), 0.9, 0.8 ** np.arange(3, 8)
    last = np.log(fit.timeseries.set_index("year")["recruits"][2018] / 3000) + corrected * sd**2 / 2
    mean = 3000 * np.exp(kept * last + (1 - kept**2 - corrected) * sd**2 / 2)
    quiet = ja.project(fit, f=[0.2], horizon=5, noise=False)["recruits"]
    noisy = ja.project(stocks.repeated(fit, 20_000), f=[0.2], horizon=5)["recruits"]
    assert_allclose(quiet.values.ravel(), mean, rtol=1e-9)
    assert_allclose(noisy.mean("draw").values.ravel(), mean, rtol=0.03)


def test_a_peel_keeps_a_survey_that_runs_ahead_of_the_catch():
    fit = ja.fit(case("peel_drops_latest_survey"))
    rho = ja.retrospective(fit, peels=3, **QUIET).summary["mohns_rho"]
    assert_allclose([rho["ssb"], rho["f"]], [0.018, -0.013], atol=5e-4)
    # So its hindcast must reach a year further, or it would predict what it has seen.
    assert ja.hindcast(fit, peels=3, **QUIET).table["year"].unique().tolist() == [2021, 2020, 2019]


def test_a_peel_keeps_weights_that_run_ahead_of_the_catch():
    model = case("later_weight_rows")
    weight = pd.read_csv(CASES / "later_weight_rows" / "weight.csv", index_col="year")
    weight = weight.mul(np.linspace(1.2, 0.9, len(weight)), axis=0)
    catch = pd.read_csv(CASES / "later_weight_rows" / "catch.csv", index_col="year")
    cut = {"years": [2001, 2019], "biology.weight": weight[:-1], "fleets.trawl.catch": catch[:-1]}
    peel = ja.retrospective(model.replace({"biology.weight": weight}), peels=1, **QUIET).table
    expected = ja.fit(model.replace(cut)).estimates["final_depletion"].value
    assert peel["final_depletion"][0] == pytest.approx(expected)


def test_a_hindcast_does_not_take_an_unknown_catch_for_none():
    changes = {"fleets.trawl.unknown_catch_years": [2019]}
    f = np.append(TWO_WAY[:-1], TWO_WAY[-2])
    table = ja.hindcast(stocks.true_model(f=f).replace(changes), peels=1, **QUIET).table
    assert_allclose(table["predicted"], table["observed"], rtol=1e-8)


@pytest.mark.slow
def test_later_rows_are_projected_and_their_gaps_filled():
    fit = ja.fit(case("later_weight_rows"))
    ssb = ja.project(fit, f=[0.2], noise=False)["ssb"]
    assert_allclose(ssb.values.ravel(), [1798, 1514, 1269], atol=0.5)
    gappy = ja.fit(case("later_weight_rows", **{"biology.weight": "weight_with_gap.csv"}))
    assert at_mode(ja.advise(gappy), "abc") == pytest.approx([475.2], abs=0.05)
    assert any("biology.weight: is empty in 2021" in note for note in gappy.notes)


def test_a_weight_of_zero_is_filled_with_a_warning(tmp_path):
    fit = ja.fit(case("zero_weight"))
    assert "biology.weight is 0 in 2020, age 6" in fit.warnings[0]
    assert_allclose(
        at_mode(ja.advise(fit), "abc", "fmsy", "depletion"), [549.5, 0.372, 0.622], rtol=1e-3
    )
    assert fit.estimates["final_ssb"].value == pytest.approx(1998, abs=0.5)
    notes = ja.import_assessment("ices", CASES / "zero_weight" / "ices", tmp_path)
    assert any(note.startswith("Zero stock weights in") for note in notes)


def by_year(values, first=1990):
    return pd.DataFrame(
        values, pd.Index(range(first, first + len(values)), name="year"), range(1, 9)
    )


def with_zeros(row, at):
    table = np.tile(row, (YEARS, 1))
    table[at] = 0
    return table


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"biology.maturity": with_zeros(Stock().maturity, (4, 6))},
            "Warning: biology.maturity is 0 in 1994, age 7",
        ),
        (
            {"biology.maturity": with_zeros(Stock().maturity, 4)},
            "Warning: biology.maturity is 0 in 1994, age 1-8",
        ),
        (
            {"fleets.trawl.weight": with_zeros(Stock().weight, (2, 0))},
            "Warning: fleets.trawl.weight is 0 in 1992",
        ),
        ({"biology.weight": [1, 2, 3, 4, 5, 6, 7, 0]}, "Warning: biology.weight is 0 at age 8"),
        (
            {"fleets.trawl.catch": with_zeros([9.0], 5)[:, 0]},
            "Warning: fleets.trawl.catch is 0 in 1995",
        ),
        (
            {"fleets.trawl.ages.file": with_zeros(np.ones(8), 5)},
            "Note: fleets.trawl.ages: 1995 left out",
        ),
        ({"fleets.trawl.unknown_catch_years": [1991]}, "values for 1991 are not used"),
        ({"biology.weight": by_year(np.ones((32, 8)), 1988)}, "rows for 1988-1989 are before"),
        ({"surveys.autumn.weight": by_year(np.ones((33, 8)))}, "rows after 2020 are not used"),
        (
            {"biology.weight": by_year(np.ones((33, 8))), "advice.biology_years": 2019},
            "not the rows after 2019",
        ),
        ({"recruitment.sum_to_zero": True}, "its sum_to_zero are not used"),
        ({"surveys.autumn.plus_group": True}, "plus_group is not used"),
    ],
)
def test_input_that_is_filled_or_left_out_is_named(changes, words):
    assert words in repr(stocks.true_model().replace(changes))


def test_young_fish_may_be_immature_in_some_years():
    model = stocks.true_model().replace({"biology.maturity": with_zeros(Stock().maturity, (4, 0))})
    assert "Warning" not in repr(model)


def test_a_weight_acts_as_a_smaller_sample_or_a_larger_sd(noisy):
    ages, survey = "fleets.trawl.ages", "surveys.autumn"
    weighted = {f"{ages}.likelihood_weight": 0.1, f"{survey}.likelihood_weight": 0.25}
    plain = {f"{ages}.sample_size": 20, f"{survey}.sd": 0.3}
    fits = [ja.fit(noisy.model.replace(changes)) for changes in (weighted, plain)]
    pd.testing.assert_frame_equal(*(ja.residuals(fit).tables["residuals"] for fit in fits))
    for name in (ages, f"{survey}.index"):
        assert_allclose(*(ja.simulate(fit, 1)[name] for fit in fits), rtol=1e-6)
    assert_allclose(*(fit.estimates[f"{survey}.catchability"] for fit in fits), rtol=1e-5)


def test_an_estimated_sd_is_the_scatter_of_the_data_whatever_their_weight():
    model = ja.load("namibian_hake").replace({"surveys.cpue.likelihood_weight": 0.25})
    assert ja.residuals(model).table["rms"][0] == pytest.approx(1, rel=1e-6)


def test_a_stock_fished_at_a_given_f_has_not_collapsed(noisy):
    too_much = noisy.model.replace({"fleets.trawl.catch": np.full(YEARS, 1e4)})
    data = jax.vmap(lambda key: ja.simulate(too_much, key, f=0.05))(
        jax.random.split(jax.random.key(1), 3)
    )
    assert not ja.fit_many(noisy.model, data, **QUIET)["collapsed"].any()
    assert ja.simulate(too_much, 1)["truth"]["shortfall"] > 1


def test_laplace_with_no_stated_q_is_the_exact_marginal_likelihood():
    random = np.random.default_rng(3)
    gaps = np.append(0, np.cumsum(random.normal(0, 0.1, YEARS - 1))) + random.normal(0, 0.2, YEARS)
    exact = stocks.settings(Stock(), Stock().run(TWO_WAY))["surveys"]["autumn"]["index"]
    survey = {"index": exact * np.exp(gaps), "sd": 0.2}
    survey["catchability_deviations"] = {"process": "random-walk", "sd": FLAT}
    changes = {f"surveys.autumn.{key}": value for key, value in survey.items()}
    model = stocks.true_model().replace(
        changes | {"fleets.trawl.ages": None, "fit.method": "laplace"}
    )
    fit = ja.fit(model)
    assert fit.aic == pytest.approx(7.64, abs=0.005)
    name = "surveys.autumn.catchability_deviations.sd"
    assert fit.estimates[name].value == pytest.approx(0.0682, abs=5e-5)
    joint_vector = np.zeros(len(model.replace({"fit.method": "joint"}).parameter_names))
    assert ja.fit(model, start=joint_vector).aic == pytest.approx(fit.aic)


def test_a_conditional_q_has_the_error_of_an_estimated_one(noisy):
    name = "surveys.autumn.catchability"
    estimated = ja.fit(noisy.model.replace({name: FLAT | {"start": 1e-3}}))
    assert_allclose(noisy.estimates[name], estimated.estimates[name], rtol=1e-5)
    assert noisy.correlations[name]["msy"] == pytest.approx(
        estimated.correlations[name]["msy"], abs=1e-5
    )


def test_a_conditional_q_is_integrated_out_of_the_posterior():
    """With the stock known, flat priors on log q and the sd give a Student t and an inverse chi."""
    count, exact = 6, stocks.settings(Stock(), Stock().run(TWO_WAY))["surveys"]["autumn"]["index"]
    gaps = np.random.default_rng(1).normal(0, 0.3, count)
    index = np.append(exact[:count] * np.exp(gaps), np.full(YEARS - count, np.nan))
    changes = {"surveys.autumn.index": index, "surveys.autumn.sd": FLAT, "fleets.trawl.ages": None}
    draws = ja.sample(stocks.true_model().replace(changes), draws=3000, **QUIET).draws
    sd, q = (draws[f"surveys.autumn.{name}"].values.ravel()[::4] for name in ("sd", "catchability"))
    squares, freedom = np.sum((gaps - gaps.mean()) ** 2), count - 2
    assert stats.kstest(squares / sd**2, stats.chi2(freedom).cdf).pvalue > 0.001
    spread = np.sqrt(squares / freedom / count)
    assert stats.kstest(np.log(q / 1e-3), stats.t(freedom, gaps.mean(), spread).cdf).pvalue > 0.001
