"""The 100 simulated data sets of Li et al. (2021, Fishery Bulletin 119), base case."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxassess as ja

_CURVE = {"form": "logistic", "a50": {"prior": "flat"}, "sd": {"prior": "flat"}}


def _model(at_age: pd.DataFrame, data: pd.DataFrame, known_start: bool) -> ja.Model:
    """What the paper's estimators were told. Numbers are in thousands."""

    def ages(prefix: str) -> dict[str, object]:
        return {"file": data.filter(regex=f"^{prefix}_n").to_numpy(), "sample_size": 200}

    return ja.Model(
        years=[1, 30],
        ages=[1, 12],
        biology={
            "natural_mortality": 0.2,
            "weight": at_age["W_kg"].to_numpy(),
            "maturity": (at_age["maturity"] * at_age["prop_female"]).to_numpy(),
        },
        recruitment={"sd": 0.2, "bias_correction": False, "years": [1, 30]},
        initial={"f": "first-year", "sd": None if known_start else 5.0},
        leading={"r0": {"prior": "flat"}, "steepness": 0.75},
        fleets={
            "fishery": {
                "catch": data["landings_mt"].to_numpy(),
                "catch_sd": 0.01,
                "selectivity": _CURVE,
                "ages": ages("fishery"),
            }
        },
        surveys={
            "survey": {
                "index": data["survey_index"].to_numpy(),
                "units": "numbers",
                "sd": float(np.sqrt(np.log1p(0.2**2))),
                "selectivity": _CURVE,
                "ages": ages("survey"),
            }
        },
    )


def errors(root: Path, known_start: bool = False) -> tuple[pd.DataFrame, int]:
    """Median absolute relative errors by program, and how many of our fits converged.

    With `known_start` ours is told, as the others were not, that the stock began in equilibrium.
    """
    at_age, data, series, points = (
        pd.read_csv(root / "li2021" / f"{name}.csv")
        for name in ("at_age", "observations", "truth_and_estimates", "reference_points")
    )
    fits = {sim: ja.fit(_model(at_age, own, known_start)) for sim, own in data.groupby("sim")}
    our_series = [
        fit.timeseries[:-1].assign(model="jaxassess", sim=sim) for sim, fit in fits.items()
    ]
    our_points = [
        {"model": "jaxassess", "sim": sim, **{n: fit.estimates[n].value for n in ("msy", "fmsy")}}
        for sim, fit in fits.items()
    ]
    series = pd.concat(
        [series.rename(columns={"recruit_thousands": "recruits", "F": "f"}), *our_series]
    )
    tables = (
        series.set_index(["model", "sim", "year"])[["ssb", "recruits", "f"]],
        pd.concat([points, pd.DataFrame(our_points)]).set_index(["model", "sim"])[["msy", "fmsy"]],
    )
    found = [(table / table.loc["TRUE_OM"] - 1).abs().groupby("model").median() for table in tables]
    return pd.concat(found, axis=1).drop("TRUE_OM"), sum(fit.converged for fit in fits.values())
