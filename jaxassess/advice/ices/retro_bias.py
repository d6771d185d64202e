"""Mohn's rho, as ICES's Standard Graphs record it."""

from typing import Any

from jaxassess.inference import peels
from jaxassess.inference.fit_result import Fit, solution_of


def retro_bias(fit: Fit, count: int) -> dict[str, Any] | None:
    """Over the peels that converge; None if none does. F is compared in the last year of catch."""
    solution, count = solution_of(fit), min(count, peels.most_peels(fit.model))
    good = [each for each in peels.peeled(fit, count, progress=False) if each.mode.converged]
    if not good:
        return None
    f = "fbar" if "fbar" in solution.series else "f"
    rows = [each.setup.last_year - each.setup.years[0] for each in good]
    peeled_f = [each.series[f][row] for each, row in zip(good, rows, strict=True)]
    rho = peels.rho_by_series(fit, good)
    return {
        "last_catch_year": solution.setup.last_year,
        "peels": len(good),
        "fbar": peels.mohns_rho(peeled_f, solution.series[f][rows].tolist()),
        "ssb": rho["ssb"],
        "recruits": rho["recruits"],
        "is_a_year_on": peels.compared_years(solution.setup)[-1] > solution.setup.last_year,
    }
