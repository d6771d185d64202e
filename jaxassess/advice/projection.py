"""Projections over draws and options, through the fit's own year step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.advice.basis import Basis, basis_for
from jaxassess.advice.forecast import Forecast, forecast_at
from jaxassess.advice.policy import Policy, policy_for
from jaxassess.advice.rules import Rule
from jaxassess.display import number
from jaxassess.errors import InputError, suggest
from jaxassess.inference import evaluate
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.inference.programs import Program
from jaxassess.model.problem import Problem
from jaxassess.population import equilibrium
from jaxassess.population.dynamics import Conditions, Removals, State
from jaxassess.population.life import catch_weight
from jaxassess.population.pytree import leaf, present, returned
from jaxassess.settings.advice import WithLevels
from jaxassess.tables.table import Floats

if TYPE_CHECKING:
    import xarray as xr

_CATCH, _F, _RULE_ON_CATCH, _RULE_ON_F, _OWN_RULE = range(5)
BUILT_IN_RULES = {"catch": _RULE_ON_CATCH, "f": _RULE_ON_F}
_MAX_CELLS = 50_000_000


class _Options(NamedTuple):
    kind: Float[Array, " option"]
    amount: Float[Array, "option year"]


@returned
class _Projected(NamedTuple):
    ssb: Array
    depletion: Array
    recruits: Array
    biomass: Array
    f: Array
    catch: Array
    abc: Array
    spr: Array
    shortfall: Array
    fbar: Array | None


def _project_draw(
    rules: tuple[Rule, ...], forecast: Forecast, options: _Options, key: Array, noise: Array
) -> _Projected:
    years, policy = options.amount.shape[1], forecast.policy
    conditions, target_f = (
        forecast.conditions(years, key, noise),
        forecast.reference_f(policy.target),
    )
    unfished = jax.vmap(equilibrium.unfished)(conditions.life).ssb

    def advance(
        kind: Array, state: State, inputs: tuple[Conditions, Array, Array]
    ) -> tuple[State, _Projected]:
        now, amount, ahead = inputs
        life, status = now.life, forecast.status(state, now, target_f, ahead)[0]
        asked = policy.rule._replace(scales_f=kind == _RULE_ON_F).catch(status)
        asked = jnp.where(kind == _CATCH, amount, jnp.where(kind == _F, 0.0, asked))
        for position, rule in enumerate(rules):
            asked = jnp.where(kind == _OWN_RULE + position, jnp.maximum(rule(status), 0.0), asked)
        removals = Removals(catch=asked * life.shares, total_f=jnp.where(kind == _F, amount, 0.0))
        following, year = forecast.step(state, now, removals)
        catch = catch_weight(life, year.numbers, year.f)
        return following, _Projected(
            ssb=year.ssb,
            depletion=year.ssb / forecast.unfished_ssb,
            recruits=year.recruits,
            biomass=jnp.sum(year.numbers * life.weight),
            f=year.f.sum(),
            catch=catch,
            abc=status.abc,
            spr=equilibrium.per_recruit(life, year.f).ssb / unfished[ahead],
            shortfall=jnp.where(asked - catch > 1e-6 * catch, asked - catch, 0.0),
            fbar=forecast.mean_f(life, year.f),
        )

    start = forecast.start

    def under(kind: Array, amounts: Array) -> _Projected:
        return jax.lax.scan(
            partial(advance, kind), start, (conditions, amounts, jnp.arange(years))
        )[1]

    return jax.vmap(under)(*options)


def _project(
    problem: Problem,
    policy: Policy,
    options: _Options,
    noise: Array,
    rows: tuple[Array, Array],
    count: Array,
    rules: tuple[Rule, ...] = (),
) -> tuple[_Projected, None]:
    def one(row: tuple[Array, Array]) -> tuple[_Projected, None]:
        forecast, key = forecast_at(problem, row[0], policy), jax.random.wrap_key_data(row[1])
        return _project_draw(rules, forecast, options, key, noise), None

    return evaluate.map_first(one, rows, count)


_PROJECT = Program(_project)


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


def project(
    result: Fit | Posterior,
    *,
    catches: Any = (),
    f: Any = (),
    rules: Mapping[str, Rule | str] | Sequence[str] = (),
    noise: bool = True,
    seed: int = 1,
    **settings: Unpack[WithLevels],
) -> xr.Dataset:
    """Project every draw, or the mode of a fit, under each option, from the year after the data.

    `catches` and `f` are lists of options, or dicts by label; an option is a number or one for
    each year. `rules` lists "catch" and "f", the two forms of the 40:10 rule, or maps labels to
    those or to JAX functions that take a `Status` and return a catch. Every option meets the same
    random recruitment; `noise=False` uses the mean. Other keywords change `[advice]` settings.

    Returns [draw, option, year] `ssb`, `depletion`, `recruits`, `biomass`, `f`, `catch`, `abc`,
    `spr`, and `shortfall`: the catch that was asked for and could not be taken. A model with
    `fbar_ages` adds `fbar`.
    """
    return project_on(basis_for(result, settings), result, catches, f, rules, noise, seed)


def project_on(
    basis: Basis,
    result: Fit | Posterior,
    catches: Any,
    f: Any,
    rules: Mapping[str, Rule | str] | Sequence[str],
    noise: bool,
    seed: int,
) -> xr.Dataset:
    import xarray as xr

    fit, x = (result, result.x[None]) if isinstance(result, Fit) else (result.fit, result._x)
    years, own = basis.settings.horizon, []
    options = [(label, _CATCH, stream) for label, stream in _streams("catch", catches, years)]
    options += [(label, _F, stream) for label, stream in _streams("F", f, years)]
    named = rules if isinstance(rules, Mapping) else {f"rule on {name}": name for name in rules}
    for label, rule in named.items():
        if callable(rule):
            own.append(rule)
        elif rule not in BUILT_IN_RULES:
            raise InputError(f"rules: '{rule}' is unknown; {suggest(str(rule), BUILT_IN_RULES)}")
        kind = _OWN_RULE + len(own) - 1 if callable(rule) else BUILT_IN_RULES[rule]
        options.append((label, kind, np.zeros(years)))
    if not options:
        raise InputError("give at least one option, in catches, f or rules")
    if (cells := len(x) * len(options) * years) > _MAX_CELLS:
        raise InputError(f"draws x options x years is {cells:,}, past the limit of {_MAX_CELLS:,}")
    (labels, kinds, amounts), setup = zip(*options, strict=True), fit._setup
    chosen = _Options(leaf(kinds, int), leaf(amounts))
    shared = (setup.problem.without_pin(), policy_for(setup, basis), chosen, leaf(noise))
    program = jax.jit(partial(_project, rules=tuple(own))) if own else _PROJECT
    found = evaluate.in_chunks(program, shared, (x, evaluate.draw_keys(seed, len(x))))[0]
    return xr.Dataset(
        {name: (("draw", "option", "year"), values) for name, values in present(found).items()},
        {
            "draw": np.arange(len(x)),
            "option": list(labels),
            "year": setup.years[-1] + np.arange(years),
        },
    )
