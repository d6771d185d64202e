"""Recruitment and the first year, from their settings."""

from dataclasses import replace
from typing import Literal

import numpy as np
from jax import Array

from jaxassess.model.fleets import catch_shares
from jaxassess.model.fleets.observers import Catches
from jaxassess.model.own.build import own_stock_recruit
from jaxassess.model.parameters.table import (
    DETAIL,
    STRUCTURE,
    VARIANCE,
    Effect,
    ParameterTable,
)
from jaxassess.model.recruitment.initial import Initial
from jaxassess.model.recruitment.leading import Leading
from jaxassess.model.recruitment.settings import BREAKPOINT, PRODUCTIVITIES, SCALES
from jaxassess.model.settings import Assessment
from jaxassess.model.time.axes import Axes
from jaxassess.model.time.build_parameters import build_parameter, covariate_changes
from jaxassess.model.time.build_processes import add_process
from jaxassess.model.time.parameter import Change, Offsets, Parameter
from jaxassess.model.time.process import INITIAL, RECRUITMENT, Process
from jaxassess.population.pytree import leaf
from jaxassess.population.recruitment import SharpHockeyStick
from jaxassess.settings.priors import Domain, Prior
from jaxassess.tables.table import Floats, Table


def build_leading(axes: Axes, table: ParameterTable, catch: float, weight: float) -> Leading:
    settings, given = axes.settings, axes.settings.leading
    is_flat = settings.recruitment.form in ("mean", "random-walk")
    form = "beverton-holt" if is_flat else settings.recruitment.form
    form = form if given.breakpoint is None else SharpHockeyStick.name
    guesses = {"msy": 2 * catch, "ssb0": 30 * catch, "r0": 30 * catch / weight}
    guesses |= {"fmsy": 0.2, "steepness": 0.7, "kappa": 10.0, BREAKPOINT: 3 * catch}

    def lead(name: str) -> str:
        value = getattr(given, name)
        if (
            name == "steepness"
            and isinstance(value, Prior)
            and form in ("beverton-holt", "flat-topped")
        ):
            value = value.within(Domain(0.2, 1.0))
        return table.scalar(name, 1.0 if value is None else value, guesses[name], STRUCTURE)

    leading = Leading(
        years=leaf(axes.mean_over(settings.leading_years)),
        added_ssb=leaf(added) if (added := settings.recruitment.added_ssb) else None,
        form=form if isinstance(form, str) else "own",
        scale=lead((given.given(SCALES) or ["r0"])[0]),
        productivity=lead((given.given((*PRODUCTIVITIES, BREAKPOINT)) or ["steepness"])[0]),
        prior_space=given.prior_space,
        with_deviations=given.with_deviations,
    )
    if isinstance(form, str):
        return leading
    curve, arguments = own_stock_recruit(table, settings, form)
    return replace(leading, own_curve=curve, own_arguments=arguments)


def add_total_variance(settings: Assessment, table: ParameterTable) -> None:
    for name, value in settings.variance or ():
        if value is not None:
            guess = 0.25 if name == "observation_share" else 1.0
            table.scalar(f"variance.{name}", value, guess, VARIANCE)


def _kind_of_f(f: object) -> Literal["none", "scalar", "first-year"]:
    if isinstance(f, str):
        return "first-year"
    return "none" if f == 0 else "scalar"


def build_initial(axes: Axes, table: ParameterTable, catch: Floats, catches: Catches) -> Initial:
    f, first = axes.settings.initial.f, catch_shares.first_catch(catch)
    if not isinstance(f, str) and f != 0:
        table.scalar("initial.f", f, 0.05, STRUCTURE)
    by_fleet = any(fleet.initial_f is not None for fleet in axes.settings.fleets.values())
    for name, fleet in axes.settings.fleets.items() if by_fleet else ():
        table.scalar(f"fleets.{name}.initial_f", fleet.initial_f or 0.0, 0.05, STRUCTURE)
    _add_initial_deviations(axes, table)
    usual = "sustained" if axes.settings.initial.sd is None else "unfished"
    regime = axes.settings.initial.regime
    return Initial(
        regime=None if regime is None else table.scalar("initial.regime", regime, 0.0, STRUCTURE),
        catch=catches.shares[0] if first is None else leaf(first),
        counted=None if catches.counted is None else catches.counted[0] * (first is not None),
        fished=leaf(catch[0] != 0),
        given=_given_deviations(axes)[1],
        is_sustained=(axes.settings.initial.recruits or usual) == "sustained",
        f="by-fleet" if by_fleet else _kind_of_f(f),
    )


def add_recruitment_deviations(axes: Axes, table: ParameterTable) -> None:
    settings, spec, relative = axes.settings, axes.settings.recruitment, None
    if not settings.recruitment_varies:
        return
    if isinstance(spec.sd, Table):
        by_year = axes.schedule(spec.sd, "sd", has_later=False).by_year[:, 0] * np.ones(axes.rows)
        table.scalar("recruitment.sd", float(by_year[-1]), 0.0, VARIANCE)  # it holds in future
        relative = by_year / by_year[-1]
    elif spec.sd is not None:
        table.scalar("recruitment.sd", spec.sd, 0.6, VARIANCE)
    first = settings.years[0] + (settings.initial.sd is None)
    if spec.given is not None:  # then only stated years are estimated
        first = int(axes.years[-1]) + 1
    add_process(axes, table, RECRUITMENT, "recruitment", spec, first, relative_sd=relative)


def _add_initial_deviations(axes: Axes, table: ParameterTable) -> None:
    if (sd := axes.settings.initial.sd) is None or axes.settings.has_states:
        return
    ages = [age for age in axes.ages[1:] if age <= (axes.settings.initial.oldest or age)]
    process = Process(
        active=leaf(np.ones(len(ages))),
        name=INITIAL,
        kind="independent",
        first_row=1,
        length=axes.columns,
        columns=1,
        sd=table.scalar("initial.sd", sd, 1.0, VARIANCE),
    )
    table.process(process, [Effect(f"{INITIAL}[{age}]", 0.0, DETAIL, True) for age in ages])


def _given_deviations(axes: Axes) -> tuple[Array | None, Array | None]:
    """The known ones: of recruits by year, and of the first year's older ages."""
    if (table := axes.settings.recruitment.given) is None:
        return None, None
    first = axes.settings.years[0]
    logs = np.nan_to_num(table.on_years(range(first - axes.columns + 1, first + axes.rows))[:, 0])
    earlier, later = logs[: axes.columns - 1], logs[axes.columns - 1 :]
    known = axes.years <= min(axes.last_year, axes.real_last_year)
    return leaf(later * known), leaf(np.append(0.0, earlier[::-1]))


def build_regime(axes: Axes, table: ParameterTable) -> Parameter | None:
    if (given := axes.settings.recruitment.regime) is None:
        return None
    return build_parameter(axes, table, "recruitment.regime", given, 0.0, DETAIL)


def recruitment_changes(axes: Axes) -> tuple[Change, ...]:
    changes = covariate_changes(axes, "recruitment", multiplies=False)
    if (known := _given_deviations(axes)[0]) is None:
        return changes
    return (*changes, Offsets(by_year=known[:, None]))
