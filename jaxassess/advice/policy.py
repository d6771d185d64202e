"""The `[advice]` settings as arrays, so that changing a number compiles nothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
from jaxtyping import Array, Float

from jaxassess.advice.assumptions import (
    ByFleetYears,
    FutureRecruits,
    IntermediateYears,
    Rates,
    Sharing,
)
from jaxassess.advice.basis import Basis
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.model.setup import Setup
from jaxassess.model.time.future import Period, Periods
from jaxassess.population.equilibrium import REFERENCE_KINDS
from jaxassess.population.pytree import leaf
from jaxassess.rules.councils import CV_OF_ONE, TIER_3_ALPHA
from jaxassess.rules.forty_ten import FORMS
from jaxassess.settings.advice import LAST_F, AdviceSettings, Allocation, Intermediate, TargetName
from jaxassess.settings.years import Years

TARGETS: tuple[TargetName, ...] = get_args(TargetName)
BUFFERED_YEARS = 64  # after these, the last buffer holds


class Criteria(NamedTuple):
    """[point]: what defines each reference point, as for `reference_f`."""

    kinds: Array
    levels: Array


class Policy(NamedTuple):
    """A part that is None is not in use."""

    future: Periods
    reference: Periods
    intermediate: IntermediateYears | None
    recruits: FutureRecruits | None
    past_recruits: Float[Array, " year"]  # the weights of their mean
    rescales_curve: (
        Array | None
    )  # unless None, R0 and steepness hold for the reference years' biology
    sharing: Sharing | None
    reference_sharing: Sharing | None
    usual_f: Array | None  # the mode's, if each draw's F is to stray as far as its own does
    exploitable: Float[Array, " age"]
    points: Criteria
    target: Array  # which point
    benchmark: Array  # the one that status is measured against
    target_f: Rates | None  # their total replaces the target point's F
    rule: dict[str, dict[str, Array]]  # one, by its name in `RULES`, with its numbers
    buffers_f: Array | None  # as in `Target`
    overfished: Array
    depletion: Array
    # These take refits, draws or a simulation, so `framework.plan_for` fills them in.
    numbers_adjustment: Array  # this and the next undo a retrospective pattern
    f_adjustment: Array
    buffer: Float[Array, " year"]  # from that of the advice: the ABC, as a share of the limit
    ices: dict[str, Array] | None  # the numbers of ICES's rule
    anchor: Array | None  # as in `Draws`


def criteria(points: Sequence[tuple[str, float]]) -> Criteria:
    kinds = [REFERENCE_KINDS.index(kind) for kind, _ in points]
    return Criteria(leaf(kinds, int), leaf([level for _, level in points]))


def _weights(setup: Setup, span: tuple[int, int]) -> Array:
    """A span moves back if a peel ends before it does."""
    return leaf(setup.axes.mean_over(span, latest=setup.years[-1]))


def _periods(
    setup: Setup, biology: Years | None, fishery: Years | None, is_future: bool
) -> Periods:
    """In a closed loop's new years the tables have one row, which stands for the future too."""
    is_assumed = leaf(is_future and setup.axes.shift > 0, bool)

    def period(span: Years | None) -> Period:
        weights = _weights(setup, span or (setup.years[-1],) * 2)
        return Period(weights, leaf(span is not None, bool), is_assumed)

    return Periods(period(biology), None if fishery in (None, biology) else period(fishery))


def _by_fleet(setup: Setup, amounts: Any) -> list[float]:
    given = amounts if isinstance(amounts, dict) else {}
    return [given.get(name, 0.0) for name in setup.settings.fleets]


def _intermediate(setup: Setup, years: Sequence[Intermediate]) -> IntermediateYears:
    def total(*options: Any) -> float:
        return next((each for each in options if isinstance(each, float)), 0.0)

    by_fleet, fleets = None, setup.settings.fleets.values()
    if any(each.by_fleet for each in years):
        is_stated = np.array([isinstance(each.catch, dict) for each in years])
        by_fleet = ByFleetYears(
            catch=leaf([_by_fleet(setup, each.catch) for each in years]),
            f=leaf([_by_fleet(setup, each.f) for each in years]),
            counted=leaf(np.outer(is_stated, [fleet.units == "numbers" for fleet in fleets])),
            landed=leaf([[each.landed] * len(fleets) for each in years]),
            is_stated=leaf(is_stated, bool),
        )
    return IntermediateYears(
        catch=leaf([total(each.catch) for each in years]),
        f=leaf([total(each.f, each.fbar) for each in years]),
        is_mean=leaf([each.fbar is not None for each in years], bool),
        repeats=leaf([each.f == LAST_F for each in years]),
        by_fleet=by_fleet,
    )


def _rates(setup: Setup, given: Years | dict[str, float] | float) -> Rates:
    none = leaf(np.zeros(setup.axes.rows))
    if isinstance(given, tuple):
        return Rates(leaf(_by_fleet(setup, None)), _weights(setup, given))
    if isinstance(given, dict):
        return Rates(leaf(_by_fleet(setup, given)), none)
    fleets, areas = setup.settings.fleets.values(), len(setup.settings.areas)
    reach = sum(1 if fleet.area is None else 1 / areas for fleet in fleets)
    return Rates(leaf(np.full(len(fleets), given / reach)), none)


def _sharing(setup: Setup, rates: Any, groups: Sequence[Allocation] = ()) -> Sharing | None:
    if rates is None or len(setup.settings.fleets) == 1:
        return None
    if not groups:
        return Sharing(_rates(setup, rates))
    shares = np.array([group.share for group in groups])
    members = [_by_fleet(setup, dict.fromkeys(group.fleets, 1.0)) for group in groups]
    return Sharing(_rates(setup, rates), leaf(members), leaf(shares / shares.sum()))


def _rule(given: AdviceSettings) -> dict[str, dict[str, Array]]:
    corners = {"limit": given.rule_limit, "threshold": given.rule_threshold}
    numbers = {
        "pacific": corners | {"scales": FORMS.index(given.rule)},
        "north-pacific": {"abc_spr": given.abc_spr, "alpha": TIER_3_ALPHA, "multiplier": 1.0},
        "mid-atlantic": {"ofl_sd": CV_OF_ONE if given.ofl_sd is None else given.ofl_sd},
    }[given.council]
    name = "forty-ten" if given.council == "pacific" else given.council
    return {name: {key: leaf(value) for key, value in numbers.items()}}


def _recruits(setup: Setup, given: AdviceSettings) -> FutureRecruits | None:
    if given.recruitment_years is None or given.future_recruitment == "curve":
        return None
    return FutureRecruits(
        weights=_weights(setup, given.recruitment_years),
        geometric=leaf(given.future_recruitment == "geometric-mean", bool),
        resampled=leaf(given.future_recruitment == "resampled", bool),
        keeps_first=leaf(setup.last_seen_year > setup.last_year, bool),
    )


def policy_for(setup: Setup, basis: Basis, fit: Fit | None = None) -> Policy:
    """The `fit` is needed only for `fishing_noise`."""
    given = basis.settings

    points = {
        "msy": ("msy", 0.0),
        "depletion": ("depletion", given.depletion),
        "spr": ("spr", given.spr),
        "f0.1": ("slope", 0.1),
        "fmax": ("slope", 0.0),
    }
    future = reference = _periods(setup, given.biology_years, given.selectivity_years, True)
    if given.reference_years or given.reference_selectivity_years:
        biology = given.reference_years or given.biology_years
        reference = _periods(setup, biology, given.reference_selectivity_years, False)
    usual_f = None
    if given.fishing_noise and fit is not None:
        usual_f = leaf(np.sum(solution_of(fit).details.fleet_f[len(setup.years) - 1]))
    return Policy(
        future=future,
        reference=reference,
        intermediate=_intermediate(setup, given.intermediate) if given.intermediate else None,
        recruits=_recruits(setup, given),
        past_recruits=_weights(setup, given.recruitment_years or (setup.years[0], setup.last_year)),
        rescales_curve=leaf(1.0) if given.rescale_curve else None,
        sharing=_sharing(setup, given.relative_f, given.allocation),
        reference_sharing=_sharing(setup, given.reference_relative_f or given.relative_f),
        usual_f=usual_f,
        exploitable=leaf(setup.axes.ages >= (given.exploitable_age or 0)),
        points=criteria([points[name] for name in TARGETS]),
        target=leaf(TARGETS.index(basis.target), int),
        benchmark=leaf(TARGETS.index(basis.benchmark), int),
        target_f=None if given.target_f is None else _rates(setup, given.target_f),
        rule=_rule(given),
        buffers_f=leaf(1.0) if given.buffer_on == "f" else None,
        overfished=leaf(given.overfished),
        depletion=leaf(given.depletion),
        numbers_adjustment=leaf(1.0),
        f_adjustment=leaf(1.0),
        buffer=leaf(np.ones(BUFFERED_YEARS)),
        ices=None,
        anchor=None,
    )
