"""Refits with the last years removed, and Mohn's rho."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from jaxassess.cores import tracked
from jaxassess.inference import evaluate, mode
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.verdict import Mode
from jaxassess.model.assessment import Model
from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats


class Peel(NamedTuple):
    setup: Setup
    mode: Mode
    series: dict[str, Floats]  # up to the year in which it is compared


_PEELED: WeakKeyDictionary[Fit, list[Peel]] = WeakKeyDictionary()


def most_peels(model: Model) -> int:
    return len(model.years) - 2


def compared_years(setup: Setup) -> range:
    """Through the last year of catch; for a state-space model, as in SAM, the last of any data."""
    last = setup.last_seen_year if setup.settings.has_states else setup.last_year
    return range(setup.years[0], last + 1)


def peeled(fit: Fit, count: int, progress: bool) -> list[Peel]:
    names = ["ssb", "f", "recruits", *["fbar"] * (solution_of(fit).problem.fbar is not None)]

    def refit(peel: int) -> Peel:
        setup = solution_of(fit).setup.rebuilt(last_year=solution_of(fit).setup.last_year - peel)
        end = mode.find_mode(setup, near=setup.start_near(fit.x) if fit.converged else None)
        found, years = evaluate.evaluate(setup.problem, end.x[None])[0], compared_years(setup)
        series = {name: evaluate.series(setup, found, name)[0, : len(years)] for name in names}
        return Peel(setup, end, series)

    done = _PEELED.setdefault(fit, [])
    if len(done) < count:
        done += tracked("Peels", refit, range(len(done) + 1, count + 1), progress)
    return done[:count]


def mohns_rho(peels: Sequence[float], reference: Sequence[float]) -> float:
    """The mean relative difference; years whose reference is zero have none."""
    pairs = [(peel, full) for peel, full in zip(peels, reference, strict=True) if full > 0]
    return float(np.mean([peel / full - 1 for peel, full in pairs])) if pairs else np.nan


def rho_by_series(fit: Fit, peels: Sequence[Peel]) -> dict[str, float]:
    """Over the peels that converged."""
    good = [peel.series for peel in peels if peel.mode.converged]
    return {
        name: mohns_rho(
            [each[name][-1] for each in good],
            [solution_of(fit).series[name][len(each[name]) - 1] for each in good],
        )
        for name in peels[0].series
    }
