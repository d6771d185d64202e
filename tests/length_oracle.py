"""A NumPy stock of two sexes that follows its fish by age and length together."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

AGES, EDGES = np.arange(1, 7), np.arange(8.0, 70, 6)
LENGTHS = EDGES + 3
M, LINF, K, T0, CV = np.array([0.25, 0.35]), np.array([60.0, 48.0]), 0.35, -0.4, 0.12
FEMALE_SHARE, R0, KAPPA, DISCARD_MORTALITY = 0.45, 1000.0, 7.0, 0.4
WEIGHT = 1e-5 * LENGTHS**3


def logistic(l50, sd):
    return 1 / (1 + np.exp((l50 - LENGTHS) / sd))


MATURITY, KEPT, SURVEYED = logistic(35, 3), logistic(32, 2), logistic(20, 4)
DEAD = KEPT + (1 - KEPT) * DISCARD_MORTALITY


def key(time):
    """[sex, age, length]"""
    found = np.zeros((2, len(AGES), len(EDGES)))
    for sex, row in np.ndindex(2, len(AGES)):
        mean = LINF[sex] * (1 - np.exp(-K * (AGES[row] + time - T0)))
        found[sex, row] = np.diff(stats.norm.cdf([-np.inf, *EDGES[1:], np.inf], mean, CV * mean))
    return found


@dataclass
class Year:
    numbers: np.ndarray  # [sex, age]
    f: float
    l50: float = 30.0

    @property
    def z(self):
        return M[:, None] + self.f * key(0.5) @ (logistic(self.l50, 3) * DEAD)

    @property
    def caught(self):
        """[sex, age, length], whether they die or not."""
        exposed = self.numbers * self.f * (1 - np.exp(-self.z)) / self.z
        return exposed[..., None] * key(0.5) * logistic(self.l50, 3)

    def seen(self, time):
        return (self.numbers * np.exp(-self.z * time))[..., None] * key(time) * SURVEYED

    @property
    def ssb(self):
        return self.numbers[0] @ key(0)[0] @ (MATURITY * WEIGHT)


def per_recruit(f):
    year = Year(np.zeros((2, len(AGES))), f)
    alive = np.exp(-year.z)
    year.numbers[:, 0] = FEMALE_SHARE, 1 - FEMALE_SHARE
    for row in range(1, len(AGES)):
        year.numbers[:, row] = year.numbers[:, row - 1] * alive[:, row - 1]
    year.numbers[:, -1] /= 1 - alive[:, -1]
    return year


def recruits(ssb):
    depletion = ssb / (R0 * per_recruit(0).ssb)
    return R0 * KAPPA * depletion / (1 + (KAPPA - 1) * depletion)


def settled(f):
    each = per_recruit(f)
    count = optimize.brentq(lambda r: recruits(r * each.ssb) - r, 1e-3, 2 * R0, xtol=1e-12)
    return Year(count * each.numbers, f)


def msy():
    """(MSY, Fmsy), of the dead catch."""
    found = optimize.minimize_scalar(
        lambda f: -np.sum(settled(f).caught * DEAD * WEIGHT),
        bounds=(0.05, 0.7),
        options={"xatol": 1e-9},
    )
    return -found.fun, found.x


def run(f, l50, initial_f):
    numbers, years = settled(initial_f).numbers, []
    for rate, middle in zip(f, l50, strict=True):
        years.append(year := Year(numbers, rate, middle))
        left = numbers * np.exp(-year.z)
        born = recruits(year.ssb) * np.array([FEMALE_SHARE, 1 - FEMALE_SHARE])
        numbers = np.column_stack([born, left[:, :-2], left[:, -2:].sum(axis=1)])
    return years
