"""What was read, in words: the output of `check`."""

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.settings import observed
from jaxassess.settings.assessment import PRODUCTIVITIES, SCALES, Assessment
from jaxassess.settings.checks import walk
from jaxassess.settings.observers import Fleet, Survey
from jaxassess.settings.priors import Prior
from jaxassess.settings.schedules import Process, varies_by_year
from jaxassess.tables.table import Floats, Table


def _coverage(settings: Assessment, values: Floats) -> str:
    seen = ~np.isnan(values)
    years = np.array(observed.all_years(settings))[seen.any(axis=1)]
    text = f"{len(years)} years from {years[0]} to {years[-1]}" if len(years) else "no years"
    if values.shape[1] > 1:
        text += f", ages {year_spans(np.array(settings.age_range)[seen.any(axis=0)])}"
    return text


def _series(settings: Assessment, values: Floats) -> str:
    seen = values[~np.isnan(values)]
    extent = f", between {seen.min():.6g} and {seen.max():.6g}" if len(seen) else ""
    return _coverage(settings, values) + extent


def _data_lines(settings: Assessment, key: str, observer: Fleet | Survey) -> list[str]:
    lines = []
    if isinstance(observer, Fleet):
        catch = _series(settings, observed.catch(settings, key, observer).values)
        treatment = "with error" if observer.catch_has_error else "taken as known"
        lines.append(f"catch in {observer.units}, {treatment}: {catch}")
    elif observer.index is not None:
        index = observed.index(settings, key, observer, observer.index).values
        lines.append(f"index of {observer.units}: {_series(settings, index)}")
    if observer.ages is not None:
        shares = observed.proportions(settings, key, observer, observer.ages).values
        lines.append(f"ages, {observer.ages.likelihood}: {_coverage(settings, shares)}")
    return [f"  {key}: {line}" for line in lines]


def notes(settings: Assessment) -> list[str]:
    """What reading had to assume or leave out."""
    nodes = list(walk(settings))
    found = [note for _, node in nodes if isinstance(node, Table) for note in node.notes]
    schedules = [
        node
        for key, node in nodes
        if key.startswith("biology.")
        or (key.startswith("fleets.") and key.endswith((".selectivity", ".weight")))
    ]
    if settings.leading.years is None and any(map(varies_by_year, schedules)):
        found.append(
            f"biology or selectivity changes with time, and MSY and Fmsy refer to "
            f"{settings.years[0]}; set leading.years to choose other years"
        )
    for name, survey in settings.surveys.items():
        if survey.index is not None and "sd" in survey.index.extras and survey.sd is not None:
            found.append(f"surveys.{name}.sd is used only in years where the table has no sd")
    return list(dict.fromkeys(found))


def describe(settings: Assessment) -> str:
    leading = " and ".join(settings.leading.given(SCALES + PRODUCTIVITIES))
    kind = "lagged biomass" if settings.dynamics == "lagged" else f"{settings.harvest} harvest"
    lines = [
        settings.name,
        f"Years {year_spans(settings.year_range)}, ages {year_spans(settings.age_range)}"
        f"{'+' * settings.plus_group}; {kind}, {settings.recruitment.form} recruitment, "
        f"led by {leading}",
        "Data",
    ]
    for key, observer in settings.observers():
        lines += _data_lines(settings, key, observer)
    estimated = []
    for key, node in walk(settings):
        if isinstance(node, Prior):
            estimated.append(f"  {key}: {node.describe()}")
        elif isinstance(node, Process) and (key != "recruitment" or settings.recruitment_varies):
            estimated.append(f"  {key}: {node.process} deviations")
    lines += ["Estimated, and priors", *estimated] if estimated else ["Nothing is estimated"]
    return "\n".join(lines + [f"Note: {note}" for note in notes(settings)])
