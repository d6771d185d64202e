"""Stock Synthesis's starter, forecast, parameter and weight-at-age files, by its user manual."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.ledger import END, Bears, Field, Ledger, Record, Source
from jaxassess.tables.table import Floats
from jaxassess.tables.text import read_lines

_OTHER, _NOTHING = Bears.OTHER, Bears.NOTHING
_BY_FACTOR = "-12345"  # begins the newer form of the forecast's years
_NEWER_NAMES = {"SR_parm": "SRparm", "recdev2": "recdev1"}


def beside(folder: Path, name: str, *fallbacks: str) -> Path:
    """A file in any letter case, or its `.ss_new` echo."""
    files = {path.name.lower(): path for path in folder.iterdir()}
    for option in (name, f"{name}_new", *fallbacks):
        if option.lower() in files:
            return files[option.lower()]
    raise InputError(f"{folder}: holds no {name}")


def _only_one(folder: Path, pattern: str) -> list[str]:
    found = [path.name for path in folder.glob(pattern)]
    return found if len(found) == 1 else []


def _starter_options(read: Source, starter: Record) -> None:
    def shown(name: str, count: int) -> Field:
        return Field(name, "options for reports and for the search", _OTHER, idle=0, width=count)

    read.take(
        starter, Field("from_par", "the use of the parameter file", idle=0), shown("screen", 1)
    )
    if read.take(starter, shown("reports", 1)).peek("reports")[0] == 3:
        read.skip_until("the list of reports", lambda words: words[0] == "-999", _OTHER)
    read.take(
        starter,
        shown("traces", 3),
        Field("all_priors", "the priors of fixed parameters", _NOTHING),
        Field("soft_bounds", "soft bounds", _OTHER, idle=0),
        shown("data_files", 1),
        Field("last_phase", "the last phase"),
        shown("mcmc", 5),
    )
    read.take(
        starter,
        shown("years", read.count("the number of years with errors")),
        shown("tolerance", 1),
    )
    read.take(
        starter,
        Field("retrospective", "the retrospective year", idle=0),
        Field("summary_age", "the first age of summary biomass", _OTHER),
        shown("bases", 3),
        Field("f_units", "the units of reported F", _OTHER, idle=3),
    )
    if starter.peek("f_units") in (4, 5):
        read.take(starter, Field("f_ages", "the ages of reported F", _OTHER, width=2))
    last = [read.next_number("the end")]
    while len(last) < 6 and last[-1] not in (3.3, 999):
        read.pass_row("the end", 1)
        last.append(read.next_number("the end"))
    # They are the basis of F, three options, from 3.30.24 this one, and the version.
    flag = Field("keeps_curve", "the curve of the benchmarks", _NOTHING)
    read.enter(starter, flag, last[4] if len(last) == 6 else 0.0)
    read.rest("options for reports and for the search", _NOTHING)


def parse_starter(ledger: Ledger, path: Path) -> tuple[Record, Path, Path]:
    """And the data and control files that it names. It need hold no more than those."""
    read, found = Source(ledger, beside(path, "starter.ss") if path.is_dir() else path), []
    for kind, echoes in (
        ("data", ("data.ss_new", "data_echo.ss_new")),
        ("control", ("control.ss_new",)),
    ):
        name = read.name(f"the {kind} file's name")[0].replace("\\", "/").rpartition("/")[2]
        try:
            found.append(beside(read.path.parent, name, *echoes))
        except InputError:
            raise read.error(f"the {kind} file '{name[:60]}' is not beside this one") from None
    starter = ledger.record()
    with suppress(InputError):  # what could not be read is listed with the rest of the file
        _starter_options(read, starter)
    return starter, found[0], found[1]


def parse_estimates(folder: Path) -> tuple[Path, dict[str, Floats]]:
    """By name, with those that are numbered in one array; but each `parm_dev[n]` on its own."""
    path = beside(folder, "ss3.par", "ss.par", *_only_one(folder, "*.par"))
    found: dict[str, list[float]] = {}
    name = ""
    for number, line in enumerate(read_lines(path), start=1):
        if label := re.fullmatch(r"#\s*(\w+)(\[\d+\])?:\s*", line):
            name = _NEWER_NAMES.get(label[1], label[1]) + (label[2] or "") * (
                label[1] == "parm_dev"
            )
        elif not line.lstrip().startswith("#"):
            try:
                values = [float(word) for word in line.split()]
            except ValueError:
                values = [np.nan]
            if not np.all(np.abs(values) < 1e100):
                raise InputError(f"{path}, line {number}: expected numbers, found '{line[:30]}'")
            found.setdefault(name, []).extend(values)
    return path, {name: np.array(values) for name, values in found.items()}


def _weight_rows(read: Source, ages: range) -> list[Record]:
    listed, rows = read.count("the oldest age", 0, 9999) + 1, []
    fields = (
        Field("labels", "a row's labels", _NOTHING, width=6),
        Field("weights", "weights for later years", _OTHER, width=min(listed, len(ages))),
        Field("older", "weights past the oldest age", _NOTHING, width=max(listed - len(ages), 0)),
    )
    while read.next_number("weight at age") != END:
        rows.append(read.row(read.ledger.record(leader="weights"), "weight at age", *fields))
        read.require(np.all(rows[-1].peek("weights") >= 0), "a weight is negative")
        year, season, sex, _, _, fleet = rows[-1].labels
        read.checked(year, "the year", -9998, 9999)
        read.checked(season, "the season", -99, 99)
        read.checked(sex, "the sex", 1, 2)
        read.checked(fleet, "the fleet", -2, 999)
    read.rest("what follows the weights", _NOTHING)
    return rows


def parse_weights(
    read: Source, years: range, ages: range, needed: list[tuple[int, int, int]]
) -> dict[tuple[int, int, int], Floats]:
    """[year, age] by (sex, fleet, season), through the year after the data."""
    found = {key: np.full((len(years) + 1, len(ages)), np.nan) for key in needed}
    rows, latest, filled = _weight_rows(read, ages), dict[int, float](), set()
    for year, *_, fleet in (row.labels for row in rows):
        latest[fleet] = max(abs(year), latest.get(fleet, 0))
        filled |= {fleet} if year < 0 else set()
    for row in rows:
        year, season, sex, pattern, born, fleet = row.labels.astype(int).tolist()
        first = max(abs(year) - years[0], 0)
        # A negative season fills the later fleets. A negative year, or the last, fills later years.
        goes_on = year < 0 or (abs(year) == latest[fleet] and fleet not in filled)
        keys = [
            key
            for key in needed
            if key[::2] == (sex, abs(season))
            and (key[1] >= fleet if season < 0 else key[1] == fleet)
        ]
        if not keys or (pattern, born) != (1, 1):
            row.has_no_effect()
            continue
        for key in keys if first <= len(years) else ():
            weights = np.pad(row.weights, (0, len(ages) - len(row.weights)), "edge")
            found[key][first : None if goes_on else first + 1] = weights
    for (sex, fleet, season), table in found.items():
        gaps = np.isnan(table[:, 0])
        for gap in np.flatnonzero(gaps[:-1]):
            where = f"fleet {fleet}, sex {sex}, in {years[gap]}" + f", season {season}" * (
                season > 1
            )
            raise read.error(f"no weights were given for {where}")
        if gaps[-1]:
            table[-1] = table[-2]
    return found
