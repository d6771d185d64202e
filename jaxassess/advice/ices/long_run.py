"""Long simulations at each F of a grid, by the method of ICES's eqsim.

Every run has its own stock-recruit curve, and every F meets the same random numbers.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxassess.advice.ices.history import PastBiology, PastFishery
from jaxassess.advice.ices.stock_recruit import Curves
from jaxassess.cores import in_threads
from jaxassess.inference.programs import Program
from jaxassess.population import dynamics
from jaxassess.population.catch import possible_rates
from jaxassess.population.dynamics import Conditions, Removals, State
from jaxassess.population.life import (
    TINY,
    Harvest,
    Life,
    recruit_places,
)
from jaxassess.population.pytree import leaf, pytree, row_of, static
from jaxassess.population.recruitment import recruits
from jaxassess.population.season import season_at
from jaxassess.population.structure import Structure
from jaxassess.tables.table import Floats

YEARS, YEARS_KEPT = 200, 50
_LARGEST_DEVIATION = 3.0  # of recruitment, in sds


@pytree
class LongRunStock:
    """The years of `biology` and of `fishery` are those that are drawn from."""

    biology: PastBiology
    fishery: PastFishery
    first_recruits: Array
    structure: Structure | None = static(default=None)  # with one fleet in each season
    lag: int = static()
    harvest: Harvest = static(default="continuous")
    plus_group: bool = static(default=True)
    spawns_late: bool = static(default=False)

    def life(self, biology_year: Array, fishery_year: Array) -> Life:
        now = row_of(self.biology, biology_year)
        before = (now.natural_before_spawning, now.fishing_before_spawning)
        gear = self.fishery.selectivity[fishery_year], now.catch_weight
        selectivity, catch_weight = (each if self.structure else each[None] for each in gear)
        return Life(
            natural_mortality=now.natural_mortality,
            weight=catch_weight[0],
            fecundity=now.fecundity,
            selectivity=selectivity,
            catch_weight=catch_weight,
            shares=jnp.ones(len(selectivity)),
            recruit_shares=now.recruit_shares,
            mortality_shares=now.mortality_shares,
            movement=now.movement,
            structure=self.structure,
            before_spawning=before if self.spawns_late else None,
            harvest=self.harvest,
            plus_group=self.plus_group,
        )


class RandomYears(NamedTuple):
    """[run, year]"""

    biology_year: Array
    fishery_year: Array
    recruitment: Array  # this and the next two are factors
    on_f: Array
    on_ssb: Array  # as the advice sees it


def _autocorrelated(normals: Floats, correlation: Floats | float) -> Floats:
    """[run, year], with a variance of 1 throughout."""
    found = normals.copy()
    for year in range(1, normals.shape[1]):
        found[:, year] = (
            correlation * found[:, year - 1] + np.sqrt(1 - correlation**2) * normals[:, year]
        )
    return found


class AdviceError(NamedTuple):
    """`f` is the sd of an innovation in log F, which is AR(1); `ssb` that of the log SSB seen."""

    f: float = 0.0
    correlation: float = 0.0
    ssb: float = 0.0


def draw_years(stock: LongRunStock, curves: Curves, error: AdviceError, seed: int) -> RandomYears:
    random, shape = np.random.default_rng([seed, 1]), (len(curves.sd), YEARS)
    normals = random.standard_normal((3, *shape))
    deviations = _autocorrelated(normals[0], np.clip(np.asarray(curves.correlation), -1, 1))
    deviations = np.clip(deviations, -_LARGEST_DEVIATION, _LARGEST_DEVIATION)
    f_sd = error.f / np.sqrt(1 - error.correlation**2)
    return RandomYears(
        biology_year=leaf(random.random(shape) * len(stock.biology.fecundity), int),
        fishery_year=leaf(random.random(shape) * len(stock.fishery.selectivity), int),
        recruitment=leaf(np.exp(np.asarray(curves.sd)[:, None] * deviations)),
        on_f=leaf(np.exp(f_sd * _autocorrelated(normals[1], error.correlation))),
        on_ssb=leaf(np.exp(error.ssb * normals[2])),
    )


def _run(
    stock: LongRunStock, curve: Curves, years: RandomYears, f: Array, btrigger: Array
) -> Float[Array, "year 3"]:
    """SSB, catch and landings in the years that are kept."""

    def advance(state: State, now: RandomYears) -> tuple[State, Array]:
        life = stock.life(now.biology_year, now.fishery_year)
        # The rule sees this year's spawners as they would be at last year's F.
        young = recruits(relation, state.spawners[0]) * now.recruitment if stock.lag else 0.0
        numbers = state.survivors + young * recruit_places(life)
        seen = now.on_ssb * season_at(life, numbers, state.f).ssb
        rate = f * jnp.minimum(1.0, seen / (btrigger + TINY)) * now.on_f
        conditions = Conditions(life, now.recruitment, Removals(f=rate * life.shares))
        state, year = dynamics.transition(relation, state, conditions, 0)
        caught = year.season(life).caught * life.catch_weight
        landings = jnp.sum(caught * stock.fishery.landed_share[now.fishery_year])
        return state, jnp.stack([year.ssb, jnp.sum(caught), landings])

    relation, first = curve.for_the_year_step(), row_of(years, 0)
    life = stock.life(first.biology_year, first.fishery_year)
    rates = possible_rates(life, f * life.shares)
    state = dynamics.initial_state(life, rates, stock.first_recruits[None], stock.lag)
    early, kept = (row_of(years, part) for part in (np.s_[:-YEARS_KEPT], np.s_[-YEARS_KEPT:]))
    state = jax.lax.scan(lambda state, now: (advance(state, now)[0], None), state, early)[0]
    return jax.lax.scan(advance, state, kept)[1]


def _runs(
    stock: LongRunStock, curves: Curves, years: RandomYears, f: Array, btrigger: Array
) -> Array:
    return jax.vmap(_run, (None, 0, 0, None, None))(stock, curves, years, f, btrigger)


_RUNS = Program(_runs, "the long runs")


def scan_f(
    stock: LongRunStock,
    curves: Curves,
    years: RandomYears,
    grid: Floats,
    blim: float,
    btrigger: float = 0,
) -> pd.DataFrame:
    """A row for each F, over the last years of all runs. With no `btrigger`, F is constant."""
    shared = jax.device_put((stock, curves, years))

    def row(f: float) -> dict[str, float]:
        ssb, catch, landings = np.asarray(_RUNS(*shared, leaf(f), leaf(btrigger))).T
        found = {"fbar": f, "below_blim": float(np.mean(ssb < blim))}
        for name, values in {"ssb": ssb, "catch": catch, "landings": landings}.items():
            middle, low, high = np.quantile(values, [0.5, 0.05, 0.95])
            found |= {name: middle, f"{name}_05": low, f"{name}_95": high}
        return found

    return pd.DataFrame(in_threads(row, grid))


def crossing(f: Floats, values: Floats, level: float) -> float:
    """The first F at which `values` reach `level`, by a line between points; NaN if none does."""
    if not (values >= level).any():
        return np.nan
    at = int(np.argmax(values >= level))
    ends = slice(max(at - 1, 0), at + 1)
    return float(np.interp(level, values[ends], f[ends]))


def f_at_risk(scan: pd.DataFrame, chance: float) -> float:
    return crossing(scan["fbar"].to_numpy(), scan["below_blim"].to_numpy(), chance)


def f_of_greatest_landings(scan: pd.DataFrame) -> float:
    """The peak of a parabola through the best medians; NaN if they still rise at the grid's end."""
    f, landings = scan["fbar"].to_numpy(), scan["landings"].to_numpy()
    if (best := int(np.argmax(landings))) == len(f) - 1:
        return np.nan
    near = slice(max(best - 1, 0), max(best, 1) + 2)
    bend, slope, _ = np.polyfit(f[near], landings[near], 2)
    return float(np.clip(-slope / (2 * bend), f[near][0], f[near][-1]) if bend < 0 else f[best])


def f_range(scan: pd.DataFrame, fmsy: float) -> tuple[float, float]:
    """The least and the most F that give 95% of the median landings at `fmsy`."""
    from scipy import interpolate  # slow to import

    f = np.linspace(0, scan["fbar"].max(), 2000)
    landings = interpolate.CubicSpline(scan["fbar"], scan["landings"])(f)
    level, best = 0.95 * float(np.interp(fmsy, f, landings)), int(np.argmax(landings))
    return crossing(f, landings, level), crossing(f[best:], -landings[best:], -level)
