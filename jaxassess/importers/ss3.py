"""An assessment from a Stock Synthesis 3.30 model."""

import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers import (
    ss3_biology,
    ss3_control,
    ss3_data,
    ss3_observations,
    ss3_selectivity,
)
from jaxassess.importers.draft import Draft, lognormal
from jaxassess.importers.ss3_biology import positive_parameter

_EQUILIBRIUM_YEAR = -999


def _recruitment(
    draft: Draft, control: SimpleNamespace, data: SimpleNamespace, catch: float, mortality: float
) -> None:
    steepness, (sd, regime, correlation) = control.stock_recruit[1], control.stock_recruit[-3:]
    form = {2: "ricker", 4: "mean"}.get(control.curve, "beverton-holt")
    if control.curve not in (2, 3, 4):
        draft.note(f"Stock-recruit option {control.curve} was replaced by Beverton-Holt.")
    recruitment: dict[str, Any] = {"form": form, "sd": 0}
    initial: dict[str, Any] = {}
    if control.deviation_kind and control.deviation_phase > 0:
        early = (
            control.first_deviation + control.early_start
            if control.early_start < 0
            else control.early_start
        )
        first = early if early and control.early_phase > 0 else control.first_deviation
        last = control.last_deviation if control.late_phase < 0 else draft.years[-1] + 1
        years = [
            min(max(year, draft.years[0]), draft.years[-1] + 1)
            for year in (first, max(first, last))
        ]
        recruitment |= {"sd": positive_parameter(sd, draft, "The recruitment sd"), "years": years}
        recruitment["bias_correction"] = bool(
            control.bias_adjustment > 0.5 or control.bias_adjustment in (-1, -2)
        )
        draft.note(
            "Recruitment deviations need not sum to zero, and their bias correction is whole or "
            "absent, with no ramp."
        )
        if correlation.value and abs(correlation.value) < 1:
            recruitment |= {"process": "ar1", "correlation": correlation.value}
        if first < draft.years[0]:
            initial["sd"] = sd.value
    if regime.value or any(p.varies for p in control.stock_recruit):
        draft.note("Regime shifts and changes with time in the stock-recruit curve were dropped.")
    if any(row[0] == _EQUILIBRIUM_YEAR and row[3] > 0 for row in data.catch) and control.initial_f:
        total = sum(p.value for p in control.initial_f)
        initial["f"] = (
            total
            if all(p.phase < 0 for p in control.initial_f)
            else lognormal(max(total, 0.01), 1.0)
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
    data_path, control_path = ss3_data.locate(path)
    data = ss3_data.parse(data_path)
    control = ss3_control.parse(control_path, data)
    draft = Draft(control_path, data_path.resolve().parent.name, data.years, data.ages)
    biology = ss3_biology.read(draft, control, data, control_path)
    flags = {
        "retention curves": control.retention,
        "male selectivity": control.male_selectivity,
        "2D selectivity": control.two_dimensional,
    }
    dropped = [*data.dropped, *(name for name, used in flags.items() if used), "the forecast file"]
    draft.note(f"Dropped: {', '.join(dropped)}.")
    if control.f_method != 3:
        draft.note(
            "The catch is taken as known, by the Baranov equation, whatever the source's F method."
        )
    fleets: dict[str, Any] = {}
    surveys: dict[str, Any] = {}
    names: dict[int, str] = {}
    catches = {
        i: ss3_observations.catch_by_year(draft, data, i, f.name)
        for i, f in enumerate(data.fleets)
        if f.fishes
    }
    for i in (i for i, catch in catches.items() if catch.any()):
        names[i] = draft.free_name(data.fleets[i].name, names.values())
    if not names:
        raise InputError(f"{data_path}: no fleet has any catch")
    landed = {
        i: catches[i] * (np.median(biology.fleet_weights[i]) if data.fleets[i].counted else 1)
        for i in names
    }
    for i, fleet in enumerate(data.fleets):
        ages, index = (
            ss3_observations.age_settings(draft, control, data, i, fleet.name),
            ss3_observations.index_settings(draft, control, data, i, fleet.name),
        )
        if i not in names and not ages and not index:
            draft.note(
                f"{fleet.name} was dropped: it has no catch, index or ages that can be used."
            )
            continue
        weight = draft.schedule(biology.fleet_weights[i])
        own = ss3_selectivity.settings(
            draft, control, i, biology.lengths, ages is not None, names, fleet.name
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
            selects = data.index_settings[i][1] < 30 or not index
            timing = (
                {}
                if index
                else {
                    "timing": ss3_observations.timing_of(
                        draft,
                        ss3_observations.rows_of(draft, data.age_rows, i, fleet.name),
                        fleet,
                        fleet.name,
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
    if len(names) > 1 and any(data.fleets[i].counted for i in names):
        recent = {i: catch[-5:].sum() or catch.mean() for i, catch in landed.items()}
        for i, name in names.items():
            fleets[name]["share"] = round(float(recent[i] / sum(recent.values())), 5)
        draft.note("A catch is in numbers, so the fleets' shares of MSY are rough: check them.")
    draft.settings |= {"biology": biology.settings, "fleets": fleets, "surveys": surveys}
    _recruitment(draft, control, data, float(np.mean(sum(landed.values()))), biology.mortality)
    return draft
