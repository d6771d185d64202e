"""Imports beside the answers that Stock Synthesis itself gave. None of these needs it installed."""

import json
import shutil

import numpy as np
import pytest

import jaxassess as ja
from benchmarks.random_ss3 import judge
from jaxassess.importers import convert
from jaxassess.importers.ss3 import model, verify
from jaxassess.model.assessment import settings_of, setup_of
from tests.conftest import ROOT
from tests.unoptimised import one_off

CASES = ROOT / "tests/cases/import"
JUDGED = sorted((ROOT / "tests/cases/judged").glob("*.json"))
WITH_SURFACE = ROOT / "tests/cases/judged/108.json"  # of deviations from a double normal


def files_of(path):
    return json.loads(path.read_text())


def written(path, folder):
    folder.mkdir(exist_ok=True)
    for name, text in files_of(path).items():
        (folder / name).write_text(text)
    return folder


def judged(number, path):
    return pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (number > 1))


@pytest.mark.parametrize("path", [judged(*each) for each in enumerate(JUDGED)])
def test_a_random_model_has_their_numbers_expected_values_and_likelihoods(path):
    assert judge.differences(files_of(path))[0] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted({*JUDGED[:8], WITH_SURFACE}), ids=lambda path: path.stem)
def test_fixed_at_their_estimates_and_saved_it_has_their_ssb(path, tmp_path):
    source = written(path, tmp_path / "in")
    ja.import_assessment("ss3", source, tmp_path / "out", at_estimates=True, verify=False)
    saved = ja.load(tmp_path / "out")
    theirs = settings_of(saved).previous.ssb.on_years(saved.years)[:, 0]
    np.testing.assert_allclose(verify.run(setup_of(saved)).ssb[:-1], theirs, rtol=1e-3)


def test_an_import_says_that_it_matches_or_warns_that_it_does_not(tmp_path):
    folder = written(JUDGED[0], tmp_path)
    draft = convert.read("ss3", folder)[0]
    assert draft.notes[0].startswith("Checked:") and not draft.warnings
    summary = folder / "ss_summary.sso"
    summary.write_text(summary.read_text().replace("SSB_2005 ", "SSB_2005 1"))
    (warning,) = settings_of(convert.read("ss3", folder)[1]).warnings
    assert "differs from ss_summary.sso: SSB by -" in warning and "in 2005" in warning
    assert not convert.read("ss3", folder, verify=False)[0].warnings


def test_estimates_of_another_model_are_not_compared(tmp_path):
    folder = written(JUDGED[0], tmp_path)
    shutil.copyfile(CASES / "ss3_male_m_negative/ss3.par", folder / "ss3.par")
    assert "The import was not checked" in " ".join(convert.read("ss3", folder)[0].notes)


def at_its_start(name, at_estimates=True):
    return verify.run(setup_of(convert.read("ss3", CASES / name, at_estimates=at_estimates)[1]))


@pytest.mark.parametrize(
    ("name", "year", "ssb"),
    [
        ("ss3_age_retention_with_length_selectivity", 2021, 2174.0),
        ("ss3_block_end_code", 2021, 471.7),
        ("ss3_early_deviations_clipped", 2001, 4118.9),
        ("ss3_empirical_with_length_selectivity", 2021, 972.8),
        ("ss3_male_double_normal", 2021, 1848.0),
        ("ss3_male_m_negative", 2021, 2398.6),
        ("ss3_mean_recruitment", 2021, 3115.9),
        ("ss3_no_advanced_recruitment", 2021, 2036.1),
        ("ss3_spawn_after_settlement", 2020, 2218.86),
    ],
)
def test_an_option_gives_their_ssb(name, year, ssb):
    assert at_its_start(name).ssb[year - 2001] == pytest.approx(ssb, rel=3e-4)


def test_an_ssb_that_depends_on_the_forecast_is_warned_of():
    draft = convert.read("ss3", CASES / "ss3_spawn_after_settlement")[0]
    assert any("the year after the data depends on its F" in each for each in draft.warnings)


def test_a_retention_with_no_negative_bound_is_a_proportion():
    found = at_its_start("ss3_retention_proportion", at_estimates=False)
    assert found.ssb[20] == pytest.approx(2542.1, rel=3e-4)


@one_off
def test_a_floating_q_keeps_its_prior():
    ssb = ja.fit(convert.read("ss3", CASES / "ss3_float_q_prior")[1]).timeseries["ssb"].to_numpy()
    np.testing.assert_allclose(ssb[[0, 20]], [9125.2, 7467.9], rtol=1e-3)


def test_ages_numbered_by_the_datas_length_bins_are_of_those_lengths_alone():
    own = model.translated(CASES / "ss3_length_bin_method_2", "check")
    found = verify.compare(own, verify.Results(CASES, {2001: 1.0}, {"Age_comp": 80.81}))
    assert found.likelihoods["Age_comp"][0] == pytest.approx(80.81, abs=0.01)


def test_an_old_row_of_mean_size_is_a_weight():
    observers = settings_of(convert.read("ss3", CASES / "ss3_old_mean_size")[1]).observers()
    (table,) = (s.file for _, o in observers for k, s in o.samples.items() if "mean_weight" in k)
    assert (table.years, table.values[0, 0]) == ((2010,), 1.1)
