"""Stock Synthesis 3.30's starter, data and weight-at-age files, by its user manual."""

from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.reader import Reader
from jaxassess.settings.assessment import MAX_AGES, MAX_FLEETS, MAX_SURVEYS, MAX_YEARS
from jaxassess.tables.table import Floats

END = -9999


def beside(folder: Path, name: str, *fallbacks: str) -> Path:
    """A file in any letter case, or its `.ss_new` echo."""
    files = {path.name.lower(): path for path in folder.iterdir()}
    for option in (name, f"{name}_new", *fallbacks):
        if option.lower() in files:
            return files[option.lower()]
    raise InputError(f"{folder}: holds no {name}")


def locate(path: Path) -> tuple[Path, Path]:
    """The data and control files that the starter file names."""
    starter = Reader(beside(path, "starter.ss") if path.is_dir() else path)
    found = []
    for kind, echoes in (
        ("data", ("data.ss_new", "data_echo.ss_new")),
        ("control", ("control.ss_new",)),
    ):
        name = starter.words(f"the {kind} file's name")[0].replace("\\", "/").rpartition("/")[2]
        try:
            found.append(beside(starter.path.parent, name, *echoes))
        except InputError:
            raise starter.error(f"the {kind} file '{name[:60]}' is not beside this one") from None
    return found[0], found[1]


def rows_until_end(
    read: Reader, width: int, what: str, fleet_column: int | None = None, fleets: int = 0
) -> Iterator[Floats]:
    while read.to_number((read.peek() or read.words(what))[0], what) != END:
        row = read.row(width, what)
        if fleet_column is not None:
            read.checked(row[0], "a year", -9998, 9999)
            read.checked(abs(row[fleet_column]), "a fleet", 1, fleets)
        yield row
    read.words(what)


def _dimensions(read: Reader, data: SimpleNamespace) -> None:
    first = read.whole("the first year", 0, 9999)
    data.years = range(first, read.whole("the last year", first + 1, first + MAX_YEARS) + 1)
    seasons = read.whole("the number of seasons", 1, 99)
    read.require(
        seasons == 1,
        f"several seasons ({seasons}) cannot be represented: the time step here is a year",
    )
    read.require(
        abs(read.number("months in the season") - 12) < 0.1,
        "a year of other than 12 months cannot be represented",
    )
    read.whole("the number of subseasons")
    data.spawning_month = float(read.matrix(1, 1, "the spawning month", 1, 13)[0, 0])
    data.sexes = read.whole("the number of sexes", -1, 2)
    read.require(data.sexes, "the number of sexes cannot be 0")
    data.ages = range(read.whole("the oldest age", 1, MAX_AGES) + 1)
    areas = read.whole("the number of areas", 1, 999)
    read.require(areas == 1, f"several areas ({areas}) cannot be represented")
    data.fleets = []
    for _ in range(read.whole("the number of fleets", 1, MAX_FLEETS + MAX_SURVEYS)):
        kind = read.whole("a fleet's type", 1, 4)
        read.require(kind in (1, 3), "bycatch and predator fleets cannot be represented")
        timing, _, units, multiplier = read.numbers(4, "a fleet's timing, area and units")
        name = read.words("a fleet's name")[0]
        data.fleets.append(
            SimpleNamespace(
                name=name,
                fishes=kind == 1,
                timing=timing,
                counted=units == 2,
                multiplier=multiplier,
            )
        )


def _lengths(read: Reader, data: SimpleNamespace) -> None:
    data.dropped = []
    if read.whole("the mean body size flag", 0, 1):
        read.number("its degrees of freedom")
        if list(rows_until_end(read, 7, "mean body size")):
            data.dropped.append("mean body size data")
    method = read.whole("the length bin method", 1, 3)
    if method > 1:
        read.numbers(
            3 if method == 2 else read.whole("the number of length bins", 1, 9999),
            "the population's length bins",
        )
    if use := read.whole("the length data flag", 0, 2):
        if use == 1:
            read.matrix(len(data.fleets), 7, "the length settings")
        else:
            list(rows_until_end(read, 9, "the length settings"))
        bins = read.whole("the number of length bins", 0, 9999)
        read.numbers(bins, "the length bins")
        if list(rows_until_end(read, 6 + bins * max(data.sexes, 1), "length data")):
            data.dropped.append("length data")


def _ages(read: Reader, data: SimpleNamespace) -> None:
    data.bins, data.age_rows, data.age_settings, data.ageing = (
        [],
        [],
        np.zeros((len(data.fleets), 7)),
        [],
    )
    if not (count := read.whole("the number of age bins", 0, MAX_AGES)):
        return
    data.bins = read.wholes(count, "an age bin", 0, MAX_AGES)
    read.require(data.bins == sorted(set(data.bins)), "the age bins must increase")
    definitions = read.whole("the number of ageing errors", 0, 9999)
    data.ageing = [read.matrix(2, len(data.ages), "ageing error") for _ in range(definitions)]
    data.age_settings = read.matrix(len(data.fleets), 7, "the age settings")
    read.whole("the length bin method for ages")
    for row in rows_until_end(
        read, 9 + count * max(data.sexes, 1), "age data", 2, len(data.fleets)
    ):
        read.checked(row[5], "the ageing error", 1, definitions)
        read.require(np.all(row[9:] >= 0), "a count of fish is negative")
        data.age_rows.append(row)


def _the_rest(read: Reader, data: SimpleNamespace) -> None:
    """Nothing here is used. Name what can be told apart, and make sure that the file is whole."""
    if read.whole("the size-at-age flag", 0, 99):
        data.dropped.append("mean size at age")
        while read.words("the end of the size-at-age data")[0] != str(END):
            continue
    if read.whole("the number of environmental variables", 0, 999):
        data.dropped.append("environmental data")
        list(rows_until_end(read, 3, "environmental data"))
    for what in ("generalised size data", "tags", "morph compositions"):
        if read.whole(f"the flag for {what}"):
            data.dropped.append(f"{what}, and any data after them")
            break
    while read.words("the closing 999") != ["999"]:
        continue


def parse(path: Path) -> SimpleNamespace:
    read, data = Reader(path), SimpleNamespace()
    _dimensions(read, data)
    count = len(data.fleets)
    data.catch = []
    for row in rows_until_end(read, 5, "catch", 2, count):
        read.require(row[3] >= 0, f"catch is negative ({row[3]:g})")
        data.catch.append(row)
    data.index_settings = [read.row(None, "an index's units") for _ in range(count)]
    read.require(
        all(len(row) >= 3 for row in data.index_settings),
        "expected fleet, units and error type for each fleet",
    )
    data.index = []
    for row in rows_until_end(read, 5, "index data", 2, count):
        read.require(
            row[2] < 0 or row[0] < 0 or row[4] > 0, "an index's standard error must be above 0"
        )
        data.index.append(row)
    data.discard_units, data.discards = {}, []
    if discarding := read.whole("the number of fleets with discards", 0, count):
        data.discard_units = {row[0]: row[1] for row in read.matrix(discarding, 3, "discard units")}
        data.discards = list(rows_until_end(read, 5, "discards", 2, count))
    for part in (_lengths, _ages, _the_rest):
        part(read, data)
    return data


def parse_weights(
    path: Path, years: range, ages: range, needed: list[tuple[int, int]]
) -> dict[tuple[int, int], Floats]:
    """[year, age] by (sex, fleet), through the year after the data if the file has it."""
    read = Reader(path)
    oldest = read.whole("the oldest age", ages[-1], 9999)
    found: dict[tuple[int, int], Floats] = {}
    for row in rows_until_end(read, 7 + oldest, "weight at age"):
        read.require(np.all(row[6:] >= 0), "a weight is negative")
        year, sex = (
            read.checked(row[0], "the year", -9998, 9999),
            read.checked(row[2], "the sex", 1, 2),
        )
        fleet, first = read.checked(row[5], "the fleet", -2, 999), abs(year) - years[0]
        fleets = (
            [f for s, f in needed if f >= fleet] if row[1] < 0 else [fleet]
        )  # a negative season fills fleets
        for each in fleets:
            table = found.setdefault((sex, each), np.full((len(years) + 1, len(ages)), np.nan))
            if year < 0 or first >= 0:
                table[max(first, 0) : None if year < 0 else first + 1] = row[6 : 6 + len(ages)]
    for key in needed:
        gaps = np.isnan(found.get(key, np.full((len(years) + 1, 1), np.nan))[:, 0])
        for gap in np.flatnonzero(gaps[:-1]):
            raise read.error(
                f"no weights were given for fleet {key[1]}, sex {key[0]}, in {years[gap]}"
            )
        if gaps[-1]:
            found[key][-1] = found[key][-2]
    return found
