"""Formats 1 and 2, which keep their figures in the summary and their tables as CSV alone.

They have no checksums, so each table is checked as far as it can be.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.model.assessment import settings_of
from jaxassess.model.recruitment.settings import Ramp
from jaxassess.model.settings import Assessment
from jaxassess.results import contents
from jaxassess.results.bundle import TABLE_SETS
from jaxassess.results.manifest import INPUTS, SUMMARY, Manifest, damage, reading
from jaxassess.tables.write import read_frame

_SERIES = "timeseries.csv"
_RESAVED = "has been changed or cut short, and results in this older format are read from it"


def _restored(value: Any) -> Any:
    """The summary has null for NaN."""
    if isinstance(value, dict):
        kept = ("settings", "aic")
        return {key: item if key in kept else _restored(item) for key, item in value.items()}
    return math.nan if value is None else value


def _table(path: Path) -> Any:
    with reading(path):
        text = path.read_text(encoding="utf-8")
    if not text.endswith("\n") or not re.match(r"[a-z_]\w*,", text):
        raise damage(path, _RESAVED)
    return read_frame(path)


def saved(manifest: Manifest, part: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """As `packing.unpacked` gives for today's format."""
    folder, summary = manifest.folder, _restored(manifest.summary)
    if part == "fit":
        return summary, {"timeseries": _table(folder / _SERIES)}
    if part == "posterior":
        return summary, {}
    with reading(folder / SUMMARY):
        figures, prefix = summary[part], TABLE_SETS[part][1]
        names = figures.pop("tables")
    return {"summary": figures}, {name: _table(folder / f"{prefix}{name}.csv") for name in names}


def verify_inputs(manifest: Manifest) -> None:
    files = {}
    for name in (name for name in manifest.files if name.startswith(INPUTS)):
        with reading(manifest.folder / name) as path:
            files[name] = path.read_text(encoding="utf-8")
    if contents.digest(files) != manifest.summary.get("inputs"):
        raise damage(manifest.folder / INPUTS, "was edited after the fit")


def checked(fit: Fit, folder: Path) -> Fit:
    """With its series in the order of their years; they must agree with the saved mode."""
    with reading(folder / _SERIES) as path:
        order = np.argsort(solution_of(fit).series["year"])
        columns = {name: values[order] for name, values in solution_of(fit).series.items()}
        has_every_year = columns["year"].tolist() == list(solution_of(fit).setup.years)
        is_whole = has_every_year and all(each.dtype.kind in "if" for each in columns.values())
        final = fit.estimates["final_ssb"].value
        if not (is_whole and np.isclose(columns["ssb"][-1], final, 1e-12, 0, equal_nan=True)):
            raise damage(path, _RESAVED)
    warnings = dict.fromkeys([*fit.warnings, *_corrected_since(settings_of(fit.model))])
    solution = replace(solution_of(fit), series=columns)
    return replace(fit, _solution=solution, warnings=tuple(warnings))


def _corrected_since(settings: Assessment) -> Iterator[str]:
    """Faults of the releases that wrote these formats, where the inputs show them."""
    recruitment = settings.recruitment
    if isinstance(recruitment.bias_correction, Ramp) and recruitment.sum_to_zero:
        yield (
            "The release that made these results let the ramp of bias correction into any "
            "posterior, Laplace fit or simulation among them. Make those again."
        )
    for key, observer in settings.observers():
        table = observer.ages and observer.ages.file
        if table and table.ages:
            cells = table.values.reshape(-1, len(table.ages))
            if np.all((cells == table.ages) | np.isnan(cells)):
                yield (
                    f"{key}.ages were in long form, and the release that made these results read "
                    "each age as its own count. They are wrong: fit the original files again."
                )
        if getattr(observer, "discard_weight", None) is not None and observer.weight is None:
            yield (
                f"The release that made these results weighed the catch of {key} with the stock's "
                "weights, and not with its landed and discard weights. Fit it again."
            )
