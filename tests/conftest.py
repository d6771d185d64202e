import gc
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import jaxassess as ja
from tests import stocks

ROOT = Path(__file__).parent.parent
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    # One cache for the workers and their subprocesses, away from the user's own.
    os.environ.setdefault("JAXASSESS_CACHE_DIR", str(ROOT / ".pytest_cache" / "programs"))
    os.environ["MPLBACKEND"] = "Agg"
    os.environ["PYTHONPATH"] = str(ROOT)
    # Most of the time goes on tracing and compiling, so the tests' own code is compiled as the
    # library's is, and garbage is collected as seldom as on the command line.
    os.environ["XLA_FLAGS"] = (
        os.environ.get("XLA_FLAGS", "") + " --xla_backend_optimization_level=1"
    )
    gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    lines = (ROOT / "tests/long.txt").read_text().splitlines()
    starts = tuple(f"tests/{line}" for line in lines if not line.startswith("#"))
    for item in items:
        if item.nodeid.startswith(starts):
            item.add_marker(pytest.mark.slow)
            item.add_marker(pytest.mark.long)


@pytest.fixture(autouse=True)
def _digits_do_not_depend_on_earlier_tests():
    yield
    if programs := sys.modules.get("jaxassess.inference.programs"):
        programs.forget_work()


@pytest.fixture(scope="session")
def hake():
    return ja.fit(ja.load("pacific_hake"))


@pytest.fixture(scope="session")
def hake_posterior(hake):
    return ja.sample(hake, progress=False)


@pytest.fixture(scope="session")
def noisy():
    """A fit to a well-specified stock with recruitment deviations and sampling noise."""
    return ja.fit(stocks.noisy_model(1))


@pytest.fixture
def without_optimiser():
    from tests.unoptimised import unoptimised

    with unoptimised():
        yield


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command line in this process: (exit status, output, errors)."""
    from jaxassess.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxassess", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def start_process(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background jobs ignore Ctrl-C, and their children inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, env=os.environ | environment, preexec_fn=heed, **pipes)
