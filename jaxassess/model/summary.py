"""What was read, in words: the output of `check`."""

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.model.checks import own_parts
from jaxassess.model.data import observed
from jaxassess.model.data.sample_tables import sample
from jaxassess.model.data.settings import Ages
from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.notes import input_notes, input_warnings
from jaxassess.model.own.settings import ExtraData
from jaxassess.model.recruitment.settings import BREAKPOINT, PRODUCTIVITIES, SCALES
from jaxassess.model.settings import Assessment
from jaxassess.model.time.process_settings import ProcessSettings
from jaxassess.settings.at_age import Grouped
from jaxassess.settings.base import walk
from jaxassess.settings.priors import Prior
from jaxassess.tables.table import Floats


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


def _data_lines(
    settings: Assessment, key: str, observer: FleetSettings | SurveySettings
) -> list[str]:
    lines = []
    if isinstance(observer, FleetSettings):
        catch = _series(settings, observed.catch(settings, key, observer).values)
        treatment = "with error" if observer.catch_has_error else "taken as known"
        units = "numbers" if observer.counts_fish else observer.units
        lines.append(f"catch in {units}, {treatment}: {catch}")
    elif observer.index is not None:
        index = observed.index(settings, key, observer, observer.index).values
        lines.append(f"index of {observer.units}: {_series(settings, index)}")
    if (ages := observer.plain_ages) is not None:
        shares = observed.proportions(settings, key, observer, ages).values
        lines.append(f"ages, {ages.likelihood_name}: {_coverage(settings, shares)}")
    for name, given in observer.other_samples.items():
        values = sample(settings, f"{key}.{name}", observer, given).values
        years = _coverage(settings, np.fmax.reduce(values, axis=1, keepdims=True))
        likelihood = f", {given.likelihood_name}" if isinstance(given, Ages) else ""
        sexes = f", {' and '.join(given.file.sexes)}" if given.file.sexes else ""
        lines.append(f"{name.replace('_', ' ')}{likelihood}: {years}{sexes}")
    return [f"  {key}: {line}" for line in lines]


def describe(settings: Assessment) -> str:
    leading = " and ".join(settings.leading.given((*SCALES, *PRODUCTIVITIES, BREAKPOINT)))
    kind = "lagged biomass" if settings.dynamics == "lagged" else f"{settings.harvest} harvest"
    kind = "state-space" if settings.has_states else kind
    kind += ", two sexes" * (settings.sexes == 2)
    kind += f", {len(settings.seasons)} seasons" * (len(settings.seasons) > 1)
    kind += f", areas {', '.join(settings.areas)}" * (len(settings.areas) > 1)
    if (growth := settings.biology.growth) is not None:
        kind += f", {len(growth.bins)} length bins from {growth.bins[0]:g} to {growth.bins[-1]:g}"
    lines = [
        settings.name,
        f"Years {year_spans(settings.year_range)}, ages {year_spans(settings.age_range)}"
        f"{'+' * settings.plus_group}; {kind}, {settings.recruitment.form_name} recruitment"
        + f", led by {leading}"
        * bool(leading),
        "Data",
    ]
    for key, observer in settings.observers():
        lines += _data_lines(settings, key, observer)
    for key, each in settings.other_data():
        law = f"{each.distribution.label}: " if isinstance(each, ExtraData) else ""
        lines.append(f"  {key}: {law}{_series(settings, observed.extra(settings, key, each.data))}")
    for name, covariate in settings.covariates.items():
        lines.append(f"  covariates.{name}: acts on {covariate.on}, with a lag of {covariate.lag}")
    estimated, deviates = [], settings.recruitment_varies and settings.has_curve
    groups: dict[str, str] = {}
    for key, node in walk(settings):
        if isinstance(node, Grouped):
            groups[key] = f", for each of the groups {list(node.groups)}"
        elif isinstance(node, Prior):
            estimated.append(f"  {key}: {node.describe()}{groups.get(key, '')}")
        elif isinstance(node, ProcessSettings) and (key != "recruitment" or deviates):
            estimated.append(f"  {key}: {node.process} deviations")
    lines += ["Estimated, and priors", *estimated] if estimated else ["Nothing is estimated"]
    lines += [f"From Python: '{own.label}' for {key}" for key, own in own_parts(settings)]
    lines += [f"Warning: {warning}" for warning in input_warnings(settings)]
    return "\n".join(lines + [f"Note: {note}" for note in input_notes(settings)])
