"""How many real SAM assessments are reproduced.

    python -m benchmarks.sam_score [SAVED] [STOCK ...]

It needs `JAXASSESS_PUBLIC_DATA`. Each stock is fitted from its plain files, with what its authors'
script adds in R. If the folder SAVED holds a stock's saved fit, named after it, that file alone is
imported and fitted too.
"""

import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxassess as ja
from benchmarks import pages
from benchmarks.public_stocks import public_folder
from jaxassess.model.assessment import settings_of
from jaxassess.tables.table import Table

OBJECTIVE_WITHIN, SSB_WITHIN = 1e-3, 1e-3
STOCKS = (
    *("blue_whiting_2025", "ns_cod_2021", "ns_sole_2024", "nss_herring_2025"),
    *("nss_herring_xsam", "separable_f", "wbss_herring_2026", "wbss_multifleet"),
)


def _xsam(folder: Path, model: ja.Model) -> dict[str, Any]:
    """Variances from the sampling design, and all but no noise in survival."""
    given = settings_of(model)
    tables = {f"fleets.{name}": own.catch for name, own in given.fleets.items()}
    tables |= {f"surveys.{name}": own.index for name, own in given.surveys.items()}
    changes: dict[str, Any] = {"survival.sd": float(np.exp(-5))}
    for (key, data), path in zip(tables.items(), sorted(folder.glob("var*.txt")), strict=True):
        assert data is not None
        variances = pd.read_csv(path, sep=" ").to_numpy()
        years = tuple(range(data.years[0], data.years[0] + len(variances)))
        changes[f"{key}.observation_weights"] = Table(path.name, 1 / variances, years, data.ages)
    return changes


def _multifleet(folder: Path, model: ja.Model) -> dict[str, Any]:
    """Three fleets' zeros count as 1, and fleet C's F at each age moves all but together."""
    changes: dict[str, Any] = {"fleets.C.fishing.correlation": float(np.tanh(5))}
    for name in "ADF":
        catch = settings_of(model).fleets[name].catch
        values = np.where(catch.values == 0, 1.0, catch.values)
        changes[f"fleets.{name}.catch"] = Table(catch.source, values, catch.years, catch.ages)
    return changes


def _wbss(folder: Path, model: ja.Model) -> dict[str, Any]:
    """Its hockey stick is fixed."""
    return {"leading": {"r0": 52825257.709, "breakpoint": 313862.415}}


_SET_IN_R: dict[str, Callable[[Path, ja.Model], dict[str, Any]]] = {
    "nss_herring_xsam": _xsam,
    "wbss_herring_2026": _wbss,
    "wbss_multifleet": _multifleet,
}


def _imported(kind: str, path: Path, **options: Any) -> ja.Model:
    with tempfile.TemporaryDirectory() as scratch:
        ja.import_assessment(kind, path, Path(scratch, "model"), **options)
        return ja.load(Path(scratch, "model"))


def from_plain_files(folder: Path) -> ja.Model:
    model = _imported("ices", folder, config=folder / "model.cfg")
    edit = _SET_IN_R.get(folder.name)
    return model if edit is None else model.replace(edit(folder, model))


def differences(folder: Path, fit: ja.Fit) -> tuple[float, float]:
    """From the authors' objective; and the largest relative one in SSB, or 0 if none is saved."""
    theirs, ours = json.loads((folder / "expected.json").read_text()), fit.timeseries
    ssb = dict(zip(ours["year"], ours["ssb"], strict=True))
    gaps = [abs(ssb[int(year)] / value - 1) for year, value in theirs.get("ssb", {}).items()]
    return fit.objective - theirs["objective"], max(gaps, default=0.0)


def _row(folder: Path, source: str, model: ja.Model) -> list[str]:
    fit = ja.fit(model)
    objective, ssb = differences(folder, fit)
    agrees = fit.converged and abs(objective) <= OBJECTIVE_WITHIN and ssb <= SSB_WITHIN
    of_ssb = f"{ssb:.3%}" if ssb else "not saved"
    row = [f"`{folder.name}`", source, f"{objective:+.4f}", of_ssb, "yes" if agrees else "no"]
    print(*row, flush=True)
    return row


def main(*arguments: str) -> None:
    if (public := public_folder()) is None:
        raise SystemExit("set JAXASSESS_PUBLIC_DATA to the folder of real stocks")
    saved = [path for each in arguments if Path(each).is_dir() for path in Path(each).iterdir()]
    names, rows = [each for each in arguments if not Path(each).is_dir()], []
    for folder in sorted(public.glob("production/sam/*/")):
        if folder.name in names or not names:
            rows.append(_row(folder, "plain files", from_plain_files(folder)))
            for path in (each for each in saved if each.stem == folder.name):
                rows.append(_row(folder, "saved fit", _imported("sam", path, verify=False)))
    print(pages.table(["stock", "from", "objective, less theirs", "SSB", "reproduced"], rows))
    reproduced = {row[0] for row in rows if row[-1] == "yes"}
    print(f"reproduced: {len(reproduced)} of {len({row[0] for row in rows})}")


if __name__ == "__main__":
    main(*sys.argv[1:])
