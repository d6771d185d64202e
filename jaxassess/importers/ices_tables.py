"""ICES's files on the stock's years and ages; and its catch, landed and discarded."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError, year_spans
from jaxassess.importers import lowestoft
from jaxassess.importers.draft import Draft
from jaxassess.importers.lowestoft import Matrix
from jaxassess.model.schedules.gaps import fill_false_zeros
from jaxassess.tables.table import Floats

_ROUNDING = 1.01  # a share can pass 1 by this much and still be one


def aligned(draft: Draft, matrix: Matrix, role: str, fill: bool = True) -> Floats:
    """On the catch's years, and the next where the file has it; gaps take that age's mean."""
    if matrix.ages != draft.ages:
        raise InputError(
            f"{matrix.path}, line 4: has ages {year_spans(matrix.ages)}, but the catch has "
            f"{year_spans(draft.ages)}"
        )
    if absent := set(draft.years) - set(matrix.years):
        raise InputError(f"{matrix.path}, line 3: has no {role} for {year_spans(absent)}")
    first = draft.years[0] - matrix.years[0]
    values = matrix.values[first : first + len(draft.years) + fill].copy()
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
    if fill and role.endswith(("weights", "maturity")):
        values, zeros = fill_false_zeros(values, "maturity" if role == "maturity" else "weight")
        if zeros.any():
            years = year_spans(draft.years[0] + np.flatnonzero(zeros.any(axis=1)))
            draft.note(
                f"Zero {role} in {years} were taken as missing, and filled from the nearest years."
            )
    return values


def whole_catch(draft: Draft, files: dict[str, Matrix]) -> tuple[Floats, Floats]:
    """Numbers and mean weights at age, with discards."""

    def part(kind: str) -> tuple[Floats, Floats]:
        weights = files.get(f"{kind} weights") or files.get("catch weights")
        if weights is None:
            raise InputError(
                f"{draft.source}: found no file of {kind} weights (named like cw.dat or WECA)"
            )
        numbers = aligned(draft, files[f"{kind} numbers"], f"{kind} numbers", fill=False)
        return numbers, aligned(draft, weights, f"{kind} weights")[: len(numbers)]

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


def _landed_fraction(draft: Draft, files: dict[str, Matrix], caught: Floats) -> Floats | None:
    """NaN where it is not known."""
    roles = [r for r in ("landed fraction", "landed numbers", "discarded numbers") if r in files]
    if not roles:
        return None
    values = aligned(draft, files[roles[0]], roles[0], fill=False)
    # Some stocks keep the landed numbers in the file of fractions.
    if roles[0] != "landed fraction" or np.nanmax(values, initial=0) > _ROUNDING:
        values = values / np.where(caught > 0, caught, np.nan)
    if (over := values > _ROUNDING).any():
        row = int(np.argmax(over.any(axis=1))) + draft.years[0] - files[roles[0]].years[0]
        place = f"{files[roles[0]].path}, line {files[roles[0]].lines[row]}"
        raise InputError(f"{place}: is more than the catch")
    return np.clip(1 - values if roles[0] == "discarded numbers" else values, 0, 1)


def _split(
    draft: Draft, files: dict[str, Matrix], caught: Floats, weights: Floats
) -> dict[str, Any]:
    fraction = _landed_fraction(draft, files, caught)
    if fraction is None or not (fraction < 1).any():
        return {}
    known = ~np.isnan(fraction)
    if (unknown := ~known & (caught > 0)).any():
        years = year_spans(draft.years[0] + np.flatnonzero(unknown.any(axis=1)))
        draft.note(f"The landed fraction is missing in {years}, and took that age's mean.")
    means = np.where(
        known.any(axis=0), np.nansum(fraction, axis=0) / np.maximum(known.sum(axis=0), 1), 1
    )
    found = {"landed_fraction": draft.schedule(np.where(known, fraction, means))}
    for key, role in (("landed_weight", "landed weights"), ("discard_weight", "discarded weights")):
        if role not in files:
            break
        own = aligned(draft, files[role], role, fill=False)
        found[key] = draft.schedule(np.where(own > 0, own, weights))
    draft.note("The fit is to the whole catch. Landings and discards are apart in the advice.")
    return found


def landings_and_discards(
    draft: Draft, paths: dict[str, Path], caught: Floats, weights: Floats
) -> dict[str, Any]:
    """A fleet's settings. The fit does not need these files, so a fault in one only warns."""
    roles = [role for role in paths if role.startswith(("landed", "discarded"))]
    try:
        files = {role: lowestoft.read_matrix(draft.ledger, paths[role], role) for role in roles}
        return _split(draft, files, caught, weights)
    except InputError as error:
        draft.warn(f"Landings and discards are not apart, because of {error}.")
        return {}
