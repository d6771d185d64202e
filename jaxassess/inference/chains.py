"""A set of chains: where they start, their warm-up, and running them side by side."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxassess import cores, devices, progress
from jaxassess.inference import evaluate, geometry, nuts
from jaxassess.inference.geometry import AnyGeometry
from jaxassess.inference.programs import Program
from jaxassess.model.problem import Problem
from jaxassess.population.pytree import leaf, row_of
from jaxassess.tables.table import Floats

_DISPERSION = 2.0  # of the starts, in posterior standard deviations
SHORTER = 0.4  # the factor on the step size after a divergence
_UNKNOWN_POTENTIAL = 1e8
_WINDOWS = (0.1, 0.3, 0.7)  # shares of the warm-up after which the coordinates are refined


def _positions(problem: Problem, shape: AnyGeometry, z: jax.Array) -> jax.Array:
    return jax.vmap(lambda row: geometry.position(problem, shape, row)[0])(z)


_POSITIONS = Program(_positions, "the sampler's coordinates")


def _averaging(log_step: Floats) -> tuple[Any, ...]:
    zeros = np.zeros_like(log_step)
    return (log_step, log_step, zeros, zeros.astype(int), log_step + np.log(2))


def _dimensions(problem: Problem, shape: AnyGeometry) -> int:
    return len(shape.centre) - len(problem.layout.held_names)


def _at_rest(z: Floats) -> nuts.Chain:
    """With a huge potential the first trajectory is sure to move, and so finds the true
    potential and gradient. That saves compiling the gradient a second time."""
    potential, averaging = np.full(len(z), _UNKNOWN_POTENTIAL), _averaging(np.full(len(z), -4.0))
    return nuts.Chain(leaf(z), leaf(potential), leaf(np.zeros_like(z)), averaging)


def _shortened(chains: nuts.Chain, factor: float) -> nuts.Chain:
    return chains._replace(averaging=_averaging(chains.averaging[1] + np.log(factor)))


def _move(chains: Any, chain: Any, to: nuts.Draw) -> None:
    chains.z[chain], chains.potential[chain], chains.gradient[chain] = to.z, -to.lp, to.gradient


def _groups(count: int, vectorise: bool) -> Sequence[Any]:
    """The chains that run as one: each alone, or under `vmap` a device's share of them."""
    if not vectorise:
        return range(count)
    return np.array_split(np.arange(count), min(devices.count(), count))


def _program(vectorise: bool) -> Program[Any]:
    return nuts.RUN_BLOCKS if vectorise else nuts.RUN_BLOCK


def compile_chains(problem: Problem, shape: AnyGeometry, count: int, vectorise: bool) -> None:
    z, keys = np.zeros((count, _dimensions(problem, shape))), np.zeros((count, 2), np.uint32)
    first = row_of((_at_rest(z), keys), _groups(count, vectorise)[0])
    _program(vectorise).prepare(problem.without_pin(), shape, *first, 0.9, True)
    _POSITIONS.prepare(problem.without_pin(), shape, z)


class Chains:
    def __init__(
        self, problem: Problem, shape: AnyGeometry, count: int, seed: int, vectorise: bool
    ) -> None:
        self.problem, self.shape, self.vectorise = problem.without_pin(), shape, vectorise
        self.random = np.random.default_rng(seed)
        self.state: Any = _at_rest(self._starts(count))
        self.retaken, self.most_retakes = 0, 0  # of draws that diverged
        self.spare_gradients = 0  # spent on draws that were not kept

    def _starts(self, count: int) -> Floats:
        """Overdispersed, but drawn in towards the mode where the stock would have collapsed."""
        size = _dimensions(self.problem, self.shape)
        z = _DISPERSION * self.random.standard_normal((count, size))
        for _ in range(30):
            points = np.vstack([_POSITIONS(self.problem, self.shape, z), self.shape.centre])
            objective = evaluate.evaluate(self.problem, points)[0].checks.objective
            wild = ~(objective[:-1] - objective[-1] < 4 * size + 20)
            if not wild.any():
                break
            z[wild] *= 0.7
        return z

    def _block(self, starts: nuts.Chain, chains: Any, target: float, adapt: bool) -> Any:
        """The last state and the draws of these `chains`."""
        count = len(starts.z)
        keys = self.random.integers(2**32, size=(count, 2), dtype=np.uint32)

        def run_block(start: tuple[nuts.Chain, Any]) -> Any:
            return _program(self.vectorise)(self.problem, self.shape, *start, target, adapt)

        groups = _groups(count, True) if self.vectorise else chains
        ends = cores.on_devices(run_block, [row_of((starts, keys), group) for group in groups])
        join: Any = np.concatenate if self.vectorise else np.stack
        found = jax.tree.map(lambda *parts: join(parts), *ends)
        return row_of(found, chains) if self.vectorise else found

    def _retake(self, before: nuts.Chain, block: nuts.Draw, factor: float, target: float) -> None:
        """From each chain's first divergence to the end of its `block`, with shorter steps.

        The chain then goes on into the narrow part that it had met, rather than turn back from it.
        """
        chains, firsts = np.flatnonzero(block.diverging.any(axis=1)), block.diverging.argmax(axis=1)
        self.retaken += len(chains)
        starts = jax.tree.map(np.array, before)
        for chain in chains[firsts[chains] > 0]:
            _move(starts, chain, row_of(block, (chain, firsts[chain] - 1)))
        again = self._block(_shortened(starts, factor), chains, target, False)[1]
        self.spare_gradients += int(block.n_steps[chains].sum() + again.n_steps.sum())
        for at, chain in enumerate(chains):
            for old, new in zip(block, again, strict=True):
                old[chain, firsts[chain] :] = new[at, : nuts.BLOCK - firsts[chain]]
            _move(self.state, chain, row_of(block, (chain, -1)))
        self.spare_gradients -= int(block.n_steps[chains].sum())

    def run(self, draws: int, target: float, adapt: bool, advance: progress.Advance) -> nuts.Draw:
        """`nuts.Draw` with axes [chain, draw, ...]."""
        blocks = []
        for done in range(0, draws, nuts.BLOCK):
            before = self.state
            self.state, block = self._block(before, np.arange(len(before.z)), target, adapt)
            for factor in () if adapt else (SHORTER, SHORTER**2):
                if block.diverging.any() and self.retaken < self.most_retakes:
                    self._retake(before, block, factor, target)
            blocks.append(block)
            advance(min(nuts.BLOCK, draws - done))
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :draws], *blocks)

    def warm_up(self, draws: int, target: float, advance: progress.Advance) -> None:
        ends = sorted(
            {max(nuts.BLOCK, round(share * draws / nuts.BLOCK) * nuts.BLOCK) for share in _WINDOWS}
        )
        done = 0
        for end in (end for end in ends if end < draws):
            found = self.run(end - done, min(target, 0.9), True, advance)
            settled = slice(nuts.BLOCK // 3 if done == 0 else 0, None)
            dense = len(self.shape.shift)  # states are whitened in another way
            z, gradients = (
                np.concatenate(part[:, settled, :dense]) for part in (found.z, found.gradient)
            )
            self.shape, mean, scale = geometry.refine(self.shape, z, gradients)
            now, slope = np.array(self.state.z), np.array(self.state.gradient)
            now[:, :dense] = np.linalg.solve(scale, (now[:, :dense] - mean).T).T
            slope[:, :dense] = slope[:, :dense] @ scale
            self.state = self.state._replace(
                z=now,
                gradient=slope,
                averaging=_averaging(self.state.averaging[1]),
            )
            done = end
        self.run(draws - done, target, True, advance)
        common = np.full_like(self.state.potential, np.median(self.state.averaging[1]))
        self.state = self.state._replace(averaging=_averaging(common))

    def shorten_steps(self) -> None:
        self.state = _shortened(self.state, SHORTER)
