"""The input file of ASAP 3, read by position (NOAA's ASAP 3 technical documentation)."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.ledger import Bears, Field, Ledger, Record, Source
from jaxassess.model.settings import MAX_AGES, MAX_FLEETS, MAX_SURVEYS, MAX_YEARS
from jaxassess.tables.text import read_lines

_END = -23456
_OTHER, _NOTHING = Bears.OTHER, Bears.NOTHING
_PHASES = {
    "first_f": "the first year's F",
    "f": "the later years' F",
    "recruits": "recruitment",
    "first_numbers": "the first year's numbers",
    "first_q": "catchability",
    "q_changes": "changes in catchability",
    "r0": "the unexploited stock",
    "steepness": "steepness",
}


class Asap(NamedTuple):
    years: range
    ages: int
    stock: Record
    weights: list[Record]
    fleets: list[Record]
    blocks: list[Record]
    indices: list[Record]
    guesses: dict[str, list[Record]]  # each block's and index's lines of selectivity, by its label


def locate(path: Path) -> Path:
    if not path.is_dir():
        return path
    files = sorted(p for p in path.iterdir() if p.suffix.lower() == ".dat")
    if len(files) != 1:
        raise InputError(f"{path}: holds {len(files)} .dat files; name the ASAP input file")
    return files[0]


def _each(read: Source, records: list[Record], *fields: Field) -> None:
    """Each field has a value for every record, before the next field."""
    for given in fields:
        for record in records:
            read.take(record, given)


def _options(read: Source, records: list[Record], given: Field, least: int, most: int) -> None:
    for record in records:
        read.option(record, given._replace(what=given.what.format(record.label)), least, most)


def _by_year_and_fleet(read: Source, data: Asap, given: Field) -> None:
    whole = Record()
    read.matrix(
        whole,
        given._replace(what=given.what.format("a fleet"), width=len(data.fleets)),
        len(data.years),
    )
    for fleet, column in zip(data.fleets, whole.get(given.name).T, strict=True):
        read.enter(fleet, given, column)


def _guesses(read: Source, data: Asap, owners: list[Record]) -> None:
    """There are lines for all three forms, of which one is used."""
    for owner in owners:
        lines = data.guesses[owner.label] = []
        for _ in range(data.ages + 6):
            read.matrix(
                line := read.ledger.record(), Field("line", "selectivity", _NOTHING, width=4), 1
            )
            lines.append(line)


def _biology(read: Source, data: Asap) -> None:
    stock, years, ages = data.stock, len(data.years), data.ages
    read.matrix(stock, Field("mortality", "natural mortality", width=ages), years, 1e-9)
    is_fecundity = read.option(stock, Field("fecundity_given", "the fecundity option"), 0, 1)
    read.matrix(stock, Field("spawning_time", "the fraction of the year before spawning"), 1, 0, 1)
    read.matrix(
        stock, Field("maturity", "maturity", width=ages), years, 0, 1e99 if is_fecundity else 1
    )
    for number in range(1, read.count("the number of weight matrices", 1, 200) + 1):
        data.weights.append(read.ledger.record(f"matrix {number}"))
        read.matrix(
            data.weights[-1], Field("values", "the weights of {}", _NOTHING, width=ages), years, 0
        )
    count = len(data.weights)
    for fleet in data.fleets:
        read.option(fleet, Field("weights", "a weight pointer"), 1, count)
        read.option(fleet, Field("discard_weights", "a weight pointer", _NOTHING), 1, count)
    for name in ("all_catch_weights", "all_discard_weights", "spawning_weights", "weights"):
        read.option(stock, Field(name, "a weight pointer", _NOTHING), 1, count)


def _fleets(read: Source, data: Asap) -> None:
    years, ages = len(data.years), data.ages
    for fleet in data.fleets:
        blocks = [read.count("a selectivity block", 1, len(data.blocks)) for _ in data.years]
        read.enter(fleet, Field("blocks", "the selectivity blocks of {}"), blocks)
    _options(read, data.blocks, Field("form", "a selectivity option", _NOTHING), 1, 3)
    _guesses(read, data, data.blocks)
    for end in ("first", "last"):
        _options(read, data.fleets, Field(end, f"a fleet's {end} age"), 1, ages)
    read.take(
        data.stock,
        Field("mean_f_ages", "the ages of mean F", _OTHER, width=2),
        Field("mean_f_weights", "the weighting of mean F", _OTHER, idle=1),
        Field("constants", "the likelihood's constants, one of which lowers recruitment", idle=0),
    )
    _each(read, data.fleets, Field("release_mortality", "the release mortality of {}"))
    for given in (
        Field("catch", "the catch of {}", width=ages + 1),
        Field("discards", "the discards of {}", idle=lambda values: values <= 0, width=ages + 1),
        Field("released", "the proportion released by {}", idle=0, width=ages),
    ):
        for fleet in data.fleets:
            read.matrix(fleet, given, years)


def _indices(read: Source, data: Asap) -> None:
    indices, ages = data.indices, data.ages
    for name in ("units", "proportion_units"):
        _options(read, indices, Field(name, "the units of {}", _OTHER), 0, 2)
    _options(read, indices, Field("weights", "a weight pointer", _NOTHING), 1, len(data.weights))
    for index in indices:
        read.matrix(index, Field("month", "the month of {}", _OTHER), 1, -1, 13)
    _options(
        read, indices, Field("link", "the link of {} to a fleet", _OTHER), -99, len(data.fleets)
    )
    _options(read, indices, Field("form", "a selectivity option", _NOTHING), 1, 3)
    for end in ("first", "last"):
        _options(read, indices, Field(end, f"the {end} age of {{}}", _OTHER), 1, ages)
    for name in ("use_proportions", "use"):
        _options(read, indices, Field(name, "a yes-or-no flag of {}", _OTHER), 0, 1)
    _guesses(read, data, indices)
    for index in indices:
        rows = []
        for year in data.years:
            read.matrix(row := Record(), Field("values", "index data", width=ages + 4), 1)
            found = row.values[0]
            read.require(found[0] == year, f"expected index data for {year}, found {found[0]:g}")
            rows.append(found[1:])
        read.enter(index, Field("rows", "the data of {}", _OTHER), np.array(rows))


def _penalty(name: str, what: str, bears: Bears = _OTHER) -> tuple[Field, Field]:
    weight = Field(f"{name}_lambda", f"the penalty on {what}", bears, idle=0)
    return weight, Field(f"{name}_cv", f"the CV of {what}", _NOTHING)


def _controls(read: Source, data: Asap) -> None:
    stock, fleets, indices, years = data.stock, data.fleets, data.indices, len(data.years)
    for name, what in _PHASES.items():
        fixing = Field(f"{name}_phase", f"the fixing of {what}", idle=lambda phase: phase > 0)
        read.option(stock, fixing._replace(bears=_NOTHING) if "q" in name else fixing, -99, 99)
    read.matrix(stock, Field("recruitment_cv", "the recruitment CV"), years)
    for records, given in (
        (indices, Field("weight", "the lambda of {}", _OTHER)),
        (fleets, Field("catch_lambda", "the lambda of the catch of {}")),
        (fleets, Field("discard_lambda", "the lambda of the discards of {}", _OTHER)),
    ):
        for record in records:
            read.matrix(record, given, 1, 0)
    for name in ("catch_cv", "discard_cv", "catch_size", "discard_size"):
        words = name.replace("_cv", " CV").replace("_size", " sample size")
        _by_year_and_fleet(read, data, Field(name, f"the {words} of {{}}", _OTHER))
    _each(read, fleets, *_penalty("first_f", "the first F of {}", Bears.HISTORY))
    _each(read, fleets, *_penalty("f", "changes in the F of {}", Bears.HISTORY))
    read.take(stock, *_penalty("first_numbers", "the first year's numbers", Bears.HISTORY))
    read.take(stock, Field("recruitment_lambda", "the penalty on recruitment"))
    _each(
        read,
        indices,
        *_penalty("q", "the q of {}"),
        *_penalty("q_change", "changes in the q of {}"),
    )
    read.take(stock, *_penalty("steepness", "steepness"), *_penalty("r0", "the unexploited stock"))
    read.take(
        stock,
        Field("first_numbers_centre", "what the first year's numbers are penalised from", _NOTHING),
        Field("first_numbers", "the guesses at numbers", _NOTHING, width=data.ages),
    )
    _each(read, fleets, Field("first_f", "the guess at F", _NOTHING))
    _each(read, indices, Field("q", "the guess at q", _NOTHING))
    read.option(stock, Field("scale_is_r0", "the stock-recruit flag", _NOTHING), 0, 1)
    read.take(stock, Field("scale", "the guess at the unexploited stock", _NOTHING))
    read.matrix(stock, Field("steepness", "steepness", _NOTHING), 1, 0.2, 1)


def _the_rest(read: Source, data: Asap) -> None:
    stock = data.stock
    read.take(
        stock,
        Field("largest_f", "the largest F", _OTHER),
        Field("ignores_guesses", "the option to ignore the guesses", idle=0),
        Field("projects", "the projection", _OTHER, idle=0),
        Field("directed", "fleets that are not directed", _OTHER, idle=1, width=len(data.fleets)),
    )
    final = read.count("the last year of the projection", 0, data.years[-1] + MAX_YEARS)
    bears = _OTHER if stock.peek("projects") else _NOTHING
    read.matrix(
        stock,
        Field("projection", "projection data", bears, width=5),
        max(final - data.years[-1], 0),
    )
    read.take(stock, Field("mcmc", "the MCMC and export options", _OTHER, idle=0, width=9))
    end = read.take(read.ledger.record(), Field("end", "the test value")).end
    read.require(
        end == _END,
        f"expected the test value {_END}, found {end:g}: a number is missing or extra above",
    )


def parse(ledger: Ledger, path: Path) -> Asap:
    read = Source(ledger, path)
    count, first = (
        read.count("the number of years", 2, MAX_YEARS),
        read.count("the first year", 0, 9999),
    )
    ages = read.count("the number of ages", 2, MAX_AGES)

    def records(kind: str, least: int, most: int, leader: str | None = None) -> list[Record]:
        total = read.count(
            f"the number of {'indices' if kind == 'index' else kind + 's'}", least, most
        )
        return [ledger.record(f"{kind}{n}", leader) for n in range(1, total + 1)]

    fleets, blocks = records("fleet", 1, MAX_FLEETS), records("block", 1, 500)
    indices = records("index", 0, MAX_SURVEYS, "rows")
    data = Asap(range(first, first + count), ages, ledger.record(), [], fleets, blocks, indices, {})
    for part in (_biology, _fleets, _indices, _controls, _the_rest):
        part(read, data)
    return data


def names_in(path: Path, data: Asap) -> list[str]:
    """Of the fleets and then the indices. They come last, in comments, or not at all."""
    lines = [line.strip() for line in read_lines(path)]
    names = [line[2:].strip() for line in lines if line.startswith("#$")]
    labels = [each.label for each in (*data.fleets, *data.indices)]
    return names if len(names) == len(labels) else labels
