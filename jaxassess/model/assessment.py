"""`Model`: a checked, immutable assessment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np

from jaxassess.errors import InputError
from jaxassess.model import checks
from jaxassess.model.growth.settings import stated_bins
from jaxassess.model.schedules.curve_settings import Constant
from jaxassess.model.schedules.settings import Blocks
from jaxassess.model.settings import FORMAT, Assessment, Extent
from jaxassess.model.summary import describe
from jaxassess.model.time.dating import with_last_year
from jaxassess.settings.base import Section, validate, walk
from jaxassess.settings.own import is_distribution, is_own
from jaxassess.settings.priors import Prior, Tie
from jaxassess.settings.sources import Source, is_table
from jaxassess.tables.table import AgeingError, Table

if TYPE_CHECKING:
    from jaxassess.model.setup import Setup


_TABLES = (
    "catch",
    "index",
    "series",
    "data",
    "observation_weights",
    "offsets",
    "given",
    "known_f",
    "ssb",
)  # keys whose vectors are by year


class _Keywords(TypedDict, total=False):
    """The keys of an assessment file."""

    format: int
    name: str
    years: Sequence[int | str]
    ages: Sequence[int]
    sexes: int
    seasons: int | Sequence[float]
    areas: int | Sequence[str]
    movement: Sequence[Mapping[str, Any]]
    imported_from: str
    warnings: Sequence[str]
    plus_group: bool
    fbar_ages: Sequence[int]
    harvest: str
    dynamics: str
    units: Mapping[str, Any]
    biology: Mapping[str, Any]
    recruitment: Mapping[str, Any]
    survival: Mapping[str, Any]
    leading: Mapping[str, Any]
    initial: Mapping[str, Any]
    variance: Mapping[str, Any] | None
    priors: Mapping[str, Any]
    fleets: Mapping[str, Any]
    surveys: Mapping[str, Any]
    summed_catches: Mapping[str, Any]
    covariates: Mapping[str, Any]
    extra_data: Mapping[str, Any]
    fit: Mapping[str, Any]
    advice: Mapping[str, Any]
    previous: Mapping[str, Any]


def _plain(value: Any, key: str = "") -> Any:
    """A private copy, with NumPy numbers and vectors by age made plain and None left out."""
    if isinstance(value, Mapping):
        return {k: _plain(v, k) for k, v in value.items() if v is not None}
    if hasattr(value, "__array__") and not hasattr(value, "iloc"):
        value = np.array(value)
        if value.ndim == 0 or (value.ndim == 1 and key not in (*_TABLES, "file")):
            return value.tolist()
    if isinstance(value, list | tuple | range):
        items = [_plain(item) for item in value]
        by_year = key in _TABLES and all(isinstance(i, int | float) for i in items)
        return np.array(items, float) if by_year else items
    return value


def _with_tables(given: Any, checked: Any) -> Any:
    """`given`, with the tables that were read in place of their file names."""
    if isinstance(checked, Table | AgeingError):
        return checked if is_table(given) or isinstance(given, AgeingError) else given
    if isinstance(checked, Constant):
        return _with_tables(given, checked.value)
    if isinstance(checked, Blocks):
        blocks = [
            {"years": block["years"], **(inner if isinstance(inner, dict) else {"file": inner})}
            for block, schedule in zip(given["blocks"], checked.schedules, strict=True)
            for inner in [_with_tables(block, schedule)]
        ]
        return {**given, "blocks": blocks}
    if isinstance(given, list) and isinstance(checked, tuple) and len(given) == len(checked):
        return [_with_tables(*pair) for pair in zip(given, checked, strict=True)]
    if isinstance(table := getattr(checked, "file", None), Table) and is_table(given):
        rest = given.items() if isinstance(given, Mapping) else ()
        given = {"file": table, **{k: v for k, v in rest if k not in Source.model_fields}}
    if isinstance(given, Mapping) and isinstance(checked, Section | dict):
        children = dict(checked)
        return {key: _with_tables(value, children.get(key)) for key, value in given.items()}
    return given


def _changed(tree: Any, key: str, value: Any) -> dict[str, Any]:
    if not isinstance(tree, dict):
        key_of_it = (
            "file" if isinstance(tree, Table) else "prior" if is_distribution(tree) else "form"
        )
        tree = {key_of_it: tree} if isinstance(tree, Table) or is_own(tree) else {}
    # Fleets' names and the keys of [priors] can hold dots themselves.
    heads = [name for name in tree if key == name or key.startswith(f"{name}.")]
    head = max(heads, key=len, default=key.partition(".")[0])
    if key == head:
        return {**tree, key: value}
    rest = key[len(head) + 1 :]
    if head == "priors" and not any(rest.startswith(f"{name}.") for name in tree.get(head, ())):
        return {**tree, head: {**tree.get(head, {}), rest: value}}
    return {**tree, head: _changed(tree.get(head), rest, value)}


@dataclass(frozen=True, eq=False, repr=False)
class Definition:
    """An assessment, as the rest of the library works with it. Users see it through `Model`."""

    settings: Assessment
    given: dict[str, Any]  # as it was stated, with the tables that were read in place of files
    source: str  # what errors call it
    folder: Path

    def setup(self) -> Setup:
        """Its arrays. They need JAX, which checking a file does without."""
        from jaxassess.model.setup import build

        return build(self.settings)


def _check(definition: Definition) -> None:
    checks.check(definition.settings)
    fmsy, own = definition.settings.leading.fmsy, checks.own_parts(definition.settings)
    if any(part.code is None for _, part in own):
        return  # it can be read, but nothing can be worked out
    if own or any(isinstance(node, Tie) for _, node in walk(definition.settings)):
        definition.setup()  # which tries the user's code, and finds what each tie follows
    if isinstance(fmsy, float) or (isinstance(fmsy, Prior) and fmsy.lower > 0):
        from jaxassess.model.recruitment.feasible import check_fmsy

        check_fmsy(definition.setup(), fmsy)


def _define(given: Mapping[str, Any], source: str, folder: Path) -> Definition:
    given = _plain(given)
    if given.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{source}: format: this jaxassess reads format {FORMAT}, found "
            f"{given['format']!r}; a newer one may read it"
        )
    if problem := Assessment.unknown_key(given):
        raise InputError(f"{source}: {problem}")
    dated = with_last_year(given, source, folder)
    sizes = {key: dated[key] for key in Extent.model_fields if key in dated}
    extent = validate(Extent, sizes, source, {})
    context = {"years": extent.year_range, "ages": extent.age_range, "folder": folder}
    context |= {"sexes": extent.sexes, "lengths": stated_bins(given)}
    context |= {"seasons": extent.seasons, "areas": extent.areas, "has_states": "survival" in given}
    settings = validate(Assessment, dated, source, context)
    definition = Definition(settings, _with_tables(given, settings), source, folder)
    try:
        _check(definition)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return definition


class Model:
    """An assessment, checked and ready to fit.

    The keywords are those of the assessment file, with dicts for its tables of settings. Where
    the file names a table file, give a path, a pandas frame or series, or a NumPy array with a
    row for each year and, if it is by age, a column for each age. A NumPyro distribution
    can stand for any prior, and a function for a `form` or a `likelihood`. Raises `InputError`.
    """

    def __init__(self, **settings: Unpack[_Keywords]) -> None:
        self._definition = _define(settings, "the model", Path())

    @property
    def name(self) -> str:
        return self._definition.settings.name

    @property
    def years(self) -> range:
        """The years with catch. Results run one year further."""
        return self._definition.settings.year_range

    @property
    def ages(self) -> range:
        return self._definition.settings.age_range

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """What each entry of the vector that `objective` takes stands for."""
        return self._definition.setup().names

    def replace(self, changes: Mapping[str, Any]) -> Model:
        """A copy with settings changed, by dotted key: `{"leading.fmsy.sd": 0.5}`.

        None removes a setting.
        """
        given = self._definition.given
        for key, value in changes.items():
            given = _changed(given, key, value)
        return read_model(given, self._definition.source, self._definition.folder)

    def __repr__(self) -> str:
        return describe(self._definition.settings)


def read_model(given: Mapping[str, Any], source: str, folder: Path) -> Model:
    """The model that a file states. Its tables are sought in `folder`."""
    model = Model.__new__(Model)
    model._definition = _define(given, source, folder)  # noqa: SLF001
    return model


def definition_of(model: Model) -> Definition:
    """The library's one way to what a model keeps from its users."""
    return model._definition  # noqa: SLF001


def settings_of(model: Model) -> Assessment:
    return definition_of(model).settings


def setup_of(model: Model) -> Setup:
    return definition_of(model).setup()
