"""Projections over draws and options, through the fit's own year step."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.advice import outlook
from jaxassess.advice.outlook import Future, Outlook, Terms, landings
from jaxassess.advice.standing import draw_keys
from jaxassess.display import number
from jaxassess.errors import InputError, suggest
from jaxassess.inference import evaluate
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.inference.programs import Program
from jaxassess.model.problem import Problem
from jaxassess.population import equilibrium
from jaxassess.population.dynamics import Removals, Stock
from jaxassess.settings import checks
from jaxassess.settings.advice import Advice
from jaxassess.settings.base import validate

if TYPE_CHECKING:
    import xarray as xr

_CATCH, _F, _RULE_ON_CATCH, _RULE_ON_F, _OWN_RULE = range(5)
BUILT_IN_RULES = {"catch": _RULE_ON_CATCH, "f": _RULE_ON_F}
_VARIABLES = ("ssb", "depletion", "recruits", "biomass", "f", "catch", "abc", "spr", "shortfall")
_MAX_CELLS = 50_000_000


class Status(NamedTuple):
    """What a harvest rule sees: scalars for one draw and year, in the units of the catch."""

    years_ahead: Array  # 0 in the year after the data
    ssb: Array
    depletion: Array
    biomass: Array
    target_f: Array
    abc: Array
    catch_at: Callable[[Array], Array]  # the catch that a total F would take


Rule = Callable[[Status], Array]


class _Options(NamedTuple):
    kind: Array  # [option]
    amount: Array  # [option, year]


def _project_draw(
    rules: tuple[Rule, ...], stock: Outlook, options: _Options, key: Array, noise: Array
) -> Any:
    years = options.amount.shape[1]
    future, target_f = stock.future(years, key, noise), stock.reference_f(stock.terms.target)
    target = stock.rates(target_f)
    unfished = jax.vmap(equilibrium.unfished)(future.life).ssb

    def advance(kind: Array, now: Stock, inputs: tuple[Future, Array, Array]) -> tuple[Stock, Any]:
        year, amount, ahead = inputs
        life = year.life
        trial = stock.step(now, year, Removals(f=target))[1]
        abc = landings(life, trial.numbers, trial.f).sum()
        asked = stock.by_rule(life, trial, kind == _RULE_ON_F)
        asked = jnp.where(kind == _CATCH, amount * life.shares, jnp.where(kind == _F, 0.0, asked))
        for position, rule in enumerate(rules):
            status = Status(
                ahead,
                trial.ssb,
                trial.ssb / stock.unfished_ssb,
                jnp.sum(trial.numbers * life.weight),
                target_f,
                abc,
                lambda f: landings(life, trial.numbers, stock.rates(jnp.asarray(f, float))).sum(),
            )
            asked = jnp.where(
                kind == _OWN_RULE + position, jnp.maximum(rule(status), 0.0) * life.shares, asked
            )
        f = stock.rates(jnp.where(kind == _F, amount, 0.0))
        following, done = stock.step(now, year, Removals(catch=asked, f=f))
        catch = landings(life, done.numbers, done.f).sum()
        missed = asked.sum() - catch
        return following, {
            "ssb": done.ssb,
            "depletion": done.ssb / stock.unfished_ssb,
            "recruits": done.recruits,
            "biomass": jnp.sum(done.numbers * life.weight),
            "f": done.f.sum(),
            "catch": catch,
            "abc": abc,
            "spr": equilibrium.per_recruit(life, done.f).ssb / unfished[ahead],
            "shortfall": jnp.where(missed > 1e-6 * catch, missed, 0.0),
        }

    start = stock.stock_entering(stock.next_row)

    def under(kind: Array, amounts: Array) -> Any:
        return jax.lax.scan(partial(advance, kind), start, (future, amounts, jnp.arange(years)))[1]

    return jax.vmap(under)(*options)


def _project(
    problem: Problem,
    terms: Terms,
    options: _Options,
    noise: Array,
    rows: Any,
    count: Array,
    rules: tuple[Rule, ...] = (),
) -> Any:
    def one(row: tuple[Array, Array]) -> tuple[Any, None]:
        stock = Outlook(problem, row[0], terms)
        return _project_draw(rules, stock, options, jax.random.wrap_key_data(row[1]), noise), None

    return evaluate.map_first(one, rows, count)


_PROJECT = Program(_project)


def advice_settings(result: Fit | Posterior, changes: Mapping[str, Any]) -> Advice:
    """The model's `[advice]` section, with `changes` made and checked."""
    if not isinstance(result, Fit | Posterior):
        raise InputError(f"expected a fit or a posterior, found a {type(result).__name__}")
    settings = result.model._settings
    given = {**result.model._given.get("advice", {}), **changes}
    advice = validate(Advice, {k: v for k, v in given.items() if v is not None}, "advice", {})
    checks.check_advice(settings, advice)
    return advice


def _streams(name: str, options: Any, years: int) -> list[tuple[str, Any]]:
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
    **settings: Any,
) -> xr.Dataset:
    """Project every draw, or the mode of a fit, under each option, from the year after the data.

    `catches` and `f` are lists of options, or dicts by label; an option is a number or one for
    each year. `rules` lists "catch" and "f", the two forms of the 40:10 rule, or maps labels to
    those or to JAX functions that take a `Status` and return a catch. Every option meets the same
    random recruitment; `noise=False` uses the mean. Other keywords change `[advice]` settings.

    Returns [draw, option, year] `ssb`, `depletion`, `recruits`, `biomass`, `f`, `catch`, `abc`,
    `spr`, and `shortfall`: the catch that was asked for and could not be taken.
    """
    import xarray as xr

    given = advice_settings(result, settings)
    fit, x = (result, result.x[None]) if isinstance(result, Fit) else (result.fit, result._x)
    years, own = given.horizon, []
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
    labels, *columns = zip(*options, strict=True)
    arrays: Any = map(np.array, columns)
    built = fit._built
    shared = (
        evaluate.without_pin(built.problem),
        outlook.terms(built, given),
        _Options(*arrays),
        np.float64(noise),
    )
    program: Any = jax.jit(partial(_project, rules=tuple(own))) if own else _PROJECT
    found = evaluate.in_chunks(program, shared, (x, draw_keys(seed, len(x))))[0]
    return xr.Dataset(
        {name: (("draw", "option", "year"), found[name]) for name in _VARIABLES},
        {
            "draw": np.arange(len(x)),
            "option": list(labels),
            "year": built.years[-1] + np.arange(years),
        },
    )
