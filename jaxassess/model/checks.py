"""Checks that span sections of the assessment file."""

from typing import Any

import numpy as np

from jaxassess.errors import suggest
from jaxassess.model import advice_checks
from jaxassess.model.data import observed
from jaxassess.model.data.sample_tables import check_pools, sample
from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.growth import checks as size_checks
from jaxassess.model.growth.checks import AT_LENGTH
from jaxassess.model.recruitment.settings import BREAKPOINT, PRODUCTIVITIES, SCALES
from jaxassess.model.schedules.curve_settings import Curve
from jaxassess.model.schedules.settings import Blocks, BySex, Follows, Times, parts_of
from jaxassess.model.settings import MAX_PARAMETERS, Assessment
from jaxassess.model.states import checks as state_checks
from jaxassess.model.structure import checks as structure_checks
from jaxassess.model.time.covariate_settings import CovariateSeries
from jaxassess.model.time.process_settings import ProcessSettings
from jaxassess.settings.base import require, walk, within
from jaxassess.settings.own import OwnCode
from jaxassess.settings.priors import Prior, Tie
from jaxassess.tables.table import Table

DERIVED = (*SCALES, *PRODUCTIVITIES, "natural_mortality", "ssb_msy", "final_depletion")
_INDEX_KEYS = {
    "sd",
    "precision",
    "extra_sd",
    "added_sd",
    "age_range",
    "catchability",
    "catchability_breaks",
    "catchability_deviations",
    "catchability_power",
    "offset",
    "errors",
    "degrees_of_freedom",
    "pooled",
    "correlation",
    "variance_power",
    "known_correlations",
    "sd_multipliers",
    "observation_weights",
    "exclude_years",
    "likelihood_weight",
}


def own_parts(settings: Assessment) -> list[tuple[str, OwnCode]]:
    """Each of the user's own functions and distributions, with its key."""
    nodes = ((key, node.prior if isinstance(node, Prior) else node) for key, node in walk(settings))
    return [(key, node) for key, node in nodes if isinstance(node, OwnCode)]


def _biology(settings: Assessment) -> None:
    biology = settings.biology
    if settings.dynamics == "lagged":
        require(
            settings.ages[0] == settings.ages[1] > 0,
            "ages",
            "the lagged model has one age, at which fish recruit: write [3, 3]",
        )
        require(
            biology.model_fields_set == {"survival"},
            "biology",
            "the lagged model takes `survival` and nothing else",
        )
        require(
            not {"harvest", "plus_group"} & settings.model_fields_set,
            "dynamics",
            "the lagged model has no `harvest` or `plus_group`",
        )
        return
    require(settings.ages[0] < settings.ages[1], "ages", "expected at least two ages")
    require(biology.survival is None, "biology.survival", 'is for dynamics = "lagged"')
    require(biology.natural_mortality is not None, "biology.natural_mortality", "is required")
    by_length = biology.weight_at_length is not None
    require(biology.weight is not None or by_length, "biology.weight", "is required")
    require(
        biology.weight is None or not by_length,
        "biology",
        "give `weight` or `weight_at_length`, not both",
    )
    matures = biology.maturity is not None or biology.maturity_at_length is not None
    require(
        matures == (biology.fecundity is None), "biology", "give one of `maturity` and `fecundity`"
    )
    weighed = (biology.eggs_at_length, biology.fecundity or biology.spawning_weight)
    require(
        any(each is None for each in weighed),
        "biology.eggs_at_length",
        "replaces `fecundity` and `spawning_weight`",
    )
    require(
        biology.fecundity is None or biology.spawning_weight is None,
        "biology.spawning_weight",
        "is not used when `fecundity` is given",
    )
    for name in ("weight", "spawning_weight", "maturity", "fecundity", *AT_LENGTH):
        _not_all_zero(getattr(biology, name), f"biology.{name}")


def _not_all_zero(schedule: Any, key: str) -> None:
    values = schedule if isinstance(schedule, Curve) else getattr(schedule, "values", schedule)
    require(
        np.any(np.array(values, object) != 0) if isinstance(values, tuple) else np.any(values != 0),
        key,
        "is zero at every age",
    )


def _leading(settings: Assessment) -> None:
    leading, form = settings.leading, settings.recruitment.form
    scales, productivities = leading.given(SCALES), leading.given((*PRODUCTIVITIES, BREAKPOINT))
    extra = "; a prior on a derived quantity goes under [priors]"
    require("leading" in settings.model_fields_set, "leading", "is required")
    require(
        len(scales) == 1, "leading", "give exactly one of msy, r0 and ssb0" + extra * bool(scales)
    )
    require(
        form != "hockey-stick" or leading.steepness is None,
        "leading.steepness",
        "does not say where a hockey stick bends; give kappa, fmsy or breakpoint",
    )
    if leading.breakpoint is not None:
        require(form == "hockey-stick", "leading.breakpoint", 'is for form = "hockey-stick"')
        cause = "goes with r0 or ssb0, and no prior_space"
        require(leading.msy is None and not leading.prior_space, "leading.breakpoint", cause)
    if form == "mean":
        require(
            not productivities,
            "leading",
            "mean recruitment has steepness 1, so give only msy, r0 or ssb0",
        )
    else:
        require(
            len(productivities) == 1,
            "leading",
            "give exactly one of fmsy, steepness and kappa" + extra * bool(productivities),
        )
    if form in ("beverton-holt", "flat-topped") and leading.steepness is not None:
        value = leading.steepness
        if isinstance(value, Prior):
            require(
                (value.start or 0) <= 1,
                "leading.steepness",
                f"start {value.start} is outside its bounds, 0.2 to 1",
            )
            value = value.lower
        require(value <= 1, "leading.steepness", f"must be at most 1, found {value:g}")
    for name in scales + productivities:
        require(
            not isinstance(getattr(leading, name), Tie), f"leading.{name}", "cannot be `same_as`"
        )
    cause = "needs steepness or kappa to lead, in place of fmsy"
    require(leading.fmsy is None or not leading.with_deviations, "leading.with_deviations", cause)
    within(leading.years, settings.year_range, "leading.years")
    estimated = all(isinstance(getattr(leading, name), Prior) for name in scales + productivities)
    require(
        leading.prior_space is None or (estimated and productivities),
        "leading.prior_space",
        "needs both leading parameters to be estimated",
    )


def _derived_priors(settings: Assessment) -> None:
    known = [*DERIVED]
    known += [f"surveys.{name}.catchability" for name, s in settings.surveys.items() if s.index]
    for name, prior in settings.priors.items():
        key = f"priors.{name}"
        require(name in known, key, f"is not a derived quantity; {suggest(name, known)}")
        unbounded = not prior.model_fields_set & {"lower", "upper", "start"}
        require(
            unbounded and prior.prior != "flat",
            key,
            "a derived quantity takes a smooth prior, with no bounds or start",
        )
        require(
            name not in settings.leading.given(SCALES + PRODUCTIVITIES),
            key,
            "is a leading parameter; give its prior under [leading]",
        )


def _variances(settings: Assessment) -> None:
    recruitment = settings.recruitment
    require(
        recruitment.sd is not None or settings.variance is not None,
        "recruitment.sd",
        "is required; write 0 for no deviations",
    )
    require(
        not isinstance(recruitment.sd, Table) or isinstance(recruitment.bias_correction, bool),
        "recruitment.bias_correction",
        "a ramp needs one sd for all years",
    )
    require(
        not (isinstance(recruitment.sd, Table) and recruitment.sum_to_zero),
        "recruitment.sum_to_zero",
        "needs one sd for all years",
    )
    if settings.variance is not None:
        takers = [s for s in settings.surveys.values() if s.index and not (s.sd or s.precision)]
        require(
            recruitment.sd is None and takers,
            "variance",
            "is split between recruitment and a survey, so leave out their own `sd`",
        )
    for key, node in walk(settings):
        if isinstance(node, ProcessSettings):
            years = observed.all_years(settings)
            # Recruitment's can be those of the first year's older fish.
            has_earlier = node is recruitment and not (settings.has_states or settings.initial.sd)
            has_earlier &= not isinstance(recruitment.sd, Table) and node.process != "random-walk"
            earliest = years.start - has_earlier * (len(settings.age_range) - 1)
            within(node.years, range(earliest, years.stop), f"{key}.years")
            if isinstance(summed := node.sum_to_zero, tuple):
                first, last = node.years or (settings.years[0], settings.years[1] + 1)
                within(summed, range(first, last + 1), f"{key}.sum_to_zero")


def _observer(settings: Assessment, key: str, observer: FleetSettings | SurveySettings) -> None:
    selectivity = observer.selectivity
    require(
        settings.harvest == "continuous" or "largest_f" not in observer.model_fields_set,
        f"{key}.largest_f",
        'is for harvest = "continuous"',
    )
    _not_all_zero(selectivity, f"{key}.selectivity")
    _not_all_zero(observer.weight, f"{key}.weight")
    if (deviations := observer.selectivity_deviations) is not None:
        place = f"{key}.selectivity_deviations"
        require(not isinstance(selectivity, Follows), place, "belong to the fleet it follows")
        within(deviations.age_range, settings.age_range, f"{place}.age_range")
        if deviations.on != "ages":
            curves = [c for c in parts_of(selectivity) if not isinstance(c, Blocks | BySex)]
            factors = [node.times for _, node in walk(selectivity) if isinstance(node, Times)]
            curves = [c for c in curves if not any(c is factor for factor in factors)]
            for curve in curves:
                names = list(curve.parameters()) if isinstance(curve, Curve) else []
                require(
                    deviations.on in names,
                    f"{place}.on",
                    f"the curve has no '{deviations.on}'; "
                    f"{suggest(deviations.on, ['ages', *names])}",
                )
            require(
                deviations.age_range is None and deviations.age_correlation is None,
                place,
                'age_range and age_correlation need on = "ages"',
            )
    if observer.plain_ages is not None:
        observed.proportions(settings, key, observer, observer.plain_ages)
    for name, given in observer.other_samples.items():
        sample(settings, f"{key}.{name}", observer, given)


def _survey(settings: Assessment, key: str, survey: SurveySettings) -> None:
    within(survey.age_range, settings.age_range, f"{key}.age_range")
    require(
        survey.units != "f" or not survey.age_range,
        f"{key}.age_range",
        'is not used with units = "f"',
    )
    unused = survey.model_fields_set & _INDEX_KEYS if survey.index is None else set()
    require(not unused, key, f"has no index, so it cannot use {', '.join(sorted(unused))}")
    require(
        survey.weight is None or survey.units == "biomass",
        f"{key}.weight",
        f"is not used by an index of {survey.units}",
    )
    if survey.index is None:
        return
    seen = ~np.isnan(values := observed.index(settings, key, survey, survey.index).values)
    check_pools(settings, key, survey, values)
    by_age = survey.index.ages is not None
    require(
        not (by_age and survey.age_range),
        f"{key}.age_range",
        "an index at age takes its ages from its table",
    )
    if by_age:
        require(
            not (seen & (observed.unselected(settings, survey) > 0)).any(),
            f"{key}.selectivity",
            "is fixed at zero for an age that has an index",
        )
    years = np.array(observed.all_years(settings))[seen.any(axis=1)]
    periods = len(survey.catchability_breaks) + 1
    used = set(np.searchsorted(survey.catchability_breaks, years, side="right"))
    require(len(used) == periods, f"{key}.catchability_breaks", "leave a period with no index")
    require(
        not isinstance(survey.catchability, tuple) or len(survey.catchability) == periods,
        f"{key}.catchability",
        f"expected one for each of the {periods} periods",
    )


def _fleets(settings: Assessment) -> None:
    fleets = settings.fleets
    catches = [observed.catch(settings, f"fleets.{name}", f).values for name, f in fleets.items()]
    shares = [fleet.share for fleet in fleets.values() if fleet.share is not None]
    if shares:
        require(len(shares) == len(fleets), "fleets", "give `share` for every fleet or for none")
        require(abs(sum(shares) - 1) < 0.005, "fleets", f"the shares add to {sum(shares):g}, not 1")
    elif len(fleets) > 1:
        in_weight = not any(fleet.counts_fish for fleet in fleets.values())
        require(in_weight, "fleets", "a catch is in numbers, so give each fleet's `share` of MSY")
    if settings.initial.f == "first-year":
        estimated = all(fleet.catch_has_error for fleet in fleets.values())
        require(
            estimated,
            "initial.f",
            '"first-year" needs F to be estimated: give every fleet a catch_sd',
        )
    require(
        any(np.any(catch > 0) for catch in catches)
        or not isinstance(settings.leading.msy, Prior)
        or settings.leading.msy.typical,
        "fleets",
        "every catch is zero, so nothing sets the scale of the stock",
    )


def _extras(settings: Assessment) -> None:
    known = ["recruitment", *["natural_mortality"] * (settings.dynamics != "lagged")]
    known += [f"surveys.{name}.catchability" for name, s in settings.surveys.items() if s.index]
    for name, covariate in settings.covariates.items():
        key, on = f"covariates.{name}", covariate.on
        require(on in known, f"{key}.on", f"cannot act on '{on}'; {suggest(on, known)}")
    for key, series in ((k, n) for k, n in walk(settings) if isinstance(n, CovariateSeries)):
        values = series.given(settings.year_range)[: len(settings.year_range)]
        varies = np.ptp(values) > 0 or not isinstance(series.effect, Prior)
        require(varies, f"{key}.series", "never changes, so its effect cannot be estimated")
    for key, each in settings.other_data():
        observed.extra(settings, key, each.data)


def _size(settings: Assessment) -> None:
    years, ages = len(settings.year_range), len(settings.age_range)
    # States cost time in proportion to the years, so they are not counted.
    years *= not settings.has_states
    count = years * sum(fleet.catch_has_error for fleet in settings.fleets.values())
    for _, node in walk(settings):
        if isinstance(node, ProcessSettings):
            span = getattr(node, "age_range", None) or (1, ages)
            count += years * (span[1] - span[0] + 1 if getattr(node, "on", "") == "ages" else 1)
        count += isinstance(node, Prior) and not isinstance(node, Tie)
    require(
        count <= MAX_PARAMETERS,
        "parameters",
        f"about {count:,} is past the limit of {MAX_PARAMETERS:,}",
    )


def check(settings: Assessment) -> None:
    _size(settings)
    _biology(settings)
    size_checks.check(settings)
    state_checks.check(settings)
    structure_checks.check(settings)
    if settings.has_curve:
        _leading(settings)
    _derived_priors(settings)
    _variances(settings)
    _fleets(settings)
    for key, observer in settings.observers():
        _observer(settings, key, observer)
        if isinstance(observer, SurveySettings):
            _survey(settings, key, observer)
    _extras(settings)
    advice_checks.check(settings, settings.advice)
