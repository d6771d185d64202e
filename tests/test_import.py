import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.assessment_file import assessment_files
from jaxassess.importers import convert
from jaxassess.model.assessment import definition_of, settings_of, setup_of
from tests import foreign, stocks
from tests.foreign import CATCH, CAUGHT, FORMATS, SEEN, WEIGHT
from tests.unoptimised import one_off


def test_ices_files_read_to_their_values(tmp_path):
    ja.import_assessment("ices", foreign.write(tmp_path / "in", foreign.ices()), tmp_path / "out")
    found = settings_of(ja.load(tmp_path / "out"))
    fleet, survey = found.fleets["fishery"], found.surveys["Summer_trawl"]
    assert found.has_states
    assert_allclose(fleet.catch.values, np.where(np.arange(12)[:, None] == 4, np.nan, CAUGHT))
    assert (
        found.biology.natural_mortality,
        found.biology.fishing_before_spawning,
        found.biology.natural_before_spawning,
    ) == (0.2, 0.1, 0.3)
    assert (survey.timing, survey.index.ages, survey.plus_group, found.surveys["Eggs"].units) == (
        0.5,
        (1, 2, 3, 4),
        False,
        "ssb",
    )
    assert np.isnan(survey.index.values[3, 1])
    assert_allclose(survey.index.values[4:], SEEN[4:, 1:5])


@pytest.mark.parametrize("kind", ["ices", "ss3"])
@pytest.mark.parametrize("folder", ["sole", "sole/data"])
def test_a_stock_is_named_after_its_folder(tmp_path, kind, folder):
    (tmp_path / "sole").mkdir()
    assert convert.read(kind, foreign.write(tmp_path / folder, FORMATS[kind]()))[1].name == "sole"


@pytest.mark.parametrize("holds", ["fractions", "numbers", "too many"])
def test_ices_files_of_landings_split_the_catch(tmp_path, holds):
    files, fraction = foreign.ices(), np.linspace(0.4, 1, 7)
    rows = {"fractions": foreign.each_year(fraction), "numbers": CAUGHT * fraction}
    heading = "".join(files["cw.dat"].splitlines(keepends=True)[:5])
    files["lf.dat"] = heading + foreign.lines(*rows.get(holds, 2 * CAUGHT))
    files["lw.dat"] = heading + foreign.lines(*foreign.each_year(1.1 * WEIGHT))
    draft, model = convert.read("ices", foreign.write(tmp_path, files))
    fleet = settings_of(model).fleets["fishery"]
    if holds == "too many":
        assert fleet.landed_fraction is None
        assert any("lf.dat, line 6: is more than the catch" in note for note in draft.notes)
    else:
        assert_allclose(fleet.landed_fraction.values[-1], fraction)
        assert_allclose(fleet.landed_weight.values[-1], 1.1 * WEIGHT)


@pytest.mark.parametrize(("kind", "options"), [("asap", ("--first-age", 0)), ("ss3", ())])
@pytest.mark.slow
@one_off
def test_two_commands_give_the_stock_back(cli, tmp_path, kind, options):
    status, output, _ = cli(
        "import",
        kind,
        foreign.write(tmp_path / "in", FORMATS[kind]()),
        "--out",
        tmp_path / "out",
        *options,
    )
    heading = " ".join(
        (tmp_path / "out" / "assessment.toml")
        .read_text()
        .partition("format =")[0]
        .replace("#", "")
        .split()
    )
    notes = re.findall("^- (.*)", output, re.MULTILINE)
    assert status == 0 and notes and all(note in heading for note in notes)
    assert cli("fit", tmp_path / "out", "--out", tmp_path / "results")[0] == 0
    fit = ja.load_results(tmp_path / "results").fit
    assert_allclose(fit.timeseries["ssb"], foreign.HISTORY.ssb, rtol=0.1)
    found = settings_of(fit.model)
    assert_allclose(found.fleets["Trawlers"].catch.values[:, 0], CATCH)
    assert 2003 not in found.surveys["Summer"].index.years and found.surveys["Summer"].timing == 0.5
    assert (found.leading.fmsy is None) == (kind == "ss3")  # which fixes steepness
    assert kind == "asap" or found.fleets["Trawlers"].ages.file.extras["sample_size"][0, 0] == 50


def test_ss3_weights_from_growth_parameters(tmp_path):
    model = convert.read("ss3", foreign.write(tmp_path, foreign.ss3(empirical=0)))[1]
    fit = stocks.fit_at(model, setup_of(model).starts[0])
    numbers, first = fit.numbers_at_age.iloc[0], fit.timeseries.iloc[0]
    assert first["biomass"] == pytest.approx(numbers @ WEIGHT, rel=0.01)
    assert first["ssb"] == pytest.approx(numbers @ (WEIGHT * foreign.MATURITY), rel=0.01)


def test_too_many_areas_are_refused_by_name(cli, tmp_path):
    folder = foreign.write(tmp_path / "in", foreign.ss3(areas=13))
    status, _, errors = cli("import", "ss3", folder, "--out", tmp_path / "out")
    assert status == 2 and not (tmp_path / "out").exists()
    assert "data.ss, line 9: the number of areas" in errors and "12" in errors


def test_a_spare_number_is_not_taken_for_a_fleets_name(tmp_path):
    files = foreign.ss3()
    files["data.ss"] = files["data.ss"].replace("0 Trawlers", "0 0 Trawlers")
    with pytest.raises(ja.InputError, match="line 11: a fleet has five numbers"):
        convert.read("ss3", foreign.write(tmp_path, files))


@pytest.mark.parametrize("kind", FORMATS)
@settings(max_examples=250)
@given(data=st.data())
@pytest.mark.slow
def test_mangled_files_are_read_rightly_or_refused(tmp_path_factory, kind, data):
    files, folder = FORMATS[kind](), tmp_path_factory.getbasetemp() / kind

    def reading():
        return assessment_files(
            definition_of(convert.read(kind, foreign.write(folder, files))[1]).given
        )

    whole, name = reading(), data.draw(st.sampled_from(sorted(files)))
    text = files[name]
    word = data.draw(
        st.sampled_from(
            list(re.finditer(r"(?<!\S)-?[\d.]+(?!\S)", text)) or [re.search("data", text)]
        )
    )
    change = data.draw(st.sampled_from(["cut", "", f"{word[0]} {word[0]}", "x"]))
    files[name] = text[: word.start()] + ("" if change == "cut" else change + text[word.end() :])
    try:
        found = reading()
    except ja.InputError as error:
        assert re.search(r"\w\.(dat|ss), line \d+", str(error)), error
    else:
        assert found == whole
