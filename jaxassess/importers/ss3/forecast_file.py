"""Stock Synthesis's forecast file, as it is read."""

from dataclasses import dataclass, field
from pathlib import Path

from jaxassess.errors import InputError
from jaxassess.importers.ledger import Bears, Field, Ledger, Record, Source
from jaxassess.importers.ss3.files import beside

_OTHER, _NOTHING = Bears.OTHER, Bears.NOTHING
_BY_FACTOR, _LAST_WORD = -12345, 999
_WITH_ECONOMICS, _WITH_A_LIMIT, _STATED_F = 5, 3, 2


@dataclass
class Forecast:
    """Each list has a record for each row of a table."""

    options: Record
    is_whole: bool = False  # whether it could be read to its end
    averaged: list[Record] = field(default_factory=list)
    buffers: list[Record] = field(default_factory=list)
    relative_f: list[Record] = field(default_factory=list)
    groups: list[Record] = field(default_factory=list)
    allocations: list[Record] = field(default_factory=list)
    catches: list[Record] = field(default_factory=list)

    @property
    def kind(self) -> int:
        """What it fishes at; under 1 if there is no forecast."""
        return int(self.options.peek("kind", 1))


def _rows(read: Source, what: str, *labels: str, values: Field) -> list[Record]:
    """A table that ends with a negative number. Its `values` come last."""
    found, width = list[Record](), len(labels) + (values.width or 1)
    while read.next_number(what) > -9999:
        read.require(len(found) < 10_000, f"{what} has no end")
        keys = (Field(name, what, _NOTHING) for name in labels)
        found.append(read.take(read.ledger.record(), *keys, values))
    read.pass_row(what, width)
    return found


def _benchmarks(read: Source, options: Record) -> None:
    read.take(
        options,
        Field("benchmarks", "the choice of benchmarks", _OTHER, idle=1),
        Field("msy", "the stand-in for MSY", _OTHER, idle=2),
    )
    if options.peek("msy") == _WITH_ECONOMICS:
        read.take(options, Field("msy_units", "the units of MSY", _OTHER, idle=1))
        _rows(read, "costs and prices", "fleet", values=Field("values", "costs", _OTHER, width=3))
    read.take(
        options,
        Field("spr", "the SPR target", _OTHER),
        Field("depletion", "the biomass target", _OTHER),
    )
    if options.peek("benchmarks") == _WITH_A_LIMIT:
        read.take(options, Field("blimit", "the biomass limit", _OTHER))
    read.take(
        options,
        Field("years", "the years of the benchmarks", _OTHER, idle=0, width=6),
        Field("other_years", "the years of the benchmarks' recruitment", _NOTHING, width=4),
        Field("shares", "the basis of the fleets' shares", _OTHER),
        Field("kind", "the kind of forecast", _OTHER, idle=lambda kind: kind < 1),
    )


def _rule(read: Source, found: Forecast, has_selectivity_flag: bool) -> None:
    options = found.options
    read.take(options, Field("horizon", "its years", _OTHER), Field("f", "its F", _NOTHING))
    if read.next_number("the forecast's years") == _BY_FACTOR:
        read.pass_row("the forecast's years", 1)
        means = Field("years", "the forecast's means of biology", width=2)
        found.averaged = _rows(read, "the forecast's years", "factor", "method", values=means)
    else:
        read.take(options, Field("averaged", "the forecast's years", _NOTHING, width=6))
        if has_selectivity_flag:
            read.take(options, Field("selectivity_goes_on", "its selectivity", _NOTHING))
    read.take(
        options,
        Field("rule", "the harvest rule", idle=0),
        Field("corners", "the harvest rule's corners", _NOTHING, width=2),
    )
    if options.peek("corners")[1] < 0:
        read.take(options, Field("closure", "the stock size at which the fishery closes"))
    if read.take(options, Field("buffer", "the buffer", _NOTHING)).peek("buffer") < 0:
        share = Field("share", "the buffers", _NOTHING)
        found.buffers = _rows(read, "the buffers", "year", values=share)
    read.take(
        options,
        Field("loops", "its passes", _NOTHING, width=2),
        Field("recruitment", "the forecast's recruitment", idle=lambda kind: kind < 1),
        Field("factor", "the factor on that", _NOTHING),
        Field("anchor", "the stock size that the rule refers to", idle=lambda kind: kind < 3),
        Field("first_capped", "the first year of caps", _NOTHING),
        Field("error", "the error in taking the catch", _OTHER, idle=0),
        Field("rebuilding", "the output for rebuilding", _NOTHING, width=3),
    )


def _fleets(read: Source, found: Forecast) -> None:
    options = found.options
    read.take(
        options,
        Field("f_basis", "the basis of relative F", _NOTHING),
        Field("catch_basis", "the units of caps and allocations", _NOTHING),
    )
    if options.peek("f_basis") == _STATED_F:
        rate = Field("rate", "relative F", _NOTHING)
        found.relative_f = _rows(read, "relative F", "season", "fleet", values=rate)
    for place in ("fleet", "area"):
        cap = Field("cap", f"the forecast's caps by {place}", idle=lambda cap: cap < 0)
        _rows(read, cap.what, place, values=cap)
    group = Field("group", "the forecast's allocation groups", idle=0)
    found.groups = _rows(read, group.what, "fleet", values=group)
    if count := int(max((row.peek("group") for row in found.groups), default=0)):
        read.require(0 < count < 1000, "there are too many allocation groups")
        shares = Field("shares", "the forecast's allocations", width=count)
        found.allocations = _rows(read, shares.what, "year", values=shares)
    read.take(options, Field("fixed_basis", "the units of fixed catches", _NOTHING))
    fixed = Field("amount", "a fixed catch of the forecast", width=1 + (options.fixed_basis == -1))
    found.catches = _rows(read, "the fixed catches", "year", "season", "fleet", values=fixed)


def _parse(ledger: Ledger, path: Path, has_selectivity_flag: bool) -> Forecast:
    read, found = Source(ledger, path, stream=True), Forecast(ledger.record())
    try:
        _benchmarks(read, found.options)
        if found.kind > 0:
            _rule(read, found, has_selectivity_flag)
            _fleets(read, found)
            # After a table whose last row was too long, they look no further either.
            while read.next_number("999") != _LAST_WORD and found.options.fixed_basis == -1:
                read.pass_row("999", 1)
            read.require(read.next_number("999") == _LAST_WORD, "expected 999")
        found.is_whole = True
    except InputError:
        pass
    read.rest("the rest of the file", _NOTHING)
    return found


def parse(ledger: Ledger, folder: Path) -> Forecast:
    """There need be no such file. Early versions have one number fewer."""
    try:
        path = beside(folder, "forecast.ss")
    except InputError:
        return Forecast(ledger.record())
    for has_flag in (True, False):
        if _parse(Ledger(), path, has_flag).is_whole:
            return _parse(ledger, path, has_flag)
    found = _parse(Ledger(), path, True)
    return Forecast(found.options)
