"""The one objective: what a stock predicts, and the negative log posterior by component."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.model import priors
from jaxassess.model.compositions import Composition, CompositionFit
from jaxassess.model.indices import Lognormal, LognormalFit
from jaxassess.model.problem import Problem, Survey
from jaxassess.model.processes import FIXED
from jaxassess.model.stock import StockModel
from jaxassess.population import equilibrium
from jaxassess.population.life import F_LIMIT, TINY, survival_until

# The log of catch asked over catch taken is penalised as a Student t. A normal's ever steeper
# wall throws NUTS off whenever a trajectory strays into a collapsed stock.
_SHORTFALL_SD, _SHORTFALL_TAIL = 0.05, 10.0
_INFEASIBLE_SD = 1e-3  # of a negative 1 / kappa
UNOBSERVED_F_MEDIAN, UNOBSERVED_F_LOG_SD = 0.2, 1.5


class Run(StockModel):
    """A stock set against the data."""

    def survey_selectivity(self, survey: Survey) -> Array:
        if survey.selectivity is None:
            return self.life.selectivity[:, survey.follows]
        return self.schedule(survey.selectivity)

    def _survey_numbers(self, survey: Survey) -> Array:
        numbers = self.history.numbers * self.survey_selectivity(survey)
        if survey.timing is not None:
            return numbers * survival_until(self.life, self.fishing, survey.timing, survey.timing)
        if survey.units == "ssb" and self.life.before_spawning is not None:
            return numbers * survival_until(self.life, self.fishing, *self.life.before_spawning)
        return numbers

    def _survey_weight(self, survey: Survey) -> Array | float:
        if survey.units == "biomass":
            return self.life.weight if survey.weight is None else self.schedule(survey.weight)
        return self.life.fecundity if survey.units == "ssb" else 1.0

    @cached_property
    def lognormals(self) -> dict[str, tuple[Lognormal, LognormalFit]]:
        fits = {}
        for column, fleet in enumerate(self.problem.fleets):
            if fleet.catch is not None:
                predicted = jnp.log(self.recorded_catch[:, column, None] + TINY)
                fit = LognormalFit(predicted, fleet.catch.spread(self.values))
                fits[f"fleets.{fleet.name}.catch"] = (fleet.catch, fit)
        for survey in self.problem.surveys:
            if survey.index is not None:
                available = self._survey_numbers(survey) * self._survey_weight(survey)
                fit = survey.index.predict(self.values, available, self.deviations)
                fits[f"surveys.{survey.name}.index"] = (survey.index.data, fit)
        return fits

    @cached_property
    def compositions(self) -> dict[str, tuple[Composition, CompositionFit]]:
        fits = {}
        for column, fleet in enumerate(self.problem.fleets):
            if fleet.ages is not None:
                fit = fleet.ages.predict(self.values, self.catch_per_f[:, column])
                fits[f"fleets.{fleet.name}.ages"] = (fleet.ages, fit)
        for survey in self.problem.surveys:
            if survey.ages is not None:
                fit = survey.ages.predict(self.values, self._survey_numbers(survey))
                fits[f"surveys.{survey.name}.ages"] = (survey.ages, fit)
        return fits

    @cached_property
    def log_shortfall(self) -> Array:
        """[year, fleet]: the log of catch asked over catch taken, where catch is known."""
        known = self.problem.catches.known
        if known is None:
            return jnp.zeros_like(self.history.f)
        taken = jnp.where(known > 0, self.recorded_catch / jnp.where(known > 0, known, 1.0), 1.0)
        return -jnp.log(taken + TINY)

    def quantity(self, name: str) -> Array:
        """A derived scalar, by the name that results give it."""
        if name in ("r0", "ssb0", "kappa", "steepness"):
            return getattr(self.curve, name)
        if name == "natural_mortality":
            return jnp.mean(self.reference.natural_mortality)
        if name == "final_depletion":
            return jnp.sum(self.problem.last_year[:-1] * self.history.ssb[1:]) / self.curve.ssb0
        if name.endswith(".catchability"):
            data, fit = self.lognormals[name.removesuffix("catchability") + "index"]
            assert fit.log_catchability is not None
            seen = jnp.max(data.mask, axis=0)
            latest = jnp.sum(fit.log_catchability[-1] * seen) / jnp.maximum(jnp.sum(seen), 1.0)
            return jnp.exp(latest)
        return getattr(self, name)

    def _log_slope(self, pair: tuple[str, str]) -> Array:
        """log |d pair / d (MSY, Fmsy)|. Productivity is free of scale, so this is a product."""
        form = self.problem.leading.form

        def productivity(fmsy: Array) -> Array:
            curve = equilibrium.curve_from_msy(self.reference, form, jnp.ones(()), fmsy)
            return fmsy if pair[1] == "fmsy" else getattr(curve, pair[1])

        slope = jax.jvp(productivity, (self.fmsy,), (jnp.ones(()),))[1]
        return jnp.log(jnp.abs(slope) * self.quantity(pair[0]) / self.msy)

    @property
    def log_prior_space(self) -> Array:
        """Carries priors that are stated over another pair to the leading one."""
        leading = self.problem.leading
        if leading.prior_space is None:
            return jnp.zeros(())
        own = (leading.scale[0], leading.productivity[0])
        return self._log_slope(leading.prior_space) - self._log_slope(own)

    @cached_property
    def log_derived_priors(self) -> Array:
        if not (names := self.problem.derived_prior_names):
            return jnp.zeros(())
        derived = jnp.stack([self.quantity(name) for name in names])
        return jnp.sum(priors.log_density(self.problem.derived_priors, derived))

    @property
    def log_jacobian(self) -> Array:
        """What turns the density that `fit` maximises into one over the parameter vector."""
        bounds = jnp.sum(self.problem.scalars.active * self.natural.log_jacobian)
        return bounds + self.log_prior_space + self._log_stretch

    @cached_property
    def _log_stretch(self) -> Array | float:
        processes = () if self.problem.marginal else self.problem.processes
        return sum((process.log_stretch(self.values) for process in processes), jnp.zeros(()))

    def _priors(self) -> Array:
        problem, scalars = self.problem, self.problem.scalars
        density = priors.log_density(scalars.prior, self.natural.values)
        spare = 0.5 * self.theta**2
        total = jnp.sum(jnp.where(scalars.active > 0, -density, spare)) - self.log_derived_priors
        catches = problem.catches
        if catches.estimated is not None:
            total += 0.5 * jnp.sum((1 - catches.estimated) * self.log_f**2)
        if catches.unobserved is not None:
            distance = (self.log_f - np.log(UNOBSERVED_F_MEDIAN)) / UNOBSERVED_F_LOG_SD
            total += 0.5 * jnp.sum(catches.unobserved * distance**2)
        return total

    def _penalties(self) -> Array:
        """Zero for any stock that is possible and can give its catch."""
        problem = self.problem
        missed = (self.log_shortfall / _SHORTFALL_SD) ** 2
        total = _SHORTFALL_TAIL * jnp.sum(jnp.log1p(missed / _SHORTFALL_TAIL))
        if problem.catches.estimated is not None:
            limit = F_LIMIT if problem.harvest == "continuous" else 1.0
            excess = problem.catches.estimated * jnp.maximum(self.log_f - np.log(limit), 0.0)
            total += jnp.sum(excess**2) / 0.1**2
        if problem.initial.f is not None or problem.initial.first_year_f:
            total += 100 * jnp.log1p(self.initial_deficit**4)
        name, ref = problem.leading.productivity
        if name == "fmsy" and ref.group == FIXED:
            total += (jnp.minimum(self.curve.inverse_kappa, 0.0) / _INFEASIBLE_SD) ** 2
        return 0.5 * total

    @cached_property
    def components(self) -> dict[str, Array]:
        parts = {
            key: data.negative_log_likelihood(fit) for key, (data, fit) in self.lognormals.items()
        }
        parts |= {
            key: data.negative_log_likelihood(fit) for key, (data, fit) in self.compositions.items()
        }
        for process in self.problem.processes:
            stretch = 0.0 if self.problem.marginal else process.log_stretch(self.values)
            parts[process.name] = process.negative_log_density(self.values, self.x) + stretch
        return parts | {"priors": self._priors(), "penalties": self._penalties()}

    def _pinned(self) -> Array | float:
        if (pin := self.problem.pin) is None:
            return 0.0
        derived = jnp.stack([self.quantity(name) for name in pin.derived])
        offered = jnp.concatenate([self.natural.values, derived])
        held = jnp.sum(jnp.where(pin.choice > 0, offered, 0.0))
        return 0.5 * (pin.stiffness * (held - pin.target)) ** 2

    def total(self, jacobian: Array | float = 0.0) -> Array:
        total = sum(self.components.values(), jnp.zeros(())) + self._pinned()
        if isinstance(jacobian, float) and jacobian == 0:
            return total
        return total - jacobian * self.log_jacobian


def negative_log_posterior(problem: Problem, x: Array, jacobian: Array | float = 0.0) -> Array:
    """With `jacobian` 0, what `fit` minimises; with 1, the potential that `sample` explores."""
    return Run(problem, x).total(jacobian)
