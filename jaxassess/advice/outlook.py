"""One draw's reference points, and its stock as a projection finds it. Pure JAX."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model.layout import Built
from jaxassess.model.problem import Problem
from jaxassess.model.processes import recur
from jaxassess.model.stock import StockModel, average
from jaxassess.population import equilibrium
from jaxassess.population.dynamics import Removals, Stock, Year, year_step
from jaxassess.population.life import LifeHistory, exposure, fishing_at_age
from jaxassess.settings.advice import Advice

_EXTRA_STEPS = 2  # catch options can ask for far more than was ever taken
TARGETS = ("msy", "depletion", "spr", "f0.1", "fmax")


class Terms(NamedTuple):
    """The `[advice]` settings as arrays, so that changing one compiles nothing."""

    biology_years: Array
    reference_years: Array
    exploitable: Array  # [age]
    kinds: Array  # [point]; MSY is the first
    levels: Array
    target: Array  # which point
    limit: Array
    threshold: Array
    scales_f: Array
    overfished: Array
    depletion: Array


def point_arrays(points: list[tuple[str, float]]) -> dict[str, Any]:
    kinds = [equilibrium.REFERENCE_KINDS.index(kind) for kind, _ in points]
    return {"kinds": np.array(kinds), "levels": np.array([level for _, level in points], float)}


def terms(built: Built, given: Advice) -> Terms:
    problem = built.problem
    after = (built.last_year + 1,) * 2
    years = built.years[0] + np.arange(len(problem.last_year))

    def weights(span: tuple[int, ...] | None) -> Any:
        back = built.settings.years[1] - built.last_year
        first, last = after if span is None else (span[0] - back, span[1] - back)
        inside = (years >= first) & (years <= max(last, years[0]))
        return inside / inside.sum()

    points = [
        ("msy", 0.0),
        ("depletion", given.depletion),
        ("spr", given.spr),
        ("slope", 0.1),
        ("slope", 0.0),
    ]
    arrays: dict[str, Any] = {
        "biology_years": weights(given.biology_years),
        "reference_years": weights(given.reference_years or given.biology_years),
        "exploitable": 1.0 * (problem.ages >= (given.exploitable_age or 0)),
        "target": TARGETS.index(given.target),
        "limit": given.rule_limit,
        "threshold": given.rule_threshold,
        "scales_f": given.rule == "f",
        "overfished": given.overfished,
        "depletion": given.depletion,
    }
    arrays = {name: np.asarray(value) for name, value in arrays.items()}
    return Terms(**arrays, **point_arrays(points))


def ramp(depletion: Array, limit: Array | float, threshold: Array | float) -> Array:
    """0 at `limit`, rising in a line to 1 at `threshold`: the 40:10 rule's factor on F."""
    return jnp.clip((depletion - limit) / (threshold - limit), 0.0, 1.0)


def catch_factor(depletion: Array, limit: Array | float, threshold: Array | float) -> Array:
    """The 40:10 rule's optimum yield over ABC."""
    return ramp(depletion, limit, threshold) * threshold / jnp.clip(depletion, 1e-12, threshold)


def landings(life: LifeHistory, numbers: Array, f: Array) -> Array:
    """[fleet]: the weight that these rates take."""
    exposed = numbers * exposure(life, fishing_at_age(life, f))
    return f * jnp.sum(exposed * life.selectivity * life.catch_weight, axis=1)


class Future(NamedTuple):
    """[year] schedules and recruitment factors."""

    life: LifeHistory
    recruitment: Array


class Outlook(StockModel):
    def __init__(self, problem: Problem, x: Array, terms: Terms) -> None:
        super().__init__(problem, x)
        self.terms = terms
        self.next_row = jnp.argmax(problem.last_year) + 1
        # Worked out now: first asked for inside a loop, they would be cached with its tracers.
        self.standard = average(self.life, terms.reference_years)  # for the reference points
        per_recruit = equilibrium.unfished(self.standard).ssb
        self.unfished_ssb = equilibrium.sustained_recruits(self.curve, per_recruit) * per_recruit

    def settled(self, f: Array) -> dict[str, Array]:
        found = equilibrium.equilibrium(self.standard, self.curve, f)
        stock = jnp.sum(found.numbers * self.standard.weight * self.terms.exploitable)
        return {
            **{
                name: getattr(found, name)
                for name in ("f", "catch", "ssb", "biomass", "recruits", "spr")
            },
            "depletion": found.ssb / self.unfished_ssb,
            "exploitation": found.catch / jnp.where(stock > 0, stock, 1.0),
        }

    def reference_f(self, point: Array | int) -> Array:
        kind, level = self.terms.kinds[point], self.terms.levels[point]
        return equilibrium.reference_f(self.standard, self.curve, kind, level)

    def rates(self, f: Array) -> Array:
        """[fleet]: a total F, split so as to give the fleets their shares in equilibrium."""
        return f * equilibrium.effort_shares(self.standard, f)

    def future(self, years: int, key: Array, noise: Array | float) -> Future:
        """Each process carries on from the year after the data; `noise` is 1 or 0."""
        problem, paths = self.problem, []
        for number, (process, past) in enumerate(
            zip(problem.processes, self.deviations, strict=True)
        ):
            # A key for each year, so that a longer horizon leaves the earlier years as they were.
            keys = jax.vmap(jax.random.fold_in, (None, 0))(
                jax.random.fold_in(key, number), jnp.arange(years)
            )
            normals = jax.vmap(lambda k, p=process: jax.random.normal(k, (p.columns,)))(keys)
            shocks = (
                noise * self.values.at(process.sd) * process.across_columns(self.values, normals)
            )
            row = jnp.minimum(self.next_row, len(past) - 1)
            fitted = process.on_all_rows(process.active)[row]
            keep, scale = process.memory(self.values)
            first = past[row] + (1 - fitted) * scale * shocks[0]
            paths.append((recur(first, shocks[1:], keep, scale), fitted))
        recruitment = jnp.ones(years)
        if problem.recruitment_process is not None:
            path, fitted = paths[problem.recruitment_process]
            corrected = jnp.where(jnp.arange(years) == 0, jnp.maximum(fitted, noise), noise)
            recruitment = jnp.exp(path[:, 0] - corrected * self.recruitment_bias())

        def life_in(deviations: tuple[Array, ...]) -> LifeHistory:
            return average(self.life_with(deviations), self.terms.biology_years)

        rows = tuple(path[:, None] for path, _ in paths)
        return Future(jax.vmap(life_in, axis_size=years)(rows), recruitment)

    def step(self, stock: Stock, year: Future, removals: Removals) -> tuple[Stock, Year]:
        steps = self.problem.baranov_steps + _EXTRA_STEPS
        return year_step(self.curve, stock, year.life, year.recruitment, removals, steps)

    def by_rule(self, life: LifeHistory, at_target: Year, scales_f: Array) -> Array:
        """[fleet]: the 40:10 rule's catch, given the year as it would be at the target F."""
        shape = (at_target.ssb / self.unfished_ssb, self.terms.limit, self.terms.threshold)
        f = jnp.where(scales_f, ramp(*shape), 1.0) * at_target.f
        return landings(life, at_target.numbers, f) * jnp.where(scales_f, 1.0, catch_factor(*shape))
