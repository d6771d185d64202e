"""The ICES (Lowestoft) files of a stock: finding them, and reading each."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.ledger import Bears, Field, Ledger, Record, Source
from jaxassess.model.settings import MAX_AGES, MAX_YEARS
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


class TuningSeries(NamedTuple):
    name: str
    years: range
    ages: range | None  # None for spawning biomass
    dates: Record
    values: Floats  # per unit of effort


def _second_line(path: Path) -> tuple[list[str], list[str]]:
    lines = [*read_lines(path), *[""] * 4]
    return lines[1].partition("#")[0].replace(",", " ").split(), lines[2:]


def _is_survey_file(path: Path) -> bool:
    count, rest = _second_line(path)
    # A survey's name comes before its years; the other files give their years at once.
    third, fourth = (re.match(r"\s*\d+[\s,]+\d+", line) for line in rest[:2])
    by_content = len(count) == 1 and fourth and not third
    return bool(by_content or re.search(r"(surveys?|fleet|tun)$", path.stem.lower()))


def holds_numbers(path: Path) -> bool:
    """Whether most of its lines are rows of data, as those of a read-me are not."""
    try:
        lines = [line for line in read_lines(path) if line.strip()]
    except InputError:
        return False
    rows = [line for line in lines if re.fullmatch(r"[\s,;]*[-\d.][-+\d.,;\seENA]*", line)]
    return len(rows) > len(lines) / 2


def _listed_files(path: Path) -> list[Path]:
    """What an index file lists, if `path` is one. Its folders are those of another computer."""
    code, rest = _second_line(path)
    names = [re.split(r"[/\\]", line.strip())[-1] for line in rest if line.strip()]
    if (
        len(code) != 1
        or len(names) < 4
        or any(re.fullmatch(r"[\d\s.,+-]*", name) for name in names)
    ):
        return []
    beside = {other.name.lower(): other for other in path.parent.iterdir()}
    if not any(name.lower() in beside for name in names):
        return []
    return [beside.get(name.lower(), path.parent / name) for name in names]


def find_files(path: Path) -> tuple[dict[str, Path], list[Path], list[Path]]:
    """The files by role, the survey files, and the files that were not recognised."""
    folder = path if path.is_dir() else path.parent
    everything = sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] != ".")
    files = [p for p in everything if p.suffix.lower() in _SUFFIXES]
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
    others = [p for p in everything if p in files or p.suffix.lower() in (".csv", ".tsv")]
    return found, surveys, [p for p in others if p not in (*found.values(), *surveys, *indexes)]


def by_fleet(paths: list[Path]) -> dict[str, dict[str, Path]]:
    """Files such as cn_A.dat and cw_A.dat, by the label of their fleet and then their role."""
    roles = {endings[0]: role for role, endings in ROLES.items()}
    found: dict[str, dict[str, Path]] = {}
    for path in paths:
        start, _, label = path.stem.partition("_")
        if label and start.lower() in roles and path.suffix.lower() in _SUFFIXES:
            found.setdefault(label, {})[roles[start.lower()]] = path
    return {label: own for label, own in found.items() if "catch numbers" in own}


def attributes(path: Path) -> dict[str, str]:
    """The R code in comments that SAM's reader runs, by the name of each attribute."""
    found, name = dict[str, str](), None
    for line in read_lines(path):
        if marked := re.match(r"\s*#+'\s*(@?)(.*)", line):
            name = marked[2].strip() if marked[1] else name
            if name is not None:
                found[name] = found.get(name, "") + marked[2] * (not marked[1])
    return found


def _span(source: Source, what: str, least: int, most: int, longest: int) -> range:
    first = source.count(f"the first {what}", least, most)
    last = source.count(f"the last {what}", first, first + longest)
    source.rest_of_line(f"what follows the {what}s")
    return range(first, last + 1)


def _values(source: Source, count: int, what: str, most: float = np.inf, spare: int = 0) -> Floats:
    """A line. Any `spare` numbers at its end are dropped."""
    past = Field("spare", "columns past the last age of {}", Bears.OTHER, width=spare)
    record = source.ledger.record(what.rpartition(" of ")[2])
    row = source.row(record, what, Field("values", what, width=count), past, missing=True).values
    for value in row[row > most]:
        raise source.error(f"{what} cannot be {value:g}")
    return np.where(row < 0, np.nan, row)


def read_matrix(ledger: Ledger, path: Path, role: str) -> Matrix:
    source = Source(ledger, path, titles=2)  # the second line's file-type code is unreliable
    years, ages = (
        _span(source, "year", 0, 9999, MAX_YEARS),
        _span(source, "age", 0, MAX_AGES, MAX_AGES),
    )
    layout = source.count("the layout code", 1, 5)
    source.rest_of_line("what follows the layout code")
    source.require(layout != 4, "layout code 4 is not defined; expected 1, 2, 3 or 5")
    most = 1.0 if role == "maturity" or role.endswith("spawning") else np.inf
    rows, lines = [], []
    for _ in years if layout in (1, 5) else range(1):
        rows.append(_values(source, len(ages) if layout in (1, 2) else 1, role, most))
        lines.append(source.line)
    if re.fullmatch(r"[-\d.]+", source.next_word()):
        source.name("more rows")
        raise source.error(f"more rows than the header promises, for {years[0]} to {years[-1]}")
    values = np.array(np.broadcast_to(rows, (len(years), len(ages))))
    return Matrix(
        path, source.text[0].strip(), years, ages, values, lines * (len(years) // len(lines))
    )


def _survey(source: Source) -> TuningSeries:
    name = " ".join(source.name("a survey's name"))
    source.require(
        not re.fullmatch(r"[-\d.e+]+( [-\d.e+NA]+)+", name),
        "expected a survey's name, found numbers",
    )
    years = _span(source, "year", 0, 9999, MAX_YEARS)
    dates = source.row(
        source.ledger.record(name),
        "sex, effort code and survey dates",
        Field("codes", "the codes for sex and effort of {}", Bears.OTHER, idle=1, width=2),
        Field("span", "the dates of {}", Bears.OTHER, idle=0, width=2),
    )
    span = dates.peek("span")
    source.require(np.all((span >= 0) & (span <= 1)), "survey dates must be fractions of the year")
    ages = _span(source, "age", -1, MAX_AGES, MAX_AGES)
    source.require(ages[0] >= 0 or len(ages) == 1, "ages are -1 -1 for spawning biomass")
    # Columns past the last age are allowed only if every row has them, so that none has shifted.
    spare, what = max(source.width() - 1 - len(ages), 0), f"effort and the index of {name}"
    rows = np.array([_values(source, 1 + len(ages), what, spare=spare) for _ in years])
    effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
    return TuningSeries(name, years, ages if ages[0] >= 0 else None, dates, rows[:, 1:] / effort)


def read_surveys(ledger: Ledger, path: Path) -> tuple[list[TuningSeries], int | None]:
    """The surveys, and how many the header promises if it follows the 100 + n rule."""
    source = Source(ledger, path, titles=1)
    promised, surveys = source.count("the number of surveys", -99_999) - 100, list[TuningSeries]()
    while source.width() or not surveys:
        surveys.append(_survey(source))
    return surveys, promised if 0 < promised < 100 else None
