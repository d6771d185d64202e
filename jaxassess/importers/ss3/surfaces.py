"""Deviations of a selectivity by year and age, which Stock Synthesis calls 2D AR1."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.importers.ss3.control import Surface
from jaxassess.importers.ss3.data import AGES, INDEX, LENGTHS, SIZES
from jaxassess.importers.ss3.mortality import by_sex
from jaxassess.importers.ss3.scale import rounded
from jaxassess.importers.ss3.translation import Translation
from jaxassess.model.assessment import read_model, setup_of
from jaxassess.model.parameters.vector import unpack
from jaxassess.model.time import covariates
from jaxassess.tables.table import Floats, Table

_LAST, _MEAN = 1, 3  # as what holds outside their years


def _span(given: Surface, of: str) -> range:
    return range(int(given.options.get(f"first{of}")), int(given.options.get(f"last{of}")) + 1)


def _past(own: Translation, given: Surface) -> Table:
    """Their deviations have an sd, and are then multiplied by it."""
    years, ages = _span(given, "_year"), _span(given, "")
    values = np.zeros((len(years), len(ages)))
    if given.past_deviations is not None:
        values = given.sds[0].guess * given.past_deviations.reshape(values.shape)
    return Table(str(own.draft.source), values, tuple(years), tuple(ages))


def _weight(own: Translation) -> float:
    return own.weight("deviations") or 1e-6


def _correlations(given: Surface) -> list[float]:
    """Over years, and over ages."""
    return [line.value for line in given.correlations] or [0.0, 0.0]


def _constant(own: Translation, given: Surface) -> float:
    """What their penalty has beyond the squares. They count the years that have data."""
    years, ages, (by_year, by_age) = _span(given, "_year"), _span(given, ""), _correlations(given)
    rows = (
        r
        for f in own.data.fleets
        for k in (INDEX, LENGTHS, AGES, SIZES)
        for r in f.listed.get(k, ())
    )
    cells = len({int(row.year) for row in rows} & {*years}) * len(ages)
    logs = len(ages) * (len(years) - 1) * math.log1p(-(by_year**2))
    logs += len(years) * (len(ages) - 1) * math.log1p(-(by_age**2))
    return _weight(own) * (cells * math.log(given.sds[0].guess * math.sqrt(2 * math.pi)) + logs / 2)


def _factors(own: Translation, given: Surface) -> Floats:
    """[year, age], through the year after the data."""
    past, years, ages = _past(own, given), _span(given, "_year"), _span(given, "")
    path = np.nan_to_num(past.on_years(range(own.years[0], own.years[-1] + 2)))
    path[years[-1] - own.years[0] + 1 :] = past.values[-1] * (given.options.after == _LAST)
    return np.exp(np.pad(path, [(0, 0), (ages[0], own.data.ages[-1] - ages[-1])]))


def _estimated(own: Translation, given: Surface) -> dict[str, Any]:
    past, years, ages = _past(own, given), _span(given, "_year"), _span(given, "")
    (by_year, by_age), ends_early = _correlations(given), years[-1] < own.years[-1]
    found = {
        "sd": rounded(given.sds[0].guess ** 2 / math.sqrt(_weight(own))),
        "years": own.draft.span(years[0], min(years[-1], own.years[-1] + 1)),
        "after": "last" if given.options.after == _LAST else "zero" if ends_early else None,
        "age_range": [ages[0], ages[-1]],
        "other_ages": "zero",
        "age_correlation": by_age or None,
        "start": past if past.values.any() else None,
    }
    return found | ({"process": "ar1", "correlation": by_year} if by_year else {})


def settings(own: Translation, given: Surface, curve: Any, holder: str) -> dict[str, Any]:
    """Those of the fleet or survey with this key, whose selectivity is otherwise `curve`."""
    options, draft, first = given.options, own.draft, _span(given, "_year")[0]
    options.has_no_effect("fleet")  # beyond this
    if len({line.value for line in given.sds}) > 1 or options.before or options.after == _MEAN:
        draft.warn(f"The deviations of a selectivity have one sd, and are 0 before {first}.")
    own.add_constant("Parm_devs", _constant(own, given))
    if 0 < options.phase <= own.control.last_phase:
        if isinstance(curve, dict) and curve.get("peak_at_one"):
            draft.warn(
                "A selectivity with an offset by sex has a peak of 1 after its deviations, and "
                "not before."
            )
        return {"selectivity": curve, "selectivity_deviations": _estimated(own, given)}
    if not _past(own, given).values.any():
        return {"selectivity": curve}
    if not isinstance(curve, dict):
        return {"selectivity": draft.schedule(_factors(own, given) * curve)}
    if own.purpose == "fixed":
        own.selectivity_factors[holder] = _factors(own, given)
    else:
        draft.warn(f"The import dropped the fixed deviations of a selectivity from {first} on.")
    return {"selectivity": curve}


def tabulate_fixed_ones(own: Translation) -> None:
    """Writes each fixed curve that has deviations as a table by year and age."""
    draft = own.draft
    problem = setup_of(read_model(draft.given(), str(draft.source), Path())).problem
    scalars = unpack(problem, np.zeros(problem.layout.size))[0].scalars  # type: ignore[arg-type]
    for observer in (each for each in problem.observers if each.key in own.selectivity_factors):
        assert observer.selectivity is not None
        effects = covariates.effects_by_year(problem.covariates, scalars)
        whole = replace(observer.selectivity, window=None, settlements=1)
        values = np.asarray(whole.at(scalars, problem.ages, effects))
        values = values * own.selectivity_factors[observer.key][:, None]
        part, _, name = observer.key.partition(".")
        tables = [draft.schedule(each) for each in values.swapaxes(0, 1)]
        draft.settings[part][name]["selectivity"] = by_sex(tables)
