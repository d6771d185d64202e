"""Mortality, growth and spawning, from their settings."""

from jaxassess.model.biology.biology import Biology
from jaxassess.model.growth.build import build_growth
from jaxassess.model.growth.checks import AT_LENGTH
from jaxassess.model.parameters.table import DETAIL, STRUCTURE, ParameterTable
from jaxassess.model.schedules.build import Estimation, schedule
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_parameters import build_parameter, covariate_changes
from jaxassess.population.pytree import leaf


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
    mortality = schedule(
        axes,
        table,
        "natural_mortality",
        given.natural_mortality,
        deviations=given.natural_mortality_deviations,
    )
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
    if given.spawning_time > 0 or any(part is not None for part in parts.values()):
        natural, fishing = (
            schedule(axes, table, name, given.spawning_time if part is None else part)
            for name, part in parts.items()
        )
        before = (natural, fishing)
    return Biology(
        ages=leaf(axes.ages),
        mortality_changes=covariate_changes(axes, "natural_mortality", multiplies=True),
        female_share=share,
        natural_mortality=mortality,
        weight=named.get("weight"),
        fecundity=tuple(named[name] for name in factors if name not in AT_LENGTH),
        before_spawning=before,
        growth=build_growth(axes, table),
        weight_at_length=named.get("weight_at_length"),
        fecundity_at_length=tuple(named[name] for name in factors if name in AT_LENGTH),
        spawning_time=given.growth.time_of(given.spawning_time) if given.growth else 0.0,
        lorenzen_age=None if given.lorenzen_age is None else leaf(given.lorenzen_age),
    )
