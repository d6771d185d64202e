"""An assessment from an ASAP 3 input file."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.importers import asap_file
from jaxassess.importers.asap_file import Asap
from jaxassess.importers.draft import Draft, log_sd, penalty_on_log
from jaxassess.importers.ledger import Ledger, Record
from jaxassess.tables.table import Floats

_FREE_SD = 5.0  # for deviations that ASAP leaves with no penalty
_NO_CV = 100.0  # what ASAP takes a CV of 0 or less for
_BY_AGE, _LOGISTIC = 1, 2


def _sd(cv: Any, weight: Any = 1.0) -> Any:
    """Of the logarithm, from a CV and a lambda."""
    return log_sd(np.where(np.asarray(cv) > 0, cv, _NO_CV)) / np.sqrt(weight)


def _parameter(guess: Floats, upper: float, least: float = 0.0, shift: float = 0.0) -> Any:
    """From ASAP's initial value, phase, lambda and CV. `shift` is our first age less ASAP's."""
    value, phase, weight, cv = map(float, guess)
    if phase <= 0:
        return max(value, least) + shift
    if weight > 0 and value > 0 and shift:
        bounds = {"lower": shift, "upper": upper + shift}
        return {
            "prior": "normal",
            "mean": value + shift,
            "sd": float(value * _sd(cv, weight)),
        } | bounds
    if weight > 0 and value > 0:
        return penalty_on_log(value, _sd(cv, weight), upper=upper)
    if least:  # a curve's sd, which nothing else holds once every age is fully selected
        return penalty_on_log(1.0, 2.0, lower=least, upper=upper, start=1.0)
    return {"prior": "uniform", "lower": least + shift, "upper": upper + shift}


def _selectivity(
    draft: Draft, form: int, guesses: Floats, span: tuple[int, int], who: str, fishes: bool
) -> dict[str, Any]:
    """A fleet also kills the ages outside its span, but no data bear on them."""
    count, (first, last) = len(draft.ages), span
    if form == _BY_AGE:
        values = [
            _parameter(guesses[age], 1.0)
            if first <= age + 1 <= last
            else fishes * max(float(guesses[age, 0]), 0.0)
            for age in range(count)
        ]
        if not any(isinstance(value, float) and value > 0 for value in values[first - 1 : last]):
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
    if draft.ages[0] != 1 and any(isinstance(v, dict) and "mean" in v for v in curve.values()):
        draft.note(f"{who}: the penalty on the log of a50 became a normal prior with its CV.")
    return {"form": "logistic" if form == _LOGISTIC else "double-logistic", **curve}


def _curve(
    draft: Draft, data: Asap, owner: Record, span: tuple[int, int], who: str, is_aged: bool = True
) -> dict[str, Any]:
    """With no ages to inform it, an estimated selectivity would leave the fit unidentified."""
    guesses = np.vstack([each.line for each in data.guesses[owner.label]])
    fishes = owner in data.blocks
    free = _selectivity(draft, owner.form, guesses, span, who, fishes)
    if is_aged:
        return free
    held = _selectivity(draft, owner.form, guesses * [1, 0, 1, 1], span, who, fishes)
    if held != free:
        draft.note(f"{who}: has no ages, so its selectivity is fixed at the initial guesses.")
    return held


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


def _blocks(
    draft: Draft, curves: dict[int, dict[str, Any]], block_of_year: list[int]
) -> dict[str, Any]:
    if len(curves) == 1:
        return next(iter(curves.values()))
    spans: dict[int, list[list[int | str]]] = {block: [] for block in curves}
    for block, run in itertools.groupby(
        zip(block_of_year, draft.years, strict=True), key=lambda pair: pair[0]
    ):
        years = [year for _, year in run]
        spans[block].append(draft.span(years[0], years[-1]))
    blocks = [
        {"years": spans[b][0] if len(spans[b]) == 1 else spans[b], **curve}
        for b, curve in curves.items()
    ]
    return {"form": "blocks", "blocks": blocks}


def _weights(data: Asap, pointer: int) -> Floats:
    return data.weights[pointer - 1].values


def _discarding(
    draft: Draft, data: Asap, fleet: Record, span: tuple[int, int], who: str
) -> dict[str, Any]:
    """ASAP's discards are those that die, and its catch counts only the ages of the span."""
    ages, weight = np.arange(1, data.ages + 1), _weights(data, fleet.weights)
    counted = (ages >= span[0]) & (ages <= span[1])
    released = np.clip(fleet.released, 0, 1)
    found: dict[str, Any] = {"weight": draft.schedule(weight)}
    if not counted.all():
        draft.note(
            f"{who}: ASAP kills the ages outside {draft.ages[span[0] - 1]} to "
            f"{draft.ages[span[1] - 1]} but leaves them out of the catch; here they are dead "
            "discards."
        )
    if released.any() or not counted.all():
        found |= {
            "landed_fraction": draft.schedule((1 - released) * counted),
            "catch_of": "landings",
        }
    if not released.any():
        fleet.has_no_effect("release_mortality", "discard_lambda", "discard_cv", "discard_size")
        return found
    dies, their_weight = (
        float(np.clip(fleet.release_mortality, 0, 1)),
        _weights(data, fleet.discard_weights),
    )
    found |= {
        "weight": draft.schedule((1 - released) * weight + released * their_weight),
        "landed_weight": draft.schedule(weight),
        "discard_mortality": draft.schedule(np.where(counted | (released > 0), dies, 1.0)),
    }
    if not (dies and counted.all()):
        return found
    dead, lambda_ = np.maximum(fleet.discards, 0.0), float(fleet.discard_lambda[0])
    seen = (dead[:, -1] > 0) & (fleet.catch[:, -1] != 0) & released.any(axis=1)
    if seen.any():
        table = draft.table(np.where(seen, dead[:, -1] / dies, np.nan), sd=_sd(fleet.discard_cv))
        found["discards"] = {"file": table, "likelihood_weight": lambda_}
    counts = dead[:, :-1] * (released > 0)
    return found | {"discard_ages": _ages(draft, counts, fleet.discard_size, *span, {}, who)}


def _fleet(draft: Draft, data: Asap, fleet: Record, name: str) -> dict[str, Any]:
    who, span = f"Fleet {name}", (fleet.first, fleet.last)
    unknown, catch = fleet.catch[:, -1] < 0, np.maximum(fleet.catch, 0.0)
    found = _discarding(draft, data, fleet, span, who)
    if not fleet.released.any() and np.any(fleet.peek("discards")[:, -1] > 0):
        catch = catch + np.maximum(fleet.discards, 0.0)
        draft.warn(f"{who}: dead discards were merged with the landings, though none is released.")
    blocks = {number: data.blocks[number - 1] for number in fleet.blocks}
    only = _curve(draft, data, blocks[fleet.blocks[0]], span, who) if len(blocks) == 1 else {}
    ages = _ages(draft, catch[:, :-1], fleet.catch_size, *span, only, who)
    aged = {fleet.blocks[year - draft.years[0]] for year in (ages["file"].years if ages else ())}
    curves = {
        number: _curve(
            draft, data, block, span, who + f", block {number}" * (not only), number in aged
        )
        for number, block in blocks.items()
    }
    if any(set(curves) & set(other.blocks) for other in data.fleets if other is not fleet):
        draft.note(f"{who}: shares a selectivity block with another fleet; here each has its own.")
    if not (weight := float(fleet.catch_lambda[0])):
        draft.warn(f"{who}: its catch has a lambda of 0, which was taken as 1.")
    if np.any((fleet.catch_cv <= 0) & (catch[:, -1] > 0)):
        draft.warn(
            f"{who}: a catch with no CV has one of 100, as in ASAP, and so almost no weight."
        )
    if unknown.any():
        draft.note(
            f"{who}: the catch of {year_spans(np.array(draft.years)[unknown])} is unknown, so F "
            "is estimated there."
        )
    return {
        "catch": draft.table(
            np.where(unknown, np.nan, catch[:, -1]), sd=_sd(fleet.catch_cv, weight or 1.0)
        ),
        "unknown_catch_years": np.array(draft.years)[unknown].tolist() or None,
        **found,
        "selectivity": _blocks(draft, curves, fleet.blocks),
        "landed_ages" if fleet.released.any() else "ages": ages,
    }


def _catchability(stock: Record, index: Record) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if stock.first_q_phase <= 0 and index.q > 0:
        found["catchability"] = float(index.q)
        index.has_no_effect("q_lambda")
    elif index.peek("q") > 0 and index.peek("q_lambda") > 0:
        found["catchability"] = penalty_on_log(index.q, _sd(index.q_cv, index.q_lambda))
    if stock.q_changes_phase <= 0:
        index.has_no_effect("q_change_lambda")
    else:
        sd = (
            _sd(index.q_change_cv, index.q_change_lambda) if index.q_change_lambda > 0 else _FREE_SD
        )
        found["catchability_deviations"] = {"process": "random-walk", "sd": float(sd)}
    return found


def _survey(draft: Draft, data: Asap, index: Record, name: str) -> dict[str, Any] | None:
    if not index.use or not np.any(index.peek("rows")[:, 0] > 0):
        draft.note(f"Index {name} was dropped: it is not in use, or has no values.")
        index.has_no_effect()
        return None
    who, rows, span, month = (
        f"Index {name}",
        index.rows,
        (index.first, index.last),
        float(index.month[0]),
    )
    seen, weight = rows[:, 0] > 0, _weights(data, index.weights)
    if -1 < month < 1:
        draft.note(
            f"{who}: month {month:g} is before the year begins, as ASAP has it. January is 1."
        )
    counts = rows[:, 2:-1] * seen[:, None]
    if index.proportion_units == 1 and index.use_proportions:
        counts = counts / np.where(weight > 0, weight, np.inf)
        draft.note(f"{who}: its proportions by weight were turned into proportions by number.")
    if index.link > 0:
        selectivity = {"form": "fleet", "name": list(draft.settings["fleets"])[index.link - 1]}
    else:
        selectivity = _curve(draft, data, index, span, who)
    ages = _ages(draft, counts, rows[:, -1] * index.use_proportions, *span, selectivity, who)
    if ages is None and index.link <= 0:
        selectivity = _curve(draft, data, index, span, who, False)
    return {
        "index": draft.table(np.where(seen, rows[:, 0], np.nan), sd=_sd(rows[:, 1])),
        "units": "biomass" if index.units == 1 else "numbers",
        "weight": draft.schedule(weight) if index.units == 1 else None,
        **({"year_round": True} if month == -1 else {"timing": round(max(month - 1, -1) / 12, 6)}),
        "age_range": None if span == (1, data.ages) else [draft.ages[age - 1] for age in span],
        "likelihood_weight": None if index.weight[0] == 1 else float(index.weight[0]),
        "selectivity": selectivity,
        "ages": ages,
        **_catchability(data.stock, index),
    }


def _recruitment(draft: Draft, stock: Record) -> dict[str, Any]:
    if stock.recruits_phase <= 0:
        stock.has_no_effect("recruitment_cv", "recruitment_lambda", "constants")
        return {"sd": 0}
    sd: Any = _FREE_SD
    if stock.recruitment_lambda > 0:
        by_year = _sd(stock.recruitment_cv, stock.recruitment_lambda).round(6)
        sd = draft.table(by_year) if np.ptp(by_year) > 0 else float(by_year[0])
    else:
        stock.has_no_effect("recruitment_cv", "constants")
        draft.note(f"Recruitment has no penalty in ASAP; here its log sd is {_FREE_SD:g}.")
    if not isinstance(sd, float):
        draft.note("The recruitment deviations need not sum to zero, since their CV changes.")
    years = draft.span(draft.years[0], draft.years[-1])
    return {
        "sd": sd,
        "bias_correction": False,
        "years": years,
        "sum_to_zero": isinstance(sd, float),
    }


def _initial(draft: Draft, stock: Record) -> dict[str, Any]:
    sd = _FREE_SD if stock.peek("first_numbers_phase") > 0 else 1.0
    if stock.peek("first_numbers_phase") <= 0:
        stock.has_no_effect("first_numbers_lambda")
    elif stock.first_numbers_lambda > 0:
        sd = float(_sd(stock.first_numbers_cv, stock.first_numbers_lambda))
        if stock.first_numbers_centre != 1:
            draft.warn(
                "The first year's numbers are penalised from equilibrium at that year's F, not "
                "from "
                "ASAP's guesses, with a log sd of at least 1."
            )
            sd = max(sd, 1.0)
    else:
        draft.note(f"The first year's numbers are free in ASAP; here their log sd is {sd:g}.")
    return {"f": "first-year", "sd": sd}


def _leading(draft: Draft, data: Asap) -> None:
    stock = data.stock
    catch = sum(np.maximum(fleet.catch[:, -1], 0).mean() for fleet in data.fleets)
    is_fixed, priors = stock.steepness_phase <= 0, {}
    steepness = float(stock.steepness[0])
    draft.lead(max(catch, 1e-9), float(np.median(stock.mortality)), steepness if is_fixed else None)
    leading, scale = draft.settings["leading"], "r0" if stock.scale_is_r0 else "ssb0"
    if stock.steepness_lambda > 0 and not is_fixed:
        priors["steepness"] = penalty_on_log(
            steepness, _sd(stock.steepness_cv, stock.steepness_lambda)
        )
    if stock.peek("scale") > 0 and (stock.r0_phase <= 0 or stock.r0_lambda > 0):
        own = (
            float(stock.scale)
            if stock.r0_phase <= 0
            else penalty_on_log(stock.scale, _sd(stock.r0_cv, stock.r0_lambda))
        )
        stock.has_no_effect("r0_lambda")
        rest = {key: each for key, each in leading.items() if key not in ("msy", "r0")}
        draft.settings["leading"] = {scale: own} | rest
    draft.settings["priors"] = priors


def read(path: Path, first_age: int | None = None) -> Draft:
    path, ledger = asap_file.locate(path), Ledger()
    data, first = asap_file.parse(ledger, path), 1 if first_age is None else first_age
    draft = Draft(path, path.stem.strip("_"), data.years, range(first, first + data.ages), ledger)
    stock, settings = data.stock, draft.settings
    if first_age is None:
        draft.note(
            "ASAP does not store the first age; it is taken as 1. Use --first-age to say otherwise."
        )
    if first == 0 and stock.maturity[:, 0].any():
        draft.warn("Fish of age 0 do not spawn here, though the file says that some do.")
    schedules = {"natural_mortality": stock.mortality, "weight": _weights(data, stock.weights)}
    if stock.fecundity_given:
        schedules["fecundity"] = stock.maturity
    else:
        schedules |= {
            "spawning_weight": _weights(data, stock.spawning_weights),
            "maturity": stock.maturity,
        }
    settings["biology"] = {key: draft.schedule(values) for key, values in schedules.items()}
    settings["biology"]["spawning_time"] = float(stock.spawning_time[0])
    low, high = stock.peek("mean_f_ages")
    if 1 <= low <= high <= data.ages:
        settings["fbar_ages"] = [draft.ages[int(age) - 1] for age in stock.mean_f_ages]
    settings |= {"recruitment": _recruitment(draft, stock), "initial": _initial(draft, stock)}
    settings["fleets"], settings["surveys"] = {}, {}
    names = iter(asap_file.names_in(path, data))
    for fleet in data.fleets:
        name = draft.free_name(next(names), settings["fleets"])
        settings["fleets"][name] = _fleet(draft, data, fleet, name)
    for index in data.indices:
        name = draft.free_name(next(names), settings["surveys"])
        if (survey := _survey(draft, data, index, name)) is not None:
            settings["surveys"][name] = survey
    _leading(draft, data)
    return draft
