"""The data file of a random model. Its numbers need only be plausible."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.random_ss3.design import (
    BYCATCH,
    FIRST,
    LAST,
    POPULATION_BINS,
    YEARS,
    Design,
    Fleet,
    row,
)

Lines = Iterator[str]


def _end(width: int) -> str:
    return row(-9999, [0] * (width - 1))


def _heads(
    own: Design, fleet: Fleet, count: int, may_pool: bool = True, in_fishing: bool = False
) -> Iterator[list[float]]:
    """The year, month and fleet of each row: in one season or two, and some pooled."""
    dice, every = own.dice, range(1, len(own.months) + 1)
    seasons = (
        fleet.seasons
        if in_fishing or (fleet.fishes and dice.chance(0.8))
        else dice.some(every, dice.pick(*every[:2]))
    )
    extra = 1000 * (fleet.fishes and not in_fishing and dice.chance(0.2))
    months, years = (
        [own.month_in(season) + extra for season in seasons],
        dice.some(YEARS[1:], count),
    )
    heads = [[year, month, fleet.number] for year in years for month in months]
    if not fleet.fishes and dice.chance(0.2):
        heads[-1][1] = own.month_in(seasons[-1])
    if may_pool and len(heads) > 2 and dice.chance(0.2) and not (in_fishing and len(seasons) > 1):
        heads[0][1], heads[2][1] = -heads[0][1], -heads[2][1]
        for at in dice.some(range(3), 2):
            heads[at][2] = -fleet.number
    return iter(heads)


def _head(own: Design) -> Lines:
    yield row(FIRST, LAST, len(own.months), own.months, own.steps, own.spawning_month)
    yield row(own.sex_code, own.oldest, own.areas, len(own.fleets))
    for each in own.fleets:
        yield row(
            each.kind,
            -1 if each.fishes else 1,
            each.area,
            1 + each.in_numbers,
            int(each.has_multiplier),
            f"F{each.number}",
        )
    yield from (
        row(each.number, 1, 1, FIRST, LAST, 999) for each in own.fleets if each.kind == BYCATCH
    )


def _catch(own: Design) -> Lines:
    dice = own.dice
    for each in own.fleets:
        size = 90 / own.areas / max(len(each.seasons), 1) / (1 + each.in_numbers)
        if each.has_initial_f:
            yield row(-999, each.seasons[0], each.number, size / 2, 0.2)
        for year, season in ((y, s) for y in YEARS for s in each.seasons):
            if year > FIRST or dice.chance(0.8):
                yield row(
                    year, season, each.number, dice.between(0.3, 1.2) * size, dice.pick(0.1, 0.3)
                )
    yield _end(5)


def _series(own: Design) -> Lines:
    dice = own.dice
    yield from (
        row(each.number, each.index_units or 0, each.index_errors, 0) for each in own.fleets
    )
    for each in (each for each in own.fleets if each.index_units is not None):
        size = {2: 0.1, 31: 1.0, 34: 0.7, 36: 0.1}.get(each.index_units or 0, 1000)
        for head in _heads(own, each, 4, in_fishing=each.index_units == 2):
            yield row(head, size * dice.between(0.7, 1.4), dice.between(0.2, 0.4))
    yield _end(5)
    rules = {
        each.number: (dice.pick(1, 2, 3), dice.pick(-2, -1, 0, 10))
        for each in own.fleets
        if each.discards
    }
    yield row(len(rules), *([number, *rule] for number, rule in rules.items()))
    for number, (units, errors) in rules.items():
        size = 0.3 if units == 2 else 15
        for head in _heads(own, own.fleets[number - 1], 4, in_fishing=True):
            yield row(head, size * dice.between(0.5, 1.5), 0.4 * (size if errors == -1 else 1))
    yield from [_end(5)] * bool(rules)
    if not dice.chance(0.4):
        yield "0"
        return
    yield row(1, dice.pick(5, 30))
    for each in own.fleets:
        kind = 1 if own.is_empirical else dice.pick(1, 2)
        for head in _heads(own, each, 2, may_pool=False):
            yield row(
                head, _part(own, each), kind, (45, 1.5)[kind - 1] * dice.between(0.8, 1.2), 0.3
            )
    yield _end(7)


def _part(own: Design, fleet: Fleet) -> int:
    return (
        own.dice.pick(0, 1)
        if fleet.discards == 3
        else own.dice.pick(0, 1, 2)
        if fleet.discards
        else own.dice.pick(0, 2)
    )


def _counts(own: Design, bins: int) -> list[int]:
    counts = own.dice.random.integers(0, 20, (own.sexes, bins))
    counts[:, [0, -1]] *= own.dice.chance(0.5)
    counts[:, 1:3] += 1
    return counts.ravel().tolist()


def _rules(own: Design) -> Lines:
    dice = own.dice
    for each in own.fleets:
        parameter = min(each.number, own.dirichlets)
        folded = (dice.rarely(0, 2) * (own.sexes > 1), dice.rarely(0, 1))
        yield row(
            dice.rarely(-1, 0, 0.05),
            dice.pick(1e-7, 1e-3),
            folded,
            int(parameter > 0),
            parameter,
            dice.pick(0.01, 30),
        )


def _compositions(own: Design, fleet: Fleet, rest: Callable[[], list[Any]], bins: int) -> Lines:
    heads, part = [*_heads(own, fleet, 3)], _part(own, fleet)
    is_pooled, sex, more = heads[0][1] < 0, own.dice.pick(0, 1, 2, 3, 3) * (own.sexes > 1), rest()
    for head in heads:
        for _ in range(1 if is_pooled else own.dice.rarely(1, 2, 3)):
            yield row(head, sex, part, more, own.dice.between(10, 60), _counts(own, bins))
            if not is_pooled:
                sex, more = own.dice.rarely(sex, 0, 1, 2, 3) * (own.sexes > 1), rest()


def _lengths(own: Design) -> Lines:
    yield own.dice.pick(
        row(2, 4, POPULATION_BINS[0], POPULATION_BINS[-1]),
        row(3, len(POPULATION_BINS), POPULATION_BINS),
    )
    yield "1"
    yield from _rules(own)
    yield row(len(own.length_bins), own.length_bins)
    for each in own.fleets:
        if each.number == 1 or ((each.index_units or 0) < 30 and own.dice.chance(0.7)):
            yield from _compositions(own, each, list, len(own.length_bins))
    yield _end(6 + own.sexes * len(own.length_bins))


def _ages(own: Design) -> Lines:
    dice, ages, bins = own.dice, np.arange(own.oldest + 1), len(own.age_bins)
    yield row(bins, list(own.age_bins), 2)
    yield from (row([-1] * len(ages)), row([0.001] * len(ages)))
    yield from (
        row(0.5 + 1.05 * ages),
        row(-1 + 0 * ages if own.has_ageing_parameters else 0.2 + 0.1 * ages),
    )
    yield from _rules(own)
    yield row(method := dice.pick(1, 2, 3))

    def ageing_and_lengths() -> list[Any]:
        first = dice.pick(3, 4, 5)
        ends = [first, first + dice.pick(0, 1)]
        ends = (
            [POPULATION_BINS[n + 3] for n in ends]
            if method == 3
            else [n + 3 * (method == 1) for n in ends]
        )
        return [dice.rarely(2, 1), dice.rarely([-1, -1], ends, chance=0.35)]

    users = [each for each in own.fleets if (each.index_units or 0) < 30]
    for each in (each for each in users if each.number == 1 or dice.chance(0.6)):
        yield from _compositions(own, each, lambda: [*row(*ageing_and_lengths()).split()], bins)
    yield _end(9 + own.sexes * bins)
    yield row(int(has_sizes := dice.chance(0.3)))
    for head in _heads(own, users[-1], 3) if has_sizes else ():
        lengths = np.tile(15 + 4.5 * np.array(own.age_bins), own.sexes)
        yield row(
            head, 3 * (own.sexes > 1), 0, 2, 1, lengths, dice.random.integers(0, 4, len(lengths))
        )
    yield from [_end(7 + 2 * own.sexes * bins)] * has_sizes


def _size_frequencies(own: Design) -> Lines:
    dice = own.dice
    if not own.has_size_frequencies:
        yield "0"
        return
    scale = dice.pick(3, 4, *(1, 2) * (not own.is_empirical))
    bins = {
        1: [0.3, 0.9, 1.8, 3.0],
        2: [0.7, 2.1, 4.2, 7.0],
        3: [18, 26, 37, 45, 58],
        4: [7, 10.5, 15, 19],
    }[scale]
    heads, fleet = [*_heads(own, own.fleets[0], 3)], own.fleets[0]
    yield row(1, len(bins), dice.pick(1, 2) if scale < 3 else 2, scale, 1e-4, len(heads))
    yield row(dice.pick(1, -1) * bins[0], bins[1:])
    sex, part = dice.pick(0, 1, 3) * (own.sexes > 1), _part(own, fleet)
    yield from (
        row(1, head, sex, part, dice.between(5, 40), _counts(own, len(bins))) for head in heads
    )


def text(own: Design) -> str:
    lines = [*_head(own), *_catch(own), *_series(own), *_lengths(own), *_ages(own), "1"]
    lines += [row(year, 1, own.dice.between(-1, 1)) for year in YEARS[own.dice.pick(0, 2) :]]
    return "\n".join([*lines, _end(3), *_size_frequencies(own), "0 0 0", "999", ""])


def weights(own: Design) -> str:
    """`wtatage.ss`"""
    ages, lines = np.arange(own.oldest + 1), [row(own.oldest)]
    for year in (*YEARS, LAST + 1):
        for season, sex in (
            (s, x) for s in range(1, len(own.months) + 1) for x in range(1, own.sexes + 1)
        ):
            for fleet in range(-2, len(own.fleets) + 1):
                values = 3 * (1 - np.exp(-0.25 * (ages + 0.7))) ** 3 * own.dice.between(0.9, 1.1)
                lines.append(
                    row(
                        year,
                        season,
                        sex,
                        1,
                        1,
                        fleet,
                        (values * (ages > 2 if fleet == -2 else 1)).round(3),
                    )
                )
    return "\n".join([*lines, _end(7 + own.oldest), ""])
