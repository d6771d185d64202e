"""Saving into a results folder, which keeps whatever the new results do not make out of date."""

from __future__ import annotations

import math
import tomllib
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess.advice.advise import advise
from jaxassess.advice.ensemble import Ensemble
from jaxassess.assessment_file import FILE_NAME
from jaxassess.diagnostics.result import is_changed_by
from jaxassess.errors import InputError
from jaxassess.files import locked, write_together
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.posterior import vectors_of
from jaxassess.model.assessment import Model
from jaxassess.results import contents, ensembles, loading
from jaxassess.results.bundle import PARTS, Part, Results, gather
from jaxassess.results.ensembles import EnsembleResults
from jaxassess.results.manifest import INPUTS, REPORT, SUMMARY, Manifest, checksum

_USE_ADVICE_SETTINGS = ("advice", "diagnostics", "mse")


def _stock_and_advice(model: Model) -> tuple[dict[str, Any], Any]:
    """What a fit depends on, in any order, and the `[advice]` section."""
    files = contents.inputs(model)
    settings = tomllib.loads(files.pop(INPUTS + FILE_NAME))
    settings.pop("name", None)
    advice = settings.pop("advice", {})
    return files | settings, advice


def _parts_that_suit(manifest: Manifest, model: Model) -> list[str]:
    """Those in the folder that hold for this model too."""
    if manifest.summary.get("inputs") == contents.digest(contents.inputs(model)):
        return manifest.parts
    try:
        earlier = loading.load_model(manifest)
    except InputError:  # another model's, as far as can be told
        return []
    (stock, advice), (own_stock, own_advice) = map(_stock_and_advice, (earlier, model))
    stale = PARTS if stock != own_stock else _USE_ADVICE_SETTINGS if advice != own_advice else ()
    return [name for name in manifest.parts if name not in stale]


def check_before_work(folder: Path, model: Model, remade: Collection[str] = ()) -> None:
    """Raise now for anything that would stop these parts, and a fit, from being saved."""
    if (manifest := Manifest.if_any(folder)) is not None:
        kept = {*_parts_that_suit(manifest, model)} - {"fit", *remade}
        if kept and manifest.is_old:
            loading.load_all_but(manifest, tuple(remade))
        for name in manifest.parts if kept else ():
            if name == "fit" or name in kept:
                manifest.verify(name)


def _is_same_mode(one: Fit, other: Fit) -> bool:
    both_nan = math.isnan(one.objective) and math.isnan(other.objective)
    return both_nan or math.isclose(one.objective, other.objective, rel_tol=0, abs_tol=1e-6)


class Saved(NamedTuple):
    results: Results
    removed: list[str]  # the parts, and perhaps the report, that were out of date
    changed: list[str]  # tables that someone has changed or removed, and that were left so


@dataclass(frozen=True)
class Update:
    """New results, joined to those in a folder that still hold."""

    folder: Path
    results: Results
    earlier: Manifest | None
    made: frozenset[str]  # the other parts of `results` are in the folder already
    outdated: frozenset[str]  # the folder's parts that go, or that give way to different ones
    suited: frozenset[str] = frozenset()  # the folder's parts that are of this same fit

    @classmethod
    def of(cls, folder: Path, new: Results, from_folder: Collection[str] = ()) -> Update:
        """`from_folder` names the parts of `new` that were loaded from this same folder."""
        earlier, made = Manifest.if_any(folder), frozenset({*new.parts} - {*from_folder})
        if earlier is None:
            return cls(folder, new, None, frozenset(new.parts), frozenset())
        suited = _parts_that_suit(earlier, new.fit.model)
        old = _earlier_parts(earlier, suited, new, made)
        suited = suited if old else []
        same = {name for name in old if name not in made or _is_as_before(name, new, old[name])}
        if "posterior" in {*suited} - {*old} and _restores_the_draws(earlier, new):
            same.add("posterior")
        if "posterior" in made - same and "advice" not in made:  # it is from other draws
            old.pop("advice", None)
            same.discard("advice")
            new = replace(new, advice=None)
        results = gather(Results(**{**old, "fit": new.fit}), new)
        if earlier.is_old or not old:
            made = frozenset(results.parts)
        return cls(
            folder, results, earlier, made, frozenset({*earlier.parts} - same), frozenset(suited)
        )

    @property
    def has_report(self) -> bool:
        return self.earlier is not None and self.earlier.has_report

    @property
    def removed(self) -> list[str]:
        """What saving, with no new report, would take away."""
        gone = [name for name in PARTS if name in self.outdated and name not in self.results.parts]
        return gone + ["report"] * (self.has_report and bool(self.outdated))

    def save(self, report: str | None = None) -> Saved:
        results, earlier = self.results, self.earlier
        kept = {} if earlier is None else earlier.checksums
        checksums = {name: kept[name] for name in results.parts if name not in self.made}
        changed = [t for name in checksums if earlier for t in earlier.changed_tables(name)]
        new = {
            name: contents.files_of(name, getattr(results, name))
            for name in results.parts
            if name in self.made
        }
        if report is not None:
            new["report"] = {REPORT: report}
        elif self.has_report and not self.outdated:
            checksums["report"] = {REPORT: checksum(REPORT, (self.folder / REPORT).read_bytes())}
        if "diagnostics" in new and "diagnostics" in self.suited:
            checksums["diagnostics"] = kept.get("diagnostics", {})  # their tables only add up
        files: contents.Files = {}
        for part, own in new.items():
            files |= own
            sums = {name: checksum(name, content) for name, content in own.items()}
            checksums[part] = checksums.get(part, {}) | sums
        files[SUMMARY] = contents.summary_text(results, checksums)
        listed = {name for own in checksums.values() for name in own}
        stale = {*(earlier.files if earlier else ())} - listed
        removed = [name for name in self.removed if name != "report" or report is None]
        write_together(self.folder, files, remove=stale)
        return Saved(results, removed, changed)


def _earlier_parts(
    manifest: Manifest, suited: list[str], new: Results, made: frozenset[str]
) -> dict[str, Any]:
    """Those that still hold. Damage matters only if it costs something that is not made anew."""

    def loaded(name: str, load: Callable[[], Any], is_needed: bool) -> Any:
        if name in new.parts and name not in made:
            return getattr(new, name)
        try:
            return load()
        except InputError:
            if is_needed:
                raise
            return None

    if "fit" not in suited:
        return {}
    fit = loaded("fit", lambda: loading.load_fit(manifest), bool({*suited} - made))
    if fit is None or not _is_same_mode(fit, new.fit):
        return {}
    found = {"fit": fit}
    for name in suited[1:]:
        found[name] = loaded(
            name, partial(loading.load_part, manifest, name, new.fit), name not in made
        )
    return {name: part for name, part in found.items() if part is not None}


def with_earlier(folder: Path, fit: Fit, remade: Collection[str]) -> Results:
    """The fit, with what the folder holds about it. Parts to be `remade` may be damaged."""
    if (manifest := Manifest.if_any(folder)) is None:
        return Results(fit)
    suited, made = _parts_that_suit(manifest, fit.model), frozenset({"fit", *remade})
    return Results(**{**_earlier_parts(manifest, suited, Results(fit), made), "fit": fit})


def _restores_the_draws(manifest: Manifest, new: Results) -> bool:
    """Whether a new posterior is the one that the folder had before it was damaged."""
    assert new.posterior is not None
    draws = contents.files_of("posterior", new.posterior)[contents.DRAWS]
    saved = manifest.checksums.get("posterior", {}).get(contents.DRAWS)
    return checksum(contents.DRAWS, draws) == saved


def _is_as_before(name: str, new: Results, old: Any) -> bool:
    part = getattr(new, name)
    if name == "fit":
        return bool(part.model.name == old.model.name)
    if name == "posterior":
        return np.array_equal(vectors_of(part), vectors_of(old))
    if name == "diagnostics":  # more of them leave the earlier ones true
        return not is_changed_by(old, part)
    return contents.packed_tables(part) == contents.packed_tables(old)


def save_results(
    folder: str | Path,
    *parts: Part | Results | Ensemble | EnsembleResults | None,
    report: str | None = None,
) -> None:
    """Write a results folder from a fit or posterior, and any advice, diagnostics and self-test.

    What the folder holds about the same fit stays, and diagnostics add up; what is out of date
    goes, but only once every new file is written in full. `report` is the text of report.html, as
    from `report_html`. If the model has code of your own, advice is always saved, so that a report
    can be made without that code. An ensemble is saved with its advice and closed loop.
    """
    if (of_ensemble := ensembles.gathered(parts)) is not None:
        ensembles.save(Path(folder), of_ensemble, report, save_results)
        return
    folder, results = Path(folder), gather(*parts)  # type: ignore[arg-type]
    with locked(folder):
        update = Update.of(folder, results)
        if solution_of(results.fit).setup.code and (joined := update.results).advice is None:
            update = Update.of(folder, gather(results, advise(joined.posterior or joined.fit)))
        update.save(report)
    shown = update.earlier.parts if update.earlier else []
    adds = results.diagnostics is not None or not {*results.parts} <= {*shown}
    if report is None and adds and update.has_report:
        text = (
            f"{folder / REPORT} may not show what was just saved; run `jaxassess report {folder}`"
        )
        warnings.warn(text, stacklevel=2)
