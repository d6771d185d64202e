"""NumPyro's No-U-Turn transition, run a block of draws at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.inference.geometry import AnyGeometry, position
from jaxassess.inference.programs import Program
from jaxassess.model.objective import negative_log_posterior
from jaxassess.model.problem import Problem
from jaxassess.population.pytree import returned

BLOCK = 50
MAX_DEPTH = 10


@returned
class Chain(NamedTuple):
    z: Array
    potential: Array
    gradient: Array
    averaging: tuple[Array, ...]  # NumPyro's dual averaging: log step, its average, and so on


@returned
class Draw(NamedTuple):
    z: Array
    gradient: Array
    x: Array
    lp: Array
    energy: Array
    acceptance_rate: Array
    n_steps: Array
    tree_depth: Array
    diverging: Array
    step_size: Array


def transition(
    problem: Problem, geometry: AnyGeometry, chain: Chain, key: Array, target: Array, adapt: Array
) -> tuple[Chain, Draw]:
    # NumPyro is slow to import, and not needed when the program comes from the cache.
    from numpyro.infer import hmc_util

    def potential(z: Array) -> Array:
        x, log_jacobian = position(problem, geometry, z)
        return negative_log_posterior(problem, x, 1.0) - log_jacobian

    kinetic = hmc_util.euclidean_kinetic_energy
    leapfrog = hmc_util.velocity_verlet(potential, kinetic)[1]
    momentum_key, tree_key = jax.random.split(key)
    momentum = jax.random.normal(momentum_key, chain.z.shape)
    step_size = jnp.exp(jnp.where(adapt, chain.averaging[0], chain.averaging[1]))
    state = hmc_util.IntegratorState(chain.z, momentum, chain.potential, chain.gradient)
    tree = hmc_util.build_tree(
        leapfrog,
        kinetic,
        state,
        jnp.ones_like(chain.z),
        step_size,
        tree_key,
        max_tree_depth=MAX_DEPTH,
    )
    acceptance = tree.sum_accept_probs / tree.num_proposals
    adapted = hmc_util.dual_averaging()[1](target - acceptance, chain.averaging)
    averaging = tuple(
        jnp.where(adapt, new, old) for new, old in zip(adapted, chain.averaging, strict=True)
    )
    draw = Draw(
        z=tree.z_proposal,
        gradient=tree.z_proposal_grad,
        x=position(problem, geometry, tree.z_proposal)[0],
        lp=-tree.z_proposal_pe,
        energy=tree.z_proposal_energy,
        acceptance_rate=acceptance,
        n_steps=tree.num_proposals,
        tree_depth=tree.depth,
        diverging=tree.diverging,
        step_size=step_size,
    )
    return Chain(draw.z, tree.z_proposal_pe, draw.gradient, averaging), draw


def run_block(
    problem: Problem,
    geometry: AnyGeometry,
    chain: Chain,
    key_data: Array,
    target: Array,
    adapt: Array,
) -> tuple[Chain, Draw]:
    keys = jax.random.split(jax.random.wrap_key_data(key_data), BLOCK)
    return jax.lax.scan(
        lambda now, key: transition(problem, geometry, now, key, target, adapt), chain, keys
    )


def run_blocks(
    problem: Problem,
    geometry: AnyGeometry,
    chains: Chain,
    key_data: Array,
    target: Array,
    adapt: Array,
) -> tuple[Chain, Draw]:
    """Every chain at once, for an accelerator."""
    return jax.vmap(lambda c, k: run_block(problem, geometry, c, k, target, adapt))(
        chains, key_data
    )


RUN_BLOCK, RUN_BLOCKS = Program(run_block, "the sampler"), Program(run_blocks, "the sampler")
