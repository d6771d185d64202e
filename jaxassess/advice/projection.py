"""Projections over draws and options, through the fit's own year step."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess import memory
from jaxassess.advice.draws import Draws
from jaxassess.advice.forecast import Forecast, Outcome, forecast_at
from jaxassess.advice.framework import AdvicePlan
from jaxassess.advice.policy import Policy
from jaxassess.display import number
from jaxassess.errors import InputError, suggest
from jaxassess.inference import compiler, evaluate
from jaxassess.inference.programs import Program
from jaxassess.model.problem import Problem
from jaxassess.population import equilibrium
from jaxassess.population.dynamics import State
from jaxassess.population.pytree import leaf
from jaxassess.rules.base import Evidence
from jaxassess.rules.belief import Status
from jaxassess.rules.forty_ten import FORMS
from jaxassess.tables.table import Floats

if TYPE_CHECKING:
    import xarray as xr

Rule = Callable[[Status], Array]
_CATCH, _F, _RULE, _OWN_RULE = range(4)
_FIRST_VARIABLES = ("ssb", "depletion", "recruits", "biomass", "f", "catch", "abc", "spr")
_BYTES_A_CELL = 130


class _Options(NamedTuple):
    kind: Float[Array, " option"]
    amount: Float[Array, "option year"]  # for the 40:10 rule, which of its forms


def _project_draw(
    rules: tuple[Rule, ...], forecast: Forecast, options: _Options, key: Array, noise: Array
) -> Outcome:
    years, policy = options.amount.shape[1], forecast.policy
    start = forecast.advice_year(years + 1, key, noise)  # ICES's rule looks a year further
    point_f = forecast.reference_f(policy.target)
    unfished = jax.vmap(equilibrium.unfished)(start.belief.years.life).ssb

    def advance(kind: Array, state: State, inputs: tuple[Array, Array]) -> tuple[State, Outcome]:
        amount, ahead = inputs
        belief, target = start.belief.later(state, ahead), forecast.target(point_f, ahead)
        life, status = belief.life, belief.status(target, ahead)[0]
        evidence = Evidence(belief, target, status)
        if policy.ices is None:
            status = status._replace(abc=forecast.limits(evidence).abc)
        asked = jax.lax.cond(
            kind == _RULE,
            lambda: forecast.limits(evidence, amount).acl,
            lambda: jnp.where(kind == _CATCH, amount, 0.0),
        )
        for position, rule in enumerate(rules):
            asked = jnp.where(kind == _OWN_RULE + position, jnp.maximum(rule(status), 0.0), asked)
        rate = jnp.where(kind == _F, amount * start.effort[ahead], 0.0)
        wanted = belief.at_f(rate, target.is_mean)._replace(catch=asked * life.shares)
        following, year = belief.fished(wanted)
        spr = equilibrium.per_recruit(life, year.f).ssb / unfished[ahead]
        return following, forecast.outcome(life, year, asked) | {"abc": status.abc, "spr": spr}

    def under(option: _Options) -> Outcome:
        inputs = (option.amount, jnp.arange(years))
        return jax.lax.scan(partial(advance, option.kind), start.belief.state, inputs)[1]

    # ICES's rule is costly, and one at a time the other options skip it.
    return jax.lax.map(under, options) if policy.ices else jax.vmap(under)(options)


def _project(
    problem: Problem,
    policy: Policy,
    options: _Options,
    noise: Array,
    rows: tuple[Array, Array],
    count: Array,
    rules: tuple[Rule, ...] = (),
) -> tuple[Outcome, None]:
    def one(row: tuple[Array, Array]) -> tuple[Outcome, None]:
        forecast, key = forecast_at(problem, row[0], policy), jax.random.wrap_key_data(row[1])
        return _project_draw(rules, forecast, options, key, noise), None

    return evaluate.map_first(one, rows, count)


_PROJECT = Program(_project, "the projections")


def _streams(name: str, options: Any, years: int) -> list[tuple[str, Floats]]:
    if isinstance(options, Mapping):
        labelled = list(options.items())
    else:
        listed: Any = [options] if np.isscalar(options) else list(options)
        labelled = [(f"{name} {' '.join(number(v) for v in np.atleast_1d(o))}", o) for o in listed]
    streams = []
    for label, option in labelled:
        stream = np.array(option, float)
        if stream.shape not in ((), (years,)) or not np.all(np.isfinite(stream) & (stream >= 0)):
            raise InputError(f"{label}: expected a number, or {years} of them, none negative")
        streams.append((str(label), np.broadcast_to(stream, years)))
    return streams


def require_room(draws: int, options: int, years: int) -> None:
    in_hand = 2 * evaluate.CHUNK  # draws are worked on in chunks, however few there are
    what = f"draws x options x years is {draws * options * years:,}, which"
    memory.require(_BYTES_A_CELL * (draws + in_hand) * options * years, what, "ask for fewer")


def project_on(
    plan: AdvicePlan,
    draws: Draws,
    years: int,
    catches: Any,
    f: Any,
    rules: Mapping[str, Rule | str] | Sequence[str],
    noise: bool,
    seed: int,
) -> xr.Dataset:
    import xarray as xr

    built_in: Sequence[str] = FORMS if plan.rule_name in FORMS else [plan.rule_name]
    own, x = [], draws.x
    options = [(label, _CATCH, stream) for label, stream in _streams("catch", catches, years)]
    options += [(label, _F, stream) for label, stream in _streams("F", f, years)]
    named = rules if isinstance(rules, Mapping) else {f"rule on {name}": name for name in rules}
    for label, rule in named.items():
        if callable(rule):
            own.append(rule)
        elif rule not in built_in:
            raise InputError(f"rules: '{rule}' is unknown; {suggest(str(rule), built_in)}")
        kind = _OWN_RULE + len(own) - 1 if callable(rule) else _RULE
        options.append((label, kind, np.full(years, 0 if callable(rule) else built_in.index(rule))))
    if not options:
        raise InputError("give at least one option, in catches, f or rules")
    require_room(len(x), len(options), years)
    labels, kinds, amounts = zip(*options, strict=True)
    chosen = _Options(leaf(kinds, int), leaf(amounts))
    shared = (draws.problem.without_data(), plan.policy, chosen, leaf(noise))
    program = compiler.jit(partial(_project, rules=tuple(own))) if own else _PROJECT
    found = evaluate.in_chunks(program, shared, (x, evaluate.draw_keys(seed, len(x))))[0]
    return xr.Dataset(
        {name: (("draw", "option", "year"), found[name]) for name in (*_FIRST_VARIABLES, *found)},
        {
            "draw": np.arange(len(x)),
            "option": list(labels),
            "year": plan.year + np.arange(years),
        },
    )
