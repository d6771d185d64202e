"""The `[advice]` settings as arrays, so that changing a number compiles nothing."""

from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Array, Float

from jaxassess.advice.assumptions import FutureRecruits, IntermediateYears
from jaxassess.advice.basis import Basis
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.model.setup import Setup
from jaxassess.model.time.future import Period, Periods
from jaxassess.population.equilibrium import REFERENCE_KINDS
from jaxassess.population.pytree import leaf
from jaxassess.settings.advice import LAST_F, AdviceSettings, Intermediate, TargetName
from jaxassess.settings.years import Years

TARGETS: tuple[TargetName, ...] = get_args(TargetName)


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
    usual_f: Array | None  # the mode's, if each draw's F is to stray as far as its own does
    exploitable: Float[Array, " age"]
    points: Criteria
    target: Array  # which point
    benchmark: Array  # the one that status is measured against
    rule: dict[str, Array]  # the numbers of the 40:10 rule
    overfished: Array
    depletion: Array
    # These take refits, draws or a simulation, so `framework.plan_for` fills them in.
    numbers_adjustment: Array  # this and the next undo a retrospective pattern
    f_adjustment: Array
    buffer: Array  # ABC over the catch at the target F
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


def _intermediate(years: Sequence[Intermediate]) -> IntermediateYears:
    return IntermediateYears(
        catch=leaf([each.catch or 0.0 for each in years]),
        f=leaf([0.0 if each.f == LAST_F else each.f or each.fbar or 0.0 for each in years]),
        is_mean=leaf([each.fbar is not None for each in years], bool),
        repeats=leaf([each.f == LAST_F for each in years]),
    )


def _recruits(setup: Setup, given: AdviceSettings) -> FutureRecruits | None:
    if given.recruitment_years is None:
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
    if given.reference_years is not None:
        reference = _periods(setup, given.reference_years, None, False)
    usual_f = None
    if given.fishing_noise and fit is not None:
        usual_f = leaf(np.sum(solution_of(fit).details.fleet_f[len(setup.years) - 1]))
    return Policy(
        future=future,
        reference=reference,
        intermediate=_intermediate(given.intermediate) if given.intermediate else None,
        recruits=_recruits(setup, given),
        usual_f=usual_f,
        exploitable=leaf(setup.axes.ages >= (given.exploitable_age or 0)),
        points=criteria([points[name] for name in TARGETS]),
        target=leaf(TARGETS.index(basis.target), int),
        benchmark=leaf(TARGETS.index(basis.benchmark), int),
        rule={
            "limit": leaf(given.rule_limit),
            "threshold": leaf(given.rule_threshold),
            "scales": leaf(given.rule == "f"),
        },
        overfished=leaf(given.overfished),
        depletion=leaf(given.depletion),
        numbers_adjustment=leaf(1.0),
        f_adjustment=leaf(1.0),
        buffer=leaf(1.0),
        ices=None,
        anchor=None,
    )
