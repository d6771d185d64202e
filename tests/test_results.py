"""The command line, the results folder, and what can go wrong while it is written."""

import errno
import json
import os
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess._runtime import with_fast_loops, with_our_flags, without_ynnpack
from tests import stocks
from tests.conftest import ROOT, start_process

SAMPLES = Path(__file__).parent / "samples"


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and path.name != ".lock"
    }


@pytest.fixture
def saved(tmp_path):
    return Path(shutil.copytree(SAMPLES / "results_format_1", tmp_path / "results"))


@pytest.mark.slow
def test_run_writes_what_the_contract_says(cli, tmp_path):
    assert cli("run", "pacific_hake", "--out", tmp_path, "--seed", 2)[0] == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format"], summary["converged"], summary["sampler"]["seed"]) == (3, True, 2)
    for name in ("msy", "fmsy", "natural_mortality", "kappa", "steepness", "r0", "ssb0", "ssb_msy"):
        assert set(summary["estimates"][name]) == {"value", "se"}
        assert set(summary["posterior"][name]) == {"median", "lower", "upper", "ess", "rhat"}
    assert {"divergences", "min_ess", "max_rhat", "gradients", "seconds"} <= set(summary["sampler"])
    series = pd.read_csv(tmp_path / "timeseries.csv")
    assert (
        list(series)[:7] == ["year", "ssb", "depletion", "recruits", "biomass", "f", "catch"]
        and series["year"].iloc[-1] == 2010
    )
    import arviz

    assert arviz.from_netcdf(tmp_path / "posterior.nc")["posterior"]["ssb"].shape == (4, 1000, 45)
    assert ja.fit(ja.load(tmp_path / "inputs")).objective == summary["fit"]["objective"]


def test_everything_comes_back_from_a_folder(hake_posterior, tmp_path):
    advice = ja.advise(hake_posterior)
    ja.save_results(tmp_path, hake_posterior, advice)
    loaded = ja.load_results(tmp_path)
    assert repr(loaded.fit) == repr(hake_posterior.fit) and repr(loaded.posterior) == repr(
        hake_posterior
    )
    assert loaded.posterior.draws.equals(hake_posterior.draws)
    pd.testing.assert_frame_equal(loaded.fit.correlations, hake_posterior.fit.correlations)
    for name, table in ja.advise(loaded.posterior).tables.items():
        pd.testing.assert_frame_equal(loaded.advice.tables[name], table, check_dtype=False)


def test_advise_and_report_need_no_refit(cli, saved, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxassess.inference.mode.search", None)
    (tmp_path / "other.toml").write_text("[advice]\ncatches = [123]\n")
    assert (
        cli("advise", saved, "--settings", tmp_path / "other.toml")[0] == 3
    )  # the sample's chains are short
    assert cli("report", saved)[0] == 3
    assert (
        "catch 123" in (saved / "report.html").read_text()
        and ja.load_results(saved).self_test is not None
    )


@pytest.mark.slow
def test_diagnose_and_simulate_add_to_a_folder_and_another_model_replaces_it(cli, tmp_path):
    ja.save(stocks.noisy_model(1), tmp_path / "model")
    out = ("--out", tmp_path / "out")
    assert (
        cli(
            "diagnose",
            tmp_path / "model",
            *out,
            "--peels",
            2,
            "--jitters",
            2,
            "--profile-points",
            3,
        )[0]
        == 0
    )
    assert cli("simulate", tmp_path / "model", *out, "--replicates", 6)[0] == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (
        abs(summary["diagnostics"]["mohns_rho"]["ssb"]) < 0.2
        and summary["self_test"]["converged"] == 6
    )
    assert (
        abs(summary["self_test"]["msy"]["median_relative_error"]) < 0.2
        and summary["self_test"]["msy"]["coverage"] > 0.5
    )
    assert "move next year&#39;s catch most" in (tmp_path / "out" / "report.html").read_text()

    (tmp_path / "out" / "notes.txt").write_text("mine")
    ja.save(stocks.true_model().replace({"leading.r0": 300}), tmp_path / "collapsed")
    assert cli("fit", tmp_path / "collapsed", *out)[0] == 3
    assert {path.name for path in contents(tmp_path / "out") if path.parts[0] != "inputs"} == {
        "summary.json",
        "timeseries.csv",
        "mode.npz",
        "fit.npz",
        "numbers_at_age.csv",
        "f_at_age.csv",
        "notes.txt",
    }


def test_edited_or_damaged_results_are_refused(saved):
    (saved / "posterior.nc").write_bytes(b"cut short")
    with pytest.raises(ja.InputError, match="missing or damaged"):
        ja.load_results(saved)
    path = saved / "inputs" / "assessment.toml"
    path.write_text(path.read_text().replace("0.21", "0.3"))
    with pytest.raises(ja.InputError, match="edited after the fit"):
        ja.load_results(saved)


def test_a_full_disk_leaves_earlier_results_whole(cli, saved, monkeypatch):
    before, written = contents(saved), []

    def fsync(descriptor):
        written.append(descriptor)
        if len(written) > 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    status, _, errors = cli("fit", "namibian_hake", "--out", saved)
    assert status == 2 and "No space left" in errors and contents(saved) == before


@pytest.mark.slow
def test_a_second_run_and_ctrl_c_leave_earlier_results_whole(cli, saved):
    before = contents(saved)
    process = start_process(
        "-m", "jaxassess", "run", "namibian_hake", "--out", saved, "--warmup", 10**7
    )
    assert "Finding the mode" in process.stderr.readline()
    status, _, errors = cli("fit", "namibian_hake", "--out", saved)
    assert status == 2 and "another run is writing here" in errors
    assert any("Warming up" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 130 and "interrupted" in errors and "Traceback" not in errors
    assert contents(saved) == before


def test_no_cache_and_no_xla_flags_give_the_same_results(tmp_path):
    (tmp_path / "file").write_text("not a folder")
    environment = {
        "JAXASSESS_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "JAXASSESS_NO_XLA_FLAGS": "1",
        "XLA_FLAGS": "",
    }
    process = start_process(
        "-m", "jaxassess", "fit", "namibian_hake", "--out", tmp_path / "out", **environment
    )
    assert (
        "cannot write to the cache folder" in process.communicate()[1] and process.returncode == 0
    )
    assert_allclose(
        ja.load_results(tmp_path / "out").fit.x, ja.fit(ja.load("namibian_hake")).x, atol=1e-8
    )


def test_users_xla_flags_are_kept():
    assert with_fast_loops("--a=1").startswith("--a=1 --xla_backend_extra_options=xla_cpu_small")
    merged = with_fast_loops("--xla_backend_extra_options=b=2")
    assert (
        merged.count("extra_options") == 1
        and merged.endswith(",b=2")
        and with_fast_loops(merged) == merged
    )


def test_ynnpack_is_turned_off_where_xla_knows_the_flag_and_the_user_has_not_chosen():
    flag = "--xla_cpu_experimental_ynn_fusion_type="
    assert without_ynnpack("--a=1", "0.12.1") == f"--a=1 {flag}"
    assert without_ynnpack("--a=1", "1.0.0.dev1") == "--a=1"
    assert without_ynnpack(f"{flag}dot", "0.12.1") == f"{flag}dot"


@pytest.mark.parametrize("is_late", [False, True])
def test_flags_that_come_too_late_for_a_users_own_jit_give_a_warning(is_late):
    script = "import jax; jax.numpy.ones(2); " * is_late
    script += "import jaxassess as ja; ja.objective(ja.load('namibian_hake'))"
    process = start_process("-c", script, XLA_FLAGS="")
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert ("can give wrong sums" in errors) == is_late


def test_xla_flags_may_name_a_file(tmp_path):
    (tmp_path / "flags.txt").write_text("--xla_force_host_platform_device_count=2\n")
    script = "import jaxassess, jax; print(jax.device_count())"
    process = start_process("-c", script, XLA_FLAGS=str(tmp_path / "flags.txt"))
    assert process.communicate()[0].strip() == "2"
    assert with_our_flags("no_such_file") == "no_such_file"


@pytest.mark.slow
def test_a_program_traced_from_old_code_is_not_kept_for_the_new(tmp_path):
    shutil.copytree(ROOT / "jaxassess", tmp_path / "jaxassess")
    source, old, new = (
        tmp_path / "jaxassess/model/data/lognormal.py",
        "0.5 * residual**2",
        "50.0 * residual**2",
    )
    assert source.read_text().count(old) == 1
    edit = (
        f"p = pathlib.Path({str(source)!r}); p.write_text(p.read_text().replace({old!r}, {new!r}))"
    )
    folder = str(Path(__file__).parent / "cases" / "stale_cache")
    found = []
    for step in (edit, "pass"):
        script = (
            f"import pathlib, sys; sys.path.insert(0, {str(tmp_path)!r}); "
            f"from jaxassess import fit, load; {step}; "
            f"print(fit(load({folder!r})).estimates['msy'].value)"
        )
        process = start_process("-c", script, JAXASSESS_CACHE_DIR=str(tmp_path / "cache"))
        found.append(float(process.communicate()[0]))
    assert found == pytest.approx([35.59, 52.08], abs=0.005)


@pytest.mark.parametrize("arguments", [["--help"], ["check", "pacific_hake"]])
def test_help_and_check_do_not_import_jax(arguments):
    process = start_process("-X", "importtime", "-m", "jaxassess", *arguments)
    imports = process.communicate()[1]
    assert process.returncode == 0 and "typer" in imports and "jax._src" not in imports
