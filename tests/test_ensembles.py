"""Ensembles, states of nature, and the bridge from one assessment to the next."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from tests import stocks
from tests.oracle import Stock
from tests.stocks import TWO_WAY
from tests.test_mse import NO_NOISE

QUIET = {"progress": False}
US = {"framework": "us", "target": "spr", "intermediate": [{"catch": 60}], "draws": 200}
PRIOR = "biology.natural_mortality"


@pytest.fixture(scope="module")
def members(noisy):
    others = {
        name: ja.fit(noisy.model.replace({PRIOR: m})) for name, m in (("low", 0.15), ("high", 0.26))
    }
    return {"low": others["low"], "base": noisy, "high": others["high"]}


def assert_same_advice(ours, theirs):
    shared = ours.tables.keys() & theirs.tables.keys()
    assert {"advice", "status", "reference_points", "risk_table", "decision_table"} <= shared
    for name in shared:
        pd.testing.assert_frame_equal(ours.tables[name], theirs.tables[name], rtol=1e-7, obj=name)
    assert ours.summary["probabilities"] == theirs.summary["probabilities"]


@pytest.mark.parametrize("given", [{}, pytest.param(US, marks=pytest.mark.slow)])
def test_an_ensemble_of_one_fit_twice_is_that_fit(noisy, given):
    twice = ja.ensemble({"a": noisy, "b": noisy}, weights=[1, 2])
    assert_same_advice(ja.advise(twice, **given), ja.advise(noisy, **given))
    ours, theirs = (ja.project(each, f=[0.2], **given)["ssb"] for each in (twice, noisy))
    assert_allclose(ours, theirs)


@pytest.mark.slow
def test_an_ensemble_of_one_posterior_twice_is_that_posterior(hake_posterior):
    twice = ja.ensemble({"a": hake_posterior, "b": hake_posterior})
    assert_same_advice(ja.advise(twice), ja.advise(hake_posterior))


@pytest.mark.slow
def test_figures_and_risks_are_the_members_by_weight(members):
    weights = {"low": 0.25, "base": 0.5, "high": 0.25}
    whole = ja.advise(ja.ensemble(members, weights={"high": 1, "low": 1, "base": 2}))
    own = {name: ja.advise(fit) for name, fit in members.items()}

    def mean(figure):
        return sum(weights[name] * figure(advice) for name, advice in own.items())

    assert whole.summary["abc"]["mode"] == pytest.approx(mean(lambda a: a.summary["abc"]["mode"]))
    for name, chance in whole.summary["probabilities"].items():
        assert chance == pytest.approx(
            mean(lambda a, n=name: a.summary["probabilities"][n]), abs=0.03
        )
    curves = whole.tables["risk_curves"]

    def risk(advice):
        return np.interp(
            curves["catch"], *advice.tables["risk_curves"][["catch", "f_above_fmsy"]].T.values
        )

    assert_allclose(curves["f_above_fmsy"], mean(risk), atol=0.04)
    drawn = ja.project(ja.ensemble(members, weights=weights), f=[0.1], draws=4000)
    assert (drawn["member"] == "base").mean() == 0.5
    ends = drawn["abc"][:, 0, 0].quantile([0.025, 0.975])
    assert_allclose([whole.summary["abc"][end] for end in ("lower", "upper")], ends, rtol=0.05)


@pytest.mark.slow
def test_each_state_of_nature_meets_each_members_catches():
    truths = {"poor": Stock(r0=900.0), "rich": Stock(r0=1300.0)}
    fits = {name: ja.fit(stocks.true_model(stock)) for name, stock in truths.items()}
    table = ja.advise(ja.ensemble(fits), draws=0).tables["states_of_nature"]
    assert len(table) == 2 * 2 * 3
    for (source, state), rows in table.groupby(["catches_of", "state"]):
        own = ja.project(fits[source], rules=["catch"], noise=False)["catch"][0, 0]
        assert_allclose(rows["catch"], own)
        history = truths[state].run([*TWO_WAY, *rows["f"]])
        assert_allclose(history.catch[-4:-1, 0], rows["catch"], rtol=1e-6)
        assert_allclose(history.ssb[-4:-1], rows["ssb"], rtol=1e-6)


@pytest.mark.slow
def test_each_run_of_a_closed_loop_is_its_members(members):
    rule = {"estimator": "perfect", "rule": "forty-ten"}
    given = NO_NOISE | {"years": 3, "runs": 4, "process_error": True, "procedures": {"it": rule}}
    pair = {name: members[name] for name in ("low", "high")}
    runs = ja.mse(ja.ensemble(pair, weights=[3, 1]), given, **QUIET).tables["runs"]
    assert (runs["member"] == "low").mean() == 0.75
    for name, fit in pair.items():
        is_its = runs["member"] == name
        assert_allclose(
            runs["ssb"][is_its], ja.mse(fit, given, **QUIET).tables["runs"]["ssb"][is_its]
        )


@pytest.mark.slow
def test_the_command_joins_results_folders_and_its_own_opens_again(members, cli, tmp_path):
    for name in ("low", "high"):
        ja.save_results(tmp_path / f"{name}_results", members[name])
    folders, out = [tmp_path / f"{name}_results" for name in ("low", "high")], tmp_path / "both"
    assert cli("ensemble", *folders, "--weight", 1, "--weight", 3, "--out", out)[0] == 0
    saved = ja.load_results(out)
    assert saved.ensemble.weights == {"low": 0.25, "high": 0.75}
    assert_same_advice(saved.advice, ja.advise(saved.ensemble))
    assert "States of nature" in (out / "report.html").read_text()
    assert "holds an ensemble" in cli("advise", out)[2]
    assert "holds other results" in cli("ensemble", *folders, "--out", folders[0])[2]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1], "expected one for each of a, b"),
        ({"a": 1}, "'b' has no weight"),
        ({"a": 1, "b": 1, "c": 1}, "'c' is not a member"),
        ([1, -1], "that of 'b' must be 0 or more"),
        ([1, np.nan], "that of 'b' must be 0 or more"),
        ([0, 0], "all are zero"),
    ],
)
def test_bad_weights_are_refused_by_name(noisy, weights, message):
    with pytest.raises(ja.InputError, match=f"weights: {message}"):
        ja.ensemble({"a": noisy, "b": noisy}, weights=weights)


def test_weights_in_a_series_go_by_its_labels(noisy):
    found = ja.ensemble({"a": noisy, "b": noisy}, weights=pd.Series({"b": 3, "a": 1}))
    assert found.weights == {"a": 0.25, "b": 0.75}


def test_members_that_do_not_match_are_refused_by_name(noisy):
    a, b = (ja.fit(noisy.model.replace({"advice.intermediate": [{"catch": c}]})) for c in (5, 9))
    with pytest.raises(ja.InputError, match="a catch of 5 in 'a', a catch of 9 in 'b'"):
        ja.advise(ja.ensemble({"a": a, "b": b}))
    shorter = ja.fit(stocks.true_model(f=TWO_WAY[:-1]))
    with pytest.raises(ja.InputError, match="last year of data: 2019 in 'a', 2018 in 'b'"):
        ja.ensemble({"a": noisy, "b": shorter})
    with pytest.raises(ja.InputError, match="'b' must be a fit or a posterior, found a Model"):
        ja.ensemble({"a": noisy, "b": noisy.model})
    other = ja.fit(noisy.model.replace({"advice.target": "spr"}))
    with pytest.raises(ja.InputError, match="advice.target: msy in 'a', spr in 'b'"):
        ja.advise(ja.ensemble({"a": noisy, "b": other}))
    with pytest.raises(ja.InputError, match="ends in 2018, before the old one's 2019"):
        ja.bridge(noisy, shorter)


@pytest.mark.slow
def test_each_step_of_a_bridge_is_a_fit_and_the_last_is_the_new_one(cli, tmp_path):
    old = stocks.noise_free_model(f=TWO_WAY[:-1])
    new = stocks.noise_free_model().replace({PRIOR: 0.25, "name": "Renamed"})
    for name, model in (("old", old), ("new", new)):
        ja.save(model, tmp_path / name)
    assert cli("bridge", tmp_path / "old", tmp_path / "new", "--out", tmp_path / "r")[0] == 0
    table = pd.read_csv(tmp_path / "r/bridge.csv")
    steps = ["old", "catch", "fleets.trawl.ages", "surveys.autumn.index", PRIOR]
    assert table["step"].tolist() == steps
    # These data have no noise, so only the last step leaves the truth.
    assert_allclose(table["ssb"][:-1], Stock().run(TWO_WAY).ssb[-2], rtol=1e-4)
    fit = ja.fit(new)
    assert table["objective"].iloc[-1] == pytest.approx(fit.objective)
    advised = ja.advise(fit, draws=0).summary["optimum_yield"]["mode"]
    assert table["optimum_yield"].iloc[-1] == pytest.approx(advised, rel=1e-6)
    a_year_on = ja.project(ja.fit(old), rules=["catch"], noise=False)["catch"][0, 0, 1]
    assert table["optimum_yield"][0] == pytest.approx(float(a_year_on), rel=1e-6)
    assert "After changing" in (tmp_path / "r/report.html").read_text()
