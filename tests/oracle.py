"""A plain NumPy stock, written apart from the library, by loops and general-purpose solvers."""

from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
from scipy import optimize


def logistic(ages, a50, sd):
    return 1 / (1 + np.exp((a50 - np.asarray(ages)) / sd))


@dataclass
class Stock:
    ages: np.ndarray = field(default_factory=lambda: np.arange(1, 9))
    m: object = 0.2
    a50s: tuple = (3.0,)
    r0: float = 1000.0
    kappa: float = 6.0
    form: str = "beverton-holt"
    harvest: str = "continuous"
    plus_group: bool = True
    spawning_time: float = 0.0
    selectivity: object = None  # [fleet, age]
    weight: object = None

    def __post_init__(self):
        if self.weight is None:
            self.weight = (1 - np.exp(-0.3 * (self.ages + 0.5))) ** 3
        if self.selectivity is None:
            self.selectivity = np.array([logistic(self.ages, a50, 0.6) for a50 in self.a50s])
        self.maturity = logistic(self.ages, 2.5, 0.5) * (self.ages > 0)
        self.m = self.m * np.ones(len(self.ages))

    def alive(self, f, time=1.0):
        fishing = np.asarray(f) @ self.selectivity
        if self.harvest == "continuous":
            return np.exp(-(self.m + fishing) * time)
        return np.exp(-self.m * time) * (1 - fishing * (time > 0))

    def caught(self, numbers, f):
        """[fleet, age]"""
        each = np.asarray(f)[:, None] * self.selectivity * numbers
        z = self.m + np.asarray(f) @ self.selectivity
        return each * (1 - np.exp(-z)) / z if self.harvest == "continuous" else each

    def ssb(self, numbers, f):
        return np.sum(numbers * self.weight * self.maturity * self.alive(f, self.spawning_time))

    def per_recruit(self, f):
        alive, numbers = self.alive(f), [1.0]
        for share in alive[:-1]:
            numbers.append(numbers[-1] * share)
        numbers[-1] /= 1 - alive[-1] * self.plus_group
        return np.array(numbers)

    @property
    def ssb0(self):
        none = np.zeros(len(self.selectivity))
        return self.r0 * self.ssb(self.per_recruit(none), none)

    def recruits(self, ssb):
        d = ssb / self.ssb0
        if self.form == "hockey-stick":
            return self.r0 * min(self.kappa * d, 1)
        if self.form == "ricker":
            return self.r0 * d * self.kappa ** (1 - d)
        return (
            self.r0
            if np.isinf(self.kappa)
            else self.r0 * self.kappa * d / (1 + (self.kappa - 1) * d)
        )

    def settled(self, f):
        """Equilibrium numbers, by finding the recruits that replace themselves."""
        each = self.per_recruit(f)

        def surplus(recruits):
            return self.recruits(recruits * self.ssb(each, f)) / recruits - 1

        if surplus(1e-9 * self.r0) <= 0:
            return 0 * each
        return each * optimize.brentq(surplus, 1e-9 * self.r0, 1e4 * self.r0, xtol=1e-14 * self.r0)

    def equilibrium_yield(self, f):
        return np.sum(self.caught(self.settled([f]), [f]) * self.weight)

    def msy(self):
        """(MSY, Fmsy) of one fleet, by brute force."""
        grid = np.linspace(0.005, 0.995 if self.harvest == "discrete" else 3, 120)
        best = np.argmax([self.equilibrium_yield(f) for f in grid])
        bounds = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
        found = optimize.minimize_scalar(
            lambda f: -self.equilibrium_yield(f), bounds=bounds, options={"xatol": 1e-11}
        )
        return -found.fun, found.x

    def run(self, f, factors=None, initial_f=None, by_year=None):
        """`f` is [year, fleet]; `by_year(year)` gives that year's stock. One more year is kept."""
        f = np.asarray(f, float).reshape(len(f), -1)
        f = np.vstack([f, f[-1]])
        factors = np.ones(len(f)) if factors is None else factors
        initial_f = 0 * f[0] if initial_f is None else initial_f
        numbers, lag = self.settled(initial_f), self.ages[0]
        spawners = [self.ssb(numbers, initial_f)] * lag
        out = SimpleNamespace(numbers=[], ssb=[], caught=[], catch=[], f=f)
        for year, rates in enumerate(f):
            now = self if by_year is None else by_year(year)
            spawners.append(now.ssb(np.append(0, numbers[1:]), rates))
            numbers[0] = self.recruits(spawners[year]) * factors[year]
            spawners[-1] = now.ssb(numbers, rates)
            out.numbers.append(numbers.copy())
            out.ssb.append(spawners[-1])
            out.caught.append(now.caught(numbers, rates))
            out.catch.append(out.caught[-1] @ now.weight)
            left = numbers * now.alive(rates)
            numbers = np.append(0, left[:-1])
            numbers[-1] += left[-1] * self.plus_group
        return SimpleNamespace(**{name: np.array(values) for name, values in vars(out).items()})

    def surveyed(self, history, selectivity, timing):
        """[year, age]"""
        return history.numbers * selectivity * np.array([self.alive(f, timing) for f in history.f])

    def but(self, **changes):
        return replace(self, **changes)
