"""A rule's best parameters under a limit on risk, by gradient through the loop.

The limit is put as a percentile of SSB, which is smooth where a count of runs is not. Each step
goes uphill along that limit, and then back inside it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxassess.closed_loop import loop
from jaxassess.closed_loop.decision import RuleFunction, with_numbers
from jaxassess.closed_loop.metrics import Runs
from jaxassess.closed_loop.settings import Shortcut, Tuning
from jaxassess.closed_loop.truth import OperatingModel
from jaxassess.inference import compiler
from jaxassess.population.pytree import leaf
from jaxassess.progress import bar
from jaxassess.tables.table import Floats

_FIRST_STEP, _LAST_STEP = 0.25, 0.002  # as shares of each parameter's range
_SLACK = 1e-3  # in log SSB; aiming this far inside keeps steps on the safe side
_NEAR_RANKS = 0.3  # the gradient is that of the runs within this share of the percentile's rank
_LEAST_CATCH = 1e-3  # of the usual one; it keeps a utility's slope finite
_RUNS_AT_ONCE = 250


class Trial(NamedTuple):
    """Common random numbers for every set of parameters."""

    operating: OperatingModel
    procedure: loop.Procedure
    vectors: Float[Array, "run parameter"]
    keys: Array
    years: Array  # the positions of those that count
    limit: Array  # an SSB, or else a depletion
    limit_is_ssb: Array
    usual_catch: Array


def calibrated(runs: Runs) -> Shortcut:
    """The AR(1) that has the bias, spread and persistence of the full loop's errors in log SSB."""
    with np.errstate(all="ignore"):
        errors = pd.DataFrame(np.log(runs["estimated_ssb"] / runs["ssb"]))
    errors = errors.where(np.isfinite(errors)).dropna(axis=1, how="all")
    values, gap = errors.to_numpy(), int(np.diff(errors.columns).min(initial=10**6))
    pairs = pd.DataFrame({"then": values[:, :-1].ravel(), "now": values[:, 1:].ravel()})
    correlation = float(np.nan_to_num(pairs.corr().iloc[0, 1])) if np.nanstd(values) > 0 else 0.0
    return Shortcut(
        sd=float(min(np.nanstd(values), 3)),
        correlation=float(np.clip(correlation, 0, 0.999) ** (1 / gap) * (correlation > 0)),
        bias=float(np.clip(np.nanmean(values), -3, 3)),
    )


def _percentile(margins: Float[Array, "value year"], chance: float) -> Float[Array, " year"]:
    """Positive if no more than `chance` of the values are negative."""
    rank = int(chance * len(margins) + 1e-9)
    ranked, reach = jnp.sort(margins, axis=0), int(_NEAR_RANKS * rank)
    smooth = jnp.mean(ranked[rank - reach : rank + reach + 1], axis=0)
    return smooth + jax.lax.stop_gradient(ranked[rank] - smooth)


def _margins(trial: Trial, found: Mapping[str, Any]) -> Float[Array, "... year"]:
    """How far the stock is above the limit in the years that count, as a logarithm."""
    size = jnp.where(trial.limit_is_ssb, found["ssb"], found["depletion"])
    return jnp.log(size / trial.limit + 1e-12)[..., trial.years]


def _safety(given: Tuning, margins: Float[Array, "run year"]) -> tuple[Array, Array]:
    """The margin on risk, and the risk."""
    margins = margins.reshape(-1, 1) if given.risk_type == 1 else margins
    margin = jnp.ones(()) if given.risk is None else jnp.min(_percentile(margins, given.risk))
    return margin, jnp.max(jnp.mean(margins < 0, axis=0, dtype=float))


def _scores(
    given: Tuning, own_rule: RuleFunction | None, trial: Trial, values: Array
) -> tuple[Array, Array]:
    """The objective and the margin on risk; and the mean catch and the risk themselves."""
    tried = dict(zip(given.parameters, values, strict=True))
    rule = with_numbers(trial.procedure.rule, tried, own_rule is not None)
    procedure = replace(trial.procedure, rule=rule)

    def one(row: tuple[Array, Array]) -> tuple[Array, Array]:
        found = loop.run(trial.operating, procedure, *row, own_rule)[0]
        return found["catch"][trial.years], _margins(trial, found)

    catch, margins = jax.lax.map(one, (trial.vectors, trial.keys), batch_size=_RUNS_AT_ONCE)
    relative, power = catch / trial.usual_catch, given.utility_power
    if power < 1:
        relative = relative + _LEAST_CATCH
    utility = jnp.mean(jnp.log(relative) if power == 0 else relative**power)
    margin, risk = _safety(given, margins)
    return jnp.stack([utility, margin]), jnp.stack([catch.mean(), risk])


def scorer(
    given: Tuning, own_rule: RuleFunction | None, trial: Trial
) -> Callable[[Floats], tuple[Array, Array]]:
    """The scores of any parameters, with no slopes."""
    return partial(compiler.jit(partial(_scores, given, own_rule)), jax.device_put(trial))


def _uphill(place: Floats, slopes: Floats, margin: float, reach: float) -> Floats:
    """The objective's slope, less what would leave the ranges or pass the limit within `reach`."""
    free = np.ones(len(place), bool)
    while True:
        gain, normal = slopes * free
        if gain @ normal < 0 and margin - _SLACK < reach * np.linalg.norm(normal) / 2:
            gain = gain - normal * (gain @ normal) / (normal @ normal)
        stuck = free & (((place <= 0) & (gain < 0)) | ((place >= 1) & (gain > 0)))
        if not stuck.any():
            return gain * (np.linalg.norm(gain) > 1e-9 * np.linalg.norm(slopes[0]))
        free &= ~stuck


def _inside(place: Floats, start: Floats, normal: Floats, margin: float) -> Floats:
    """The nearest point within the ranges that the limit, were it a plane, allows."""
    place = np.clip(place, 0, 1)
    for _ in place:
        lacking = _SLACK - margin - normal @ (place - start)
        usable = normal * ~(((place <= 0) & (normal < 0)) | ((place >= 1) & (normal > 0)))
        if lacking <= 0 or not usable.any():
            break
        move = usable * lacking / (usable @ usable)
        place = np.clip(place + move * min(1, _FIRST_STEP / np.linalg.norm(move)), 0, 1)
    return place


def climb(evaluate: Callable[[Floats], tuple[Floats, Floats]], start: Floats, steps: int) -> None:
    """`evaluate` gives the objective and the margin at a place in a unit box, and their slopes."""
    import optax

    length = optax.exponential_decay(_FIRST_STEP, steps - 1, _LAST_STEP / _FIRST_STEP)
    optimiser = optax.chain(
        optax.normalize_by_update_norm(eps=1e-300), optax.scale_by_schedule(length)
    )
    place, state = start, optimiser.init(start)
    for number in range(steps):
        (_, margin), slopes = evaluate(place)
        slopes = np.nan_to_num(slopes)
        move, state = optimiser.update(_uphill(place, slopes, margin, float(length(number))), state)
        place = _inside(place + np.asarray(move), place, slopes[1], margin)


def tune(
    given: Tuning,
    own_rule: RuleFunction | None,
    trial: Trial,
    progress: bool,
    in_full: Callable[[dict[str, float]], Runs] | None = None,
) -> tuple[dict[str, float], pd.DataFrame]:
    """The best parameters that were tried, or if none met the limit the safest; and every step.

    A real assessment's errors follow the stock, as a shortcut's do not, and that adds risk. So
    `in_full` tries the first answer in the full loop, on the same random numbers; the limit is
    moved by the gap between the two margins, and the climb is made again.
    """
    low, high = np.array(list(given.parameters.values())).T

    @compiler.jit
    def with_slopes(trial: Trial, place: Array) -> tuple[Array, tuple[Array, Array]]:
        def both(place: Array) -> tuple[Array, tuple[Array, Array]]:
            found = _scores(given, own_rule, trial, low + place * (high - low))
            return found[0], found

        return jax.jacfwd(both, has_aux=True)(place)

    names = [f"rule.{name}" for name in given.parameters]

    def best_of(trial: Trial) -> tuple[dict[str, float], pd.DataFrame]:
        rows = []
        with bar("Tuning", given.steps, progress) as advance:

            def evaluate(place: Floats) -> tuple[Floats, Floats]:
                slopes, (values, shown) = jax.tree.map(np.asarray, with_slopes(trial, place))
                rows.append([*(low + place * (high - low)), *values, *shown])
                advance(1)
                return values, slopes

            climb(evaluate, np.full(len(low), 0.5), given.steps)
        steps = pd.DataFrame(rows, columns=[*names, "objective", "margin", "mean_catch", "risk"])
        safe = steps[steps["margin"] >= 0]
        best = safe["objective"].idxmax() if len(safe) else steps["margin"].idxmax()
        steps = steps.assign(chosen=steps.index == best).rename_axis("step").reset_index()
        values = steps.loc[best, names].astype(float)
        return dict(zip(given.parameters, values, strict=True)), steps

    best, steps = best_of(trial)
    if in_full is None or given.risk is None:
        return best, steps
    real = _safety(given, _margins(trial, in_full(best)))[0]
    gap = steps["margin"][steps["chosen"]].item() - float(real)
    return best_of(trial._replace(limit=leaf(trial.limit * np.exp(gap))))
