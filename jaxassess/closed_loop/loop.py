"""One run of the closed loop, as one pure function."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.closed_loop import refit
from jaxassess.closed_loop.design import INDEX_YEARS
from jaxassess.closed_loop.perception import (
    LoopStatus,
    Perceived,
    RuleNumbers,
    built_in_catch,
    status_of,
)
from jaxassess.closed_loop.refit import Estimator, Memory
from jaxassess.closed_loop.truth import Record, Truth, World, truth_at
from jaxassess.errors import InputError
from jaxassess.inference.programs import Program
from jaxassess.model.processes import yearly_normals
from jaxassess.population.dynamics import State
from jaxassess.population.pytree import pytree, row_of, static

OwnRule = Callable[..., Array]


@pytree
class Procedure:
    """It has an `estimator`, or a `shortcut`; or with neither, it knows the stock exactly."""

    rule: RuleNumbers
    estimator: Estimator | None
    shortcut: Float[Array, " 3"] | None  # the sd, correlation and bias of its log error
    fixed_catch: Float[Array, " year"]  # NaN where the rule sets it
    is_due: Array  # [year]: whether there is new advice
    limits: Float[Array, " 3"]  # the least and most change, and the SSB under which they lapse
    past_catches: Float[Array, " past"]  # as many as the longest lag needs, and the last
    past_index: Float[Array, " past"] | None  # NaN in years with none
    index: str | None = static()
    index_leads: bool = static()  # whether it runs a year past the catch
    sees_the_stock: bool = static()
    years_between: int = static()


class _Carry(NamedTuple):
    state: State
    record: Record
    catches: Array  # those that were set, after the past ones
    memory: Memory | None


class _Advice(NamedTuple):
    catch: Array
    estimated_ssb: Array
    failed: Array
    evaluations: Array


def _latest_index(procedure: Procedure, record: Record, year: Array) -> Array:
    """The last values that have come in."""
    if procedure.index is None or procedure.past_index is None:
        return jnp.full(INDEX_YEARS, jnp.nan)
    rows, past = record[procedure.index], procedure.past_index
    new = jnp.where(jnp.isnan(rows).all(axis=1), jnp.nan, jnp.nansum(rows, axis=1))
    # The last of the past is for the loop's first year, which real data may already reach.
    first = jnp.where(jnp.isnan(past[-1]), new[0], past[-1])
    series = jnp.concatenate([past[:-1], first[None], new[1:]])
    last = len(past) - 2 + year - procedure.years_between + procedure.index_leads
    seen = ~jnp.isnan(series) & (jnp.arange(len(series)) <= last)
    from_the_end = jnp.cumsum(seen[::-1])[::-1] * seen
    picks = from_the_end == np.arange(INDEX_YEARS, 0, -1)[:, None]
    return jnp.sum(jnp.where(picks, series, 0.0), axis=1)


def _within_limits(catch: Array, last: Array, ssb: Array, limits: Array) -> Array:
    """They lapse after a closure too, or the fishery could never open again."""
    least, most, lapse = limits
    applies = (last > 0) & ~(ssb < lapse)
    return jnp.where(applies, jnp.clip(catch, least * last, most * last), catch)


def _errors(shortcut: Array, key: Array, years: int) -> Array:
    sd, correlation, bias = shortcut
    normals = yearly_normals(key, years, 1)[:, 0]

    def step(last: Array, normal: Array) -> tuple[Array, Array]:
        return correlation * last + jnp.sqrt(1 - correlation**2) * normal, last

    return jnp.exp(bias + sd * jax.lax.scan(step, normals[0], jnp.roll(normals, -1))[1])


def traced_rule(rule: OwnRule, values: Mapping[str, Any], place: str = "rule") -> str:
    """What a user's rule computes, as text. Raises `InputError` if the loop could not run it."""

    def on(numbers: Array, index: Array, values: dict[str, Array]) -> Array:
        catch_at = {"catch_at": lambda f: numbers[-1] * f, "indices": index}
        names = [name for name in LoopStatus._fields if name not in catch_at]
        given = dict(zip(names, numbers, strict=False)) | {"years_ahead": numbers[0].astype(int)}
        return jnp.asarray(rule(LoopStatus(**given, **catch_at), **values), float)  # type: ignore[arg-type]

    try:
        arguments = (
            np.ones(len(LoopStatus._fields)),
            np.ones(INDEX_YEARS),
            dict.fromkeys(values, 1.0),
        )
        traced = jax.make_jaxpr(on)(*arguments)
    except Exception as error:
        raise InputError(f"{place}: failed with {type(error).__name__}: {error}") from error
    if traced.out_avals[0].size != 1:
        raise InputError(f"{place}: must return one catch, found shape {traced.out_avals[0].shape}")
    return f"{traced}{[np.asarray(each).tolist() for each in traced.consts]}"


def run(
    world: World, procedure: Procedure, x: Array, key_data: Array, own_rule: OwnRule | None = None
) -> tuple[dict[str, Array], Record]:
    """[year] outcomes, and the data that were gathered. Its random numbers come from the key."""
    years, past, estimator = len(procedure.is_due), len(procedure.past_catches), procedure.estimator
    of_stock, of_data, of_catch, of_error = jax.random.split(jax.random.wrap_key_data(key_data), 4)
    truth: Truth = truth_at(world, x, of_stock, years)
    misses = jnp.exp(
        world.catch_sd * yearly_normals(of_catch, years, 1)[:, 0] - world.catch_sd**2 / 2
    )
    errors = None if procedure.shortcut is None else _errors(procedure.shortcut, of_error, years)
    names = sorted(
        {*(estimator.is_simulated if estimator else ()), *filter(None, [procedure.index])}
    )

    def perceive(now: _Carry, year: Array) -> tuple[Perceived, Memory | None, Array, Array]:
        no, none = jnp.zeros((), bool), jnp.zeros((), int)
        if errors is not None:
            return truth.known_but_for(errors[year], now.state, year), None, no, none
        if estimator is None:
            return truth.known_exactly(now.state, year), None, no, none
        assert now.memory is not None
        model = row_of(estimator.by_year, year)
        model = model._replace(problem=refit.with_record(estimator, model.problem, now.record))
        memory, converged, evaluations = refit.refit(estimator, model, now.memory)
        first = past + year - procedure.years_between
        between = jax.lax.dynamic_slice_in_dim(now.catches, first, procedure.years_between)
        return refit.perceive(estimator, model, memory.x, between), memory, ~converged, evaluations

    def advise(now: _Carry, year: Array) -> tuple[_Advice, Memory | None]:
        seen, memory, failed, evaluations = perceive(now, year)
        last, index = now.catches[past + year - 1], _latest_index(procedure, now.record, year)
        status = status_of(seen, procedure.rule, year, last, index)
        if not procedure.sees_the_stock:
            hidden = ("ssb", "depletion", "biomass", "target_f", "abc", "fmsy")
            status = status._replace(
                catch_at=lambda f: f * jnp.nan, **dict.fromkeys(hidden, jnp.array(jnp.nan))
            )  # type: ignore[arg-type]
        if own_rule is None:
            catch = built_in_catch(seen, procedure.rule, status)
        else:
            catch = jnp.asarray(own_rule(status, **procedure.rule.values), float).reshape(())
        usable = jnp.isfinite(catch) & (~failed | (estimator is not None and estimator.trusts_last))
        catch = _within_limits(jnp.maximum(catch, 0.0), last, status.ssb, procedure.limits)
        estimate = jnp.where(usable, status.ssb, jnp.nan)
        return _Advice(
            jnp.where(usable, catch, last), estimate, failed | ~usable, evaluations
        ), memory

    def carry_on(now: _Carry, year: Array) -> tuple[_Advice, Memory | None]:
        fixed = procedure.fixed_catch[year]
        catch = jnp.where(jnp.isnan(fixed), now.catches[past + year - 1], fixed)
        return _Advice(
            catch, jnp.array(jnp.nan), jnp.zeros((), bool), jnp.zeros((), int)
        ), now.memory

    def advance(now: _Carry, year: Array) -> tuple[_Carry, dict[str, Array]]:
        advice, memory = jax.lax.cond(procedure.is_due[year], advise, carry_on, now, year)
        asked = advice.catch * misses[year] * truth.unreported(year)
        state, happened, conditions = truth.advance(now.state, year, asked)
        new = truth.sample(year, conditions, happened, jax.random.fold_in(of_data, year), names)
        record = {name: now.record[name].at[year].set(new[name]) for name in names}
        found, marks = (
            truth.forecast.outcome(conditions.life, happened, asked),
            truth.benchmarks_in(year),
        )
        found |= {
            "advised_catch": advice.catch,
            "estimated_ssb": advice.estimated_ssb,
            "failed": advice.failed,
            "evaluations": advice.evaluations,
            "f_over_fmsy": found["f"] / marks.f,
            "ssb_over_ssb_msy": found["ssb"] / jnp.maximum(marks.ssb, 1e-9 * found["ssb"]),
        }
        return _Carry(state, record, now.catches.at[past + year].set(advice.catch), memory), found

    widths = {data.name: data.mask.shape[1] for data in world.future_data}
    start = _Carry(
        state=truth.outset.state,
        record={name: jnp.full((years, widths.get(name, 1)), jnp.nan) for name in names},
        catches=jnp.pad(procedure.past_catches, (0, years)),
        memory=None if estimator is None else estimator.first,
    )
    end, outcomes = jax.lax.scan(advance, start, jnp.arange(years))
    return outcomes, end.record


def run_many(
    world: World, procedure: Procedure, x: Array, key_data: Array, own_rule: OwnRule | None = None
) -> dict[str, Array]:
    """[run, year] outcomes, all at once, for an accelerator."""
    return jax.vmap(lambda row, key: run(world, procedure, row, key, own_rule)[0])(x, key_data)


RUN, RUN_MANY = Program(run), Program(run_many)
