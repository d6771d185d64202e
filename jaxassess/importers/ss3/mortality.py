"""Natural mortality from a Stock Synthesis model."""

import math
from typing import Any

import numpy as np

from jaxassess.importers.ss3.growth import is_the_females
from jaxassess.importers.ss3.parameter import Setting, start_of
from jaxassess.importers.ss3.scale import FROM_LOG
from jaxassess.importers.ss3.translation import LEAST, Translation

_BREAKPOINTS, _LORENZEN, _BY_AGE, _INTERPOLATED = range(1, 5)


def by_sex(values: list[Any]) -> Any:
    is_same = values[0] is values[-1] or (values[0] == values[-1] and "prior" not in str(values))
    return values[0] if is_same else {"female": values[0], "male": values[1]}


def _at_breakpoints(own: Translation, knots: list[float]) -> Any:
    offsets, setting = own.control.options.offsets, Setting(own, least=LEAST)
    sexes = [each["natural mortality"] for each in own.control.by_sex]
    if offsets < 3 and all(is_the_females(line, offsets) for males in sexes[1:] for line in males):
        sexes = sexes[:1]
    stems = (
        ["natural_mortality"]
        if len(sexes) == 1
        else ["natural_mortality.female", "natural_mortality.male"]
    )
    values: list[list[Any]] = [[] for _ in sexes]
    for sex, lines in enumerate(sexes):
        for at, line in enumerate(lines):
            is_copy = sex and offsets == 1 and (line.guess < 0 or is_the_females(line, offsets))
            source = (
                (sex, at - 1) if offsets == 3 and at else (0, at) if sex and offsets > 1 else None
            )
            if not (source := (0, at) if is_copy else source):
                values[sex].append(setting.varying(line))
                continue
            before, name = values[source[0]][source[1]], f"{stems[source[0]]}.value{source[1] + 1}"
            if isinstance(before, dict) and "value" in before:
                own.draft.warn(
                    f"{line.label.capitalize()} does not follow the changes with time of another."
                )
                before = math.exp(start_of(before)) if before.get("log") else before["value"]
            if is_copy:
                line.has_no_effect()
                values[sex].append({"same_as": name} if isinstance(before, dict) else before)
            elif isinstance(before, dict):
                values[sex].append(setting.after(name, before, line))
            else:
                factor = setting.on(FROM_LOG._replace(factor=before))
                values[sex].append(
                    factor.varying(line) if line.short_lines else factor.scalar(line)
                )
    return by_sex([{"form": "broken-line", "knots": knots, "values": each} for each in values])


def _by_age(own: Translation, given: list[list[float]], kind: int) -> Any:
    months = [month for month, _ in own.control.settling_times]
    if kind == _BY_AGE or (len(own.data.seasons) == 1 and max(months) == 1):
        return by_sex(given)
    if max(months) > 1:
        own.draft.warn(
            "Natural mortality is interpolated at each fish's true age. Before the month of "
            "settlement, the source takes it from another age."
        )
    return by_sex(
        [{"form": "broken-line", "knots": [*own.data.ages], "values": each} for each in given]
    )


def mortality(own: Translation) -> dict[str, Any]:
    options, setting = own.control.options, Setting(own, least=LEAST)
    kind, given = options.mortality_type, options.mortality_values
    if kind in (_BY_AGE, _INTERPOLATED):
        return {"natural_mortality": _by_age(own, given.reshape(own.data.sexes, -1).tolist(), kind)}
    if kind == _BREAKPOINTS and len(given) > 1 and np.all(np.diff(given) > 0):
        return {"natural_mortality": _at_breakpoints(own, given.tolist())}
    female, *males = (each["natural mortality"][0] for each in own.control.by_sex)
    found = setting.varying(female)
    for male in males:
        if is_the_females(male, options.offsets) or (options.offsets == 1 and male.guess < 0):
            male.has_no_effect()
        elif options.offsets == 1:
            found = by_sex([found, setting.varying(male)])
        else:
            found = {"female": found, "male": {"times": setting.on(FROM_LOG).varying(male)}}
    return {
        "natural_mortality": found,
        "lorenzen_age": float(int(given[0])) if kind == _LORENZEN else None,
    }


def is_known_at_middle_age(own: Translation) -> bool:
    """Whether `at_middle_age` is exact."""
    lines = own.control.by_sex[0]["natural mortality"]
    moves = any(line.is_estimated or line.short_lines for line in lines)
    return not moves and own.control.options.mortality_type != _LORENZEN


def at_middle_age(own: Translation) -> float:
    """The females', roughly, if it depends on growth."""
    options, age = own.control.options, own.data.ages[-1] // 2
    kind, given = options.mortality_type, options.mortality_values
    values = [line.guess for line in own.control.by_sex[0]["natural mortality"]]
    if kind == _BREAKPOINTS:
        values = (
            [*values[0] * np.exp(np.cumsum([0, *values[1:]]))] if options.offsets == 3 else values
        )
        return float(np.interp(age, given, values))
    return float(values[0] if values else given[age])
