"""How XLA is asked to compile for a CPU."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import jax

from jaxassess._runtime import YNNPACK_OPTION

_CPU_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,  # LLVM's higher levels take longer, for no faster code
    # The first two are over a fifth of the compile time, and give no faster code either. The last
    # splits each sum of over 32 numbers into several kernels, which all have to be compiled.
    "xla_disable_hlo_passes": (
        "while-loop-invariant-code-motion,simplify-while-loops,tree_reduction_rewriter"
    ),
    YNNPACK_OPTION: "",  # here too, since XLA_FLAGS may have come too late
    "xla_cpu_prefer_vector_width": 512,
}
# XLA's older emitters compile many small kernels a third sooner, but a large one three times later.
_FOR_MANY_KERNELS = {"xla_cpu_use_fusion_emitters": False}
# Without LLVM's optimiser a program compiles three or four times sooner, and runs as much slower.
_QUICK = {"xla_backend_optimization_level": 0} | _FOR_MANY_KERNELS


def _compiles_with(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def options(many_kernels: bool = False, quick: bool = False) -> dict[str, Any]:
    """Those that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    wanted = _CPU_OPTIONS | (_FOR_MANY_KERNELS if many_kernels else {}) | (_QUICK if quick else {})
    if _compiles_with(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if _compiles_with({name: value})}


def jit(function: Callable[..., Any]) -> Any:
    """For the host to call, where a `Program` cannot be used: a closure, or a user's code."""
    return jax.jit(function, compiler_options=options())


@cache
def _plain_jit_uses_ynnpack() -> bool:
    if jax.default_backend() != "cpu":
        return False
    large = jax.ShapeDtypeStruct((4096, 32, 8), float)
    compiled = jax.jit(lambda values: (values * values).sum(axis=1)).lower(large).compile()
    return "ynn_fusion" in (compiled.as_text() or "")


def warn_if_plain_jit_is_unsafe() -> None:
    """For functions that users compile themselves, and so without our options."""
    if _plain_jit_uses_ynnpack():
        warnings.warn(
            "XLA is using YNNPACK, which can give wrong sums with no error when you jit or vmap "
            "this model. Import jaxassess before JAX computes anything, or start Python with "
            f"XLA_FLAGS=--{YNNPACK_OPTION}=",
            stacklevel=3,
        )
