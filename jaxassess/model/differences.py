"""The changes that lead from one assessment to another, in an order that keeps each step valid."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.model.assessment import Model, definition_of, read_model
from jaxassess.tables.table import AgeingError, Table

Place = tuple[str, ...]
_LABELS = ("format", "name", "imported_from", "warnings", "previous", "units")
_OF_THE_CATCH = ("catch", "unknown_catch_years", "known_f")
_ABOUT_THE_FILE = ("source", "lines", "notes", "warnings", "unused", "picked")
_ONE_SETTING = {"prior", "form", "value", "file", "same_as"}  # a table with such a key is one


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, Table | AgeingError) and type(one) is type(other):
        names = (each.name for each in dataclasses.fields(one) if each.name not in _ABOUT_THE_FILE)
        return all(_is_same(getattr(one, name), getattr(other, name)) for name in names)
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_is_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        are_arrays = isinstance(one, np.ndarray) and isinstance(other, np.ndarray)
        return are_arrays and np.array_equal(one, other, equal_nan=one.dtype.kind == "f")
    return one is other or bool(one == other)


def _differing(old: Any, new: Any, place: Place = ()) -> Iterator[Place]:
    are_sections = all(isinstance(each, Mapping) for each in (old, new))
    if are_sections and (len(place) < 2 or not _ONE_SETTING & {*old, *new}):
        for key in dict.fromkeys([*new, *old]):
            is_optional = not place and Mapping in (_kind(old.get(key)), _kind(new.get(key)))
            absent: Any = {} if is_optional else None
            yield from _differing(old.get(key, absent), new.get(key, absent), (*place, key))
    elif not _is_same(old, new):
        yield place


def _kind(value: Any) -> type:
    return Mapping if isinstance(value, Mapping) else type(value)


def _at(tree: Any, place: Place) -> Any:
    for key in place:
        tree = tree.get(key) if isinstance(tree, Mapping) else None
    return tree


def _with(tree: Any, place: Place, value: Any) -> Any:
    if not place:
        return value
    own = {**tree} if isinstance(tree, Mapping) else {}
    own[place[0]] = _with(own.get(place[0]), place[1:], value)
    return {key: each for key, each in own.items() if each is not None and not _is_empty(each)}


def _is_empty(value: Any) -> bool:
    return isinstance(value, Mapping) and not value


def _has_data(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_has_data, value.values()))
    return isinstance(value, Table)


def _is_of_the_catch(place: Place) -> bool:
    is_a_fleets = place[0] == "fleets" and len(place) == 3 and place[2] in _OF_THE_CATCH
    return is_a_fleets or place in (("years",), ("advice", "intermediate"))


def _label(places: list[Place]) -> str:
    names = ("catch" if _is_of_the_catch(place) else ".".join(place) for place in places)
    return " + ".join(dict.fromkeys(names))


def _blamed(error: str, groups: list[list[Place]]) -> int:
    """Which of the changes still to come an error seems to ask for."""

    def score(group: list[Place]) -> int:
        stems = (".".join(place[:depth]) for place in group for depth in range(1, len(place) + 1))
        return max((len(stem) for stem in stems if stem in error), default=0)

    return max(range(len(groups)), key=lambda at: score(groups[at]))


def steps(old: Model, new: Model) -> list[tuple[str, Model]]:
    """The catch and its years, then each data set, then each setting. The last is `new` itself.

    A change that is no valid model by itself takes in those that it needs.
    """
    ours, theirs = definition_of(old), definition_of(new)
    now, goal = ({**each.given, "years": [*each.settings.years]} for each in (ours, theirs))
    places = [place for place in _differing(now, goal) if place[0] not in _LABELS]
    catch = [place for place in places if _is_of_the_catch(place)]
    others = [place for place in places if place not in catch]
    others.sort(key=lambda place: not (_has_data(_at(now, place)) or _has_data(_at(goal, place))))
    groups, found = [catch] * bool(catch) + [[place] for place in others], []
    while groups:
        group, trial = groups.pop(0), now
        for place in group:
            trial = _with(trial, place, _at(goal, place))
        try:
            model = read_model(trial, "a step", theirs.folder) if groups else new
        except InputError as error:
            groups.insert(0, group + groups.pop(_blamed(str(error), groups)))
            continue
        now = trial
        found.append((_label(group), model))
    return found
