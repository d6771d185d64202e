"""State-space stocks in NumPy and SciPy alone: their data, their settings and their density.

A new feature of state-space models adds a line to `FEATURES`.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag

import jaxassess as ja
from jaxassess.model.assessment import setup_of
from tests import own_parts
from tests.covering import covering

FIRST, AGES, FLAT = 1991, 5, {"prior": "flat"}
FEATURES = {
    "fleets": (1, 2),
    "first age": (0, 1, 2, 3),
    "curve": ("random-walk", "beverton-holt", "ricker", "hockey-stick"),
    "plus group": (True, False),
    "late spawning": (False, True),
    "walks": ("independent", "ar1", "equal"),
    "errors": ("independent", "steps", "unstructured"),
    "power": (False, True),
    "link": (False, True),
    "weights": (False, True),
    "multipliers": (False, True),
    "total": ("ssb", "catch", "fishable", "fbar"),
    "survey ahead": (False, True),
    "survey plus group": (False, True),
    "covariate": (False, True),
    "other data": (False, True),
}
COMBINATIONS = covering(FEATURES)
WEIGHT, MATURITY = np.array([0.15, 0.5, 0.9, 1.3, 1.7]), np.array([0, 0.3, 0.8, 1, 1])
M, R0, KAPPA, TIMING, EFFECT = 0.3, 1000.0, 8.0, 0.4, 0.1
RECRUITMENT_SD, SURVIVAL_SD, CATCH_SD, INDEX_SD, TOTAL_SD = 0.4, 0.15, 0.15, 0.25, 0.2
GROUPS = {"trawl": [1, 2, 3, 4, 4], "line": [0, 0, 1, 2, 2]}
FIRST_F = {"trawl": [0.04, 0.15, 0.25, 0.28], "line": [0.05, 0.1]}
WALK_SD, WALK_CORRELATION, STEPS, MULTIPLIER = 0.12, 0.6, [0.6, 0.3, 0.3], 1.3
Q, POWER, VARIANCE_POWER = np.array([0.5, 0.8, 1.0, 1.0]), np.array([1.2, 1.2, 1, 1]), 1.8
CORRELATION_PRIOR = {"prior": "beta", "a": 6, "b": 4}  # 30 years may not keep one off its bound
BELOW = np.tril(np.arange(16).reshape(4, 4) % 3 - 0.6, -1) / 2


@dataclass
class StateStock:
    has: dict
    years: int = 30

    def __post_init__(self):
        has = self.has
        self.fleets = list(GROUPS)[: has["fleets"]]
        self.ages = has["first age"] + np.arange(AGES)
        self.before = 0.3 * has["late spawning"]
        self.warmth = np.append(np.sin(np.arange(self.years)), 0.0) * has["covariate"]
        self.m = M * np.exp(EFFECT * self.warmth)
        self.weights = 1.0 + has["weights"] * (np.arange(self.years + 1) % 3)

    def recruits(self, ssb):
        alive = np.exp(-M * np.arange(AGES))
        alive[-1] /= 1 - np.exp(-M) * self.has["plus group"]
        d = ssb / (R0 * alive @ (WEIGHT * MATURITY) * np.exp(-M * self.before))
        return (
            R0
            * {
                "beverton-holt": lambda: KAPPA * d / (1 + (KAPPA - 1) * d),
                "ricker": lambda: d * KAPPA ** (1 - d),
                "hockey-stick": lambda: KAPPA * d / (1 + (KAPPA**50 - 1) * d**50) ** 0.02,
            }[self.has["curve"]]()
        )

    def by_fleet(self, row):
        """[fleet, age] F, from one year's states."""
        found, at = [], AGES
        for name in self.fleets:
            f = np.append(0, np.exp(row[at : at + max(GROUPS[name])]))
            found, at = [*found, f[GROUPS[name]]], at + max(GROUPS[name])
        return np.array(found)

    def total_mortality(self, states, year):
        return self.m[year] + self.by_fleet(states[year]).sum(axis=0)

    def ssb(self, states, year):
        alive = np.exp(states[year, :AGES] - self.before * self.total_mortality(states, year))
        return alive @ (WEIGHT * MATURITY)

    def expected(self, states, year):
        """The mean of a year's states, given the earlier ones and, at age 0, its own spawners."""
        alive = np.exp(states[year - 1, :AGES] - self.total_mortality(states, year - 1))
        older = alive[:-1] + self.has["plus group"] * alive[-1] * (np.arange(1, AGES) == AGES - 1)
        young = states[year - 1, 0]
        if self.has["curve"] != "random-walk":
            parents = self.ssb(states, max(year - self.ages[0], 0))
            young = np.log(self.recruits(parents)) - RECRUITMENT_SD**2 / 2
        return np.r_[young, np.log(older) - SURVIVAL_SD**2 / 2, states[year - 1, AGES:]]

    def covariance(self):
        blocks = [np.diag([RECRUITMENT_SD**2] + [SURVIVAL_SD**2] * (AGES - 1))]
        for name in self.fleets:
            apart = abs(np.subtract.outer(*[np.arange(max(GROUPS[name]))] * 2))
            apart = np.sign(apart) if self.has["walks"] == "equal" else apart
            correlation = WALK_CORRELATION * (self.has["walks"] != "independent")
            blocks.append(WALK_SD**2 * correlation**apart)
        return block_diag(*blocks)

    def draw_states(self, random):
        first = np.r_[R0 * np.exp(-0.45 * np.arange(AGES)), *(FIRST_F[n] for n in self.fleets)]
        states = np.tile(np.log(first), (self.years + 1, 1))
        for year in range(1, self.years + 1):
            noise = random.multivariate_normal(0 * first, self.covariance())
            for _ in range(2):  # the second time, age-0 recruits see this year's spawners
                states[year] = self.expected(states, year) + noise
        return states

    def index_correlation(self):
        if self.has["errors"] == "unstructured":
            whole = (BELOW + np.eye(4)) @ (BELOW + np.eye(4)).T
            return whole / np.sqrt(np.outer(np.diag(whole), np.diag(whole)))
        places = np.cumsum(-np.log([1, *STEPS]))
        steps = np.exp(-abs(np.subtract.outer(places, places)))
        return steps if self.has["errors"] == "steps" else np.eye(4)

    def laws(self, states, year):
        """The mean and covariance of the logs of each data set."""
        has, found = self.has, {}
        numbers, f = np.exp(states[year, :AGES]), self.by_fleet(states[year])
        z = self.total_mortality(states, year)
        caught = f * numbers * (1 - np.exp(-z)) / z
        for name, own in zip(self.fleets, caught, strict=True):
            under = MULTIPLIER if has["multipliers"] and name == "trawl" and 5 <= year <= 9 else 1
            mean = np.log(own[np.array(GROUPS[name]) > 0] / under)
            found[name] = mean, CATCH_SD**2 * np.eye(len(mean))
        seen = numbers * np.exp(-TIMING * z)
        seen = np.r_[seen[:3], seen[3] + has["survey plus group"] * seen[4]]
        mean = Q * seen ** (POWER if has["power"] else 1)
        variance = np.full(4, INDEX_SD**2)
        if has["link"]:
            variance = np.log(1 + variance * mean ** (VARIANCE_POWER - 2))
        sd = np.sqrt(variance / self.weights[year])
        found["summer"] = np.log(mean), np.outer(sd, sd) * self.index_correlation()
        total = {
            "ssb": self.ssb(states, year),
            "catch": caught.sum(axis=0) @ WEIGHT,
            "fishable": f.sum(axis=0) / f.sum() * numbers * np.exp(-z / 2) @ WEIGHT,
            "fbar": f.sum(axis=0)[1:4].mean(),
        }[has["total"]]
        return found | {"total": (np.log([2 * total]), TOTAL_SD**2 * np.eye(1))}

    def draw_data(self, states, random):
        rows = [self.laws(states, year) for year in range(self.years + 1)]
        data = {
            name: np.exp([random.multivariate_normal(*row[name]) for row in rows])
            for name in rows[0]
        }
        for name, values in data.items():
            values[random.random(values.shape) < 0.08] = np.nan
            if not (name == "summer" and self.has["survey ahead"]):
                values[-1] = np.nan
        # The first year's numbers are free, and with no plus group its oldest leave no survivors.
        if not self.has["plus group"] and np.isnan(data["trawl"][0, -1]):
            data["trawl"][0, -1] = np.exp(rows[0]["trawl"][0][-1])
        return data

    def negative_log_density(self, states, data):
        """Of the states, the catches and the indices."""
        total = 0.0
        for year in range(self.years + 1):
            if year:
                law = stats.multivariate_normal(self.expected(states, year), self.covariance())
                total -= law.logpdf(states[year])
            for name, (mean, covariance) in self.laws(states, year).items():
                if (seen := data[name][year] > 0).any():
                    law = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
                    total -= law.logpdf(np.log(data[name][year, seen]))
        return total

    def frame(self, values, ages=None):
        years = pd.Index(FIRST + np.arange(len(values)), name="year")
        table = pd.DataFrame(values, years, ["index"] if ages is None else ages)
        return table.dropna(how="all")

    def settings(self, data, states):
        """Each scalar is estimated, and starts at its true value."""
        has = self.has

        def near(value, **more):
            return FLAT | {"start": value} | more

        fleets = {
            name: {
                "catch": self.frame(data[name], self.ages[np.array(GROUPS[name]) > 0]),
                "catch_sd": near(CATCH_SD, groups=["catches"] * data[name].shape[1]),
                "share": {"trawl": 0.7, "line": 0.3}[name] if has["fleets"] > 1 else None,
                "fishing": {
                    "groups": GROUPS[name],
                    "sd": near(WALK_SD),
                    "correlation": None if has["walks"] == "independent" else CORRELATION_PRIOR,
                    "structure": "equal" if has["walks"] == "equal" else "ar1",
                },
            }
            for name in self.fleets
        }
        if has["multipliers"]:
            years = [FIRST + 5, FIRST + 9]
            fleets["trawl"]["catch_multipliers"] = [{"years": years, "factor": near(MULTIPLIER)}]
        summer = {
            "index": self.frame(data["summer"], self.ages[:4]),
            "units": "numbers",
            "timing": TIMING,
            "plus_group": has["survey plus group"],
            "sd": near(INDEX_SD),
            "catchability": [[near(q) for q in Q]],
            "catchability_power": near(POWER[0], groups=[1, 1, 0, 0]) if has["power"] else None,
            "variance_power": VARIANCE_POWER if has["link"] else None,
            "observation_weights": self.frame(self.weights).set_axis(["weight"], axis=1)
            if has["weights"]
            else None,
            "correlation": {
                "steps": [CORRELATION_PRIOR | {"start": STEPS[0]}, *STEPS[1:]],
                "unstructured": "unstructured",
            }.get(has["errors"]),
        }
        total = {"index": self.frame(data["total"]), "units": has["total"], "sd": TOTAL_SD}
        given = {
            "years": [FIRST, FIRST + self.years - 1],
            "ages": [int(self.ages[0]), int(self.ages[-1])],
            "plus_group": has["plus group"],
            "fbar_ages": [int(self.ages[1]), int(self.ages[3])],
            "biology": {
                "natural_mortality": M,
                "weight": WEIGHT,
                "maturity": MATURITY,
                "spawning_time": self.before,
            },
            "recruitment": {"form": has["curve"], "sd": near(RECRUITMENT_SD)},
            "survival": {"sd": {"prior": "lognormal", "median": SURVIVAL_SD, "sd": 0.5}},
            "fleets": fleets,
            "surveys": {"summer": summer, "total": total | {"catchability": near(2.0)}},
        }
        if has["curve"] != "random-walk":
            kappa = {"prior": "lognormal", "median": KAPPA, "sd": 0.3}
            given["leading"] = {"r0": near(R0), "kappa": kappa, "years": [FIRST, FIRST]}
        if has["covariate"]:
            warmth = {"series": self.warmth[:-1], "centre": 0, "future": 0, "effect": near(EFFECT)}
            given["covariates"] = {"warmth": warmth | {"on": "natural_mortality"}}
        if has["other data"]:
            given = self._with_other_data(given, states)
        return given

    def _with_other_data(self, given, states):
        """Age compositions, and a user's own data set."""
        numbers = np.exp(states[:-1, :AGES])
        random = np.random.default_rng(int(1e6 * numbers[1, 0]))  # each stock has its own errors
        ages = random.multinomial(50, numbers / numbers.sum(axis=1, keepdims=True))
        given["surveys"]["aged"] = {"ages": {"file": ages, "sample_size": 50}}
        counts = {"data": random.poisson(numbers[:, 1] / 20), "distribution": own_parts.counted}
        return given | {"extra_data": {"counts": counts}}


@dataclass
class Drawn:
    stock: StateStock
    states: np.ndarray
    data: dict
    model: ja.Model

    @property
    def x(self):
        """The true vector."""
        setup = setup_of(self.model)
        x, names = setup.starts[0].copy(), setup.names
        x[setup.problem.layout.scalar_count :] = self.states.ravel()
        for row, column in np.argwhere(BELOW):
            name = f"surveys.summer.correlation.age{self.stock.ages[row]}_{self.stock.ages[column]}"
            if name in names:
                x[names.index(name)] = setup.scalars[names.index(name)].to_vector(
                    BELOW[row, column]
                )
        return x


def draw(has, seed, years=30):
    stock, random = StateStock(has, years), np.random.default_rng(seed)
    states = stock.draw_states(random)
    data = stock.draw_data(states, random)
    return Drawn(stock, states, data, ja.Model(**stock.settings(data, states)))


@cache
def fitted(number):
    drawn = draw(COMBINATIONS[number], number)
    return drawn, ja.fit(drawn.model)
