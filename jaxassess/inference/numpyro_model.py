"""`numpyro_model`: an assessment as an ordinary NumPyro model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions

from jaxassess.errors import InputError, suggest
from jaxassess.inference import compiler, mode
from jaxassess.inference.fit import require_code
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.numpyro_sites import (
    Bounded,
    Observed,
    Range,
    StatesDistribution,
    numpyro_prior,
)
from jaxassess.model import objective, quantities
from jaxassess.model.assessment import Model, settings_of
from jaxassess.model.data.base import View
from jaxassess.model.data.observe import ObservedStock, observed_from, views
from jaxassess.model.parameters.table import EstimatedScalar
from jaxassess.model.parameters.vector import Parameters, fmsy_edge, with_split_variance
from jaxassess.model.problem import Problem
from jaxassess.model.setup import Setup, build
from jaxassess.model.states.layout import BLOCK
from jaxassess.model.stock import series
from jaxassess.settings.own import is_distribution
from jaxassess.tables.table import Floats

_OVERSTEP_SD = 0.01  # as a share of the largest Fmsy, which only a guide or a handler can pass


class _Evaluated(NamedTuple):
    observed: ObservedStock
    views: dict[str, View]
    derived: dict[str, Array]
    log_factor: Array


@jax.jit
def _evaluate(problem: Problem, parameters: Parameters) -> _Evaluated:
    observed = observed_from(problem, parameters)
    log_factor = (
        objective.log_derived_priors(problem, observed)
        + objective.log_prior_space(problem, observed)
        - objective.log_f_prior(problem, parameters.log_f)
        - objective.penalties(problem, parameters, observed)
        + sum(data.log_integral(observed.predictions[data.name]) for data in problem.data)
    )
    derived = quantities.derived(problem, observed) | series(problem, observed.stock, observed.path)
    derived |= {name: derived[name][:-1] for name in ("f", "catch", "fbar") if name in derived}
    return _Evaluated(observed, views(problem, observed.stock, observed.path), derived, log_factor)


_fmsy_edge = jax.jit(fmsy_edge)


def _site(parameter: EstimatedScalar, law: Any, start: float, edge: Array | None) -> Array:
    """A scalar, cut to its stated bounds, to the support of `law`, and below `edge`."""
    support = getattr(law, "support", None)
    lows = [parameter.prior.lower, getattr(support, "lower_bound", -np.inf)]
    highs = [
        parameter.prior.upper,
        getattr(support, "upper_bound", np.inf),
        np.inf if edge is None else edge,
    ]

    def tightest(ends: list[Any], pick: Callable[[Array], Array]) -> Array | None:
        real = [end for end in ends if isinstance(end, jax.core.Tracer) or np.isfinite(end)]
        return pick(jnp.array(real, float)) if real else None

    bounds = Range(tightest(lows, jnp.max), tightest(highs, jnp.min), start, edge is not None)
    return jnp.asarray(numpyro.sample(parameter.name, Bounded(law, bounds)))


def _scalars(setup: Setup, start: Floats, priors: Mapping[str, Any]) -> dict[str, Array]:
    layout = setup.problem.layout
    scalars = dict(zip(layout.fixed_names, map(jnp.asarray, layout.fixed), strict=True))
    scalars |= dict(zip(layout.held_names, jnp.exp(start[setup.held]), strict=True))

    def comes_late(pair: tuple[EstimatedScalar, float]) -> tuple[bool, bool]:
        name = pair[0].name
        return name == "fmsy", name in priors and not is_distribution(priors[name])

    for parameter, centre in sorted(zip(setup.scalars, start, strict=False), key=comes_late):
        name, law = parameter.name, priors.get(parameter.name, numpyro_prior(parameter.prior))
        if law is not None and not is_distribution(law):
            law = law(dict(scalars))
        if not parameter.active:  # no data bear on it, so a flat prior would leave it improper
            scalars[name] = jnp.asarray(parameter.start_inside)
        elif name != "fmsy":
            scalars[name] = _site(parameter, law, centre, None)
            if parameter.replaces_conditional and name not in priors:
                numpyro.factor(f"{name}.flat_in_log", -jnp.log(scalars[name]))
        else:
            edge = _fmsy_edge(setup.problem, scalars)
            fmsy = _site(parameter, law, centre, edge)
            numpyro.factor(
                "past_the_edge", -0.5 * (jnp.maximum(fmsy / edge - 1, 0) / _OVERSTEP_SD) ** 2
            )
            scalars[name] = jnp.minimum(fmsy, edge * (1 - 1e-9))
    return with_split_variance(scalars)


def _log_f(setup: Setup, start: Floats) -> Array | None:
    problem = setup.problem
    if problem.catches.estimated is None or problem.states is not None:
        return None
    log_f = jnp.zeros(problem.catches.estimated.shape)
    for column, fleet in enumerate(problem.fleets):
        name, rows = f"{fleet.key}.log_f", np.array(fleet.f_rows, int)
        used = np.asarray(problem.catches.estimated)[rows, column] > 0
        if used.any():
            flat = Bounded(None, Range(None, None, start[problem.layout.span(name)][used]))
            log_f = log_f.at[rows[used], column].set(numpyro.sample(name, flat.to_event(1)))
    return log_f


def _data_sites(problem: Problem, found: _Evaluated) -> dict[str, Array]:
    """Observes each data set; returns each q that is integrated out, drawn given the stock."""
    stock, drawn = found.observed.stock, dict[str, Array]()
    for data in problem.data:
        prediction = found.observed.predictions[data.name]
        site = Observed(data, found.views[data.viewpoint], stock, prediction)
        with numpyro.plate(f"{data.name}.points", len(site.values), dim=-1):
            numpyro.sample(data.name, site, obs=site.values)
        if problem.marginal or data.is_composition:
            continue
        if (best := data.conditional(prediction)) is None:
            continue
        log_q = best.log_value
        if f"{data.observer}.catchability" not in problem.derived_prior_names:
            unit = distributions.Normal(jnp.zeros(log_q.shape)).to_event(2)
            log_q = log_q + best.log_sd * numpyro.sample(
                f"{data.observer}.catchability_error", unit
            )
        for period, names in enumerate(data.conditional_names):
            drawn |= {name: jnp.exp(log_q[period, i]) for i, name in enumerate(names) if name}
    return drawn


def numpyro_model(model: Model | Fit) -> Callable[..., dict[str, Array]]:
    """A function of no arguments for NumPyro's `MCMC`, `SVI`, `Predictive` and handlers.

    Its posterior is that of `sample`. Each estimated scalar is a sample site with the name that
    results give it, and each data set an observed one. Derived quantities and series, such as
    `ssb`, are deterministic sites. The function returns them all by name, for a larger model.

    Its one optional keyword, `priors`, puts NumPyro distributions in place of the model's own, by
    the parameter's name; or functions that take the other scalars, as a dict, and give one. Chains
    start about the mode of a fit, or else about the vector at which `fit` starts.
    """
    own = model.model if isinstance(model, Fit) else model
    if not isinstance(own, Model):
        raise InputError(f"expected a model or a fit, found a {type(model).__name__}")
    setup = build(settings_of(own).fitted_jointly()).without_ramp()
    require_code(setup)
    compiler.warn_if_plain_jit_is_unsafe()
    if isinstance(model, Fit):
        kept = np.isin(solution_of(model).setup.names, setup.names)
        start = solution_of(model).setup.off_bounds(model.x, solution_of(model).at_bound)[kept]
    elif setup.held.any():  # the selectivity that MSY refers to comes from a fit
        start = mode.find_mode(setup).x
    else:
        start = mode.ranked_starts(setup)[0]
    problem = setup.problem.without_pin()

    def assessment(*, priors: Mapping[str, Any] | None = None) -> dict[str, Array]:
        chosen, names = priors or {}, problem.layout.names
        for name in set(chosen) - set(names):
            raise InputError(f"priors: '{name}' is not estimated; {suggest(name, names)}")
        scalars, innovations = _scalars(setup, start, chosen), {}
        for process in problem.processes:
            law = distributions.Normal(jnp.zeros(process.shape), scalars[process.sd]).to_event(2)
            innovations[process.name] = jnp.asarray(
                numpyro.sample(f"{process.name}.innovations", law)
            )
        parameters = Parameters(scalars, innovations, _log_f(setup, start))
        if problem.states is not None:
            law = StatesDistribution(problem, parameters, start[problem.layout.span(BLOCK)])
            parameters = parameters._replace(states=jnp.asarray(numpyro.sample(BLOCK, law)))
        found = _evaluate(problem, parameters)
        numpyro.factor("other_terms", found.log_factor)
        deviations = {
            name: each[:, 0] if each.shape[1] == 1 else each
            for name, each in found.observed.stock.deviations.items()
        }
        derived = found.derived | deviations | _data_sites(problem, found)
        for name in derived:
            if name not in names:
                numpyro.deterministic(name, derived[name])
        return derived | {name: scalars[name] for name in names}

    return assessment
