"""Catch, F and the equilibrium before the data, from a Stock Synthesis model."""

from typing import Any

import numpy as np

from jaxassess.importers.ss3 import series
from jaxassess.importers.ss3.data import BYCATCH, ListedFleet
from jaxassess.importers.ss3.parameter import Setting
from jaxassess.importers.ss3.scale import Scale
from jaxassess.importers.ss3.translation import HybridCatch, Translation
from jaxassess.model.fleets.observers import SHORTFALL_SD
from jaxassess.tables.table import Floats

ADDED = 0.1  # the share of the catch that their likelihood adds to both sides
_USUAL_ERROR, _HYBRID_PHASE, _UNSET = 0.01, 99, -999
_WIDEST_SHORTFALL = 0.2  # as an sd; a stock that can miss more of its catch has collapsed
_NO_PRIOR = 100.0  # as the sd of a log F


def _table(own: Translation, fleet: ListedFleet, kind: str, years: range) -> Floats:
    """[2, year, season]: the catch and its error. Season 0 shares a catch among them all."""
    found = np.zeros((2, len(years), len(own.data.seasons)))
    found[1] = _USUAL_ERROR
    for row in fleet.rows.get(kind, ()):
        at, season = max(int(row.year) - years[0], 0), min(int(row.month), len(own.data.seasons))
        if season > 0:
            found[0, at, season - 1] += row.values
            found[1, at, season - 1] = row.error
        else:
            found[0, at] += row.values / len(own.data.seasons)
    return found


def _multiplier(own: Translation, fleet: ListedFleet) -> Floats:
    """[year, 1]: what is reported, for each unit that is landed."""
    users = [each for each in own.data.fleets if each.options.multiplier]
    if fleet not in users:
        return np.ones((len(own.years), 1))
    line = own.control.other_biology["catch multipliers"][users.index(fleet)]
    return np.maximum(series.fixed_by_year(line, own.data)[1:-1, None], 1e-9)


def _f_settings(own: Translation, fleet: ListedFleet) -> Floats:
    """[3, year, season]: the start of each F, its phase and the error of its catch."""
    catch, error = _table(own, fleet, "catch", own.years)
    given = own.control.f_phases.get(fleet.number)
    start, phase = (
        (0.05, _HYBRID_PHASE) if given is None else (given.start, given.phase or _HYBRID_PHASE)
    )
    found = np.array(
        [start + 0 * catch, (1 if fleet.options.kind == BYCATCH else phase) + 0 * catch, error]
    )
    for row in (row for row in own.control.f_details if row.fleet == fleet.number):
        first = max(int(abs(row.year)) - own.years[0], 0)
        years = slice(first, None if row.year < 0 else first + 1)
        found[0, years, min(max(int(row.season), 1), catch.shape[1]) - 1] = row.start
        for at, value in ((1, row.phase), (2, row.error)):
            found[at, years] = found[at, years] if value == _UNSET else value
    return found


def _past_rates(own: Translation, fleet: ListedFleet) -> Floats | None:
    """[year, season], from their estimates. Some versions list only the F that they estimate."""
    if (listed := own.control.estimates.get("F_rate")) is None:
        return None
    fished = {
        f.number: _table(own, f, "catch", own.years)[0] > 0 for f in own.data.fleets if f.fishes
    }
    if sum(each.sum() for each in fished.values()) != len(listed):
        fished = {
            n: each & (_f_settings(own, own.data.fleets[n - 1])[1] < _HYBRID_PHASE)
            for n, each in fished.items()
        }
    if sum(each.sum() for each in fished.values()) != len(listed):
        return None
    before, found = (
        sum(each.sum() for n, each in fished.items() if n < fleet.number),
        np.zeros(fished[fleet.number].shape),
    )
    found[fished[fleet.number]] = listed[before : before + fished[fleet.number].sum()]
    return found


def _season_length(own: Translation, season: int) -> float:
    """Their F is a rate a year, and ours is for the season."""
    return float(own.data.seasons[season]) if own.is_continuous else 1.0


def _is_parameter(own: Translation, fleet: ListedFleet, season: int) -> np.ndarray:
    """[year]: whether F is one."""
    has_catch = _table(own, fleet, "catch", own.years)[0, :, season] > 0
    phase, has_past = _f_settings(own, fleet)[1, :, season], _past_rates(own, fleet) is not None
    return has_catch & (phase < _HYBRID_PHASE) & (has_past | (phase <= max(own.last_phase, 0)))


def hybrid_catch(own: Translation, fleet: ListedFleet, season: int) -> HybridCatch:
    catch = _table(own, fleet, "catch", own.years)[0, :, season]
    is_found = ~_is_parameter(own, fleet, season) & (fleet.options.kind != BYCATCH)
    error, weight = _f_settings(own, fleet)[2, :, season], own.weight("catch", fleet)
    error = np.where(error > 0, error, _USUAL_ERROR) / np.sqrt(weight + 1e-300)
    return HybridCatch(catch * is_found, _multiplier(own, fleet)[:, 0], error)


def _shortfall_sd(own: Translation, fleet: ListedFleet, season: int) -> float | None:
    """A narrower one than our own would only hamper the search."""
    catch, _, error = hybrid_catch(own, fleet, season)
    if not (own.is_continuous and catch.any()):
        return None
    sd = (1 + ADDED) * float(np.median(error[catch > 0]))
    return round(min(sd, _WIDEST_SHORTFALL), 6) if sd > SHORTFALL_SD else None


def _catch(own: Translation, fleet: ListedFleet, season: int) -> dict[str, Any]:
    catch = (_table(own, fleet, "catch", own.years)[0] / _multiplier(own, fleet))[:, season]
    (start, phase, error), past = _f_settings(own, fleet)[:, :, season], _past_rates(own, fleet)
    is_parameter = _is_parameter(own, fleet, season)
    is_bycatch = fleet.options.kind == BYCATCH
    if not (is_parameter.any() or is_bycatch):
        return {"catch": own.draft.table(catch), "shortfall_sd": _shortfall_sd(own, fleet, season)}
    is_known = is_parameter & ((phase < 0) | (own.purpose != "fit" and past is not None))
    rates = np.where(is_known, start if past is None else past[:, season], np.nan) * _season_length(
        own, season
    )
    found: dict[str, Any] = {"known_f": own.draft.table(rates) if is_known.any() else None}
    if is_bycatch:  # its catch only marks the years in which it fished
        years = np.array(own.years)[catch > 0].tolist()
        table = own.draft.table(np.where(catch > 0, np.nan, 0.0), listed=own.years)
        return found | {
            "catch": table,
            "unknown_catch_years": years,
            "unknown_f_sd": _NO_PRIOR if years else None,
        }
    # In a fit, a small sd stands for the hybrid method in the years that have it.
    has_its_own = (is_parameter | (own.purpose != "fit")) & (error > 0)
    sd = (1 + ADDED) * np.where(has_its_own, error, _USUAL_ERROR / 10)
    weight = own.stated_weight("catch", fleet)
    return found | {
        "catch": own.draft.table(catch, sd=sd.round(12)),
        "catch_add": ADDED,
        "likelihood_weight": weight,
    }


def _initial(own: Translation, fleet: ListedFleet, season: int) -> dict[str, Any]:
    catch, error = _table(own, fleet, "equilibrium catch", own.years[:1])[:, 0, season]
    if (line := own.control.initial_f.get((fleet.number, season + 1))) is None or line.is_idle_at(
        0.0
    ):
        return {}
    rate = Setting(own, Scale(_season_length(own, season)), 0.0).scalar(line)
    if not (
        rate and catch > 0 and error > 0 and own.is_continuous and fleet.options.kind != BYCATCH
    ):
        return {"initial_f": rate}
    given = {
        "value": float(catch),
        "sd": round((1 + ADDED) * float(error), 12),
        "add": ADDED,
    }
    return {
        "initial_f": rate,
        "equilibrium_catch": given
        | {"likelihood_weight": own.stated_weight("equilibrium catch", fleet)},
    }


def by_season(own: Translation, fleet: ListedFleet) -> dict[int, dict[str, Any]]:
    """The settings of our fleet for each season in which theirs fishes."""
    found = {}
    for season in range(len(own.data.seasons)) if fleet.fishes else ():
        initial = _initial(own, fleet, season)
        if initial or _table(own, fleet, "catch", own.years)[0, :, season].any():
            units = {"units": "numbers" if fleet.options.units == 2 else None}
            largest = own.control.options.largest_f * _season_length(own, season)
            limit = {"largest_f": round(largest, 9) if own.is_continuous else None}
            found[season] = _catch(own, fleet, season) | limit | units | initial
    return found
