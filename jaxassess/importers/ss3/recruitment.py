"""Recruitment, the leading parameters and the first year of a Stock Synthesis model."""

from typing import Any

import numpy as np

from jaxassess.importers.draft import Draft
from jaxassess.importers.ss3 import weighting
from jaxassess.importers.ss3.biology import LEAST
from jaxassess.importers.ss3.control import Control
from jaxassess.importers.ss3.data import Data
from jaxassess.importers.ss3.parameter import FROM_LOG
from jaxassess.model.recruitment.settings import Ramp
from jaxassess.tables.table import Floats, Table

_FORMS = {2: "ricker", 3: "beverton-holt", 4: "mean"}
_SUM_TO_ZERO = 1
_FLAT = {"prior": "flat"}


def _spans(draft: Draft, control: Control) -> dict[str, tuple[range, float]]:
    """The years and the phase of the early, the main and the late deviations."""
    options = control.options
    first, last = options.main_first, min(options.main_last, draft.years[-1] + 1)
    early = int(options.get("early_first", 0))
    return {
        "recdev_early": (
            range((first + early if early < 0 else early) or first, first),
            options.get("early_phase", -1),
        ),
        "recdev1": (range(first, last + 1), options.main_phase),
        "Fcast_recruitments": (
            range(last + 1, draft.years[-1] + 2),
            options.get("late_phase", 0) or 1,
        ),
    }


def _bias_correction(draft: Draft, control: Control) -> Ramp:
    *years, most = control.options.get("ramp", np.array([0, 0, 0, 0, -1.0])).tolist()
    if most < 0:  # codes for all of it, in the years of the data, or for none
        years, most = [0, 0, draft.years[-1], draft.years[-1] + 1], 1.0 * (most > -3)
    return Ramp(years=np.maximum.accumulate(years).tolist(), most=min(most, 1.0))


def _deviations(
    draft: Draft, control: Control, estimates: dict[str, Floats]
) -> tuple[list[int], dict[int, float]]:
    """The years that are estimated, and the deviations of those that are known."""
    oldest, free, known = draft.years[0] - draft.ages[-1], [], {}
    given = {int(row.year): row for row in control.given_deviations}
    for name, (years, phase) in _spans(draft, control).items():
        past = dict(zip(years, estimates.get(name, ()), strict=False))
        for year in range(max(years.start, oldest), years.stop):
            if 0 < phase <= control.last_phase:
                free.append(year)
                if year in given:  # it is only a start
                    given[year].has_no_effect()
            elif year <= draft.years[-1] and (
                year in given or past.get(year) or (year in past and phase >= 0)
            ):
                read = given[year].value if year in given else 0.0
                known[year] = float(past.get(year, read))
    return free, known


def recruitment(
    draft: Draft, control: Control, estimates: dict[str, Floats]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its settings, and those of the first year's numbers."""
    options, (sd, regime, correlation) = control.options, control.stock_recruit[-3:]
    if options.curve not in _FORMS:
        draft.warn(f"Stock-recruit option {options.curve} was replaced by Beverton-Holt.")
    found: dict[str, Any] = {"form": _FORMS.get(options.curve, "beverton-holt"), "sd": 0}
    regime.is_idle_at(0.0)
    kind, first = options.deviation_kind, draft.years[0]
    free, known = _deviations(draft, control, estimates) if kind else ([], {})
    if not (free or known) or sd.guess <= 0:
        for line in (sd, correlation):
            line.has_no_effect()
        options.has_no_effect("ramp", "late_lambda", "deviation_bounds")
        return found, {}
    if kind > 2:
        draft.warn(
            "Recruitment deviations are from the stock-recruit curve, where the source's are "
            "from R0."
        )
    ramp, later = _bias_correction(draft, control), [year for year in free if year >= first]
    found["sd"] = sd.setting(free=bool(later), least=LEAST)
    # The first year's older fish take their correction here, with the deviations that are known.
    logs = dict.fromkeys((year for year in free if year < first), 0.0) | known
    years = np.array(sorted(logs), int)
    values = (
        np.array([logs[year] for year in years.tolist()]) - ramp.by_year(years) * sd.guess**2 / 2
    )
    if values.any() or not later:
        years, values = (years, values) if len(years) else (np.array([first]), np.zeros(1))
        found["given"] = Table(str(draft.source), values[:, None].round(12), tuple(years.tolist()))
    initial = {"sd": sd.guess, "oldest": first - min(free)} if len(later) < len(free) else {}
    if not later:
        correlation.has_no_effect()
        return found, initial
    if later != list(range(later[0], later[-1] + 1)):
        draft.warn(
            "Recruitment deviations are estimated in every year between the first and the last."
        )
    found["years"] = [later[0], draft.from_last(later[-1])]
    is_whole = np.all(ramp.by_year(np.array([y for y in later if y in draft.years])) == 1)
    corners = [*ramp.years[:2], *map(draft.from_last, ramp.years[2:])]
    found["bias_correction"] = True if is_whole else {"years": corners, "most": ramp.most}
    main = [year for year in _spans(draft, control)["recdev1"][0] if year in free]
    if not correlation.is_idle_at(0.0) and abs(correlation.guess) < 1:
        found |= {"process": "ar1", "correlation": correlation.setting(least=-1 + LEAST)}
        found["bias_correction"] = ramp.most > 0.5
        draft.warn(
            "With their autocorrelation, recruitment deviations have no ramp, and need not sum "
            "to zero."
        )
    elif kind == _SUM_TO_ZERO and main and main[0] >= first:
        found["sum_to_zero"] = [main[0], draft.from_last(main[-1])]
    elif kind == _SUM_TO_ZERO and main:
        draft.warn(
            "Recruitment deviations need not sum to zero, since some are before the first year."
        )
    return found, initial


def leading(draft: Draft, control: Control, biology_changes: bool) -> dict[str, Any]:
    """MSY and Fmsy, where the source's R0 and steepness are both free. Its priors stay on those."""
    (r0, steepness), form = control.stock_recruit[:2], _FORMS.get(control.options.curve)
    # Stock Synthesis's curve is that of the first year's biology.
    years = {"years": [draft.years[0]] * 2 if biology_changes else draft.recent_years}
    scale = r0.prior(FROM_LOG) if r0.is_estimated else FROM_LOG(r0.value)
    if r0.is_estimated:
        r0.line.has_no_effect("value", "phase")  # we find our own start
        r0.note_lost_bounds(draft, "log R0")
    if form == "mean":
        steepness.has_no_effect()
        return {"leading": {"r0": scale or _FLAT, **years}}
    if form == "ricker":
        pair = {"kappa": steepness.setting(FROM_LOG, least=1 + 1e-6)}
    else:
        pair = {"steepness": steepness.setting(least=0.2 + LEAST)}
        pair = (
            pair
            if isinstance(pair["steepness"], dict)
            else {"steepness": min(pair["steepness"], 1.0)}
        )
    ((name, own),) = pair.items()
    is_open = isinstance(own, dict) and (
        name == "kappa" or (own["lower"] < 0.21 and own["upper"] > 0.99)
    )
    narrow = is_open and own["prior"] == "scaled-beta" and (own["least"] > 0.2 or own["most"] < 1)
    if not (r0.is_estimated and is_open) or narrow:
        return {"leading": {"r0": scale or _FLAT, **pair, **years}}
    prior = {key: each for key, each in own.items() if key not in ("lower", "upper", "start")}
    priors = {"r0": scale, name: None if prior["prior"] == "uniform" else prior}
    return {
        "leading": {"msy": _FLAT, "fmsy": _FLAT, "prior_space": ["r0", name], **years},
        "priors": {key: each for key, each in priors.items() if each},
    }


def initial_fishing(
    control: Control, data: Data, fleets: dict[int, dict[str, Any]]
) -> dict[str, Any]:
    """Settings for `[initial]`. A fleet's own are added to `fleets`, by its number."""
    lines = control.parameters["init_F"]
    catches = {
        fleet.number: [
            row for row in fleet.rows.get("equilibrium catch", ()) if row.peek("values") > 0
        ]
        for fleet in data.fleets
        if fleet.options.kind == 1
    }
    for row in (row for fleet in data.fleets for row in fleet.rows.get("equilibrium catch", ())):
        if not row.peek("values"):
            row.has_no_effect()
    owners = [number for number, rows in catches.items() if rows]
    owners = owners if len(owners) == len(lines) else list(catches)
    rates = {}
    for number, line in zip(owners, lines, strict=False):
        if number not in fleets or line.is_idle_at(0.0):
            continue
        rates[number] = line.setting(least=0.0)
        weight = weighting.weight(control, data.fleets[number - 1], "equilibrium catch")
        for row in catches[number][-1:]:
            if isinstance(rates[number], dict) and row.peek("error") > 0:
                # Their likelihood adds a tenth of the catch to both sides.
                given = {
                    "value": row.values,
                    "sd": round(1.1 * row.error, 9),
                    "likelihood_weight": weight,
                }
                fleets[number]["equilibrium_catch"] = given
            row.has_no_effect()
    recruits = "sustained" if control.options.sustained else "unfished"
    if len(fleets) == 1 or not rates:
        return {"f": rates.popitem()[1], "recruits": recruits} if rates else {}
    for number, rate in rates.items():
        fleets[number]["initial_f"] = rate
    return {"recruits": recruits}
