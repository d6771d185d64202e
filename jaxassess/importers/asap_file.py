"""The input file of ASAP 3, read by position (NOAA's ASAP 3 technical documentation)."""

from pathlib import Path
from types import SimpleNamespace

from jaxassess.errors import InputError
from jaxassess.importers.reader import Reader
from jaxassess.settings.assessment import MAX_AGES, MAX_FLEETS, MAX_SURVEYS, MAX_YEARS

_END = -23456
_PHASES = ("first_f", "f", "recruits", "first_numbers", "first_q", "q_changes", "r0", "steepness")


def locate(path: Path) -> Path:
    if not path.is_dir():
        return path
    files = sorted(p for p in path.iterdir() if p.suffix.lower() == ".dat")
    if len(files) != 1:
        raise InputError(f"{path}: holds {len(files)} .dat files; name the ASAP input file")
    return files[0]


def _biology(read: Reader, data: SimpleNamespace) -> None:
    data.mortality = read.matrix(data.years, data.ages, "natural mortality", 1e-9)
    data.fecundity_given = read.whole("the fecundity option", 0, 1)
    data.spawning_time = float(
        read.matrix(1, 1, "the fraction of the year before spawning", 0, 1)[0, 0]
    )
    data.maturity = read.matrix(
        data.years, data.ages, "maturity", 0, 1e99 if data.fecundity_given else 1
    )
    count = read.whole("the number of weight matrices", 1, 200)
    data.weights = [read.matrix(data.years, data.ages, "weight at age", 0) for _ in range(count)]
    pointers = read.wholes(2 * data.fleets + 4, "a weight pointer", 1, count)
    data.catch_weight = [data.weights[i - 1] for i in pointers[: 2 * data.fleets : 2]]
    data.spawning_weight, data.stock_weight = (data.weights[i - 1] for i in pointers[-2:])


def _fleets(read: Reader, data: SimpleNamespace) -> None:
    data.block_of_year = [
        read.wholes(data.years, "a selectivity block", 1, data.blocks) for _ in range(data.fleets)
    ]
    data.block_form = read.wholes(data.blocks, "a selectivity option", 1, 3)
    data.block_guess = [
        read.matrix(data.ages + 6, 4, "fleet selectivity") for _ in range(data.blocks)
    ]
    data.fleet_first, data.fleet_last = (
        read.wholes(data.fleets, f"a fleet's {end} age", 1, data.ages) for end in ("first", "last")
    )
    read.numbers(4, "the options for reporting F")
    data.release_mortality = read.numbers(data.fleets, "release mortality")
    data.catch, data.discards = (
        [read.matrix(data.years, data.ages + 1, what) for _ in range(data.fleets)]
        for what in ("catch", "discards")
    )
    data.released = [
        read.matrix(data.years, data.ages, "the proportion released") for _ in range(data.fleets)
    ]


def _indices(read: Reader, data: SimpleNamespace) -> None:
    count = data.indices
    data.index_units, data.proportion_units = (
        read.wholes(count, "an index's units", 0, 2) for _ in range(2)
    )
    data.index_weight = read.wholes(count, "an index's weight matrix", 1, len(data.weights))
    data.month = read.matrix(count, 1, "an index's month", -1, 13)[:, 0]
    data.link = read.wholes(count, "an index's link to a fleet", -1, data.fleets)
    data.index_form = read.wholes(count, "a selectivity option", 1, 3)
    data.index_first, data.index_last = (
        read.wholes(count, f"an index's {end} age", 1, data.ages) for end in ("first", "last")
    )
    data.use_proportions, data.use_index = (
        read.wholes(count, "a yes-or-no flag", 0, 1) for _ in range(2)
    )
    data.index_guess = [read.matrix(data.ages + 6, 4, "index selectivity") for _ in range(count)]
    data.index = []
    for _ in range(count):
        rows = []
        for year in range(data.first_year, data.first_year + data.years):
            rows.append(read.matrix(1, data.ages + 4, "index data")[0])
            read.require(
                rows[-1][0] == year, f"expected index data for {year}, found {rows[-1][0]:g}"
            )
        data.index.append(rows)


def _controls(read: Reader, data: SimpleNamespace) -> None:
    data.phase = dict(zip(_PHASES, read.wholes(len(_PHASES), "a phase", -99, 99), strict=True))
    data.recruitment_cv = read.matrix(data.years, 1, "the recruitment CV", 0)[:, 0]
    data.index_lambda = read.matrix(data.indices, 1, "an index's lambda", 0)[:, 0]
    data.catch_lambda, _ = (
        read.matrix(data.fleets, 1, "a catch's lambda", 0)[:, 0] for _ in range(2)
    )
    data.catch_cv, _, data.catch_size, _ = (
        read.matrix(data.years, data.fleets, what)
        for what in ("catch CV", "discard CV", "catch sample size", "discard sample size")
    )
    data.f_lambdas = read.numbers(4 * data.fleets, "the penalties on F").reshape(4, -1)[::2]
    data.first_numbers_lambda, _, data.recruitment_lambda = read.numbers(
        3, "the penalties on numbers"
    )
    data.q_lambda, data.q_cv, data.q_change_lambda, data.q_change_cv = read.numbers(
        4 * data.indices, "the penalties on catchability"
    ).reshape(4, -1)
    data.steepness_lambda, data.steepness_cv, data.r0_lambda, _ = read.numbers(
        4, "the stock-recruit penalties"
    )
    read.numbers(1 + data.ages + data.fleets, "the initial guesses")
    data.q = read.numbers(data.indices, "initial catchability")
    data.scale_is_r0, data.scale = (
        read.whole("the stock-recruit flag", 0, 1),
        read.number("the unexploited stock"),
    )
    data.steepness = float(read.matrix(1, 1, "steepness", 0.2, 1)[0, 0])
    read.numbers(3 + data.fleets, "the projection options")
    last_year = data.first_year + data.years - 1
    final = read.whole("the last year of the projection", 0, last_year + MAX_YEARS)
    read.matrix(max(final - last_year, 0), 5, "projection data")
    read.numbers(9, "the MCMC and export options")
    end = read.number("the test value")
    read.require(
        end == _END,
        f"expected the test value {_END}, found {end:g}: a number is missing or extra above",
    )


def parse(path: Path) -> SimpleNamespace:
    read, data = Reader(path), SimpleNamespace()
    data.years, data.first_year = (
        read.whole("the number of years", 2, MAX_YEARS),
        read.whole("the first year", 0, 9999),
    )
    data.ages, data.fleets = (
        read.whole("the number of ages", 2, MAX_AGES),
        read.whole("the number of fleets", 1, MAX_FLEETS),
    )
    data.blocks, data.indices = (
        read.whole("the number of blocks", 1, 500),
        read.whole("the number of indices", 0, MAX_SURVEYS),
    )
    for part in (_biology, _fleets, _indices, _controls):
        part(read, data)
    names = [
        line.strip()[2:].strip() for line in read.text[read.line :] if line.strip().startswith("#$")
    ]
    if len(names) != data.fleets + data.indices:
        names = [f"fleet{i + 1}" for i in range(data.fleets)] + [
            f"index{i + 1}" for i in range(data.indices)
        ]
    data.fleet_names, data.index_names = names[: data.fleets], names[data.fleets :]
    return data
