"""Opening a results folder."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.assessment_file import load
from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Estimate, Fit, solution_of
from jaxassess.inference.posterior import Marginal, Posterior
from jaxassess.inference.solution import Solution
from jaxassess.model.assessment import Model, setup_of
from jaxassess.results import contents, details, ensembles, migrations, old_formats
from jaxassess.results.bundle import TABLE_SETS, Part, Results, gather
from jaxassess.results.manifest import INPUTS, SUMMARY, Manifest, reading
from jaxassess.results.packing import unpacked


def _saved(manifest: Manifest, part: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its figures and its tables."""
    if manifest.is_old:
        return old_formats.saved(manifest, part)
    manifest.verify(part)
    with reading(manifest.folder / contents.saved_name(part)) as path:
        return unpacked(path)


def load_model(manifest: Manifest) -> Model:
    if manifest.is_old:
        old_formats.verify_inputs(manifest)
    manifest.verify("fit")
    return load(manifest.folder / INPUTS)


def load_fit(manifest: Manifest, with_code: Model | None = None) -> Fit:
    folder, model = manifest.folder, load_model(manifest)
    if with_code is not None and contents.inputs(with_code) != contents.inputs(model):
        raise InputError(f"{folder}: holds the results of another model than the one given")
    model, (figures, tables) = with_code or model, _saved(manifest, "fit")
    setup, saved_details = setup_of(model), None
    if setup.code and with_code is None:
        with reading(folder / details.FILE_NAME):
            saved_details = details.read(folder, setup)
    with reading(folder / contents.MODE) as path, np.load(path, allow_pickle=False) as stored:
        arrays = dict(stored)
        moved = migrations.Rearrangement.of(arrays["names"], setup, path)
    with reading(folder / SUMMARY):
        rows = zip(figures["estimates"], arrays["estimates"].tolist(), strict=True)
        estimates, own = {name: Estimate(*row) for name, row in rows}, figures["fit"]
        values = {name: np.array(each.value) for name, each in estimates.items()}
        solution = Solution(
            setup=setup,
            x=moved.vectors(arrays["x"], values),
            hessian=moved.hessian(arrays["hessian"]),
            at_bound=moved.flags(arrays["at_bound"]),
            covariance=arrays["covariance"],
            series={name: column.to_numpy() for name, column in tables["timeseries"].items()},
            saved_details=saved_details,
        )
        fit = Fit(
            model=model,
            converged=own["converged"],
            warnings=(*own["warnings"], *moved.warnings),
            notes=tuple(figures["notes"]),
            max_gradient=figures["max_gradient"],
            objective=own["objective"],
            components=own["components"],
            aic=own["aic"],
            estimates=estimates,
            x=solution.x,
            _solution=solution,
        )
    return old_formats.checked(fit, folder) if manifest.is_old else fit


def _load_posterior(manifest: Manifest, fit: Fit) -> Posterior:
    import xarray as xr

    figures = _saved(manifest, "posterior")[0]
    with (
        reading(manifest.folder / contents.DRAWS) as path,
        xr.open_datatree(path, engine="h5netcdf") as stored,
    ):
        tree = migrations.posterior_tree(stored.load(), solution_of(fit).setup, path)
    with reading(manifest.folder / SUMMARY):
        sampler = dict(figures["sampler"])
        return Posterior(
            fit=fit,
            converged=sampler.pop("converged"),
            warnings=tuple(sampler.pop("warnings")),
            estimates={name: Marginal(**each) for name, each in figures["posterior"].items()},
            sampler=sampler,
            _tree=tree,
        )


def load_part(manifest: Manifest, name: str, fit: Fit) -> Part:
    """Any but the fit."""
    if name == "posterior":
        return _load_posterior(manifest, fit)
    fields, tables = _saved(manifest, name)
    with reading(manifest.folder / SUMMARY):
        if name == "advice" and "basis" not in fields["summary"]:
            fields["summary"] = migrations.first_release_advice(fields["summary"], fit)
        part: Any = TABLE_SETS[name][0](**fields, tables=tables)
    return part  # type: ignore[no-any-return]


def _require_same_code(folder: Path, fit: Fit) -> None:
    for name, now in solution_of(fit).details.components.items():
        if not math.isclose(now, fit.components[name], rel_tol=1e-7, abs_tol=1e-6):
            raise InputError(
                f"{folder}: the code in the model given is not what made these results: its "
                f"{name} is {float(now):.6g} at the mode, and was {fit.components[name]:.6g}"
            )


def load_results(folder: str | Path, *, model: Model | None = None) -> Results:
    """A results folder as its `fit`, `posterior`, `advice`, `diagnostics`, `self_test` and `mse`.

    Results made with code of your own can be read and reported as they are. To work anything out
    from them, give the `model` that has the code. An ensemble's folder gives its `ensemble`,
    `advice` and `mse`.
    """
    if (summary := ensembles.summary_in(Path(folder))) is not None:
        return ensembles.load(Path(folder), summary, load_results)  # type: ignore[return-value]
    return load_all_but(Manifest.of(Path(folder)), (), model)


def load_all_but(
    manifest: Manifest, left_out: tuple[str, ...], model: Model | None = None
) -> Results:
    fit = load_fit(manifest, model)
    if model is not None:
        _require_same_code(manifest.folder, fit)
    others = [name for name in manifest.parts if name not in ("fit", *left_out)]
    return gather(fit, *(load_part(manifest, name, fit) for name in others))
