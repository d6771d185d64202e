"""The second half of a random model's control file: F, catchability, selectivity and weights."""

from collections.abc import Iterator

from benchmarks.random_ss3.design import BYCATCH, FIRST, LAST, Design, Fleet, row
from benchmarks.random_ss3.parameters import Section

_VARIES = 0.12


def fishing(own: Design) -> Iterator[str]:
    dice, fleets = own.dice, [each for each in own.fleets if each.fishes]
    yield row(
        0.2,
        dice.rarely(-2001, 2006, chance=0.15),
        own.f_method,
        0.9 if own.f_method == 1 else dice.rarely(4, 1.5, 8),
    )
    if own.f_method == 2:
        yield row(0.05, 1, dice.pick("0", row(1, 1, 2005, fleets[0].seasons[0], 0.07, 0.2, -1)))
    if own.f_method == 4:
        yield from (
            row(each.number, 0.05, 1 if each.kind == BYCATCH else dice.pick(1, 99))
            for each in fleets
        )
        yield "-9999 0 0"
    yield dice.pick("3", "4", "7") * (own.f_method > 2)
    for season in range(1, len(own.months) + 1):
        yield from (
            Section(dice).short(0.04, 0.01)
            for each in fleets
            if each.has_initial_f and each.seasons[0] == season
        )


def catchability(own: Design) -> Iterator[str]:
    dice, section, plain = own.dice, Section(own.dice), list[int]()
    for each in (each for each in own.fleets if each.index_units is not None):
        is_normal, is_of_fish = each.index_errors < 0, each.index_units in (0, 1)
        links = (
            5,
            *(3, 6) * (not is_normal and len(own.months) == 1),
            *(2, 4) * bool(plain and is_of_fish),
        )
        link, has_extra = (
            dice.rarely(1, *links, chance=0.35),
            dice.chance(0.3) and each.index_errors != 1,
        )
        floats = (
            link == 1 and each.index_errors == 0 and each.index_units != 34 and dice.chance(0.4)
        )
        yield row(
            each.number, link, plain[0] if link in (2, 4) else 2, int(has_extra), 0, int(floats)
        )
        varies = 0.25 * (
            link in (1, 3) and not floats and each.index_units != 34 and len(own.months) == 1
        )
        before = len(section.changes)
        if floats or link in (2, 4):
            section.lines.append(row(-25, 25, 0, 0, 1, dice.pick(0, 6) * floats, -1, [0] * 7))
        else:
            section.add(*((1.0, 0.1) if is_normal else (-0.3, 0.2)), varies)
        plain += [each.number] * (
            link == 1 and not floats and is_of_fish and before == len(section.changes)
        )
        for value in {3: [0.05], 4: [0.2], 5: [0.1], 6: [0.1, 0.05]}.get(link, []):
            section.add(value, 0.02)
        if has_extra:
            section.add(0.1, 0.02)
    yield row(-9999, [0] * 5)
    yield from section.text


def _double_normal(own: Design, section: Section, by_length: bool) -> None:
    section.add(*((36, 3) if by_length else (3.2, 0.4)), _VARIES)
    section.add(-1, 0.3)
    for _ in range(2):
        section.add(5 if by_length else 1.5, 0.2, _VARIES)
    for value, code in ((-3, -1003), (-0.5, -1015 if by_length else -1007)):
        section.fixed(own.dice.pick(-999, -999, code)) if own.dice.chance(0.5) else section.add(
            value, 0.3
        )


def _curve(own: Design, section: Section, pattern: int, by_length: bool) -> int:
    """Returns its special option."""
    dice, (middle, width) = own.dice, (32, 8) if by_length else (2.5, 1.5)
    if pattern in (1, 12):
        section.add(middle, width / 4, _VARIES)
        section.add(width, width / 8, _VARIES)
    elif pattern in (2, 20, 24):
        _double_normal(own, section, by_length)
    elif pattern in (5, 11):
        section.fixed(
            *dice.pick((-1, -1), (4, 16), (3, -1))
            if by_length and pattern == 5
            else (3, 17)
            if by_length
            else (1, own.oldest - 1)
        )
    elif pattern in (9, 19):
        for value in (middle, 2 / width, 2 * middle, 1 / width):
            section.add(value, value / 10)
        section.fixed(dice.pick(1, 2), 0)
    elif pattern == 27:
        section.fixed(
            dice.pick(0, 10),
            dice.pick(0.1, 1e30),
            dice.pick(-0.01, 1e30),
            *(middle * each for each in (0.5, 1.1, 1.9)),
        )
        for value in (-2, 0, -0.3):
            section.add(value, 0.2, _VARIES)
        return 3
    elif pattern in (14, 17):
        special, zeroed = (
            dice.pick(0, 5, -6) * (pattern == 17),
            dice.pick(0, 1, 2) * (pattern == 17),
        )
        section.fixed(*[-1000] * zeroed)
        for age in range(zeroed, (abs(special) or own.oldest) + 1):
            value = min(age - 6, 0) * 2 if pattern == 14 else 1 - 0.3 * age
            section.fixed(-999) if age > 3 and dice.chance(0.3) else section.add(value, 0.2, 0.03)
        return special
    return 0


def _retention(own: Design, section: Section, option: int, by_length: bool) -> None:
    middle, width = (28, 4) if by_length else (2, 0.6)
    section.add(middle, width / 2, _VARIES)
    section.add(width, width / 8)
    if own.dice.chance(0.3):
        section.fixed(999)
    elif by_length and own.dice.chance(0.3):
        section.add(0.8, 0.04)  # whose bounds mark it as a proportion
    else:
        section.add(2, 1, _VARIES)
    section.fixed(own.dice.pick(0, width / 2))
    section.fixed(*(2.2 * middle, 2 * width, own.dice.pick(0, 1)) * (option == 4))
    section.fixed(*(middle / 2, width, 0.4, own.dice.pick(0, 1)) * (option > 1))


def _selectivity(own: Design, section: Section, fleet: Fleet, by_length: bool) -> str:
    dice, is_its = own.dice, fleet.by_length == by_length
    patterns = (
        (1, 1, 2, 24, 24, 9, 27, *[5, 15] * (fleet.number > 1), *[11] * (not fleet.discards))
        if by_length
        else (12, 12, 14, 17, 17, 19, 20, 20, 27, *[15] * (fleet.number > 1))
    )
    pattern = dice.pick(*patterns) if is_its else 0 if by_length else dice.pick(0, 10, 11)
    special = _curve(own, section, pattern, by_length) + (pattern in (5, 15))
    discards = fleet.discards * (by_length == (fleet.by_length and not own.is_empirical))
    discards = min(discards, 2) if not by_length and discards == 4 else discards
    if discards in (1, 2, 4):
        _retention(own, section, discards, by_length)
    offsets = (1, 2, *(3, 4) * (pattern in (1, 2, 20, 24)))
    male = dice.rarely(0, *offsets, chance=0.4) * (
        own.sexes > 1 and is_its and pattern not in (5, 15)
    )
    if male in (1, 2):
        section.fixed(40 if by_length else dice.pick(0, 4))
    for value in {0: (), 1: (0.1, -0.2, -0.4), 2: (0.1, -0.2, -0.4)}.get(
        male, (0.5, 0.2, 0.8) if pattern == 1 else (0.5, 0.2, -0.2, 0.3, 0.8)
    ):
        section.add(value, 0.1, _VARIES / 2)
    youngest = dice.rarely(0, 1) * (pattern in (12, 20) and male not in (1, 2))
    return row(100 * youngest + pattern, discards, male, special)


def selectivity(own: Design) -> Iterator[str]:
    dice, section = own.dice, Section(own.dice)
    rows = [
        _selectivity(own, section, each, by_length)
        for by_length in (True, False)
        for each in own.fleets
    ]
    for _ in range(min(own.dirichlets, len(own.fleets))):
        section.add(0.5, 0.4)
    yield from (*rows, *section.text)
    if own.fleets[0].by_length or not dice.chance(0.2):
        yield "0"
        return
    is_correlated = dice.chance(0.5)
    yield row(
        1,
        1,
        FIRST + 3,
        dice.pick(LAST, LAST - 2),
        1,
        4,
        1,
        int(is_correlated),
        2,
        3,
        0,
        dice.pick(0, 1),
    )
    yield from (row(-1, 2, each, 0, 1, 0, -1) for each in (0.6, *(0.4, 0.3) * is_correlated))
    yield row(-9999, [0] * 10)


def weighting(own: Design) -> Iterator[str]:
    dice, numbers = own.dice, [each.number for each in own.fleets]
    yield "0"
    for kind in dice.some(range(1, 8), 3):
        yield row(kind, dice.pick(*numbers), 0.05 if kind < 4 else dice.between(0.3, 1.5))
    yield row(-9999, 0, 0, 3, 1)
    for kind in dice.some({*range(1, 10), 12} - {6 * (not own.has_size_frequencies)}, 3):
        yield row(
            kind,
            1 if kind == 6 else dice.pick(*numbers),
            dice.pick(1, 2),
            dice.pick(0.5, 2, *[0] * (kind < 8)),
            1,
        )
    yield row(-9999, [0] * 4, 0, 999)
