"""An assessment from a Stock Synthesis 3.30 model."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.draft import Draft, stock_name
from jaxassess.importers.ledger import Ledger, Record, Source
from jaxassess.importers.ss3 import (
    biology,
    files,
    forecast,
    forecast_file,
    growth,
    observers,
    recruitment,
    results,
    structure,
    surfaces,
    timing,
)
from jaxassess.importers.ss3 import control as control_file
from jaxassess.importers.ss3 import data as data_file
from jaxassess.importers.ss3.ballpark import add_ballpark
from jaxassess.importers.ss3.control import Control
from jaxassess.importers.ss3.data import Data
from jaxassess.importers.ss3.translation import Purpose, Translation
from jaxassess.model.assessment import read_model, settings_of
from jaxassess.model.biology.typical import typical_weight
from jaxassess.tables.table import Table

_NO_MISS = 1e-6  # as the likelihood of their catches
_ALWAYS_FORECASTS = 14  # the version from which a forecast of kind 0 still has one year


def _parsed(
    path: Path, purpose: Purpose, as_stream: bool
) -> tuple[Ledger, Record, Data, Control, Path, float]:
    ledger = Ledger()
    starter, data_path, control_path = files.parse_starter(ledger, path)
    peeled = -int(starter.retrospective) if starter.peek("retrospective", 0) < 0 else 0
    version = results.version(control_path.parent)
    data = data_file.parse(Source(ledger, data_path, stream=as_stream), peeled)
    last_phase = -1 if purpose == "fixed" else _last_phase(starter)
    control = control_file.parse(
        Source(ledger, control_path, stream=as_stream), data, last_phase, version
    )
    return ledger, starter, data, control, control_path, version


def _last_phase(starter: Record) -> float:
    return starter.get("last_phase", math.inf)


def _take_estimates(own: Translation, starter: Record) -> None:
    if own.purpose == "fit" and not starter.peek("from_par"):
        return
    try:
        source, found = files.parse_estimates(own.draft.source.parent)
        control_file.note_estimates(own.control, source, found)
    except InputError as error:
        if own.purpose != "fit":
            raise
        own.draft.note(f"The file of estimates was not read: {error}.")
        return
    for line in own.control.lines:
        line.record.overwrite("value", line.estimate or 0.0)
    if "from_par" in starter:
        starter.has_no_effect("from_par")  # beyond this
    verb = "are fixed" if own.purpose == "fixed" else "start"
    own.draft.note(f"Parameters {verb} at their values in {source.name}.")


def _shares(draft: Draft) -> None:
    """Where the catches themselves cannot give them."""
    fleets = draft.settings["fleets"].values()
    is_bycatch = ["unknown_catch_years" in each for each in fleets]
    if len(fleets) < 2 or not (any(each["units"] for each in fleets) or any(is_bycatch)):
        return
    stand_in = {"catch": np.ones(len(draft.years)), "selectivity": 1, "season": 1}
    biology = {key: each for key, each in draft.settings["biology"].items() if "ageing" not in key}
    given = draft.given() | {
        "fleets": {"any": stand_in},
        "surveys": {},
        "priors": {},
        "biology": biology,
    }
    weight = typical_weight(settings_of(read_model(given, str(draft.source), Path())))
    catches = [
        np.nan_to_num(each["catch"].values) * (weight if each["units"] else 1) for each in fleets
    ]
    recent = [each[-5:].sum() for each in catches]
    recent = recent if sum(recent) else [each.sum() + 1e-9 for each in catches]
    for fleet, own in zip(fleets, recent, strict=True):
        fleet["share"] = round(float(own / sum(recent)), 6)
    if any(is_bycatch):
        draft.note(
            "A bycatch fleet has no share of the fit's MSY. After the data it fishes only by its "
            "relative F, where the source may hold its F, or leave its catch out of the yield."
        )
    if any(each["units"] for each in fleets):
        draft.note("A catch is in numbers, so the fleets' shares of MSY are rough: check them.")


def _mean_f_ages(draft: Draft, starter: Record) -> None:
    low, high = starter.peek("f_ages", (1, 0))
    if low <= high and low in draft.ages and high in draft.ages:
        draft.settings["fbar_ages"] = starter.f_ages.astype(int).tolist()


def _without_unusable_samples(draft: Draft) -> None:
    """One that our checks refuse is dropped with their reason, so that the rest can be imported."""

    def refusal() -> str | None:
        try:
            read_model(draft.given(), "", Path())
        except InputError as error:
            return str(error).lstrip(": ")
        return None

    if refusal() is None:
        return
    observers = [own for part in ("fleets", "surveys") for own in draft.settings[part].values()]
    spare = [
        (own, key)
        for own in observers
        for key, each in own.items()
        if isinstance(each, dict) and "file" in each
    ]
    taken = [(own, key, own.pop(key)) for own, key in spare]
    before = refusal()
    for own, key, given in taken:
        own[key] = given
        if (found := refusal()) not in (None, before) and (
            key in str(found) or given["file"].source in str(found)
        ):
            del own[key]
            draft.warn(f"A data set was dropped: {found}.")
        else:
            before = found


def _initial(own: Translation, regime: Any) -> dict[str, Any]:
    fleets = [*own.draft.settings["fleets"].values()]
    is_fished = any("initial_f" in each for each in fleets)
    recruits = "sustained" if own.control.options.sustained else "unfished"
    found = {"recruits": recruits if is_fished else None, "regime": regime}
    # At the end of a year their fish move by their new age, but in the equilibrium by the old.
    found["movement_lag"] = (
        any(each.season == len(own.data.seasons) for each in own.control.moves) * 1 or None
    )
    if len(fleets) == 1 and own.data.areas == 1:
        found["f"] = fleets[0].pop("initial_f", None)
    return {key: each for key, each in found.items() if each is not None}


def _translate(own: Translation) -> None:
    draft, control = own.draft, own.control
    draft.settings |= structure.extent(own) | {"harvest": None if own.is_continuous else "mid-year"}
    is_measured = observers.is_measured(own)
    life, weights = biology.read(own, is_measured or observers.is_sized(own), is_measured)
    draft.settings["biology"] = life
    draft.settings |= observers.Observers(own, weights).all()
    if not draft.settings["fleets"]:
        raise InputError(f"{draft.source}: no fleet has any catch")
    for month in timing.months_lost_to_rounding(own.data):
        draft.warn(
            f"Data of month {month:g} are taken at that time. Through a rounding error, the source "
            "sums them over the whole season."
        )
    by_year, before = recruitment.regime(own)
    draft.settings["recruitment"] = (
        recruitment.recruitment(own) | structure.recruits(own) | {"regime": by_year}
    )
    changes = any(isinstance(each, Table) for each in (life.get("fecundity"), life.get("weight")))
    found = recruitment.leading(
        own, changes or any(line.short_lines for line in control.parameters["MGparm"])
    )
    draft.settings |= found | {"priors": draft.settings.get("priors", {}) | found.get("priors", {})}
    _shares(draft)
    draft.settings["initial"] = _initial(own, before)
    if not any(
        own.data.ageing[int(row.ageing) - 1].sd[0] < 0 for row in own.places if "ageing" in row
    ):
        for line in control.other_biology["ageing error"]:
            line.has_no_effect()


def _follow_their_history(own: Translation) -> None:
    """The settings that can only be found by running the model."""
    if own.selectivity_factors:
        surfaces.tabulate_fixed_ones(own)
    is_from_r0 = own.control.options.deviation_kind >= recruitment.FROM_R0
    if is_from_r0:
        from jaxassess.importers.ss3.from_r0 import measure_from_the_curve

        measure_from_the_curve(own)
    theirs = results.read(own.draft.source.parent)
    takes_every_catch = theirs is not None and theirs.likelihoods.get("Catch", 1.0) < _NO_MISS
    if own.purpose != "fit" and not takes_every_catch:
        from jaxassess.importers.ss3.hybrid import take_their_rates

        take_their_rates(own)
        if is_from_r0 and own.catch_missed:
            measure_from_the_curve(own)


def translated(path: Path, purpose: Purpose) -> Translation:
    try:
        ledger, starter, data, control, source, version = _parsed(path, purpose, as_stream=True)
    except InputError:  # taking each line by itself places a fault better, and allows older layouts
        ledger, starter, data, control, source, version = _parsed(path, purpose, as_stream=False)
    ahead = forecast_file.parse(ledger, source.parent)
    own = Translation(
        Draft(source, stock_name(source), data.years, data.ages, ledger),
        data,
        control,
        purpose,
        version,
        _last_phase(starter),
        has_forecast=ahead.kind >= (version < _ALWAYS_FORECASTS),
        has_soft_bounds=purpose == "fit" and bool(starter.get("soft_bounds", 0)),
        has_all_priors=bool(starter.get("all_priors", 0)),
        bins=growth.population_bins(data)
        if control.options.peek("growth_model") in growth.MODELS
        else None,
    )
    _take_estimates(own, starter)
    _translate(own)
    add_ballpark(own, starter)
    _mean_f_ages(own.draft, starter)
    own.draft.settings["advice"] = forecast.advice(own, starter, ahead)
    _without_unusable_samples(own.draft)
    _follow_their_history(own)
    return own


def read(path: Path, at_estimates: bool = False, verify: bool = True) -> Draft:
    """With `verify`, it is compared with any results that lie beside its estimates."""
    draft = translated(path, "fixed" if at_estimates else "fit").draft
    if (theirs := results.read(draft.source.parent)) is not None and theirs.ssb:
        years = [year for year in theirs.ssb if year <= draft.years[-1] + 1]
        table = Table(
            theirs.path.name, np.array([[theirs.ssb[year]] for year in years]), tuple(years)
        )
        draft.settings["previous"] = {"name": "Stock Synthesis", "ssb": table}
        if verify:
            from jaxassess.importers.ss3.verify import add_verdict

            add_verdict(draft, lambda: translated(path, "check"), theirs)
    return draft
