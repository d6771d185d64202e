"""ICES's files on the stock's years and ages; and its catch, landed and discarded."""

from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from jaxassess.errors import InputError, year_spans
from jaxassess.importers.draft import Draft
from jaxassess.importers.lowestoft import Matrix
from jaxassess.model.schedules.gaps import fill_false_zeros
from jaxassess.tables.table import Floats

_ROUNDING = 1.01  # a share can pass 1 by this much and still be one


def on_the_stock(draft: Draft, matrix: Matrix, rows: int) -> Floats:
    """[year, age] from the stock's first year; NaN where the file has none."""
    if not set(matrix.ages) <= set(draft.ages):
        raise InputError(
            f"{matrix.path}, line 4: has ages {year_spans(matrix.ages)}, but the catch has "
            f"{year_spans(draft.ages)}"
        )
    found, at = np.full((rows, len(draft.ages)), np.nan), np.array(matrix.years) - draft.years[0]
    inside, first = (at >= 0) & (at < rows), matrix.ages[0] - draft.ages[0]
    found[at[inside], first : first + len(matrix.ages)] = matrix.values[inside]
    return found


def aligned(
    draft: Draft, matrix: Matrix, role: str, fill: bool = True, needed: range | None = None
) -> Floats:
    """On the catch's years, and the next where the file has it; gaps take that age's mean.

    The file must have the `needed` years, which by default are all.
    """
    if absent := set(draft.years if needed is None else needed) - set(matrix.years):
        raise InputError(f"{matrix.path}, line 3: has no {role} for {year_spans(absent)}")
    first = max(draft.years[0] - matrix.years[0], 0)
    values = on_the_stock(
        draft, matrix, len(draft.years) + (fill and draft.years[-1] + 1 in matrix.years)
    )
    if spare := set(matrix.years) - set(range(draft.years[0], draft.years[0] + len(values))):
        draft.note(f"{matrix.path.name}: the rows for {year_spans(spare)} were dropped.")
    gaps = np.isnan(values) | ((values == 0) & (role == "natural mortality"))
    if fill and gaps.any():
        for column in np.flatnonzero(gaps.all(axis=0)):
            raise InputError(
                f"{matrix.path}, line {matrix.lines[first]}: no year has {role} at age "
                f"{draft.ages[column]}"
            )
        values = np.where(gaps, np.nanmean(np.where(gaps, np.nan, values), axis=0), values)
        years = year_spans(draft.years[0] + np.flatnonzero(gaps.any(axis=1)))
        draft.note(f"Missing {role} in {years} took the mean of the other years at that age.")
    return values


def without_false_zeros(draft: Draft, values: Floats, role: str) -> Floats:
    if not role.endswith(("weights", "maturity")):
        return values
    values, zeros = fill_false_zeros(values, "maturity" if role == "maturity" else "weight")
    if zeros.any():
        years = year_spans(draft.years[0] + np.flatnonzero(zeros.any(axis=1)))
        draft.note(
            f"Zero {role} in {years} were taken as missing, and filled from the nearest years."
        )
    return values


def as_observed(draft: Draft, matrix: Matrix) -> Floats:
    """For a process, which bridges the gaps itself."""
    return on_the_stock(draft, matrix, min(matrix.years[-1] - draft.years[0], len(draft.years)) + 1)


def whole_catch(draft: Draft, files: dict[str, Matrix]) -> tuple[Floats, Floats]:
    """Numbers and mean weights at age, with discards."""

    def part(kind: str) -> tuple[Floats, Floats]:
        weights = files.get(f"{kind} weights") or files.get("catch weights")
        if weights is None:
            raise InputError(
                f"{draft.source}: found no file of {kind} weights (named like cw.dat or WECA)"
            )
        years = (files.get("catch numbers") or files["landed numbers"]).years
        numbers = aligned(draft, files[f"{kind} numbers"], f"{kind} numbers", False, years)
        values = aligned(draft, weights, f"{kind} weights", needed=years)
        return numbers, without_false_zeros(draft, values, f"{kind} weights")[: len(numbers)]

    if "catch numbers" in files:
        return part("catch")
    numbers, weights = part("landed")
    draft.note(f"The catch is from {files['landed numbers'].path.name}.")
    if "discarded numbers" in files and np.nansum(files["discarded numbers"].values) > 0:
        discarded, their_weights = part("discarded")
        if (unknown := np.isnan(discarded).any(axis=1)).any():
            years = year_spans(draft.years[0] + np.flatnonzero(unknown))
            draft.warn(
                f"Discards are missing in {years}; they were taken as none, so the catch is low."
            )
        discarded = np.nan_to_num(discarded)
        total = numbers + discarded
        mixed = (numbers * weights + discarded * their_weights) / np.where(total > 0, total, 1.0)
        return total, np.where(total > 0, mixed, weights)
    return numbers, weights


def _years_caught(draft: Draft, caught: Floats) -> range:
    rows = np.flatnonzero((caught > 0).any(axis=1))
    return draft.years[rows[0] : rows[-1] + 1] if len(rows) else range(0)


def _landed_fraction(draft: Draft, files: dict[str, Matrix], caught: Floats) -> Floats | None:
    """NaN where it is not known."""
    roles = [r for r in ("landed fraction", "landed numbers", "discarded numbers") if r in files]
    if not roles:
        return None
    values = aligned(draft, files[roles[0]], roles[0], False, _years_caught(draft, caught))
    # Some stocks keep the landed numbers in the file of fractions.
    if roles[0] != "landed fraction" or np.nanmax(values, initial=0) > _ROUNDING:
        values = values / np.where(caught > 0, caught, np.nan)
    if (over := values > _ROUNDING).any():
        row = int(np.argmax(over.any(axis=1))) + draft.years[0] - files[roles[0]].years[0]
        place = f"{files[roles[0]].path}, line {files[roles[0]].lines[row]}"
        raise InputError(f"{place}: is more than the catch")
    return np.clip(1 - values if roles[0] == "discarded numbers" else values, 0, 1)


def discarding_settings(
    draft: Draft, fraction: Floats, own_weights: Sequence[Floats], weights: Floats
) -> dict[str, Any]:
    """`own_weights` are any of the landings, and then any of the discards. NaN is not known."""
    if not (fraction < 1).any():
        return {}
    known = ~np.isnan(fraction)
    means = np.where(
        known.any(axis=0), np.nansum(fraction, axis=0) / np.maximum(known.sum(axis=0), 1), 1
    )
    found = {"landed_fraction": draft.schedule(np.where(known, fraction, means))}
    for key, own in zip(("landed_weight", "discard_weight"), own_weights, strict=False):
        found[key] = draft.schedule(np.where(own > 0, own, weights))
    draft.note("The fit is to the whole catch. Landings and discards are apart in the advice.")
    return found


def _split(
    draft: Draft, files: dict[str, Matrix], caught: Floats, weights: Floats
) -> dict[str, Any]:
    fraction = _landed_fraction(draft, files, caught)
    if fraction is None or not (fraction < 1).any():
        return {}
    if (unknown := np.isnan(fraction) & (caught > 0)).any():
        years = year_spans(draft.years[0] + np.flatnonzero(unknown.any(axis=1)))
        draft.note(f"The landed fraction is missing in {years}, and took that age's mean.")
    roles = takewhile(files.__contains__, ("landed weights", "discarded weights"))
    own = [aligned(draft, files[role], role, False, _years_caught(draft, caught)) for role in roles]
    return discarding_settings(draft, fraction, own, weights)


def landings_and_discards(
    draft: Draft,
    read: Callable[[str], Matrix],
    roles: Iterable[str],
    caught: Floats,
    weights: Floats,
) -> dict[str, Any]:
    """A fleet's settings. The fit does not need these files, so a fault in one only warns."""
    try:
        files = {role: read(role) for role in roles if role.startswith(("landed", "discarded"))}
        return _split(draft, files, caught, weights)
    except InputError as error:
        draft.warn(f"Landings and discards are not apart, because of {error}.")
        return {}
