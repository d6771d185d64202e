"""For each draw: reference points, status by year, next year's catch and its risks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.advice.forecast import Forecast, ReferencePoint, forecast_at
from jaxassess.advice.policy import Policy
from jaxassess.advice.risk import critical_catches
from jaxassess.inference import evaluate
from jaxassess.inference.programs import Program
from jaxassess.model.future import next_row
from jaxassess.model.problem import Problem
from jaxassess.population import equilibrium
from jaxassess.population.life import catch_weight, fishing_at_age
from jaxassess.population.pytree import returned, row_of
from jaxassess.tables.table import Floats

_CURVE_POINTS = 60


@returned
class NextYear(NamedTuple):
    abc: Array
    optimum_yield: Array
    ssb: Array
    peak_f: Array  # of the most heavily fished age, at the target F
    fbar: Array | None


@returned
class YearlyStatus(NamedTuple):
    spr: Array
    exploitation: Array
    f_over_fmsy: Array  # against the benchmark, as is the next
    ssb_over_ssb_msy: Array
    depletion: Array


@returned
class StockStatus(NamedTuple):
    points: ReferencePoint  # [point]: each of the policy's, then the unfished stock
    reached: Array  # [point]: false where no F gives it
    next_year: NextYear
    by_year: YearlyStatus
    past_peak_f: Array  # the most that any age was fished in any year
    critical: Float[Array, " criterion"]


def next_year(forecast: Forecast, target_f: Array) -> NextYear:
    status, at_target, life = forecast.next_year(target_f)
    peak_f = jnp.max(fishing_at_age(life, at_target.f))
    catch, fbar = forecast.policy.rule.catch(status), forecast.mean_f(life, at_target.f)
    return NextYear(status.abc, catch, status.ssb, peak_f, fbar)


def _by_year(forecast: Forecast, benchmark: ReferencePoint, next_ssb: Array) -> YearlyStatus:
    """The last year's spawners are those that the harvest rule sees."""
    past, life = forecast.path.years, forecast.stock.life
    yearly = jax.tree.map(lambda each: jnp.broadcast_to(each, (len(past.f), *each.shape[1:])), life)
    steady = all(len(each) == 1 for each in jax.tree.leaves(life))
    unfished = jax.vmap(equilibrium.unfished)(life if steady else yearly).ssb
    exploitable = jnp.sum(past.numbers * life.weight * forecast.policy.exploitable, axis=1)
    ssb = jnp.where(jnp.arange(len(past.ssb)) == next_row(forecast.problem), next_ssb, past.ssb)
    return YearlyStatus(
        spr=jax.vmap(equilibrium.per_recruit)(yearly, past.f).ssb / unfished,
        exploitation=catch_weight(life, past.numbers, past.f) / exploitable,
        f_over_fmsy=past.f.sum(axis=1) / benchmark.f,
        ssb_over_ssb_msy=ssb / benchmark.ssb,
        depletion=ssb / forecast.unfished_ssb,
    )


def _stock_status(problem: Problem, x: Array, policy: Policy, key: Array) -> StockStatus:
    forecast = forecast_at(problem, x, policy)
    f = jax.lax.map(forecast.reference_f, jnp.arange(len(policy.points.kinds)))
    points = jax.lax.map(forecast.settled, jnp.append(f, 0.0))
    benchmark, coming = row_of(points, policy.benchmark), next_year(forecast, f[policy.target])
    return StockStatus(
        points=points,
        reached=points.f < forecast.rate_limit,
        next_year=coming,
        by_year=_by_year(forecast, benchmark, coming.ssb),
        past_peak_f=jnp.max(forecast.path.fishing),
        critical=critical_catches(forecast, key, benchmark),
    )


def next_catch(problem: Problem, x: Array, policy: Policy) -> NextYear:
    forecast = forecast_at(problem, x, policy)
    return next_year(forecast, forecast.reference_f(policy.target))


def _statuses(
    problem: Problem, policy: Policy, rows: tuple[Array, Array], count: Array
) -> tuple[StockStatus, None]:
    def one(row: tuple[Array, Array]) -> tuple[StockStatus, None]:
        return _stock_status(problem, row[0], policy, jax.random.wrap_key_data(row[1])), None

    return evaluate.map_first(one, rows, count)


def _curves(
    problem: Problem, policy: Policy, rows: tuple[Array, Array], count: Array
) -> tuple[ReferencePoint, None]:
    def one(row: tuple[Array, Array]) -> tuple[ReferencePoint, None]:
        forecast = forecast_at(problem, row[0], policy)
        f = jnp.linspace(0, jnp.minimum(row[1], forecast.rate_limit), _CURVE_POINTS + 1)
        return jax.lax.map(forecast.settled, f), None

    return evaluate.map_first(one, rows, count)


_STATUSES, _CURVES, NEXT_CATCH = Program(_statuses), Program(_curves), Program(next_catch)


def stock_statuses(problem: Problem, policy: Policy, points: Floats, seed: int) -> StockStatus:
    """With a leading axis of points."""
    rows = (points, evaluate.draw_keys(seed, len(points)))
    return evaluate.in_chunks(_STATUSES, (problem.without_pin(), policy), rows)[0]


def yield_curves(problem: Problem, policy: Policy, points: Floats, top: float) -> ReferencePoint:
    """[point, F]: equilibria from no fishing up to `top`."""
    rows = (points, np.full(len(points), top))
    return evaluate.in_chunks(_CURVES, (problem.without_pin(), policy), rows)[0]
