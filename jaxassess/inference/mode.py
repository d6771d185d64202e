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
from jaxassess.settings.assessment import SCALES
from jaxassess.tables.table import Floats

_TOLERANCE = 1e-8
_MOST_RESETS = 3


def joint_search(problem: Problem, x: Array, phases: Plan, jacobian: Array | float) -> Search:
    """The whole fit of the joint density, as one pure function."""
    both = jax.value_and_grad(lambda x: negative_log_posterior(problem, x, jacobian))
    return minimise(lambda x, _: (*both(x), None), x, phases)[0]


JOINT_SEARCH = Program(joint_search)
_COMPILED: set[Any] = set()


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
    if (structure := jax.tree.structure(problem)) in _COMPILED:
        return
    _COMPILED.add(structure)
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


def _larger(built: Built, start: Floats) -> Floats:
    """A much larger stock, which can give its catch."""
    scale = [i for i, p in enumerate(built.scalars) if p.name in SCALES]
    return start + 2.0 * np.isin(np.arange(len(start)), scale)


def _best(modes: list[Mode]) -> Mode:
    return min(
        modes, key=lambda m: (not m.converged, m.spike, np.nan_to_num(m.objective, nan=np.inf))
    )


def from_start(built: Built, start: Floats, first: int = STRUCTURE) -> Mode:
    """A search from `start`, repeated with a remedy if it ends in a known trap."""
    tried = [search(built, start, first)]
    if tried[-1].short and len(start):
        tried.append(search(built, start := _larger(built, start)))
    if tried[-1].spike:
        tried.append(search(built, _with_wider_deviations(built, start)))
    # Near a bound the gradient fades, so a parameter that an early phase drove there may stay
    # though it does not belong. It is put back, until the result stops improving.
    for _ in range(_MOST_RESETS):
        if not (best := _best(tried)).at_bound.any():
            break
        tried.append(search(built, built.off_bounds(best.x, best.at_bound), VARIANCE))
        if not tried[-1].objective < best.objective - 1e-4:
            break
    return _best(tried)


def _tries(built: Built, near: Floats | None) -> Iterator[tuple[Floats, int]]:
    if near is not None:
        yield near, VARIANCE
    start = ranked_starts(built)[0]
    yield from ((start, STRUCTURE), (start, DETAIL), (_larger(built, start), STRUCTURE))


def find_mode(built: Built, near: Floats | None = None) -> Mode:
    """The first try that converges, or else the best. `near` is a mode of a similar problem."""
    if not built.names:
        return search(built, built.starts[0])
    tried: list[Mode] = []
    for start, first in _tries(built, near):
        mode = from_start(built, start, first)
        repeated = any(abs(other.objective - mode.objective) < 1e-4 for other in tried)
        tried.append(mode)
        if mode.converged or repeated or (mode.spike and first == STRUCTURE):
            break
    return _best(tried)
