"""Mortality, growth and spawning, from their settings."""

from dataclasses import replace

import numpy as np

from jaxassess.model.biology.biology import Biology
from jaxassess.model.growth.build import build_growth
from jaxassess.model.growth.checks import AT_LENGTH
from jaxassess.model.parameters.table import DETAIL, STRUCTURE, ParameterTable
from jaxassess.model.schedules.build import Estimation, schedule
from jaxassess.model.schedules.curve_settings import Curve
from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.schedules.settings import ByAge, Scaled, parts_of
from jaxassess.model.structure import moments
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_parameters import build_parameter, covariate_changes
from jaxassess.population.pytree import leaf
from jaxassess.tables.table import Floats, Table


def _true_ages(axes: Axes) -> Floats | None:
    """[season, settlement, age], as each season begins; if M is a curve, and they are not whole."""
    settings = axes.settings
    parts = [*parts_of(settings.biology.natural_mortality)]
    is_curve = any(isinstance(each, Curve) and each.form != "constant" for each in parts)
    starts = np.cumsum((0.0, *settings.seasons[:-1]))
    offsets = starts[:, None] - [timing for timing, _ in settings.settling_times]
    if not (is_curve and offsets.any()) or any(
        isinstance(p, Table | ByAge | Scaled) for p in parts
    ):
        return None
    return np.maximum(axes.ages + offsets[..., None], 0.0)


def _ageing(axes: Axes, table: ParameterTable) -> tuple[Schedule, Schedule] | None:
    given = axes.settings.biology
    if given.ageing_sd is None:
        return None
    bias = schedule(axes, table, "ageing_bias", given.ageing_bias or 0.0)
    return bias, schedule(axes, table, "ageing_sd", given.ageing_sd)


def build_biology(axes: Axes, table: ParameterTable) -> Biology:
    given = axes.settings.biology
    if given.survival is not None:
        one = schedule(axes, table, "weight", 1.0)
        return Biology(
            ages=leaf(axes.ages),
            mortality_changes=covariate_changes(axes, "natural_mortality", multiplies=True),
            natural_mortality=schedule(
                axes, table, "survival", given.survival, Estimation(STRUCTURE)
            ),
            weight=one,
            fecundity=(one,),
            before_spawning=None,
            mortality_is_survival=True,
        )
    settings, true_ages = axes.settings, _true_ages(axes)
    how = Estimation(positions=None if true_ages is None else true_ages.ravel())
    deviations, spawning = given.natural_mortality_deviations, moments.of_spawning(settings)
    mortality = schedule(axes, table, "natural_mortality", given.natural_mortality, how, deviations)
    named = {
        name: schedule(axes, table, name, spec)
        for name in ("weight", "spawning_weight", "maturity", "fecundity")
        if (spec := getattr(given, name)) is not None
    }
    for name in AT_LENGTH:
        if (spec := getattr(given, name)) is not None:
            named[name] = schedule(axes, table, name, spec, Estimation(by_length=True))
    eggs = ("fecundity", "spawning_weight", "eggs_at_length", "weight", "weight_at_length")
    factors = [next(name for name in eggs if name in named), "maturity", "maturity_at_length"]
    factors = [name for name in factors if name in named]
    share = None
    if axes.settings.sexes > 1:
        share = build_parameter(axes, table, "female_share", given.female_share or 0.5, 0.5, DETAIL)
    parts = {
        name: getattr(given, name)
        for name in ("natural_before_spawning", "fishing_before_spawning")
    }
    before = None
    if spawning.through or any(part is not None for part in parts.values()):
        natural, fishing = (
            schedule(axes, table, name, (spawning.through or 0.0) if part is None else part)
            for name, part in parts.items()
        )
        before = (natural, fishing)
    return Biology(
        ages=leaf(axes.ages),
        mortality_changes=covariate_changes(axes, "natural_mortality", multiplies=True),
        female_share=share,
        natural_mortality=mortality if true_ages is None else replace(mortality, settlements=1),
        true_ages=None if true_ages is None else leaf(true_ages),
        season_middles=tuple(
            (np.cumsum(settings.seasons) - np.divide(settings.seasons, 2)).tolist()
        ),
        weight=named.get("weight"),
        fecundity=tuple(named[name] for name in factors if name not in AT_LENGTH),
        before_spawning=before,
        growth=build_growth(axes, table),
        weight_at_length=named.get("weight_at_length"),
        fecundity_at_length=tuple(named[name] for name in factors if name in AT_LENGTH),
        spawning_time=spawning.growth_time if given.growth else 0.0,
        lorenzen_age=None if given.lorenzen_age is None else leaf(given.lorenzen_age),
        ageing=_ageing(axes, table),
    )
