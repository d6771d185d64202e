"""Real stocks in other programs' formats, and those programs' spawning biomass."""

import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxassess as ja
from benchmarks import li2021
from benchmarks.pages import table
from jaxassess.cores import in_threads


class Stock(NamedTuple):
    kind: str
    folder: str
    program: str | None = None
    results: str | None = None


STOCKS = (
    Stock("asap", "asap3/gom_cod", "ASAP", "tab1.csv"),
    Stock("asap", "asap3/icelandic_herring", "ASAP", "tab1.csv"),
    Stock("asap", "asap3/gb_haddock", "ASAP", "BASE_3.REP"),
    Stock("asap", "asap3/american_plaice", "ASAP", "tab1.csv"),
    Stock("asap", "asap3/summer_flounder"),
    Stock("asap", "li2021"),
    Stock("ss3", "li2021"),
    Stock("ices", "ices/gom_cod", "SAM", "results/SAM_tab1.csv"),
    Stock("ices", "ices/icelandic_herring", "SAM", "results/SAM_tab1.csv"),
    Stock("ices", "ices/north_sea_herring", "SAM", "derived/sam_summary.csv"),
    Stock("ices", "ices/north_sea_cod", "SAM", "derived/sam_summary.csv"),
    Stock("ices", "ices/gb_winter_flounder", "SAM", "derived/sam_fit.csv"),
    Stock("ices", "ices/gb_haddock", "SAM", "derived/sam_fit.csv"),
    Stock("ices", "ices/nea_haddock", "SAM", "derived/sam_fit.csv"),
    Stock("ices", "ices/nea_mackerel", "SAM", "derived/sam_summary.csv"),
    Stock("ices", "ices/bluefin_east_2014"),
)


def public_folder() -> Path | None:
    folder = os.environ.get("JAXASSESS_PUBLIC_DATA")
    return Path(folder) if folder else None


def imported(root: Path, stock: Stock, config: Path | None = None) -> ja.Model:
    with tempfile.TemporaryDirectory() as folder:
        ja.import_assessment(stock.kind, root / stock.folder, folder, config=config)
        return ja.load(folder)


def their_ssb(root: Path, stock: Stock) -> pd.Series:
    path = root / stock.folder / (stock.results or "")
    if path.suffix == ".csv":
        table = pd.read_csv(path, skipinitialspace=True).rename(
            columns=lambda name: name.strip().lower()
        )
        return table.set_index("year")["ssb"]
    text = path.read_text()
    if path.suffix == ".sso":
        pairs = re.findall(r"^SSB_(\d+) (\S+)", text, re.MULTILINE)
    else:
        block = re.split(r"\n[A-Z]", text.partition("Spawning Stock, Obs Recruits")[2])[0]
        pairs = re.findall(r"^(\d{4}) +(\S+)", block, re.MULTILINE)
    return pd.Series({int(year): float(ssb) for year, ssb in pairs})


def difference(root: Path, stock: Stock, fit: ja.Fit) -> float:
    """The median over the years of the catch of |ours / theirs - 1|."""
    if stock.results is None:
        return np.nan
    years = list(fit.model.years)
    ours = fit.timeseries.set_index("year")["ssb"][years]
    return float((ours / their_ssb(root, stock)[years] - 1).abs().median())


def tables() -> dict[str, str]:
    if (root := public_folder()) is None:
        print("set JAXASSESS_PUBLIC_DATA to compare the real stocks")
        return {}

    def row(stock: Stock) -> list[object]:
        fit = ja.fit(imported(root, stock))
        gap = (
            ""
            if stock.results is None
            else f"{difference(root, stock, fit):.1%} from {stock.program}"
        )
        return [
            f"`{stock.folder}`",
            stock.kind,
            len(fit.x),
            "yes" if fit.converged else "no",
            len(fit.warnings),
            gap,
        ]

    rows = in_threads(row, STOCKS)
    (errors, converged), (told, told_converged) = (li2021.errors(root, k) for k in (False, True))
    ours = {
        f"jaxassess ({converged} of 100 converged)": errors.loc["jaxassess"],
        f"the same, told that it began in equilibrium ({told_converged})": told.loc["jaxassess"],
    }
    first, last = ours.items()
    programs = [first, *errors.drop("jaxassess").iterrows(), last]
    return {
        "stocks": table(
            [
                "stock",
                "read as",
                "parameters",
                "converged",
                "warnings",
                "SSB, median absolute difference",
            ],
            rows,
        ),
        "li": table(
            ["", "SSB", "recruits", "F", "MSY", "Fmsy"],
            ([name, *(f"{e:.2%}" for e in each)] for name, each in programs),
        ),
    }
