"""How many real Stock Synthesis models are reproduced.

    python -m benchmarks.ss3_score RUNS [--fit] [MODEL ...]

It needs `JAXASSESS_PUBLIC_DATA`. A model with no published results is first fitted by the program
that `JAXASSESS_SS3` names, and that run is kept in the folder RUNS. With `--fit`, each is also
fitted here from its own files, which takes about an hour in all.
"""

import shutil
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import jaxassess as ja
from benchmarks import pages, ss3_forecasts, stock_synthesis
from benchmarks.public_stocks import public_folder
from jaxassess.importers.ss3 import model, results, verify
from jaxassess.inference.fit_result import solution_of
from jaxassess.model.assessment import read_model
from jaxassess.model.parameters.vector import unpack

_FITTED_WITHIN, _BETTER_BY = 0.01, 0.1


def _reference(folder: Path, runs: Path) -> Path:
    """A folder with the model's estimates and results."""
    if results.read(folder) is not None:
        return folder
    if not (own := runs / folder.name).exists():
        own.mkdir(parents=True)
        for path in folder.iterdir():
            name = path.name.lower() if path.stem.lower() in ("starter", "forecast") else path.name
            shutil.copyfile(path, own / name.removesuffix("_new"))
        stock_synthesis.fit_in(own)
    return own


def _fitted(
    folder: Path, theirs: results.Results, reference: verify.Comparison, their_total: float
) -> dict[str, Any]:
    started, own = time.process_time(), model.translated(folder, "fit")
    fit = ja.fit(read_model(own.draft.given(), folder.name, folder))
    setup, years = solution_of(fit).setup, [*reference.ssb_gaps]
    found = verify.run(setup, fit.x, unpack(setup.problem, fit.x)[1].natural)
    gap = np.max(
        np.abs(found.ssb[np.array(years) - own.years[0]] / [theirs.ssb[year] for year in years] - 1)
    )
    gain = their_total - sum(verify.on_their_scale(own, setup, found).values())
    return {
        "fitted SSB": f"{gap:.2%}",
        "objective, less theirs": f"{-gain:+.2f}",
        "converged": "yes" if fit.converged else "no",
        "CPU (s)": round(time.process_time() - started),
        "fit agrees": "yes"
        if fit.converged and (gap <= _FITTED_WITHIN or gain > _BETTER_BY)
        else "no",
    }


def _forecast(folder: Path, theirs: results.Results) -> dict[str, str]:
    """For one that publishes a forecast."""
    if not any(name.startswith("ForeCatch") for name in theirs.managed):
        return {}
    found = ss3_forecasts.mismatches(ss3_forecasts.gaps(folder, theirs.managed))
    return {"forecast": "no" if found else "yes", "forecast differs": "; ".join(found)}


def scored(folder: Path, runs: Path, with_fit: bool) -> dict[str, Any]:
    try:
        model.read(folder, verify=False)
        reference = _reference(folder, runs)
        theirs = results.read(reference)
        assert theirs is not None
        own = model.translated(reference, "check")
        found = verify.compare(own, theirs)
    except ja.InputError as error:
        return {"reproduced": "no", "why not": str(error).rpartition(": ")[2]}
    total = sum(verify.on_their_scale(own, found.setup, found.run).values())
    gaps = [abs(ours - other) for ours, other in found.likelihoods.values()]
    return {
        "SSB": f"{abs(found.ssb_gaps[found.worst_year]):.3%}",
        "likelihoods": f"{max(gaps):.3f}" if gaps else "none published",
        "reproduced": "no" if found.mismatches else "yes",
        "why not": "; ".join(found.mismatches),
        **(_forecast(folder, theirs) if reference == folder else {}),
    } | (_fitted(folder, theirs, found, total) if with_fit else {})


def main(runs: str, *rest: str) -> None:
    if (public := public_folder()) is None:
        raise SystemExit("set JAXASSESS_PUBLIC_DATA to the folder of real stocks")
    names, rows = [each for each in rest if each != "--fit"], []
    for folder in sorted(public.glob("production/ss3*/*/")):
        if folder.name in names or not names:
            rows.append({"model": folder.name} | scored(folder, Path(runs), "--fit" in rest))
            print(rows[-1], flush=True)
    header = list(dict.fromkeys(key for row in rows for key in row))
    print(pages.table(header, [[row.get(key, "") for key in header] for row in rows]))
    for key in {"reproduced", "forecast", "fit agrees"} & {*header}:
        verdicts = [row[key] for row in rows if key in row]
        print(f"{key}: {verdicts.count('yes')} of {len(verdicts)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
