"""The shape of the code, and the code in the docs."""

import ast
import inspect
import re
import shlex

import nbformat
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.model.data.settings import LIKELIHOODS
from tests.conftest import ROOT, start_process
from tools import notebooks

# A part may import only from those before it.
LAYERS = [
    "_runtime",
    "errors",
    "interrupts",
    "memory",
    "files",
    "display",
    "devices",
    "progress",
    "cores",
    "population",
    "linear_algebra",
    "tables",
    "settings",
    "model",
    "assessment_file",
    "inference",
    "rules",
    "importers",
    "advice",
    "diagnostics",
    "simulation",
    "closed_loop",
    "results",
    "plots",
    "report",
    "cli",
    "__main__",
]
CONSTRUCTORS = ("__init__", "read_model")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    for path in (ROOT / "jaxassess").rglob("*.py"):
        part = path.relative_to(ROOT / "jaxassess").parts[0].removesuffix(".py")
        names = [name.split(".") for name in imports(path)]
        own = {
            name[1]
            for name in names
            if name[0] == "jaxassess" and name[1:] and name[1] != "__version__"
        }
        assert part == "__init__" or own <= set(LAYERS[: LAYERS.index(part) + 1]), path
        if part == "population":
            allowed = {
                "jax",
                "jaxtyping",
                "numpy",
                "jaxassess",
                "typing",
                "collections",
                "dataclasses",
                "functools",
                "math",
            }
            assert own <= {"population", "errors"} and {name[0] for name in names} <= allowed, path


def test_nothing_in_the_model_caches_or_mutates():
    for part in ("population", "model", "advice"):
        for path in (ROOT / "jaxassess" / part).rglob("*.py"):
            assert not {"functools.cache", "functools.cached_property"} & set(imports(path)), path
            for function in ast.walk(ast.parse(path.read_text())):
                if isinstance(function, ast.FunctionDef) and function.name not in CONSTRUCTORS:
                    stored = (
                        node for node in ast.walk(function) if isinstance(node, ast.Attribute)
                    )
                    assert not any(isinstance(node.ctx, ast.Store) for node in stored), path


def test_a_likelihood_is_named_only_in_the_settings_and_the_importers():
    for path in (ROOT / "jaxassess").rglob("*.py"):
        is_home = path.parts[-2:] == ("data", "settings.py")
        if not {"importers", "likelihoods"} & set(path.parts) and not is_home:
            assert not any(f'"{name}"' in path.read_text() for name in LIKELIHOODS), path


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "python.md").read_text()
    for name in ja.__all__:
        assert inspect.getdoc(getattr(ja, name)) and f"`{name}" in reference, name
    for name in ja.plots.__all__:
        assert inspect.getdoc(getattr(ja.plots, name)) and f"`{name}`" in reference, name


def test_the_api_reference_is_that_of_the_docstrings():
    from tools import api_reference

    assert api_reference.PAGE.read_text() == api_reference.text(), (
        "run python -m tools.api_reference"
    )
    assert all(inspect.getdoc(getattr(ja.population, name)) for name in ja.population.__all__)


def test_every_setting_is_documented():
    from jaxassess.settings.base import Section

    def sections(kind):
        return [each for child in kind.__subclasses__() for each in (child, *sections(child))]

    pages = (
        "assessment-file.md",
        "lengths.md",
        "seasons-and-areas.md",
        "advice.md",
        "councils.md",
        "ices.md",
        "mse.md",
    )
    reference = "".join((ROOT / "docs" / name).read_text() for name in pages)
    keys = {key for section in sections(Section) for key in section.model_fields} - {
        "schedules",
        "changes_later",
        "changed_sex",
        "arguments",
    }
    assert not {key for key in keys if not re.search(rf"\b{key}\b", reference)}


def page_to_run(page):
    is_slow = page.stem in ("councils", "extending", "ices", "state-space", "tutorial")
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("page", [*map(page_to_run, PAGES)])
def test_links_and_code_in_the_docs(page, cli, tmp_path, monkeypatch):
    text, names = page.read_text(), {}
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").symlink_to(ROOT / "docs")  # as in a clone
    for language, code in re.findall(
        r"^```(python|sh|toml)\n(.*?)^```", text, re.MULTILINE | re.DOTALL
    ):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            import tomllib

            assert tomllib.loads(code)
        else:
            for line in re.findall(r"^jaxassess (.*)", code, re.MULTILINE):
                assert cli(*shlex.split(line, comments=True))[0] == 0, line
    if page.name == "extending.md":  # its model from nothing is the bundled one
        for name in ("msy", "fmsy", "ssb"):
            own, bundled = (
                np.quantile(names[k][name], [0.1, 0.5, 0.9], axis=0) for k in ("own", "bundled")
            )
            assert_allclose(own, bundled[:, :-1] if name == "ssb" else bundled, rtol=0.05)


def shown(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    return {kind for output in outputs for kind in output.get("data", ())}


@pytest.mark.parametrize("path", notebooks.NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_saved_with_their_pictures(path):
    assert "image/png" in shown(nbformat.read(path, 4)), "run python -m tools.notebooks"


@pytest.mark.slow
@pytest.mark.parametrize("path", notebooks.NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_run(path):
    assert "text/html" in shown(notebooks.executed(path))


def test_the_manual_builds_into_a_searchable_site(tmp_path):
    pytest.importorskip("myst_nb", reason="needs the docs extra")
    process = start_process("-m", "sphinx", "-qW", "-c", ROOT / "docs", ROOT, tmp_path / "site")
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert "btrigger" in (tmp_path / "site" / "searchindex.js").read_text()
