"""Stock Synthesis 3.30's control file, by its user manual."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.ledger import Bears, Field, Record, Source
from jaxassess.importers.ss3.data import INDEX, Data
from jaxassess.importers.ss3.lines import Line, LineReader, named
from jaxassess.tables.table import Floats

_OTHER, _NOTHING = Bears.OTHER, Bears.NOTHING
_SIZE_PARAMETERS = {0: 0, 1: 2, 2: 6, 5: 2, 8: 8, 9: 6, 11: 2, 15: 0, 22: 4, 23: 6, 24: 6, 25: 3}
_AGE_PARAMETERS = {0: 0, 10: 0, 11: 2, 12: 2, 13: 8, 15: 0, 16: 2, 18: 8, 19: 6, 20: 6, 26: 3}
_CURVE_PARAMETERS = {2: 2, 3: 2, 4: 2, 5: 3, 6: 2, 7: 3, 8: 3, 9: 3, 10: 4}
_LINK_PARAMETERS = {3: 1, 4: 1, 5: 1, 6: 2}
_AGEING_PARAMETERS, _DEPLETION, _WITH_DETAILS = 7, 34, -9998


class Selectivity(NamedTuple):
    options: Record
    curve: list[Line]
    retention: list[Line]
    male: list[Line]

    @property
    def pattern(self) -> int:
        return int(self.options.peek("pattern")) % 100

    @property
    def youngest(self) -> int:
        """The first age that some patterns select."""
        return int(self.options.peek("pattern")) // 100


class Catchability(NamedTuple):
    options: Record
    q: Line
    link: list[Line]
    extra_sd: Line | None


@dataclass
class Surface:
    """Deviations of a selectivity by year and by age or length."""

    options: Record
    sds: list[Line]
    correlations: list[Line]  # over years, and over ages
    past_deviations: Floats | None = None


@dataclass
class Control:
    options: Record
    last_phase: float
    # Every parameter, in the order and under the name that the file of estimates has.
    parameters: dict[str, list[Line]] = field(default_factory=dict)
    settlements: list[Record] = field(default_factory=list)
    moves: list[Record] = field(default_factory=list)
    by_sex: list[dict[str, list[Line]]] = field(default_factory=list)
    other_biology: dict[str, list[Line]] = field(default_factory=dict)
    stock_recruit: list[Line] = field(default_factory=list)
    given_deviations: list[Record] = field(default_factory=list)
    f_phases: dict[int, Record] = field(default_factory=dict)  # by fleet
    f_details: list[Record] = field(default_factory=list)
    initial_f: dict[tuple[int, int], Line] = field(default_factory=dict)  # by fleet and season
    catchability: dict[int, Catchability] = field(default_factory=dict)
    size_selectivity: list[Selectivity] = field(default_factory=list)
    age_selectivity: list[Selectivity] = field(default_factory=list)
    dirichlet: list[Line] = field(default_factory=list)
    surfaces: list[Surface] = field(default_factory=list)
    mistaken: list[Line] = field(default_factory=list)  # by them, for the asymptote of a retention
    adjustments: list[Record] = field(default_factory=list)
    lambdas: list[Record] = field(default_factory=list)
    estimates: dict[str, Floats] = field(default_factory=dict)  # if they are to be used

    @property
    def lines(self) -> list[Line]:
        return [line for each in self.parameters.values() for line in each]

    @property
    def settling_times(self) -> list[tuple[float, float]]:
        """Each different month and age."""
        return list(dict.fromkeys((each.month, each.age) for each in self.settlements)) or [(1, 0)]


def _labels(*names: str) -> list[Field]:
    return [Field(name, f"its {name.replace('_', ' ')}", _NOTHING) for name in names]


def _structure(lines: LineReader, control: Control, data: Data) -> None:
    read, options, record = lines.read, control.options, lines.read.ledger.record
    read.option(options, Field("empirical", "the weight-at-age flag"), 0, 1)
    patterns = read.count("the number of growth patterns", 1, 99)
    read.require(patterns == 1, "several growth patterns cannot be represented")
    if (platoons := read.count("the number of platoons", 1, 5)) > 1:
        read.take(options, Field("platoons", "the platoons", width=1 + platoons))
    read.option(options, Field("sharing", "the recruitment distribution", _NOTHING), 2, 4)
    read.take(options, *_labels("where_spawned"))
    count = read.count("the number of settlements", 0, 999)
    read.take(options, *_labels("interactions"))
    for _ in range(count):
        own = read.take(record(), *_labels("pattern", "month", "area", "age"))
        read.checked(own.area, "the area of a settlement", 1, data.areas)
        read.checked(own.age, "the age at settlement", 0, data.ages[-1] - 1)
        read.require(1 <= own.month < 13, f"recruits settle in month {own.month:g} of 12")
        control.settlements.append(own)
    count = read.count("the number of movements", 0, 9999) if data.areas > 1 else 0
    read.take(options, *_labels("first_moving_age") * bool(count))
    for _ in range(count):
        own = read.take(record(), *_labels("season", "pattern", "source", "target", "young", "old"))
        read.checked(own.season, "the season of a movement", 1, len(data.seasons))
        for area in (own.source, own.target):
            read.checked(area, "the area of a movement", 1, data.areas)
        control.moves.append(own)
    count = read.count("the number of block patterns", 0, 999)
    for size in [read.count("a number of blocks", 0, 999) for _ in range(count)]:
        years = read.take(record(), Field("years", "the blocks' years", _NOTHING, width=2 * size))
        spans = years.years.clip(-9999, 9999).astype(int).reshape(-1, 2).tolist()
        first = data.years[0]
        # An end of -1 is the last year, and one of -2 the forecast's.
        lines.blocks.append(
            [[a if a >= first - 1 else first, b if b > 0 else data.years[-1]] for a, b in spans]
        )
    making = Field("making", "the making of time-varying parameters", _NOTHING, width=5)
    read.take(options, *_labels("bound_checks"), making)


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
    maturity = read.option(options, Field("maturity_option", "the maturity option"), 1, 6)
    if maturity in (3, 4, 6):
        read.rest_of_line("what follows an option")
        width = len(population_edges(data)) if maturity == 6 else len(data.ages)
        read.row(options, "maturity", Field("maturity_values", "maturity", width=width))
    read.take(options, Field("first_mature_age", "the first mature age"))
    read.option(options, Field("fecundity_option", "the fecundity option"), 1, 5)
    changes_sex = read.count("the hermaphroditism option", -99_999)
    read.require(not changes_sex, "hermaphroditism cannot be represented")
    read.option(options, Field("offsets", "the offset option"), 1, 3)
    return {1: count, 3: 0, 4: 0}.get(kind, 1), 5 + by_age + (model in (2, 8))


def population_edges(data: Data) -> Floats:
    """The lower edges of the population's length bins, as they were given."""
    if (even := data.options.peek("even_bins")) is None:
        return data.options.peek("population_bins", data.options.peek("length_bins", np.zeros(0)))
    width, first, last = even
    count = np.clip((last - first) / width + 1e-9, -1, 9999) if width > 0 else -1
    return (first + width * np.arange(int(count) + 1)).round(9)


def _biology(lines: LineReader, control: Control, data: Data) -> None:
    options, found, labels = control.options, list[Line](), []
    mortality, growth = _biology_options(lines.read, options, data)

    def taken(count: int, label: str) -> list[Line]:
        own = lines.long(count, "a biology parameter")
        found.extend(own)
        labels.append((own, label))
        return own

    for sex in ("females", "males")[: data.sexes]:
        counts = {"natural mortality": mortality, "growth": growth, "weight at length": 2}
        counts |= {"maturity": 2, "fecundity": 2} if sex == "females" else {}
        whose = f" of {sex}" * (data.sexes > 1)
        control.by_sex.append({name: taken(n, f"the {name}{whose}") for name, n in counts.items()})
    shares = {2: 1 + data.areas + len(control.settling_times), 3: len(control.settlements), 4: 0}
    counts = {
        "sharing of recruits": shares[options.sharing],
        "cohort growth deviation": 1,
        "movement": 2 * len(control.moves),
        "spread of platoons": int(options.peek("platoons", [0])[0] < 0),
        "ageing error": _AGEING_PARAMETERS * any(each.sd[0] < 0 for each in data.ageing),
        "catch multipliers": sum(bool(fleet.options.peek("multiplier")) for fleet in data.fleets),
        "female share": 1,
    }
    control.other_biology = {name: taken(count, f"the {name}") for name, count in counts.items()}
    found += lines.changes(found, options.making[0], "a biology parameter")
    for own, label in labels:
        named(own, label)
    seasonal = Field("seasonal", "seasonal effects on growth or weight", idle=0, width=10)
    count = int(
        np.count_nonzero(lines.read.row(options, "seasonal effects", seasonal).peek("seasonal"))
    )
    control.parameters["MGparm"] = found + lines.short(
        count * len(data.seasons), "a seasonal effect"
    )


def _recruitment(lines: LineReader, control: Control) -> None:
    read, options = lines.read, control.options
    curve = read.option(options, Field("curve", "the stock-recruit option"), 2, 10)
    read.take(options, *_labels("sustained", "unused"))
    found = lines.long(_CURVE_PARAMETERS[curve] + 3, "a stock-recruit parameter")
    short = lines.changes([*found[:-3], found[-2]], options.making[1], "a stock-recruit parameter")
    control.stock_recruit, control.parameters["SRparm"] = found, found + short
    labels = ("log R0", "steepness", "the recruitment sd", "the regime shift")
    for line, label in zip([*found[:2], *found[-3:]], (*labels, "autocorrelation"), strict=True):
        named([line], label)
    read.option(options, Field("deviation_kind", "the kind of recruitment deviations"), 0, 4)
    for each in _labels("main_first", "main_last", "main_phase"):
        read.option(options, each, -99_999, 99_999)
    if not read.count("the advanced recruitment flag", 0, 99):
        return
    bounds = "the bounds on recruitment deviations"
    read.take(
        options,
        *_labels("early_first", "early_phase", "late_phase"),
        Field("late_lambda", "the weight on late deviations", idle=1),
        Field("ramp", "the ramp of bias adjustment", width=5),
        Field("cycle", "the cycle in recruitment", idle=0),
        Field("deviation_bounds", bounds, _OTHER, lambda each: abs(each) >= 4, 2),
    )
    count = read.count("the number of given deviations", 0, 9999)
    lines.long(read.checked(options.peek("cycle"), "the cycle", 0, 999), "a year of that cycle")
    fields = (*_labels("year"), Field("value", "a given recruitment deviation", idle=0))
    for _ in range(count):
        control.given_deviations.append(read.take(read.ledger.record(leader="value"), *fields))


def _fishing(lines: LineReader, control: Control, data: Data) -> None:
    read, options, record = lines.read, control.options, lines.read.ledger.record
    ballpark = Field("ballpark_year", "the ballpark F", idle=lambda year: year < data.years[0])
    read.take(options, *_labels("ballpark"), ballpark)
    method = read.option(options, Field("f_method", "the F method"), 1, 4)
    read.take(options, *_labels("largest_f"))
    detail = _labels("fleet", "year", "season", "start", "error", "phase")
    if method == 2:
        every = read.take(record(), *_labels("start", "phase"))
        control.f_phases = dict.fromkeys((fleet.number for fleet in data.fleets), every)
        count = read.count("the number of F details", -9)
        control.f_details = [read.take(record(), *detail) for _ in range(count)]
    while method == 4 and (last := read.next_number("a fleet's F")) >= 0:
        own = read.row(record(), "a fleet's F", *_labels("fleet", "start", "phase"))
        control.f_phases[int(own.fleet)] = own
    if method == 4:
        read.pass_row("the end of the fleets' F", 3)
    if method > 2:
        read.option(options, _labels("tuning_steps")[0], -99_999, 99_999)
    if method == 4 and last == _WITH_DETAILS:
        while read.next_number("an F detail") >= 0:
            control.f_details.append(read.row(record(), "an F detail", *detail))
        read.pass_row("the end of the F details", 6)
    read.require_end_of_line("the options for F")
    for season in range(1, len(data.seasons) + 1):
        for fleet in (fleet for fleet in data.fleets if fleet.fishes):
            rows = fleet.rows.get("equilibrium catch", ())
            in_season = (r for r in rows if min(r.month, len(data.seasons)) in (0, season))
            if any(row.peek("values") for row in in_season):
                control.initial_f[fleet.number, season] = lines.short(1, "an initial F")[0]
    control.parameters["init_F"] = [*control.initial_f.values()]


def _catchability(lines: LineReader, control: Control, data: Data) -> None:
    read, setups, found = lines.read, {}, []
    while read.next_number("a catchability's setup") > 0:
        setup = read.row(
            read.ledger.record(),
            "a catchability's setup",
            *_labels("fleet"),
            Field("link", "the link function of {}", idle=1),
            *_labels("link_info", "extra_sd", "bias", "floats"),
        )
        fleet = data.fleets[read.checked(setup.fleet, "a fleet", 1, len(data.fleets)) - 1]
        setup.label, setups[fleet.number] = f"{fleet.name}'s catchability", setup
    read.pass_row("the end of the catchabilities", 6)
    for number, setup in sorted(setups.items()):
        links, extra = _LINK_PARAMETERS.get(setup.peek("link"), 0), setup.extra_sd > 0
        found += (own := lines.long(1 + links + extra, "a catchability parameter"))
        sd = own[-1] if extra else None
        control.catchability[number] = Catchability(setup, own[0], own[1 : 1 + links], sd)
        if data.fleets[number - 1].rules[INDEX].units == _DEPLETION:
            setup.overwrite("floats", 0.0)
        if setup.floats or data.fleets[number - 1].rules[INDEX].units == _DEPLETION:
            own[0].fix()
    bases = [each.q for each in control.catchability.values()]
    short = lines.changes(bases, control.options.making[2], "a catchability")
    control.parameters["Q_parm"] = found + short
    for each in control.catchability.values():
        named(filter(None, [each.q, *each.link, each.extra_sd]), each.options.label)


def _selectivity_counts(read: Source, row: Record, by_age: bool, data: Data) -> list[int]:
    """Of the curve, of retention and of the males."""
    pattern, discard, male, special = (
        read.checked(row.peek(name), "a selectivity option", -9999, 9999)
        for name in ("pattern", "discard", "male", "special")
    )
    pattern, counts = pattern % 100, {27: 3 + 2 * special, 42: 5 + 2 * special}
    if by_age:
        steps, by_sex = abs(special) + 1 if special else len(data.ages), data.sexes * (1 + special)
        counts |= _AGE_PARAMETERS | {14: len(data.ages), 17: steps, 41: steps + 2}
        counts |= {44: 2 + by_sex, 45: 2 + by_sex}
    else:
        counts |= _SIZE_PARAMETERS | {6: 2 + special, 21: 2 * special, 43: 4 + special}
    known = counts.get(pattern, -1) >= 0
    read.require(known, f"selectivity pattern {pattern} cannot be represented")
    offsets = {0: 0, 1: 4, 2: 4}.get(male, 3 if pattern == 1 else 5)
    return [counts[pattern], {1: 4, 2: 8, 4: 11}.get(discard, 0), offsets]


def _surfaces(lines: LineReader, control: Control, data: Data) -> list[Line]:
    read, found = lines.read, list[Line]()
    if not read.count("the 2D selectivity flag", 0, 1):
        return found
    what = "the deviations of a selectivity by year and by age or length"
    names = ("first_year", "last_year", "first", "last", "last_sd", "correlated", "by_age", "phase")
    while read.next_number(what) >= 0:
        fields = (Field("fleet", what), *_labels(*names, "before", "after"))
        own = read.row(read.ledger.record(), what, *fields)
        read.checked(own.peek("fleet"), "a fleet", 1, len(data.fleets))
        count = int(np.clip(own.last_sd, own.first, own.last) - own.first) + 1
        sds, correlations = lines.short(count, what), lines.short(2 * (own.correlated == 1), what)
        for each in correlations:
            each.fix()
        control.surfaces.append(Surface(own, sds, correlations))
        found += sds + correlations
    read.pass_row(f"the end of {what}", 11)
    return found


def _from_proportion(height: Line) -> None:
    """A retention's asymptote whose lower bound is not negative is a proportion, not a logit."""
    (low, high), record = height.bounds, height.record
    for name in ("value", "prior") if low >= 0 else ():
        given = record.peek(name)
        logit = math.log(given / (1 - given)) if 0 < given < 1 else 999.0
        record.overwrite(name, -10.0 if given <= low else 10.0 if given >= high else logit)
    for name, bound in (("lower", -10.0), ("upper", 10.0)) if low >= 0 else ():
        record.overwrite(name, bound)


def _convert_proportions(control: Control, every: list[Line]) -> None:
    """For a retention by age they count from the fleet's curve by length, and so miss."""
    start = 0
    for by_size, by_age in zip(control.size_selectivity, control.age_selectivity, strict=True):
        keeper = by_age if by_age.retention else by_size
        if keeper.retention and (at := start + len(keeper.curve) + 2) < len(every):
            if every[at].bounds[0] >= 0 and every[at] is not keeper.retention[2]:
                control.mistaken.append(every[at])
            _from_proportion(every[at])
        start += sum(map(len, by_size[1:]))


def _selectivity(lines: LineReader, control: Control, data: Data, has_proportions: bool) -> None:
    read, rows, found = lines.read, [], list[Line]()
    for kind, fleet in ((kind, fleet) for kind in ("length", "age") for fleet in data.fleets):
        row = read.row(
            read.ledger.record(f"{fleet.name}'s selectivity by {kind}"),
            "a selectivity pattern",
            Field("pattern", "the pattern of {}", idle=0),
            Field("discard", "the discards in {}", idle=0),
            Field("male", "the males' offset in {}", idle=0),
            *_labels("special"),
        )
        rows.append((row, _selectivity_counts(read, row, kind == "age", data)))
    curves = [
        Selectivity(row, *(lines.long(count, "a selectivity parameter") for count in counts))
        for row, counts in rows
    ]
    control.size_selectivity = curves[: len(data.fleets)]
    control.age_selectivity = curves[len(data.fleets) :]
    count = max((int(rule.peek("parameter", 0)) for rule in data.every_rule()), default=0)
    control.dirichlet = lines.long(min(count, 999), "a Dirichlet-multinomial's parameter")
    found = [line for each in curves for part in each[1:] for line in part] + control.dirichlet
    if has_proportions:
        _convert_proportions(control, found)
    found += lines.changes(found, control.options.making[4], "a selectivity parameter")
    control.parameters["selparm"] = found + _surfaces(lines, control, data)
    named(control.dirichlet, "the Dirichlet-multinomials")
    for row, curve, retention, male in curves:
        named(curve, row.label)
        named(retention, row.label.replace("selectivity", "retention"))
        named(male, f"the males' offset in {row.label}")


def _weighting(lines: LineReader, control: Control, data: Data) -> None:
    read, record = lines.read, lines.read.ledger.record
    count = 3 * data.tag_groups + 2 * sum(fleet.fishes for fleet in data.fleets)
    for line in lines.long(
        count * read.count("the tag flag", 0, 1) * (data.tag_groups > 0), "tags"
    ):
        line.has_no_effect()  # beyond the tags, which are listed as dropped
    while not read.is_at_end("a variance adjustment", 3):
        fields = _labels("kind", "fleet", "value")
        control.adjustments.append(read.row(record(), "a variance adjustment", *fields))
    read.take(control.options, *_labels("lambda_phases"))
    read.option(control.options, Field("has_log_sds", "the sd offset", Bears.NOTHING), 0, 1)
    while not read.is_at_end("a lambda", 5):
        fields = _labels("kind", "fleet", "phase", "value", "method")
        control.lambdas.append(read.row(record(), "a lambda", *fields))
    if read.is_stream:  # only the 999 shows that the count of numbers was right
        read.skip_until("the file", lambda words: "999" in words, _NOTHING)
    read.rest("the requests for more standard errors", _NOTHING)


def parse(read: Source, data: Data, last_phase: float, version: float) -> Control:
    """A parameter of a later phase than `last_phase` is fixed. `version` is what follows 3.30."""
    lines = LineReader(read, last_phase, data.years)
    control = Control(read.ledger.record(), last_phase)
    _structure(lines, control, data)
    _biology(lines, control, data)
    _recruitment(lines, control)
    _fishing(lines, control, data)
    _catchability(lines, control, data)
    _selectivity(lines, control, data, has_proportions=version > 14)
    _weighting(lines, control, data)
    return control


def note_estimates(control: Control, path: Path, estimates: dict[str, Floats]) -> None:
    """Gives each parameter its value in a past fit."""
    deviating: list[Line | Surface] = []
    for name, lines in control.parameters.items():
        values = estimates.get(name, ())
        if len(values) != len(lines):
            raise InputError(
                f"{path}: has {len(values)} values of {name}, but the control file has "
                f"{len(lines)}. Is it from this model?"
            )
        for line, value in zip(lines, values, strict=True):
            line.estimate = float(value)
            deviating += [line] * bool(line.deviation_lines)
    for number, each in enumerate([*deviating, *control.surfaces], start=1):
        each.past_deviations = estimates.get(f"parm_dev[{number}]")
    control.estimates = estimates
