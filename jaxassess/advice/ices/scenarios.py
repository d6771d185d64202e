"""The catch scenario table. In a row all draws share one F, at which the median meets its basis."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxassess.advice.draws import Draws
from jaxassess.advice.forecast import AdviceYear, Outcome, forecast_at, taken
from jaxassess.advice.framework import AdvicePlan
from jaxassess.advice.ices.points import NAMES
from jaxassess.advice.policy import Policy
from jaxassess.display import number, plain_number
from jaxassess.inference import evaluate
from jaxassess.inference.programs import Program
from jaxassess.model.problem import Problem
from jaxassess.population.life import F_LIMIT, TINY, in_every_cell
from jaxassess.population.pytree import leaf, row_of
from jaxassess.population.roots import first_root
from jaxassess.rules.belief import Belief, fbar_scale
from jaxassess.rules.ices import advised_f, spawns_late

# What a row aims at. The SSB that the advice leaves is next year's, or a late spawner's own.
_RULE, _F, _SLIDING, _CATCH, _SSB_LEFT, _SAME_SSB = range(6)
_MET = 1e-6
_ROWS_AT_ONCE = 16  # so that one compiled program serves most tables


class _Row(NamedTuple):
    basis: str  # with the years `left` and `until_then` still to be filled in
    kind: int
    level: float = 0.0


def _outcomes(problem: Problem, starts: AdviceYear, before: Array, fbar: Array) -> Outcome:
    """[draw]. `before` is the SSB of the year before the advice's."""

    def one(belief: Belief, effort: Array) -> Outcome:
        (year, after), life = belief.two_years(belief.at_f(fbar * effort, True)), belief.life
        found = taken(problem, year.season(life)) | {"ssb": year.ssb, "ssb_after": after}
        found["fbar"] = found["landed_fbar"] = year.f @ fbar_scale(problem.fbar, life)
        if life.landings is not None:
            # With no `fbar_ages`, F is split as the catch's numbers are.
            ages = year.numbers if problem.fbar is None else problem.fbar
            fishing = in_every_cell(year.f) * life.selectivity * ages
            share = jnp.sum(fishing * life.landings.numbers) / (jnp.sum(fishing) + TINY)
            found["landed_fbar"] = share * found["fbar"]
        return found

    effort = starts.effort[:, 0]
    found = jax.vmap(one)(starts.belief, effort / jnp.median(effort)) | {"ssb_before": before}
    is_late = jnp.mean(jax.vmap(lambda belief: spawns_late(belief.life))(starts.belief)) > 0.5
    return found | {
        "is_late": is_late * jnp.ones_like(before),
        "left": jnp.where(is_late, found["ssb"], found["ssb_after"]),
        "until_then": jnp.where(is_late, before, found["ssb"]),
    }


def _scenarios(
    problem: Problem, policy: Policy, x: Array, keys: Array, noise: Array, rows: tuple[Array, Array]
) -> Outcome:
    """[row, draw]"""
    assert policy.ices is not None

    def advice_year(draw: tuple[Array, Array]) -> tuple[AdviceYear, Array]:
        forecast = forecast_at(problem, draw[0], policy)
        ahead = forecast.advice_year(2, jax.random.wrap_key_data(draw[1]), noise)
        if ahead.intermediate is not None:
            return ahead, ahead.intermediate["ssb"][-1]
        return ahead, problem.last_year @ forecast.path.years.ssb * policy.numbers_adjustment

    starts, before = jax.lax.map(advice_year, (x, keys))

    def medians(fbar: Array) -> Array:
        found = _outcomes(problem, starts, before, fbar)
        names = ("ssb", "left", "until_then", "catch")
        return jnp.median(jnp.stack([found[name] for name in names]), axis=1)

    def spawners(fbar: Array) -> tuple[Array, Array]:
        ssb, left, _, _ = medians(fbar)
        return ssb, left

    advised, btrigger = advised_f(policy.ices, spawners), policy.ices["btrigger"]

    def solve(row: tuple[Array, Array]) -> Outcome:
        kind, level = row

        def margin(fbar: Array) -> Array:
            ssb, left, until_then, catch = medians(fbar)
            wanted = jnp.where(kind == _SAME_SSB, until_then, level) + TINY
            return jnp.select(
                [kind == _SLIDING, kind == _CATCH],
                [level * jnp.minimum(1.0, ssb / btrigger) - fbar, (level - catch) / wanted],
                left / wanted - 1,
            )

        def root() -> Array:
            zero = jnp.zeros(())
            return jax.lax.cond(margin(zero) > 0, lambda: first_root(margin, F_LIMIT), lambda: zero)

        stated = jnp.where(kind == _RULE, advised, level)
        return _outcomes(problem, starts, before, jax.lax.cond(kind > _F, root, lambda: stated))

    return jax.lax.map(solve, rows)


_SCENARIOS = Program(_scenarios, "the catch scenarios")


def _rows(plan: AdvicePlan, last_f: float, tac: float | None) -> Iterator[_Row]:
    points, given, year = plan.ices, plan.settings, plan.year
    assert points is not None
    yield _Row("", _RULE)
    yield _Row("F = Fmsy", _F, points["fmsy"])
    yield _Row("F = 0", _F, 0.0)
    for name in ("fmsy_lower", "fmsy_upper", "fpa", "flim"):
        if name in points.found:
            yield _Row(f"F = {NAMES[name]}", _F, points[name])
        if name in points.found and name.startswith("fmsy"):
            yield _Row(f"F = {NAMES[name]} × SSB({year}) / MSY Btrigger", _SLIDING, points[name])
    yield _Row(f"F = F({year - 1})", _F, last_f)
    same = points["bpa"] == points["btrigger"]
    for name in ("blim", "bpa", "btrigger")[: 3 - same]:
        also = " = MSY Btrigger" * (same and name == "bpa")
        yield _Row(f"SSB({{left}}) = {NAMES[name]}{also}", _SSB_LEFT, points[name])
    yield _Row("SSB({left}) = SSB({until_then})", _SAME_SSB)
    if tac is not None:
        yield _Row(f"Catch = TAC({year - 1})", _CATCH, tac)
    yield from (_Row(f"Catch = {plain_number(c)}", _CATCH, c) for c in given.catches or ())
    yield from (_Row(f"F = {f:g}", _F, f) for f in given.f)


def _advised_basis(plan: AdvicePlan, row: dict[str, float]) -> str:
    assert plan.ices is not None
    fmsy, share = plan.ices["fmsy"], min(row["ssb"] / plan.ices["btrigger"], 1.0)
    if row["fbar"] < fmsy * share * (1 - _MET):
        zero = "zero catch, as SSB({left}) stays below Blim"
        return f"MSY approach: {zero if row['fbar'] == 0 else 'SSB({left}) = Blim'}"
    return "MSY approach: Fmsy" + f" × SSB({plan.year}) / MSY Btrigger" * (share < 1)


def _unmet(row: _Row, found: dict[str, float]) -> str:
    """Why no F meets the basis; or nothing, if one does."""
    name = {_F: "fbar", _CATCH: "catch"}.get(row.kind, "left")
    wanted = found["until_then"] if row.kind == _SAME_SSB else row.level
    if row.kind in (_RULE, _SLIDING) or abs(found[name] - wanted) <= _MET * wanted:
        return ""
    if name == "left" and found[name] < wanted:
        return f"No F reaches this: even with no catch, SSB would be {number(found[name], 3)}."
    what = {"fbar": "F", "catch": "the catch", "left": "SSB"}[name]
    return f"No F reaches this: at the limit on F, {what} would be {number(found[name], 3)}."


def _change(new: float, old: float | None) -> float:
    return 100 * (new / old - 1) if old else np.nan


def _record(plan: AdvicePlan, row: _Row, draws: Outcome, tac: float | None) -> dict[str, object]:
    assert plan.ices is not None
    found = {name: float(np.median(values)) for name, values in draws.items()}
    # Medians need not add up, so the total's is split in the parts' proportions.
    landings = found["catch"]
    if found.get("discards"):
        landings *= found["landings"] / (found["landings"] + found["discards"])
    landed_fbar = min(found["landed_fbar"], found["fbar"])
    figures = {
        "catch": found["catch"],
        "landings": landings,
        "discards": max(found["catch"] - landings, 0.0),
        "fbar": found["fbar"],
        "fbar_landings": landed_fbar,
        "fbar_discards": found["fbar"] - landed_fbar,
        "ssb": found["ssb"],
        "ssb_after": found["ssb_after"],
        "ssb_change": _change(found["left"], found["until_then"]),
        "tac_change": _change(found["catch"], tac),
        "advice_change": _change(found["catch"], plan.settings.last_advice),
        "below_blim": np.mean(draws["left"] < plan.ices["blim"]),
    }
    for name in ("catch", "ssb", "ssb_after"):
        ends = np.quantile(draws[name], [0.025, 0.975])
        figures |= {f"{name}_lower": ends[0], f"{name}_upper": ends[1]}
    if len(draws["catch"]) == 1:
        figures |= {key: np.nan for key in figures if key.endswith(("_lower", "_upper", "_blim"))}
    note = _unmet(row, found)
    shown = {name: np.nan if note else value for name, value in figures.items()}
    left = plan.year + 1 - int(found["is_late"])
    basis = (row.basis or _advised_basis(plan, found)).format(left=left, until_then=left - 1)
    return {
        "basis": basis,
        **shown,
        "note": note,
        "ssb_before": np.nan if note else found["ssb_before"],
    }


def catch_scenarios(
    plan: AdvicePlan, draws: Draws, last_f: float, seed: int
) -> tuple[pd.DataFrame, int]:
    """The advice comes first, and then Fmsy. Also the year of the SSB that the advice leaves.

    `last_f` is that of the year before the advice's.
    """
    assert plan.ices is not None
    given, records = plan.settings, []
    tac = (
        given.tac
        if given.tac is not None or not given.intermediate
        else given.intermediate[-1].catch
    )
    rows, keys = list(_rows(plan, last_f, tac)), evaluate.draw_keys(seed, len(draws.x))
    shared = (draws.problem, plan.policy, draws.x, keys)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[first : first + _ROWS_AT_ONCE]
        _, kinds, levels = zip(*some, *[_Row("", _F)] * (_ROWS_AT_ONCE - len(some)), strict=True)
        found = _SCENARIOS(*shared, leaf(draws.are_random), (leaf(kinds, int), leaf(levels)))
        records += [_record(plan, row, row_of(found, at), tac) for at, row in enumerate(some)]
    is_low = records[0]["ssb"] < plan.ices["btrigger"]  # type: ignore[operator]
    kept = (own for own, row in zip(records, rows, strict=True) if is_low or row.kind != _SLIDING)
    return pd.DataFrame(kept), plan.year + 1 - int(found["is_late"][0, 0])
