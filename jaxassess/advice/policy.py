"""The `[advice]` settings as arrays, so that changing one compiles nothing."""

from collections.abc import Sequence
from typing import NamedTuple, get_args

from jaxtyping import Array, Float

from jaxassess.advice.basis import Basis
from jaxassess.advice.rules import FortyTen
from jaxassess.model.build.setup import Setup
from jaxassess.model.future import Period
from jaxassess.population.equilibrium import REFERENCE_KINDS
from jaxassess.population.pytree import leaf
from jaxassess.settings.advice import Target

TARGETS: tuple[Target, ...] = get_args(Target)


class Criteria(NamedTuple):
    """[point]: what defines each reference point, as for `reference_f`."""

    kinds: Array
    levels: Array


class Policy(NamedTuple):
    biology_years: Period
    reference_years: Period
    exploitable: Float[Array, " age"]
    points: Criteria
    target: Array  # which point
    benchmark: Array  # the one that status is measured against
    rule: FortyTen
    overfished: Array
    depletion: Array


def criteria(points: Sequence[tuple[str, float]]) -> Criteria:
    kinds = [REFERENCE_KINDS.index(kind) for kind, _ in points]
    return Criteria(leaf(kinds, int), leaf([level for _, level in points]))


def policy_for(setup: Setup, basis: Basis) -> Policy:
    given, axes = basis.settings, setup.axes

    def period(span: tuple[int, int] | None) -> Period:
        if span is None:
            return Period(leaf(axes.years == setup.last_year + 1), leaf(False, bool))
        return Period(leaf(axes.year_weights(span)), leaf(True, bool))

    points = {
        "msy": ("msy", 0.0),
        "depletion": ("depletion", given.depletion),
        "spr": ("spr", given.spr),
        "f0.1": ("slope", 0.1),
        "fmax": ("slope", 0.0),
    }
    return Policy(
        biology_years=period(given.biology_years),
        reference_years=period(given.reference_years or given.biology_years),
        exploitable=leaf(axes.ages >= (given.exploitable_age or 0)),
        points=criteria([points[name] for name in TARGETS]),
        target=leaf(TARGETS.index(basis.target), int),
        benchmark=leaf(TARGETS.index(basis.benchmark), int),
        rule=FortyTen(
            leaf(given.rule_limit), leaf(given.rule_threshold), leaf(given.rule == "f", bool)
        ),
        overfished=leaf(given.overfished),
        depletion=leaf(given.depletion),
    )
