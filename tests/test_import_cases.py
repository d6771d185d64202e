"""Small files in other programs' formats, each with one thing that is easy to misread."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.importers import convert
from jaxassess.model.assessment import settings_of, setup_of
from jaxassess.model.data.observe import selectivities
from jaxassess.model.parameters.vector import unpack
from jaxassess.model.stock import stock_from
from tests.conftest import ROOT
from tests.unoptimised import one_off

pytestmark = one_off


def case(name, **options):
    """Its settings, its notes and the model."""
    folder = ROOT / "tests/cases/import" / name
    draft, model = convert.read(name.split("_")[0], folder, **options)
    return settings_of(model), " ".join(draft.notes), model


def at_the_start(model):
    setup = setup_of(model)
    return setup.problem, stock_from(setup.problem, unpack(setup.problem, setup.starts[0])[0])


def selectivity(name, observer="fleets.Boats"):
    """[year or 1, age]"""
    return np.asarray(selectivities(*at_the_start(case(name)[2]))[observer][:, 0])


def test_asaps_penalty_on_a50_outlasts_a_change_of_first_age():
    found, notes, _ = case("asap_a50_penalty", first_age=0)
    usual = case("asap_a50_penalty")[0].fleets["fleet1"].selectivity.a50
    a50 = found.fleets["fleet1"].selectivity.a50
    assert a50.mean + 1 == pytest.approx(usual.median, rel=0.02)
    assert a50.sd == pytest.approx(0.1 * (a50.mean + 1), rel=0.01)
    assert "became a normal prior" in notes


def test_asaps_link_below_zero_is_no_link():
    (survey,) = case("asap_link_minus_2")[0].surveys.values()
    assert survey.selectivity.form == "logistic"


def test_asaps_cv_of_zero_is_one_of_a_hundred():
    found, sd = case("asap_zero_cv")[0], np.sqrt(np.log(1 + 100**2))
    (index,) = (survey.index for survey in found.surveys.values())
    assert index.extras["sd"][index.years.index(2003), 0] == pytest.approx(sd)
    assert found.fleets["fleet1"].catch.extras["sd"].max() == pytest.approx(sd)


def test_an_ices_index_of_age_minus_one_is_noted():
    found, notes, _ = case("ices_biomass_index")
    assert found.surveys["Biomass"].units == "ssb"
    assert "an index of age -1 was taken as spawning biomass" in notes
    assert "the dates of Biomass (line 5: 0.7 0.8)" in notes


def test_ices_columns_past_the_last_age_are_listed_and_left():
    found, notes, _ = case("ices_extra_column")
    assert found.surveys["Trawl"].index.ages == (1, 2, 3)
    assert "columns past the last age of Trawl" in notes


def test_ageing_error_from_parameters():
    from scipy.stats import norm

    matrix = case("ss3_ageing_parameters")[0].fleets["Boats"].ages.ageing_error
    read = np.reshape(matrix.values, (7, -1))
    assert read[6, -1] == pytest.approx(norm.cdf(0.5 / 1.5), abs=1e-6)
    assert read[1, -1] == pytest.approx(norm.cdf(-4.5 / 0.5), abs=1e-6)
    assert read[1, -5] == pytest.approx(norm.cdf(1.5 / 0.5) - norm.cdf(0.5 / 0.5), abs=1e-6)


def test_given_deviations_are_kept():
    given = case("ss3_given_deviations")[0].recruitment.given
    found = dict(zip(given.years, given.values[:, 0], strict=True))
    assert (found[2002], found[2003]) == (1.5, -1)


def test_an_initial_f_is_kept():
    assert case("ss3_initial_f")[0].initial.f == 0.3


def test_ages_from_a_range_of_lengths_are_ages_at_length():
    boats = case("ss3_length_range")[0].fleets["Boats"]
    assert boats.ages is None
    table = boats.ages_at_length.file
    assert (table.lengths, table.length_ends) == ((2.0,), (46.0,))


def test_a_mirror_by_length_keeps_its_own_ages():
    boats, survey = (selectivity("ss3_mirror", key) for key in ("fleets.Boats", "surveys.Survey"))
    assert boats[0, 3] > 0.5
    assert_allclose(survey[0] > 0, [0, 1, 1, 0, 0, 0, 0])
    assert_allclose(survey[0, 2], boats[0, 2])


def test_a_month_above_1000_is_a_fleets_own_month():
    assert case("ss3_month_1001")[0].surveys["Boats"].timing == 0


def test_eggs_below_zero_are_none():
    eggs = np.array(case("ss3_negative_eggs")[0].biology.eggs_at_length.values)
    assert eggs.min() == 0
    assert eggs.max() == pytest.approx(14.3)


def test_q_with_normal_errors_is_not_a_logarithm():
    assert case("ss3_normal_q")[0].surveys["Survey"].catchability == (1.0,)


def test_later_mortalities_are_offsets_under_option_3():
    mortality = np.ravel(at_the_start(case("ss3_offset_3")[2])[1].life.natural_mortality)
    assert_allclose(mortality[[0, 1, 4, 6]], 0.2 * np.exp([0, 0, 0.5, 0.5]))


def test_a_starter_may_take_its_values_from_the_par_file():
    fit = ja.fit(case("ss3_par_file/ss3")[2])
    assert fit.estimates["msy"].value == pytest.approx(108.9, abs=0.05)
    assert fit.estimates["final_ssb"].value == pytest.approx(945, abs=0.5)


def test_a_logistic_keeps_its_fixed_width_and_its_prior():
    curve = case("ss3_pattern_12")[0].fleets["Boats"].selectivity
    assert curve.sd == pytest.approx(1 / np.log(19))
    assert (curve.a50.mean, curve.a50.sd) == (2, 0.1)


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [(14, [0.047, 0.5, 0.953, 1, 1, 1, 1]), (17, [0, 0.368, 1, 1, 1, 1, 0])],
)
def test_patterns_by_age(pattern, expected):
    assert_allclose(selectivity(f"ss3_pattern_{pattern}")[0], expected, atol=6e-4)


def test_the_double_normals_ends_are_its_last_two_parameters():
    assert_allclose(selectivity("ss3_pattern_20")[0, [0, 6]], [0.5, 0.007], atol=6e-4)


def test_a_trend_in_selectivity_is_kept():
    by_year = selectivity("ss3_selectivity_trend")
    assert by_year[0, 2] == pytest.approx(0.5)
    assert abs(by_year[-1, 2] - 0.5) > 0.2


def test_ages_with_no_weight_keep_the_least_sample_size_or_are_left_out(tmp_path):
    """Stock Synthesis applies the least size after the variance adjustment."""
    ages = case("ss3_zero_age_weight")[0].surveys["Survey"].ages
    assert_allclose(ages.file.extras["sample_size"], 1.0)
    shutil.copytree(ROOT / "tests/cases/import/ss3_zero_age_weight", tmp_path, dirs_exist_ok=True)
    data = tmp_path / "data.ss"
    data.write_text(data.read_text().replace("0.001 0 0 0 0 1", "0.001 0 0 0 0 0.001"))
    draft, model = convert.read("ss3", tmp_path)
    assert settings_of(model).surveys["Survey"].ages is None
    assert "Survey's age data: samples of no fish, or of size 0, were left out." in draft.notes
