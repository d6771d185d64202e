"""Seven ICES stocks under SAM's configurations, beside SAM's own fits to them."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxassess as ja
from benchmarks import pages
from benchmarks.public_stocks import Stock, imported, public_folder

# What SAM 0.12.0 gives.
OBJECTIVES = {
    "north_sea_cod": 145.516678,
    "north_sea_herring": 580.000035,
    "gom_cod": 1038.893199,
    "icelandic_herring": 380.040113,
    "gb_winter_flounder": 1228.739694,
    "gb_haddock": 1780.264984,
    "nea_haddock": 977.557682,
}
COD_RHO = {"recruits": -0.0755, "ssb": -0.0144, "fbar": 0.1091}


def configured(root: Path, name: str) -> ja.Model:
    folder = f"ices/{name}"
    return imported(root, Stock("ices", folder), config=root / folder / "results/SAM_model.cfg")


def differences(root: Path, name: str, fit: ja.Fit) -> tuple[float, float]:
    """The largest relative ones in SSB, Fbar and recruits: of estimates, and of standard errors."""
    theirs = pd.read_csv(root / "ices" / name / "derived/sam_fit.csv").set_index("year")
    ours = fit.timeseries.set_index("year").loc[theirs.index]
    estimates, errors = [], []
    for each in ("ssb", "fbar", "recruits"):
        our_sd = np.log(ours[f"{each}_upper"] / ours[each]) / 1.959964
        their_sd = np.log(theirs[f"{each}_high"] / theirs[each]) / 2
        estimates.append((ours[each] / theirs[each] - 1).abs().max())
        errors.append((our_sd / their_sd - 1).abs().max())
    return max(estimates), max(errors)


def tables() -> dict[str, str]:
    if (root := public_folder()) is None:
        print("set JAXASSESS_PUBLIC_DATA to compare with SAM")
        return {}
    fits = {name: ja.fit(configured(root, name)) for name in OBJECTIVES}
    rows = [
        [
            f"`{name}`",
            f"{OBJECTIVES[name]:.6f}",
            f"{fit.objective:.6f}",
            *(f"{gap:.0e}" for gap in differences(root, name, fit)),
        ]
        for name, fit in fits.items()
    ]
    rho = ja.retrospective(fits["north_sea_cod"], progress=False).summary["mohns_rho"]
    header = ["stock", "SAM's objective", "ours", "estimates differ by", "standard errors by"]
    return {
        "sam": pages.table(header, rows),
        "sam-rho": pages.table(
            ["Mohn's rho", *COD_RHO],
            [
                [label, *(f"{values[name]:.4f}" for name in COD_RHO)]
                for label, values in (("SAM", COD_RHO), ("ours", rho))
            ],
        ),
    }
