"""Departures from ICES's advice that were once made, each with its right value."""

import tomllib
from xml.etree import ElementTree

import pytest

import jaxassess as ja
from jaxassess.model.assessment import settings_of
from tests.conftest import ROOT
from tests.unoptimised import one_off

pytestmark = one_off
CASES = ROOT / "tests" / "cases" / "ices"


def advised(name, **changes):
    advice = ja.advise(ja.fit(ja.load(CASES / name)), **changes)
    return advice, advice.tables["catch_scenarios"].set_index("basis")


def test_the_step_for_blim_looks_at_the_stock_that_the_advice_leaves():
    row = advised("ices_falls_below_blim")[1].iloc[0]
    assert row.name == "MSY approach: SSB(2028) = Blim"
    assert row["ssb"] > 1870
    assert row["ssb_after"] == pytest.approx(1870)
    assert (round(row["catch"]), round(row["fbar"], 3)) == (199, 0.119)
    advice, table = advised("ices_falls_below_blim", blim=1889)
    assert round(table["catch"].iloc[0]) == 181
    assert not [each for each in advice.warnings if "advised F" in each and "0.500" in each]


def test_a_late_spawners_rows_aim_at_the_advice_years_own_spawning(tmp_path):
    advice, table = advised("ices_autumn_spawner")
    assert table["ssb"]["SSB(2027) = Blim"] == pytest.approx(500)
    assert table["ssb_change"]["SSB(2027) = SSB(2026)"] == pytest.approx(0, abs=1e-6)
    row = table.iloc[0]
    assert row["ssb_change"] == pytest.approx(100 * (row["ssb"] / row["ssb_before"] - 1))
    blim = 1.05 * row["ssb"]
    row = advised("ices_autumn_spawner", blim=blim, btrigger=blim)[1].iloc[0]
    assert (row.name, row["ssb"]) == ("MSY approach: SSB(2027) = Blim", pytest.approx(blim))
    ja.save_results(tmp_path, ja.fit(ja.load(CASES / "ices_autumn_spawner")), advice)
    header = (tmp_path / "catch_scenarios_rounded.csv").read_text().partition("\n")[0]
    assert "SSB (2026),SSB (2027),SSB (2028),% SSB change (2027 on 2026)" in header


def test_an_intermediate_f_is_a_mean_f():
    for year in ({"f": 0.3}, {"fbar": 0.3}):
        table = advised("ices_intermediate_f", intermediate=[year])[1]
        assert table["catch"].iloc[0] == pytest.approx(448.0, abs=0.05)


def test_below_the_trigger_the_range_slides_as_fmsy_does():
    rates = advised("ices_range_rows")[1]["fbar"]
    sliding = [f"F = Fmsy {end} × SSB(2027) / MSY Btrigger" for end in ("lower", "upper")]
    assert rates[sliding].tolist() == pytest.approx([0.231, 0.462], abs=1e-3)
    assert not advised("ices_range_rows", btrigger=1500)[1].index.isin(sliding).any()


def test_the_xml_has_what_icessag_checks_for_and_the_user_is_told_the_rest(tmp_path):
    fit = ja.fit(ja.load(CASES / "ices_xml"))
    ja.save_results(tmp_path, fit, advice := ja.advise(fit))
    root = ElementTree.parse(tmp_path / "standard_graphs.xml").getroot()
    units = ("CatchesLandingsUnits", "StockSizeUnits", "RecruitmentUnits")
    assert [root.findtext(name) for name in units] == ["t", "t", "NE3"]
    assert root.findtext("Assessment_retro-bias/TerminalYear") == "2025"
    assert float(root.findtext("Assessment_retro-bias/SSBrho")) == 0  # nothing is estimated
    assert any("assumes that the model's name is SCA" in each for each in advice.summary["notes"])
    ja.save_results(tmp_path / "named", fit, advice := ja.advise(fit, model_name="SAM", contact=""))
    assert "<ModelName>SAM<" in (tmp_path / "named/standard_graphs.xml").read_text()
    assert any("only you can give: advice.contact" in each for each in advice.summary["notes"])


@pytest.mark.slow
def test_a_stock_with_no_discards_shows_none(tmp_path):
    given = tomllib.loads((CASES / "phantom_discards/ices.toml").read_text())["advice"]
    fit = ja.fit(ja.load(CASES / "phantom_discards/stock"))
    ja.save_results(tmp_path, fit, ja.advise(fit, **given, retro_peels=0))
    assert "iscards" not in (tmp_path / "catch_scenarios_rounded.csv").read_text()


def test_a_key_that_older_versions_of_sam_wrote_is_passed_over(tmp_path):
    folder = CASES / "sam_hockeystick"
    notes = ja.import_assessment("ices", folder, tmp_path / "out", config=folder / "model.cfg")
    assert not [note for note in notes if "hockeyStickCurve" in note]
    assert any("What a script sets in R cannot be seen" in note for note in notes)


def test_an_attribute_in_r_code_is_a_warning_that_follows_the_model(tmp_path):
    folder = CASES / "sam_weight_attribute"
    ja.import_assessment("ices", folder, tmp_path / "out", config=folder / "model.cfg")
    assert "@weight of cn.dat" in " ".join(settings_of(ja.load(tmp_path / "out")).warnings)
