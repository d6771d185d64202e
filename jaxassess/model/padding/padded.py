"""A problem as the fit's programs take it, and the way back from their results.

Freeing or fixing a parameter, leaving a data set out, or adding or dropping a year then changes its
numbers, and seldom its shapes.
"""

import threading
from collections import OrderedDict
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxassess.model.data.base import Prediction
from jaxassess.model.data.lognormal import Lognormal
from jaxassess.model.outputs import Details, Outputs
from jaxassess.model.padding.scalars import laid_out_as, with_more_scalars
from jaxassess.model.padding.years import with_more_years
from jaxassess.model.problem import Problem
from jaxassess.model.time.process import INITIAL
from jaxassess.population.pytree import leaf
from jaxassess.tables.table import Floats

_MOST_REMEMBERED = 8


class Padded(NamedTuple):
    problem: Problem
    places: np.ndarray  # where each entry of the model's own vector lies in this problem's

    def vector(self, x: Floats) -> Floats:
        """From the model's own, along the last axis."""
        found = np.zeros((*np.shape(x)[:-1], self.problem.layout.size))
        found[..., self.places] = x
        return found


_PADDED: WeakKeyDictionary[Problem, Padded] = WeakKeyDictionary()
_RECENT: OrderedDict[Any, Problem] = OrderedDict()  # by their shapes
_LOCK = threading.Lock()


def _shapes(problem: Problem) -> Any:
    leaves, structure = jax.tree.flatten(problem.without_pin())
    return structure, tuple(map(np.shape, leaves))


def _filled_out(problem: Problem, fuller: Problem) -> Problem | None:
    """With the data sets and surveys that only `fuller` has, at no weight."""
    data, surveys = problem.data_sets, {survey.key: survey for survey in problem.surveys}
    own, other = problem.layout, fuller.layout
    is_part = data.keys() < fuller.data_sets.keys() and {*own.names} <= {*other.names}
    is_part &= surveys.keys() <= {survey.key for survey in fuller.surveys}
    if not (is_part and {*own.fixed_names} <= {*other.names, *other.fixed_names}):
        return None
    filled = replace(
        laid_out_as(problem, other),
        data=tuple(data.get(each.name, replace(each, weight=leaf(0.0))) for each in fuller.data),
        surveys=tuple(surveys.get(each.key, each) for each in fuller.surveys),
    )
    return filled if _shapes(filled) == _shapes(fuller) else None


def _like_a_recent_one(problem: Problem) -> Problem:
    with _LOCK:
        if (shapes := _shapes(problem)) not in _RECENT:
            for fuller in reversed(_RECENT.values()):
                if (filled := _filled_out(problem, fuller)) is not None:
                    return filled
        _RECENT[shapes] = problem
        _RECENT.move_to_end(shapes)
        if len(_RECENT) > _MOST_REMEMBERED:
            _RECENT.popitem(last=False)
    return problem


def forget_recent() -> None:
    _RECENT.clear()


def _places(own: Problem, padded: Problem) -> np.ndarray:
    layout = padded.layout
    scalars = [layout.names.index(name) for name in own.layout.names]
    blocks = (layout.span(name).start + np.arange(size) for name, size in own.layout.blocks)
    return np.concatenate([scalars, *blocks]).astype(int)


def padded(problem: Problem) -> Padded:
    """A state-space model, or one whose data run a user's code, stays as it is."""
    if problem.states is not None or any(data.runs_own_code for data in problem.data):
        return Padded(problem, np.arange(problem.layout.size))
    if (found := _PADDED.get(problem)) is None:
        wider = _like_a_recent_one(with_more_scalars(with_more_years(problem)))
        found = _PADDED[problem] = Padded(wider, _places(problem, wider))
    return found


def _without_surveys(by_key: dict[str, Any], own: Problem, wider: Problem) -> dict[str, Any]:
    added = {each.key for each in wider.surveys} - {each.key for each in own.surveys}
    return {k: v for k, v in by_key.items() if added.isdisjoint((k, k.rpartition(".")[0]))}


def own_outputs(own: Problem, found: Outputs) -> Outputs:
    """From those of the padded problem, with their leading axis of points."""
    (wider, places), years, data = padded(own), len(own.last_year), own.data_sets
    if wider is own:
        return found
    added = [each for each in wider.data if each.name not in data and isinstance(each, Lognormal)]
    reported = {name for each in added for name in each.reported_names}
    return found._replace(
        parameters=found.parameters[:, places[: len(own.layout.names)]],
        derived={name: each for name, each in found.derived.items() if name not in reported},
        conditional={name: each for name, each in found.conditional.items() if name in data},
        series={name: each[:, :years] for name, each in found.series.items()},
        deviations={
            name: each if name == INITIAL else each[:, :years]
            for name, each in found.deviations.items()
        },
        at_age=_without_surveys(found.at_age, own, wider),
    )


def _first_rows(prediction: Prediction, rows: int) -> Prediction:
    whitening = None if prediction.whitening is None else prediction.whitening[:rows]
    return prediction.by_row(lambda each: each[:rows])._replace(whitening=whitening)


def own_predictions(own: Problem, found: dict[str, Prediction]) -> dict[str, Prediction]:
    """From those of the padded problem."""
    data = own.data_sets
    return {n: _first_rows(each, len(data[n].mask)) for n, each in found.items() if n in data}


def own_details(own: Problem, found: Details) -> Details:
    """From those of the padded problem."""
    wider, years, data = padded(own).problem, len(own.last_year), own.data_sets
    if wider is own:
        return found
    added = wider.data_sets.keys() - data.keys()
    names = ("numbers", "fleet_f", "log_shortfall", "selectivity", "dead_catch", "landings_ratio")
    by_year = {name: getattr(found, name) for name in (*names, "by_length")}
    for name in ("selectivity", "by_length"):
        by_year[name] = _without_surveys(by_year[name], own, wider)
    return found._replace(
        components={name: each for name, each in found.components.items() if name not in added},
        predictions=own_predictions(own, found.predictions),
        **jax.tree.map(lambda each: each[:years], by_year),
    )
