"""Many runs of each procedure in each scenario, in chunks."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxassess import __version__, devices
from jaxassess.closed_loop import loop
from jaxassess.closed_loop.decision import RuleFunction, traced_rule
from jaxassess.closed_loop.refit import Memory
from jaxassess.closed_loop.truth import OperatingModel
from jaxassess.cores import serial_blas
from jaxassess.inference import compiler
from jaxassess.population.pytree import row_of
from jaxassess.simulation import chunks
from jaxassess.simulation.study import replicate_key
from jaxassess.tables.table import Floats

FORMAT = 1
_REFITTED_RUNS, _QUICK_RUNS = 20, 250  # in a chunk


class Case(NamedTuple):
    """One procedure in one scenario."""

    scenario: str
    name: str
    operating: OperatingModel
    procedure: loop.Procedure
    own_rule: RuleFunction | None


class _Work(NamedTuple):
    number: int
    case: Case
    runs: list[int]
    vectors: Floats


@lru_cache(maxsize=16)
def _with_own_rule(function: Callable[..., Any], rule: RuleFunction, version: str) -> Any:
    """`version` tells apart one function whose globals have changed."""
    return compiler.jit(partial(function, own_rule=rule))


def _rule_version(case: Case) -> str:
    """What a user's rule computes, as traced now."""
    if case.own_rule is None:
        return ""
    return traced_rule(case.own_rule, case.procedure.rule.values)


def keys_for(seed: int, runs: list[int] | range) -> np.ndarray:
    return np.array([replicate_key(seed, run) for run in runs])


def _outcomes(case: Case, vectors: Floats, keys: np.ndarray) -> dict[str, Floats]:
    """[run, year]"""
    program: Any = loop.RUN_MANY if devices.is_accelerator() else loop.RUN
    if case.own_rule is not None:
        program = _with_own_rule(program.function, case.own_rule, _rule_version(case))
    shared = jax.device_put((case.operating, case.procedure))
    if not devices.is_accelerator():
        found = [program(*shared, x, key)[0] for x, key in zip(vectors, keys, strict=True)]
        return jax.tree.map(lambda *parts: np.stack(parts), *found)
    # Spare lanes repeat the runs, so that few widths have to be compiled.
    picks = np.arange(1 << (len(keys) - 1).bit_length()) % len(keys)
    return row_of(program(*shared, vectors[picks], keys[picks]), slice(len(keys)))


@serial_blas()
def _run_chunk(seed: int, work: _Work) -> pd.DataFrame:
    case = work.case
    found = _outcomes(case, work.vectors, keys_for(seed, work.runs))
    years = len(case.procedure.is_due)
    labels = {
        "case": work.number,
        "replicate": np.repeat(work.runs, years),
        "year": np.tile(np.arange(years), len(work.runs)),
    }
    return pd.DataFrame(labels | {name: np.ravel(values) for name, values in found.items()})


def _rounded(procedure: loop.Procedure) -> loop.Procedure:
    """With its first estimates rounded, and none of their Hessian."""
    if (estimator := procedure.estimator) is None:
        return procedure
    return replace(
        procedure,
        estimator=estimator._replace(
            first=Memory(estimator.first.x.round(4) + 0, None, estimator.first.is_stale)
        ),
    )


def _digest(cases: list[Case], vectors: Floats) -> str:
    """A digest of every input. Estimates are rounded, since a refit's last digits vary."""
    digest = hashlib.sha256()
    for case in cases:
        case = case._replace(
            operating=case.operating._replace(policy=case.operating.policy._replace(anchor=None))
        )
        leaves, structure = jax.tree.flatten((case.operating, _rounded(case.procedure)))
        digest.update(repr((case.scenario, case.name, structure, _rule_version(case))).encode())
        for each in leaves:
            digest.update(np.asarray(each, np.float32).tobytes())
    digest.update((vectors[:1].round(3) + 0).tobytes())
    return digest.hexdigest()


def run_cases(
    cases: list[Case],
    vectors: Floats,
    seed: int,
    label: str,
    progress: bool,
    folder: Path | None = None,
    client: Any = None,
    chunk_size: int | None = None,
    only: list[int] | None = None,
) -> list[dict[str, Floats]]:
    """For each case, every outcome by [run, year]: of all the runs, or `only` of these."""
    wanted = [*range(len(vectors))] if only is None else only
    manifest = {"format": FORMAT, "version of jaxassess": __version__, "seed": seed}
    manifest |= {"number of runs": len(vectors), "design": _digest(cases, vectors)}

    manifest |= {} if only is None else {"runs": only}

    def plan(saved: list[pd.DataFrame]) -> list[tuple[_Work, int]]:
        done = {
            pair for each in saved for pair in zip(each["case"], each["replicate"], strict=True)
        }
        work = []
        for number, case in enumerate(cases):
            is_wide = case.procedure.estimator is None or devices.is_accelerator()
            size = chunk_size or (_QUICK_RUNS if is_wide else _REFITTED_RUNS)
            left = [run for run in wanted if (number, run) not in done]
            groups = (left[first : first + size] for first in range(0, len(left), size))
            work += [(_Work(number, case, runs, vectors[runs]), len(runs)) for runs in groups]
        return work

    job = chunks.Job(
        run=partial(_run_chunk, seed),
        plan=plan,
        name=lambda chunk: f"{chunk['case'][0]:05d}-{chunk['replicate'][0]:09d}",
        size=lambda chunk: chunk["replicate"].nunique(),
    )
    table = pd.concat(chunks.run(job, manifest, folder, client, label, progress))
    return [
        {name: own[name].to_numpy(float).reshape(len(wanted), -1) for name in table.columns[3:]}
        for _, own in table.sort_values(["case", "replicate", "year"]).groupby("case")
    ]
