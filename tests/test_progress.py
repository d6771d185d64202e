"""What a user sees while waiting."""

import sys
import time

import jax.numpy as jnp
import pytest

import jaxassess as ja
from jaxassess import cores, progress
from jaxassess.inference.programs import Program


@pytest.fixture
def errors(monkeypatch, capsys):
    """Waits for some text on standard error, and returns all that was there."""
    for name in ("_QUIET_SECONDS", "_TERMINAL_SECONDS", "_LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0.01)

    def wait_for(text, tries=1000):
        seen = ""
        while text not in seen and (tries := tries - 1):
            time.sleep(0.01)
            seen += capsys.readouterr().err
        return seen

    return wait_for


def test_a_long_job_says_what_it_is_doing_and_how_far_it_is(errors):
    with progress.doing("Fitting"), progress.bar("peels", 5) as advance:
        advance(2)
        assert "Fitting; peels: 2/5 (" in errors("2/5")


def test_a_short_job_says_nothing(capsys):
    with progress.doing("Fitting"):
        pass
    assert capsys.readouterr().err == ""


def test_compiling_is_shown(errors):
    seen = []

    def slow_to_trace(x):
        seen.append(errors("Tracing a cosine"))
        return jnp.cos(x)

    slow_to_trace.__qualname__ += str(time.time_ns())  # so that it is not in the cache
    Program(slow_to_trace, "a cosine")(0.5)
    assert "Tracing a cosine" in seen[0]


def test_no_progress_holds_for_everything_inside(errors, noisy):
    ja.retrospective(noisy.model, peels=1, progress=False)
    assert errors("\n", tries=5) == ""


def test_a_head_start_in_the_background_is_not_shown(errors):
    def compile_ahead():
        with progress.doing("compiling"):
            time.sleep(0.05)

    with cores.meanwhile(compile_ahead):
        pass
    assert errors("\n", tries=5) == ""


def test_a_terminal_has_one_line_that_is_wiped(errors, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress.doing("Fitting"):
        shown = errors("Fitting")
    last = (shown + errors("  \r")).split("\r")[-2]
    assert "\n" not in shown
    assert last.isspace()


def test_the_fit_is_saved_before_sampling_starts(cli, monkeypatch, tmp_path):
    def stop(*_, **__):
        raise ja.InputError("stopped")

    monkeypatch.setattr(ja, "sample", stop)
    assert cli("sample", "namibian_hake", "--out", tmp_path / "out")[0] == 2
    assert ja.load_results(tmp_path / "out").fit.converged
