"""`fit` and `objective`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxassess import memory
from jaxassess.cores import serial_blas
from jaxassess.errors import InputError
from jaxassess.inference import compiler, evaluate, mode
from jaxassess.inference.fit_result import Estimate, Fit, solution_of
from jaxassess.inference.intervals import interval
from jaxassess.inference.solution import Solution
from jaxassess.inference.spread import neighbours
from jaxassess.inference.verdict import Mode
from jaxassess.model.assessment import Model, definition_of, setup_of
from jaxassess.model.checks import own_parts
from jaxassess.model.notes import input_notes, input_warnings
from jaxassess.model.objective import negative_log_posterior
from jaxassess.model.outputs import Outputs
from jaxassess.model.own.tracing import needs_code
from jaxassess.model.parameters.table import VARIANCE
from jaxassess.model.quantities import series_names
from jaxassess.model.setup import Setup
from jaxassess.progress import shows_progress
from jaxassess.tables.table import Floats

_BYTES_A_PAIR = 110  # of parameters: the Hessian, its factors and the points for the delta method


def _aic(
    setup: Setup, found: Outputs, components: dict[str, float], objective: float
) -> float | None:
    """Only a marginal likelihood, or one with nothing to integrate out, has an AIC."""
    problem = setup.problem
    if problem.processes and not problem.marginal:
        return None
    count = sum(p.active for p in setup.scalars) if problem.marginal else int(setup.active.sum())
    weighed = [data for data in problem.data if data.weight > 0]
    informed = {name for data in weighed for names in data.conditional_names for name in names}
    count += len(informed & set(evaluate.conditional_sds(setup, found)))
    return 2 * (objective - components["priors"] - components["penalties"] + count)


def summarise(model: Model, setup: Setup, found_mode: Mode, input_remarks: bool = True) -> Fit:
    """Estimates at a mode, with standard errors by the delta method."""
    x = found_mode.x
    near = neighbours(setup, x, found_mode.factor, found_mode.states)
    found, details = evaluate.evaluate(setup.problem, near.points)
    named = evaluate.scalars(setup, found)
    table = np.column_stack(list(named.values()))
    varying = named | (found.at_own_selectivity or {})
    scalar_loadings = near.loadings(np.column_stack(list(varying.values())))
    # A conditional estimate is also uncertain for a given stock, independently of that.
    sds = evaluate.conditional_sds(setup, found)
    own_errors = [named[name][-1] * sds[name][-1] if name in sds else 0.0 for name in named]
    covariance = scalar_loadings.T @ scalar_loadings + np.diag(np.square(own_errors))
    errors = np.sqrt(np.diag(covariance))
    columns: dict[str, Floats] = {"year": np.array(setup.years)}
    intervals = {}
    for name in series_names(setup.problem):
        values = evaluate.series(setup, found, name)
        columns[name] = values[-1]
        se = near.errors(values)
        intervals[f"{name}_lower"], intervals[f"{name}_upper"] = interval(values[-1], se)
    components = {name: float(value) for name, value in details.components.items()}
    if setup.problem.marginal:
        components["laplace"] = found_mode.objective - sum(components.values())
    about_input = input_warnings(setup.settings) if input_remarks else ()
    return Fit(
        model=model,
        converged=found_mode.converged,
        warnings=(*found_mode.failures, *found_mode.cautions, *about_input),
        notes=tuple(input_notes(setup.settings)) if input_remarks else (),
        max_gradient=found_mode.max_gradient,
        objective=found_mode.objective,
        components=components,
        aic=_aic(setup, found, components, found_mode.objective),
        estimates={
            name: Estimate(float(value), float(se))
            for name, value, se in zip(named, table[-1], errors, strict=True)
        },
        x=x,
        _solution=Solution(
            setup=setup,
            x=x,
            hessian=found_mode.hessian,
            at_bound=found_mode.at_bound,
            covariance=covariance,
            series=columns | intervals,
            known_states=found_mode.states,
        ),
    )


@serial_blas()
@shows_progress("Fitting")
def fit(model: Model, *, start: ArrayLike | None = None, progress: bool = True) -> Fit:
    """Find the mode, with standard errors and a verdict.

    `start` is a vector like that of `objective`; the search then begins there and nowhere else.
    By default it finds its own start. With nothing to estimate, the model is just run. If it takes
    more than a few seconds it says what it is doing, unless `progress` is false.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"expected a Model, such as `load` returns, found a {type(model).__name__}"
        )
    setup = setup_of(model)
    count = len(setup.names if setup.problem.states is None else setup.scalars)
    what = f"{definition_of(model).source}: the standard errors of {count:,} parameters"
    memory.require(_BYTES_A_PAIR * count**2, what, "estimate fewer")
    require_code(setup)
    mode.compile_programs(setup)
    if start is None:
        return summarise(model, setup, mode.find_mode(setup))
    return summarise(model, setup, mode.from_start(setup, _checked_start(setup, start)))


def _checked_start(setup: Setup, given: ArrayLike) -> Floats:
    start, own = np.array(given, float), ~setup.replace_conditionals
    if start.shape == (own.sum(),) and np.isfinite(start).all():  # the joint fit's vector will do
        whole = np.zeros((1, len(own)))
        whole[:, own] = start
        start = evaluate.at_conditional_estimates(setup, whole)[0]
    if start.shape != (len(setup.names),) or not np.isfinite(start).all():
        raise InputError(
            f"start: expected {len(setup.names)} finite numbers, found shape {start.shape}"
        )
    return start


def require_code(setup: Setup) -> None:
    """Raises if a user's own code is absent, or fails for the data at the start values."""
    if not setup.code:
        return
    if absent := [part for part in own_parts(setup.settings) if part[1].code is None]:
        raise needs_code(absent)
    predictions = evaluate.evaluate(setup.problem, mode.ranked_starts(setup)[:1])[1].predictions
    for data in setup.problem.data:
        data.check(predictions[data.name])


def as_fit(source: Model | Fit) -> Fit:
    return source if isinstance(source, Fit) else fit(source)


def refit(source: Fit, variant: Model) -> Fit:
    """The fit of a similar model. A search from scratch alone could end at another optimum."""
    setup, names = setup_of(variant), solution_of(source).setup.names
    require_code(setup)
    if not source.converged:
        return summarise(variant, setup, mode.find_mode(setup))
    if setup.names == names:
        return summarise(variant, setup, mode.find_mode(setup, setup.start_near(source.x)))
    found, known = mode.find_mode(setup), dict(zip(names, source.x, strict=True))
    if setup.names and np.isfinite(found.x).all():
        near = [known.get(name, own) for name, own in zip(setup.names, found.x, strict=True)]
        other = mode.search(setup, setup.start_near(np.array(near)), VARIANCE)
        is_better = not found.converged or other.objective < found.objective - 1e-4
        found = other if other.converged and is_better else found
    return summarise(variant, setup, found)


def _in_one_kernel(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """`function` as the body of a loop that runs once.

    XLA compiles a whole loop to one CPU kernel, but dispatches straight-line code an operation
    at a time, which for hake takes three times as long.
    """

    @jax.custom_jvp
    def looped(x: Array) -> Any:
        def once(carry: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
            # The barrier hides the trip count and keeps the work from being hoisted out.
            again, point = jax.lax.optimization_barrier((carry[0], carry[1]))
            return ~again, point, function(point)

        empty = jax.tree.map(lambda s: jnp.zeros(s.shape), jax.eval_shape(function, x))
        go = jax.lax.optimization_barrier(jnp.ones((), bool))
        return jax.lax.while_loop(lambda carry: carry[0], once, (go, x, empty))[2]

    looped.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return looped


def objective(model: Model) -> tuple[Callable[[Array], Array], Array]:
    """The pure function that `fit` minimises, and the vector at which `fit` starts.

    It maps a vector over `model.parameter_names`, each on an unbounded scale, to the negative
    log of likelihood times priors, with no Jacobian. It works under `jit`, `grad`, `hessian` and
    `vmap`. If the model asks for the Laplace approximation, this is the joint density under it.
    """
    setup = setup_of(model)
    require_code(setup)
    compiler.warn_if_plain_jit_is_unsafe()
    problem = setup.problem.without_pin()

    def plain(x: Array) -> Array:
        return negative_log_posterior(jax.tree.map(jnp.asarray, problem), x)

    value_alone = _in_one_kernel(jax.jit(plain))
    value_and_gradient = _in_one_kernel(jax.jit(jax.value_and_grad(plain)))
    function = jax.custom_jvp(lambda x: value_alone(x))

    @function.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = value_and_gradient(*primals)
        return value, jnp.sum(gradient * tangents[0])

    return jax.jit(lambda x: function(jnp.asarray(x, float))), jnp.asarray(
        mode.ranked_starts(setup)[0]
    )
