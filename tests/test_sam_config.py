"""SAM's configuration: what each key becomes, and which are refused."""

import pytest

import jaxassess as ja
from jaxassess.model.assessment import settings_of
from tests import foreign

NONE = "-1 -1 -1 -1 -1 -1 -1"
# The fleets are the catch at ages 0-6, a survey of ages 1-4, and a total index.
KEYS = {
    "minAge": "0",
    "maxAge": "6",
    "maxAgePlusGroup": "1 0 0",
    "keyLogFsta": f"0 1 2 3 4 4 4\n{NONE}\n{NONE}",
    "corFlag": "1",
    "keyLogFpar": f"{NONE}\n-1 0 1 2 2 -1 -1\n3 -1 -1 -1 -1 -1 -1",
    "keyQpow": f"{NONE}\n-1 0 -1 -1 -1 -1 -1\n{NONE}",
    "keyVarF": f"0 0 1 1 1 1 1\n{NONE}\n{NONE}",
    "keyVarLogN": "0 0 1 1 1 1 1",
    "keyVarObs": "0 1 1 1 1 1 1\n-1 1 2 2 2 -1 -1\n3 -1 -1 -1 -1 -1 -1",
    "obsCorStruct": '"ID" "AR" "ID"',
    "keyCorObs": "NA NA NA NA NA NA\n-1 0 0 1 -1 -1\nNA NA NA NA NA NA",
    "stockRecruitmentModelCode": "0",
    "noScaledYears": "1",
    "keyScaledYears": "2003",
    "keyParScaledYA": "0 0 0 0 0 0 0",
    "fbarRange": "2 4",
    "keyBiomassTreat": "-1 -1 2",
    "fracMixF": "0",
    "keyXtraSd": "",
}


def imported(folder, **changes):
    text = "".join(
        f"${key}\n# What it is for\n{value}\n\n" for key, value in (KEYS | changes).items()
    )
    foreign.write(folder / "in", foreign.ices())
    (folder / "model.cfg").write_text(text)
    ja.import_assessment("ices", folder / "in", folder / "out", config=folder / "model.cfg")
    return settings_of(ja.load(folder / "out"))


def test_each_key_reaches_its_setting(tmp_path):
    found = imported(tmp_path)
    fleet, survey = found.fleets["fishery"], found.surveys["Summer_trawl"]
    assert found.fbar_ages == (2, 4)
    assert found.recruitment.form == "random-walk"
    assert found.survival.sd.groups == ("recruitment", 1, 1, 1, 1, 1)
    assert fleet.fishing.groups == (1, 2, 3, 4, 5, 5, 5)
    assert fleet.fishing.structure == "equal"
    assert fleet.fishing.sd.groups == (1, 1, 2, 2, 2, 2, 2)
    assert fleet.catch_multipliers[0].years == (2003, 2003)
    assert fleet.catch_sd.groups == (1, *["keyVarObs_1"] * 6)
    assert survey.sd.groups == ("keyVarObs_1", 1, 1, 1)
    assert survey.catchability[0].groups == (1, 2, 3, 3)
    assert survey.catchability_power.groups == (1, 0, 0, 0)
    assert survey.correlation.groups == (1, 1, 2)
    assert found.surveys["Eggs"].units == "fishable"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("fracMixF", "0.05"),
        ("keyXtraSd", "1 2003 2"),
        ("stockRecruitmentModelCode", "50"),
        ("corFlag", "5"),
        ("obsLikelihoodFlag", '"ALN" "LN" "LN"'),
        ("keyBiomassTreat", "-1 -1 4"),
        ("keyVarObs", "0 0 0 0 0 0 0"),
        ("keyVarLogN", "0 1 1 1 1 1 x"),
        ("maxAge", "7"),
    ],
)
def test_a_key_that_cannot_be_honoured_is_refused_by_name(tmp_path, key, value):
    with pytest.raises(ja.InputError, match=rf"model.cfg, line \d+: {key}: "):
        imported(tmp_path, **{key: value})
    assert not (tmp_path / "out").exists()


def test_a_key_from_a_later_sam_is_a_warning_if_it_holds_anything(tmp_path):
    (warning,) = imported(tmp_path, keyOfTheFuture="1", keyThatIsIdle="-1 NA").warnings
    assert "keyOfTheFuture: is not a key of SAM 0.12.0" in warning


def test_weights_on_observations_come_from_a_table(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/observation_weights.csv").write_text("year,fleet,age,weight\n2002,2,3,0.25\n")
    table = imported(tmp_path).surveys["Summer_trawl"].observation_weights
    assert table.values[table.years.index(2002), table.ages.index(3)] == 0.25
