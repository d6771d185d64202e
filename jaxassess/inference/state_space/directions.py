"""The normal approximation to a state-space model's posterior, on the host."""

import numpy as np

from jaxassess.inference.laplace.search import EffectSpread
from jaxassess.inference.state_space.curvature import years_in_a_block
from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats


def coloured(spread: EffectSpread, normals: Floats) -> Floats:
    """[block, size, case] unit normals, given the covariance of the states."""
    inverse, below = map(np.asarray, spread.factor)
    found, owed = np.empty_like(normals), 0.0
    for block in reversed(range(len(normals))):
        found[block] = inverse[block].T @ (normals[block] - owed)
        owed = below[block].T @ found[block]
    return found


def _as_vectors(setup: Setup, blocks: Floats) -> Floats:
    """[parameter, case], with zeros for the scalars."""
    count, cases = setup.problem.layout.scalar_count, blocks.shape[-1]
    states = blocks.reshape(-1, cases)[: len(setup.active) - count]
    return np.vstack([np.zeros((count, cases)), states])


def _with_response(setup: Setup, spread: EffectSpread, moves: Floats) -> Floats:
    """[scalar, case] moves as whole vectors, with the states following them."""
    held = np.zeros((len(setup.problem.layout.held_names), moves.shape[1]))
    response = np.asarray(spread.response)
    return np.vstack([moves, held, response.reshape(-1, response.shape[-1]) @ moves])


def directions(setup: Setup, spread: EffectSpread, of_scalars: Floats, first_row: int) -> Floats:
    """[parameter, direction]: a quantity's variance is the sum of its squared slopes along them.

    That holds for any quantity of the scalars, the years from `first_row` on, and one earlier
    year. So their number does not grow with the years, as that of a whole factor's would.
    """
    inverse, below = map(np.asarray, spread.factor)
    (blocks, size, _), span = inverse.shape, years_in_a_block(setup.problem)
    first = max(first_row, 0) // span
    normals = np.eye(blocks * size, (blocks - first) * size, -first * size)
    recent = coloured(spread, normals.reshape(blocks, size, -1))
    # What is left of each earlier block's covariance, given the recent ones.
    earlier, covariance = np.zeros_like(inverse), np.zeros((size, size))
    for block in reversed(range(first)):
        gain = below[block + 1] @ inverse[block]
        covariance = inverse[block].T @ inverse[block] + gain.T @ covariance @ gain
        earlier[block] = np.linalg.cholesky(covariance)
    states = _as_vectors(setup, np.concatenate([recent, earlier][: 1 + (first > 0)], axis=2))
    states = states[:, states.any(axis=0)]  # the years that only fill a block up have none
    return np.hstack([_with_response(setup, spread, of_scalars), states])


def deviations(
    setup: Setup,
    spread: EffectSpread,
    of_scalars: Floats | None,
    count: int,
    random: np.random.Generator,
) -> Floats:
    """[draw, parameter] about the mode. With `of_scalars` None, only the states are drawn."""
    normals = random.standard_normal((count, *spread.factor.inverse.shape[:2]))
    found = _as_vectors(setup, coloured(spread, np.moveaxis(normals, 0, 2)))
    if of_scalars is not None:
        moves = of_scalars @ random.standard_normal((of_scalars.shape[1], count))
        found += _with_response(setup, spread, moves)
    return found.T
