"""Coordinates in which the posterior is close to a unit normal, for the sampler.

Beyond whitening by the Hessian, this removes the funnel between deviations and their estimated
sd τ. Along a direction in which the data have precision λ, a deviation given τ is normal with
variance s² = 1 / (λ + 1/τ²) and mean b s². The sampler moves in (deviation - b s²) / s, which is
centred where the data are strong and non-centred where they are silent.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.state_space import geometry as of_states
from jaxassess.inference.state_space.geometry import StateGeometry
from jaxassess.model.outputs import Outputs
from jaxassess.model.parameters.table import VARIANCE
from jaxassess.model.parameters.vector import bounded_scalars
from jaxassess.model.problem import Problem
from jaxassess.model.setup import Setup
from jaxassess.model.time.process import Process
from jaxassess.population.pytree import leaf
from jaxassess.tables.table import Floats

_SHRINKAGE = 40  # draws' worth of trust in the current coordinates


class Block(NamedTuple):
    """One process, in the eigenvectors of the data's precision."""

    directions: Array  # [parameter, direction]: how the whole vector moves along each
    precision: Array
    pull: Array
    centre: Array
    scaled: Array  # 0 for spare directions, whose prior does not involve τ


class Geometry(NamedTuple):
    centre: Array
    shift: Array
    whiten: Array
    blocks: tuple[Block, ...]


AnyGeometry = Geometry | StateGeometry


def funnelled(problem: Problem) -> list[Process]:
    return [process for process in problem.processes if problem.is_estimated(process.sd)]


def position(problem: Problem, geometry: AnyGeometry, z: Array) -> tuple[Array, Array]:
    """The parameter vector at `z`, and the part of the log Jacobian that varies."""
    if isinstance(geometry, StateGeometry):
        return of_states.position(problem, geometry, z)
    y = geometry.shift + geometry.whiten @ z
    outside = np.ones(len(z))
    for process in funnelled(problem):
        outside[problem.layout.span(process.name)] = 0
    x, log_jacobian = geometry.centre + outside * y, jnp.zeros(())
    scalars = bounded_scalars(problem, x)
    for process, block in zip(funnelled(problem), geometry.blocks, strict=True):
        variance = jnp.where(
            block.scaled > 0, 1 / (block.precision + scalars[process.sd] ** -2), 1.0
        )
        along = block.pull * variance + jnp.sqrt(variance) * y[problem.layout.span(process.name)]
        x = x + block.directions @ (along - block.centre)
        log_jacobian += 0.5 * jnp.sum(jnp.log(variance))
    return x, log_jacobian


def _power(matrix: Floats, power: float, least: float = 1e-12) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), least) ** power) @ vectors.T


def _block(
    process: Process, span: slice, sd: float, x: Floats, covariance: Floats, moves: Floats
) -> Block:
    """`moves` is how the whole vector follows each parameter."""
    active = np.repeat(np.asarray(process.active), process.columns)
    projection = np.diag(active)
    if (summed := process.summed) is not None:
        same_column = np.kron(np.outer(summed, summed), np.eye(process.columns))
        projection -= same_column / max(np.sum(summed), 1)
    used, basis = np.linalg.eigh(projection)
    scaled = used > 0.5
    own = basis[:, scaled].T @ covariance[span, span] @ basis[:, scaled]
    variances, rotation = np.linalg.eigh(own)
    basis[:, scaled] = basis[:, scaled] @ rotation
    precision = np.zeros(len(basis))
    precision[scaled] = np.maximum(1 / variances - sd**-2, 0.0)
    centre = basis.T @ x[span]
    pull = scaled * (precision + sd**-2) * centre
    return Block(*map(leaf, (moves[:, span] @ basis, precision, pull, centre, scaled)))


def from_hessian(setup: Setup, x: Floats, hessian: Floats, found: Outputs) -> Geometry:
    """`found` holds the outputs at `x`. Flat or falling directions start with a modest scale."""
    size, processes, span = len(x), funnelled(setup.problem), setup.problem.layout.span
    hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0) + np.diag(
        1.0 * (np.diag(hessian) == 0)
    )
    inner = np.zeros(size, bool)
    for process in processes:
        inner[span(process.name)] = True
    variances = (setup.phases == VARIANCE) & bool(processes)
    rest = ~inner & ~variances

    given_variances = np.zeros((size, size))
    others = np.ix_(~variances, ~variances)
    given_variances[others] = _power(hessian[others], -1, least=0.1)
    moves = np.eye(size)
    moves[np.ix_(rest, inner)] = np.linalg.solve(
        given_variances[np.ix_(inner, inner)], given_variances[np.ix_(inner, rest)]
    ).T
    whiten = np.diag(1.0 * inner)
    whiten[np.ix_(rest, rest)] = _power(hessian[np.ix_(rest, rest)], -0.5, least=0.1)
    coupling = hessian[:, variances]
    marginal = coupling[variances] - coupling.T @ given_variances @ coupling
    whiten[np.ix_(variances, variances)] = _power(marginal, -0.5, least=1.0)

    blocks = [
        _block(p, span(p.name), float(found.process_sd[p.name][0]), x, given_variances, moves)
        for p in processes
    ]
    return Geometry(leaf(x), leaf(np.zeros(size)), leaf(whiten), tuple(blocks))


def for_states(setup: Setup, x: Floats, hessian: Floats, free: np.ndarray) -> StateGeometry:
    """`hessian` is that of the scalars. One that is not `free` starts with a scale of 1."""
    usable = np.outer(free, free) & np.isfinite(hessian)
    whiten = _power(np.where(usable, hessian, np.diag(1.0 * ~free)), -0.5, least=0.5)
    return of_states.about(setup.problem.without_pin(), x, whiten)


def refine(
    geometry: AnyGeometry, z: Floats, gradients: Floats
) -> tuple[AnyGeometry, Floats, Floats]:
    """Whiten again from draws and their gradients; also the old z's mean and the new scale.

    The new covariance is the geometric mean of the draws' covariance and the inverse of the
    gradients'. For a normal posterior their sampling errors cancel, so few draws suffice.
    """
    size = z.shape[1]

    def scatter(rows: Floats) -> Floats:
        centred = rows - rows.mean(axis=0)
        return (centred.T @ centred + _SHRINKAGE * np.eye(size)) / (len(rows) + _SHRINKAGE)

    root = _power(scatter(gradients), 0.5)
    inverse_root = np.linalg.inv(root)
    scale = _power(inverse_root @ _power(root @ scatter(z) @ root, 0.5) @ inverse_root, 0.5)
    mean = z.mean(axis=0)
    shift, whiten = geometry.shift + geometry.whiten @ mean, geometry.whiten @ scale
    return geometry._replace(shift=shift, whiten=whiten), mean, scale
