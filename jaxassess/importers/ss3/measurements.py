"""Discards, mean sizes and mean size at age from a Stock Synthesis model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3 import ageing, compositions
from jaxassess.importers.ss3.data import DISCARDS, MEAN_SIZE, SIZE_AT_AGE
from jaxassess.importers.ss3.hosts import Sampler
from jaxassess.importers.ss3.timing import Observation, one_a_year
from jaxassess.importers.ss3.translation import Translation
from jaxassess.tables.table import Floats, Table

_LEAST_SD = 0.001
_NORMAL, _LOGNORMAL, _TRUNCATED = -1, -2, -3  # as the errors of discards, which otherwise have a cv


def yearly(own: Translation, given: list[Observation], sd_of: Callable[[Record], float]) -> Table:
    values, sd = np.full((2, len(own.years)), np.nan)
    for each in given:
        values[each.year - own.years[0]], sd[each.year - own.years[0]] = (
            each.row.values,
            sd_of(each.row),
        )
    return own.draft.table(values, sd=sd)


def _sizes_at_age(to: Sampler) -> None:
    own, factor = to.own, to.own.adjustment(to.fleet, SIZE_AT_AGE)
    given = [
        each
        for each in to.observations(SIZE_AT_AGE)
        if 1 <= each.row.ageing <= len(own.data.ageing)
    ]
    if own.bins is None or not given or own.data.options.age_bins[-1] > own.data.ages[-1]:
        return
    bins, more = compositions.age_bins(own)
    for part, group in (
        (part, group) for part, rows in to.by_part(given).items() for group in one_a_year(rows)
    ):
        cells: dict[compositions.Cell, tuple[Floats, Any]] = {}
        for each in group:
            # Whatever its sex code, the first half of a row is of females.
            halves = (
                each.row.get(name).reshape(own.data.sexes, -1) for name in ("values", "sizes")
            )
            for sex, values, sizes in zip(
                ("female", "male") if own.data.sexes > 1 else ("unsexed",), *halves, strict=True
            ):
                if (seen := (values > 0) & (sizes * factor > 0)).any():
                    cells[each.year, sex, None] = (
                        np.where(seen, values, np.nan),
                        np.where(seen, sizes * factor, np.nan),
                    )
        if not cells:
            continue
        if any(len(each.parts) > 1 for each in group):
            own.draft.warn(
                f"{to.fleet.name}: a pooled mean size at age has the mean variance of its parts, "
                "where the source takes that of the row with the data."
            )
        if not own.control.options.has_log_sds:
            own.draft.warn(
                "The likelihood of mean size at age has the log of its sd, which the source "
                "leaves out."
            )
        found = {"file": compositions.table(to.fleet.name, cells, bins, True), **more}
        found |= ageing.sample_settings(
            own, {part.year: int(e.row.ageing) for e in group for part in e.parts}
        )
        found["likelihood_weight"] = own.stated_weight(SIZE_AT_AGE, to.fleet)
        to.add("size_at_age", part, "Size_at_age", group, found)


def _mean_sizes(to: Sampler) -> None:
    own, added = to.own, to.own.adjustment(to.fleet, MEAN_SIZE)
    for code, kind in ((1, "mean_length"), (2, "mean_weight"))[own.bins is None :]:
        given = (
            e
            for e in to.observations(MEAN_SIZE)
            if e.row.get("kind", 2) == code and e.row.peek("values") > 0
        )
        for part, group in (
            (part, group) for part, rows in to.by_part(given).items() for group in one_a_year(rows)
        ):
            freedom = own.data.options.size_freedom
            found = {
                "file": yearly(
                    own,
                    group,
                    lambda row: (
                        row.values * (row.error + added if row.error + added > 0 else _LEAST_SD)
                    ),
                ),
                "degrees_of_freedom": freedom if freedom > 0 else None,
                "likelihood_weight": own.stated_weight(MEAN_SIZE, to.fleet),
            }
            to.add(kind, part, "Mean_body_wt", group, found)


def _discards(to: Sampler) -> None:
    if not to.discards or (rules := to.fleet.rules.get(DISCARDS)) is None:
        return
    own, errors, added = to.own, rules.errors, to.own.adjustment(to.fleet, DISCARDS)

    def sd_of(row: Record) -> float:
        scale = 1.0 if errors in (_NORMAL, _LOGNORMAL) else row.values
        return max((row.error if row.error > 0 else _LEAST_SD) * scale + added, _LEAST_SD)

    def is_usable(each: Observation) -> bool:
        host = to.host_in(each.when.season)
        catch = host.settings["catch"].on_years(own.years)[each.year - own.years[0], 0]
        is_fished = (catch != 0 or len(each.parts) > 1) and host.when.season == each.when.season
        return is_fished and (
            each.row.peek("values") > 0 or (each.row.peek("values") == 0 and errors != _LOGNORMAL)
        )

    for group in one_a_year(filter(is_usable, to.observations(DISCARDS))):
        if errors == _TRUNCATED:
            own.draft.warn(f"{to.fleet.name}: the errors of its discards are not truncated.")
        when = to.host_in(group[0].when.season).when
        group = [
            e._replace(when=when, parts=tuple(p._replace(when=when) for p in e.parts))
            for e in group
        ]
        found = {
            "file": yearly(own, group, sd_of),
            "errors": "lognormal" if errors == _LOGNORMAL else "normal",
            "degrees_of_freedom": errors if errors > 0 else None,
            "units": {2: "fraction", 3: "numbers"}.get(rules.units),
            "likelihood_weight": own.stated_weight(DISCARDS, to.fleet),
        }
        to.add("discards", 0, "Discard", group, found)


def add_all(to: Sampler) -> None:
    _sizes_at_age(to)
    _mean_sizes(to)
    _discards(to)
