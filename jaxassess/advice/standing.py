"""Where a stock stands: reference points, status by year, next year's catch and its risks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.advice.outlook import Outlook, Terms, landings
from jaxassess.inference import evaluate
from jaxassess.inference.programs import Program
from jaxassess.model.problem import Problem
from jaxassess.population import equilibrium
from jaxassess.population.dynamics import Removals
from jaxassess.population.life import rate_limit
from jaxassess.population.roots import first_root
from jaxassess.tables.table import Floats

CRITERIA = (
    "f_above_fmsy",
    "ssb_falls",
    "ssb_below_ssb_msy",
    "ssb_below_target",
    "ssb_below_overfished",
)
_CURVE_POINTS = 60
_TAKEN = 1 - 1e-6


def draw_keys(seed: int, count: int) -> Any:
    """A draw's random numbers depend on the seed and on its position, not on the other draws."""
    first = np.random.SeedSequence(seed).generate_state(1)[0]
    return np.column_stack([np.full(count, first), np.arange(count)]).astype(np.uint32)


def _by_year(stock: Outlook, fmsy: Array, ssb_msy: Array) -> dict[str, Array]:
    history, life = stock.history, stock.life
    yearly = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, (len(history.f), *leaf.shape[1:])), life
    )
    fished = jax.vmap(equilibrium.per_recruit)(yearly, history.f).ssb
    catch = jax.vmap(landings)(yearly, history.numbers, history.f).sum(axis=1)
    return {
        "spr": fished / jax.vmap(equilibrium.unfished)(life if _steady(life) else yearly).ssb,
        "exploitation": catch
        / jnp.sum(history.numbers * life.weight * stock.terms.exploitable, axis=1),
        "f_over_fmsy": history.f.sum(axis=1) / fmsy,
        "ssb_over_ssb_msy": history.ssb / ssb_msy,
        "depletion": history.ssb / stock.unfished_ssb,
    }


def _steady(life: Any) -> bool:
    return all(len(leaf) == 1 for leaf in jax.tree.leaves(life))


def _critical_catches(stock: Outlook, key: Array, fmsy: Array, ssb_msy: Array) -> Array:
    """[criterion]: the catch next year above which this draw meets each criterion of risk.

    Their distribution over the draws is the risk curve itself, with no grid and no smoothing.
    A catch that the stock cannot give meets them all.
    """
    future, start, terms = (
        stock.future(2, key, 1.0),
        stock.stock_entering(stock.next_row),
        stock.terms,
    )
    first, second = (jax.tree.map(lambda leaf, i=i: leaf[i], future) for i in range(2))
    untouched = stock.step(start, first, Removals())[1]
    biomass = jnp.sum(untouched.numbers * jnp.max(first.life.catch_weight, axis=0))

    def margins(share: Array) -> Array:
        asked = share * biomass * first.life.shares
        after, year = stock.step(start, first, Removals(catch=asked))
        ssb = stock.step(after, second, Removals(f=year.f))[1].ssb
        levels = jnp.stack(
            [
                year.ssb,
                ssb_msy,
                *(stock.unfished_ssb * jnp.stack([terms.depletion, terms.overfished])),
            ]
        )
        each = jnp.concatenate([1 - year.f.sum()[None] / fmsy, (ssb - levels) / stock.unfished_ssb])
        taken = landings(first.life, year.numbers, year.f).sum() >= _TAKEN * asked.sum()
        return jnp.where(taken, each, -1.0)

    def critical(which: Array, safe: Array) -> Array:
        share = first_root(lambda share: jnp.where(safe, margins(share)[which], 1.0), 1.0)
        return jnp.where(safe, share * biomass, 0.0)

    return jax.lax.map(
        lambda pair: critical(*pair), (jnp.arange(len(CRITERIA)), margins(jnp.zeros(())) > 0)
    )


def _points(stock: Outlook) -> dict[str, Array]:
    """[point]: each reference point, then the unfished stock."""
    f = jax.lax.map(stock.reference_f, jnp.arange(len(stock.terms.kinds)))
    points = jax.lax.map(stock.settled, jnp.append(f, 0.0))
    return points | {"reached": points["f"] < rate_limit(stock.standard)}


def _next_year(stock: Outlook, points: dict[str, Array]) -> dict[str, Array]:
    year = jax.tree.map(lambda leaf: leaf[0], stock.future(1, jax.random.key(0), 0.0))
    target = Removals(f=stock.rates(points["f"][stock.terms.target]))
    at_target = stock.step(stock.stock_entering(stock.next_row), year, target)[1]
    return {
        "abc": landings(year.life, at_target.numbers, at_target.f).sum(),
        "optimum_yield": stock.by_rule(year.life, at_target, stock.terms.scales_f).sum(),
        "depletion": at_target.ssb / stock.unfished_ssb,
    }


def next_catch(problem: Problem, x: Array, terms: Terms) -> dict[str, Array]:
    stock = Outlook(problem, x, terms)
    return _next_year(stock, {"f": jnp.full(len(terms.kinds), stock.reference_f(terms.target))})


def _next_catch_of(problem: Problem, terms: Terms, points: Array, count: Array) -> Any:
    return evaluate.map_first(lambda x: (next_catch(problem, x, terms), None), points, count)


def _standing_of(problem: Problem, terms: Terms, rows: tuple[Array, Array], count: Array) -> Any:
    def one(row: tuple[Array, Array]) -> tuple[dict[str, Any], None]:
        stock = Outlook(problem, row[0], terms)
        points = _points(stock)
        fmsy, ssb_msy = points["f"][0], points["ssb"][0]
        found = {
            "points": points,
            "next": _next_year(stock, points),
            "by_year": _by_year(stock, fmsy, ssb_msy),
            "critical": _critical_catches(stock, jax.random.wrap_key_data(row[1]), fmsy, ssb_msy),
        }
        return found, None

    return evaluate.map_first(one, rows, count)


def _curves_of(problem: Problem, terms: Terms, rows: tuple[Array, Array], count: Array) -> Any:
    def one(row: tuple[Array, Array]) -> tuple[dict[str, Array], None]:
        stock = Outlook(problem, row[0], terms)
        f = jnp.linspace(0, jnp.minimum(row[1], rate_limit(stock.standard)), _CURVE_POINTS + 1)
        return jax.lax.map(stock.settled, f), None

    return evaluate.map_first(one, rows, count)


_STANDING, _CURVES, _NEXT_CATCH = (
    Program(_standing_of),
    Program(_curves_of),
    Program(_next_catch_of),
)


def standing(problem: Problem, terms: Terms, points: Floats, seed: int) -> Any:
    rows = (points, draw_keys(seed, len(points)))
    return evaluate.in_chunks(_STANDING, (evaluate.without_pin(problem), terms), rows)[0]


def next_catches(problem: Problem, terms: Terms, points: Floats) -> Any:
    return evaluate.in_chunks(_NEXT_CATCH, (evaluate.without_pin(problem), terms), points)[0]


def curves(problem: Problem, terms: Terms, points: Floats, top: float) -> Any:
    """[point, F]: equilibria from no fishing up to `top`."""
    rows = (points, np.full(len(points), top))
    return evaluate.in_chunks(_CURVES, (evaluate.without_pin(problem), terms), rows)[0]
