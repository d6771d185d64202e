"""Users' own code, traced once and then held fast.

A traced function is known by a digest of what it computes, with every number that it reads from
outside. So an edit always compiles again, and the cache of programs never runs old code.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxassess.errors import InputError
from jaxassess.settings.own import OwnCode

# Calls the user's code, which comes first, in the way that one kind of part is called.
Adapter = Callable[..., jax.Array]


@dataclass(frozen=True)
class Traced:
    digest: str
    place: str  # the key of its setting
    own: OwnCode = field(compare=False, repr=False)
    _adapter: Adapter = field(compare=False, repr=False)
    _examples: tuple[Any, ...] = field(compare=False, repr=False)
    _program: ClosedJaxpr | None = field(compare=False, repr=False)

    def error(self, cause: str) -> InputError:
        return _error(self.place, self.own, cause)

    def __call__(self, *arguments: Any, **named: Any) -> jax.Array:
        """Any `named` arguments are the adapter's last, as a dict."""
        if self._program is None:
            raise needs_code([(self.place, self.own)])
        if len(arguments) < len(self._examples):
            arguments = (*arguments, named)
        leaves = jax.tree.leaves(arguments)
        typed = [
            jnp.asarray(each, kind.dtype)
            for each, kind in zip(leaves, self._program.in_avals, strict=True)
        ]  # type: ignore[attr-defined]
        return jaxpr_as_fun(self._program)(*typed)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's worker traces it again."""
        return trace, (self.place, self.own, self._adapter, self._examples)


def _error(place: str, own: OwnCode, cause: str) -> InputError:
    return InputError(f"{place}: '{own.label}' {cause}")


def needs_code(parts: list[tuple[str, OwnCode]]) -> InputError:
    listed = ", ".join(f"'{own.label}' for {place}" for place, own in parts)
    return InputError(
        f"this needs Python code that no file can hold: {listed}. From Python, pass the model that "
        "has it as load_results(folder, model=model), or put it back with Model.replace"
    )


class WrongResult(ValueError):
    """Raised by an adapter, with what the user's code should have returned."""


def require_shape(found: tuple[int, ...], wanted: tuple[int, ...], what: str) -> None:
    if tuple(found) != tuple(wanted):
        raise WrongResult(
            f"must give {what}, of shape {tuple(wanted)}, but gave shape {tuple(found)}"
        )


def _with_derivative(program: ClosedJaxpr) -> Callable[..., Any]:
    def both(*leaves: jax.Array) -> Any:
        if all(jnp.issubdtype(each.dtype, float) for each in leaves):
            return jax.jvp(jaxpr_as_fun(program), leaves, leaves)
        return jaxpr_as_fun(program)(*leaves)  # a random draw

    return both


def trace(place: str, own: OwnCode, adapter: Adapter, examples: tuple[Any, ...]) -> Traced:
    """`examples` are arguments of the shapes that it will be called with."""
    if own.code is None:
        return Traced("absent", place, own, adapter, examples, None)
    import numpyro

    try:
        # Fractional counts would fail NumPyro's checks. A new lambda defeats JAX's own cache.
        with numpyro.validation_enabled(False):
            program = jax.make_jaxpr(lambda *given: adapter(own.code, *given))(*examples)
        text = jax.jit(_with_derivative(program)).lower(*jax.tree.leaves(examples)).as_text()
    except WrongResult as error:
        raise _error(place, own, str(error)) from None
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise _error(
            place, own, f"failed under JAX with {type(error).__name__}: {cause}"
        ) from error
    if "callback" in text:
        raise _error(place, own, "calls back into Python; write it with jax.numpy alone")
    digest = hashlib.sha256(text.encode())
    for constant in program.consts:
        digest.update(np.asarray(constant).tobytes())
    return Traced(digest.hexdigest(), place, own, adapter, examples, program)


def require_finite(
    traced: Traced, where: str, *arguments: Any, mapped: int = 0
) -> np.ndarray | None:
    """Its value, which must be finite, as must its slope in the last argument. None if absent.

    The first `mapped` arguments have a leading axis of cases.
    """
    if traced.own.code is None:
        return None
    axes = (0,) * mapped + (None,) * (len(arguments) - mapped)
    function = jax.vmap(traced, axes) if mapped else traced

    def total(*given: Any) -> tuple[jax.Array, jax.Array]:
        return jnp.sum(values := function(*given)), values

    floats = jax.tree.map(lambda each: np.asarray(each, float), arguments)
    slopes, values = jax.jit(jax.grad(total, len(arguments) - 1, has_aux=True))(*floats)
    if not np.isfinite(values).all():
        raise traced.error(
            f"gives {'NaN' if np.isnan(values).any() else 'an infinite value'} {where}"
        )
    if any(np.isnan(each).any() for each in jax.tree.leaves(slopes)):
        raise traced.error(f"has a derivative that is NaN {where}")
    return np.asarray(values)
