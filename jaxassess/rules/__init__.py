"""Harvest rules, which turn what is believed about a stock into a catch. Pure JAX.

The advice, projections and the closed loop all call these. To add a rule, write a module with a
subclass of `HarvestRule`, and list it in `RULES`.
"""

from collections.abc import Mapping
from typing import Any

from jaxassess.errors import suggest
from jaxassess.rules.base import HarvestRule, OwnRule
from jaxassess.rules.constant import ConstantCatch, ConstantF
from jaxassess.rules.councils import MidAtlantic, Tier3
from jaxassess.rules.forty_ten import FortyTen
from jaxassess.rules.ices import Ices
from jaxassess.rules.index import IndexTrend
from jaxassess.settings.base import describe

RULES: dict[str, type[HarvestRule]] = {
    "constant-f": ConstantF,
    "constant-catch": ConstantCatch,
    "forty-ten": FortyTen,
    "ices": Ices,
    "index": IndexTrend,
    "north-pacific": Tier3,
    "mid-atlantic": MidAtlantic,
}


def read_rule(value: Any) -> HarvestRule:
    """From its settings, its `form` alone, or a user's function."""
    given = dict(value) if isinstance(value, Mapping) else {"form": value}
    if given.get("form") == "40:10":
        given["form"] = "forty-ten"
    if callable(form := given.get("form")):
        kind: type[HarvestRule] = OwnRule
        name = "a rule of your own"
    elif isinstance(form, str) and form in RULES:
        kind, name = RULES[form], f'"{form}"'
    else:
        raise ValueError(f"form: {describe(form)} is unknown; {suggest(str(form), RULES)}")
    of_any_rule = {"parameters", *(key for each in RULES.values() for key in each.model_fields)}
    for key in sorted(of_any_rule & given.keys() - kind.model_fields.keys()):
        raise ValueError(f"{name} does not use `{key}`")
    for key, field in kind.model_fields.items():
        if field.is_required() and key not in given and not kind.unknown_key(given):
            raise ValueError(f"{name} needs `{key}`")
    return kind.model_validate(given)
