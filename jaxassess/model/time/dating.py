"""Where the data end: for a file that leaves it to the catch, and ranges that miss it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.model.fleets.settings import KnownCorrelation
from jaxassess.model.settings import Assessment
from jaxassess.model.states.settings import Multiplier
from jaxassess.model.time.process_settings import ProcessSettings
from jaxassess.model.time.settings import BlockSettings, Varying
from jaxassess.settings.base import Section, walk
from jaxassess.settings.sources import read_table
from jaxassess.settings.years import FromLast, Years, read_years, relative_to

_LISTS_OF_YEARS = ("exclude_years", "unknown_catch_years")
_JUST_SHORT = 2  # years; about as many as pass between two assessments
_FOR_EVER = 50  # a block that ends this long after the data is meant never to end


def _last_year_of_catch(catch: Any, first: Any, folder: Path) -> int:
    values = catch.get("file") if isinstance(catch, Mapping) else catch
    if isinstance(values, np.ndarray) and isinstance(first, int):
        return first + len(values) - 1
    table = read_table(catch, "catch", {"folder": folder, "years": (), "ages": ()})
    known = ~np.isnan(table.values).all(axis=1)
    if table.years is None or not known.any():
        raise ValueError(f"{table.source} has no catch by year")
    return int(np.array(table.years)[known].max())


def with_last_year(given: Mapping[str, Any], source: str, folder: Path) -> Mapping[str, Any]:
    """If its own `years` end at "last", they end with the latest catch of any fleet."""
    years, fleets = given.get("years"), given.get("fleets")
    if not isinstance(years, list) or not any(isinstance(end, str) for end in years):
        return given
    try:
        listed = fleets.values() if isinstance(fleets, Mapping) else ()
        catches = [
            each["catch"] for each in listed if isinstance(each, Mapping) and "catch" in each
        ]
        if not catches:
            raise ValueError('"last" is the last year of catch, and no fleet has one')
        last = max(_last_year_of_catch(catch, years[0], folder) for catch in catches)
        return {**given, "years": [*map(int, read_years(years, last))]}
    except ValueError as error:
        raise InputError(f"{source}: years: {error}") from None


def _ranges(settings: Assessment) -> Iterator[tuple[str, Years, str]]:
    """Each that may be meant to reach the end of the data, and what happens after it."""
    for key, node in walk(settings):
        if isinstance(node, Varying) and node.blocks:
            spans = [(s, n) for n, block in enumerate(node.blocks, start=1) for s in block.years]
            span, number = max(spans, key=lambda pair: pair[0][1])
            yield f"{key}.blocks.{number}.years", span, "go back to the value outside the blocks"
        if not isinstance(node, Section) or isinstance(
            node, Assessment | BlockSettings | Multiplier | KnownCorrelation
        ):
            continue
        for name, value in node:
            is_range = name.endswith("years") and name not in _LISTS_OF_YEARS
            if is_range and isinstance(value, tuple) and [*map(type, value)][1:] == [int]:
                after = (
                    "have no deviations" if isinstance(node, ProcessSettings) else "are left out"
                )
                yield f"{key}.{name}", (value[0], value[1]), after


def ranges_that_stop_short(settings: Assessment) -> Iterator[str]:
    last = settings.years[1]
    for key, (_, end), after in _ranges(settings):
        if last - _JUST_SHORT <= end < last and not isinstance(end, FromLast):
            yield (
                f"{key} ends in {end}, just short of the last year, {last}, so later years "
                f'{after}. If an update left it behind, end it with "last"; if it should always '
                f'stop that short, with "{relative_to(end, last)}".'
            )


def ranges_past_the_data(settings: Assessment) -> Iterator[str]:
    last = settings.years[1]
    for key, node in walk(settings):
        if not isinstance(node, Varying):
            continue
        ahead = [
            f"blocks.{number}"
            for number, block in enumerate(node.blocks, start=1)
            if any(last < end < last + _FOR_EVER or last < first for first, end in block.years)
        ]
        if node.trend and node.trend.years and node.trend.years[1] > last:
            ahead.append("trend")
        for part in ahead:
            yield (
                f"{key}.{part}.years is not followed past {last}: forecasts and closed loops keep "
                "that year's value. To change a parameter in the future, give it `offsets`."
            )
