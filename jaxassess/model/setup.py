"""From checked settings to a `Problem`, with the names, priors and starts of its parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from jax import Array

from jaxassess.model.biology.build import build_biology
from jaxassess.model.biology.typical import typical_weight
from jaxassess.model.data import observed
from jaxassess.model.data.build_series import summed_catch
from jaxassess.model.data.planned import with_planned
from jaxassess.model.data.sample_tables import read_all
from jaxassess.model.fleets.build import build_catches, build_fleet, build_survey
from jaxassess.model.own.build import own_priors
from jaxassess.model.own.build_data import build_extra_data
from jaxassess.model.own.tracing import Adapter, Traced
from jaxassess.model.parameters import priors, starts
from jaxassess.model.parameters.table import (
    Effect,
    EstimatedScalar,
    ParameterTable,
)
from jaxassess.model.problem import Pin, Problem
from jaxassess.model.recruitment.build import (
    add_recruitment_deviations,
    add_total_variance,
    build_initial,
    build_leading,
    build_regime,
    recruitment_changes,
)
from jaxassess.model.settings import Assessment
from jaxassess.model.states.build import add_numbers_sd, build_states, catches_beside_states
from jaxassess.model.states.build_fields import field_data
from jaxassess.model.states.build_walks import add_walk
from jaxassess.model.states.cohorts import first_guess
from jaxassess.model.structure.build import build_space
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_parameters import add_covariate
from jaxassess.population.pytree import leaf
from jaxassess.settings.years import Years
from jaxassess.tables.table import Floats


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem, with what the host needs to know about it."""

    axes: Axes
    data: observed.Observations  # whole, even in a peel
    problem: Problem
    scalars: tuple[EstimatedScalar, ...]
    effects: tuple[Effect, ...]
    starts: Floats  # [candidate, parameter]; the fit begins from the best
    code: dict[tuple[str, Adapter], Traced]  # the user's own, as it was when this was built

    def rebuilt(
        self, *, data: observed.Observations | None = None, last_year: int | None = None
    ) -> "Setup":
        """The same model, with other data or peeled."""
        axes = replace(self.axes, last_year=last_year or self.last_year)
        return _build(axes, data or self.data, ParameterTable(code=dict(self.code)))

    def without_ramp(self) -> "Setup":
        return replace(self, problem=self.problem.without_ramp())

    def with_future(self, biology: Years | None, fishery: Years | None) -> "Setup":
        """The same model, whose tables go on at their means over these years."""
        axes = replace(self.axes, future_biology=biology, future_fishery=fishery)
        return _build(axes, self.data, ParameterTable(code=dict(self.code)))

    def carried_on(self, years: int, sampling: Mapping[str, Iterable[int]]) -> "Setup":
        """The model so many `years` on, with marks where each data set will be sampled."""
        settings, first = self.settings, self.settings.years[0]
        rows = {name: [year - first for year in planned] for name, planned in sampling.items()}
        stratified = {
            f"{key}.{name}"
            for key, observer in settings.observers()
            for name, sample in observer.samples.items()
            if sample.file.sexes or sample.file.lengths
        }
        axes = replace(self.axes, rows=self.axes.rows + years, years_added=years).longest
        data = with_planned(self.data, years, rows, stratified)
        axes = replace(axes, sampled=data.cells)
        return _build(axes, data, ParameterTable(code=dict(self.code)))

    @property
    def settings(self) -> Assessment:
        return self.axes.settings

    @property
    def last_year(self) -> int:
        return self.axes.last_year

    @property
    def years(self) -> range:
        """The years of results: those of the data, and the one after."""
        return range(self.settings.years[0], self.last_year + 2)

    @property
    def _all(self) -> tuple[EstimatedScalar | Effect, ...]:
        return (*self.scalars, *self.effects)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self._all)

    @property
    def active(self) -> np.ndarray:
        return np.array([item.active for item in self._all], bool)

    @property
    def phases(self) -> np.ndarray:
        return np.array([item.phase for item in self._all], int)

    @property
    def replace_conditionals(self) -> np.ndarray:
        """Which parameters only Laplace's method has."""
        return np.array([getattr(item, "replaces_conditional", False) for item in self._all], bool)

    @property
    def held(self) -> np.ndarray:
        """Which entries are set between searches."""
        at, layout = np.arange(len(self._all)), self.problem.layout
        return (at >= len(layout.names)) & (at < layout.scalar_count)

    @property
    def last_seen_year(self) -> int:
        """The last with any data, which a survey can put after the last catch."""
        row = self.last_year + 1 - self.settings.years[0]
        return self.last_year + any(data.table_mask[row].any() for data in self.problem.data)

    def start_near(self, x: Floats) -> Floats:
        """From the mode of a model with the same parameters, less those that lost their data."""
        return np.where(self.active | self.held, x, 0.0)

    def off_bounds(self, x: Floats, at_bound: np.ndarray) -> Floats:
        """`x`, with the parameters that are at a bound put back to neutral values."""
        neutral = [p.to_vector(p.neutral) for p in self.scalars]
        return np.where(at_bound, np.concatenate([neutral, x[len(neutral) :]]), x)


def _fbar_weights(axes: Axes) -> Array | None:
    if (span := axes.settings.fbar_ages) is None:
        return None
    ages = axes.settings.ages[0] + np.arange(axes.columns)
    kinds = axes.settings.sexes * len(axes.settings.settling_times)
    inside = np.tile((ages >= span[0]) & (ages <= span[1]), (1, kinds, 1))
    return leaf(inside / inside.sum() / len(axes.settings.areas))


def _cheap_to_pin(settings: Assessment) -> tuple[str, ...]:
    of_the_curve = ("steepness", "r0", "ssb0") if settings.has_curve else ()
    return of_the_curve if settings.has_states else (*of_the_curve, "final_depletion")


def idle_pin(scalars: int, derived: tuple[str, ...]) -> Pin:
    choice = leaf(np.zeros(scalars + len(derived)))
    return Pin(choice=choice, target=leaf(0.0), stiffness=leaf(0.0), derived=derived)


def build(settings: Assessment, pad_to: tuple[int, int] | None = None) -> Setup:
    """`pad_to` is a number of years and of ages."""
    years, ages = pad_to or (len(settings.year_range), len(settings.age_range))
    data, is_padded = read_all(settings), pad_to is not None
    axes = Axes(
        settings, settings.years[1], years + 1, columns=ages, padded=is_padded, sampled=data.cells
    )
    return _build(axes, data, ParameterTable())


def _build(axes: Axes, data: observed.Observations, table: ParameterTable) -> Setup:
    settings = axes.settings
    catch, weight = axes.observations(data.catch(settings)), typical_weight(settings)
    landed = catch * [weight if f.counts_fish else 1.0 for f in settings.fleets.values()]
    totals = np.nansum(landed, axis=1)
    typical_catch = float(totals[totals > 0].mean()) if np.any(totals > 0) else 1.0

    # The order of these is that of the vector.
    leading, life = build_leading(axes, table, typical_catch, weight), build_biology(axes, table)
    if settings.has_states:
        catches, numbers_sd = catches_beside_states(axes, catch), add_numbers_sd(axes, table)
        log_numbers, log_f = first_guess(axes, data, landed, weight)
    else:
        add_recruitment_deviations(axes, table)
        catches = build_catches(axes, catch)
    by_fleet = []
    for column, (name, fleet) in enumerate(settings.fleets.items()):
        if settings.has_states:
            add_walk(axes, table, f"fleets.{name}", fleet, log_f[column])
        by_fleet.append(build_fleet(axes, table, name, data, catches, landed))
    by_survey = [build_survey(axes, table, name, data) for name in settings.surveys]
    initial = build_initial(axes, table, catch, catches)
    add_total_variance(settings, table)
    regime, space = build_regime(axes, table), build_space(axes, table)
    for name, covariate in settings.covariates.items():
        add_covariate(axes, table, f"covariates.{name}", covariate.on, covariate)
    observers = [own for _, own in by_fleet] + [own for _, own in by_survey]
    sampled = {each.name: each for own in observers for each in own if each is not None}
    other_data = [
        *(summed_catch(axes, name, data, sampled) for name in settings.summed_catches),
        *(field_data(axes, table, key, spec, data) for key, spec in settings.fields()),
        *(build_extra_data(axes, table, name, data) for name in settings.extra_data),
    ]
    states = build_states(axes, table, numbers_sd, log_numbers) if settings.has_states else None

    lagged = settings.dynamics == "lagged"
    problem = Problem(
        ages=leaf(axes.ages),
        last_year=leaf(axes.years == axes.last_year),
        first_year=leaf(settings.years[0]),
        layout=table.layout(own_priors(table, {p.name: p.prior for p in table.scalars})),
        biology=life,
        leading=leading,
        initial=initial,
        catches=catches,
        fleets=tuple(fleet for fleet, _ in by_fleet),
        surveys=tuple(survey for survey, _ in by_survey),
        data=(*sampled.values(), *other_data),
        states=states,
        covariates=tuple(table.covariates),
        regime=regime,
        space=space,
        recruitment_changes=recruitment_changes(axes),
        sexes=settings.sexes,
        fbar=_fbar_weights(axes),
        processes=tuple(table.processes),
        derived_priors=priors.Priors(
            table=leaf(priors.coefficients(list(settings.priors.values()))),
            own=own_priors(table, settings.priors),
        ),
        pin=idle_pin(len(table.scalars), _cheap_to_pin(settings)),
        derived_prior_names=tuple(settings.priors),
        bias_correction=bool(settings.recruitment.bias_correction),
        harvest="lagged" if lagged else settings.harvest,
        plus_group=settings.plus_group,
        # The lagged model's recruits join the stock at the end of the year in which they reach it.
        lag=settings.ages[0] + lagged,
        baranov_steps=settings.fit.baranov_steps or (6 if len(by_fleet) == 1 else 8),
        marginal=settings.integrates_out,
    )
    candidates = starts.candidates(table.scalars, table.effects, typical_catch, weight)
    return Setup(axes, data, problem, tuple(table.scalars), table.effects, candidates, table.code)


def conditioned_on_catch(setup: Setup, walks: bool = False) -> Problem:
    """The problem with every observed catch taken as known, even one that has error.

    A fleet whose F is a random walk is left out, unless `walks`.
    """
    problem, catches = setup.problem, setup.problem.catches
    if catches.estimated is None:
        return problem
    catch = setup.axes.observations(setup.data.catch(setup.settings))
    if problem.states is not None:
        is_known = [walks or fleet.fishing is None for fleet in setup.settings.fleets.values()]
        known = leaf(np.nan_to_num(catch) * is_known) if any(is_known) else None
        return replace(problem, catches=replace(catches, known=known))
    known, estimated = leaf(np.nan_to_num(catch)), catches.estimated * np.isnan(catch)
    assert known is not None
    known = known if catches.known_f is None else known * (catches.known_f == 0)
    return replace(problem, catches=replace(catches, known=known, estimated=estimated))
