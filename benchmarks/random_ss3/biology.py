"""The first half of a random model's control file: its structure, biology and recruitment."""

from collections.abc import Iterator

import numpy as np

from benchmarks.random_ss3.design import FIRST, LAST, POPULATION_BINS, Design, row
from benchmarks.random_ss3.parameters import BLOCKS, REGIME_BLOCKS, Section

_VARIES = 0.08


def _structure(own: Design, last: Section) -> Iterator[str]:
    """`last` takes the parameters of recruits' shares and of movement."""
    dice, areas = own.dice, range(1, own.areas + 1)
    times = own.settling_times
    places = [(month, area, age) for month, age in times for area in areas]
    places = places[: len(places) - (len(times) > 1 and own.areas > 1 and dice.chance(0.3))]
    method = dice.pick(2, 3, *[4] * (len(places) == 1))
    yield row(
        int(own.is_empirical), 1, 1, method, 1, len(places), 0, *([1, *each] for each in places)
    )
    last.fixed(*[0] * (method == 2))
    for _ in range({2: own.areas + len({m for m, _, _ in places}), 3: len(places), 4: 0}[method]):
        last.add(0.0, 0.5, 0.15)
    if dice.chance(0.05):
        last.lines.append(row(0.1, 9, 1, 0, 1, 0, -1, 0, 1, 2003, 2009, 3, 0, 0))
        last.changes += [row(1e-9, 9, 0.05, 0, 1, 0, -1), row(-0.9, 0.9, 0, 0, 1, 0, -1)]
    else:
        last.fixed(1)
    routes = [
        (s, a, b) for s in range(1, len(own.months) + 1) for a in areas for b in areas if a != b
    ]
    moves = (
        [routes[n] for n in dice.some(range(len(routes)), min(dice.pick(0, 1, 2, 3), len(routes)))]
        if routes
        else []
    )
    yield row(*[len(moves)] * (own.areas > 1), *[dice.pick(0, 0, 0.6, 2)] * bool(moves))
    for season, source, to in moves:
        yield row(season, 1, source, to, 2, 6)
        if dice.chance(0.5):
            last.fixed(dice.between(-2, 0), -9998)
        else:
            last.add(-1.0, 0.4, 0.1)
            last.add(-2.0, 0.4)
    yield row(len(BLOCKS), [len(each) for each in BLOCKS], *BLOCKS, 1, [1] * 5)


def _mortality(own: Design) -> tuple[str, int]:
    kind, ages = own.dice.pick(0, 0, 0, 1, 2, 3, 4), np.arange(own.oldest + 1)
    by_age = [(0.2 + 0.05 * sex + 0.3 / (1 + ages)).round(3) for sex in range(own.sexes)]
    rest = {0: [], 1: [3, 1, 3.5, 7], 2: [4]}.get(kind, by_age)
    return row(kind, *rest), {1: 3, 3: 0, 4: 0}.get(kind, 1)


def biology(own: Design) -> Iterator[str]:
    dice, first, last, ages = (
        own.dice,
        Section(own.dice),
        Section(own.dice),
        np.arange(own.oldest + 1),
    )
    yield from _structure(own, last)
    mortality, count = _mortality(own)
    model, spread, offsets = dice.rarely(1, 2), dice.pick(0, 0, 1, 2, 3, 4), dice.pick(1, 1, 2, 3)
    young, old = (
        dice.pick(0, 0.5, 1, 1.5, *[-0.5] * (model == 1)),
        dice.pick(999, own.oldest, own.oldest - 2),
    )
    yield row(
        mortality,
        model,
        young,
        old,
        dice.pick(-999, -998, -997, 0.2),
        0,
        dice.rarely(0, 0.1) * (spread < 4),
        spread,
    )
    maturity, eggs = dice.pick(1, 1, 2, 3, 4, 6), dice.pick(1, 1, 2, 3, 4, 5)
    yield row(maturity)
    yield row(
        {
            3: np.clip(ages / 4 - 0.2, 0, 1),
            4: 0.3 * ages,
            6: np.clip(np.array(POPULATION_BINS) / 30 - 0.7, 0, 1),
        }.get(maturity, [])
    )
    yield row(dice.pick(1, 2, 3), eggs, 0, offsets)
    spreads = {2: (2.0, 5.0), 3: (2.0, 5.0)}.get(spread, (0.15, 0.1))
    growth = [0 if young < 0 else 10 + 6 * young, 62, 0.25, *[1.3] * (model == 2)]
    for sex in range(own.sexes):
        is_offset, is_same = sex and offsets > 1, sex and dice.chance(0.3)
        for at, value in enumerate([0.3 - 0.04 * n for n in range(count)] + [*growth, *spreads]):
            is_spread = at >= count + len(growth)
            is_chained = offsets == 3 and (0 < at < count or at == count + len(growth) + 1)
            varies = (
                0.0
                if is_spread or (count > 1 and (offsets > 1 or own.sexes > 1) and at < count)
                else _VARIES
            )
            if not value or (is_same and dice.chance(0.7)):
                first.fixed(0)
            elif is_offset or is_chained:
                first.add(-0.05, 0.05, varies)
            else:
                first.add(value * (1 - 0.07 * sex), 0.08 * value, varies)
        if eggs < 3 and dice.chance(0.2):
            first.add(1.2e-5, 1e-6, 0.5)
        else:
            first.fixed(1.2e-5 + 1e-6 * sex)
        first.fixed(3.02)
        if not sex:
            first.add(
                *((3.5, 0.3) if maturity == 2 else (38, 2)),
                _VARIES * (maturity == 1),
                is_fixed=maturity == 2,
            )
            first.fixed(-1.5 if maturity == 2 else -0.25)
            first.fixed(
                *{
                    1: dice.pick((1, 0), (0.8, 0.1)),
                    2: (1e-6, 3.6),
                    3: (0.9, 1.2),
                    4: (-0.5, 0.05),
                    5: (-0.1, 1.1),
                }[eggs]
            )
    if own.has_ageing_parameters:
        is_straight = dice.chance(0.6)
        last.fixed(1)
        last.add(0.1, 0.1, 0.3 * is_straight, is_fixed=not is_straight)
        last.add(0.5, 0.2, is_fixed=not is_straight)
        last.fixed(0.2 * (not is_straight), 0.3, 1.2, 0.1 * (not is_straight))
    last.fixed(*(dice.between(0.8, 1.2) for each in own.fleets if each.has_multiplier))
    last.fixed(dice.pick(0.5, 0.45))
    yield from (*first.lines, *last.lines, *first.changes, *last.changes, row([0] * 10))


def _regime(own: Design, section: Section) -> None:
    kind = own.dice.rarely("", "blocks", "blocks", "environment")
    if not kind:
        section.fixed(0)
        return
    blocks = kind == "blocks"
    section.lines.append(
        row(
            -5,
            5,
            0,
            0,
            1,
            0,
            -1,
            201 * (not blocks),
            [0] * 4,
            REGIME_BLOCKS * blocks,
            own.dice.pick(1, 2),
        )
    )
    section.changes += [
        row(-2, 2, own.dice.between(-0.3, 0.3), 0.1, 0.5, own.dice.pick(0, 6), own.dice.pick(-1, 2))
        for _ in range(1 + blocks)
    ]


def recruitment(own: Design) -> Iterator[str]:
    dice, section = own.dice, Section(own.dice, other_priors=own.dice.chance(0.1))
    yield row(curve := dice.pick(2, 3, 3, 3, 4, 6), int(dice.chance(0.5)), 0)
    section.add(7.3, 0.2)
    section.add(*((1.2, 0.1) if curve == 2 else (0.75, 0.05)))
    section.fixed(dice.between(0.3, 0.7))
    _regime(own, section)
    section.fixed(dice.rarely(0, 0.4) * (own.deviation_kind < 3))
    yield from section.text
    first = dice.pick(FIRST - 3, FIRST, FIRST + 1)
    yield row(own.deviation_kind, first, dice.pick(LAST, LAST - 2), dice.rarely(2, -2, chance=0.1))
    if dice.chance(0.25):
        yield "0"
        return
    ramp = [1995.5, 2003.2, 2008, 2012.7, dice.pick(0.8, 0.8, 1, -1, -2, -3)]
    yield row(
        1, dice.pick(0, -3, 1980), dice.pick(3, 3, -3), dice.pick(0, 4, -1), 1, ramp, 0, -5, 5
    )
    yield dice.rarely("0", row(2, 2005, 0.2, 2006, -0.2))
