"""`exp` in plain arithmetic, for the year step, where a gradient spends most of its time.

On a CPU, XLA's own often takes one float64 at a time. This one uses the vector units, and is right
to a few units in the last place. The same for `log` gains nothing.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

# ln 2 in two parts, so that a whole number times the first is exact (Cody and Waite 1980).
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_FRACTION_BITS, _BIAS = 52, 1023  # of a float64
_EXP_RANGE = (-709.0, 710.0)  # at these the power of two is zero, or infinite


@jax.custom_jvp
@jax.jit
def exp(x: Array) -> Array:
    """A power of two, times the [6/6] Padé approximant of what is left."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    x = jnp.clip(x, *_EXP_RANGE)
    power = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = (x - power * _LN2_HIGH) - power * _LN2_LOW
    square = rest * rest
    even = (1 + 5 / 44 * square) + square * square * (1 / 792 + 1 / 665280 * square)
    odd = rest * (1 / 2 + square * (1 / 66 + 1 / 15840 * square))
    bits = (power.astype(jnp.int64) + _BIAS) << _FRACTION_BITS
    # To end on a division also keeps XLA from working all this out again for each use.
    return (even + odd) * jax.lax.bitcast_convert_type(bits, jnp.float64) / (even - odd)


@exp.defjvp
def _exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exp(*primals)
    return value, value * tangents[0]
