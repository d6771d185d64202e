"""An assessment from a Stock Synthesis 3.30 model."""

import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.importers import ss3_biology, ss3_control, ss3_data, ss3_selectivity
from jaxassess.io.importers.draft import Draft, lognormal, penalty_on_log
from jaxassess.io.importers.ss3_biology import positive_parameter
from jaxassess.tables.table import AgeingError, Floats

_INDEX_UNITS = {0: "numbers", 1: "biomass", 30: "ssb", 33: "numbers"}
_EQUILIBRIUM_YEAR = -999
_normal_cdf = np.vectorize(lambda z: 0.5 * math.erfc(-z / math.sqrt(2)))


def _rows_of(draft: Draft, rows: list[Floats], fleet: int, who: str) -> list[Floats]:
    """A negative fleet or year marks a row that Stock Synthesis ignores."""
    own = [row for row in rows if row[2] == fleet + 1 and row[0] >= 0]
    if any(row[0] not in draft.years for row in own):
        draft.note(f"{who}: data outside the model's years were dropped.")
    return [row for row in own if row[0] in draft.years]


def _timing(draft: Draft, rows: list[Floats], fleet: SimpleNamespace, who: str) -> float:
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


def _ages(
    draft: Draft, c: SimpleNamespace, d: SimpleNamespace, fleet: int, who: str
) -> dict[str, Any] | None:
    rows = _rows_of(draft, d.age_rows, fleet, who)
    marginal = [row for row in rows if row[6] <= 1 and not 0 < row[7] < 20]
    if len(marginal) < len(rows):
        draft.note(f"{who}: ages at length were dropped.")
    rows = [row for row in marginal if row[8] > 0 and row[9:].any()]
    # Our bins are single ages and a plus group, which takes in every wider bin.
    count = next(
        (i for i in range(1, len(d.bins)) if d.bins[i] != d.bins[0] + i or d.bins[i] > d.ages[-1]),
        len(d.bins),
    )
    if not rows or count < 2:
        return None
    if count < len(d.bins):
        draft.note(f"The age bins from {d.bins[count - 1]} up were merged into a plus group.")
    counts, sizes = np.zeros((len(draft.years), count)), np.zeros(len(draft.years))
    definitions = {}
    for row in rows:
        year, by_sex = int(row[0]) - draft.years[0], row[9:].reshape(-1, len(d.bins))
        pooled = by_sex.sum(axis=0) if row[3] == 3 else by_sex[-1 if row[3] == 2 else 0]
        counts[year] += (
            row[8]
            * np.append(pooled[: count - 1], pooled[count - 1 :].sum())
            / max(pooled.sum(), 1e-300)
        )
        sizes[year] += row[8] * c.adjustments.get((5, fleet + 1), 1.0)
        definitions[int(row[0])] = int(row[5])
    if len(definitions) < len(rows) or any(row[4] == 1 for row in rows):
        draft.note(f"{who}: samples of ages from the same year, discarded or kept, were merged.")
    draft.note(
        "The small constants added to age compositions, and their tail compression, were dropped."
    )
    table = draft.table(
        np.where(sizes[:, None] > 0, counts, np.nan).round(8),
        d.bins[:count],
        True,
        sample_size=sizes,
    )
    ages: dict[str, Any] = {
        "file": table,
        "likelihood": "multinomial",
        "minus_group": d.bins[0] > 0,
    }
    matrices = {n: _misreading(draft, d.ageing[n - 1]) for n in set(definitions.values())}
    if not all(np.allclose(matrix, np.eye(len(d.ages)), atol=1e-4) for matrix in matrices.values()):
        years = tuple(sorted(definitions)) if len(matrices) > 1 else None
        stack = (
            [matrices[definitions[year]] for year in years] if years else list(matrices.values())
        )
        ages["ageing_error"] = AgeingError(
            str(draft.source), np.array(stack), years, tuple(d.ages), tuple(d.ages)
        )
    error, which = d.age_settings[fleet, 4:6]
    if error == 1 and 1 <= which <= len(c.dirichlet):
        log_theta = c.dirichlet[int(which) - 1]
        theta = math.exp(min(max(log_theta.value, -20), 20))
        ages |= {
            "likelihood": "dirichlet-multinomial",
            "theta": theta if log_theta.phase < 0 else penalty_on_log(theta, 2.0, start=1.0),
        }
    elif error:
        draft.note(f"{who}: its composition likelihood was replaced by the multinomial.")
    return ages | {"likelihood_weight": _lambda(c, 5, fleet)}


def _lambda(c: SimpleNamespace, component: int, fleet: int) -> float | None:
    weight = float(c.lambdas.get((component, fleet + 1), 1.0))
    return None if weight == 1 else weight


def _index(
    draft: Draft, c: SimpleNamespace, d: SimpleNamespace, fleet: int, who: str
) -> dict[str, Any]:
    rows, (units, error) = _rows_of(draft, d.index, fleet, who), d.index_settings[fleet][1:3]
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
                + c.adjustments.get((1, fleet + 1), 0.0),
            )
    if np.isnan(values).all():
        return {}
    if error != 0:
        draft.note(f"{who}: its index is taken as lognormal.")
    survey: dict[str, Any] = {
        "units": _INDEX_UNITS[units],
        "likelihood_weight": _lambda(c, 1, fleet),
    }
    survey |= {} if units == 30 else {"timing": _timing(draft, rows, d.fleets[fleet], who)}
    survey |= {"age_range": [0, 0], "timing": 0.0} if units == 33 else {}
    if (q := c.catchability.get(fleet + 1)) is not None:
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


def _catch(draft: Draft, d: SimpleNamespace, fleet: int, who: str) -> Floats:
    catch = np.zeros(len(draft.years))
    for row in _rows_of(draft, d.catch, fleet, who):
        catch[int(row[0]) - draft.years[0]] += row[3]
    for row in _rows_of(draft, d.discards, fleet, who):
        at, units = int(row[0]) - draft.years[0], d.discard_units.get(fleet + 1)
        if units == 1 or (units == 2 and row[3] < 1) or (units == 3 and d.fleets[fleet].counted):
            catch[at] += max(row[3], 0) * (catch[at] / (1 - row[3]) if units == 2 else 1)
            draft.note(
                f"{who}: discards were merged with the catch, as dead, in the years that have them."
            )
        else:
            draft.note(f"{who}: its discards were dropped, being in other units than its catch.")
    if d.fleets[fleet].multiplier:
        draft.note(f"{who}: its catch multiplier was dropped.")
    return catch


def _recruitment(
    draft: Draft, c: SimpleNamespace, d: SimpleNamespace, catch: float, mortality: float
) -> None:
    steepness, (sd, regime, correlation) = c.stock_recruit[1], c.stock_recruit[-3:]
    form = {2: "ricker", 4: "mean"}.get(c.curve, "beverton-holt")
    if c.curve not in (2, 3, 4):
        draft.note(f"Stock-recruit option {c.curve} was replaced by Beverton-Holt.")
    recruitment: dict[str, Any] = {"form": form, "sd": 0}
    initial: dict[str, Any] = {}
    if c.deviation_kind and c.deviation_phase > 0:
        early = c.first_deviation + c.early_start if c.early_start < 0 else c.early_start
        first = early if early and c.early_phase > 0 else c.first_deviation
        last = c.last_deviation if c.late_phase < 0 else draft.years[-1] + 1
        years = [
            min(max(year, draft.years[0]), draft.years[-1] + 1)
            for year in (first, max(first, last))
        ]
        recruitment |= {"sd": positive_parameter(sd, draft, "The recruitment sd"), "years": years}
        recruitment["bias_correction"] = bool(
            c.bias_adjustment > 0.5 or c.bias_adjustment in (-1, -2)
        )
        draft.note(
            "Recruitment deviations need not sum to zero, and their bias correction is whole or "
            "absent, with no ramp."
        )
        if correlation.value and abs(correlation.value) < 1:
            recruitment |= {"process": "ar1", "correlation": correlation.value}
        if first < draft.years[0]:
            initial["sd"] = sd.value
    if regime.value or any(p.varies for p in c.stock_recruit):
        draft.note("Regime shifts and changes with time in the stock-recruit curve were dropped.")
    if any(row[0] == _EQUILIBRIUM_YEAR and row[3] > 0 for row in d.catch) and c.initial_f:
        total = sum(p.value for p in c.initial_f)
        initial["f"] = (
            total if all(p.phase < 0 for p in c.initial_f) else lognormal(max(total, 0.01), 1.0)
        )
        draft.note("The equilibrium catch is not fitted; the initial F follows its initial value.")
    draft.settings |= {"recruitment": recruitment, "initial": initial}
    fixed = steepness.value if steepness.phase < 0 or form == "mean" else None
    draft.lead(
        catch,
        mortality,
        0.2 * math.exp(0.8 * min(fixed, 20)) if fixed and form == "ricker" else fixed,
    )
    if form == "mean":
        del draft.settings["leading"]["steepness"]
    mean, spread = steepness.prior, steepness.prior_sd
    if fixed is None and form == "beverton-holt" and steepness.prior_type:
        size = (
            mean * (1 - mean) / spread**2 - 1
            if spread > 0 and steepness.prior_type in (2, 6)
            else 0
        )
        if size * min(mean, 1 - mean) > 1:
            draft.settings["priors"] = {
                "steepness": {
                    "prior": "beta",
                    "a": round(size * mean, 4),
                    "b": round(size * (1 - mean), 4),
                }
            }
        kept = (
            "became a beta with the same mean and sd"
            if "priors" in draft.settings
            else "was dropped"
        )
        draft.note(f"The prior on steepness {kept}.")


def read(path: Path) -> Draft:
    data, control = ss3_data.locate(path)
    d = ss3_data.parse(data)
    c = ss3_control.parse(control, d)
    draft = Draft(control, data.resolve().parent.name, d.years, d.ages)
    biology = ss3_biology.read(draft, c, d, control)
    flags = {
        "retention curves": c.retention,
        "male selectivity": c.male_selectivity,
        "2D selectivity": c.two_dimensional,
    }
    dropped = [*d.dropped, *(name for name, used in flags.items() if used), "the forecast file"]
    draft.note(f"Dropped: {', '.join(dropped)}.")
    if c.f_method != 3:
        draft.note(
            "The catch is taken as known, by the Baranov equation, whatever the source's F method."
        )
    fleets: dict[str, Any] = {}
    surveys: dict[str, Any] = {}
    names: dict[int, str] = {}
    catches = {i: _catch(draft, d, i, f.name) for i, f in enumerate(d.fleets) if f.fishes}
    for i in (i for i, catch in catches.items() if catch.any()):
        names[i] = draft.free_name(d.fleets[i].name, names.values())
    if not names:
        raise InputError(f"{data}: no fleet has any catch")
    landed = {
        i: catches[i] * (np.median(biology.fleet_weights[i]) if d.fleets[i].counted else 1)
        for i in names
    }
    for i, fleet in enumerate(d.fleets):
        ages, index = _ages(draft, c, d, i, fleet.name), _index(draft, c, d, i, fleet.name)
        if i not in names and not ages and not index:
            draft.note(
                f"{fleet.name} was dropped: it has no catch, index or ages that can be used."
            )
            continue
        weight = draft.schedule(biology.fleet_weights[i])
        own = ss3_selectivity.settings(
            draft, c, i, biology.lengths, ages is not None, names, fleet.name
        ) | {"ages": ages}
        if i in names:
            fleets[names[i]] = {
                "catch": draft.table(catches[i]),
                "units": "numbers" if fleet.counted else None,
                "weight": weight,
                **own,
            }
            own = {"selectivity": {"form": "fleet", "name": names[i]}}
        if index or i not in names:
            selects = d.index_settings[i][1] < 30 or not index
            timing = (
                {}
                if index
                else {
                    "timing": _timing(
                        draft, _rows_of(draft, d.age_rows, i, fleet.name), fleet, fleet.name
                    )
                }
            )
            survey = {
                **index,
                **timing,
                "weight": weight if index.get("units") == "biomass" else None,
                **(own if selects else {}),
            }
            surveys[draft.free_name(fleet.name, surveys)] = survey
    if len(names) > 1 and any(d.fleets[i].counted for i in names):
        recent = {i: catch[-5:].sum() or catch.mean() for i, catch in landed.items()}
        for i, name in names.items():
            fleets[name]["share"] = round(float(recent[i] / sum(recent.values())), 5)
        draft.note("A catch is in numbers, so the fleets' shares of MSY are rough: check them.")
    draft.settings |= {"biology": biology.settings, "fleets": fleets, "surveys": surveys}
    _recruitment(draft, c, d, float(np.mean(sum(landed.values()))), biology.mortality)
    return draft
