import signal
import time
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from benchmarks import conn_design
from jaxassess import cores
from jaxassess.model.assessment import settings_of
from jaxassess.simulation import calibration, stock_recruit
from tests import stocks
from tests.conftest import start_process
from tests.oracle import Stock
from tests.stocks import TWO_WAY
from tests.unoptimised import one_off

QUIET = {"progress": False}
DESIGN = [{"peak": 0.4}, {"peak": 0.7}]


def scenario(point):
    truth = stocks.true_model().replace({"recruitment.sd": 0.3})
    return ja.Scenario(truth, stocks.noisy_model(1), f=TWO_WAY * point["peak"] / 0.6)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=1e-5, atol=1e-7, check_dtype=False)


def test_simulation_without_error_is_the_oracle():
    f = TWO_WAY[::-1]
    data = ja.simulate(stocks.true_model(), 0, f=f, observation_error=False)
    expected = stocks.settings(Stock(), Stock().run(f))
    assert_allclose(
        data["fleets.trawl.catch"][:-1, 0], expected["fleets"]["trawl"]["catch"], rtol=1e-9
    )
    assert_allclose(
        data["surveys.autumn.index"][:-1, 0], expected["surveys"]["autumn"]["index"], rtol=1e-9
    )
    fit = ja.fit(ja.model_with(stocks.noise_free_model(), data))
    assert fit.estimates["msy"].value == pytest.approx(float(data["truth"]["msy"]), rel=1e-6)


@pytest.mark.slow
def test_batches_under_vmap_agree_with_single_fits(noisy):
    keys = jax.random.split(jax.random.key(1), 5)
    data = jax.vmap(lambda key: ja.simulate(noisy, key, f="fitted"))(keys)
    one_by_one, in_lanes = (
        ja.fit_many(noisy.model, data, lanes=lanes, **QUIET) for lanes in (1, 3)
    )
    assert one_by_one["converged"].all() and one_by_one["msy"].nunique() == 5
    assert_allclose(in_lanes["msy_upper"], one_by_one["msy_upper"], rtol=1e-6)
    alone = ja.fit(ja.model_with(noisy.model, ja.simulate(noisy, keys[3], f="fitted")))
    assert_allclose(one_by_one["ssb"][3], alone.timeseries["ssb"], rtol=1e-6)
    assert one_by_one["objective"][3] == pytest.approx(alone.objective)


@pytest.mark.slow
def test_self_test_intervals_cover(noisy):
    summary = ja.self_test(noisy, replicates=500, **QUIET).summary
    assert summary["converged"] == 500
    for name in ("msy", "fmsy", "ssb0", "final_depletion"):
        assert (
            0.92 <= summary[name]["coverage"] <= 0.98
            and abs(summary[name]["median_relative_error"]) < 0.05
        )


def test_the_noise_in_simulated_ages_is_that_of_the_fit(hake):
    data = jax.vmap(lambda key: ja.simulate(hake, key, f="fitted"))(
        jax.random.split(jax.random.key(0), 20)
    )
    fits = ja.fit_many(hake.model, data, **QUIET)
    assert fits["converged"].mean() > 0.5
    one = ja.fit(
        ja.model_with(hake.model, jax.tree.map(lambda leaf: leaf[fits["converged"].idxmax()], data))
    )
    name = "fleets.fishery.ages.sd"
    assert one.estimates[name].value == pytest.approx(hake.estimates[name].value, rel=0.1)


def test_failures_are_counted(noisy):
    found = ja.self_test(
        noisy, replicates=3, estimator=noisy.model.replace(stocks.TOO_SMALL), **QUIET
    )
    assert (
        found.summary["converged"] == 0
        and len(found.tables["replicates"]) == 3
        and "Catch not taken" in found.warnings[0]
    )


@pytest.mark.slow
@one_off
def test_padding_changes_no_result():
    point = [
        {
            "years": 20,
            "m": 0.35,
            "h": 0.6,
            "sigma_r": 0.3,
            "sigma_i": 0.1,
            "aged": 500,
            "history": 3,
        }
    ]
    made = conn_design.scenario(point[0])
    from jaxassess.inference import mode
    from jaxassess.model.setup import build
    from jaxassess.simulation import batch, replicate

    data = ja.simulate(made.truth, 1, f_over_fmsy=made.f_over_fmsy)
    plain = ja.fit(ja.model_with(made.estimator, data))
    wide = {
        key: np.pad(v, [(0, 4), (0, 4 * (v.shape[1] > 1))], constant_values=np.nan)
        for key, v in data.items()
        if key != "truth"
    }
    wide["fleets.fishery.ages"][:20, 12:] = 0
    padded = replicate.with_data(build(settings_of(made.estimator), pad_to=(24, 16)), wide)
    row = batch.result_row(made.estimator, padded, mode.find_mode(padded), {})
    assert row["converged"] and row["objective"] == pytest.approx(plain.objective, abs=1e-7)
    assert_allclose(
        [row["msy"], row["final_ssb"]], stocks.values(plain, "msy", "final_ssb"), rtol=1e-6
    )
    other = point[0] | {"years": 17, "m": 0.3}
    table = ja.study(conn_design.scenario, [*point, other], pad=True, **QUIET)
    assert table["converged"].all() and table["steepness_true"].tolist() == pytest.approx(
        [0.6, 0.6]
    )


@pytest.fixture(scope="module")
def reference():
    return ja.study(scenario, DESIGN, replicates=30, **QUIET)


def test_chunk_size_changes_nothing(reference):
    assert reference["peak"].tolist() == [0.4] * 30 + [0.7] * 30
    assert_same(ja.study(scenario, DESIGN, replicates=30, chunk_size=7, **QUIET), reference)


def test_a_killed_study_resumes_but_not_with_other_settings(reference, tmp_path):
    script = (
        "from tests.test_simulation import *; ja.study(scenario, DESIGN, replicates=30, "
        f"chunk_size=1, folder={str(tmp_path)!r})"
    )
    process = start_process("-c", script)
    while len(list(tmp_path.glob("chunk-*"))) < 3:
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert len(list(tmp_path.glob("chunk-*"))) < 60
    options = {"replicates": 30, "folder": tmp_path, **QUIET}
    for changed, what in (
        (lambda: ja.study(scenario, DESIGN, seed=2, **options), "seed"),
        (lambda: ja.study(scenario, DESIGN[::-1], **options), "design"),
        (lambda: ja.study(lambda _: scenario({"peak": 0.5}), DESIGN, **options), "model"),
    ):
        with pytest.raises(ja.InputError, match=f"another {what}"):
            changed()
    assert_same(ja.study(scenario, DESIGN, **options), reference)


def test_a_resumed_study_notices_a_small_change_at_any_point(tmp_path):
    def study(changes):
        def make(point):
            made = scenario(point)
            return replace(
                made, estimator=made.estimator.replace(changes if point["peak"] > 0.5 else {})
            )

        return ja.study(make, DESIGN, folder=tmp_path, **QUIET)

    first = study({"leading.fmsy.lower": 1e-8})
    for changes in (
        {"leading.fmsy.lower": 2e-8},
        {"leading.fmsy.lower": 1e-8, "leading.msy.start": 90},
        {"leading.fmsy.lower": 1e-8, "surveys.autumn.sd": 0.15 + 1e-9},
    ):
        with pytest.raises(ja.InputError, match="another model"):
            study(changes)
    assert_same(study({"leading.fmsy.lower": 1e-8}), first)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(reference, tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    import distributed

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            ja.study,
            scenario,
            DESIGN,
            replicates=30,
            chunk_size=1,
            folder=tmp_path,
            client=cluster.scheduler_address,
            **QUIET,
        )
        while not any(tmp_path.glob("chunk-*")) and not running.done():
            time.sleep(0.01)
        assert not running.done()
        cluster.workers[0].process.process.kill()
        assert_same(running.result(), reference)


def test_external_steepness_against_a_general_optimiser():
    from scipy import optimize, stats

    random = np.random.default_rng(0)
    ssb = random.uniform(0.05, 1, 40) * 2000

    def curve(r0, h):
        return 0.8 * r0 * h * ssb / (0.2 * 2 * r0 * (1 - h) + (h - 0.2) * ssb)

    recruits = curve(1000, 0.6) * random.lognormal(-0.08, 0.4, 40)
    best = optimize.minimize(
        lambda p: (
            -stats.norm.logpdf(
                np.log(recruits / curve(1000 * p[0], p[1])), -(p[2] ** 2) / 2, p[2]
            ).sum()
        ),
        [1, 0.6, 0.4],
        method="Nelder-Mead",
    )
    assert stock_recruit.fit_curve(stock_recruit.Pairs(ssb, recruits), 2.0)[0] == pytest.approx(
        best.x[1], abs=1e-3
    )


@pytest.mark.slow
def test_inverse_prediction_covers_the_truth_on_fresh_simulations(noisy):
    found = ja.calibrate_steepness(noisy, replicates=300, **QUIET)
    fresh = calibration.steepness_experiment(noisy, 150, 99, False).query("converged")
    bounds = np.array(
        [
            found.predict(estimate)["steepness"].quantile([0.025, 0.975])
            for estimate in fresh["steepness"]
        ]
    )
    assert (
        np.mean(
            (bounds[:, 0] <= fresh["steepness_true"]) & (fresh["steepness_true"] <= bounds[:, 1])
        )
        > 0.9
    )
    assert np.median(bounds[:, 1] - bounds[:, 0]) < 0.4
    drawn = ja.bootstrap_steepness(noisy, draws=200)
    m, a50, sd = stocks.values(
        noisy, "natural_mortality", "fleets.trawl.selectivity.a50", "fleets.trawl.selectivity.sd"
    )
    h = drawn["steepness"][0]
    stock = Stock(
        m=m, kappa=4 * h / (1 - h), selectivity=1 / (1 + np.exp((a50 - np.arange(1, 9)[None]) / sd))
    )
    assert (
        drawn["fmsy"][0] == pytest.approx(stock.msy()[1], rel=1e-5)
        and drawn["steepness"].std() > 0.01
    )


def test_chunks_run_with_one_blas_thread():
    """More would spin, and make two cores slower than one."""
    from threadpoolctl import threadpool_info

    from jaxassess.simulation import chunks

    def threads(_):
        used = [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]
        return pd.DataFrame({"threads": used})

    with cores.serial_blas():  # as a fit would have, in this thread
        pass
    job = chunks.Job(run=threads, plan=lambda _: [(0, 1), (1, 1)], name=str, size=len)
    found = pd.concat(chunks.run(job, {}, None, None, "", False))
    assert set(found["threads"]) == {1}
