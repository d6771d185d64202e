"""Every setting of the advice and of a closed loop changes a result, or is remarked on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.closed_loop.settings import Mse, ProcedureSettings, ScenarioSettings
from jaxassess.rules import RULES
from jaxassess.settings.advice import AdviceSettings
from tests.test_time_cases import CASES, QUIET, short_lived
from tests.unoptimised import one_off

pytestmark = one_off
US = {"framework": "us", "ofl_sd": 0.5, "rebuild_by": 2030}
ICES = {"framework": "ices", "fmsy": 0.3, "blim": 200.0, "bpa": 300.0}
MEAN = {"future_recruitment": "mean"}
# Each setting's new value, and the settings that it needs beside it.
ADVICE = {
    "framework": ("us", {}),
    "horizon": (2, {}),
    "catches": ([11.0], {}),
    "f": ([0.11], {}),
    "target": ("spr", {}),
    "spr": (0.3, {}),
    "depletion": (0.3, {}),
    "overfished": (0.9, {}),
    "rule": ("f", {"rule_threshold": 0.95}),
    "rule_limit": (0.3, {"rule_threshold": 0.95}),
    "rule_threshold": (0.95, {}),
    "risk_levels": ([0.33], {}),
    "reference_years": (2003, {}),
    "exploitable_age": (3, {}),
    "intermediate": ([{"f": 0.5}], {}),
    "biology_years": (2003, {}),
    "selectivity_years": (2003, {}),
    "future_recruitment": ("mean", {}),
    "recruitment_years": ([2002, 2004], MEAN),
    "fishing_noise": (True, {}),
    "draws": (30, {}),
    "rho_adjustment": ({"ssb": 0.2}, {}),
    "target_f": (0.11, {}),
    "reference_selectivity_years": (2003, {}),
    "rescale_curve": (True, {}),
    "relative_f": ("last", {}),  # test_councils has these three with two fleets
    "reference_relative_f": ("last", {}),
    "allocation": ([{"fleets": ["net"], "share": 1}], {}),
    "council": ("mid-atlantic", US),
    "abc_spr": (0.5, US),
    "buffer": (0.5, {"framework": "us", "buffer": 0.9}),
    "buffer_on": ("f", US),
    "ofl_sd_growth": (0.3, US),
    "p_star": (0.3, US),
    "ofl_sd": (0.9, US),
    "rebuild_by": (2023, US),
    "rebuild_chance": (0.9, US),
    "rebuild_to": (0.9, US),
    "fmsy": (0.2, ICES),
    "fmsy_range": ([0.2, 0.4], ICES),
    "fpa": (0.5, ICES),
    "flim": (0.7, ICES),
    "blim": (100.0, ICES),
    "bpa": (400.0, ICES),
    "btrigger": (3000.0, ICES),
    "long_run": ({"runs": 20}, ICES),
    "tac": (100.0, ICES),
    "last_advice": (100.0, ICES),
}
ONLY_IN_THE_XML = {"stock_code", "contact", "model_name", "purpose", "retro_peels"}
OF_THE_LOOP = {
    "years": 5,
    "runs": 4,
    "uncertainty": False,
    "process_error": False,
    "observation_error": False,
    "catch_sd": 0.2,
    "most_f": 0.05,
    "sampling": {"surveys.biomass": 2},
    "blim": 5000.0,
    "limit": 0.99,
    "periods": {"early": [2021, 2022]},
}
OF_A_PROCEDURE = {
    "hold_variances": True,
    "shortcut": {"sd": 0.5},
    "survey": "recruits",
    "data_lag": 2,
    "management_lag": 1,
    "interval": 2,
    "first_catches": [50.0],
    "most_rise": 0.01,
    "most_fall": 0.01,
    "limits_above": 1e6,
}
OF_A_SCENARIO = {
    "natural_mortality": 1.2,
    "productivity": 0.5,
    "recruitment": 0.7,
    "catchability_drift": 0.1,
    "unreported_catch": 0.3,
}
RULE_SETTINGS = {
    "constant-f": ({}, {"f": 0.1, "multiplier": 0.5}),
    "constant-catch": ({"catch": 100.0}, {"catch": 50.0}),
    "forty-ten": (
        {"threshold": 0.95},
        {"f": 0.1, "multiplier": 0.5, "limit": 0.3, "threshold": 0.5, "scales": "f"},
    ),
    "ices": ({"fmsy": 0.5, "btrigger": 900.0}, {"fmsy": 0.2, "btrigger": 3000.0, "blim": 890.0}),
    "north-pacific": (
        {"abc_spr": 0.9},
        {"multiplier": 0.5, "abc_spr": 0.6, "alpha": 0.6},
    ),
    "mid-atlantic": ({}, {"f": 0.1, "multiplier": 0.5, "ofl_sd": 0.2}),
    "index": ({"goal": 900.0, "pull": 0.3}, {"gain": 0.5, "goal": 500.0, "pull": 0.6}),
}


def test_no_setting_is_left_out_of_these_tests():
    assert AdviceSettings.model_fields.keys() == ADVICE.keys() | ONLY_IN_THE_XML
    assert Mse.model_fields.keys() - OF_THE_LOOP.keys() == {"procedures", "scenarios", "tune"}
    others = ProcedureSettings.model_fields.keys() - OF_A_PROCEDURE.keys()
    assert others == {"estimator", "rule", "fallback"}  # test_mse makes a fit fail, for the last
    assert ScenarioSettings.model_fields.keys() - OF_A_SCENARIO.keys() == {"start"}
    for form, kind in RULES.items():
        refused = {"f"} if form == "north-pacific" else set()
        assert RULE_SETTINGS[form][1].keys() == kind.model_fields.keys() - {"form"} - refused


@pytest.fixture(scope="module")
def changing():
    """A fit whose weights and selectivity differ between years."""
    weight = np.linspace(1.2, 1, 20)[:, None] * [0.4, 0.8, 1.1, 1.3]
    selectivity = np.column_stack([np.linspace(0.1, 0.5, 20), np.ones((20, 3))])
    changes = {"biology.weight": weight, "fleets.net.selectivity": selectivity}
    return ja.fit(ja.load(CASES / "short_lived").replace(changes))


def is_refused_or_differs(work, usual, changed, key):
    before = work(usual)
    try:
        after = work(changed)
    except ja.InputError as error:
        return key in str(error)
    is_warned = any(key in each for each in set(after.warnings) - set(before.warnings))
    return is_warned or not all(
        name in after.tables and table.equals(after.tables[name])
        for name, table in before.tables.items()
        if name != "assumptions"  # which only repeats the settings
    )


@pytest.mark.slow
def test_each_setting_of_the_advice_acts(changing):
    def advised(given):
        return ja.advise(changing, **{"draws": 20} | given)

    idle = [
        key
        for key, (value, beside) in ADVICE.items()
        if not is_refused_or_differs(advised, beside, beside | {key: value}, key)
    ]
    assert not idle


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["assessment", "shortcut", "index", "perfect"])
def test_each_setting_of_a_closed_loop_acts(changing, estimator):
    procedure = {"estimator": estimator, "rule": "index" if estimator == "index" else "forty-ten"}
    usual = {"years": 6, "runs": 3, "procedures": {"it": procedure}, "scenarios": {"other": {}}}
    changes = {key: usual | {key: value} for key, value in OF_THE_LOOP.items()}
    for key, value in OF_A_PROCEDURE.items():
        changes[key] = usual | {"procedures": {"it": procedure | {key: value}}}
    for key, value in OF_A_SCENARIO.items():
        changes[key] = usual | {"scenarios": {"other": {key: value}}}
    changes["start"] = usual | {"scenarios": {"other": {"start": 2023}}}
    if estimator == "perfect":  # it asks for no error, and there is none
        del changes["observation_error"]
    if estimator == "assessment":  # each of these would compile it again, for nothing new
        changes = {key: each for key, each in changes.items() if key not in ("years", "data_lag")}

    def evaluated(given):
        return ja.mse(changing, given, progress=False)

    assert not [
        k for k, own in changes.items() if not is_refused_or_differs(evaluated, usual, own, k)
    ]


@pytest.mark.slow
def test_each_setting_of_a_rule_acts(changing):
    rules = {}
    for form, (usual, changes) in RULE_SETTINGS.items():
        rules[form] = {"form": form} | usual
        rules |= {f"{form} {key}": rules[form] | {key: value} for key, value in changes.items()}
    procedures = {name: {"estimator": "perfect", "rule": rule} for name, rule in rules.items()}
    found = ja.mse(changing, {"years": 6, "runs": 3, "procedures": procedures}, progress=False)
    catch = {name: found.summary[name]["mean_catch"] for name in rules}
    assert not [name for name in rules if " " in name and catch[name] == catch[name.split()[0]]]


def newest_index(status):
    return 1e-3 * status.indices[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("data_lag", "management_lag", "lead"), [(1, 0, 0), (2, 1, 0), (1, 1, 1)])
def test_each_index_reaches_a_rule_when_its_lag_says(data_lag, management_lag, lead):
    index = pd.read_csv(CASES / "short_lived" / "biomass.csv", index_col="year")["index"]
    index = pd.concat([index, pd.Series({2021: 777.0})[:lead]]).rename("index").rename_axis("year")
    fit = ja.fit(short_lived().model.replace({"surveys.biomass.index": index}))
    procedure = {"estimator": "index", "rule": newest_index, "survey": "biomass"}
    procedure |= {"data_lag": data_lag, "management_lag": management_lag}
    settings = QUIET | {"years": 6, "process_error": True, "procedures": {"it": procedure}}
    runs = ja.mse(fit, settings, progress=False).tables["runs"].set_index("year")
    seen = index.combine_first(runs["biomass"])  # q is 1, and the survey opens the year
    wanted = seen[runs.index - data_lag - management_lag + lead]
    assert_allclose(runs["advised_catch"], 1e-3 * wanted)


@pytest.mark.slow
def test_an_index_rule_acts_once_on_each_index():
    procedure = {"estimator": "index", "rule": "index", "survey": "biomass"}
    settings = {"years": 6, "runs": 1, "sampling": {"surveys.biomass": 2}}
    runs = ja.mse(short_lived(), settings | {"procedures": {"it": procedure}}, progress=False)
    changed = np.diff(runs.tables["runs"]["advised_catch"]) != 0
    assert changed.tolist() == [False, True, False, True, False]  # after 2022 and 2024
