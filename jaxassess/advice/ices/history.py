"""The fitted stock year by year, as ICES's reference points and standard graphs need it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.intervals import Z95
from jaxassess.inference.posterior import Posterior
from jaxassess.inference.programs import Program
from jaxassess.model.parameters.vector import unpack
from jaxassess.model.problem import Problem
from jaxassess.model.stock import stock_from, trajectory
from jaxassess.population import equilibrium
from jaxassess.population.dynamics import recorded_weight
from jaxassess.population.life import (
    CELLS,
    TINY,
    ByCell,
    ByFleetAndCell,
    Life,
    average,
    in_every_cell,
)
from jaxassess.population.pytree import returned
from jaxassess.rules.belief import fbar_scale


@returned
class PastBiology(NamedTuple):
    natural_mortality: ByCell
    fecundity: ByCell
    catch_weight: ByCell  # as for `PastFishery`
    natural_before_spawning: ByCell
    fishing_before_spawning: ByCell
    recruit_shares: Array | None = None  # these three are as in a `Life`
    mortality_shares: Array | None = None
    movement: Array | None = None


@returned
class PastFishery(NamedTuple):
    """All fleets as one. A stock that has a `Structure` has one for each season."""

    selectivity: ByCell  # F at age, over mean F
    landed_share: ByCell  # of the catch's weight


@returned
class History(NamedTuple):
    biology: PastBiology
    fishery: PastFishery
    caught: ByFleetAndCell  # numbers
    catch_weight: ByFleetAndCell
    landed_weight: ByFleetAndCell
    recorded_weight: ByFleetAndCell  # in the units of each fleet's table


def _together(life: Life, by_fleet: ByFleetAndCell) -> Array:
    if life.structure is None:
        return by_fleet.sum(axis=1)
    fishes = np.equal.outer(life.structure.seasons, life.structure.fleet_seasons)
    return jnp.einsum("sf,yf...->ys...", 1.0 * fishes, by_fleet)


def _history(problem: Problem, x: Array) -> History:
    stock, years = stock_from(problem, unpack(problem, x)[0]), len(problem.last_year)
    path = trajectory(problem, stock)
    life = jax.tree.map(lambda each: jnp.broadcast_to(each, (years, *each.shape[1:])), stock.life)
    last_f = problem.last_year @ life.total_f(path.years.f)
    split = equilibrium.effort_shares(average(life, problem.last_year), last_f)
    fishing = life.selectivity * in_every_cell(
        split / (fbar_scale(problem.fbar, life) @ split)[:, None]
    )
    landed = life.catch_weight if life.landings is None else life.landings.weight
    selectivity, weight, kept = (
        _together(life, fishing * each) for each in (1.0, life.catch_weight, landed)
    )
    before = life.before_spawning or (0 * life.fecundity, 0 * life.fecundity)
    by_cell = life.natural_mortality, life.fecundity, weight / (selectivity + TINY)
    return History(
        PastBiology(
            *by_cell,
            before[0],
            before[1],
            life.recruit_shares,
            life.mortality_shares,
            life.movement,
        ),
        PastFishery(selectivity, kept / (weight + TINY)),
        path.season.caught,
        life.catch_weight,
        landed,
        recorded_weight(life, problem.catches.removals(None)),
    )


_HISTORY = Program(_history, "the stock's history")


def history_of(fit: Fit) -> History:
    return _HISTORY(solution_of(fit).problem.without_pin(), fit.x)


def estimates(result: Fit | Posterior) -> pd.DataFrame:
    """By year, with 95% intervals: the posterior's medians, or else the mode."""
    fit = fit_of(result)
    table = pd.DataFrame({"year": solution_of(fit).series["year"]})
    for name in ("recruits", "ssb", "biomass", "fbar"):
        source, columns = name if name in solution_of(fit).series else "f", ("", "_lower", "_upper")
        values = [solution_of(fit).series[source + column] for column in columns]
        if isinstance(result, Posterior):
            draws = result.draws[source].to_numpy().reshape(-1, len(table))
            values = list(np.quantile(draws, [0.5, 0.025, 0.975], axis=0))
        table = table.assign(**{name + c: each for c, each in zip(columns, values, strict=True)})
    table.loc[len(table) - 1, ["fbar", "fbar_lower", "fbar_upper"]] = np.nan  # it is an assumption
    return table


def final_ssb_sd(table: pd.DataFrame) -> float:
    """The sd of the logarithm of the last SSB, from `estimates`."""
    return float(np.log(table["ssb_upper"] / table["ssb_lower"]).iloc[-1] / (2 * Z95))


def stock_summary(result: Fit | Posterior) -> pd.DataFrame:
    """`estimates`, with the catch as it was reported; or as fitted, where it was not."""
    fit = fit_of(result)
    found, setup = history_of(fit), solution_of(fit).setup
    caught, is_estimated = np.array(found.caught), np.zeros(len(found.caught), bool)
    for column, (name, fleet) in enumerate(setup.settings.fleets.items()):
        reported, fitted = setup.data.series[f"fleets.{name}.catch"].values, caught[:, column]
        reported = reported[:, None, None]
        known = ~np.isnan(reported).all(axis=CELLS, keepdims=True)
        if not fleet.catch_is_by_age:  # a total, which takes the fitted ages
            each = found.recorded_weight[:, column]
            reported = fitted * reported / (np.sum(fitted * each, CELLS, keepdims=True) + TINY)
        caught[:, column] = np.where(known, np.nan_to_num(reported), fitted)
        is_estimated |= ~known.ravel()
    caught[-1], is_estimated[-1] = np.nan, False
    table = estimates(result).assign(catch=np.sum(caught * found.catch_weight, axis=(1, *CELLS)))
    table["landings"] = np.sum(caught * found.landed_weight, axis=(1, *CELLS))
    discards = (table["catch"] - table["landings"]).clip(lower=0)
    return table.assign(discards=discards, catch_is_estimated=is_estimated)
