"""An assessment from an ASAP 3 input file."""

import itertools
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.importers import asap_file
from jaxassess.importers.draft import Draft, log_sd, lognormal, penalty_on_log
from jaxassess.tables.table import Floats

_FREE_SD = 5.0  # for deviations that ASAP leaves with no penalty
_BY_AGE, _LOGISTIC = 1, 2


def _parameter(guess: Floats, upper: float, least: float = 0.0, shift: float = 0.0) -> Any:
    """From ASAP's initial value, phase, lambda and CV."""
    value, phase, weight, cv = map(float, guess)
    if phase <= 0:
        return max(value, least) + shift
    if weight > 0 and cv > 0 and value > 0 and not shift:
        return penalty_on_log(value, log_sd(cv) / np.sqrt(weight), upper=upper)
    if least:  # a curve's sd, which nothing else holds once every age is fully selected
        return penalty_on_log(1.0, 2.0, lower=least, upper=upper, start=1.0)
    return {"prior": "uniform", "lower": least + shift, "upper": upper + shift}


def _selectivity(
    draft: Draft, form: int, guesses: Floats, first: int, last: int, who: str
) -> dict[str, Any]:
    count = len(draft.ages)
    if form == _BY_AGE:
        values = [
            _parameter(guesses[age], 1.0) if first <= age + 1 <= last else 0.0
            for age in range(count)
        ]
        if not any(isinstance(value, float) and value > 0 for value in values):
            values[first - 1 + int(guesses[first - 1 : last, 0].argmax())] = 1.0
            draft.note(
                f"{who}: no age's selectivity was fixed, so the largest guess was fixed at 1."
            )
        return {"form": "by-age", "values": values}
    draft.note(
        "Logistic selectivities have a weak prior on their sd, and are not rescaled to a maximum "
        "of 1, which changes the scale of F and q."
    )
    names = ("a50", "sd") if form == _LOGISTIC else ("a50", "sd", "a50_down", "sd_down")
    rows = guesses[count : count + 2] if form == _LOGISTIC else guesses[count + 2 :]
    curve = {
        name: _parameter(row, count, 0.05)
        if name.startswith("sd")
        else _parameter(row, count, 0.0, draft.ages[0] - 1)
        for name, row in zip(names, rows, strict=True)
    }
    return {"form": "logistic" if form == _LOGISTIC else "double-logistic", **curve}


def _ages(
    draft: Draft, counts: Floats, sizes: Floats, first: int, last: int, selectivity: Any, who: str
) -> dict[str, Any] | None:
    counts = np.maximum(counts, 0.0)
    unselected = [age for age, value in enumerate(selectivity.get("values", ())) if value == 0]
    if counts[:, unselected][:, [first <= age + 1 <= last for age in unselected]].any():
        draft.note(
            f"{who}: fish of ages whose selectivity is fixed at zero were dropped from its ages."
        )
    counts[:, unselected] = 0
    counts = counts[:, first - 1 : last]
    sampled = (sizes > 0) & (counts.sum(axis=1) > 0)
    if not sampled.any() or last <= first:
        return None
    table = draft.table(
        np.where(sampled[:, None], counts, np.nan), draft.ages[first - 1 : last], sample_size=sizes
    )
    return {
        "file": table,
        "likelihood": "multinomial",
        **({"plus_group": False} if last < len(draft.ages) else {}),
    }


def _fixed(
    selectivity: dict[str, Any],
    guesses: Floats,
    form: int,
    draft: Draft,
    who: str,
    span: tuple[int, int],
) -> dict[str, Any]:
    """With no ages to inform it, an estimated selectivity would leave the fit unidentified."""
    held = _selectivity(draft, form, guesses * [1, 0, 1, 1], *span, who)
    if held != selectivity:
        draft.note(f"{who}: has no ages, so its selectivity is fixed at the initial guesses.")
    return held


def _blocks(
    draft: Draft, curves: dict[int, dict[str, Any]], block_of_year: list[int]
) -> dict[str, Any]:
    if len(curves) == 1:
        return next(iter(curves.values()))
    spans: dict[int, list[list[int]]] = {block: [] for block in curves}
    for block, run in itertools.groupby(
        zip(block_of_year, draft.years, strict=True), key=lambda pair: pair[0]
    ):
        years = [year for _, year in run]
        spans[block].append([years[0], years[-1]])
    blocks = [
        {"years": spans[b][0] if len(spans[b]) == 1 else spans[b], **curve}
        for b, curve in curves.items()
    ]
    return {"form": "blocks", "blocks": blocks}


def _fleet(draft: Draft, data: SimpleNamespace, i: int, name: str) -> dict[str, Any]:
    who, span = f"Fleet {name}", (data.fleet_first[i], data.fleet_last[i])
    unknown, catch = data.catch[i][:, -1] < 0, np.maximum(data.catch[i], 0.0)
    if np.any(data.discards[i][:, -1] > 0):
        catch = catch + np.maximum(data.discards[i], 0.0)
        draft.note(f"{who}: dead discards were merged with the landings, at the landings' weights.")
    elif np.any(data.released[i] > 0):
        draft.note(f"{who}: the proportions released were dropped.")
    curves = {
        block: _selectivity(
            draft, data.block_form[block - 1], data.block_guess[block - 1], *span, who
        )
        for block in dict.fromkeys(data.block_of_year[i])
    }
    ages = _ages(
        draft,
        catch[:, :-1],
        data.catch_size[:, i],
        *span,
        next(iter(curves.values())) if len(curves) == 1 else {},
        who,
    )
    aged = {
        data.block_of_year[i][year - draft.years[0]]
        for year in (ages["file"].years if ages else ())
    }
    for block in set(curves) - aged:
        curves[block] = _fixed(
            curves[block],
            data.block_guess[block - 1],
            data.block_form[block - 1],
            draft,
            f"{who}, block {block}",
            span,
        )
    if any(set(curves) & set(other) for j, other in enumerate(data.block_of_year) if j != i):
        draft.note(f"{who}: shares a selectivity block with another fleet; here each has its own.")
    if span != (1, data.ages) and any(curve["form"] != "by-age" for curve in curves.values()):
        draft.note(f"{who}: its logistic selectivity also applies outside its first and last ages.")
    if data.catch_lambda[i] == 0 or np.any((data.catch_cv[:, i] <= 0) & (catch[:, -1] > 0)):
        draft.note(
            f"{who}: a catch with no weight or no CV was given a lambda of 1 or a CV of 0.01."
        )
    sd = log_sd(np.where(data.catch_cv[:, i] > 0, data.catch_cv[:, i], 0.01)) / np.sqrt(
        data.catch_lambda[i] or 1.0
    )
    fleet = {"catch": draft.table(np.where(unknown, np.nan, catch[:, -1]), sd=sd)}
    if unknown.any():
        draft.note(
            f"{who}: the catch of {year_spans(np.array(draft.years)[unknown])} is unknown, so F "
            "is estimated there."
        )
    return {
        **fleet,
        "unknown_catch_years": np.array(draft.years)[unknown].tolist() or None,
        "weight": draft.schedule(data.catch_weight[i]),
        "selectivity": _blocks(draft, curves, data.block_of_year[i]),
        "ages": ages,
    }


def _survey(draft: Draft, data: SimpleNamespace, i: int, name: str) -> dict[str, Any] | None:
    who, rows, span = (
        f"Index {name}",
        np.array(data.index[i]),
        (data.index_first[i], data.index_last[i]),
    )
    seen, weight = (rows[:, 1] > 0) & (rows[:, 2] > 0), data.weights[data.index_weight[i] - 1]
    if not data.use_index[i] or not seen.any():
        draft.note(f"{who} was dropped: it is not in use, or has no values.")
        return None
    if data.month[i] < 1:
        meaning = (
            "the mean over the year, taken as mid-year"
            if data.month[i] == -1
            else "taken as the start of the year"
        )
        draft.note(f"{who}: month {data.month[i]:g} is {meaning}.")
    counts = rows[:, 3:-1]
    if data.proportion_units[i] == 1 and data.use_proportions[i]:
        counts = counts / np.where(weight > 0, weight, np.inf)
        draft.note(f"{who}: its proportions by weight were turned into proportions by number.")
    if data.link[i] > 0:
        selectivity = {"form": "fleet", "name": list(draft.settings["fleets"])[data.link[i] - 1]}
    else:
        selectivity = _selectivity(draft, data.index_form[i], data.index_guess[i], *span, who)
    ages = _ages(draft, counts, rows[:, -1] * data.use_proportions[i], *span, selectivity, who)
    if ages is None and data.link[i] <= 0:
        selectivity = _fixed(selectivity, data.index_guess[i], data.index_form[i], draft, who, span)
    survey = {
        "index": draft.table(np.where(seen, rows[:, 1], np.nan), sd=log_sd(rows[:, 2])),
        "units": "biomass" if data.index_units[i] == 1 else "numbers",
        "weight": draft.schedule(weight) if data.index_units[i] == 1 else None,
        "timing": 0.5 if data.month[i] == -1 else round(max(float(data.month[i]) - 1, 0.0) / 12, 6),
        "age_range": None
        if span == (1, data.ages)
        else [draft.ages[span[0] - 1], draft.ages[span[1] - 1]],
        "likelihood_weight": None if data.index_lambda[i] == 1 else float(data.index_lambda[i]),
        "selectivity": selectivity,
        "ages": ages,
    }
    if data.q[i] > 0 and data.phase["first_q"] <= 0:
        survey["catchability"] = float(data.q[i])
    elif data.q[i] > 0 and data.q_lambda[i] > 0 and data.q_cv[i] > 0:
        survey["catchability"] = penalty_on_log(
            data.q[i], log_sd(data.q_cv[i]) / np.sqrt(data.q_lambda[i])
        )
    if data.phase["q_changes"] > 0 and data.q_change_lambda[i] > 0 and data.q_change_cv[i] > 0:
        sd = float(log_sd(data.q_change_cv[i]) / np.sqrt(data.q_change_lambda[i]))
        survey["catchability_deviations"] = {"process": "random-walk", "sd": sd}
    return survey


def _recruitment(draft: Draft, data: SimpleNamespace) -> dict[str, Any]:
    if data.phase["recruits"] <= 0:
        return {"sd": 0}
    sd: Any = _FREE_SD
    if data.recruitment_lambda > 0 and np.all(data.recruitment_cv > 0):
        by_year = (log_sd(data.recruitment_cv) / np.sqrt(data.recruitment_lambda)).round(6)
        sd = draft.table(by_year) if np.ptp(by_year) > 0 else float(by_year[0])
    else:
        draft.note(f"Recruitment has no penalty in ASAP; here its log sd is {_FREE_SD:g}.")
    return {"sd": sd, "bias_correction": False, "years": [draft.years[0], draft.years[-1]]}


def read(path: Path, first_age: int | None = None) -> Draft:
    path = asap_file.locate(path)
    data, first = asap_file.parse(path), 1 if first_age is None else first_age
    draft = Draft(
        path,
        path.stem.strip("_"),
        range(data.first_year, data.first_year + data.years),
        range(first, first + data.ages),
    )
    if first_age is None:
        draft.note(
            "ASAP does not store the first age; it is taken as 1. Use --first-age to say otherwise."
        )
    if first == 0 and data.maturity[:, 0].any():
        draft.note("Fish of age 0 do not spawn here, though the file says that some do.")
    spawning = (
        {"fecundity": data.maturity}
        if data.fecundity_given
        else {"spawning_weight": data.spawning_weight, "maturity": data.maturity}
    )
    schedules = {"natural_mortality": data.mortality, "weight": data.stock_weight, **spawning}
    settings = draft.settings
    settings["biology"] = {key: draft.schedule(values) for key, values in schedules.items()} | {
        "spawning_time": data.spawning_time
    }
    settings["recruitment"] = _recruitment(draft, data)
    settings["initial"] = {
        "f": "first-year",
        "sd": _FREE_SD
        if data.phase["first_numbers"] > 0 and not data.first_numbers_lambda
        else 1.0,
    }
    draft.note(
        "The first year's numbers are estimated about equilibrium at that year's F, not about "
        "ASAP's guesses."
    )
    settings["fleets"], settings["surveys"] = {}, {}
    for i, wanted in enumerate(data.fleet_names):
        name = draft.free_name(wanted, settings["fleets"])
        settings["fleets"][name] = _fleet(draft, data, i, name)
    for i, wanted in enumerate(data.index_names):
        name = draft.free_name(wanted, settings["surveys"])
        if (survey := _survey(draft, data, i, name)) is not None:
            settings["surveys"][name] = survey
    catch = sum(np.maximum(fleet[:, -1], 0).mean() for fleet in data.catch)
    draft.lead(
        max(catch, 1e-9),
        float(np.median(data.mortality)),
        data.steepness if data.phase["steepness"] <= 0 else None,
    )
    if data.phase["steepness"] > 0 and data.steepness_lambda > 0 and data.steepness_cv > 0:
        settings["priors"] = {
            "steepness": lognormal(
                data.steepness, log_sd(data.steepness_cv) / np.sqrt(data.steepness_lambda)
            )
        }
    if data.f_lambdas.any() or data.r0_lambda or data.phase["r0"] <= 0 or data.phase["f"] <= 0:
        draft.note(
            "Penalties on F or on the unexploited stock were dropped; both are estimated freely."
        )
    draft.note("Projection and MCMC settings were dropped; see [advice].")
    return draft
