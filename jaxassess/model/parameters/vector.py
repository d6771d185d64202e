"""From the vector that optimisers and samplers move, to parameters by name."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.life import leading_life
from jaxassess.model.parameters import priors
from jaxassess.model.problem import Problem
from jaxassess.model.states.layout import BLOCK
from jaxassess.model.time.process import Scalars
from jaxassess.population.equilibrium import largest_fmsy
from jaxassess.population.pytree import select


class Parameters(NamedTuple):
    scalars: dict[str, Array]  # estimated or fixed, on their natural scale
    innovations: dict[str, Array]  # [row, column], by the name of their process
    log_f: Float[Array, "year fleet"] | None  # 0 where F is not a parameter
    states: Float[Array, "year state"] | None = None


class Transform(NamedTuple):
    """How the estimated scalars were taken from the real line into their ranges."""

    unbounded: Float[Array, " estimated"]
    natural: Float[Array, " estimated"]
    log_slopes: Float[Array, " estimated"]
    fmsy_room: Array  # the width of an estimated Fmsy's range
    fmsy_slack: Array  # the share of that which lies above it


def with_split_variance(scalars: dict[str, Array]) -> dict[str, Array]:
    """`scalars`, with the two sds that a `[variance]` section gives."""
    if (share := scalars.get("variance.observation_share")) is None:
        return scalars
    parts = jnp.stack([share, 1 - share])
    if "variance.total_variance" in scalars:
        sds = jnp.sqrt(parts * scalars["variance.total_variance"])
    else:
        sds = parts / scalars["variance.inverse_total_sd"]
    return scalars | {"variance.observation_sd": sds[0], "recruitment.sd": sds[1]}


def _named(names: tuple[str, ...], values: Array) -> dict[str, Array]:
    return dict(zip(names, jnp.unstack(values), strict=True)) if names else {}


def _by_name(problem: Problem, estimated: Array, theta: Array) -> dict[str, Array]:
    layout = problem.layout
    named = _named(layout.fixed_names, layout.fixed) | _named(layout.names, estimated)
    named |= {name: jnp.exp(theta[i]) for i, name in enumerate(layout.held_names, len(estimated))}
    named = with_split_variance(named)
    for link in layout.links:
        named[link.name] = link.value(named)
    growth = problem.biology.growth
    return named if growth is None else growth.with_keys(named, problem.ages)


def bounded_scalars(problem: Problem, x: Array) -> dict[str, Array]:
    """The scalars within their own bounds. An estimated Fmsy is not yet below its edge."""
    layout = problem.layout
    values = priors.constrain(x[: len(layout.names)], layout.lower, layout.upper)[0]
    return _by_name(problem, values, x)


def with_exact_scalars(problem: Problem, x: Array, natural: Array) -> Parameters:
    """As `unpack`, but with these estimated scalars, which may lie on their bounds."""
    return unpack(problem, x)[0]._replace(scalars=_by_name(problem, natural, x))


def fmsy_edge(problem: Problem, scalars: Scalars) -> Array:
    """The largest Fmsy that mortality, growth and selectivity allow."""
    return largest_fmsy(leading_life(problem, scalars), problem.leading.relation(scalars))


def scalars_from(problem: Problem, head: Array) -> tuple[dict[str, Array], Transform]:
    """`head` is the vector, or as much of it as holds the scalars."""
    layout = problem.layout
    theta = head[: len(layout.names)]
    values, log_slopes = priors.constrain(theta, layout.lower, layout.upper)
    scalars = _by_name(problem, values, head)
    if "fmsy" not in layout.names:
        return scalars, Transform(theta, values, log_slopes, jnp.ones(()), jnp.ones(()))
    at = layout.names.index("fmsy")
    lower, upper = layout.lower[at], layout.upper[at]
    room = jnp.where(lower < upper, jnp.minimum(fmsy_edge(problem, scalars), upper) - lower, 1.0)
    above, log_slope, slack = priors.squeeze(theta[at], room)
    above, slack = select(lower < upper, (above, slack), (jnp.zeros(()), jnp.ones(())))
    fmsy, here = lower + above, np.arange(len(values)) == at
    return scalars | {"fmsy": fmsy}, Transform(
        theta, jnp.where(here, fmsy, values), jnp.where(here, log_slope, log_slopes), room, slack
    )


def _log_f(problem: Problem, x: Array) -> Array | None:
    if problem.catches.estimated is None or problem.states is not None:
        return None
    years, columns = len(problem.last_year), []
    for fleet in problem.fleets:
        own = x[problem.layout.span(f"{fleet.key}.log_f")]
        if fleet.f_rows == tuple(range(len(own))):
            columns.append(jnp.pad(own, (0, years - len(own))))
        else:
            columns.append(jnp.sum((np.arange(years)[:, None] == fleet.f_rows) * own, axis=1))
    return jnp.stack(columns, axis=1)


def unpack(problem: Problem, x: Array, theta: Array | None = None) -> tuple[Parameters, Transform]:
    """`theta` repeats the scalars of `x`, so that derivatives in the rest can pass them by."""
    layout = problem.layout
    scalars, transform = scalars_from(problem, x if theta is None else theta)
    innovations = {p.name: x[layout.span(p.name)].reshape(p.shape) for p in problem.processes}
    states = None
    if problem.states is not None:
        states = x[layout.span(BLOCK)].reshape(-1, problem.states.width)
    return Parameters(scalars, innovations, _log_f(problem, x), states), transform
