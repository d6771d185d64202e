"""What a state-space model cannot have, and why."""

from collections.abc import Iterator

from jaxassess.model.fleets.settings import OF_RECRUITMENT
from jaxassess.model.recruitment.settings import Ramp
from jaxassess.model.schedules.settings import varies_by_year
from jaxassess.model.settings import Assessment
from jaxassess.model.time.process_settings import DeviationSettings, goes_on
from jaxassess.settings.base import require, walk
from jaxassess.tables.table import Table

_OF_THE_CURVE = {"msy", "r0", "ssb0", "fmsy", "steepness", "kappa", "ssb_msy", "final_depletion"}


def _not_random(settings: Assessment) -> Iterator[tuple[str, object]]:
    """Each setting that leaves some recruits or numbers without noise, and whether it is given."""
    recruitment = settings.recruitment
    yield "areas", len(settings.areas) > 1
    for name in ("settlements", "years", "given", "start"):
        yield f"recruitment.{name}", getattr(recruitment, name)
    yield "recruitment.sd as a table", isinstance(recruitment.sd, Table)
    yield "recruitment.sd = 0", recruitment.sd == 0


def _across_years(settings: Assessment) -> Iterator[tuple[str, object]]:
    """As `_not_random`, for those that make one year depend on the states of many."""
    growth = settings.biology.growth
    yield "recruitment.sum_to_zero", settings.recruitment.sum_to_zero
    yield "leading.with_deviations", settings.leading.with_deviations
    changes = growth is not None and (varies_by_year(growth) or growth.cohort_factor is not None)
    yield "biology.growth.plus_group_follows", changes and growth and growth.plus_group_follows
    for key, node in walk(settings):
        if isinstance(node, DeviationSettings):
            yield key, key.startswith(("biology.growth.", "recruitment.regime."))
            yield f"{key}.sum_to_zero", node.sum_to_zero
            fades = node.process != "independent" and node.after is None
            yield f"{key}.years that end early", fades and not goes_on(node, settings.years[1])
            yield f'{key}.after = "last"', node.after == "last"
        yield f"{key}.pooled", getattr(node, "pooled", None)
    for name, survey in settings.surveys.items():
        is_relative = survey.units in OF_RECRUITMENT and survey.units != "recruits"
        yield f'surveys.{name}.units = "{survey.units}"', is_relative


def _of_another_solver(settings: Assessment) -> Iterator[tuple[str, object, str]]:
    recruitment, is_a_rate = settings.recruitment, "its F is a state, and is instantaneous"
    yield "dynamics", settings.dynamics == "lagged", "it needs ages"
    yield "harvest", settings.harvest != "continuous", is_a_rate
    for name, fleet in settings.fleets.items():
        for key in ("known_f", "largest_f"):
            yield f"fleets.{name}.{key}", getattr(fleet, key), is_a_rate
    is_joint = "method" in settings.fit.model_fields_set and settings.fit.method == "joint"
    yield "fit.method", is_joint, "states are always integrated out"
    has_ramp = isinstance(recruitment.bias_correction, Ramp)
    yield "recruitment.bias_correction as a ramp", has_ramp, "only a joint fit needs one"
    walks = recruitment.process == "random-walk"
    yield "recruitment.process", walks, 'for a walk, write form = "random-walk"'


def _of_a_curve(settings: Assessment) -> Iterator[str]:
    """The keys that are given and need one."""
    yield from (f"leading.{name}" for name in settings.leading.model_fields_set)
    yield from (f"initial.{name}" for name in settings.initial.model_fields_set)
    yield from (f"priors.{name}" for name in _OF_THE_CURVE & set(settings.priors))
    stated = settings.recruitment.model_fields_set
    yield from (f"recruitment.{name}" for name in stated & {"correlation", "regime", "added_ssb"})
    for name, covariate in settings.covariates.items():
        if covariate.on == "recruitment":
            yield f"covariates.{name}.on"
    for key, observer in settings.observers():
        if getattr(observer, "initial_f", None) is not None:
            yield f"{key}.initial_f"
        if getattr(observer, "units", None) == "depletion":
            yield f"{key}.units"


def check(settings: Assessment) -> None:
    no_noise, ties = "every year's numbers must be random", "it would tie distant years together"
    refused = [
        *_of_another_solver(settings),
        *((*each, no_noise) for each in _not_random(settings)),
        *((*each, ties) for each in _across_years(settings)),
    ]
    for key, is_given, cause in refused:
        require(not is_given, key, f"cannot be part of a state-space model: {cause}")
    cause = 'means nothing with form = "random-walk", which has no stock-recruit curve'
    for key in () if settings.has_curve else _of_a_curve(settings):
        require(False, key, cause)
    for name, fleet in settings.fleets.items() if settings.first_numbers_are_free else ():
        cause = "needs an equilibrium, but the first year's numbers are free; give an `initial_f`"
        require(fleet.equilibrium_catch is None, f"fleets.{name}.equilibrium_catch", cause)
