"""Stocks with random combinations of features. A new feature adds a line to `FEATURES`.

A combination fixes what is compiled. Its numbers are drawn afresh for each seed.
"""

import os
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import jaxassess as ja
from tests import own_parts, stocks

FIRST, YEARS, AGES = 1921, 100, 6
LAST = FIRST + YEARS - 1
PROCESSES = ("none", "independent", "ar1", "random-walk")
FEATURES = {
    "fleets": (1, 2, 2),
    "catch in numbers": (False, True),
    "stated shares": (False, True),
    "catch": ("known", "with error", "partly unknown"),
    "late spawning": (False, True),
    "first age": (0, 1, 2),
    "blocks": (False, True),
    "harvest": ("continuous", "continuous", "discrete", "mid-year"),
    "curve": ("beverton-holt", "ricker", own_parts.shepherd),
    "leading": ("r0", "msy"),
    "start": ("unfished", "fished", "free"),
    "recruitment": PROCESSES,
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
    "biology years": (False, True),
    "covariate": ("none", "recruitment", "natural_mortality", "surveys.autumn.catchability"),
    "own selectivity": (False, True),
    "extra data": (False, True),
    "mean f": (False, True),
    "index weights": (False, True),
    "discards": (False, True),
    "intermediate": (None, [{"f": "last"}], [{"f": 0.1}, {"catch": 0.0}]),
    "sexes": (1, 2),
    "lengths": (False, True),
    "some discards live": (True, False),
    "trend": (False, True),
    "ramp": (False, True),
}
COUNT = int(os.environ.get("JAXASSESS_COMBINATIONS", 5))


def combinations(count, features=FEATURES):
    """Each option of each feature comes up about equally often, beside random others."""
    random = np.random.default_rng(12)
    columns = {
        name: [options[i % len(options)] for i in random.permutation(count)]
        for name, options in features.items()
    }
    return [{name: column[i] for name, column in columns.items()} for i in range(count)]


COMBINATIONS = combinations(COUNT)


def deviations(kind, sd, random):
    if kind == "none":
        return None
    given = {"sd": sd, "process": "independent" if kind == "a50" else kind}
    return given | ({"correlation": random.uniform(0.3, 0.8)} if kind == "ar1" else {})


def ages_settings(likelihood, random):
    own = {
        "dirichlet-multinomial": {"sample_size": 200, "theta": 0.8},
        "multivariate-logistic": {"sd": 0.3},
        own_parts.dirichlet: {"sample_size": 2000, "parameters": {"theta": 0.8}},
    }.get(likelihood, {"sample_size": 200})
    weight = random.choice([0.1, 0.25, 2.0])
    return {
        "file": np.ones((YEARS, AGES)),
        "likelihood": likelihood,
        "likelihood_weight": weight,
    } | own


def fleet_settings(has, position, random, noise):
    def curve():
        return {
            "form": own_parts.logistic if has["own selectivity"] else "logistic",
            "a50": has["first age"] + random.uniform(0.5, 1.5) + position,
            "sd": 0.6,
        }

    fleet = {
        "catch": np.ones(YEARS),
        "selectivity": curve(),
        "ages": ages_settings(has["ages"], random),
    }
    if has["blocks"]:
        spans = ([FIRST, FIRST + 7], [FIRST + 8, LAST])
        fleet["selectivity"] = {"form": "blocks", "blocks": [curve() | {"years": s} for s in spans]}
    elif has["trend"] and not has["own selectivity"]:
        a50, span = fleet["selectivity"]["a50"], [FIRST, FIRST + 15]
        trend = {"end": a50, "middle": FIRST + 8, "width": 3, "years": span}
        fleet["selectivity"]["a50"] = {"value": a50 - 0.5, "trend": trend}
    if has["lengths"]:
        fleet["length_selectivity"] = {"form": "logistic", "l50": 12 + 4 * position, "sd": 4}
    if position == 1 and has["some discards live"]:
        retention = {"form": "logistic", "l50": 25, "sd": 4}
        fleet |= {"retention": retention} if has["lengths"] else {"landed_fraction": 0.7}
        fleet["discard_mortality"] = 0.4
        fleet["discards"] = {"file": np.full(YEARS, 0.3), "units": "fraction", "cv": 0.2}
    if has["catch"] == "with error":
        fleet["catch_sd"] = 0.05
    if position == 0:
        fleet["units"] = "numbers" if has["catch in numbers"] else "biomass"
        fleet["unknown_catch_years"] = [FIRST, LAST - 1] if has["catch"] == "partly unknown" else []
        fleet["landed_fraction"] = np.linspace(0.3, 1, AGES) if has["discards"] else None
        if varied := deviations(has["selectivity"], 0.2 * noise, random):
            on_curve = has["selectivity"] == "a50"
            span = [has["first age"], has["first age"] + 1]
            fleet["selectivity_deviations"] = varied | (
                {"on": "a50"} if on_curve else {"age_range": span}
            )
    return fleet


def length_samples(has):
    """For the survey."""
    sexes = ["female", "male"][: has["sexes"]] if has["sexes"] == 2 else ["unsexed"]
    ages = [str(has["first age"] + age) for age in range(AGES)]

    def table(columns, **levels):
        rows = pd.MultiIndex.from_product([range(LAST - 29, LAST + 1), sexes, *levels.values()])
        return pd.DataFrame(1.0, rows.set_names(["year", "sex", *levels]), columns).reset_index()

    return {
        "lengths": {"file": table(["10", "22", "34", "46"]), "sample_size": 100},
        "ages_at_length": {"file": table(ages, length=[22, 34]), "sample_size": 30},
        "size_at_age": {"file": table(ages), "sample_size": 20},
    }


def settings(has, seed, noise=1.0):
    """Keywords for a model whose tables only say where there are data."""
    random = np.random.default_rng(seed)
    names = ["inshore", "offshore"][: has["fleets"]]
    fleets = {name: fleet_settings(has, i, random, noise) for i, name in enumerate(names)}
    if has["stated shares"] or (has["catch in numbers"] and len(fleets) > 1):
        for fleet, share in zip(fleets.values(), random.dirichlet([8] * len(fleets)), strict=True):
            fleet["share"] = share
    index_years = pd.Index(range(FIRST, LAST + 1 + has["survey ahead"]), name="year")
    leading = {"r0": 1000.0, "steepness": random.uniform(0.55, 0.8)}
    if has["leading"] == "msy":
        leading = {"msy": 150.0, "fmsy": random.uniform(0.2, 0.28)}
    # The series ends at its centre, where MSY is, so that a long simulation can settle there.
    series = np.append(random.normal(0, 1, 20), np.zeros(YEARS - 20))
    covariate = {
        "series": series,
        "on": has["covariate"],
        "effect": 0.1,
        "centre": 0,
        "future": 0.7,
    }
    tags = {
        "data": np.ones(YEARS),
        "distribution": own_parts.tags_returned,
        "parameters": {"reporting": 0.5},
    }
    weights = pd.Series(random.uniform(0.3, 3, len(index_years)), index_years, name="weight")
    weighted = {"observation_weights": weights, "catchability": 0.5}
    mortality = random.uniform(0.35, 0.45)
    growth = {"bins": {"first": 4, "last": 64, "width": 6}, "linf": 55, "k": 0.4, "cv": 0.15}
    growth |= {"t0": has["first age"] - 1.0} | ({"male": {"linf": 45}} if has["sexes"] == 2 else {})
    ramp = {"years": [FIRST, FIRST + 10, LAST - 5, LAST], "most": 0.8}
    ramped = has["ramp"] and has["recruitment"] == "independent"
    return {
        "sexes": has["sexes"],
        "covariates": {} if has["covariate"] == "none" else {"warmth": covariate},
        "extra_data": {"tags": tags} if has["extra data"] else {},
        "years": [FIRST, LAST],
        "ages": [has["first age"], has["first age"] + AGES - 1],
        "fbar_ages": [has["first age"] + 1, has["first age"] + 3] if has["mean f"] else None,
        "harvest": has["harvest"],
        "biology": {
            "natural_mortality": mortality
            if has["sexes"] == 1
            else {"female": mortality, "male": 0.5},
            **({"growth": growth} if has["lengths"] else {}),
            "natural_mortality_deviations": deviations(has["mortality"], 0.15 * noise, random),
            "weight": np.array([0.15, 0.5, 0.9, 1.3, 1.6, 1.9]) * random.uniform(0.95, 1.05, AGES),
            "maturity": [0, 0.3, 0.8, 1, 1, 1],
            "spawning_time": random.uniform(0.2, 0.8) * has["late spawning"],
        },
        "recruitment": {"form": has["curve"], "bias_correction": ramp if ramped else True}
        | ({"parameters": {"shape": 1.3}} if callable(has["curve"]) else {})
        | (deviations(has["recruitment"], 0.35 * noise, random) or {"sd": 0}),
        "leading": leading | {"years": [LAST, LAST]},
        "initial": {"unfished": {}, "fished": {"f": 0.15}, "free": {"f": 0.1, "sd": 0.3}}[
            has["start"]
        ],
        "fleets": fleets,
        "surveys": {
            "autumn": {
                "index": pd.Series(1.0, index_years, name="index"),
                "units": "numbers",
                "timing": 0.6,
                "sd": 0.2,
                "likelihood_weight": random.choice([0.25, 4.0]),
                "catchability_deviations": deviations(has["catchability"], 0.1 * noise, random),
                **(length_samples(has) if has["lengths"] else {}),
                **(weighted if has["index weights"] else {}),
            }
        },
        "advice": {"intermediate": has["intermediate"]}
        | ({"biology_years": [LAST - 4, LAST]} if has["biology years"] else {}),
    }


@dataclass
class Drawn:
    """A stock with data, and a fit that stands at its true parameters."""

    has: dict
    fit: ja.Fit
    f: np.ndarray  # [year, fleet]


@cache
def drawn(number, seed):
    has, random = COMBINATIONS[number], np.random.default_rng([number, seed])
    model = ja.Model(**settings(has, seed))
    f = random.uniform(0.05, 0.3, (YEARS, has["fleets"])) / has["fleets"]
    # Small enough that a hundred steps of a random walk leave a stock that can be fished.
    x = random.normal(0, 0.02, len(model.parameter_names))
    for position, name in enumerate(model.parameter_names):
        if ".log_f[" in name:
            x[position] = np.log(f[int(name[-5:-1]) - FIRST, int("offshore" in name)])
    data = ja.simulate(stocks.fit_at(model, x), seed, f=f, process_error=False)
    return Drawn(has, stocks.fit_at(ja.model_with(model, data), x), f)
