"""For each draw: reference points, status by year, next year's catch and its risks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.advice.draws import Draws
from jaxassess.advice.forecast import Forecast, Outcome, ReferencePoint, forecast_at, taken
from jaxassess.advice.policy import Policy
from jaxassess.advice.risk import critical_catches
from jaxassess.inference import evaluate
from jaxassess.inference.programs import Program
from jaxassess.model.problem import Problem
from jaxassess.model.time.future import next_row
from jaxassess.population import equilibrium
from jaxassess.population.dynamics import Removals
from jaxassess.population.life import total
from jaxassess.population.pytree import returned, row_of
from jaxassess.rules.base import Evidence

_CURVE_POINTS = 60


@returned
class NextYear(NamedTuple):
    """The year of the advice."""

    ofl: Array
    abc: Array
    optimum_yield: Array
    target_f: Array
    peak_f: Array  # of the most heavily fished age, at the target F
    at_target: Outcome
    intermediate: Outcome | None
    landed_share: Array | None  # of the optimum yield


@returned
class YearlyStatus(NamedTuple):
    spr: Array
    exploitation: Array
    f_over_fmsy: Array  # against the benchmark, as is the next
    ssb_over_ssb_msy: Array
    depletion: Array
    landings: Array | None
    discards: Array | None


@returned
class StockStatus(NamedTuple):
    points: ReferencePoint  # [point]: each of the policy's, then the unfished stock
    reached: Array  # [point]: false where no F gives it
    next_year: NextYear
    by_year: YearlyStatus
    past_peak_f: Array  # the most that any age was fished in any year
    critical: Float[Array, " criterion"] | None  # ICES has its own table of risks


def next_year(forecast: Forecast, target_f: Array, key: Array, noise: Array) -> NextYear:
    """Straight after the data nothing is left to chance but what the parameters hold."""
    ahead = forecast.advice_year(2, key, 0.0 if forecast.policy.intermediate is None else noise)
    belief, target = ahead.belief, forecast.target(target_f)
    status, year = belief.status(target, jnp.zeros((), int))
    limits = forecast.limits(Evidence(belief, target, status))
    landed_share = None
    if belief.life.landings is not None and forecast.policy.ices is None:
        advised = belief.fished(Removals(catch=limits.acl * belief.life.shares))[1]
        parts = taken(forecast.problem, advised.season(belief.life))
        landed_share = parts["landings"] / jnp.where(parts["catch"] > 0, parts["catch"], 1.0)
    return NextYear(
        ofl=limits.ofl,
        abc=limits.abc,
        optimum_yield=limits.acl,
        target_f=status.target_f,
        peak_f=jnp.max(year.season(belief.life).fishing),
        at_target=forecast.outcome(belief.life, year, jnp.zeros(())),
        intermediate=ahead.intermediate,
        landed_share=landed_share,
    )


def _by_year(forecast: Forecast, benchmark: ReferencePoint, coming: NextYear) -> YearlyStatus:
    """The last year's spawners are the forecast's, and the last F has its adjustment."""
    past, life = forecast.path.years, forecast.stock.life
    yearly = jax.tree.map(lambda each: jnp.broadcast_to(each, (len(past.f), *each.shape[1:])), life)
    steady = all(len(each) == 1 for each in jax.tree.leaves(life))
    unfished = jax.vmap(equilibrium.unfished)(life if steady else yearly).ssb
    exploitable = total(past.numbers * life.weight * forecast.policy.exploitable)
    next_ssb = coming.intermediate["ssb"][0] if coming.intermediate else coming.at_target["ssb"]
    ssb = jnp.where(jnp.arange(len(past.ssb)) == next_row(forecast.problem), next_ssb, past.ssb)
    adjustment = jnp.where(forecast.problem.last_year > 0, forecast.policy.f_adjustment, 1.0)
    caught = taken(forecast.problem, past.season(life))
    return YearlyStatus(
        spr=jax.vmap(equilibrium.per_recruit)(yearly, past.f).ssb / unfished,
        exploitation=caught["catch"] / exploitable,
        f_over_fmsy=adjustment * life.total_f(past.f) / benchmark.f,
        ssb_over_ssb_msy=ssb / benchmark.ssb,
        depletion=ssb / forecast.unfished_ssb,
        landings=caught.get("landings"),
        discards=caught.get("discards"),
    )


def _stock_status(
    problem: Problem, x: Array, policy: Policy, key: Array, noise: Array
) -> StockStatus:
    forecast = forecast_at(problem, x, policy)
    proxies = forecast.for_proxies()
    f = jax.lax.map(proxies.reference_f, jnp.arange(len(policy.points.kinds)))
    points = jax.lax.map(proxies.settled, jnp.append(f, 0.0))
    if forecast.has_mean_recruits:
        at_msy = forecast.settled(forecast.reference_f(0))
        points = jax.tree.map(lambda each, own: each.at[0].set(own), points, at_msy)
    benchmark = row_of(points, policy.benchmark)
    coming = next_year(forecast, f[policy.target], key, noise)
    return StockStatus(
        points=points,
        reached=points.f < forecast.rate_limit,
        next_year=coming,
        by_year=_by_year(forecast, benchmark, coming),
        past_peak_f=jnp.max(forecast.path.season.fishing),
        critical=None if policy.ices else critical_catches(forecast, key, benchmark),
    )


def next_catch(problem: Problem, x: Array, policy: Policy) -> NextYear:
    """With no noise."""
    forecast = forecast_at(problem, x, policy)
    target_f = forecast.reference_f(policy.target)
    return next_year(forecast, target_f, jax.random.key(0), jnp.zeros(()))


def _statuses(
    problem: Problem, policy: Policy, rows: tuple[Array, Array, Array], count: Array
) -> tuple[StockStatus, None]:
    def one(row: tuple[Array, Array, Array]) -> tuple[StockStatus, None]:
        x, key, noise = row
        return _stock_status(problem, x, policy, jax.random.wrap_key_data(key), noise), None

    return evaluate.map_first(one, rows, count)


def _curves(
    problem: Problem, policy: Policy, rows: tuple[Array, Array], count: Array
) -> tuple[ReferencePoint, None]:
    def one(row: tuple[Array, Array]) -> tuple[ReferencePoint, None]:
        forecast = forecast_at(problem, row[0], policy)
        f = jnp.linspace(0, jnp.minimum(row[1], forecast.rate_limit), _CURVE_POINTS + 1)
        return jax.lax.map(forecast.settled, f), None

    return evaluate.map_first(one, rows, count)


_STATUSES, _CURVES, NEXT_CATCH = (
    Program(_statuses, "the reference points"),
    Program(_curves, "the yield curves"),
    Program(next_catch, "the forecast"),
)


def stock_statuses(draws: Draws, policy: Policy, seed: int) -> StockStatus:
    """With a leading axis of points. Random draws meet random futures."""
    count = len(draws.x)
    rows = (draws.x, evaluate.draw_keys(seed, count), draws.are_random * np.ones(count))
    return evaluate.in_chunks(_STATUSES, (draws.problem.without_data(), policy), rows)[0]


def yield_curves(draws: Draws, policy: Policy, top: float) -> ReferencePoint:
    """[point, F]: equilibria from no fishing up to `top`."""
    rows = (draws.x, np.full(len(draws.x), top))
    return evaluate.in_chunks(_CURVES, (draws.problem.without_data(), policy), rows)[0]
