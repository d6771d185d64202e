"""Parts as a user would write them."""

import jax.numpy as jnp
from numpyro import distributions as dist


def beverton_holt(depletion, kappa):
    return kappa * depletion / (1 + (kappa - 1) * depletion)


def shepherd(depletion, kappa, shape):
    return kappa * depletion / (1 + (kappa - 1) * depletion**shape)


def logistic(ages, a50, sd):
    return 1 / (1 + jnp.exp((a50 - ages) / sd))


def multinomial(expected, sample_size):
    return dist.Multinomial(sample_size, expected)


def dirichlet(expected, sample_size, theta):
    return dist.Dirichlet(theta * sample_size * expected)


def tags_returned(year, reporting):
    """Of 500 fish tagged each year."""
    return dist.Poisson(500 * reporting * year.catch / year.biomass)


def counted(year):
    return dist.Poisson(year.numbers[1] / 20)
