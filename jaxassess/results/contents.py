"""The files that each part of the results is saved as, and the summary of them all."""

import hashlib
import importlib.metadata
import io
import json
import math
import platform
from typing import Any

import numpy as np

from jaxassess import __version__
from jaxassess.advice.result import Advice, extra_files
from jaxassess.assessment_file import assessment_files
from jaxassess.display import TableSet
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.posterior import Posterior, groups_of
from jaxassess.model.assessment import Model, definition_of
from jaxassess.results import details
from jaxassess.results.bundle import TABLE_SETS, Results
from jaxassess.results.manifest import FORMAT, INPUTS
from jaxassess.results.packing import packed
from jaxassess.tables.write import frame_text

Files = dict[str, str | bytes]
MODE, DRAWS = "mode.npz", "posterior.nc"
_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax")


def saved_name(part: str) -> str:
    return f"saved/{part}.npz"


def digest(files: dict[str, str]) -> str:
    return hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest()


def inputs(model: Model) -> dict[str, str]:
    return {
        INPUTS + name: text for name, text in assessment_files(definition_of(model).given).items()
    }


def _fit_figures(fit: Fit) -> dict[str, Any]:
    own = ("converged", "warnings", "objective", "components", "aic")
    return {
        "max_gradient": fit.max_gradient,
        "notes": fit.notes,
        "estimates": {name: each._asdict() for name, each in fit.estimates.items()},
        "fit": {name: getattr(fit, name) for name in own},
    }


def _posterior_figures(posterior: Posterior) -> dict[str, Any]:
    verdict = {"converged": posterior.converged, "warnings": posterior.warnings}
    return {
        "posterior": {name: each._asdict() for name, each in posterior.estimates.items()},
        "sampler": posterior.sampler | verdict,
    }


def _fit_files(fit: Fit) -> Files:
    arrays = io.BytesIO()
    np.savez_compressed(
        arrays,
        names=np.array(fit.model.parameter_names, str),
        x=fit.x,
        hessian=solution_of(fit).hessian,
        at_bound=solution_of(fit).at_bound,
        estimates=np.array(list(fit.estimates.values())),
        covariance=solution_of(fit).covariance,
    )
    files: Files = {
        **inputs(fit.model),
        "timeseries.csv": frame_text(fit.timeseries),
        "numbers_at_age.csv": frame_text(fit.numbers_at_age.reset_index()),
        "f_at_age.csv": frame_text(fit.f_at_age.reset_index()),
        MODE: arrays.getvalue(),
        saved_name("fit"): packed(_fit_figures(fit), {"timeseries": fit.timeseries}),
    }
    if solution_of(fit).setup.code:
        files[details.FILE_NAME] = details.to_bytes(
            solution_of(fit).details, solution_of(fit).setup
        )
    return files


def packed_tables(part: TableSet) -> bytes:
    fields = {name: value for name, value in vars(part).items() if name != "tables"}
    return packed(fields, part.tables)


def files_of(name: str, part: Fit | Posterior | TableSet) -> Files:
    if isinstance(part, Fit):
        return _fit_files(part)
    if isinstance(part, Posterior):
        draws = bytes(groups_of(part).to_netcdf(engine="h5netcdf"))
        return {DRAWS: draws, saved_name(name): packed(_posterior_figures(part))}
    prefix = TABLE_SETS[name][1]
    files: Files = {
        f"{prefix * (key != 'bridge')}{key}.csv": frame_text(frame)
        for key, frame in part.tables.items()
    }
    if isinstance(part, Advice):
        files |= extra_files(part)
    return files | {saved_name(name): packed_tables(part)}


def jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary_text(results: Results, checksums: dict[str, dict[str, str]]) -> str:
    summary = {
        "format": FORMAT,
        "name": results.fit.model.name,
        "converged": results.converged,
        "warnings": results.warnings,
        **_fit_figures(results.fit),
        **({} if results.posterior is None else _posterior_figures(results.posterior)),
    }
    for name in TABLE_SETS:
        if (part := getattr(results, name)) is not None:
            summary[name] = part.summary | {"tables": list(part.tables)}
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    summary |= {
        "versions": {"jaxassess": __version__, "python": platform.python_version(), **versions},
        "inputs": digest(inputs(results.fit.model)),
        "files": sorted(name for files in checksums.values() for name in files),
        "checksums": dict(sorted(checksums.items())),
    }
    return json.dumps(jsonable(summary), indent=1, ensure_ascii=False) + "\n"
