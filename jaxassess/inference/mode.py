"""Finding the mode of a problem: its start, its phases and its second tries."""

from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax import Array

from jaxassess.cores import in_threads
from jaxassess.inference import evaluate, verdict
from jaxassess.inference.laplace import search as laplace
from jaxassess.inference.minimise import (
    DONE,
    Evaluate,
    Progress,
    Search,
    SearchPlan,
    carried_on,
    minimise,
    starting_at,
)
from jaxassess.inference.programs import Program
from jaxassess.inference.state_space import search as state_space
from jaxassess.inference.verdict import Mode
from jaxassess.model.objective import negative_log_posterior
from jaxassess.model.padding.padded import padded
from jaxassess.model.parameters.table import DETAIL, STRUCTURE, VARIANCE
from jaxassess.model.problem import Problem
from jaxassess.model.recruitment.settings import SCALES
from jaxassess.model.setup import Setup
from jaxassess.population.pytree import leaf
from jaxassess.progress import doing
from jaxassess.tables.table import Floats

_TOLERANCE = 1e-8
_MOST_RESETS = 3
_GRADIENTS_A_PARAMETER = 9  # in a usual search
_WORK_BETWEEN_REPORTS = 100_000_000  # a second or two
_COMPILED: set[object] = set()
_RESTLESS = (
    "The selectivity that MSY and Fmsy refer to did not settle on that of the fit. Choose other "
    "leading.years, or lead with r0 and kappa."
)


def _joint_density(problem: Problem, volume: Array | float) -> Evaluate:
    both = jax.value_and_grad(lambda x: negative_log_posterior(problem, x, volume))
    return lambda x, _: (*both(x), None)


def joint_search(problem: Problem, x: Array, phases: SearchPlan, volume: Array | float) -> Search:
    """The whole fit of the joint density, as one pure function."""
    return minimise(_joint_density(problem, volume), x, phases)[0]


def _stretch(
    problem: Problem, now: Progress, phases: SearchPlan, volume: Array, gradients: Array
) -> Progress:
    """The search, for about so many more gradients."""
    return carried_on(_joint_density(problem, volume), now, phases, now.evaluations + gradients)


def _usual_gradients(phases: SearchPlan) -> int:
    return _GRADIENTS_A_PARAMETER * int(phases.counts[-1])


def _work_of_stretch(
    problem: Problem, now: Progress, phases: SearchPlan, volume: Array, gradients: int
) -> float:
    return problem.size * min(gradients, _usual_gradients(phases))


_STRETCH = Program(_stretch, "the search", work=_work_of_stretch)


def joint_search_from(
    problem: Problem, x: Floats, phases: SearchPlan, volume: float = 0.0
) -> Callable[[], Search]:
    """`joint_search` for the host, compiled and ready to call. It pauses to say how far it is."""
    wider = padded(problem)
    places, gradients = wider.places, _WORK_BETWEEN_REPORTS // wider.problem.size + 1
    spare = np.setdiff1d(np.arange(wider.problem.layout.size), places)
    phases = phases._replace(order=leaf(np.append(places[phases.order], spare), int))
    first, rest = starting_at(leaf(wider.vector(x))), (phases, volume, gradients)
    calls = max(_usual_gradients(phases) / gradients, 1)
    first_stretch = _STRETCH.prepare(wider.problem, first, *rest, calls=calls)

    def run() -> Search:
        with doing("searching") as task:
            now = first_stretch()
            while now.stage != DONE:
                task.note = f"objective {now.point.value:.3f} after {now.evaluations:,} gradients"
                now = _STRETCH(wider.problem, now, *rest)
        found = now.search
        return found._replace(
            x=found.x[places],
            gradient=found.gradient[places],
            hessian=found.hessian[np.ix_(places, places)],
        )

    return run


def plan(setup: Setup, first: int = STRUCTURE, last: int = VARIANCE) -> SearchPlan:
    """Phases `first` to `last`. Always three counts, so that every plan shares one program."""
    phases = np.where(setup.active, setup.phases, VARIANCE + 1)
    counts = sorted({int(np.sum(phases <= phase)) for phase in range(first, last + 1)})
    counts = [count for count in counts if count] or [0]
    order = leaf(np.argsort(phases, kind="stable"), int)
    return SearchPlan(order, leaf((counts + counts[-1:] * 2)[:3], int), leaf(_TOLERANCE))


def compile_programs(setup: Setup) -> None:
    """Compile the fit's programs side by side."""
    problem, start = setup.problem, setup.starts[0]
    if (structure := jax.tree.structure(problem)) in _COMPILED:
        return
    _COMPILED.add(structure)
    padded(problem)  # before the threads that both need it
    jobs: list[Callable[[], object]] = [lambda: evaluate.compile_outputs(setup)]
    if problem.states is None and len(start):
        jobs.insert(0, lambda: joint_search_from(problem, start, plan(setup)))
    if problem.marginal:
        arguments = laplace.arguments(setup, start, setup.active, True)
        jobs.insert(0, lambda: laplace.MARGINAL_SEARCH.prepare(*arguments))
    in_threads(lambda job: job(), jobs)


def ranked_starts(setup: Setup) -> Floats:
    """The candidate starts, best first, without those that repeat."""
    starts = state_space.with_states_of_the_catches(setup, np.unique(setup.starts, axis=0))
    starts = evaluate.at_conditional_estimates(setup, starts)
    checks = evaluate.evaluate(setup.problem, starts)[0].checks
    return starts[np.argsort(np.nan_to_num(checks.objective, nan=np.inf), kind="stable")]


def search(setup: Setup, start: Floats, first: int = STRUCTURE) -> Mode:
    """One try, from one start."""
    problem = setup.problem
    if problem.states is not None:
        found, spread, agrees = state_space.search(setup, start, setup.active)
        return verdict.judge(setup, found, spread, [] if agrees else [_RESTLESS])
    if not len(start):
        nothing = leaf([])
        value = evaluate.evaluate(problem, start[None])[0].checks.objective[0]
        return verdict.judge(setup, Search(nothing, value, nothing, nothing.reshape(0, 0), leaf(0)))
    if not problem.marginal:
        return verdict.judge(setup, joint_search_from(problem, start, plan(setup, first))())
    held = joint_search_from(problem, start, plan(setup, min(first, DETAIL), DETAIL))()
    arguments = laplace.arguments(setup, np.asarray(held.x), setup.active, True)
    return verdict.judge(setup, laplace.MARGINAL_SEARCH(*arguments)[0])


def _with_wider_deviations(setup: Setup, start: Floats) -> Floats:
    """A mode beside the spike can only be reached from above, so the sds start well up."""
    raised = {process.sd: 1.0 for process in setup.problem.processes}
    raised |= {"variance.total_variance": 2.0, "variance.inverse_total_sd": -1.0}
    wider = start.copy()
    for position, parameter in enumerate(setup.scalars):
        if parameter.name in raised:
            wider[position] = setup.starts[0, position] + raised[parameter.name]
    return wider


def _larger(setup: Setup, start: Floats) -> Floats:
    """A much larger stock, which can give its catch."""
    scale = [i for i, p in enumerate(setup.scalars) if p.name in SCALES]
    larger = start + 2.0 * np.isin(np.arange(len(start)), scale)
    return evaluate.at_conditional_estimates(setup, larger[None])[0]


def _best(modes: list[Mode]) -> Mode:
    return min(
        modes, key=lambda m: (not m.converged, m.spike, np.nan_to_num(m.objective, nan=np.inf))
    )


def from_start(setup: Setup, start: Floats, first: int = STRUCTURE) -> Mode:
    """A search from `start`, repeated with a remedy if it ends in a known trap."""
    tried = [search(setup, start, first)]
    if tried[-1].short and len(start):
        tried.append(search(setup, start := _larger(setup, start)))
    if tried[-1].spike:
        tried.append(search(setup, _with_wider_deviations(setup, start)))
    # Near a bound the gradient fades, so a parameter that an early phase drove there may stay
    # though it does not belong. It is put back, until the result stops improving.
    for _ in range(_MOST_RESETS):
        if not (best := _best(tried)).at_bound.any():
            break
        tried.append(search(setup, setup.off_bounds(best.x, best.at_bound), VARIANCE))
        if not tried[-1].objective < best.objective - 1e-4:
            break
    return _best(tried)


def _tries(setup: Setup, near: Floats | None) -> Iterator[tuple[Floats, int]]:
    if near is not None:
        yield near, VARIANCE
    start = ranked_starts(setup)[0]
    yield start, STRUCTURE
    if setup.problem.states is None:
        yield from ((start, DETAIL), (_larger(setup, start), STRUCTURE))
    else:  # wider errors make for a smoother surface
        yield start + 0.7 * (setup.active & (setup.phases == VARIANCE)), STRUCTURE


def find_mode(setup: Setup, near: Floats | None = None) -> Mode:
    """The first try that converges, or else the best. `near` is a mode of a similar problem."""
    if not setup.names:
        return search(setup, setup.starts[0])
    tried: list[Mode] = []
    for start, first in _tries(setup, near):
        mode = from_start(setup, start, first)
        repeated = any(abs(other.objective - mode.objective) < 1e-4 for other in tried)
        tried.append(mode)
        if mode.converged or repeated or (mode.spike and first == STRUCTURE):
            break
    return _best(tried)
