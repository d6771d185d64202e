"""`import_assessment`."""

import textwrap
from pathlib import Path

from jaxassess.assessment_file import assessment_files
from jaxassess.errors import InputError, suggest
from jaxassess.files import write_new
from jaxassess.importers import asap, ices, ss3
from jaxassess.importers.draft import COMMENTS, Draft
from jaxassess.importers.sam import saved_fit
from jaxassess.model.assessment import Model, definition_of, read_model, settings_of
from jaxassess.model.notes import input_warnings

_PROGRAMS = {
    "ices": "ICES (Lowestoft)",
    "sam": "SAM",
    "asap": "ASAP 3",
    "ss3": "Stock Synthesis 3.30",
}


def read(
    kind: str,
    path: Path,
    first_age: int | None = None,
    config: Path | None = None,
    at_estimates: bool = False,
    verify: bool = True,
    weights: Path | None = None,
    object_name: str | None = None,
) -> tuple[Draft, Model]:
    if kind not in _PROGRAMS:
        raise InputError(f"'{kind}' cannot be imported; {suggest(kind, _PROGRAMS)}")
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if first_age is not None and kind != "asap":
        raise InputError(f"first_age is for ASAP files; {_PROGRAMS[kind]} files state their ages")
    if config is not None and kind != "ices":
        raise InputError(
            f"config is SAM's file, for ICES data; {_PROGRAMS[kind]} files have their own"
        )
    if weights is not None and kind != "ices":
        raise InputError(f"weights is for ICES data; {_PROGRAMS[kind]} files have their own")
    if object_name is not None and kind != "sam":
        raise InputError(f"object is for a saved fit of SAM's, not for {_PROGRAMS[kind]} files")
    if at_estimates and kind != "ss3":
        raise InputError(f"at_estimates is for Stock Synthesis, not for {_PROGRAMS[kind]} files")
    if kind == "ices":
        draft = ices.read(path, config, weights)
    elif kind == "sam":
        draft = saved_fit.read(path, object_name, verify)
    else:
        draft = (
            asap.read(path, first_age) if kind == "asap" else ss3.read(path, at_estimates, verify)
        )
    draft.close()
    draft.settings["imported_from"] = _PROGRAMS[kind]
    model = read_model(draft.given(), str(draft.source), path)
    for warning in input_warnings(settings_of(model)):
        draft.note(warning)
    return draft, model


def import_assessment(
    kind: str,
    path: str | Path,
    folder: str | Path,
    *,
    first_age: int | None = None,
    config: str | Path | None = None,
    at_estimates: bool = False,
    verify: bool = True,
    weights: str | Path | None = None,
    object_name: str | None = None,
    name: str | None = None,
    units: str | None = None,
    number_units: str | None = None,
) -> list[str]:
    """Write `folder/assessment.toml` and its tables from "ices", "sam", "asap" or "ss3" files.

    Returns what was dropped or approximated, which also heads the file. `first_age` is the true
    first age of an ASAP model, which its file does not store. `config` is SAM's configuration file,
    for ICES data: the model is then the one that it states. `at_estimates` fixes every parameter of
    a Stock Synthesis model at its value in `ss3.par` or `ss.par`, so that `fit` just runs it.
    With `verify`, such a model or a saved fit of SAM's is run at its estimates and compared with
    its results. `weights` is a table of weights on single ICES observations. `object_name` picks
    one of several fits in an R file. `name`, and the `units` of catch and `number_units` of fish,
    are labels for the report.
    """
    config, weights = (None if each is None else Path(each) for each in (config, weights))
    draft, model = read(
        kind, Path(path), first_age, config, at_estimates, verify, weights, object_name
    )
    labels = {"name": name, "units.biomass": units, "units.numbers": number_units}
    model = model.replace({key: label for key, label in labels.items() if label})
    heading = [
        f"Imported from {_PROGRAMS[kind]} files ({draft.source.resolve().name}).",
        "Dropped or approximated:",
    ]
    for note in draft.notes:
        heading += textwrap.wrap(note, 96, initial_indent="- ", subsequent_indent="  ")
    comments = dict(COMMENTS)
    if config is not None or kind in ("sam", "ss3"):  # the priors are then the source's
        del comments["leading.msy"]
    write_new(Path(folder), assessment_files(definition_of(model).given, heading, comments))
    return draft.notes
