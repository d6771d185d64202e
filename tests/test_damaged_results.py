"""What people, spreadsheets and killed runs do to a results folder, and what comes of it."""

import json
import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from jaxassess.diagnostics.result import joined
from jaxassess.model.assessment import definition_of, settings_of
from jaxassess.results.packing import packed, unpacked
from tests import stocks
from tests.conftest import start_process
from tests.test_results import SAMPLES, contents

CASES = Path(__file__).parent / "cases" / "files"
LOOP = {"years": 4, "runs": 6, "procedures": {"a": {"estimator": "shortcut", "rule": "forty-ten"}}}
COMMANDS = ("fit", "advise", "report", "sample", "mse", "diagnose", "simulate")
SHORT = {"draws": 20, "warmup": 50, "chains": 2, "progress": False}


def _lines_reversed(path):
    first, *rest = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([first, *rest[::-1]]))


def _resaved(path):
    """As a program that opens such a file would; for the rest, a few bytes go wrong."""
    data = path.read_bytes()
    if path.suffix == ".csv":
        pd.read_csv(path).round(3).to_csv(path, sep=";", decimal=",", index=False)
    elif path.suffix == ".json":
        path.write_text(json.dumps(json.loads(data), sort_keys=True), encoding="utf-8-sig")
    elif path.suffix in (".npz", ".nc"):
        middle = len(data) // 2
        path.write_bytes(
            data[:middle] + bytes(b ^ 255 for b in data[middle:][:40]) + data[middle + 40 :]
        )
    else:
        path.write_bytes(data.replace(b"\n", b"\r\n"))


HARMS = {
    "removed": Path.unlink,
    "cut short": lambda path: os.truncate(path, path.stat().st_size * 2 // 3),
    "reordered": _lines_reversed,
    "resaved": _resaved,
}


@pytest.fixture(scope="module")
def full(noisy, tmp_path_factory):
    """A stock, and a results folder of it with every part."""
    root = tmp_path_factory.mktemp("full")
    ja.save(noisy.model, root / "stock")
    fit = ja.fit(ja.load(root / "stock"))
    posterior = ja.sample(fit, **SHORT)
    parts = (
        *(posterior, ja.advise(posterior), ja.retrospective(fit, peels=2, progress=False)),
        *(ja.self_test(fit, replicates=3, progress=False), ja.mse(fit, LOOP, progress=False)),
    )
    ja.save_results(root / "results", *parts, report=ja.report_html(*parts))
    return root


@pytest.fixture
def folder(full, tmp_path):
    return Path(shutil.copytree(full / "results", tmp_path / "results"))


def figures_of(*parts):
    """In place of the report, which takes seconds to draw: every number that it could show."""
    (results,) = parts
    sets = (results.advice, results.diagnostics, results.self_test, results.mse)
    tables = [results.fit.timeseries, *(t for part in sets for t in part.tables.values())]
    text = [repr(part) for part in (results.fit, results.posterior, *sets)]
    return "\n".join([*text, *(table.to_csv() for table in tables)])


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_each_file_harmed_in_turn(cli, full, tmp_path, monkeypatch, command):
    """The commands share the harms among them; with JAXASSESS_COMBINATIONS, each meets all."""
    saved = ja.load_results(full / "results")
    monkeypatch.setattr(ja, "report_html", figures_of)
    monkeypatch.setattr(ja, "fit", lambda model: saved.fit)  # none of these reads the folder
    monkeypatch.setattr(ja, "sample", lambda fit, **options: saved.posterior)
    monkeypatch.setattr(ja, "diagnose", lambda fit, **options: saved.diagnostics)
    monkeypatch.setattr(ja, "self_test", lambda fit, **options: saved.self_test)
    folder, loop = tmp_path / "results", tmp_path / "mse.toml"
    loop.write_text((CASES / "mse.toml").read_text())
    arguments = {
        "advise": ("advise", folder),
        "report": ("report", folder),
        "mse": ("mse", folder, "--settings", loop),
    }.get(command, (command, full / "stock", "--out", folder))

    def after(harm=None, name=None):
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(full / "results", folder)
        if harm is not None:
            HARMS[harm](folder / name)
        return contents(folder), *cli(*arguments), contents(folder)

    whole, usual_status, usual_output, _, expected = after()
    assert whole.keys() == expected.keys()
    for turn, name in enumerate(sorted(whole), start=COMMANDS.index(command)):
        for harm in HARMS if "JAXASSESS_COMBINATIONS" in os.environ else [[*HARMS][turn % 4]]:
            before, status, output, errors, found = after(harm, name)
            if status == 2:
                assert str(folder / name) in errors and found == before, (harm, name)
                assert name.parts[0] == "inputs" or name.suffix not in (".csv", ".html")
                continue
            assert status == usual_status, (harm, name, errors)
            assert output.partition("Results are")[0] == usual_output.partition("Results are")[0]
            others = expected.keys() - {name, Path("summary.json")}
            if name.suffix == ".html":  # with no report, none is made unasked
                others -= {Path("report.html")}
            assert {k: found.get(k) for k in others} == {k: expected[k] for k in others}, (
                harm,
                name,
            )
            ja.load_results(folder)


def test_a_missing_table_costs_nothing_else(cli, full, folder):
    (folder / "mse" / "runs.csv").unlink()
    before = contents(folder)
    _, _, errors = cli("fit", full / "stock", "--out", folder)
    assert "mse/runs.csv" in errors and contents(folder) == before
    cli("advise", folder, "--out", folder.parent / "copy")
    runs = Path("mse", "runs.csv")
    assert contents(folder.parent / "copy")[runs] == contents(full / "results")[runs]


@pytest.mark.slow
def test_sorting_the_time_series_leaves_the_ices_advice_alone(cli, tmp_path):
    cli("fit", CASES / "stock", "--out", tmp_path)
    _lines_reversed(tmp_path / "timeseries.csv")
    assert cli("advise", tmp_path, "--settings", CASES / "ices.toml")[0] == 0
    catch = ja.load_results(tmp_path).advice.summary["ices"]["advice"]["catch"]
    assert catch == pytest.approx(30_392, abs=1)


@pytest.mark.parametrize("sample", ["results_format_1", "results_format_2"])
@pytest.mark.parametrize("harm", HARMS)
def test_an_older_formats_time_series_is_put_in_order_or_named(tmp_path, sample, harm):
    folder = shutil.copytree(SAMPLES / sample, tmp_path / "results")
    HARMS[harm](folder / "timeseries.csv")
    if harm == "reordered":
        found, saved = (ja.load_results(each).fit for each in (folder, SAMPLES / sample))
        pd.testing.assert_frame_equal(found.timeseries, saved.timeseries)
    else:
        with pytest.raises(ja.InputError, match=r"timeseries\.csv"):
            ja.load_results(folder)


def test_only_what_a_change_bears_on_is_removed(cli, full, folder, tmp_path):
    model = ja.load(full / "stock")

    def parts_after(changed):
        shutil.rmtree(tmp_path / "stock", ignore_errors=True)
        ja.save(changed, tmp_path / "stock")
        errors = cli("fit", tmp_path / "stock", "--out", folder)[2]
        return " ".join(ja.load_results(folder).parts), errors

    everything = "fit posterior advice diagnostics self_test mse"
    assert (
        parts_after(ja.Model(**dict(reversed(definition_of(model).given.items()))))[0] == everything
    )
    assert parts_after(model.replace({"name": "Renamed"}))[0] == everything
    assert "Renamed" in (folder / "report.html").read_text()
    parts, errors = parts_after(model.replace({"advice.horizon": 5}))
    assert parts == "fit posterior self_test" and "advice, diagnostics, mse, report" in errors
    assert settings_of(ja.load_results(folder).posterior.model).advice.horizon == 5
    assert parts_after(model.replace({"surveys.autumn.sd": 0.2}))[0] == "fit"
    assert not (folder / "self_test").exists()


def test_new_draws_remove_the_advice_from_the_old_and_say_so(cli, full, folder):
    options = ("--draws", 20, "--warmup", 50, "--chains", 2, "--seed", 2)
    errors = cli("sample", full / "stock", "--out", folder, *options)[2]
    assert "out of date: advice, report" in errors and "jaxassess report" in errors
    assert ja.load_results(folder).parts == ["fit", "posterior", "diagnostics", "self_test", "mse"]


def test_diagnostics_add_up_in_the_folder_and_the_report(noisy, tmp_path):
    def runs(label, value):
        changes = {label: {"biology.natural_mortality.median": value}}
        return ja.sensitivity(noisy, changes, progress=False)

    parts = [
        ja.hindcast(noisy, peels=2),
        runs("higher M", 0.3),
        runs("lower M", 0.1),
        ja.profile(noisy, "msy", points=3, progress=False),
        ja.profile(noisy, "fmsy", points=3, progress=False),
    ]
    for part in parts:
        ja.save_results(tmp_path, noisy, part)
    ja.save_results(tmp_path, noisy, ja.profile(noisy, "msy", points=2, progress=False))
    saved = ja.load_results(tmp_path)
    tables = saved.diagnostics.tables
    assert list(tables["comparison"]["run"])[1:] == ["higher M", "lower M"]
    assert list(tables["profiles"]["quantity"]) == ["msy"] * 2 + ["fmsy"] * 3
    assert len(pd.read_csv(tmp_path / "diagnostics" / "profiles.csv")) == 5
    page = ja.report_html(noisy, *parts)
    assert all(text in page for text in ("MASE", "higher M", "lower M"))


def test_a_diagnostic_that_is_run_again_takes_its_warnings_with_it():
    def part(table, *warnings):
        return ja.Diagnostics({"warnings": list(warnings)}, {table: pd.DataFrame({"a": [1]})})

    both = joined(part("peels", "a peel failed"), part("jitters", "a better mode"))
    assert both.warnings == ("a peel failed", "a better mode")
    assert joined(both, part("peels")).warnings == ("a better mode",)


def test_a_second_advice_is_not_dropped_in_silence(noisy, tmp_path):
    with pytest.warns(UserWarning, match="only the last one"):
        ja.save_results(tmp_path, noisy, ja.advise(noisy), ja.advise(noisy, seed=2))


def test_packed_tables_come_back_exactly(tmp_path):
    columns = {"=a": [0.1 + 0.2, np.inf], 3: [1, 2], "ok": [True, False], "run": ["007", "NA"]}
    tables = {"one": pd.DataFrame(columns), "empty": pd.DataFrame({"a": np.zeros(0)})}
    (path := tmp_path / "part.npz").write_bytes(packed({"kappa": np.float64("inf")}, tables))
    figures, found = unpacked(path)
    assert figures == {"kappa": np.inf}
    for name, table in tables.items():
        pd.testing.assert_frame_equal(found[name], table)


def test_a_killed_runs_leftovers_are_cleared(cli, full, folder):
    (folder / ".writing-abc").mkdir()
    (folder / ".writing-abc" / "0").write_text("half")
    fit, chunks = ja.load_results(folder).fit, folder / "unfinished_self_test"
    ja.self_test(fit, replicates=3, seed=9, folder=chunks, progress=False)
    errors = cli("simulate", full / "stock", "--out", folder, "--replicates", 3)[2]
    assert "Clearing" in errors and contents(folder).keys() == contents(full / "results").keys()


def test_a_damaged_chunk_is_run_again(noisy, tmp_path):
    first = ja.self_test(noisy, replicates=3, folder=tmp_path, progress=False)
    HARMS["cut short"](min(tmp_path.glob("chunk-*.csv")))
    again = ja.self_test(noisy, replicates=3, folder=tmp_path, progress=False)
    pd.testing.assert_frame_equal(*(each.tables["performance"] for each in (first, again)))


@pytest.mark.slow
def test_a_damaged_cache_entry_is_replaced(tmp_path):
    def fit():
        arguments = ("fit", CASES / "landed_weight_rescaled", "--out", tmp_path / "out")
        process = start_process("-m", "jaxassess", *arguments, JAXASSESS_CACHE_DIR=str(cache))
        return *process.communicate(), {path: path.stat().st_size for path in entries()}

    def entries():
        return [path for path in cache.rglob("*") if path.is_file()]

    cache = tmp_path / "cache"
    output, _, sizes = fit()
    assert any(path.parent.name == "compiled" for path in sizes)
    for path in sizes:
        os.truncate(path, 1000)
    (abandoned := cache / "1.1.partial").write_text("half")
    os.utime(abandoned, (0, 0))
    again, errors, sizes = fit()
    assert (again, errors) == (output, "") and not abandoned.exists()
    assert max(size for path, size in sizes.items() if path.parent.name == "compiled") > 1000


@pytest.mark.slow
@pytest.mark.parametrize("moment", [0.4, 0.9, 1.4, 1.9, 2.6, "Working out the advice"])
def test_ctrl_c_stops_a_run_and_leaves_the_earlier_results(full, folder, moment):
    before, warmup = contents(folder), 50 if isinstance(moment, str) else 10**7
    options = ("--out", folder, "--seed", 2, "--draws", 20, "--warmup", warmup, "--chains", 2)
    process = start_process("-m", "jaxassess", "run", full / "stock", *options)
    if isinstance(moment, str):
        assert any(moment in line for line in process.stderr)
    else:
        time.sleep(moment)
    process.send_signal(signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    if process.returncode != -signal.SIGINT:  # as Python starts, on a machine that is very busy
        assert process.returncode == 130 and "Traceback" not in errors
    assert contents(folder) == before


def test_ctrl_c_is_heard_in_a_callback_that_swallows_exceptions():
    script = """
import gc, os, signal, time
from jaxassess.interrupts import stopping_at_once
gc.callbacks.append(lambda *_: (os.kill(os.getpid(), signal.SIGINT), time.sleep(0.1)))
with stopping_at_once():
    gc.collect()
    gc.callbacks.clear()
"""
    script = script.replace("gc.callbacks.append", "gc.disable(); gc.callbacks.append")
    process = start_process("-c", script)
    assert "interrupted" in process.communicate(timeout=60)[1] and process.returncode == 130


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("check", CASES / "tracebacks" / "deep.toml"), "deep.toml"),
        (("check", CASES / "tracebacks" / "long_number.toml"), "long_number.toml, line"),
        (("mse", "state_space", "--settings", CASES / "tracebacks" / "sampling.toml"), "eggs"),
    ],
)
def test_far_fetched_input_gets_a_message(cli, tmp_path, arguments, cause):
    status, _, errors = cli(*arguments, "--out", tmp_path)
    assert status == 2 and cause in errors


def test_results_from_misread_long_ages_say_so(tmp_path):
    from jaxassess.results.old_formats import _corrected_since

    labels = np.tile(stocks.true_model().ages, (stocks.YEARS, 1))
    model = stocks.true_model().replace({"fleets.trawl.ages.file": labels})
    assert "each age as its own count" in next(_corrected_since(settings_of(model)))
    assert not [*_corrected_since(settings_of(stocks.true_model()))]
