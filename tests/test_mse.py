"""The closed loop, against equilibria, the NumPy stock, and a slow loop of public calls."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.closed_loop import design, loop, prepare, runs
from jaxassess.inference.programs import Program
from jaxassess.model.assessment import settings_of
from tests import stocks
from tests.oracle import Stock, logistic
from tests.stocks import FIRST, TWO_WAY, YEARS
from tests.unoptimised import one_off

STOCK, NEXT, QUIET = Stock(), FIRST + YEARS, {"progress": False}
NO_NOISE = {"uncertainty": False, "process_error": False, "observation_error": False, "runs": 1}
AT_FMSY = {"form": "constant-f", "f": "fmsy"}
FULL = {"years": 6, "runs": 4, "procedures": {"full": {"rule": "forty-ten"}}}


@pytest.fixture(scope="module")
def exact():
    return ja.fit(stocks.noise_free_model())


def one_run(fit, settings, run=0, scenario="base"):
    """The outcomes and the data of the first procedure."""
    planned = design.design_for(fit.model, settings)
    source = prepare.source_for(fit, planned)[0]
    name, given = next(iter(planned.settings.procedures.items()))
    procedure = prepare.procedure_for(source, name, given, prepare.advice_plan(fit, [given], 1))
    operating = source.operating._replace(
        scenario=prepare.scenario_of(planned.scenarios[scenario], planned)
    )
    return loop.RUN(
        operating, procedure, source.vectors(run + 1, 1)[run], runs.keys_for(1, [run])[0]
    )


def simple(fit, rule, scenario=None, **more):
    """Twelve years of perfect knowledge, with no noise."""
    procedure = {"estimator": "perfect", "rule": rule} | more
    settings = NO_NOISE | {"years": 12, "procedures": {"it": procedure}}
    table = ja.mse(fit, settings | {"scenarios": {"other": scenario or {}}}, **QUIET).tables["runs"]
    return table[table["scenario"] == "other"].reset_index()


@pytest.mark.slow
@one_off
def test_with_no_noise_fmsy_settles_on_msy_known_or_assessed(exact):
    procedures = {name: {"estimator": name, "rule": AT_FMSY} for name in ("perfect", "assessment")}
    found = ja.mse(exact, NO_NOISE | {"years": 70, "procedures": procedures}, **QUIET).summary
    msy, fmsy = STOCK.msy()
    for name in procedures:
        assert found[name]["final_catch"] == pytest.approx(msy, rel=1e-3), name
        assert found[name]["final_ssb"] == pytest.approx(
            STOCK.ssb(STOCK.settled([fmsy]), [0]), rel=1e-3
        )
        assert found[name]["failed_fits"] == 0


@pytest.mark.parametrize(("run", "lag"), [(0, 0), (1, 0), (2, 1)])
@pytest.mark.slow
@one_off
def test_a_run_is_a_slow_loop_of_fit_and_advise(noisy, run, lag):
    outcomes, data = one_run(noisy, FULL | {"management_lag": lag}, run)
    given, catches = settings_of(noisy.model), outcomes["advised_catch"]
    real = {
        "fleets.trawl.catch": given.fleets["trawl"].catch.values[:, 0],
        "fleets.trawl.ages.file": given.fleets["trawl"].ages.file.values,
        "surveys.autumn.index": given.surveys["autumn"].index.values[:, 0],
    }
    whole = {
        key: np.concatenate([values, data[key.removesuffix(".file")].squeeze()])
        for key, values in real.items()
    }
    for year in range(6):
        count = YEARS + year - lag
        changes = {key: values[:count] for key, values in whole.items()}
        fit = ja.fit(noisy.model.replace(changes | {"years": [FIRST, FIRST + count - 1]}))
        between = [{"catch": catch} for catch in whole["fleets.trawl.catch"][count : count + lag]]
        plan = ja.project(fit, rules=["catch"], intermediate=between, noise=False, horizon=1)
        assert catches[year] == pytest.approx(plan["catch"].item(), rel=1e-3), year
    advice = ja.advise(fit, intermediate=between, draws=0).summary
    assert catches[-1] == pytest.approx(advice["optimum_yield"]["mode"], rel=1e-3)
    assert_allclose(outcomes["catch"], catches, rtol=1e-6)


@pytest.mark.slow
@one_off
def test_the_truth_and_its_data_are_the_oracles_under_each_change(exact):
    change = {"natural_mortality": 1.3, "recruitment": 0.6, "productivity": 0.7, "start": NEXT + 2}
    change |= {"catchability_drift": 0.05, "unreported_catch": 0.25}
    settings = NO_NOISE | FULL | {"scenarios": {"other": change}}
    outcomes, data = one_run(exact, settings, scenario="other")
    numbers, parents = STOCK.run(TWO_WAY).numbers[-1], STOCK.run(TWO_WAY).ssb[-2]
    for year, f in enumerate(outcomes["f"]):
        changed = year >= 2
        now, curve = STOCK.but(m=0.2 * 1.3**changed), STOCK.but(kappa=6 * 0.7**changed)
        numbers[0] = curve.recruits(parents) * 0.6**changed
        parents, caught = now.ssb(numbers, [f]), now.caught(numbers, [f])[0]
        seen = numbers * logistic(STOCK.ages, 1.5, 0.5) * now.alive([f], stocks.TIMING)
        expected = {
            "fleets.trawl.catch": caught @ STOCK.weight / 1.25**changed,
            "fleets.trawl.ages": caught / caught.sum(),
            "surveys.autumn.index": 1e-3 * seen @ STOCK.weight * 1.05 ** max(year - 1, 0),
        }
        for name, values in expected.items():
            assert_allclose(data[name][year], values, rtol=1e-5, err_msg=name)
        assert outcomes["ssb"][year] == pytest.approx(parents, rel=1e-5)
        assert outcomes["advised_catch"][year] == pytest.approx(
            expected["fleets.trawl.catch"], rel=1e-5
        )
        left = numbers * now.alive([f])
        numbers = np.r_[0, left[:-2], left[-2:].sum()]


@pytest.mark.slow
def test_the_estimator_sees_neither_the_future_nor_the_truth(noisy):
    settings = FULL | {"management_lag": 1}
    settings["scenarios"] = {
        "worse": {"natural_mortality": 2, "recruitment": 0.3, "start": NEXT + 2}
    }
    base, worse = (one_run(noisy, settings, scenario=name)[0] for name in ("base", "worse"))
    # The third year's data first reach the advice for the fifth.
    assert base["advised_catch"][:4].tolist() == worse["advised_catch"][:4].tolist()
    assert worse["ssb"][3] < 0.9 * base["ssb"][3]
    assert worse["advised_catch"][4] < 0.99 * base["advised_catch"][4]
    # With no survey or ages, and the same catches, two quite different stocks get the same advice.
    blind = settings | {"sampling": {"surveys.autumn": 0, "fleets.trawl": 0}}
    blind["scenarios"] = {"better": {"recruitment": 3}}
    base, better = (one_run(noisy, blind, scenario=name)[0] for name in ("base", "better"))
    assert better["ssb"][-1] > 1.5 * base["ssb"][-1]
    assert_allclose(better["advised_catch"], base["advised_catch"], rtol=1e-5)


@pytest.mark.slow
def test_results_do_not_depend_on_chunks_workers_or_a_resume(noisy, tmp_path):
    import distributed

    whole = ja.mse(noisy, FULL, **QUIET).tables["runs"]
    ja.mse(noisy, FULL, folder=tmp_path, chunk_size=1, **QUIET)
    for lost in sorted(tmp_path.glob("chunk-*.csv"))[1::2]:
        lost.unlink()
    resumed = ja.mse(noisy, FULL, folder=tmp_path, chunk_size=3, **QUIET).tables["runs"]
    pd.testing.assert_frame_equal(resumed, whole, check_exact=True)
    options = {"n_workers": 2, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        spread = ja.mse(noisy, FULL, client=client, chunk_size=2, **QUIET).tables["runs"]
    pd.testing.assert_frame_equal(spread, whole, check_exact=True)
    fewer = ja.mse(noisy, FULL | {"runs": 2}, **QUIET).tables["runs"]
    pd.testing.assert_frame_equal(fewer, whole.head(12), check_exact=True)
    with pytest.raises(ja.InputError, match="holds a study with another design"):
        ja.mse(noisy, FULL | {"catch_sd": 0.1}, folder=tmp_path, **QUIET)


def test_a_failed_fit_is_counted_and_keeps_the_last_catch(exact):
    # Such a catch is only taken from a stock far larger than the model allows.
    bounded = ja.fit(exact.model.replace({"leading.msy.upper": 1.05 * STOCK.msy()[0]}))
    procedures = {"it": {"rule": AT_FMSY, "first_catches": [2000]}}
    settings = (
        NO_NOISE | FULL | {"procedures": procedures, "scenarios": {"boom": {"recruitment": 200}}}
    )
    found = ja.mse(bounded, settings, **QUIET)
    boom = found.tables["runs"].query("scenario == 'boom' and replicate == 0").reset_index()
    failed = np.flatnonzero(boom["failed"])
    assert len(failed)
    assert boom["advised_catch"][failed].tolist() == boom["advised_catch"][failed - 1].tolist()
    assert found.summary["it"]["scenarios"]["boom"]["failed_fits"] == 4 * len(failed)
    assert "of the refits failed" in found.warnings[-1]


def test_the_rules_follow_their_definitions(exact):
    last = exact.timeseries["catch"].iloc[-2]
    at_f = simple(exact, {"form": "constant-f", "f": 0.3, "multiplier": 0.5})
    assert_allclose(
        at_f["catch"], STOCK.run([*TWO_WAY, *[0.15] * 12]).catch[YEARS:-1, 0], rtol=1e-5
    )
    ramped = simple(exact, {"form": "forty-ten", "f": 0.5, "threshold": 0.6, "scales": "f"})
    assert_allclose(ramped["f"], 0.5 * (ramped["depletion"] - 0.1) / 0.5, rtol=1e-6)
    ices = simple(exact, {"form": "ices", "fmsy": 0.4, "btrigger": 2000})
    assert_allclose(ices["f"], 0.4 * ices["ssb"] / 2000, rtol=1e-6)
    stepped = simple(exact, {"form": "constant-catch", "catch": 500}, most_rise=0.1, interval=4)
    assert_allclose(stepped["advised_catch"], last * 1.1 ** (1 + np.arange(12) // 4))
    cut = simple(exact, {"form": "constant-catch", "catch": 0}, most_fall=0.5, first_catches=[8, 9])
    assert_allclose(cut["advised_catch"][:4], [8, 9, 4.5, 2.25])
    waived = simple(exact, {"form": "constant-catch", "catch": 0}, most_fall=0.5, limits_above=1e6)
    assert not waived["catch"].any()
    greedy = simple(exact, {"form": "constant-catch", "catch": 5000})
    assert_allclose(greedy["f"] * STOCK.selectivity.max(), 2)
    assert (greedy["shortfall"] > 0).all()


def test_an_index_rule_and_a_users_own_see_the_latest_indices(exact):
    procedure = {"estimator": "index", "rule": "index", "management_lag": 1}
    settings = NO_NOISE | {"years": 12, "procedures": {"it": procedure}}
    outcomes, data = one_run(exact, settings)
    past = settings_of(exact.model).surveys["autumn"].index.values[:, 0]
    index, catch = np.append(past, data["surveys.autumn.index"]), exact.timeseries["catch"].iloc[-2]
    for year, advised in enumerate(outcomes["advised_catch"]):
        seen = index[: YEARS + year - 1]
        catch *= seen[-2:].mean() / seen[-5:-2].mean()
        assert advised == pytest.approx(catch)

    def own(status, gain):
        return status.last_catch * (status.indices[3:].mean() / status.indices[:3].mean()) ** gain

    found = simple(
        exact, {"form": own, "parameters": {"gain": 1}}, estimator="index", management_lag=1
    )
    assert_allclose(found["advised_catch"], outcomes["advised_catch"])


@pytest.mark.slow
def test_procedures_share_random_numbers_and_the_shortcut_has_its_errors(noisy):
    error = {"sd": 0.3, "correlation": 0.6, "bias": 0.1}
    none = {"form": "constant-catch", "catch": 0}
    procedures = {
        "shortcut": {"estimator": "shortcut", "shortcut": error, "rule": none},
        "perfect": {"estimator": "perfect", "rule": none},
        "fishing": {"estimator": "perfect", "rule": {"form": "constant-catch", "catch": 20}},
    }
    settings = {"years": 12, "runs": 500, "catch_sd": 0.2, "procedures": procedures}
    table = ja.mse(noisy, settings, **QUIET).tables["runs"].set_index("procedure")
    assert table["recruits"]["shortcut"].tolist() == pytest.approx(
        table["recruits"]["perfect"].tolist()
    )
    errors = np.log(table["estimated_ssb"] / table["ssb"])["shortcut"].to_numpy().reshape(500, 12)
    found = [
        errors.std(),
        np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1],
        errors.mean(),
    ]
    assert_allclose(found, list(error.values()), atol=0.03)
    assert table["catch"]["fishing"].mean() == pytest.approx(20, rel=0.01)
    assert np.log(table["catch"]["fishing"]).std() == pytest.approx(0.2, rel=0.05)


def test_the_metrics_are_those_counted_from_the_runs(noisy):
    procedures = {"it": {"estimator": "shortcut", "rule": {"form": "constant-f", "f": 0.25}}}
    found = ja.mse(
        noisy, {"years": 12, "runs": 500, "limit": 0.25, "procedures": procedures}, **QUIET
    )
    every = found.tables["runs"].pivot(index="replicate", columns="year")
    years = list(range(NEXT + 5, NEXT + 10))
    own = {
        name: every[name][years].astype(float)
        for name in every.columns.levels[0].drop(["scenario", "procedure"])
    }
    below, change = own["depletion"] < 0.25, every["catch"].astype(float).diff(axis=1)[years].abs()
    expected = {
        "mean_catch": own["catch"].mean(axis=None),
        "median_ssb": own["ssb"].median(axis=None),
        "risk1": below.mean(axis=None),
        "risk2": below.any(axis=1).mean(),
        "risk3": below.mean().max(),
        "catch_variation": (change.sum(axis=1) / own["catch"].sum(axis=1)).mean(),
        "kobe_green": ((own["ssb_over_ssb_msy"] >= 1) & (own["f_over_fmsy"] <= 1)).mean(axis=None),
        "ssb_bias": (own["estimated_ssb"] / own["ssb"] - 1).median(axis=None),
    }
    table = found.tables["performance"].query("period == 'medium'").set_index("metric")
    assert dict(table["value"][list(expected)]) == pytest.approx(expected)
    assert 0 < expected["risk1"] < expected["risk3"] < expected["risk2"]
    assert table["error"]["mean_catch"] == pytest.approx(own["catch"].mean(axis=1).sem(), rel=0.2)


@pytest.mark.slow
def test_the_command_on_a_results_folder_with_the_lagged_model_as_estimator(cli, tmp_path, hake):
    ja.save_results(tmp_path / "results", hake)
    (tmp_path / "mse.toml").write_text(
        '[mse]\nyears = 5\nruns = 6\n[mse.procedures."<b>=lagged"]\n'
        'estimator = "pacific_hake_lrgs"\n'
        'rule = { form = "constant-f", f = "fmsy", multiplier = 0.5 }\n'
    )
    assert cli("mse", tmp_path / "results", "--settings", tmp_path / "mse.toml")[0] == 0
    summary = json.loads((tmp_path / "results/summary.json").read_text())["mse"]["<b>=lagged"]
    assert {"mean_catch", "final_catch", "final_ssb", "risk3"} <= set(summary)
    assert summary["failed_fits"] == 0
    first = ja.load_results(tmp_path / "results").mse.tables["runs"]["advised_catch"][0]
    lagged = ja.fit(ja.load("pacific_hake_lrgs"))
    expected = ja.project(lagged, f=[lagged.estimates["fmsy"].value / 2], horizon=1)["catch"].item()
    assert first == pytest.approx(expected, rel=1e-3)
    assert "<b>=lagged" not in (tmp_path / "results/report.html").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data_lag": 40}, "data_lag: with management_lag, leaves too few of the 30 years"),
        ({"most_fall": -0.1}, "most_fall: must be greater than or equal to 0"),
        ({"interval": 0}, "interval: must be greater than or equal to 1"),
        ({"procedures": {"a": {"rule": "forty"}}}, "did you mean 'forty-ten'"),
        ({"procedures": {"a": {"rule": {"form": "ices", "fmsy": 0.2}}}}, "needs `btrigger`"),
        ({"procedures": {"a": {"rule": {"form": "index", "f": 0.2}}}}, "does not use `f`"),
        ({"procedures": {"a": {"rule": "forty-ten", "estimator": "index"}}}, "gives no size"),
        ({"procedures": {"a": {"rule": "index", "estimator": "perfet"}}}, "The words are"),
        ({"procedures": {"a": {"rule": "index", "estimator": "pacific_hake"}}}, "must end in 2019"),
        ({"procedures": {"a": {"rule": lambda status: status.indices}}}, "must return one catch"),
        ({"procedures": {"a": {"rule": lambda status: status.sbb}}}, "a.rule: failed with"),
        ({"scenarios": {"late": {"start": 2050}}}, "scenarios.late.start"),
        ({"sampling": {"surveys.autum": 2}}, "did you mean 'surveys.autumn'"),
        (
            {"tune": {"procedure": "full", "parameters": {"catch": [0, 1]}}},
            "not a number of the rule",
        ),
        ({"tune": {"procedure": "full", "parameters": {"f": [-1, 1]}}}, "must be at least 0"),
    ],
)
def test_bad_settings_are_refused_before_anything_compiles(changes, message, monkeypatch):
    model = stocks.noisy_model(1)
    monkeypatch.setattr(Program, "prepare", lambda *_: pytest.fail("it compiled"))
    with pytest.raises(ja.InputError, match=message):
        ja.mse(model, FULL | changes)
