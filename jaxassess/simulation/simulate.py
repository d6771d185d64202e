"""Data sets drawn from a model, a fit or a posterior."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.errors import InputError
from jaxassess.inference import compiler
from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.posterior import Posterior, vectors_of
from jaxassess.inference.programs import Program
from jaxassess.model import quantities
from jaxassess.model.assessment import Model, settings_of
from jaxassess.model.data.base import totals_first
from jaxassess.model.data.observe import ObservedStock, observe, observed_from
from jaxassess.model.parameters.vector import Parameters, unpack
from jaxassess.model.problem import Problem
from jaxassess.model.recruitment import leading
from jaxassess.model.setup import Setup, build, conditioned_on_catch
from jaxassess.model.states import paths
from jaxassess.model.stock import Stock, fished_at, series, stock_from, worst_shortfall
from jaxassess.population.pytree import leaf, select

Source = Model | Fit | Posterior
DataSet = dict[str, Any]
_STATE_DRAWS = 200


class Recipe(NamedTuple):
    """All that a simulation needs but its key."""

    problem: Problem
    vectors: Array  # [choice, parameter]; one is picked at random
    f: Array | None  # [year, fleet], or a total by [year]
    f_is_relative: Array
    process_error: Array
    observation_error: Array
    steepness: Array | None = None  # in place of the vector's, at the same R0
    # For a state-space model: whether F takes new steps, and whether the vectors' noise is real.
    new_walks: Array | None = None
    keeps_noise: Array | None = None


def _fished(recipe: Recipe, stock: Stock) -> Stock:
    if recipe.f is None:
        return stock
    fmsy = leading.maximum_yield(stock.production).fmsy
    return fished_at(stock, recipe.f * jnp.where(recipe.f_is_relative, fmsy, 1.0))


def _simulated_stock(recipe: Recipe, source: Parameters, key: Array) -> Stock:
    problem = recipe.problem
    innovations = {
        process.name: jnp.where(
            recipe.process_error,
            process.draw(source.scalars, jax.random.fold_in(key, number)),
            source.innovations[process.name],
        )
        for number, process in enumerate(problem.processes)
    }
    drawn_anew = problem.without_ramp(recipe.process_error)
    stock = stock_from(drawn_anew, source._replace(innovations=innovations))
    if recipe.steepness is not None:
        old = stock.production
        pair = (("r0", old.curve.r0), ("steepness", recipe.steepness))
        stock = stock._replace(production=leading.production(old.life, old.curve.relation, *pair))
    if stock.states is None:
        return _fished(recipe, stock)
    assert recipe.keeps_noise is not None
    assert recipe.new_walks is not None
    kept = recipe.keeps_noise * paths.standard_noise(problem, stock_from(problem, source))
    normals = jnp.where(recipe.process_error, paths.new_noise(stock, key), kept)
    stock = paths.with_chains(problem, stock, normals, recipe.new_walks)
    if recipe.f is None:
        return paths.run_on(problem, paths.under_its_catches(problem, stock), normals)
    # An F that is relative to Fmsy has the selectivity that Fmsy refers to.
    stock = select(recipe.f_is_relative, paths.at_reference_selectivity(problem, stock), stock)
    return paths.run_on(problem, _fished(recipe, stock), normals)


def _sample(recipe: Recipe, truth: ObservedStock, key: Array) -> DataSet:
    problem, found = recipe.problem, {}
    for column, fleet in enumerate(problem.fleets):
        if not fleet.catch_is_by_age:
            catch = jnp.where(problem.is_in_the_data, truth.path.recorded_catch[:, column], jnp.nan)
            found[f"{fleet.key}.catch"] = catch[:, None]
    keys = jax.random.split(key, max(len(problem.data), 1))
    for data, own_key in zip(totals_first(problem.data), keys, strict=False):
        prediction = truth.predictions[data.name]
        values = jnp.where(
            recipe.observation_error, data.draw(prediction, own_key), data.expected(prediction)
        )
        found[data.name] = data.as_written(values, found.get(data.name, jnp.nan))
    return found


def draw(recipe: Recipe, key: Array) -> DataSet:
    problem, (stock_key, sample_key) = recipe.problem, jax.random.split(key)
    pick, noise = jax.random.split(stock_key)
    x = recipe.vectors[jax.random.randint(pick, (), 0, len(recipe.vectors))]
    parameters, transform = unpack(problem, x)
    source = observed_from(problem, parameters).predictions
    truth = observe(problem, _simulated_stock(recipe, parameters, noise))
    # A q or a variance that comes from the real data is the source's, not the simulated stock's.
    truth = truth._replace(
        predictions={
            data.name: data.with_conditional_of(truth.predictions[data.name], source[data.name])
            for data in problem.data
        }
    )
    shortfall = worst_shortfall(problem, truth.stock, truth.path)
    facts = quantities.derived(problem, truth) | series(problem, truth.stock, truth.path)
    facts |= {"parameters": transform.natural, "shortfall": shortfall}
    return _sample(recipe, truth, sample_key) | {"truth": facts}


def _draw_from(recipe: Recipe, key_data: Array) -> DataSet:
    return draw(recipe, jax.random.wrap_key_data(key_data))


DRAW = Program(_draw_from, "the simulator")


def model_of(source: Source) -> Model:
    if not isinstance(source, Source):
        raise InputError(f"expected a model, a fit or a posterior, found a {type(source).__name__}")
    return source if isinstance(source, Model) else source.model


def _fishing(source: Source, setup: Setup, f: Any) -> Array:
    years, fleets = len(setup.years) - 1, len(setup.problem.fleets)
    if isinstance(f, str):
        if f != "fitted" or isinstance(source, Model):
            raise InputError('f: expected numbers by year, or "fitted" for a fit or a posterior')
        f = solution_of(source).details.fleet_f[:years]
    traced = isinstance(f, jax.core.Tracer)
    f = f if traced else np.array(f, float)
    if f.shape not in ((), (years,), (years, fleets)):
        raise InputError(
            f"f: expected a number, {years} of them, or {years} x {fleets} by fleet; found shape "
            f"{f.shape}"
        )
    if not traced and not np.all((f >= 0) & np.isfinite(f)):
        raise InputError("f: must be finite and not negative")
    every_year = f if f.ndim else f * np.ones(years)
    placed = np.eye(len(setup.problem.last_year), years)
    placed[years, -1] = setup.settings.has_states  # whose F goes on into the year after the data
    return placed @ every_year


def recipe_for(
    source: Source,
    f: Any = None,
    f_over_fmsy: Any = None,
    process_error: bool = True,
    observation_error: bool = True,
    pad_to: tuple[int, int] | None = None,
) -> tuple[Recipe, Setup]:
    model = model_of(source)
    if f is not None and f_over_fmsy is not None:
        raise InputError("give f or f_over_fmsy, not both")
    if isinstance(source, Model):  # a q with no value of its own comes from the model's data
        setup = build(settings_of(model).fitted_jointly(), pad_to=pad_to)
        vectors = setup.starts[:1]
    else:
        fit = fit_of(source)
        setup, vectors = (
            solution_of(fit).setup,
            source.x[None] if isinstance(source, Fit) else vectors_of(source),
        )
        if pad_to is not None:
            setup, known = build(settings_of(model), pad_to=pad_to), vectors
            vectors = np.zeros((len(known), len(setup.names)))
            vectors[:, [setup.names.index(name) for name in solution_of(fit).setup.names]] = known
    rates = f if f_over_fmsy is None else f_over_fmsy
    problem = conditioned_on_catch(setup) if rates is None else setup.problem
    recipe = Recipe(
        problem=problem.without_ramp(not isinstance(source, Fit)).without_pin(),
        vectors=leaf(vectors),
        f=None if rates is None else _fishing(source, setup, rates),
        f_is_relative=leaf(f_over_fmsy is not None, bool),
        process_error=leaf(process_error, bool),
        observation_error=leaf(observation_error, bool),
    )
    if not setup.settings.has_states:
        return recipe, setup
    if f_over_fmsy is not None and not setup.settings.has_curve:
        raise InputError("f_over_fmsy: there is no Fmsy where recruitment is a random walk")
    if isinstance(f, str) and isinstance(source, Fit) and process_error:
        # F at the mode is smoother than any true one, so these are draws of it, given the data.
        random = np.random.default_rng(0)
        spread = solution_of(source).state_deviations(None, _STATE_DRAWS, random)
        recipe = recipe._replace(vectors=leaf(source.x + spread))
    if rates is not None and not isinstance(f, str):  # no year is closed but by these
        catches = replace(recipe.problem.catches, estimated=None)
        recipe = recipe._replace(problem=replace(recipe.problem, catches=catches))
    return recipe._replace(
        f=None if isinstance(f, str) else recipe.f,
        new_walks=leaf(rates is None and process_error, bool),
        keeps_noise=leaf(not isinstance(source, Model)),
    ), setup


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
    `f_over_fmsy`; a total F is split so as to give the fleets their shares of each year's catch.
    With `process_error` off, the source's deviations are kept. A state-space model's F takes a
    new random walk unless `f` is given.

    Returns arrays by component name ("fleets.trawl.catch", "surveys.autumn.index", ".ages"), each
    [year, column] through the year after the data, NaN where the source has none; and "truth",
    a dict of the true quantities and series.
    """
    recipe, setup = recipe_for(source, f, f_over_fmsy, process_error, observation_error)
    if not jnp.ndim(key) and not jnp.issubdtype(jnp.asarray(key).dtype, jax.dtypes.prng_key):
        key = jax.random.key(key)
    key_data = jax.random.key_data(key)
    is_traced = any(
        isinstance(each, jax.core.Tracer) for each in jax.tree.leaves((key_data, recipe))
    )
    if is_traced or key.dtype != jax.random.key(0).dtype:
        compiler.warn_if_plain_jit_is_unsafe()
        return name_the_truth(setup, _DRAW_TRACED(recipe, key))
    return name_the_truth(setup, jax.tree.map(jnp.asarray, DRAW(recipe, key_data)))


_DRAW_TRACED = jax.jit(draw)


def name_the_truth(setup: Setup, found: DataSet) -> DataSet:
    truth = dict(found["truth"])
    values = truth.pop("parameters")
    return found | {"truth": {p.name: values[i] for i, p in enumerate(setup.scalars)} | truth}
