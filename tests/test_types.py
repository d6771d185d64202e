"""What a user's type checker sees of the installed wheel."""

import ast
import os
import subprocess
import sys

import pytest

import jaxassess as ja
from jaxassess.model.assessment import _Keywords
from jaxassess.model.settings import Assessment
from jaxassess.settings.advice import AdviceSettings, AllKeywords
from tests.conftest import ROOT

SCRIPT = """
import jaxassess as ja

fit = ja.fit(ja.load("pacific_hake"))
value: float = fit.estimates["msy"].value
ja.advise(ja.sample(fit, chains=2), horizon=5)
ja.population.life_history(weight=[1.0], maturity=1, selectivity=1, natural_mortality=0.2)
ja.sample(fit, chians=2)
ja.advise(fit, horizn=5)
ja.Model(yaers=[1990, 2000])
ja.fitt(fit.model)
"""


def run(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", *map(str, arguments)], capture_output=True, text=True, **options
    )


@pytest.mark.slow
def test_mypy_catches_misspellings_against_the_installed_wheel(tmp_path):
    built = run("hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    site = tmp_path / "site"
    run(
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        site,
        *tmp_path.glob("*.whl"),
        check=True,
    )
    (tmp_path / "script.py").write_text(SCRIPT)
    # With the project's options and cache, the libraries' types need not be read again.
    shared = ("--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache")
    found = run(
        "mypy", *shared, "script.py", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}
    )
    errors = [line for line in found.stdout.splitlines() if ": error: " in line]
    assert len(errors) == 4, found.stdout
    for line, word in zip(errors, ("chians", "horizn", "yaers", "fitt"), strict=True):
        assert word in line


def test_the_types_list_what_the_code_takes():
    assert set(_Keywords.__annotations__) == set(Assessment.model_fields)
    assert set(AllKeywords.__annotations__) == set(AdviceSettings.model_fields)
    tree = ast.parse((ROOT / "jaxassess" / "__init__.py").read_text())
    (for_checkers,) = (node.body for node in tree.body if isinstance(node, ast.If))
    assert sorted(alias.name for node in for_checkers for alias in node.names) == sorted(ja.__all__)
    assert sorted([*ja._HOME_OF, "plots", "population"]) == sorted(ja.__all__)
