"""What Stock Synthesis reported of a fit: its version, SSB and likelihoods."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxassess.errors import InputError
from jaxassess.tables.text import read_lines

COMPONENTS = {
    "Catch": "catch",
    "Equil_catch": "equilibrium catch",
    "Survey": "indices",
    "Discard": "discards",
    "Mean_body_wt": "mean sizes",
    "Length_comp": "lengths",
    "Age_comp": "ages",
    "Size_at_age": "size at age",
    "SizeFreq": "size frequencies",
    "Recruitment": "recruitment",
    "Parm_priors": "priors",
    "Parm_devs": "parameter deviations",
    "F_Ballpark": "the ballpark F",
}
_OTHERS = ("Forecast_Recruitment", "InitEQ_regime", "TOTAL_LogL", "TOTAL")
_MANAGED = r"(?:ForeCatch|OFLCatch)_\d+|(?:SSB|Dead_Catch)_(?:unfished|Btgt|SPR|MSY)"
_NUMBER = r"-?\d+\.?\d*(?:e[-+]?\d+)?"


class Results(NamedTuple):
    path: Path
    ssb: dict[int, float]
    likelihoods: dict[str, float]  # times their lambdas
    managed: Mapping[str, float] = {}  # forecast catches and reference points, by their labels


def _file(folder: Path) -> Path | None:
    found = {path.name.lower(): path for path in sorted(folder.iterdir())}
    names = [
        "ss_summary.sso",
        "report.sso",
        *(name for name in found if re.fullmatch(r"report.*\.sso", name)),
    ]
    return next((found[name] for name in names if name in found and found[name].is_file()), None)


def version(folder: Path) -> float:
    """What follows 3.30 in the version that made its results. With none, it is the newest."""
    if (path := _file(folder)) is not None:
        with path.open("rb") as file:
            if found := re.search(rb"V3\.30\.(\d+)", file.read(200)):
                return int(found[1])
    return math.inf


def read(folder: Path) -> Results | None:
    if (path := _file(folder)) is None:
        return None
    managed: dict[str, float] = {}
    found, names = Results(path, {}, {}, managed), "|".join((*COMPONENTS, *_OTHERS))
    with suppress(InputError):
        for line in read_lines(path):
            if ssb := re.match(rf"\s*(?:SSB|SPB)_(\d+)\s+({_NUMBER})\b", line):
                found.ssb.setdefault(int(ssb[1]), float(ssb[2]))
            elif figure := re.match(rf"\s*({_MANAGED})\s+({_NUMBER})\b", line):
                managed.setdefault(figure[1], float(figure[2]))
            elif (term := re.match(rf"({names})\s+({_NUMBER})(\s|$)", line)) and not found.ssb:
                found.likelihoods.setdefault(term[1], float(term[2]))
    return found
