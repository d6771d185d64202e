"""Which data and priors drive the advice, with no refit.

At the mode the gradient g is zero, so when an input d moves, the mode moves by -H⁻¹ ∂g/∂d and a
quantity Q by ∂Q/∂d - vᵀ ∂g/∂d, with v = H⁻¹ ∇Q. One derivative along v gives that for every d.
"""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxassess.advice.basis import basis_for
from jaxassess.advice.framework import plan_for
from jaxassess.advice.policy import Policy
from jaxassess.advice.status import next_catch
from jaxassess.diagnostics import residuals
from jaxassess.diagnostics.result import Diagnostics
from jaxassess.errors import InputError
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.inference.laplace import marginal
from jaxassess.inference.laplace.search import EffectSpread, joint_of, split
from jaxassess.inference.programs import Program
from jaxassess.inference.state_space.search import spread_at
from jaxassess.model.assessment import Model
from jaxassess.model.data.observe import observed_at
from jaxassess.model.objective import negative_log_posterior
from jaxassess.model.parameters import priors
from jaxassess.model.problem import Problem
from jaxassess.model.quantities import quantities
from jaxassess.population.pytree import returned
from jaxassess.settings.priors import OwnPrior

_OF_INTEREST = ("abc", "msy", "final_depletion")
_LAPLACE_STEP = 1e-3


def _quantities(problem: Problem) -> list[str]:
    leading = (problem.leading.scale, problem.leading.productivity)
    return list(dict.fromkeys([*_OF_INTEREST, *leading, "natural_mortality"]))


@returned
class _Inputs(NamedTuple):
    """The numbers of a problem that a user gives, or a derivative in each of them."""

    data: dict[str, dict[str, Array]]  # each data set's `weight` and `observed`
    catch: Array | None
    priors: Array
    derived_priors: Array


def _inputs(problem: Problem) -> _Inputs:
    data = {each.name: {"weight": each.weight, "observed": each.observed} for each in problem.data}
    return _Inputs(
        data, problem.catches.known, problem.layout.prior.table, problem.derived_priors.table
    )


def _with_inputs(problem: Problem, inputs: _Inputs) -> Problem:
    return dataclasses.replace(
        problem.with_data(inputs.data),
        catches=dataclasses.replace(problem.catches, known=inputs.catch),
        layout=dataclasses.replace(
            problem.layout, prior=dataclasses.replace(problem.layout.prior, table=inputs.priors)
        ),
        derived_priors=dataclasses.replace(problem.derived_priors, table=inputs.derived_priors),
    )


def _shift_of_the_marginal(
    problem: Problem, x: Array, covariance: Array, spread: EffectSpread, slope: Array
) -> _Inputs:
    """vᵀ ∂g/∂d in two parts: through the effects for given scalars, and through the scalars."""
    inputs, (head, effects) = _inputs(problem), split(problem, x)
    (by_scalar, by_effect), count = split(problem, slope), len(problem.layout.names)
    total = by_scalar[:count] + jnp.tensordot(by_effect, spread.response, by_effect.ndim)
    along = covariance[:count, :count] @ total
    step = _LAPLACE_STEP / (jnp.max(jnp.abs(along), initial=0.0) + 1e-12)

    def given(moved: Array | float, inputs: _Inputs) -> marginal.Joint:
        there = head + jnp.pad(moved * along, (0, len(head) - count))
        return joint_of(_with_inputs(problem, inputs), there)

    def marginal_slope(moved: Array) -> _Inputs:
        joint = given(moved, inputs)
        inner = marginal.inner_mode(joint, marginal.start_at(joint, effects, spread.factor))
        return marginal.marginal(partial(given, moved), inputs, inner)[1]

    def joint_slope(at: Array) -> _Inputs:
        return jax.grad(lambda inputs: given(0.0, inputs).density(at))(inputs)

    response = given(0.0, inputs).solve(spread.factor, by_effect)
    return jax.tree.map(
        lambda direct, pair: direct + (pair[0] - pair[1]) / (2 * step),
        jax.jvp(joint_slope, (effects,), (response,))[1],
        jax.lax.map(marginal_slope, jnp.array([step, -step])),
    )


def _derivatives(
    problem: Problem, policy: Policy, x: Array, covariance: Array, spread: EffectSpread | None
) -> _Inputs:
    """d ln Q / d input, with a leading axis of quantities."""
    inputs, names = _inputs(problem), _quantities(problem)

    def log_quantity(inputs: _Inputs, x: Array, which: Array) -> Array:
        now = _with_inputs(problem, inputs)
        others = quantities(now, observed_at(now, x), names[1:]).values()
        return jnp.log(jnp.stack([next_catch(now, x, policy).abc, *others])[which])

    def joint(inputs: _Inputs, x: Array) -> Array:
        return negative_log_posterior(_with_inputs(problem, inputs), x)

    def one(which: Array) -> _Inputs:
        direct, slope = jax.grad(log_quantity, (0, 1))(inputs, x, which)
        if spread is not None:
            shift = _shift_of_the_marginal(problem, x, covariance, spread, slope)
        else:
            shift = jax.jvp(lambda x: jax.grad(joint)(inputs, x), (x,), (covariance @ slope,))[1]
        return jax.tree.map(jnp.subtract, direct, shift)

    return jax.lax.map(one, jnp.arange(len(names)))


_DERIVATIVES = Program(_derivatives, "the influence")


def _observations(fit: Fit, found: _Inputs) -> pd.DataFrame:
    problem, parts = solution_of(fit).problem, []
    table, shown = residuals.cells(fit), slice(len(_OF_INTEREST))
    labels = [*residuals.label_columns(table), "observed", "predicted"]
    for data in problem.data:
        own = table.loc[table["data"] == data.name, labels]
        slope, at = found.data[data.name]["observed"][shown], np.nonzero(data.mask)
        both = data.sensitivity(solution_of(fit).details.predictions[data.name], slope)
        own, (per_log, pull) = own.copy(), (np.asarray(each)[:, at[0], at[1]] for each in both)
        own[list(_OF_INTEREST)], own[[f"{name}_pull" for name in _OF_INTEREST]] = per_log.T, pull.T
        parts.append(own)
    for column, fleet in enumerate(problem.fleets):
        if f"{fleet.key}.catch" not in problem.data_sets and found.catch is not None:
            catch = np.asarray(problem.catches.known)[:, column]
            rows = np.flatnonzero(catch)
            per_catch = dict(
                zip(_OF_INTEREST, found.catch[shown, rows, column] * catch[rows], strict=True)
            )
            parts.append(
                pd.DataFrame(
                    {
                        "data": f"{fleet.key}.catch",
                        "year": fit.model.years[0] + rows,
                        "observed": catch[rows],
                        **per_catch,
                    }
                )
            )
    columns = [
        *labels,
        *_OF_INTEREST,
        *(f"{name}_pull" for name in _OF_INTEREST),
    ]
    return pd.concat(parts, ignore_index=True).reindex(columns=columns)


def _priors(fit: Fit, found: _Inputs, names: list[str]) -> pd.DataFrame:
    setup, rows = solution_of(fit).setup, []
    stated = [(found.priors, i, p.name, p.prior) for i, p in enumerate(setup.scalars)]
    stated += [
        (found.derived_priors, i, name, prior)
        for i, (name, prior) in enumerate(setup.settings.priors.items())
    ]
    for slopes, column, name, prior in stated:
        if not isinstance(prior, OwnPrior) and prior.typical is not None:
            response = dict(
                zip(names, slopes[:, :, column] @ priors.location_change(prior), strict=True)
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
    factor = solution_of(fit).factor
    if not fit.converged or factor is None or not len(fit.x):
        raise InputError(f"{fit.model.name}: influence needs a fit that has converged")
    setup = solution_of(fit).setup
    problem, policy = setup.problem.without_pin(), plan_for(fit, basis_for(fit)).policy
    found = _DERIVATIVES(
        problem,
        policy,
        fit.x,
        factor @ factor.T,
        (solution_of(fit).states or spread_at(setup, fit.x)) if problem.marginal else None,
    )
    if not setup.settings.has_curve:
        found = jax.tree.map(
            lambda each: np.insert(np.delete(each, 1, 0), 1, np.nan, 0), found
        )  # no MSY
    observations, prior_table = _observations(fit, found), _priors(fit, found, _quantities(problem))
    weights = [
        (key, *(found.data[key]["weight"][:3] * data.weight))
        for key, data in problem.data_sets.items()
    ]
    top = observations.loc[observations["abc_pull"].abs().nlargest(10).dropna().index].reset_index(
        drop=True
    )
    tables = {
        "influence_top": top[
            [*residuals.label_columns(top), "observed", "predicted", "abc", "abc_pull"]
        ],
        "influence_observations": observations,
        "influence_weights": pd.DataFrame(weights, columns=["data", *_OF_INTEREST]),
        "influence_priors": prior_table,
    }
    return Diagnostics(
        {"prior_share": prior_table.set_index("prior")["own_share"].dropna().to_dict()}, tables
    )
