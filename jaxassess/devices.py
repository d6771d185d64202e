"""Where compiled programs run: on the CPU, on an accelerator, or spread over several."""

import sys
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def is_accelerator() -> bool:
    """If so, work is done in wide batches under `vmap`, rather than a piece to each core."""
    import jax

    return jax.default_backend() != "cpu"


def count() -> int:
    return sys.modules["jax"].local_device_count() if "jax" in sys.modules else 1


def current() -> object:
    """The device that this thread's programs run on."""
    import jax

    return jax.default_device.value or jax.local_devices()[0]


def run_on(turn: int, work: Callable[[T], R], item: T) -> R:
    """The devices take turns. A device that the user has made the default keeps all the work."""
    if count() == 1:
        return work(item)
    import jax

    if jax.default_device.value is not None:
        return work(item)
    with jax.default_device(jax.local_devices()[turn % count()]):
        return work(item)
