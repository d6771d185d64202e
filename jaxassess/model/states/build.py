"""The states of a state-space model, from its settings."""

import numpy as np

from jaxassess.model.fleets.build import future_shares, recorded_units
from jaxassess.model.fleets.observers import Catches
from jaxassess.model.parameters import groups
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.parameters.table import DETAIL, VARIANCE, Effect, ParameterTable
from jaxassess.model.states.layout import BLOCK, FirstYear, States
from jaxassess.model.states.settings import MEAN_RECRUITMENT_YEARS
from jaxassess.model.states.walks import Walk
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf
from jaxassess.tables.table import Floats, Table


def catches_beside_states(axes: Axes, catch: Floats) -> Catches:
    """No F is solved from a catch. But a total catch of 0 closes its fleet for the year."""
    by_age = np.array([fleet.catch_is_by_age for fleet in axes.settings.fleets.values()])
    return Catches(
        known=None,
        estimated=None if by_age.all() else leaf(by_age | (catch != 0)),
        unobserved=None,
        repeated=None,
        shares=future_shares(axes, catch),
        **recorded_units(axes.settings),
    )


def add_numbers_sd(axes: Axes, table: ParameterTable) -> Names:
    """By age."""
    settings, sd = axes.settings, axes.settings.recruitment.sd
    assert settings.survival is not None
    assert not isinstance(sd, Table)
    if sd is not None:  # or else it is a share of `[variance]`
        table.scalar("recruitment.sd", sd, 0.7, VARIANCE)
    older = settings.age_range[1:]
    return (
        "recruitment.sd",
        *groups.scalars(table, "survival.sd", settings.survival.sd, older, 0.3, VARIANCE),
    )


def _first_year(axes: Axes, table: ParameterTable) -> FirstYear | None:
    settings, given = axes.settings, axes.settings.initial
    if settings.first_numbers_are_free:
        return None
    sd = None if given.sd is None else table.scalar("initial.sd", given.sd, 1.0, VARIANCE)
    return FirstYear(sd, int(np.sum(axes.ages <= (given.oldest or settings.ages[1]))))


def build_states(
    axes: Axes, table: ParameterTable, numbers_sd: Names, log_numbers: Floats
) -> States:
    """When every chain is in the `table`. `log_numbers` is a guess by year and age."""
    settings, recruitment = axes.settings, axes.settings.recruitment
    assert settings.survival is not None
    recent = (max(axes.last_year - MEAN_RECRUITMENT_YEARS + 1, settings.years[0]), axes.last_year)
    keeps_mean = bool(recruitment.bias_correction) and settings.has_curve  # a walk has no mean
    correlation = None
    if recruitment.correlation is not None:
        name = "recruitment.correlation"
        correlation = table.scalar(name, recruitment.correlation, 0.3, VARIANCE)
    listed = sorted(table.chains, key=lambda each: not isinstance(each.chain, Walk))
    layout = States(
        recent=leaf(axes.mean_over(recent)),
        chains=tuple(each.chain for each in listed),
        sexes=settings.sexes,
        numbers_sd=numbers_sd,
        corrected=(keeps_mean, *[settings.survival.bias_correction] * (len(numbers_sd) - 1)),
        recruits_walk=not settings.has_curve,
        recruitment_correlation=correlation,
        first_year=_first_year(axes, table),
    )
    ages, sexes = settings.age_range, [""] if settings.sexes == 1 else ["female ", "male "]
    labels = [f"age{ages[0]}", *(f"{sex}age{age}" for sex in sexes for age in ages[1:])]
    columns = [("log_numbers", label) for label in labels]
    columns += [(each.stem, label) for each in listed for label in each.labels]
    at = layout.age_of_number
    numbers = log_numbers[:, at] - (at > 0) * np.log(settings.sexes)
    starts = np.hstack([numbers, *(each.starts for each in listed)])
    table.blocks[BLOCK] = [
        Effect(f"{stem}[{year}{', ' * bool(label)}{label}]", start, DETAIL, True)
        for year, row in zip(axes.years.tolist(), starts.tolist(), strict=True)
        for (stem, label), start in zip(columns, row, strict=True)
    ]
    return layout
