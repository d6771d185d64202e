"""Data sets drawn from a model, a fit or a posterior."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.errors import InputError
from jaxassess.inference import evaluate
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.inference.programs import Program
from jaxassess.model import outputs
from jaxassess.model.assessment import Model
from jaxassess.model.build import build, conditioned_on_catch
from jaxassess.model.compositions import logistic_variance
from jaxassess.model.indices import LognormalFit
from jaxassess.model.layout import Built
from jaxassess.model.objective import Run
from jaxassess.model.problem import Problem
from jaxassess.population.dynamics import Removals
from jaxassess.population.life import TINY

Source = Model | Fit | Posterior
DataSet = dict[str, Any]


class Recipe(NamedTuple):
    """All that a simulation needs but its key."""

    problem: Problem
    vectors: Array  # [choice, parameter]; one is picked at random
    f: Array | None  # [year, fleet]
    f_is_relative: Array
    process_error: Array
    observation_error: Array
    steepness: Array | None = None  # in place of the vector's, at the same R0


def _stocks(recipe: Recipe, key: Array) -> tuple[Run, Run]:
    """The source's stock, and the simulated one."""
    problem, (pick, noise) = recipe.problem, jax.random.split(key)
    x = recipe.vectors[jax.random.randint(pick, (), 0, len(recipe.vectors))]
    source = Run(problem, x)
    values = source.values
    for number, process in enumerate(problem.processes):
        normals = jax.random.normal(jax.random.fold_in(noise, number), x[process.span].shape)
        x = x.at[process.span].set(
            jnp.where(recipe.process_error, values.at(process.sd) * normals, x[process.span])
        )
    run = Run(problem, x)
    if recipe.steepness is not None:
        run.leading = {"r0": source.curve.r0, "steepness": recipe.steepness}
    if recipe.f is not None:
        f = recipe.f * jnp.where(recipe.f_is_relative, run.fmsy, 1.0)
        run.removals = Removals(
            f=f, repeat_f=problem.catches.repeated, counted=problem.catches.counted
        )
        run.log_f = jnp.log(f + TINY)
    return source, run


def _lognormal_fits(source: Run, run: Run) -> dict[str, LognormalFit]:
    """A q that is estimated from the real data is the source's, not the simulated stock's."""
    fits = {name: fit for name, (_, fit) in run.lognormals.items()}
    for survey in run.problem.surveys:
        if survey.index is not None and survey.index.catchability is None:
            name = f"surveys.{survey.name}.index"
            log_q: Any = (source.lognormals[name][1].log_catchability, fits[name].log_catchability)
            change = jnp.sum(survey.index.periods * (log_q[0] - log_q[1])[:, None], axis=0)
            fits[name] = fits[name]._replace(log_predicted=fits[name].log_predicted + change)
    return fits


def draw(recipe: Recipe, key: Array) -> DataSet:
    stock_key, key = jax.random.split(key)
    (source, run), problem = _stocks(recipe, stock_key), recipe.problem
    keys = iter(jax.random.split(key, max(len(problem.data_sets), 1)))
    in_data = jnp.cumsum(problem.last_year[::-1])[::-1] > 0
    found: DataSet = {
        f"fleets.{fleet.name}.catch": jnp.where(in_data, run.recorded_catch[:, column], jnp.nan)[
            :, None
        ]
        for column, fleet in enumerate(problem.fleets)
    }
    for name, fit in _lognormal_fits(source, run).items():
        data = run.lognormals[name][0]
        values = jnp.exp(
            jnp.where(recipe.observation_error, data.draw(next(keys), fit), fit.log_predicted)
        )
        found[name] = jnp.where(data.mask > 0, values, found.get(name, jnp.nan))
    for name, (ages, expected) in run.compositions.items():
        if ages.likelihood == "multivariate-logistic":
            sd = jnp.sqrt(logistic_variance(*source.compositions[name]))
            shares = jnp.exp(ages.draw(next(keys), expected._replace(parameter=sd)))
        else:
            shares = ages.draw(next(keys), expected)
        shares = ages.mask * jnp.where(recipe.observation_error, shares, ages.proportions(expected))
        found[name] = jnp.where(jnp.sum(ages.mask, axis=1, keepdims=True) > 0, shares, jnp.nan)
    truth = outputs.outputs(run)
    found["truth"] = (
        truth.derived
        | truth.series
        | {"parameters": truth.parameters, "shortfall": truth.checks["shortfall"]}
    )
    return found


def _draw_from(recipe: Recipe, key_data: Array) -> DataSet:
    return draw(recipe, jax.random.wrap_key_data(key_data))


DRAW = Program(_draw_from)


def model_of(source: Source) -> Model:
    if not isinstance(source, Source):
        raise InputError(f"expected a model, a fit or a posterior, found a {type(source).__name__}")
    return source if isinstance(source, Model) else source.model


def _fishing(source: Source, built: Built, f: Any) -> Any:
    years, fleets = len(built.years) - 1, len(built.problem.fleets)
    if isinstance(f, str):
        if f != "fitted" or isinstance(source, Model):
            raise InputError('f: expected numbers by year, or "fitted" for a fit or a posterior')
        f = (source if isinstance(source, Fit) else source.fit)._details.fleet_f[:years]
    traced = isinstance(f, jax.core.Tracer)
    f = f if traced else np.array(f, float)
    if f.shape not in ((), (years,), (years, fleets)):
        raise InputError(
            f"f: expected a number, {years} of them, or {years} x {fleets} by fleet; found shape "
            f"{f.shape}"
        )
    if not traced and not np.all((f >= 0) & np.isfinite(f)):
        raise InputError("f: must be finite and not negative")
    by_fleet = f if f.ndim == 2 else (f * np.ones(years))[:, None] * built.problem.catches.shares
    return np.eye(len(built.problem.last_year), years) @ by_fleet


def recipe_for(
    source: Source,
    f: Any = None,
    f_over_fmsy: Any = None,
    process_error: bool = True,
    observation_error: bool = True,
    pad_to: tuple[int, int] | None = None,
) -> tuple[Recipe, Built]:
    model = model_of(source)
    if f is not None and f_over_fmsy is not None:
        raise InputError("give f or f_over_fmsy, not both")
    own = model._built
    built = own if pad_to is None else build(model._settings, pad_to=pad_to)
    vectors = built.starts[:1]
    if not isinstance(source, Model):
        vectors = source.x[None] if isinstance(source, Fit) else source._x
        if built is not own:
            vectors, known = np.zeros((len(vectors), len(built.names))), vectors
            vectors[:, [built.names.index(name) for name in own.names]] = known
    rates = f if f_over_fmsy is None else f_over_fmsy
    problem = conditioned_on_catch(built) if rates is None else built.problem
    flags: Any = map(np.bool_, (f_over_fmsy is not None, process_error, observation_error))
    arrays: Any = (vectors, None if rates is None else _fishing(source, built, rates))
    return Recipe(evaluate.without_pin(problem), *arrays, *flags), built


def simulate(
    source: Source,
    key: Any,
    *,
    f: Any = None,
    f_over_fmsy: Any = None,
    process_error: bool = True,
    observation_error: bool = True,
) -> DataSet:
    """One data set like the source's own. Pure in `key`, a JAX key or a seed, so `vmap` it.

    A model gives its fixed and start values, a fit its mode, a posterior a random draw. The stock
    is fished under its catches, or at `f` (a number, [year], [year, fleet], or "fitted") or
    `f_over_fmsy`. With `process_error` off, the source's deviations are kept.

    Returns arrays by component name ("fleets.trawl.catch", "surveys.autumn.index", ".ages"), each
    [year, 1 or age] through the year after the data, NaN where the source has none; and "truth",
    a dict of the true quantities and series.
    """
    recipe, built = recipe_for(source, f, f_over_fmsy, process_error, observation_error)
    if not jnp.ndim(key) and not jnp.issubdtype(jnp.asarray(key).dtype, jax.dtypes.prng_key):
        key = jax.random.key(key)
    return name_the_truth(built, _DRAW_TRACED(recipe, key))


_DRAW_TRACED = jax.jit(draw)


def name_the_truth(built: Built, found: DataSet) -> DataSet:
    truth = dict(found["truth"])
    values = truth.pop("parameters")
    return found | {"truth": {p.name: values[i] for i, p in enumerate(built.scalars)} | truth}
