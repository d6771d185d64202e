"""Stock Synthesis 3.30's data file, by its user manual."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jaxassess.importers.ledger import Bears, Field, Record, Source
from jaxassess.model.settings import MAX_AGES, MAX_FLEETS, MAX_SURVEYS, MAX_YEARS
from jaxassess.model.structure.settings import MAX_AREAS, MAX_SEASONS
from jaxassess.tables.table import Floats

_OTHER, _NOTHING = Bears.OTHER, Bears.NOTHING
EQUILIBRIUM_YEAR, EXPLICIT_MONTH = -999, 1000
FISHERY, BYCATCH, SURVEY = 1, 2, 3
INDEX, DISCARDS, MEAN_SIZE = "index", "discards", "mean body size"
LENGTHS, AGES, SIZE_AT_AGE, SIZES = "length data", "age data", "mean size at age", "size data"
_CENTRED, _STANDARDISED = -1, -2  # as the year of an environmental variable


@dataclass
class ListedFleet:
    """Or a survey. `rows` has its data by kind, less those that Stock Synthesis ignores."""

    number: int
    name: str
    options: Record
    rows: dict[str, list[Record]] = field(default_factory=dict)
    # The same, with the rows of a negative fleet, which can set a time or join a pooled sample.
    listed: dict[str, list[Record]] = field(default_factory=dict)
    # How each kind of data is fitted. Lengths have rules for each partition.
    rules: dict[str | tuple[str, int], Record] = field(default_factory=dict)
    has_index_rows: bool = False  # in any year, used or not

    @property
    def fishes(self) -> bool:
        return self.options.kind != SURVEY


@dataclass
class Data:
    years: range
    ages: range
    sexes: int
    areas: int
    seasons: Floats  # their lengths, in years
    options: Record
    last_data_year: int  # before the last year, in a retrospective run
    fleets: list[ListedFleet] = field(default_factory=list)
    ageing: list[Record] = field(default_factory=list)
    size_methods: list[Record] = field(default_factory=list)
    environment: list[Record] = field(default_factory=list)
    tag_groups: int = 0

    @property
    def season_starts(self) -> Floats:
        return np.cumsum(self.seasons) - self.seasons

    def every_rule(self) -> list[Record]:
        return [*(rule for each in self.fleets for rule in each.rules.values()), *self.size_methods]

    def variable(self, number: int, years: range) -> Floats:
        """An environmental variable, which is 0 in the years that have none."""
        rows = [row for row in self.environment if row.number == number]
        given = {int(row.year): row.value for row in rows}
        values = np.array([value for year, value in given.items() if year >= self.years[0] - 1])
        centre = values.mean() if {_CENTRED, _STANDARDISED} & given.keys() else 0.0
        spread = values.std(ddof=1) if _STANDARDISED in given else 1.0
        return np.array([(given.get(year, centre) - centre) / spread for year in years])


def _number(name: str, what: str, idle: float | None = None) -> Field:
    return Field(name, f"the {what} of {{}}", idle=idle)


def _label(name: str, what: str) -> Field:
    return Field(name, f"the {what} of {{}}", _NOTHING)


def _values(width: int | None = None) -> Field:
    return Field("values", "{}", width=width)


_HEAD = (_label("year", "year"), _label("month", "month"), _label("fleet", "fleet"))
_SEX, _PART, _SIZE = _label("sex", "sex code"), _label("part", "partition"), _label("size", "size")
_ERROR = _label("error", "standard error")


def _filed(read: Source, data: Data, kind: str, row: Record) -> Record:
    year = read.checked(row.year, "a year", -9998, 9999)
    fleet = data.fleets[read.checked(abs(row.fleet), "a fleet", 1, len(data.fleets)) - 1]
    row.label = f"{fleet.name}'s {kind}"
    read.checked(row.peek("sex", 0), "a sex code", 0, 3)
    fleet.has_index_rows |= kind == INDEX and year >= data.years[0]
    last, is_used = data.years[-1] if kind == "catch" else data.last_data_year, False
    if (year, kind) == (EQUILIBRIUM_YEAR, "catch"):
        kind, is_used = "equilibrium catch", True
    elif data.years[0] <= year <= last:
        fleet.listed.setdefault(kind, []).append(row)
        is_used = row.fleet > 0
        if kind != "catch":
            month = abs(row.month) % EXPLICIT_MONTH
            read.require(month < 13, f"{row.label} are in month {month:g}, which does not exist")
    fleet.rows.setdefault(kind, []).append(row) if is_used else row.has_no_effect()
    return row


def _table(
    read: Source, data: Data, kind: str, *fields: Field, wraps: bool = False
) -> Iterator[Record]:
    """Rows that begin with a year, a month and a fleet, and hold `values`."""
    width = len(_HEAD) + sum(each.width or 1 for each in fields)
    while not read.is_at_end(kind, width):
        row = read.ledger.record(kind, "values")
        read.take(row, *_HEAD, *fields) if wraps else read.row(row, kind, *_HEAD, *fields)
        yield _filed(read, data, kind, row)


def _fleet(read: Source, data: Data) -> ListedFleet:
    own = read.ledger.record("a fleet")
    kind = read.option(own, Field("kind", "a fleet's type", _NOTHING), 1, 4)
    read.require(kind != 4, "predator fleets cannot be represented")
    read.take(
        own,
        _label("timing", "timing"),
        _label("area", "area"),
        _label("units", "units"),
        _number("multiplier", "catch multiplier", 0),
    )
    own.label, *rest = read.name("a fleet's name")
    is_shifted = rest and own.label.replace(".", "").lstrip("-").isdigit()
    read.require(not is_shifted, "a fleet has five numbers before its name, and this has more")
    cause = f"{own.label} is in area {own.area:g}, but the model has {data.areas}"
    read.require(own.area in range(kind != SURVEY, data.areas + 1), cause)
    return ListedFleet(len(data.fleets) + 1, own.label, own)


def _dimensions(read: Source, peeled: int) -> Data:
    first = read.count("the first year", 0, 9999)
    years = range(first, read.count("the last year", first + 1, first + MAX_YEARS) + 1)
    seasons, options = read.count("the number of seasons", 1, MAX_SEASONS), read.ledger.record()
    months = read.take(options, Field("months", "months in each season", width=seasons)).months
    read.require(np.all(months > 0), "a season must have some months")
    read.require(months.sum() >= 11.9, "a year of other than 12 months cannot be represented")
    read.option(options, Field("steps", "the number of subseasons", _NOTHING), -99_999, 99_999)
    read.matrix(options, Field("spawning_month", "the spawning month"), 1, 1, 13)
    sexes = read.option(options, Field("sexes", "the number of sexes"), -1, 2)
    read.require(sexes, "the number of sexes cannot be 0")
    ages = range(read.count("the oldest age", 1, MAX_AGES) + 1)
    areas = read.count("the number of areas", 1, MAX_AREAS)
    lengths = months / months.sum()
    data = Data(years, ages, max(sexes, 1), areas, lengths, options, years[-1] - peeled)
    for _ in range(read.count("the number of fleets", 1, MAX_FLEETS + MAX_SURVEYS)):
        data.fleets.append(_fleet(read, data))
    for _ in (fleet for fleet in data.fleets if fleet.options.kind == BYCATCH):
        rules = Field("rules", "a bycatch fleet's part in MSY and the forecast", _OTHER, width=6)
        read.row(read.ledger.record(), "a bycatch fleet", rules)
    return data


def _catch_and_indices(read: Source, data: Data) -> None:
    for row in _table(read, data, "catch", _values()._replace(idle=0), _ERROR):
        read.require(row.peek("values") >= 0, f"catch is negative ({row.peek('values'):g})")
        cause = f"{row.label} is in season {row.month:g}, but the model has {len(data.seasons)}"
        read.require(len(data.seasons) == 1 or row.month <= len(data.seasons), cause)
    extra = 1 if read.is_stream else max(read.width(), 3) - 3  # which early versions lack
    for fleet in data.fleets:
        fleet.rules[INDEX] = read.row(
            read.ledger.record(),
            "fleet, units and error type",
            *(_label(name, name) for name in ("fleet", "units", "errors")),
            Field("report", "whether errors are reported", _NOTHING, width=extra),
        )
    for row in _table(read, data, INDEX, _values(), _ERROR):
        ignored = row.fleet < 0 or row.year < 0
        read.require(ignored or row.error >= 0, "an index's standard error cannot be negative")
    count = read.count("the number of fleets with discards", 0, len(data.fleets))
    for _ in range(count):
        names = (_label(name, name) for name in ("fleet", "units", "errors"))
        rule = read.take(read.ledger.record("discards"), *names)
        number = read.checked(rule.fleet, "a fleet", 1, len(data.fleets))
        data.fleets[number - 1].rules[DISCARDS] = rule
    if count:
        list(_table(read, data, DISCARDS, _values(), _ERROR))
    if read.count("the mean body size flag", 0, 99):
        read.take(data.options, Field("size_freedom", "its degrees of freedom", _NOTHING))
        # Before 3.30.12 there is no type, and each is a weight.
        kind = () if read.width() == 6 and not read.is_stream else (_label("kind", "type"),)
        list(_table(read, data, MEAN_SIZE, _PART, *kind, _values(), _ERROR))


def _rules(read: Source, label: str, *first: Field) -> Record:
    fields = (
        Field("tails", "the tail compression of {}", idle=lambda least: least < 0),
        _label("add", "added constant"),
        _label("unsexed", "combined bins"),
        _label("compressed", "compressed bins"),
        _number("likelihood", "likelihood", 0),
        _label("parameter", "likelihood's parameter"),
        _label("least_size", "least sample size"),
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
        rule = _rules(read, f"{fleet.name}'s lengths")
        fleet.rules |= {(LENGTHS, part): rule for part in range(3)}
    while use == 2 and not read.is_at_end("the length settings", 9):
        rule = _rules(read, "lengths", _label("fleet", "fleet"), _PART)
        first = read.checked(abs(rule.fleet), "a fleet", 1, len(data.fleets)) - 1
        for fleet in data.fleets[first : None if rule.fleet < 0 else first + 1]:
            parts = range(3) if rule.fleet < 0 else [int(rule.part)]
            fleet.rules |= {(LENGTHS, part): rule for part in parts}
    bins = read.count("the number of length bins", 0, 9999)
    read.take(options, Field("length_bins", "the length bins", _NOTHING, width=bins))
    list(_table(read, data, LENGTHS, _SEX, _PART, _SIZE, _values(bins * data.sexes)))


def _ages(read: Source, data: Data) -> int:
    if not (count := read.count("the number of age bins", 0, MAX_AGES)):
        return 0
    bins = [read.count("an age bin", 0, MAX_AGES) for _ in range(count)]
    read.require(bins == sorted(set(bins)), "the age bins must increase")
    read.enter(data.options, Field("age_bins", "the age bins", _NOTHING), bins)
    by_age = [Field(n, "ageing error", _NOTHING, width=len(data.ages)) for n in ("mean", "sd")]
    for _ in range(read.count("the number of ageing errors", 0, 9999)):
        data.ageing.append(read.ledger.record())
        for each in by_age:
            read.take(data.ageing[-1], each)
            read.require_end_of_line(f"the {len(data.ages)} numbers in a row of ageing error")
    for fleet in data.fleets:
        fleet.rules[AGES] = _rules(read, f"{fleet.name}'s ages")
    labels = Field("length_labels", "the length bin method for ages", _NOTHING)
    read.option(data.options, labels, -99, 99)
    ranges = Field("lengths", "the range of lengths of {}", _NOTHING, width=2)
    fields = (_SEX, _PART, _label("ageing", "ageing error"), ranges, _SIZE)
    for row in _table(read, data, AGES, *fields, _values(count * data.sexes)):
        if row.year >= data.years[0]:
            read.checked(row.ageing, "the ageing error", 1, len(data.ageing))
            read.require(np.all(row.peek("values") >= 0), "a count of fish is negative")
    return count


def _sizes_at_age(read: Source, data: Data, age_bins: int) -> None:
    if read.count("the size-at-age flag", 0, 99):
        width = age_bins * data.sexes
        fields = (_SEX, _PART, _label("ageing", "ageing error"), _label("spare", "placeholder"))
        sizes = Field("sizes", "the sample sizes of {}", _NOTHING, width=width)
        list(_table(read, data, SIZE_AT_AGE, *fields, _values(width), sizes, wraps=True))


def _environment(read: Source, data: Data) -> None:
    count = read.count("the number of environmental variables", 0, 999)
    fields = [_label(name, name) for name in ("year", "number", "value")]
    while count and not read.is_at_end("environmental data", 3):
        row = read.ledger.record("an environmental variable")
        data.environment.append(read.row(row, "environmental data", *fields))


def _size_frequencies(read: Source, data: Data) -> None:
    count = read.count("the number of kinds of size data", -1, 99)
    names = ["count", "units", "scale", "add", "rows"]
    if count < 0:
        count = read.count("the number of kinds of size data", 0, 99)
        names += ["likelihood", "parameter"]
    data.size_methods = [read.ledger.record(f"size data {n + 1}") for n in range(count)]
    for name in names:
        for method in data.size_methods:
            read.take(
                method, _number(name, name, 0) if name == "likelihood" else _label(name, name)
            )
    for method in data.size_methods:
        width = read.checked(method.count, "the number of size bins", 1, 9999)
        read.take(method, Field("bins", "the bins of {}", _NOTHING, width=width))
    for number, method in enumerate(data.size_methods, start=1):
        fields = (_label("method", "kind"), *_HEAD, _SEX, _PART, _SIZE)
        for _ in range(read.checked(method.rows, "the number of samples", 0, 999_999)):
            row = read.ledger.record(SIZES, "values")
            read.row(row, SIZES, *fields, _values(len(method.bins) * data.sexes))
            row.overwrite("method", number)
            _filed(read, data, SIZES, row)


def _unused_data(read: Source, data: Data) -> None:
    def passed(what: str, width: int) -> None:
        read.take(read.ledger.record(), Field("values", what, width=width))

    if flag := read.count("the flag for tags", 0, 2):
        data.tag_groups = read.count("the number of groups of tags", 0, 9999)
        passed("tags", 5 * read.count("the number of recaptures") + 1 + flag + 8 * data.tag_groups)
    if read.count("the flag for morph compositions", 0, 99):
        rows, morphs = read.count("the number of samples"), read.count("the number of morphs")
        passed("morph compositions", 1 + rows * (5 + morphs))
    if read.is_stream or read.next_word() == "0":  # which early versions lack
        read.count("the flag for selectivity priors", 0, 1)  # which does nothing in the source
    read.count("the 999 that ends the data", 999, 999)
    read.rest("what follows the end", _NOTHING)


def parse(read: Source, peeled: int = 0) -> Data:
    data = _dimensions(read, peeled)
    _catch_and_indices(read, data)
    _lengths(read, data)
    _sizes_at_age(read, data, _ages(read, data))
    _environment(read, data)
    _size_frequencies(read, data)
    _unused_data(read, data)
    return data
