"""Frozen dataclasses that JAX can trace: arrays are leaves, `static` fields are structure."""

import dataclasses
from typing import Any, TypeVar, cast, dataclass_transform

import jax
import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")


def static(**options: Any) -> Any:
    """A field whose value is compiled in, so that changing it compiles again."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    frozen = dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
    return jax.tree_util.register_dataclass(frozen)


def returned(cls: type[T]) -> type[T]:
    """Marks a named tuple that a compiled program returns, so the program can be stored."""
    name = f"{cls.__module__}.{cls.__name__}"
    return jax.export.register_namedtuple_serialization(cls, serialized_name=name)


def leaf(values: ArrayLike, kind: type = float) -> jax.Array:
    """Numbers from the host, as a leaf. They stay in NumPy until a program is called."""
    return cast(jax.Array, np.asarray(values, kind))


def select(take_first: jax.Array, first: T, second: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jax.numpy.where(take_first, a, b), first, second)


def row_of(tree: T, row: Any) -> T:
    """One row of every leaf, or several."""
    return jax.tree.map(lambda each: each[row], tree)


def present(values: Any) -> dict[str, Any]:
    """The fields of a named tuple that are not None."""
    return {name: each for name, each in values._asdict().items() if each is not None}
