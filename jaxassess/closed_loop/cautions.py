"""What a reader must know before using an evaluation, in words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxassess.closed_loop.design import Design
from jaxassess.closed_loop.metrics import FEW_WITHOUT_MSY, Runs
from jaxassess.closed_loop.runs import Case
from jaxassess.closed_loop.settings import ProcedureSettings, ScenarioSettings
from jaxassess.model.assessment import settings_of
from jaxassess.settings.base import walk
from jaxassess.settings.priors import Prior

_FEW_FAILURES, _LARGE_BIAS = 0.01, 0.1
_LAGS = ("data_lag", "management_lag")


def _idle_in(design: Design, name: str, given: ProcedureSettings) -> Iterator[tuple[str, str]]:
    stated = given.model_fields_set
    if given.survey is not None and not given.uses_an_index:
        yield "survey", "its rule looks at no index"
    if "limits_above" in stated and not given.has_limits:
        yield "limits_above", "it has no most_rise or most_fall"
    if not given.has_a_lag and given.years_between:
        for key in stated & {*_LAGS}:
            yield key, f'the estimator "{given.estimator}" with this rule has no lag'
    if "interval" in stated and given.rule.form == "constant-catch" and not given.has_limits:
        yield "interval", "its catch never changes"
    if given.hold_variances:
        nodes = walk(settings_of(design.estimators[name]))
        spreads = ("sd", "precision", "theta", "correlation", "variance")
        if not any(isinstance(n, Prior) and any(w in key for w in spreads) for key, n in nodes):
            yield "hold_variances", "its assessment estimates none"


def about_idle_settings(design: Design) -> Iterator[str]:
    """One that is given under `[mse]`, for all, is idle only if it is for every procedure."""
    given = design.settings
    idle = {name: dict(_idle_in(design, name, each)) for name, each in given.procedures.items()}
    for name, own in idle.items():
        for key, reason in own.items():
            if key not in given.shared or all(key in other for other in idle.values()):
                yield f"mse.procedures.{name}.{key} has no effect, since {reason}."
    if not any(each.refits or each.uses_an_index for each in given.procedures.values()):
        drifting = [name for name, each in given.scenarios.items() if each.catchability_drift]
        keys = [f"scenarios.{name}.catchability_drift" for name in drifting]
        for key in keys + ["sampling"] * bool(given.sampling):
            yield f"mse.{key} has no effect, since no procedure gathers data."
    for name, change in given.scenarios.items():
        if change.start is not None and dict(change) == dict(ScenarioSettings(start=change.start)):
            yield f"mse.scenarios.{name}.start has no effect, since that scenario changes nothing."
    for name, each in given.procedures.items():
        if each.estimator == "shortcut" and each.shortcut.sd and not given.observation_error:
            yield (
                f"mse.observation_error = false has no effect on '{name}', since a shortcut has an "
                "error of its own. Set its shortcut.sd to 0."
            )


def about_young_fish(design: Design) -> Iterator[str]:
    settings, given = settings_of(design.model), design.settings
    span, last = settings.recruitment.years, settings.years[1]
    if span is not None and span[1] < last and given.uncertainty:
        yield (
            f"Recruitment has no deviations after {span[1]}, so in every run the year classes "
            f"from then to {last} are those that the curve gives, and the first years' risks are "
            'too low. To make them uncertain, end recruitment.years with "last".'
        )


def about_bias(design: Design, performance: pd.DataFrame) -> Iterator[str]:
    """One warning for each procedure, however many scenarios it is biased in."""
    rows = performance.query("period == 'all' and metric == 'ssb_bias'")
    rows = rows[rows["value"].abs() > np.maximum(_LARGE_BIAS, 2 * rows["error"].fillna(0))]
    for name, own in rows.groupby("procedure", sort=False):
        sizes = ", ".join(
            f"{abs(bias):.0%} too {'low' if bias < 0 else 'high'} in '{scenario}'"
            for scenario, bias in zip(own["scenario"], own["value"], strict=True)
        )
        given = design.settings.procedures.get(str(name))
        cause = (
            f"Its shortcut.bias is {given.shortcut.bias:g}."
            if given is not None and given.shortcut.bias
            else "Compare each estimated_ column of the runs with the true one, and look at the "
            "priors and at any rho_adjustment."
        )
        yield (
            f"For '{name}', the estimator has a large bias: its SSB is typically {sizes}. The "
            f"risks are then partly the estimator's doing, and not the rule's. {cause}"
        )


def about_runs(case: Case, runs: Runs) -> Iterator[str]:
    where = f"For '{case.name}' in the scenario '{case.scenario}'"
    if (share := np.isnan(runs["ssb_over_ssb_msy"]).mean()) > FEW_WITHOUT_MSY:
        yield (
            f"In the scenario '{case.scenario}' the true stock has no MSY in {share:.0%} of years, "
            "since it cannot replace itself even unfished. The Kobe shares are left empty there."
        )
    fits = int(np.sum(case.procedure.is_due)) * len(runs["failed"])
    if (share := runs["failed"].sum() / fits) > _FEW_FAILURES:
        what = "refits failed" if case.procedure.estimator else "rule's catches were not numbers"
        yield (
            f"{where}, {share:.1%} of the {what}. Those years followed its fallback, and are "
            "counted with the rest."
        )
