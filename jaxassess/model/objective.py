"""The one objective: the negative log posterior, by component."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model.data.base import totals_first
from jaxassess.model.data.observe import ObservedStock, observed_from
from jaxassess.model.fleets.observers import SHORTFALL_SD
from jaxassess.model.parameters.vector import Parameters, Transform, unpack
from jaxassess.model.problem import Problem
from jaxassess.model.quantities import quantities
from jaxassess.model.recruitment.leading import maximum_yield
from jaxassess.model.states import density as state_density
from jaxassess.model.states.density import residuals
from jaxassess.model.stock import Stock, log_shortfall
from jaxassess.model.time.process import Process
from jaxassess.population import equilibrium

# The log of catch asked over catch taken is penalised as a Student t. A normal's ever steeper
# wall throws NUTS off whenever a trajectory strays into a collapsed stock.
_SHORTFALL_TAIL = 10.0
_INFEASIBLE_SD = 1e-3  # of a negative 1 / kappa
_EXCESS_F_SD = 0.1
_UNOBSERVED_F_MEDIAN = 0.2


def log_derived_priors(problem: Problem, observed: ObservedStock) -> Array:
    if not problem.derived_prior_names:
        return jnp.zeros(())
    values = quantities(problem, observed, problem.derived_prior_names)
    return jnp.sum(problem.derived_priors.log_density(jnp.stack([*values.values()])))


def log_prior_space(problem: Problem, observed: ObservedStock) -> Array:
    """Carries priors that are stated over another pair to the leading one."""
    leading, production = problem.leading, observed.stock.production
    if leading.prior_space is None:
        return jnp.zeros(())
    at_msy, one = maximum_yield(production), jnp.ones(())

    def log_slope(scale: str, productivity: str) -> Array:
        """log |d pair / d (MSY, Fmsy)|. Productivity is free of scale, so this is a product."""

        def productivity_at(fmsy: Array) -> Array:
            curve = equilibrium.curve_from_msy(
                production.life, production.curve.relation, one, fmsy
            )
            return fmsy if productivity == "fmsy" else getattr(curve, productivity)

        slope = jax.jvp(productivity_at, (at_msy.fmsy,), (one,))[1]
        size = at_msy.msy if scale == "msy" else getattr(production.curve, scale)
        return jnp.log(jnp.abs(slope) * size / at_msy.msy)

    return log_slope(*leading.prior_space) - log_slope(leading.scale, leading.productivity)


def log_f_prior(problem: Problem, log_f: Array | None) -> Array:
    """Negative. A log F is flat where a catch informs it, and a unit normal where it is spare."""
    catches, total = problem.catches, jnp.zeros(())
    if log_f is not None and catches.estimated is not None:
        total += 0.5 * jnp.sum((1 - catches.estimated) * log_f**2)
    if log_f is not None and catches.unobserved is not None:
        total += 0.5 * jnp.sum((catches.unobserved * (log_f - np.log(_UNOBSERVED_F_MEDIAN))) ** 2)
    return total


def penalties(problem: Problem, parameters: Parameters, observed: ObservedStock) -> Array:
    """Zero for any stock that is possible and can give its catch."""
    catches = problem.catches
    sd = SHORTFALL_SD if catches.shortfall_sd is None else catches.shortfall_sd
    missed = (log_shortfall(observed.stock, observed.path) / sd) ** 2
    total = _SHORTFALL_TAIL * jnp.sum(jnp.log1p(missed / _SHORTFALL_TAIL))
    if parameters.log_f is not None and catches.estimated is not None:
        limit = catches.f_limits if problem.harvest == "continuous" else 1.0
        excess = catches.estimated * jnp.maximum(parameters.log_f - jnp.log(limit), 0.0)
        total += jnp.sum(excess**2) / _EXCESS_F_SD**2
    if problem.initial.f != "none":
        total += 100 * jnp.log1p(observed.path.initial_deficit**4)
    if problem.leading.productivity == "fmsy":  # only a fixed one can be past its edge
        inverse_kappa = observed.stock.production.curve.inverse_kappa
        total += (jnp.minimum(inverse_kappa, 0.0) / _INFEASIBLE_SD) ** 2
    return 0.5 * total


def _for_the_mode(problem: Problem, process: Process, parameters: Parameters) -> Array | float:
    """What a joint fit adds to a process's density. An integral over it has none of this."""
    if problem.marginal:
        return 0.0
    scalars, innovations = parameters.scalars, parameters.innovations[process.name]
    return process.log_stretch(scalars) + process.ramp_penalty(scalars, innovations)


def outlook_of(problem: Problem, observed: ObservedStock) -> Array:
    return state_density.outlook(problem, observed.stock.production.curve, observed.path)


def state_components(problem: Problem, stock: Stock, outlook: Array) -> dict[str, Array]:
    assert stock.noise is not None
    assert stock.states is not None
    found = residuals(problem, stock.noise, stock.states, outlook)
    return state_density.components(problem, stock.noise, found)


def components(
    problem: Problem, parameters: Parameters, transform: Transform, observed: ObservedStock
) -> dict[str, Array]:
    """The terms that `fit` adds up and minimises."""
    parts = components_but_states(problem, parameters, transform, observed)
    if problem.states is None:
        return parts
    return parts | state_components(problem, observed.stock, outlook_of(problem, observed))


def components_but_states(
    problem: Problem, parameters: Parameters, transform: Transform, observed: ObservedStock
) -> dict[str, Array]:
    layout, scalars = problem.layout, parameters.scalars
    parts = {
        data.name: data.negative_log_likelihood(observed.predictions[data.name])
        for data in totals_first(problem.data)
    }
    for process in problem.processes:
        density = process.negative_log_density(scalars, parameters.innovations[process.name])
        parts[process.name] = density + _for_the_mode(problem, process, parameters)
    stated = -layout.prior.log_density(transform.natural)
    parts["priors"] = (
        jnp.sum(jnp.where(layout.active > 0, stated, 0.5 * transform.unbounded**2))
        - log_derived_priors(problem, observed)
        + log_f_prior(problem, parameters.log_f)
    )
    parts |= state_density.first_year_components(problem, observed.stock)
    return parts | {"penalties": penalties(problem, parameters, observed)}


def log_volume(
    problem: Problem, parameters: Parameters, transform: Transform, observed: ObservedStock
) -> Array:
    """What turns the density that `fit` maximises into the posterior over the vector.

    That is the Jacobians, and the integral over each q that is at its conditional estimate.
    """
    layout = problem.layout
    total = jnp.sum(layout.active * (1 - layout.flat_in_log) * transform.log_slopes)
    for process in problem.processes:
        total += _for_the_mode(problem, process, parameters)
    for data in problem.data:
        total += data.log_integral(observed.predictions[data.name])
    return total + log_prior_space(problem, observed)


def pin_penalty(problem: Problem, transform: Transform, observed: ObservedStock) -> Array | float:
    if (pin := problem.pin) is None:
        return 0.0
    derived = jnp.array([*quantities(problem, observed, pin.derived).values()])
    held = jnp.sum(jnp.where(pin.choice > 0, jnp.concatenate([transform.natural, derived]), 0.0))
    return 0.5 * (pin.stiffness * (held - pin.target)) ** 2


def negative_log_posterior(
    problem: Problem, x: Array, volume: Array | float = 0.0, theta: Array | None = None
) -> Array:
    """With `volume` 0, what `fit` minimises; with 1, the potential that `sample` explores.

    `theta` is as for `unpack`.
    """
    parameters, transform = unpack(problem, x, theta)
    observed = observed_from(problem, parameters)
    total = sum(components(problem, parameters, transform, observed).values(), jnp.zeros(()))
    total += pin_penalty(problem, transform, observed)
    if isinstance(volume, float) and volume == 0:
        return total
    return total - volume * log_volume(problem, parameters, transform, observed)
