"""The scalars of a setting that is by age."""

from collections.abc import Sequence

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.parameters.table import ParameterTable
from jaxassess.model.states.settings import AS_RECRUITMENT
from jaxassess.settings.at_age import UNUSED, AtAge, Grouped, Listed


def label(ages: Sequence[int]) -> str:
    return "age" + year_spans(ages).replace(", ", "_")


def scalars(
    table: ParameterTable,
    key: str,
    given: AtAge,
    ages: Sequence[int],
    guess: float,
    phase: int,
    informed: np.ndarray | bool = True,
) -> Names:
    """A name for each of `ages`. `informed` says which of them have data."""
    seen = np.broadcast_to(informed, len(ages))
    if isinstance(given, Listed):
        entries = zip(ages, given.values, seen.tolist(), strict=True)
        return tuple(table.scalar(f"{key}.age{a}", v, guess, phase, s) for a, v, s in entries)
    if not isinstance(given, Grouped):
        return (table.scalar(key, given, guess, phase, bool(seen.any())),) * len(ages)
    names: dict[int | str, str | None] = {UNUSED: None, AS_RECRUITMENT: "recruitment.sd"}
    for group in given.groups:
        if group in names:
            continue
        inside = np.array([each == group for each in given.groups])
        active = bool(seen[inside].any())
        if isinstance(group, str):
            names[group] = table.shared(f"shared.{group}", given.value, guess, phase, active)
        else:
            name = f"{key}.{label(np.array(ages)[inside].tolist())}"
            names[group] = table.scalar(name, given.value, guess, phase, active)
    return tuple(names[group] for group in given.groups)


def on_all_ages(names: Names, own: range, ages: Sequence[int]) -> Names:
    return tuple(names[age - own[0]] if age in own else None for age in ages)
