"""Stock Synthesis 3.30's control file, by its user manual."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from jaxassess.errors import InputError
from jaxassess.importers.ledger import Bears, Field, Ledger, Record, Source
from jaxassess.importers.ss3.data import Data
from jaxassess.importers.ss3.parameter import Parameter
from jaxassess.tables.table import Floats

_OTHER, _NOTHING = Bears.OTHER, Bears.NOTHING
_LONG, _SHORT = 14, 7  # numbers on a parameter line
_SIZE_PARAMETERS = {0: 0, 1: 2, 5: 2, 8: 8, 9: 6, 11: 2, 15: 0, 22: 4, 23: 6, 24: 6, 25: 3, 2: 6}
_AGE_PARAMETERS = {0: 0, 10: 0, 11: 2, 12: 2, 13: 8, 15: 0, 16: 2, 18: 8, 19: 6, 20: 6, 26: 3}
_AGEING_PARAMETERS = 7
_SHORT_LINE = (
    Field("lower", "a bound", _NOTHING),
    Field("upper", "a bound", _NOTHING),
    Field("value", "{}"),
    Field("prior", "a prior's mean", _NOTHING),
    Field("prior_sd", "a prior's sd", _NOTHING),
    Field("prior_type", "the prior on {}", _OTHER, idle=0),
    Field("phase", "the estimation of {}", idle=lambda phase: phase <= 0),
)
_CHANGES = (
    Field("environment", "the environment's effect on {}", idle=0),
    Field("deviations", "the deviations of {}", idle=0),
    Field("deviation_years", "their years", _NOTHING, width=2),
    Field("deviation_phase", "their phase", _NOTHING),
    Field("block", "the blocks or trend of {}", idle=0),
    Field("block_form", "the form of blocks", _NOTHING),
)


class Selectivity(NamedTuple):
    options: Record
    curve: list[Parameter]
    retention: list[Parameter]
    male: list[Parameter]


class Catchability(NamedTuple):
    options: Record
    q: Parameter
    link: list[Parameter]
    extra_sd: Parameter | None


@dataclass
class Control:
    options: Record
    last_phase: float
    blocks: list[Record] = field(default_factory=list)
    # Every parameter, in the order and under the name that the file of estimates has.
    parameters: dict[str, list[Parameter]] = field(default_factory=dict)
    by_sex: list[dict[str, list[Parameter]]] = field(default_factory=list)
    other_biology: dict[str, list[Parameter]] = field(default_factory=dict)
    stock_recruit: list[Parameter] = field(default_factory=list)
    given_deviations: list[Record] = field(default_factory=list)
    catchability: dict[int, Catchability] = field(default_factory=dict)
    size_selectivity: list[Selectivity] = field(default_factory=list)
    age_selectivity: list[Selectivity] = field(default_factory=list)
    dirichlet: list[Parameter] = field(default_factory=list)
    adjustments: list[Record] = field(default_factory=list)
    lambdas: list[Record] = field(default_factory=list)


def _lines(read: Source, control: Control, what: str, *widths: int) -> list[Parameter]:
    found = []
    while (width := read.width()) in widths:
        fields = _SHORT_LINE + _CHANGES * (width == _LONG)
        line = read.row(read.ledger.record(what, "value"), "a parameter", *fields)
        found.append(Parameter(line, control.last_phase))
    return found


def _attach(control: Control, owners: Sequence[Parameter], short: list[Parameter]) -> None:
    """Give each its short lines. If they do not add up, all such changes are left unused."""
    counts = []
    for owner in owners:
        block, link = int(owner.line.peek("block")), abs(owner.line.peek("environment")) // 100
        if 0 < block <= len(control.blocks):
            owner.block_years = control.blocks[block - 1].years.astype(int).reshape(-1, 2).tolist()
        environment = (1 + (link == 4)) * bool(owner.line.peek("environment"))
        counts.append(
            (
                3 if block < 0 else len(owner.block_years),
                environment,
                2 * bool(owner.line.peek("deviations")),
            )
        )
    lines = iter(short)
    for owner, own in (
        zip(owners, counts, strict=True) if sum(map(sum, counts)) == len(short) else ()
    ):
        parts = [[next(lines) for _ in range(count)] for count in own]
        owner.block_lines, owner.environment_lines, owner.deviation_lines = parts


def _parameters(
    read: Source, control: Control, name: str, least: int, what: str
) -> list[Parameter]:
    """A run of parameter lines, and the short lines of those that change with time."""
    read.rest_of_line("what follows an option")
    found = _lines(read, control, what, _LONG)
    if len(found) < least:
        read.row(Record(), what, Field("line", what, width=_LONG))
    short = _lines(read, control, f"a change with time in {what}", _SHORT)
    _attach(control, found, short)
    control.parameters[name] = found + short
    return found


def _label(lines: Iterable[Parameter], label: str) -> list[Parameter]:
    found = list(lines)
    for number, each in enumerate(found, start=1):
        each.line.label = label if len(found) == 1 else f"parameter {number} of {label}"
        for short in each.short_lines:
            short.line.label = f"a change with time in {each.line.label}"
    return found


def _structure(read: Source, control: Control) -> None:
    options = control.options
    read.option(options, Field("empirical", "the weight-at-age flag"), 0, 1)
    patterns = read.count("the number of growth patterns", 1, 99)
    read.require(patterns == 1, "several growth patterns cannot be represented")
    if (platoons := read.count("the number of platoons", 1, 5)) > 1:
        read.take(options, Field("platoons", "the platoons", width=1 + platoons))
    read.take(options, Field("distribution", "the recruitment distribution", _NOTHING, width=2))
    events = read.count("the number of settlements", 1, 99)
    read.require(events == 1, "several settlement events cannot be represented")
    read.take(
        options,
        Field("spare", "an unused option", _NOTHING, width=2),
        Field("settlement_month", "the month of settlement", idle=1),
        Field("settlement_area", "the area of settlement", idle=1),
        Field("settlement_age", "the age at settlement", idle=0),
    )
    count = read.count("the number of block patterns", 0, 99)
    for size in [read.count("a number of blocks", 0, 999) for _ in range(count)]:
        years = Field("years", "the blocks' years", _NOTHING, width=2 * size)
        control.blocks.append(read.take(read.ledger.record(), years))
    read.take(
        options, Field("autogen", "the options for time-varying parameters", _NOTHING, width=6)
    )


def _biology_options(read: Source, options: Record, data: Data) -> tuple[int, int]:
    """Returns how many parameters of mortality and of growth each sex has."""
    kind = read.option(options, Field("mortality_type", "the natural mortality type"), 0, 6)
    read.require(kind not in (5, 6), f"natural mortality type {kind} cannot be represented")
    count = {0: 0, 2: 1}.get(kind, data.sexes * len(data.ages))
    count = read.count("the number of breakpoints", 1, 99) if kind == 1 else count
    read.take(options, Field("mortality_values", "natural mortality by age", width=count))
    model = read.option(options, Field("growth_model", "the growth model"), 1, 9)
    read.take(
        options,
        Field("growth_ages", "the growth ages", width=2),
        Field("plus_decay", "the growth of the plus group"),
        Field("placeholder", "a placeholder", _NOTHING),
    )
    by_age = read.count("the number of growth multipliers", 0, 999) if model in (3, 4, 5) else 0
    read.take(
        options,
        Field("multiplied_ages", "the ages of the growth multipliers", width=by_age),
        Field("sd_added", "the sd added to length", idle=0),
        Field("spread", "the pattern of the spread of length"),
    )
    if (
        maturity := read.option(options, Field("maturity_option", "the maturity option"), 1, 6)
    ) in (3, 4, 6):
        read.rest_of_line("what follows an option")
        width = read.width() if maturity == 6 else len(data.ages)
        read.row(options, "maturity", Field("maturity_values", "maturity", width=width))
    read.take(options, Field("first_mature_age", "the first mature age"))
    read.option(options, Field("fecundity_option", "the fecundity option"), 1, 5)
    changes_sex = read.count("the hermaphroditism option", -99_999)
    read.require(not changes_sex, "hermaphroditism cannot be represented")
    read.option(options, Field("offsets", "the offset option"), 1, 3)
    return {1: count, 3: 0, 4: 0}.get(kind, 1), 5 + by_age + (model in (2, 8))


def _biology(read: Source, control: Control, data: Data) -> None:
    mortality, growth = _biology_options(read, control.options, data)
    sizes = {"natural mortality": mortality, "growth": growth, "weight at length": 2}
    least = data.sexes * sum(sizes.values()) + 6
    lines = _parameters(read, control, "MGparm", least, "a biology parameter")
    for sex in ("females", "males")[: data.sexes]:
        control.by_sex.append({})
        for name, count in (
            sizes | ({"maturity": 2, "fecundity": 2} if sex == "females" else {})
        ).items():
            label = f"the {name}" + f" of {sex}" * (data.sexes > 1)
            control.by_sex[-1][name], lines = _label(lines[:count], label), lines[count:]
    from_parameters = any(each.peek("values")[1, 0] < 0 for each in data.ageing)
    from_the_end = {
        "female share": 1,
        "catch multipliers": sum(bool(fleet.options.peek("multiplier")) for fleet in data.fleets),
        "ageing error": _AGEING_PARAMETERS * from_parameters,
        "cohort growth deviation": 1,
    }
    for name, count in from_the_end.items():
        count *= len(lines) >= count + (name != "cohort growth deviation")
        control.other_biology[name] = _label(lines[len(lines) - count :], f"the {name}")
        lines = lines[: len(lines) - count]
    for (
        line
    ) in lines:  # they share recruits among patterns, areas and months, of which there is one
        line.has_no_effect()
    read.row(
        control.options,
        "the seasonal effects",
        Field("seasonal", "seasonal effects", idle=0, width=10),
    )
    control.parameters["MGparm"] += _lines(read, control, "a seasonal effect", _SHORT)


def _recruitment(read: Source, control: Control) -> None:
    options = control.options
    read.option(options, Field("curve", "the stock-recruit option"), 1, 10)
    read.take(
        options,
        Field("sustained", "the use of steepness at the start"),
        Field("unused", "an unused option", _NOTHING),
    )
    lines = control.stock_recruit = _parameters(
        read, control, "SRparm", 5, "a stock-recruit parameter"
    )
    labels = (
        "log R0",
        "steepness",
        "the recruitment sd",
        "the regime shift",
        "recruitment's autocorrelation",
    )
    for line, label in zip([*lines[:2], *lines[-3:]], labels, strict=True):
        _label([line], label)
    read.option(options, Field("deviation_kind", "the kind of recruitment deviations"), 0, 4)
    for name in ("main_first", "main_last", "main_phase"):
        read.option(
            options, Field(name, "the recruitment deviations' years", _NOTHING), -99_999, 99_999
        )
    if not read.count("the advanced recruitment flag", 0, 1):
        return
    read.take(
        options,
        *(
            Field(name, "the early and late deviations", _NOTHING)
            for name in ("early_first", "early_phase", "late_phase")
        ),
        Field("late_lambda", "the weight on late deviations", idle=1),
        Field("ramp", "the ramp of bias adjustment", width=5),
        Field("cycle", "the cycle in recruitment", idle=0),
        Field(
            "deviation_bounds",
            "the bounds on recruitment deviations",
            _OTHER,
            lambda bounds: abs(bounds) >= 4,
            2,
        ),
    )
    count = read.count("the number of given deviations", 0, 9999)
    _lines(read, control, "a year of the cycle in recruitment", _LONG)
    for _ in range(count):
        fields = (
            Field("year", "its year"),
            Field("value", "a given recruitment deviation", idle=0),
        )
        control.given_deviations.append(read.take(read.ledger.record(leader="value"), *fields))


def _fishing(read: Source, control: Control) -> None:
    options = control.options
    read.take(
        options,
        Field("ballpark", "a ballpark F", _NOTHING),
        Field("ballpark_year", "the ballpark F", _OTHER, lambda year: year < 0),
    )
    method = read.option(options, Field("f_method", "the F method"), 1, 4)
    read.take(options, Field("largest_f", "the largest F", _OTHER))
    if method == 2:
        read.take(options, Field("f_start", "the start of F", _NOTHING, width=2))
        details = Field("f_details", "the settings of single years' F", width=6)
        read.matrix(options, details, read.count("the number of F details"))
    while method == 4 and not read.is_at_end("a fleet's F"):
        read.row(read.ledger.record(), "a fleet's F", Field("start", "a start", _NOTHING, width=3))
    if method > 2:
        read.option(
            options, Field("tuning", "the number of tuning steps", _NOTHING), -99_999, 99_999
        )
    read.require_end_of_line("the options for F")
    control.parameters["init_F"] = _lines(read, control, "an initial F", _SHORT, _LONG)


def _catchability(read: Source, control: Control, data: Data) -> None:
    setups = []
    while not read.is_at_end("a catchability's setup"):
        setup = read.row(
            read.ledger.record(),
            "a catchability's setup",
            Field("fleet", "its fleet"),
            Field("link", "the link function of {}", _OTHER, idle=1),
            Field("link_info", "the link's option", _NOTHING),
            Field("extra_sd", "its extra sd"),
            Field("bias", "the bias adjustment of {}", _OTHER, idle=0),
            Field("floats", "whether it floats", _NOTHING),
        )
        fleet = data.fleets[read.checked(setup.fleet, "a fleet", 1, len(data.fleets)) - 1]
        setup.label = f"{fleet.name}'s catchability"
        setups.append(
            (setup, {3: 1, 4: 1, 5: 1, 6: 2}.get(setup.peek("link"), 0), bool(setup.extra_sd))
        )
    least = sum(1 + links + extra for _, links, extra in setups)
    lines = iter(_parameters(read, control, "Q_parm", least, "a catchability parameter"))
    for setup, links, extra in setups:
        own = _label([next(lines) for _ in range(1 + links + extra)], setup.label)
        found = Catchability(setup, own[0], own[1 : 1 + links], own[-1] if extra else None)
        control.catchability[int(setup.fleet)] = found


def _selectivity_counts(
    read: Source, row: Record, by_age: bool, data: Data
) -> tuple[int, int, int]:
    """Of the curve, of retention and of the males."""
    pattern, discard, male, special = (
        read.checked(row.peek(name), "a selectivity option", -999, 999)
        for name in ("pattern", "discard", "male", "special")
    )
    variable = {6: 2 + special, 21: 2 * special}
    if by_age:
        variable = {14: len(data.ages), 17: abs(special) + 1 if special else len(data.ages)}
    counts = {**(_AGE_PARAMETERS if by_age else _SIZE_PARAMETERS), **variable, 27: 3 + 2 * special}
    known = pattern in counts and counts[pattern] >= 0
    read.require(known, f"selectivity pattern {pattern} cannot be represented")
    offsets = {0: 0, 1: 4, 2: 4}.get(male, 3 if pattern == 1 else 5)
    return counts[pattern], {1: 4, 2: 8, 4: 11}.get(discard, 0), offsets


def _selectivity(read: Source, control: Control, data: Data) -> None:
    rows = []
    for kind in ("length", "age"):
        for fleet in data.fleets:
            row = read.row(
                read.ledger.record(f"{fleet.name}'s selectivity by {kind}"),
                "a selectivity pattern",
                Field("pattern", "the pattern of {}", idle=0),
                Field("discard", "the discards in {}", idle=0),
                Field("male", "the males' offset in {}", idle=0),
                Field("special", "the special option of {}", _NOTHING),
            )
            rows.append((row, _selectivity_counts(read, row, kind == "age", data)))
    least = sum(sum(counts) for _, counts in rows)
    lines = iter(_parameters(read, control, "selparm", least, "a selectivity parameter"))
    found = []
    for row, counts in rows:
        labels = (
            row.label,
            row.label.replace("selectivity", "retention"),
            f"the males' offset in {row.label}",
        )
        parts = (
            _label([next(lines) for _ in range(n)], label)
            for n, label in zip(counts, labels, strict=True)
        )
        found.append(Selectivity(row, *parts))
    control.size_selectivity, control.age_selectivity = (
        found[: len(data.fleets)],
        found[len(data.fleets) :],
    )
    control.dirichlet = _label(lines, "the Dirichlet-multinomials")
    if read.count("the 2D selectivity flag", 0, 1):
        read.skip_until("the 2D selectivity", lambda words: words[0] == "-9999", Bears.HISTORY)


def _weighting(read: Source, control: Control) -> None:
    read.count("the tag flag", 0, 1)
    for line in _lines(read, control, "a tag parameter", _LONG, _SHORT):
        line.has_no_effect()  # beyond the tags, which are listed as dropped
    kind, fleet = Field("kind", "its kind"), Field("fleet", "its fleet")
    while not read.is_at_end("a variance adjustment"):
        value = Field("value", "a variance adjustment for data that are not used", _OTHER)
        control.adjustments.append(
            read.row(
                read.ledger.record(leader="value"), "a variance adjustment", kind, fleet, value
            )
        )
    read.take(
        control.options,
        Field("lambda_phases", "the last phase of the lambdas", _NOTHING),
        Field("sd_offset", "the leaving out of log sds from the likelihood", _OTHER, idle=1),
    )
    while not read.is_at_end("a lambda"):
        fields = (
            kind,
            fleet,
            Field("phase", "its phase"),
            Field("value", "the lambda on {}", _OTHER, 1),
            Field("method", "its method", _NOTHING),
        )
        row = read.row(read.ledger.record(leader="value"), "a lambda", *fields)
        row.label = f"component {row.kind:g} of fleet {row.fleet:g}"
        row.has_no_effect("phase")
        control.lambdas.append(row)
    read.rest("the requests for more standard errors", _NOTHING)


def parse(ledger: Ledger, path: Path, data: Data, last_phase: float = math.inf) -> Control:
    """A parameter of a later phase than `last_phase` is fixed."""
    read, control = Source(ledger, path), Control(ledger.record(), last_phase)
    _structure(read, control)
    _biology(read, control, data)
    _recruitment(read, control)
    _fishing(read, control)
    _catchability(read, control, data)
    _selectivity(read, control, data)
    _weighting(read, control)
    return control


def take_estimates(control: Control, path: Path, estimates: dict[str, Floats]) -> None:
    """In place of the control file's values."""
    deviating = 0
    for name, lines in control.parameters.items():
        values = estimates.get(name, ())
        if len(values) != len(lines):
            raise InputError(
                f"{path}: has {len(values)} values of {name}, but the control file has "
                f"{len(lines)}. Is it from this model?"
            )
        for parameter, value in zip(lines, values, strict=True):
            parameter.line.overwrite("value", float(value))
            if parameter.line.peek("deviations"):
                deviating += 1
                parameter.past_deviations = estimates.get(f"parm_dev[{deviating}]")
