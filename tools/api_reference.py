"""Write docs/api.md from the docstrings: python -m tools.api_reference"""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jaxassess as ja

PAGE = Path(__file__).parent.parent / "docs" / "api.md"
_OPENING = """# API reference

Made from the docstrings by `python -m tools.api_reference`. [Python](python.md) groups the names
by use. The package ships its types, so editors and type checkers show them too.
"""


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    arguments = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    return f"{name}{inspect.Signature(arguments)}"


def _members(kind: type) -> Iterator[str]:
    declared = getattr(kind, "_fields", None) or getattr(kind, "__dataclass_fields__", ())
    if fields := [f"`{name}`" for name in declared if not name.startswith("_")]:
        yield f"Fields: {', '.join(fields)}."
    listed = []
    for name, member in inspect.getmembers(
        kind, lambda m: isinstance(m, property) or inspect.isfunction(m)
    ):
        if not name.startswith("_"):
            words = " ".join((inspect.getdoc(member) or "").split())
            shown = name if isinstance(member, property) else _call(name, member)
            listed.append(f"- `{shown}`{': ' * bool(words)}{words}")
    if listed:
        yield "\n".join(listed)


def _entry(prefix: str, name: str, thing: Any) -> Iterator[str]:
    yield f"### `{prefix}{name}`"
    if not inspect.isclass(thing):
        yield f"    {_call(name, thing)}"
    yield inspect.getdoc(thing) or ""
    if inspect.isclass(thing):
        yield from _members(thing)


def text() -> str:
    parts = [_OPENING.strip()]
    for prefix, module in (("", ja), ("population.", ja.population), ("plots.", ja.plots)):
        parts.append(f"## `{module.__name__}`")
        for name in module.__all__:
            thing = getattr(module, name)
            if prefix and name in ja.__all__ and thing is getattr(ja, name):
                parts += [f"### `{prefix}{name}`", f"The same as [`{name}`](#{name})."]
            elif not inspect.ismodule(thing):
                parts += _entry(prefix, name, thing)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text())
