"""Ages, lengths, mean sizes and discards from a Stock Synthesis model."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxassess.importers.draft import Draft
from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3 import weighting
from jaxassess.importers.ss3.control import Control
from jaxassess.importers.ss3.data import Data, ListedFleet
from jaxassess.importers.ss3.parameter import FROM_LOG
from jaxassess.model.growth.settings import upper_edges
from jaxassess.tables.table import SEXES, AgeingError, Floats, Table

_STARTS = {0: "", 1: "discard_", 2: "landed_"}  # of our keys, by their partition
_normal_cdf = np.vectorize(lambda z: 0.5 * math.erfc(-z / math.sqrt(2)))

Range = tuple[float, float] | None  # of lengths
Cell = tuple[int, str, Range]  # a year, a sex and lengths


class Sampler(NamedTuple):
    """A fleet or a survey, with all that its samples are read by."""

    draft: Draft
    control: Control
    data: Data
    fleet: ListedFleet
    bins: tuple[float, ...] | None  # the population's; None if there is no growth
    discards: bool  # whether its catch has parts

    def rows(self, kind: str) -> list[Record]:
        return self.fleet.rows.get(kind, [])

    def by_part(self, rows: list[Record]) -> dict[str, list[Record]]:
        """Where nothing is discarded, what is landed is all."""
        found: dict[str, list[Record]] = {}
        for row in rows:
            if (part := row.peek("part")) in _STARTS and (self.discards or part != 1):
                found.setdefault(_STARTS[row.part] * self.discards, []).append(row)
        return found

    def by_sex(self, row: Record, name: str = "values") -> dict[str, Floats]:
        halves, code = row.get(name).reshape(self.data.sexes, -1), row.sex
        if self.data.sexes == 1 or code not in (1, 2, 3):
            return {"unsexed": halves[0]}
        return {sex: halves[i] for i, sex in enumerate(SEXES[:2]) if code in (i + 1, 3)}


def _table(
    own: Sampler, cells: dict[Cell, tuple[Floats, Any]], bins: list[Any], by_age: bool
) -> Table:
    """From each cell's values and sample sizes."""
    years = sorted({year for year, _, _ in cells})
    sexes = [sex for sex in SEXES if any(sex == own for _, own, _ in cells)]
    ranges: list[Any] = sorted({own for _, _, own in cells}, key=lambda own: own or ())
    both = np.full((2, len(years), len(sexes), len(ranges), len(bins)), np.nan)
    for (year, sex, lengths), (values, sizes) in cells.items():
        at = (years.index(year), sexes.index(sex), ranges.index(lengths))
        both[0][at], both[1][at] = values, sizes
    values, sizes = both.reshape(2, len(years), -1).round(10)
    starts, ends = (None, None) if ranges == [None] else zip(*ranges, strict=True)
    return Table(
        f"{own.fleet.name}'s samples",
        values,
        tuple(years),
        ages=tuple(bins) if by_age else None,
        plus=True,
        extras={"sample_size": sizes},
        sexes=None if sexes == ["unsexed"] else tuple(sexes),
        lengths=starts if by_age else tuple(bins),
        length_ends=ends,
    )


def _from_parameters(own: Sampler) -> Floats | None:
    """The mean and sd of the age read, from the seven parameters that a negative sd calls for."""
    if not (lines := own.control.other_biology["ageing error"]):
        return None
    start, first_bias, last_bias, bias_power, first_sd, last_sd, sd_power = (p.value for p in lines)
    ages = np.array(own.data.ages, float)
    past, span = np.maximum(ages - start, 0), max(ages[-1] - start, 1e-9)

    def between(first: float, last: float, power: float) -> Floats:
        power = float(np.clip(power, -5, 5))
        share = np.expm1(-power * past) / np.expm1(-power * span) if power else past / span
        return np.where(
            ages < start, first * ages / max(start, 1e-9), first + (last - first) * share
        )

    return np.array(
        [
            ages + 0.5 + between(first_bias, last_bias, bias_power),
            between(first_sd, last_sd, sd_power),
        ]
    )


def _misreading(own: Sampler, number: int) -> Floats:
    ages, given = np.array(own.data.ages), own.data.ageing[number - 1].values
    if given[1, 0] < 0 and (made := _from_parameters(own)) is not None:
        given = made
    mean, sd = np.where(given[0] < 0, ages + 0.5, given[0]), np.maximum(given[1], 1e-3)
    below = _normal_cdf((ages[1:] - mean[:, None]) / sd[:, None])
    return np.diff(below, prepend=0.0, append=1.0, axis=1).round(10)


def _ageing_error(own: Sampler, rows: list[Record]) -> AgeingError | None:
    by_year = {int(row.year): int(row.ageing) for row in reversed(rows)}
    if any(by_year[int(row.year)] != row.ageing for row in rows):
        own.draft.note(
            f"{own.fleet.name}: a year's first ageing error stands for all of that year's."
        )
    matrices, ages = {n: _misreading(own, n) for n in set(by_year.values())}, tuple(own.data.ages)
    if all(np.allclose(matrix, np.eye(len(ages)), atol=1e-9) for matrix in matrices.values()):
        return None
    years = tuple(sorted(by_year)) if len(matrices) > 1 else None
    stack = [matrices[by_year[year]] for year in years] if years else list(matrices.values())
    return AgeingError(str(own.draft.source), np.array(stack), years, ages, ages)


def _age_bins(own: Sampler) -> tuple[list[int], dict[str, Any]]:
    """Those within the model's ages, and the settings that say what they hold."""
    every = own.data.options.age_bins
    bins = [age for age in every if age <= own.data.ages[-1]]
    if len(bins) < len(every):
        own.draft.note(f"The age bins past the oldest age, {own.data.ages[-1]}, joined the last.")
    wide = bool(np.any(np.diff(bins) > 1))
    return bins, {"minus_group": every[0] > 0, "wide_bins": wide or None}


def _length_range(own: Sampler, row: Record) -> Range | bool:
    """None for all lengths, and False for a range that cannot be placed."""
    (low, high), method = row.peek("lengths"), own.data.options.length_labels
    edges = np.array(own.bins or ())
    labels = {1: edges, 2: own.data.options.peek("length_bins", edges)}.get(method)
    if low <= (1 if labels is not None else 0) and high <= 0 and (method != 2 or not len(edges)):
        return None
    if not len(edges):
        from_the_file = own.data.options.peek("length_bins", ())
        return None if method != 3 and low <= 1 and high >= max(len(from_the_file), 20) else False
    if labels is not None and len(labels):
        numbers = np.clip([low, len(labels) if high <= 0 else high], 1, len(labels)).astype(int)
        low, high = labels[numbers - 1] if method == 1 or max(low, high) > 0 else edges[[0, -1]]
    first, last = (
        np.searchsorted(edges, [low + 1e-9, high + 1e-9 if high > 0 else np.inf]).clip(1) - 1
    )
    if (first, last) == (0, len(edges) - 1):
        return None
    return (float(edges[first]), float(upper_edges(edges)[last])) if first <= last else False


def _likelihood(own: Sampler, rules: Record) -> dict[str, Any]:
    which, lines = int(rules.peek("parameter")), own.control.dirichlet
    if rules.peek("likelihood") != 1 or not 1 <= which <= len(lines):
        if not rules.peek("likelihood"):
            rules.has_no_effect("parameter")
        return {"likelihood": "multinomial"}
    rules.has_no_effect("likelihood", "parameter")  # beyond this
    users = [
        r
        for f in own.data.fleets
        for r in f.rules.values()
        if r.peek("likelihood") and r.peek("parameter") == which
    ]
    if len(users) > 1 and lines[which - 1].is_estimated:
        own.draft.note("Data that share a Dirichlet-multinomial's parameter each have their own.")
    return {"likelihood": "dirichlet-multinomial", "theta": lines[which - 1].setting(FROM_LOG)}


def _composition(
    own: Sampler, kind: str, rows: list[tuple[Record, Range]], bins: list[Any]
) -> dict[str, Any] | None:
    rules, factor = own.fleet.rules[kind], weighting.adjustment(own.control, own.fleet, kind)
    bins = bins[: max(len(bins) - max(int(rules.compressed), 0), 2)]
    at_length = rows[0][1] is not None
    together = (
        not at_length and own.data.sexes == 2 and any(row.peek("sex") == 3 for row, _ in rows)
    )
    sexed = {row.year for row, _ in rows if row.peek("sex") in (1, 2, 3)} if together else ()
    counts: dict[Cell, Floats] = {}
    used = []
    for row, lengths in rows:
        if row.size * factor <= 0 or not np.any(row.peek("values") > 0):
            own.draft.note(f"{row.label}: samples of no fish, or of size 0, were left out.")
            row.has_no_effect()
            continue
        if row.year in sexed and row.peek("sex") not in (1, 2, 3):
            continue  # it cannot be in one sample with that year's sexed fish
        by_sex = {sex: np.maximum(each, 0) for sex, each in own.by_sex(row).items()}
        total, size = (
            sum(each.sum() for each in by_sex.values()),
            max(row.size * factor, rules.least_size),
        )
        row.has_no_effect("lengths")  # beyond its range
        used.append(row)
        for sex, each in by_sex.items():
            cell, binned = (
                (int(row.year), sex, lengths),
                np.add.reduceat(each, np.arange(len(bins))),
            )
            if cell in counts or (len(by_sex) > 1 and not together):
                own.draft.note(
                    f"{row.label}: samples of the same fish in one year were merged, and any of "
                    "both sexes at a length were split."
                )
            counts[cell] = counts.get(cell, 0.0) + size * binned / (total or 1.0)
    if not used:
        return None
    by_year: dict[int, float] = {}
    for (year, _, _), each in counts.items():
        by_year[year] = by_year.get(year, 0.0) + each.sum()
    cells = {c: (each, by_year[c[0]] if together else each.sum()) for c, each in counts.items()}
    table = _table(own, cells, bins, kind == "age data")
    found = {"file": table, **_likelihood(own, rules), "add": max(rules.add, 0.0) or None}
    found["tails"] = rules.tails if 0 <= rules.peek("tails") < 0.5 else None
    if together or own.data.sexes == 1:
        found["unsexed_bins"] = min(max(int(rules.unsexed), 0), len(bins)) * together or None
    found["sexes"] = "apart" if table.sexes and not (together or at_length) else None
    found["ageing_error"] = _ageing_error(own, used) if kind == "age data" else None
    return found | {"likelihood_weight": weighting.weight(own.control, own.fleet, kind)}


def _ages(own: Sampler) -> Iterator[tuple[str, Any]]:
    if not own.rows("age data") or len((found := _age_bins(own))[0]) < 2:
        return
    for start, rows in own.by_part(own.rows("age data")).items():
        ranges = [(row, _length_range(own, row)) for row in rows]
        for row in (row for row, lengths in ranges if lengths is False):
            row.label = f"{own.fleet.name}'s ages at length"
        for name, wanted in (("ages", type(None)), ("ages_at_length", tuple)):
            picked: Any = [pair for pair in ranges if isinstance(pair[1], wanted)]
            if picked and (given := _composition(own, "age data", picked, found[0])):
                yield start + name, given | found[1]


def _lengths(own: Sampler) -> Iterator[tuple[str, Any]]:
    if own.bins is None or "length data" not in own.fleet.rules:
        return
    bins = own.data.options.length_bins.tolist()
    for start, rows in (
        own.by_part(own.rows("length data")).items()
        if len(bins) > 1 and np.all(np.diff(bins) > 0)
        else ()
    ):
        yield (
            f"{start}lengths",
            _composition(own, "length data", [(row, None) for row in rows], bins),
        )


def _sizes_at_age(own: Sampler) -> Iterator[tuple[str, Any]]:
    kind = "mean size at age"
    rows = [row for row in own.rows(kind) if 1 <= row.peek("ageing") <= len(own.data.ageing)]
    if (
        own.bins is None
        or not rows
        or len((found := _age_bins(own))[0]) < len(own.data.options.age_bins)
    ):
        return
    factor = weighting.adjustment(own.control, own.fleet, kind)
    for start, picked in own.by_part(rows).items():
        cells: dict[Cell, tuple[Floats, Any]] = {}
        used = []
        for row in picked:
            if any(year == row.year for year, _, _ in cells) and row.peek("sex") not in (1, 2):
                continue  # a second sample of the same fish
            used.append(row)
            for (sex, values), sizes in zip(
                own.by_sex(row).items(), own.by_sex(row, "sizes").values(), strict=True
            ):
                seen = (values > 0) & (sizes * factor > 0)
                cells[int(row.year), sex, None] = (
                    np.where(seen, values, np.nan),
                    np.where(seen, sizes * factor, np.nan),
                )
        given = {
            "file": _table(own, cells, found[0], True),
            "ageing_error": _ageing_error(own, used),
        }
        if not np.isnan(given["file"].values).all():  # type: ignore[union-attr]
            yield (
                f"{start}size_at_age",
                given
                | found[1]
                | {"likelihood_weight": weighting.weight(own.control, own.fleet, kind)},
            )


def _yearly(
    own: Sampler, kind: str, rows: list[Record], is_cv: bool, positive: bool
) -> dict[str, Any] | None:
    """One value a year; any second one is left."""
    values, sd = np.full((2, len(own.draft.years)), np.nan)
    added = weighting.adjustment(own.control, own.fleet, kind)
    for row in rows:
        at, value, error = (
            int(row.year) - own.draft.years[0],
            row.peek("values"),
            row.peek("error") + added,
        )
        if np.isnan(values[at]) and error > 0 and (value > 0 or (value == 0 and not positive)):
            values[at], sd[at] = row.values, (row.error + added) * (row.values if is_cv else 1.0)
    if np.isnan(values).all():
        return None
    return {
        "file": own.draft.table(values, sd=sd),
        "likelihood_weight": weighting.weight(own.control, own.fleet, kind),
    }


def _mean_sizes(own: Sampler) -> Iterator[tuple[str, Any]]:
    kind = "mean body size"
    for code, name in ((1, "mean_length"), (2, "mean_weight")):
        rows = [row for row in own.rows(kind) if row.peek("kind") == code and row.kind]
        for start, picked in own.by_part(rows).items() if own.bins or code == 2 else ():
            if found := _yearly(own, kind, picked, True, True):
                freedom = own.data.options.size_freedom
                yield start + name, found | {"degrees_of_freedom": freedom if freedom > 0 else None}


def _discards(own: Sampler) -> Iterator[tuple[str, Any]]:
    if not own.discards or (rules := own.fleet.rules.get("discards")) is None:
        return
    errors, fished = rules.errors, {row.year for row in own.rows("catch") if row.values > 0}
    rows = [row for row in own.rows("discards") if row.year in fished]
    if found := _yearly(own, "discards", rows, errors >= 0 or errors == -3, errors != -1):
        if errors == -3:
            own.draft.note(f"{own.fleet.name}: the errors of its discards are not truncated.")
        yield (
            "discards",
            found
            | {
                "errors": "lognormal" if errors == -2 else "normal",
                "degrees_of_freedom": errors if errors > 0 else None,
                "units": {2: "fraction", 3: "numbers"}.get(rules.units),
            },
        )


def settings(own: Sampler) -> dict[str, Any]:
    """All of its samples, by our keys."""
    parts = (_ages, _lengths, _sizes_at_age, _mean_sizes, _discards)
    found = {key: given for part in parts for key, given in part(own) if given is not None}
    for kind, word in (("age data", "ages"), ("length data", "lengths")):
        if kind in own.fleet.rules and not any(word in key for key in found):
            own.fleet.rules[kind].has_no_effect()
    return found
