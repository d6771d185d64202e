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
    guess: float | np.ndarray,
    phase: int,
    informed: np.ndarray | bool = True,
) -> Names:
    """A name for each of `ages`. `informed` says which of them have data."""
    seen, guesses = (np.broadcast_to(each, len(ages)) for each in (informed, guess))
    if isinstance(given, Listed):
        entries = zip(ages, given.values, guesses.tolist(), seen.tolist(), strict=True)
        return tuple(table.scalar(f"{key}.age{a}", v, g, phase, s) for a, v, g, s in entries)
    if not isinstance(given, Grouped):
        name = table.scalar(key, given, float(np.median(guesses)), phase, bool(seen.any()))
        return (name,) * len(ages)
    names: dict[int | str, str] = {AS_RECRUITMENT: "recruitment.sd"}
    found: list[str | None] = []
    for at, group in enumerate(given.groups):
        inside, value = np.array([each == group for each in given.groups]), given.at(at)
        how = float(np.median(guesses[inside])), phase, bool(seen[inside].any())
        if group == UNUSED:
            found.append(
                None if value is None else table.scalar(f"{key}.age{ages[at]}", value, *how)
            )
            continue
        if group not in names and isinstance(group, str):
            names[group] = table.shared(f"shared.{group}", value, *how)
        elif group not in names:
            name = f"{key}.{label(np.array(ages)[inside].tolist())}"
            names[group] = table.scalar(name, value, *how)
        found.append(names[group])
    return tuple(found)


def on_all_ages(names: Names, own: range, ages: Sequence[int]) -> Names:
    return tuple(names[age - own[0]] if age in own else None for age in ages)
