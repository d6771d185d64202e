"""Stock-recruit curves fitted to resampled pairs, by lognormal maximum likelihood."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.population.pytree import leaf, pytree
from jaxassess.population.recruitment import Form, StockRecruit
from jaxassess.settings.advice import CurveName
from jaxassess.tables.table import Floats

CURVES: tuple[CurveName, ...] = get_args(CurveName)
_GRID_POINTS, _REACH = 600, 100.0  # a smooth curve may bend this many times outside the data
_TIE = 1e-12  # in the variance of log recruits


def _shapes(size: Any, maths: Any) -> list[Any]:
    """Each of `CURVES`, for a stock of this size against that at its bend."""
    return [size * maths.exp(-size), maths.minimum(size, 1.0), size / (1 + size)]


@pytree
class _OneOfThem(Form):
    name: ClassVar[str] = "resampled"

    kind: Array

    def recruits(self, inverse_kappa: Array, depletion: Array) -> Array:
        return jnp.select([self.kind == i for i in range(len(CURVES))], _shapes(depletion, jnp))


class Curves(NamedTuple):
    """Median recruits are `height` times a shape of SSB over `bend`."""

    kind: Float[Array, "*run"]
    height: Float[Array, "*run"]
    bend: Float[Array, "*run"]
    sd: Float[Array, "*run"]
    correlation: Float[Array, "*run"]  # at lag 1, of the real residuals about it

    def median_recruits(self, ssb: Floats) -> Floats:
        """The median recruits of one curve, from these spawners."""
        return np.asarray(self.height * _shapes(ssb / self.bend, np)[int(self.kind)])

    def for_the_year_step(self) -> StockRecruit:
        form = _OneOfThem(kind=self.kind)
        return StockRecruit(r0=self.height, ssb0=self.bend, inverse_kappa=self.sd, relation=form)


def _bends(name: CurveName, ssb: Floats) -> Floats:
    """The data cannot place a hockey stick's outside their own range."""
    reach = 1.0 if name == "hockey-stick" else _REACH
    lowest = ssb.max() / _REACH if name == "ricker" else ssb.min() / reach
    return np.geomspace(lowest, ssb.max() * reach, _GRID_POINTS)


def best_curves(
    ssb: Floats,
    recruits: Floats,
    counts: Floats,
    names: Sequence[CurveName],
    bend: float | None = None,
) -> Curves:
    """One for each [run, pair] row of `counts`. Given the bend, the rest has a closed form."""
    grids = [_bends(name, ssb) if bend is None else np.array([bend]) for name in names]
    kinds = np.repeat([CURVES.index(name) for name in names], len(grids[0]))
    bends = np.concatenate(grids)
    shapes = np.choose(kinds[:, None], _shapes(ssb / bends[:, None], np))
    gaps = np.log(recruits) - np.log(shapes)
    centres = gaps.mean(axis=1)
    gaps = gaps - centres[:, None]
    means = counts @ gaps.T / len(ssb)
    variances = counts @ gaps.T**2 / len(ssb) - means**2
    # Beyond the pairs that a run drew, all of a hockey stick's bends fit alike. Rounding must not
    # choose among them, so the first is taken.
    is_best = variances <= variances.min(axis=1, keepdims=True) + _TIE
    best, runs = np.argmax(is_best, axis=1), np.arange(len(counts))
    before, after = (
        part - part.mean(axis=1, keepdims=True) for part in (gaps[best, :-1], gaps[best, 1:])
    )
    spread = np.sqrt(np.sum(before**2, axis=1) * np.sum(after**2, axis=1))
    return Curves(
        kind=leaf(kinds[best], int),
        height=leaf(np.exp(centres[best] + means[runs, best])),
        bend=leaf(bends[best]),
        sd=leaf(np.sqrt(np.maximum(variances[runs, best], 0.0))),
        correlation=leaf(np.sum(before * after, axis=1) / (spread + 1e-30)),
    )


def resampled(pairs: int, runs: int, seed: int) -> Floats:
    """[run, pair]: how often each pair is drawn."""
    random = np.random.default_rng(seed)
    return random.multinomial(pairs, np.full(pairs, 1 / pairs), runs).astype(float)
