"""R's files, and the fits that SAM saves in them.

`cases/sam` has parts of three fits by SAM 0.12.0 to a made-up stock, with its answers.
"""

import base64
import bz2
import gzip
import json
import lzma

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxassess as ja
from jaxassess.importers import r_file
from jaxassess.model.assessment import settings_of
from tests import r_writer
from tests.conftest import ROOT
from tests.r_writer import HEAD, integers
from tests.unoptimised import one_off

FITS = {path.stem: path for path in sorted((ROOT / "tests/cases/sam").glob("*.json"))}
# What R 4 wrote for a list of vectors, a compiled function, one environment twice, and a call.
BY_R = base64.b64decode("""
    H4sIAAAAAAAAA61SvU7DMBD2X0KbClQJBhYegZ2tWeAJQGJDbuK2EW4Smoh2o8+CxJPwPogRCZX0HJ+j1ANiwNL5fvzd
    3eez7yNCCCdCcMIDMElwd3tzeUUIOwVnBPIBwkAoEWQI+iQplqVM6ocsryv15J2KqawUxo7buNU/JtO0is9Iuyafh9pi
    mMGEky8beGnPjl7jgfXjMWqsEZ+7VNHnwNNsiW0ZCkcKY+tvDYy9v8E+bGCBjtxFtm1B3s+mXoNQq2elq66ejVLpjKmH
    DxItKwfvisxgiMXKEhOG4M5LoxvYvpF52B9yVRclcuuXDHLghRUhZNcOffOeF2j/sxywFgulU3xJ5r+kP5hcLtWvc/wr
    hUHjzYjO7IDCBkHmrzBquhtmNL7u/52oQRIjx2y9KLRyV1opqZ1dq03t7JmWc2c/Znnq7KRIXW5Qapl0jpzLLO9QUruq
    fCXXLgx/pTac95NFjcibAwAA
""")


def saved(name="weights_and_map"):
    return json.loads(FITS[name].read_text())


def part(node, *names):
    for name in names:
        node = node["items"][node["names"].index(name)]
    return node


def imported(folder, content, **options):
    (folder / "fit.RData").write_bytes(content)
    notes = ja.import_assessment("sam", folder / "fit.RData", folder / "out", **options)
    return ja.load(folder / "out"), notes


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_what_r_wrote_is_read_and_its_code_is_passed_over(tmp_path, pack):
    (tmp_path / "x.rds").write_bytes(pack(gzip.decompress(BY_R)))
    found = r_file.read(tmp_path / "x.rds")["x"]
    assert_array_equal(found["whole"].array, [1, 2, 3, 4, 5])
    assert_array_equal(found["real"].array, [[1.5, 3, 5], [np.nan, 4, 6]])
    assert_array_equal(found["flag"].array, [1, np.nan])
    assert found["text"].strings == ["å", None]
    assert found["kind"].texts_of("levels") == ["a", "b"]
    assert found["again"]["held"].names == ["a", "b"]
    assert found["code"] is found["call"] is r_file.NOTHING
    assert found["last"].array == 42


@pytest.mark.slow
@one_off
@pytest.mark.parametrize("name", FITS)
def test_a_saved_fit_checks_itself_and_is_fitted_to_sams_answer(tmp_path, name):
    tree = saved(name)
    model, notes = imported(tmp_path, gzip.compress(r_writer.workspace(fit=tree)))
    assert notes[0].startswith("Checked: ")
    fit, ssb = ja.fit(model), np.exp(part(tree, "sdrep", "value")["numbers"])
    assert fit.objective == pytest.approx(part(tree, "opt", "objective")["numbers"][0], abs=1e-3)
    assert_allclose(fit.timeseries["ssb"][: len(ssb)], ssb, rtol=1e-3)
    assert ja.advise(fit, target="spr", draws=0).summary["abc"]["mode"] > 0


@pytest.mark.slow
@one_off
def test_a_fit_that_is_not_reproduced_gets_a_warning_that_follows_it(tmp_path):
    tree = saved()
    part(tree, "opt", "objective")["numbers"][0] += 0.5
    model = imported(tmp_path, r_writer.rds(tree))[0]
    (warning,) = settings_of(model).warnings
    assert float(warning.rpartition("the objective by ")[2][:-1]) == pytest.approx(-0.5, abs=1e-3)


def test_a_parameter_that_map_fixes_is_fixed(tmp_path):
    model = imported(tmp_path, r_writer.rds(saved()), verify=False)[0]
    assert "recruitment.sd" in model.parameter_names
    assert not [name for name in model.parameter_names if name.startswith("survival.sd")]
    assert settings_of(model).fleets["fishery"].observation_weights is not None


def test_one_of_several_fits_is_picked_by_name(tmp_path):
    both = r_writer.workspace(old=saved(), new=saved("two_fleets_and_their_sum"))
    with pytest.raises(ja.InputError, match="pick one with --object: old, new"):
        imported(tmp_path, both, verify=False)
    model = imported(tmp_path, both, verify=False, object_name="new")[0]
    assert len(settings_of(model).fleets) == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "ends too soon"),
        (b"year,catch\n", "not a file that R's save or saveRDS wrote"),
        (b"A\n2\n", "without ascii = TRUE"),
        (BY_R[:200], "cannot be unpacked"),
        (BY_R[:-8] + bytes(8), "cannot be unpacked"),
        (HEAD + integers(14, 2**31 - 1), "unpacks to over 256 MB"),
        (HEAD + integers(14, -1, 2**20, 0), "unpacks to over 256 MB"),
        (HEAD + integers(19, 2**30), "holds over 1,500,000 objects"),
        (HEAD + integers(19, 1) * 1000, "nests its objects over 200 deep"),
        (HEAD + integers(0x5FF), "refers to one that is not there"),
        (BY_R, "holds no fit that sam.fit returned"),
    ],
    ids=range(11),
)
def test_a_damaged_or_oversized_file_is_refused(tmp_path, content, cause):
    with pytest.raises(ja.InputError, match=f"fit.RData: .*{cause}"):
        imported(tmp_path, content)
    assert not (tmp_path / "out").exists()


def _harmed(content, random):
    changed = bytearray(content)
    for at in random.integers(0, len(changed), random.integers(1, 4)):
        changed[at] = random.choice([0, 1, 127, 128, 255, random.integers(256)])
    return bytes(changed)


def test_random_damage_to_what_r_wrote_is_read_or_refused(tmp_path):
    random, refused = np.random.default_rng(0), 0
    for _ in range(1500):
        (tmp_path / "x.rds").write_bytes(_harmed(gzip.decompress(BY_R), random))
        try:
            r_file.read(tmp_path / "x.rds")
        except ja.InputError:
            refused += 1
    assert refused > 500


@pytest.mark.parametrize("name", FITS)
def test_a_fit_with_any_one_part_harmed_is_imported_or_refused(tmp_path, name):
    random, refused = np.random.default_rng(0), 0
    places = [(s, n) for s in ("data", "conf", "pl") for n in part(saved(name), s)["names"]]
    for number, place in enumerate(places):
        tree, folder = saved(name), tmp_path / str(number)
        values = part(tree, *place).setdefault("numbers", [])
        if values and random.random() < 0.7:
            values[random.integers(len(values))] = random.choice([np.nan, -3, 0, 7, 1e9, np.inf])
        else:
            del values[len(values) // 2 :]
        folder.mkdir()
        try:
            imported(folder, r_writer.rds(tree), verify=False)
        except ja.InputError:
            refused += 1
    assert 0 < refused < len(places)
