"""One run of the closed loop, as one pure function."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.closed_loop import refit, shortcut
from jaxassess.closed_loop.decision import RuleFunction, RuleNumbers, StockEstimate, decide
from jaxassess.closed_loop.refit import Estimator, Memory
from jaxassess.closed_loop.truth import Gathered, OperatingModel, Truth, truth_at
from jaxassess.inference.programs import Program
from jaxassess.model.time.process import yearly_normals
from jaxassess.population.dynamics import State
from jaxassess.population.pytree import pytree, row_of, static
from jaxassess.rules.base import INDEX_YEARS, TrackRecord

ESTIMATED = ("ssb", "depletion", "fmsy", "natural_mortality")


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
    past_index: Float[Array, "past column"] | None  # NaN where it has no value
    index: str | None = static()
    leading_data: tuple[str, ...] = static()  # the data sets that run a year past the catch
    sees_the_stock: bool = static()
    years_between: int = static()
    shortcut_lag: int = static()

    @property
    def data_names(self) -> list[str]:
        """The data sets that it uses."""
        refitted = () if self.estimator is None else self.estimator.is_simulated
        return sorted({*refitted, *filter(None, [self.index])})


class _Carry(NamedTuple):
    state: State
    gathered: Gathered
    catches: Array  # those that were set, after the past ones
    memory: Memory | None
    indices_seen: Array  # how many had come in by the last advice
    earlier: State | None  # [year], as far back as a shortcut looks


class _Decision(NamedTuple):
    catch: Array
    estimates: dict[str, Array]
    failed: Array
    evaluations: Array


def _latest_index(procedure: Procedure, gathered: Gathered, year: Array) -> tuple[Array, Array]:
    """The last values that have come in, and how many have in all."""
    if procedure.index is None or (past := procedure.past_index) is None:
        return jnp.full(INDEX_YEARS, jnp.nan), jnp.zeros((), int)
    new = gathered[procedure.index]
    # The last of the past is for the loop's first year, which real data may already reach.
    first = jnp.where(jnp.isnan(past[-1]).all(), new[0], past[-1])
    series = jnp.concatenate([past[:-1], first[None], new[1:]])
    lead = procedure.index in procedure.leading_data
    last = len(past) - 2 + year - procedure.years_between + lead
    seen = ~jnp.isnan(series).all(axis=1) & (jnp.arange(len(series)) <= last)
    picks = jnp.cumsum(seen[::-1])[::-1] * seen == np.arange(INDEX_YEARS, 0, -1)[:, None]
    values, counts = picks @ jnp.nan_to_num(series), picks @ (1.0 * ~jnp.isnan(series))
    # An empty cell is no fall in the stock. The trend is that of the ages that all these years
    # have, and it is scaled up to the level of every age.
    in_all, means = counts.min(axis=0), values.sum(axis=0) / jnp.maximum(counts.sum(axis=0), 1)
    return values @ in_all * (means.sum() / (means @ in_all)), seen.sum()


def _within_limits(catch: Array, last: Array, ssb: Array, limits: Array) -> Array:
    """They lapse after a closure too, or the fishery could never open again."""
    least, most, lapse = limits
    applies = (last > 0) & ~(ssb < lapse)
    return jnp.where(applies, jnp.clip(catch, least * last, most * last), catch)


def _with_year(gathered: Gathered, year: Array, new: dict[str, Array]) -> Gathered:
    return gathered | {name: gathered[name].at[year].set(row) for name, row in new.items()}


def run(
    operating: OperatingModel,
    procedure: Procedure,
    x: Array,
    key_data: Array,
    own_rule: RuleFunction | None = None,
) -> tuple[dict[str, Array], Gathered]:
    """[year] outcomes, and the data that were gathered. Its random numbers come from the key."""
    years, past, estimator = len(procedure.is_due), len(procedure.past_catches), procedure.estimator
    of_stock, of_data, of_catch, of_error = jax.random.split(jax.random.wrap_key_data(key_data), 4)
    truth: Truth = truth_at(operating, x, of_stock, years)
    normals = yearly_normals(of_catch, years, 1)[:, 0]
    misses, names = (
        jnp.exp(operating.catch_sd * normals - operating.catch_sd**2 / 2),
        procedure.data_names,
    )
    no, none, lag = jnp.zeros((), bool), jnp.zeros((), int), procedure.shortcut_lag
    expected = shortcut.expected_years(truth, lag, years) if lag else None

    def catches_since(now: _Carry, year: Array, count: int) -> Array:
        return jax.lax.dynamic_slice_in_dim(now.catches, past + year - count, count)

    def in_hand(now: _Carry, year: Array) -> Gathered:
        """With no lag, a survey that runs ahead of the catch is of the year being advised on."""
        early = [name for name in procedure.leading_data if name in names]
        if procedure.years_between or not early:
            return now.gathered
        key = jax.random.fold_in(of_data, year)
        return _with_year(now.gathered, year, truth.sample_early(now.state, year, key, early))

    def without_a_refit(now: _Carry, year: Array) -> StockEstimate:
        if procedure.shortcut is None:
            return truth.known_exactly(now.state, year)
        error = shortcut.errors(procedure.shortcut, of_error, years)[year]
        if expected is None:
            return shortcut.of_this_year(truth, error, now.state, year)
        then, catches = row_of(now.earlier, 0), catches_since(now, year, lag)
        assert then is not None
        return shortcut.of_an_earlier_year(truth, error, then, expected, catches, year)

    def advise(now: _Carry, year: Array) -> tuple[_Decision, _Carry]:
        gathered, last = in_hand(now, year), now.catches[past + year - 1]
        memory, converged, evaluations = now.memory, ~no, none
        if estimator is None or memory is None:
            estimate = without_a_refit(now, year)
        else:
            model = refit.assessment_in(estimator, year, gathered)
            memory, converged, evaluations = refit.refit(estimator, model, memory)
            between = catches_since(now, year, procedure.years_between)
            estimate = refit.estimate(estimator, model, memory.x, between)
        indices, seen = _latest_index(procedure, gathered, year)
        record = TrackRecord(last, indices, seen > now.indices_seen)
        catch, status = decide(
            estimate, procedure.rule, record, year, own_rule, procedure.sees_the_stock
        )
        usable = jnp.isfinite(catch) & (
            converged | (estimator is not None and estimator.trusts_last)
        )
        catch = _within_limits(jnp.maximum(catch, 0.0), last, status.ssb, procedure.limits)
        mortality = jnp.mean(estimate.belief.life.natural_mortality)
        figures = status._asdict() | {"natural_mortality": mortality}
        is_known = usable & procedure.sees_the_stock
        estimates = {name: jnp.where(is_known, figures[name], jnp.nan) for name in ESTIMATED}
        decision = _Decision(
            jnp.where(usable, catch, last), estimates, ~converged | ~usable, evaluations
        )
        return decision, now._replace(memory=memory, indices_seen=seen)

    def carry_on(now: _Carry, year: Array) -> tuple[_Decision, _Carry]:
        fixed = procedure.fixed_catch[year]
        catch = jnp.where(jnp.isnan(fixed), now.catches[past + year - 1], fixed)
        return _Decision(catch, dict.fromkeys(ESTIMATED, jnp.array(jnp.nan)), no, none), now

    def advance(now: _Carry, year: Array) -> tuple[_Carry, dict[str, Array]]:
        decision, now = jax.lax.cond(procedure.is_due[year], advise, carry_on, now, year)
        asked = decision.catch * misses[year] * truth.unreported(year)
        state, happened, conditions = truth.advance(now.state, year, asked)
        new = truth.sample(year, conditions, happened, jax.random.fold_in(of_data, year), names)
        found = truth.outcome(year, conditions, happened, asked)
        found |= {f"estimated_{name}": value for name, value in decision.estimates.items()}
        found |= {"advised_catch": decision.catch, "failed": decision.failed}
        entered = now.state._replace(survivors=happened.numbers)
        following = now._replace(
            state=state,
            gathered=_with_year(now.gathered, year, new),
            catches=now.catches.at[past + year].set(decision.catch),
            earlier=now.earlier and jax.tree.map(_pushed, now.earlier, entered),
        )
        return following, found | {"evaluations": decision.evaluations}

    widths = {data.name: data.table_mask.shape[1] for data in operating.future_data}
    start = _Carry(
        state=truth.belief.state,
        gathered={name: jnp.full((years, widths.get(name, 1)), jnp.nan) for name in names},
        catches=jnp.pad(procedure.past_catches, (0, years)),
        memory=None if estimator is None else estimator.first,
        indices_seen=none,
        earlier=shortcut.past_states(truth, lag) if lag else None,
    )
    end, outcomes = jax.lax.scan(advance, start, jnp.arange(years))
    return outcomes, end.gathered


def _pushed(rows: Array, newest: Array) -> Array:
    return jnp.concatenate([rows[1:], newest[None]])


def run_many(
    operating: OperatingModel,
    procedure: Procedure,
    x: Array,
    key_data: Array,
    own_rule: RuleFunction | None = None,
) -> dict[str, Array]:
    """[run, year] outcomes, all at once, for an accelerator."""
    return jax.vmap(lambda row, key: run(operating, procedure, row, key, own_rule)[0])(x, key_data)


RUN, RUN_MANY = Program(run, "the closed loop"), Program(run_many, "the closed loop")
