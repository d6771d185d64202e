"""The input file of ASAP 3, read by position (NOAA's ASAP 3 technical documentation)."""

from pathlib import Path
from types import SimpleNamespace

from jaxassess.errors import InputError
from jaxassess.io.importers.reader import Reader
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


def _biology(read: Reader, d: SimpleNamespace) -> None:
    d.mortality = read.matrix(d.years, d.ages, "natural mortality", 1e-9)
    d.fecundity_given = read.whole("the fecundity option", 0, 1)
    d.spawning_time = float(
        read.matrix(1, 1, "the fraction of the year before spawning", 0, 1)[0, 0]
    )
    d.maturity = read.matrix(d.years, d.ages, "maturity", 0, 1e99 if d.fecundity_given else 1)
    count = read.whole("the number of weight matrices", 1, 200)
    d.weights = [read.matrix(d.years, d.ages, "weight at age", 0) for _ in range(count)]
    pointers = read.wholes(2 * d.fleets + 4, "a weight pointer", 1, count)
    d.catch_weight = [d.weights[i - 1] for i in pointers[: 2 * d.fleets : 2]]
    d.spawning_weight, d.stock_weight = (d.weights[i - 1] for i in pointers[-2:])


def _fleets(read: Reader, d: SimpleNamespace) -> None:
    d.block_of_year = [
        read.wholes(d.years, "a selectivity block", 1, d.blocks) for _ in range(d.fleets)
    ]
    d.block_form = read.wholes(d.blocks, "a selectivity option", 1, 3)
    d.block_guess = [read.matrix(d.ages + 6, 4, "fleet selectivity") for _ in range(d.blocks)]
    d.fleet_first, d.fleet_last = (
        read.wholes(d.fleets, f"a fleet's {end} age", 1, d.ages) for end in ("first", "last")
    )
    read.numbers(4, "the options for reporting F")
    d.release_mortality = read.numbers(d.fleets, "release mortality")
    d.catch, d.discards = (
        [read.matrix(d.years, d.ages + 1, what) for _ in range(d.fleets)]
        for what in ("catch", "discards")
    )
    d.released = [read.matrix(d.years, d.ages, "the proportion released") for _ in range(d.fleets)]


def _indices(read: Reader, d: SimpleNamespace) -> None:
    count = d.indices
    d.index_units, d.proportion_units = (
        read.wholes(count, "an index's units", 0, 2) for _ in range(2)
    )
    d.index_weight = read.wholes(count, "an index's weight matrix", 1, len(d.weights))
    d.month = read.matrix(count, 1, "an index's month", -1, 13)[:, 0]
    d.link = read.wholes(count, "an index's link to a fleet", -1, d.fleets)
    d.index_form = read.wholes(count, "a selectivity option", 1, 3)
    d.index_first, d.index_last = (
        read.wholes(count, f"an index's {end} age", 1, d.ages) for end in ("first", "last")
    )
    d.use_proportions, d.use_index = (
        read.wholes(count, "a yes-or-no flag", 0, 1) for _ in range(2)
    )
    d.index_guess = [read.matrix(d.ages + 6, 4, "index selectivity") for _ in range(count)]
    d.index = []
    for _ in range(count):
        rows = []
        for year in range(d.first_year, d.first_year + d.years):
            rows.append(read.matrix(1, d.ages + 4, "index data")[0])
            read.require(
                rows[-1][0] == year, f"expected index data for {year}, found {rows[-1][0]:g}"
            )
        d.index.append(rows)


def _controls(read: Reader, d: SimpleNamespace) -> None:
    d.phase = dict(zip(_PHASES, read.wholes(len(_PHASES), "a phase", -99, 99), strict=True))
    d.recruitment_cv = read.matrix(d.years, 1, "the recruitment CV", 0)[:, 0]
    d.index_lambda = read.matrix(d.indices, 1, "an index's lambda", 0)[:, 0]
    d.catch_lambda, _ = (read.matrix(d.fleets, 1, "a catch's lambda", 0)[:, 0] for _ in range(2))
    d.catch_cv, _, d.catch_size, _ = (
        read.matrix(d.years, d.fleets, what)
        for what in ("catch CV", "discard CV", "catch sample size", "discard sample size")
    )
    d.f_lambdas = read.numbers(4 * d.fleets, "the penalties on F").reshape(4, -1)[::2]
    d.first_numbers_lambda, _, d.recruitment_lambda = read.numbers(3, "the penalties on numbers")
    d.q_lambda, d.q_cv, d.q_change_lambda, d.q_change_cv = read.numbers(
        4 * d.indices, "the penalties on catchability"
    ).reshape(4, -1)
    d.steepness_lambda, d.steepness_cv, d.r0_lambda, _ = read.numbers(
        4, "the stock-recruit penalties"
    )
    read.numbers(1 + d.ages + d.fleets, "the initial guesses")
    d.q = read.numbers(d.indices, "initial catchability")
    d.scale_is_r0, d.scale = (
        read.whole("the stock-recruit flag", 0, 1),
        read.number("the unexploited stock"),
    )
    d.steepness = float(read.matrix(1, 1, "steepness", 0.2, 1)[0, 0])
    read.numbers(3 + d.fleets, "the projection options")
    last_year = d.first_year + d.years - 1
    final = read.whole("the last year of the projection", 0, last_year + MAX_YEARS)
    read.matrix(max(final - last_year, 0), 5, "projection data")
    read.numbers(9, "the MCMC and export options")
    end = read.number("the test value")
    read.require(
        end == _END,
        f"expected the test value {_END}, found {end:g}: a number is missing or extra above",
    )


def parse(path: Path) -> SimpleNamespace:
    read, d = Reader(path), SimpleNamespace()
    d.years, d.first_year = (
        read.whole("the number of years", 2, MAX_YEARS),
        read.whole("the first year", 0, 9999),
    )
    d.ages, d.fleets = (
        read.whole("the number of ages", 2, MAX_AGES),
        read.whole("the number of fleets", 1, MAX_FLEETS),
    )
    d.blocks, d.indices = (
        read.whole("the number of blocks", 1, 500),
        read.whole("the number of indices", 0, MAX_SURVEYS),
    )
    for part in (_biology, _fleets, _indices, _controls):
        part(read, d)
    names = [
        line.strip()[2:].strip() for line in read.text[read.line :] if line.strip().startswith("#$")
    ]
    if len(names) != d.fleets + d.indices:
        names = [f"fleet{i + 1}" for i in range(d.fleets)] + [
            f"index{i + 1}" for i in range(d.indices)
        ]
    d.fleet_names, d.index_names = names[: d.fleets], names[d.fleets :]
    return d
