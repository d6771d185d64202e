"""For tests that compile models of their own and run them little.

Without LLVM's optimiser a program compiles in about half the time, and runs several times slower.
The other tests, and the benchmarks, compile as a user's programs do.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

import jax
import pytest

from jaxassess.inference import compiler

one_off = pytest.mark.usefixtures("without_optimiser")


@contextmanager
def unoptimised() -> Iterator[None]:
    options = compiler.options(quick=True)
    jax.config.update("jax_disable_most_optimizations", True)  # for what is not a `Program`
    try:
        with mock.patch.object(compiler, "options", lambda *_: options):
            yield
    finally:
        jax.config.update("jax_disable_most_optimizations", False)
