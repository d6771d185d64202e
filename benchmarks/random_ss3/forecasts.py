"""A random forecast file for a random model."""

from benchmarks.random_ss3.design import FISHERY, LAST, Design, Dice, row

HORIZON = 4
NONE = (  # of one year, with no benchmarks
    "0 2 0.4 0.4\n0 0 0 0 0 0 0 0 0 0\n1\n0 1 0.2\n0 0 0 0 0 0\n0 1 0.4 0.1 1\n3 3 0 1 0\n"
    "2100 0 0 1999 2002 1 2\n-9999 0\n-9999 0\n-9999 0\n2\n-9999 1 1 0\n"
    "999\n"
)


def _years(dice: Dice) -> tuple[int, int]:
    return dice.rarely((0, 0), (-2, 0), (LAST - 5, LAST - 1), chance=0.5)  # type: ignore[no-any-return]


def _buffers(dice: Dice) -> list[str]:
    if dice.chance(0.7):
        return [row(dice.pick(1, 0.75, 0.9))]
    listed = (row(LAST + ahead, 1 - 0.04 * ahead) for ahead in range(1, HORIZON + 1))
    return ["-1", *listed, "-9999 0"]


def text(own: Design, dice: Dice) -> str:
    fishing = [(fleet, season) for fleet in own.fleets if fleet.fishes for season in fleet.seasons]
    kind, fixed_years = dice.pick(1, 1, 2, 3, 4, 5), dice.pick(0, 0, 1, 2)
    lines = [
        row(1, 2, dice.pick(0.3, 0.45), dice.pick(0.25, 0.4)),
        row(_years(dice), _years(dice), _years(dice), 0, 0, 0, 0),
        row(dice.pick(1, 2), kind, HORIZON, 0.1),
        row(_years(dice), _years(dice), _years(dice), 0),
        row(dice.pick(0, 1, 2, 3, 4), dice.pick(0.4, 0.9), dice.pick(0.05, 0.1)),
        *_buffers(dice),
        row(3, 3, dice.rarely(0, 3), 1, 0, LAST + fixed_years + 1, 0, 0, 1999, 2002),
    ]
    if dice.chance(0.25):
        stated = (row(season, fleet.number, dice.between(0.2, 1)) for fleet, season in fishing)
        lines += ["2 2", *stated, "-9999 0 0"]
    else:
        lines += ["1 2"]
    lines += ["-9999 0", "-9999 0"]
    fisheries = [fleet.number for fleet in own.fleets if fleet.kind == FISHERY]
    if len(fisheries) > 1 and dice.chance(0.3):
        groups = (row(number, min(number, 2)) for number in fisheries)
        lines += [*groups, "-9999 0", row(LAST + 1, 0.35, 0.65), "-9999 0 0"]
    else:
        lines += ["-9999 0"]
    units = dice.pick(2, 3, 99)
    fixed = (
        row(LAST + 1 + ahead, season, fleet.number, dice.between(0.5, 1) * (20, 0.05)[units == 99])
        for ahead in range(fixed_years)
        for fleet, season in fishing
    )
    return "\n".join([*lines, row(units), *fixed, "-9999 1 1 0", "999", ""])
