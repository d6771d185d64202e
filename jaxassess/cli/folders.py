"""How commands hold a results folder, save into it and say what they did there."""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

import jaxassess as ja
from jaxassess.errors import InputError

NOT_CONVERGED = 3


@contextmanager
def working_on(name: str, out: Path | None, *remade: str) -> Iterator[tuple[Any, Path]]:
    """The model and its results folder, which is checked and held before any long work."""
    from jaxassess.assessment_file import FILE_NAME, locate
    from jaxassess.files import locked

    model, path = ja.load(name), locate(name).resolve()
    from jaxassess.results.folder import check_before_work

    folder = out or Path(f"{path.parent.name if path.name == FILE_NAME else path.stem}_results")
    with locked(folder):
        check_before_work(folder, model, remade)
        yield model, folder


@contextmanager
def revising(results: Path, out: Path | None, *remade: str) -> Iterator[tuple[Any, Path]]:
    """Saved results, without the parts to be `remade`; and the folder to write to."""
    from jaxassess.files import locked
    from jaxassess.results.folder import check_before_work
    from jaxassess.results.loading import load_all_but
    from jaxassess.results.manifest import Manifest

    if not results.is_dir():
        raise InputError(f"{results}: no such results folder")
    with locked(folder := out or results):
        saved = load_all_but(Manifest.of(results), remade)
        if not folder.samefile(results):
            check_before_work(folder, saved.fit.model, [*saved.parts, *remade])
        yield saved, folder


def saved_results(results: Path) -> Any:
    """Of one model."""
    from jaxassess.results.loading import load_all_but
    from jaxassess.results.manifest import Manifest

    if not results.is_dir():
        raise InputError(f"{results}: no such results folder")
    return load_all_but(Manifest.of(results), ("advice", "diagnostics", "self_test", "mse"))


def update_of(folder: Path, *parts: Any, loaded: tuple[Any, Path] | None = None) -> Any:
    """`loaded` is saved results to go with the new `parts`, and the folder that they came from."""
    from jaxassess.results.bundle import gather
    from jaxassess.results.folder import Update

    if loaded is None:
        return Update.of(folder, gather(*parts))
    saved, source = loaded
    made = gather(saved.fit, *parts).parts[1:]
    in_place = [name for name in saved.parts if name not in made] if folder.samefile(source) else []
    return Update.of(folder, gather(saved, *parts), in_place)


def save(update: Any, report: str | None = None) -> None:
    saved = update.save(report)
    if saved.removed:
        hint = f" `jaxassess report {update.folder}` makes new advice and a new report."
        print(
            f"Removed from {update.folder}, as now out of date: {', '.join(saved.removed)}."
            + hint * ("report" in saved.removed),
            file=sys.stderr,
        )
    if saved.changed:
        print(
            f"Note: changed or removed since they were written, and left so: "
            f"{', '.join(saved.changed)}. Nothing is worked out from them.",
            file=sys.stderr,
        )


def _kept(update: Any) -> Any:
    """Saves new parts, unless that would cost earlier results. Returns what is left to do."""
    from jaxassess.results.manifest import Manifest

    earlier = update.earlier
    if update.outdated or (earlier is not None and {*update.results.parts} <= {*earlier.parts}):
        return update
    save(update)
    return replace(update, earlier=Manifest.of(update.folder), made=frozenset())


def keep(folder: Path, result: Any) -> Any:
    """Saves a finished step, so that it outlives an interruption of the next. Returns it."""
    with suppress(InputError):  # of a damaged part, which is about to be made again
        _kept(update_of(folder, result))
    return result


def finish(
    update: Any, report: bool = False, failed: bool = False, chunks: Path | None = None
) -> None:
    """Save, remove the `chunks` of a study that is now whole, and exit with the verdict."""
    results, folder = update.results, update.folder
    report = report or (results.advice is not None and "report" in update.removed)
    update = _kept(update) if report else update
    try:
        page = ja.report_html(results) if report else None
    except Exception:
        save(update)  # the work is not lost for want of a report
        raise
    save(update, page)
    if chunks is not None:
        shutil.rmtree(chunks, ignore_errors=True)
    end(folder, results.converged and not failed)


def end(folder: Path, converged: bool) -> None:
    from jaxassess.results.manifest import REPORT

    has_page = (folder / REPORT).exists()
    print(f"\nResults are in {folder}" + f"; open {folder / REPORT}" * has_page)
    if not converged:
        print("Not converged: see the warnings before using any number.", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)


def finish_with_advice(
    folder: Path, *parts: Any, seed: int, loaded: Any = None, **ending: Any
) -> None:
    """With the report, and so with advice if the folder has none."""
    update = update_of(folder, *parts, loaded=loaded)
    if (results := update.results).advice is None:
        update = _kept(update)  # so that the work outlives an interruption of what follows
        try:
            advice = ja.advise(results.posterior or results.fit, seed=seed)
        except InputError:
            save(update)
            raise
        update = update_of(folder, *parts, advice, loaded=loaded)
    finish(update, report=True, **ending)


def resumed(chunks: Path, study: Callable[[], Any]) -> Any:
    """Run a study that keeps its finished `chunks`, going on from a stopped run's if they suit."""
    from jaxassess.simulation.chunks import CannotResumeError

    try:
        return study()
    except CannotResumeError:
        print(f"Clearing {chunks}: its study cannot be resumed as this one", file=sys.stderr)
        shutil.rmtree(chunks)
        return study()
