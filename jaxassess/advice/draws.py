"""The parameter vectors that forecasts start from: a posterior's, or draws about a mode."""

from typing import Literal, NamedTuple

import numpy as np

from jaxassess.inference import evaluate
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.inference.state_space import directions
from jaxassess.tables.table import Floats

_MOST_ROUNDS = 5
_SHORTFALL = 1e-3  # the log of catch asked over catch taken, past which a draw is impossible
_MOST_REFUSED, _MOST_DRIFT = 0.1, 0.15


class Draws(NamedTuple):
    x: Floats  # [draw, parameter]
    source: Literal["posterior", "normal", "mode"]  # "mode" is that one vector, with no noise
    warnings: tuple[str, ...] = ()

    @property
    def are_random(self) -> bool:
        return self.source != "mode"

    def thinned(self, most: int) -> "Draws":
        return self._replace(x=self.x[:: max(len(self.x) // most, 1)])


def _about_the_mode(fit: Fit, factor: Floats, count: int, random: np.random.Generator) -> Floats:
    """In opposite pairs, which steadies a median."""
    half = (count + 1) // 2
    if fit._states is None:
        moves = random.standard_normal((half, factor.shape[1])) @ factor.T
    else:
        moves = directions.deviations(fit._setup, fit._states, factor, half, random)
    return fit.x + np.stack([moves, -moves], axis=1).reshape(2 * half, len(fit.x))[:count]


def _normal(fit: Fit, factor: Floats, count: int, seed: int) -> Draws:
    """Less those that could not have given the catches, which a posterior would not hold either."""
    random, kept, sizes = np.random.default_rng(seed), list[Floats](), []
    allowed = np.max(np.abs(fit._details.log_shortfall)) + _SHORTFALL
    while sum(map(len, kept)) < count and len(kept) < _MOST_ROUNDS:
        x = _about_the_mode(fit, factor, count, random)
        found = evaluate.evaluate(fit._setup.problem, x)[0]
        possible = np.isfinite(found.checks.objective) & (found.checks.shortfall < allowed)
        kept.append(x[possible])
        sizes.append(found.derived["final_ssb"][possible])
    x, advice = np.concatenate(kept), "Sample the posterior before relying on its risks."
    if len(x) < count:
        text = f"Most draws about the best fit are impossible, so the forecast has none. {advice}"
        return Draws(fit.x[None], "mode", (text,))
    refused = 1 - len(x) / (count * len(kept))
    drift = np.median(np.concatenate(sizes)) / fit.estimates["final_ssb"].value - 1
    poor = (
        f"The forecast's normal approximation is poor: {refused:.0%} of its draws could not have "
        f"given the catches, and the median final SSB of the rest is {drift:+.0%} from the best "
        f"fit's. {advice}"
    )
    return Draws(
        x[:count], "normal", (poor,) * bool(refused > _MOST_REFUSED or abs(drift) > _MOST_DRIFT)
    )


def draws_of(result: Fit | Posterior, count: int, seed: int) -> Draws:
    """`count` is for a fit; a posterior gives all of its own."""
    if isinstance(result, Posterior):
        return Draws(result._x, "posterior")
    if count == 0 or result._factor is None:
        return Draws(result.x[None], "mode")
    return _normal(result, result._factor, count, seed)
