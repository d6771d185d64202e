"""When in the year each thing is seen: in which season, and how far through it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.settings import Assessment


class Moment(NamedTuple):
    season: int  # from 0
    through: float | None  # the fraction of the season that has passed; None for all through it
    growth_time: float  # the fraction of the year at which lengths are taken


def _moment(settings: Assessment, season: int, through: float | None) -> Moment:
    start, growth = sum(settings.seasons[:season]), settings.biology.growth
    at = 0.5 * (settings.harvest != "discrete") if through is None else max(through, 0.0)
    at = at if growth is None else growth.time_of(at)
    return Moment(season, through, round(start + at * settings.seasons[season], 12))


def at_time(settings: Assessment, timing: float) -> Moment:
    """`timing` is a fraction of the year."""
    starts = np.cumsum((0.0, *settings.seasons[:-1]))
    season = max(int(np.searchsorted(starts, timing + 1e-6, "right")) - 1, 0)
    through = float(timing - starts[season]) / settings.seasons[season]
    return _moment(settings, season, max(through, 0.0) if season else through)


def of_spawning(settings: Assessment) -> Moment:
    return at_time(settings, settings.biology.spawning_time)


def of_observer(settings: Assessment, observer: FleetSettings | SurveySettings) -> Moment:
    season = (observer.season or 1) - 1
    if isinstance(observer, FleetSettings) or observer.year_round:
        return _moment(settings, season, None)
    if observer.timing is not None:
        return at_time(settings, observer.timing)
    return of_spawning(settings) if observer.is_of_spawners else _moment(settings, season, 0.0)


def of_sample(settings: Assessment, given: Any) -> Moment | None:
    """For a sample, or a part of a pooled one. None if it is when its fleet or survey is."""
    if given.timing is not None:
        return at_time(settings, given.timing)
    return None if given.season is None else _moment(settings, given.season - 1, None)


def every(settings: Assessment) -> Iterator[Moment]:
    yield of_spawning(settings)
    for _, observer in settings.observers():
        yield of_observer(settings, observer)
        own = observer.samples.values()
        pools = [pool for each in (observer, *own) for pool in getattr(each, "pooled", ())]
        timed = (*own, *(part for pool in pools for part in pool.parts))
        yield from filter(None, (of_sample(settings, each) for each in timed))
