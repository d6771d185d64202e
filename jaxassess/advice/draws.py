"""The parameter vectors that forecasts start from: a posterior's, or draws about a mode."""

from typing import Literal, NamedTuple

import numpy as np

from jaxassess import memory
from jaxassess.inference import evaluate
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.posterior import Posterior, numbers_in_a_draw, vectors_of
from jaxassess.model.problem import Problem
from jaxassess.tables.table import Floats

_BYTES_A_NUMBER = 12
_ROUGH = 0.5  # the CV of final SSB past which a normal is a poor guide to the tails


class Draws(NamedTuple):
    problem: Problem  # that the vectors are of
    x: Floats  # [draw, parameter]
    source: Literal["posterior", "normal", "mode"]  # "mode" is that one vector, with no noise
    anchor: Floats | None = None  # the mode, if each draw's history is to be made linear about it
    warnings: tuple[str, ...] = ()

    @property
    def are_random(self) -> bool:
        return self.source != "mode"

    def thinned(self, most: int) -> "Draws":
        return self._replace(x=self.x[:: max(len(self.x) // most, 1)])


def _about_the_mode(fit: Fit, factor: Floats, count: int, random: np.random.Generator) -> Floats:
    """In opposite pairs, which steadies a median."""
    half = (count + 1) // 2
    if solution_of(fit).states is None:
        moves = random.standard_normal((half, factor.shape[1])) @ factor.T
    else:
        moves = solution_of(fit).state_deviations(factor, half, random)
    return fit.x + np.stack([moves, -moves], axis=1).reshape(2 * half, len(fit.x))[:count]


def _are_stocks(problem: Problem, x: Floats) -> np.ndarray:
    """An MSY or an Fmsy may be one that no stock of that biology could have."""
    if problem.leading.scale != "msy" and problem.leading.productivity != "fmsy":
        return np.ones(len(x), bool)
    unfished = evaluate.evaluate(problem, x)[0].derived["ssb0"]
    return np.isfinite(unfished) & (unfished > 0)


def _normal(fit: Fit, factor: Floats, count: int, seed: int) -> Draws:
    x, warnings = _about_the_mode(fit, factor, count, np.random.default_rng(seed)), []
    possible = _are_stocks(solution_of(fit).problem, x)
    value, se = fit.estimates["final_ssb"]
    if se > _ROUGH * value or not possible.all():
        warnings.append(
            f"The risks rest on a normal approximation, which is rough for a fit this uncertain: "
            f"final SSB has a CV of {se / value:.0%}. Sample the posterior before relying on them."
        )
    problem = solution_of(fit).problem.without_pin()
    if possible.mean() < 0.5:
        return Draws(problem, fit.x[None], "mode", None, tuple(warnings))
    is_scanned = solution_of(fit).states is None and len(fit.x)
    return Draws(problem, x[possible], "normal", fit.x if is_scanned else None, tuple(warnings))


def draws_of(result: Fit | Posterior, count: int, seed: int) -> Draws:
    """`count` is for a fit; a posterior gives all of its own."""
    if isinstance(result, Posterior):
        return Draws(
            solution_of(result).problem.without_ramp().without_pin(),
            vectors_of(result),
            "posterior",
        )
    if count == 0 or (factor := solution_of(result).factor) is None:
        return Draws(solution_of(result).problem.without_pin(), result.x[None], "mode")
    size = _BYTES_A_NUMBER * count * numbers_in_a_draw(result.model)
    memory.require(size, f"draws: {count:,}", "ask for fewer")
    return _normal(result, factor, count, seed)
