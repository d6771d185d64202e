"""Mortality, growth and spawning, from their settings."""

from jaxassess.model.build import arguments, starts
from jaxassess.model.build.axes import Axes
from jaxassess.model.build.parameter_table import DETAIL, STRUCTURE, ParameterTable
from jaxassess.model.build.schedules import Estimation, schedule
from jaxassess.model.growth import Growth
from jaxassess.model.problem import Biology
from jaxassess.population.pytree import leaf
from jaxassess.settings.assessment import Assessment
from jaxassess.settings.observers import Fleet, Survey
from jaxassess.settings.size_checks import AT_LENGTH


def growth_time(settings: Assessment, observer: Fleet | Survey) -> float:
    """The fraction of the year at which the lengths of its fish are taken."""
    if (growth := settings.biology.growth) is None:
        return 0.0
    if isinstance(observer, Fleet) or observer.year_round:
        return growth.time_of(0.5 * (settings.harvest != "discrete"))
    usual = settings.biology.spawning_time * (observer.units in ("ssb", "depletion"))
    return growth.time_of(usual if observer.timing is None else observer.timing)


def _growth(axes: Axes, table: ParameterTable) -> Growth | None:
    settings = axes.settings
    if (given := settings.biology.growth) is None:
        return None

    def guess(name: str) -> float:
        return starts.growth_guess(name, given.bins, settings.age_range)

    by_sex = arguments.for_each_sex(axes, table, "growth", given, guess, STRUCTURE)
    z, times = given.plus_group_z, {0.0, given.time_of(settings.biology.spawning_time)}
    times |= {growth_time(settings, observer) for _, observer in settings.observers()}
    return Growth(
        edges=leaf(given.bins),
        midpoints=leaf(given.midpoints),
        anchors=leaf(given.ages or settings.ages),
        by_sex=tuple(by_sex * (settings.sexes // len(by_sex))),
        sd_added=leaf(given.sd_added),
        plus_group_z=leaf(z) if isinstance(z, float) else None,
        plus_group="older" if z is not None and settings.plus_group else "plain",
        times=tuple(sorted(times)),
        spread_by=given.spread_by,
    )


def biology(axes: Axes, table: ParameterTable) -> Biology:
    given = axes.settings.biology
    if given.survival is not None:
        one = schedule(axes, table, "weight", 1.0)
        return Biology(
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
    if axes.settings.sexes > 1:
        table.scalar("female_share", given.female_share or 0.5, 0.5, DETAIL)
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
        natural_mortality=mortality,
        weight=named.get("weight"),
        fecundity=tuple(named[name] for name in factors if name not in AT_LENGTH),
        before_spawning=before,
        growth=_growth(axes, table),
        weight_at_length=named.get("weight_at_length"),
        fecundity_at_length=tuple(named[name] for name in factors if name in AT_LENGTH),
        spawning_time=given.growth.time_of(given.spawning_time) if given.growth else 0.0,
        lorenzen_age=None if given.lorenzen_age is None else leaf(given.lorenzen_age),
    )
