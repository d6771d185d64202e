"""Stock Synthesis's test models, run at its estimates and fitted afresh."""

import re
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxassess as ja
from benchmarks.pages import table
from benchmarks.public_stocks import Stock, public_folder, their_ssb
from jaxassess.inference.fit_result import solution_of
from jaxassess.model.data.settings import part_and_kind
from jaxassess.model.parameters.priors import HALF_LOG_2PI

MODELS = (
    "simple",
    "simple_with_discard",
    "simple_lorenzen_trend",
    "empirical_wtatage_age_selex",
    "pacific_hake_2018",
    "sablefish_2015",
)
COMPONENTS = {
    "index": "Survey",
    "amount": "Discard",
    "mean_length": "Mean_body_wt",
    "lengths": "Length_comp",
    "ages": "Age_comp",
    "size_at_age": "Size_at_age",
}


def fitted(root: Path, name: str, at_estimates: bool) -> ja.Fit:
    with tempfile.TemporaryDirectory() as folder:
        ja.import_assessment("ss3", root / "ss3" / name, folder, at_estimates=at_estimates)
        return ja.fit(ja.load(folder))


def theirs(root: Path, name: str, label: str) -> float:
    text = (root / "ss3" / name / "ss_summary.sso").read_text()
    return float(re.findall(rf"^{label} (\S+)", text, re.MULTILINE)[0])


def largest_gap(root: Path, name: str, fit: ja.Fit) -> float:
    """In SSB, over the years of the catch."""
    years = list(fit.model.years)
    ours = fit.timeseries["ssb"].to_numpy()[:-1]
    published = their_ssb(root, Stock("ss3", f"ss3/{name}", "SS3", "ss_summary.sso"))
    return float(np.max(np.abs(ours / published[years].to_numpy() - 1)))


def likelihoods(fit: ja.Fit) -> pd.Series:
    """By Stock Synthesis's names, and with its constants: a perfect fit to a composition is 0."""
    found = dict.fromkeys(COMPONENTS.values(), 0.0)
    for data in solution_of(fit).problem.data:
        value = fit.components[data.name]
        if data.is_composition:
            shares = np.where(data.mask > 0, data.observed, 1.0)
            sizes = data.sample_size
            value += data.weight * (np.sum(sizes * shares * np.log(shares)) - data.constant.sum())
        elif (freedom := getattr(data, "freedom", None)) is not None:
            value += data.weight * data.mask.sum() * jax.scipy.stats.t.logpdf(0.0, freedom)
        else:
            value -= data.weight * data.mask.sum() * HALF_LOG_2PI
        found[COMPONENTS[part_and_kind(data.name.rpartition(".")[2])[1]]] += float(value)
    return pd.Series(found)[lambda each: each != 0]


def tables() -> dict[str, str]:
    if (root := public_folder()) is None:
        print("set JAXASSESS_PUBLIC_DATA to compare Stock Synthesis's models")
        return {}
    rows = []
    for name in MODELS:
        run, fit = fitted(root, name, True), fitted(root, name, False)
        gaps = [f"{largest_gap(root, name, each):.3%}" for each in (run, fit)]
        msy = run.estimates["msy"].value / theirs(root, name, "Dead_Catch_MSY") - 1
        rows.append(
            [
                f"`{name}`",
                gaps[0],
                f"{abs(msy):.3%}",
                gaps[1],
                len(fit.x),
                "yes" if fit.converged else "no",
            ]
        )
    header = [
        "model",
        "SSB at its estimates",
        "MSY at its estimates",
        "SSB when fitted",
        "parameters",
        "converged",
    ]
    return {"ss3": table(header, rows)}
