"""Recruitment deviations that Stock Synthesis measures from R0, as ours from the curve."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxassess.importers.ss3 import recruitment
from jaxassess.importers.ss3.translation import Translation
from jaxassess.importers.ss3.verify import run
from jaxassess.model.assessment import read_model, setup_of

_SETTLED, _MOST_PASSES = 1e-9, 60


def measure_from_the_curve(own: Translation) -> None:
    """Moves the known ones, and those that a fit starts from, until the recruits are theirs."""
    given, first = own.draft.settings["recruitment"], own.years[0]
    wanted, sd = recruitment.before_the_late_years(own), own.control.stock_recruit[-3].guess
    if any(each.correction and each.is_free for year, each in wanted.items() if year < first):
        own.draft.warn(
            "The first year's older fish have a bias correction, which the source leaves out."
        )
    if own.purpose == "fit" and not given.get("start") and not given.get("given"):
        return
    if own.purpose == "fit" and given.get("given"):
        own.draft.warn(
            "Known recruitment deviations are from the curve, where the source's are from R0."
        )
    for number in range(_MOST_PASSES):
        logs = np.log(
            run(
                setup_of(read_model(own.draft.given(), str(own.draft.source), Path()))
            ).recruits_over_r0
        )
        gaps = {
            year: each.value - float(logs[year - first])
            for year, each in wanted.items()
            if year >= first
        }
        if number == 0:
            gaps |= {
                year: each.correction * sd**2 / 2 for year, each in wanted.items() if year < first
            }
        for table, name in ((given[name], name) for name in ("start", "given") if given.get(name)):
            steps = np.array([[gaps.get(year, 0.0)] for year in table.years])
            given[name] = replace(table, values=table.values + steps)
        if max(map(abs, gaps.values()), default=0.0) < _SETTLED:
            return
