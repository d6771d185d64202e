"""The ICES (Lowestoft) files of a stock: finding them, and reading each."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.reader import Reader
from jaxassess.settings.assessment import MAX_AGES, MAX_YEARS
from jaxassess.tables.table import Floats
from jaxassess.tables.text import read_lines

# How each file's name ends, in SAM's convention and in the older VPA suite's.
ROLES = {
    "catch numbers": ("cn", "canum"),
    "catch weights": ("cw", "weca"),
    "stock weights": ("sw", "west"),
    "natural mortality": ("nm", "natmor"),
    "maturity": ("mo", "matprop"),
    "F before spawning": ("pf", "fprop"),
    "M before spawning": ("pm", "mprop"),
    "landed numbers": ("ln", "lanum"),
    "landed weights": ("lw", "weland"),
    "discarded numbers": ("dn", "disnum"),
    "discarded weights": ("dw", "wedis"),
    "landed fraction": ("lf", "lanfrac"),
}
_INDEX_ORDER = ("total catch", *list(ROLES)[:7])
_SUFFIXES = ("", ".dat", ".txt", ".low", ".idx", ".ind", ".tun", ".vpa")


class Matrix(NamedTuple):
    path: Path
    title: str
    years: range
    ages: range
    values: Floats  # NaN where missing
    lines: list[int]


class Survey(NamedTuple):
    name: str
    years: range
    ages: range | None  # None for spawning biomass
    timing: float
    values: Floats  # per unit of effort


def _second_line(path: Path) -> tuple[list[str], list[str]]:
    lines = [*read_lines(path), *[""] * 4]
    return lines[1].split(), lines[2:]


def _is_survey_file(path: Path) -> bool:
    count, rest = _second_line(path)
    # A survey's name comes before its years; the other files give their years at once.
    third, fourth = (re.match(r"\s*\d+\s+\d+", line) for line in rest[:2])
    by_content = len(count) == 1 and fourth and not third
    return bool(by_content or re.search(r"(surveys?|fleet|tun)$", path.stem.lower()))


def _listed_files(path: Path) -> list[Path]:
    """What an index file lists, if `path` is one. Its folders are those of another computer."""
    code, rest = _second_line(path)
    names = [re.split(r"[/\\]", line.strip())[-1] for line in rest if line.strip()]
    if len(code) != 1 or len(names) < 4 or any(re.fullmatch(r"[\d\s.+-]*", name) for name in names):
        return []
    beside = {other.name.lower(): other for other in path.parent.iterdir()}
    return [beside.get(name.lower(), path.parent / name) for name in names]


def find_files(path: Path) -> tuple[dict[str, Path], list[Path], list[Path]]:
    """The files by role, the survey files, and the files that were not recognised."""
    folder = path if path.is_dir() else path.parent
    files = sorted(
        p
        for p in folder.iterdir()
        if p.is_file() and p.suffix.lower() in _SUFFIXES and p.name[0] != "."
    )
    indexes = {
        p: listed for p in ([path] if path.is_file() else files) if (listed := _listed_files(p))
    }
    listed = next(iter(indexes.values())) if len(indexes) == 1 else []
    surveys = [p for p in files if p not in indexes and _is_survey_file(p)]
    found = {}
    for role, endings in ROLES.items():
        pattern = rf"(.*[^a-z])?{endings[0]}|.*{endings[1]}"
        matches = [p for p in files if re.fullmatch(pattern, p.stem.lower()) and p not in surveys]
        matches = [p for p in matches if p in listed] or matches
        if len(matches) > 1:
            names = " and ".join(p.name for p in matches)
            raise InputError(
                f"{folder}: {names} could each hold the {role}; keep one, or name an index file"
            )
        if matches:
            found[role] = matches[0]
    if not {"catch numbers", "landed numbers"} & set(found) and len(listed) >= len(_INDEX_ORDER):
        found = dict(zip(_INDEX_ORDER[1:], listed[1:], strict=False))
    return found, surveys, [p for p in files if p not in (*found.values(), *surveys, *indexes)]


def _span(reader: Reader, what: str, least: int, most: int, longest: int) -> range:
    first = reader.whole(f"the first {what}", least, most)
    last = reader.whole(f"the last {what}", first, first + longest)
    reader.skip_to_line_end()
    return range(first, last + 1)


def _values(reader: Reader, count: int, what: str, most: float = np.inf) -> Floats:
    row = reader.row(count, what, missing=True)
    for value in row[row > most]:
        raise reader.error(f"{what} cannot be {value:g}")
    return np.where(row < 0, np.nan, row)


def read_matrix(path: Path, role: str) -> Matrix:
    reader = Reader(path, titles=2)  # the second line's file-type code is unreliable
    years, ages = (
        _span(reader, "year", 0, 9999, MAX_YEARS),
        _span(reader, "age", 0, MAX_AGES, MAX_AGES),
    )
    layout = reader.whole("the layout code", 1, 5)
    reader.skip_to_line_end()
    reader.require(layout != 4, "layout code 4 is not defined; expected 1, 2, 3 or 5")
    most = 1.0 if role == "maturity" or role.endswith("spawning") else np.inf
    rows, lines = [], []
    for _ in years if layout in (1, 5) else range(1):
        rows.append(_values(reader, len(ages) if layout in (1, 2) else 1, role, most))
        lines.append(reader.line)
    if (more := reader.peek()) and re.fullmatch(r"[-\d.]+", more[0]):
        reader.words("more rows")
        raise reader.error(f"more rows than the header promises, for {years[0]} to {years[-1]}")
    values = np.array(np.broadcast_to(rows, (len(years), len(ages))))
    return Matrix(
        path, reader.text[0].strip(), years, ages, values, lines * (len(years) // len(lines))
    )


def read_surveys(path: Path) -> tuple[list[Survey], int | None]:
    """The surveys, and how many the header promises if it follows the 100 + n rule."""
    reader, surveys = Reader(path, titles=1), list[Survey]()
    promised = reader.whole("the number of surveys") - 100
    while reader.peek() or not surveys:
        name = " ".join(reader.words("a survey's name"))
        reader.require(
            not re.fullmatch(r"[-\d.e+]+( [-\d.e+NA]+)+", name),
            "expected a survey's name, found numbers",
        )
        years = _span(reader, "year", 0, 9999, MAX_YEARS)
        start, end = reader.row(4, "sex, effort code and survey dates")[2:]
        reader.require(
            0 <= start <= 1 and 0 <= end <= 1, "survey dates must be fractions of the year"
        )
        ages = _span(reader, "age", -1, MAX_AGES, MAX_AGES)
        reader.require(ages[0] >= 0 or len(ages) == 1, "ages are -1 -1 for spawning biomass")
        rows = np.array(
            [_values(reader, 1 + len(ages), f"effort and the index of {name}") for _ in years]
        )
        effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        surveys.append(
            Survey(
                name, years, ages if ages[0] >= 0 else None, (start + end) / 2, rows[:, 1:] / effort
            )
        )
    return surveys, promised if 0 < promised < 100 else None
