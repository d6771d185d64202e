"""`mse`: a management strategy evaluation."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from jaxassess.advice.ensemble import Ensemble, by_member, owners
from jaxassess.closed_loop import cautions, metrics, prepare, runs, tuning
from jaxassess.closed_loop.decision import RuleFunction, traced_rule, with_numbers
from jaxassess.closed_loop.design import Design, design_for
from jaxassess.closed_loop.prepare import TrueStock
from jaxassess.closed_loop.result import Evaluation
from jaxassess.closed_loop.runs import Case
from jaxassess.closed_loop.settings import BASE, ProcedureSettings, Tuning
from jaxassess.errors import InputError
from jaxassess.inference.fit import as_fit, require_code
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.posterior import Posterior
from jaxassess.model.assessment import Model, settings_of
from jaxassess.population.pytree import leaf
from jaxassess.progress import shows_progress
from jaxassess.settings.base import require
from jaxassess.simulation.simulate import model_of

_CALIBRATION_RUNS = 100
_OTHER_STREAMS = 1_000_003  # tuning's seeds are this far from the evaluation's
_NOT_SAVED = ("evaluations", "below")


class Tuned(TypedDict):
    """What tuning found. The last two figures come from the evaluation's own runs."""

    shortcut: NotRequired[dict[str, float]]  # that stood in for the assessment
    procedure: str
    parameters: dict[str, float]
    period: str
    risk_in_tuning: float
    limit: float | None
    risk_on_fresh_runs: NotRequired[float]
    its_error: NotRequired[float]


def _own_rule(given: ProcedureSettings) -> RuleFunction | None:
    return given.rule.form if callable(given.rule.form) else None


def _limit(design: Design) -> tuple[str, float]:
    """What risk is counted against: an SSB, or a depletion."""
    given, stated = design.settings, settings_of(design.model).advice.blim
    if given.blim is None and isinstance(stated, float) and "limit" not in given.model_fields_set:
        return "ssb", stated
    return ("depletion", given.limit) if given.blim is None else ("ssb", given.blim)


def _with_rule_at(case: Case, parameters: dict[str, float]) -> Case:
    values = {name: leaf(value) for name, value in parameters.items()}
    rule = with_numbers(case.procedure.rule, values, case.own_rule is not None)
    return case._replace(procedure=replace(case.procedure, rule=rule))


def _tuned(
    source: TrueStock, given: Tuning, case: Case, seed: int, progress: bool, client: Any
) -> tuple[Tuned, pd.DataFrame]:
    """On random numbers that the evaluation itself never meets."""
    design, procedure, shortcut = source.design, case.procedure, None
    count, seed = given.runs or design.settings.runs, seed + _OTHER_STREAMS
    if procedure.estimator is not None:
        vectors = source.vectors(min(count, _CALIBRATION_RUNS), seed)
        full = runs.run_cases([case], vectors, seed, "Calibrating", progress, client=client)[0]
        if np.isnan(full["estimated_ssb"]).all():
            raise InputError("mse.tune: every refit failed, so no shortcut can be calibrated")
        shortcut = tuning.calibrated(full).model_dump()
        procedure = replace(procedure, estimator=None, shortcut=leaf([*shortcut.values()]))
    period = given.period or [*design.periods][-1]
    quantity, level = _limit(design)
    trial = tuning.Trial(
        operating=case.operating,
        procedure=procedure,
        vectors=leaf(source.vectors(count, seed)),
        keys=leaf(runs.keys_for(seed, range(count)), np.uint32),
        years=leaf(np.array(design.periods[period]) - design.years[0], int),
        limit=leaf(level),
        limit_is_ssb=leaf(quantity == "ssb", bool),
        usual_catch=leaf(np.mean(solution_of(source.fit).past_catches) or 1.0),
    )

    def in_full(parameters: dict[str, float]) -> metrics.Runs:
        cases, vectors = [_with_rule_at(case, parameters)], np.asarray(trial.vectors)
        return runs.run_cases(cases, vectors, seed, "Correcting", progress, client=client)[0]

    check = None if case.procedure.estimator is None else in_full
    best, steps = tuning.tune(given, case.own_rule, trial, progress, check)
    chosen = steps[steps["chosen"]].iloc[0]
    found = Tuned(
        procedure=f"{given.procedure} tuned",
        parameters=best,
        period=period,
        risk_in_tuning=float(chosen["risk"]),
        limit=given.risk,
    )
    if shortcut is not None:
        found["shortcut"] = shortcut
    return found, steps


def _about_tuning(given: Tuning, found: Tuned, table: pd.DataFrame) -> list[str]:
    """Also adds the risk on fresh runs to `found`."""
    wanted = {"scenario": BASE, "procedure": found["procedure"], "period": found["period"]}
    wanted["metric"] = f"risk{given.risk_type}"
    row = table[(table[list(wanted)] == pd.Series(wanted)).all(axis=1)].iloc[0]
    found["risk_on_fresh_runs"], found["its_error"] = float(row["value"]), float(row["error"])
    warnings = [
        f"The tuned {name} is at the end of its range, so a better one may lie beyond."
        for name, value in found["parameters"].items()
        if np.isclose(value, given.parameters[name], rtol=1e-9, atol=0).any()
    ]
    if given.risk is not None and found["risk_in_tuning"] > given.risk:
        warnings.append(f"Nothing that tuning tried kept the risk to {given.risk:.1%}.")
    elif given.risk is not None and row["value"] > given.risk + 2 * np.nan_to_num(row["error"]):
        warnings.append(
            f"On fresh runs the tuned rule's risk is {row['value']:.1%}, above the limit of "
            f"{given.risk:.1%} by more than chance explains. Tune to a lower limit."
        )
    return warnings


def _summarised(
    source: TrueStock, cases: list[Case], outcomes: list[dict[str, Any]]
) -> tuple[dict[str, metrics.ProcedureFigures], dict[str, pd.DataFrame], list[str]]:
    design, (quantity, level) = source.design, _limit(source.design)
    summary: dict[str, metrics.ProcedureFigures] = {}
    tables: dict[str, list[pd.DataFrame]] = {"performance": [], "trajectories": [], "runs": []}
    warnings: list[str] = []
    for case, found in zip(cases, outcomes, strict=True):
        found["below"] = 1.0 * (found[quantity] < level)
        count, years = found["catch"].shape
        labels = {
            "replicate": np.repeat(np.arange(count), years),
            "year": np.tile(design.years, count),
        }
        own = {
            "performance": metrics.performance(
                found, design.periods, solution_of(source.fit).past_catches
            ),
            "trajectories": metrics.trajectories(found, design.years),
            "runs": pd.DataFrame(
                labels | {k: v.ravel() for k, v in found.items() if k not in _NOT_SAVED}
            ),
        }
        for name, table in own.items():
            table.insert(0, "procedure", case.name)
            table.insert(0, "scenario", case.scenario)
            tables[name].append(table)
        figures = metrics.headline(found, own["performance"], int(np.sum(case.procedure.is_due)))
        if case.scenario == BASE:
            summary[case.name] = figures
        else:
            summary[case.name].setdefault("scenarios", {})[case.scenario] = figures
        warnings += cautions.about_runs(case, found)
    joined = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    return summary, joined, [*cautions.about_bias(design, joined["performance"]), *warnings]


def _cases(truth: TrueStock, seed: int) -> list[Case]:
    """Each procedure, with the stock as it was fitted."""
    design, procedures, cases = truth.design, truth.design.settings.procedures, []
    models = {name: design.estimators.get(name, design.model) for name in procedures}
    plans = {}
    for model in dict.fromkeys(models.values()):
        users = [each for name, each in procedures.items() if models[name] is model]
        result = truth.result if model is design.model else as_fit(model)
        plans[model] = prepare.advice_plan(result, users, seed)
    for name, given in procedures.items():
        procedure = prepare.procedure_for(truth, name, given, plans[models[name]])
        cases.append(Case(BASE, name, truth.operating, procedure, _own_rule(given)))
    return cases


def _prepared(
    source: Model | Fit | Posterior, design: Design, seed: int
) -> tuple[TrueStock, list[Case], list[str]]:
    for name, each in design.settings.procedures.items():
        if (own := _own_rule(each)) is not None:
            traced_rule(own, each.rule.numbers(), f"mse.procedures.{name}.rule")
    truth, warnings = prepare.source_for(
        as_fit(source) if isinstance(source, Model) else source, design
    )
    require_code(solution_of(truth.fit).setup)
    warnings += [*cautions.about_idle_settings(design), *cautions.about_young_fish(design)]
    return truth, _cases(truth, seed), warnings


def _in_scenarios(truth: TrueStock, cases: list[Case]) -> list[Case]:
    return [
        case._replace(
            scenario=name,
            operating=case.operating._replace(scenario=prepare.scenario_of(change, truth.design)),
        )
        for name, change in truth.design.scenarios.items()
        for case in cases
    ]


def _of_an_ensemble(
    source: Ensemble,
    settings: Mapping[str, Any] | str | Path,
    seed: int,
    progress: bool,
    folder: Path | None,
    *how: Any,
) -> tuple[TrueStock, list[Case], list[dict[str, Any]], list[str]]:
    """Each run is the one that its member would have had. The truth and cases are the first's."""
    designs = {name: design_for(each.model, settings) for name, each in source.members.items()}
    given = next(iter(designs.values())).settings
    require(given.tune is None, "mse.tune", "is for one true stock, and not an ensemble")
    owner, parts, warnings = owners(source, given.runs), [], {}
    for at, (name, member) in enumerate(source.members.items()):
        if only := np.flatnonzero(owner == at).tolist():
            truth, cases, warnings[name] = _prepared(member, designs[name], seed)
            cases, own = _in_scenarios(truth, cases), folder and folder / f"member{at + 1}"
            vectors = truth.vectors(given.runs, seed)
            found = runs.run_cases(cases, vectors, seed, name, progress, own, *how, only=only)  # type: ignore[misc]
            parts.append((truth, cases, found))
    order = np.argsort(np.argsort(owner, kind="stable"))
    outcomes = [
        {
            name: np.concatenate([each[name] for each in of_a_case])[order]
            for name in of_a_case[0]
            if all(name in each for each in of_a_case)
        }
        for of_a_case in zip(*(found for *_, found in parts), strict=True)
    ]
    return *parts[0][:2], outcomes, [*by_member(warnings)]


@shows_progress()
def mse(
    source: Model | Fit | Posterior | Ensemble,
    settings: Mapping[str, Any] | str | Path,
    *,
    seed: int = 1,
    folder: str | Path | None = None,
    chunk_size: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Evaluation:
    """Test management procedures in a closed loop, with `source` as the true stock.

    `settings` is the `[mse]` section as a dict, or a TOML file that has it. From Python, a
    procedure's `estimator` can be a `Model`, and its rule a JAX function from a `LoopStatus` to a
    catch. A model is fitted first. Each run's random numbers depend only on `seed` and its number.
    `folder`, `chunk_size` and `client` are as for `study`. An ensemble's members are the truths of
    the runs by weight, and each is its own estimator unless a procedure names one.
    """
    for name, value, least in (("seed", seed, 0), ("chunk_size", chunk_size or 1, 1)):
        if not (isinstance(value, int) and value >= least):
            raise InputError(f"{name}: expected at least {least}, found {value!r}")
    saved = None if folder is None else Path(folder)
    tuned = steps = None
    if isinstance(source, Ensemble):
        truth, cases, outcomes, warnings = _of_an_ensemble(
            source, settings, seed, progress, saved, client, chunk_size
        )
    else:
        truth, cases, warnings = _prepared(source, design_for(model_of(source), settings), seed)
        if (tune := truth.design.settings.tune) is not None:
            case = cases[[*truth.design.settings.procedures].index(tune.procedure)]
            tuned, steps = _tuned(truth, tune, case, seed, progress, client)
            cases.append(_with_rule_at(case, tuned["parameters"])._replace(name=tuned["procedure"]))
        cases, vectors = (
            _in_scenarios(truth, cases),
            truth.vectors(truth.design.settings.runs, seed),
        )
        outcomes = runs.run_cases(cases, vectors, seed, "Runs", progress, saved, client, chunk_size)
    design, given = truth.design, truth.design.settings
    figures, tables, of_runs = _summarised(truth, cases, outcomes)
    if isinstance(source, Ensemble):
        names = np.array([*source.members])[owners(source, given.runs)]
        tables["runs"].insert(2, "member", names[tables["runs"]["replicate"]])
    summary: dict[str, Any] = {**figures}
    if given.tune is not None and tuned is not None:
        of_runs += _about_tuning(given.tune, tuned, tables["performance"])
        summary["tuning"], tables["tuning"] = tuned, steps
    quantity, level = _limit(design)
    summary["settings"] = {
        "years": given.years,
        "runs": given.runs,
        "seed": seed,
        "risk_of": quantity,
        "risk_under": level,
        "units": settings_of(design.model).units.biomass,
        "procedures": {name: described(each) for name, each in given.procedures.items()},
        "scenarios": {
            name: each.model_dump(exclude_unset=True) for name, each in given.scenarios.items()
        },
    }
    return Evaluation(summary | {"warnings": [*dict.fromkeys([*warnings, *of_runs])]}, tables)


def described(given: ProcedureSettings) -> dict[str, Any]:
    """Its settings as they were stated, with names in place of models and code."""
    found = given.model_dump(exclude_unset=True, exclude={"estimator", "rule"})
    rule, estimator = given.rule.with_values({}), given.estimator
    rule["form"] = getattr(given.rule.form, "__name__", str(given.rule.form))
    name = estimator.name if isinstance(estimator, Model) else str(estimator)
    return {
        "estimator": name,
        "rule": dict(sorted(rule.items(), key=lambda item: (item[0] != "form", item[0]))),
        **found,
    }
