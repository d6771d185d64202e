"""The simulation design of Conn, Williams and Shertzer (2010), Tables 1 to 3."""

from typing import Any

import numpy as np
import pandas as pd

import jaxassess as ja

HISTORIES = {1: "low", 2: "high", 3: "two-way trip", 4: "one-way trip"}


def design(points: int = 10_000, seed: int = 2010) -> pd.DataFrame:
    """A shorter design is the start of a longer one."""
    u = np.random.default_rng(seed).random((points, 7)).T
    return pd.DataFrame(
        {
            "years": 10 + (36 * u[0]).astype(int),
            "m": 0.1 + 0.3 * u[1],
            "h": 0.21 + 0.79 * u[2],
            "sigma_r": 0.2 + 0.6 * u[3],
            "sigma_i": np.maximum(0.5 * u[4], 0.001),
            "aged": 50 + (951 * u[5]).astype(int),
            "history": 1 + (4 * u[6]).astype(int),
        }
    )


def f_over_fmsy(history: int, years: int) -> Any:
    time = np.linspace(0, 1, years)
    return 0.5 + 1.5 * {1: 0 * time, 2: 1 + 0 * time, 3: 1 - np.abs(2 * time - 1), 4: time}[history]


def scenario(point: dict[str, Any], **changes: Any) -> ja.Scenario:
    """`changes` alter the estimating model."""
    years, m = point["years"], point["m"]
    ages = 1 + int(np.sum(np.exp(-m * np.arange(1, 40)) > 0.02))
    k = m / 1.65
    a50 = float(np.log((3 * k + m) / m) / k)
    curve = {"form": "logistic", "a50": a50, "sd": 1.0}
    truth = ja.Model(
        years=[1, years],
        ages=[1, ages],
        biology={
            "natural_mortality": m,
            "weight": {
                "form": "von-bertalanffy",
                "linf": 1000,
                "k": k,
                "t0": -0.5,
                "a": 1e-6,
                "b": 3,
            },
            "maturity": curve,
        },
        recruitment={"sd": point["sigma_r"], "bias_correction": False, "years": [1, years]},
        initial={"f": "first-year"},
        leading={"r0": 1e5, "steepness": point["h"]},
        # The tables only mark what is observed; simulation fills them.
        fleets={
            "fishery": {
                "catch": np.ones(years),
                "catch_sd": 0.05,
                "selectivity": curve,
                "ages": {"file": np.ones((years, ages)), "sample_size": point["aged"]},
            }
        },
        surveys={
            "cpue": {
                "index": np.ones(years),
                "units": "numbers",
                "sd": point["sigma_i"],
                "selectivity": {"form": "fleet", "name": "fishery"},
            }
        },
    )
    estimated = {
        "leading.r0": {"prior": "flat"},
        "leading.steepness": {"prior": "flat"},
        "recruitment.sd": 0.5**0.5,  # the paper's penalty is the plain sum of squares
        "fleets.fishery.selectivity.a50": {"prior": "flat", "start": ages / 3},
        "fleets.fishery.selectivity.sd": {"prior": "flat"},
    }
    return ja.Scenario(
        truth, truth.replace(estimated | changes), f_over_fmsy=f_over_fmsy(point["history"], years)
    )
