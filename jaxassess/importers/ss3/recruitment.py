"""Recruitment and the leading parameters of a Stock Synthesis model."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxassess.importers.ss3 import mortality, priors, series
from jaxassess.importers.ss3.lines import Line
from jaxassess.importers.ss3.parameter import Setting
from jaxassess.importers.ss3.scale import FROM_LOG, SAME, Scale, rounded
from jaxassess.importers.ss3.translation import LEAST, Translation
from jaxassess.model.recruitment.settings import Ramp
from jaxassess.tables.table import Table

_FORMS = {2: "ricker", 3: "beverton-holt", 4: "mean", 6: "flat-topped"}
_SUM_TO_ZERO, FROM_R0, _NEARLY_ZERO_SUM = 1, 3, 4  # as kinds of deviation
_ADDED_SSB = 0.1
_FLAT = {"prior": "flat"}


class _Year(NamedTuple):
    """One year class's deviation."""

    value: float
    is_free: bool
    is_main: bool
    correction: float  # its share of the bias correction


def _spans(own: Translation) -> dict[str, tuple[range, float]]:
    """The years and the phase of the early, the main and the late deviations."""
    options, oldest = own.control.options, own.years[0] - own.data.ages[-1]
    first, last = max(options.main_first, oldest), min(options.main_last, own.data.last_data_year)
    early, late_phase = int(options.get("early_first", 0)), options.get("late_phase", 0)
    early = max((first + early if early < 0 else early) or first, oldest)
    late = range(last + 1, own.years[-1] + 2 if own.has_forecast else 0)
    if not options.deviation_kind:  # yet a file of estimates can hold early ones
        return {"recdev_early": (range(early, first), -1), "Fcast_recruitments": (range(0), -1)}
    return {
        "recdev_early": (range(early, first), options.get("early_phase", -1)),
        "recdev1": (range(first, last + 1), options.main_phase),
        "Fcast_recruitments": (late, late_phase or 1),
    }


def _ramp(own: Translation) -> Ramp:
    options, last = own.control.options, own.years[-1]
    usual = np.array(
        [0, own.years[0] - own.data.ages[-1], min(options.main_last, last), last + 1, 1.0]
    )
    *years, most = options.get("ramp", usual).tolist()
    if most < 0:  # codes for all of it, in the years of the data, or for none
        years, most = [0, 0, last, last + 1], 1.0 * (most > -3)
    most *= options.curve != 4 and options.deviation_kind > 0
    return Ramp(years=np.maximum.accumulate(years).tolist(), most=min(most, 1.0))


def _years(own: Translation) -> dict[int, _Year]:
    control, ramp, found = own.control, _ramp(own), {}
    given = {int(row.year): row for row in control.given_deviations}
    for name, (years, phase) in _spans(own).items():
        past = dict(zip(years, control.estimates.get(name, ()), strict=False))
        for year in years:
            value = past.get(year, given[year].value if year in given else 0.0)
            is_corrected = (phase >= 0 or year in given) and year <= own.years[-1]
            correction = float(ramp.by_year(np.array(year))) * is_corrected
            found[year] = _Year(
                float(value), 0 < phase <= control.last_phase, name == "recdev1", correction
            )
    for row in control.given_deviations:
        row.has_no_effect()  # beyond that
    return found


def before_the_late_years(own: Translation) -> dict[int, _Year]:
    return {
        year: each
        for year, each in _years(own).items()
        if year not in _spans(own)["Fcast_recruitments"][0]
    }


def _table(own: Translation, values: dict[int, float]) -> Table:
    return Table(
        str(own.draft.source), np.array([[rounded(v)] for v in values.values()]), tuple(values)
    )


def known_corrections(own: Translation) -> np.ndarray:
    """[year]: the bias correction in the `given` deviations, through the year after the data."""
    years, sd = _years(own), own.control.stock_recruit[-3].guess
    shares = (
        years[y].correction * (not years[y].is_free) if y in years else 0
        for y in series.span_of(own.data)[1:]
    )
    return np.fromiter(shares, float) * sd**2 / 2


def _add_constants(own: Translation, years: dict[int, _Year]) -> None:
    """What their penalty has beyond the squares of the deviations that we estimate."""
    control, (sd, _, correlation) = (
        own.control,
        (each.guess for each in own.control.stock_recruit[-3:]),
    )
    late = control.estimates.get("Fcast_recruitments", np.zeros(0))
    path = [each.value for each in years.values()]
    path += late[len(_spans(own)["Fcast_recruitments"][0]) :].tolist()
    shocks = np.append(
        path[:1],
        (np.array(path[1:]) - correlation * np.array(path[:-1]))
        / math.sqrt(1 - min(correlation**2, 0.999)),
    )
    is_ours = np.isin(
        np.arange(len(path)), np.flatnonzero([each.is_free for each in years.values()])
    )
    logs = (
        control.options.has_log_sds * math.log(sd) * sum(each.correction for each in years.values())
    )
    if (
        control.options.peek("ramp", [0])[-1] == -1
        and control.options.late_phase >= 0
        and control.options.curve != 4
    ):
        logs += (
            control.options.has_log_sds
            * math.log(sd)
            * sum(y > own.years[-1] for y in range(min(years), min(years) + len(path)))
        )
    own.add_constant("Recruitment", float(np.sum(shocks[~is_ours] ** 2) / (2 * sd**2) + logs))
    if correlation:  # they then count the late years twice
        years_late = [
            each.value
            for y, each in years.items()
            if y in _spans(own)["Fcast_recruitments"][0] and y <= own.years[-1]
        ]
        own.add_constant("Recruitment", float(np.sum(np.square(years_late)) / (2 * sd**2)))


def _estimated(own: Translation, years: dict[int, _Year]) -> dict[str, Any]:
    draft, options, correlation = own.draft, own.control.options, own.control.stock_recruit[-1]
    free, ramp = [year for year, each in years.items() if each.is_free], _ramp(own)
    if free != list(range(free[0], free[-1] + 1)):
        draft.warn(
            "Recruitment deviations are estimated in every year between the first and the last."
        )
    if own.weight("recruitment") != 1:
        draft.warn(
            f"The lambda of {own.weight('recruitment'):g} on recruitment deviations was dropped."
        )
    found: dict[str, Any] = {"years": [free[0], draft.from_last(free[-1])]}
    corners = [*ramp.years[:2], *map(draft.from_last, ramp.years[2:])]
    is_whole = all(years[year].correction == 1 for year in free if year <= own.years[-1])
    found["bias_correction"] = options.curve != 4 and (
        is_whole or {"years": corners, "most": ramp.most}
    )
    if not correlation.is_idle_at(0.0) and abs(correlation.guess) < 1:
        found |= {
            "process": "ar1",
            "correlation": Setting(own, least=-1 + LEAST).scalar(correlation),
        }
        if len(free) < len(years):
            draft.warn("Recruitment deviations are not correlated with the fixed ones beside them.")
    main = [year for year in free if years[year].is_main]
    is_summed = options.deviation_kind == _SUM_TO_ZERO or (
        options.deviation_kind == _NEARLY_ZERO_SUM and own.purpose == "fit"
    )
    if is_summed and len(main) > 1:
        found["sum_to_zero"] = [main[0], draft.from_last(main[-1])]
    if options.deviation_kind == _NEARLY_ZERO_SUM:
        draft.warn("Recruitment deviations sum to zero, where the source only penalises their sum.")
    if own.control.estimates:
        found["start"] = _table(own, {year: years[year].value for year in free})
    return found


def _deviations(own: Translation) -> dict[str, Any]:
    options, (sd, _, correlation), years = (
        own.control.options,
        own.control.stock_recruit[-3:],
        _years(own),
    )
    is_free = any(each.is_free for each in years.values())
    lists_every_year = options.deviation_kind >= FROM_R0 or (is_free and correlation.guess != 0)
    known = {
        year: each.value - each.correction * sd.guess**2 / 2
        for year, each in years.items()
        if not each.is_free
        and year <= own.years[-1]
        and (each.value or each.correction or lists_every_year)
    }
    if years and sd.guess > 0:
        _add_constants(own, years)
    if (
        not any(
            each.value for y, each in years.items() if y in _spans(own)["Fcast_recruitments"][0]
        )
        and not is_free
    ):
        options.has_no_effect("late_lambda")
    if not is_free:
        correlation.has_no_effect()
    if not (is_free or known) or sd.guess <= 0:
        sd.has_no_effect()
        correlation.has_no_effect()
        options.has_no_effect("ramp", "late_lambda", "deviation_bounds")
        return {"sd": 0}
    if options.main_last >= own.years[-1]:
        options.has_no_effect("late_lambda")
    found = {
        "sd": Setting(own, least=LEAST, has_data=is_free).scalar(sd),
        "given": _table(own, known) if known else None,
    }
    return found | (_estimated(own, years) if is_free else {})


def _with_regime_penalty(own: Translation, line: Line, shift: float) -> None:
    """Their penalty on the first recruits, put with the prior of the line that moves those."""
    sd, weight = own.control.stock_recruit[-3].guess, own.weight("regime")
    if not (
        line.is_estimated and weight and own.control.options.deviation_kind and own.weight("priors")
    ):
        return
    precision = weight * ((1 / mortality.at_middle_age(own) - 0.5) / sd) ** 2 / own.weight("priors")
    if not mortality.is_known_at_middle_age(own):
        own.draft.warn(
            "The penalty on the first regime takes M as its line starts. The source's follows the "
            "model's M, and pulls on it if that is estimated."
        )
    centre, given = -shift, line.record
    if given.peek("prior_type") == priors.NORMAL:
        other = given.prior_sd**-2
        own.add_constant("Parm_priors", (centre - given.prior) ** 2 / (2 / other + 2 / precision))
        centre, precision = (
            (centre * precision + given.prior * other) / (precision + other),
            precision + other,
        )
    elif given.peek("prior_type"):
        own.draft.warn("The prior on the first regime gave way to the source's penalty on it.")
    for name, value in (
        ("prior_type", priors.NORMAL),
        ("prior", centre),
        ("prior_sd", precision**-0.5),
    ):
        given.overwrite(name, value)
    own.components["initial.regime"] = "InitEQ_regime"


def regime(own: Translation) -> tuple[Any, Any]:
    """The shift in log recruitment by year, and that of the equilibrium before the data."""
    line, before, setting = own.control.stock_recruit[-2], own.years[0] - 1, Setting(own)
    if line.is_idle_at(0.0):
        return None, None
    pairs = zip(line.block_years, line.block_lines, strict=False)
    first = [(span, each) for span, each in pairs if span[0] <= before <= span[1]][-1:]
    initial: Any = rounded(series.by_year(line, own.data)[0]) if line.short_lines else 0.0
    for span, each in first if line.record.block_form in (1, 2) else ():
        _with_regime_penalty(own, each, initial - each.guess)
        if span[1] == before:
            initial = setting.on(Scale(shift=initial - each.guess)).scalar(each)
        elif each.is_estimated:
            number = line.block_lines.index(each) + 1
            name = f"recruitment.regime.block{number}" + ".plus" * (line.record.block_form == 1)
            initial = {"same_as": name, "plus": rounded(initial - each.guess) or None}
    is_replaced = bool(first) and line.record.block_form == 2
    has_effects = any(each.is_estimated for each in line.environment_lines) and initial != 0
    if has_effects or (line.is_estimated and line.short_lines and not is_replaced):
        own.draft.warn(
            "The regime before the first year stays as it starts, where the source estimates it."
        )
    return setting.varying(line) or None, initial or None


def recruitment(own: Translation) -> dict[str, Any]:
    curve = own.control.options.curve
    if curve not in _FORMS:
        own.draft.warn(f"Stock-recruit option {curve} was replaced by Beverton-Holt.")
    found = {
        "form": _FORMS.get(curve, "beverton-holt"),
        "added_ssb": _ADDED_SSB if curve != 4 else None,
    }
    return found | _deviations(own)


def _productivity(own: Translation) -> dict[str, Any]:
    line, form = own.control.stock_recruit[1], _FORMS.get(own.control.options.curve)
    if form == "mean":
        line.has_no_effect()
        return {}
    if form == "ricker":
        return {"kappa": Setting(own, FROM_LOG, 1 + 1e-6).scalar(line)}
    found = Setting(own, SAME, 0.2 + LEAST).scalar(line)
    if not isinstance(found, dict):
        return {"steepness": min(found, 1.0)}
    return {"steepness": found | {name: min(found[name], 1.0) for name in ("upper", "start")}}


def leading(own: Translation, biology_changes: bool) -> dict[str, Any]:
    """MSY and Fmsy, where the source's R0 and steepness are both free. Its priors stay on those."""
    draft, r0, pair = own.draft, own.control.stock_recruit[0], _productivity(own)
    # Their curve is that of the first year's biology, with any deviations that it has then.
    deviates = any(
        (
            line.environment_lines
            and own.data.variable(int(line.record.peek("environment")) % 100, own.years)[0]
        )
        or (line.deviation_lines and own.years[0] in series.deviations_of(line, own.data).years)
        or (line.record.block_form == 3 and any(a <= own.years[0] for a, _ in line.block_years))
        for line in own.control.parameters["MGparm"]
        if line.short_lines
    )
    when = {
        "years": [own.years[0]] * 2 if biology_changes else draft.recent_years,
        "with_deviations": deviates or None,
    }
    if not r0.is_estimated:
        return {"leading": {"r0": FROM_LOG(r0.value), **pair, **when}}
    prior = priors.prior(own, r0, FROM_LOG)
    r0.record.has_no_effect("phase")
    draft.note("The bounds on log R0, {:g} to {:g}, were dropped.".format(*r0.bounds))
    given: Any
    name, given = next(iter(pair.items()), ("", 0.0))
    is_open = isinstance(given, dict) and (
        name == "kappa" or (given["lower"] < 0.21 and given["upper"] > 0.99)
    )
    is_narrow = (
        is_open and given["prior"] == "scaled-beta" and (given["least"] > 0.2 or given["most"] < 1)
    )
    scale = (prior or _FLAT) | {"start": FROM_LOG(r0.record.value)}
    if not is_open or is_narrow or deviates or own.purpose == "check":
        return {"leading": {"r0": scale, **pair, **when}}
    other = {key: each for key, each in given.items() if key not in ("lower", "upper", "start")}
    stated = {"r0": prior, name: None if other["prior"] == "uniform" else other}
    return {
        "leading": {"msy": _FLAT, "fmsy": _FLAT, "prior_space": ["r0", name], **when},
        "priors": {key: each for key, each in stated.items() if each},
    }
