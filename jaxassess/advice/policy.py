"""The `[advice]` settings as arrays, so that changing a number compiles nothing."""

from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Array, Float

from jaxassess.advice.assumptions import FutureRecruits, IntermediateYears
from jaxassess.advice.basis import Basis
from jaxassess.advice.rules import FortyTen, IcesRule
from jaxassess.inference.fit_result import Fit
from jaxassess.model.build.setup import Setup
from jaxassess.model.future import Period
from jaxassess.population.equilibrium import REFERENCE_KINDS
from jaxassess.population.pytree import leaf
from jaxassess.settings.advice import LAST_F, Advice, Intermediate, Target

TARGETS: tuple[Target, ...] = get_args(Target)


class Criteria(NamedTuple):
    """[point]: what defines each reference point, as for `reference_f`."""

    kinds: Array
    levels: Array


class Policy(NamedTuple):
    """A part that is None is not in use."""

    biology_years: Period
    reference_years: Period
    selectivity_years: Period | None
    reference_selectivity_years: Period | None
    intermediate: IntermediateYears | None
    recruits: FutureRecruits | None
    usual_f: Array | None  # the mode's, if each draw's F is to stray as far as its own does
    exploitable: Float[Array, " age"]
    points: Criteria
    target: Array  # which point
    benchmark: Array  # the one that status is measured against
    rule: FortyTen
    overfished: Array
    depletion: Array
    # These take refits, draws or a simulation, so `framework.plan_for` fills them in.
    numbers_adjustment: Array  # this and the next undo a retrospective pattern
    f_adjustment: Array
    buffer: Array  # ABC over the catch at the target F
    ices: IcesRule | None
    anchor: Array | None  # as in `Draws`


def criteria(points: Sequence[tuple[str, float]]) -> Criteria:
    kinds = [REFERENCE_KINDS.index(kind) for kind, _ in points]
    return Criteria(leaf(kinds, int), leaf([level for _, level in points]))


def _weights(setup: Setup, span: tuple[int, int]) -> Array:
    """A span moves back if a peel ends before it does."""
    years = setup.axes.years + max(span[1] - setup.years[-1], 0)
    inside = (years >= span[0]) & (years <= span[1])
    return leaf(inside / inside.sum())


def _intermediate(years: Sequence[Intermediate]) -> IntermediateYears:
    return IntermediateYears(
        catch=leaf([each.catch or 0.0 for each in years]),
        f=leaf([0.0 if each.f == LAST_F else each.f or each.fbar or 0.0 for each in years]),
        is_mean=leaf([each.fbar is not None for each in years], bool),
        repeats=leaf([each.f == LAST_F for each in years]),
    )


def _recruits(setup: Setup, given: Advice) -> FutureRecruits | None:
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

    def period(span: tuple[int, int] | None) -> Period:
        return Period(_weights(setup, span or (setup.years[-1],) * 2), leaf(bool(span), bool))

    points = {
        "msy": ("msy", 0.0),
        "depletion": ("depletion", given.depletion),
        "spr": ("spr", given.spr),
        "f0.1": ("slope", 0.1),
        "fmax": ("slope", 0.0),
    }
    selectivity = period(given.selectivity_years) if given.selectivity_years else None
    usual_f = None
    if given.fishing_noise and fit is not None:
        usual_f = leaf(np.sum(fit._details.fleet_f[len(setup.years) - 1]))
    return Policy(
        biology_years=period(given.biology_years),
        reference_years=period(given.reference_years or given.biology_years),
        selectivity_years=selectivity,
        reference_selectivity_years=None if given.reference_years else selectivity,
        intermediate=_intermediate(given.intermediate) if given.intermediate else None,
        recruits=_recruits(setup, given),
        usual_f=usual_f,
        exploitable=leaf(
            np.tile(setup.axes.ages >= (given.exploitable_age or 0), setup.settings.sexes)
        ),
        points=criteria([points[name] for name in TARGETS]),
        target=leaf(TARGETS.index(basis.target), int),
        benchmark=leaf(TARGETS.index(basis.benchmark), int),
        rule=FortyTen(
            leaf(given.rule_limit), leaf(given.rule_threshold), leaf(given.rule == "f", bool)
        ),
        overfished=leaf(given.overfished),
        depletion=leaf(given.depletion),
        numbers_adjustment=leaf(1.0),
        f_adjustment=leaf(1.0),
        buffer=leaf(1.0),
        ices=None,
        anchor=None,
    )
