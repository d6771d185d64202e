"""From a procedure's estimate of the stock to its catch, by the advice's own rules. Pure JAX."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.advice.forecast import Forecast
from jaxassess.advice.policy import TARGETS, Policy
from jaxassess.errors import InputError
from jaxassess.inference.credible_msy import is_doubtful
from jaxassess.population.pytree import leaf
from jaxassess.rules import RULES
from jaxassess.rules.base import INDEX_YEARS, Evidence, HarvestRule, OwnRule, TrackRecord
from jaxassess.rules.belief import Belief, Target

RuleFunction = Callable[..., Array]
_AIMS = ("number", "fmsy", "target")


class LoopStatus(NamedTuple):
    """What a rule sees in a closed loop: a `Status` as the estimator has it, and three more.

    With only an index, all that is about the stock is NaN.
    """

    years_ahead: Array
    ssb: Array
    depletion: Array
    biomass: Array
    target_f: Array
    abc: Array
    catch_at: Callable[[Array], Array]
    fmsy: Array
    last_catch: Array  # the last that was set
    indices: Float[Array, " 5"]  # the survey's latest values, oldest first


class ReferenceRates(NamedTuple):
    fmsy: Array
    target_f: Array  # at the advice's equilibrium target, or at its proxy


class StockEstimate(NamedTuple):
    """What a procedure makes of the stock, as the year of the catch begins."""

    belief: Belief
    rates: ReferenceRates


class Proxy(NamedTuple):
    """When the target gives way to the proxy, as it does in `advise`."""

    is_allowed: Array
    least_inverse_kappa: Array


def reference_rates(forecast: Forecast, proxy: Proxy) -> ReferenceRates:
    points = jnp.array([TARGETS.index("msy"), TARGETS.index("spr"), forecast.policy.target])
    fmsy, at_spr, stated = jax.lax.map(forecast.reference_f, points)
    inverse_kappa = forecast.reference_curve.inverse_kappa
    doubtful = is_doubtful(inverse_kappa, proxy.least_inverse_kappa, fmsy, forecast.rate_limit)
    return ReferenceRates(
        fmsy, forecast.target_f(jnp.where(proxy.is_allowed & doubtful, at_spr, stated))
    )


class RuleNumbers(NamedTuple):
    """A rule's settings. Most built-in ones have the same shape, so share one compiled loop."""

    form: Array
    aims_at: Array  # a place in `_AIMS`
    values: dict[str, Array]
    # What the advice's framework adds to its target, as the real assessment found them.
    buffer: Array
    buffers_f: Array | None
    ices_fmsy: Array  # NaN under another framework


def with_numbers(rule: RuleNumbers, values: Mapping[str, Any], is_own: bool) -> RuleNumbers:
    """The rule with these settings at these numbers."""
    aims_at = rule.aims_at if is_own or "f" not in values else leaf(_AIMS.index("number"), int)
    return rule._replace(aims_at=aims_at, values=rule.values | {**values})


def _kinds(values: Mapping[str, Any]) -> list[type[HarvestRule]]:
    """The rules that these numbers could be for."""
    return [kind for kind in RULES.values() if {*kind.number_keys()} <= {*values}]


def rule_numbers(rule: HarvestRule, policy: Policy, ices_fmsy: float) -> RuleNumbers:
    values, form = rule.numbers(), 0
    if not isinstance(rule, OwnRule):
        quick = (kind for kind in RULES.values() if not kind.is_slow_to_compile)
        values = {key: 1.0 for kind in quick for key in kind.number_keys()} | values
        form = _kinds(values).index(type(rule))
    aim = "number" if isinstance(rule.aims_at, float) else rule.aims_at or "target"
    return RuleNumbers(
        form=leaf(form, int),
        aims_at=leaf(_AIMS.index(aim), int),
        values={key: leaf(value) for key, value in values.items()},
        buffer=leaf(policy.buffer[0]),
        buffers_f=policy.buffers_f,
        ices_fmsy=leaf(ices_fmsy),
    )


def _target(rule: RuleNumbers, rates: ReferenceRates, is_own: bool) -> Target:
    is_ices, as_advised = ~jnp.isnan(rule.ices_fmsy), rule.aims_at == _AIMS.index("target")
    f = jnp.where(is_ices, rule.ices_fmsy, rates.target_f)
    if not is_own:  # whose parameters mean what its user says, whatever their names
        f = jnp.stack([rule.values["f"], rates.fmsy, f])[rule.aims_at] * rule.values["multiplier"]
    return Target(f, as_advised & is_ices, jnp.where(as_advised, rule.buffer, 1.0), rule.buffers_f)


def decide(
    estimate: StockEstimate,
    rule: RuleNumbers,
    record: TrackRecord,
    year: Array,
    own_rule: RuleFunction | None,
    sees_the_stock: bool,
) -> tuple[Array, LoopStatus]:
    """The catch, and the status from which it came."""
    belief, target = estimate.belief, _target(rule, estimate.rates, own_rule is not None)
    evidence = Evidence(belief, target, belief.status(target, year)[0], record)
    status = LoopStatus(*evidence.status, estimate.rates.fmsy, record.last_catch, record.indices)
    if not sees_the_stock:
        names = ("ssb", "depletion", "biomass", "target_f", "abc", "fmsy")
        unknown: dict[str, Any] = dict.fromkeys(names, jnp.array(jnp.nan))
        status = status._replace(catch_at=lambda f: f * jnp.nan, **unknown)
    if own_rule is not None:
        return jnp.asarray(own_rule(status, **rule.values), float).reshape(()), status
    forms = [partial(kind.advised, evidence, rule.values) for kind in _kinds(rule.values)]
    return jax.lax.switch(rule.form, forms), status


def traced_rule(rule: RuleFunction, values: Mapping[str, Any], place: str = "rule") -> str:
    """What a user's rule computes, as text. Raises `InputError` if the loop could not run it."""

    def on(numbers: Array, index: Array, values: dict[str, Array]) -> Array:
        given: dict[str, Any] = dict(zip(LoopStatus._fields, numbers, strict=True))
        given |= {"catch_at": lambda f: numbers[-1] * f, "indices": index}
        given["years_ahead"] = numbers[0].astype(int)
        return jnp.asarray(rule(LoopStatus(**given), **values), float)

    try:
        sizes = (len(LoopStatus._fields), INDEX_YEARS)
        traced = jax.make_jaxpr(on)(*map(np.ones, sizes), dict.fromkeys(values, 1.0))
    except Exception as error:
        raise InputError(f"{place}: failed with {type(error).__name__}: {error}") from error
    if traced.out_avals[0].size != 1:
        raise InputError(f"{place}: must return one catch, found shape {traced.out_avals[0].shape}")
    return f"{traced}{[np.asarray(each).tolist() for each in traced.consts]}"
