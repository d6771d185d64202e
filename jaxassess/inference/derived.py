"""A quantity of the user's own, from a fit's outputs or from each draw's."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.inference import evaluate
from jaxassess.inference.solution import Solution
from jaxassess.model.quantities import series_names
from jaxassess.tables.table import Floats

Function = Callable[[Mapping[str, Any]], Any]
_STEP = 1e-5  # in standard deviations


class _Outputs(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise InputError(f"derive: '{name}' is no output; {suggest(str(name), [*self])}")


def at_each(function: Function, outputs: Mapping[str, Floats]) -> Floats:
    """[point, ...], from each output's [point, ...]."""
    if not callable(function):
        raise InputError(f"derive: expected a function, found a {type(function).__name__}")
    found = [
        function(_Outputs({name: each[point].copy() for name, each in outputs.items()}))
        for point in range(len(outputs["ssb"]))
    ]
    if np.asarray(found[0]).dtype.kind not in "biuf":
        kind = type(found[0]).__name__
        raise InputError(f"derive: the function must return numbers, not a {kind}")
    return np.array(found, float)


def value_and_error(solution: Solution, function: Function) -> tuple[Floats, Floats]:
    """By the delta method, with the same sources of error as the fit's own estimates."""
    setup, near = solution.setup, solution.neighbours(solution.setup.years[0])
    found = evaluate.evaluate(setup.problem, near.points)[0]
    outputs = evaluate.scalars(setup, found)
    for name, own in (found.at_own_selectivity or {}).items():
        outputs[name] = outputs[name][-1] + own - own[-1]
    outputs |= {name: evaluate.series(setup, found, name) for name in series_names(setup.problem)}
    values = at_each(function, outputs)
    variance = near.errors(values) ** 2
    # A q or a variance at its conditional estimate is also uncertain for a given stock.
    twice = {name: each[[-1, -1]] for name, each in outputs.items()}
    for name, sd in evaluate.conditional_sds(setup, found).items():
        moved = twice[name] * (1 + sd[-1] * np.array([_STEP, -_STEP]))
        above, below = at_each(function, twice | {name: moved})
        variance = variance + ((above - below) / (2 * _STEP)) ** 2
    return values[-1], np.sqrt(variance)
