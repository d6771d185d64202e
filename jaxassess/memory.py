"""The limit on a job's memory, so that one too large is refused before it starts."""

import os

from jaxassess.errors import InputError

_VARIABLE, _USUAL_GB = "JAXASSESS_MEMORY_GB", 6.0
_OWN_GB = 2.4  # the address space of Python, JAX and the compiled programs


def _limit_gb() -> float:
    given = os.environ.get(_VARIABLE) or _USUAL_GB
    try:
        if float(given) > _OWN_GB:
            return float(given)
    except ValueError:
        pass
    raise InputError(f"{_VARIABLE}: expected a number above {_OWN_GB}, found {given!r}")


def has_room(size: float) -> bool:
    return _OWN_GB + size / 1e9 <= _limit_gb()


def require(size: float, what: str, cure: str) -> None:
    """`size` is in bytes, and `what` starts the message."""
    if not has_room(size):
        needed, limit = _OWN_GB + size / 1e9, _limit_gb()
        raise InputError(
            f"{what} would need about {needed:,.2f} GB of memory, past the limit of {limit:g} GB; "
            f"{cure}, or set {_VARIABLE} if this machine has more"
        )
