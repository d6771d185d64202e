"""What results report about one parameter vector."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.model import compositions
from jaxassess.model.objective import Run
from jaxassess.model.problem import Problem
from jaxassess.population.life import rate_limit
from jaxassess.population.pytree import returned

HEADLINE = ("msy", "fmsy", "natural_mortality", "kappa", "steepness", "r0", "ssb0", "ssb_msy")
STATUS = ("final_ssb", "final_depletion", "final_ssb_over_ssb_msy", "final_f", "final_f_over_fmsy")
SERIES = ("ssb", "depletion", "recruits", "biomass", "f", "catch")


@returned
class Outputs(NamedTuple):
    """Small enough to keep for every draw."""

    parameters: Array  # the estimated scalars, on their natural scale
    derived: dict[str, Array]
    catchability: dict[str, Array]  # [period, column], where it is at its conditional estimate
    series: dict[str, Array]  # [year]
    deviations: dict[str, Array]  # [year, column]
    process_sd: dict[str, Array]
    at_age: dict[str, Array]
    checks: dict[str, Array]


@returned
class Details(NamedTuple):
    """Kept for one vector only."""

    components: dict[str, Array]
    numbers: Array  # [year, age]
    fleet_f: Array  # [year, fleet]
    log_shortfall: Array  # [year, fleet]
    selectivity: dict[str, Array]  # [year or 1, age]
    lognormals: dict[str, tuple[Array, Array]]  # log predicted, sd
    proportions: dict[str, Array]
    composition_parameters: dict[str, Array]  # theta, or the logistic's sd


def _selectivities(run: Run) -> dict[str, Array]:
    problem = run.problem
    fleets = {f"fleets.{f.name}": run.life.selectivity[:, i] for i, f in enumerate(problem.fleets)}
    return fleets | {f"surveys.{s.name}": run.survey_selectivity(s) for s in problem.surveys}


def _composition_parameters(run: Run) -> dict[str, Array]:
    found = {}
    for key, (ages, fit) in run.compositions.items():
        if ages.likelihood == "multivariate-logistic":
            found[key] = jnp.sqrt(compositions.logistic_variance(ages, fit))
        elif fit.parameter is not None:
            found[key] = fit.parameter
    return found


def _spreads(run: Run) -> dict[str, Array]:
    """Standard deviations that are not parameters themselves."""
    problem, found = run.problem, {}
    if (split := run.values.split) is not None:
        found = {"variance.observation_sd": split[0], "recruitment.sd": split[1]}
    for survey in problem.surveys:
        if survey.index is not None and (data := survey.index.data).sd_is_precision and data.sd:
            found[f"surveys.{survey.name}.sd"] = run.values.at(data.sd) ** -0.5
    for key, sd in _composition_parameters(run).items():
        if run.compositions[key][0].parameter is None:
            found[f"{key}.sd"] = sd
    return found


def outputs(run: Run) -> Outputs:
    problem, history, life = run.problem, run.history, run.life
    last = problem.last_year
    series = {
        "ssb": history.ssb,
        "depletion": history.ssb / run.curve.ssb0,
        "recruits": history.recruits,
        "biomass": jnp.sum(history.numbers * life.weight, axis=1),
        "f": jnp.sum(history.f, axis=1),
        "catch": jnp.sum(history.f[..., None] * run.catch_per_f * life.catch_weight, axis=(1, 2)),
    }
    derived = {name: run.quantity(name) for name in (*HEADLINE, "final_depletion")}
    derived["final_ssb"] = derived["final_depletion"] * derived["ssb0"]
    derived["final_ssb_over_ssb_msy"] = derived["final_ssb"] / derived["ssb_msy"]
    derived["final_f"] = jnp.sum(last * series["f"])
    derived["final_f_over_fmsy"] = derived["final_f"] / derived["fmsy"]
    at_age = {
        f"{key}.selectivity_at_age": jnp.sum(last[:, None] * curve, axis=0)
        for key, curve in _selectivities(run).items()
    }
    at_age["final_numbers"] = jnp.sum(last[:-1, None] * history.numbers[1:], axis=0)
    return Outputs(
        parameters=run.natural.values,
        derived=derived | _spreads(run),
        catchability={
            s.name: jnp.exp(log_q)
            for s in problem.surveys
            if s.index is not None and s.index.catchability is None
            if (log_q := run.lognormals[f"surveys.{s.name}.index"][1].log_catchability) is not None
        },
        series=series,
        deviations={p.name: d for p, d in zip(problem.processes, run.deviations, strict=True)},
        process_sd={p.name: run.values.at(p.sd) for p in problem.processes},
        at_age=at_age,
        checks={
            "objective": run.total(),
            "shortfall": jnp.max(jnp.abs(run.log_shortfall)),
            "inverse_kappa": run.curve.inverse_kappa,
            "fmsy_slack": run.natural.fmsy_slack,
            "fmsy_room": run.natural.fmsy_room,
            "log_prior_weight": run.log_derived_priors + run.log_prior_space,
            "initial_deficit": run.initial_deficit,
            "largest_f": jnp.max(history.f),
            "rate_limit": jnp.asarray(rate_limit(run.reference)),
        },
    )


def details(run: Run) -> Details:
    return Details(
        components=run.components,
        numbers=run.history.numbers,
        fleet_f=run.history.f,
        log_shortfall=run.log_shortfall,
        selectivity=_selectivities(run),
        lognormals={key: (fit.log_predicted, fit.sd) for key, (_, fit) in run.lognormals.items()},
        proportions={key: data.proportions(fit) for key, (data, fit) in run.compositions.items()},
        composition_parameters=_composition_parameters(run),
    )


def everything(problem: Problem, x: Array) -> tuple[Outputs, Details]:
    run = Run(problem, x)
    return outputs(run), details(run)
