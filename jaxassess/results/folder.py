"""The results folder: saving it, and loading it again."""

from __future__ import annotations

import hashlib
import importlib.metadata
import io
import json
import math
import platform
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess import __version__
from jaxassess.advice.advise import advise
from jaxassess.assessment_file import assessment_files, load
from jaxassess.errors import InputError
from jaxassess.files import locked, write_together
from jaxassess.inference.fit_result import Estimate, Fit
from jaxassess.inference.posterior import Marginal, Posterior
from jaxassess.model.assessment import Model
from jaxassess.results import details, migrations
from jaxassess.results.bundle import TABLE_SETS, Part, Results, gather
from jaxassess.tables.write import csv_text, frame_text, read_frame

FORMAT = 2
SUMMARY, REPORT = "summary.json", "report.html"
_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax")


def _jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _fit_files(fit: Fit) -> dict[str, str | bytes]:
    arrays = io.BytesIO()
    np.savez_compressed(
        arrays,
        names=np.array(fit.model.parameter_names, str),
        x=fit.x,
        hessian=fit._hessian,
        at_bound=fit._at_bound,
        estimates=np.array(list(fit.estimates.values())),
        covariance=fit._covariance,
    )
    own_code: dict[str, str | bytes] = (
        {details.FILE_NAME: details.to_bytes(fit._details)} if fit._setup.code else {}
    )
    return own_code | {
        "timeseries.csv": csv_text(fit._columns, zip(*fit._columns.values(), strict=True)),
        "numbers_at_age.csv": frame_text(fit.numbers_at_age.reset_index()),
        "f_at_age.csv": frame_text(fit.f_at_age.reset_index()),
        "mode.npz": arrays.getvalue(),
    }


def _digest(files: dict[str, str]) -> str:
    return hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest()


def _inputs(model: Model) -> tuple[dict[str, str], str]:
    files = {f"inputs/{name}": text for name, text in assessment_files(model._given).items()}
    return files, _digest(files)


def _summary(results: Results) -> dict[str, Any]:
    fit, posterior = results.fit, results.posterior
    summary = {
        "format": FORMAT,
        "name": fit.model.name,
        "converged": results.converged,
        "max_gradient": fit.max_gradient,
        "warnings": results.warnings,
        "notes": fit.notes,
        "estimates": {name: each._asdict() for name, each in fit.estimates.items()},
        "fit": {
            name: getattr(fit, name)
            for name in ("converged", "warnings", "objective", "components", "aic")
        },
    }
    if posterior is not None:
        summary["posterior"] = {name: each._asdict() for name, each in posterior.estimates.items()}
        summary["sampler"] = posterior.sampler | {
            "converged": posterior.converged,
            "warnings": posterior.warnings,
        }
    for name in TABLE_SETS:
        if (part := getattr(results, name)) is not None:
            summary[name] = part.summary | {"tables": list(part.tables)}
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return summary | {
        "versions": {"jaxassess": __version__, "python": platform.python_version(), **versions}
    }


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); is this a results folder?"
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid JSON ({error})") from None
    if (
        not isinstance(summary, dict)
        or "files" not in summary
        or summary.get("format") not in (1, FORMAT)
    ):
        found = summary.get("format") if isinstance(summary, dict) else None
        raise InputError(
            f"{path}: is not a summary of results in format 1 to {FORMAT} (its format is {found!r})"
        )
    return summary


def earlier_summary(folder: Path) -> dict[str, Any] | None:
    """That of any results in `folder`. Refuses a folder whose files are not ours to replace."""
    if (folder / SUMMARY).exists():
        return _read_summary(folder)
    for name in ("inputs", "timeseries.csv", REPORT, "posterior.nc"):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name}: is in the way, and is not from earlier results; choose another "
                "folder"
            )
    return None


def with_earlier(folder: Path, *parts: Part | Results | None) -> Results:
    """`parts`, with whatever else `folder` already holds about the same fit."""
    results, earlier = gather(*parts), earlier_summary(folder)
    if earlier is None or earlier.get("inputs") != _inputs(results.fit.model)[1]:
        return results
    lacking = {name for name in ("posterior", *TABLE_SETS) if getattr(results, name) is None}
    if lacking.isdisjoint(earlier):
        return results
    try:
        saved = load_results(folder)
    except InputError:  # damaged, so there is nothing to keep
        return results
    if not abs(saved.fit.objective - results.fit.objective) < 1e-6:
        return results
    if results.posterior is not None:  # advice from other draws no longer belongs
        saved = replace(saved, advice=None)
    return gather(saved, results)


def save_results(
    folder: str | Path, *parts: Part | Results | None, report: str | None = None
) -> None:
    """Write a results folder from a fit or posterior, and any advice, diagnostics and self-test.

    It replaces earlier results there, and only once every new file is written in full. `report`
    is the text of report.html, as from `report_html`. If the model has code of your own, advice is
    always saved, so that a report can be made without that code.
    """
    folder, results = Path(folder), gather(*parts)
    if results.fit._setup.code and results.advice is None:
        results = gather(results, advise(results.posterior or results.fit))
    inputs, digest = _inputs(results.fit.model)
    files = {**inputs, **_fit_files(results.fit)}
    if results.posterior is not None:
        files["posterior.nc"] = bytes(results.posterior._tree.to_netcdf(engine="h5netcdf"))
    for name, (_, prefix) in TABLE_SETS.items():
        if (part := getattr(results, name)) is not None:
            files |= {
                f"{prefix}{table}.csv": frame_text(frame) for table, frame in part.tables.items()
            }
    if results.advice is not None:
        files |= results.advice._files()
    if report is not None:
        files[REPORT] = report
    summary = _summary(results) | {"inputs": digest, "files": sorted(files)}
    files[SUMMARY] = json.dumps(_jsonable(summary), indent=1, ensure_ascii=False) + "\n"
    with locked(folder):
        stale = [*(earlier_summary(folder) or {}).get("files", ())]
        inside = [name for name in stale if folder.resolve() in (folder / name).resolve().parents]
        write_together(folder, files, remove=inside)


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: item if key == "settings" else _restored(item) for key, item in value.items()}
    return math.nan if value is None else value


def _load_fit(folder: Path, summary: dict[str, Any], with_code: Model | None) -> Fit:
    model, saved = with_code or load(folder / "inputs"), summary["fit"]
    if with_code is not None and _inputs(with_code)[1] != summary["inputs"]:
        raise InputError(f"{folder}: holds the results of another model than the one given")
    if _inputs_changed(folder, summary):
        raise InputError(
            f"{folder / 'inputs'}: was edited after the fit; run it again, into another folder"
        )
    with np.load(folder / "mode.npz", allow_pickle=False) as stored:
        arrays = dict(stored)
    setup, rows = model._setup(), arrays["estimates"].tolist()
    estimates = {name: Estimate(*row) for name, row in zip(summary["estimates"], rows, strict=True)}
    values = {name: np.array(each.value) for name, each in estimates.items()}
    moved = migrations.Rearrangement.of(arrays["names"], setup, folder / "mode.npz")
    return Fit(
        model=model,
        converged=saved["converged"],
        warnings=(*saved["warnings"], *moved.warnings),
        notes=tuple(summary["notes"]),
        max_gradient=_restored(summary["max_gradient"]),
        objective=_restored(saved["objective"]),
        components=_restored(saved["components"]),
        aic=saved["aic"],
        estimates=estimates,
        x=moved.vectors(arrays["x"], values),
        _hessian=moved.hessian(arrays["hessian"]),
        _at_bound=moved.flags(arrays["at_bound"]),
        _covariance=arrays["covariance"],
        _columns={
            name: column.to_numpy()
            for name, column in read_frame(folder / "timeseries.csv").items()
        },
        _setup=setup,
        _saved_details=details.read(folder, setup) if setup.code and with_code is None else None,
    )


def _require_same_code(folder: Path, fit: Fit) -> None:
    for name, now in fit._details.components.items():
        if not math.isclose(now, fit.components[name], rel_tol=1e-7, abs_tol=1e-6):
            raise InputError(
                f"{folder}: the code in the model given is not what made these results: its "
                f"{name} is {float(now):.6g} at the mode, and was {fit.components[name]:.6g}"
            )


def _inputs_changed(folder: Path, summary: dict[str, Any]) -> bool:
    names = [name for name in summary["files"] if name.startswith("inputs/")]
    files = {name: (folder / name).read_text(encoding="utf-8") for name in names}
    return _digest(files) != summary["inputs"]


def _load_posterior(folder: Path, summary: dict[str, Any], fit: Fit) -> Posterior:
    import xarray as xr

    sampler = _restored(summary["sampler"])
    with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as tree:
        return Posterior(
            fit=fit,
            converged=sampler.pop("converged"),
            warnings=tuple(sampler.pop("warnings")),
            estimates={
                name: Marginal(**each) for name, each in _restored(summary["posterior"]).items()
            },
            sampler=sampler,
            _tree=migrations.posterior_tree(tree.load(), fit._setup, folder / "posterior.nc"),
        )


def load_results(folder: str | Path, *, model: Model | None = None) -> Results:
    """A results folder as its `fit`, `posterior`, `advice`, `diagnostics`, `self_test` and `mse`.

    Results made with code of your own can be read and reported as they are. To work anything out
    from them, give the `model` that has the code.
    """
    folder = Path(folder)
    summary = _read_summary(folder)
    try:
        parts: list[Any] = [fit := _load_fit(folder, summary, model)]
        if model is not None:
            _require_same_code(folder, fit)
        if "posterior" in summary:
            parts.append(_load_posterior(folder, summary, fit))
        for name, (kind, prefix) in TABLE_SETS.items():
            if name in summary:
                figures = _restored(summary[name])
                tables = {
                    table: read_frame(folder / f"{prefix}{table}.csv")
                    for table in figures.pop("tables")
                }
                if name == "advice" and "basis" not in figures:
                    figures = migrations.first_release_advice(figures, fit)
                parts.append(kind(figures, tables))
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{folder}: a file of these results is missing or damaged ({error})"
        ) from None
    return gather(*parts)
