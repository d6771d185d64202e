"""Running the TMB twin of `pacific_hake`. Needs R with TMB, RcppEigen and jsonlite."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np

import jaxassess as ja
from jaxassess.inference import evaluate
from jaxassess.model.assessment import setup_of
from jaxassess.model.parameters import priors
from jaxassess.model.setup import Setup

WORK = Path(__file__).parent / "work"
_SOURCE = Path(__file__).parent / "tmb"
_ORDER = (
    "msy",
    "fmsy",
    "natural_mortality",
    "fleets.fishery.selectivity.a50",
    "fleets.fishery.selectivity.sd",
    "variance.observation_share",
    "variance.inverse_total_sd",
)
DATA_SETS = _INDEX, _AGES = "surveys.acoustic.index", "fleets.fishery.ages"
REPORTED = ("msy", "fmsy", "natural_mortality", "steepness", "ssb0", "recruitment.sd")


def observations(problem: Any) -> dict[str, Any]:
    index, ages = problem.data_sets[_INDEX], problem.data_sets[_AGES]
    return {
        "landings": problem.catches.known[:-1, 0],
        "log_index": index.observed[index.mask > 0],
        "log_proportion": ages.observed[ages.mask.any(axis=1), 1:],
    }


def data(model: ja.Model) -> dict[str, Any]:
    return data_of(setup_of(model))


def data_of(setup: Setup) -> dict[str, Any]:
    problem, ages = setup.problem, np.array(setup.settings.age_range)
    index = problem.data_sets[_INDEX]
    years = np.flatnonzero(index.mask)
    return observations(problem) | {
        "weight": problem.biology.weight.shapes[0].table,
        "maturity": 1 / (1 + np.exp((2.721 - ages) / 0.488)),
        "survey_selectivity": 1 / (1 + np.exp((2.0 - ages) / 0.45)),
        "index_year": years,
        "index_period": np.argmax(index.periods[:, years, 0], axis=0),
        "age_year": np.flatnonzero(np.any(problem.data_sets[_AGES].table_mask, axis=1)),
        "jacobian": 0,
        "marginal": 0,
    }


def vector(model: ja.Model, x: Any) -> Any:
    """Our vector as the twin's, which has the plain logarithm of Fmsy."""
    assert model.parameter_names[:7] == _ORDER
    fmsy = evaluate.evaluate(setup_of(model).problem, np.array([x]))[0].parameters[0, 1]
    return np.concatenate([x[:1], [priors.unconstrain(fmsy, 0, np.inf)], x[2:]])


def nuisance(fit: ja.Fit) -> Any:
    """Starts, from a joint fit, for the parameters that only Laplace's method has."""
    names = [f"surveys.acoustic.catchability.{year}" for year in (1966, 1995)]
    return np.log([fit.estimates[name].value for name in (*names, f"{_AGES}.sd")])


def run(task: str, **given: Any) -> dict[str, Any]:
    if shutil.which("Rscript") is None:
        raise SystemExit("needs R: apt-get install r-cran-tmb r-cran-rcppeigen r-cran-jsonlite")
    WORK.mkdir(exist_ok=True)
    if task != "first" and not any(WORK.glob("hake.so")):
        run("first", **given)
    shutil.copy(_SOURCE / "hake.cpp", WORK)
    (WORK / f"{task}.json").write_text(json.dumps(given, default=lambda array: array.tolist()))
    done = subprocess.run(
        ["Rscript", _SOURCE / "hake.R", WORK, task], capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads((WORK / f"{task}.out.json").read_text())
