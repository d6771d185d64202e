"""A model as it will stand some years on. Its new rows of data only mark where data will be."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.closed_loop.design import data_tables, sampled_years
from jaxassess.model.assessment import Model
from jaxassess.settings import catch_shares, gaps, sampled
from jaxassess.settings.extras import Covariate
from jaxassess.settings.samples import KINDS, PARTS, part_and_kind
from jaxassess.tables.table import Floats, Table

_LIKE_THE_LAST = 3  # new samples have the ages, the sds and the sizes of this many
_NOT_SCHEDULES = {"catch", "index", "observation_weights", "years", "given", "discards"} | {
    f"{start}{kind}" for start in ("", *PARTS) for kind in KINDS
}


def _recent_mean(values: Floats) -> Floats:
    """[column]; NaN for one that has no value."""
    counts = np.sum(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def _with_samples(name: str, table: Table, excluded: tuple[int, ...], years: list[int]) -> Table:
    if not years:
        return table
    own = np.array(table.years)
    used = np.isin(own, sampled_years(table, excluded))
    if name.endswith(".catch"):  # the fishery may have been closed of late
        used &= np.nansum(table.values, axis=1) > 0
    # Years can differ in how they were sexed, or in their lengths, so then only the last counts.
    recent = np.flatnonzero(used)[-(1 if table.sexes or table.lengths else _LIKE_THE_LAST) :]
    row = _recent_mean(table.values[recent])
    if part_and_kind(name.rpartition(".")[2])[1] in ("ages", "lengths", "ages_at_length"):
        row = np.where(np.isnan(row), np.nan, 1.0)
    elif name.endswith(".data"):
        row = table.values[recent[-1]]
    elif table.ages is None:
        row = np.where(row > 0, row, 1.0)
    kept = ~np.isin(own, years)
    every = np.concatenate([own[kept], years])
    order = np.argsort(every)

    def longer(old: Floats, new: Floats) -> Floats:
        return np.vstack([old[kept], np.tile(new, (len(years), 1))])[order]

    extras = {key: longer(each, _recent_mean(each[recent])) for key, each in table.extras.items()}
    longest = {"years": tuple(every[order].tolist()), "extras": extras, "lines": None}
    return replace(table, values=longer(table.values, row), **longest)  # type: ignore[arg-type]


def _longer_schedule(table: Table, role: str, years: range, more: int) -> Table:
    values = np.pad(gaps.completed(table, role, years).values, [(0, more), (0, 0)], "edge")
    return Table(table.source, values, tuple(range(years[0], years[0] + len(values))), table.ages)


def _longer_blocks(blocks: list[dict[str, Any]], last: int, more: int) -> list[dict[str, Any]]:
    """The last year's block goes on."""

    def spans(given: list[Any]) -> list[list[int]]:
        listed = given if isinstance(given[0], list | tuple) else [given]
        return [[a, last + more if b >= last else b] for a, b in listed if a <= last]

    return [block | {"years": spans(block["years"])} for block in blocks]


def _longer(node: Any, role: str, years: range, more: int) -> Any:
    """Settings of the stock or of an observer, with their schedules and deviations carried on."""
    if isinstance(node, Table):
        return _longer_schedule(node, role, years, more) if node.years else node
    if isinstance(node, list):
        return [_longer(each, role, years, more) for each in node]
    if not isinstance(node, Mapping):
        return node
    found = dict(node)
    if role == "trend":
        return {"years": [years[0], years[-1]]} | found
    if role == "bias_correction":  # a ramp falls at the end of the data, wherever that is
        return found | {"years": np.add(node["years"], [0, 0, more, more]).tolist()}
    if (role.endswith("deviations") or role == "recruitment") and "years" in node:
        first, last = np.broadcast_to(node["years"], 2).tolist()
        found["years"] = [first, last + more * (last >= years[-1] or role == "recruitment")]
    for key in node.keys() - _NOT_SCHEDULES:
        own_role = role if key in ("pattern", "file", "blocks", "female", "male", "times") else key
        found[key] = _longer(node[key], own_role, years, more)
    if "blocks" in node:
        found["blocks"] = _longer_blocks(found["blocks"], years[-1], more)
    return found


def _longer_covariate(given: Covariate, years: range, more: int) -> dict[str, Any]:
    own = given.given(years)
    centre = float(own[0] - given.centred(years)[0])
    lasting = float(given.centred(years)[-1] + centre)
    values, first = np.append(own, np.full(more, lasting))[:, None], years[0] - given.lag
    table = Table(given.series.source, values, tuple(range(first, first + len(values))))
    return {"series": table, "centre": centre, "future": lasting}


def extended(model: Model, more: int, sampling: Mapping[str, range]) -> Model:
    """What the leading parameters refer to, and the fleets' shares, stay as they are."""
    settings, years = model._settings, model.years
    given: dict[str, Any] = dict(model._given) | {"years": [years[0], years[-1] + more]}
    for section in ("biology", "recruitment"):
        if section in given:
            given[section] = _longer(given[section], section, years, more)
    for section in ("fleets", "surveys"):
        own = given.get(section, {})
        given[section] = {name: _longer(each, "", years, more) for name, each in own.items()}
    given["advice"] = {k: v for k, v in given.get("advice", {}).items() if "rebuild" not in k}

    def put(section: str, name: str, changes: Mapping[str, Any]) -> None:
        given[section] = given[section] | {name: {**given[section][name], **changes}}

    if settings.has_curve:
        given["leading"] = given["leading"] | {"years": list(settings.leading_years)}
    shares = catch_shares.future_shares(settings, sampled.read_all(settings).catch(settings)[:-1])
    for name, share in zip(settings.fleets, shares, strict=True):
        put("fleets", name, {"share": float(share)} if len(shares) > 1 else {})
    for name, covariate in settings.covariates.items():
        put("covariates", name, _longer_covariate(covariate, years, more))
    for name, (table, excluded) in data_tables(settings).items():
        past = sampled_years(table, excluded).tolist()
        new = [year for year in sampling[name] if year not in (*past, *excluded)]
        # One that ran past the catch still does, so that every peel keeps that lead.
        new += [years[-1] + more + 1] * (years[-1] + 1 in past)
        (section, _, rest), longer = name.partition("."), _with_samples(name, table, excluded, new)
        owner, _, key = rest.rpartition(".")
        if key in ("catch", "index", "data"):
            put(section, owner, {key: longer})
        elif key != "equilibrium_catch":
            put(section, owner, {key: given[section][owner][key] | {"file": longer}})
    return Model._from(given, model._source, model._folder)
