"""Stock Synthesis 3.30's data file, by its user manual."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxassess.importers.ledger import Bears, Field, Ledger, Record, Source
from jaxassess.model.settings import MAX_AGES, MAX_FLEETS, MAX_SURVEYS, MAX_YEARS

_OTHER, _NOTHING = Bears.OTHER, Bears.NOTHING
EQUILIBRIUM_YEAR = -999


@dataclass
class ListedFleet:
    """Or a survey. `rows` has its data by kind, less those that Stock Synthesis ignores."""

    number: int
    name: str
    options: Record
    rows: dict[str, list[Record]] = field(default_factory=dict)
    rules: dict[str, Record] = field(default_factory=dict)  # how each kind of data is fitted


@dataclass
class Data:
    years: range
    ages: range
    sexes: int
    options: Record
    fleets: list[ListedFleet] = field(default_factory=list)
    ageing: list[Record] = field(default_factory=list)


def _number(name: str, what: str, idle: float | None = None) -> Field:
    return Field(name, f"the {what} of {{}}", _OTHER, idle)


_SEX, _PART = _number("sex", "sex code"), _number("part", "partition", 0)


def _table(
    read: Source, data: Data, kind: str, *fields: Field, wraps: bool = False
) -> Iterator[Record]:
    """Rows that begin with a year, a month and a fleet, and hold `values`."""
    head = (_number("year", "year"), _number("month", "month"), _number("fleet", "fleet"))
    while not read.is_at_end(kind):
        row = read.ledger.record(kind, "values")
        read.take(row, *head, *fields) if wraps else read.row(row, kind, *head, *fields)
        year = read.checked(row.year, "a year", -9998, 9999)
        fleet = data.fleets[read.checked(abs(row.fleet), "a fleet", 1, len(data.fleets)) - 1]
        row.label = f"{fleet.name}'s {kind}"
        if row.fleet < 0 or (year < 0 and (year, kind) != (EQUILIBRIUM_YEAR, "catch")):
            row.has_no_effect()
        elif year < 0:
            fleet.rows.setdefault("equilibrium catch", []).append(row)
        elif year in data.years:
            fleet.rows.setdefault(kind, []).append(row)
        else:
            row.label += " outside the model's years"
        yield row


def _values(width: int | None = None, bears: Bears = _OTHER) -> Field:
    return Field("values", "{}", bears, idle=0, width=width)


def _dimensions(read: Source) -> Data:
    first = read.count("the first year", 0, 9999)
    years = range(first, read.count("the last year", first + 1, first + MAX_YEARS) + 1)
    seasons, options = read.count("the number of seasons", 1, 99), read.ledger.record()
    cause = f"several seasons ({seasons}) cannot be represented: the time step here is a year"
    read.require(seasons == 1, cause)
    months = read.take(options, Field("months", "months in the season")).months
    read.require(abs(months - 12) < 0.1, "a year of other than 12 months cannot be represented")
    read.option(options, Field("steps", "the number of subseasons", _NOTHING), -99_999, 99_999)
    read.matrix(options, Field("spawning_month", "the spawning month"), 1, 1, 13)
    sexes = read.option(options, Field("sexes", "the number of sexes"), -1, 2)
    read.require(sexes, "the number of sexes cannot be 0")
    data = Data(years, range(read.count("the oldest age", 1, MAX_AGES) + 1), max(sexes, 1), options)
    areas = read.count("the number of areas", 1, 999)
    read.require(areas == 1, f"several areas ({areas}) cannot be represented")
    for number in range(1, read.count("the number of fleets", 1, MAX_FLEETS + MAX_SURVEYS) + 1):
        own = read.ledger.record("a fleet")
        kind = read.option(own, Field("kind", "a fleet's type", _NOTHING), 1, 4)
        read.require(kind in (1, 3), "bycatch and predator fleets cannot be represented")
        read.take(
            own,
            Field("timing", "the timing of {}", _NOTHING),
            Field("area", "the area of {}", idle=1),
            Field("units", "the units of {}", _NOTHING),
            Field("multiplier", "the catch multiplier of {}", idle=0),
        )
        own.label, *rest = read.name("a fleet's name")
        is_shifted = rest and own.label.replace(".", "").lstrip("-").isdigit()
        read.require(not is_shifted, "a fleet has five numbers before its name, and this has more")
        data.fleets.append(ListedFleet(number, own.label, own))
    return data


def _catch_and_indices(read: Source, data: Data) -> None:
    error = Field("error", "the standard error of {}", _OTHER)
    for row in _table(read, data, "catch", _values(bears=Bears.HISTORY), error):
        read.require(row.peek("values") >= 0, f"catch is negative ({row.peek('values'):g})")
        row.has_no_effect("month")  # the one season
    for fleet in data.fleets:
        width = max(read.width(), 3) - 3
        fleet.rules["index"] = read.row(
            read.ledger.record(),
            "fleet, units and error type",
            *(Field(name, name, _NOTHING) for name in ("fleet", "units", "errors")),
            Field("report", "whether errors are reported", _NOTHING, width=width),
        )
    for row in _table(read, data, "index", _values(), error):
        ignored = row.fleet < 0 or row.year < 0
        read.require(ignored or row.peek("error") > 0, "an index's standard error must be above 0")
    count = read.count("the number of fleets with discards", 0, len(data.fleets))
    for _ in range(count):
        names = (
            Field(name, f"the {name} of discards", _NOTHING)
            for name in ("fleet", "units", "errors")
        )
        rule = read.take(read.ledger.record(), *names)
        data.fleets[read.checked(rule.fleet, "a fleet", 1, len(data.fleets)) - 1].rules[
            "discards"
        ] = rule
    if count:
        list(_table(read, data, "discards", _values(), error))
    if read.count("the mean body size flag", 0, 1):
        read.take(data.options, Field("size_freedom", "its degrees of freedom", _NOTHING))
        list(_table(read, data, "mean body size", _PART, _number("kind", "type"), _values(), error))


def _rules(read: Source, label: str, *first: Field) -> Record:
    fields = (
        Field("tails", "the tail compression of {}", _OTHER, idle=lambda least: least < 0),
        _number("add", "added constant", 0),
        _number("unsexed", "combined bins", 0),
        _number("compressed", "compressed bins", 0),
        _number("likelihood", "likelihood", 0),
        _number("parameter", "likelihood's parameter", 0),
        _number("least_size", "least sample size"),
    )
    return read.row(read.ledger.record(label), f"the settings of {label}", *first, *fields)


def _lengths(read: Source, data: Data) -> None:
    options = data.options
    method = read.count("the length bin method", 1, 3)
    if method > 1:
        count = 3 if method == 2 else read.count("the number of length bins", 1, 9999)
        name = "even_bins" if method == 2 else "population_bins"
        read.take(options, Field(name, "the population's length bins", _NOTHING, width=count))
    if not (use := read.count("the length data flag", 0, 2)):
        return
    for fleet in data.fleets if use == 1 else ():
        fleet.rules["length data"] = _rules(read, f"{fleet.name}'s lengths")
    while use == 2 and not read.is_at_end("the length settings"):
        rule = _rules(read, "lengths", _number("fleet", "fleet"), _number("part", "partition", 0))
        for fleet in (f for f in data.fleets if rule.fleet in (f.number, -1)):
            if "length data" not in fleet.rules or rule.peek("part") == 0:
                fleet.rules["length data"] = rule
    bins = read.count("the number of length bins", 0, 9999)
    read.take(options, Field("length_bins", "the length bins", _NOTHING, width=bins))
    fields = (_SEX, _PART, _number("size", "sample size"), _values(bins * data.sexes))
    list(_table(read, data, "length data", *fields))


def _ages(read: Source, data: Data) -> int:
    if not (count := read.count("the number of age bins", 0, MAX_AGES)):
        return 0
    bins = [read.count("an age bin", 0, MAX_AGES) for _ in range(count)]
    read.require(bins == sorted(set(bins)), "the age bins must increase")
    read.enter(data.options, Field("age_bins", "the age bins", _NOTHING), bins)
    for _ in range(read.count("the number of ageing errors", 0, 9999)):
        data.ageing.append(read.ledger.record())
        read.matrix(
            data.ageing[-1], Field("values", "ageing error", _NOTHING, width=len(data.ages)), 2
        )
    for fleet in data.fleets:
        fleet.rules["age data"] = _rules(read, f"{fleet.name}'s ages")
    read.option(
        data.options, Field("length_labels", "the length bin method for ages", _NOTHING), -99, 99
    )
    ranges = Field("lengths", "the range of lengths of {}", _OTHER, width=2)
    fields = (
        _SEX,
        _PART,
        _number("ageing", "ageing error"),
        ranges,
        _number("size", "sample size"),
    )
    for row in _table(read, data, "age data", *fields, _values(count * data.sexes)):
        read.checked(row.peek("ageing"), "the ageing error", 1, len(data.ageing))
        read.require(np.all(row.peek("values") >= 0), "a count of fish is negative")
    return count


def _the_rest(read: Source, data: Data, age_bins: int) -> None:
    if read.count("the size-at-age flag", 0, 99):
        width = age_bins * data.sexes
        fields = (
            _SEX,
            _PART,
            _number("ageing", "ageing error"),
            Field("spare", "a placeholder", _NOTHING),
        )
        sizes = Field("sizes", "the sample sizes of {}", _OTHER, width=width)
        list(_table(read, data, "mean size at age", *fields, _values(width), sizes, wraps=True))
    if read.count("the number of environmental variables", 0, 999):
        read.skip_until("environmental data", lambda words: words[0] == "-9999", _OTHER)
    for what in ("generalised size data", "tags", "morph compositions"):
        if read.count(f"the flag for {what}", -99_999):
            return read.skip_until(f"{what}, and any data after them", ["999"].__eq__, _OTHER)
    if read.next_word() == "0":
        read.count("the flag for selectivity priors")
    return read.skip_until("selectivity priors", ["999"].__eq__, _OTHER)


def parse(ledger: Ledger, path: Path) -> Data:
    read = Source(ledger, path)
    data = _dimensions(read)
    _catch_and_indices(read, data)
    _lengths(read, data)
    _the_rest(read, data, _ages(read, data))
    return data
