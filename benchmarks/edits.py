"""A first fit and then edited ones, in one process: python -m benchmarks.edits NAME FOLDER

It prints the CPU seconds of each as JSON, for `benchmarks.production`.
"""

import json
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jaxassess as ja


def _about(median: float) -> dict[str, Any]:
    return {"prior": "lognormal", "median": median, "sd": 0.2}


EDITS: dict[str, dict[str, dict[str, Any]]] = {
    "pacific_hake": {
        "M": {"biology.natural_mortality": 0.23},
        "productivity": {"leading.fmsy": 0.3},
        "selectivity": {"surveys.acoustic.selectivity.a50": _about(2.0)},
        "a data set": {"fleets.fishery.ages": None},
    },
    "simple": {
        "M": {"biology.natural_mortality": _about(0.1)},
        "productivity": {"leading.fmsy": 0.2, "leading.prior_space": None},
        "selectivity": {"fleets.FISHERY.length_selectivity.l50": 53.0},
        "a data set": {"surveys.SURVEY1.ages": None},
    },
}


def without_last_year(folder: Path) -> ja.Model:
    """As a user would cut the files."""
    last = ja.load(folder).years[-1]
    with tempfile.TemporaryDirectory() as temporary:
        copy = Path(shutil.copytree(folder, Path(temporary, "cut")))
        for table in copy.glob("*.csv"):
            lines = table.read_text().splitlines(keepends=True)
            table.write_text("".join(line for line in lines if not line.startswith(f"{last},")))
        text = (copy / "assessment.toml").read_text()
        text = re.sub(rf"(?m)^(years = \[\d+), {last}\]", rf"\1, {last - 1}]", text)
        (copy / "assessment.toml").write_text(text.replace(f", {last}]", "]"))
        return ja.load(copy)


def seconds_to_fit(model: ja.Model) -> float:
    """Hake has no mode without its ages, so that edit's time is that of six failed searches."""
    started = time.process_time()
    ja.fit(model)
    return time.process_time() - started


if __name__ == "__main__":
    name, folder = sys.argv[1], Path(sys.argv[2])
    model = ja.load(folder)
    models = {"first": model} | {key: model.replace(edit) for key, edit in EDITS[name].items()}
    models["a year"] = without_last_year(folder)
    print(json.dumps({key: seconds_to_fit(each) for key, each in models.items()}))
