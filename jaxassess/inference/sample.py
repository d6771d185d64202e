"""`sample`: the posterior by NUTS."""

import math
import time

import jax
import numpy as np

from jaxassess import cores, devices, memory
from jaxassess import progress as bars
from jaxassess.errors import InputError
from jaxassess.inference import evaluate, geometry, mode, nuts, pointwise, posterior
from jaxassess.inference.chains import Chains, compile_chains
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.mixing import Mixing, mixing
from jaxassess.inference.posterior import Posterior
from jaxassess.model.assessment import Model, definition_of, setup_of
from jaxassess.model.parameters.table import DETAIL, VARIANCE
from jaxassess.population.pytree import leaf
from jaxassess.progress import shows_progress

_DEFAULT_DRAWS, _MOST_DRAWS, _MOST_RETRIES = 1000, 4000, 2
_WANTED_ESS_A_CHAIN = _FEWEST_MORE_DRAWS = 250
_RETAKEN_SHARE = 0.0025  # if more of the draws diverge, all are drawn again
_BYTES_A_NUMBER = 40  # with its copies, as far as the advice and the saved file


def _geometry(fit: Fit) -> geometry.AnyGeometry:
    """About the mode with its Jacobian, which lies inside the bounds even if the fit does not."""
    setup = solution_of(fit).setup
    problem, x, hessian = setup.problem.without_ramp(), fit.x, solution_of(fit).hessian
    if problem.states is not None:
        free = (setup.active & ~solution_of(fit).at_bound)[: len(hessian)]
        x = setup.off_bounds(x, solution_of(fit).at_bound)
        return geometry.for_states(setup, x, hessian, free)
    if not (problem.marginal and fit.converged and not solution_of(fit).at_bound.any()):
        start = setup.off_bounds(x, solution_of(fit).at_bound)
        found = mode.joint_search_from(problem, start, mode.plan(setup, VARIANCE), 1.0)()
        drift = np.abs(found.x - setup.starts[0])[setup.phases == VARIANCE]
        if geometry.funnelled(problem) and not (
            np.all(drift < 3) and np.max(np.abs(found.gradient)) < 0.1
        ):
            # The spike at no deviations and no variance: hold the variances at their starts.
            found = mode.joint_search_from(
                problem, mode.ranked_starts(setup)[0], mode.plan(setup, last=DETAIL), 1.0
            )()
            free = setup.phases < VARIANCE
            found = found._replace(
                hessian=leaf(np.where(np.outer(free, free), found.hessian, 10 * np.eye(len(x))))
            )
        x, hessian = np.asarray(found.x), np.asarray(found.hessian)
    return geometry.from_hessian(setup, x, hessian, evaluate.evaluate(problem, x[None])[0])


def compile_sampler(model: Model, chains: int) -> None:
    """Before there is a mode. A state-space model's coordinates need one, so it has to wait."""
    setup = setup_of(model)
    if setup.problem.states is None and setup.names:
        start = setup.starts[0]
        found = evaluate.evaluate(setup.problem, start[None])[0]
        shape = geometry.from_hessian(setup, start, np.eye(len(start)), found)
        compile_chains(setup.problem, shape, chains, devices.is_accelerator())


def _bytes_for(model: Model, draws: int) -> int:
    return _BYTES_A_NUMBER * draws * posterior.numbers_in_a_draw(model)


def _more_draws(mixed: Mixing, chains: int, drawn: int) -> int:
    """For each chain: as many as should give the wanted ESS, if nothing else is amiss."""
    wanted = _WANTED_ESS_A_CHAIN * chains
    if not 0 < mixed.min_ess < wanted or mixed.max_rhat >= posterior.RHAT_LIMIT:
        return min(_DEFAULT_DRAWS, _MOST_DRAWS - drawn)
    steps = math.ceil(drawn * (1.1 * wanted / mixed.min_ess - 1) / _FEWEST_MORE_DRAWS)
    return min(steps * _FEWEST_MORE_DRAWS, _DEFAULT_DRAWS, _MOST_DRAWS - drawn)


def check_options(
    model: Model, seed: int, chains: int, draws: int | None, warmup: int, target_accept: float
) -> None:
    limits = {
        "seed": (seed, 0),
        "chains": (chains, 1),
        "draws": (draws, 10),
        "warmup": (warmup, 50),
    }
    for name, (value, least) in limits.items():
        if value is not None and not (isinstance(value, int | np.integer) and value >= least):
            raise InputError(
                f"{name}: expected a whole number of at least {least}, found {value!r}"
            )
    if not 0.5 <= target_accept < 1:
        raise InputError(f"target_accept: must be from 0.5 up to 1, found {target_accept}")
    total = chains * (draws or _DEFAULT_DRAWS)
    memory.require(_bytes_for(model, total), f"draws: {total:,} in all", "ask for fewer")


@cores.serial_blas()
@shows_progress()
def sample(
    model: Model | Fit,
    *,
    seed: int = 1,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 500,
    target_accept: float = 0.95,
    vectorise: bool | None = None,
    progress: bool = True,
    log_likelihood: bool = False,
) -> Posterior:
    """Sample the posterior of a model, or of the model of a fit.

    `draws` and `warmup` are for each chain. By default 1000 are drawn, and more, up to 4000, while
    ESS or R-hat falls short. A draw that diverges is then taken again with shorter steps; if over
    one in 400 do, all are.
    Chains run in threads on a CPU, and under `vmap` on an accelerator or if `vectorise` is set.
    `log_likelihood` keeps each observation's, for ArviZ's `loo` and `compare`.
    """
    own = model.model if isinstance(model, Fit) else model
    check_options(own, seed, chains, draws, warmup, target_accept)
    if not own.parameter_names:
        raise InputError(
            f"{definition_of(own).source}: nothing is estimated, so there is no posterior to sample"
        )
    fit = as_fit(model)
    if not np.isfinite(fit.objective):
        raise InputError(f"{definition_of(own).source}: cannot be sampled. {fit.warnings[0]}")
    if vectorise is None:
        vectorise = devices.is_accelerator()
    group = Chains(solution_of(fit).problem.without_ramp(), _geometry(fit), chains, seed, vectorise)
    with bars.bar("Warming up", warmup, progress) as advance:
        group.warm_up(warmup, target_accept, advance)

    seconds = 0.0
    if draws is None:
        group.most_retakes = math.ceil(_RETAKEN_SHARE * chains * _DEFAULT_DRAWS)

    def take(label: str, count: int = draws or _DEFAULT_DRAWS) -> nuts.Draw:
        nonlocal seconds
        started = time.perf_counter()
        with bars.bar(label, count, progress) as advance:
            found = group.run(count, target_accept, False, advance)
        seconds += time.perf_counter() - started
        return found._replace(
            z=found.z[..., :0], gradient=found.gradient[..., :0]
        )  # no longer needed

    def collected(mixed: Mixing) -> Posterior:
        sampler = {
            "divergences": int(found.diverging.sum()),
            "gradients": int(found.n_steps.sum()) + group.spare_gradients,
            "seconds": seconds,
            "chains": chains,
            "draws": found.x.shape[1],
            "warmup": warmup,
            "seed": int(seed),
            "target_accept": target_accept,
            "step_size": float(found.step_size[0, -1]),
            "retries": retries,
            "retaken": group.retaken,
            "discarded_divergences": diverged,
            "at_max_depth": int(np.sum(found.tree_depth >= nuts.MAX_DEPTH)),
        }
        return posterior.collect(fit, found, mixed, sampler)

    found, retries, diverged = take("Sampling"), 0, 0
    while True:
        if draws is None and found.diverging.any() and retries < _MOST_RETRIES:
            retries, diverged = retries + 1, diverged + int(found.diverging.sum())
            group.spare_gradients += int(found.n_steps.sum())
            group.shorten_steps()
            group.retaken = 0
            found = take("Sampling again with shorter steps")
            continue
        mixed, drawn = mixing(solution_of(fit).setup, np.asarray(found.x)), found.x.shape[1]
        more = _more_draws(mixed, chains, drawn)
        can_go_on = draws is None and more > 0
        can_go_on &= memory.has_room(_bytes_for(own, chains * (drawn + more)))
        is_short = mixed.min_ess < _WANTED_ESS_A_CHAIN * chains
        if not (can_go_on and (is_short or mixed.max_rhat >= posterior.RHAT_LIMIT)):
            result = collected(mixed)  # what is derived from the parameters may still fall short
            if not can_go_on or posterior.has_mixed(result.sampler):
                return pointwise.with_log_likelihood(result) if log_likelihood else result
        found = jax.tree.map(
            lambda *parts: np.concatenate(parts, axis=1), found, take("Sampling more", more)
        )
