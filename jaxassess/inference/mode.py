"""Finding the mode of a problem: its start, its phases and its second tries."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxassess.inference import evaluate, laplace, verdict
from jaxassess.inference.minimise import Plan, Search, minimise
from jaxassess.inference.programs import Program
from jaxassess.inference.verdict import Mode
from jaxassess.model.layout import DETAIL, STRUCTURE, VARIANCE, Built
from jaxassess.model.objective import negative_log_posterior
from jaxassess.model.problem import Problem
from jaxassess.model.processes import ESTIMATED
from jaxassess.progress import in_threads
from jaxassess.tables.table import Floats

_TOLERANCE = 1e-8


def joint_search(problem: Problem, x: Array, phases: Plan, jacobian: Array | float) -> Search:
    """The whole fit of the joint density, as one pure function."""
    both = jax.value_and_grad(lambda x: negative_log_posterior(problem, x, jacobian))
    return minimise(lambda x, _: (*both(x), None), x, phases)[0]


JOINT_SEARCH = Program(joint_search)


def plan(built: Built, first: int = STRUCTURE, last: int = VARIANCE) -> Plan:
    """Phases `first` to `last`. Always three counts, so that every plan shares one program."""
    phases = np.where(built.active, built.phases, VARIANCE + 1)
    counts = sorted({int(np.sum(phases <= phase)) for phase in range(first, last + 1)})
    counts = [count for count in counts if count] or [0]
    arrays: Any = (np.argsort(phases, kind="stable"), (counts + counts[-1:] * 2)[:3], _TOLERANCE)
    return Plan(*map(np.array, arrays))  # type: ignore[arg-type]


def compile_programs(built: Built) -> None:
    """Compile the fit's programs side by side."""
    problem, start = built.problem, built.starts[0]
    jobs: list[Callable[[], Any]] = [lambda: evaluate.evaluate(problem, start[None])]
    if len(start):
        jobs.insert(0, lambda: JOINT_SEARCH.prepare(problem, start, plan(built), 0.0))
    if laplace.applies(problem):
        jobs.insert(0, lambda: laplace.search(built, start, np.eye(len(start))))
    in_threads(lambda job: job(), jobs)


def ranked_starts(built: Built) -> Floats:
    """The candidate starts, best first, without those that repeat."""
    starts = np.unique(built.starts, axis=0)
    checks = evaluate.evaluate(built.problem, starts)[0].checks
    return starts[np.argsort(np.nan_to_num(checks["objective"], nan=np.inf), kind="stable")]


def search(built: Built, start: Floats, first: int = STRUCTURE) -> Mode:
    """One try, from one start."""
    problem = built.problem
    if not len(start):
        nothing: Any = np.zeros(0)
        value = evaluate.evaluate(problem, start[None])[0].checks["objective"][0]
        return verdict.judge(
            built, Search(nothing, value, nothing, nothing.reshape(0, 0), value * 0)
        )
    if not laplace.applies(problem):
        return verdict.judge(built, JOINT_SEARCH(problem, start, plan(built, first), 0.0))
    held = JOINT_SEARCH(problem, start, plan(built, min(first, DETAIL), DETAIL), 0.0)
    return verdict.judge(
        built, laplace.search(built, np.asarray(held.x), np.asarray(held.hessian))()
    )


def _tries(built: Built, start: Floats | None) -> Iterator[tuple[Floats, int]]:
    if start is not None:
        yield start, VARIANCE
    ranked = ranked_starts(built)
    yield ranked[0], STRUCTURE
    yield ranked[0], DETAIL
    # A much larger stock, which can surely give its catch.
    scale = [i for i, p in enumerate(built.scalars) if p.name in ("msy", "r0", "ssb0")]
    yield ranked[0] + 1.5 * np.isin(np.arange(ranked.shape[1]), scale), STRUCTURE


def _with_wider_deviations(built: Built, start: Floats) -> Floats:
    """A mode beside the spike can only be reached from above, so the sds start well up."""
    wider, split = start.copy(), built.problem.scalars.split
    raised = {process.sd: 1.0 for process in built.problem.processes}
    if split is not None:
        raised[split[1]] = 2.0 if split[2] else -1.0
    for ref, step in raised.items():
        if ref.group == ESTIMATED:
            wider[ref.position] = built.starts[0, ref.position] + step
    return wider


def find_mode(built: Built, near: Floats | None = None) -> Mode:
    """The first try that converges, or else the best. `near` is a mode of a similar problem."""
    if not built.names:
        return search(built, built.starts[0])
    failures = []
    for start, first in _tries(built, near):
        mode = search(built, start, first)
        if mode.trapped.any():
            mode = search(built, np.where(mode.trapped, built.starts[0], mode.x), VARIANCE)
        if mode.spike:
            mode = search(built, _with_wider_deviations(built, start), STRUCTURE)
        if mode.converged:
            return mode
        failures.append(mode)
        same = [other for other in failures if abs(other.objective - mode.objective) < 1e-4]
        if len(same) > 1 or (mode.spike and first == STRUCTURE):
            break
    return min(failures, key=lambda m: (m.spike, np.nan_to_num(m.objective, nan=np.inf)))
