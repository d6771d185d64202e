"""Which data and priors drive the advice, with no refit.

At the mode the gradient g is zero, so when an input d moves, the mode moves by -H⁻¹ ∂g/∂d and a
quantity Q by ∂Q/∂d - vᵀ ∂g/∂d, with v = H⁻¹ ∇Q. One derivative along v gives that for every d.
"""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxassess.advice import outlook, standing
from jaxassess.diagnostics import residuals
from jaxassess.diagnostics.result import Diagnostics
from jaxassess.errors import InputError
from jaxassess.inference import evaluate, laplace
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.programs import Program
from jaxassess.model import priors
from jaxassess.model.assessment import Model
from jaxassess.model.indices import Lognormal
from jaxassess.model.objective import Run, negative_log_posterior
from jaxassess.model.problem import Problem

_OF_INTEREST = ("abc", "msy", "final_depletion")
_LAPLACE_STEP = 1e-3


def _quantities(problem: Problem) -> list[str]:
    leading = (problem.leading.scale[0], problem.leading.productivity[0])
    return list(dict.fromkeys([*_OF_INTEREST, *leading, "natural_mortality"]))


def _inputs(problem: Problem) -> dict[str, Any]:
    data = {
        key: {
            field: getattr(each, field)
            for field in ("weight", "log_observed" if isinstance(each, Lognormal) else "observed")
        }
        for key, each in problem.data_sets.items()
    }
    return {
        "data": data,
        "catch": problem.catches.known,
        "priors": problem.scalars.prior,
        "derived": problem.derived_priors,
    }


def _with_inputs(problem: Problem, inputs: dict[str, Any]) -> Problem:
    return dataclasses.replace(
        problem.with_data(inputs["data"]),
        catches=dataclasses.replace(problem.catches, known=inputs["catch"]),
        scalars=dataclasses.replace(problem.scalars, prior=inputs["priors"]),
        derived_priors=inputs["derived"],
    )


def _derivatives(problem: Problem, terms: outlook.Terms, x: Array, covariance: Array) -> Any:
    """d ln Q / d input, with a leading axis of quantities."""
    inputs, names = _inputs(problem), _quantities(problem)

    def log_quantity(inputs: Any, x: Array, which: Array) -> Array:
        now = _with_inputs(problem, inputs)
        run, abc = Run(now, x), standing.next_catch(now, x, terms)["abc"]
        return jnp.log(jnp.stack([abc, *map(run.quantity, names[1:])])[which])

    def joint(inputs: Any, x: Array) -> Array:
        return negative_log_posterior(_with_inputs(problem, inputs), x)

    def curvature_term(along: Array) -> Any:
        """What the Laplace approximation's log determinant adds, by a difference along v."""
        outer = len(problem.scalars.lower)
        step = _LAPLACE_STEP / (jnp.max(jnp.abs(along[:outer]), initial=0.0) + 1e-12)

        def at(sign: Array) -> Any:
            start = laplace.cold_start(x + sign * step * along, outer)

            def density(inputs: Any, u: Array) -> Array:
                return laplace.joint_density(_with_inputs(problem, inputs), start.theta, u)

            inner = laplace.inner_mode(partial(laplace.joint_density, problem), start.theta, start)
            direct, response = laplace.log_determinant_slopes(density, inputs, inner)
            moved = jax.jvp(lambda u: jax.grad(density)(inputs, u), (inner.u,), (response,))[1]
            return jax.tree.map(jnp.subtract, direct, moved)

        return jax.tree.map(
            lambda pair: (pair[0] - pair[1]) / (2 * step), jax.lax.map(at, jnp.array([1.0, -1.0]))
        )

    def one(which: Array) -> Any:
        direct, slope = jax.grad(log_quantity, (0, 1))(inputs, x, which)
        along = covariance @ slope
        shift = jax.jvp(lambda x: jax.grad(joint)(inputs, x), (x,), (along,))[1]
        if laplace.applies(problem):
            shift = jax.tree.map(jnp.add, shift, curvature_term(along))
        return jax.tree.map(jnp.subtract, direct, shift)

    return jax.lax.map(one, jnp.arange(len(names)))


_DERIVATIVES = Program(_derivatives)


def _observations(fit: Fit, found: Any) -> pd.DataFrame:
    problem, parts = fit._built.problem, []
    table, shown = residuals.cells(fit), slice(len(_OF_INTEREST))
    for key, data in problem.data_sets.items():
        own, at = (
            table.loc[
                table["data"] == key, ["data", "year", "age", "observed", "predicted"]
            ].copy(),
            np.nonzero(data.mask),
        )
        if isinstance(data, Lognormal):
            per_log = found["data"][key]["log_observed"][shown, *at]
            pull = per_log * np.log(own["observed"] / own["predicted"]).to_numpy()
        elif data.likelihood == "multivariate-logistic":
            per_log = found["data"][key]["observed"][shown, *at]
            pull = (
                per_log
                * table["residual"][own.index].to_numpy()
                * fit._details.composition_parameters[key]
            )
        else:  # more fish of one age leave smaller shares for the others
            slope = found["data"][key]["observed"][shown]
            slope = (slope - np.sum(slope * data.observed, axis=2, keepdims=True))[:, *at]
            per_log, pull = (
                slope * own["observed"].to_numpy(),
                slope * (own["observed"] - own["predicted"]).to_numpy(),
            )
        own[list(_OF_INTEREST)], own[[f"{name}_pull" for name in _OF_INTEREST]] = per_log.T, pull.T
        parts.append(own)
    for column, fleet in enumerate(problem.fleets):
        if fleet.catch is None and problem.catches.known is not None:
            catch = np.asarray(problem.catches.known)[:, column]
            rows = np.flatnonzero(catch)
            per_log = dict(
                zip(_OF_INTEREST, found["catch"][shown, rows, column] * catch[rows], strict=True)
            )
            parts.append(
                pd.DataFrame(
                    {
                        "data": f"fleets.{fleet.name}.catch",
                        "year": fit.model.years[0] + rows,
                        "observed": catch[rows],
                        **per_log,
                    }
                )
            )
    columns = [
        "data",
        "year",
        "age",
        "observed",
        "predicted",
        *_OF_INTEREST,
        *(f"{name}_pull" for name in _OF_INTEREST),
    ]
    return pd.concat(parts, ignore_index=True).reindex(columns=columns)


def _priors(fit: Fit, found: Any, names: list[str]) -> pd.DataFrame:
    built, rows = fit._built, []
    stated = [("priors", i, p.name, p.prior) for i, p in enumerate(built.scalars)]
    stated += [
        ("derived", i, name, prior) for i, (name, prior) in enumerate(built.settings.priors.items())
    ]
    for group, column, name, prior in stated:
        if prior.typical is not None:
            response = dict(
                zip(names, found[group][:, :, column] @ priors.location_change(prior), strict=True)
            )
            rows.append(
                {
                    "prior": name,
                    **{q: response[q] for q in _OF_INTEREST},
                    "own_share": response.get(name, np.nan),
                }
            )
    return pd.DataFrame(rows, columns=["prior", *_OF_INTEREST, "own_share"])


def influence(model: Model | Fit) -> Diagnostics:
    """The elasticity of ABC, MSY and final depletion to every observation, weight and prior.

    0.2 means that a 1% rise in the input raises the quantity by 0.2%. An observation's `pull` is
    that times its distance from the fit: the relative change it is responsible for, to first
    order. A prior's `own_share` is the elasticity of its own parameter: 1 if the data say nothing.
    Tables: `influence_top`, `influence_observations`, `influence_weights`, `influence_priors`.
    """
    fit = as_fit(model)
    if not fit.converged or fit._factor is None or not len(fit.x):
        raise InputError(f"{fit.model.name}: influence needs a fit that has converged")
    built = fit._built
    problem, terms = (
        evaluate.without_pin(built.problem),
        outlook.terms(built, built.settings.advice),
    )
    found = _DERIVATIVES(problem, terms, fit.x, fit._factor @ fit._factor.T)
    observations, prior_table = _observations(fit, found), _priors(fit, found, _quantities(problem))
    weights = [
        (key, *(found["data"][key]["weight"][:3] * data.weight))
        for key, data in problem.data_sets.items()
    ]
    top = observations.loc[observations["abc_pull"].abs().nlargest(10).dropna().index].reset_index(
        drop=True
    )
    tables = {
        "influence_top": top[["data", "year", "age", "observed", "predicted", "abc", "abc_pull"]],
        "influence_observations": observations,
        "influence_weights": pd.DataFrame(weights, columns=["data", *_OF_INTEREST]),
        "influence_priors": prior_table,
    }
    return Diagnostics(
        {"prior_share": prior_table.set_index("prior")["own_share"].dropna().to_dict()}, tables
    )
