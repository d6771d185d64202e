"""Stocks in which every pair of options meets. A new feature adds a line to `FEATURES`.

A combination fixes what is compiled. Its numbers are drawn afresh for each seed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import jaxassess as ja
from tests import own_parts, stocks
from tests.covering import covering

FIRST, YEARS, AGES = 1921, 100, 6
LAST = FIRST + YEARS - 1
PROCESSES = ("none", "independent", "ar1", "random-walk")
OF_THE_MODEL = {
    "fleets": ("one", "two", "two, and some discards live"),
    "catch in numbers": (False, True),
    "stated shares": (False, True),
    "catch": ("known", "with error", "partly unknown"),
    "late spawning": (False, True),
    "first age": (0, 1, 2),
    "gear changes": ("never", "by blocks", "by a parameter's blocks", "by a trend"),
    "harvest": ("continuous", "discrete", "mid-year"),
    "curve": ("beverton-holt", "ricker", own_parts.shepherd),
    "leading": ("r0", "msy"),
    "start": ("unfished", "fished", "free"),
    "recruitment": (*PROCESSES, "ramp"),
    "mortality": PROCESSES,
    "selectivity": (*PROCESSES, "a50"),
    "catchability": PROCESSES,
    "ages": (
        "multinomial",
        "dirichlet-multinomial",
        "robust-normal",
        "multivariate-logistic",
        own_parts.dirichlet,
    ),
    "survey ahead": (False, True),
    "shared selectivity": (False, True),
    "weights by year": (False, True),
    "covariate": ("none", "recruitment", "natural_mortality", "surveys.autumn.catchability"),
    "own selectivity": (False, True),
    "extra data": (False, True),
    "mean f": (False, True),
    "index weights": (False, True),
    "discards": (False, True),
    "sexes": (1, 2),
    "lengths": (False, True),
}
OF_THE_ADVICE = {
    "intermediate": ("none", "the last F", "an F and a catch"),
    "advice years": ("none", "biology", "selectivity", "both"),
    "framework": ("forty-ten", "us", "ices"),
    "future recruitment": ("curve", "geometric-mean", "resampled"),
    "rho": (False, True),
}
OF_THE_LOOP = {
    "lag": ("as advised", "data", "management"),
    "interval": (1, 2),
    "limits": (False, True),
}
OF_AGENCIES = {  # they are slower to compile, so most combinations have the first of each
    "seasons": (1, 2),
    "areas": (1, 2),
    "settlements": (1, 2),
    "pooled": (False, True),
    "regime": (False, True),
    "growth changes": (False, True),
    "largest f": (False, True),
}
PLAIN = OF_THE_MODEL | OF_THE_ADVICE | OF_THE_LOOP
FEATURES = PLAIN | OF_AGENCIES
APART = [  # the parameters of a user's own curve are plain scalars
    (("own selectivity", True), ("gear changes", "by a parameter's blocks")),
    (("own selectivity", True), ("gear changes", "by a trend")),
]
_FIRSTS = {name: options[0] for name, options in OF_AGENCIES.items()}
COMBINATIONS = covering(FEATURES, APART, [row | _FIRSTS for row in covering(PLAIN, APART)])


@dataclass(frozen=True)
class Span:
    """The years of a stock. Its settings are written in `last`; its tables run `on` years more."""

    first: int = FIRST
    last: int = LAST
    on: int = 0

    @property
    def count(self):
        return self.last + self.on - self.first + 1

    @property
    def years(self):
        return range(self.first, self.first + self.count)


def fleet_count(has):
    return 1 if has["fleets"] == "one" else 2


def deviations(kind, sd, random):
    if kind == "none":
        return None
    given = {"sd": sd, "process": kind if kind in PROCESSES else "independent"}
    return given | ({"correlation": random.uniform(0.3, 0.8)} if kind == "ar1" else {})


def ages_settings(likelihood, random, span):
    own = {
        "dirichlet-multinomial": {"sample_size": 200, "theta": 0.8},
        "multivariate-logistic": {"sd": 0.3},
        own_parts.dirichlet: {"sample_size": 2000, "parameters": {"theta": 0.8}},
    }.get(likelihood, {"sample_size": 200})
    weight = random.choice([0.1, 0.25, 2.0])
    return {
        "file": np.ones((span.count, AGES)),
        "likelihood": likelihood,
        "likelihood_weight": weight,
    } | own


def offsets(span):
    """They run on past the data, and end at zero so that a long projection can settle."""
    known = {span.first + 5: 0.3, span.last + 2: 0.4, span.last + 3: -0.3}
    years = pd.Index(range(span.first, span.years.stop + 4), name="year")
    return pd.Series(known, name="offset").reindex(years, fill_value=0.0)


def selectivity(has, position, random, span):
    def curve():
        return {
            "form": own_parts.logistic if has["own selectivity"] else "logistic",
            "a50": has["first age"] + random.uniform(0.5, 1.5) + position,
            "sd": 0.6,
        }

    found, later = curve(), [span.first + 8, "last"]
    a50 = found["a50"]
    match has["gear changes"]:
        case "by blocks":
            blocks = [found | {"years": [span.first, span.first + 7]}, curve() | {"years": later}]
            return {"form": "blocks", "blocks": blocks}
        case "by a parameter's blocks":
            blocks = [{"years": later, "plus": 0.4}]
            found["a50"] = {"value": a50 - 0.4, "blocks": blocks, "offsets": offsets(span)}
        case "by a trend":
            years = [span.first, span.first + 15]
            trend = {"end": a50, "middle": span.first + 8, "width": 3, "years": years}
            found["a50"] = {"value": a50 - 0.5, "trend": trend}
    return found


def length_selectivity(has, l50, span):
    curve, later = {"form": "logistic", "l50": l50, "sd": 4}, [span.first + 6, "last"]
    if has["gear changes"] == "by blocks":
        early = curve | {"years": [span.first, span.first + 5], "sd": 3}
        return {"form": "blocks", "blocks": [early, curve | {"years": later}]}
    if has["gear changes"] == "by a parameter's blocks":
        return curve | {"l50": {"value": l50 - 2, "blocks": [{"years": later, "plus": 2}]}}
    return curve


def fleet_settings(has, position, random, noise, span):
    fleet = {
        "catch": np.ones(span.count),
        "selectivity": selectivity(has, position, random, span),
        "ages": ages_settings(has["ages"], random, span),
    }
    if has["lengths"]:
        fleet["length_selectivity"] = length_selectivity(has, 12 + 4 * position, span)
    if position == 1 and "discards live" in has["fleets"]:
        retention = {"form": "logistic", "l50": 25, "sd": 4}
        fleet |= {"retention": retention} if has["lengths"] else {"landed_fraction": 0.7}
        fleet["discard_mortality"] = 0.4
        fleet["discards"] = {"file": np.full(span.count, 0.3), "units": "fraction", "cv": 0.2}
    if has["seasons"] > 1:
        fleet["season"] = 2 - position
    if has["largest f"] and has["harvest"] == "continuous":
        fleet["largest_f"] = 3.0
    if has["pooled"]:  # the first two years' ages
        fleet["ages"]["pooled"] = [[span.first, span.first + 1]]
    if has["catch"] == "with error":
        fleet["catch_sd"] = 0.05
    if position == 0:
        unknown = [span.first, span.last - 1] if has["catch"] == "partly unknown" else []
        fleet["units"] = "numbers" if has["catch in numbers"] else "biomass"
        fleet["unknown_catch_years"] = unknown
        fleet["landed_fraction"] = np.linspace(0.3, 1, AGES) if has["discards"] else None
        if varied := deviations(has["selectivity"], 0.2 * noise, random):
            on_curve = has["selectivity"] == "a50"
            ages = [has["first age"], has["first age"] + 1]
            fleet["selectivity_deviations"] = varied | (
                {"on": "a50"} if on_curve else {"age_range": ages}
            )
    return fleet


def length_samples(has, span):
    """For the survey, in the last three tenths of the years."""
    sexes = ["female", "male"] if has["sexes"] == 2 else ["unsexed"]
    ages = [str(has["first age"] + age) for age in range(AGES)]
    years = span.years[(span.last - span.first + 1) * 7 // 10 :]

    def table(columns, **levels):
        rows = pd.MultiIndex.from_product([years, sexes, *levels.values()])
        return pd.DataFrame(1.0, rows.set_names(["year", "sex", *levels]), columns).reset_index()

    return {
        "lengths": {"file": table(["10", "22", "34", "46"]), "sample_size": 100},
        "ages_at_length": {"file": table(ages, length=[22, 34]), "sample_size": 30},
        "size_at_age": {"file": table(ages), "sample_size": 20},
    }


def survey_settings(has, random, noise, span):
    years = pd.Index(range(span.first, span.years.stop + has["survey ahead"]), name="year")
    # A closed loop gives new values a weight of 1.
    weights = np.ones(len(years))
    weights[: span.last - span.first] = random.uniform(0.3, 3, span.last - span.first)
    weighted = {
        "observation_weights": pd.Series(weights, years, name="weight"),
        "catchability": 0.5,
    }
    autumn = {
        "index": pd.Series(1.0, years, name="index"),
        "units": "numbers",
        "timing": 0.6,
        "sd": 0.2,
        "likelihood_weight": random.choice([0.25, 4.0]),
        "catchability_deviations": deviations(has["catchability"], 0.1 * noise, random),
        **(length_samples(has, span) if has["lengths"] else {}),
        "area": "2" if has["areas"] > 1 else None,
        **(weighted if has["index weights"] else {}),
    }
    if not has["shared selectivity"]:
        return {"autumn": autumn}
    recent = pd.Index(range(span.last - 1, span.years.stop), name="year")
    follower = {"index": pd.Series(1.0, recent, name="index"), "units": "numbers", "sd": 0.3}
    return {
        "spring": follower | {"selectivity": {"form": "survey", "name": "autumn"}},
        "autumn": autumn | {"selectivity": {"form": "logistic", "a50": has["first age"], "sd": 1}},
    }


def biology_settings(has, random, noise, span):
    mortality = random.uniform(0.35, 0.45)
    weight = np.array([0.15, 0.5, 0.9, 1.3, 1.6, 1.9]) * random.uniform(0.95, 1.05, AGES)
    if has["weights by year"]:  # they settle after 20 years, as a long simulation must
        changes = np.append(random.uniform(0.8, 1.2, 20), np.ones(YEARS))
        weight = changes[: span.count, None] * weight
    growth = {"bins": {"first": 4, "last": 70, "width": 6}, "linf": 55, "k": 0.4, "cv": 0.15}
    if has["growth changes"]:
        early = {"years": [span.first + 3, span.first + 6], "times": 1.1}
        growth["k"] = {"value": growth["k"], "blocks": [early]}
    growth |= {"t0": has["first age"] - 1.0} | ({"male": {"linf": 45}} if has["sexes"] == 2 else {})
    return {
        "natural_mortality": mortality if has["sexes"] == 1 else {"female": mortality, "male": 0.5},
        "growth": growth if has["lengths"] else None,
        "natural_mortality_deviations": deviations(has["mortality"], 0.15 * noise, random),
        "weight": weight,
        "maturity": [0, 0.3, 0.8, 1, 1, 1],
        "spawning_time": random.uniform(0.2, 0.8) * has["late spawning"],
    }


def covariates(has, random, span):
    """The series ends at its centre, where MSY is, so that a long simulation can settle there."""
    real = np.append(random.normal(0, 1, 20), np.zeros(YEARS))[: span.last - span.first + 1]
    series = np.append(real, np.full(span.on, 0.7))
    warmth = {"series": series, "on": has["covariate"], "effect": 0.1, "centre": 0, "future": 0.7}
    return {} if has["covariate"] == "none" else {"warmth": warmth}


def structure_settings(has):
    moves = [
        {"source": "1", "to": "2", "odds": {"form": "logistic", "a50": 3, "sd": 1}, "season": 1},
        {"source": "2", "to": "1", "odds": 0.2},
    ]
    found = {"seasons": [5, 7]} if has["seasons"] > 1 else {}
    return found | ({"areas": 2, "movement": moves} if has["areas"] > 1 else {})


def forecast_settings(has, span):
    years = {"biology": [span.last - 4, span.last], "selectivity": [span.last - 14, span.last - 10]}
    intermediate = {
        "the last F": [{"f": "last"}],
        "an F and a catch": [{"f": 0.1}, {"catch": 20.0}],
    }
    return {"intermediate": intermediate.get(has["intermediate"])} | {
        f"{name}_years": own for name, own in years.items() if has["advice years"] in (name, "both")
    }


def settings(has, seed, noise=1.0, span=None):
    """Keywords for a model whose tables only say where there are data."""
    random, span = np.random.default_rng(seed), span or Span()
    names = ["inshore", "offshore"][: fleet_count(has)]
    fleets = {name: fleet_settings(has, i, random, noise, span) for i, name in enumerate(names)}
    if has["stated shares"] or (has["catch in numbers"] and len(fleets) > 1):
        for fleet, share in zip(fleets.values(), random.dirichlet([8] * len(fleets)), strict=True):
            fleet["share"] = share
    leading = {"r0": 1000.0, "steepness": random.uniform(0.55, 0.8)}
    if has["leading"] == "msy":
        leading = {"msy": 150.0, "fmsy": random.uniform(0.2, 0.28)}
    tags = {
        "data": np.ones(span.count),
        "distribution": own_parts.tags_returned,
        "parameters": {"reporting": 0.5},
    }
    ramp = {"years": [span.first, span.first + 10, "last-5", "last"], "most": 0.8}
    recruitment = {
        "form": has["curve"],
        "bias_correction": ramp if has["recruitment"] == "ramp" else True,
        "parameters": {"shape": 1.3} if callable(has["curve"]) else None,
    }
    if has["settlements"] > 1:
        recruitment["settlements"] = [{"timing": 0.0}, {"timing": 0.3, "share": 0.5}]
    if has["regime"]:
        poor = {"years": [span.first + 4, span.first + 9], "plus": -0.3}
        recruitment["regime"] = {"value": 0.0, "blocks": [poor]}
    initial = {"unfished": {}, "fished": {"f": 0.15}, "free": {"f": 0.1, "sd": 0.3}}
    return structure_settings(has) | {
        "sexes": has["sexes"],
        "covariates": covariates(has, random, span),
        "extra_data": {"tags": tags} if has["extra data"] else {},
        "years": [span.first, span.years[-1]],
        "ages": [has["first age"], has["first age"] + AGES - 1],
        "fbar_ages": [has["first age"] + 1, has["first age"] + 3] if has["mean f"] else None,
        "harvest": has["harvest"],
        "biology": biology_settings(has, random, noise, span),
        "recruitment": recruitment
        | (deviations(has["recruitment"], 0.35 * noise, random) or {"sd": 0}),
        "leading": leading | {"years": "last"},
        "initial": initial[has["start"]],
        "fleets": fleets,
        "surveys": survey_settings(has, random, noise, span),
        "advice": forecast_settings(has, span),
    }


@dataclass
class Drawn:
    """A stock with data, and a fit that stands at its true parameters."""

    has: dict
    fit: ja.Fit
    f: np.ndarray  # [year, fleet]


def vector_at(model, f, random, sd):
    """Deviations with this `sd`, and any log F at that of `f`."""
    x = random.normal(0, sd, len(model.parameter_names))
    for position, name in enumerate(model.parameter_names):
        if ".log_f[" in name:
            x[position] = np.log(f[int(name[-5:-1]) - model.years[0], int("offshore" in name)])
    return x


@cache
def drawn(number, seed):
    has, random = COMBINATIONS[number], np.random.default_rng([number, seed])
    model = ja.Model(**settings(has, seed))
    f = random.uniform(0.05, 0.3, (YEARS, fleet_count(has))) / fleet_count(has)
    # Small enough that a hundred steps of a random walk leave a stock that can be fished.
    x = vector_at(model, f, random, 0.02)
    # Two fleets' catches set the initial F's split and the default shares, which move the catches.
    # Unless those settle, the stock cannot give its own catches for a hundred years.
    fit = stocks.fit_at(model, x)
    for _ in range(1 if fleet_count(has) == 1 else 4):
        data = ja.simulate(fit, seed, f=f, process_error=False)
        fit = stocks.fit_at(ja.model_with(model, data), x)
    return Drawn(has, fit, f)
