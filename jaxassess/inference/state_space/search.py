"""A state-space model's search: its start, and the selectivity that MSY and Fmsy refer to."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.laplace.search import MARGINAL_SEARCH, EffectSpread, arguments
from jaxassess.inference.minimise import Search
from jaxassess.inference.programs import Program
from jaxassess.model.parameters.vector import unpack
from jaxassess.model.problem import Problem
from jaxassess.model.setup import Setup, conditioned_on_catch
from jaxassess.model.states import paths
from jaxassess.model.states.walks import Walk
from jaxassess.model.stock import stock_from
from jaxassess.tables.table import Floats

_MOST_RESETS, _SAME_SELECTIVITY = 12, 1e-4


def _run_under_catches(problem: Problem, x: Array) -> Array:
    stock = stock_from(problem, unpack(problem, x)[0])
    assert stock.states is not None
    states = paths.run_on(problem, paths.under_its_catches(problem, stock), 0 * stock.states).states
    assert states is not None
    return jnp.concatenate([x[: problem.layout.scalar_count], states.ravel()])


def _runs(problem: Problem, points: Array) -> Array:
    return jax.lax.map(lambda x: _run_under_catches(problem, x), points)


_RUNS = Program(_runs, "the starts", work=lambda *_: 0.0)


def with_states_of_the_catches(setup: Setup, points: Floats) -> Floats:
    """Where no catch at age gives a guess, the states start as a stock without noise."""
    settings = setup.settings
    if not settings.has_states or settings.has_catch_at_age or not settings.has_curve:
        return points
    return np.array(_RUNS(conditioned_on_catch(setup, walks=True).without_pin(), points))


def spread_at(setup: Setup, x: Floats) -> EffectSpread:
    """With the scalars where they are."""
    return MARGINAL_SEARCH(*arguments(setup, x, np.zeros(len(x), bool), False))[1]


def _fitted_selectivity(setup: Setup, x: Floats) -> Floats:
    """The logs of what the held scalars stand for: each group's mean in the leading years."""
    problem, found = setup.problem, []
    assert problem.states is not None
    states = x[problem.layout.scalar_count :].reshape(setup.axes.rows, -1)
    held = {change.name for fleet in problem.fleets for change in fleet.walking}
    for walk, columns in problem.states.columns():
        if isinstance(walk, Walk) and walk.name in held:
            f, (of_age, mean_ages) = np.exp(states[:, columns]), walk.groups
            averaged = [at for at in itertools.compress(of_age, mean_ages) if at is not None]
            level = f[:, averaged].sum(axis=1, keepdims=True) / sum(mean_ages)
            found.append(np.log(np.asarray(problem.leading.years) @ (f / level)))
    return np.concatenate(found)


def search(setup: Setup, start: Floats, moving: np.ndarray) -> tuple[Search, EffectSpread, bool]:
    """Also whether the selectivity that MSY and Fmsy refer to came to agree with the states'."""
    held, x, evaluations = setup.held, start, 0
    for _ in range(_MOST_RESETS if held.any() else 0):
        found, spread = MARGINAL_SEARCH(*arguments(setup, x, moving, False))
        evaluations += int(found.evaluations)
        if not np.isfinite(found.value):
            return found, spread, True
        x = np.array(found.x)
        x[held] = _fitted_selectivity(setup, x)
        if np.max(np.abs(x - found.x)) < _SAME_SELECTIVITY:
            break
    found, spread = MARGINAL_SEARCH(*arguments(setup, x, moving, True))
    x = np.asarray(found.x)
    agrees = not held.any() or not np.abs(_fitted_selectivity(setup, x) - x[held]).max() > 0.01
    return found._replace(evaluations=found.evaluations + evaluations), spread, agrees
