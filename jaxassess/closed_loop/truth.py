"""The true stock of one run: its future, its year step, and the data that it gives. Pure JAX."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.advice.forecast import Forecast, Outcome, forecast_at
from jaxassess.advice.policy import Policy
from jaxassess.closed_loop.decision import Proxy, ReferenceRates, StockEstimate, reference_rates
from jaxassess.model.data.base import DataSet, Prediction
from jaxassess.model.data.lognormal import Index
from jaxassess.model.data.observe import views
from jaxassess.model.data.summed import Summed
from jaxassess.model.life import gears_of
from jaxassess.model.problem import Problem
from jaxassess.model.schedules.schedule import with_future_rows
from jaxassess.model.states.walks import Walk
from jaxassess.model.stock import Stock, one_year_path
from jaxassess.model.time import future
from jaxassess.population.dynamics import Conditions, Removals, State, Year
from jaxassess.population.life import CELLS, in_every_cell
from jaxassess.population.pytree import row_of, select
from jaxassess.population.recruitment import StockRecruit
from jaxassess.rules.belief import Belief, Reference

_LEAST_KAPPA = 1.01
Gathered = dict[str, Float[Array, "year column"]]  # by data set; NaN where nothing has been seen


class ScenarioEffects(NamedTuple):
    """As `settings.mse.Change`, with `start` counted from the first year of the loop."""

    natural_mortality: Array
    productivity: Array
    recruitment: Array
    catchability_drift: Array
    unreported_catch: Array
    start: Array


class OperatingModel(NamedTuple):
    """All that is true, but for a run's own parameters and random numbers."""

    problem: Problem
    policy: Policy
    proxy: Proxy
    future_data: tuple[DataSet, ...]  # [year of the loop]: where data will be, and their errors
    scenario: ScenarioEffects
    process_error: Array
    observation_error: Array
    catch_sd: Array
    most_f: Array  # at any age


class Benchmarks(NamedTuple):
    rates: ReferenceRates
    unfished_ssb: Array
    reference: Reference
    f: Array  # these two are at MSY, or at its proxy
    ssb: Array


def _benchmarks(forecast: Forecast, proxy: Proxy) -> Benchmarks:
    f = forecast.reference_f(forecast.policy.benchmark)
    rates, ssb = reference_rates(forecast, proxy), forecast.for_proxies().settled(f).ssb
    return Benchmarks(rates, forecast.unfished_ssb, forecast.reference, f, ssb)


def _more_productive(curve: StockRecruit, factor: Array) -> StockRecruit:
    changed = jnp.minimum(curve.inverse_kappa / factor, 1 / _LEAST_KAPPA)
    return replace(curve, inverse_kappa=jnp.where(factor == 1, curve.inverse_kappa, changed))


def _under(forecast: Forecast, scenario: ScenarioEffects) -> Forecast:
    """With the reference points that hold once the scenario has begun."""
    life, curve = (
        forecast.reference_life,
        _more_productive(forecast.reference_curve, scenario.productivity),
    )
    life = replace(life, natural_mortality=life.natural_mortality * scenario.natural_mortality)
    curve = replace(curve, r0=curve.r0 * scenario.recruitment)
    return forecast.referring_to(life, curve)


class Truth(NamedTuple):
    operating: OperatingModel
    forecast: Forecast
    belief: Belief  # as the stock was fitted, with no scenario
    deviations: dict[str, Array]  # [year, column]
    fitted: dict[str, Prediction]  # whose conditional q and variances are the true ones
    benchmarks: Benchmarks  # [before the scenario, under it]

    def has_changed(self, year: Array) -> Array:
        return year >= self.operating.scenario.start

    def benchmarks_in(self, year: Array) -> Benchmarks:
        return row_of(self.benchmarks, 1 * self.has_changed(year))

    def _curve(self, year: Array) -> StockRecruit:
        factor = jnp.where(self.has_changed(year), self.operating.scenario.productivity, 1.0)
        return _more_productive(self.belief.curve, factor)

    def _conditions(self, years: Array) -> Conditions:
        """The true conditions of one year, or of several."""
        now, scenario = row_of(self.belief.years, years), self.operating.scenario
        changed = self.has_changed(years)
        factor = jnp.where(changed, scenario.natural_mortality, 1.0)
        mortality = now.life.natural_mortality * in_every_cell(factor)
        return now._replace(
            life=replace(now.life, natural_mortality=mortality),
            recruitment=now.recruitment * jnp.where(changed, scenario.recruitment, 1.0),
        )

    def known_exactly(self, state: State, year: Array) -> StockEstimate:
        marks, years = self.benchmarks_in(year), self._conditions(year + jnp.arange(2))
        now = {"state": state, "curve": self._curve(year), "unfished_ssb": marks.unfished_ssb}
        belief = replace(self.belief, years=years, reference=marks.reference, **now)  # type: ignore[arg-type]
        return StockEstimate(belief, marks.rates)

    def unreported(self, year: Array) -> Array:
        """The true catch over the reported one."""
        return 1 + self.has_changed(year) * self.operating.scenario.unreported_catch

    def advance(self, state: State, year: Array, catch: Array) -> tuple[State, Year, Conditions]:
        stock, most = self.known_exactly(state, year).belief, self.operating.most_f
        hardest = Removals(
            total_f=most if self.operating.problem.harvest == "continuous" else -jnp.expm1(-most),
            counts_as=jnp.max(stock.life.selectivity, axis=CELLS),
        )
        taken = jnp.minimum(catch, stock.catch_in(stock.fished(hardest)[1]))
        return *stock.fished(Removals(catch=taken * stock.life.shares)), row_of(stock.years, 0)

    def outcome(self, year: Array, now: Conditions, happened: Year, asked: Array) -> Outcome:
        """A stock that cannot replace itself has no MSY to be measured against."""
        found, marks = self.forecast.outcome(now.life, happened, asked), self.benchmarks_in(year)
        has_msy = marks.ssb > 0
        f, ssb = (jnp.where(has_msy, each, 1.0) for each in (marks.f, marks.ssb))
        return found | {
            "f_over_fmsy": jnp.where(has_msy, found["f"] / f, jnp.nan),
            "ssb_over_ssb_msy": jnp.where(has_msy, found["ssb"] / ssb, jnp.nan),
            "fmsy": jnp.where(
                has_msy & self.operating.problem.has_curve, marks.rates.fmsy, jnp.nan
            ),
            "natural_mortality": jnp.mean(now.life.natural_mortality),
        }

    def sample_early(
        self, state: State, year: Array, key: Array, names: list[str]
    ) -> dict[str, Array]:
        """This year's data before its catch is set, as they would be at last year's F."""
        stock = self.known_exactly(state, year).belief
        happened = stock.fished(Removals(f=state.f))[1]
        return self.sample(year, row_of(stock.years, 0), happened, key, names)

    def _walked(self, walk: Walk) -> Array:
        """[1, age]: the differences in F between groups of ages, which stay as they are."""
        periods, fitted = self.operating.policy.future, self.forecast.stock.deviations[walk.name]
        return (periods.fishery or periods.biology).weights[None] @ walk.groups.selectivity(fitted)

    def _stock_in(self, problem: Problem, year: Array, now: Conditions, happened: Year) -> Stock:
        """With one row of years. `problem` has that year's tables."""
        stock, deviations = self.forecast.stock, row_of(self.deviations, year[None])
        for walk in problem.walks:
            deviations[walk.name] = self._walked(walk)
        life = jax.tree.map(lambda each: each[None], now.life)
        gears = gears_of(problem, problem.observers, stock.scalars, deviations)
        return stock._replace(life=life, gears=gears, deviations=deviations)

    def sample(
        self, year: Array, now: Conditions, happened: Year, key: Array, names: list[str]
    ) -> dict[str, Float[Array, " column"]]:
        """That year's data for these data sets."""
        operating = self.operating
        problem = with_future_rows(operating.problem, year, jnp.ones((), bool))
        stock, last = self._stock_in(problem, year, now, happened), future.next_row(problem)
        path = one_year_path(problem, stock, happened)
        seen = views(replace(problem, first_year=problem.first_year + last + year), stock, path)
        found = {
            f"{fleet.key}.catch": path.recorded_catch[0, column, None]
            for column, fleet in enumerate(problem.fleets)
        }
        drift = (1 + operating.scenario.catchability_drift) ** jnp.maximum(
            year - operating.scenario.start + 1, 0
        )
        for number, whole in enumerate(operating.future_data):
            if whole.name not in names:
                continue
            data, view = whole.in_years(year[None]), seen[whole.viewpoint]
            # A survey's own schedules still have every year, of which the last goes on.
            own = jax.tree.map(
                lambda each: each[jnp.minimum(last, len(each) - 1)][None], view._replace(years=None)
            )
            scalars = stock.scalars | data.constants(stock.scalars)
            prediction = data.predict(own._replace(years=view.years), scalars, stock.deviations)
            prediction = data.with_conditional_of(prediction, self.fitted[data.name])
            drawn = data.draw(prediction, jax.random.fold_in(key, number))
            values = select(operating.observation_error, drawn, data.expected(prediction))
            values = values * drift if isinstance(data, Index) else values
            values = values / self.unreported(year) if isinstance(data, Summed) else values
            found[data.name] = data.as_written(values)[0]
        for column, fleet in enumerate(problem.fleets):
            fished, catch = happened.f[column] > 0, f"{fleet.key}.catch"
            found[catch] = jnp.where(fished, found[catch] / self.unreported(year), 0.0)
            for name in found:  # with no catch there are no fish to sample
                if name != catch and name.rpartition(".")[0] == fleet.key:
                    found[name] = jnp.where(fished, found[name], jnp.nan)
        return {name: found[name] for name in names}


def truth_at(operating: OperatingModel, x: Array, key: Array, years: int) -> Truth:
    problem, noise = operating.problem, 1.0 * operating.process_error
    forecast = forecast_at(problem, x, operating.policy)
    stock, seen = forecast.stock, views(problem, forecast.stock, forecast.path)
    both = jax.tree.map(
        lambda changed: jnp.stack([jnp.ones_like(changed), changed]), operating.scenario
    )
    return Truth(
        operating=operating,
        forecast=forecast,
        belief=forecast.advice_year(years + 1, key, noise).belief,
        deviations=future.deviations_ahead(problem, stock, years, key, noise),
        fitted={
            d.name: d.predict(seen[d.viewpoint], stock.scalars, stock.deviations)
            for d in problem.data
        },
        benchmarks=jax.lax.map(
            lambda each: _benchmarks(_under(forecast, each), operating.proxy), both
        ),
    )
