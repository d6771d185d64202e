"""Read and write assessment files."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxassess.errors import InputError, suggest
from jaxassess.files import write_new
from jaxassess.model.assessment import Model, definition_of, read_model
from jaxassess.model.settings import FORMAT, Assessment
from jaxassess.settings.advice import AdviceSettings
from jaxassess.settings.base import validate
from jaxassess.settings.own import is_distribution, is_own, own_code
from jaxassess.tables.table import AgeingError, Table
from jaxassess.tables.text import read_lines
from jaxassess.tables.write import table_text

FILE_NAME = "assessment.toml"
_DEEPEST = 32
_EXAMPLES = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    """The names of the bundled assessments."""
    return sorted(path.parent.name for path in _EXAMPLES.glob(f"*/{FILE_NAME}"))


def locate(model: str | Path) -> Path:
    path = Path(model)
    if path.is_file():
        return path
    if (path / FILE_NAME).is_file():
        return path / FILE_NAME
    if str(model) in example_names():
        return _EXAMPLES / str(model) / FILE_NAME
    if path.is_dir():
        raise InputError(f"{model}: this folder holds no {FILE_NAME}")
    hint = "" if path.suffix else f" or example; {suggest(str(model), example_names())}"
    raise InputError(f"{model}: no such file{hint}")


def _check_size(path: Path, value: Any, keys: tuple[str, ...] = ()) -> None:
    place = f"{path}: {'.'.join(filter(None, keys))[:80]}"
    if len(keys) > _DEEPEST:
        raise InputError(f"{place}: is nested more than {_DEEPEST} deep")
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise InputError(f"{place}: is too large for a whole number")
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else (("", v) for v in value):
            _check_size(path, item, (*keys, key))


def read_toml(path: Path) -> dict[str, Any]:
    text = "\n".join(read_lines(path))
    try:
        found = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except ValueError:  # Python's own limit on digits
        line = text[: text.index(max(re.findall(r"[\d_]+", text), key=len))].count("\n") + 1
        raise InputError(f"{path}, line {line}: is too large for a whole number") from None
    _check_size(path, found)
    return found


def load(model: str | Path) -> Model:
    """Read and check an assessment: an example's name, a file, or the folder that holds one."""
    path = locate(model)
    given = read_toml(path)
    if "format" not in given:
        raise InputError(f"{path}: format: is required; begin the file with format = {FORMAT}")
    return read_model(given, str(path), path.parent)


def advice_section(path: Path) -> dict[str, Any]:
    if not isinstance(section := read_toml(path).get("advice"), dict):
        raise InputError(f"{path}: has no [advice] section")
    validate(AdviceSettings, section, f"{path}: advice", {})
    return section


def sensitivity_runs(path: Path) -> dict[str, dict[str, Any]]:
    runs = read_toml(path)
    for label, changes in runs.items():
        if not isinstance(changes, dict):
            raise InputError(f"{path}: {label}: expected a table of changes, headed [{label}]")
        for key in (
            key
            for key in changes
            if key in Assessment.model_fields and isinstance(changes[key], dict)
        ):
            raise InputError(f'{path}: {label}: put each dotted key in quotes: "{key}.name" = ...')
    return runs


def copy_example(name: str, folder: Path) -> None:
    if name not in example_names():
        raise InputError(f"{name}: no such example; {suggest(name, example_names())}")
    paths = [path for path in (_EXAMPLES / name).iterdir() if path.is_file()]
    write_new(folder, {path.name: path.read_bytes() for path in paths})


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _inline(name)


def _inline(value: Any) -> str:
    """TOML with priors and curves kept on one line, as people write them."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_inline(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        if any(isinstance(item, Mapping) or len(str(item)) > 40 for item in value):
            return "[\n" + "".join(f"    {_inline(item)},\n" for item in value) + "]"
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def assessment_files(
    given: Mapping[str, Any], heading: Sequence[str] = (), comments: Mapping[str, str] | None = None
) -> dict[str, str]:
    """The text of an assessment file and of its tables. `comments` go above their dotted keys."""
    files: dict[str, str] = {}

    def named(value: Any, path: tuple[str, ...]) -> Any:
        if isinstance(value, Table | AgeingError):
            words = [part for part in path[1:] if part != "file"]
            stem = re.sub(r"[^a-z0-9]+", "_", "_".join(words).lower()).strip("_")[-80:]
            names = (f"{stem}{f'_{n}' * (n > 1)}.csv" for n in range(1, len(files) + 2))
            name = next(name for name in names if name not in files)
            files[name] = table_text(
                value, words[-1] if words[-1] in ("catch", "index") else "value"
            )
            return name
        if is_own(value) and not isinstance(value, Mapping):
            label = {"python": own_code(value).label}
            wrapper = "prior" if is_distribution(value) else "form"
            return (
                label
                if path[-1] in ("prior", "form", "likelihood", "distribution")
                else {wrapper: label}
            )
        if isinstance(value, Mapping):
            return {key: named(item, (*path, key)) for key, item in value.items()}
        return [named(item, path) for item in value] if isinstance(value, list) else value

    def section(path: tuple[str, ...], table: Mapping[str, Any]) -> list[str]:
        lines = ["", f"[{'.'.join(map(_key, path))}]"] if path else []
        for key, value in table.items():
            if comment := (comments or {}).get(".".join((*path, key))):
                lines.append(f"# {comment}")
            lines.append(f"{_key(key)} = {_inline(value)}")
        return lines

    tree = named({"format": FORMAT, **given}, ())
    lines = [f"# {' '.join(line.splitlines())}".rstrip() for line in heading]
    lines += section((), {k: v for k, v in tree.items() if not isinstance(v, Mapping)})
    for key, table in tree.items():
        if key in ("fleets", "surveys", "summed_catches", "covariates", "extra_data"):
            for name, observer in table.items():
                lines += section((key, name), observer)
        elif isinstance(table, Mapping):
            lines += section((key,), {k: v for k, v in table.items() if k != "growth"})
            lines += section((key, "growth"), table["growth"]) if "growth" in table else []
    return {**files, FILE_NAME: "\n".join(lines) + "\n"}


def save(model: Model, folder: str | Path) -> None:
    """Write `folder/assessment.toml` and tidy tables. Existing files are never replaced."""
    write_new(Path(folder), assessment_files(definition_of(model).given))
