"""Fits side by side: other priors, data left out, or any list of models."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from jaxassess.advice.basis import basis_for
from jaxassess.advice.framework import plan_for
from jaxassess.advice.status import NEXT_CATCH
from jaxassess.cores import tracked
from jaxassess.diagnostics.result import SHOWN, Diagnostics, failures
from jaxassess.errors import InputError
from jaxassess.inference.fit import as_fit, refit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.model.assessment import Model, settings_of, setup_of
from jaxassess.model.data.settings import Ages
from jaxassess.progress import shows_progress

_SHIFTS = (0.8, 1.2)


@shows_progress()
def compare(
    fits: Mapping[str, Fit | Model] | Sequence[Fit | Model], *, progress: bool = True
) -> Diagnostics:
    """Estimates and next year's advice at each mode; `abc_change` is relative to the first.

    Tables: `comparison`, `comparison_series` and `comparison_likelihoods`.
    """
    if not fits:
        raise InputError("compare: expected at least one fit")
    labels = list(fits) if isinstance(fits, Mapping) else [f"run {i + 1}" for i in range(len(fits))]

    def describe(source: Fit | Model) -> tuple[dict[str, Any], pd.DataFrame]:
        fit = as_fit(source)
        setup, basis = solution_of(fit).setup, basis_for(fit)
        advice = NEXT_CATCH(setup.problem.without_pin(), fit.x, plan_for(fit, basis).policy)
        row: dict[str, Any] = {
            "converged": fit.converged,
            **{name: fit.estimates[name].value for name in SHOWN},
        }
        row |= {"abc": float(advice.abc), "optimum_yield": float(advice.optimum_yield)}
        row |= {
            "objective": fit.objective,
            "aic": fit.aic,
            "reason": "" if fit.converged else " ".join(fit.warnings),
            "target": basis.stated_target,
            "final_ssb": fit.estimates["final_ssb"].value,
            "ofl": float(advice.ofl),
            "components": fit.components,
        }
        return row, fit.timeseries[["year", "ssb", "depletion"]].assign(converged=fit.converged)

    found = tracked(
        "Comparing", describe, fits.values() if isinstance(fits, Mapping) else fits, progress
    )
    table = pd.DataFrame(
        [{"run": label, **row} for label, (row, _) in zip(labels, found, strict=True)]
    ).astype({"aic": float})
    likelihoods = table[["run", "objective"]].join(pd.DataFrame([*table.pop("components")]))
    table.insert(
        list(table).index("optimum_yield"), "abc_change", table["abc"] / table["abc"].iloc[0] - 1
    )
    series = pd.concat(
        [each.assign(run=label) for label, (_, each) in zip(labels, found, strict=True)],
        ignore_index=True,
    )
    warnings = failures(table, "compared runs")
    if table["target"].nunique() > 1:
        targets = "; ".join(
            f"{t} in {', '.join(runs)}" for t, runs in table.groupby("target")["run"]
        )
        warnings.append(f"The compared runs do not all advise at one target: {targets}.")
    return Diagnostics(
        {"warnings": warnings},
        {"comparison": table, "comparison_series": series, "comparison_likelihoods": likelihoods},
    )


def _usual_runs(model: Model) -> dict[str, dict[str, Any]]:
    runs: dict[str, dict[str, Any]] = {}
    for parameter in setup_of(model).scalars:
        section = "biology" if parameter.name == "natural_mortality" else "leading"
        prior = parameter.prior
        keys = sorted(prior.model_fields_set & {"median", "mean", "p10", "p90"})
        if keys and parameter.name in (
            "natural_mortality",
            "msy",
            "fmsy",
            "r0",
            "ssb0",
            "kappa",
            "steepness",
        ):
            for shift in _SHIFTS:
                changes = {
                    f"{section}.{parameter.name}.{key}": shift * getattr(prior, key) for key in keys
                }
                runs[f"{parameter.name} prior x {shift:g}"] = changes
    settings = settings_of(model)
    indexed = [name for name, survey in settings.surveys.items() if survey.index is not None]
    for name in indexed if len(indexed) > 1 else []:
        runs[f"without the {name} index"] = {f"surveys.{name}.likelihood_weight": 0}
    for name in indexed if len(indexed) == 1 else []:
        survey = settings.surveys[name]
        years = (
            sorted(set(survey.index.years or ()) - set(survey.exclude_years))
            if survey.index
            else []
        )
        if len(years) > 3 and years[-2] >= max(survey.catchability_breaks, default=0):
            runs[f"without the {years[-1]} {name} index"] = {
                f"surveys.{name}.exclude_years": [*survey.exclude_years, years[-1]]
            }
    for key, observer in settings.observers():
        for name, given in observer.samples.items():
            if isinstance(given, Ages):
                runs[f"half the weight on {key.partition('.')[2]} {name.replace('_', ' ')}"] = {
                    f"{key}.{name}.likelihood_weight": given.likelihood_weight / 2
                }
    for name, extra in settings.extra_data.items():
        if extra.likelihood_weight:
            runs[f"without {name}"] = {f"extra_data.{name}.likelihood_weight": 0}
    for name in settings.covariates:
        runs[f"without {name}"] = {f"covariates.{name}": None}
    return runs


@shows_progress()
def sensitivity(
    model: Model | Fit,
    runs: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    progress: bool = True,
) -> Diagnostics:
    """`compare` the model with variants of it, each a label and changes as for `Model.replace`.

    By default: the leading priors and M's moved by 20%, each index left out (or the last point
    of the only one), and each set of ages at half its weight.
    """
    fit = as_fit(model)
    chosen = _usual_runs(fit.model) if runs is None else runs
    variants = {label: fit.model.replace(changes) for label, changes in chosen.items()}

    fits = tracked("Sensitivity runs", partial(refit, fit), variants.values(), progress)
    return compare({"base": fit, **dict(zip(variants, fits, strict=True))}, progress=False)
