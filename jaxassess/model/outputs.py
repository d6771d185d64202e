"""What results report about one parameter vector."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model import objective, quantities
from jaxassess.model.data.base import Conditional, Prediction
from jaxassess.model.data.observe import in_area, observed_from, selectivities
from jaxassess.model.growth.lengths import LENGTHS
from jaxassess.model.parameters.vector import unpack
from jaxassess.model.problem import Problem
from jaxassess.model.stock import Stock, Trajectory, log_shortfall, series, worst_shortfall
from jaxassess.population.life import average, rate_limit
from jaxassess.population.pytree import returned
from jaxassess.population.recruitment import recruits

_CURVE_POINTS = 100


@returned
class Checks(NamedTuple):
    """What the verdict on a mode or a draw rests on."""

    objective: Array
    shortfall: Array  # the largest log of catch asked over catch taken
    inverse_kappa: Array
    fmsy_slack: Array
    fmsy_room: Array
    log_prior_weight: Array  # of the priors that are not on the parameters themselves
    initial_deficit: Array


@returned
class Outputs(NamedTuple):
    """Small enough to keep for every draw."""

    parameters: Array  # the estimated scalars, on their natural scale
    derived: dict[str, Array]
    conditional: dict[str, Conditional]  # by data set
    series: dict[str, Array]  # [year]
    deviations: dict[str, Array]  # [year, column]
    process_sd: dict[str, Array]
    at_age: dict[str, Array]  # [sex, age]
    checks: Checks
    at_own_selectivity: dict[str, Array] | None = None  # where one is held for the states


@returned
class Details(NamedTuple):
    """Kept for one vector only."""

    components: dict[str, Array]
    numbers: Float[Array, "year sex age"]  # of all areas
    fleet_f: Float[Array, "year fleet"]
    log_shortfall: Float[Array, "year fleet"]
    selectivity: dict[str, Array]  # [year or 1, sex, age]
    predictions: dict[str, Prediction]
    rate_limit: Array  # the largest F at which Fmsy is sought
    stock_recruit: Float[Array, "2 point"]  # spawning biomass, and the curve's recruits from it
    # With growth: the mean and sd of `length` [2, sex, age], and curves [year or 1, sex, length].
    by_length: dict[str, Array]
    dead_catch: Float[Array, "year fleet"] | None = None  # by weight, if several fleets discard
    # By fleet and year: its landings, over the number landed times their stated weight.
    landings_ratio: dict[str, Array] | None = None


def _by_length(problem: Problem, stock: Stock) -> dict[str, Array]:
    if problem.biology.growth is None:
        return {}
    by_year = stock.scalars[LENGTHS].swapaxes(0, 1)
    found = {"length": average(by_year, problem.last_year)}
    for key, gear in stock.gears.items():
        assert gear.lengths is not None
        found |= {f"{key}.{name}": curve for name, curve in gear.lengths.curves.items()}
    return {name: problem.by_sex(each, mean=True) for name, each in found.items()}


def _landings_ratio(problem: Problem, stock: Stock, path: Trajectory) -> dict[str, Array]:
    found = {}
    for column, fleet in enumerate(problem.fleets):
        if fleet.discarding is not None and fleet.discarding.landed_weight is not None:
            gear = stock.gears[fleet.key]
            stated = jnp.asarray(gear.landed_weight) * gear.numbers("landed")
            caught = in_area(path.caught_per_f[:, column], fleet.area)
            used, stated = (
                jnp.sum(caught * gear.per_fish("dead", each), axis=(1, 2))
                for each in (gear.weights("landed"), stated)
            )
            found[fleet.key] = jnp.where(path.years.f[:, column] > 0, used / stated, 1.0)
    return found


def everything(problem: Problem, x: Array) -> tuple[Outputs, Details]:
    parameters, transform = unpack(problem, x)
    observed = observed_from(problem, parameters)
    (stock, path, predictions), last = observed, problem.last_year
    curve = stock.production.curve
    is_reported = jnp.arange(len(last)) <= jnp.argmax(last) + 1
    largest = jnp.maximum(curve.ssb0, jnp.max(is_reported * path.years.ssb))
    ssb = jnp.linspace(0, 1.05, _CURVE_POINTS + 1)[1:] * largest
    details = Details(
        components=objective.components(problem, parameters, transform, observed),
        numbers=problem.by_sex(jnp.sum(path.years.numbers, axis=1)),
        fleet_f=path.years.f,
        log_shortfall=log_shortfall(stock, path),
        selectivity=selectivities(problem, stock),
        predictions=predictions,
        by_length=_by_length(problem, stock),
        landings_ratio=_landings_ratio(problem, stock, path),
        rate_limit=jnp.asarray(rate_limit(stock.production.life)),
        stock_recruit=jnp.stack([ssb, jax.vmap(recruits, (None, 0))(curve, ssb)]),
    )
    if len(problem.fleets) > 1 and stock.life.landings is not None:
        details = details._replace(dead_catch=path.years.f * path.season.catch_rate)
    at_age = {
        f"{key}.selectivity_at_age": jnp.sum(last[:, None, None] * curve, axis=0)
        for key, curve in details.selectivity.items()
    }
    at_age["final_numbers"] = jnp.sum(last[:-1, None, None] * details.numbers[1:], axis=0)
    if details.by_length:
        at_age["mean_length"] = details.by_length["length"][0]
    conditional = {data.name: data.conditional(predictions[data.name]) for data in problem.data}
    checks = Checks(
        objective=sum(details.components.values(), jnp.zeros(())),
        shortfall=worst_shortfall(problem, stock, path),
        inverse_kappa=curve.inverse_kappa,
        fmsy_slack=transform.fmsy_slack,
        fmsy_room=transform.fmsy_room,
        log_prior_weight=objective.log_derived_priors(problem, observed)
        + objective.log_prior_space(problem, observed),
        initial_deficit=path.initial_deficit,
    )
    outputs = Outputs(
        parameters=transform.natural,
        derived=quantities.derived(problem, observed),
        conditional={name: each for name, each in conditional.items() if each is not None},
        series=series(problem, stock, path),
        deviations=stock.deviations,
        process_sd={process.name: stock.scalars[process.sd] for process in problem.all_processes},
        at_age=at_age,
        checks=checks,
    )
    if problem.layout.held_names:
        own = quantities.at_own_selectivity(problem, stock, outputs.derived)
        outputs = outputs._replace(at_own_selectivity=own)
    return outputs, details
