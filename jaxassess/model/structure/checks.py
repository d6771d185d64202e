"""Checks of seasons, areas, settlements and movement."""

from jaxassess.model.fleets.settings import SurveySettings
from jaxassess.model.schedules.settings import BySex
from jaxassess.model.settings import Assessment
from jaxassess.model.structure import moments
from jaxassess.model.structure.settings import MAX_SETTLEMENTS
from jaxassess.settings.base import require

_MOST_CELLS = 20_000_000  # years × fleets × areas × sexes × settlements × ages


def _observers(settings: Assessment) -> None:
    seasonal = len(settings.seasons) > 1
    for key, observer in settings.observers():
        is_survey = isinstance(observer, SurveySettings)
        lasts = not is_survey or observer.year_round  # type: ignore[union-attr]
        cause = (
            "is required, since the model has seasons. Give a fishery a fleet for each of its own"
        )
        require(observer.season or not (seasonal and lasts), f"{key}.season", cause)
        found = moments.of_observer(settings, observer).season + 1
        cause = f"is {observer.season}, but the survey is in season {found}"
        require(observer.season in (None, found), f"{key}.season", cause)
        if isinstance(observer, SurveySettings) and settings.has_structure:
            cause = '"fishable" is for a model with one season and one area'
            require(observer.units != "fishable", f"{key}.units", cause)


def _settlements(settings: Assessment) -> None:
    given, count = settings.recruitment, len(settings.settling_times)
    cause = f"{count} times is past the limit of {MAX_SETTLEMENTS}"
    require(count <= MAX_SETTLEMENTS, "recruitment.settlements", cause)
    for number, each in enumerate(given.settlements, start=1):
        is_sound = each.age is None or each.age in settings.age_range[:-1]
        require(is_sound, f"recruitment.settlements.{number}.age", "must be below the oldest age")
    missing = [name for name in settings.areas if name not in given.areas]
    require(not (given.areas and missing), "recruitment.areas", f"has no share for {missing[:1]}")
    by_place = [
        each.share != 0 and given.areas.get(area) != 0
        for each in given.settlements
        for area in settings.areas
        if each.area in (None, area)
    ]
    every = by_place or [given.areas.get(area) != 0 for area in settings.areas]
    require(any(every), "recruitment", "every share of the recruits is 0")


def _movement(settings: Assessment) -> None:
    seen = set()
    require(
        settings.movement or not settings.initial.movement_lag,
        "initial.movement_lag",
        "needs `movement`",
    )
    for number, move in enumerate(settings.movement, start=1):
        key, route = (
            f"movement.{number}",
            (move.season or len(settings.seasons), move.source, move.to),
        )
        require(len(settings.areas) > 1, key, "needs at least two `areas`")
        require(route not in seen, key, f"repeats the move from {move.source} to {move.to}")
        require(not isinstance(move.odds, BySex), f"{key}.odds", "must be the same for both sexes")
        seen.add(route)


def check(settings: Assessment) -> None:
    _observers(settings)
    _settlements(settings)
    _movement(settings)
    cells = len(settings.year_range) * len(settings.fleets) * len(settings.areas) * settings.sexes
    cells *= len(settings.settling_times) * len(settings.age_range)
    cause = f"years × fleets × areas × sexes × settlements × ages is {cells:,}"
    require(cells <= _MOST_CELLS, "the model", f"{cause}, past the limit of {_MOST_CELLS:,}")
