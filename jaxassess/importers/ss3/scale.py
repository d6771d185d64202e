"""How one of Stock Synthesis's parameters is measured here."""

import math
from typing import NamedTuple


def rounded(value: float) -> float:
    return float(f"{value:.12g}")


class Scale(NamedTuple):
    """Ours is `shift` + `factor` × theirs; or with `log`, `factor` × its exponential."""

    factor: float = 1.0
    shift: float = 0.0
    log: bool = False

    def __call__(self, value: float) -> float:
        own = math.exp(min(max(value, -200), 200)) if self.log else value
        return rounded(self.shift + self.factor * own)

    @property
    def of_the_logarithm(self) -> "Scale":
        return Scale(shift=math.log(self.factor))


SAME, FROM_LOG = Scale(), Scale(log=True)
