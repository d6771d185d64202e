"""The stock that a parameter vector implies: its schedules, stock-recruit curve and history."""

from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model import priors
from jaxassess.model.problem import Problem
from jaxassess.model.processes import ESTIMATED, Values
from jaxassess.model.schedules import Schedule
from jaxassess.population import dynamics, equilibrium
from jaxassess.population.dynamics import Removals, Stock, Year
from jaxassess.population.life import LifeHistory, exposure, fishing_at_age, spawning_biomass
from jaxassess.population.recruitment import StockRecruit, inverse_kappa_at

# Below this share of R0, initial recruits bend smoothly towards zero rather than go negative.
_LOW_INITIAL_RECRUITS = 0.01


def average(life: LifeHistory, years: Array) -> LifeHistory:
    """One year's schedules: the mean over years with these weights."""

    def mean(leaf: Array) -> Array:
        if len(leaf) == 1:
            return leaf[0]
        return jnp.sum(leaf * years.reshape(-1, *[1] * (leaf.ndim - 1)), axis=0)

    return jax.tree.map(mean, life)


class Natural(NamedTuple):
    """The estimated scalars on their natural scale."""

    values: Array
    log_jacobian: Array
    fmsy_room: Array  # the width of an estimated Fmsy's range
    fmsy_slack: Array  # the share of that which lies above it


class StockModel:
    """Each property is traced once, and only if something asks for it."""

    def __init__(self, problem: Problem, x: Array, theta: Array | None = None) -> None:
        """`theta` repeats the scalars of `x`, so that derivatives in the rest can pass them by."""
        self.problem, self.x = problem, x
        self.theta = x[: len(problem.scalars.lower)] if theta is None else theta

    @cached_property
    def _bounded(self) -> tuple[Array, Array]:
        scalars = self.problem.scalars
        return priors.constrain(self.theta, scalars.lower, scalars.upper)

    @cached_property
    def values(self) -> Values:
        """Every scalar but an estimated Fmsy, whose range depends on the others."""
        scalars = self.problem.scalars
        values = Values(self._bounded[0], scalars.fixed, None)
        if scalars.split is None:
            return values
        share, total = (values.at(ref) for ref in scalars.split[:2])
        parts = jnp.stack([share, 1 - share])
        return values._replace(split=jnp.sqrt(parts * total) if scalars.split[2] else parts / total)

    @cached_property
    def largest_fmsy(self) -> Array:
        return equilibrium.largest_fmsy(self.reference, self.problem.leading.form)

    @cached_property
    def natural(self) -> Natural:
        values, log_jacobian = self._bounded
        name, ref = self.problem.leading.productivity
        if name != "fmsy" or ref.group != ESTIMATED:
            return Natural(values, log_jacobian, jnp.ones(()), jnp.ones(()))
        at, scalars = ref.position, self.problem.scalars
        room = jnp.minimum(self.largest_fmsy, scalars.upper[at]) - scalars.lower[at]
        above, log_slope, slack = priors.squeeze(self.theta[at], room)
        here = np.arange(len(values)) == at
        return Natural(
            jnp.where(here, scalars.lower[at] + above, values),
            jnp.where(here, log_slope, log_jacobian),
            room,
            slack,
        )

    @cached_property
    def deviations(self) -> tuple[Array, ...]:
        return tuple(process.deviations(self.values, self.x) for process in self.problem.processes)

    def schedule(self, schedule: Schedule) -> Array:
        return schedule.at(self.values, self.problem.ages, self.deviations)

    def life_with(self, deviations: tuple[Array, ...] | None) -> LifeHistory:
        problem, biology = self.problem, self.problem.biology

        def at(schedule: Schedule) -> Array:
            return schedule.at(self.values, problem.ages, deviations)

        def by_fleet(schedules: list[Array]) -> Array:
            return jnp.stack(jnp.broadcast_arrays(*schedules), axis=1)

        mortality, weight = at(biology.natural_mortality), at(biology.weight)
        fecundity = problem.ages[None] > 0  # a fish cannot be its own parent
        for factor in biology.fecundity:
            fecundity = fecundity * at(factor)
        before = biology.before_spawning
        return LifeHistory(
            natural_mortality=-jnp.log(mortality) if biology.mortality_is_survival else mortality,
            weight=weight,
            fecundity=fecundity,
            selectivity=by_fleet([at(fleet.selectivity) for fleet in problem.fleets]),
            catch_weight=by_fleet([at(f.weight) if f.weight else weight for f in problem.fleets]),
            shares=problem.catches.shares,
            before_spawning=None if before is None else (at(before[0]), at(before[1])),
            harvest=problem.harvest,
            plus_group=problem.plus_group,
        )

    @cached_property
    def _mean_life(self) -> LifeHistory:
        return self.life_with(None)

    @cached_property
    def life(self) -> LifeHistory:
        problem = self.problem
        varied = [problem.biology.natural_mortality, *(f.selectivity for f in problem.fleets)]
        if all(schedule.process is None for schedule in varied):
            return self._mean_life
        return self.life_with(self.deviations)

    @cached_property
    def reference(self) -> LifeHistory:
        """The schedules that the leading parameters refer to, without deviations."""
        return average(self._mean_life, self.problem.leading.years)

    @cached_property
    def leading(self) -> dict[str, Array]:
        """The scale, then the productivity."""
        values = self.values._replace(estimated=self.natural.values)
        leading = self.problem.leading
        return {name: values.at(ref) for name, ref in (leading.scale, leading.productivity)}

    @cached_property
    def _unit_curve(self) -> StockRecruit:
        """The curve for an MSY of 1 if Fmsy leads, or else for an R0 of 1."""
        given, form, one = self.leading, self.problem.leading.form, jnp.ones(())
        if "fmsy" in given:
            return equilibrium.curve_from_msy(self.reference, form, one, given["fmsy"])
        inverse = (
            1 / given["kappa"] if "kappa" in given else inverse_kappa_at(form, given["steepness"])
        )
        ssb0 = equilibrium.unfished(self.reference).ssb
        return StockRecruit(r0=one, ssb0=ssb0, inverse_kappa=inverse, form=form)

    @cached_property
    def fmsy(self) -> Array:
        if "fmsy" in self.leading:
            return self.leading["fmsy"]
        return equilibrium.solve_fmsy(self.reference, self._unit_curve)

    @cached_property
    def _unit_at_msy(self) -> equilibrium.Equilibrium:
        return equilibrium.equilibrium(self.reference, self._unit_curve, self.fmsy)

    @cached_property
    def _unit_msy(self) -> Array | float:
        return 1.0 if "fmsy" in self.leading else self._unit_at_msy.catch

    @cached_property
    def _scale(self) -> Array:
        name = next(iter(self.leading))
        unit = self._unit_msy if name == "msy" else getattr(self._unit_curve, name)
        return self.leading[name] / unit

    @cached_property
    def curve(self) -> StockRecruit:
        unit, scale = self._unit_curve, self._scale
        return StockRecruit(
            r0=unit.r0 * scale,
            ssb0=unit.ssb0 * scale,
            inverse_kappa=unit.inverse_kappa,
            form=unit.form,
        )

    @property
    def msy(self) -> Array:
        return self._scale * self._unit_msy

    @property
    def ssb_msy(self) -> Array:
        return self._scale * self._unit_at_msy.ssb

    @cached_property
    def log_f(self) -> Array:
        """[year, fleet]: the estimated log F; 0 where F is not a parameter."""
        years, columns = len(self.problem.last_year), []
        for fleet in self.problem.fleets:
            own = self.x[fleet.f_offset : fleet.f_offset + len(fleet.f_years)]
            if fleet.f_years == tuple(range(len(own))):
                columns.append(jnp.pad(own, (0, years - len(own))))
            else:
                columns.append(jnp.sum((np.arange(years)[:, None] == fleet.f_years) * own, axis=1))
        return jnp.stack(columns, axis=1)

    @cached_property
    def removals(self) -> Removals:
        catches = self.problem.catches
        f = None if catches.estimated is None else catches.estimated * jnp.exp(self.log_f)
        return Removals(catches.known, f, catches.repeated, catches.counted)

    @cached_property
    def _initial_f(self) -> Array:
        initial = self.problem.initial
        if initial.first_year_f:
            return (initial.split > 0) * jnp.exp(self.log_f[0])
        return initial.split * (0.0 if initial.f is None else self.values.at(initial.f))

    @cached_property
    def _start(self) -> tuple[Stock, Array]:
        problem = self.problem
        life, f = jax.tree.map(lambda leaf: leaf[0], self.life), self._initial_f
        each = equilibrium.per_recruit(life, f)
        if problem.initial.process is None:
            share = equilibrium.sustained_recruits(self.curve, each.ssb) / self.curve.r0
            deficit = jnp.maximum(1 - share / _LOW_INITIAL_RECRUITS, 0.0)
            reach = jnp.sqrt(1 + deficit**2)
            share = jnp.where(
                deficit > 0, _LOW_INITIAL_RECRUITS / (reach * (reach + deficit)), share
            )
            numbers = each.numbers * self.curve.r0 * share
        else:
            deficit = jnp.zeros(())
            deviations = self.deviations[problem.initial.process][:, 0]
            numbers = each.numbers * self.curve.r0 * jnp.exp(deviations)
        ssb = spawning_biomass(life, numbers, fishing_at_age(life, f))
        # With a single age, the plus group holds survivors as well as the one recruit.
        youngest = np.arange(len(numbers)) == 0
        survivors = numbers * (1 - youngest / each.numbers[0])
        return Stock(survivors, jnp.full(problem.lag, ssb), f), deficit

    @property
    def initial_stock(self) -> Stock:
        return self._start[0]

    @property
    def initial_deficit(self) -> Array:
        """Positive as the initial F nears what the stock could stand, and 1 when it is that."""
        return self._start[1]

    def recruitment_bias(self) -> Array | float:
        """τ² / 2, where recruitment is corrected for it."""
        problem = self.problem
        if problem.recruitment_process is None or not problem.bias_correction:
            return 0.0
        return 0.5 * self.values.at(problem.processes[problem.recruitment_process].sd) ** 2

    @cached_property
    def recruitment_factors(self) -> Array:
        problem = self.problem
        if problem.recruitment_process is None:
            return jnp.ones_like(problem.last_year)
        process = problem.processes[problem.recruitment_process]
        bias = self.recruitment_bias() * process.on_all_rows(process.active)
        if process.relative_sd is not None:
            bias = bias * process.relative_sd**2
        return jnp.exp(self.deviations[problem.recruitment_process][:, 0] - bias)

    @cached_property
    def history(self) -> Year:
        return dynamics.run_years(
            self.curve,
            self.initial_stock,
            self.life,
            self.recruitment_factors,
            self.removals,
            self.problem.baranov_steps,
        )

    def stock_entering(self, row: Array) -> Stock:
        """The state that the scan carried into this year, from which a projection goes on."""
        history, initial = self.history, self.initial_stock
        youngest = np.arange(len(initial.survivors)) == 0
        spawners = jnp.concatenate([initial.spawners, history.ssb])
        return Stock(
            history.numbers[row] - youngest * history.recruits[row],
            jax.lax.dynamic_slice_in_dim(spawners, row, self.problem.lag),
            jnp.concatenate([initial.f[None], history.f])[row],
        )

    @cached_property
    def fishing(self) -> Array:
        return fishing_at_age(self.life, self.history.f)

    @cached_property
    def catch_per_f(self) -> Array:
        """[year, fleet, age]: fish caught for each unit of a fleet's F."""
        exposed = self.history.numbers * exposure(self.life, self.fishing)
        return exposed[:, None, :] * self.life.selectivity

    @cached_property
    def recorded_catch(self) -> Array:
        """[year, fleet], in each fleet's own units."""
        weight = dynamics.landed_weight(self.life, self.problem.catches.counted)
        return self.history.f * jnp.sum(self.catch_per_f * weight, axis=2)
