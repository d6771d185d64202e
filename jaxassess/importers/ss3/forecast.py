"""`[advice]`, from Stock Synthesis's benchmarks and forecast."""

from typing import Any

from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3.forecast_file import Forecast
from jaxassess.importers.ss3.translation import Translation

_SPR, _MSY, _BIOMASS, _RECENT_F, _STATED_F = range(1, 6)  # as kinds of forecast
_RULES = {1: "catch-on-f", 2: "f", 3: "catch-on-f", 4: "f"}  # the first two buffer the F
_SELECTIVITY, _RELATIVE_F, _RECRUITMENT = 10, 11, 12  # as what is averaged
_DEAD, _LANDED, _AN_F = 2, 3, 99  # as the units of a fixed catch
_MOST_FIXED_YEARS = 10


def _span(own: Translation, ends: Any) -> list[int | str]:
    first, last = own.years[0], own.years[-1]
    years = [first if y == -999 else min(max(y + last * (y <= 0), first), last) for y in ends]
    named = [
        own.draft.from_last(year) if -999 < given <= 0 else int(year)
        for given, year in zip(ends, (years[0], max(years)), strict=True)
    ]
    return named


def _averaged(own: Translation, given: Forecast, factor: int) -> list[int | str] | None:
    """None if that goes on as its parameters say."""
    options = given.options
    if "averaged" in options:
        goes_on = factor == _SELECTIVITY and options.get("selectivity_goes_on", 0)
        return (
            None if goes_on else _span(own, options.averaged.reshape(3, 2)[factor - _SELECTIVITY])
        )
    rows = [row for row in given.averaged if row.factor == factor]
    if not rows:
        return None if factor == _SELECTIVITY else ["last", "last"]
    first, last = rows[-1].years
    is_mean = rows[-1].method == 1 or factor != _SELECTIVITY
    return _span(own, (first, 0 if last == -999 else last)) if is_mean else None


def _target(own: Translation, given: Forecast) -> dict[str, Any]:
    options = given.options
    of_biomass = "f0.1" if options.benchmarks == 2 else "depletion"
    kind = options.kind
    if kind == _MSY and options.peek("msy") in (0, 1, 3):
        kind = _BIOMASS if options.msy == 3 else _SPR
    if kind == _RECENT_F:
        return {"target_f": _averaged(own, given, _RELATIVE_F)}
    if kind == _STATED_F:
        if len(own.data.seasons) > 1:
            own.draft.warn("The forecast's stated F is taken as the sum of the seasons' own F.")
        return {"target_f": options.f / own.data.areas}
    return {"target": {_SPR: "spr", _BIOMASS: of_biomass}.get(kind, "msy")}


def _rule(given: Forecast) -> dict[str, Any]:
    options, (threshold, limit) = given.options, given.options.corners
    if options.peek("rule") not in _RULES or not 0 <= abs(limit) < threshold < 1:
        return {"rule": "none", "buffer": 1.0}
    buffer: Any = {str(int(row.year)): min(row.share, 1.0) for row in given.buffers}
    return {
        "rule": _RULES[options.rule],
        "rule_limit": float(abs(limit)),
        "rule_threshold": float(threshold),
        "buffer": buffer or (min(options.buffer, 1.0) if options.buffer > 0 else 1.0),
        "buffer_on": "f" if options.rule < 3 else None,
    }


def _recruitment(own: Translation, given: Forecast) -> dict[str, Any]:
    kind, factor = given.options.peek("recruitment"), given.options.factor
    if kind == 3 or (kind == 4 and factor == 1):
        given.options.has_no_effect("recruitment")  # beyond this
        years = _averaged(own, given, _RECRUITMENT)
        return {"future_recruitment": "mean", "recruitment_years": years}
    if kind == 1 and factor == 1:
        given.options.has_no_effect("recruitment")
    return {}


def _name(own: Translation, row: Record) -> str | None:
    """Of our fleet."""
    return own.fleet_names.get((int(row.fleet), int(row.season) - 1))


def _relative_f(own: Translation, given: Forecast) -> Any:
    if not given.relative_f or given.kind == _RECENT_F:
        return _averaged(own, given, _RELATIVE_F)
    lengths = own.data.seasons if own.is_continuous else [1.0] * len(own.data.seasons)
    rows = ((name, row) for row in given.relative_f if (name := _name(own, row)) and row.rate > 0)
    return {name: float(row.rate * lengths[int(row.season) - 1]) for name, row in rows} or None


def _allocation(own: Translation, given: Forecast) -> list[dict[str, Any]] | None:
    """Only one that is of dead weight, and the same in all years."""
    shares = {tuple(row.peek("shares")) for row in given.allocations}
    if len(shares) != 1 or given.options.catch_basis != _DEAD:
        return None
    first = max(given.options.first_capped, own.years[-1] + 1)
    fixed = {row.year for row in given.catches}
    if not fixed >= set(range(own.years[-1] + 1, int(first))):
        return None
    group_of, found = {int(row.fleet): row.group for row in given.groups}, []
    for row in given.allocations:
        row.has_no_effect()  # beyond this
    for number, share in enumerate(shares.pop(), start=1):
        names = [name for (f, _), name in own.fleet_names.items() if group_of.get(f) == number]
        found += [{"fleets": names, "share": float(share)}] * bool(names)
    return found or None


def _fixed_years(own: Translation, given: Forecast) -> list[dict[str, Any]]:
    """Those that follow the data without a gap. Any others are left to be listed as dropped."""
    found, horizon = list[dict[str, Any]](), own.years[-1] + max(int(given.options.horizon), 1)
    for row in given.catches:
        if not own.years[-1] < row.year <= horizon or row.peek("amount")[0] < 0:
            row.has_no_effect()
    for year in range(own.years[-1] + 1, horizon + 1)[:_MOST_FIXED_YEARS]:
        rows = [row for row in given.catches if row.year == year and row.peek("amount")[0] >= 0]
        units = {[given.options.fixed_basis, *row.peek("amount")[1:]][-1] for row in rows}
        rows = [
            row for row in rows if _name(own, row) or row.peek("amount")[0] == row.amount[0] * 0
        ]
        if len(units) != 1 or (unit := units.pop()) not in (_DEAD, _LANDED, _AN_F):
            break
        lengths = own.data.seasons if unit == _AN_F and own.is_continuous else None
        amounts = {
            name: float(row.amount[0] * (1 if lengths is None else lengths[int(row.season) - 1]))
            for row in rows
            if (name := _name(own, row))
        }
        if not amounts:
            break
        if others := [name for name in own.fleet_names.values() if name not in amounts]:
            own.draft.warn(
                f"The forecast fixes no catch for {', '.join(others)} in a year when it does for "
                "other fleets. Here they then catch nothing; in the source they follow the rule."
            )
        landed = {"landed": True} if unit == _LANDED else {}
        found.append({"year": year, "f" if unit == _AN_F else "catch": amounts} | landed)
    return found


def _benchmarks(own: Translation, given: Forecast, found: dict[str, Any]) -> None:
    options = given.options
    for name in ("spr", "depletion"):
        found[name] = options.get(name) if 0 < options.peek(name, 0) < 1 else None
    if "shares" not in options:
        return
    biology, selectivity, rates = (_span(own, ends) for ends in options.years.reshape(3, 2))
    found["reference_years"] = biology
    found["reference_selectivity_years"] = None if selectivity == biology else selectivity
    if options.shares == 1 or found.get("relative_f") is None:
        found.setdefault("relative_f", rates)
        found["reference_relative_f"] = None if rates == found["relative_f"] else rates


def _warn_of_other_ways(own: Translation) -> None:
    """Where runs of the real program have given other forecasts and reference points."""
    growth = (line for sex in own.control.by_sex for line in sex["growth"])
    has = {
        "growth that changes with time": any(line.short_lines for line in growth),
        "a regime of recruitment": own.draft.settings["recruitment"].get("regime") is not None,
        "several areas": own.data.areas > 1,
    }
    if found := [what for what, is_there in has.items() if is_there]:
        own.draft.warn(
            f"The source carries {' and '.join(found)} into its forecast and reference points in "
            "its own way. Those here can be far from them, so compare the two."
        )


def advice(own: Translation, starter: Record, given: Forecast) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if given.is_whole and given.kind > 0:
        fixed = _fixed_years(own, given)
        found = {"framework": "us", **_target(own, given), **_rule(given)}
        found |= {
            "horizon": int(min(max(given.options.horizon - len(fixed), 1), 200)),
            "intermediate": fixed or None,
            "selectivity_years": _averaged(own, given, _SELECTIVITY),
            "relative_f": _relative_f(own, given),
            "allocation": _allocation(own, given),
            **_recruitment(own, given),
        }
        _warn_of_other_ways(own)
    elif "benchmarks" in given.options and not given.is_whole:
        own.draft.warn(
            "forecast.ss could not be read to its end, so the advice does not follow it."
        )
    _benchmarks(own, given, found)
    is_timed = any(line.short_lines for line in own.control.parameters["MGparm"])
    if "reference_years" in found and (is_timed or own.control.options.peek("empirical")):
        found["rescale_curve"] = not starter.get("keeps_curve", 0) or None
    if len(own.fleet_names) == 1 or found.get("relative_f") is None:
        found |= dict.fromkeys(("relative_f", "reference_relative_f", "allocation"))
    if starter.peek("summary_age", -1) in own.draft.ages:
        found["exploitable_age"] = int(starter.summary_age)
    return {key: each for key, each in found.items() if each is not None}
