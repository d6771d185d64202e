"""Stock Synthesis 3.30's control file, by its user manual: the parts that have a meaning here."""

from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

from jaxassess.importers.reader import Reader
from jaxassess.importers.ss3_data import END, rows_until_end

_LONG, _SHORT = 14, 7  # numbers on a parameter line
_SIZE_PARAMETERS = {0: 0, 1: 2, 5: 2, 8: 8, 9: 6, 11: 2, 15: 0, 22: 4, 23: 6, 24: 6, 25: 3, 2: 6}
_AGE_PARAMETERS = {0: 0, 10: 0, 11: 2, 12: 2, 13: 8, 15: 0, 16: 2, 18: 8, 19: 6, 20: 6, 26: 3}


class Parameter(NamedTuple):
    lower: float
    upper: float
    value: float
    prior: float
    prior_sd: float
    prior_type: float
    phase: float
    environment: float
    deviations: float
    first_year: float
    last_year: float
    deviation_phase: float
    block: float
    block_form: float

    @property
    def varies(self) -> bool:
        return bool(self.environment or self.deviations or self.block)


class Selectivity(NamedTuple):
    pattern: int
    special: int
    parameters: list[Parameter]


def _lines(read: Reader, width: int) -> list[list[float]]:
    rows = []
    while len(read.peek()) == width:
        rows.append(read.row(width, "a parameter").tolist())
    return rows


def _parameters(read: Reader, least: int, what: str) -> tuple[list[Parameter], list[list[float]]]:
    """A run of parameter lines, and the short lines of those that vary with time."""
    read.skip_to_line_end()
    found = [Parameter(*row) for row in _lines(read, _LONG)]
    if len(found) < least:
        read.row(_LONG, what)
    return found, _lines(read, _SHORT)


def _structure(read: Reader, control: SimpleNamespace) -> None:
    control.empirical_weights = read.whole("the weight-at-age flag", 0, 1)
    read.require(
        read.whole("the number of growth patterns", 1, 99) == 1,
        "several growth patterns cannot be represented",
    )
    control.platoons = read.whole("the number of platoons", 1, 5)
    if control.platoons > 1:
        read.numbers(1 + control.platoons, "the platoons")
    read.numbers(2, "the recruitment distribution")
    read.require(
        read.whole("the number of settlements", 1, 99) == 1,
        "several settlement events cannot be represented",
    )
    read.number("an unused option")
    control.settlement = read.numbers(4, "the settlement")
    sizes = read.wholes(
        read.whole("the number of block patterns", 0, 99), "a number of blocks", 0, 999
    )
    control.blocks = [
        read.numbers(2 * size, "the blocks' years").astype(int).reshape(-1, 2).tolist()
        for size in sizes
    ]
    read.numbers(6, "the options for time-varying parameters")


def _biology(read: Reader, control: SimpleNamespace, data: SimpleNamespace) -> None:
    sexes = max(data.sexes, 1)
    control.mortality_type = read.whole("the natural mortality type", 0, 6)
    read.require(
        control.mortality_type not in (5, 6),
        f"natural mortality type {control.mortality_type} cannot be represented",
    )
    counts = {0: 0, 2: 1, 3: sexes * len(data.ages), 4: sexes * len(data.ages)}
    count = (
        read.whole("the number of breakpoints", 1, 99)
        if control.mortality_type == 1
        else counts[control.mortality_type]
    )
    control.mortality_values = read.numbers(count, "natural mortality by age")
    control.growth_model = read.whole("the growth model", 1, 9)
    control.growth_ages = read.numbers(4, "the growth ages")[:2]
    by_age = (
        read.whole("the number of growth multipliers", 0, 999)
        if control.growth_model in (3, 4, 5)
        else 0
    )
    read.numbers(by_age + 2, "the growth options")
    control.maturity_option = read.whole("the maturity option", 1, 6)
    if control.maturity_option in (3, 4, 6):
        read.skip_to_line_end()
        control.maturity_values = read.row(
            None if control.maturity_option == 6 else len(data.ages), "maturity"
        )
    control.first_mature_age, control.fecundity_option = (
        read.whole("the first mature age"),
        read.whole("the fecundity option", 1, 5),
    )
    read.require(
        read.whole("the hermaphroditism option") == 0, "hermaphroditism cannot be represented"
    )
    control.offsets = read.whole("the offset option", 1, 3)
    control.mortality_count = {1: count, 3: 0, 4: 0}.get(control.mortality_type, 1)
    control.growth_count = 5 + by_age + (control.growth_model in (2, 8))
    control.biology = _parameters(
        read,
        sexes * (control.mortality_count + control.growth_count + 2) + 6,
        "a biology parameter",
    )[0]
    read.row(10, "the seasonal effects")
    _lines(read, _SHORT)


def _recruitment(read: Reader, control: SimpleNamespace) -> None:
    control.curve = read.whole("the stock-recruit option", 1, 10)
    read.numbers(2, "the stock-recruit flags")
    control.stock_recruit = _parameters(read, 5, "a stock-recruit parameter")[0]
    control.deviation_kind = read.whole("the kind of recruitment deviations", 0, 4)
    control.first_deviation, control.last_deviation, control.deviation_phase = (
        read.whole("the recruitment deviations' years") for _ in range(3)
    )
    control.early_start, control.early_phase, control.late_phase, control.bias_adjustment = (
        0,
        -1,
        0,
        1.0,
    )
    if read.whole("the advanced recruitment flag", 0, 1):
        options = read.numbers(12, "the advanced recruitment options")
        control.early_start, control.early_phase, control.late_phase, control.bias_adjustment = (
            *options[:3].astype(int),
            options[8],
        )
        given = read.whole("the number of given deviations", 0, 9999)
        _lines(read, _LONG)
        read.matrix(given, 2, "a given deviation")


def _fishing(read: Reader, control: SimpleNamespace, data: SimpleNamespace) -> None:
    read.numbers(2, "the ballpark F")
    control.f_method = read.whole("the F method", 1, 4)
    read.number("the largest F")
    if control.f_method == 2:
        read.numbers(2, "the start of F")
        read.matrix(read.whole("the number of F details", 0, 99_999), 6, "an F detail")
    elif control.f_method == 4:
        list(rows_until_end(read, 3, "a fleet's F"))
    if control.f_method > 2:
        read.whole("the number of tuning steps")
    control.initial_f = _parameters(read, 0, "an initial F")[0]
    setups = list(rows_until_end(read, 6, "a catchability's setup"))
    counts = [1 + {3: 1, 4: 1, 5: 1, 6: 2}.get(row[1], 0) + bool(row[3]) for row in setups]
    lines = iter(_parameters(read, sum(counts), "a catchability parameter")[0])
    control.catchability = {}
    for row, count in zip(setups, counts, strict=True):
        own = [next(lines) for _ in range(count)]
        fleet = read.checked(row[0], "a fleet", 1, len(data.fleets))
        control.catchability[fleet] = SimpleNamespace(
            link=row[1], floats=bool(row[5]), log_q=own[0], extra_sd=own[-1] if row[3] else None
        )


def _selectivity_count(read: Reader, row: list[int], by_age: bool, data: SimpleNamespace) -> int:
    pattern, discard, male, special = row
    variable = (
        {14: len(data.ages), 17: abs(special) + 1 if special else len(data.ages)}
        if by_age
        else {6: 2 + special, 21: 2 * special}
    )
    counts = {**(_AGE_PARAMETERS if by_age else _SIZE_PARAMETERS), **variable, 27: 3 + 2 * special}
    read.require(
        pattern in counts and counts[pattern] >= 0,
        f"selectivity pattern {pattern} cannot be represented",
    )
    offsets = {0: 0, 1: 4, 2: 4}.get(male, 3 if pattern == 1 else 5)
    return counts[pattern] + {1: 4, 2: 8, 4: 11}.get(discard, 0) + offsets


def _selectivity(read: Reader, control: SimpleNamespace, data: SimpleNamespace) -> None:
    rows, counts, fleets = [], [], len(data.fleets)
    for position in range(2 * fleets):
        rows.append(
            [
                read.checked(v, "a selectivity option", -999, 999)
                for v in read.row(4, "a selectivity pattern")
            ]
        )
        counts.append(_selectivity_count(read, rows[-1], position >= fleets, data))
    control.retention, control.male_selectivity = (
        any(row[1] for row in rows),
        any(row[2] for row in rows),
    )
    lines, control.selectivity_variation = _parameters(read, sum(counts), "a selectivity parameter")
    remaining = iter(lines)
    curves = [
        Selectivity(row[0], row[3], [next(remaining) for _ in range(n)])
        for row, n in zip(rows, counts, strict=True)
    ]
    control.size_selectivity, control.age_selectivity, control.dirichlet = (
        curves[:fleets],
        curves[fleets:],
        list(remaining),
    )
    control.two_dimensional = read.whole("the 2D selectivity flag", 0, 1)
    if control.two_dimensional:
        while (
            read.to_number(read.words("the end of the 2D selectivity")[0], "2D selectivity") != END
        ):
            continue


def parse(path: Path, data: SimpleNamespace) -> SimpleNamespace:
    read, control = Reader(path), SimpleNamespace()
    _structure(read, control)
    _biology(read, control, data)
    _recruitment(read, control)
    _fishing(read, control, data)
    _selectivity(read, control, data)
    read.whole("the tag flag", 0, 1)
    _parameters(read, 0, "a tag parameter")
    control.adjustments = {
        (row[0], row[1]): row[2] for row in rows_until_end(read, 3, "a variance adjustment")
    }
    read.numbers(2, "the lambda options")
    lambdas = sorted(
        rows_until_end(read, 5, "a lambda"), key=lambda row: row[2]
    )  # the last phase holds
    control.lambdas = {(row[0], row[1]): row[3] for row in lambdas}
    return control
