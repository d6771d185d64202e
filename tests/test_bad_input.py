"""Bad input exits 2 and names the file, the place and the cause."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from jaxassess.model.assessment import definition_of, setup_of
from jaxassess.model.settings import Assessment

TOML = "assessment.toml"
FMSY = 'fmsy = { prior = "lognormal", median = 0.35, sd = 0.262 }'
CASES = [
    ("acoustic.csv", "1980,2.115", "1980,0", "acoustic.csv, line 3, year 1980: the index is zero"),
    ("acoustic.csv", "1980,2.115", "1980,-2", "acoustic.csv, line 3, year 1980: index is negative"),
    ("acoustic.csv", "1980,", "2980,", "acoustic.csv, line 3, year 2980: is outside the years"),
    ("catch.csv", "1970,", "1970,-", "catch.csv, line 6, year 1970: catch is negative"),
    ("catch.csv", "1970,0.234584", "1970,", "catch.csv, line 6, year 1970: catch is missing"),
    ("catch.csv", "1970,0.234584\n", "", "catch.csv, year 1970: catch is missing"),
    ("catch.csv", "1971,", "1970,", "catch.csv, line 7: year 1970 is given twice"),
    (
        "weight.csv",
        "1970,0.12",
        "1970,-999",
        "weight.csv, line 6, year 1970, age 1: -999 is not a value",
    ),
    (
        "weight.csv",
        "year,1,",
        "year,0,",
        "weight.csv has ages 0, 2-15, but the assessment has ages 1-15",
    ),
    (
        "fishery_ages.csv",
        "year,2,",
        "year,16,",
        "fishery_ages.csv has ages 3-16, but the assessment has",
    ),
    (
        "fishery_ages.csv",
        "1977,9.11",
        "1977,",
        "fishery_ages.csv, line 2, year 1977, age 2: is missing",
    ),
    (
        TOML,
        "exclude_years",
        "timing = 7\nexclude_years",
        "surveys.acoustic.timing: must be a fraction of the year",
    ),
    (
        TOML,
        "upper = 14",
        "upper = 14, start = 20",
        "fleets.fishery.selectivity.a50: start 20 is outside its bounds",
    ),
    (TOML, "[1966, 2009]", "[1966, 2000000000]", "years: 1,999,998,035 is past the limit of 1,000"),
    (TOML, "[1, 15]", "[1, 100000]", "ages: 100,000 is past the limit of 300"),
    (TOML, "maturity =", "maturty =", "biology: unknown key 'maturty'; did you mean 'maturity'"),
    (
        TOML,
        "years = [1966, 2009]",
        "yaers = [1966, 2009]",
        "unknown key 'yaers'; did you mean 'years'",
    ),
    (TOML, '"gamma"', '"gama"', "unknown prior 'gama'; did you mean 'gamma'"),
    (
        TOML,
        "median = 0.2,",
        "mean = 0.2,",
        "leading.msy: a lognormal prior takes median and sd, or p10 and p90",
    ),
    (TOML, FMSY, FMSY + "\nkappa = 5", "leading: give exactly one of fmsy, steepness and kappa"),
    (TOML, FMSY, "steepness = 1.2", "leading.steepness: must be at most 1"),
    (TOML, '"catch.csv"', '"landings.csv"', "landings.csv: cannot be read"),
    (TOML, "format = 1", "format = 2", "format: this jaxassess reads format 1"),
    (TOML, "[leading]", "[leading", "is not valid TOML: .*line"),
]


@pytest.mark.parametrize(("name", "old", "new", "message"), CASES)
def test_edits_to_an_example(cli, tmp_path, name, old, new, message):
    assert cli("init", "pacific_hake", tmp_path)[0] == 0
    text = (tmp_path / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new, 1))
    for command in ("check", "fit"):
        status, _, errors = cli(command, tmp_path / TOML, "--out", tmp_path / "results")
        assert status == 2 and TOML in errors and re.search(message, errors), errors
    assert not (tmp_path / "results").exists()


def test_a_fixed_fmsy_past_fmax(cli, tmp_path):
    ja.save(
        model := ja.load("namibian_hake").replace(
            {"biology.natural_mortality": 0.2, "leading.fmsy": 0.125}
        ),
        tmp_path,
    )
    (tmp_path / TOML).write_text((tmp_path / TOML).read_text().replace("0.125", "0.9"))
    status, _, errors = cli("check", tmp_path)
    assert status == 2 and "leading.fmsy: 0.9 is past Fmax" in errors
    assert ja.fit(model).converged


def test_init_never_replaces_a_file(cli, tmp_path):
    (tmp_path / "catch.csv").write_text("mine")
    assert (
        cli("init", "pacific_hake", tmp_path)[0] == 2
        and (tmp_path / "catch.csv").read_text() == "mine"
    )
    assert "did you mean 'pacific_hake'" in cli("run", "pacific_hak")[2]


@pytest.mark.parametrize("example", ja.example_names())
def test_any_value_in_any_place_is_taken_or_refused_with_a_message(example):
    model = ja.load(example)

    def keys(tree, prefix=""):
        for key, value in tree.items():
            yield prefix + key
            yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) else ()

    refused = 0
    for key in {*keys(definition_of(model).given), *Assessment.model_fields} - {"leading.fmsy"}:
        for value in (
            None,
            -1,
            0,
            float("nan"),
            True,
            "text",
            [],
            [1],
            {},
            {"prior": 3},
            {"form": []},
        ):
            try:
                changed = model.replace({key: value})
            except ja.InputError:
                refused += 1
            else:
                assert repr(changed) and np.isfinite(setup_of(changed).starts).all(), (key, value)
    assert refused > 300


def test_a_model_from_data_frames_is_the_one_from_files(tmp_path):
    model = ja.load("namibian_hake")
    ja.save(model, tmp_path)
    catch = pd.read_csv(tmp_path / "trawl_catch.csv")
    for form in (
        catch,
        catch.set_index("year")["catch"],
        catch["catch"].to_numpy(),
        catch["catch"].tolist(),
    ):
        assert (
            repr(model.replace({"fleets.trawl.catch": form}))
            == repr(model)
            == repr(ja.load(tmp_path))
        )
