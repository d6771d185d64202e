"""Growth, from its settings."""

from collections.abc import Sequence

from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.growth.lengths import Growth
from jaxassess.model.parameters.table import STRUCTURE, ParameterTable
from jaxassess.model.settings import Assessment
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_parameters import for_each_sex
from jaxassess.population.pytree import leaf


def growth_time(settings: Assessment, observer: FleetSettings | SurveySettings) -> float:
    """The fraction of the year at which the lengths of its fish are taken."""
    if (growth := settings.biology.growth) is None:
        return 0.0
    if isinstance(observer, FleetSettings) or observer.year_round:
        return growth.time_of(0.5 * (settings.harvest != "discrete"))
    usual = settings.biology.spawning_time * (observer.units in ("ssb", "depletion"))
    return growth.time_of(usual if observer.timing is None else observer.timing)


def build_growth(axes: Axes, table: ParameterTable) -> Growth | None:
    settings = axes.settings
    if (given := settings.biology.growth) is None:
        return None

    def guess(name: str) -> float:
        return growth_guess(name, given.bins, settings.age_range)

    by_sex = for_each_sex(axes, table, "growth", given, guess, STRUCTURE)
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


def growth_guess(name: str, edges: Sequence[float], ages: range) -> float:
    """The bins are taken to reach a little past the usual size of old fish."""
    longest = edges[0] + 0.75 * (edges[-1] - edges[0])
    guesses = {"linf": longest, "old_length": longest, "young_length": longest / 4, "t0": -0.5}
    guesses |= {"k": 3 / len(ages), "sd_young": longest / 40, "sd_old": longest / 10}
    return guesses.get(name, 0.1)
