"""One advice from an ensemble. Its draws are its members', taken in proportion to their weights."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from jaxassess.advice import assembly, decisions
from jaxassess.advice.assembly import Work
from jaxassess.advice.basis import basis_for
from jaxassess.advice.described import intermediate_words
from jaxassess.advice.draws import draws_of
from jaxassess.advice.ensemble import Ensemble, by_member, owners, require_alike
from jaxassess.advice.framework import (
    needs_draws_for_p_star,
    overfishing_limits,
    p_star_buffer,
    plan_for,
)
from jaxassess.advice.projection import project_on
from jaxassess.advice.result import Advice
from jaxassess.errors import InputError
from jaxassess.inference.intervals import Z95
from jaxassess.inference.posterior import Posterior
from jaxassess.tables.table import Floats

_ALIKE = (
    *("framework", "council", "horizon", "f", "catches", "risk_levels", "p_star"),
    *("overfished", "depletion", "spr", "rule", "rule_limit", "rule_threshold"),
    *("buffer", "buffer_on", "ofl_sd", "ofl_sd_growth", "abc_spr"),
)
_FIGURES = ["mode", "median", "lower", "upper"]
_KEYS = {"advice": ["quantity"], "reference_points": ["quantity", "point"]}
_KEYS |= {"status": ["quantity", "year"], "intermediate": ["quantity", "year"]}


def _pooled(given: Ensemble, by_member: Sequence[Any]) -> Floats:
    """From each one's [draw, ...]. A longer run is thinned to the length of the shortest."""
    count = min(map(len, by_member))
    even = [np.asarray(each)[np.arange(count) * len(each) // count] for each in by_member]
    return np.stack(even)[owners(given, count), np.arange(count)]


def _mean(given: Ensemble, by_member: Sequence[Any]) -> Any:
    pairs = zip(given.weights.values(), by_member, strict=True)
    return sum(weight * each for weight, each in pairs if weight)


def _has_a_posterior(given: Ensemble) -> bool:
    return any(isinstance(each, Posterior) for each in given.members.values())


def _shared_settings(given: Ensemble, changes: Mapping[str, Any], seed: int) -> dict[str, Any]:
    """The `changes`, with the buffer at which P* holds for the whole ensemble."""
    bases = {name: basis_for(each, changes) for name, each in given.members.items()}
    for key in _ALIKE:
        require_alike(f"advice.{key}", {n: getattr(b.settings, key) for n, b in bases.items()})
    between = {
        name: "; ".join(map(intermediate_words, basis.settings.intermediate or ())) or "none"
        for name, basis in bases.items()
    }
    require_alike("advice.intermediate", between)
    require_alike("advice.target", {name: basis.stated_target for name, basis in bases.items()})
    require_alike(
        "the source of P*", {n: needs_draws_for_p_star(b.settings) for n, b in bases.items()}
    )
    settings = next(iter(bases.values())).settings
    if settings.framework == "ices":
        raise InputError('ensemble: framework = "ices" is for one model, whose points it finds')
    if not needs_draws_for_p_star(settings):
        return {**changes}
    limits, shown = list[Floats](), list[float]()
    for each, basis in zip(given.members.values(), bases.values(), strict=True):
        plan = plan_for(each, basis, seed, needs_target=False)
        own, middle = overfishing_limits(plan, draws_of(each, basis.settings.draws, seed), seed)
        limits, shown = [*limits, own], [*shown, middle]
    pooled = _pooled(given, limits)
    middle = float(np.median(pooled)) if _has_a_posterior(given) else _mean(given, shown)
    others = {key: each for key, each in changes.items() if key != "p_star"}
    return others | {"buffer": p_star_buffer(pooled, middle, settings.p_star)}


def _joined(given: Ensemble, runs: Sequence[xr.Dataset], are_modes: bool) -> xr.Dataset:
    names = [name for name in runs[0].data_vars if all(name in each for each in runs)]
    join: Callable[[Ensemble, list[Any]], Any] = _mean if are_modes else _pooled
    dims = ("draw", "option", "year")
    values = {name: (dims, join(given, [each[name].to_numpy() for each in runs])) for name in names}
    found = xr.Dataset(values, {name: runs[0][name] for name in dims[1:]})
    found = found.assign_coords(draw=np.arange(found.sizes["draw"]))
    members = np.array([*given.members])[owners(given, found.sizes["draw"])]
    return found if are_modes else found.assign_coords(member=("draw", members))


def ensemble_projection(
    given: Ensemble, changes: Mapping[str, Any], options: tuple[Any, ...], noise: bool, seed: int
) -> xr.Dataset:
    """`options` are the catches, F and rules."""
    is_drawn, runs = bool(changes.get("draws")) or _has_a_posterior(given), []
    changes = _shared_settings(given, changes, seed)
    for name, each in given.members.items():
        basis = basis_for(each, changes)
        draws = draws_of(each, basis.settings.draws * is_drawn, seed)
        if is_drawn and not draws.are_random:
            raise InputError(f"ensemble: '{name}' gives no draws, where the others do")
        plan = plan_for(each, basis, seed, draws if is_drawn else None)
        catches, f, rules = options
        runs.append(project_on(plan, draws, basis.settings.horizon, catches, f, rules, noise, seed))
    return _joined(given, runs, not is_drawn)


def _mixed_bounds(given: Ensemble, own: Floats) -> Floats:
    """[row, 2], from [member, row, figure]. Each member is a normal on either side of its mode."""
    mode, lower, upper = (
        own[..., _FIGURES.index(name), None] for name in ("mode", "lower", "upper")
    )
    low, high = np.repeat(lower.min(axis=0), 2, 1), np.repeat(upper.max(axis=0), 2, 1)
    for _ in range(60):
        trial = (low + high) / 2
        sd = np.where(trial < mode, mode - lower, upper - mode) / Z95
        with np.errstate(all="ignore"):
            is_low = _mean(given, ndtr(np.nan_to_num((trial - mode) / sd))) < [0.025, 0.975]
        low, high = np.where(is_low, trial, low), np.where(is_low, high, trial)
    return (low + high) / 2


def _drawn_table(work: Work, name: str) -> Floats:
    """[draw, row], in the order of that member's own table."""
    assert work.drawn is not None
    points, between = (
        assembly.points_of(work.plan.fit, work.drawn),
        work.drawn.next_year.intermediate,
    )
    if name == "intermediate" and between is not None:
        return np.hstack([between[q] for q in assembly.OF_INTERMEDIATE_YEARS if q in between])
    if name == "advice":
        return np.column_stack([*assembly.headline(work.drawn, points, work.plan).values()])
    return np.hstack(
        [*(assembly.status_by_year(work.drawn) if name == "status" else points).values()]
    )


def _intervals(
    given: Ensemble, works: list[Work], tables: list[pd.DataFrame], name: str
) -> pd.DataFrame:
    """The rows that all members have."""
    indexes = [pd.MultiIndex.from_frame(table[_KEYS[name]]) for table in tables]
    shared = indexes[0][np.all([indexes[0].isin(each) for each in indexes], axis=0)]
    rows = [each.get_indexer(shared) for each in indexes]
    own = [table.iloc[at].reset_index(drop=True) for table, at in zip(tables, rows, strict=True)]
    numbers = [column for column in (*_FIGURES, "share_reached") if column in own[0]]
    found = own[0].assign(**_mean(given, [each[numbers].astype(float) for each in own]))
    if _has_a_posterior(given):
        draws = [_drawn_table(work, name)[:, at] for work, at in zip(works, rows, strict=True)]
        found[_FIGURES[1:]] = np.quantile(_pooled(given, draws), [0.5, 0.025, 0.975], axis=0).T
    else:
        figures = np.array([each[_FIGURES].to_numpy(float) for each in own])
        found[["lower", "upper"]] = _mixed_bounds(given, figures)
    return found


def _members(given: Ensemble, advices: list[Advice]) -> dict[str, pd.DataFrame]:
    rows, status = [], []
    for (name, member), advice in zip(given.members.items(), advices, strict=True):
        own = advice.tables["advice"].set_index("quantity")
        row = {"member": name, "weight": given.weights[name], "converged": member.converged}
        rows.append(row | own["median"].fillna(own["mode"]).to_dict())
        status.append(advice.tables["status"].assign(member=name))
    return {"members": pd.DataFrame(rows), "member_status": pd.concat(status, ignore_index=True)}


def _states_of_nature(given: Ensemble, works: list[Work], advices: list[Advice]) -> pd.DataFrame:
    """Each member, at its mode, under the catches that the rule gives in each."""
    streams, parts = {}, []
    for name, advice in zip(given.members, advices, strict=True):
        own = advice.tables["mode_projection"]
        streams[name] = own["catch"][own["option"] == decisions.RULE_LABEL].to_numpy()
    for name, work in zip(given.members, works, strict=True):
        plan, horizon = work.plan, work.plan.settings.horizon
        runs = project_on(plan, draws_of(plan.fit, 0, 0), horizon, streams, (), (), False, 1)
        shown = runs[["catch", "ssb", "depletion", "f", "shortfall"]].isel(draw=0, drop=True)
        table = shown.to_dataframe(["option", "year"]).reset_index()
        table["catch"] += table["shortfall"]
        table.insert(1, "state", name)
        parts.append(table.rename(columns={"option": "catches_of"}))
    return pd.concat(parts, ignore_index=True)


def _mean_table(given: Ensemble, tables: list[pd.DataFrame]) -> pd.DataFrame:
    shared = [name for name in tables[0] if all(name in each for each in tables)]
    return _mean(given, [each[shared] for each in tables]).assign(year=tables[0]["year"])


def _risks(given: Ensemble, works: list[Work]) -> tuple[dict[str, float], dict[str, Any]]:
    def recent(work: Work) -> Any:
        assert work.drawn is not None
        by_year = work.drawn.by_year._replace(landings=None, discards=None)
        by_year = jax.tree.map(lambda each: each[:, -2:], by_year)
        return work.drawn._replace(points=None, next_year=None, by_year=by_year)  # type: ignore[arg-type]

    pooled = jax.tree.map(lambda *parts: _pooled(given, parts), *map(recent, works))
    return assembly.risks(works[0].plan.settings, pooled)


def _warnings(given: Ensemble, works: list[Work], advices: list[Advice]) -> list[str]:
    found = [*by_member({n: a.warnings for n, a in zip(given.members, advices, strict=True)})]
    marks = {n: work.plan.basis.benchmark for n, work in zip(given.members, works, strict=True)}
    if len({*marks.values()}) > 1:
        listed = ", ".join(f"{mark} in {name}" for name, mark in marks.items())
        found.append(f"The members' status is not against one reference point: {listed}.")
    if idle := [n for n, work in zip(given.members, works, strict=True) if work.drawn is None]:
        found += [f"There are no risks, as {', '.join(idle)} gives no draws."] * (
            len(idle) < len(works)
        )
    return found


def ensemble_advice(given: Ensemble, changes: Mapping[str, Any], seed: int) -> Advice:
    shared = _shared_settings(given, changes, seed)
    works = [assembly.work_on(each, shared, seed) for each in given.members.values()]
    has_draws = all(work.drawn is not None for work in works)
    for name, work in zip(given.members, works, strict=True):
        if work.drawn is None and _has_a_posterior(given):
            raise InputError(f"ensemble: '{name}' gives no draws, where the others do")
    advices, first = [*map(assembly.advice_from, works)], works[0]
    tables = {
        name: _intervals(given, works, [each.tables[name] for each in advices], name)
        for name in _KEYS
        if name in advices[0].tables
    }
    figures = tables["advice"].set_index("quantity")[_FIGURES].to_dict("index")
    labels = ("year", "status_year", "seed", "units", "ssb_units")
    summary = {key: advices[0].summary[key] for key in labels}
    summary |= figures | {"basis": advices[0].summary["basis"], "weights": given.weights}
    settings = basis_for(first.result, changes).settings
    summary["settings"] = settings.model_dump() | {"target": first.plan.basis.stated_target}
    if has_draws:
        summary["probabilities"], of_risk = _risks(given, works)
        tables |= of_risk
    middle = "median" if _has_a_posterior(given) else "mode"
    if settings.framework == "us":
        abc, ofl = (figures[name]["mode"] for name in ("abc", "ofl"))
        summary["abc_over_ofl"] = abc / ofl if ofl > 0 else 1.0
        own = [each.tables["projection_table"] for each in advices]
        limits = tables["projection_table"] = _mean_table(given, own)
        if settings.buffer_on != "f":
            limits["buffer"] = limits["abc"] / limits["ofl"].where(limits["ofl"] > 0)

    def project(at_mode: bool, catches: Any, rules: Any) -> xr.Dataset | None:
        if not (at_mode or has_draws):
            return None
        runs: Any = [work.project(at_mode, catches, rules) for work in works]
        return _joined(given, runs, at_mode).drop_vars("member", errors="ignore")

    last_catch = first.plan.solution.series["catch"][-2]
    catches = settings.catches or decisions.default_catches(figures["abc"][middle], last_catch)
    is_the_modes = settings.framework == "us" and settings.intermediate and middle == "mode"
    advised = figures["optimum_yield"]["mode"] if is_the_modes else None
    tables |= decisions.projections(settings, first.plan.rule_name, project, catches, advised)
    tables |= _members(given, advices)
    tables["states_of_nature"] = _states_of_nature(given, works, advices)
    notes = by_member({n: a.summary["notes"] for n, a in zip(given.members, advices, strict=True)})
    return Advice(
        summary | {"warnings": _warnings(given, works, advices), "notes": [*notes]}, tables
    )
