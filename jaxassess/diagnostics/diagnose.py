"""`diagnose`: every diagnostic in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from jaxassess.cores import tracked
from jaxassess.diagnostics.influence import influence
from jaxassess.diagnostics.predictive import predictive_check
from jaxassess.diagnostics.profiles import profile
from jaxassess.diagnostics.refits import jitter, production_check
from jaxassess.diagnostics.residuals import residuals
from jaxassess.diagnostics.result import Diagnostics, joined, require_count
from jaxassess.diagnostics.retrospective import hindcast, retrospective
from jaxassess.diagnostics.sensitivity import sensitivity
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.peels import most_peels
from jaxassess.inference.posterior import Posterior
from jaxassess.model.assessment import Model, settings_of
from jaxassess.progress import shows_progress


@shows_progress()
def diagnose(
    model: Model | Fit | Posterior,
    *,
    peels: int | None = None,
    jitters: int = 20,
    profiles: Sequence[str] | None = None,
    profile_points: int = 15,
    runs: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 1,
    progress: bool = True,
) -> Diagnostics:
    """Run every diagnostic, and gather their summaries and tables.

    By default there are 5 peels, and profiles of the leading scale and of steepness where they
    are estimated, or with no stock-recruit curve, of final SSB. `runs` are those of `sensitivity`.
    A count of 0 or an empty list skips that part. A posterior adds the predictive check.
    """
    fit = model.fit if isinstance(model, Posterior) else as_fit(model)
    peels = min(5, most_peels(fit.model)) if peels is None else peels
    require_count("peels", peels, 0, most_peels(fit.model))
    require_count("jitters", jitters, 0, 100_000)
    if profiles is None:
        leading = solution_of(fit).problem.leading
        scale, productivity = leading.scale, leading.productivity
        profiles = [
            shown
            for name, shown in ((scale, scale), (productivity, "steepness"))
            if name in solution_of(fit).setup.names
        ] + ["final_ssb"] * (not settings_of(fit.model).has_curve)
    # Profiles go first, so that a misspelt quantity is found before the long work.
    later = [
        profile(fit, quantity, points=profile_points, progress=progress) for quantity in profiles
    ]
    parts, warnings = [], []
    if peels:
        parts += [retrospective(fit, peels=peels, progress=progress), hindcast(fit, peels=peels)]
    if jitters and len(fit.x):
        parts.append(jitter(fit, starts=jitters, seed=seed, progress=progress))
    if runs is None or runs:
        parts.append(sensitivity(fit, runs, progress=progress))
    jobs = [lambda: residuals(fit, seed=seed)]
    if not settings_of(fit.model).has_states:
        jobs.append(lambda: production_check(fit))
    if isinstance(model, Posterior):
        jobs.append(lambda: predictive_check(model, seed=seed))
    if fit.converged and len(fit.x):
        jobs.insert(0, lambda: influence(fit))
    elif len(fit.x):
        warnings.append(
            "The fit has not converged, so influence was left out and the rest is in doubt."
        )
    parts += tracked("Influence, residuals and checks", lambda job: job(), jobs, progress)
    found = reduce(joined, [*parts, *later])
    return replace(found, summary=found.summary | {"warnings": [*warnings, *found.warnings]})
