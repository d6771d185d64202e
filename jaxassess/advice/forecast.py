"""One draw's stock from the end of its data on, with its reference points. Pure JAX."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.advice import assumptions
from jaxassess.advice.policy import Policy
from jaxassess.model.parameters.vector import unpack
from jaxassess.model.problem import Problem
from jaxassess.model.stock import Stock, Trajectory, stock_from, trajectory
from jaxassess.model.time import future
from jaxassess.population import equilibrium
from jaxassess.population.dynamics import Conditions, Removals, State, Year, recorded_weight
from jaxassess.population.life import Life, rate_limit
from jaxassess.population.pytree import returned, row_of
from jaxassess.population.recruitment import StockRecruit, recruits
from jaxassess.population.season import Record, season_at, with_life
from jaxassess.rules import RULES
from jaxassess.rules.base import Evidence, Limits
from jaxassess.rules.belief import Belief, Reference, Target, fbar_scale
from jaxassess.rules.ices import Ices

_EXTRA_STEPS = 2  # catch options can ask for far more than was ever taken
Outcome = dict[str, Array]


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
    landings: Array | None = None
    discards: Array | None = None


class AdviceYear(NamedTuple):
    """The stock as the year of the advice begins, and how it came there."""

    belief: Belief
    effort: Float[Array, " year"]  # a factor on any F that is stated, from that year on
    intermediate: Outcome | None  # [year]: what happened before


def taken(problem: Problem, season: Record) -> Outcome:
    """The catch; and mean F, landings and discards where the model has them."""
    life, found = season.life, {"catch": season.catch}
    if problem.fbar is not None:
        found["fbar"] = jnp.sum(season.f * fbar_scale(problem.fbar, life), axis=-1)
    if life.landings is not None:
        found["landings"] = jnp.sum(season.catch_in(life.landings.weight), axis=-1)
        found["discards"] = jnp.maximum(found["catch"] - found["landings"], 0.0)
    return found


class Forecast(NamedTuple):
    problem: Problem
    policy: Policy
    stock: Stock
    path: Trajectory
    reference_life: Life
    reference_curve: StockRecruit
    unfished_ssb: Array

    @property
    def curve(self) -> StockRecruit:
        """The curve that future recruits come from."""
        own = self.stock.production.curve
        return own if self.policy.recruits is None else assumptions.flat_curve(own.ssb0)

    @property
    def rate_limit(self) -> Array | float:
        return rate_limit(self.reference_life)

    @property
    def reference(self) -> Reference:
        mean_recruits = self.policy.past_recruits @ self.path.years.recruits
        return Reference(self.reference_life, self.reference_curve, mean_recruits)

    @property
    def has_mean_recruits(self) -> bool:
        """Whether reference points, but for MSY, are at mean recruitment and not on the curve."""
        return "north-pacific" in self.policy.rule

    def referring_to(self, life: Life, curve: StockRecruit) -> "Forecast":
        unfished = equilibrium.unfished_ssb(life, curve)
        if self.has_mean_recruits:
            unfished = equilibrium.unfished(life).ssb * self.reference.mean_recruits
        return self._replace(reference_life=life, reference_curve=curve, unfished_ssb=unfished)

    def for_proxies(self) -> "Forecast":
        if not self.has_mean_recruits:
            return self
        curve = assumptions.flat_curve(self.unfished_ssb, self.reference.mean_recruits)
        return self._replace(reference_curve=curve)

    def reference_f(self, point: Array | int) -> Array:
        criterion = row_of(self.policy.points, point)
        return equilibrium.reference_f(self.reference_life, self.reference_curve, *criterion)

    def settled(self, f: Array) -> ReferencePoint:
        life = self.reference_life
        found = equilibrium.equilibrium(life, self.reference_curve, f)
        exploitable = jnp.sum(found.numbers * life.weight * self.policy.exploitable)
        season = season_at(life, found.numbers, f * equilibrium.effort_shares(life, f))
        return ReferencePoint(
            f=f,
            ssb=found.ssb,
            depletion=found.ssb / self.unfished_ssb,
            spr=found.spr,
            exploitation=found.catch / jnp.where(exploitable > 0, exploitable, 1.0),
            biomass=found.biomass,
            recruits=found.recruits,
            **taken(self.problem, season),
        )

    def target_f(self, point_f: Array) -> Array:
        """Given the F of the policy's target point."""
        if (stated := self.policy.target_f) is None:
            return point_f
        return self.reference_life.total_f(stated.of(self.path.years.f))

    def target(self, point_f: Array, years_on: Array | int = 0) -> Target:
        """The framework's, so many years after that of the advice."""
        policy = self.policy
        f = self.target_f(point_f) if policy.ices is None else policy.ices["fmsy"]
        buffer = jnp.asarray(policy.buffer)[jnp.minimum(years_on, len(policy.buffer) - 1)]
        return Target(f, jnp.array(policy.ices is not None), buffer, policy.buffers_f)

    def outcome(self, life: Life, year: Year, asked: Array) -> Outcome:
        """What results report of a year in which this catch was asked for."""
        season = year.season(life)
        found = taken(self.problem, season)
        short = asked - found["catch"]
        return found | {
            "ssb": year.ssb,
            "depletion": year.ssb / self.unfished_ssb,
            "recruits": year.recruits,
            "biomass": season.biomass,
            "f": life.total_f(year.f),
            "shortfall": jnp.where(short > 1e-6 * found["catch"], short, 0.0),
        }

    def conditions(self, years: int, key: Array, noise: Array | float) -> Conditions:
        """From the year after the data."""
        problem, policy, noise = self.problem, self.policy, jnp.asarray(noise, float)
        found = future.coming_years(problem, self.stock, policy.future, years, key, noise)
        if policy.recruits is None:
            return found._replace(recruitment=found.recruitment.at[0].multiply(self._on_recruits()))
        past = self.path.years.recruits
        assumed = assumptions.assumed_recruits(policy.recruits, past, years, key, noise)
        estimate = past[future.next_row(problem)] * policy.numbers_adjustment
        first = jnp.where(policy.recruits.keeps_first, estimate, assumed[0])
        return found._replace(recruitment=assumed.at[0].set(first))

    def _on_recruits(self) -> Array:
        """The factor on the curve that gives next year's recruits the rho adjustment, once."""
        adjustment = self.policy.numbers_adjustment
        if self.problem.lag:
            return adjustment
        # Their parents are next year's own spawners, which have been adjusted already.
        parents, curve = self.path.years.ssb[future.next_row(self.problem)], self.curve
        return adjustment * recruits(curve, parents) / recruits(curve, adjustment * parents)

    def _start(self) -> State:
        """Its F is the one that "last" repeats: where F is a state, this year's own."""
        state = future.next_state(self.problem, self.stock, self.path)
        if self.stock.states is not None:
            state = state._replace(f=self.path.years.f[future.next_row(self.problem)])
        return state._replace(
            survivors=state.survivors * self.policy.numbers_adjustment,
            f=state.f * self.policy.f_adjustment,
        )

    def _as_assessed_at_first(self, life: Life) -> Life:
        """The year after the data keeps the stock's own biology, and so the assessment's SSB."""
        row, stated = future.next_row(self.problem), self.policy.future.biology.stated

        def keep(coming: Array, fitted: Array) -> Array:
            own = fitted[jnp.minimum(row, len(fitted) - 1)]
            return coming.at[0].set(jnp.where(stated, own, coming[0]))

        names = ("natural_mortality", "weight", "fecundity", "before_spawning")
        kept = (jax.tree.map(keep, getattr(life, n), getattr(self.stock.life, n)) for n in names)
        return replace(life, **dict(zip(names, kept, strict=True)))

    def shared_out(self, life: Life) -> Life:
        """With the fleets sharing as the policy says."""
        sharing = self.policy.sharing
        return life if sharing is None else sharing.in_(life, self.path.years.f)

    def advice_year(
        self,
        years: int,
        key: Array,
        noise: Array | float,
        noted: Callable[[Belief, Year], Outcome] = lambda *_: {},
    ) -> AdviceYear:
        """With this many `years` of the future, from that of the advice.

        What is `noted` of each intermediate year joins its outcome.
        """
        between = self.policy.intermediate
        count = 0 if between is None else len(between.catch)
        conditions, effort = self.conditions(count + years, key, noise), jnp.ones(count + years)
        if self.policy.usual_f is not None:
            life, total = assumptions.walking_on(
                self.problem,
                self.stock,
                conditions.life,
                self.policy.future,
                key,
                jnp.asarray(noise, float),
            )
            conditions, effort = conditions._replace(life=life), total / self.policy.usual_f
        conditions = conditions._replace(life=self.shared_out(conditions.life))
        belief = Belief(
            state=self._start(),
            curve=self.curve,
            years=conditions,
            unfished_ssb=self.unfished_ssb,
            reference=self.reference,
            fbar_weights=self.problem.fbar,
            solver_steps=self.problem.baranov_steps + _EXTRA_STEPS,
        )
        if between is None:
            return AdviceYear(belief, effort, None)

        conditions = conditions._replace(life=self._as_assessed_at_first(conditions.life))

        def fish(state: State, row: Array) -> tuple[State, Outcome]:
            now, given = row_of((conditions, between), row)
            removals = Removals(
                catch=given.catch * now.life.shares,
                total_f=given.f * effort[row],
                counts_as=jnp.where(
                    given.is_mean, fbar_scale(self.problem.fbar, now.life), now.life.reach
                ),
                repeat_f=given.repeats * effort[row] / effort[jnp.maximum(row - 1, 0)],
            )
            if (own := given.by_fleet) is not None:
                removals = removals._replace(
                    catch=given.catch * now.life.shares + own.catch,
                    f=own.f,
                    counted=own.counted,
                    landed=own.landed,
                    is_by_fleet=own.is_stated,
                )
            following, year = belief.step(state, now, removals)
            season, asked = year.season(now.life), given.catch
            if own is not None:  # as a weight of dead fish
                recorded = jnp.sum(season.catch_in(recorded_weight(now.life, removals)))
                asked += season.catch * jnp.sum(own.catch) / jnp.where(recorded > 0, recorded, 1.0)
            found = self.outcome(now.life, year, asked) | {"peak_f": jnp.max(season.fishing)}
            then = replace(belief, years=conditions).later(state, row)
            return following, found | noted(then, year)

        state, happened = jax.lax.scan(fish, belief.state, jnp.arange(count))
        belief = replace(belief, state=state, years=row_of(conditions, slice(count, None)))
        return AdviceYear(belief, effort[count:], happened)

    def limits(self, evidence: Evidence, form: Array | None = None) -> Limits:
        """By the framework's own rule; for 40:10, perhaps in another `form`."""
        if (ices := self.policy.ices) is not None:
            return Limits(evidence.status.abc, evidence.status.abc, Ices.advised(evidence, ices))
        ((name, numbers),) = self.policy.rule.items()
        rule: Any = RULES[name]
        return rule.limits(evidence, numbers if form is None else numbers | {"scales": form})  # type: ignore[no-any-return]


def _linear(problem: Problem, stock: Stock, mode: Array, x: Array) -> Trajectory:
    """The history at `x`, were its logarithms linear in the parameters, as in the delta method.

    Under known catches the true one is far from that: a normal draw leaves the curved ridge that
    the data allow, and the stock then dies out or swells.
    """

    def is_life(node: object) -> bool:
        return isinstance(node, Life)

    def history(at: Array) -> Trajectory:
        path = trajectory(problem, stock_from(problem, unpack(problem, at)[0]))
        return jax.tree.map(lambda node: None if is_life(node) else node, path, is_leaf=is_life)

    def moved(value: Array, change: Array) -> Array:
        return value * jnp.exp(change / jnp.where(value > 0, value, jnp.inf))

    path = jax.tree.map(moved, *jax.jvp(history, (mode,), (x - mode,)))
    return path._replace(season=with_life(path.season, stock.life))


def forecast_at(problem: Problem, x: Array, policy: Policy) -> Forecast:
    stock = stock_from(problem, unpack(problem, x)[0])
    life = future.lasting_life(problem, stock, policy.reference)
    curve = future.lasting_curve(problem, stock)
    if policy.anchor is None:
        path = trajectory(problem, stock)
    else:
        path = _linear(problem, stock, policy.anchor, x)
    if policy.rescales_curve is not None:
        curve = replace(curve, ssb0=stock.production.curve.r0 * equilibrium.unfished(life).ssb)
    if policy.reference_sharing is not None:
        life = policy.reference_sharing.in_(life, path.years.f)
    return Forecast(problem, policy, stock, path, life, curve, jnp.ones(())).referring_to(
        life, curve
    )
