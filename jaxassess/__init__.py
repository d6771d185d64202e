"""Age-structured fisheries stock assessment, led by MSY and Fmsy, in JAX.

The names in `__all__` are the whole public interface; the modules behind them are private.
Importing this package turns on JAX's float64. Each name is loaded on first use.
"""

from importlib import import_module
from typing import Any

from jaxassess import _runtime

__version__ = "0.2.0"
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
    "advice.equilibrium": [
        "life_history",
        "from_msy",
        "from_biology",
        "equilibrium",
        "at_msy",
        "largest_fmsy",
        "productivity_curve",
    ],
    "advice.advise": ["advise", "reference_points"],
    "advice.result": ["Advice"],
    "advice.projection": ["project"],
    "diagnostics.diagnose": ["diagnose"],
    "diagnostics.result": ["Diagnostics"],
    "diagnostics.retrospective": ["retrospective", "hindcast"],
    "diagnostics.refits": ["jitter", "profile", "production_check"],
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
    "report.page": ["report_html"],
    "results.folder": ["load_results", "save_results"],
    "importers.convert": ["import_assessment"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted([*_HOME_OF, "plots"])


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("jaxassess.plots")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'jaxassess' has no attribute '{name}'")
    return getattr(import_module(f"jaxassess.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
