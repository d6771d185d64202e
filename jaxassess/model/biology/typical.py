"""A typical weight of a fish, from the settings alone."""

import numpy as np

from jaxassess.model.schedules.curve_settings import Power, VonBertalanffy
from jaxassess.model.schedules.settings import ByAge, BySex, Times
from jaxassess.model.settings import Assessment
from jaxassess.model.states.settings import FieldSettings
from jaxassess.model.time.settings import ParameterSettings, base_value
from jaxassess.settings.priors import Prior
from jaxassess.tables.table import Table


def _typical(given: ParameterSettings) -> float:
    value = base_value(given)
    return (value.start or value.typical or 1.0) if isinstance(value, Prior) else value


def typical_weight(settings: Assessment) -> float:
    """The weight of a fish in the catch; near enough to start from."""
    given = settings.biology
    weight = given.weight_at_length if given.weight is None else given.weight
    if isinstance(weight, BySex):
        weight = weight.male if isinstance(weight.female, Times) else weight.female
    weight = weight.data if isinstance(weight, FieldSettings) else weight
    if isinstance(weight, Table):
        return float(np.nanmean(weight.values))
    if isinstance(weight, ByAge) and given.growth is not None:
        return _typical(weight.values[len(weight.values) // 2])
    if isinstance(weight, VonBertalanffy):
        return 0.4 * _typical(weight.a) * _typical(weight.linf) ** _typical(weight.b)
    if isinstance(weight, Power):
        at = given.growth.bins if given.growth and given.weight is None else settings.age_range
        return _typical(weight.a) * float(np.median(at)) ** _typical(weight.b)
    return weight if isinstance(weight, float) else 1.0
