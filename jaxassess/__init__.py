"""Age-structured fisheries stock assessment, led by MSY and Fmsy, in JAX.

The names in `__all__` are the whole public interface; the modules behind them are private.
Importing this package turns on JAX's float64. Each name is loaded on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from jaxassess import _runtime

__version__ = "0.3.0"
_runtime.configure()

_HOMES = {
    "errors": ["InputError"],
    "model.assessment": ["Model"],
    "assessment_file": ["example_names", "load", "save"],
    "inference.fit": ["fit", "objective"],
    "inference.fit_result": ["Fit"],
    "inference.sample": ["sample"],
    "inference.posterior": ["Posterior"],
    "inference.implied": ["implied_priors"],
    "population.steady": [
        "life_history",
        "from_msy",
        "from_biology",
        "equilibrium",
        "at_msy",
        "largest_fmsy",
        "productivity_curve",
    ],
    "inference.numpyro_model": ["numpyro_model"],
    "model.data.base": ["StockYear"],
    "rules.belief": ["Status"],
    "advice.advise": ["advise", "project", "reference_points"],
    "advice.ensemble": ["ensemble", "Ensemble"],
    "advice.result": ["Advice"],
    "diagnostics.bridge": ["bridge"],
    "diagnostics.diagnose": ["diagnose"],
    "diagnostics.result": ["Diagnostics"],
    "diagnostics.retrospective": ["retrospective", "hindcast"],
    "diagnostics.refits": ["jitter", "production_check"],
    "diagnostics.profiles": ["profile"],
    "diagnostics.sensitivity": ["sensitivity", "compare"],
    "diagnostics.residuals": ["residuals", "reweight"],
    "diagnostics.predictive": ["predictive_check"],
    "diagnostics.influence": ["influence"],
    "simulation.simulate": ["simulate"],
    "simulation.replicate": ["model_with"],
    "simulation.batch": ["fit_many"],
    "simulation.study": ["study", "Scenario"],
    "simulation.self_test": ["self_test"],
    "simulation.calibration": ["bootstrap_steepness", "calibrate_steepness"],
    "closed_loop.evaluate": ["mse"],
    "closed_loop.result": ["Evaluation"],
    "closed_loop.decision": ["LoopStatus"],
    "report.page": ["report_html"],
    "results.folder": ["save_results"],
    "results.loading": ["load_results"],
    "importers.convert": ["import_assessment"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = [
    "Advice",
    "Diagnostics",
    "Ensemble",
    "Evaluation",
    "Fit",
    "InputError",
    "LoopStatus",
    "Model",
    "Posterior",
    "Scenario",
    "Status",
    "StockYear",
    "advise",
    "at_msy",
    "bootstrap_steepness",
    "bridge",
    "calibrate_steepness",
    "compare",
    "diagnose",
    "ensemble",
    "equilibrium",
    "example_names",
    "fit",
    "fit_many",
    "from_biology",
    "from_msy",
    "hindcast",
    "implied_priors",
    "import_assessment",
    "influence",
    "jitter",
    "largest_fmsy",
    "life_history",
    "load",
    "load_results",
    "model_with",
    "mse",
    "numpyro_model",
    "objective",
    "plots",
    "population",
    "predictive_check",
    "production_check",
    "productivity_curve",
    "profile",
    "project",
    "reference_points",
    "report_html",
    "residuals",
    "retrospective",
    "reweight",
    "sample",
    "save",
    "save_results",
    "self_test",
    "sensitivity",
    "simulate",
    "study",
]

if TYPE_CHECKING:  # what editors and type checkers see
    from jaxassess import plots, population
    from jaxassess.advice.advise import advise, project, reference_points
    from jaxassess.advice.ensemble import Ensemble, ensemble
    from jaxassess.advice.result import Advice
    from jaxassess.assessment_file import example_names, load, save
    from jaxassess.closed_loop.decision import LoopStatus
    from jaxassess.closed_loop.evaluate import mse
    from jaxassess.closed_loop.result import Evaluation
    from jaxassess.diagnostics.bridge import bridge
    from jaxassess.diagnostics.diagnose import diagnose
    from jaxassess.diagnostics.influence import influence
    from jaxassess.diagnostics.predictive import predictive_check
    from jaxassess.diagnostics.profiles import profile
    from jaxassess.diagnostics.refits import jitter, production_check
    from jaxassess.diagnostics.residuals import residuals, reweight
    from jaxassess.diagnostics.result import Diagnostics
    from jaxassess.diagnostics.retrospective import hindcast, retrospective
    from jaxassess.diagnostics.sensitivity import compare, sensitivity
    from jaxassess.errors import InputError
    from jaxassess.importers.convert import import_assessment
    from jaxassess.inference.fit import fit, objective
    from jaxassess.inference.fit_result import Fit
    from jaxassess.inference.implied import implied_priors
    from jaxassess.inference.numpyro_model import numpyro_model
    from jaxassess.inference.posterior import Posterior
    from jaxassess.inference.sample import sample
    from jaxassess.model.assessment import Model
    from jaxassess.model.data.base import StockYear
    from jaxassess.population.steady import (
        at_msy,
        equilibrium,
        from_biology,
        from_msy,
        largest_fmsy,
        life_history,
        productivity_curve,
    )
    from jaxassess.report.page import report_html
    from jaxassess.results.folder import save_results
    from jaxassess.results.loading import load_results
    from jaxassess.rules.belief import Status
    from jaxassess.simulation.batch import fit_many
    from jaxassess.simulation.calibration import bootstrap_steepness, calibrate_steepness
    from jaxassess.simulation.replicate import model_with
    from jaxassess.simulation.self_test import self_test
    from jaxassess.simulation.simulate import simulate
    from jaxassess.simulation.study import Scenario, study
else:

    def __getattr__(name: str) -> object:
        if name in ("plots", "population"):
            return import_module(f"jaxassess.{name}")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'jaxassess' has no attribute '{name}'")
        return getattr(import_module(f"jaxassess.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
