"""One draw's stock at the end of its data, with its reference points. Pure JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.advice.policy import Policy
from jaxassess.advice.rules import Status, status_in
from jaxassess.model import future
from jaxassess.model.parameters import unpack
from jaxassess.model.problem import Problem
from jaxassess.model.stock import Stock, Trajectory, mean_f, stock_from, trajectory
from jaxassess.population import dynamics, equilibrium
from jaxassess.population.dynamics import Conditions, Removals, State, Year
from jaxassess.population.life import LifeHistory, fishing_at_age, rate_limit
from jaxassess.population.pytree import returned, row_of
from jaxassess.population.recruitment import StockRecruit

_EXTRA_STEPS = 2  # catch options can ask for far more than was ever taken


@returned
class ReferencePoint(NamedTuple):
    f: Array
    catch: Array
    ssb: Array
    depletion: Array
    spr: Array
    exploitation: Array
    biomass: Array
    recruits: Array
    fbar: Array | None = None


class Forecast(NamedTuple):
    problem: Problem
    policy: Policy
    stock: Stock
    path: Trajectory
    reference_life: LifeHistory
    reference_curve: StockRecruit
    unfished_ssb: Array

    @property
    def start(self) -> State:
        return future.next_state(self.problem, self.path)

    @property
    def rate_limit(self) -> Array | float:
        return rate_limit(self.reference_life)

    def reference_f(self, point: Array | int) -> Array:
        criterion = row_of(self.policy.points, point)
        return equilibrium.reference_f(self.reference_life, self.reference_curve, *criterion)

    def settled(self, f: Array) -> ReferencePoint:
        life = self.reference_life
        found = equilibrium.equilibrium(life, self.reference_curve, f)
        exploitable = jnp.sum(found.numbers * life.weight * self.policy.exploitable)
        return ReferencePoint(
            f=f,
            catch=found.catch,
            ssb=found.ssb,
            depletion=found.ssb / self.unfished_ssb,
            spr=found.spr,
            exploitation=found.catch / jnp.where(exploitable > 0, exploitable, 1.0),
            biomass=found.biomass,
            recruits=found.recruits,
            fbar=self.mean_f(life, f * equilibrium.effort_shares(life, f)),
        )

    def mean_f(self, life: LifeHistory, f: Array) -> Array | None:
        """Over `fbar_ages`, if the model has them."""
        return None if self.problem.fbar is None else mean_f(self.problem, fishing_at_age(life, f))

    def conditions(self, years: int, key: Array, noise: Array | float) -> Conditions:
        period = self.policy.biology_years
        return future.coming_years(self.problem, self.stock, period, years, key, noise)

    def step(self, state: State, now: Conditions, removals: Removals) -> tuple[State, Year]:
        steps = self.problem.baranov_steps + _EXTRA_STEPS
        curve = self.stock.production.curve
        return dynamics.transition(curve, state, now._replace(removals=removals), steps)

    def status(
        self, state: State, now: Conditions, target_f: Array, years_ahead: Array
    ) -> tuple[Status, Year]:
        """What a rule sees in a year; and that year as it would be at the target F."""
        at_target = self.step(state, now, Removals(total_f=target_f))[1]
        return status_in(now.life, at_target, target_f, self.unfished_ssb, years_ahead), at_target

    def next_year(self, target_f: Array) -> tuple[Status, Year, LifeHistory]:
        """The year after the data, with no noise."""
        now = row_of(self.conditions(1, jax.random.key(0), 0.0), 0)
        return *self.status(self.start, now, target_f, jnp.zeros((), int)), now.life


def forecast_at(problem: Problem, x: Array, policy: Policy) -> Forecast:
    stock = stock_from(problem, unpack(problem, x)[0])
    life = future.lasting_life(problem, stock, policy.reference_years)
    curve = future.lasting_curve(problem, stock)
    per_recruit = equilibrium.unfished(life).ssb
    unfished = equilibrium.sustained_recruits(curve, per_recruit) * per_recruit
    return Forecast(problem, policy, stock, trajectory(problem, stock), life, curve, unfished)
