"""Weights, maturity and M: as known, or as the processes that SAM's configuration asks for."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from jaxassess.errors import year_spans
from jaxassess.importers.draft import Draft
from jaxassess.importers.sam.config import Config
from jaxassess.importers.sam.parameters import FLAT, Estimates, Keys
from jaxassess.model.schedules.gaps import fill_false_zeros
from jaxassess.tables.table import Floats

_MOST_PRECISION = 1000.0  # of a maturity
_AS_GOOD_AS_NONE = 1e-12
_LINKS = ("year_link", "cohort_link", "oldest_link")


class _Names(NamedTuple):
    switch: str
    keys: str
    ending: str  # of its parameters


PROCESSES = {
    "weight": _Names("stockWeightModel", "keyStockWeight", "SW"),
    "maturity": _Names("matureModel", "keyMature", "MO"),
    "natural_mortality": _Names("mortalityModel", "keyMortality", "NM"),
    "catch_weight": _Names("catchWeightModel", "keyCatchWeight", "CW"),
}


def is_a_process(config: Config, role: str) -> bool:
    if role not in PROCESSES or config.one(PROCESSES[role].switch, 0) <= 0:
        return False
    return max(config.whole(f"{PROCESSES[role].keys}Mean") or [-1]) >= 0


def _share(logit: float) -> float:
    return float(expit(np.clip(logit, -30, 30)))


def _with_real_zeros(draft: Draft, role: str, values: Floats) -> Floats:
    """A model would take some zeros for gaps, where SAM does not."""
    if not (zeros := fill_false_zeros(values, role)[1]).any():
        return values
    years = year_spans(draft.years[0] + np.flatnonzero(zeros.any(axis=1)))
    draft.note(
        f"The {role} is 0 at some age in {years}, though not in other years. As in SAM, that is "
        f"taken as real, and is written as {_AS_GOOD_AS_NONE:g}."
    )
    return np.where(zeros, _AS_GOOD_AS_NONE, values)


def schedule(
    draft: Draft,
    config: Config,
    estimates: Estimates,
    role: str,
    values: Floats,
    place: str,
    row: tuple[int, int] = (0, 1),
) -> Any:
    """`place` begins its parameters' names. `row` is which of how many fleets it is for."""
    if not is_a_process(config, role):
        if role in PROCESSES and config.one(PROCESSES[role].switch, 0) > 0 and row[0] == 0:
            switch, stem, _ = PROCESSES[role]
            draft.warn(
                f"{switch} asks for a process, but {stem}Mean gives it no mean, so SAM could not "
                f"fit it. The {role.replace('_', ' ')} is taken as known."
            )
        return draft.schedule(_with_real_zeros(draft, role, values))
    (switch, stem, ending), (fleet, fleets) = PROCESSES[role], row
    if (kind := config.one(switch, 0)) > 2:
        raise config.error(switch, f"{kind} cannot be honoured; we have 0, 1 and 2")
    scale, natural = ("Logit", _share) if role == "maturity" else ("Log", np.exp)

    def by_age(key: str, parameter: str, natural: Any) -> Any:
        keys = config.matrix(stem + key, np.full((fleets, len(draft.ages)), -1))
        own = Keys(config, stem + key, keys, estimates, parameter + ending, natural)
        return own.setting(fleet, slice(None), needed_by=f"the {role.replace('_', ' ')}")

    listed = range(draft.years[0], draft.years[0] + len(values))
    found = {
        "form": "process",
        "data": draft.table(values, draft.ages, listed=listed),
        "mean": by_age("Mean", f"mean{scale}", natural),
        "sd": estimates.scalar(f"logSdProc{scale}{ending}", fleet, np.exp, f"{place}.sd"),
    }
    for at, link in enumerate(_LINKS[: kind + 1], start=fleet * (kind + 1)):
        found[link] = estimates.scalar(f"logPhi{ending}", at, np.exp, f"{place}.{link}")
    if role != "maturity":
        return found | {"data_sd": by_age("ObsVar", "logSdLog", np.exp)}
    prior = FLAT | {"upper": _MOST_PRECISION}
    precision = estimates.scalar(
        "logSdMO", 0, lambda x: _MOST_PRECISION * _share(x), f"{place}.precision", prior
    )
    return found | {"precision": precision}
