"""Seasons, areas and settlements, from their settings."""

import numpy as np

from jaxassess.model.parameters.table import DETAIL, STRUCTURE, ParameterTable
from jaxassess.model.schedules.build import schedule
from jaxassess.model.settings import Assessment
from jaxassess.model.structure import moments
from jaxassess.model.structure.settings import SettlementSettings
from jaxassess.model.structure.space import Route, Space
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_parameters import build_parameter
from jaxassess.population.pytree import leaf
from jaxassess.population.structure import Settlement, Structure


def area_number(settings: Assessment, name: str | None) -> int | None:
    """None for all of several."""
    if name is None:
        return None if len(settings.areas) > 1 else 0
    return settings.areas.index(name)


def _structure(settings: Assessment) -> Structure:
    def settlement(timing: float, age: int) -> Settlement:
        is_late = bool(settings.recruitment.settlements) and age == 0
        is_late &= timing < settings.biology.spawning_time - 1e-6
        return Settlement(moments.at_time(settings, timing).season, age - settings.ages[0], is_late)

    fleets = settings.fleets.values()
    return Structure(
        season_lengths=settings.seasons,
        areas=len(settings.areas),
        fleet_seasons=tuple((fleet.season or 1) - 1 for fleet in fleets),
        fleet_areas=tuple(area_number(settings, fleet.area) for fleet in fleets),
        spawning_season=moments.of_spawning(settings).season,
        settlements=tuple(settlement(*each) for each in settings.settling_times) * settings.sexes,
    )


def build_space(axes: Axes, table: ParameterTable) -> Space | None:
    settings = axes.settings
    if not settings.has_structure:
        return None
    areas, times, given = settings.areas, settings.settling_times, settings.recruitment
    listed = given.settlements or (SettlementSettings(timing=times[0][0]),)
    destinations = np.zeros((len(listed), len(areas), len(times)))
    for row, each in zip(destinations, listed, strict=True):
        area = area_number(settings, each.area)
        time = times.index((each.timing, settings.ages[0] if each.age is None else each.age))
        row[slice(None) if area is None else area, time] = 1
    shares = {f"recruitment.areas.{name}": given.areas.get(name, 1.0) for name in areas}
    shares |= {f"recruitment.settlement{n}.share": each.share for n, each in enumerate(listed, 1)}
    parameters = [
        build_parameter(axes, table, name, each, 1.0, STRUCTURE if at < len(areas) else DETAIL)
        for at, (name, each) in enumerate(shares.items())
    ]
    last = len(settings.seasons)
    return Space(
        area_shares=tuple(parameters[: len(areas)]),
        settlement_shares=tuple(parameters[len(areas) :]),
        destinations=leaf(destinations),
        odds=tuple(
            schedule(axes, table, f"movement{n}.odds", move.odds)
            for n, move in enumerate(settings.movement, start=1)
        ),
        routes=tuple(
            Route(
                (move.season or last) - 1,
                areas.index(move.source),
                areas.index(move.to),
                move.first_age,
            )
            for move in settings.movement
        ),
        settling=tuple((time, moments.at_time(settings, time).through or 0.0) for time, _ in times),
        area_names=areas,
        initial_lag=settings.initial.movement_lag,
        structure=_structure(settings),
    )
