"""Users' own functions and distributions, given from Python in place of a setting's name.

A file keeps only a label for each. A label is never looked up or run.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainValidator

from jaxassess.settings.base import describe


@dataclass(frozen=True)
class OwnCode:
    label: str
    code: Any  # None if the model was read from a file


def is_distribution(value: object) -> bool:
    """Of NumPyro, which is not imported to find out."""
    return hasattr(value, "log_prob") and hasattr(value, "support") and not isinstance(value, type)


def is_own(value: object) -> bool:
    if isinstance(value, Mapping):
        return set(value) == {"python"}
    return callable(value) or is_distribution(value)


def own_code(value: Any) -> OwnCode:
    if not is_own(value):
        raise ValueError(f"expected a Python function, found {describe(value)}")
    if isinstance(value, Mapping):
        return OwnCode(str(value["python"]), None)
    named = getattr(value, "func", value)  # that of functools.partial
    return OwnCode(getattr(named, "__name__", type(named).__name__), value)


def takes(function: Any, keyword: str) -> bool:
    try:
        return keyword in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


OwnFunction = Annotated[OwnCode, PlainValidator(own_code)]
