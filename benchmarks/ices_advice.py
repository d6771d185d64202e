"""ICES's long simulation beside eqsim's, and a forecast beside SAM's."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxassess as ja
from benchmarks import pages
from benchmarks.public_stocks import public_folder
from benchmarks.sam_stocks import configured
from jaxassess.advice.ices import long_run, stock_recruit
from jaxassess.advice.ices.history import PastBiology, PastFishery

# From the README of ices-tools-prod/msy.
EQSIM = {"F05": 0.3746, "F10": 0.4027, "F50": 0.5045, "Fmsy": 0.3077}
SAITHE_GRID = np.linspace(0, 1.2, 40)
# SAM 0.12.0's median and 95% interval, in 2016 to 2018.
SAM_FORECAST = {
    "ssb": [(170411, 130883, 223855), (199087, 144868, 270830), (217385, 150845, 312611)],
    "catch": [(50100, 36744, 69972), (53998, 37273, 80188), (55211, 37472, 81667)],
}
SAMS_ASSUMPTIONS = {
    "intermediate": {"f": "last"},
    "biology_years": [2011, 2015],
    "selectivity_years": 2015,
    "future_recruitment": "resampled",
    "fishing_noise": True,
}


def saithe(root: Path, seed: int = 1) -> dict[str, float]:
    table = pd.read_csv(root / "eqsim/north_sea_saithe.csv").pivot(index="year", columns="age")
    fecundity, recent = table["stock_wt"] * table["mat"], table.loc[2004:2013]
    ssb = (table["stock_n"] * fecundity).sum(axis=1).to_numpy()[:-3]
    recruits = table["stock_n"][3].to_numpy()[3:]
    biology = (recent["m"], fecundity.loc[2004:2013], recent["catch_wt"])
    fishery = (
        recent["harvest"].div(recent["harvest"][[3, 4, 5, 6]].mean(axis=1), axis=0),
        recent["landings_n"] * recent["landings_wt"] / (recent["catch_n"] * recent["catch_wt"]),
    )
    stock = long_run.LongRunStock(
        biology=PastBiology(*map(np.asarray, (*biology, recent["m_spwn"], recent["harvest_spwn"]))),
        fishery=PastFishery(*map(np.asarray, fishery)),
        first_recruits=np.asarray(recruits.mean()),
        lag=3,
    )
    counts = stock_recruit.resampled(len(ssb), 1000, seed)
    curves = stock_recruit.best_curves(ssb, recruits, counts, ["ricker", "hockey-stick"])
    luck = long_run.draw_years(stock, curves, long_run.AdviceError(0.24, 0.42), seed)
    scan = long_run.scan_f(stock, curves, luck, SAITHE_GRID, blim=106_000)
    found = {f"F{100 * risk:02.0f}": long_run.f_at_risk(scan, risk) for risk in (0.05, 0.1, 0.5)}
    return found | {"Fmsy": long_run.f_of_greatest_landings(scan)}


def cod_forecast(fit: ja.Fit) -> dict[str, np.ndarray]:
    """Each is [year, median and bounds], at a mean F of 0.31."""
    runs = ja.project(fit, f=[0.31], draws=10_000, **SAMS_ASSUMPTIONS).isel(option=0)
    return {name: np.quantile(runs[name], [0.5, 0.025, 0.975], axis=0).T for name in SAM_FORECAST}


def tables() -> dict[str, str]:
    if (root := public_folder()) is None:
        print("set JAXASSESS_PUBLIC_DATA to compare with eqsim and SAM")
        return {}
    found, seconds = [], []
    for seed in range(1, 6):
        started = time.perf_counter()
        found.append(saithe(root, seed))
        seconds.append(time.perf_counter() - started)
    spread = pd.DataFrame(found).assign(seconds=seconds).agg(["median", "min", "max"])
    ours = cod_forecast(ja.fit(configured(root, "north_sea_cod")))
    rows = [
        [f"{name}, {2016 + row}", theirs, tuple(map(float, ours[name][row]))]
        + [" / ".join(f"{gap:+.1%}" for gap in ours[name][row] / theirs - 1)]
        for name, years in SAM_FORECAST.items()
        for row, theirs in enumerate(years)
    ]
    rows = [[label, tuple(map(float, theirs)), *rest] for label, theirs, *rest in rows]
    return {
        "eqsim": pages.table(
            ["", *spread],
            [["eqsim", *EQSIM.values(), ""], ["ours", *(tuple(spread[name]) for name in spread)]],
        ),
        "cod-forecast": pages.table(["", "SAM", "ours", "median / lower / upper"], rows),
    }
