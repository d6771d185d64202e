"""Each release's programs, right results and saved folders."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.inference.posterior import vectors_of
from jaxassess.model.assessment import settings_of
from tests import released

SAMPLES = Path(__file__).parent / "samples"
# The lower end of Fmsy's range, and its catch scenario. Rounding chose a curve for them, and a rule
# does now: see the upgrade notes. The choices that rounding had differ by under a ten-thousandth.
CORRECTED = {"state_space, ices_points": slice(4, 5), "state_space, catch_scenarios": slice(54, 72)}

# These now allow for the uncertainty in selectivity. test_state_space has their right values.
OF_MSY = ("msy", "fmsy", "ssb_msy", "final_ssb_over_ssb_msy", "final_f_over_fmsy")


def assert_unchanged(now, then, place):
    if isinstance(then, dict):
        for key, value in then.items():
            if not (place == "state_space, errors" and key in OF_MSY):
                assert_unchanged(now[key], value, f"{place}, {key}")
    elif isinstance(then[0], str):
        assert now == then, place
    else:
        if (cells := CORRECTED.get(place)) is not None:
            assert_allclose(now[cells], then[cells], rtol=1e-4, err_msg=place)
            now, then = np.delete(now, cells), np.delete(then, cells)
        # The Hessian comes from differences, so rounding moves standard errors by some millionths,
        # and with them the intervals of the advice from a fit.
        has_errors = ", errors" in place or place == "noisy, advice"
        assert_allclose(now, then, rtol=1e-5 if has_errors else 1e-6, atol=1e-9, err_msg=place)


@pytest.mark.parametrize(
    ("release", "name"), [(each, name) for each, own in released.PROGRAMS.items() for name in own]
)
@pytest.mark.slow
def test_results_that_were_right_are_unchanged(release, name):
    then = json.loads((SAMPLES / f"{release}_release_figures.json").read_text())[name]
    assert_unchanged(released.plain(released.PROGRAMS[release][name]()), then, name)


@pytest.mark.parametrize("release", released.PROGRAMS)
def test_every_released_name_keeps_its_arguments(release):
    now, path = released.interface(), SAMPLES / f"{release}_release_interface.json"
    for name, then in json.loads(path.read_text()).items():
        assert set(then) <= set(now[name]), name


@pytest.mark.parametrize("name", ["results_format_1", "results_format_2", "results_format_3"])
def test_a_kept_folder_opens_whole(name):
    results = ja.load_results(SAMPLES / name)
    assert all(part is not None for key, part in vars(results).items() if key != "mse")
    again = ja.fit(ja.load(SAMPLES / "assessment_format_1"))
    assert_allclose(again.x, results.fit.x, atol=1e-6)
    options = {key: value for key, value in results.advice.summary["settings"].items() if value}
    advice = ja.advise(results.posterior, **options)
    assert_allclose(advice.risk_table, results.advice.risk_table, rtol=1e-6)


@pytest.mark.slow
def test_a_kept_state_space_folder_opens_with_its_ices_advice_and_closed_loop(tmp_path):
    kept = SAMPLES / "results_format_2_ices"
    results = ja.load_results(kept)
    saved = pd.read_csv(kept / "catch_scenarios.csv")
    assert_allclose(results.advice.tables["catch_scenarios"]["catch"], saved["catch"])
    assert_allclose(results.mse.tables["runs"]["ssb"], pd.read_csv(kept / "mse/runs.csv")["ssb"])
    assert "ssb_bias" in repr(results.mse)
    by_age = pd.read_csv(kept / "numbers_at_age.csv", index_col=0)
    assert_allclose(results.fit.numbers_at_age, by_age, rtol=1e-8)
    ja.save_results(tmp_path / "again", results, report=ja.report_html(results))
    assert ja.load_results(tmp_path / "again").mse.summary == results.mse.summary


@pytest.mark.slow
def test_a_laplace_folder_gains_its_parameters_and_warns_of_what_was_corrected(tmp_path):
    folder = Path(shutil.copytree(SAMPLES / "results_format_1_laplace", tmp_path / "results"))
    results = ja.load_results(folder)
    fit, posterior = results.fit, results.posterior
    assert "Fit it again" in fit.warnings[-1]
    assert "may be far too high" in results.advice.warnings[-1]
    for name in ("surveys.autumn.catchability", "fleets.trawl.ages.sd"):
        at = fit.model.parameter_names.index(name)
        assert np.exp(fit.x[at]) == pytest.approx(fit.estimates[name].value)
        assert_allclose(
            np.exp(vectors_of(posterior)[:, at]), posterior.draws[name].to_numpy().ravel()
        )
    ssb = fit.numbers_at_age @ (
        settings_of(fit.model).biology.weight.values[0]
        * settings_of(fit.model).biology.maturity.values[0]
    )
    assert_allclose(ssb, pd.read_csv(folder / "timeseries.csv")["ssb"], rtol=1e-9)
    again = ja.advise(posterior, target="msy").summary["abc"]
    assert again == pytest.approx(results.advice.summary["abc"], rel=1e-6)
    ja.save_results(folder, results, report=ja.report_html(results))
    assert ja.load_results(folder).warnings == results.warnings
