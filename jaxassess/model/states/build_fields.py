"""Biology that is a random field, and its data, from their settings."""

import numpy as np

from jaxassess.model.data import observed
from jaxassess.model.data.base import DataSet
from jaxassess.model.data.build_errors import any_estimated
from jaxassess.model.data.lognormal import Lognormal
from jaxassess.model.data.shares import Shares, off_the_ends
from jaxassess.model.parameters import groups
from jaxassess.model.parameters.table import STRUCTURE, VARIANCE, ParameterTable
from jaxassess.model.schedules.schedule import Schedule, Shape
from jaxassess.model.states.fields import YEARS_PAST_THE_DATA, Field
from jaxassess.model.states.settings import FieldSettings
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf
from jaxassess.settings.priors import POSITIVE, Prior
from jaxassess.tables.table import Floats

_FLAT = Prior(prior="flat").within(POSITIVE)
_LEAST_SHARE = 0.01  # for a start


def _starts(axes: Axes, spec: FieldSettings, is_share: bool) -> Floats:
    """[year, age], on the log or logit scale."""
    values = spec.data.on_years(range(axes.years[0], axes.years[-1] + 1))
    if is_share:
        values = values.clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
    linked = np.log(values / (1 - values) if is_share else values)
    return np.where(np.isnan(linked), np.nanmean(linked, axis=0), linked)


def field_schedule(axes: Axes, table: ParameterTable, name: str, spec: FieldSettings) -> Schedule:
    settings, ages, is_share = axes.settings, axes.settings.age_range, name == "maturity"
    starts = _starts(axes, spec, is_share)
    typical = np.exp(starts.mean(axis=0))
    typical = typical / (1 + typical) if is_share else typical
    mean = groups.scalars(table, f"{name}.mean", spec.mean, ages, typical, STRUCTURE)
    links = tuple(
        None if given is None else table.scalar(f"{name}.{key}", given, 1.0, VARIANCE)
        for key in ("year_link", "cohort_link", "oldest_link")
        for given in [getattr(spec, key)]
    )
    last = max(*spec.data.years or (), settings.years[1]) + axes.shift + YEARS_PAST_THE_DATA
    rows = np.arange(axes.rows + YEARS_PAST_THE_DATA)
    field = Field(
        name=f"{name}_deviations",
        component=f"{name}_deviations",
        ages=tuple(ages),
        is_joined=leaf((rows > 0) & (rows <= last - settings.years[0])),
        key=name if name.startswith("fleets.") else f"biology.{name}",
        is_share=is_share,
        mean=mean,
        sd=table.scalar(f"{name}.sd", spec.sd, 1.0 if is_share else 0.3, VARIANCE),
        links=links,
    )
    table.chain(field, starts, name, [f"age{age}" for age in ages])
    return Schedule(shapes=(Shape(scalars_at_age=mean),), changes=(field.change,))


def field_data(
    axes: Axes, table: ParameterTable, key: str, spec: FieldSettings, data: observed.Observations
) -> DataSet:
    """`key` is that of the schedule."""
    values, name = axes.observations(data.extra[f"{key}.data"]), key.removeprefix("biology.")
    seen, active = ~np.isnan(values), spec.likelihood_weight > 0
    common = {"mask": leaf(seen), "weight": leaf(spec.likelihood_weight), "name": f"{key}.data"}
    if name == "maturity":
        given = _FLAT if spec.precision is None else spec.precision
        return Shares(
            **common,  # type: ignore[arg-type]
            observed=leaf(off_the_ends(np.where(seen, values, 0.5))),
            spread_is_estimated=any_estimated(given),
            concentration=table.scalar(f"{name}.precision", given, 50.0, VARIANCE, active),
        )
    sd, ages = _FLAT if spec.data_sd is None else spec.data_sd, axes.settings.age_range
    return Lognormal(
        **common,  # type: ignore[arg-type]
        observed=leaf(np.log(np.where(seen, values, 1.0))),
        table_sd=None,
        spread_is_estimated=any_estimated(sd),
        sd_by_age=groups.scalars(
            table, f"{name}.data_sd", sd, ages, 0.1, VARIANCE, np.array(seen.any(axis=0) & active)
        ),
    )
