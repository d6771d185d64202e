"""What a procedure makes of the stock, and the rules that turn that into a catch. Pure JAX."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.advice.forecast import Forecast, step, two_years
from jaxassess.advice.policy import TARGETS
from jaxassess.advice.rules import FortyTen, IcesRule, Status
from jaxassess.inference.credible_msy import NEAR_EDGE
from jaxassess.model.problem import Problem
from jaxassess.population.dynamics import Conditions, Removals, State
from jaxassess.population.life import TINY, catch_weight
from jaxassess.population.pytree import leaf, row_of
from jaxassess.population.recruitment import StockRecruit
from jaxassess.settings import mse

_RECENT_INDICES = 2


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


class Goals(NamedTuple):
    """The reference points that a procedure works to."""

    fmsy: Array
    target_f: Array
    unfished_ssb: Array


class Perceived(NamedTuple):
    """The stock as the year of the catch begins."""

    problem: Problem
    curve: StockRecruit
    state: State
    years: Conditions  # that year and the next
    goals: Goals


class Proxy(NamedTuple):
    """When the target gives way to the proxy, as it does in `advise`."""

    is_allowed: Array
    least_inverse_kappa: Array


def goals_of(forecast: Forecast, proxy: Proxy) -> Goals:
    points = jnp.array([TARGETS.index("msy"), TARGETS.index("spr"), forecast.policy.target])
    fmsy, at_spr, stated = jax.lax.map(forecast.reference_f, points)
    inverse_kappa = forecast.reference_curve.inverse_kappa
    doubtful = ~(inverse_kappa > jnp.maximum(proxy.least_inverse_kappa, NEAR_EDGE))
    doubtful |= fmsy > 0.9999 * forecast.rate_limit
    return Goals(
        fmsy, jnp.where(proxy.is_allowed & doubtful, at_spr, stated), forecast.unfished_ssb
    )


class RuleNumbers(NamedTuple):
    """Every built-in rule's, so that they share one compiled loop."""

    form: Array
    f_source: Array  # 0 for the number `f`, or else which of the words
    scales_f: Array
    values: dict[str, Array]


def rule_numbers(rule: mse.Rule) -> RuleNumbers:
    words = mse.F_WORDS
    if callable(rule.form):
        values, form = rule.parameters, 0
    else:
        keys = {key for own in mse.RULE_KEYS.values() for key in own} - {"scales"}
        given = {key: getattr(rule, key) for key in sorted(keys)}
        values = {key: each if isinstance(each, float) else 1.0 for key, each in given.items()}
        form = list(mse.RULE_KEYS).index(rule.form)
    return RuleNumbers(
        form=leaf(form, int),
        f_source=leaf(1 + words.index(rule.f) if isinstance(rule.f, str) else 0, int),
        scales_f=leaf(rule.scales == "f", bool),
        values={key: leaf(value) for key, value in values.items()},
    )


def status_of(
    seen: Perceived, rule: RuleNumbers, years_ahead: Array, last_catch: Array, index: Array
) -> LoopStatus:
    """At the rule's own F, or for one that has none, at the target."""
    now, goals = row_of(seen.years, 0), seen.goals

    def year_at(f: Array) -> tuple[Array, Array, Array]:
        removals = Removals(total_f=jnp.asarray(f, float))
        year = step(seen.problem, seen.curve, seen.state, now, removals)[1]
        biomass = jnp.sum(year.numbers * now.life.weight)
        return catch_weight(now.life, year.numbers, year.f), year.ssb, biomass

    own = rule.values.get("f", goals.target_f)
    f = jnp.stack([own, goals.fmsy, goals.target_f])[rule.f_source]
    f = f * rule.values.get("multiplier", 1.0)
    abc, ssb, biomass = year_at(f)
    return LoopStatus(
        years_ahead=years_ahead,
        ssb=ssb,
        depletion=ssb / goals.unfished_ssb,
        biomass=biomass,
        target_f=f,
        abc=abc,
        catch_at=lambda f: year_at(f)[0],
        fmsy=goals.fmsy,
        last_catch=last_catch,
        indices=index,
    )


def built_in_catch(seen: Perceived, rule: RuleNumbers, status: LoopStatus) -> Array:
    given = rule.values

    def forty_ten() -> Array:
        ramp = FortyTen(given["limit"], given["threshold"], rule.scales_f)
        return ramp.catch(cast(Status, status), jnp.ones(()))

    def ices() -> Array:
        def spawners(fbar: Array) -> tuple[Array, Array]:
            year, after = two_years(seen.problem, seen.curve, seen.state, seen.years, fbar)
            return year.ssb, after

        fbar = IcesRule(given["fmsy"], given["btrigger"], given["blim"] + TINY).rate(spawners)
        year = two_years(seen.problem, seen.curve, seen.state, seen.years, fbar)[0]
        return catch_weight(row_of(seen.years.life, 0), year.numbers, year.f)

    def by_index() -> Array:
        recent, before = (
            status.indices[-_RECENT_INDICES:].mean(),
            status.indices[:-_RECENT_INDICES].mean(),
        )
        trend = ((recent + TINY) / (before + TINY)) ** given["gain"]
        return status.last_catch * trend * (recent / given["goal"] + TINY) ** given["pull"]

    forms = {
        "constant-f": lambda: status.abc,
        "constant-catch": lambda: given["catch"],
        "forty-ten": forty_ten,
        "ices": ices,
        "index": by_index,
    }
    return jax.lax.switch(rule.form, [forms[name] for name in mse.RULE_KEYS])
