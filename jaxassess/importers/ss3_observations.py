"""Catch, indices and ages from a Stock Synthesis model."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from jaxassess.importers.draft import Draft, lognormal, penalty_on_log
from jaxassess.tables.table import AgeingError, Floats

_INDEX_UNITS = {0: "numbers", 1: "biomass", 30: "ssb", 33: "numbers"}
_normal_cdf = np.vectorize(lambda z: 0.5 * math.erfc(-z / math.sqrt(2)))


def rows_of(draft: Draft, rows: list[Floats], fleet: int, who: str) -> list[Floats]:
    """A negative fleet or year marks a row that Stock Synthesis ignores."""
    own = [row for row in rows if row[2] == fleet + 1 and row[0] >= 0]
    if any(row[0] not in draft.years for row in own):
        draft.note(f"{who}: data outside the model's years were dropped.")
    return [row for row in own if row[0] in draft.years]


def timing_of(draft: Draft, rows: list[Floats], fleet: SimpleNamespace, who: str) -> float:
    if fleet.fishes and fleet.timing < 0:
        return 0.5
    months = [min(max(abs(row[1]) % 1000, 1), 13) for row in rows]
    if len(set(months)) > 1:
        draft.note(f"{who}: its months differ, and their median stands for them.")
    return round(float(np.median(months) - 1) / 12, 6)


def _misreading(draft: Draft, definition: Floats) -> Floats:
    ages = np.array(draft.ages)
    mean, sd = (
        np.where(definition[0] < 0, ages + 0.5, definition[0]),
        np.maximum(definition[1], 1e-3),
    )
    below = _normal_cdf((ages[1:] - mean[:, None]) / sd[:, None])
    return np.diff(below, prepend=0.0, append=1.0, axis=1).round(8)


def age_settings(
    draft: Draft, control: SimpleNamespace, data: SimpleNamespace, fleet: int, who: str
) -> dict[str, Any] | None:
    rows = rows_of(draft, data.age_rows, fleet, who)
    marginal = [row for row in rows if row[6] <= 1 and not 0 < row[7] < 20]
    if len(marginal) < len(rows):
        draft.note(f"{who}: ages at length were dropped.")
    rows = [row for row in marginal if row[8] > 0 and row[9:].any()]
    # Our bins are single ages and a plus group, which takes in every wider bin.
    count = next(
        (
            i
            for i in range(1, len(data.bins))
            if data.bins[i] != data.bins[0] + i or data.bins[i] > data.ages[-1]
        ),
        len(data.bins),
    )
    if not rows or count < 2:
        return None
    if count < len(data.bins):
        draft.note(f"The age bins from {data.bins[count - 1]} up were merged into a plus group.")
    counts, sizes = np.zeros((len(draft.years), count)), np.zeros(len(draft.years))
    definitions = {}
    for row in rows:
        year, by_sex = int(row[0]) - draft.years[0], row[9:].reshape(-1, len(data.bins))
        pooled = by_sex.sum(axis=0) if row[3] == 3 else by_sex[-1 if row[3] == 2 else 0]
        counts[year] += (
            row[8]
            * np.append(pooled[: count - 1], pooled[count - 1 :].sum())
            / max(pooled.sum(), 1e-300)
        )
        sizes[year] += row[8] * control.adjustments.get((5, fleet + 1), 1.0)
        definitions[int(row[0])] = int(row[5])
    if len(definitions) < len(rows) or any(row[4] == 1 for row in rows):
        draft.note(f"{who}: samples of ages from the same year, discarded or kept, were merged.")
    draft.note(
        "The small constants added to age compositions, and their tail compression, were dropped."
    )
    table = draft.table(
        np.where(sizes[:, None] > 0, counts, np.nan).round(8),
        data.bins[:count],
        True,
        sample_size=sizes,
    )
    ages: dict[str, Any] = {
        "file": table,
        "likelihood": "multinomial",
        "minus_group": data.bins[0] > 0,
    }
    matrices = {n: _misreading(draft, data.ageing[n - 1]) for n in set(definitions.values())}
    if not all(
        np.allclose(matrix, np.eye(len(data.ages)), atol=1e-4) for matrix in matrices.values()
    ):
        years = tuple(sorted(definitions)) if len(matrices) > 1 else None
        stack = (
            [matrices[definitions[year]] for year in years] if years else list(matrices.values())
        )
        ages["ageing_error"] = AgeingError(
            str(draft.source), np.array(stack), years, tuple(data.ages), tuple(data.ages)
        )
    error, which = data.age_settings[fleet, 4:6]
    if error == 1 and 1 <= which <= len(control.dirichlet):
        log_theta = control.dirichlet[int(which) - 1]
        theta = math.exp(min(max(log_theta.value, -20), 20))
        ages |= {
            "likelihood": "dirichlet-multinomial",
            "theta": theta if log_theta.phase < 0 else penalty_on_log(theta, 2.0, start=1.0),
        }
    elif error:
        draft.note(f"{who}: its composition likelihood was replaced by the multinomial.")
    return ages | {"likelihood_weight": _lambda(control, 5, fleet)}


def _lambda(control: SimpleNamespace, component: int, fleet: int) -> float | None:
    weight = float(control.lambdas.get((component, fleet + 1), 1.0))
    return None if weight == 1 else weight


def index_settings(
    draft: Draft, control: SimpleNamespace, data: SimpleNamespace, fleet: int, who: str
) -> dict[str, Any]:
    rows, (units, error) = rows_of(draft, data.index, fleet, who), data.index_settings[fleet][1:3]
    if rows and units not in _INDEX_UNITS:
        draft.note(f"{who}: its index, of units {units:g}, was dropped.")
        return {}
    values, sd = np.full((2, len(draft.years)), np.nan)
    for row in rows:
        at = int(row[0]) - draft.years[0]
        if row[3] <= 0 or values[at] > 0:
            draft.note(
                f"{who}: index values that are not positive, or come second in a year, were "
                "dropped."
            )
        else:
            values[at], sd[at] = (
                row[3],
                (row[4] / row[3] if error == -1 else row[4])
                + control.adjustments.get((1, fleet + 1), 0.0),
            )
    if np.isnan(values).all():
        return {}
    if error != 0:
        draft.note(f"{who}: its index is taken as lognormal.")
    survey: dict[str, Any] = {
        "units": _INDEX_UNITS[units],
        "likelihood_weight": _lambda(control, 1, fleet),
    }
    survey |= {} if units == 30 else {"timing": timing_of(draft, rows, data.fleets[fleet], who)}
    survey |= {"age_range": [0, 0], "timing": 0.0} if units == 33 else {}
    if (q := control.catchability.get(fleet + 1)) is not None:
        if q.extra_sd is not None and q.extra_sd.phase > 0:
            survey["extra_sd"] = lognormal(max(q.extra_sd.value, 0.1), 1.0)
            draft.note(
                f"{who}: the estimated extra sd adds in squares, not directly, and has a weak "
                "prior."
            )
        elif q.extra_sd is not None:
            sd = sd + q.extra_sd.value
        if not q.floats and q.log_q.phase < 0 and abs(q.log_q.value) < 100:
            survey["catchability"] = math.exp(q.log_q.value)
        elif (
            not q.floats
            and q.log_q.prior_type == 6
            and q.log_q.prior_sd > 0
            and abs(q.log_q.prior) < 100
        ):
            survey["catchability"] = penalty_on_log(math.exp(q.log_q.prior), q.log_q.prior_sd)
        if q.link != 1 or q.log_q.varies:
            draft.note(
                f"{who}: catchability is one constant; its link or its changes with time were "
                "dropped."
            )
    return {"index": draft.table(values, sd=sd), **survey}


def catch_by_year(draft: Draft, data: SimpleNamespace, fleet: int, who: str) -> Floats:
    catch = np.zeros(len(draft.years))
    for row in rows_of(draft, data.catch, fleet, who):
        catch[int(row[0]) - draft.years[0]] += row[3]
    for row in rows_of(draft, data.discards, fleet, who):
        at, units = int(row[0]) - draft.years[0], data.discard_units.get(fleet + 1)
        if units == 1 or (units == 2 and row[3] < 1) or (units == 3 and data.fleets[fleet].counted):
            catch[at] += max(row[3], 0) * (catch[at] / (1 - row[3]) if units == 2 else 1)
            draft.note(
                f"{who}: discards were merged with the catch, as dead, in the years that have them."
            )
        else:
            draft.note(f"{who}: its discards were dropped, being in other units than its catch.")
    if data.fleets[fleet].multiplier:
        draft.note(f"{who}: its catch multiplier was dropped.")
    return catch
