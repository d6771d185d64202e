"""Simulation studies over a design: saved as they go, resumable, and able to use a cluster."""

import hashlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxassess import __version__
from jaxassess import progress as bars
from jaxassess.errors import InputError
from jaxassess.files import locked, write_together
from jaxassess.model.assessment import Model
from jaxassess.model.build.setup import Setup, build
from jaxassess.population.pytree import leaf
from jaxassess.settings.base import walk
from jaxassess.settings.checks import own_parts
from jaxassess.simulation import batch
from jaxassess.simulation.replicate import with_data
from jaxassess.simulation.simulate import DRAW, Recipe, Source, model_of, name_the_truth, recipe_for
from jaxassess.tables.write import frame_text, read_frame

FORMAT = 2
_MANIFEST = "study.json"
_YEAR_STEP, _AGE_STEP = 12, 8


@dataclass(frozen=True)
class Scenario:
    """One point of a design: what generates the data, as for `simulate`, and what is fitted."""

    truth: Source
    estimator: Model | None = None  # by default, the truth's own model
    f: Any = None
    f_over_fmsy: Any = None
    process_error: bool = True

    @property
    def _fitted(self) -> Model:
        return self.estimator or model_of(self.truth)


Maker = Callable[[dict[str, Any]], Scenario | Source]


def _padding(*models: Model) -> tuple[int, int]:
    """Sizes rounded up, so that few shapes compile. Only a plain plus group can be padded."""
    years, ages = len(models[0].years), len(models[0].ages)
    plain = all(
        s.plus_group
        and s.initial.sd is None
        and not own_parts(s)
        and s.dynamics != "lagged"
        and not any(o.ages and o.ages.ageing_error for _, o in s.observers())
        for s in (model._settings for model in models)
    )
    return -(-years // _YEAR_STEP) * _YEAR_STEP, -(
        -ages // _AGE_STEP
    ) * _AGE_STEP if plain else ages


class _Prepared(NamedTuple):
    model: Model
    estimator: Setup
    recipe: Recipe
    generator: Setup
    fingerprint: str


def _fingerprint(scenario: Scenario, estimator: Setup, recipe: Recipe) -> str:
    """Of every input, exactly. Estimates are rounded, since a refit's last digits vary."""
    if not isinstance(scenario.truth, Model):
        fitted_f = isinstance(scenario.f, str) and recipe.f is not None
        recipe = recipe._replace(
            vectors=recipe.vectors.round(6) + 0,
            f=leaf(np.float32(recipe.f).round(6)) if fitted_f else recipe.f,
        )
    leaves, structure = jax.tree.flatten((estimator.problem, estimator.starts, recipe))
    digest = hashlib.sha256(repr((structure, estimator.names, [*map(np.shape, leaves)])).encode())
    for each in leaves:
        digest.update(np.asarray(each, float).tobytes())
    for name, value in walk(estimator.settings):  # some, such as a floor, act only on new data
        if isinstance(value, str | float | int) and name.startswith(("fleets.", "surveys.")):
            digest.update(repr((name, value)).encode())
    return "x" + digest.hexdigest()[:15]


def _prepare(make: Maker, point: dict[str, Any], pad: bool) -> _Prepared:
    made = make(dict(point))
    scenario = made if isinstance(made, Scenario) else Scenario(made)
    model, truth = scenario._fitted, model_of(scenario.truth)
    if (model.years, model.ages) != (truth.years, truth.ages):
        raise InputError("the estimating model must have the years and ages of the generating one")
    has_states = model._settings.has_states or truth._settings.has_states
    size = _padding(model, truth) if pad and not has_states else None
    recipe, generating = recipe_for(
        scenario.truth, scenario.f, scenario.f_over_fmsy, scenario.process_error, pad_to=size
    )
    estimator = build(model._settings, pad_to=size)
    return _Prepared(
        model, estimator, recipe, generating, _fingerprint(scenario, estimator, recipe)
    )


def replicate_key(seed: int, number: int) -> Any:
    return np.random.SeedSequence([seed, number]).generate_state(2)


@bars.serial_blas()
def run_chunk(
    make: Maker,
    replicates: int,
    seed: int,
    pad: bool,
    lanes: int | None,
    work: tuple[list[int], dict[int, Any]],
) -> pd.DataFrame:
    numbers, points = work
    prepared = {index: _prepare(make, point, pad) for index, point in points.items()}
    problems, truths = [], []
    for number in numbers:
        own = prepared[number // replicates]
        data = name_the_truth(own.generator, DRAW(own.recipe, replicate_key(seed, number)))
        problems.append(with_data(own.estimator, data))
        truths.append(data["truth"])
    rows = []
    for number, setup, found, truth in zip(
        numbers, problems, batch.find_modes(problems, batch.lane_count(lanes)), truths, strict=True
    ):
        index = number // replicates
        row = batch.result_row(prepared[index].model, setup, found, truth)
        rows.append(
            {"replicate": number, "point": index, **row, "settings": prepared[index].fingerprint}
        )
    return pd.DataFrame(rows)


def _saved_chunks(
    folder: Path, manifest: dict[str, Any], check: Callable[[int], str]
) -> list[pd.DataFrame]:
    path = folder / _MANIFEST
    if not path.exists():
        if any(folder.glob("chunk-*.csv")):
            raise InputError(f"{folder}: holds chunks but no {_MANIFEST}; choose another folder")
        write_together(folder, {_MANIFEST: json.dumps(manifest, indent=1)})
    try:
        saved = json.loads(path.read_text())
    except ValueError as error:
        raise InputError(f"{path}: is damaged ({error})") from None
    chunks = [read_frame(chunk) for chunk in sorted(folder.glob("chunk-*.csv"))]
    changed = [key for key, value in manifest.items() if saved.get(key) != value]
    done = {
        pair for chunk in chunks for pair in zip(chunk["point"], chunk["settings"], strict=True)
    }
    if changed or any(check(index) != was for index, was in sorted(done)):
        what = changed[0] if changed else "model"
        raise InputError(
            f"{folder}: holds a study with another {what}, which cannot be resumed with this one; "
            "choose another folder"
        )
    return chunks


def _locally(job: Callable[[Any], pd.DataFrame], work: Sequence[Any]) -> Iterator[pd.DataFrame]:
    pool = ThreadPoolExecutor(bars.cores())
    try:
        yield from (
            future.result() for future in as_completed([pool.submit(job, each) for each in work])
        )
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(
    job: Callable[[Any], pd.DataFrame], work: Sequence[Any], client: Any
) -> Iterator[pd.DataFrame]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs dask.distributed: install jaxassess with its `dask` extra"
        ) from None
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(distributed.Client(client))
        futures = [client.submit(job, each, pure=False) for each in work]
        stack.callback(client.cancel, futures)
        yield from (result for _, result in distributed.as_completed(futures, with_results=True))


def study(
    scenario: Maker,
    design: pd.DataFrame | Sequence[Mapping[str, Any]],
    *,
    replicates: int = 1,
    seed: int = 1,
    folder: str | Path | None = None,
    pad: bool = False,
    chunk_size: int = 60,
    lanes: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate and fit `replicates` data sets at each point of a design.

    `scenario` turns a row of the design, as a dict, into a `Scenario`, or a model or fit to test
    against itself. The result has a row for each replicate: the design's columns, then those of
    `fit_many` without the series. A replicate's data depend only on `seed` and its number.

    Chunks are saved in `folder` as they finish, and the same call resumes from there. Set `pad`
    if the points differ in years or ages. `client` is a dask.distributed client or the address of
    its scheduler.
    """
    frame = pd.DataFrame(design).reset_index(drop=True)
    points: list[Any] = frame.to_dict("records") or [{}] * len(design)
    for name, value, least in (
        ("replicates", replicates, 1),
        ("chunk_size", chunk_size, 1),
        ("seed", seed, 0),
        ("design", len(points), 1),
    ):
        if not (isinstance(value, int) and value >= least):
            raise InputError(f"{name}: expected at least {least}, found {value!r}")
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):  # arrays in full
        digest = hashlib.sha256(repr(points).encode()).hexdigest()
    manifest = {
        "format": FORMAT,
        "version of jaxassess": __version__,
        "seed": seed,
        "number of replicates": replicates,
        "padding": pad,
        "design": digest,
    }
    with ExitStack() as stack:
        chunks = []
        if folder is not None:
            stack.enter_context(locked(Path(folder)))
            chunks = _saved_chunks(
                Path(folder),
                manifest,
                lambda index: _prepare(scenario, points[index], pad).fingerprint,
            )
        done = {number for chunk in chunks for number in chunk["replicate"]}
        left = [number for number in range(len(points) * replicates) if number not in done]
        groups = [left[first : first + chunk_size] for first in range(0, len(left), chunk_size)]
        work = [
            (numbers, {n // replicates: points[n // replicates] for n in numbers})
            for numbers in groups
        ]
        job = partial(run_chunk, scenario, replicates, seed, pad, lanes)
        advance = stack.enter_context(bars.bar("Replicates", len(left), progress))
        for chunk in _locally(job, work) if client is None else _on_cluster(job, work, client):
            if folder is not None:
                write_together(
                    Path(folder), {f"chunk-{chunk['replicate'][0]:09d}.csv": frame_text(chunk)}
                )
            chunks.append(chunk)
            advance(len(chunk))
    results = pd.concat(chunks).drop(columns="settings").sort_values("replicate", ignore_index=True)
    settings = frame.reindex(results["point"]).reset_index(drop=True)
    clashes = {name: f"{name}_design" for name in settings if name in results}
    return settings.rename(columns=clashes).join(results)
