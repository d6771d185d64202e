"""When a data set is taken, and which of its rows are pooled over years or seasons."""

from typing import Any

import numpy as np

from jaxassess.model.data.settings import Sample
from jaxassess.model.fleets.settings import SurveySettings
from jaxassess.model.structure import moments
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf


def timing_fields(axes: Axes, given: Sample | SurveySettings) -> dict[str, Any]:
    """A data set's `moments` and `pools`."""
    settings, first = axes.settings, axes.settings.years[0]
    usual = moments.of_sample(settings, given) if isinstance(given, Sample) else None
    parts = [
        (pool, part, moments.of_sample(settings, part) or usual)
        for pool in given.pooled
        for part in pool.parts
    ]
    listed = list(dict.fromkeys([usual, *(moment for *_, moment in parts)]))
    found: dict[str, Any] = {"moments": tuple(listed) if any(listed) else ()}
    if not parts:
        return found
    weights = np.zeros((len(listed), axes.rows, axes.rows))
    weights[0] = np.diag(~np.isin(axes.years, [pool.year for pool in given.pooled]))
    for pool, part, moment in parts:
        share = part.weight / sum(each.weight for each in pool.parts)
        weights[listed.index(moment), pool.year - first, part.year - first] += share
    return found | {"pools": leaf(weights)}
