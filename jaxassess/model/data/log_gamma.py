"""ln Γ for positive numbers.

JAX's also serves negative ones, and so takes a sine of every argument and a tangent for its slope.
For a stock with Dirichlet-multinomial ages, that was most of a gradient's time.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.model.parameters.priors import HALF_LOG_2PI

_SHIFT = 8  # from here up, the series is right to 1e-15
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


@jax.jit
def log_gamma(x: Array) -> Array:
    """Stirling's series at x + 8, brought back by Γ(x + 1) = x Γ(x)."""
    shifted = x + _SHIFT
    inverse, series, passed = 1 / shifted, jnp.zeros(()), jnp.ones(())
    for term in reversed(_STIRLING):
        series = series * inverse**2 + term
    for step in range(_SHIFT):
        passed = passed * ((x + step) * inverse)  # as ratios, which cannot overflow
    leading = (x - 0.5) * jnp.log(shifted) - shifted + HALF_LOG_2PI
    return leading + series * inverse - jnp.log(passed)
