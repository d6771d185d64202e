"""Prior densities and bounds, as numbers that are traced rather than compiled in.

Every family is a case of one density, so a change of prior never compiles again:

    log p(v) = constant - ((v - mean) / sd)² / 2 - ((ln v - log_mean) / log_sd)² / 2
               + power ln v + complement_power ln(1 - v) - rate v - inverse_scale / v

where v is the value less `origin`, times 1 + `stretch`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.own.tracing import Traced
from jaxassess.population.pytree import pytree, static
from jaxassess.settings.priors import OwnPrior, Prior
from jaxassess.tables.table import Floats

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
SQUEEZE_POWER = 4.0
_DRAWS = 400_000


class _Terms(NamedTuple):
    constant: Any = 0.0
    mean: Any = 0.0
    inverse_sd: Any = 0.0
    log_mean: Any = 0.0
    inverse_log_sd: Any = 0.0
    power: Any = 0.0
    complement_power: Any = 0.0
    rate: Any = 0.0
    inverse_scale: Any = 0.0
    origin: Any = 0.0
    stretch: Any = 0.0


def _terms(prior: Prior) -> _Terms:
    """Normalised over the family's whole support; bounds only cut it."""
    a, b = prior.numbers
    match prior.prior:
        case "uniform":
            return _Terms(-math.log(b - a))
        case "normal":
            return _Terms(-math.log(b) - HALF_LOG_2PI, mean=a, inverse_sd=1 / b)
        case "lognormal":
            return _Terms(-math.log(b) - HALF_LOG_2PI, log_mean=a, inverse_log_sd=1 / b, power=-1)
        case "beta" | "scaled-beta":
            origin, width = prior.support[0], prior.support[1] - prior.support[0]
            constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b) - math.log(width)
            powers = {"power": a - 1, "complement_power": b - 1}
            return _Terms(constant, **powers, origin=origin, stretch=1 / width - 1)
        case "gamma":
            return _Terms(a * math.log(b) - math.lgamma(a), power=a - 1, rate=b)
        case "inverse-gamma":
            return _Terms(a * math.log(b) - math.lgamma(a), power=-a - 1, inverse_scale=b)
    return _Terms()


def coefficients(priors: Sequence[Prior]) -> Floats:
    """[term, prior]"""
    rows = np.array([_terms(prior) for prior in priors], float)
    return np.ascontiguousarray(rows.reshape(len(priors), len(_Terms._fields)).T)


def location_change(prior: Prior) -> Floats:
    """[term]: how the coefficients change with the logarithm of the prior's median or mean."""
    a, b = prior.numbers
    changes = {
        "normal": _Terms(mean=a),
        "lognormal": _Terms(log_mean=1.0),
        "beta": _Terms(power=a, complement_power=-a),
        "gamma": _Terms(rate=-b),
        "inverse-gamma": _Terms(inverse_scale=b),
    }
    if prior.prior == "scaled-beta":
        shift = (prior.typical or 0.0) * (a + b) / (prior.support[1] - prior.support[0])
        return np.array(_Terms(power=shift, complement_power=-shift), float)
    return np.array(changes.get(prior.prior, _Terms()), float)


def log_density(table: Array, value: Array) -> Array:
    terms = _Terms(*table)
    value = (value - terms.origin) * (1 + terms.stretch)
    positive = (terms.power != 0) | (terms.inverse_log_sd != 0) | (terms.inverse_scale != 0)
    safe = jnp.where(positive, value, 1.0)
    log_value = jnp.log(safe)
    return (
        terms.constant
        - 0.5 * ((value - terms.mean) * terms.inverse_sd) ** 2
        - 0.5 * ((log_value - terms.log_mean) * terms.inverse_log_sd) ** 2
        + terms.power * log_value
        + terms.complement_power * jnp.log1p(-jnp.where(terms.complement_power != 0, value, 0.0))
        - terms.rate * value
        - terms.inverse_scale / safe
    )


@pytree
class Priors:
    """The priors of a vector of values. A user's own distribution has zeros in the table."""

    table: Float[Array, "term value"]
    own: tuple[tuple[int, Traced], ...] = static(default=())  # each with its position

    def log_density(self, values: Array) -> Array:
        densities = log_density(self.table, values)
        for position, own in self.own:
            densities = jnp.where(
                np.arange(len(values)) == position, own(values[position]), densities
            )
        return densities


def _histogram(prior: OwnPrior) -> Any:
    """A SciPy distribution from the quantiles of many draws; None if it cannot be drawn from."""
    from scipy import stats

    try:
        draws = np.asarray(prior.prior.code.sample(jax.random.key(0), (_DRAWS,)), float)
    except (NotImplementedError, AttributeError):
        return None
    shares = stats.norm.cdf(np.linspace(-3.8, 3.8, 121))
    edges, first = np.unique(np.quantile(draws, shares), return_index=True)
    return stats.rv_histogram((np.diff(shares[first]), edges), density=False)


def frozen(prior: Prior) -> Any:
    """The SciPy distribution, before bounds; None for a flat prior without two bounds."""
    from scipy import stats

    if isinstance(prior, OwnPrior):
        return _histogram(prior)
    a, b = prior.numbers
    match prior.prior:
        case "normal":
            return stats.norm(a, b)
        case "lognormal":
            return stats.lognorm(b, scale=math.exp(a))
        case "beta" | "scaled-beta":
            return stats.beta(a, b, prior.support[0], prior.support[1] - prior.support[0])
        case "gamma":
            return stats.gamma(a, scale=1 / b)
        case "inverse-gamma":
            return stats.invgamma(a, scale=b)
    return stats.uniform(a, b - a) if math.isfinite(b - a) else None


def constrain(x: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Map the real line into the bounds; also the log of that map's slope."""
    has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
    both, either = has_lower & has_upper & (lower < upper), has_lower | has_upper
    log_width = jnp.log(jnp.where(both, upper - lower, 1.0))
    saturation = jnp.where(both, jax.nn.softplus(x), 0.0)
    distance = jnp.exp(jnp.where(either, x, 0.0) + log_width - saturation)
    anchor = jnp.where(has_lower, lower, jnp.where(has_upper, upper, 0.0))
    value = jnp.where(either, anchor + jnp.where(has_lower, distance, -distance), x)
    return jnp.where(lower < upper, value, lower), jnp.where(
        either, x + log_width - 2 * saturation, 0.0
    )


def unconstrain(value: float, lower: float, upper: float) -> float:
    """The inverse of `constrain`. A value at or past a bound is first moved inside."""
    if math.isfinite(upper - lower):
        share = min(max((value - lower) / (upper - lower), 1e-12), 1 - 1e-3)
        share = share if value > lower else 1e-3
        return math.log(share / (1 - share))
    if math.isfinite(lower) or math.isfinite(upper):
        distance = value - lower if math.isfinite(lower) else upper - value
        return math.log(distance if distance > 0 else 1e-2 * (abs(value) or 1.0))
    return value


def squeeze(x: Array, room: Array) -> tuple[Array, Array, Array]:
    """exp(x) while that is well below `room`, tending to `room`; its log slope; the share left.

    The bend is sharp so that a distant edge, which may jump as M and selectivity change, has
    almost no effect.
    """
    log_room = jnp.log(room)
    bend = jax.nn.softplus(SQUEEZE_POWER * (x - log_room))
    log_value = x - bend / SQUEEZE_POWER
    return jnp.exp(log_value), log_value - bend, -jnp.expm1(log_value - log_room)


def unsqueeze(value: Any, room: Any) -> Any:
    return np.log(value) - np.log1p(-((value / room) ** SQUEEZE_POWER)) / SQUEEZE_POWER
