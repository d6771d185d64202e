"""Assessments of the oracle's stocks. They share shapes where they can, to share compilations."""

import numpy as np

import jaxassess as ja
from jaxassess.model.assessment import setup_of
from tests.oracle import Stock, logistic

YEARS, FIRST, TIMING = 30, 1990, 0.5
FLAT = {"prior": "flat"}
TWO_WAY = np.interp(np.arange(YEARS), [0, 17, 29], [0.03, 0.6, 0.12])


def settings(stock, history, **changes):
    """Keywords for a `Model` of the truth and its noise-free data, with nothing estimated."""
    years = len(history.f) - 1
    seen = stock.surveyed(history, logistic(stock.ages, 1.5, 0.5), TIMING)[:-1]
    fleets = {
        name: {
            "catch": history.catch[:-1, i],
            "selectivity": {"form": "logistic", "a50": a50, "sd": 0.6},
            "ages": {"file": history.caught[:-1, i], "sample_size": 200},
        }
        for i, (name, a50) in enumerate(zip(("trawl", "line"), stock.a50s, strict=False))
    }
    survey = {
        "index": 1e-3 * seen @ stock.weight,
        "timing": TIMING,
        "sd": 0.15,
        "selectivity": {"form": "logistic", "a50": 1.5, "sd": 0.5},
    }
    productivity = {"steepness": 1.0} if np.isinf(stock.kappa) else {"kappa": stock.kappa}
    return {
        "years": [FIRST, FIRST + years - 1],
        "ages": [stock.ages[0], stock.ages[-1]],
        "harvest": stock.harvest,
        "plus_group": stock.plus_group,
        "biology": {
            "natural_mortality": stock.m if np.ptp(stock.m) else stock.m[0],
            "weight": stock.weight,
            "maturity": stock.maturity,
            "spawning_time": stock.spawning_time,
        },
        "recruitment": {"form": stock.form, "sd": 0},
        "leading": {"r0": stock.r0, **productivity},
        "fleets": fleets,
        "surveys": {"autumn": survey},
    } | changes


def true_model(stock=None, f=TWO_WAY, **changes):
    stock = stock or Stock()
    return ja.Model(**settings(stock, stock.run(f), **changes))


ESTIMATED = {
    "leading": {"msy": FLAT, "fmsy": FLAT},
    "biology.natural_mortality": FLAT,
    "fleets.trawl.selectivity.a50": {"prior": "uniform", "lower": 0, "upper": 8},
    "fleets.trawl.selectivity.sd": FLAT,
}


def noise_free_model(stock=None, f=TWO_WAY):
    return true_model(stock, f).replace(ESTIMATED)


def noisy_model(seed, stock=None, sd=0.3):
    stock, random = stock or Stock(), np.random.default_rng(seed)
    factors = np.exp(np.append(0, random.normal(-(sd**2) / 2, sd, YEARS)))
    given = settings(stock, stock.run(TWO_WAY, factors))
    given["surveys"]["autumn"]["index"] *= np.exp(random.normal(0, 0.15, YEARS))
    ages = given["fleets"]["trawl"]["ages"]
    ages["file"] = random.multinomial(200, ages["file"] / ages["file"].sum(axis=1, keepdims=True))
    return ja.Model(**given).replace(
        ESTIMATED
        | {
            "recruitment.sd": sd,
            "leading": {
                "msy": {"prior": "lognormal", "median": 100, "sd": 1},
                "fmsy": {"prior": "lognormal", "median": 0.25, "sd": 0.7},
            },
            "biology.natural_mortality": {"prior": "lognormal", "median": 0.2, "sd": 0.2},
        }
    )


def values(fit, *names):
    return [fit.estimates[name].value for name in names]


# No stock within these bounds could have given the catches.
TOO_SMALL = {"leading.msy.upper": 5, "leading.fmsy.lower": 0.1}


def fit_at(model, x):
    """A `Fit` that stands at `x`, with no search and so no standard errors."""
    from jaxassess.inference import evaluate, verdict
    from jaxassess.inference.fit import summarise

    setup, size = setup_of(model), len(x)
    objective = float(evaluate.evaluate(setup.problem, x[None])[0].checks.objective[0])
    unusable, nowhere = np.full((size, size), np.nan), np.zeros(size, bool)
    mode = verdict.Mode(x, objective, 0.0, unusable, 0, None, nowhere, False, False, (), ())
    return summarise(model, setup, mode)


def repeated(fit, draws):
    """A `Posterior` whose every draw is the fit's vector, so that only projected noise differs."""
    import xarray as xr

    x = xr.Dataset({"x": (("chain", "draw", "parameter"), np.tile(fit.x, (1, draws, 1)))})
    tree = xr.DataTree.from_dict({"unconstrained_posterior": x})
    return ja.Posterior(fit, True, (), fit.estimates, {}, tree)
