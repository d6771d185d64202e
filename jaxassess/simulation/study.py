"""Simulation studies over a design: saved as they go, resumable, and able to use a cluster."""

import hashlib
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxassess import __version__, cores, memory
from jaxassess.errors import InputError
from jaxassess.model.assessment import Model, settings_of
from jaxassess.model.checks import own_parts
from jaxassess.model.setup import Setup, build
from jaxassess.population.pytree import leaf
from jaxassess.progress import shows_progress
from jaxassess.settings.base import walk
from jaxassess.simulation import batch, chunks
from jaxassess.simulation.replicate import with_data
from jaxassess.simulation.simulate import DRAW, Recipe, Source, model_of, name_the_truth, recipe_for

_BYTES_A_REPLICATE = 10_000  # a row of some 120 numbers, with its text
FORMAT = 2
_YEAR_STEP, _AGE_STEP = 12, 8


@dataclass(frozen=True)
class Scenario:
    """One point of a design: what generates the data, as for `simulate`, and what is fitted."""

    truth: Source
    estimator: Model | None = None  # by default, the truth's own model
    f: Any = None
    f_over_fmsy: Any = None
    process_error: bool = True


Maker = Callable[[dict[str, Any]], Scenario | Source]


def _padding(*models: Model) -> tuple[int, int]:
    """Sizes rounded up, so that few shapes compile. Only a plain plus group can be padded."""
    years, ages = len(models[0].years), len(models[0].ages)
    plain = all(
        s.plus_group
        and s.initial.sd is None
        and not own_parts(s)
        and s.dynamics != "lagged"
        and s.sexes == 1
        and not (s.biology.growth or s.recruitment.given)
        and not any(o.other_samples or (o.ages and o.ages.ageing_error) for _, o in s.observers())
        for s in (settings_of(model) for model in models)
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
    truth = model_of(scenario.truth)
    model = scenario.estimator or truth
    if (model.years, model.ages) != (truth.years, truth.ages):
        raise InputError("the estimating model must have the years and ages of the generating one")
    has_states = settings_of(model).has_states or settings_of(truth).has_states
    size = _padding(model, truth) if pad and not has_states else None
    recipe, generating = recipe_for(
        scenario.truth, scenario.f, scenario.f_over_fmsy, scenario.process_error, pad_to=size
    )
    estimator = build(settings_of(model), pad_to=size)
    return _Prepared(
        model, estimator, recipe, generating, _fingerprint(scenario, estimator, recipe)
    )


def replicate_key(seed: int, number: int) -> Any:
    return np.random.SeedSequence([seed, number]).generate_state(2)


@cores.serial_blas()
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


@shows_progress()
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
    total = len(points) * replicates
    memory.require(_BYTES_A_REPLICATE * total, f"replicates: {total:,} in all", "ask for fewer")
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
    saved_in = None if folder is None else Path(folder)

    def plan(saved: list[pd.DataFrame]) -> list[tuple[Any, int]]:
        made = {
            pair for each in saved for pair in zip(each["point"], each["settings"], strict=True)
        }
        if any(_prepare(scenario, points[at], pad).fingerprint != was for at, was in sorted(made)):
            raise chunks.cannot_resume(saved_in, "model")
        done = {number for each in saved for number in each["replicate"]}
        left = [number for number in range(len(points) * replicates) if number not in done]
        groups = [left[first : first + chunk_size] for first in range(0, len(left), chunk_size)]
        return [
            ((numbers, {n // replicates: points[n // replicates] for n in numbers}), len(numbers))
            for numbers in groups
        ]

    job = chunks.Job(
        run=partial(run_chunk, scenario, replicates, seed, pad, lanes),
        plan=plan,
        name=lambda chunk: f"{chunk['replicate'][0]:09d}",
        size=len,
    )
    found = chunks.run(job, manifest, saved_in, client, "Replicates", progress)
    results = pd.concat(found).drop(columns="settings").sort_values("replicate", ignore_index=True)
    settings = frame.reindex(results["point"]).reset_index(drop=True)
    clashes = {name: f"{name}_design" for name in settings if name in results}
    return settings.rename(columns=clashes).join(results)
