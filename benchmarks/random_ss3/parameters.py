"""Random parameter lines, with their priors and their changes with time."""

import math
from dataclasses import dataclass, field

from benchmarks.random_ss3.design import FIRST, LAST, Dice, row

BLOCKS = ([(2006, 2008)], [(2004, 2007), (2008, -1)], [(FIRST - 1, FIRST - 1), (2007, LAST)])
REGIME_BLOCKS = len(BLOCKS)


@dataclass
class Section:
    """Long lines, and the short ones that follow them."""

    dice: Dice
    lines: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    other_priors: bool = True  # than the normal

    def short(self, value: float, reach: float, is_fixed: bool = False) -> str:
        dice, low, high = self.dice, value - 3 * reach, value + 4 * reach
        kind = dice.rarely(
            0,
            6,
            6,
            *(1, 2, *(3, 4, 5) * (low > 0)) * (self.other_priors and dice.chance(0.3)),
            chance=0.4,
        )
        centre = value + dice.between(-0.5, 0.5) * reach
        prior = {1: (centre, 0.5), 3: (_log(centre), 0.3), 4: (_log(centre), 0.3)}.get(
            kind, (centre, reach)
        )
        return row(low, high, value, prior, kind, -1 if is_fixed else dice.pick(-1, 2))

    def fixed(self, *values: float) -> None:
        self.lines += [
            row(min(each - 1, -1), each + 1 + abs(each), each, 0, 1, 0, -3, [0] * 7)
            for each in values
        ]

    def _blocks(self, value: float, reach: float) -> tuple[int, int]:
        dice, pattern = self.dice, self.dice.pick(1, 2, 2, -1, -2, -3)
        if pattern < 0:
            end, middle = {-1: (0.2, 0.1), -2: (value + reach, 2006), -3: (0.6, 0.5)}[pattern]
            sizes = (reach, 1) if pattern == -2 else (0.08, 0.08)
            pairs = zip((end, middle, 2), (*sizes, 0.3), strict=True)
            self.changes += [self.short(*each, is_fixed=pattern == -1) for each in pairs]
            return pattern, 0
        form = dice.pick(0, 1, 2, 3)
        for _ in BLOCKS[pattern - 1]:
            step = reach * dice.between(-0.7, 0.7)
            self.changes.append(
                self.short(0.05, 0.03)
                if form == 0
                else self.short(step + value * (form == 2), reach / 2)
            )
        return pattern, form

    def add(self, value: float, reach: float, varies: float = 0.0, is_fixed: bool = False) -> None:
        """`reach` is how far it may move, and `varies` the chance that it does so by year."""
        dice, value = self.dice, float(f"{value + reach * self.dice.between(-0.3, 0.3):.5g}")
        blocks, environment, deviations = (0, 0), 0, [0, 0, 0, 0]
        kinds = dice.pick("b", "b", "e", "d", "d", "be", "bd") if dice.chance(varies) else ""
        if "b" in kinds:
            blocks = self._blocks(value, reach)
        if "e" in kinds:
            environment = 100 * (link := dice.pick(1, 2, 3)) + 1
            self.changes.append(self.short(size := {1: 0.05, 2: reach / 2, 3: 0.3}[link], size))
        if "d" in kinds:
            link = dice.pick(1, 2, 3, 4, 5)
            deviations = [
                link + dice.rarely(0, 20) * (not blocks[0]),
                dice.pick(FIRST, 2004),
                dice.pick(2009, LAST),
                3,
            ]
            sd = {1: 0.04, 5: 0.2}.get(link, reach / 4)
            self.changes += [row(1e-9, 99, sd, 0, 1, 0, -1), row(-0.9, 0.9, 0, 0, 1, 0, -1)]
        self.lines.append(row(self.short(value, reach, is_fixed), environment, deviations, blocks))

    @property
    def text(self) -> list[str]:
        return [*self.lines, *self.changes]


def _log(value: float) -> float:
    return math.log(max(value, 1e-12))
